"""From a bracket's frames to one frame of radiance.

All that has to be found out is found on reduced pictures. The full ones are then merged a band at a time, so that
only the result is ever held as floats.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from lumakit.frame import Bracket, Frame, Pixels
from lumakit.ops import kernels
from lumakit.ops.commands.tonemap.brackets import alignment, weights
from lumakit.ops.commands.tonemap.brackets.ghosts import Ghosts, find_ghosts
from lumakit.ops.commands.tonemap.brackets.response import recover_response
from lumakit.ops.commands.tonemap.brackets.weights import BURNING_CODES, FADING_CODES
from lumakit.ops.filters.colour import convert_encoding, srgb_to_linear
from lumakit.ops.filters.pyramids import fit_size
from lumakit.ops.kernels.arrays import subsample, to_host
from lumakit.ops.kernels.deferred import Deferred, Picture, compute, defer
from lumakit.ops.kernels.fuse import Upsampled
from lumakit.ops.kernels.maths import clip
from lumakit.ops.kernels.types import Array, Size
from lumakit.ops.scene import frame_to_planes

log = logging.getLogger(__name__)

# The long side at which the motion, the curve and the ghosts are found. Hundreds of corners give the motion to about
# a tenth of a pixel there.
ANALYSIS_SIDE = 1024
# What stays below this code even in the longest exposure is noise.
NOISE_CODE = 3 / 255
# Up to about this many steps of a file's integers above black, colour is mostly the camera's cast and compression.
DOUBTFUL_COLOUR_STEPS = 12
# What stays below this code there is a shadow, as the photographer saw the scene.
SHADOW_CODE = 0.35
# A camera's contrast is measured between these codes, below its shoulder. One outside the limits is a failed fit.
CONTRAST_CODES = (0.1, 0.7)
CONTRAST_LIMITS = (0.8, 1.6)
# This stands in for a patch that is transparent throughout, whose four planes then need no enlarging.
NO_PATCH = (0.0,) * 4


class _Shot(NamedTuple):
    """One exposure, relative to the middle one. `curves` give the light for each value of its RGB `codes`."""

    codes: Pixels
    curves: Pixels
    motion: Pixels
    exposure: float

    @property
    def size(self) -> Size:
        return self.codes.shape[0], self.codes.shape[1]

    def light_between(self, codes: tuple[float, float]) -> tuple[float, float]:
        low, high = (float(self.curves[1, round(code * (self.curves.shape[1] - 1))]) for code in codes)
        return low, high

    def read_light(self) -> Picture:
        """Return the light as it lies in the middle exposure's frame."""

        def read_rows(start: int, stop: int) -> Array:
            planes = cv2.split(alignment.warp_rows(self.codes, self.motion, slice(start, stop)))
            light = np.empty((len(planes), *planes[0].shape), np.float32)
            for plane, curve, result in zip(planes, self.curves, light, strict=True):
                cv2.LUT(plane, curve, result)
            return light

        return Deferred(self.size, read_rows)


