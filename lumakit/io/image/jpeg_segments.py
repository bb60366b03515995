"""The segments at the head of a JPEG, and the metadata in them.

A segment is 0xFF, a marker, a length of 2 bytes, and a body. Several kinds share a marker, and a prefix of the body
tells them apart. The scans follow the segments, and further pictures or a clip may follow the scans.
"""

import re
import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from lumakit.frame import Loss, Metadata, Text
from lumakit.io.metadata import exif, ifd, xmp
from lumakit.io.metadata.collect import COMMENT

START_OF_IMAGE = b"\xff\xd8"
START_OF_SCAN = 0xDA
APPLICATION_MARKERS = range(0xE0, 0xF0)
MAX_BODY_BYTES = 65533
# Padding and stray bytes between segments are passed over, as are the markers that have no body.
_NEXT_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")


class Segment(NamedTuple):
    """`offset` is where the body starts in the file that it was read from."""

    marker: int
    body: bytes
    offset: int = 0


class Kind(NamedTuple):
    """A kind of segment."""

    marker: int
    prefix: bytes

    @property
    def room(self) -> int:
        """The bytes that one segment holds after the prefix."""
        return MAX_BODY_BYTES - len(self.prefix)

    def matches(self, segment: Segment) -> bool:
        return segment.marker == self.marker and segment.body.startswith(self.prefix)

    def read(self, segments: Iterable[Segment]) -> list[bytes]:
        """What follows the prefix in each segment of this kind."""
        return [segment.body.removeprefix(self.prefix) for segment in segments if self.matches(segment)]

    def make(self, content: bytes) -> Segment:
        return Segment(self.marker, self.prefix + content)


JFIF = Kind(0xE0, b"JFIF\0")
EXIF = Kind(0xE1, exif.PREFIX)
XMP = Kind(0xE1, b"http://ns.adobe.com/xap/1.0/\0")
EXTENDED_XMP = Kind(0xE1, b"http://ns.adobe.com/xmp/extension/\0")
ICC = Kind(0xE2, b"ICC_PROFILE\0")
MULTI_PICTURE = Kind(0xE2, b"MPF\0")
ISO_GAIN_MAP = Kind(0xE2, b"urn:iso:std:iso:ts:21496:-1\0")
PHOTOSHOP = Kind(0xED, b"Photoshop 3.0\0")
ADOBE = Kind(0xEE, b"Adobe")
COMMENTS = Kind(0xFE, b"")
# These hold previews, an encoder's settings or a tone curve, which say nothing about the edited picture.
STALE_KINDS = (Kind(0xE0, b""), Kind(0xE2, b"FPXR\0"), Kind(0xEA, b"AROT"), Kind(0xEC, b"Ducky"))
KNOWN_KINDS = (EXIF, XMP, EXTENDED_XMP, ICC, MULTI_PICTURE, ISO_GAIN_MAP, PHOTOSHOP, ADOBE, *STALE_KINDS)

# FFmpeg marks limited-range pixels with this comment, and would misread full-range ones that carried it.
LIMITED_RANGE_COMMENT = b"CS=ITU601"
# After its version, JFIF gives a unit (1 for inches, 2 for centimetres) and the dots across and down.
JFIF_DENSITY = struct.Struct(">2xBHH")
JFIF_UNITS_PER_INCH = {1: 1, 2: 2.54}
MAX_JFIF_DENSITY = 0xFFFF
# Version 1.01, and the width and height of a thumbnail that is absent.
JFIF_VERSION = b"\1\1"
NO_JFIF_THUMBNAIL = b"\0\0"
# A piece of extended XMP starts with the digest and the length of the whole, and its own offset.
XMP_PIECE_HEADER = struct.Struct(f">{xmp.DIGEST_BYTES}sII")
# A piece of a profile starts with its number and the number of pieces, a byte each.
ICC_PIECE_HEADER_BYTES = 2
# The tag that lists the pictures of a multi-picture file (CIPA DC-007), in entries of this size.
PICTURE_LIST_TAG = 0xB002
PICTURE_ENTRY_BYTES = 16
# The tags for that standard's version and the number of pictures, and the type of the first picture.
VERSION_TAG = 0xB000
COUNT_TAG = 0xB001
PRIMARY_TYPE = 0x030000
PICTURE_TYPE_MASK = 0xFFFFFF
PREVIEW_TYPES = range(0x010001, 0x020000)
# What a further picture is, by what its metadata names. Any other is a view or a frame of its own.
SIGNS_OF_PICTURES = {
    Loss.GAIN_MAP: rb"hdrgm:|hdrgainmap|21496:-1",
    Loss.DEPTH_MAP: rb"depthData:|GDepth:",
    Loss.CHANNELS: rb"aux:\w{0,40}matte",
}


