"""When and how a photo was exposed, as its EXIF says."""

import mmap
import re
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from PIL.ExifTags import Base as Tag

from lumakit.io.metadata import exif, ifd

# The tags are looked for within this many bytes of their header, before a whole raw file or TIFF is read for them.
HEAD_BYTES = 1 << 18
# What comes before the tags' header in a JPEG, HEIF or RAF, a PNG, a WebP and a CR3.
_TAGS_START = re.compile(rb"(?:Exif\0\0|eXIf|EXIF....|CMT2)(?=II\*\0|MM\0\*)", re.DOTALL)
# The value of ExposureMode with which the camera meters each photo for itself.
AUTO_EXPOSURE = 0
# These do not change within a bracket.
SETUP_TAGS = (Tag.Make, Tag.Model, Tag.BodySerialNumber, Tag.FocalLength, Tag.ExifImageWidth, Tag.ExifImageHeight)


class Capture(NamedTuple):
    """`exposure` is proportional to the light that a scene leaves in the file, and `seconds` is the shutter's time.

    `bias` is the compensation in stops, and `is_metered` says that the camera metered this photo by itself. `setup` is
    the camera, its zoom and the picture's size.
    """

    exposure: float
    seconds: float
    time: datetime | None
    bias: float | None
    is_metered: bool
    setup: tuple[bytes, ...]


def read_capture(block: bytes) -> Capture | None:
    """None if the EXIF block does not give the shutter's time."""
    tags = exif.read_tags(block)
    if tags is None:
        return None
    entries = tags.first | tags.camera
    seconds = tags.reader.read_ratio(entries, Tag.ExposureTime)
    if seconds <= 0:
        return None
    sensitivity = tags.reader.read_integer(entries, Tag.ISOSpeedRatings) or 1
    is_metered = tags.reader.read_integers(entries, Tag.ExposureMode) == (AUTO_EXPOSURE,)
    has_bias = Tag.ExposureBiasValue in entries
    return Capture(
        seconds * sensitivity / (tags.reader.read_ratio(entries, Tag.FNumber) or 1) ** 2,
        seconds,
        _read_time(entries),
        tags.reader.read_ratio(entries, Tag.ExposureBiasValue) if has_bias else None,
        is_metered,
        tuple(entries[tag].value for tag in SETUP_TAGS if tag in entries),
    )


def _read_time(entries: ifd.Directory) -> datetime | None:
    for tag in (Tag.DateTimeOriginal, Tag.DateTimeDigitized, Tag.DateTime):
        with suppress(KeyError, ValueError):
            return datetime.strptime(entries[tag].value.rstrip(b"\0 ").decode(), "%Y:%m:%d %H:%M:%S")
    return None


def find_capture(path: str) -> Capture | None:
    """Read a file's capture without decoding it. None if it has none, or cannot be read."""
    with (
        suppress(OSError, ValueError),
        open(path, "rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data,
    ):
        if data[:2] in ifd.BYTE_ORDERS:
            return read_capture(data[:HEAD_BYTES]) or read_capture(data[:])
        if found := _TAGS_START.search(data):
            return read_capture(data[found.end() : found.end() + HEAD_BYTES])
    return None
