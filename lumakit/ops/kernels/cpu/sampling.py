"""Bilinear sampling, which is fastest where neighbouring pixels sample neighbouring places, as they nearly always do.

Such a run of pixels reads the same run of the source at a few offsets, and so vectorises. Any other run fetches its
pixels one by one. Each plane is flattened. Unsigned indices spare Numba its check for negative ones.
"""

import numpy as np

from lumakit.frame import Pixels
from lumakit.jit.loops import compiled
from lumakit.ops.kernels.cpu import threads
from lumakit.ops.kernels.types import Size

# Pixels in a run. This many floats fill the widest registers.
RUN = 16


def _clamp(place: np.float32, length: int) -> np.float32:
    return min(max(place, np.float32(0)), np.float32(length - 1))


def _clamp_corner(place: np.float32, last: int) -> np.int32:
    """This clamps an integer, so that not even a NaN reads outside the planes."""
    return max(min(np.int32(place), np.int32(last)), np.int32(0))


def _mix_three(first: np.float32, second: np.float32, third: np.float32, place: np.float32) -> np.float32:
    """Interpolate linearly among three neighbours, at a `place` in 0..2."""
    one, zero = np.float32(1), np.float32(0)
    before, after = max(one - place, zero), max(place - one, zero)
    return before * first + (one - before - after) * second + after * third


def _sample_three(plane: Pixels, at: int, place: np.float32) -> np.float32:
    return _mix_three(plane[np.uint64(at)], plane[np.uint64(at + 1)], plane[np.uint64(at + 2)], place)


def _fit_run(columns: Pixels, rows: Pixels, size: Size, across: Pixels, down: Pixels) -> tuple[int, int]:
    """Lay a run of the source under these places, and note how far each lies from its own pixel of that run.

    Return the index of the run's first pixel, and how many rows the places lie among. That is 0 if they stray further.
    """
    height, width = size
    # A smooth run is farthest up and left at one of its ends.
    left = _clamp_corner(min(columns[0], columns[RUN - 1] - np.float32(RUN - 1)), width - RUN - 2)
    top = _clamp_corner(min(rows[0], rows[RUN - 1]), height - 3)
    strays = is_tall = False
    for x in range(RUN):
        across[x] = _clamp(columns[x], width) - np.float32(left) - np.float32(x)
        down[x] = _clamp(rows[x], height) - np.float32(top)
        strays |= max(abs(across[x] - np.float32(1)), abs(down[x] - np.float32(1))) > 1
        is_tall |= down[x] > 1
    return int(top) * width + int(left), 0 if strays else (3 if is_tall else 2)


def _sample_run(
    plane: Pixels, width: int, start: int, row_count: int, across: Pixels, down: Pixels, out: Pixels
) -> None:
    """Fill a run, for which `_fit_run` has found all the other arguments."""
    if row_count == 2:
        for x in range(RUN):
            upper, lower = (
                _sample_three(plane, start + x, across[x]),
                _sample_three(plane, start + width + x, across[x]),
            )
            out[x] = upper + down[x] * (lower - upper)
    else:
        for x in range(RUN):
            upper, middle = (
                _sample_three(plane, start + x, across[x]),
                _sample_three(plane, start + width + x, across[x]),
            )
            out[x] = _mix_three(upper, middle, _sample_three(plane, start + 2 * width + x, across[x]), down[x])


def find_corners(columns: Pixels, rows: Pixels, size: Size, corners: Pixels, across: Pixels, down: Pixels) -> None:
    """Give each place the index of its upper left pixel, and note how far beyond that it lies."""
    height, width = size
    for x in range(len(columns)):
        column, row = _clamp(columns[x], width), _clamp(rows[x], height)
        left, top = _clamp_corner(column, width - 2), _clamp_corner(row, height - 2)
        corners[x] = np.uint32(top) * np.uint32(width) + np.uint32(left)
        across[x], down[x] = column - np.float32(left), row - np.float32(top)


def _sample_singly(plane: Pixels, width: int, corners: Pixels, across: Pixels, down: Pixels, out: Pixels) -> None:
    for x in range(len(out)):
        at = np.uint64(corners[x])
        # No corner lies there. But a way out keeps LLVM from vectorising this loop with gathers, which are slower.
        if at >= len(plane):
            break
        under = at + np.uint64(width)
        upper = plane[at] + across[x] * (plane[at + np.uint64(1)] - plane[at])
        lower = plane[under] + across[x] * (plane[under + np.uint64(1)] - plane[under])
        out[x] = upper + down[x] * (lower - upper)


@compiled
def _sample(
    start: int,
    stop: int,
    planes: Pixels,
    width: int,
    where: Pixels,
    corners: Pixels,
    across: Pixels,
    down: Pixels,
    out: Pixels,
) -> None:
    """Fill the rows from `start` up to `stop`. `corners`, `across` and `down` are space for a run."""
    size = planes.shape[1] // width, width
    has_room = size[0] >= 3 and width >= RUN + 2
    for y in range(start, stop):
        for first in range(0, out.shape[2], RUN):
            run = slice(first, first + RUN)
            columns, rows = where[0, y][run], where[1, y][run]
            corner = row_count = 0
            if has_room and len(columns) == RUN:
                corner, row_count = _fit_run(columns, rows, size, across, down)
            if row_count:
                for channel in range(len(planes)):
                    _sample_run(planes[channel], width, corner, row_count, across, down, out[channel, y][first:])
            else:
                find_corners(columns, rows, size, corners, across, down)
                for channel in range(len(planes)):
                    _sample_singly(planes[channel], width, corners, across, down, out[channel, y][run])


def sample_bilinear(planes: Pixels, where: Pixels) -> Pixels:
    """Sample planes of at least 2×2 pixels at `where`, which is two planes of x and y."""
    channels, _, width = planes.shape
    flat = np.ascontiguousarray(planes, np.float32).reshape(channels, -1)
    where = np.ascontiguousarray(where, np.float32)
    out = np.empty((channels, *where.shape[1:]), np.float32)

    def sample_band(start: int, stop: int) -> None:
        across, down = np.empty((2, RUN), np.float32)
        _sample(start, stop, flat, width, where, np.empty(RUN, np.uint32), across, down, out)

    threads.in_bands(sample_band, out.shape[1], out.size)
    return out
