"""Pictures come through whole. Pillow and OpenCV make the files and read the results."""

import struct
import sys
import zlib
from pathlib import Path

import cv2
import imagecodecs
import numpy as np
import OpenEXR
import pillow_heif
import pytest
import tifffile
from helpers import convert, listing, load, on_posix, psnr, run, save
from PIL import Image, ImageCms, ImageOps, ImageSequence, PngImagePlugin
from PIL.ExifTags import GPS, IFD
from PIL.ExifTags import Base as Tag

import lumakit
from lumakit.io.metadata.xmp import format_packet

pillow_heif.register_heif_opener()
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
# The same profile with its red and blue exchanged, so that ignoring it shows.
SWAPPED = SRGB.replace(b"rXYZ", b"@@@@").replace(b"bXYZ", b"rXYZ").replace(b"@@@@", b"bXYZ")
XMP = b'<x:xmpmeta><rdf:Description xmp:Rating="5" tiff:Orientation="6" hdrgm:Version="1.0"/></x:xmpmeta>'
pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize("extension", ["png", "tif", "bmp", "ppm", "jpg", "webp", "avif", "heic", "gif"])
def test_each_format_in_and_out(photo, extension):
    convert(save("a.png", photo), f"b.{extension}")
    convert(f"b.{extension}", "c.png")
    assert psnr(load("c.png"), photo) > (100 if extension in ("png", "tif", "bmp", "ppm") else 32)


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGBA"])
@pytest.mark.parametrize("extension", ["png", "tif"])
def test_grey_palette_and_alpha(photo, mode, extension):
    pixels = np.dstack([photo, photo[..., 0]]) if "A" in mode else photo
    image = Image.fromarray(pixels).convert(mode)
    image.save(f"a.{extension}")
    convert(f"a.{extension}", f"b.{extension}")
    expected_mode = {"1": "L", "P": "RGB"}.get(mode, mode)
    assert np.array_equal(load(f"b.{extension}"), np.asarray(image.convert(expected_mode)))


@pytest.mark.parametrize("shape", [(9, 7), (9, 7, 3), (9, 7, 4)])
@pytest.mark.parametrize("extension", ["png", "tif"])
def test_16_bits_stay(random, shape, extension):
    pixels = random.integers(0, 65536, shape, np.uint16)
    cv2.imwrite(f"a.{extension}", pixels)
    convert(f"a.{extension}", f"b.{extension}")
    assert np.array_equal(cv2.imread(f"b.{extension}", cv2.IMREAD_UNCHANGED), pixels)


@pytest.mark.parametrize("shape", [(9, 12), (9, 12, 3)])
@pytest.mark.parametrize("extension", ["tif", "exr", "pfm", "hdr", "npy"])
def test_floats_are_never_clipped(random, shape, extension):
    light = random.uniform(500, 1000, shape).astype(np.float32)
    tifffile.imwrite("a.tif", light, photometric="rgb" if len(shape) == 3 else None)
    convert("a.tif", f"b.{extension}")
    convert(f"b.{extension}", "c.tif")
    found = np.atleast_3d(tifffile.imread("c.tif"))
    # Radiance's mantissa has 8 bits, so a value at half of its range is off by up to 1 in 128.
    tolerance = 0.01 if extension == "hdr" else 0
    np.testing.assert_allclose(found, np.broadcast_to(np.atleast_3d(light), found.shape), rtol=tolerance)


def test_a_float_file_is_linear_light():
    convert(save("a.png", np.full((2, 2), 188, np.uint8)), "b.pfm")
    assert cv2.imread("b.pfm", cv2.IMREAD_UNCHANGED)[0, 0] == pytest.approx(0.503, abs=1e-3)
    convert("a.png", "c.pfm", ("input_encoding", "linear"))
    assert cv2.imread("c.pfm", cv2.IMREAD_UNCHANGED)[0, 0] == pytest.approx(188 / 255)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("extension", ["jpg", "png", "tif", "webp"])
def test_every_orientation_comes_out_upright_and_untagged(photo, orientation, extension):
    exif = Image.Exif()
    exif[Tag.Orientation] = orientation
    options = {} if extension == "tif" else {"quality": 95}
    convert(save(f"a.{extension}", photo, exif=exif, **options), "b.png")
    with Image.open(f"a.{extension}") as source, Image.open("b.png") as result:
        assert psnr(np.asarray(result), np.asarray(ImageOps.exif_transpose(source))) > 38
        assert Tag.Orientation not in result.getexif()


@pytest.mark.parametrize("in_exif", [None, 1])
@pytest.mark.parametrize("prefix", ["tiff", "t"])
@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.webp", "a.tif", "fax.tif"])
def test_an_orientation_that_only_xmp_gives_is_applied(name, prefix, in_exif):
    packet = format_packet(f'xmlns:{prefix}="http://ns.adobe.com/tiff/1.0/" {prefix}:Orientation="6"')
    exif, chunks = Image.Exif(), PngImagePlugin.PngInfo()
    exif.update({Tag.XMLPacket: packet} | ({Tag.Orientation: in_exif} if in_exif else {}))
    chunks.add_itxt("XML:com.adobe.xmp", packet.decode())
    stored = np.pad(np.full((16, 16), 255, np.uint8), ((0, 16), (0, 32)))
    mode, compression = ("1", "group4") if name == "fax.tif" else ("L", "raw")
    Image.fromarray(stored).convert(mode).save(name, exif=exif, xmp=packet, pnginfo=chunks, compression=compression)
    assert np.array_equal(np.atleast_3d(lumakit.read(name))[..., 0] > 128, np.rot90(stored, 0 if in_exif else -1) > 128)


