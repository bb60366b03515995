"""Blurring by a radius that varies: in slices of like radius, each at a size where its aperture is small."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lumakit.frame import Pixels
from lumakit.ops import kernels
from lumakit.ops.filters.pyramids import halve
from lumakit.ops.kernels.arrays import full_like, size_of, to_host
from lumakit.ops.kernels.fuse import Upsampled, pixelwise
from lumakit.ops.kernels.maths import clip, maximum, minimum
from lumakit.ops.kernels.types import Array, Value, Values

# In pixels. A slice is halved until its radius is within this, which still draws a polygon's corners.
MAX_KERNEL_RADIUS = 9
# Slices are costly in a picture of more pixels than `MANY_PIXELS`. If it has to be halved anyway, only those up to
# `FINE_RADIUS` are blurred before that.
MANY_PIXELS = 250_000
FINE_RADIUS = 2
# The first slice has this radius in pixels, which hardly blurs, and each further one `RADIUS_STEP` times the last.
SMALLEST_RADIUS = 0.9
RADIUS_STEP = 1.6
# Stands in for an endless radius beyond the first and the last slice.
ENDLESS = 1e6


class Aperture(NamedTuple):
    """A disc, or with three blades or more a regular polygon, turned by `rotation` degrees."""

    blades: int
    rotation: float


@lru_cache(maxsize=64)
def _aperture_kernel(radius: float, aperture: Aperture) -> Pixels:
    """Taps that sum to 1, with a soft edge one pixel wide."""
    reach = math.ceil(radius)
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    distance = np.hypot(x, y)
    if aperture.blades >= 3:
        half_sector = np.pi / aperture.blades
        off_normal = (np.arctan2(y, x) - math.radians(aperture.rotation)) % (2 * half_sector) - half_sector
        distance = distance * np.cos(off_normal) / np.cos(half_sector)
    cover = np.clip(radius + 0.5 - distance, 0, 1)
    return (cover / cover.sum()).astype(np.float32)


@pixelwise
def _cut_slice(planes: Values, radius: Value, smaller: Value, own: Value, larger: Value) -> Values:
    """A slice's share of a pixel is 1 at its own radius, and falls to 0 at those of the slices beside it."""
    share = clip(minimum((radius - smaller) / (own - smaller), (larger - radius) / (larger - own)), 0, 1)
    return tuple(value * share for value in planes)


@pixelwise
def _cut_coarse_slices(planes: Values, radius: Value, last_fine: Value, first_coarse: Value) -> Values:
    """All that the fine slices leave, and as a fifth plane its radius times its cover."""
    share = clip((radius - last_fine) / (first_coarse - last_fine), 0, 1)
    return *(value * share for value in planes), planes[3] * share * radius


@pixelwise
def _lay_over(part: Values, below: Values, opacity: Value) -> Values:
    show_through = maximum(1 - opacity * part[3], 0)
    return tuple(value + other * show_through for value, other in zip(part, below, strict=True))


@pixelwise
def _mean_radius(weighted_radius: Value, cover: Value, reduction: Value) -> Value:
    """From a radius times its cover, both reduced by the factor `reduction`, to the radius in the reduced pixels."""
    return weighted_radius / (maximum(cover, 1e-12) * reduction)


def _blur_slice(planes: Array, radius: Array, bounds: list[float], has_part: Pixels, aperture: Aperture) -> Array:
    """Blur the slice of the middle one of three radii. Rows that have no part of it are spared."""
    own = bounds[1]
    blurred = full_like(planes, 0)
    (occupied,) = np.nonzero(has_part)
    if occupied.size:
        reach = math.ceil(own)
        rows = slice(max(0, int(occupied[0]) - reach), int(occupied[-1]) + reach + 1)
        part = _cut_slice(planes[:, rows], radius[rows], *bounds)
        blurred[:, rows] = kernels.convolve(part, _aperture_kernel(round(own, 2), aperture))
    return blurred


def _blur_slices(planes: Array, radius: Array, radii: list[float], aperture: Aperture, behind: bool) -> Array:
    """Blur a slice for each of the rising `radii`, and stack them with the most blurred one at the bottom."""
    host_radius = to_host(radius)
    largest_present = float(host_radius.max())
    bounds = [-ENDLESS, *radii, ENDLESS]
    is_costly = radii[-1] > MAX_KERNEL_RADIUS and math.prod(size_of(radius)) > MANY_PIXELS
    fine_count = max(1, sum(own <= (FINE_RADIUS if is_costly else MAX_KERNEL_RADIUS) for own in radii))
    needed_count = sum(smaller < largest_present for smaller in bounds[:-2])

    def blur_slice(index: int) -> Array:
        smaller, own, larger = bounds[index : index + 3]
        has_part = np.any((host_radius > smaller) & (host_radius < larger), axis=1)
        return _blur_slice(planes, radius, [smaller, own, larger], has_part, aperture)

    last = min(fine_count, needed_count) - 1
    total = blur_slice(last)
    if needed_count > fine_count:
        coarse = halve(_cut_coarse_slices(planes, radius, radii[last], radii[last + 1]))
        coarse_radius = _mean_radius(coarse[4], coarse[3], 2)
        coarse_radii = [own / 2 for own in radii[fine_count:]]
        total = _lay_over(
            total, Upsampled(_blur_slices(coarse[:4], coarse_radius, coarse_radii, aperture, behind)), behind
        )
    for index in reversed(range(last)):
        total = _lay_over(blur_slice(index), total, behind)
    return total


def blur_by_radius(planes: Array, largest: float, aperture: Aperture, behind: bool) -> Array:
    """From RGB times cover, the cover and the radius times cover, to the first four, blurred.

    `behind` the focus, sharper slices hide the more blurred ones.
    """
    count = math.ceil(math.log(max(largest, 1) / SMALLEST_RADIUS) / math.log(RADIUS_STEP)) + 1
    radii = np.geomspace(min(SMALLEST_RADIUS, largest / 2), largest, count).tolist()
    return _blur_slices(planes[:4], _mean_radius(planes[4], planes[3], 1), radii, aperture, behind)
