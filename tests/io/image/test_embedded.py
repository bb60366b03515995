"""Depth maps, inside a picture or beside it, come out in their own units."""

import base64
import struct
from pathlib import Path

import cv2
import numpy as np
import OpenEXR
import pytest
import tifffile
from helpers import refused, run, save
from hypothesis import given, settings
from hypothesis import strategies as st
from picture_helpers import encode

import lumakit
from lumakit.errors import FileError
from lumakit.frame import Frame
from lumakit.io.image import embedded, jpeg_segments
from lumakit.io.metadata import xmp
from lumakit.io.settings import ReadSettings
from lumakit.roles import SideInput

seeded = settings(derandomize=True, max_examples=200, deadline=None, database=None)
DEPTH = SideInput.EMBEDDED_DEPTH
PHOTO = Frame(np.zeros((8, 8, 3), np.uint8))


def jpeg_with_depth(photo, depth, piece_bytes=400, near=b"2"):
    """A JPEG as Google's camera writes it, with the pieces of its extended XMP in reverse order."""
    digits = base64.b64encode(encode(depth, "png")).decode()
    extension = xmp.format_packet(f'GDepth:Data="{digits}"')
    packet = xmp.format_packet(f'GDepth:Format="RangeInverse" GDepth:Near="{near.decode()}" GDepth:Far="10"')
    bodies = [jpeg_segments.XMP.prefix + packet]
    checksum = b"0" * 32
    for start in reversed(range(0, len(extension), piece_bytes)):
        header = jpeg_segments.EXTENDED_XMP.prefix + checksum + struct.pack(">II", len(extension), start)
        bodies.append(header + extension[start : start + piece_bytes])
    segments = b"".join(b"\xff\xe1" + struct.pack(">H", len(body) + 2) + body for body in bodies)
    plain = encode(photo, "jpeg")
    return plain[:2] + segments + plain[2:]


def test_google_depth_comes_out_in_its_own_units(stage, here):
    Path("a.jpg").write_bytes(jpeg_with_depth(stage.photo, 255 - stage.ball))
    run("depth", "a.jpg")
    depth = lumakit.read("a.depth.exr")
    assert (depth[58, 64], depth[5, 5]) == pytest.approx((2, 10), abs=0.1)
    Path("a.jpg").write_bytes(jpeg_with_depth(stage.photo, stage.ball, near=b"x"))
    assert "embedded depth map is damaged" in refused("depth", "a.jpg")


def test_an_exrs_z_channel(stage, here):
    OpenEXR.File({}, {"RGB": np.float32(stage.photo / 255), "Z": stage.distance}).write("a.exr")
    run("depth", "a.exr", "-o", "b.npy")
    assert np.load("b.npy")[58, 64] == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("name", ["d.png", "d.pgm", "d.pfm", "d.exr", "d.tif", "d.npy"])
def test_a_map_in_any_format_keeps_its_units(stage, here, name):
    values = np.full((24, 32), 700, np.float32)
    writers = {
        "d.png": lambda: cv2.imwrite(name, np.uint16(values)),
        "d.pgm": lambda: Path(name).write_bytes(b"P5 32 24 1023\n" + values.astype(">u2").tobytes()),
        "d.pfm": lambda: cv2.imwrite(name, values),
        "d.exr": lambda: OpenEXR.File({}, {"Z": values}).write(name),
        "d.tif": lambda: tifffile.imwrite(name, values),
        "d.npy": lambda: np.save(name, values.astype(np.float64)),
    }
    writers[name]()
    out = "b.png" if name in ("d.png", "d.pgm") else "b.tif"
    run("depth", save("a.png", stage.photo), "--depth", name, "-o", out)
    np.testing.assert_allclose(cv2.imread(out, cv2.IMREAD_UNCHANGED), 700, atol=0.01)


def test_a_real_iphone_portrait():
    path = Path(__file__).parents[4] / "shared/data/rgbd/phone/pug_portrait.heic"
    if not path.exists():
        pytest.skip("the sample is not here")
    depth = embedded.read_embedded_maps(path.read_bytes(), "a", ReadSettings(), Frame(np.zeros((3, 4, 3))))[DEPTH]
    assert (depth.size, depth.depth_kind) == ((576, 768), "disparity")
    assert depth.pixels[400, 400] > depth.pixels[50, 400]


@seeded
@given(st.integers(10, 300), st.integers(2, 900), st.binary(min_size=1, max_size=6))
def test_a_damaged_depth_map_is_read_or_named(piece, place, noise):
    data = jpeg_with_depth(PHOTO.pixels, np.full((8, 8), 255, np.uint8), piece)
    assert embedded.read_embedded_maps(data, "a", ReadSettings(), PHOTO)[DEPTH].pixels.max() == pytest.approx(10)
    damaged = data[:place] + noise + data[place + len(noise) :]
    try:
        found = embedded.read_embedded_maps(damaged, "a", ReadSettings(), PHOTO)
        assert all(np.isfinite(frame.pixels).all() for frame in found.values())
    except FileError as error:
        assert str(error).startswith("a: ")
