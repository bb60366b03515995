"""Walking the files that are a row of named chunks: PNG, WebP, and the boxes of JPEG XL and HEIF.

The last chunk of a cut-off file reaches beyond its end.
"""

import struct
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple

# Each kind starts with a length and a name, in either order.
HEADER_BYTES = 8
PNG_SIGNATURE_BYTES = 8
PNG_CHECKSUM_BYTES = 4
WEBP_SIGNATURE_BYTES = 12
# A box whose length says this has its true length in the next 8 bytes.
LONG_BOX = 1


class Chunk(NamedTuple):
    """`whole` and `body` are places in the file."""

    kind: bytes
    whole: slice
    body: slice


def walk_png(file: IO[bytes]) -> Iterator[Chunk]:
    """The chunks up to IEND."""
    start = PNG_SIGNATURE_BYTES
    kind = b""
    while kind != b"IEND" and (header := _read_header(file, start)):
        length, kind = struct.unpack(">I4s", header)
        body = slice(start + HEADER_BYTES, start + HEADER_BYTES + length)
        yield Chunk(kind, slice(start, body.stop + PNG_CHECKSUM_BYTES), body)
        start = body.stop + PNG_CHECKSUM_BYTES


def walk_webp(file: IO[bytes]) -> Iterator[Chunk]:
    """Each chunk is padded to an even length."""
    start = WEBP_SIGNATURE_BYTES
    while header := _read_header(file, start):
        kind, length = struct.unpack("<4sI", header)
        body = slice(start + HEADER_BYTES, start + HEADER_BYTES + length)
        yield Chunk(kind, slice(start, body.stop + length % 2), body)
        start = body.stop + length % 2


def _read_header(file: IO[bytes], start: int) -> bytes | None:
    file.seek(start)
    header = file.read(HEADER_BYTES)
    return header if len(header) == HEADER_BYTES else None


def walk_boxes(data: bytes) -> Iterator[Chunk]:
    """A box's length counts its header, and a length of 0 means the rest of the data."""
    start = 0
    while (body_start := start + HEADER_BYTES) <= len(data):
        length, kind = struct.unpack_from(">I4s", data, start)
        if length == LONG_BOX:
            length = int.from_bytes(data[body_start : body_start + 8])
            body_start += 8
        end = max(start + length if length else len(data), body_start)
        yield Chunk(kind, slice(start, end), slice(body_start, end))
        start = end


def find_last(chunks: Iterable[Chunk], kind: bytes) -> Chunk | None:
    return {chunk.kind: chunk for chunk in chunks}.get(kind)
