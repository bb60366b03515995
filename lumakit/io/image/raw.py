"""Camera raw files: which files are raw, and their pictures and metadata. `dng` or `libraw` develops them."""

import logging
import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC
from fractions import Fraction
from typing import Any

from PIL.ExifTags import Base as Tag

from lumakit.errors import FileError
from lumakit.frame import Frame, Loss, Metadata
from lumakit.io import formats
from lumakit.io.image import cut_off, libraw, tiff_tree
from lumakit.io.image.guards import DAMAGED
from lumakit.io.image.signatures import PictureKind
from lumakit.io.metadata import exif, ifd
from lumakit.io.metadata.collect import collect_metadata, tiff_tags_to_metadata
from lumakit.io.metadata.icc import remove_colour_space
from lumakit.io.metadata.orientation import turn_upright
from lumakit.io.settings import ReadSettings

log = logging.getLogger(__name__)

# The EXIF orientation for each of LibRaw's values of `flip`.
ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)
# A file that is not built on TIFF has its tags within this many bytes of its start, and they take no more.
HEAD_BYTES = 1 << 18
# What comes before the tags in the JPEG preview of a RAF or an X3F, in an MRW, and in a CR3. That has the camera's and
# the GPS directory in boxes of their own.
FIRST_TAGS, CAMERA_TAGS, GPS_TAGS = rb"Exif\0\0|\0TTW....|CMT1", rb"CMT2", rb"CMT4"
# Shutter times, apertures and focal lengths are written as fractions with at most this denominator.
MAX_DENOMINATOR = 64_000
# The largest number that fits such a fraction, and an ISO speed.
MAX_NUMBER = 65535


def is_raw(data: bytes, name: str, kind: PictureKind | None) -> bool:
    """Whether a file is raw, though its start is that of a TIFF or of nothing known. Its first page may be a thumbnail.

    Only where the content leaves doubt does the extension count.
    """
    has_raw_name = formats.extension_of(name) in formats.RAW
    reader = ifd.Reader.open(data)
    if kind is not PictureKind.TIFF or reader is None:
        return kind is None and has_raw_name and libraw.find_size(data, name) is not None
    directories = tiff_tree.read_directories(reader)
    if any(tiff_tree.holds_sensor_values(reader, directory) for directory in directories.values()):
        return True
    first = directories.get(reader.first_offset, {})
    if Tag.Make not in first and Tag.DNGVersion not in first:
        return False
    starts_with_preview = reader.read_integer(first, Tag.NewSubfileType) != tiff_tree.MAIN_PICTURE
    if has_raw_name or (starts_with_preview and Tag.SubIFDs in first):
        return True
    # Some cameras point to the sensor's values only from their own tags.
    longest_side = max(max(tiff_tree.read_size(reader, directory)) for directory in directories.values())
    return max(libraw.find_size(data, name) or [0]) > longest_side


def decode(data: bytes, name: str, settings: ReadSettings) -> Frame:
    from lumakit.io.image.dng import develop
    from lumakit.io.image.dng.negative import Negative

    libraw.import_rawpy(name)
    tags = exif.read_tags(data)
    is_dng = tags is not None and Tag.DNGVersion in tags.first
    if is_dng and cut_off.tiff_is_cut_off(data):
        raise FileError(name, DAMAGED)
    negative = Negative.open(tags.reader, name) if tags and is_dng else None
    if tags and negative and develop.has_plain_layout(negative):
        frame, stored = develop.develop(negative, settings), tiff_tags_to_metadata(tags)
    else:
        frame, stored = _develop_with_libraw(data, name, settings, tags)
        if is_dng:
            log.warning("%s: its sensor has a rare layout, so its DNG crop, exposure and opcodes are not applied", name)
    # A profile or a mark of Adobe RGB speaks of the camera's own JPEG, and not of these pixels.
    metadata = collect_metadata(remove_colour_space(stored), frame.size[::-1])
    upright = replace(frame, pixels=turn_upright(frame.pixels, metadata.orientation), metadata=metadata)
    return upright.with_losses(*frame.metadata.losses)


