"""Resampling and neighbourhood kernels, in OpenCV."""

from collections.abc import Callable
from functools import partial

import cv2
import numpy as np

from lumakit.frame import Pixels
from lumakit.ops.kernels.cpu import areas, interleaving, octaves, threads
from lumakit.ops.kernels.cpu.sampling import sample_bilinear
from lumakit.ops.kernels.types import Size

MIRROR = cv2.BORDER_REFLECT
# Interleaving goes by strips of about this many pixels, so that the intermediate copy stays in the cache.
STRIP_PIXELS = 65_536
# Up to this radius in pixels, a box filter is faster as a convolution than by OpenCV's double-precision running sums.
LARGEST_CONVOLVED_BOX = 3
# OpenCV's remap addresses pixels with 16-bit integers, so it takes no side of 32,767 pixels or more.
LONGEST_WARP = 32_000
# Pixels by which the halves of a longer picture overlap. A cubic sample reads up to 2 pixels from its place.
WARP_OVERLAP = 3


def _map_planes(x: Pixels, function: Callable[[Pixels, Pixels], object], size: Size | None = None) -> Pixels:
    """Call `function(plane, result)` for every plane. Most of OpenCV's float filters use one thread by themselves."""
    planes = np.ascontiguousarray(x, np.float32).reshape(-1, *x.shape[-2:])
    out = np.empty((len(planes), *(size or x.shape[-2:])), np.float32)
    tasks = [partial(function, plane, result) for plane, result in zip(planes, out, strict=True)]
    threads.run_all(tasks, max(x.size, out.size))
    return out if x.ndim == 3 else out[0]


