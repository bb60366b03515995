"""Telling from a file's structure that its end is missing, as it is during a copy or an upload.

Many decoders fill in what is missing, or stop reading after the first picture. The formats that have no function here
are refused by their decoders. Bytes after a format's own end are no fault.
"""

import io
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count

import numpy as np
from PIL.ExifTags import IFD
from PIL.ExifTags import Base as Tag

from lumakit.errors import FileError
from lumakit.io.image import chunks, jxl_header, tiff_tree
from lumakit.io.image.guards import DAMAGED, report_damage
from lumakit.io.image.signatures import PictureKind
from lumakit.io.metadata import ifd

# The top-level boxes of HEIF, AVIF, JPEG XL, CR3 and MP4. Anything else may be a trailer, whose length means nothing.
KNOWN_BOXES = re.compile(rb"ftyp|meta|mdat|moov|moof|free|uuid|mpvd|sefd|jxl[cpli]|Exif|xml |brob|jbrd|jhgm|jumb")
JPEG_START = re.compile(rb"\0*\xff\xd8\xff")  # Zeros may pad the picture before it.
JPEG_END = b"\xff\xd9"
# A marker that starts a segment or ends the picture. Coded data holds only 0xFF 0x00 and restart markers.
JPEG_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")
# The tags that give the offsets and lengths of a TIFF's blocks of pixels.
BLOCK_TAGS = {
    Tag.StripOffsets: Tag.StripByteCounts,
    Tag.TileOffsets: Tag.TileByteCounts,
    Tag.JpegIFOffset: Tag.JpegIFByteCount,
}
# The most memory that is spent on trying an animation's frames.
MAX_ANIMATION_BYTES = 1 << 28
# Flags in an EXR's version field.
EXR_TILED = 0x200
EXR_DEEP = 0x800
EXR_MULTIPART = 0x1000
# An attribute in an EXR's header starts with its name, its type and its length.
EXR_ATTRIBUTE = re.compile(rb"([^\0]+)\0[^\0]+\0(....)", re.DOTALL)


def refuse_if_cut_off(data: bytes, name: str, kind: PictureKind) -> None:
    with report_damage(name), suppress(struct.error, IndexError):  # These two mean that a header itself is incomplete.
        if kind not in CHECKS or not CHECKS[kind](data):
            return
    raise FileError(name, DAMAGED)


def _lacks_boxes(data: bytes) -> bool:
    return any(box.whole.stop > len(data) and KNOWN_BOXES.match(box.kind) for box in chunks.walk_boxes(data))


def _heif_is_cut_off(data: bytes) -> bool:
    """A box may have no length, and the cut may fall between two. So the table of the items' places is read too."""
    if _lacks_boxes(data):
        return True
    meta = next((data[box.body] for box in chunks.walk_boxes(data) if box.kind == b"meta"), b"")
    children = meta[4:]  # Its version comes first.
    tables = (children[box.body] for box in chunks.walk_boxes(children) if box.kind == b"iloc")
    return any(end > len(data) for table in tables for end in _list_item_ends(table))


def _list_item_ends(table: bytes) -> Iterator[int]:
    """Where each piece of an item ends in the file, from the body of an iloc box (ISO 14496-12)."""
    version = table[0]
    offset_bytes, length_bytes = divmod(table[4], 16)
    base_bytes, index_bytes = divmod(table[5], 16)
    position = 6

    def take(byte_count: int) -> int:
        nonlocal position
        (field,) = struct.unpack_from(f"{byte_count}s", table, position)
        position += byte_count
        return int.from_bytes(field)

    number_bytes = 4 if version >= 2 else 2
    for _ in range(take(number_bytes)):
        take(number_bytes)
        construction_method, other_file, base = take(2 if version else 0), take(2), take(base_bytes)
        for _ in range(min(take(2), len(table) - position)):
            take(index_bytes if version else 0)
            end = base + take(offset_bytes) + take(length_bytes)
            if not construction_method and not other_file:
                yield end


def _jpeg_is_cut_off(data: bytes) -> bool:
    """A gain map, another view or a motion photo's clip may follow the picture.

    An editor may remove them and leave the segments that announce them, so only one that has begun counts.
    """
    if data.endswith(JPEG_END):
        return False
    end = _find_jpeg_end(data, 0)
    announces_more = end is not None and data.find(b"MPF\0", 0, end) >= 0
    while announces_more and end is not None and JPEG_START.match(data, end):
        end = _find_jpeg_end(data, end)
    if end is None:
        return True
    clip = re.compile(rb"\0\0\0.ftyp", re.DOTALL).search(data, end)
    return clip is not None and _lacks_boxes(data[clip.start() :])


def _find_jpeg_end(data: bytes, position: int) -> int | None:
    """The end of the picture that starts at `position`. Segments may hold thumbnails."""
    while marker := JPEG_MARKER.search(data, position):
        position = marker.end()
        if marker[0] == JPEG_END:
            return position
        position += int.from_bytes(data[position : position + 2])
    return None


def _jxl_is_cut_off(data: bytes) -> bool:
    """A bare codestream states no length, and only the first frame of an animation is read. So all are tried here."""
    import imagecodecs

    if not data.startswith(jxl_header.SIGNATURE):
        return _lacks_boxes(data)
    if jxl_header.read_header(data).is_animated:
        try:
            with suppress(ValueError):  # The frames do not fit.
                imagecodecs.jpegxl_decode(data, out=np.empty(MAX_ANIMATION_BYTES, np.uint8).data)
        except imagecodecs.JpegxlError:
            return True
    return False


def _png_is_cut_off(data: bytes) -> bool:
    end = chunks.find_last(chunks.walk_png(io.BytesIO(data)), b"IEND")
    return end is None or end.whole.stop > len(data)


