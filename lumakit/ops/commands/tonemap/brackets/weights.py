"""Adding one exposure after another to a weighted mean of the scene's light.

`light` is what a picture recorded, with its white at 1. Divided by its `exposure`, it is radiance. A `merged` picture
is four planes: the mean radiance so far, and the weight behind it. `fading` and `burning` are the ranges of light
that the camera's curve gives the codes of those names.
"""

from lumakit.ops.filters.colour import luminance_of, max_channel
from lumakit.ops.kernels.fuse import pixelwise
from lumakit.ops.kernels.maths import maximum, mix, smoothstep
from lumakit.ops.kernels.types import Value, Values

# A pixel's weight fades out as its brightest channel goes through these codes. Cameras bend colours well before they
# clip, and compression scatters white over the last few codes.
FADING_CODES = (0.7, 0.93)
# Over these codes the last detail is lost, and any shorter exposure is better.
BURNING_CODES = (0.92, 0.98)
# Below this light, the noise of the sensor's electronics and of rounding outweighs that of the photons.
DARK_NOISE_LIGHT = 0.005


def _weigh(light: Values, exposure: Value, fading: Values) -> Value:
    """The inverse of the variance of a pixel's radiance. The channels share one weight, so that no hue shifts."""
    peak = max_channel(light)
    return (1 - smoothstep(fading[0], fading[1], peak)) ** 2 * exposure**2 / (peak + DARK_NOISE_LIGHT)


@pixelwise
def start_merge(light: Values, fading: Values) -> Values:
    """Begin with the middle picture, whose exposure counts as 1."""
    return (*light, _weigh(light, 1, fading))


@pixelwise
def add_exposure(
    merged: Values, light: Values, exposures: Values, fading: Values, burning: Values, agreement: Value, patch: Values
) -> Values:
    """Add an exposure as far as it shows the same things. It takes over wherever the last one is burnt out.

    `exposures` are its own and the last one's, which is 0 if it is not to take over. `patch` is a radiance and its
    opacity, which cover whatever has moved in front of such a highlight.
    """
    *radiance, total = merged
    *filling, opacity = patch
    exposure, last_exposure = exposures
    last_peak = max_channel(radiance) * last_exposure
    weight = _weigh(light, exposure, fading)
    trust = maximum(agreement, smoothstep(burning[0], burning[1], last_peak))
    share = trust * maximum(weight / (total + weight + 1e-12), smoothstep(fading[0], fading[1], last_peak))
    channels = []
    for old, new, filled in zip(radiance, light, filling, strict=True):
        channels.append(mix(old, mix(new / exposure, maximum(filled, old), opacity), share))
    return (*channels, total + trust * weight)


@pixelwise
def finish_merge(merged: Values, doubtful_light: Value) -> Values:
    """Return the radiance, with less colour where it was only ever recorded near or below `doubtful_light`.

    So close to black, a cast of two codes is a strong colour, which would show once the shadow is raised.
    """
    *radiance, total = merged
    peak = max_channel(radiance)
    # A highlight has no weight, but its colour is not in doubt.
    signal_to_noise = peak * peak * maximum(total, 1 / (peak + DARK_NOISE_LIGHT))
    doubt = doubtful_light**2 / (doubtful_light + DARK_NOISE_LIGHT) / (signal_to_noise + 1e-12)
    return tuple(mix(luminance_of(radiance), channel, 1 / (1 + doubt * doubt)) for channel in radiance)
