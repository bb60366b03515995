"""Choosing the edit for a container's header, and applying it to a file or a pipe."""

import io
import math
import re
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import IO, TYPE_CHECKING, TypeAlias

from lumakit.io.video.headers import matroska, mp4
from lumakit.io.video.side_data import Extras

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

HeaderEdit: TypeAlias = Callable[[IO[bytes]], bool]
"""Edits a seekable file in place, or returns False if its header is not whole yet."""


def choose_edit(container: str, extras: Extras) -> HeaderEdit | None:
    """None if FFmpeg's own header says all that the container can."""
    if container in ("mp4", "mov"):
        return partial(mp4.add_extras, extras=extras)
    if extras == Extras():
        return None
    if container in ("matroska", "webm"):
        return partial(matroska.add_extras, extras=extras, is_webm=container == "webm")
    if container == "yuv4mpegpipe":
        return partial(_set_y4m_pixel_shape, pixel_shape=extras.pixel_shape)
    return None


def _set_y4m_pixel_shape(file: IO[bytes], pixel_shape: Fraction) -> bool:
    """This moves all that follows the header, so it suits only an `EditingPipe`."""
    file.seek(0)
    header = file.readline()
    if not header.endswith(b"\n"):
        return False
    rest = file.read()
    file.seek(0)
    file.write(re.sub(rb" A\d+:\d+", b" A%d:%d" % pixel_shape.as_integer_ratio(), header) + rest)
    return True


class EditingPipe(io.RawIOBase):
    """Holds back what is written until the header is whole, and passes it on edited. It cannot seek.

    `start` is a copy of what it passed on, up to `start_limit` bytes, from which the header can be read back.
    """

    def __init__(self, file: IO[bytes], edit: HeaderEdit | None) -> None:
        self._file = file
        self.pending_edit = edit
        self.start = io.BytesIO()
        self.start_limit = math.inf

    def writable(self) -> bool:
        return True

    def write(self, data: "ReadableBuffer") -> int:
        if self.start.seek(0, io.SEEK_END) < self.start_limit or self.pending_edit:
            self.start.write(data)
        if self.pending_edit is None:
            return self._file.write(data)
        if self.pending_edit(self.start):
            self._file.write(self.start.getvalue())
            self.pending_edit = None
        return len(memoryview(data))
