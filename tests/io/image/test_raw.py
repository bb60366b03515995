"""Raw files are known by their content, and keep their levels and their EXIF."""

import io
import struct
from contextlib import nullcontext
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from helpers import convert, load
from PIL import Image
from PIL.ExifTags import GPS, IFD
from PIL.ExifTags import Base as Tag
from raw_helpers import make_camera_raw, make_dng, make_mrw

from lumakit.errors import FileError
from lumakit.frame import Loss
from lumakit.io.image import decoders, libraw
from lumakit.io.settings import ReadSettings

rawpy = pytest.importorskip("rawpy")
pytestmark = pytest.mark.usefixtures("here")
COUNTS = np.full((48, 64), 3000, np.uint16)


def decode(data, name="a"):
    return decoders.decode(data, name, ReadSettings())


def to_block(tags):
    exif = Image.Exif()
    exif.update(tags)
    return exif.tobytes()[6:]


def read_exif(frame):
    exif = Image.Exif()
    exif.load(frame.metadata.exif)
    return exif


def make_crw():
    """Canon's old format, with nothing in it but an empty table of contents."""
    return b"II\x1a\0\0\0HEAPCCDR".ljust(26, b"\0") + bytes(100) + struct.pack("<HI", 0, 100)


@pytest.mark.parametrize("name", ["a.tif", "a.kdc", "standard input"])
def test_a_thumbnail_is_never_taken_for_the_photo(name):
    assert decode(make_camera_raw(COUNTS), name).size == COUNTS.shape
    assert decode(make_dng(COUNTS, further=[]), name).size == COUNTS.shape


def test_a_photo_from_a_camera_is_no_raw_file(photo):
    file = io.BytesIO()
    tifffile.imwrite(file, np.uint16(photo) * 257, extratags=[(Tag.Make, "s", 0, "NIKON")])
    np.testing.assert_array_equal(decode(file.getvalue(), "a.tif").pixels // 257, photo)


def test_a_raw_file_without_a_signature_is_known_by_its_length():
    Path("a.raw").write_bytes(bytes([100]) * 640 * 480)
    convert("a.raw", "b.jpg")
    assert load("b.jpg").shape == (480, 640, 3)


def test_an_unknown_camera_is_not_called_damaged_unless_it_is():
    with pytest.raises(FileError, match="this kind of camera raw is not supported"):
        decode(make_crw())
    with pytest.raises(FileError, match="cut off"):
        decode(make_crw()[:-30] + b"more")


@pytest.mark.parametrize("make", [make_dng, make_camera_raw])
def test_a_lamp_changes_nothing_else(make):
    lit = COUNTS.copy()
    lit[4:10, 4:10] = 14_000 if make is make_dng else 60_000
    np.testing.assert_array_equal(*(decode(make(counts)).pixels[24:] for counts in (COUNTS, lit)))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_makers_format_is_turned_like_a_dng(orientation):
    counts = COUNTS.copy()
    counts[:16, :16] = 0
    turned = {Tag.Orientation: orientation}
    own, dng = decode(make_camera_raw(counts, turned)), decode(make_dng(counts, turned))
    corners = [frame.pixels[[4, 4, -4, -4], [4, -4, 4, -4], 1].argmin() for frame in (own, dng)]
    assert (own.size, corners[0], own.metadata.orientation) == (dng.size, corners[1], orientation)


def test_a_format_that_is_not_tiff_keeps_its_exif():
    block = to_block({Tag.Make: "Minolta", Tag.Model: "DiMAGE 7", IFD.Exif: {Tag.ISOSpeedRatings: 400}})
    frame = decode(make_mrw(COUNTS, block))
    exif = read_exif(frame)
    assert (exif[Tag.Model], exif.get_ifd(IFD.Exif)[Tag.ISOSpeedRatings]) == ("DiMAGE 7", 400)
    assert frame.metadata.losses == {Loss.OTHER_METADATA}


def test_a_cr3_has_its_own_tags_and_those_that_libraw_finds(monkeypatch):
    """No CR3 can be made up that LibRaw decodes, so a stand-in takes its place."""
    shot = rawpy.Other(800, 1 / 250, 2.8, 50, datetime(2024, 5, 1, 12, 30), 0, "Ada")
    sizes, lens = SimpleNamespace(flip=6), rawpy.Lens("RF50", "", 50, 50)
    monkeypatch.setattr(
        libraw, "open_unpacked", lambda *_: nullcontext(SimpleNamespace(other=shot, sizes=sizes, lens=lens))
    )
    monkeypatch.setattr(libraw, "develop", lambda _: np.zeros((4, 6, 3), np.uint16))
    boxes = {
        b"ftyp": b"crx ",
        b"CMT1": to_block({Tag.Model: "R5"}),
        b"CMT2": to_block({Tag.ISOSpeedRatings: 640}),
        b"CMT4": to_block({GPS.GPSLatitudeRef: "N"}),
    }
    frame = decode(b"".join(struct.pack(">I4s", 8 + len(body), kind) + body for kind, body in boxes.items()))
    exif = read_exif(frame)
    assert (frame.size, exif[Tag.Model], exif[Tag.Artist]) == ((6, 4), "R5", "Ada")
    assert exif.get_ifd(IFD.GPSInfo) == {GPS.GPSLatitudeRef: "N"}
    assert exif.get_ifd(IFD.Exif) == {
        Tag.ISOSpeedRatings: 640,
        Tag.ExposureTime: 1 / 250,
        Tag.FNumber: 2.8,
        Tag.FocalLength: 50,
        Tag.DateTimeOriginal: "2024:05:01 12:30:00",
        Tag.LensModel: "RF50",
    }