def _in_strips(height: int, width: int, function: Callable[[slice], object]) -> None:
    """Call `function(rows)` for each strip of a picture."""
    strip_height = max(1, STRIP_PIXELS // width)

    def run_band(start: int, stop: int) -> None:
        for top in range(start, stop, strip_height):
            function(slice(top, min(top + strip_height, stop)))

    threads.in_bands(run_band, height, height * width)


def to_planes(pixels: Pixels, scale: float) -> Pixels:
    height, width, channels = pixels.shape
    planes = np.moveaxis(pixels, 2, 0)
    if channels == 3 and scale == 1 and planes.dtype == np.float32 and planes.flags.c_contiguous:
        return planes
    if channels == 3 and pixels.dtype == np.uint8:
        return interleaving.split_rgb(pixels, scale)
    out = np.empty((channels, height, width), np.float32)

    def split_strip(rows: slice) -> None:
        for plane, result in zip(cv2.split(pixels[rows]), out[:, rows], strict=True):
            if scale == 1:
                np.copyto(result, plane)
            else:
                # With a second weight of 0, this converts and scales in one pass.
                cv2.addWeighted(plane, scale, plane, 0, 0, result, cv2.CV_32F)

    _in_strips(height, width, split_strip)
    return out


def _quantise(plane: Pixels, dtype: str) -> Pixels:
    if dtype == "float32":
        return plane
    if dtype == "uint8":
        _, plane = cv2.threshold(plane, 1, 1, cv2.THRESH_TRUNC)
        _, plane = cv2.threshold(plane, 0, 0, cv2.THRESH_TOZERO)
        return cv2.convertScaleAbs(plane, alpha=255)
    return (plane.clip(0, 1) * 65535 + 0.5).astype(np.uint16)


def to_pixels(planes: Pixels, dtype: str) -> Pixels:
    channels, height, width = planes.shape
    if channels == 3 and dtype == "uint8":
        return interleaving.merge_rgb(planes)
    out = np.empty((height, width, channels), dtype)

    def merge_strip(rows: slice) -> None:
        cv2.merge([_quantise(plane, dtype) for plane in planes[:, rows]], out[rows])

    _in_strips(height, width, merge_strip)
    return out


def _nearest_indices(old_length: int, new_length: int) -> Pixels:
    """The old pixel that holds each new pixel's centre."""
    return (2 * np.arange(new_length) + 1) * old_length // (2 * new_length)


def resize(x: Pixels, size: Size, how: str = "smooth") -> Pixels:
    height, width = x.shape[-2:]
    if (height, width) == size:
        return x
    if how == "nearest":
        return x.take(_nearest_indices(height, size[0]), -2).take(_nearest_indices(width, size[1]), -1)
    if how == "cubic":
        method = cv2.INTER_CUBIC
    elif size[0] > height or size[1] > width:
        method = cv2.INTER_LINEAR
    elif (height, width) == (4 * size[0], 4 * size[1]):
        # OpenCV halves twice in half the time that it takes to quarter.
        return resize(resize(x, (height // 2, width // 2)), size)
    elif height % size[0] == width % size[1] == 0:
        method = cv2.INTER_AREA
    else:
        return _map_planes(x, lambda plane, out: np.copyto(out, areas.reduce_band(plane, 0, height, size)[1]), size)
    return _map_planes(x, lambda plane, out: cv2.resize(plane, size[::-1], out, interpolation=method), size)


def convolve(x: Pixels, taps: Pixels) -> Pixels:
    if taps.ndim == 1:
        return _map_planes(x, lambda plane, out: cv2.sepFilter2D(plane, -1, taps, taps, out, borderType=MIRROR))
    return _map_planes(x, lambda plane, out: cv2.filter2D(plane, -1, taps, out, borderType=MIRROR))


def convolve_and_halve(x: Pixels, taps: Pixels) -> Pixels:
    height, width = x.shape[-2:]
    if height % 2 == width % 2 == 0:
        return octaves.convolve_and_halve_even(x, taps)
    return resize(convolve(x, taps), ((height + 1) // 2, (width + 1) // 2))


def box(x: Pixels, radius: int) -> Pixels:
    side = 2 * radius + 1
    if radius <= LARGEST_CONVOLVED_BOX:
        return convolve(x, np.full(side, 1 / side, np.float32))
    return _map_planes(x, lambda plane, out: cv2.blur(plane, (side, side), out, borderType=MIRROR))


def _square(radius: int) -> Pixels:
    return np.ones((2 * radius + 1, 2 * radius + 1), np.uint8)


def dilate(x: Pixels, radius: int) -> Pixels:
    return _map_planes(x, lambda plane, out: cv2.dilate(plane, _square(radius), out))


def erode(x: Pixels, radius: int) -> Pixels:
    return _map_planes(x, lambda plane, out: cv2.erode(plane, _square(radius), out))


def median(x: Pixels, radius: int) -> Pixels:
    return _map_planes(x, lambda plane, out: cv2.medianBlur(plane, 2 * radius + 1, out))


def _longer_axis(x: Pixels) -> int:
    return -2 if x.shape[-2] >= x.shape[-1] else -1


def _warp_to_halves(x: Pixels, where: Pixels, cubic: bool) -> Pixels:
    """Warp to a result that is too long for OpenCV, as for a panorama."""
    axis = _longer_axis(where)
    return np.concatenate([warp(x, half, cubic) for half in np.array_split(where, 2, axis)], axis)


def _warp_from_halves(x: Pixels, where: Pixels, cubic: bool) -> Pixels:
    """Warp from a source that is too long for OpenCV, as for a panorama or a stack of layers."""
    axis = _longer_axis(x)
    coordinate = 0 if axis == -1 else 1
    middle = x.shape[axis] // 2
    first_half, _ = np.split(x, [middle + WARP_OVERLAP], axis)
    _, second_half = np.split(x, [middle - WARP_OVERLAP], axis)
    where_in_second = where.copy()
    where_in_second[coordinate] -= middle - WARP_OVERLAP
    from_first = warp(first_half, where, cubic)
    from_second = warp(second_half, where_in_second, cubic)
    return np.where(where[coordinate] < middle, from_first, from_second)


def warp(x: Pixels, where: Pixels, cubic: bool = False) -> Pixels:
    if not cubic and x.ndim == 3 and min(x.shape) > 1:
        return sample_bilinear(x, where)
    if max(where.shape) > LONGEST_WARP:
        return _warp_to_halves(x, where, cubic)
    if max(x.shape) > LONGEST_WARP:
        return _warp_from_halves(x, where, cubic)
    method = cv2.INTER_CUBIC if cubic else cv2.INTER_LINEAR
    columns, rows = np.ascontiguousarray(where, np.float32)

    def remap(plane: Pixels, out: Pixels) -> None:
        cv2.remap(plane, columns, rows, method, out, cv2.BORDER_REPLICATE)

    return _map_planes(x, remap, rows.shape)


def _dct_of_rows(plane: Pixels, flags: int) -> Pixels:
    out = np.empty(plane.shape, plane.dtype)
    threads.in_bands(lambda start, stop: cv2.dct(plane[start:stop], out[start:stop], flags), len(plane), plane.size)
    return out


def dct(plane: Pixels, inverse: bool = False) -> Pixels:
    """OpenCV's own two-dimensional transform uses one thread, and is slow to read down the columns."""
    flags = cv2.DCT_ROWS | (cv2.DCT_INVERSE if inverse else 0)
    return cv2.transpose(_dct_of_rows(cv2.transpose(_dct_of_rows(plane, flags)), flags))
