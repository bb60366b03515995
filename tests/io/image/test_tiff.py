"""TIFF is read in every layout, and one that Lumakit writes holds its pixels and metadata for other programs."""

import io
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from helpers import psnr
from PIL import Image
from PIL.ExifTags import GPS, IFD
from PIL.ExifTags import Base as Tag

from lumakit.errors import FileError
from lumakit.frame import Frame, Loss, Metadata
from lumakit.io.image import decoders, embedded, tiff
from lumakit.io.settings import ReadSettings, WriteSettings


def to_tiff(pixels, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, pixels, **options)
    return file.getvalue()


def read(pixels, **options):
    return decoders.decode(to_tiff(pixels, **options), "a.tif", ReadSettings())


def write_tiff(folder, pixels, metadata):
    path = folder / "a.tif"
    path.write_bytes(tiff.encode(Frame(pixels, metadata=metadata), WriteSettings()))
    return path


def camera_metadata():
    exif = Image.Exif()
    exif[Tag.Make] = "Example Camera"
    exif[Tag.ImageDescription] = "A harbour"
    exif[IFD.Exif] = {Tag.DateTimeOriginal: "2020:01:02 03:04:05"}
    exif[IFD.GPSInfo] = {GPS.GPSLatitudeRef: "N", GPS.GPSLatitude: (48.0, 30.0, 0.0)}
    return Metadata(exif=exif.tobytes(), dpi=(300, 150))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("size", [(1, 1), (301, 299)], ids=["one pixel", "large"])
def test_pixels_exif_and_gps_are_kept(tmp_path, random, dtype, channels, size):
    pixels = random.integers(0, 65536, (*size, channels)).astype(dtype)
    with tifffile.TiffFile(write_tiff(tmp_path, pixels, camera_metadata())) as file:
        (page,) = file.pages
        np.testing.assert_array_equal(np.atleast_3d(page.asarray()), pixels, strict=True)
        assert page.tags["Make"].value == "Example Camera"
        assert page.tags["ExifTag"].value["DateTimeOriginal"] == "2020:01:02 03:04:05"
        assert page.tags["GPSTag"].value["GPSLatitudeRef"] == "N"
    np.testing.assert_array_equal(tiff.decode((tmp_path / "a.tif").read_bytes(), "a", ReadSettings()).pixels, pixels)


@pytest.mark.skipif(not shutil.which("exiftool"), reason="exiftool is not installed")
def test_exiftool_reads_the_metadata(tmp_path):
    path = write_tiff(tmp_path, np.zeros((5, 7, 3), np.uint16), camera_metadata())
    (tags,) = json.loads(subprocess.run(["exiftool", "-json", "-n", path], check=True, capture_output=True).stdout)
    assert tags["ImageDescription"] == "A harbour"
    assert tags["DateTimeOriginal"] == "2020:01:02 03:04:05"
    assert tags["GPSLatitude"] == 48.5
    assert (tags["XResolution"], tags["YResolution"]) == (300, 150)
    assert "Warning" not in tags


def test_no_metadata_is_made_up(tmp_path):
    path = write_tiff(tmp_path, np.zeros((5, 7, 3), np.uint8), Metadata())
    assert tiff.decode(path.read_bytes(), "a.tif", ReadSettings()).metadata == Metadata()


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "u4", "i4", "f2", "f4", "f8"])
@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"tile": (16, 16), "compression": "lzw", "predictor": True},
        {"planarconfig": "separate", "byteorder": ">"},
        {"planarconfig": "separate", "tile": (16, 16), "bigtiff": True, "byteorder": ">", "compression": "zlib"},
    ],
    ids=["plain", "tiled", "planar", "big"],
)
def test_every_type_in_every_layout(random, dtype, layout):
    shades = random.uniform(0, 1, (20, 35, 3))
    stored = shades.astype(dtype) if dtype[0] == "f" else np.rint(shades * np.iinfo(dtype).max).astype(dtype)
    frame = read(np.moveaxis(stored, 2, 0) if "planarconfig" in layout else stored, photometric="rgb", **layout)
    np.testing.assert_allclose(frame.pixels / frame.white, shades, atol=2e-3 if dtype == "u1" else 3e-4)
    assert frame.encoding == ("linear" if dtype[0] == "f" else "srgb")
    assert frame.metadata.losses == ({Loss.PRECISION} if dtype in ("u4", "i4") else set())


