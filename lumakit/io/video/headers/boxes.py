"""The boxes of which MP4 and MOV files are made."""

import io
import struct
from collections.abc import Iterator
from typing import IO, NamedTuple

BOX_HEADER = struct.Struct(">I4s")
# A box with this length has its true one in eight more bytes.
LONG_LENGTH_MARK = 1
# A box with this length lasts as long as the file.
OPEN_LENGTH_MARK = 0


class Box(NamedTuple):
    """Its places are in bytes from the start of the file. In a file that is cut off, `end` may lie beyond."""

    kind: bytes
    start: int
    body_start: int
    end: int

    def read_body(self, file: IO[bytes]) -> bytes:
        file.seek(self.body_start)
        return file.read(self.end - self.body_start)


def list_boxes(file: IO[bytes], parent: Box | None = None) -> Iterator[Box]:
    """The boxes of a file or of a whole box in it, as far as they make sense."""
    start, end = (parent.body_start, parent.end) if parent else (0, file.seek(0, io.SEEK_END))
    while start < end:
        file.seek(start)
        header = file.read(BOX_HEADER.size)
        if len(header) < BOX_HEADER.size:
            return
        length, kind = BOX_HEADER.unpack(header)
        if length == LONG_LENGTH_MARK:
            length = int.from_bytes(file.read(8).ljust(8, b"\xff"))
        elif length == OPEN_LENGTH_MARK and kind == b"mdat":
            length = end - start
        box = Box(kind, start, file.tell(), start + length)
        if box.end < box.body_start or (parent and box.end > end):
            return
        yield box
        start = box.end


def find_boxes(file: IO[bytes], *path: bytes, parent: Box | None = None) -> Iterator[Box]:
    """The whole boxes at the end of a path of kinds."""
    size = file.seek(0, io.SEEK_END)
    for box in list_boxes(file, parent):
        if box.kind == path[0] and box.end <= size:
            yield from find_boxes(file, *path[1:], parent=box) if path[1:] else [box]


def pack_box(kind: bytes, *parts: bytes) -> bytes:
    body = b"".join(parts)
    return BOX_HEADER.pack(BOX_HEADER.size + len(body), kind) + body
