"""How a picture is lit, judged from a display-encoded thumbnail: how deep its shade is, and whether it is low-key."""

from typing import NamedTuple

import numpy as np

from lumakit.frame import Pixels
from lumakit.ops.commands.lowlight.statistics import THUMBNAIL_SIDE
from lumakit.ops.filters.colour import luma_of, max_channel
from lumakit.ops.kernels.arrays import quantile, to_host
from lumakit.ops.kernels.maths import mix, smoothstep

# The share of the largest channel in intensity. By luma alone, a strong blue or red would count as shade.
MAX_CHANNEL_SHARE = 0.3
# Intensities below this, four 8-bit codes, are a black backdrop or sky, in which there is nothing to bring out.
BLACK = 0.016
# A part of the picture is in shade if even its lighter things are dark, so it is judged by this quantile.
LIGHTER_THINGS = 0.68
# Any third of the picture is in shade too if it is this many times darker than that.
DEEP_SHADE_SHARE = 1 / 3
DEEP_SHADE_FACTOR = 2.5
# It is day if the brightest fifth of the picture starts above the second intensity, and night if below the first.
DAYLIGHT_QUANTILE = 0.8
DAYLIGHT_INTENSITIES = (0.4, 0.6)
# The darker half of a picture becomes a backdrop as its median falls over these intensities, and over these multiples
# of the intensity that this darkest share lies below.
BACKDROP_INTENSITIES = (0.14, 0.09)
BACKDROP_RATIOS = (2, 1.5)
DARKEST_SHARE = 0.1

# Skin of any lightness has green over red, and blue over green, within these ratios of display values.
SKIN_GREEN = (0.5, 0.92)
SKIN_BLUE = (0.6, 1.05)
# In a low-key portrait, this brightest share of the picture is nearly all skin, and it fades in over these shares.
HIGHLIGHT_SHARE = 0.08
SKIN_SHARES = (0.55, 0.8)
# Its surroundings are dark: it fades in as their lighter things fall over these shares of the highlights' intensity.
SURROUND_RATIOS = (0.45, 0.3)

_Y, _X = np.indices((THUMBNAIL_SIDE, THUMBNAIL_SIDE)) / THUMBNAIL_SIDE
# Where the subject of a picture usually is, and where it seldom is.
FOREGROUND = _Y > 0.6
CENTRE = (abs(_Y - 0.5) < 0.25) & (abs(_X - 0.5) < 0.25)
SURROUND = abs(_X - 0.5) > 0.35


class Lighting(NamedTuple):
    """The intensity of the part that most needs light, and from 0 to 1 how far the rest is in daylight.

    `backdrop` is the intensity of an even darkness that fills most of the picture, as a starry sky does, or else 0.
    """

    shade: float
    daylight: float
    backdrop: float


def _intensities(thumbnail: Pixels) -> Pixels:
    return to_host(mix(luma_of(thumbnail), max_channel(thumbnail), MAX_CHANNEL_SHARE))


def _quantile_or_white(values: Pixels, share: float) -> float:
    return quantile(values, share) if values.size else 1


def find_lighting(thumbnail: Pixels, is_opaque: Pixels) -> Lighting:
    """Dark hair or a dark wall beside a well-lit subject is not shade. A dark foreground, centre or whole is."""
    intensities = _intensities(thumbnail)
    shows = is_opaque & (intensities > BLACK)
    parts = [_quantile_or_white(intensities[shows & part], LIGHTER_THINGS) for part in (shows, FOREGROUND, CENTRE)]
    deep_shade = DEEP_SHADE_FACTOR * _quantile_or_white(intensities[shows], DEEP_SHADE_SHARE)
    daylight = smoothstep(*DAYLIGHT_INTENSITIES, _quantile_or_white(intensities[is_opaque], DAYLIGHT_QUANTILE))
    darkest, median = (quantile(intensities[is_opaque], share) for share in (DARKEST_SHARE, 0.5))
    is_even = smoothstep(*BACKDROP_RATIOS, median / max(darkest, 1e-6))
    backdrop = median * is_even * smoothstep(*BACKDROP_INTENSITIES, median)
    return Lighting(min(*parts, deep_shade), daylight, backdrop)


def rate_low_key(thumbnail: Pixels, is_opaque: Pixels) -> float:
    """Return, from 0 to 1, how far the picture's light falls on skin alone, in dark surroundings."""
    intensities = _intensities(thumbnail)
    is_highlight = is_opaque & (intensities >= quantile(intensities[is_opaque], 1 - HIGHLIGHT_SHARE))
    red, green, blue = thumbnail[:, is_highlight]
    has_skin_green = (green > SKIN_GREEN[0] * red) & (green < SKIN_GREEN[1] * red)
    has_skin_blue = (blue > SKIN_BLUE[0] * green) & (blue < SKIN_BLUE[1] * green)
    skin_share = float((has_skin_green & has_skin_blue).mean())
    surround = _quantile_or_white(intensities[is_opaque & SURROUND], LIGHTER_THINGS)
    surround_ratio = surround / max(float(intensities[is_highlight].mean()), BLACK)
    return smoothstep(*SKIN_SHARES, skin_share) * smoothstep(*SURROUND_RATIOS, surround_ratio)
