"""What a job does with gain maps: it applies the input's, and writes that one, a new one or none."""

import logging
from dataclasses import replace
from itertools import takewhile

import numpy as np

from lumakit.batch.jobs import Recipe
from lumakit.frame import Frame, GainMap
from lumakit.io.formats import Format
from lumakit.io.metadata import icc
from lumakit.ops.filters.colour import convert_encoding, convert_primaries
from lumakit.ops.filters.gain_maps import apply_gain_map, make_gain_map, refit_gain_map, scale_gain_map
from lumakit.ops.kernels.arrays import stack_planes, to_host
from lumakit.ops.kernels.deferred import Picture, compute, defer
from lumakit.ops.kernels.types import Device
from lumakit.ops.scene import Scene, frame_to_picture
from lumakit.roles import SideInput

log = logging.getLogger(__name__)


def apply_own_gain_map(frame: Frame) -> Frame:
    """The frame's full HDR picture. The map stays with it, as a sign that it was read."""
    gain_map = frame.gain_map
    if gain_map is None:
        return frame
    image, alpha = frame_to_picture(frame, device=None)
    primaries = icc.read_primaries(gain_map.icc) if gain_map.icc else icc.find_primaries(frame)
    light = defer(convert_encoding, image, frame.encoding, "linear")
    light = defer(convert_primaries, light, icc.find_primaries(frame), primaries)
    hdr = compute(apply_gain_map(light, gain_map))
    pixels = np.moveaxis(to_host(hdr if alpha is None else stack_planes(hdr, alpha)), 0, 2)
    return icc.retag_as_linear(replace(frame, pixels=pixels), primaries)


def attach_gain_map(written: Frame, scene: Scene, recipe: Recipe, output_format: Format, name: str) -> Frame:
    """Give `written`, the scene's finished picture, its gain map. `name` is what warnings call the input."""
    is_contact_sheet = recipe.preview.compare or recipe.preview.sweep
    moves_pixels = any(step.op.frames == "one" for step in recipe.steps)
    if output_format.name != "jpeg" or is_contact_sheet or moves_pixels:
        if recipe.hdr.gain_map:
            log.warning("%s: no gain map is written for a video, a contact sheet or a moved view", name)
        return written
    if recipe.hdr.gain_map:
        gain_map = make_gain_map(scene.layers["radiance"].planes[:3], _read_light(written, scene.device), scene.alpha)
        return replace(written, gain_map=_follow_edits(gain_map, written, written, scene, recipe))
    if scene.frame.gain_map is None:
        return written
    if recipe.takes_linear:
        log.warning("%s: its gain map is tone-mapped into the picture, and not kept; --gain-map writes a new one", name)
        return written
    gain_map = scale_gain_map(scene.frame.gain_map, scene.frame.size, written.size)
    return replace(written, gain_map=_follow_edits(gain_map, scene.frame, written, scene, recipe))


def _read_light(frame: Frame, device: Device) -> Picture:
    return defer(convert_encoding, frame_to_picture(frame, device)[0], frame.encoding, "linear")


def _follow_edits(gain_map: GainMap, before: Frame, after: Frame, scene: Scene, recipe: Recipe) -> GainMap:
    """Refit a map if a step has changed the picture's shapes since the input, or since it was tone-mapped."""
    later_steps = takewhile(lambda step: not step.op.takes_linear, reversed(recipe.steps))
    if SideInput.REPLACE in scene.sides or any(step.op.redraws and not step.params.idle for step in later_steps):
        return refit_gain_map(gain_map, *(frame_to_picture(frame, device=None)[0] for frame in (before, after)))
    return gain_map
