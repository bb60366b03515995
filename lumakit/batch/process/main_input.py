"""Opening a job's source, with a bracket merged or a gain map applied where a step takes linear light."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from lumakit.batch.jobs import Job, Recipe
from lumakit.errors import FileError
from lumakit.frame import Frame, Primaries
from lumakit.io import formats
from lumakit.io.clips import Clip, format_size, open_clip, turn_like
from lumakit.io.colour_codes import HDR_ENCODINGS
from lumakit.io.metadata.capture import read_capture
from lumakit.io.metadata.icc import read_primaries, remove_colour_space
from lumakit.io.settings import ReadSettings
from lumakit.ops.filters.colour import convert_encoding, convert_primaries
from lumakit.ops.filters.gain_maps import apply_gain_map
from lumakit.ops.kernels.arrays import stack_planes, to_host
from lumakit.ops.kernels.deferred import compute, defer
from lumakit.ops.scene import frame_to_picture


@contextmanager
def open_source(job: Job, recipe: Recipe, settings: ReadSettings) -> Iterator[Clip]:
    """Open the job's main input. A gain map is read only if a step or an output can use it."""
    source = job.source
    if source.bracket:
        yield Clip(source.path, "still", _read_bracket(source.bracket, replace(settings, raw_white="sensor")))
        return
    writes_jpeg = any(formats.is_jpeg(target.extension) for target in job.targets)
    settings = replace(settings, gain_maps=recipe.takes_linear or writes_jpeg)
    if recipe.takes_linear:
        settings = replace(settings, raw_white="unclipped")
    with open_clip(source.path, source.members, settings) as clip:
        if recipe.takes_linear:
            clip.frames = map(_apply_own_gain_map, clip.frames)
        yield clip


def _find_primaries(frame: Frame) -> Primaries:
    return read_primaries(frame.metadata.icc) if frame.metadata.icc else frame.primaries


def _retag_as_linear(frame: Frame, primaries: Primaries) -> Frame:
    """The profile described display values. Of all that it said, only the primaries hold for the light."""
    metadata = replace(remove_colour_space(frame.metadata), gamma=None)
    return replace(frame, encoding="linear", primaries=primaries, metadata=metadata)


def _apply_own_gain_map(frame: Frame) -> Frame:
    """The frame's full HDR picture. The map stays with it, as a sign that it was read."""
    gain_map = frame.gain_map
    if gain_map is None:
        return frame
    image, alpha = frame_to_picture(frame, device=None)
    primaries = read_primaries(gain_map.icc) if gain_map.icc else _find_primaries(frame)
    light = defer(convert_encoding, image, frame.encoding, "linear")
    light = defer(convert_primaries, light, _find_primaries(frame), primaries)
    hdr = compute(apply_gain_map(light, gain_map))
    pixels = np.moveaxis(to_host(hdr if alpha is None else stack_planes(hdr, alpha)), 0, 2)
    return _retag_as_linear(replace(frame, pixels=pixels), primaries)


def _read_exposure(path: str, settings: ReadSettings) -> Frame:
    with open_clip(path, (), settings) as clip:
        if clip.kind != "still":
            raise FileError(path, "it has several frames, so it cannot be part of a bracket")
        frame = next(clip.frames)
    if frame.encoding in HDR_ENCODINGS or (frame.is_float and frame.pixels.max() > 1):
        raise FileError(path, "it is HDR already, so it cannot be part of a bracket")
    return frame


def _list_stated_exposures(frames: Sequence[Frame]) -> list[float] | None:
    """Return the exposures from EXIF, or None unless every picture has one."""
    exposures = [capture.exposure for frame in frames if (capture := read_capture(frame.metadata.exif or b""))]
    return exposures if len(exposures) == len(frames) else None


def _merge_files(paths: Sequence[str], settings: ReadSettings) -> Frame:
    from lumakit.ops.commands.tonemap.brackets.merge import merge_bracket

    with ThreadPoolExecutor(max(settings.threads, 1), "read") as pool:
        frames = list(pool.map(partial(_read_exposure, settings=settings), paths))
    orientations = [frame.metadata.orientation for frame in frames]
    usual = frames[orientations.index(max(orientations, key=orientations.count))]
    frames = [turn_like(frame, usual, path) for path, frame in zip(paths, frames, strict=True)]
    if len({frame.size for frame in frames}) > 1:
        sizes = ", ".join(f"{path} is {format_size(frame.size)}" for path, frame in zip(paths, frames, strict=True))
        raise FileError(paths[0], f"the pictures of a bracket must have one size, but {sizes}")
    merged = merge_bracket(frames, _list_stated_exposures(frames), paths[0])
    return _retag_as_linear(merged, _find_primaries(merged))


def _read_bracket(paths: Sequence[str], settings: ReadSettings) -> Iterator[Frame]:
    """The work waits until the frame is asked for, and the exposures are let go before it is given."""
    yield _merge_files(paths, settings)
