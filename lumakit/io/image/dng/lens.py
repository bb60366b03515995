"""Undoing a lens's distortion and vignetting.

The optical `centre` is x and y, as shares of the picture. A radius is 1 at the corner that is farthest from it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import cv2
import numpy as np

from lumakit.frame import Pixels

Curve: TypeAlias = Callable[[Pixels], Pixels]
"""A function of the radius."""

# Work at full size is done in bands of about this many pixels, so that its temporary arrays stay small.
BAND_PIXELS = 1 << 18
# A curve is computed at this many radii and looked up. The steps then move no pixel by a tenth of its width.
CURVE_POINTS = 1 << 16
# No lens makes a part of the picture more than this many times as large or as small.
MAX_RATIO = 5


class Warp(NamedTuple):
    """`ratio` gives the stored radius divided by the true one. The others are the tangential coefficients."""

    ratio: Curve
    vertical: float = 0
    horizontal: float = 0


def list_bands(image: Pixels) -> list[slice]:
    rows = max(1, BAND_PIXELS // image.shape[1])
    return [slice(top, top + rows) for top in range(0, len(image), rows)]


def _find_centre(image: Pixels, shares: Pixels) -> tuple[float, float, float]:
    """The centre's x and y and the largest radius, in pixels."""
    if not 0 <= shares.min() <= shares.max() <= 1:
        raise ValueError("the centre is outside the picture")
    right, bottom = image.shape[1] - 1, image.shape[0] - 1
    x, y = float(shares[0] * right), float(shares[1] * bottom)
    return x, y, math.hypot(max(x, right - x), max(y, bottom - y)) or 1


def _sample_curve(image: Pixels, curve: Curve, centre: Pixels) -> Iterator[tuple[slice, Pixels, Pixels, Pixels]]:
    """For each band: its rows, its x and y from the centre, and the curve's value at each pixel."""
    centre_x, centre_y, reach = _find_centre(image, centre)
    table = curve(np.linspace(0, 1, CURVE_POINTS)).astype(np.float32)
    x = (np.arange(image.shape[1], dtype=np.float32) - centre_x) / reach
    all_y = (np.arange(image.shape[0], dtype=np.float32)[:, None] - centre_y) / reach
    for band in list_bands(image):
        y = all_y[band]
        steps = np.sqrt(x * x + y * y) * (CURVE_POINTS - 1) + 0.5
        yield band, x, y, table.take(steps.astype(np.intp), mode="clip")


def undo_vignette(image: Pixels, gain: Curve, centre: Pixels) -> Pixels:
    for band, _, _, gains in _sample_curve(image, gain, centre):
        image[band] *= gains[..., None]
    return image


def undo_warp(image: Pixels, warps: Sequence[Warp], centre: Pixels) -> Pixels:
    """There is one warp for all planes, or one for each, which also undoes colour fringes."""
    if len(warps) not in (1, image.shape[2]):
        raise ValueError("the planes do not match")
    for warp in warps:
        ratios = warp.ratio(np.linspace(0, 1))
        if not 1 / MAX_RATIO < ratios.min() <= ratios.max() < MAX_RATIO:
            raise ValueError("the warp is not that of a lens")
    centre_x, centre_y, reach = _find_centre(image, centre)
    for plane in range(image.shape[2]):
        warp = warps[plane % len(warps)]
        vertical, horizontal = float(warp.vertical), float(warp.horizontal)
        stored = image[..., plane].copy()
        for band, x, y, ratio in _sample_curve(image, warp.ratio, centre):
            stored_x = ratio * x + 2 * vertical * x * y + horizontal * (3 * x * x + y * y)
            stored_y = ratio * y + 2 * horizontal * x * y + vertical * (3 * y * y + x * x)
            places = centre_x + reach * stored_x, centre_y + reach * stored_y
            image[band, :, plane] = cv2.remap(stored, *places, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    return image
