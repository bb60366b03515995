"""Applying the meter's grade to a picture, without burning its highlights out or raising its noise floor."""

from lumakit.ops.commands.lowlight.grade import grade_colour
from lumakit.ops.commands.lowlight.metering import Reading
from lumakit.ops.filters.colour import luma_of, max_channel
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.fuse import pixelwise
from lumakit.ops.kernels.maths import maximum, minimum, mix, smoothstep
from lumakit.ops.kernels.types import Value, Values

# The display value at which the bend towards white begins.
KNEE = 0.8
# In multiples of the noise floor: the grade fades in over these lumas.
SIGNAL_LUMAS = (1.3, 3)


def apply_grade(image: Picture, reading: Reading, noise_floor: float) -> Picture:
    if reading.gain == 1:
        return image
    white = max(reading.peak, 1)
    return defer(_grade, image, reading.grade, (white - KNEE) / (1 - KNEE), max(noise_floor, 1e-6))


@pixelwise
def _grade(rgb: Values, grade: Values, reach: Value, noise_floor: Value) -> Values:
    """`reach` is how far above the knee the brightest part lies, in multiples of the room that is left there."""
    graded = grade_colour(rgb, grade)
    # The brightest channel is bent so that the brightest part just becomes white (Reinhard et al. 2002, equation 4).
    peak = maximum(max_channel(graded), KNEE)
    excess = (peak - KNEE) / (1 - KNEE)
    bent = KNEE + (1 - KNEE) * excess * (1 + excess / (reach * reach)) / (1 + excess)
    fit = minimum(bent, maximum(max_channel(rgb), 1)) / peak
    is_signal = smoothstep(*SIGNAL_LUMAS, luma_of(rgb) / noise_floor)
    return tuple(mix(old, new * fit, is_signal) for old, new in zip(rgb, graded, strict=True))