def read_segments(data: bytes) -> tuple[list[Segment], int]:
    """The segments, and the offset of the first scan. That is the file's length if it is cut off before one."""
    segments: list[Segment] = []
    position = len(START_OF_IMAGE)
    while found := _NEXT_MARKER.search(data, position):
        marker = found[0][1]
        if marker == START_OF_SCAN:
            return segments, found.start()
        body_start = found.end() + 2
        position = max(found.end() + int.from_bytes(data[found.end() : body_start]), body_start)
        segments.append(Segment(marker, data[body_start:position], body_start))
    return segments, len(data)


def join_file(segments: Iterable[Segment], scans: bytes | memoryview) -> bytes:
    packed = (struct.pack(">BBH", 0xFF, segment.marker, len(segment.body) + 2) + segment.body for segment in segments)
    return b"".join([START_OF_IMAGE, *packed, scans])


def insert(picture: bytes, added: Segment) -> bytes:
    """Add a segment after the picture's application segments."""
    segments, scans_start = read_segments(picture)
    ordered = sorted([*segments, added], key=lambda segment: segment.marker not in APPLICATION_MARKERS)
    return join_file(ordered, memoryview(picture)[scans_start:])


def append_picture(photo: bytes, further: bytes) -> bytes:
    """One file of two pictures, in which the first lists both."""
    # The list has the same length whatever it says, so a draft tells where everything will lie.
    draft = insert(photo, _make_picture_list(0, 0, 0))
    origin = next(filter(MULTI_PICTURE.matches, read_segments(draft)[0])).offset + len(MULTI_PICTURE.prefix)
    return insert(photo, _make_picture_list(len(draft), len(further), len(draft) - origin)) + further


def _make_picture_list(photo_bytes: int, further_bytes: int, further_offset: int) -> Segment:
    """Some readers take no notice of the pointers in it, so it has the usual layout: the entries follow the tags."""
    entries = struct.pack(">3I4x3I4x", PRIMARY_TYPE, photo_bytes, 0, 0, further_bytes, further_offset)
    tag_count = 3
    entries_offset = ifd.HEADER_BYTES + ifd.COUNT_BYTES + tag_count * ifd.ENTRY_BYTES + ifd.POINTER_BYTES
    parts = [
        struct.pack(">4sIH", b"MM\0*", ifd.HEADER_BYTES, tag_count),
        struct.pack(">HHI4s", VERSION_TAG, ifd.UNDEFINED, 4, b"0100"),
        struct.pack(">HHII", COUNT_TAG, ifd.LONG, 1, 2),
        struct.pack(">HHII", PICTURE_LIST_TAG, ifd.UNDEFINED, len(entries), entries_offset),
        bytes(ifd.POINTER_BYTES),
        entries,
    ]
    return MULTI_PICTURE.make(b"".join(parts))


def read_xmp(segments: Sequence[Segment]) -> tuple[bytes, bytes]:
    """The packet and its extension, whose pieces may be stored in any order. Either is empty if it is not whole."""
    packet = next(iter(XMP.read(segments)), b"")
    wanted_digest = xmp.read_property(packet, "xmpNote:HasExtendedXMP")
    pieces = {}
    length = 0
    for piece in EXTENDED_XMP.read(segments):
        if len(piece) >= XMP_PIECE_HEADER.size and piece.startswith(wanted_digest):
            _, length, offset = XMP_PIECE_HEADER.unpack_from(piece)
            pieces[offset] = piece[XMP_PIECE_HEADER.size :]
    extension = b"".join(pieces[offset] for offset in sorted(pieces))
    return packet, extension if len(extension) == length else b""


def open_picture_list(segments: Sequence[Segment]) -> ifd.Reader | None:
    """A reader for the directories of the multi-picture segment, if there is one."""
    return ifd.Reader.open(next(iter(MULTI_PICTURE.read(segments)), b""))


def locate_further_pictures(segments: Sequence[Segment]) -> list[slice]:
    """Where the pictures after the first lie, such as a gain map or a second view. Previews are left out."""
    segment = next(filter(MULTI_PICTURE.matches, segments), None)
    reader = open_picture_list(segments)
    listing = reader.read_directory(reader.first_offset).get(PICTURE_LIST_TAG) if reader else None
    if not (segment and reader and listing):
        return []
    origin = segment.offset + len(MULTI_PICTURE.prefix)
    places = []
    for position in range(PICTURE_ENTRY_BYTES, len(listing.value) - PICTURE_ENTRY_BYTES + 1, PICTURE_ENTRY_BYTES):
        attributes, length, offset = struct.unpack_from(f"{reader.order}III", listing.value, position)
        if attributes & PICTURE_TYPE_MASK not in PREVIEW_TYPES:
            places.append(slice(origin + offset, origin + offset + length))
    return places


