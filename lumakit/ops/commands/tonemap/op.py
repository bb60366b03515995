"""Tone mapping: split the log of brightness into a base and two scales of detail, and compress the base alone."""

import logging
import math
from collections.abc import Iterator

from lumakit.ops.analysis.panorama import is_panorama
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.commands.tonemap.compression import compress_layers
from lumakit.ops.commands.tonemap.display import choose_curve, render_colours
from lumakit.ops.commands.tonemap.layers import leave_unsplit, split_layers
from lumakit.ops.commands.tonemap.light import MAX_CHANNEL_SHARE, Light, measure_light
from lumakit.ops.commands.tonemap.params import Tonemap
from lumakit.ops.commands.tonemap.published import map_as_published
from lumakit.ops.commands.tonemap.treatment import choose_treatment
from lumakit.ops.kernels.deferred import Picture, compute
from lumakit.ops.scene import Layer, Scene

log = logging.getLogger(__name__)

# The time over which a video's measurements are averaged, so that a passing light does not pump the picture.
ADAPTATION_SECONDS = 1.5
# The global method compresses the detail along with the base, so it gets this many times the room.
GLOBAL_ROOM = 1.6
# Detail is small and signed, so an integer file shows it magnified this many times, around mid-grey.
DETAIL_VIEW_GAIN = 2


def tonemap(scenes: Iterator[Scene], params: Tonemap) -> Iterator[Scene]:
    """Turn each frame's light, at any scale and in any primaries, into an sRGB picture."""
    map_tones, max_share = (map_as_published, 1.0) if params.method == "paper" else (_map_naturally, MAX_CHANNEL_SHARE)
    shot_average = ShotAverage(seconds=ADAPTATION_SECONDS)
    wraps = False
    for scene in scenes:
        shot_average.advance(scene.picture, float(scene.frame.duration), scene.moving)
        light = measure_light(scene, max_share, shot_average)
        if shot_average.frames == 1:
            wraps = is_panorama(scene, light.levels)
            log.info("tonemap: the %s spans %.1f stops", "panorama" if wraps else "picture", light.span / math.log(2))
        image, planes = map_tones(light._replace(wraps=wraps), params, shot_average)

        if "radiance" in scene.wanted:
            scene = scene.with_layers(radiance=Layer(light.rgb, "linear", measured=True))
        if scene.wanted & {"base", "detail"}:
            whole, _, base = compute(planes)
            scene = scene.with_layers(base=Layer(base), detail=Layer(whole - base, scale=DETAIL_VIEW_GAIN, offset=0.5))
        yield scene.with_tone_mapped(image)


def _map_naturally(light: Light, params: Tonemap, shot_average: ShotAverage) -> tuple[Picture, Picture]:
    """Compress the base in log units, meter the result, and put the colours back. Return sRGB, and the layers."""
    treatment = choose_treatment(light, shot_average)
    if params.method == "global":
        layers = leave_unsplit(light.levels)
        treatment = treatment._replace(room=treatment.room * GLOBAL_ROOM)
    else:
        layers = split_layers(light, params, treatment.smoothing)
    compressed = compress_layers(layers, light, treatment, params, shot_average)
    curve = choose_curve(compressed, light, treatment, params, shot_average)
    return render_colours(compressed, curve, layers.small_whole, light, treatment, params), layers.planes