def test_a_side_input_is_turned_by_its_own_tag_or_else_like_its_photo(stage):
    exif = Image.Exif()
    exif[Tag.Orientation] = 6
    save("a.png", stage.photo, exif=exif)
    for mask in (
        save("tagged.png", stage.sky, exif=exif),
        save("plain.png", stage.sky),
        save("upright.png", np.rot90(stage.sky, -1)),
    ):
        run("skyrefine", "a.png", "--mask", mask, "--no-refine", "--emit", "matte", "-o", "b.png")
        assert np.array_equal(load("b.png"), np.rot90(stage.sky, -1))


@pytest.mark.parametrize("extension", ["jpg", "png", "tif", "webp", "avif", "heic"])
def test_metadata_is_kept_but_not_what_is_stale(photo, extension):
    exif = Image.Exif()
    exif[Tag.Make] = "Example Camera"
    exif[IFD.Exif] = {Tag.DateTimeOriginal: "2020:01:02 03:04:05"}
    exif[IFD.GPSInfo] = {GPS.GPSLatitudeRef: "N"}
    convert(save("a.jpg", photo, exif=exif, xmp=XMP, icc_profile=SWAPPED), f"b.{extension}")
    convert(f"b.{extension}", "c.jpg")
    with Image.open("c.jpg") as result:
        kept = result.getexif()
        assert kept[Tag.Make] == "Example Camera"
        assert kept.get_ifd(IFD.Exif)[Tag.DateTimeOriginal] == "2020:01:02 03:04:05"
        assert kept.get_ifd(IFD.GPSInfo)[GPS.GPSLatitudeRef] == "N"
        assert result.info["icc_profile"] == SWAPPED
        assert result.info["xmp"] == b'<x:xmpmeta><rdf:Description xmp:Rating="5"/></x:xmpmeta>'


@pytest.mark.parametrize(("name", "flags"), [("b.bmp", ()), ("b.png", (("strip", True),))])
def test_a_profile_that_cannot_travel_is_applied(photo, name, flags):
    convert(save("a.png", photo, icc_profile=SWAPPED), name, *flags)
    with Image.open(name) as result:
        assert psnr(np.asarray(result), photo[..., ::-1]) > 45
        assert "icc_profile" not in result.info


@pytest.mark.parametrize(
    ("mode", "name", "options"),
    [("CMYK", "a.jpg", {}), ("CMYK", "a.tif", {}), ("RGB", "a.tif", {"compression": "jpeg"})],
)
def test_files_that_ffmpeg_misreads(photo, mode, name, options):
    Image.fromarray(photo).convert(mode).save(name, **options)
    convert(name, "b.png")
    assert psnr(load("b.png"), photo) > 30


def test_colour_under_transparent_pixels_makes_no_fringe(stage):
    red = np.where(stage.ball[..., None], np.uint8([200, 40, 40, 255]), np.uint8([0, 255, 0, 0]))
    save("a.png", red)
    save("d.png", np.full_like(stage.ball, 9))
    run("haze", "a.png", "--depth", "d.png", "--blur", 90, "--max-size", 64, "-o", "b.png")
    result = load("b.png")
    assert np.ptp(result[result[..., 3] > 0][:, :3], axis=0).max() <= 2
    convert("a.png", "c.jpg")
    assert load("c.jpg")[0, 0].min() > 250


@pytest.mark.parametrize("source", ["gif", "png", "webp"])
@pytest.mark.parametrize("target", ["gif", "png", "webp"])
def test_animations_keep_their_frames_times_and_loops(stage, source, target):
    first, *rest = map(Image.fromarray, stage.clip(0.3, 3))
    first.save(f"a.{source}", save_all=True, append_images=rest, duration=[50, 200, 120], loop=0)
    convert(f"a.{source}", f"b.{target}")
    with Image.open(f"b.{target}") as result:
        frames = [(np.asarray(page.convert("RGB")), page.info["duration"]) for page in ImageSequence.Iterator(result)]
        assert result.info["loop"] == 0
    assert [duration for _, duration in frames] == [50, 200, 120]
    assert psnr(frames[1][0], np.asarray(rest[0])) > 28


def test_the_last_frame_of_a_png_may_last_for_minutes(stage):
    first, second = map(Image.fromarray, stage.clip(0.3, 2))
    first.save("a.gif", save_all=True, append_images=[second], duration=[50, 300_000])
    convert("a.gif", "b.png")
    with Image.open("b.png") as result:
        result.seek(1)
        assert result.info["duration"] == 300_000


