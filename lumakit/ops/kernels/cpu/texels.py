"""A colour and a cover in 32 bits. Sampling these reads an eighth of the cache lines that four planes would."""

import numpy as np

from lumakit.frame import Pixels
from lumakit.jit.loops import compiled
from lumakit.ops.kernels.cpu import threads
from lumakit.ops.kernels.cpu.sampling import find_corners

# Red, green and blue have this many bits each, and the cover has the two that are left.
COLOUR_BITS = 10
# The codes that mean 1. For colour it is a multiple of 255, so that 8-bit values stay exact.
FULL_CODES = (1020, 1020, 1020, 3)


@compiled
def _pack(planes: Pixels, texels: Pixels) -> None:
    for at in range(len(texels)):
        texel = np.uint32(0)
        for channel in range(len(FULL_CODES)):
            value = min(max(planes[channel, at], np.float32(0)), np.float32(1))
            code = np.int32(value * np.float32(FULL_CODES[channel]) + np.float32(0.5))
            texel |= np.uint32(code) << np.uint32(COLOUR_BITS * channel)
        texels[at] = texel


def to_texels(planes: Pixels) -> Pixels:
    texels = np.empty(planes.shape[1:], np.uint32)
    _pack(np.ascontiguousarray(planes, np.float32).reshape(len(FULL_CODES), -1), texels.reshape(-1))
    return texels


def _unpack(texel: np.uint32, channel: int) -> np.float32:
    return np.float32(np.int32((texel >> np.uint32(COLOUR_BITS * channel)) & np.uint32(2**COLOUR_BITS - 1)))


@compiled
def _sample(
    start: int,
    stop: int,
    texels: Pixels,
    width: int,
    where: Pixels,
    corners: Pixels,
    across: Pixels,
    down: Pixels,
    upper: Pixels,
    lower: Pixels,
    out: Pixels,
) -> None:
    """`upper` and `lower` are space for the two pairs of texels around each place of a row."""
    size = len(texels) // width, width
    next_rows = texels[width:]
    for y in range(start, stop):
        find_corners(where[0, y], where[1, y], size, corners, across, down)
        for x in range(len(corners)):
            at = np.int64(corners[x])
            if at >= len(texels):  # Never so. This keeps gathers away, as in `sampling.py`.
                break
            upper[2 * x], upper[2 * x + 1] = texels[at], texels[at + 1]
            lower[2 * x], lower[2 * x + 1] = next_rows[at], next_rows[at + 1]
        for x in range(len(corners)):
            # The weights a, b, c and d belong to the upper left, upper right, lower left and lower right texels.
            d = across[x] * down[x]
            b, c = across[x] - d, down[x] - d
            a = np.float32(1) - across[x] - c
            for channel in range(len(FULL_CODES)):
                code = a * _unpack(upper[2 * x], channel) + b * _unpack(upper[2 * x + 1], channel)
                code += c * _unpack(lower[2 * x], channel) + d * _unpack(lower[2 * x + 1], channel)
                out[channel, y, x] = code * np.float32(1 / FULL_CODES[channel])


def warp_texels(texels: Pixels, where: Pixels) -> Pixels:
    if min(texels.shape) == 1:
        texels = np.pad(texels, (0, 1), "edge")
    where = np.ascontiguousarray(where, np.float32)
    _, rows, columns = where.shape
    out = np.empty((len(FULL_CODES), rows, columns), np.float32)

    def sample_band(start: int, stop: int) -> None:
        corners = np.empty(columns, np.uint32)
        across, down = np.empty((2, columns), np.float32)
        upper, lower = np.empty((2, 2 * columns), np.uint32)
        _sample(start, stop, texels.ravel(), texels.shape[1], where, corners, across, down, upper, lower, out)

    threads.in_bands(sample_band, rows, out.size)
    return out
