"""Kernels that run along rows. Unsigned indices spare Numba its check for negative ones."""

import cv2
import numpy as np

from lumakit.frame import Pixels
from lumakit.jit.loops import compiled
from lumakit.ops.kernels.cpu import threads

# Rows that are averaged together, so that they are transposed while they are still in the cache.
BLOCK_ROWS = 64
# A place beyond every window, which ends the search at the end of a row. These loops assume no infinities.
BEYOND_ROW = 1e300


@compiled
def _find_runs(start: int, stop: int, steps: Pixels, radius: float, place: Pixels, runs: Pixels) -> None:
    """Both ends of a run only move right from one pixel to the next, so a row takes one pass."""
    width = steps.shape[1]
    place[width] = BEYOND_ROW
    for y in range(start, stop):
        total = 0.0
        for x in range(width):
            total += steps[y, x]
            place[x] = total
        first = last = 0
        for x in range(width):
            while place[first] < place[x] - radius:
                first += 1
            while place[last] <= place[x] + radius:
                last += 1
            runs[0, y, x] = first
            runs[1, y, x] = last


def windows(steps: Pixels, radius: float) -> Pixels:
    steps = np.ascontiguousarray(steps, np.float32)
    runs = np.empty((2, *steps.shape), np.uint32)

    def search_band(start: int, stop: int) -> None:
        _find_runs(start, stop, steps, float(radius), np.empty(steps.shape[1] + 1, np.float64), runs)

    threads.in_bands(search_band, len(steps), steps.size)
    return runs


@compiled
def _average_runs(top: int, x: Pixels, runs: Pixels, sums: Pixels, out: Pixels) -> None:
    """Fill `out` with the means for the rows from `top` on, as differences of running sums."""
    width = x.shape[1]
    sums[0] = 0.0
    for row in range(len(out)):
        y = np.uint64(top + row)
        total = 0.0
        for column in range(width):
            total += x[y, column]
            sums[np.uint64(column + 1)] = total
        for column in range(width):
            first, last = runs[0, y, column], runs[1, y, column]
            out[row, column] = np.float32(sums[last] - sums[first]) / np.float32(np.int32(last - first))


def window_means(x: Pixels, runs: Pixels) -> Pixels:
    planes = np.ascontiguousarray(x).reshape(-1, *x.shape[-2:])
    height, width = x.shape[-2:]
    out = np.empty((len(planes), width, height), np.float32)

    def average_band(start: int, stop: int) -> None:
        block = np.empty((BLOCK_ROWS, width), np.float32)
        sums = np.empty(width + 1, np.float64)
        for top in range(start, stop, BLOCK_ROWS):
            rows = block[: stop - top]
            for plane, result in zip(planes, out, strict=True):
                _average_runs(top, plane, runs, sums, rows)
                cv2.transpose(rows, result[:, top : top + len(rows)])

    threads.in_bands(average_band, height, x.size)
    return out if x.ndim == 3 else out[0]
