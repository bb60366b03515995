"""Exposing a picture by adaptive chromaticity (Shekhar, equation 4.2).

An exposure of the colour I is (I / (In + α·f(y)))^γ, where In is the intensity, y = 1 − In, and f is the adaptive
function. Pictures are display-encoded RGB, with white at 1.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from lumakit.ops.filters import guided
from lumakit.ops.filters.colour import luma, luma_of, max_channel, shoulder_gain
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.fuse import Fused, Upsampled, pixelwise
from lumakit.ops.kernels.maths import clip, exp, maximum, power, smoothstep, sqrt
from lumakit.ops.kernels.types import Array, Operand, Value, Values

# Intensities. Where highlights are spared, the gain is whole below the first and gone above the second.
SPARED_INTENSITIES = (0.08, 0.75)
# The gain fades in from the floor to this many times the floor.
FLOOR_FADE = 3
# α is chosen for an intensity no higher than this, since it has little say over those that are spared.
MAX_MATCHED_INTENSITY = 0.3
# The least α that is chosen, which is the lowest that the chapter recommends.
MIN_ALPHA = 0.01

# Display values at which the bend towards white begins. An exposure of each pixel stays near or below white by
# itself, so it is all but clipped. A local one overshoots wherever a pixel is brighter than its surroundings.
PIXEL_KNEE = 0.999
LOCAL_KNEE = 0.75

# The long side, in pixels, at which the illumination is found. It is smooth, so a small picture serves.
ILLUMINATION_SIDE = 320
# In pixels at that size. Smaller features count as texture, and keep their contrast.
ILLUMINATION_RADIUS = 6
# In the square root of luma. A larger step counts as an edge of the illumination, so that it gets no halo.
ILLUMINATION_EDGE = 0.04
# The coefficients of the tangent's approximation: π/2 gives its slope at 0, and the second its height near the pole.
TANGENT_FIT = (1.5708, 0.2976, 0.0195)
# A quarter of a code under white, where the tangent is large and still positive in float32.
BELOW_POLE = 0.999


class Exposure(NamedTuple):
    """The equation's α and γ, and how they are applied.

    `spared` runs from 0 to 1, at which bright parts get no gain. Intensities up to `floor` get none either.
    """

    alpha: float
    gamma: float
    spared: float = 0
    floor: float = 0


def _quarter_turn_tangent(y: Operand) -> Operand:
    """Approximate tan(yπ/2) to 0.7% by a rational function, with y kept off the pole at 1."""
    y = clip(y, 0, BELOW_POLE)
    slope, bend, correction = TANGENT_FIT
    return y * (slope - bend * y * y + correction * y * y * (y * y - 1)) / (1 - y * y)


ADAPTIVE_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "linear": lambda y: y,
    "square": lambda y: y * y,
    "exp": exp,
    "tan": _quarter_turn_tangent,
}


def exposure_divisor(intensity: Operand, alpha: Operand, adaptive: str) -> Operand:
    """Return In + α·f(1 − In). Intensities above white, which float pictures keep, count as white."""
    level = clip(intensity, 0, 1)
    return maximum(level + alpha * ADAPTIVE_FUNCTIONS[adaptive](1 - level), 1e-4)


def exposure_gain(intensity: Operand, exposure: tuple[Operand, ...], adaptive: str) -> Operand:
    """Return what multiplies I^γ. `exposure` holds the fields of an `Exposure`."""
    alpha, gamma, spared, floor = exposure
    divisor = exposure_divisor(intensity, alpha, adaptive)
    left_out = spared * smoothstep(*SPARED_INTENSITIES, intensity)
    above_floor = smoothstep(floor - 1e-9, FLOOR_FADE * floor, intensity)
    return power(divisor, gamma * (left_out - 1) * above_floor)


def choose_alpha(intensity: float, gain: float, adaptive: str) -> float:
    """Return the α that multiplies this intensity by `gain`, at a γ of 1 and with the highlights spared."""
    level = min(intensity, MAX_MATCHED_INTENSITY)
    divisor = gain ** (-1 / (1 - smoothstep(*SPARED_INTENSITIES, level)))
    f = exposure_divisor(level, 1.0, adaptive) - level
    return max(round((divisor - level) / f, 6), MIN_ALPHA)


def _expose_colour(
    rgb: Values, intensity: Value, exposure: Values, adaptive: str, has_gamma: bool, knee: float
) -> Values:
    _, gamma, _, _ = exposure
    gain = exposure_gain(intensity, exposure, adaptive)
    exposed = [gain * (power(channel, gamma) if has_gamma else maximum(channel, 0)) for channel in rgb]
    # One factor on all three channels keeps the hue.
    fit = shoulder_gain(maximum(max_channel(exposed), 1e-6), max_channel(rgb), knee)
    return tuple(channel * fit for channel in exposed)


# A formula cannot branch, so one is made for each adaptive function, and for the usual γ of 1, which needs no powers.
@cache
def _make_pixel_formula(adaptive: str, has_gamma: bool) -> Fused:
    def expose_by_luma(rgb: Values, exposure: Values) -> Values:
        return _expose_colour(rgb, luma_of(rgb), exposure, adaptive, has_gamma, PIXEL_KNEE)

    return pixelwise(expose_by_luma)


@cache
def _make_local_formula(adaptive: str, has_gamma: bool) -> Fused:
    def expose_by_illumination(rgb: Values, line: Values, exposure: Values) -> Values:
        slope, offset = line
        root = maximum(slope * sqrt(maximum(luma_of(rgb), 0)) + offset, 0)
        return _expose_colour(rgb, root * root, exposure, adaptive, has_gamma, LOCAL_KNEE)

    return pixelwise(expose_by_illumination)


def expose_each_pixel(image: Array, exposure: Exposure, adaptive: str) -> Array:
    """Expose each pixel by its own luma, as published."""
    return _make_pixel_formula(adaptive, exposure.gamma != 1)(image, exposure)


def expose_locally(image: Picture, small: Array, exposure: Exposure, adaptive: str) -> Picture:
    """Expose each pixel by the illumination around it, which keeps the contrast of texture.

    The illumination is a guided filter of the square root of luma, in which edges count alike in light and shade.
    It is found in `small`, which is the same picture at about `ILLUMINATION_SIDE`.
    """
    root = maximum(luma(small), 0) ** 0.5
    line = guided.fit_local_line(root, root, ILLUMINATION_RADIUS, ILLUMINATION_EDGE)
    return defer(_make_local_formula(adaptive, exposure.gamma != 1), image, Upsampled(line), exposure)
