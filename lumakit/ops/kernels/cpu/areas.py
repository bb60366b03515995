"""The means over areas that cut through pixels. Summing whole rows first is about four times as fast as OpenCV."""

import math
from functools import lru_cache

import numpy as np

from lumakit.frame import Pixels
from lumakit.jit.loops import compiled
from lumakit.ops.kernels.cpu import threads
from lumakit.ops.kernels.types import Size


def _sum_rows(plane: Pixels, span: Pixels, covers: Pixels, sums: Pixels) -> None:
    """`span` is the first row and the number of rows."""
    for x in range(len(sums)):
        sums[x] = covers[0] * np.float32(plane[span[0], x])
    for step in range(1, span[1]):
        row, cover = plane[span[0] + step], covers[step]
        for x in range(len(sums)):
            sums[x] += cover * np.float32(row[x])


@compiled
def _sum_areas(
    planes: Pixels, rows: Pixels, row_cover: Pixels, columns: Pixels, column_cover: Pixels, sums: Pixels, out: Pixels
) -> None:
    """The tables are those of `_find_overlaps`, and `sums` is space for one row."""
    for channel in range(len(planes)):
        for y in range(len(rows)):
            _sum_rows(planes[channel], rows[y], row_cover[y], sums)
            for x in range(len(columns)):
                total = np.float32(0)
                for step in range(columns[x, 1]):
                    total += column_cover[x, step] * sums[np.uint64(columns[x, 0] + step)]
                out[channel, y, x] = total


@compiled
def _sum_rgb_areas(
    start: int,
    stop: int,
    codes: Pixels,
    scale: float,
    rows: Pixels,
    row_cover: Pixels,
    columns: Pixels,
    column_cover: Pixels,
    sums: Pixels,
    out: Pixels,
) -> None:
    """As `_sum_areas`, times `scale`, for rows with three codes to a pixel."""
    factor = np.float32(scale)
    for y in range(start, stop):
        _sum_rows(codes, rows[y], row_cover[y], sums)
        reds, greens, blues = out[0, y], out[1, y], out[2, y]
        if len(sums) == 6 * len(columns):  # Halving is common, and vectorises.
            for x in range(len(columns)):
                reds[x] = factor * (sums[6 * x] + sums[6 * x + 3])
                greens[x] = factor * (sums[6 * x + 1] + sums[6 * x + 4])
                blues[x] = factor * (sums[6 * x + 2] + sums[6 * x + 5])
            continue
        for x in range(len(columns)):
            red = green = blue = np.float32(0)
            for step in range(columns[x, 1]):
                at, cover = 3 * (columns[x, 0] + step), column_cover[x, step]
                red += cover * sums[np.uint64(at)]
                green += cover * sums[np.uint64(at + 1)]
                blue += cover * sums[np.uint64(at + 2)]
            reds[x], greens[x], blues[x] = factor * red, factor * green, factor * blue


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


def reduce_rgb(pixels: Pixels, size: Size) -> Pixels:
    """The means of 8-bit RGB pixels as planes in 0..1, straight from the codes."""
    height, width, _ = pixels.shape
    codes = pixels.reshape(height, -1)
    scale = size[0] * size[1] / (height * width) / 255
    tables = *_find_overlaps(height, size[0], 0, height), *_find_overlaps(width, size[1], 0, width)
    out = np.empty((3, *size), np.float32)

    def reduce_rows(start: int, stop: int) -> None:
        _sum_rgb_areas(start, stop, codes, scale, *tables, np.empty(3 * width, np.float32), out)

    threads.in_bands(reduce_rows, size[0], height * width)
    return out
