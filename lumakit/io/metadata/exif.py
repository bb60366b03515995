"""EXIF: reading what bears on the pixels, and keeping the tags that still hold after an edit.

A block is `PREFIX` and then the directories that `ifd` describes. Most maker notes hold pointers that count from the
start of the block, in layouts that only their makers know. So a block is patched in place, and a maker note is never
moved unless it is of a kind that allows it.
"""

import struct
from collections.abc import Iterable
from dataclasses import dataclass

from PIL.ExifTags import IFD, Interop
from PIL.ExifTags import Base as Tag

from lumakit.io.metadata import ifd
from lumakit.io.metadata.orientation import Box, turn_box

PREFIX = b"Exif\0\0"
# In a TIFF the first directory also describes the pixels. These tags of it are metadata. The ranges are the tags of the
# camera's directory, which some programs put into the first.
DESCRIPTIVE_TAGS = frozenset({
    Tag.ImageDescription, Tag.Make, Tag.Model, Tag.Software, Tag.DateTime, Tag.Artist, Tag.HostComputer,
    Tag.Copyright, Tag.DocumentName, Tag.PageName, Tag.Rating, Tag.RatingPercent, Tag.XPTitle, Tag.XPComment,
    Tag.XPAuthor, Tag.XPKeywords, Tag.XPSubject, Tag.XResolution, Tag.YResolution, Tag.ResolutionUnit,
    Tag.PrintImageMatching, Tag.ProcessingSoftware, Tag.ImageID, Tag.ExposureTime, Tag.FNumber,
    *range(0x8830, 0x8836), *range(0x9000, 0x9214), *range(0xA401, 0xA501), Tag.ExposureProgram, Tag.ISOSpeedRatings,
})  # fmt: skip
# These say how the pixels are stored, or where a preview is, in TIFF 6.0 and its supplements.
LAYOUT_TAGS = frozenset({*range(254, 343), 346, 347, *range(512, 533), *range(0x80E3, 0x80E7)})
# These say how to develop a sensor's values: TIFF/EP, and then Panasonic, Sony, and Canon with DNG.
SENSOR_TAGS = frozenset({0x828D, 0x828E, 0x9216, 0x9217, *range(254), *range(0x7000, 0x8000), *range(0xC5D8, 0xCE00)})
STALE_TAGS = (Tag.Orientation, Tag.ImageWidth, Tag.ImageLength, Tag.ExifImageWidth, Tag.ExifImageHeight)
# SubjectArea and SubjectLocation.
SUBJECT_TAGS = (0x9214, 0xA214)
# tifffile and ImageJ use the description for the layout of the pixels.
LAYOUT_DESCRIPTIONS = (b'{"shape":', b"ImageJ=")
# Maker notes that start so count their pointers from their own start.
MOVABLE_NOTES = (b"Nikon\0\2", b"Apple iOS\0", b"FUJIFILM", b"OLYMPUS\0", b"OM SYSTEM\0", b"PENTAX \0")
# Another note keeps its offset in a new block, after padding. From here on, no JPEG could hold that block.
MAX_NOTE_OFFSET = 65536
# Values of ColorSpace. The standard has none for Adobe RGB, but some cameras use 2.
SRGB = 1
ADOBE_RGB = 2
# The standard's marks for the two (DCF 2.0), in the interoperability directory.
SRGB_INDEX = b"R98"
ADOBE_RGB_INDEX = b"R03"
# Values of ResolutionUnit.
INCH = 2
CENTIMETRE = 3
UNITS_PER_INCH = {INCH: 1, CENTIMETRE: 2.54}


@dataclass
class Tags:
    """The four directories of an EXIF block or a TIFF file. `camera` is the one that the standard calls Exif."""

    reader: ifd.Reader
    first: ifd.Directory
    camera: ifd.Directory
    gps: ifd.Directory
    interop: ifd.Directory

    @property
    def offsets(self) -> tuple[int, ...]:
        """Where each directory starts, or 0."""
        links = ((self.first, IFD.Exif), (self.first, IFD.GPSInfo), (self.camera, IFD.Interop))
        return self.reader.first_offset, *(self.reader.read_integer(parent, pointer) for parent, pointer in links)

    @property
    def directories(self) -> tuple[ifd.Directory, ...]:
        return self.first, self.camera, self.gps, self.interop


