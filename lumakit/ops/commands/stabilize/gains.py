"""Flicker with no guide: a smooth gain for each frame, which brings it to the mean of its neighbours.

Each frame's step is the log of its ratio to the last one, moved along the flow. The sum of the steps between two frames
is their log ratio, so only one flow is needed for each frame. Steps are small fields of RGB, on the host.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lumakit.frame import Pixels
from lumakit.ops import kernels
from lumakit.ops.analysis.flow import FlowEstimator, flow_to_coordinates
from lumakit.ops.commands.stabilize.clips import Corrections, Models, SmallFrame, process_shots, sliding_windows
from lumakit.ops.commands.stabilize.links import FLOW_STEPS
from lumakit.ops.commands.stabilize.params import Stabilize
from lumakit.ops.filters.colour import squared_distance
from lumakit.ops.filters.poisson_exact import solve_exactly
from lumakit.ops.filters.pyramids import blur, fit_size
from lumakit.ops.kernels.arrays import size_of, to_device_of, to_host
from lumakit.ops.kernels.fuse import Upsampled, pixelwise
from lumakit.ops.kernels.maths import clip, log, maximum, minimum, smoothstep
from lumakit.ops.kernels.types import Array, Value, Values
from lumakit.roles import ModelRole

# The long side, in pixels, at which the gain is held. Flicker is smooth across the frame, and a coarse gain cannot take
# on the outlines of things that move.
FIELD_SIDE = 40
# The sigma, in working pixels, that keeps noise and small errors of the flow out of the ratios.
PICTURE_BLUR = 1
# About one level of 255 is added to both sides of a ratio, which keeps it finite in black.
BLACK_OFFSET = 0.004
# A pixel's weight rises up to this display level, since ratios of dark values are mostly noise.
WELL_LIT = 0.3

# A step is fitted in rounds. A pixel whose log ratio is this far from the last fit keeps a quarter of its weight.
# The first round accepts nearly all, and finds one gain. The later ones shut out what moved or was uncovered.
FIRST_TOLERANCE = 1
LATER_TOLERANCES = (0.12, 0.04)
# How strongly the gain resists varying across the frame at an unevenness of 1, against a pixel's full weight of 1.
STIFFNESS = 0.3

# The width of the Gaussian over the neighbours, as a share of the window, so that it has fallen well by the ends.
WINDOW_SHARE = 0.8
# Steps that differ by this much in their logarithm get that whole width. Calmer ones get less, down to this share.
FULL_FLICKER = 0.045
MIN_WIDTH_SHARE = 0.2


class _Measured(NamedTuple):
    """A frame with its step, and that step's mean in each quadrant."""

    frame: SmallFrame
    step: Pixels
    quadrants: Array


def find_gains(frames: Iterable[SmallFrame], models: Models, params: Stabilize) -> Corrections:
    """Yield each frame with the gain to multiply it by."""
    # A gain is so smooth that a rough flow serves it as well as a good one.
    flow_estimator = FlowEstimator(models.get(ModelRole.FLOW), quick=True, steps=FLOW_STEPS)

    def correct_shot(shot: Iterable[SmallFrame]) -> Corrections:
        for window, centre in sliding_windows(_measure_steps(shot, flow_estimator, params.unevenness), params.window):
            weights = _weigh_neighbours(window, centre, params)
            log_levels = np.cumsum([measured.step for measured in window], 0)
            log_gain = np.average(log_levels, 0, weights) - log_levels[centre]
            frame = window[centre].frame
            yield frame, to_device_of(frame.picture, np.exp(log_gain))

    return process_shots(correct_shot, frames, params.grid)


def _weigh_neighbours(window: list[_Measured], centre: int, params: Stabilize) -> Pixels:
    """Return Gaussian weights. With little flicker they are narrow, so that real changes of light stay.

    Successive steps differ where there is flicker, and are alike while the light changes.
    """
    changes = np.diff([measured.quadrants for measured in window[1:]], axis=0)
    flicker = float(np.sqrt(np.mean(changes**2))) if len(changes) else 0
    width = WINDOW_SHARE * params.window * params.consistency * clip(flicker / FULL_FLICKER, MIN_WIDTH_SHARE, 1)
    distances = (np.arange(len(window), dtype=np.float32) - centre) / width
    return np.exp(-(distances**2))


def _measure_steps(shot: Iterable[SmallFrame], flow_estimator: FlowEstimator, unevenness: float) -> Iterator[_Measured]:
    """Yield each frame with its step from the one before. The first one's is zero."""
    previous = None
    for frame in shot:
        picture = blur(frame.picture, PICTURE_BLUR)
        flow_input = flow_estimator.prepare(frame.picture)
        step = np.zeros((3, *fit_size(size_of(picture), FIELD_SIDE)), np.float32)
        if previous is not None:
            earlier_picture, earlier_flow_input, earlier_opacity = previous
            sources = flow_to_coordinates(flow_estimator.estimate(flow_input, earlier_flow_input, picture), picture)
            opacity: Array | float = 1 if frame.opacity is None else frame.opacity
            if earlier_opacity is not None:
                opacity = kernels.warp(earlier_opacity, sources) * opacity
            ratios = to_host(_measure_log_ratios(picture, kernels.warp(earlier_picture, sources), opacity))
            step = _refit_step(step, ratios, FIRST_TOLERANCE, unevenness=0)
            for tolerance in LATER_TOLERANCES:
                step = _refit_step(step, ratios, tolerance, unevenness)
        yield _Measured(frame, step, kernels.resize(step, (2, 2)))
        previous = picture, flow_input, frame.opacity


def _refit_step(guess: Pixels, ratios: Pixels, tolerance: float, unevenness: float) -> Pixels:
    """One round of reweighted least squares, which fits a smooth field to the ratios that are near the last guess."""
    evidence = _weigh_by_misfit(ratios, Upsampled(guess), tolerance)
    evidence = to_host(kernels.resize(evidence, size_of(guess)))
    weighted_ratios, weight = evidence[:3], evidence[3]
    mean_ratio = weighted_ratios.sum((1, 2), keepdims=True) / (weight.sum() + 1e-6)
    even_field = np.zeros_like(guess) + mean_ratio
    if not unevenness:
        return even_field
    pull = unevenness**2 / STIFFNESS
    return even_field + solve_exactly(weight * pull + 1e-5, (weighted_ratios - even_field * weight) * pull)


@pixelwise
def _measure_log_ratios(rgb: Values, earlier_rgb: Values, opacity: Value) -> Values:
    """Return each channel's log ratio, then a weight that is low where a pixel is dark or transparent."""
    ratios = [
        log((maximum(now, 0) + BLACK_OFFSET) / (maximum(earlier, 0) + BLACK_OFFSET))
        for now, earlier in zip(rgb, earlier_rgb, strict=True)
    ]
    return *ratios, smoothstep(0, WELL_LIT, minimum(sum(rgb), sum(earlier_rgb)) / 3) * opacity


@pixelwise
def _weigh_by_misfit(measured: Values, guess: Values, tolerance: Value) -> Values:
    """Lower the weight where the log ratios are unlike the guess. Return them times that weight, then the weight."""
    *ratios, prior_weight = measured
    misfit = squared_distance(ratios, guess) / (3 * tolerance * tolerance)
    weight = prior_weight / (1 + misfit) ** 2
    return *(weight * ratio for ratio in ratios), weight
