"""Telling a night from a day, in a picture whose scale says nothing about how bright the scene was.

The spread of the light does not tell them apart: a church with bright windows has the histogram of a night. What marks
a night is many points of light, which are lamps that outshine everything broad, or stars in an even sky.
"""

import math
from functools import reduce

import cv2
import numpy as np

from lumakit.frame import Pixels
from lumakit.ops import kernels
from lumakit.ops.commands.tonemap.light import Light
from lumakit.ops.filters.pyramids import downscale_to
from lumakit.ops.kernels.arrays import size_of, to_host
from lumakit.ops.kernels.maths import maximum, smoothstep
from lumakit.ops.kernels.types import Array

# The long side at which points are looked for. A point is compared with the ring that lies two pixels from it there.
SEARCH_SIDE = 640
RING = np.pad(np.zeros((3, 3), np.uint8), 1, constant_values=1)
# In log units: a lamp stands this far above all of its ring, and two stops above the picture's broad highlights.
LAMP_OVER_RING = 0.5
LAMP_OVER_HIGHLIGHTS = 1.4
HIGHLIGHT_QUANTILE = 0.95
# A star stands above its ring by this many log units, plus this many times the ring's own range, which noise does not.
STAR_OVER_RING = 0.1
STAR_OVER_ROUGHNESS = 2
# The counts over which a picture comes to be a night. The glints of a day, and the windows of a room, are fewer.
LAMP_COUNTS = (30, 75)
STAR_COUNTS = (20, 70)
# The halves of a picture differ in their stray points by chance, up to this many standard deviations.
CHANCE_DEVIATIONS = 2
# A scene that fills less than this share of a dark picture is also searched by itself, or its points would merge.
SMALL_SCENE_SHARE = 0.7
# A row or column belongs to that scene if it has this share of the signal that the fullest one has.
LIT_LINE_SHARE = 0.25


def measure_night(light: Light) -> tuple[float, float]:
    """Return how surely its lamps and its stars each mark the picture as a night, from 0 to 1."""
    highlights = float(np.quantile(light.sample(light.levels), HIGHLIGHT_QUANTILE)) * light.span
    views = [light.levels]
    lit_part = _crop_to_signal(light.levels, light.is_counted)
    if math.prod(size_of(lit_part)) < SMALL_SCENE_SHARE * math.prod(size_of(light.levels)):
        views.append(lit_part)
    lamps, stars = np.max([_count_points(view, light.span, highlights) for view in views], axis=0).tolist()
    return smoothstep(*LAMP_COUNTS, lamps), smoothstep(*STAR_COUNTS, stars)


def _crop_to_signal(plane: Array, is_counted: Pixels) -> Array:
    def find_extent(counts: Pixels, length: int) -> slice:
        lit = np.flatnonzero(counts >= LIT_LINE_SHARE * counts.max())
        return slice(lit[0] * length // len(counts), math.ceil((lit[-1] + 1) * length / len(counts)))

    height, width = size_of(plane)
    return plane[find_extent(is_counted.sum(1), height), find_extent(is_counted.sum(0), width)]


def _count_points(levels: Array, span: float, highlights: float) -> tuple[float, float]:
    """Count the lamps and the stars. `highlights` is the log light of the broad ones."""
    means = downscale_to(levels, SEARCH_SIDE)
    # A star is too small and faint to show in the mean of its cell.
    maxima = _find_cell_maxima(levels, round(max(size_of(levels)) / max(size_of(means))))
    return _count_lamps(to_host(means) * span, highlights), _count_stars(maxima * span)


def _find_cell_maxima(plane: Array, side: int) -> Pixels:
    """Reduce a plane to the largest value in each square of this side."""
    side = min(side, *size_of(plane))
    height, width = (length // side * side for length in size_of(plane))
    row_maxima = to_host(reduce(maximum, [plane[row:height:side] for row in range(side)]))
    return reduce(np.maximum, [row_maxima[:, column:width:side] for column in range(side)])


def _max_on_ring(plane: Pixels) -> Pixels:
    return cv2.dilate(plane, RING, borderType=cv2.BORDER_REFLECT)


def _count_peaks(log_light: Pixels, threshold: Pixels) -> Pixels:
    """Count, in each row, the pixels that are above the threshold and brighter than their neighbours."""
    return np.count_nonzero((log_light > threshold) & (log_light == kernels.dilate(log_light, 1)), axis=1)


def _count_lamps(log_light: Pixels, highlights: float) -> int:
    threshold = np.maximum(_max_on_ring(log_light) + LAMP_OVER_RING, highlights + LAMP_OVER_HIGHLIGHTS)
    return int(_count_peaks(log_light, threshold).sum())


def _count_stars(log_light: Pixels) -> float:
    """Count how many more the upper half has than the lower. Hot pixels and a render's stray samples fall anywhere."""
    highest, lowest = _max_on_ring(log_light), -_max_on_ring(-log_light)
    by_row = _count_peaks(log_light, highest + STAR_OVER_RING + STAR_OVER_ROUGHNESS * (highest - lowest))
    upper, lower = (int(half.sum()) for half in np.array_split(by_row, 2))
    return upper - lower - CHANCE_DEVIATIONS * math.sqrt(upper + lower)
