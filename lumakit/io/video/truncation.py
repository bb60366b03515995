"""Telling from a container's own lengths whether a file is cut off. FFmpeg mostly takes the cut for the end.

A file is cut off if it is shorter than its header says, or if it stops inside one of its chunks. Bytes after the last
chunk do not count, since cameras and copying programs append all sorts.
"""

import io
import re
import struct
from collections.abc import Callable
from functools import partial
from typing import IO, TypeAlias

from lumakit.io.video.headers import matroska
from lumakit.io.video.headers.boxes import list_boxes
from lumakit.io.video.input_file import HEAD_BYTES, TAIL_BYTES

Measure: TypeAlias = Callable[[bytes], int | None]
"""From the start of a chunk, the bytes to the next one, or None if this is no chunk."""

# A chunk is known by its first four bytes, and none takes more than 32 to state its length.
MIN_CHUNK_BYTES = 4
CHUNK_HEADER_BYTES = 32
MP4_KINDS = (b"moov", b"mdat", b"moof", b"sidx", b"mfra")
# A Matroska cluster's identifier and length, and the start of its time or its checksum.
CLUSTER_START = re.compile(rb"\x1f\x43\xb6\x75.{1,8}?(\xe7[\x81-\x88]|\xbf\x84)", re.DOTALL)
# Those of a cluster's time, checksum, blocks and groups of blocks, and of padding. The outer elements' take four bytes.
SHORT_MATROSKA_IDS = (0xE7, 0xBF, 0xA3, 0xA0, 0xEC)
RIFF_HEADER = struct.Struct("<4sI4s")  # A chunk's kind and length, and the kind of a list.
AVI_KINDS = re.compile(rb"RIFF|LIST|JUNK|idx1|ix\d\d|\d\d[a-z]{2}")
# What a program that could not go back leaves as the length of an AVI's list.
UNKNOWN_RIFF_LENGTHS = (0, 0xFFFFFFFF)
# A transport stream's packet starts with a sync byte. Blu-ray puts 4 bytes before it, and error correction 16 after it.
TS_PACKET_BYTES = 188
TS_SPACINGS = (188, 192, 204)
TS_SYNC = b"\x47"
# So many sync bytes at even steps are no chance.
TS_SYNC_RUN = 5
# A program stream's start code for a pack or a packet.
PROGRAM_START = re.compile(rb"\0\0\x01[\xba-\xef]")
OGG_PAGE = struct.Struct("<5xB20xB")  # Its flags and its number of segments.
OGG_LAST_PAGE_FLAG = 4
# The file's size, its flags and the size of its packets, in the object with this identifier.
ASF_FILE_PROPERTIES = re.compile(re.escape(bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")) + rb".{80}", re.DOTALL)
ASF_FIELDS = struct.Struct("<40xQ40xII")
ASF_BROADCAST_FLAG = 1
ASF_DATA_HEADER_BYTES = 50
ASF_PACKET_START = b"\x82\0\0"
MXF_KEY_START = bytes.fromhex("060e2b34")
MXF_KEY_BYTES = 16
# In the pack that opens an MXF file, the footer's place follows versions, a grid size and two other places.
MXF_FOOTER_FIELD = struct.Struct(">24xQ")


class _File:
    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.size = file.seek(0, io.SEEK_END)
        self.head = self.read(0, HEAD_BYTES)
        self.tail_start = max(0, self.size - TAIL_BYTES)
        self.tail = self.read(self.tail_start, TAIL_BYTES)
        # Some programs make a copy as long as it will be, and then fill it.
        self.ends_in_zeros = not any(self.tail[-CHUNK_HEADER_BYTES:])

    def read(self, position: int, length: int) -> bytes:
        self.file.seek(position)
        return self.file.read(length)

    def walk(self, position: int, measure: Measure) -> int:
        """Where the chunks from this position on end."""
        while position + MIN_CHUNK_BYTES <= self.size:
            length = measure(self.read(position, CHUNK_HEADER_BYTES).ljust(CHUNK_HEADER_BYTES, b"\0"))
            if not length:
                break
            position += length
        return position

    def is_unfilled_from(self, position: int) -> bool:
        return position < self.size and self.ends_in_zeros and not any(self.read(position, MIN_CHUNK_BYTES))


def is_cut_off(file: IO[bytes], container: str) -> bool | None:
    """None if the file does not say how long it is, and stops between two chunks. `container` is FFmpeg's name."""
    check = CHECKS.get(container.partition(",")[0])
    return check(_File(file)) if check else None


def _check_mp4(file: _File) -> bool | None:
    last = None
    for last in list_boxes(file.file):
        if last.end > file.size:
            return last.kind in MP4_KINDS
    return (last is not None and last.kind == b"moof") or None


def _measure_element(header: bytes) -> int | None:
    try:
        identifier, header_bytes, length = matroska.unpack_element_header(header)
    except ValueError:
        return None
    if identifier not in SHORT_MATROSKA_IDS and identifier.bit_length() <= 24:
        return None
    return header_bytes if identifier == matroska.Id.SEGMENT else header_bytes + (length or 0)


def _check_matroska(file: _File) -> bool | None:
    start = file.head.find(matroska.Id.SEGMENT.to_bytes(4))
    if start < 0 or not _measure_element(file.head[start:]):
        return None
    _, header_bytes, length = matroska.unpack_element_header(file.head[start:])
    last_cluster = max((file.tail_start + found.start() for found in CLUSTER_START.finditer(file.tail)), default=start)
    if length is None:
        return file.walk(last_cluster, _measure_element) > file.size or None
    end = start + header_bytes + length
    if end > file.size or not file.ends_in_zeros:
        return end > file.size
    last_end = file.walk(last_cluster, _measure_element)
    return last_end < end and file.is_unfilled_from(last_end)


def _measure_riff_chunk(header: bytes, enters_lists: bool = True) -> int | None:
    kind, length, list_kind = RIFF_HEADER.unpack_from(header)
    if enters_lists and kind in (b"RIFF", b"LIST") and list_kind in (b"AVI ", b"AVIX", b"movi"):
        return RIFF_HEADER.size
    return 8 + length + length % 2 if AVI_KINDS.match(kind) else None


def _check_avi(file: _File) -> bool | None:
    """A large file is several RIFF chunks, one after the other."""
    if int.from_bytes(file.head[4:8], "little") in UNKNOWN_RIFF_LENGTHS:
        return file.walk(0, _measure_riff_chunk) > file.size + 1 or None  # The last chunk need not be padded.
    end = file.walk(0, partial(_measure_riff_chunk, enters_lists=False))
    end -= 8  # Some programs count the chunk's own header into its length.
    if end > file.size or not file.ends_in_zeros:
        return end > file.size
    last_end = file.walk(0, _measure_riff_chunk)
    return last_end < end and file.is_unfilled_from(last_end)


def _check_transport_stream(file: _File) -> bool | None:
    """Look for the last packet's sync byte, and see whether all of that packet follows."""

    def has_sync_run(after_sync: int, spacing: int) -> bool:
        return file.tail[-after_sync::-spacing][:TS_SYNC_RUN] == TS_SYNC * TS_SYNC_RUN

    lengths = [after for spacing in TS_SPACINGS for after in range(1, spacing + 1) if has_sync_run(after, spacing)]
    return max(lengths, default=TS_PACKET_BYTES) < TS_PACKET_BYTES or None


def _measure_program_packet(header: bytes) -> int | None:
    if not PROGRAM_START.match(header):
        return None
    if header[3] != 0xBA:
        return 6 + int.from_bytes(header[4:6])
    is_mpeg_2 = header[4] >> 6 == 1
    return 14 + header[13] % 8 if is_mpeg_2 else 12  # The header of a pack, with any stuffing.


def _check_program_stream(file: _File) -> bool | None:
    """Sound may hold what looks like a start code, so only one that leads to another counts."""
    end = 0
    for found in PROGRAM_START.finditer(file.tail):
        start = file.tail_start + found.start()
        length = _measure_program_packet(file.read(start, CHUNK_HEADER_BYTES).ljust(CHUNK_HEADER_BYTES, b"\0")) or 0
        if start >= end and PROGRAM_START.match(file.tail, found.start() + length):
            end = file.walk(start, _measure_program_packet)
    return end > file.size or None


def _measure_flv_tag(header: bytes) -> int | None:
    """A tag is of sound, picture or a script. Its length is repeated after it."""
    return 11 + int.from_bytes(header[1:4]) + 4 if header[0] in (8, 9, 18) and not any(header[8:11]) else None


def _check_flv(file: _File) -> bool | None:
    stated = re.search(rb"\x08filesize\0(.{8})", file.head, re.DOTALL)
    if stated and (size := struct.unpack(">d", stated[1])[0]) > 0:
        return bool(size > file.size or (size == file.size and file.ends_in_zeros))  # A tag ends with its length.
    first_tag = int.from_bytes(file.head[5:9]) + 4
    return file.walk(first_tag, _measure_flv_tag) > file.size + 4 or None


def _check_ogg(file: _File) -> bool | None:
    """The last page of a stream says that it is the last."""
    start = file.tail.rfind(b"OggS\0")
    if start < 0:
        return None
    page = file.tail[start:]
    flags, segments = OGG_PAGE.unpack_from(page.ljust(OGG_PAGE.size, b"\0"))
    length = OGG_PAGE.size + segments + sum(page[OGG_PAGE.size : OGG_PAGE.size + segments])
    return length > len(page) or not flags & OGG_LAST_PAGE_FLAG


def _check_asf(file: _File) -> bool | None:
    properties = ASF_FILE_PROPERTIES.search(file.head)
    if properties is None:
        return None
    size, flags, packet_bytes = ASF_FIELDS.unpack(properties[0])
    if not flags & ASF_BROADCAST_FLAG:
        is_unfilled = size == file.size and not any(file.tail[-2 * packet_bytes :])  # A packet is padded with zeros.
        return bool(size > file.size or is_unfilled)
    first_packet = int.from_bytes(file.head[16:24], "little") + ASF_DATA_HEADER_BYTES
    end = file.walk(first_packet, lambda header: packet_bytes if header.startswith(ASF_PACKET_START) else None)
    return end > file.size or None


def _measure_mxf_header(header: bytes) -> tuple[int, int]:
    """The bytes of a key with its length, and those of its value. A first byte over 127 counts the length's own."""
    first, *rest = header[MXF_KEY_BYTES:]
    further_bytes = max(0, first - 128)
    return MXF_KEY_BYTES + 1 + further_bytes, int.from_bytes(rest[:further_bytes]) if further_bytes else first


def _check_mxf(file: _File) -> bool | None:
    start = file.head.find(MXF_KEY_START)
    pack = file.head[start:].ljust(HEAD_BYTES, b"\0")
    (footer,) = MXF_FOOTER_FIELD.unpack_from(pack, _measure_mxf_header(pack[:CHUNK_HEADER_BYTES])[0])
    if start < 0 or start + footer >= file.size or (footer and file.is_unfilled_from(start + footer)):
        return start >= 0
    end = file.walk(start + footer, lambda header: sum(_measure_mxf_header(header)) * header.startswith(MXF_KEY_START))
    return end > file.size or None


def _check_ivf(file: _File) -> bool | None:
    """A frame starts with its length and its time. The header's count is of frames or of ticks, as its writer chose."""

    def measure_frame(header: bytes) -> int | None:
        length, time = struct.unpack_from("<Iq", header)
        return 12 + length if length and abs(time) < 1 << 48 else None

    return file.walk(int.from_bytes(file.head[6:8], "little"), measure_frame) > file.size or None


CHECKS: dict[str, Callable[[_File], bool | None]] = {
    "mov": _check_mp4,
    "matroska": _check_matroska,
    "avi": _check_avi,
    "mpegts": _check_transport_stream,
    "mpeg": _check_program_stream,
    "flv": _check_flv,
    "ogg": _check_ogg,
    "asf": _check_asf,
    "mxf": _check_mxf,
    "ivf": _check_ivf,
}
