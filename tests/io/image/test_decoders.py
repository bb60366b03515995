"""Rarer kinds of picture are read rightly, and the limit on size holds for all that a file contains."""

import io
import struct

import cv2
import imagecodecs
import numpy as np
import OpenEXR
import pillow_heif
import pytest
from PIL import Image
from PIL.ExifTags import Base as Tag

from lumakit.errors import FileError
from lumakit.frame import BT709, BT2020, Frame, Loss, Metadata
from lumakit.io.image import animation, decoders, embedded, exr, netpbm
from lumakit.io.image.signatures import PictureKind
from lumakit.io.metadata.icc import convert_to_srgb
from lumakit.io.settings import ReadSettings, WriteSettings

SMALL_LIMIT = ReadSettings(max_megapixels=0.001)


def decode(data, settings=None):
    return decoders.decode(bytes(data), "a", settings or ReadSettings())


def to_bytes(write, **options):
    file = io.BytesIO()
    write(file, **options)
    return file.getvalue()


@pytest.mark.parametrize("bits", [4, 8, 10, 12, 16])
@pytest.mark.parametrize("channels", [1, 3, 4])
def test_jpeg_xl_of_any_depth(bits, channels):
    stored = np.full((8, 9, channels), (2**bits - 1) // 3, np.uint16 if bits > 8 else np.uint8)
    frame = decode(imagecodecs.jpegxl_encode(stored.squeeze(), bitspersample=bits, lossless=True, effort=1))
    np.testing.assert_allclose(frame.pixels / frame.white, np.full(stored.shape, 1 / 3), atol=1e-4)
    assert (frame.encoding, frame.metadata.losses) == ("srgb", set())
    if bits > 8:  # imagecodecs marks deep files as linear, and a third of the light is 0.61 in sRGB.
        colours = np.float32(frame.pixels[..., :3] / frame.white)
        assert convert_to_srgb(colours, frame.metadata.icc)[0, 0, 0] == pytest.approx(0.61, abs=0.01)


def test_jpeg_xl_keeps_its_metadata(photo):
    exif = Image.Exif()
    exif[Tag.Make] = "Example"
    repacked = imagecodecs.jpegxl_encode_jpeg(to_bytes(Image.fromarray(photo).save, format="jpeg", exif=exif))
    assert b"Example" in decode(repacked).metadata.exif

    boxes = {b"Exif": b"\0\0\0\6" + exif.tobytes(), b"brob": b"xml " + imagecodecs.brotli_encode(b"<a/>")}
    packed = b"".join(struct.pack(">I4s", 8 + len(body), kind) + body for kind, body in boxes.items())
    metadata = decode(imagecodecs.jpegxl_encode(photo, usecontainer=True, effort=1) + packed).metadata
    assert (metadata.exif, metadata.xmp) == (exif.tobytes(), b"<a/>")


def test_a_jpeg_of_12_bits():
    frame = decode(imagecodecs.jpeg8_encode(np.full((16, 16, 3), 3071, np.uint16), level=100, bitspersample=12))
    np.testing.assert_allclose(frame.pixels / frame.white, 0.75, atol=2e-3)


def test_a_hierarchical_jpeg_is_unsupported_and_not_damaged():
    data = to_bytes(Image.new("L", (8, 8)).save, format="jpeg").replace(b"\xff\xc0", b"\xff\xc5")
    with pytest.raises(FileError, match="hierarchical JPEG is not supported"):
        decode(data)


def test_premultiplied_heic():
    picture = pillow_heif.from_bytes("RGBa", (64, 64), bytes([100, 50, 25, 128]) * 64 * 64)
    np.testing.assert_allclose(decode(to_bytes(picture.save, quality=-1)).pixels[9, 9], (200, 100, 50, 128), atol=4)


def test_a_grey_exr_keeps_its_alpha():
    planes = {"Y": np.full((4, 4), 0.25, np.float32), "A": np.full((4, 4), 0.5, np.float32)}
    assert decode(to_bytes(OpenEXR.File({}, planes).write)).pixels[0, 0].tolist() == [0.5, 0.5]


@pytest.mark.parametrize(("encode", "channels"), [(netpbm.encode_pgm, 1), (netpbm.encode_ppm, 3)])
def test_netpbm_keeps_16_bits(encode, channels, random):
    pixels = random.integers(0, 65536, (4, 5, channels), np.uint16)
    np.testing.assert_array_equal(decode(encode(Frame(pixels), WriteSettings())).pixels, pixels)


def test_netpbm_with_comments_and_further_pictures():
    one = b"P5 # 9 9\n2 # wide\n1\n255\n#A"
    frame = decode(one)
    assert (frame.pixels.ravel().tolist(), frame.metadata.losses) == (list(b"#A"), set())
    assert decode(one * 2).metadata.losses == {Loss.PICTURES}


@pytest.mark.parametrize(
    ("header", "loss"),
    [
        ({"chromaticities": (0.0,) * 8}, Loss.PROFILE),
        ({"chromaticities": (np.nan, *BT709[1:])}, Loss.PROFILE),
        ({"pixelAspectRatio": 2.0}, Loss.PIXEL_SHAPE),
    ],
)
def test_what_an_exr_says_in_vain_is_reported(header, loss):
    frame = decode(to_bytes(OpenEXR.File(header, {"RGB": np.ones((4, 4, 3), np.float32)}).write))
    assert (frame.primaries, frame.metadata.losses) == (BT709, {loss})


def test_luminance_and_chroma_follow_the_primaries():
    luminance = 0.2627 * 0.8 + 0.678 * 0.1 + 0.0593 * 0.4
    values = {"Y": luminance, "RY": 0.8 / luminance - 1, "BY": 0.4 / luminance - 1}
    planes = {label: np.full((4, 4), value, np.float32) for label, value in values.items()}
    frame = decode(to_bytes(OpenEXR.File({"chromaticities": BT2020}, planes).write))
    np.testing.assert_allclose(frame.pixels[0, 0], (0.8, 0.1, 0.4), atol=1e-3)


def to_radiance(values):
    return cv2.imencode(".hdr", np.float32(values)[..., ::-1])[1].tobytes()


def test_radiance_in_xyz():
    red_as_xyz = np.full((9, 9, 3), (0.4124, 0.2126, 0.0193))
    frame = decode(to_radiance(red_as_xyz).replace(b"rle_rgbe", b"rle_xyze"))
    np.testing.assert_allclose(frame.pixels[0, 0], (1, 0, 0), atol=0.01)


def two_frame_gif(left=0):
    first, second = (Image.new("RGB", (16, 16), (red, 0, 0)) for red in (0, 200))
    data = to_bytes(first.save, format="gif", save_all=True, append_images=[second])
    before, _, after = data.rpartition(b",\0\0\0\0\x10\0\x10\0")
    return before + b"," + struct.pack("<4H", left, 0, 16, 16) + after


def test_a_gif_with_trailing_bytes_and_a_frame_beyond_its_edge():
    found = animation.open_animation(two_frame_gif(left=8) + b"<!-- more -->", "a", PictureKind.GIF, SMALL_LIMIT)
    assert [frame.size for frame in found.frames] == [(16, 16)] * 2


def test_the_limit_holds_for_a_later_frame_of_a_gif():
    with pytest.raises(FileError, match="2016x16 is over the limit"):
        animation.open_animation(two_frame_gif(left=2000), "a", PictureKind.GIF, SMALL_LIMIT)


@pytest.mark.parametrize(("width", "stays"), [(8, True), (17, False)])
def test_an_exr_stays_a_panorama_while_it_has_that_shape(width, stays):
    frame = Frame(np.ones((4, width, 3), np.float32), "linear", metadata=Metadata(wraps_round=True))
    assert decode(exr.encode(frame, WriteSettings())).metadata.wraps_round == stays


def test_a_jpeg_xl_keeps_its_gamma():
    pixels = np.full((8, 8, 3), 90, np.uint8)
    plain = imagecodecs.jpegxl_encode(pixels, lossless=True, effort=1, usecontainer=False)
    # No encoder at hand writes a gamma. These are the header's bits up to it, and after it, lowest bit first.
    before = "1 00000 100 0 0 0 00 1 00 0" + "0 0 00 10 10 1"
    bits = (before + f"{5_555_556:024b}"[::-1] + "10 00 1").replace(" ", "")
    data = plain[:2] + int(bits[::-1], 2).to_bytes(7, "little") + plain[5:]
    frame = decode(data)
    np.testing.assert_array_equal(frame.pixels, pixels)
    assert frame.metadata.gamma == pytest.approx(1 / 1.8)


def test_an_exr_with_subsampled_chroma():
    def chroma(value):
        return OpenEXR.Channel(np.full((8, 8), value, np.float16), 2, 2)  # The writer wants the full size.

    window = (np.int32([0, 0]), np.int32([7, 7]))
    channels = {"Y": np.ones((8, 8), np.float16), "RY": chroma(1), "BY": chroma(-0.5)}
    frame = decode(to_bytes(OpenEXR.File({"dataWindow": window, "displayWindow": window}, channels).write))
    np.testing.assert_allclose(frame.pixels, np.full((8, 8, 3), (2, 0.753, 0.5)), atol=1e-3)


def test_the_limit_holds_for_unused_channels_and_parts_of_an_exr():
    small = np.ones((20, 20), np.float16)
    channels = OpenEXR.File({}, {"Y": small} | {f"unused{index}": small for index in range(30)})
    window = {"displayWindow": (np.int32([0, 0]), np.int32([19, 19]))}
    planes = {"first": small, "second": np.ones((40, 40), np.float16)}
    parts = OpenEXR.File([OpenEXR.Part(dict(window), {"Y": plane}, name) for name, plane in planes.items()])
    for file in (channels, parts):
        data = to_bytes(file.write)
        assert decode(data).size == (20, 20)
        with pytest.raises(FileError, match="over the limit"):
            decode(data, SMALL_LIMIT)


def test_the_limit_holds_for_the_depth_map_of_a_heic(monkeypatch):
    """pillow-heif cannot write a depth map, so a picture stands in for one."""
    data = to_bytes(pillow_heif.from_pillow(Image.new("L", (64, 64))).save)
    picture = pillow_heif.open_heif(data)
    picture.info["depth_images"] = [picture[0]]
    monkeypatch.setattr(pillow_heif, "open_heif", lambda *_, **__: picture)
    with pytest.raises(FileError, match=r"depth map cannot be read \(64x64 is over the limit"):
        embedded.read_embedded_maps(data, "a", SMALL_LIMIT, Frame(np.zeros((8, 8, 3), np.uint8)))


@pytest.mark.parametrize("subsampling", ["4:2:0", "4:2:2"])
@pytest.mark.parametrize("size", [(64, 96), (63, 95), (1, 95)])
def test_a_jpeg_with_half_size_colour_reads_as_libjpeg_reads_it(size, subsampling, random):
    colours = cv2.resize(random.integers(0, 256, (6, 9, 3), np.uint8), size[::-1], interpolation=cv2.INTER_CUBIC)
    data = to_bytes(Image.fromarray(colours).save, format="JPEG", subsampling=subsampling)
    error = decode(data).pixels - np.float32(Image.open(io.BytesIO(data)))
    # Only their rounding differs. Chroma that is stretched by one pixel is off by 4 codes.
    assert abs(error).mean() < 0.5
    assert abs(error.mean()) < 0.2
