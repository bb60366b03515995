"""The means over areas that cut through pixels. Summing whole rows first is about four times as fast as OpenCV."""

import math
from functools import lru_cache

import numpy as np

from lumakit.frame import Pixels
from lumakit.jit.loops import compiled
from lumakit.ops.kernels.types import Size


@compiled
def _sum_areas(
    planes: Pixels, rows: Pixels, row_cover: Pixels, columns: Pixels, column_cover: Pixels, sums: Pixels, out: Pixels
) -> None:
    """The tables are those of `_find_overlaps`, and `sums` is space for one row."""
    for channel in range(len(planes)):
        for y in range(len(rows)):
            sums[:] = 0
            for step in range(rows[y, 1]):
                row, cover = planes[channel, rows[y, 0] + step], row_cover[y, step]
                for x in range(len(sums)):
                    sums[x] += cover * row[x]
            for x in range(len(columns)):
                total = np.float32(0)
                for step in range(columns[x, 1]):
                    total += column_cover[x, step] * sums[np.uint64(columns[x, 0] + step)]
                out[channel, y, x] = total


@lru_cache(256)
def _find_overlaps(length: int, cell_count: int, start: int, stop: int) -> tuple[Pixels, Pixels]:
    """Divide a line of `length` pixels into cells, and take those that overlap the pixels from `start` up to `stop`.

    Return for each its first pixel, counted from `start`, and its number of pixels; and how much of each it covers.
    """
    cells = np.arange(start * cell_count // length, math.ceil(stop * cell_count / length) + 1)
    edges = (cells * length / cell_count).clip(start, stop) - start
    first, end = np.floor(edges[:-1]).astype(np.int64), np.ceil(edges[1:]).astype(np.int64)
    pixels = first[:, None] + np.arange((end - first).max())
    cover = np.minimum(edges[1:, None], pixels + 1) - np.maximum(edges[:-1, None], pixels)
    return np.stack([first, end - first], 1), cover.astype(np.float32)


def reduce_band(band: Pixels, top: int, whole_height: int, size: Size) -> tuple[slice, Pixels]:
    """What the rows from `top` on add to a picture's reduction to `size`: the rows that they reach, and the amounts."""
    height, width = band.shape[-2:]
    planes = np.ascontiguousarray(band, np.float32).reshape(-1, height, width)
    rows, row_cover = _find_overlaps(whole_height, size[0], top, top + height)
    out = np.empty((len(planes), len(rows), size[1]), np.float32)
    _sum_areas(planes, rows, row_cover, *_find_overlaps(width, size[1], 0, width), np.empty(width, np.float32), out)
    out /= whole_height * width / (size[0] * size[1])
    first = top * size[0] // whole_height
    return slice(first, first + len(rows)), out.reshape(*band.shape[:-2], len(rows), size[1])
