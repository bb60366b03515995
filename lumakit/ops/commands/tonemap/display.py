"""From compressed log light to display colours: the tone curve, its exposure and toe, and saturation."""

import math
from typing import NamedTuple

import numpy as np

from lumakit.frame import Pixels
from lumakit.ops import kernels
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.commands.tonemap.compression import CompressedLight
from lumakit.ops.commands.tonemap.light import MAX_CHANNEL_SHARE, RANGE_QUANTILES, Light, colour_brightness
from lumakit.ops.commands.tonemap.params import NEUTRAL_BRIGHTNESS, Tonemap
from lumakit.ops.commands.tonemap.treatment import Treatment
from lumakit.ops.filters.colour import DISPLAY_GAMMA, linear_to_srgb, max_channel
from lumakit.ops.filters.pyramids import downscale_to
from lumakit.ops.kernels.arrays import to_host
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.fuse import Upsampled, pixelwise
from lumakit.ops.kernels.maths import clip, exp, maximum, minimum, mix, power, smoothstep, sqrt
from lumakit.ops.kernels.types import Array, Operand, Value, Values

# The pixels from which the mean is found. Each is tried at every candidate exposure.
METERED_PIXELS = 3000
# The log lights to which those exposures bring the median: from nearly black to white, a quarter of a unit apart.
CANDIDATE_MEDIANS = np.linspace(-6, 4, 41, dtype=np.float32)
# In linear display values: what the darkest tones should not be above, and the largest toe that draws them down.
DEEP_SHADOW = 0.003
MAX_TOE = 0.03

# The curve is x / √(1 + a·x² + b·x), scaled to level off at 1. The a sets where it bends, and the b starts the bend
# early, which makes the shoulder long.
SHOULDER_SQUARE = 0.5
SHOULDER_LINEAR = 0.6
# The share of that limit that is shown as white, since the limit itself is never reached.
WHITE_POINT = 0.97
# In log units. Light above this is white already, and the limit keeps x² within float32.
MAX_LOG_LIGHT = 20

# In multiples of the noise floor: the picture fades to black over these, as found at this long side in pixels.
FADE_LIGHTS = (0.6, 1.5)
FADE_SIDE = 320
# The factor on saturation when the base is compressed flat. Colours look too strong once their contrast is gone.
FLAT_SATURATION = 0.8


class Curve(NamedTuple):
    """`exposure` is added to the log light. `toe` is the linear display value below which tones sink towards black."""

    exposure: float
    contrast: float
    toe: float


def choose_curve(
    compressed: CompressedLight, light: Light, treatment: Treatment, params: Tonemap, shot_average: ShotAverage
) -> Curve:
    """Choose the exposure that gives the result the mean `params.brightness`, averaged over the shot."""
    contrast = params.contrast * treatment.steepness
    levels, colours = (light.sample(x, METERED_PIXELS) for x in (compressed.sample, light.colours))
    darkest, brightest = np.quantile(light.sample(compressed.sample), RANGE_QUANTILES).tolist()
    exposure = _exposure_for_mean(levels, colours, darkest, params.brightness * treatment.key, contrast)
    mid_tones = compressed.base_gain * compressed.middle
    if treatment.leeway:
        # A graded picture says how bright it is, so a night stays a night and a fade ends in black.
        wish = _asked_exposure(params)
        lowest, highest = treatment.leeway
        keeps_mid_tones = light.floor + compressed.middle - mid_tones
        # Compression draws a night's lights down to its mid-tones, and they must not end up grey.
        keeps_lights = min(light.floor + light.span, 0) - brightest + (lowest + highest) / 2
        exposure = wish + clip(exposure - wish, keeps_mid_tones + lowest, max(keeps_mid_tones + highest, keeps_lights))
    # The brightness of the mid-tones is what is averaged, so that a change of floor or compression does not move them.
    exposure = shot_average("exposure", exposure + mid_tones)[0] - mid_tones
    (toe,) = shot_average("toe", _choose_toe(darkest, exposure, contrast))
    return Curve(exposure, contrast, toe)


