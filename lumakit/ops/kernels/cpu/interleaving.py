"""Between 8-bit RGB pixels and planes. Nearly every picture is converted both ways, so each takes a single pass."""

import numpy as np

from lumakit.frame import Pixels
from lumakit.jit.loops import compiled
from lumakit.ops.kernels.cpu import threads


@compiled
def _split(codes: Pixels, scale: float, red: Pixels, green: Pixels, blue: Pixels) -> None:
    """Fill three flat planes from flat, interleaved codes."""
    factor = np.float32(scale)
    for at in range(len(red)):
        red[at] = factor * codes[3 * at]
        green[at] = factor * codes[3 * at + 1]
        blue[at] = factor * codes[3 * at + 2]


def split_rgb(pixels: Pixels, scale: float) -> Pixels:
    out = np.empty((3, *pixels.shape[:2]), np.float32)

    def split_band(start: int, stop: int) -> None:
        _split(pixels[start:stop].ravel(), float(scale), *(plane[start:stop].ravel() for plane in out))

    threads.in_bands(split_band, len(pixels), out[0].size)
    return out


@compiled
def _weigh(codes: Pixels, weights: Pixels, plane: Pixels) -> None:
    for at in range(len(plane)):
        plane[at] = weights[0] * codes[3 * at] + weights[1] * codes[3 * at + 1] + weights[2] * codes[3 * at + 2]


def weigh_rgb(pixels: Pixels, weights: Pixels) -> Pixels:
    """The plane of each pixel's weighted sum."""
    out = np.empty(pixels.shape[:2], np.float32)
    factors = weights.astype(np.float32)
    threads.in_bands(
        lambda start, stop: _weigh(pixels[start:stop].ravel(), factors, out[start:stop].ravel()), len(out), out.size
    )
    return out


@compiled
def _merge(red: Pixels, green: Pixels, blue: Pixels, codes: Pixels) -> None:
    """Fill flat, interleaved codes from three flat planes in 0..1, rounded and clipped."""
    black, white = np.float32(0), np.float32(255)
    for at in range(len(red)):
        codes[3 * at] = np.int32(np.rint(min(max(white * red[at], black), white)))
        codes[3 * at + 1] = np.int32(np.rint(min(max(white * green[at], black), white)))
        codes[3 * at + 2] = np.int32(np.rint(min(max(white * blue[at], black), white)))


def merge_rgb(planes: Pixels) -> Pixels:
    out = np.empty((*planes.shape[1:], 3), np.uint8)

    def merge_band(start: int, stop: int) -> None:
        red, green, blue = (plane[start:stop].ravel() for plane in planes)
        _merge(red, green, blue, out[start:stop].ravel())

    threads.in_bands(merge_band, len(out), planes[0].size)
    return out