@pytest.mark.parametrize(
    "name",
    [
        "a b.PNG",
        "día.jpg",
        "100%.png",
        "%03d.png",
        "[1]{x}.png",
        "-x.png",
        pytest.param("c:d.png", marks=on_posix),
        pytest.param("pipe:0.png", marks=on_posix),
    ],
)
def test_awkward_names_and_wrong_extensions(photo, name):
    save(name, photo, format="png")
    convert(name, "out/")
    assert listing("out") == [name]


@pytest.mark.parametrize(
    "extension", ["png", "jpg", "tif", "bmp", "webp", "gif", "ppm", "pfm", "hdr", "exr", "heic", "avif", "npy"]
)
def test_a_cut_off_picture_is_an_error_and_leaves_the_old_output(photo, extension):
    name = f"a.{extension}"
    convert(save("whole.png", photo), name)
    Path(name).write_bytes(Path(name).read_bytes()[: Path(name).stat().st_size * 2 // 3])
    Path("b.png").write_text("old")
    assert convert(name, "b.png", code=1).startswith(f"{name}: the file is damaged or cut off")
    assert Path("b.png").read_text() == "old"


def test_a_jpeg_with_scans_or_its_middle_missing_is_an_error(photo):
    data = Path(save("a.jpg", photo, progressive=True)).read_bytes()
    Path("a.jpg").write_bytes(data[: data.rindex(b"\xff\xda")])
    assert "cut off" in convert("a.jpg", "b.png", code=1)
    data = Path(save("a.jpg", photo)).read_bytes()
    Path("a.jpg").write_bytes(data[: len(data) // 2] + b"\xff\xd9")
    assert "cut off" in convert("a.jpg", "b.png", code=1)


@pytest.mark.parametrize(
    ("data", "cause"), [(b"", "empty"), (b"just text\n" * 99, "not a picture"), (None, "no such file")]
)
def test_what_is_not_a_picture(data, cause):
    if data is not None:
        Path("a.png").write_bytes(data)
    assert cause in convert("a.png", "b.png", code=1)
    assert listing() == ([] if data is None else ["a.png"])


def huge_png():
    header = b"IHDR" + struct.pack(">IIBBBBB", 20000, 20000, 8, 2, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n\0\0\0\x0d" + header + struct.pack(">I", zlib.crc32(header)) + b"\0\0\0\0IDAT"


@pytest.mark.parametrize(
    "data", [huge_png(), b"PF\n20000 20000\n-1\n", b"#?RADIANCE\n\n-Y 20000 +X 20000\n", b"P5 20000 20000 255 "]
)
def test_a_huge_picture_is_refused_from_its_header(data):
    Path("a.png").write_bytes(data)
    assert "20000x20000 is over the limit of 250 megapixels" in convert("a.png", "b.png", code=1)


def test_the_limit_is_a_flag_and_holds_for_jpeg_xl(photo):
    Path("a.jxl").write_bytes(imagecodecs.jpegxl_encode(photo, lossless=True))
    assert "226x150 is over" in convert("a.jxl", "b.png", ("max_megapixels", 0.01), code=1)
    convert("a.jxl", "b.png")
    assert np.array_equal(load("b.png"), photo)


def test_camera_raw_and_the_error_that_names_its_extra(monkeypatch):
    pytest.importorskip("rawpy")
    tags = [
        (Tag.DNGVersion, "B", 4, (1, 4, 0, 0)),
        (Tag.CFARepeatPatternDim, "H", 2, (2, 2)),
        (33422, "B", 4, (0, 1, 1, 2)),  # CFAPattern: red, green, green, blue.
        (Tag.WhiteLevel, "H", 1, 4000),
        (Tag.Make, "s", 0, "Example"),
    ]
    tifffile.imwrite("a.dng", np.full((64, 96), 860, np.uint16), photometric="cfa", extratags=tags)
    convert("a.dng", "b.png")
    assert cv2.imread("b.png", cv2.IMREAD_UNCHANGED)[32, 48, 1] / 65535 == pytest.approx(0.5, abs=0.03)
    monkeypatch.setitem(sys.modules, "rawpy", None)
    assert "lumakit[formats]" in convert("a.dng", "b.png", code=1)


def test_exr_with_a_data_window_and_other_primaries():
    header = {
        "dataWindow": (np.int32([2, 1]), np.int32([5, 2])),
        "displayWindow": (np.int32([0, 0]), np.int32([7, 3])),
    }
    header["chromaticities"] = (0.708, 0.292, 0.170, 0.797, 0.131, 0.046, 0.3127, 0.3290)
    OpenEXR.File(header, {"RGB": np.full((2, 4, 3), (0.6274, 0.0691, 0.0164), np.float16)}).write("a.exr")
    expected = np.zeros((4, 8, 3))
    expected[1:3, 2:6, 0] = 1
    np.testing.assert_allclose(lumakit.read("a.exr"), expected, atol=2e-3)


def test_a_radiance_file_with_a_line_before_its_signature():
    data = cv2.imencode(".hdr", np.full((9, 9, 3), 8, np.float32))[1].tobytes()
    Path("a.hdr").write_bytes(b"VIEW= -vtv\n" + data)
    assert lumakit.read("a.hdr").mean() == 8
