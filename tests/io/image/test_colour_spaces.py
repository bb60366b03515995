"""A picture's colour space is followed, or a warning says that sRGB is assumed."""

import io
import struct
from pathlib import Path

import numpy as np
import OpenEXR
import pillow_heif
import pytest
import tifffile
from helpers import convert
from picture_helpers import encode
from PIL import Image

import lumakit
from lumakit.frame import BT709, BT2020, are_usable
from lumakit.io.image.png_chunks import pack_chunk
from lumakit.io.metadata import icc

pytestmark = pytest.mark.usefixtures("here")
GREEN = np.full((16, 16, 3), (100, 160, 100), np.uint8)
ADOBE_RGB = icc.build_adobe_rgb_profile()
XYZ = (1, 0, 0, 1, 0, 0, 1 / 3, 1 / 3)
ACES = (0.7347, 0.2653, 0, 1, 0.0001, -0.077, 0.32168, 0.33767)
UNUSABLE = {
    "zeros": (0.0,) * 8,
    "not a number": (np.nan, *BT709[1:]),
    "infinite": (*BT709[:7], np.inf),
    "in a line": (0.2, 0.2, 0.3, 0.3, 0.5, 0.5, 0.33, 0.33),
    "two alike": (*BT709[:2], *BT709[:2], *BT709[4:]),
    "no white": (*BT709[:6], 0.3, 0),
    "white outside": (*BT709[:6], 0.21, 0.5),
}


@pytest.mark.parametrize("primaries", [BT709, BT2020, XYZ, ACES])
def test_the_primaries_of_real_files_are_usable(primaries):
    assert are_usable(primaries)


@pytest.mark.parametrize("primaries", UNUSABLE.values(), ids=UNUSABLE)
def test_unusable_primaries_give_way_to_srgb_with_a_warning(primaries, caplog):
    OpenEXR.File({"chromaticities": tuple(map(float, primaries))}, {"RGB": np.float32(GREEN)}).write("a.exr")
    np.testing.assert_array_equal(lumakit.read("a.exr"), GREEN)
    assert "sRGB is assumed" in caplog.text


def without_tag_values(profile, *names):
    profile = bytearray(profile)
    for name in names:
        start, length = struct.unpack_from(">2I", profile, profile.index(name) + 4)
        profile[start + 8 : start + length] = bytes(length - 8)
    return bytes(profile)


def png_with(kind, body):
    data = encode(GREEN, "png")
    return data[:33] + pack_chunk(kind, body) + data[33:]


def tiff_with_primaries(primaries):
    fractions = [term for value in primaries for term in (round(value * 10000), 10000)]
    file = io.BytesIO()
    tifffile.imwrite(file, GREEN, extratags=[(319, "2I", 6, fractions[:12]), (318, "2I", 2, fractions[12:])])
    return file.getvalue()


def bmp_with(kind, primaries=(0,) * 6, profile=b""):
    pixels = GREEN[..., ::-1].tobytes()
    corners = np.pad(np.int32(np.reshape(primaries[:6], (3, 2)) * 2**30), ((0, 0), (0, 1))).tobytes()
    header = struct.pack("<3I2H40x4s36s16x2I4x", 124, 16, 16, 1, 24, kind, corners, 124 + len(pixels), len(profile))
    return struct.pack("<2sI4xI", b"BM", 138 + len(pixels + profile), 138) + header + pixels + profile


def heic_with(**codes):
    file = io.BytesIO()
    pillow_heif.from_pillow(Image.fromarray(GREEN)).save(file, quality=-1, matrix_coefficients=0, chroma=444, **codes)
    return file.getvalue()


UNREAD = {
    "cut-off profile": lambda: encode(GREEN, "png", icc_profile=ADOBE_RGB[:200]),
    "black profile": lambda: encode(GREEN, "png", icc_profile=without_tag_values(ADOBE_RGB, b"rXYZ", b"gXYZ", b"bXYZ")),
    "profile without red": lambda: encode(GREEN, "png", icc_profile=without_tag_values(ADOBE_RGB, b"rXYZ")),
    "profile for grey": lambda: encode(GREEN, "png", icc_profile=icc.build_linear_profile(is_grey=True)),
    "PNG chromaticities": lambda: png_with(b"cHRM", bytes(32)),
    "PNG primaries": lambda: png_with(b"cICP", bytes([10, 13, 0, 1])),
    "PNG curve": lambda: png_with(b"cICP", bytes([1, 9, 0, 1])),
    "PNG range": lambda: png_with(b"cICP", bytes([1, 13, 0, 0])),
    "TIFF": lambda: tiff_with_primaries(BT2020),
    "BMP": lambda: bmp_with(bytes(4), BT2020),
    "HEIC": lambda: heic_with(color_primaries=10, transfer_characteristics=13),
}


@pytest.mark.parametrize("kind", UNREAD)
def test_a_colour_space_that_is_not_followed_is_named(kind, caplog):
    Path("a").write_bytes(UNREAD[kind]())
    np.testing.assert_array_equal(lumakit.read("a"), GREEN)
    assert "sRGB is assumed" in caplog.text


# Each with its colour in sRGB, by the matrices and curves of the standards.
FOLLOWED = {
    "TIFF in sRGB": (lambda: tiff_with_primaries(BT709), (100, 160, 100)),
    "BMP in sRGB": (lambda: bmp_with(bytes(4), BT709), (100, 160, 100)),
    "BMP with a profile": (lambda: bmp_with(b"DEBM", profile=ADOBE_RGB), (53, 161, 96)),
    "linear PNG": (lambda: png_with(b"cICP", bytes([1, 8, 0, 1])), (168, 208, 168)),
    "linear HEIC": (lambda: heic_with(color_primaries=1, transfer_characteristics=8), (168, 208, 168)),
}


@pytest.mark.parametrize("kind", FOLLOWED)
def test_a_colour_space_that_is_followed_gives_no_warning(kind, caplog):
    make, colour = FOLLOWED[kind]
    Path("a").write_bytes(make())
    np.testing.assert_allclose(lumakit.read("a")[0, 0], colour, atol=2)
    assert not caplog.messages


@pytest.mark.parametrize("gamma", [1, 1 / 2.8])
def test_a_pngs_gamma_travels_with_its_pixels(gamma, caplog):
    chunk = pack_chunk(b"gAMA", struct.pack(">I", round(gamma * 100_000)))
    Path("a.png").write_bytes(png_with(b"gAMA", chunk[8:12]))
    convert("a.png", "b.png")
    assert chunk in Path("b.png").read_bytes()
    assert not caplog.messages
