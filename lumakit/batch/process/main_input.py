"""Opening a job's source, with a bracket merged or a gain map applied where a step takes linear light."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from lumakit.batch.jobs import Job, Recipe
from lumakit.batch.process.gain_maps import apply_own_gain_map
from lumakit.errors import FileError
from lumakit.frame import Frame
from lumakit.io import formats
from lumakit.io.clips import Clip, format_size, open_clip, turn_like
from lumakit.io.colour_codes import HDR_ENCODINGS
from lumakit.io.metadata.capture import read_capture
from lumakit.io.metadata.icc import find_primaries, retag_as_linear
from lumakit.io.settings import ReadSettings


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
            clip.frames = map(apply_own_gain_map, clip.frames)
        yield clip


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
    return retag_as_linear(merged, find_primaries(merged))


def _read_bracket(paths: Sequence[str], settings: ReadSettings) -> Iterator[Frame]:
    """The work waits until the frame is asked for, and the exposures are let go before it is given."""
    yield _merge_files(paths, settings)
