"""A video's bytes, from a file or a pipe, for FFmpeg to read and for checks of our own."""

import errno
import io
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, cast

import av
from av.container import InputContainer

from lumakit.io.av_frames import allowing_unused_options
from lumakit.io.video.tags import KEEP_TAG_BYTES

# Self-contained containers only. Playlists such as HLS and concat would open other files or addresses.
CONTAINERS = "mov,matroska,avi,mpegts,mpeg,nut,yuv4mpegpipe,flv,ogg,asf,mxf,dv,ivf,h264,hevc,mpegvideo"
OPEN_OPTIONS = {
    "format_whitelist": CONTAINERS,
    "protocol_whitelist": "none",
    "merge_pmt_versions": "1",  # Joined MPEG-TS recordings may number the same streams differently.
}
# So much of a file's start and of its end shows whether it is whole. That much of a pipe is remembered.
HEAD_BYTES = 1 << 16
TAIL_BYTES = 1 << 20
NUT_SIGNATURE = b"nut/multimedia container"
# FFmpeg silently shortens a NUT packet that is cut off. With this to read after the end, the packet reaches beyond the
# file, which shows. After a whole packet, it is the start of an index, and is passed over.
NUT_PADDING = bytes.fromhex("4e58dd672f23e64e") + bytes(1)


class InputFile:
    """FFmpeg does not get the file's name, from which it would guess a format or a sequence."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.is_pipe = not file.seekable()
        self.tell = file.tell
        self.seekable = file.seekable
        self._head = b""
        self._tail: deque[bytes] = deque()
        self._tail_bytes = 0
        self._bytes_read = 0
        self._was_at_end = False

    def open_container(self, may_decode: bool = True) -> InputContainer:
        options = OPEN_OPTIONS if may_decode else OPEN_OPTIONS | {"codec_whitelist": "none"}
        # The kind of container is known only once it is open, so each is also given the options of the others.
        with allowing_unused_options():
            return av.open(self, "r", container_options=options, **KEEP_TAG_BYTES)

    def seek(self, offset: int, whence: int) -> int:
        """FFmpeg tries places that may not exist, as in a NUT file without an index, and goes on after that."""
        try:
            return self._file.seek(offset, whence)
        except (OSError, ValueError, OverflowError):
            return -errno.EINVAL

    def read(self, size: int) -> bytes:
        data = self._file.read(size)
        self._head += data[: HEAD_BYTES - len(self._head)]
        if self.is_pipe:
            self._remember(data)
        has_just_ended = not data and not self._was_at_end
        self._was_at_end = not data
        return NUT_PADDING if has_just_ended and self._head.startswith(NUT_SIGNATURE) else data

    def _remember(self, data: bytes) -> None:
        self._bytes_read += len(data)
        self._tail.append(data)
        self._tail_bytes += len(data)
        while self._tail_bytes - len(self._tail[0]) >= TAIL_BYTES:
            self._tail_bytes -= len(self._tail.popleft())

    @contextmanager
    def inspect(self) -> Iterator[IO[bytes]]:
        """The file, to seek in without disturbing FFmpeg. A pipe is read out, and only its two ends are known."""
        if self.is_pipe:
            while self.read(HEAD_BYTES):
                pass
            yield cast(IO[bytes], _Ends(self._head, b"".join(self._tail), self._bytes_read))
            return
        position = self._file.tell()
        try:
            yield self._file
        finally:
            self._file.seek(position)


class _Ends:
    """A file of `size` bytes, in whose middle there is nothing to read."""

    def __init__(self, head: bytes, tail: bytes, size: int) -> None:
        self._head = head
        self._tail = tail
        self._size = size
        self._position = 0

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}[whence]
        return self._position

    def read(self, size: int) -> bytes:
        in_tail = self._position - (self._size - len(self._tail))
        known, start = (self._tail, in_tail) if in_tail >= 0 else (self._head, self._position)
        data = known[start : start + size]
        self._position += len(data)
        return data
