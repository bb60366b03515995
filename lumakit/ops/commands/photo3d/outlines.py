"""Giving a near thing the parts of itself that a thin depth map left on the background."""

from lumakit.ops import kernels
from lumakit.ops.filters.colour import squared_distance
from lumakit.ops.filters.pyramids import downscale_to, weighted_blur
from lumakit.ops.kernels.arrays import as_float, size_of
from lumakit.ops.kernels.deferred import Picture
from lumakit.ops.kernels.fuse import pixelwise
from lumakit.ops.kernels.maths import maximum, where
from lumakit.ops.kernels.types import Array, Value, Values

# The long side at which outlines are looked at, in pixels.
WORKING_SIDE = 640
# A map may be too thin by up to this share of the long side.
MAX_THINNESS = 0.016
# The least step in nearness that counts as an outline.
OUTLINE_STEP = 0.15
# A pixel belongs to the near thing if its squared distance from the background's colour is this many times that from
# the thing's colour, and more than `MIN_CONTRAST` squared, which the background's own grain stays under.
COLOUR_RATIO = 4
MIN_CONTRAST = 0.12


@pixelwise
def _looks_near(rgb: Values, near_colour: Values, far_colour: Values, beside_outline: Value) -> Value:
    from_near = squared_distance(rgb, near_colour)
    from_far = squared_distance(rgb, far_colour)
    return where(from_far > COLOUR_RATIO * from_near + MIN_CONTRAST**2, beside_outline, 0)


def grow_to_outlines(image: Picture, nearness: Array) -> Array:
    """Let each near thing spread over the adjoining pixels that have its colour, and not that of the background."""
    small = downscale_to(image, WORKING_SIDE)
    before = kernels.resize(nearness, size_of(small), "nearest")
    reach = max(1, round(MAX_THINNESS * max(size_of(small))))
    beside_outline = as_float(kernels.dilate(before, reach) - before > OUTLINE_STEP)
    inside_outline = as_float(before - kernels.erode(before, max(1, reach // 2)) > OUTLINE_STEP)
    further_out = as_float(kernels.dilate(before, 2 * reach) - before > OUTLINE_STEP) - beside_outline
    near_colour = weighted_blur(small, inside_outline, reach / 2)
    far_colour = weighted_blur(small, further_out, reach / 2)
    # In a gap too narrow to show any background further out, there is nothing to compare with.
    may_join = _looks_near(small, near_colour, far_colour, beside_outline * kernels.dilate(further_out, reach))

    grown = before
    for _ in range(reach):
        grown = maximum(grown, kernels.dilate(grown, 1) * may_join)
    gained = where(grown - before > OUTLINE_STEP, grown, 0)
    return maximum(nearness, kernels.resize(gained, size_of(nearness), "nearest"))
