"""Band sifting (Boyadzhiev et al. 2015): scaling the features of a layer that have one size, strength and sign."""

from collections.abc import Sequence
from itertools import islice

from lumakit.frame import Pixels
from lumakit.ops.commands.material.params import Pass
from lumakit.ops.filters.colour import DISPLAY_GAMMA, luminance_of
from lumakit.ops.filters.sifting import FINE_BAND_COUNT, split_bands
from lumakit.ops.kernels.arrays import full_like, size_of, subsample
from lumakit.ops.kernels.deferred import Picture, compute, defer
from lumakit.ops.kernels.fuse import pixelwise, planewise
from lumakit.ops.kernels.maths import exp, log, maximum, minimum, mix, smoothstep
from lumakit.ops.kernels.types import Array, Value, Values

# In linear light. It is added before taking logarithms, so that the noise of the dark does not count as features.
DARK_OFFSET = 0.02
# In a band's standard deviations. A feature is strong above one, and the split is soft so that it leaves no contours.
FAINT_DEVIATIONS = 0.5
STRONG_DEVIATIONS = 1.5


def masked_mean(samples: Pixels, weights: Pixels) -> float:
    """Return the weighted mean of a plane. Both arguments are from `subsample`."""
    return float((samples * weights).sum() / (weights.sum() + 1e-6))


def sift_layer(name: str, layer: Picture, weights: Pixels, passes: Sequence[Pass]) -> Picture:
    """Apply, in order, the passes that name this layer, which is linear RGB or one plane.

    `weights` is a subsample of the mask inside which the strength of features is judged.
    """
    for sift in passes:
        if sift.layer == name:
            layer = defer(_scale_features, layer, _select_features(layer, weights, sift), sift.gain)
    return layer


def _select_features(layer: Picture, weights: Pixels, sift: Pass) -> Array:
    """Return the part of the layer's log lightness that has the pass's size, strength and sign."""
    faint_and_strong = (float(sift.amplitude != "high"), float(sift.amplitude != "low"))
    dark_and_light = (float(sift.sign != "positive"), float(sift.sign != "negative"))
    first = FINE_BAND_COUNT if sift.frequency == "low" else 0
    stop = FINE_BAND_COUNT if sift.frequency == "high" else None
    selected = full_like(layer, 0, size_of(layer))
    for band in islice(split_bands(compute(defer(_log_lightness, layer))), first, stop):
        deviation = masked_mean(subsample(band) ** 2, weights) ** 0.5 + 1e-5
        selected = compute(defer(_add_selected, selected, band, deviation, faint_and_strong, dark_and_light))
    return selected


@pixelwise
def _log_lightness(layer: Value | Values) -> Value:
    luminance = luminance_of(layer) if isinstance(layer, tuple) else layer
    return log(maximum(luminance, 0) + DARK_OFFSET) / DISPLAY_GAMMA


@planewise
def _scale_features(layer: Value, features: Value, gain: Value) -> Value:
    """The change of lightness is applied as a factor, which keeps the colours."""
    return layer * exp(features * (DISPLAY_GAMMA * (gain - 1)))


@pixelwise
def _add_selected(total: Value, band: Value, deviation: Value, amplitudes: Values, signs: Values) -> Value:
    takes_faint, takes_strong = amplitudes
    takes_dark, takes_light = signs
    is_strong = smoothstep(FAINT_DEVIATIONS * deviation, STRONG_DEVIATIONS * deviation, abs(band))
    amplitude_share = mix(takes_faint, takes_strong, is_strong)
    return total + amplitude_share * (takes_dark * minimum(band, 0) + takes_light * maximum(band, 0))
