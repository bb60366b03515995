"""What follows a JPEG's picture: previews, a gain map, other views, a clip, or a maker's own data.

Further pictures are whole JPEGs, which the first usually lists in a multi-picture segment (CIPA DC-007).
"""

import re
import struct
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lumakit.frame import Loss
from lumakit.io.image import jpeg_segments
from lumakit.io.image.jpeg_segments import ISO_GAIN_MAP, MULTI_PICTURE, START_OF_IMAGE, Segment
from lumakit.io.metadata import ifd, xmp
from lumakit.io.metadata.accounts import PADDING, account_for_trailer

# The segment's tags. The list has an entry of this size for each picture.
VERSION_TAG = 0xB000
COUNT_TAG = 0xB001
PICTURE_LIST_TAG = 0xB002
PICTURE_ENTRY_BYTES = 16
PICTURE_TYPE_MASK = 0xFFFFFF
PREVIEW_TYPES = range(0x010001, 0x020000)
PRIMARY_TYPE = 0x030000
# What a further picture is, by the names and values in its XMP.
SIGNS_OF_PICTURES = {
    Loss.GAIN_MAP: rb"hdrgm:|hdrgainmap",
    Loss.DEPTH_MAP: rb"depthData:|GDepth:",
    Loss.CHANNELS: rb"aux:\w{0,40}matte",
}


class Part(NamedTuple):
    """A further picture or other data, and what is lost with it. A preview has no losses."""

    place: slice
    losses: set[Loss]


class _Entry(NamedTuple):
    start: int
    length: int
    is_preview: bool


def open_picture_list(segments: Sequence[Segment]) -> ifd.Reader | None:
    """A reader for the directories of the multi-picture segment, if there is one."""
    return ifd.Reader.open(next(iter(MULTI_PICTURE.read(segments)), b""))


def _read_entries(segments: Sequence[Segment]) -> Iterator[_Entry]:
    """What the list says of the pictures after the first."""
    reader = open_picture_list(segments)
    listing = reader.read_directory(reader.first_offset).get(PICTURE_LIST_TAG) if reader else None
    if not (reader and listing):
        return
    origin = _find_origin(segments)
    for position in range(PICTURE_ENTRY_BYTES, len(listing.value) - PICTURE_ENTRY_BYTES + 1, PICTURE_ENTRY_BYTES):
        attributes, length, offset = struct.unpack_from(f"{reader.order}III", listing.value, position)
        yield _Entry(origin + offset, length, attributes & PICTURE_TYPE_MASK in PREVIEW_TYPES)


def _find_origin(segments: Sequence[Segment]) -> int:
    """Where the list's offsets count from."""
    return next(filter(MULTI_PICTURE.matches, segments)).offset + len(MULTI_PICTURE.prefix)


def split_trailer(data: bytes, segments: Sequence[Segment], end: int) -> Iterator[Part]:
    """All that follows the first picture, which has these segments and ends at `end`.

    Some writers leave out the list, and some editors make its offsets wrong, so it serves only as a hint.
    """
    entries = list(_read_entries(segments))
    by_start = {entry.start: entry for entry in entries}
    by_length = {entry.length: entry for entry in entries}
    stops = sorted({len(data), *(start for start in by_start if data.startswith(START_OF_IMAGE, start))})
    while (padding := PADDING.match(data, end)) and (start := padding.end()) < len(data):
        is_picture = data.startswith(START_OF_IMAGE, start)
        own_segments, picture_end = jpeg_segments.read_all_segments(data, start) if is_picture else ([], None)
        if picture_end:
            end = picture_end
            entry = by_start.get(start) or by_length.get(end - start)
            yield Part(slice(start, end), _name_picture(own_segments, entry))
        else:
            # What looks like padding may be the start of a clip.
            start, end = end, len(data) if is_picture else stops[bisect_right(stops, start)]
            yield Part(slice(start, end), account_for_trailer(data[start:end]))


def _name_picture(segments: Sequence[Segment], entry: _Entry | None) -> set[Loss]:
    if entry and entry.is_preview:
        return set()
    if ISO_GAIN_MAP.read(segments):
        return {Loss.GAIN_MAP}
    properties = xmp.read_properties(jpeg_segments.read_xmp(segments)[0])
    words = b" ".join([*properties, *(value for name, value in properties.items() if not name.startswith(b"xmlns"))])
    signs = (loss for loss, sign in SIGNS_OF_PICTURES.items() if re.search(sign, words))
    return {next(signs, Loss.PICTURES if entry else Loss.TRAILER)}


def find_picture(data: bytes, kind: Loss) -> bytes | None:
    """The first further picture of a kind, as a file of its own."""
    segments, end = jpeg_segments.read_all_segments(data)
    parts = split_trailer(data, segments, end or len(data))
    return next((data[part.place] for part in parts if part.losses == {kind}), None)


def append_picture(photo: bytes, further: bytes) -> bytes:
    """One file of two pictures, in which the first lists both."""
    # The list has the same length whatever it says, so a draft tells where everything will lie.
    draft = jpeg_segments.insert(photo, _make_picture_list(0, 0, 0))
    origin = _find_origin(jpeg_segments.read_segments(draft)[0])
    return jpeg_segments.insert(photo, _make_picture_list(len(draft), len(further), len(draft) - origin)) + further


def _make_picture_list(photo_bytes: int, further_bytes: int, further_offset: int) -> Segment:
    """Some readers take no notice of the pointers in it, so it has the usual layout: the entries follow the tags."""
    entries = struct.pack(">3I4x3I4x", PRIMARY_TYPE, photo_bytes, 0, 0, further_bytes, further_offset)
    tag_count = 3
    entries_offset = ifd.HEADER_BYTES + ifd.COUNT_BYTES + tag_count * ifd.ENTRY_BYTES + ifd.POINTER_BYTES
    parts = [
        struct.pack(">4sIH", ifd.SIGNATURES[">"], ifd.HEADER_BYTES, tag_count),
        struct.pack(">HHI4s", VERSION_TAG, ifd.UNDEFINED, 4, b"0100"),
        struct.pack(">HHII", COUNT_TAG, ifd.LONG, 1, 2),
        struct.pack(">HHII", PICTURE_LIST_TAG, ifd.UNDEFINED, len(entries), entries_offset),
        bytes(ifd.POINTER_BYTES),
        entries,
    ]
    return MULTI_PICTURE.make(b"".join(parts))
