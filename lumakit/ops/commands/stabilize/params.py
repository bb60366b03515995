from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from lumakit.ops.declare import NoEffect, UsesRegion, param

Grid = Annotated[str, Field(pattern=r"^[1-9]\d*[xX][1-9]\d*$")]
Method = Literal["auto", "flow", "slices", "gain"]

# The largest long sides, in pixels, at which two of the methods work. Flicker with no guide is smooth across the frame,
# and slices compare each frame with its whole window, which is costly.
GAIN_SIDE = 320
SLICES_SIDE = 400
# The most that is ever kept of the last result. At 1 a shot would never forget its first frame.
MAX_MEMORY = 0.95

FLOW_ONLY = ("memory", "foresight")
SLICES_ONLY = ("least_pull", "noticeable", "pull_blur")
UNUSED_BY_METHOD = {
    "auto": (),
    "flow": ("window", "unevenness", *SLICES_ONLY),
    "slices": ("unevenness", *FLOW_ONLY),
    "gain": ("equations", "pull", "strictness", *FLOW_ONLY, *SLICES_ONLY),
}


class Stabilize(UsesRegion):
    """Remove flicker from video. This does not remove camera shake.

    By itself, it repairs time-lapses, old film and generated video. To steady a video that was processed frame by
    frame, give the original with --guide. A folder of pictures is one clip. --mask limits the effect to a part.
    """

    consistency: float = param(1.0, "How steady the result is. At 0, nothing changes.", 0, 2)
    method: Method = param(
        "auto",
        "flow follows the motion, slices denoises along time, and gain evens out the brightness. "
        "auto is slices with a grid, a saliency map or a denoising model, flow with a guide, and otherwise gain.",
    )
    window: int = param(8, "How many frames before and after each one are compared, by slices and gain.", 1, 100)
    unevenness: float = param(
        1.0, "How much the gain method may vary across the frame. At 0, the whole frame gets one gain.", 0, 4
    )
    grid: Grid | None = param(None, "The input is a light field of this many rows and columns of views, such as 3x3.")
    equations: Literal["robust", "paper"] = param(
        "robust", "Whether flow and slices use weights that allow for noise, or the published ones.", expert=True
    )
    memory: float | None = param(
        None, "The largest share of the last result that flow keeps. It is the paper's k1.", 0, MAX_MEMORY, expert=True
    )
    foresight: float | None = param(
        None, "The largest share that flow takes from the next frame. It is the paper's k2.", 0, 0.95, expert=True
    )
    pull: float | None = param(
        None, "Higher values steady finer detail. It is the papers' lambda and beta.", 0.001, 100, expert=True
    )
    strictness: float | None = param(
        None,
        "How closely the guide's frames must match to be trusted. It is the paper's alpha.",
        1,
        100_000,
        expert=True,
    )
    least_pull: float = param(
        0.2,
        "The share of the pull that slices keeps where the eye is drawn. It is the paper's epsilon.",
        0.02,
        1,
        expert=True,
    )
    noticeable: float = param(
        0.3,
        "The relative change of brightness from which slices holds back. It is the paper's mu.",
        0.01,
        10,
        expert=True,
    )
    pull_blur: float = param(2.0, "The sigma, in pixels, by which slices smooths the pull.", 0.1, 5, expert=True)
    solve_size: int = param(720, "The long side, in pixels, at which the correction is found.", 32, 65536, expert=True)

    @property
    def idle(self) -> bool:
        return self.consistency == 0

    @property
    def working_side(self) -> int:
        """The long side at which the correction is found, once the method is settled."""
        if self.method == "gain":
            return min(self.solve_size, GAIN_SIDE)
        if self.method == "slices" and self.equations == "robust":
            return min(self.solve_size, SLICES_SIDE)
        return self.solve_size

    def settle_method(self, has_guide: bool, has_slice_inputs: bool) -> "Stabilize":
        """Replace the method `auto`. Slice inputs are a saliency map and a denoising model."""
        if self.method != "auto":
            return self
        if self.grid or has_slice_inputs:
            return self.model_copy(update={"method": "slices"})
        return self.model_copy(update={"method": "flow" if has_guide or self.equations == "paper" else "gain"})

    def for_layers(self) -> "Stabilize":
        """Layers are steadied by flow. Of another method's settings, only the general ones apply to them."""
        return self if self.method == "flow" else Stabilize(consistency=self.consistency, solve_size=self.solve_size)

    def without_effect(self) -> Iterator[NoEffect]:
        if self.idle:
            yield NoEffect(tuple(type(self).model_fields.keys() - {"consistency"}), "while consistency is 0")
            return
        # Without a grid, what `auto` stands for depends on the input, and the op says what that leaves unused.
        settled = self.settle_method(has_guide=False, has_slice_inputs=False) if self.grid else self
        yield NoEffect(UNUSED_BY_METHOD[settled.method], f"with method {settled.method}")
        if settled.method == "slices" and self.equations == "paper":
            yield NoEffect(("strictness",), "on the paper's slices")
        if settled.working_side < self.solve_size:
            yield NoEffect(("solve_size",), f"above {settled.working_side} with method {settled.method}")
