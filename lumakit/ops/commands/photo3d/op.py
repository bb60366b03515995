"""Build a photo's layers or its sheet once, in its style, and render that from each pose of the camera."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import TypeAlias

from lumakit.errors import LumakitError
from lumakit.ops import kernels
from lumakit.ops.analysis.depth import DepthFinder
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.commands.photo3d.cameras import choose_crop, largest_shift, make_projection
from lumakit.ops.commands.photo3d.exports import attach_exports, cut_cards
from lumakit.ops.commands.photo3d.flat_layers import cards_to_layers, quantize_depth, separate_and_inpaint
from lumakit.ops.commands.photo3d.layered_image import LayeredImage
from lumakit.ops.commands.photo3d.layering import build_layers
from lumakit.ops.commands.photo3d.parallax import Parallax, choose_parallax
from lumakit.ops.commands.photo3d.params import Photo3d, Stereo
from lumakit.ops.commands.photo3d.paths import Pose, plan_poses
from lumakit.ops.commands.photo3d.renderer import LayerRenderer
from lumakit.ops.commands.photo3d.sheet import SheetRenderer, smooth_into_sheet
from lumakit.ops.commands.photo3d.stereo import combine_eyes, eye_poses
from lumakit.ops.commands.stylize.painter import Painter
from lumakit.ops.filters.pyramids import scale_size
from lumakit.ops.findings import DepthMap, Findings
from lumakit.ops.kernels.deferred import Picture, compute
from lumakit.ops.kernels.types import Array
from lumakit.ops.scene import Scene

# Seconds over which the depth range and the focus follow a video, so that the view does not jump between frames.
SMOOTHING_SECONDS = 2
# The largest denominator of a frame rate. NTSC's rates, such as 30000/1001, need this one.
MAX_RATE_DENOMINATOR = 1001

Renderer: TypeAlias = LayerRenderer | SheetRenderer


def photo3d(scenes: Iterator[Scene], params: Photo3d) -> Iterator[Scene]:
    """Yield the frames of a camera move through each photo, or with `view` one new view of each input frame."""
    depth_finder = DepthFinder(params)
    painter = Painter(params, depth_finder)
    shot_average = ShotAverage(SMOOTHING_SECONDS)
    poses = plan_poses(params)
    eyes = [eye for pose in poses for eye in eye_poses(pose, params.stereo)]

    for source in scenes:
        scene = _prepare_scene(source, params)
        image = scene.deferred("srgb")
        shot_average.advance(image, float(scene.frame.duration), scene.moving)

        depth = depth_finder(scene, image)
        bins = None
        if params.method == "paper":
            bins, depth = quantize_depth(depth, params.layers, shot_average)
        tears = _should_tear(scene, depth, params)
        find_subject = partial(depth_finder.subject_finder.find_roughly, scene, image)
        parallax = choose_parallax(image, depth, find_subject, shot_average, params, tears)
        reach = largest_shift(eyes, parallax, has_page="page" in scene.wanted)
        painting = painter.paint(scene, image)

        if tears:
            layers, cards = _build_layers_and_cards(painting, parallax, bins, params.layers, reach)
            renderer: Renderer = LayerRenderer(layers, params.is_single_view, is_deep=scene.frame.white != 255)
        else:
            painting = compute(painting)
            sheet = smooth_into_sheet(parallax.nearness, reach)
            parallax = replace(parallax, nearness=kernels.resize(sheet, scene.size))
            layers = LayeredImage(painting, parallax.nearness, hidden=[])
            cards = cut_cards(layers, params.layers)
            renderer = SheetRenderer(painting, sheet, params.is_single_view)
        scene = attach_exports(scene, layers, cards, parallax)

        if "result" not in scene.wanted:
            yield scene
        elif params.is_single_view:
            (view,) = _render_views(renderer, poses, parallax, params.stereo, crop=1)
            yield _with_view(scene, view)
        else:
            views = _render_views(renderer, poses, parallax, params.stereo, crop=choose_crop(eyes, parallax))
            yield from _make_video(scene, views, params.fps)


def _should_tear(scene: Scene, depth: DepthMap, params: Photo3d) -> bool:
    """The shipped network's outlines are too rough to tear along, unless the user wants the layers themselves."""
    if params.method == "paper" or params.outlines == "tear":
        return True
    return params.outlines == "auto" and (not depth.estimated or "layers" in scene.wanted)


def _prepare_scene(scene: Scene, params: Photo3d) -> Scene:
    """Drop the alpha. For a camera move, also refuse a video and reduce the photo to the size of the output."""
    scene = replace(scene, alpha=None)
    if params.is_single_view:
        return scene
    if scene.moving:
        raise LumakitError(
            "photo3d moves the camera only through a still photo; give --view to see a video from one new place"
        )
    return _downscale_scene(scene, params.size) if max(scene.size) > params.size else scene


def _downscale_scene(scene: Scene, long_side: int) -> Scene:
    """Resize the picture, and with it what earlier steps of a pipeline found in it."""
    size = scale_size(scene.size, long_side / max(scene.size))
    return replace(scene, picture=kernels.resize(scene.picture, size), findings=scene.findings.resize(size))


def _build_layers_and_cards(
    painting: Picture, parallax: Parallax, bins: Array | None, count: int, reach: float
) -> tuple[LayeredImage, Iterable[Array]]:
    """Return the layers to render, and the same as RGBA cards from the back. With `bins` of depth they are flat."""
    if bins is None:
        layers = build_layers(painting, parallax.nearness, count, reach)
        return layers, cut_cards(layers, count)
    painting = compute(painting)
    cards = separate_and_inpaint(painting, bins, parallax.nearness, count, reach)
    return cards_to_layers(painting, cards, bins, parallax.nearness), cards


def _render_views(
    renderer: Renderer, poses: list[Pose], parallax: Parallax, stereo: Stereo, crop: float
) -> Iterator[Picture]:
    """Yield one display-encoded picture for each pose, magnified by `crop`. In stereo it holds both eyes' views."""
    for pose in poses:
        views = [renderer.render(make_projection(eye, parallax, crop)) for eye in eye_poses(pose, stereo)]
        yield combine_eyes(views, stereo)


def _with_view(scene: Scene, view: Picture) -> Scene:
    """Things have moved in a view, so a later step cannot use what was found in the photo."""
    return replace(scene.with_image(view, "srgb"), findings=Findings())


def _make_video(scene: Scene, views: Iterator[Picture], fps: float) -> Iterator[Scene]:
    """Give each view its time. Only the first frame carries the scene's extra outputs, so they are written once."""
    duration = 1 / Fraction(fps).limit_denominator(MAX_RATE_DENOMINATOR)
    for index, view in enumerate(views):
        frame = replace(scene.frame, time=index * duration, duration=duration)
        extra_outputs = scene.layers if index == 0 else {}
        yield replace(_with_view(scene, view), frame=frame, moving=True, layers=extra_outputs)
