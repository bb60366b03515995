"""Compressing the base and raising the detail, by amounts that are measured from the picture."""

from typing import NamedTuple

import numpy as np

from lumakit.ops.analysis.panorama import unwrap, wrap_round
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.commands.tonemap.layers import Layers
from lumakit.ops.commands.tonemap.light import Light
from lumakit.ops.commands.tonemap.params import Tonemap
from lumakit.ops.commands.tonemap.treatment import Treatment
from lumakit.ops.filters.morphology import local_range
from lumakit.ops.filters.pyramids import downscale_to
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.fuse import Upsampled, pixelwise
from lumakit.ops.kernels.maths import clip, mix, smoothstep, sqrt
from lumakit.ops.kernels.types import Array, Value, Values

# The quantiles of the base that bound its extremes (the outer two) and its bulk (the inner two).
BASE_QUANTILES = (0.02, 0.15, 0.85, 0.98)
# The weights of those two ranges in the base's spread. A small window or lamp counts for less than the bulk of the
# scene, which must not go flat for its sake.
EXTREMES_WEIGHT = 0.35
BULK_WEIGHT = 0.9
# In log units, nearly four stops: the spread that the base is brought to. The rest of the screen's range is for detail.
TARGET_SPREAD = 2.6
# The largest factor on the base of a flat scene, so that fog still looks like fog.
MAX_STRETCH = 1.4
# A window or a lit table that is too small to count in the spread must still keep its detail. So the base is compressed
# further from this many log units above its mean, until this quantile of it has only this much room beyond that.
HIGHLIGHT_KNEE = 0.9
HIGHLIGHT_QUANTILE = 0.995
HIGHLIGHT_ROOM = 1.5
# The log units over which that bend is rounded.
KNEE_WIDTH = 0.5
# A log light so far below black that a bend there changes nothing.
NO_SHADOWS = -100

# In log units: the mean size of detail that a picture is brought towards. A smooth scene gets more than a busy one.
TARGET_TEXTURE = 0.3
# Edges and grain get little of the boost, so it takes about this many times what is missing to reach that.
SHORTFALL_GAIN = 2
# Limits on the added detail, as a multiple of what is there. The least leaves --detail an effect on a busy scene, and
# the most keeps a smooth one from turning to noise. A finished picture gets little.
MIN_ADDED_DETAIL = 0.15
MAX_ADDED_DETAIL = 2.4
MAX_ADDED_TO_FINISHED = 0.4
# Each scale's share of that. Broad detail gets less, since raising it shows as halos.
BROAD_DETAIL_SHARE = 0.5
FINE_DETAIL_SHARE = 1.1
# In log units: the sizes of detail that get half of the boost. Stronger detail is an edge, and would get an outline.
# Fainter detail is grain.
STRONG_DETAIL = 0.8
GRAIN = 0.08

# A cliff is a step in the base of several stops. These are the log units over which a step comes to count as one.
CLIFF_HEIGHTS = (1.6, 3)
# The long side at which cliffs are found, which is the size at which the base is solved by default.
CLIFF_SIDE = 640
# In pixels at that size: how far from a cliff the detail is compressed too. The solver softens edges so far.
CLIFF_RADIUS = 2


class CompressedLight(NamedTuple):
    """`log_light` is a plane in log units, whose base was multiplied by `base_gain`.

    `sample` is the same on the grid of the layers' sample. `middle` is the middle of the base's bulk before it was
    compressed, in log units above the floor.
    """

    log_light: Picture
    sample: Array
    base_gain: float
    middle: float


def compress_layers(
    layers: Layers, light: Light, treatment: Treatment, params: Tonemap, shot_average: ShotAverage
) -> CompressedLight:
    """Recombine the layers into a range that a screen can show."""
    span = light.span * treatment.light_power
    whole, _, base = light.sample(layers.sample)
    lowest, low, high, highest = shot_average("base", *np.quantile(base, BASE_QUANTILES))
    spread = (EXTREMES_WEIGHT * (highest - lowest) + BULK_WEIGHT * (high - low)) * span
    max_gain, max_added = (1, MAX_ADDED_TO_FINISHED) if treatment.is_finished else (MAX_STRETCH, MAX_ADDED_DETAIL)
    gain = min(max_gain, treatment.room * TARGET_SPREAD / max(spread, 1e-6)) ** params.compression

    mean, top = shot_average("highlights", base.mean(), np.quantile(base, HIGHLIGHT_QUANTILE))
    excess = max((top - mean) * gain * span - HIGHLIGHT_KNEE, HIGHLIGHT_ROOM)
    highlight_slope = (HIGHLIGHT_ROOM / excess) ** min(params.compression, 1)
    shadows = light.level_of(treatment.shadow_light) * span if treatment.shadow_light else NO_SHADOWS
    base_curve = (gain, shadows, mean * gain * span + HIGHLIGHT_KNEE, highlight_slope)

    (texture,) = shot_average("texture", np.abs(whole - base).mean() * span)
    missing = SHORTFALL_GAIN * (TARGET_TEXTURE / (texture + 1e-6) - 1)
    boost = params.detail * clip(missing, MIN_ADDED_DETAIL, max_added)

    settings = Upsampled(_find_cliffs(layers.small_base, span, light.wraps)), span, base_curve, boost
    log_light = defer(_recombine, layers.planes, *settings)
    return CompressedLight(log_light, _recombine(layers.sample, *settings), gain, light.span * (low + high) / 2)


def _find_cliffs(base: Array, span: float, wraps: bool) -> Array:
    """Return a small plane that is 1 beside a cliff and 0 elsewhere."""
    margin = CLIFF_RADIUS if wraps else 0
    height = local_range(wrap_round(downscale_to(base, CLIFF_SIDE), margin), CLIFF_RADIUS) * span
    return unwrap(smoothstep(*CLIFF_HEIGHTS, height), margin)


def _soft_ramp(x: Value) -> Value:
    """Return `x` where it is positive and 0 elsewhere, with a round corner."""
    return (x + sqrt(x * x + KNEE_WIDTH**2)) / 2


def _compress_base(log_light: Value, curve: Values) -> Value:
    """The slope is 1 below `shadows`, then `gain`, and lower again by the factor `slope` from the `knee` on."""
    gain, shadows, knee, slope = curve
    compressed = gain * log_light - (1 - gain) * _soft_ramp(shadows - log_light)
    return compressed - (1 - slope) * _soft_ramp(compressed - knee)


@pixelwise
def _recombine(layers: Values, cliff: Value, span: Value, base_curve: Values, boost: Value) -> Value:
    """Return log light."""
    whole, fine_base, coarse_base = layers
    fine = (whole - fine_base) * span
    broad = (fine_base - coarse_base) * span
    added_fine = boost * FINE_DETAIL_SHARE * fine * STRONG_DETAIL / (STRONG_DETAIL + abs(fine))
    added_fine = added_fine * fine * fine / (fine * fine + GRAIN**2)
    added_broad = boost * BROAD_DETAIL_SHARE * broad * STRONG_DETAIL / (STRONG_DETAIL + abs(broad))
    layered = _compress_base(coarse_base * span, base_curve) + broad + fine + added_broad + added_fine
    # What is left of a cliff in the detail would show as a rim, so beside one the detail is compressed too.
    return mix(layered, _compress_base(whole * span, base_curve), cliff)
