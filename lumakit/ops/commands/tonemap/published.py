"""Tone mapping as published (Liang et al. 2018). The default parameters give the paper's own values."""

import math

import numpy as np

from lumakit.ops import kernels
from lumakit.ops.analysis.panorama import unwrap, wrap_round
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.commands.tonemap import layers
from lumakit.ops.commands.tonemap.light import Light
from lumakit.ops.commands.tonemap.params import NEUTRAL_BRIGHTNESS, Tonemap
from lumakit.ops.filters import guided
from lumakit.ops.filters.bilateral import filter_bilateral
from lumakit.ops.filters.colour import max_channel
from lumakit.ops.filters.pyramids import downscale_to, short_side
from lumakit.ops.kernels.arrays import size_of, stack_planes
from lumakit.ops.kernels.deferred import Picture, compute
from lumakit.ops.kernels.fuse import pixelwise
from lumakit.ops.kernels.maths import clip, maximum, power, where
from lumakit.ops.kernels.types import Array, Value, Values

# The factors on the solver's penalty in each round at the two scales, and the joint bilateral filter's tonal sigma.
FINE_GROWTH = 4
COARSE_GROWTH = 2
TONAL_SIGMA = 0.05
# The paper's values: the weight and gamma of the base, the weight and exponent of the fine detail, the quantiles that
# become black and white, and the factor on saturation.
BASE_WEIGHT = 0.8
BASE_GAMMA = 2.2
DETAIL_WEIGHT = 1.2
DETAIL_EXPONENT = 0.8
CLIP_QUANTILES = (0.005, 0.995)
SATURATION = 0.6

# The quantile that stands for the paper's largest detail, so that one hot pixel does not set it.
LARGEST_DETAIL_QUANTILE = 0.9999
# The least detail and the least range of values that are divided by. A flat picture has neither.
MIN_DETAIL = 1e-4
MIN_VALUE_RANGE = 1e-3


def map_as_published(light: Light, params: Tonemap, shot_average: ShotAverage) -> tuple[Picture, Picture]:
    """Return display-encoded RGB in 0..1, and the layers of the light's largest channel."""
    planes = _split_layers(light, params)
    whole, fine_base, _ = light.sample(planes)
    largest_detail = float(np.quantile(whole - fine_base, LARGEST_DETAIL_QUANTILE))
    (largest_detail,) = shot_average("detail", max(largest_detail, MIN_DETAIL))
    recipe = (largest_detail, BASE_GAMMA**-params.compression, DETAIL_WEIGHT * params.detail)
    value = _recombine(planes, *recipe)

    black, white = shot_average("value", *np.quantile(light.sample(value), CLIP_QUANTILES))
    white = max(white, black + MIN_VALUE_RANGE)
    gamma = math.log(params.brightness) / math.log(NEUTRAL_BRIGHTNESS)
    curve = (gamma, params.contrast)
    return _restore_colours(compute(light.rgb), value, black, white, curve, SATURATION * params.saturation), planes


def _split_layers(light: Light, params: Tonemap) -> Array:
    """Solve both bases from a cold start. The coarse one is enlarged, and sharpened by a joint bilateral filter."""
    sizes = light.levels, downscale_to(light.levels, params.solve_size)
    whole, small = (wrap_round(plane, layers.seam_margin(plane, light.wraps)) for plane in sizes)
    fine_base = layers.solve_fine_base(small, params.smoothness, params.iterations, FINE_GROWTH, warm=False)
    _, solved = layers.solve_coarse_base(fine_base, params.smoothness, COARSE_GROWTH, warm=False)
    if size_of(small) != size_of(whole):
        line = guided.fit_local_line(small, fine_base, layers.FINE_LINE_RADIUS, layers.LINE_EDGE)
        fine_base = guided.apply_local_line(whole, line)
    lowest, highest = float(fine_base.min()), float(fine_base.max())
    guide = (fine_base - lowest) / max(highest - lowest, MIN_VALUE_RANGE)
    spatial_sigma = short_side(whole) / layers.COARSE_RADIUS_DIVISOR
    coarse_base = filter_bilateral(kernels.resize(solved, size_of(whole)), guide, spatial_sigma, TONAL_SIGMA)
    return unwrap(stack_planes(whole, fine_base, coarse_base), layers.seam_margin(light.levels, light.wraps))


@pixelwise
def _recombine(planes: Values, largest_detail: Value, base_exponent: Value, boost: Value) -> Value:
    whole, fine_base, coarse_base = planes
    detail = whole - fine_base
    stretched = boost * largest_detail * power(abs(detail) / largest_detail, DETAIL_EXPONENT)
    base = BASE_WEIGHT * power(coarse_base, base_exponent)
    return base + fine_base - coarse_base + where(detail < 0, -stretched, stretched)


@pixelwise
def _restore_colours(rgb: Values, value: Value, black: Value, white: Value, curve: Values, saturation: Value) -> Values:
    """Give each pixel its new HSV value, keep its hue, and scale its saturation."""
    gamma, contrast = curve
    normalised = clip((value - black) / (white - black), 0, 1)
    tone = clip(0.5 + (power(normalised, gamma) - 0.5) * contrast, 0, 1)
    peak = maximum(max_channel(rgb), 1e-30)
    return tuple(tone * maximum(1 - saturation * (1 - maximum(channel, 0) / peak), 0) for channel in rgb)
