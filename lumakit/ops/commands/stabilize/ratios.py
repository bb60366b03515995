"""The ratio of a frame to the one before it, as a small, smooth field that ignores what moved or was uncovered."""

import numpy as np

from lumakit.frame import Pixels
from lumakit.ops import kernels
from lumakit.ops.analysis.flow import distance_outside
from lumakit.ops.filters.colour import max_channel, squared_distance
from lumakit.ops.filters.poisson_exact import solve_exactly
from lumakit.ops.filters.pyramids import fit_size
from lumakit.ops.kernels.arrays import size_of, to_device_of, to_host
from lumakit.ops.kernels.fuse import Upsampled, pixelwise
from lumakit.ops.kernels.maths import exp, log, maximum, minimum, smoothstep
from lumakit.ops.kernels.types import Array, Value, Values

# The long side, in pixels, at which the gain is held. Flicker is smooth across the frame, and a coarse gain cannot take
# on the outlines of things that move.
FIELD_SIDE = 40

# The field is fitted in rounds. A pixel whose log ratio is this far from the last fit keeps a quarter of its weight.
# The first round accepts nearly all, and finds one gain. The later ones shut out what moved or was uncovered.
FIRST_TOLERANCE = 1
LATER_TOLERANCES = (0.12, 0.04)
# How strongly the gain resists varying across the frame at an unevenness of 1, against a pixel's full weight of 1.
STIFFNESS = 0.3
# About one level of 255 is added to both sides of a ratio, which keeps it finite in black.
BLACK_OFFSET = 0.004
# A pixel's weight rises up to this display level, since ratios of dark values are mostly noise.
WELL_LIT = 0.3
# Its weight rises as its largest channel falls over this range, since a clipped value does not follow the gain.
CLIPPED_TO_UNCLIPPED = (0.99, 0.94)
# The weight that clipped pixels keep, so that a frame that is clipped all over still has a ratio.
CLIPPED_WEIGHT = 1e-3


def make_zero_field(picture: Array) -> Pixels:
    return np.zeros((3, *fit_size(size_of(picture), FIELD_SIDE)), np.float32)


def fit_log_ratio(picture: Array, previous: Array, sources: Array, opacity: Array | float, unevenness: float) -> Pixels:
    """Fit a field on the host to the log of `picture` over `previous`, by reweighted least squares.

    `sources` say where each pixel is in `previous`, and `opacity` how much it counts.
    """
    height, width = size_of(picture)
    ratios = _measure_log_ratios(picture, kernels.warp(previous, sources), sources, (width, height), opacity)

    def refit(guess: Pixels, tolerance: float, unevenness: float) -> Pixels:
        evidence = _weigh_by_misfit(ratios, Upsampled(to_device_of(picture, guess)), tolerance)
        evidence = to_host(kernels.resize(evidence, size_of(guess)))
        weighted_ratios = evidence[:3]
        weight = evidence[3]
        mean_ratio = weighted_ratios.sum((1, 2), keepdims=True) / (weight.sum() + 1e-6)
        even_field = np.zeros_like(guess) + mean_ratio
        if not unevenness:
            return even_field
        pull = unevenness**2 / STIFFNESS
        return even_field + solve_exactly(weight * pull + 1e-5, (weighted_ratios - even_field * weight) * pull)

    field = refit(make_zero_field(picture), FIRST_TOLERANCE, unevenness=0)
    for tolerance in LATER_TOLERANCES:
        field = refit(field, tolerance, unevenness)
    return field


@pixelwise
def _measure_log_ratios(rgb: Values, earlier_rgb: Values, source: Values, size: Values, opacity: Value) -> Values:
    """Return each channel's log ratio, then a weight that is low where a pixel is clipped, dark or new to the frame."""
    ratios = [
        log((maximum(now, 0) + BLACK_OFFSET) / (maximum(earlier, 0) + BLACK_OFFSET))
        for now, earlier in zip(rgb, earlier_rgb, strict=True)
    ]
    unclipped = smoothstep(*CLIPPED_TO_UNCLIPPED, maximum(max_channel(rgb), max_channel(earlier_rgb)))
    lit = smoothstep(0, WELL_LIT, minimum(sum(rgb), sum(earlier_rgb)) / 3)
    inside = exp(-distance_outside(source, size))
    return *ratios, (unclipped + CLIPPED_WEIGHT) * lit * inside * opacity


@pixelwise
def _weigh_by_misfit(measured: Values, guess: Values, tolerance: Value) -> Values:
    """Lower the weight where the log ratios are unlike the guess. Return them times that weight, then the weight."""
    *ratios, prior_weight = measured
    squared_error = squared_distance(ratios, guess)
    misfit = squared_error / (3 * tolerance * tolerance)
    weight = prior_weight / (1 + misfit) ** 2
    return *(weight * ratio for ratio in ratios), weight
