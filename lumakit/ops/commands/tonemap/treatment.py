"""How a picture is to be treated, by what its source says about the way it should look."""

import logging
from typing import NamedTuple

from lumakit.frame import Bracket
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.commands.tonemap.light import Light
from lumakit.ops.commands.tonemap.night import measure_night
from lumakit.ops.commands.tonemap.params import NEUTRAL_BRIGHTNESS
from lumakit.ops.kernels.maths import clip, mix, smoothstep

log = logging.getLogger(__name__)

# In log units: how far the exposure of a graded picture may move. The curve shows diffuse white as a light grey, to
# leave room for highlights. An ordinary picture has none above white, so it starts higher.
HDR_LEEWAY = (-0.7, 1.2)
ORDINARY_LEEWAY = (0.6, 1.2)
# In log units: as floats on the sRGB curve reach this far above white, they stop counting as an ordinary picture.
ABOVE_WHITE = (0, 0.7)

# A night has this share of a day's mean brightness, which is about a stop less. Its curve is steeper by this factor,
# so that its lamps and stars are not dimmed with the rest.
NIGHT_KEY = 0.72
NIGHT_STEEPNESS = 1.3
# Under the stars, the sky is the brightest broad thing. The base gets this share of its room, or the sky would be pale.
STARLIT_ROOM = 0.5

# A bracket is judged beside the camera's own pictures, in which small things such as flowers and windows have their
# full contrast. Its base is smoother by this factor, which leaves those things to the detail.
BRACKET_SMOOTHING = 3
# A bracket that was shot dark stays dark, but keeps at least this share of a day's brightness.
MIN_BRACKET_KEY = 0.5
# A camera bends each channel by itself, which makes dark colours richer and light ones paler.
CAMERA_SATURATIONS = (1.2, 0.45)


class Treatment(NamedTuple):
    """The defaults are for a day's light on an unknown scale, as a float file holds it."""

    # Factors on the user's brightness, contrast and smoothness.
    key: float = 1
    steepness: float = 1
    smoothing: float = 1
    # A factor on the range that the base is given on the screen.
    room: float = 1
    # Whether a camera or a colourist has given the picture its look already, so that it needs little more.
    is_finished: bool = False
    # For a picture whose white is at 1, how far the exposure may move from its own.
    leeway: tuple[float, float] | None = None
    # How far the lighter tones keep their own values. An ordinary picture has no highlights to bring down.
    keeps_whites: float = 0
    # The power to which the light is raised first, which strengthens its colours as well.
    light_power: float = 1
    # Further factors on saturation, at black and at white.
    saturations: tuple[float, float] = (1, 1)
    # Below this light the base is not compressed, so that the darkest shadows stay dark.
    shadow_light: float | None = None


def choose_treatment(light: Light, shot_average: ShotAverage) -> Treatment:
    frame = light.frame
    if frame.bracket:
        return _treat_as_bracket(frame.bracket)
    if frame.encoding == "linear" and frame.gain_map is None:
        return _treat_as_plain_light(light, shot_average)
    if frame.encoding != "srgb":
        return Treatment(is_finished=True, leeway=HDR_LEEWAY)
    keeps_whites = 1 - smoothstep(*ABOVE_WHITE, light.floor + light.span)
    return Treatment(is_finished=True, leeway=ORDINARY_LEEWAY, keeps_whites=keeps_whites)


def _treat_as_plain_light(light: Light, shot_average: ShotAverage) -> Treatment:
    """Its scale says nothing of how bright the scene was."""
    lamps, stars = shot_average("night", *measure_night(light))
    darkness = max(lamps, stars)
    if shot_average.frames == 1 and darkness:
        log.info("tonemap: by its lamps or stars, it counts as %.0f%% night", 100 * darkness)
    key, steepness = mix(1, NIGHT_KEY, darkness), mix(1, NIGHT_STEEPNESS, darkness)
    return Treatment(key, steepness, room=mix(1, STARLIT_ROOM, stars))


def _treat_as_bracket(bracket: Bracket) -> Treatment:
    """Merging has undone the camera's curve. Unless its look is put back, the result is duller than any exposure."""
    return Treatment(
        key=clip(bracket.brightness / NEUTRAL_BRIGHTNESS, MIN_BRACKET_KEY, 1),
        smoothing=BRACKET_SMOOTHING,
        is_finished=True,
        light_power=bracket.contrast,
        saturations=CAMERA_SATURATIONS,
        shadow_light=bracket.shadow_light,
    )
