"""A container that is being written, with the extras that its header is to get."""

import io
import shutil
import tempfile
from contextlib import suppress
from typing import IO

import av
from av.stream import Stream

from lumakit.io.video.clock import Packet
from lumakit.io.video.headers import matroska
from lumakit.io.video.headers.editing import EditingPipe, choose_edit
from lumakit.io.video.headers.read_back import find_losses
from lumakit.io.video.side_data import Extras
from lumakit.io.video.tags import KEEP_TAG_BYTES, list_tag_names

# These are written from start to end, even in a file.
STREAM_CONTAINERS = ("nut", "yuv4mpegpipe")
# To be read back, a pipe's header is kept with its first picture, and this many bytes for the sound before that.
READ_BACK_MARGIN = 2 << 20


class Muxer:
    """`output` takes the streams, of which the picture must be the first. `container` is FFmpeg's format name."""

    def __init__(self, file: IO[bytes], container: str, extras: Extras) -> None:
        self.container = container
        self._extras = extras
        self._edit = choose_edit(container, extras)
        self.title_padding = matroska.PADDING if self._edit and container in ("matroska", "webm") else ""
        """This must be added to the picture's title."""

        is_mp4 = container in ("mp4", "mov")
        self._destination = self._file = file
        if is_mp4 and file.seekable() and not file.readable():  # Standard output, where the media cannot be moved.
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        can_go_back = file.seekable() and (self._file.readable() or not self._edit)
        self._pipe = None if can_go_back and container not in STREAM_CONTAINERS else EditingPipe(file, self._edit)
        self.is_fragmented = is_mp4 and self._pipe is not None
        self.has_edit_lists = is_mp4 and not self.is_fragmented
        """Whether packets before the time 0 stay hidden. Other containers would start with them."""
        options = _choose_options(container, self.is_fragmented, is_edited=self._edit is not None)
        target = self._pipe or self._file
        self.output = av.open(target, "w", format=container, container_options=options, **KEEP_TAG_BYTES)

    def write_picture(self, packet: Packet) -> None:
        size = packet.size
        self.output.mux(packet)
        if self._pipe:
            self._pipe.start_limit = min(self._pipe.start_limit, self._pipe.start.tell() + size + READ_BACK_MARGIN)

    def finish(self) -> list[str]:
        """Complete the file and read its header back. Returns the titles of the extras and tags that it lacks."""
        tag_names = list_tag_names(self.output)
        self.output.close()
        is_edited = not self._pipe.pending_edit if self._pipe else not self._edit or self._edit(self._file)
        if not is_edited:
            raise ValueError("the header is incomplete")
        written = self._pipe.start if self._pipe else self._file
        losses = find_losses(written, self.container, self._extras, tag_names) if written.readable() else []
        if self._file is not self._destination:
            self._file.seek(0)
            shutil.copyfileobj(self._file, self._destination)
        return losses

    def close(self) -> None:
        """Release everything, whether or not the file is complete."""
        with suppress(av.FFmpegError, OSError, ValueError):
            self.output.close()
        if self._file is not self._destination:
            self._file.close()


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
