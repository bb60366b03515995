"""Finding what moved between exposures, on reduced pictures. The middle exposure decides where everything is."""

from typing import NamedTuple

import numpy as np

from lumakit.ops import kernels
from lumakit.ops.filters.colour import linear_to_srgb, max_channel, rgb_to_ycc
from lumakit.ops.filters.morphology import local_range
from lumakit.ops.filters.pyramids import inpaint_push_pull
from lumakit.ops.kernels.arrays import stack_planes, subsample
from lumakit.ops.kernels.fuse import pixelwise
from lumakit.ops.kernels.maths import maximum, minimum, smoothstep
from lumakit.ops.kernels.types import Array, Value, Values

# Two exposures of a still thing may differ by this much on the sRGB curve: a part for noise, and a share of the value
# for errors of the camera's curve. At twice that, something has moved.
NOISE_TOLERANCE = 2 / 255
CURVE_TOLERANCE = 0.05
# They may also differ by this share of the contrast around a pixel, since edges never match exactly.
EDGE_TOLERANCE = 0.2
# The tolerance is at least this many times the median difference, for noisy pictures and for changing light.
MEDIAN_DIFFERENCES = 3
# What moved is left out with a margin of this many pixels, for its soft outline.
MARGIN = 2
# Something hides a burnt-out highlight where the shorter exposure has only these shares of its light.
HIDING_LIGHT = (0.7, 0.5)
# In filling a hidden highlight, surroundings that are no highlight count this much.
UNCLIPPED_WEIGHT = 0.002


class Ghosts(NamedTuple):
    """`agreement` is 1 where an exposure shows the same as the merged picture. Any `patch` is for `add_exposure`."""

    agreement: Array
    patch: Array | None


@pixelwise
def _to_common_ycc(radiance: Values, ceiling: Value, exposure: Value) -> Values:
    return rgb_to_ycc(linear_to_srgb(minimum(channel, ceiling) * exposure) for channel in radiance)


@pixelwise
def _measure_difference(old: Values, new: Values, contrast: Value) -> Value:
    """The largest difference in luma or colour, in tolerances."""
    tolerance = NOISE_TOLERANCE + CURVE_TOLERANCE * maximum(old[0], new[0]) + EDGE_TOLERANCE * contrast
    return max_channel(abs(a - b) for a, b in zip(old, new, strict=True)) / tolerance


def _add_margin(mask: Array) -> Array:
    return kernels.box(kernels.dilate(mask, 2 * MARGIN), MARGIN)


def find_ghosts(
    radiance: Array, light: Array, exposures: tuple[float, float], burning: tuple[float, float], overlap: Array
) -> Ghosts:
    """Compare an exposure's `light` with the `radiance` that has been merged up to its neighbour.

    `exposures` are its own and that neighbour's. Both pictures are cut off where the longer exposure starts `burning`,
    and compared as the shorter one would show them.
    """
    exposure, last_exposure = exposures
    shorter, longer = sorted(exposures)
    new_radiance = light / exposure
    old, new = (_to_common_ycc(x, burning[0] / longer, shorter) for x in (radiance, new_radiance))
    # An edge that only one of them has is no excuse.
    contrast = minimum(local_range(old[0], 1), local_range(new[0], 1))
    difference = _measure_difference(kernels.box(old, 1), kernels.box(new, 1), contrast)
    tolerance = max(1, MEDIAN_DIFFERENCES * float(np.median(subsample(difference))))
    moved = smoothstep(tolerance, 2 * tolerance, difference)
    outside = 1 - overlap
    agreement = 1 - maximum(_add_margin(moved), kernels.dilate(outside, 1))

    burnt = smoothstep(*burning, max_channel(radiance) * last_exposure)
    dimming = kernels.dilate(max_channel(new_radiance), 1) * last_exposure / burning[0]
    is_dimmer = smoothstep(*HIDING_LIGHT, dimming)
    hidden = maximum(_add_margin(moved * burnt * is_dimmer), outside)
    if exposure > last_exposure or float(hidden.max()) == 0:
        return Ghosts(agreement, None)
    known = (1 - kernels.dilate(hidden, MARGIN)) * maximum(burnt * agreement, UNCLIPPED_WEIGHT)
    return Ghosts(agreement, stack_planes(inpaint_push_pull(new_radiance, known), hidden))