def read_metadata(data: bytes, segments: Sequence[Segment]) -> Metadata:
    """The metadata as it is stored."""
    losses = _find_losses(data, segments)
    packet, extension = read_xmp(segments)
    merged = xmp.merge_extension(packet, extension) if extension else None
    if merged is None and EXTENDED_XMP.read(segments):
        losses.add(Loss.OTHER_METADATA)
    comments = [comment for comment in COMMENTS.read(segments) if not comment.startswith(LIMITED_RANGE_COMMENT)]
    return Metadata(
        icc=b"".join(piece[ICC_PIECE_HEADER_BYTES:] for piece in sorted(ICC.read(segments))),
        exif=b"".join(EXIF.read(segments)),  # Some programs continue a large block in further segments.
        xmp=merged or packet,
        iptc=b"".join(PHOTOSHOP.read(segments)),
        dpi=_read_dpi(segments),
        texts=tuple(Text(COMMENT, comment.rstrip(b"\0")) for comment in comments),
        losses=frozenset(losses),
    )


def make_jfif(dpi: tuple[float, float] | None) -> Segment:
    """The segment that opens a file. Without a resolution that fits its fields, it says only that pixels are square."""
    across, down = map(round, dpi or (0, 0))
    is_known = min(across, down) > 0 and max(across, down) <= MAX_JFIF_DENSITY
    density = (1, across, down) if is_known else (0, 1, 1)
    return JFIF.make(JFIF_VERSION + JFIF_DENSITY.pack(*density)[len(JFIF_VERSION) :] + NO_JFIF_THUMBNAIL)


def _read_dpi(segments: Sequence[Segment]) -> tuple[float, float]:
    header = next(iter(JFIF.read(segments)), b"").ljust(JFIF_DENSITY.size, b"\0")
    unit, across, down = JFIF_DENSITY.unpack_from(header)
    units_per_inch = JFIF_UNITS_PER_INCH.get(unit, 0)
    return across * units_per_inch, down * units_per_inch


def _find_losses(data: bytes, segments: Sequence[Segment]) -> set[Loss]:
    losses = set()
    searched_to = 0  # No byte is searched twice, however the list makes its pictures overlap.
    for place in sorted(locate_further_pictures(segments), key=lambda place: place.start):
        if place.start >= searched_to and data.startswith(START_OF_IMAGE, place.start):
            picture = data[place]
            signs = (loss for loss, sign in SIGNS_OF_PICTURES.items() if re.search(sign, picture))
            losses.add(next(signs, Loss.PICTURES))
            searched_to = place.stop
    if ISO_GAIN_MAP.read(segments):
        losses.add(Loss.GAIN_MAP)
    if b"MotionPhoto_Data" in data:  # Samsung's name for the clip that it appends.
        losses.add(Loss.MOTION_CLIP)
    for segment in segments:
        is_known = any(kind.matches(segment) for kind in KNOWN_KINDS)
        if segment.marker in APPLICATION_MARKERS and not is_known and segment.body.strip(b"\0"):
            losses.add(Loss.OTHER_METADATA)
    return losses


def make_metadata_segments(metadata: Metadata) -> Iterator[Segment]:
    """The segments for all that a JPEG can hold but the resolution, in the order that readers expect."""
    if metadata.exif and (block := exif.shrink_to_fit(metadata.exif, MAX_BODY_BYTES)):
        yield EXIF.make(block.removeprefix(exif.PREFIX))
    if metadata.xmp:
        packet, extension = xmp.split_extension(metadata.xmp, XMP.room)
        yield XMP.make(packet)
        digest = xmp.digest_of(extension)
        for offset, piece in _split_into_pieces(extension, EXTENDED_XMP.room - XMP_PIECE_HEADER.size).items():
            yield EXTENDED_XMP.make(XMP_PIECE_HEADER.pack(digest, len(extension), offset) + piece)
    profile_pieces = _split_into_pieces(metadata.icc or b"", ICC.room - ICC_PIECE_HEADER_BYTES).values()
    for number, piece in enumerate(profile_pieces, 1):
        yield ICC.make(bytes([number, len(profile_pieces)]) + piece)
    yield from map(PHOTOSHOP.make, _split_into_pieces(metadata.iptc or b"", PHOTOSHOP.room).values())
    for text in metadata.texts:
        if text.keyword == COMMENT:
            yield from map(COMMENTS.make, _split_into_pieces(text.value, COMMENTS.room).values())


def _split_into_pieces(data: bytes, piece_bytes: int) -> dict[int, bytes]:
    """The pieces of some data, by their offsets."""
    return {offset: data[offset : offset + piece_bytes] for offset in range(0, len(data), piece_bytes)}