@pytest.mark.parametrize(
    ("stored", "options", "expected"),
    [
        (np.uint16([1000]), {"photometric": "miniswhite"}, [64535]),
        (np.uint8([55, 9]), {"photometric": "miniswhite", "extrasamples": [2]}, [200, 9]),
        (np.bool([True]), {"photometric": "miniswhite"}, [0]),
        (np.float32([0.25]), {"photometric": "miniswhite"}, [0.75]),
        (np.float32([3, 0.5]), {"photometric": "minisblack", "extrasamples": [2]}, [3, 0.5]),
        (np.uint16([4095]), {"bitspersample": 12}, [65535]),
        (np.uint8([5]), {"bitspersample": 4}, [85]),
        (np.int32([700]), {}, [700]),
        (np.uint8([10, 20, 30, 51]), {"photometric": "rgb", "extrasamples": [1]}, [50, 100, 150, 51]),
        (np.uint8([10, 20, 30, 0, 7]), {"photometric": "rgb", "extrasamples": [0, 2]}, [10, 20, 30, 7]),
        (np.uint8([255, 0, 55, 0, 9]), {"photometric": "separated", "extrasamples": [2]}, [0, 255, 200, 9]),
        (np.uint16([0, 65535, 0, 535]), {"photometric": "separated"}, [65000, 0, 65000]),
    ],
)
def test_what_samples_mean(stored, options, expected):
    pixels = np.tile(stored, (6, 8, 1))
    frame = read(pixels, planarconfig="contig", **options) if len(stored) > 1 else read(pixels[..., 0], **options)
    np.testing.assert_array_equal(frame.pixels, np.tile(expected, (6, 8, 1)))


@pytest.mark.parametrize(("mode", "options"), [("1", {"compression": "group4"}), ("YCbCr", {}), ("LAB", {})])
def test_layouts_that_pillow_reads(photo, mode, options):
    image = Image.fromarray(photo).convert(mode)
    file = io.BytesIO()
    image.save(file, "tiff", **options)
    pixels = decoders.decode(file.getvalue(), "a", ReadSettings()).pixels
    assert psnr(pixels, np.atleast_3d(image.convert("L" if mode == "1" else "RGB"))) > 40


@pytest.mark.parametrize("factor", [1, 256, 257])
def test_a_palette_may_hold_8_bit_values_in_either_byte(factor):
    palette = np.uint16(np.tile([[200], [100], [50]], 256) * factor)
    frame = read(np.zeros((6, 8), np.uint8), photometric="palette", colormap=palette)
    np.testing.assert_array_equal(frame.pixels[0, 0], (200, 100, 50))


def test_a_preview_is_not_a_page():
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as writer:
        writer.write(np.zeros((2, 2), np.uint8), subfiletype=1)
        writer.write(np.zeros((8, 8), np.uint8))
    frame = decoders.decode(file.getvalue(), "a", ReadSettings())
    assert (frame.size, frame.metadata.losses) == ((8, 8), set())


@pytest.mark.parametrize(
    ("pixels", "options"), [(np.zeros((4, 4), np.complex64), {}), (np.zeros((4, 4), np.uint8), {"photometric": "cfa"})]
)
def test_what_is_only_unsupported_is_not_called_damaged(pixels, options):
    if options:
        pytest.importorskip("rawpy")  # Without it, a mosaic gets the error that names the extra.
    with pytest.raises(FileError, match="is not supported"):
        read(pixels, **options)


def test_a_depth_map_of_wide_integers_keeps_its_numbers():
    data = to_tiff(np.full((4, 4), 100_000, np.int32))
    frame = embedded.undo_scaling(data, "a", ReadSettings(), decoders.decode(data, "a", ReadSettings()))
    assert frame.pixels.max() == 100_000


def test_tifffile_is_not_imported_until_a_tiff_is_met():
    program = "import sys, lumakit.io.sinks; print('tifffile' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=True, capture_output=True).stdout.strip() == b"False"