def read_tags(block: bytes) -> Tags | None:
    """The tags of a block, with or without its prefix, or None if it is too damaged to have a first directory."""
    reader = ifd.Reader.open(block.removeprefix(PREFIX))
    if reader is None or not ifd.HEADER_BYTES <= reader.first_offset < len(reader.data):
        return None
    first = reader.read_directory(reader.first_offset)
    camera = reader.read_directory(reader.read_integer(first, IFD.Exif))
    gps = reader.read_directory(reader.read_integer(first, IFD.GPSInfo))
    interop = reader.read_directory(reader.read_integer(camera, IFD.Interop))
    return Tags(reader, first, camera, gps, interop)


def read_orientation(tags: Tags) -> int | None:
    """The orientation, from 1 to 8, or None if the tag is missing or damaged."""
    value = tags.reader.read_integer(tags.first, Tag.Orientation)
    return value if 1 <= value <= 8 else None


def read_dpi(tags: Tags) -> tuple[float, float]:
    """Dots per inch across and down, or zeros."""
    units_per_inch = UNITS_PER_INCH.get(tags.reader.read_integer(tags.first, Tag.ResolutionUnit, INCH), 0)
    across, down = (tags.reader.read_ratio(tags.first, tag) for tag in (Tag.XResolution, Tag.YResolution))
    return across * units_per_inch, down * units_per_inch


def is_adobe_rgb(tags: Tags) -> bool:
    """Whether a camera marked the picture as Adobe RGB, which it does in place of embedding a profile."""
    colour_space = tags.reader.read_integer(tags.camera, Tag.ColorSpace)
    index = tags.interop.get(Interop.InteropIndex)
    has_index = index is not None and index.value.startswith(ADOBE_RGB_INDEX)
    return colour_space == ADOBE_RGB or (has_index and colour_space != SRGB)


def mark_as_srgb(block: bytes) -> bytes:
    """The block without a camera's mark of Adobe RGB, for pixels that are now sRGB."""
    tags = read_tags(block)
    if tags is None or not is_adobe_rgb(tags):
        return block
    patched = bytearray(tags.reader.data)
    if index := tags.interop.get(Interop.InteropIndex):
        patched[index.offset : index.offset + len(SRGB_INDEX)] = SRGB_INDEX
    if (colour_space := tags.camera.get(Tag.ColorSpace)) and len(colour_space.value) > 1:
        _patch_shorts(patched, tags, colour_space, [SRGB])
    return PREFIX + patched


def remove_stale_tags(tags: Tags, orientation: int, stored_size: tuple[int, int]) -> bytes | None:
    """The block for the upright picture: no orientation, size or thumbnail. None if nothing else is in it."""
    reader = tags.reader
    if tags.first.keys() <= set(STALE_TAGS):
        return None
    block = bytearray(reader.data)
    block[:4] = ifd.SIGNATURES[reader.order]  # Other programs refuse a block in which this is damaged.
    _turn_subject_area(block, tags, orientation, stored_size)
    _erase_thumbnail(block, tags)
    reader.remove_entries(block, reader.read_integer(tags.first, IFD.Exif), STALE_TAGS)
    reader.remove_entries(block, reader.first_offset, STALE_TAGS)
    return PREFIX + block


def _turn_subject_area(block: bytearray, tags: Tags, orientation: int, stored_size: tuple[int, int]) -> None:
    """The subject is a point, a circle or a rectangle, given by its centre in pixels."""
    for tag in SUBJECT_TAGS:
        values = tags.reader.read_integers(tags.camera, tag)
        if not 2 <= len(values) <= 4 or tags.camera[tag].kind != ifd.SHORT:
            continue
        is_rectangle = len(values) == 4
        box = turn_box(Box(*values) if is_rectangle else Box(*values[:2]), orientation, stored_size)
        turned = [round(value) for value in (box if is_rectangle else (box.x, box.y, *values[2:]))]
        if all(0 <= value <= 0xFFFF for value in turned):
            _patch_shorts(block, tags, tags.camera[tag], turned)


def _patch_shorts(block: bytearray, tags: Tags, entry: ifd.Entry, values: list[int]) -> None:
    struct.pack_into(f"{tags.reader.order}{len(values)}H", block, entry.offset, *values)


