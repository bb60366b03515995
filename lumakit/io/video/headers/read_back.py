"""Reading a written video's header as a player would, to see what it really holds."""

import math
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import IO

import av
from av.container import InputContainer

from lumakit.io.video import side_data
from lumakit.io.video.headers.boxes import find_boxes
from lumakit.io.video.input_file import InputFile
from lumakit.io.video.side_data import Extras, MasteringDisplay
from lumakit.io.video.tags import list_tag_names

# AV1 has the coarsest steps for a mastering display: 1/256 cd/m² for its white, and finer ones for all else.
DISPLAY_TOLERANCE = 1 / 256


def find_losses(file: IO[bytes], container_name: str, extras: Extras, tag_names: set[str]) -> list[str]:
    """The titles of the extras and the tags that a file lacks. It may stop anywhere after its first picture."""
    has_picture_extras = replace(extras, keys={}) != Extras()
    is_mp4 = container_name in ("mp4", "mov")
    if not (has_picture_extras or tag_names or is_mp4):
        return []
    file.seek(0)
    # Only a decoded frame shows the picture's extras. Without any, FFmpeg is kept from decoding some frames on opening.
    with InputFile(file).open_container(may_decode=has_picture_extras) as container:
        found = _read_extras(container) if has_picture_extras else Extras()
        if is_mp4:
            _check_index(file, container)
        changed_keys = {
            key.lower() for key, value in extras.keys.items() if value and container.metadata.get(key) != value
        }
        lost_tags = sorted(tag_names - list_tag_names(container) | changed_keys)
        width = container.streams.video[0].codec_context.width
    is_lost = {
        # WebM rounds the width at which the picture is shown to whole pixels.
        "pixel shape": abs(found.pixel_shape - extras.pixel_shape) * width > 1,
        "light levels": not _is_same_display(extras.display, found.display)
        or (any(extras.content or ()) and extras.content != found.content),
        "360° projection": extras.projection != found.projection,
        "stereo layout": extras.stereo_layout != found.stereo_layout,
        f"tags ({', '.join(lost_tags)})": bool(lost_tags),
    }
    return [title for title, lost in is_lost.items() if lost]


def _read_extras(container: InputContainer) -> Extras:
    stream = container.streams.video[0]
    found = Extras()
    if stream.codec_context is not None:
        stream.codec_context.thread_count = 1
        with suppress(av.FFmpegError, StopIteration):
            found = side_data.read_extras(side_data.copy_side_data(next(container.decode(stream))))
    return replace(found, pixel_shape=Fraction(stream.sample_aspect_ratio or 1))


def _is_same_display(wanted: MasteringDisplay | None, found: MasteringDisplay | None) -> bool:
    if wanted is None or found is None:
        return wanted is None
    pairs = zip(wanted.to_values(), found.to_values(), strict=True)
    return all(math.isclose(first, second, abs_tol=DISPLAY_TOLERANCE) for first, second in pairs)


def _check_index(file: IO[bytes], container: InputContainer) -> None:
    """The media was moved, so each track must still start and end inside it."""
    if any(find_boxes(file, b"moov", b"mvex")):  # Fragments have indexes of their own.
        return
    media = next(find_boxes(file, b"mdat"), None)
    for entries in (stream.index_entries for stream in container.streams):
        if entries and not (
            media and media.body_start <= entries[0].pos and entries[-1].pos + entries[-1].size <= media.end
        ):
            raise ValueError("the index that was written does not match the media")
