"""Halving. Pyramids spend much of their time on it, for which OpenCV has only its general loops."""

import numpy as np

from lumakit.frame import Pixels
from lumakit.jit.loops import compiled
from lumakit.ops.kernels.cpu import threads


@compiled
def _halve_rows(start: int, stop: int, planes: Pixels, weights: Pixels, sums: Pixels, out: Pixels) -> None:
    """Weigh four pixels along each axis: the outer two by the first of `weights`, and the inner two by the second.

    `sums` is space for a row's even and odd columns, with a border.
    """
    _, height, width = planes.shape
    evens, odds = sums[0], sums[1]
    outer, inner = weights[0], weights[1]
    for channel in range(len(planes)):
        plane = planes[channel]
        for y in range(start, stop):
            above, below = plane[max(2 * y - 1, 0)], plane[min(2 * y + 2, height - 1)]
            upper, lower = plane[2 * y], plane[2 * y + 1]
            for x in range(width // 2):
                even, odd = 2 * x, 2 * x + 1
                evens[x] = outer * (above[even] + below[even]) + inner * (upper[even] + lower[even])
                odds[x + 1] = outer * (above[odd] + below[odd]) + inner * (upper[odd] + lower[odd])
            odds[0], evens[-1] = evens[0], odds[-1]
            half = out[channel, y]
            for x in range(width // 2):
                half[x] = outer * (odds[x] + evens[x + 1]) + inner * (evens[x] + odds[x + 1])


def convolve_and_halve_even(x: Pixels, taps: Pixels) -> Pixels:
    """`kernels.convolve_and_halve`, where both sides are even."""
    height, width = x.shape[-2:]
    planes = np.ascontiguousarray(x, np.float32).reshape(-1, height, width)
    out = np.empty((len(planes), height // 2, width // 2), np.float32)
    weights = np.array([taps[0], taps[0] + taps[1]], np.float32) / 2

    def halve_band(start: int, stop: int) -> None:
        _halve_rows(start, stop, planes, weights, np.empty((2, width // 2 + 1), np.float32), out)

    threads.in_bands(halve_band, height // 2, x.size)
    return out if x.ndim == 3 else out[0]
