"""Choosing what a picture needs: a grade for all of it, by the learned meter, and a lift for what stays in shade."""

import math
from typing import NamedTuple

import numpy as np

from lumakit.frame import Pixels
from lumakit.ops import kernels
from lumakit.ops.analysis.opaque import find_opaque
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.commands.lowlight.grade import add_bend, decode_grade, grade_colour, lower_foot
from lumakit.ops.commands.lowlight.lighting import BLACK, Lighting, find_lighting, rate_low_key
from lumakit.ops.commands.lowlight.statistics import LOG_FLOOR, THUMBNAIL_SIDE, describe_thumbnail
from lumakit.ops.filters.colour import luma_of, max_channel
from lumakit.ops.kernels.arrays import quantile, to_host
from lumakit.ops.kernels.maths import clip, mix, smoothstep
from lumakit.ops.kernels.types import Array
from lumakit.ops.scene import Scene
from lumakit.roles import ModelRole

# The default of --brightness, at which the meter's choice stands.
NEUTRAL_BRIGHTNESS = 0.5
# Gains here are on display values, in which a factor of 1.33 is one stop. The grade fades in over these, so that a
# picture which is less than about half a stop under is left alone.
GRADE_GAINS = (1.17, 1.4)
# The largest gain: eight stops, by which white has sunk to a dozen 8-bit codes.
MAX_GAIN = 10
# Limits on the meter's other outputs, for pictures unlike any that it has seen. The last, saturation, may fall least:
# the meter learned to hide colour noise with it, which the denoiser does better.
LOWEST_OUTPUTS = (-3, -3, -3, -3, -0.5)
HIGHEST_OUTPUT = 3
# A low-key portrait has nothing white in it to show how light the skin is. Half of its correction is withheld, up to
# this gain.
LOW_KEY_RESERVE = 1.6
# A sensor leaves noise in a dark picture. One with hardly more grain than rounding gives was darkened by software, or
# flattened by a codec. It comes to count as simply scaled down as its grain and the meter's foot fall over these.
SCALED_GRAINS = (0.65 / 255, 0.45 / 255)
SCALED_FEET = (1.02, 0.9)
# The meter hedges on such a picture, and would leave its shadows pale. Only this share of the foot is kept.
SCALED_FOOT_SHARE = 0.5

# The lift fades in as the shade's intensity falls over these, and aims for `SHADE_GOAL`. A well-lit picture has dark
# things in it too, so in daylight the shade must be deeper.
NIGHT_SHADES = (0.38, 0.29)
DAYLIGHT_SHADES = (0.3, 0.23)
SHADE_GOAL = 0.42
# The largest lift of a night, which is to stay one, and of the shade in daylight.
MAX_NIGHT_LIFT = 2.4
MAX_DAYLIGHT_LIFT = 3
# Over these gains, a picture comes to count as simply underexposed. Its shadows are then as the scene had them, and get
# no lift. If it is still dim after the grade, its mid-tones go this share of the way to --brightness.
UNDEREXPOSED_GAINS = (1.6, 2.6)
MID_TONE_SHARE = 0.4
# That share grows by this power of a higher --brightness, so that from about 0.65 it is whole.
INSISTENCE = 3.5
# Where the grade's foot falls over these, the picture does not follow the sRGB curve, and the meter is guessing. A
# result that is lighter than --brightness is then more likely washed out than high-key, and is bent back by up to this.
DOUBTFUL_FEET = (0.9, 0.5)
MAX_DARKENING_BEND = -0.5


class Reading(NamedTuple):
    """What a frame needs. Intensities are display values after the grade.

    `grade` is for `grade_colour`, and `gain` its factor on display values. It takes the picture's brightest part to
    `peak`. The shade of its `lighting` is then to be multiplied by `lift`.
    """

    grade: tuple[float, ...]
    gain: float
    peak: float
    lighting: Lighting
    lift: float

    @property
    def is_well_lit(self) -> bool:
        return self.gain == 1 and self.lift == 1


class Survey(NamedTuple):
    """A frame's thumbnail, with the learned meter's outputs for it, its median log luma and how low-key it is."""

    thumbnail: Pixels
    is_opaque: Pixels
    outputs: Pixels
    level: float
    low_key: float


