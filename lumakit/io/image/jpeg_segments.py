"""The segments of a JPEG, and the metadata in them.

A segment is 0xFF, a marker, a length of 2 bytes, and a body. Several kinds share a marker, and a prefix of the body
tells them apart. The scans follow the segments, and `jpeg_trailer` reads what follows the scans.
"""

import re
import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from lumakit.frame import Loss, Metadata, Text
from lumakit.io.metadata import exif, ifd, xmp
from lumakit.io.metadata.accounts import account_for_copies, account_for_pixel_shape
from lumakit.io.metadata.collect import COMMENT

START_OF_IMAGE = b"\xff\xd8"
START_OF_SCAN = 0xDA
END_MARKER = 0xD9
APPLICATION_MARKERS = range(0xE0, 0xF0)
SEGMENT_HEADER_BYTES = 4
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
STALE_KINDS = (
    Kind(0xE0, b"JFXX\0"), Kind(0xE0, b"AVI1"), Kind(0xE0, b"AMPF"), Kind(0xE2, b"FPXR\0"), Kind(0xEA, b"AROT"),
    Kind(0xED, b"Adobe_CM"),
)  # fmt: skip
KNOWN_KINDS = (JFIF, EXIF, XMP, EXTENDED_XMP, ICC, MULTI_PICTURE, PHOTOSHOP, ADOBE, COMMENTS, *STALE_KINDS)
# Photoshop's "Save for Web" writes this segment. It is stale if it holds only the quality, and no comment or copyright.
_WEB_QUALITY = re.compile(rb"Ducky\0\x01\0\x04.{4}\0*", re.DOTALL)
# The segments that code the pixels. The last two are those of JPEG-LS.
CODING_MARKERS = (*range(0xC0, 0xE0), 0xF7, 0xF8)
# FlashPix segments name their streams in UTF-16. Beside previews, they may hold a voice memo.
FLASHPIX_SOUND = "Audio Stream".encode("utf-16-le")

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
TIFF_HEADERS = tuple(ifd.SIGNATURES.values())
# Each merge parses all the XMP so far. Real files have a second packet and an extension at most.
MAX_MERGED_PACKETS = 4


def _walk(data: bytes, start: int) -> Iterator[Segment]:
    """The segments of the picture at `start`, passing over its scans. Unless it is cut off, the last marks its end."""
    position = start + len(START_OF_IMAGE)
    while found := _NEXT_MARKER.search(data, position):
        marker = found[0][1]
        if marker == END_MARKER:
            yield Segment(marker, b"", found.end())
            return
        body_start = found.end() + 2
        position = max(found.end() + int.from_bytes(data[found.end() : body_start]), body_start)
        yield Segment(marker, data[body_start:position], body_start)


def read_segments(data: bytes) -> tuple[list[Segment], int]:
    """The segments before the first scan, and its offset. That is the file's length if it is cut off before one."""
    segments: list[Segment] = []
    for segment in _walk(data, 0):
        if segment.marker == START_OF_SCAN:
            return segments, segment.offset - SEGMENT_HEADER_BYTES
        segments.append(segment)
    return segments, len(data)


def read_all_segments(data: bytes, start: int = 0) -> tuple[list[Segment], int | None]:
    """The segments of a picture, with those between its scans, and where it ends, if it does."""
    segments = list(_walk(data, start))
    return segments, segments[-1].offset if segments and segments[-1].marker == END_MARKER else None


def join_file(segments: Iterable[Segment], scans: bytes | memoryview) -> bytes:
    packed = (struct.pack(">BBH", 0xFF, segment.marker, len(segment.body) + 2) + segment.body for segment in segments)
    return b"".join([START_OF_IMAGE, *packed, scans])


def insert(picture: bytes, added: Segment) -> bytes:
    """Add a segment after the picture's application segments."""
    segments, scans_start = read_segments(picture)
    ordered = sorted([*segments, added], key=lambda segment: segment.marker not in APPLICATION_MARKERS)
    return join_file(ordered, memoryview(picture)[scans_start:])


