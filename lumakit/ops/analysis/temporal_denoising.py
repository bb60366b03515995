"""Averaging a video's noise away along its motion, by a Kalman filter for each pixel.

The last frame's average is moved onto this frame. Where the two differ by no more than noise explains, the average
gains a frame. Any further difference is something new, and the average starts over there, so nothing leaves a ghost.
"""

import math
from typing import NamedTuple

from lumakit.ops import kernels
from lumakit.ops.analysis.flow import FlowEstimator, flow_to_block_offsets, warp_by_flow
from lumakit.ops.filters.arithmetic import blend
from lumakit.ops.filters.denoise import NOISE_SAMPLES, estimate_variance
from lumakit.ops.filters.pyramids import BINOMIAL, half_size, halve
from lumakit.ops.kernels.arrays import full_like, quantile, sample_spacing, size_of, stack_planes, to_host
from lumakit.ops.kernels.fuse import Upsampled, pixelwise
from lumakit.ops.kernels.maths import maximum, mix
from lumakit.ops.kernels.types import Array, Value, Values

# The least share that a frame has in the average. Each move blurs the average a little, so it must be renewed.
MIN_NEW_SHARE = 0.1
# The average is moved in square blocks, as a codec does, which is much faster than moving each pixel. These are their
# sides in pixels, in a video with fewer pixels than 720p and in any other.
BLOCK_SIDES = (8, 16)
PIXELS_OF_720P = 1280 * 720
# The flow is averaged over this radius in its own pixels. Noise makes it jitter, and a jittering average blurs.
FLOW_RADIUS = 5
# A difference up to this many times the noise's variance may be chance. The mean of 25 squares seldom goes further.
CHANCE_FACTOR = 1.6
# The same for the square of the window's mean difference, which shows a faint change of a whole area.
AREA_CHANCE_FACTOR = 0.25
# Differences beyond chance count this many times, since a ghost looks worse than noise.
GHOST_COST = 3
# Differences between frames pass for noise up to this many times the variance of the frame's own grain.
MAX_OVER_GRAIN = 2
# The variance of noise that stands still, as a codec's rounding does, and so cannot be averaged away: 0.4 of a code.
FROZEN_VARIANCE = (0.4 / 255) ** 2
# The median of a squared normal variable, as a share of its variance.
MEDIAN_SQUARE = 0.455


class LumaChroma(NamedTuple):
    """Luma, two chroma planes at half size, and the share of a frame's noise variance that is left in them.

    `noise_share` has half the size of the chroma. `luma_variance` is the noise of a frame's luma at half size, as
    comparing frames shows it. Both are None for a frame on its own.
    """

    luma: Array
    chroma: Array
    noise_share: Array | None = None
    luma_variance: float | None = None


@pixelwise
def _compare(now: Value, before: Value, now_chroma: Values, before_chroma: Values) -> Values:
    """Return the difference in luma, and the squared ones in the whole colour and in luma."""
    difference = now - before
    chroma_square = sum((a - b) ** 2 for a, b in zip(now_chroma, before_chroma, strict=True))
    luma_square = difference * difference
    return difference, luma_square + chroma_square, luma_square


@pixelwise
def _scale_to_one_frame(means: Values, noise_share: Value) -> Values:
    """The squares hold the noise of the average too. Scale them so that they would show one frame's variance."""
    difference, *squares = means
    return difference, *(square / (1 + noise_share) for square in squares)


@pixelwise
def _kalman_gain(means: Values, noise_share: Value, variance: Value) -> Value:
    """Return the new frame's share in the average, which is also the share of the noise that will be left."""
    difference, square, _ = means
    pixel_excess = maximum(square / variance - CHANCE_FACTOR, 0)
    area_excess = maximum(difference * difference / variance - AREA_CHANCE_FACTOR, 0)
    uncertainty = noise_share + GHOST_COST * (pixel_excess + area_excess)
    return maximum(uncertainty / (uncertainty + 1), MIN_NEW_SHARE)


class TemporalDenoiser:
    """Averages the frames of one shot, which it is given in order."""

    def __init__(self) -> None:
        self.flow_estimator = FlowEstimator(fine=True, quick=True)
        self.average: LumaChroma | None = None

    def reset(self) -> None:
        self.average = None

    def add_frame(self, frame: LumaChroma, small: Array) -> LumaChroma:
        """Return the average up to this frame. Motion is found in `small`, a reduced RGB copy of the frame."""
        if self.average:
            frame = _merge(frame, self.average, self._find_flow(small, self.average))
        self.average = frame
        if frame.noise_share is None or frame.luma_variance is None:
            return frame
        variance = frame.luma_variance + FROZEN_VARIANCE
        return frame._replace(noise_share=mix(frame.noise_share, 1, FROZEN_VARIANCE / variance), luma_variance=variance)

    def _find_flow(self, small: Array, average: LumaChroma) -> Array:
        """Match the frame with the average. That has less noise than the last frame, and errors do not add up."""
        pictures = (small, kernels.resize(average.luma, size_of(small)))
        now, before = map(self.flow_estimator.prepare, pictures)
        return kernels.box(self.flow_estimator.estimate(now, before, small), FLOW_RADIUS)


def _follow_flow(average: LumaChroma, flow: Array) -> tuple[Array, Array, Array]:
    """Return the average's luma, chroma and noise share, each moved along the flow."""
    size = size_of(average.luma)
    side = BLOCK_SIDES[0] if math.prod(size) < PIXELS_OF_720P else BLOCK_SIDES[1]
    offsets = flow_to_block_offsets(flow, size, side)
    luma = kernels.shift_blocks(average.luma, offsets, side)
    chroma = stack_planes(*(kernels.shift_blocks(plane, offsets / 2, side // 2) for plane in average.chroma))
    if average.noise_share is None:
        return luma, chroma, full_like(chroma, 1, half_size(size_of(chroma)))
    return luma, chroma, warp_by_flow(average.noise_share, flow)


def _merge(frame: LumaChroma, average: LumaChroma, flow: Array) -> LumaChroma:
    luma, chroma, old_share = _follow_flow(average, flow)
    half_luma = halve(frame.luma)
    differences = _compare(half_luma, halve(luma), frame.chroma, chroma)
    means = _scale_to_one_frame(kernels.convolve(halve(differences), BINOMIAL), old_share)
    # If nothing matches, as after a missed cut or a flash, even the smallest differences are not noise.
    variance = min(estimate_variance(means[1]), MAX_OVER_GRAIN * _estimate_grain_variance(half_luma, frame.chroma))
    share = _kalman_gain(means, old_share, max(variance, 1e-12))
    luma = blend(luma, frame.luma, Upsampled(share))
    chroma = blend(chroma, frame.chroma, Upsampled(share))
    return LumaChroma(luma, chroma, share, estimate_variance(means[2]))


def _estimate_grain_variance(luma: Array, chroma: Array) -> float:
    """Return the noise variance that neighbouring pixels suggest, summed over the planes. Texture adds to it."""
    if size_of(luma)[1] < 3:
        return 0
    spacing = sample_spacing(size_of(luma[:, 2:]), NOISE_SAMPLES)
    rows = stack_planes(luma[::spacing], chroma[:, ::spacing])
    steps = to_host(rows[..., 2::spacing] - rows[..., :-2:spacing])
    # A difference of two pixels has twice the noise's variance.
    return sum(quantile(step * step, 0.5) for step in steps) / (2 * MEDIAN_SQUARE)
