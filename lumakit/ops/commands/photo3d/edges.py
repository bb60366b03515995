"""The edges of a depth map: making them sharp enough to tear cleanly, and finding where they are.

`tear` is the step in nearness between neighbouring pixels above which a surface tears open.
"""

from lumakit.frame import Pixels
from lumakit.ops import kernels
from lumakit.ops.kernels.arrays import size_of, to_host
from lumakit.ops.kernels.deferred import compute, defer
from lumakit.ops.kernels.fuse import pixelwise
from lumakit.ops.kernels.maths import mix, where
from lumakit.ops.kernels.types import Array, Value, Values

# Near things grow by one pixel for each this many of the long side, since an outline's blur grows with the picture.
SIDE_PER_RIM_PIXEL = 400
# A pixel that is this share of the way up a ramp joins the near side. It is under a half, because background that
# moves with a near thing is mended in rendering, and a piece of the thing that stays behind is not.
NEAR_SIDE_FROM = 0.3
# A ramp of this many tears is an edge however wide the window, so that large pictures keep their low edges.
MAX_RAMP_TEARS = 6


def sharpen_depth_edges(nearness: Array, tear: float) -> Array:
    """Make the ramps at edges into steps, and grow the near side, so that its blended outline moves with it.

    Return two planes: the new nearness, and the rim, which is 1 on the background that the near side has taken over.
    """
    rim_width = max(1, round(max(size_of(nearness)) / SIDE_PER_RIM_PIXEL))
    # An enlarged map's ramps are wide. One pass would leave terraces, which fly off as specks.
    wide_radius = 2 * rim_width - 1
    narrow_radius = (rim_width + 1) // 2
    radii = sorted({wide_radius, narrow_radius}, reverse=True)
    return compute(defer(_sharpen_band, nearness, radii, rim_width, tear, margin=sum(radii) + rim_width + 1))


def _sharpen_band(nearness: Array, radii: list[int], rim_width: int, tear: float) -> Array:
    stepped = nearness
    for radius in radii:
        least_rise = min(2 * radius, MAX_RAMP_TEARS) * tear
        stepped = _snap_ramp(stepped, kernels.erode(stepped, radius), kernels.dilate(stepped, radius), least_rise)
    grown = _grow_near_side(stepped, kernels.dilate(stepped, rim_width), rim_width * tear)
    # Points are drawn a little larger than a pixel, so the rim is marked one pixel wider than it is.
    return _attach_rim(grown, kernels.dilate(grown, 1), stepped, 2 * rim_width * tear)


@pixelwise
def _grow_near_side(nearness: Value, nearest_around: Value, least_rise: Value) -> Value:
    return where(nearest_around - nearness > least_rise, nearest_around, nearness)


@pixelwise
def _attach_rim(grown: Value, widened: Value, before: Value, least_rise: Value) -> Values:
    return grown, where(widened - before > least_rise, 1, 0)


@pixelwise
def _snap_ramp(nearness: Value, far: Value, near: Value, least_rise: Value) -> Value:
    """Move a pixel to the far or the near end of its ramp, if the ramp rises by more than `least_rise`."""
    snapped = where(nearness > mix(far, near, NEAR_SIDE_FROM), near, far)
    return where(near - far > least_rise, snapped, nearness)


def find_edge_feet(nearness: Pixels, tear: float) -> Pixels:
    """Mark the foot of each edge: the pixels with a much nearer neighbour, and no much farther one."""
    rise = to_host(kernels.dilate(nearness, 1)) - nearness
    drop = nearness - to_host(kernels.erode(nearness, 1))
    return (rise > tear) & (drop < tear)