def read_xmp(segments: Sequence[Segment]) -> tuple[bytes, bool]:
    """The packet, with its extension and any second packet merged into it, and whether that is all of the XMP."""
    packet, *others = dict.fromkeys(XMP.read(segments) or [b""])
    if pieces := EXTENDED_XMP.read(segments):
        others.append(_join_extension(pieces, xmp.read_properties(packet).get(b"xmpNote:HasExtendedXMP", b"")))
    is_whole = len(others) <= MAX_MERGED_PACKETS
    for other in others[:MAX_MERGED_PACKETS]:
        merged = xmp.merge_extension(packet, other)
        is_whole = is_whole and merged is not None
        packet = merged or packet
    return packet, is_whole and len({piece[: xmp.DIGEST_BYTES] for piece in pieces}) <= 1


def _join_extension(pieces: Iterable[bytes], digest: bytes) -> bytes:
    """The pieces may be stored in any order. The result is empty if one is missing."""
    by_offset = {}
    length = 0
    for piece in pieces:
        if len(piece) >= XMP_PIECE_HEADER.size and piece.startswith(digest):
            _, length, offset = XMP_PIECE_HEADER.unpack_from(piece)
            by_offset[offset] = piece[XMP_PIECE_HEADER.size :]
    extension = b"".join(by_offset[offset] for offset in sorted(by_offset))
    return extension if len(extension) == length else b""


def read_metadata(segments: Sequence[Segment]) -> Metadata:
    """The metadata as it is stored."""
    losses = {_name_loss(segment) for segment in segments if not _is_known(segment)}
    packet, is_whole = read_xmp(segments)
    if not is_whole:
        losses.add(Loss.OTHER_METADATA)
    # Some programs continue a large block in further segments, and others add a second block.
    first_block, *further = EXIF.read(segments) or [b""]
    second_blocks = [part for part in further if part.startswith(TIFF_HEADERS)]
    profile_starts = [piece for piece in ICC.read(segments) if piece.startswith(b"\1")]
    losses |= account_for_copies([first_block, *second_blocks], profile_starts)

    unit, across, down = JFIF_DENSITY.unpack_from(b"".join(JFIF.read(segments)).ljust(JFIF_DENSITY.size, b"\0"))
    units_per_inch = JFIF_UNITS_PER_INCH.get(unit, 0)
    if not units_per_inch:
        losses |= account_for_pixel_shape(across, down)
    comments = [comment for comment in COMMENTS.read(segments) if not comment.startswith(LIMITED_RANGE_COMMENT)]
    return Metadata(
        icc=b"".join(piece[ICC_PIECE_HEADER_BYTES:] for piece in sorted(set(ICC.read(segments)))),
        exif=first_block + b"".join(part for part in further if not part.startswith(TIFF_HEADERS)),
        xmp=packet,
        iptc=b"".join(PHOTOSHOP.read(segments)),
        dpi=(across * units_per_inch, down * units_per_inch),
        texts=tuple(Text(COMMENT, comment.rstrip(b"\0")) for comment in comments),
        losses=frozenset(losses),
    )


def _is_known(segment: Segment) -> bool:
    """Whether a segment is kept, or is dropped by rule."""
    if segment.marker in CODING_MARKERS or not segment.body.strip(b"\0") or _WEB_QUALITY.fullmatch(segment.body):
        return True
    has_sound = segment.body.startswith(b"FPXR") and FLASHPIX_SOUND in segment.body
    return any(kind.matches(segment) for kind in KNOWN_KINDS) and not has_sound


def _name_loss(segment: Segment) -> Loss:
    return Loss.GAIN_MAP if ISO_GAIN_MAP.matches(segment) else Loss.OTHER_METADATA


def make_jfif(dpi: tuple[float, float] | None) -> Segment:
    """The segment that opens a file. Without a resolution that fits its fields, it says only that pixels are square."""
    across, down = map(round, dpi or (0, 0))
    is_known = min(across, down) > 0 and max(across, down) <= MAX_JFIF_DENSITY
    density = (1, across, down) if is_known else (0, 1, 1)
    return JFIF.make(JFIF_VERSION + JFIF_DENSITY.pack(*density)[len(JFIF_VERSION) :] + NO_JFIF_THUMBNAIL)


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