def tiff_is_cut_off(data: bytes) -> bool:
    """Whether any directory, value or block of pixels reaches beyond the end.

    Some programs leave a wrong length or pointer in a whole file. So where something else ends just as the file does,
    only a picture's part counts, and only if it would start soon after.
    """
    reader = ifd.Reader.open(data)
    if reader is None or len(data) < ifd.HEADER_BYTES:
        return True
    of_pictures: list[tuple[int, int]] = []
    of_metadata: list[tuple[int, int]] = []
    for offset, directory in tiff_tree.read_directories(reader).items():
        of_pictures += _locate_directory(reader, offset)
        for offsets_tag, lengths_tag in BLOCK_TAGS.items():
            blocks = zip(*(reader.read_integers(directory, tag) for tag in (offsets_tag, lengths_tag)), strict=False)
            of_pictures += [(start, start + length) for start, length in blocks if length]
        for pointer in (IFD.Exif, IFD.GPSInfo):
            if offset == reader.first_offset and pointer in directory:
                of_metadata += _locate_directory(reader, reader.read_integer(directory, pointer))
    ends = {end for _, end in of_pictures + of_metadata}
    if len(data) in ends or len(data) - 1 in ends:  # One byte may pad it.
        return any(len(data) - 1 <= start < 2 * len(data) and end > len(data) for start, end in of_pictures)
    return max(ends, default=0) > len(data)


def _locate_directory(reader: ifd.Reader, offset: int) -> Iterator[tuple[int, int]]:
    """The start and end of a directory and of each of its values, which `reader` passes over if they are missing."""
    count_code, entry_code, pointer_bytes = ("Q", "2xHQQ", 8) if reader.is_bigtiff else ("H", "2xHII", 4)
    entry = struct.Struct(reader.order + entry_code)
    start = stop = offset + struct.calcsize(count_code)
    if offset and start <= len(reader.data):
        stop += entry.size * struct.unpack_from(reader.order + count_code, reader.data, offset)[0]
    yield offset, stop + pointer_bytes
    if stop <= len(reader.data):
        for kind, value_count, pointer in entry.iter_unpack(reader.data[start:stop]):
            if (length := value_count * ifd.TYPE_BYTES.get(kind, 0)) > pointer_bytes:
                yield pointer, pointer + length


def _exr_is_cut_off(data: bytes) -> bool:
    """The headers are followed by a table of the offsets of all chunks, which is filled in last."""
    (flags,) = struct.unpack_from("<I", data, 4)
    is_multipart = bool(flags & EXR_MULTIPART)
    position = 8
    part_types = []
    for part in count(1):
        while attribute := EXR_ATTRIBUTE.match(data, position):
            position = attribute.end() + int.from_bytes(attribute[2], "little")
            if attribute[1] == b"type":
                part_types.append(data[attribute.end() : position])
        if data[position] or (is_multipart and len(part_types) < part):
            return True
        position += 1
        if not is_multipart or not data[position]:
            break
    position += is_multipart

    first, last = len(data), 0
    while position < first:
        (offset,) = struct.unpack_from("<Q", data, position)
        if not position < offset < len(data):
            return offset != 0  # The library looks for the chunks that a table leaves out.
        first, last, position = min(first, offset), max(last, offset), position + 8
    if flags & EXR_DEEP:
        return False
    # A chunk starts with any part's number, its row or its tile's place and level, and its length.
    is_tiled = (
        part_types[struct.unpack_from("<I", data, last)[0]] == b"tiledimage" if is_multipart else flags & EXR_TILED
    )
    chunk_header = struct.Struct(f"<{4 * is_multipart + (16 if is_tiled else 4)}xI")
    return last + chunk_header.size + chunk_header.unpack_from(data, last)[0] > len(data)


def states_length(data: bytes) -> bool:
    """Whether a raw file is a RAF, a CRW, an X3F or a CR3. The lengths in the others are not always true."""
    return bool(re.match(rb"FUJIFILM|.{6}HEAPCCDR|FOVb|....ftyp", data, re.DOTALL))


def _raw_is_cut_off(data: bytes) -> bool:
    if data.startswith(b"FUJIFILM"):
        # The offsets and lengths of the preview, the tags and the sensor's values.
        return any(sum(struct.unpack_from(">II", data, position)) > len(data) for position in (84, 92, 100))
    if data.startswith(b"HEAPCCDR", 6):
        # A CRW ends with its table of contents, at 10 bytes to an entry, and with that table's offset in its heap.
        order = ifd.BYTE_ORDERS[data[:2]]
        table = sum(struct.unpack(order + "II", data[2:6] + data[-4:]))
        with suppress(struct.error):
            return table + 10 * struct.unpack_from(order + "H", data, table)[0] > len(data)
        return True
    if data.startswith(b"FOVb"):  # An X3F ends with the offset of its table of contents.
        return not data.startswith(b"SECd", int.from_bytes(data[-4:], "little"))
    if data.startswith(b"\0MRM"):  # An MRW gives the length of what comes before the sensor's values.
        return 8 + int.from_bytes(data[4:8]) >= len(data)
    return data.startswith(b"ftyp", 4) and _lacks_boxes(data)


CHECKS: dict[PictureKind, Callable[[bytes], bool]] = {
    PictureKind.AVIF: _heif_is_cut_off,
    PictureKind.EXR: _exr_is_cut_off,
    PictureKind.HEIF: _heif_is_cut_off,
    PictureKind.JPEG: _jpeg_is_cut_off,
    PictureKind.JXL: _jxl_is_cut_off,
    PictureKind.PNG: _png_is_cut_off,
    PictureKind.RAW: _raw_is_cut_off,
    PictureKind.TIFF: tiff_is_cut_off,
}
