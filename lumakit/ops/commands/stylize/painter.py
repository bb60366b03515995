"""Paint the whole picture in each look, and lay them over each other by segment, so that no style has a torn edge."""

from collections.abc import Callable

from lumakit.errors import UsageError
from lumakit.ops import kernels
from lumakit.ops.analysis.depth import DepthFinder
from lumakit.ops.commands.stylize.canvas import Canvas, reduce_to_working_size
from lumakit.ops.commands.stylize.cartoon import paint_cartoon
from lumakit.ops.commands.stylize.motion import MotionFollower
from lumakit.ops.commands.stylize.oil import paint_oil
from lumakit.ops.commands.stylize.params import Look, UsesStyles
from lumakit.ops.commands.stylize.pencil import draw_pencil
from lumakit.ops.commands.stylize.segments import Segmenter
from lumakit.ops.commands.stylize.watercolour import paint_watercolour
from lumakit.ops.filters.arithmetic import blend
from lumakit.ops.filters.pyramids import scale_size
from lumakit.ops.kernels.arrays import size_of, to_device_of, to_host
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.types import Array
from lumakit.ops.scene import Network, Scene
from lumakit.roles import ModelRole, SideInput

# Each style takes a canvas and the strengths of lines and grain, and returns display-encoded RGB.
STYLES: dict[str, Callable[[Canvas, float, float], Picture]] = {
    "cartoon": paint_cartoon,
    "watercolour": paint_watercolour,
    "oil": paint_oil,
    "pencil": draw_pencil,
}


class Painter:
    """Paints a clip's frames in order."""

    def __init__(self, params: UsesStyles, depth_finder: DepthFinder) -> None:
        self.params = params
        self.segmenter = Segmenter(params, depth_finder)
        self.motion_follower = MotionFollower()

    def paint(self, scene: Scene, image: Picture) -> Picture:
        """Return display-encoded RGB with each segment of `image` in its look."""
        if set(self.params.style) == {"none"}:
            return image
        looks = self.params.looks
        is_masked = SideInput.MASK in scene.sides or self.params.region != "all"
        if is_masked and len(looks) == 1:
            looks = [Look("none"), *looks]  # A single look applies only inside the mask.

        mattes = self.segmenter.find_mattes(scene, image, len(looks))
        paintings = self._paint_whole(scene, image, set(looks))
        result = paintings[looks[0]]
        for look, matte in zip(looks[1:], mattes, strict=True):
            result = defer(blend, result, paintings[look], matte)
        return result

    def _paint_whole(self, scene: Scene, image: Picture, looks: set[Look]) -> dict[Look, Picture]:
        """Looks with the same brush share a canvas, and with it the directions of the edges."""
        brushes = {look.brush for look in looks}
        working = reduce_to_working_size(image, min(brushes))
        drift = None
        if scene.moving and self.params.has_texture:
            drift = self.motion_follower.advance(working, scene.alpha, float(scene.frame.duration))
        canvases = {brush: Canvas(working, scene, brush, self.params.seed, drift) for brush in brushes}

        def paint_look(look: Look) -> Picture:
            if look.style == "none":
                return image
            if look.style == "neural":
                return paint_by_network(image, scene.models.get(ModelRole.STYLE), look.brush)
            return STYLES[look.style](canvases[look.brush], look.lines, look.grain)

        return {look: paint_look(look) for look in looks}


def paint_by_network(image: Picture, network: Network | None, brush: float) -> Array:
    """A network's strokes have a fixed size in pixels, so for a larger `brush` it is shown a smaller picture."""
    if network is None:
        raise UsageError("the style neural needs --style-model FILE.onnx")
    shown = kernels.resize(image, scale_size(size_of(image), 1 / brush)).clip(0, 1)
    painting = to_device_of(image, network(to_host(shown), native=True))
    return kernels.resize(painting, size_of(image), "cubic" if brush > 1 else "smooth").clip(0, 1)