def _develop_with_libraw(
    data: bytes, name: str, settings: ReadSettings, tags: exif.Tags | None
) -> tuple[Frame, Metadata]:
    """The picture as it lies on the sensor, and the metadata as it is stored."""
    # LibRaw takes a file that has lost its directories for one of an unknown camera.
    is_tiff = data[:2] in ifd.BYTE_ORDERS and not cut_off.states_length(data)
    if is_tiff and cut_off.tiff_is_cut_off(data) and libraw.find_size(data, name) is None:
        raise FileError(name, DAMAGED)
    with libraw.open_unpacked(data, name, settings) as raw:
        if not cut_off.states_length(data) and libraw.reads_beyond_end(raw, data, name, settings):
            raise FileError(name, DAMAGED)
        all_tags = tags or _find_tags(data)
        _add_missing_tags(all_tags, raw, is_clock_utc=data.startswith(b"HEAPCCDR", 6))
        frame = Frame(libraw.develop(raw))
    return frame if tags else frame.with_losses(Loss.OTHER_METADATA), tiff_tags_to_metadata(all_tags)


def _find_tags(data: bytes) -> exif.Tags:
    """The EXIF of a file that is not built on TIFF, which may be empty."""

    def read_after(pattern: bytes) -> exif.Tags | None:
        found = re.search(rb"(?:%b)(?=II\*\0|MM\0\*)" % pattern, data[:HEAD_BYTES], re.DOTALL)
        return exif.read_tags(data[found.end() : found.end() + HEAD_BYTES]) if found else None

    tags = read_after(FIRST_TAGS) or exif.Tags(ifd.Reader(b"", "<", is_bigtiff=False), {}, {}, {}, {})
    for directory, pattern in ((tags.camera, CAMERA_TAGS), (tags.gps, GPS_TAGS)):
        if (part := read_after(pattern)) and part.reader.order == tags.reader.order:
            directory.update(part.first)
    return tags


def _add_missing_tags(tags: exif.Tags, raw: Any, is_clock_utc: bool) -> None:
    """Add what LibRaw has found in the maker's own structures. Its orientation is the one that counts.

    LibRaw takes a camera's clock for local time, except where the file counts seconds, as a CRW does.
    """
    writer = ifd.Writer(tags.reader.order)
    tags.first[Tag.Orientation] = writer.make_entry(ifd.SHORT, [ORIENTATIONS[raw.sizes.flip % len(ORIENTATIONS)]])
    texts = {Tag.LensMake: raw.lens.make, Tag.LensModel: raw.lens.model}
    with suppress(OverflowError, OSError, ValueError):  # The time is none that Python can hold.
        shot = raw.other
        if shot.timestamp.year > 1970:
            time = shot.timestamp.astimezone(UTC) if is_clock_utc else shot.timestamp
            texts[Tag.DateTimeOriginal] = f"{time:%Y:%m:%d %H:%M:%S}"
        if shot.artist:
            tags.first.setdefault(Tag.Artist, ifd.Entry(ifd.ASCII, shot.artist.encode() + b"\0"))
        if 1 <= shot.iso_speed <= MAX_NUMBER:
            tags.camera.setdefault(Tag.ISOSpeedRatings, writer.make_entry(ifd.SHORT, [round(shot.iso_speed)]))
        numbers = {Tag.ExposureTime: shot.shutter_speed, Tag.FNumber: shot.aperture, Tag.FocalLength: shot.focal_length}
        for tag, number in numbers.items():
            if 0 < number <= MAX_NUMBER:
                ratio = Fraction(number).limit_denominator(MAX_DENOMINATOR).as_integer_ratio()
                tags.camera.setdefault(tag, writer.make_entry(ifd.RATIONAL, ratio))
    for tag, text in texts.items():
        if text:
            tags.camera.setdefault(tag, ifd.Entry(ifd.ASCII, text.encode() + b"\0"))