def read_meter(scene: Scene, small: Array, grain: float, brightness: float, shot_average: ShotAverage) -> Reading:
    """Meter a frame from `small`, a reduced display-encoded copy of it, steadily over its shot.

    `grain` is the standard deviation of the frame's noise.
    """
    survey = shot_average.occasionally("survey", lambda: _survey_frame(scene, small))
    log_gain = clip(float(survey.outputs[0]), 0, math.log(MAX_GAIN))
    metered_gain = math.exp(_steady_log_gain(log_gain, survey.level, shot_average))
    usual_others = shot_average("others", *survey.outputs[1:].clip(LOWEST_OUTPUTS, HIGHEST_OUTPUT))
    others = shot_average("slow others", *usual_others)  # Averaged twice, as the gain is.
    (low_key,) = shot_average("low key", survey.low_key)
    underexposed = smoothstep(*UNDEREXPOSED_GAINS, metered_gain)

    gain = _choose_gain(metered_gain, low_key, brightness)
    others_share = min(math.log(gain, GRADE_GAINS[1]), 1)
    grade = decode_grade([math.log(gain), *(others_share * value for value in others)])
    *_, foot, _, _ = grade
    scaled = smoothstep(*SCALED_GRAINS, grain) * smoothstep(*SCALED_FEET, foot)
    grade = lower_foot(grade, mix(1, SCALED_FOOT_SHARE, scaled))
    trial = shot_average.occasionally("trial", lambda: _try_grade(survey, grade, foot, brightness))
    bend, peak, *light = shot_average("trial", *trial)
    lighting = Lighting(*light)
    lift = mix(1, _choose_lift(lighting, brightness), (1 - underexposed) * (1 - low_key))
    return Reading(add_bend(grade, bend * underexposed * (1 - low_key)), gain, peak, lighting, lift)


def _survey_frame(scene: Scene, small: Array) -> Survey:
    size = (THUMBNAIL_SIDE, THUMBNAIL_SIDE)
    thumbnail = to_host(kernels.resize(small, size)).clip(0, 1)
    is_opaque = find_opaque(scene.alpha, size)
    outputs = scene.models[ModelRole.METER](describe_thumbnail(thumbnail, is_opaque))
    level = math.log(quantile(to_host(luma_of(thumbnail))[is_opaque], 0.5) + LOG_FLOOR)
    return Survey(thumbnail, is_opaque, outputs, level, rate_low_key(thumbnail, is_opaque))


def _try_grade(survey: Survey, grade: tuple[float, ...], metered_foot: float, brightness: float) -> tuple[float, ...]:
    """Grade the thumbnail. Return the bend that it still needs, its peak, and then the fields of its `Lighting`."""
    graded = np.array(grade_colour(list(survey.thumbnail), grade))
    bend = _choose_bend(to_host(luma_of(graded))[survey.is_opaque], metered_foot, brightness)
    peak = float(to_host(max_channel(graded))[survey.is_opaque].max())
    return bend, peak, *find_lighting(graded, survey.is_opaque)


def _choose_gain(metered_gain: float, low_key: float, brightness: float) -> float:
    reserve = min(metered_gain**0.5, LOW_KEY_RESERVE) ** low_key
    gain = max(metered_gain / reserve * brightness / NEUTRAL_BRIGHTNESS, 1)
    return gain ** smoothstep(*GRADE_GAINS, metered_gain)


def _choose_bend(lumas: Pixels, foot: float, brightness: float) -> float:
    """Return the bend that takes the mean of these graded lumas, black aside, some of the way to `brightness`."""
    shown = lumas[lumas > BLACK].clip(0, 1)
    if not shown.size:
        return 0
    whole_way = (brightness - float(shown.mean())) / (float((shown * (1 - shown)).mean()) + 1e-6)
    if whole_way < 0:
        return max(whole_way, MAX_DARKENING_BEND) * smoothstep(*DOUBTFUL_FEET, foot)
    return min(whole_way, 1) * min(MID_TONE_SHARE * max(brightness / NEUTRAL_BRIGHTNESS, 1) ** INSISTENCE, 1)


def _choose_lift(lighting: Lighting, brightness: float) -> float:
    shade, daylight, _ = lighting
    full_lift = min(SHADE_GOAL / shade, mix(MAX_NIGHT_LIFT, MAX_DAYLIGHT_LIFT, daylight))
    no_lift_at, full_lift_at = (mix(*pair, daylight) for pair in zip(NIGHT_SHADES, DAYLIGHT_SHADES, strict=True))
    return mix(1, max(full_lift * brightness / NEUTRAL_BRIGHTNESS, 1), smoothstep(no_lift_at, full_lift_at, shade))


def _steady_log_gain(log_gain: float, level: float, shot_average: ShotAverage) -> float:
    """Follow a change in the scene's log `level` at the shot's pace, and a change of the meter's mind more slowly.

    The meter goes by highlights, so a blinking lamp sways it, though the rest of the picture is as it was.
    """
    usual_gain, usual_level = shot_average("gain", log_gain, level)
    (aim,) = shot_average("aim", usual_gain + usual_level)
    # A well-lit shot stays untouched, however its level changes.
    return clip(aim - usual_level, 0, 2 * usual_gain)