def _asked_exposure(params: Tonemap) -> float:
    """Return the log units by which the user asks for more light than the default."""
    return math.log(params.brightness / NEUTRAL_BRIGHTNESS) * DISPLAY_GAMMA


def _choose_toe(darkest: Operand, exposure: Operand, contrast: float) -> Operand:
    """Compression lifts the deepest shadows to a milky grey. A toe takes them back towards black."""
    return clip(_tone_curve(darkest, exposure, contrast) - DEEP_SHADOW, 0, MAX_TOE)


def _exposure_for_mean(levels: Pixels, colours: Array, darkest: float, goal: float, contrast: float) -> float:
    """Return the exposure at which pixels of this log light and linear colour are displayed with the mean `goal`."""
    candidates = CANDIDATE_MEDIANS - np.median(levels)
    # A strong colour is darker than its tone.
    darkening = (colour_brightness(colours, 0) + 1e-30) / (colour_brightness(colours, MAX_CHANNEL_SHARE) + 1e-30)
    tones = minimum(_tone_curve(levels, candidates[:, None], contrast), 1)
    tones = _apply_toe(tones, _choose_toe(darkest, candidates[:, None], contrast))
    means = linear_to_srgb(tones * to_host(darkening)).mean(1)
    return float(np.interp(goal, means, candidates))


def _tone_curve(log_light: Operand, exposure: Operand | float, contrast: Operand | float) -> Operand:
    """Map log light to linear display values: straight through the mid-tones, and ending a little above 1."""
    x = exp(minimum((log_light + exposure) * contrast, MAX_LOG_LIGHT))
    return x / power(1 + x * x * SHOULDER_SQUARE + x * SHOULDER_LINEAR, 0.5) * SHOULDER_SQUARE**0.5 / WHITE_POINT


def _apply_toe(tone: Operand, toe: Operand | float) -> Operand:
    """Draw linear display values around `toe` and below towards black. White stays white."""
    return tone * tone * (1 + toe) / (tone + toe + 1e-9)


def render_colours(
    compressed: CompressedLight, curve: Curve, small_levels: Array, light: Light, treatment: Treatment, params: Tonemap
) -> Picture:
    """Return sRGB in 0..1, with the compressed tones and the light's own hues. What holds only noise fades to black."""
    noise_level = max(light.level_of(light.noise_floor), 1e-6)
    fade = smoothstep(*FADE_LIGHTS, kernels.box(downscale_to(small_levels, FADE_SIDE), 1) / noise_level)
    own_tones = (treatment.keeps_whites, math.exp(_asked_exposure(params)))
    saturation = params.saturation * treatment.light_power * mix(FLAT_SATURATION, 1, min(compressed.base_gain, 1))
    saturations = tuple(saturation * factor for factor in treatment.saturations)
    return defer(_render_colour, light.rgb, compressed.log_light, Upsampled(fade), curve, own_tones, saturations)


@pixelwise
def _render_colour(
    rgb: Values, log_light: Value, fade: Value, curve: Values, own_tones: Values, saturations: Values
) -> Values:
    exposure, contrast, toe = curve
    brightness = maximum(colour_brightness(rgb, MAX_CHANNEL_SHARE), 1e-30)
    tone = _apply_toe(minimum(_tone_curve(log_light, exposure, contrast), 1) * fade, toe)
    # The picture's own tones come back: not at all in black, partly in the mid-tones, and fully in white.
    keeps_whites, own_gain = own_tones
    tone = mix(tone, minimum(brightness * own_gain, 1), keeps_whites * sqrt(minimum(brightness, 1)))
    at_black, at_white = saturations
    saturation = mix(at_black, at_white, tone)
    tint = [power(maximum(channel, 0) / brightness, saturation) for channel in rgb]
    tint_brightness = maximum(colour_brightness(tint, MAX_CHANNEL_SHARE), 1e-20)
    # Near white, a colour gives up saturation, and not its hue, to fit.
    headroom = 1 - tone
    needed = tone * (max_channel(tint) / tint_brightness - 1)
    kept = minimum(headroom / maximum(needed, 1e-6), 1)
    return tuple(linear_to_srgb(tone * mix(1, channel / tint_brightness, kept)) for channel in tint)