def merge_bracket(frames: Sequence[Frame], stated_exposures: Sequence[float] | None, name: str) -> Frame:
    """Merge frames of one size, in any order. The result is the middle exposure's frame, with its white at 1.

    `stated_exposures` are the frames' own from EXIF, on any scale. `name` is for messages.
    """
    all_codes = [_to_rgb_codes(frame) for frame in frames]
    size = frames[0].size
    small_size = fit_size(size, ANALYSIS_SIDE)
    small_codes = [alignment.shrink(codes, small_size) for codes in all_codes]
    order = np.argsort([codes.mean() / _white(codes) for codes in small_codes])
    stated = stated_exposures and [stated_exposures[index] for index in order]
    small_shots = _calibrate([small_codes[index] for index in order], stated, name)
    _, ghosts = _merge_shots(small_shots, known_ghosts={})

    shots = [
        shot._replace(codes=all_codes[index], motion=alignment.rescale_motion(shot.motion, small_size, size))
        for shot, index in zip(small_shots, order, strict=True)
    ]
    merged, _ = _merge_shots(shots, ghosts)
    # It lies in memory as planes, so that a scene can use it without a copy.
    radiance = np.moveaxis(to_host(compute(merged)), 0, 2)
    frame = frames[order[len(order) // 2]]
    pixels = radiance[..., :1].copy() if all(member.is_grey for member in frames) else radiance
    if frame.has_alpha:
        pixels = np.dstack([pixels, frame.pixels[..., -1] / np.float32(frame.white)])
    return replace(frame, pixels=pixels, encoding="linear", bracket=_describe_bracket(small_shots))


def _describe_bracket(shots: Sequence[_Shot]) -> Bracket:
    middle, longest = shots[len(shots) // 2], shots[-1]
    noise_floor, shadow_light = (light / longest.exposure for light in longest.light_between((NOISE_CODE, SHADOW_CODE)))
    low, high = middle.light_between(CONTRAST_CODES)
    shown_low, shown_high = map(srgb_to_linear, CONTRAST_CODES)
    contrast = math.log(shown_high / shown_low) / max(math.log(high / low), 1e-6)
    # The brightness is that of the longest exposure's lit part, which is the part that tone mapping meters too.
    sample = subsample(np.moveaxis(longest.codes, 2, 0)) / _white(longest.codes)
    lit = sample[:, sample.max(0) > NOISE_CODE]
    return Bracket(noise_floor, shadow_light, clip(contrast, *CONTRAST_LIMITS), float(lit.mean()) if lit.size else 0)


def _white(codes: Pixels) -> int:
    return int(np.iinfo(codes.dtype).max)


def _to_rgb_codes(frame: Frame) -> Pixels:
    """A frame's colours as three channels of display-encoded integers."""
    if frame.encoding == "srgb" and not frame.is_float:
        return np.ascontiguousarray(frame.pixels[..., :1].repeat(3, 2) if frame.is_grey else frame.pixels[..., :3])
    image, _ = frame_to_planes(frame, device=None)
    return kernels.to_pixels(convert_encoding(image, frame.encoding, "srgb"), "uint16")


def _outwards(count: int) -> list[tuple[int, int]]:
    """The index of each shot but the middle one, with that of its neighbour towards the middle, which comes first."""
    darker = [(index, index + 1) for index in reversed(range(count // 2))]
    return darker + [(index, index - 1) for index in range(count // 2 + 1, count)]


def _align(codes: Sequence[Pixels], name: str) -> list[Pixels]:
    """The motion from the middle picture to each. It is found between neighbours, which have the most in common."""
    greys = [cv2.convertScaleAbs(cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY), alpha=255 / _white(rgb)) for rgb in codes]
    motions = [alignment.NO_MOTION] * len(codes)
    for index, neighbour in _outwards(len(codes)):
        motion = alignment.find_motion(greys[neighbour], greys[index])
        if motion is None:
            log.warning("%s: its exposures have too little in common to be aligned, and are merged as they lie", name)
            motion = alignment.NO_MOTION
        motions[index] = motion @ motions[neighbour]
    return motions


def _calibrate(codes: Sequence[Pixels], stated: Sequence[float] | None, name: str) -> list[_Shot]:
    """Make shots of the pictures, darkest first, with the motions, the curve and the exposures that they show."""
    motions = _align(codes, name)
    aligned = [
        alignment.warp_rows(picture, motion, slice(0, len(picture))) / np.float32(_white(picture))
        for picture, motion in zip(codes, motions, strict=True)
    ]
    response = recover_response(aligned, stated)
    levels = np.cumsum([0, *response.steps])
    exposures = np.exp(levels - levels[len(levels) // 2]).tolist()
    log.info("%s: the exposures are at %s stops", name, ", ".join(f"{stops:+.1f}" for stops in np.log2(exposures)))
    return [
        _Shot(picture, response.tabulate(_white(picture)), motion, exposure)
        for picture, motion, exposure in zip(codes, motions, exposures, strict=True)
    ]


def _merge_shots(shots: Sequence[_Shot], known_ghosts: dict[int, Ghosts]) -> tuple[Picture, dict[int, Ghosts]]:
    """Return the radiance, and the shots' ghosts. Those not known are found against what has been merged so far."""
    middle = shots[len(shots) // 2]
    merged = defer(weights.start_merge, middle.read_light(), middle.light_between(FADING_CODES))
    ghosts = dict(known_ghosts)
    for index, neighbour in _outwards(len(shots)):
        shot = shots[index]
        light = shot.read_light()
        fading, burning = shot.light_between(FADING_CODES), shot.light_between(BURNING_CODES)
        exposures = shot.exposure, shots[neighbour].exposure
        if index not in ghosts:
            merged, light = compute(merged), compute(light)
            overlap = alignment.find_overlap(shot.motion, shot.size)
            ghosts[index] = find_ghosts(merged[:3], light, exposures, burning, overlap)
        agreement, patch = ghosts[index]
        if index > neighbour:
            exposures = shot.exposure, 0  # A longer exposure has nothing to show where the last one is burnt out.
        filling = NO_PATCH if patch is None else Upsampled(patch)
        merged = defer(weights.add_exposure, merged, light, exposures, fading, burning, Upsampled(agreement), filling)
    return defer(weights.finish_merge, merged, float(middle.curves[1, DOUBTFUL_COLOUR_STEPS])), ghosts
