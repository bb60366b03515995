"""Scattering points into a z-buffer. Unsigned indices spare Numba its check for negative ones."""

import numpy as np

from lumakit.frame import Pixels
from lumakit.jit.loops import compiled
from lumakit.ops.kernels.cpu import threads
from lumakit.ops.kernels.types import Size

# Points whose places are worked out together. With so few, the CPU fetches the next block while it writes this one.
BLOCK_POINTS = 64
# Marks a pixel that no point has landed on. No key is negative.
EMPTY = -1
# Stands for the key beyond a row's end. It is finite because these loops are compiled to assume no infinities.
NO_KEY = 1e30


@compiled
def _scatter(
    points: Pixels,
    first: int,
    last: int,
    camera: Pixels,
    top: int,
    bottom: int,
    width: int,
    places: Pixels,
    flat: Pixels,
) -> None:
    """Keep the largest key at each pixel from row `top` up to `bottom`, for the points from `first` up to `last`.

    `flat` holds only those rows.
    """
    scale, scale_step = camera[0], camera[1]
    x0, x_step, y0, y_step = camera[2], camera[3], camera[4], camera[5]
    left, right = np.float32(0), np.float32(width)
    upper, lower = np.float32(top), np.float32(bottom)
    # Places are worked out for a block at a time, in a loop that vectorises. Only the writing goes one by one.
    for start in range(first, last, BLOCK_POINTS):
        stop = min(start + BLOCK_POINTS, last)
        columns, rows, keys = points[0, start:stop], points[1, start:stop], points[2, start:stop]
        for index in range(len(keys)):
            zoom = scale + scale_step * keys[index]
            x = columns[index] * zoom + (x0 + x_step * keys[index])
            y = rows[index] * zoom + (y0 + y_step * keys[index])
            inside = (left <= x) & (x < right) & (upper <= y) & (y < lower)
            places[index] = (np.int32(y) - np.int32(top)) * np.int32(width) + np.int32(x) if inside else -1
        for index in range(len(keys)):
            if places[index] >= 0:
                place = np.uint32(places[index])
                flat[place] = max(flat[place], keys[index])


@compiled
def _spread(landed: Pixels, top: int, footprint: int, padded_row: Pixels, out: Pixels) -> None:
    """Give each pixel the largest key in a square around it. `out` begins at row `top` of `landed`.

    `padded_row` is scratch space that is EMPTY, and longer than a row by the footprint.
    """
    height, width = landed.shape
    before = footprint // 2
    column_maxima = padded_row[before : before + width]
    for y in range(len(out)):
        out_row = out[y]
        for x in range(width):
            column_maxima[x] = EMPTY
            out_row[x] = EMPTY
        for source_y in range(max(top + y - before, 0), min(top + y - before + footprint, height)):
            row = landed[source_y]
            for x in range(width):
                column_maxima[x] = max(column_maxima[x], row[x])
        for shift in range(footprint):
            shifted = padded_row[shift : shift + width]
            for x in range(width):
                out_row[x] = max(out_row[x], shifted[x])


@compiled
def _close_gaps(out: Pixels) -> None:
    """Fill each run of empty pixels with the smaller of the keys at its ends, and an empty row with 0."""
    width = out.shape[1]
    for y in range(len(out)):
        # Counting vectorises, so a row without gaps costs little.
        empty_count = 0
        for x in range(width):
            empty_count += out[y, np.uint64(x)] < 0
        if empty_count == 0:
            continue
        gap_start = 0
        for x in range(width + 1):
            if x == width or out[y, np.uint64(x)] >= 0:
                if gap_start < x:
                    before = out[y, gap_start - 1] if gap_start > 0 else NO_KEY
                    after = out[y, x] if x < width else NO_KEY
                    for column in range(gap_start, x):
                        out[y, column] = min(before, after) if empty_count < width else 0
                gap_start = x + 1


def nearest_keys(points: Pixels, camera: tuple[float, ...], size: Size, footprint: int) -> Pixels:
    scale, scale_step, _, _, y0, y_step = camera
    camera_array = np.array(camera, np.float32)
    key_range = np.array([0.0, 1.0])
    height, width = size
    keys = np.empty(size, np.float32)

    def fill_band(start: int, stop: int) -> None:
        # A band takes only the points that can reach it, and stays in the cache until it is finished.
        top, bottom = max(start - footprint, 0), min(stop + footprint, height)
        source_rows = (np.array([[top], [bottom]]) - y0 - y_step * key_range) / (scale + scale_step * key_range)
        row_range = np.array([source_rows.min() - 1, source_rows.max() + 1], np.float32)
        first, last = np.searchsorted(points[1], row_range)
        landed = np.full((bottom - top, width), EMPTY, np.float32)
        places = np.empty(BLOCK_POINTS, np.int32)
        _scatter(points, first, last, camera_array, top, bottom, width, places, landed.reshape(-1))
        _spread(landed, start - top, footprint, np.full(width + footprint, EMPTY, np.float32), keys[start:stop])
        _close_gaps(keys[start:stop])

    threads.in_bands(fill_band, height, keys.size)
    return keys
