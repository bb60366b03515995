"""A container that is being written, with the extras that its header is to get."""

import io
from typing import IO

import av
from av.stream import Stream

from lumakit.io.video.headers import matroska
from lumakit.io.video.headers.editing import EditingPipe, choose_edit
from lumakit.io.video.side_data import Extras
from lumakit.io.video.tags import KEEP_TAG_BYTES


class Muxer:
    """`output` takes the streams, of which the picture must be the first. `container` is FFmpeg's format name."""

    def __init__(self, file: IO[bytes], container: str, extras: Extras) -> None:
        self._file = file
        self.container = container
        edit = choose_edit(container, extras)
        can_edit_afterwards = file.seekable() and file.readable() and container != "yuv4mpegpipe"
        self._final_edit = edit if can_edit_afterwards else None
        self.title_padding = matroska.PADDING if edit and container in ("matroska", "webm") else ""
        """This must be added to the picture's title."""

        target: IO[bytes] | io.RawIOBase = EditingPipe(file, edit) if edit and not can_edit_afterwards else file
        self.is_fragmented = container in ("mp4", "mov") and not target.seekable()
        options = _choose_options(container, self.is_fragmented, is_edited=edit is not None)
        self.output = av.open(target, "w", format=container, container_options=options, **KEEP_TAG_BYTES)

    def finish(self) -> None:
        self.output.close()
        if self._final_edit and not self._final_edit(self._file):
            raise ValueError("the header is incomplete")


def write_trial_header(stream: Stream, container: str, **options: str) -> bytes | None:
    """The header of a file with only a copy of this stream, or None if the container does not take it."""
    header = io.BytesIO()
    try:
        with av.open(header, "w", format=container, container_options=options) as trial:
            trial.add_stream_from_template(stream, opaque=True)
            trial.start_encoding()
    except (av.FFmpegError, ValueError):
        return None
    return header.getvalue()


def _choose_options(container: str, is_fragmented: bool, is_edited: bool) -> dict[str, str]:
    options = {"fflags": "+bitexact"}  # No version numbers or random identifiers: the same input gives the same file.
    if container == "yuv4mpegpipe":
        options["strict"] = "-1"  # More than 8 bits is an unofficial extension.
    if container == "matroska" and is_edited:
        options["write_crc32"] = "0"
    movflags = []
    if container == "mov":
        movflags.append("write_colr")
    if is_fragmented:
        # A pipe cannot be rewound to write an index, so the video goes out in fragments. The header waits for the first
        # of them, since AC-3 is described from its packets. No offset counts from the start of the file.
        movflags += ["frag_keyframe", "empty_moov", "delay_moov", "default_base_moof", "skip_trailer"]
    if movflags:
        options["movflags"] = "+".join(movflags)
    return options
