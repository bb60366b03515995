"""The photo as one sheet, which stretches at outlines and never tears.

An estimated outline may cut through an ear, a hand or a lock of hair, and a tear would leave that piece behind. On a
sheet, each near thing is joined to the background by a gentle ramp. Nothing is uncovered, so nothing has to be filled.
"""

import math

from lumakit.ops import kernels
from lumakit.ops.commands.photo3d.cameras import Projection, unproject
from lumakit.ops.filters.pyramids import blur, downscale_to
from lumakit.ops.kernels.arrays import pixel_coordinates, size_of, to_device_of, to_host
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.fuse import Stencil, Upsampled, pixelwise
from lumakit.ops.kernels.maths import maximum
from lumakit.ops.kernels.types import Array, Neighbours, Value, Values

# The long side at which the sheet's nearness is held. The two lengths below are in its pixels.
WORKING_SIDE = 240
# Near things grow by this much before their ramps begin, so that hair and a missed ear move with the head.
MARGIN = 4
# The sigma that rounds both ends of a ramp, where straight lines would kink.
ROUNDING = 3
# The width of a ramp from the nearest to the farthest, as a share of the long side. A wider one bends lines less, and
# drags more of the background along.
RAMP_SHARE = 0.1
# Ramps widen further if a view would otherwise stretch or squeeze them by more than this share. At 1 they would fold.
MAX_STRETCH = 0.45
# Rounds of the search for what a view shows. Each leaves at most about `MAX_STRETCH` of the error before it.
SEARCH_ROUNDS = 8


def smooth_into_sheet(nearness: Array, reach: float) -> Array:
    """Return the sheet's nearness, as a small plane on the host.

    `reach` is how far nearness 1 ever moves against nearness 0, in pixels.
    """
    sheet = kernels.dilate(to_host(downscale_to(nearness, WORKING_SIDE)), MARGIN)
    ramp_share = max(RAMP_SHARE, reach / MAX_STRETCH / max(size_of(nearness)))
    ramp_width = ramp_share * max(size_of(sheet))
    for _ in range(min(math.ceil(ramp_width), max(size_of(sheet)))):
        sheet = _extend_ramps(Stencil(sheet), kernels.dilate(sheet, 1), 1 / ramp_width)
    return blur(sheet, ROUNDING)


@pixelwise
def _extend_ramps(nearness: Neighbours, nearest_with_diagonals: Value, slope: Value) -> Value:
    """Raise a pixel until no neighbour is nearer by more than `slope` times their distance."""
    nearest_adjacent = maximum(maximum(nearness.left, nearness.right), maximum(nearness.above, nearness.below))
    return maximum(nearness.centre, maximum(nearest_adjacent - slope, nearest_with_diagonals - math.sqrt(2) * slope))


def render_sheet(colours: Array, sheet: Array, is_still: bool, view: Projection) -> Picture:
    """Return a view of display-encoded `colours` on a `sheet` of nearness. A still is sampled cubically."""
    size = size_of(colours)
    cell_size = tuple(side / cells for side, cells in zip(size, size_of(sheet), strict=True))
    # Each round reads the nearness that the view shows at the place that the last round implies.
    seen = sheet
    for _ in range(SEARCH_ROUNDS):
        seen = kernels.warp(sheet, _locate_in_sheet(seen, *pixel_coordinates(sheet), tuple(view), size, cell_size))

    def colour_band(like: Array, nearness: Upsampled, y: Array, x: Array) -> Array:
        return kernels.warp(colours, _locate_in_photo(like, nearness, y, x, tuple(view), size), cubic=is_still)

    return defer(colour_band, colours[0], Upsampled(to_device_of(colours, seen)), *pixel_coordinates(colours))


@pixelwise
def _locate_in_sheet(nearness: Value, y: Value, x: Value, view: Values, size: Values, cell_size: Values) -> Values:
    """As `unproject`, with x and y counted in the sheet's cells."""
    cell_height, cell_width = cell_size
    column, row = unproject(nearness, (y + 0.5) * cell_height - 0.5, (x + 0.5) * cell_width - 0.5, view, size)
    return (column + 0.5) / cell_width - 0.5, (row + 0.5) / cell_height - 0.5


@pixelwise
def _locate_in_photo(_size_giver: Value, nearness: Value, y: Value, x: Value, view: Values, size: Values) -> Values:
    return unproject(nearness, y, x, view, size)