def _erase_thumbnail(block: bytearray, tags: Tags) -> None:
    """A thumbnail shows the picture before the edit, so its bytes go too, unless a kept value lies among them."""
    reader = tags.reader
    second = reader.read_directory(reader.read_next_offset(reader.first_offset))
    start = reader.read_integer(second, Tag.JpegIFOffset) or reader.read_integer(second, Tag.StripOffsets)
    length = reader.read_integer(second, Tag.JpegIFByteCount) or sum(reader.read_integers(second, Tag.StripByteCounts))
    end = min(start + length, len(block))
    kept = (entry for directory in tags.directories for entry in directory.values())
    if start < ifd.HEADER_BYTES or any(
        entry.offset < end and start < entry.offset + len(entry.value) for entry in kept
    ):
        return
    is_last = not block[end:].strip(b"\0\xff")
    if is_last and start > reader.first_offset:
        del block[start:]
    else:
        block[start:end] = bytes(max(end - start, 0))


def select_descriptive_tags(first: ifd.Directory) -> ifd.Directory:
    """The part of a first directory that says nothing about how pixels are stored."""
    selected = {tag: entry for tag, entry in first.items() if tag in DESCRIPTIVE_TAGS}
    return {tag: entry for tag, entry in selected.items() if not entry.value.startswith(LAYOUT_DESCRIPTIONS)}


def find_unknown_tags(first: Iterable[int]) -> set[int]:
    """The tags of a first directory that cannot move into or out of a TIFF, since they may point to other data."""
    return set(first) - DESCRIPTIVE_TAGS - LAYOUT_TAGS - {IFD.Exif, IFD.GPSInfo, *STALE_TAGS}


def can_pack_maker_note(tags: Tags) -> bool:
    """False if there is a maker note that `pack` has to leave out."""
    note = tags.camera.get(Tag.MakerNote)
    return note is None or note.value.startswith(MOVABLE_NOTES) or ifd.HEADER_BYTES <= note.offset < MAX_NOTE_OFFSET


def pack(tags: Tags) -> bytes:
    """A new block with the descriptive tags and the orientation, for tags that lie scattered over a TIFF file."""
    writer = ifd.Writer(tags.reader.order)
    first = select_descriptive_tags(tags.first)
    if orientation := read_orientation(tags):
        first[Tag.Orientation] = writer.make_entry(ifd.SHORT, [orientation])
    camera = {tag: entry for tag, entry in tags.camera.items() if tag != IFD.Interop}

    in_place = []
    note = camera.get(Tag.MakerNote)
    if not can_pack_maker_note(tags):
        del camera[Tag.MakerNote]
    elif note and not note.value.startswith(MOVABLE_NOTES):
        writer.data += bytes(note.offset - len(writer.data)) + note.value
        in_place.append(Tag.MakerNote)

    links = ((camera, IFD.Interop, tags.interop), (first, IFD.Exif, camera), (first, IFD.GPSInfo, tags.gps))
    for parent, pointer, directory in links:
        entries = {tag: entry for tag, entry in directory.items() if entry.kind not in ifd.BIGTIFF_TYPES}
        if entries:
            offset = writer.append_directory(entries, in_place if directory is camera else ())
            parent[pointer] = writer.make_entry(ifd.LONG, [offset])
    return PREFIX + writer.finish(first)


def shrink_to_fit(block: bytes, max_bytes: int) -> bytes | None:
    """A block that fits: as it is, or else without its maker note and as many of its largest values as need be."""
    if len(block) <= max_bytes:
        return block
    tags = read_tags(block)
    if tags is None:
        return None
    tags.camera.pop(Tag.MakerNote, None)
    tags.first = select_descriptive_tags(tags.first)
    excess = len(pack(tags)) - max_bytes
    places = [(directory, tag) for directory in tags.directories for tag in directory]
    for directory, tag in sorted(places, key=lambda place: len(place[0][place[1]].value), reverse=True):
        if excess <= 0:
            break
        entry = directory.pop(tag)
        if tag != IFD.Interop and entry.kind not in ifd.BIGTIFF_TYPES:  # `pack` did not count those.
            excess -= ifd.ENTRY_BYTES + (len(entry.value) if len(entry.value) > ifd.POINTER_BYTES else 0)
    return pack(tags)
