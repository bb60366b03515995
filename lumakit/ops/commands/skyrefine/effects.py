"""Denoising, darkening, contrast and white balance, each blended in by the matte."""

from lumakit.ops.analysis.noise import denoise_luma_chroma, split_luma_chroma
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.commands.skyrefine.look import Look
from lumakit.ops.filters.colour import DISPLAY_GAMMA, max_channel, ycc_to_rgb
from lumakit.ops.filters.matting import bias
from lumakit.ops.filters.pyramids import STAND_IN_SIDE, downscale_to
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.fuse import Upsampled, pixelwise
from lumakit.ops.kernels.maths import clip, maximum, mix, power, smoothstep
from lumakit.ops.kernels.types import Value, Values

# Multiples of the measured noise that are removed from each band, finest first. Colour gets more, and one band more,
# since a sky has blotches of colour noise and hardly any colour detail.
LUMA_NOISE_FACTORS = (2, 2.5, 2.5, 2)
CHROMA_NOISE_FACTORS = (4, 4, 4, 4, 3)
# Denoising fades in over this range of the matte, so that branches and cables in mixed pixels keep their detail.
DENOISED_MATTE = (0.8, 1)

# The linear light below which contrast changes nothing, so that clouds and stars brighten and the dark sky does not.
CONTRAST_FROM = 0.08
# White balance fades in as brightness falls over this range. Lamps, stars and the moon are clipped to white, and
# would otherwise take on the colour of the gains.
CLIPPED_TO_COLOURED = (1, 0.85)


def apply_look(image: Picture, matte: Picture, look: Look, shot_average: ShotAverage) -> Picture:
    """Apply the effects to display-encoded RGB. The matte is a plane of the same size, which is 1 in the sky."""
    grade = ((look.darkening_bias, look.contrast_bias), look.sky_gains, look.ground_gains)
    if not look.denoise:
        return defer(pixelwise(_grade), image, matte, *grade)
    sky = downscale_to(matte, STAND_IN_SIDE)
    luma, chroma = denoise_luma_chroma(
        split_luma_chroma(image), look.denoise, LUMA_NOISE_FACTORS, CHROMA_NOISE_FACTORS, shot_average, sky
    )
    return defer(_denoise_and_grade, image, luma, Upsampled(chroma), matte, *grade)


@pixelwise
def _denoise_and_grade(
    rgb: Values, luma: Value, chroma: Values, matte: Value, biases: Values, sky_gains: Values, ground_gains: Values
) -> Values:
    """Blend the clean luma and chroma into the sky, then grade the result."""
    share = smoothstep(*DENOISED_MATTE, matte)
    clean_rgb = ycc_to_rgb((luma, *chroma))
    denoised = tuple(mix(noisy, clean, share) for noisy, clean in zip(rgb, clean_rgb, strict=True))
    return _grade(denoised, matte, biases, sky_gains, ground_gains)


def _grade(rgb: Values, matte: Value, biases: Values, sky_gains: Values, ground_gains: Values) -> Values:
    """Give the sky its tone curves and white balance, and the ground its own white balance.

    The curves act on the largest channel, so hue and saturation are kept. What is above white stays as it is.
    """
    brightness = clip(max_channel(rgb), 1e-5, 1)
    tone_gain = _apply_tone_curves(brightness, *biases) / brightness
    coloured = smoothstep(*CLIPPED_TO_COLOURED, brightness)
    return tuple(
        channel * mix(mix(1, ground_gain, coloured), tone_gain * mix(1, sky_gain, coloured), matte)
        for channel, sky_gain, ground_gain in zip(rgb, sky_gains, ground_gains, strict=True)
    )


def _apply_tone_curves(brightness: Value, darkening_bias: Value, contrast_bias: Value) -> Value:
    """Darken a display value in 0..1, then lift the part of it that is above CONTRAST_FROM in linear light."""
    light = power(bias(brightness, darkening_bias), DISPLAY_GAMMA)
    excess = maximum(light - CONTRAST_FROM, 0) / (1 - CONTRAST_FROM)
    lift = (bias(excess, contrast_bias) - excess) * (1 - CONTRAST_FROM)
    return power(light + lift, 1 / DISPLAY_GAMMA)
