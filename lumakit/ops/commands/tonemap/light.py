"""Measuring a frame's light: its logarithmic scale, and the darkness that holds only noise, or no light at all.

Ratios of light are natural logarithms throughout this folder. One such log unit is 1.44 stops.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lumakit.frame import BT709, Frame, Pixels
from lumakit.ops import kernels
from lumakit.ops.analysis.noise import measure_darkest, sample_blocks
from lumakit.ops.analysis.opaque import find_opaque
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.filters.colour import convert_primaries, luminance_of, max_channel
from lumakit.ops.kernels.arrays import SAMPLE_COUNT, size_of, subsample, to_host
from lumakit.ops.kernels.deferred import Picture, compute, defer
from lumakit.ops.kernels.fuse import pixelwise
from lumakit.ops.kernels.maths import log, maximum, minimum, mix
from lumakit.ops.kernels.types import Array, Operand, Value, Values
from lumakit.ops.scene import Scene

# The light of a photo with more pixels than this is converted anew for each pass, which is quicker than storing it.
MAX_STORED_PIXELS = 4_000_000
# The share of max(R, G, B) in brightness; the rest is luminance. The maximum alone, as published, darkens strong
# colours, and luminance alone lets them clip.
MAX_CHANNEL_SHARE = 0.4
# The quantiles that count as the darkest and the brightest light, so that neither dead pixels nor the sun set them.
RANGE_QUANTILES = (0.01, 0.998)
# In log units. The scale flattens out near its floor, so the floor lies this far below the darkest light.
FLOOR_MARGIN = 1
# In log units. A picture is never treated as having less range than this, or its noise would become detail.
MIN_SPAN = 5.0
# In log units, about 19 stops. Without a limit, nearly black pixels would take up most of the scale.
MAX_SPAN = 13
# In spans above the floor. A hot pixel is held to this, so that it does not disturb the base around it.
MAX_LEVEL = 1.4

# Light is signal from this many times the deviation of the noise.
MIN_SIGNAL_TO_NOISE = 4
# The noise floor lies at least seven stops below the brightest hundredth of the picture. Any nearer, and what looks
# like noise is foliage or gravel in the shade.
BRIGHT_QUANTILE = 0.99
MAX_FLOOR_SHARE = 2**-7
# Darkness with no noise is a backdrop if these quantiles of the light lie within this factor, ten stops or more below
# the brightest hundredth. The floor is then this many times its light.
BACKDROP_QUANTILES = (0.02, 0.25)
BACKDROP_EVENNESS = 1.3
MAX_BACKDROP_SHARE = 2**-10
BACKDROP_MARGIN = 2


class Light(NamedTuple):
    """A `frame`'s linear `rgb` in the primaries of sRGB, and a subsample of it, `colours`.

    `levels` is its brightness on a logarithmic scale, with black at 0 and the top of the range near 1. That scale
    starts at the log light `floor`, and is `span` log units long. `is_counted` is a coarse grid of the places that
    count in statistics. The light of a panorama `wraps`: its left and right edges are neighbours.
    """

    frame: Frame
    rgb: Picture
    colours: Pixels
    levels: Array
    floor: float
    span: float
    noise_floor: float
    is_counted: Pixels
    wraps: bool = False

    def level_of(self, brightness: float) -> float:
        return math.log1p(brightness / math.exp(self.floor)) / self.span

    def sample(self, x: Array, count: int = SAMPLE_COUNT) -> Pixels:
        """Return up to about `count` pixels of each plane, from the places that count."""
        return _select_counted(subsample(x, count), self.is_counted)


def measure_light(scene: Scene, max_share: float, shot_average: ShotAverage) -> Light:
    """`max_share` is the share of the largest channel in brightness."""
    rgb = scene.deferred("linear")
    if scene.primaries != BT709:
        rgb = defer(convert_primaries, rgb, scene.primaries, BT709)
    if scene.moving or math.prod(scene.size) <= MAX_STORED_PIXELS:
        rgb = compute(rgb)
    colours = subsample(rgb)
    noise_floor, is_counted = _find_signal(rgb, scene)
    floor, span = shot_average("range", *_measure_log_range(_select_counted(colours, is_counted), max_share))
    levels = compute(defer(_log_brightness, rgb, max_share, math.exp(floor), span))
    (noise_floor,) = shot_average("noise floor", noise_floor)
    return Light(scene.frame, rgb, colours, levels, floor, span, noise_floor, is_counted)


def colour_brightness(rgb: Iterable[Operand], max_share: Operand | float) -> Operand:
    """Mix luminance with the largest channel. Negative channels count as 0."""
    positive = [maximum(channel, 0) for channel in rgb]
    return mix(luminance_of(positive), max_channel(positive), max_share)


def _select_counted(samples: Pixels, is_counted: Pixels) -> Pixels:
    flat = samples.reshape(*samples.shape[:-2], -1)
    if is_counted.all():
        return flat
    is_counted = to_host(kernels.resize(is_counted, size_of(samples), "nearest"))
    return np.compress(is_counted.ravel(), flat, axis=-1) if is_counted.any() else flat


def _find_signal(rgb: Picture, scene: Scene) -> tuple[float, Pixels]:
    """Return the noise floor, and a coarse grid of where the picture is opaque and above it."""
    blocks = to_host(colour_brightness(sample_blocks(rgb), MAX_CHANNEL_SHARE)).astype(np.float64)
    means = blocks.mean(-1)
    is_opaque = find_opaque(scene.alpha, size_of(means))
    bright = float(np.quantile(means[is_opaque], BRIGHT_QUANTILE))
    _, noise = measure_darkest(blocks[is_opaque])
    known_floor = scene.frame.bracket.noise_floor if scene.frame.bracket else math.inf
    noise_floor = min(MIN_SIGNAL_TO_NOISE * noise, MAX_FLOOR_SHARE * bright, known_floor)
    noise_floor = max(noise_floor, _find_backdrop(means[is_opaque], bright), bright * math.exp(-MAX_SPAN))
    return noise_floor, is_opaque & (means > noise_floor)


def _find_backdrop(lights: Pixels, bright: float) -> float:
    """Return a light just above an even, empty darkness, such as a render's or a sensor's offset. It is 0 for none."""
    lowest, highest = np.quantile(lights, BACKDROP_QUANTILES).tolist()
    is_backdrop = highest < BACKDROP_EVENNESS * lowest and highest < MAX_BACKDROP_SHARE * bright
    return BACKDROP_MARGIN * highest if is_backdrop else 0


def _measure_log_range(sample: Array, max_share: float) -> tuple[float, float]:
    """Return the floor and the span for a sample of linear RGB, leaving out pure black."""
    brightness = to_host(colour_brightness(sample, max_share))
    lit = brightness[brightness > 0].astype(np.float64)
    darkest, brightest = np.log(np.quantile(lit, RANGE_QUANTILES)) if lit.size else (0, 0)
    floor = min(max(darkest - FLOOR_MARGIN, brightest - MAX_SPAN), brightest - MIN_SPAN)
    return float(floor), float(brightest - floor)


@pixelwise
def _log_brightness(rgb: Values, max_share: Value, floor_light: Value, span: Value) -> Value:
    return minimum(log(colour_brightness(rgb, max_share) / floor_light + 1) / span, MAX_LEVEL)
