"""A picture that is cut off is refused in every format, and an altered one gives a one-line error or a picture."""

import io
import os
import re
import struct
from functools import partial
from pathlib import Path

import cv2
import imagecodecs
import numpy as np
import OpenEXR
import pillow_heif
import pytest
import tifffile
from PIL import Image
from PIL.ExifTags import Base as Tag
from raw_helpers import make_camera_raw, make_dng, make_mrw, pack_opcodes

from lumakit.errors import FileError
from lumakit.frame import Frame, GainMap, GainScale
from lumakit.io.clips import open_clip
from lumakit.io.image import encoders, guards
from lumakit.io.settings import ReadSettings, WriteSettings

pytestmark = pytest.mark.usefixtures("here")
PIXELS = np.random.default_rng(0).integers(30, 220, (24, 32, 3), np.uint8)
LIGHT = np.float32(PIXELS / 100)
COUNTS = np.uint16(PIXELS[..., 0]) * 16
GAIN_MAP = struct.pack(">10I4dI4f", 0, 0, 24, 32, 0, 1, 1, 1, 2, 2, 1, 1, 0, 0, 1, 1, 2, 2, 1)
WARP = struct.pack(">I8d", 1, 1, 0.1, 0, 0, 0, 0, 0.5, 0.5)


def to_bytes(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def by_pillow(format_name, frames=1, mode="RGB", **options):
    first, *others = (Image.fromarray(np.roll(PIXELS, index, 0)).convert(mode) for index in range(frames))
    return to_bytes(first.save, format_name, save_all=frames > 1, append_images=others, **options)


def by_lumakit(format_name, pixels=LIGHT, **fields):
    return encoders.encode(Frame(pixels, **fields), format_name, WriteSettings())


def make_heic(**options):
    return to_bytes(pillow_heif.from_bytes("RGB", (96, 72), np.tile(PIXELS, (3, 3, 1)).tobytes()).save, **options)


def without_length(data):
    """The last box may say that it reaches to the end."""
    at = data.index(b"mdat")
    return data[: at - 4] + bytes(4) + data[at:]


def make_exr(part_count=1, **header):
    parts = [OpenEXR.Part(dict(header), {"RGB": LIGHT.copy()}, f"part {index}") for index in range(part_count)]
    return to_bytes(OpenEXR.File(parts).write)


def make_motion_photo():
    boxes = {b"ftyp": b"isom\0\0\0\0", b"moov": bytes(200), b"mdat": bytes(range(250)) * 8}
    return by_pillow("jpeg") + b"".join(struct.pack(">I4s", 8 + len(body), kind) + body for kind, body in boxes.items())


def make_exif():
    exif = Image.Exif()
    exif.update({Tag.Make: "Minolta", Tag.Model: "DiMAGE 7"})
    return exif.tobytes()[6:]


MAKERS = {
    "jpg": partial(by_pillow, "jpeg"),
    "progressive.jpg": partial(by_pillow, "jpeg", progressive=True),
    "cmyk.jpg": partial(by_pillow, "jpeg", mode="CMYK"),
    "views.jpg": partial(by_pillow, "mpo", 2),
    "gain.jpg": partial(by_lumakit, "jpeg", PIXELS, gain_map=GainMap(PIXELS[..., :1], GainScale.up_to(2))),
    "motion.jpg": make_motion_photo,
    "png": partial(by_pillow, "png"),
    "animated.png": partial(by_pillow, "png", 3),
    "gif": partial(by_pillow, "gif"),
    "animated.gif": partial(by_pillow, "gif", 3),
    "webp": partial(by_pillow, "webp"),
    "animated.webp": partial(by_pillow, "webp", 3, lossless=True),
    "bmp": partial(by_pillow, "bmp"),
    "unsized.bmp": lambda: b"BM" + bytes(4) + by_pillow("bmp")[6:],
    "tif": lambda: to_bytes(tifffile.imwrite, PIXELS, tile=(16, 16), bigtiff=True),
    "pages.tif": partial(by_pillow, "tiff", 3, compression="tiff_lzw"),
    "palette.tif": partial(by_pillow, "tiff", mode="P", compression="tiff_lzw"),
    "heic": make_heic,
    "tiles.heic": partial(make_heic, tile_size=64),
    "unsized.heic": lambda: without_length(make_heic()),
    "avif": partial(by_pillow, "avif", speed=10),
    "animated.avif": partial(by_pillow, "avif", 3, speed=10),
    "jxl": partial(imagecodecs.jpegxl_encode, PIXELS, effort=1, usecontainer=False),
    "boxes.jxl": partial(imagecodecs.jpegxl_encode, PIXELS, effort=1, usecontainer=True),
    "animated.jxl": partial(imagecodecs.jpegxl_encode, np.stack([PIXELS] * 3), effort=1, usecontainer=False),
    "repacked.jxl": lambda: imagecodecs.jpegxl_encode_jpeg(by_pillow("jpeg")),
    "exr": make_exr,
    "parts.exr": partial(make_exr, 2),
    "tiles.exr": lambda: make_exr(2, type=OpenEXR.tiledimage, tiles=OpenEXR.TileDescription()),
    "hdr": partial(by_lumakit, "hdr"),
    "flat.hdr": lambda: cv2.imencode(".hdr", LIGHT, [cv2.IMWRITE_HDR_COMPRESSION, 0])[1].tobytes(),
    "pfm": partial(by_lumakit, "pfm"),
    "ppm": partial(by_pillow, "ppm"),
    "pbm": partial(by_pillow, "ppm", mode="1"),
    "text.pgm": lambda: b"P2 32 24 255\n" + b"".join(b"%d\n" % value for value in PIXELS[..., 0].flat),
    "text.pbm": lambda: b"P1 32 24\n" + b"".join(b"%d" % (value % 2) for value in PIXELS[..., 0].flat),
    "npy": partial(by_lumakit, "npy"),
    "dng": lambda: make_dng(
        COUNTS, {Tag.OpcodeList2: pack_opcodes((9, 0, GAIN_MAP)), Tag.OpcodeList3: pack_opcodes((1, 0, WARP))}
    ),
    "float.dng": lambda: make_dng(LIGHT, compression="zlib", predictor=3, further=[(PIXELS[..., 0], 4)]),
    "nef": lambda: make_camera_raw(COUNTS),
    "mrw": lambda: make_mrw(COUNTS, make_exif()),
}
NEED_RAWPY = ("dng", "nef", "mrw")
OWN_PARSERS = ("hdr", "exr", "npy", "pfm", "pgm", "ppm", "motion.jpg", "pages.tif", "tiles.heic", *NEED_RAWPY)


def make(kind):
    if kind.endswith(NEED_RAWPY):
        pytest.importorskip("rawpy")
    return bytes(MAKERS[kind]())


def read(data, kind):
    Path(f"a.{kind}").write_bytes(data)
    with open_clip(f"a.{kind}", (), ReadSettings(max_megapixels=0.1, gain_maps=True)) as clip:
        return [frame.pixels for frame in clip.frames]


@pytest.mark.parametrize("kind", MAKERS)
def test_a_cut_off_file_is_refused_and_a_whole_one_is_not(kind, capfd):
    data = make(kind)
    for whole in (data + bytes(3), data + b"<!-- appended by a web server -->"):
        np.testing.assert_array_equal(read(whole, kind), read(data, kind))
    # Pillow pads a TIFF, and nothing shows that the last number of a text lacks a digit.
    spare_bytes = 20 if kind in ("pages.tif", "text.pgm") else 1
    for length in np.linspace(40, len(data) - spare_bytes, 12, dtype=int):
        with pytest.raises(FileError, match=rf"^a\.{kind}: the file is damaged or cut off"):
            read(data[:length], kind)
    assert not capfd.readouterr().err


@pytest.mark.parametrize("kind", [kind for kind in MAKERS if kind.endswith(OWN_PARSERS)])
def test_an_altered_file_gives_one_line_or_a_picture(kind, random, capfd):
    whole = make(kind)
    for _ in range(40):
        data = bytearray(whole)
        # Most of what is parsed lies near the start.
        for position in np.int64(len(data) * random.random(random.integers(1, 4)) ** 3):
            data[position] = random.choice([0, 1, 255, random.integers(256)])
        try:
            frames = read(data, kind)
        except FileError as error:
            assert not re.search(r"\n|\bb'", str(error))
        else:
            assert all(pixels.size and pixels.shape[2] <= 4 for pixels in frames)
            assert not kind.endswith("dng") or np.isfinite(frames).all()
    assert capfd.readouterr() == ("", "")


def test_only_a_librarys_own_lines_are_dropped(capfd):
    with guards.drop_printed_lines(b"library: "):
        os.write(2, b"library: bad\na warning\n")
    assert capfd.readouterr().err == "a warning\n"


def test_a_wrong_pointer_in_a_whole_tiff_is_not_taken_for_a_cut():
    data = by_pillow("tiff")
    next_page = 10 + 12 * data[8]
    assert data[next_page : next_page + 4] == bytes(4)
    np.testing.assert_array_equal(read(data[:next_page] + b"junk" + data[next_page + 4 :], "tif"), [PIXELS])


def test_a_jpeg_whose_further_pictures_were_removed_is_whole():
    data = by_pillow("mpo", 2)
    assert read(data[: data.index(b"\xff\xd9") + 2] + bytes(9), "jpg")
