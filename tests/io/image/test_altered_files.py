"""Seeded property tests of the parsers: a cut or altered file gives a one-line error or a good picture."""

import itertools
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
from picture_helpers import PHOTO, box, build_heic, camera_exif, encode, resource, samsung_trailer
from PIL import Image
from PIL.ExifTags import Base as Tag

from lumakit.batch.process.chain import frame_to_scene
from lumakit.batch.process.rendering import render_layer
from lumakit.errors import FileError
from lumakit.frame import Frame, GainMap, GainScale, Metadata, Text
from lumakit.io import formats
from lumakit.io.image import animation, decoders, encoders, gain_map, jpeg_segments, jpeg_trailer
from lumakit.io.image.signatures import detect_kind
from lumakit.io.metadata import icc, xmp
from lumakit.io.settings import ReadSettings, WriteSettings
from lumakit.ops.filters.gain_maps import apply_gain_map

TRIALS = 60
SETTINGS = ReadSettings(gain_maps=True, max_megapixels=1)
# Lengths, counts and offsets go wrong at these values more often than at random ones.
EDGES = (b"\0", b"\1", b"\xff", b"\x80", bytes(4), b"\xff" * 4, b"\0\0\0\1", b"<", b'"')
REGION = '<a xmlns:s="http://ns.adobe.com/xmp/sType/Area#" s:x="0.25" s:y="0.5" s:w="0.1" s:h="0.1"/>'
METADATA = Metadata(
    icc=icc.build_adobe_rgb_profile(),
    exif=camera_exif(first={Tag.XResolution: 72, Tag.YResolution: 72}, camera={Tag.MakerNote: b"a", 0x9214: (4, 3)}),
    xmp=xmp.format_packet('xmlns:t="http://ns.adobe.com/tiff/1.0/" t:Orientation="1"', REGION),
    iptc=resource(0x408, b"abc") + resource(0x404, b"\x1c\2\x74\0\5Owner"),
    texts=(Text(b"Comment", "日".encode()),),
    dpi=(300, 300),
)
SCALE = GainScale.up_to(2)._replace(high=(1, 2, 1.5))


def write(format_name, frame=None, **metadata):
    return encoders.encode(frame or Frame(PHOTO, metadata=replace(METADATA, **metadata)), format_name, WriteSettings())


FILES = {
    "jpeg": lambda: write("jpeg") + samsung_trailer(0xA01, b"Image_UTC_Data", b"1"),
    "gain map": lambda: write("jpeg", Frame(PHOTO, gain_map=GainMap(PHOTO[::8, ::8], SCALE))),
    "png": lambda: write("png"),
    "tiff": lambda: write("tiff"),
    "webp": lambda: write("webp"),
    "gif": lambda: encode(PHOTO & 0xC0, "gif", save_all=True, append_images=[Image.new("L", (64, 64))], comment="a"),
    "jxl": lambda: (
        imagecodecs.jpegxl_encode(np.uint16(PHOTO) << 8, usecontainer=True, effort=1) + box(b"xml ", b"<a/>")
    ),
    "heic": lambda: build_heic(PHOTO, {b"urn:vendor": PHOTO[..., 0]}, [(b"Exif", b"", b"\0\0\0\6" + METADATA.exif)]),
}


def alter(data, random):
    """Overwrite a few places, most of them near the start, where the headers are."""
    data = bytearray(data)
    for _ in range(random.integers(1, 4)):
        place = int(random.random() ** 2 * len(data))
        noise = EDGES[random.integers(len(EDGES))] if random.random() < 0.6 else random.bytes(1)
        data[place : place + len(noise)] = noise
    return bytes(data)


def read(data):
    """The first frame, or None after a one-line error."""
    try:
        found = (kind := detect_kind(data)) and animation.open_animation(data, "a", kind, SETTINGS)
        return next(found.frames) if found else decoders.decode(data, "a", SETTINGS)
    except FileError as error:
        (line,) = str(error).splitlines()
        assert line.startswith("a: ")
        return None


def pass_on(frame, extension):
    """Write a frame, and read the result, which must be sound whatever the input was."""
    if frame.gain_map:
        assert np.isfinite(apply_gain_map(frame_to_scene(frame, None).linear(), frame.gain_map)).all()
    output_format = formats.OUTPUTS[extension]
    written = render_layer(frame_to_scene(frame, None), "result", output_format)
    data = encoders.encode(replace(written, gain_map=frame.gain_map), output_format.name, WriteSettings())
    return decoders.decode(data, "b", SETTINGS)


def cycle_outputs():
    return itertools.islice(itertools.cycle(["jpg", "png", "tif", "webp", "bmp"]), TRIALS)


@pytest.mark.parametrize("kind", FILES)
def test_an_altered_file_is_refused_or_can_be_written(kind, random):
    data = FILES[kind]()
    for extension in cycle_outputs():
        if frame := read(alter(data, random)):
            assert pass_on(frame, extension).size == frame.size


@pytest.mark.parametrize("kind", FILES)
def test_a_cut_file_is_refused_or_has_all_its_pixels(kind, random):
    data = FILES[kind]()
    whole = read(data)
    for length in random.integers(1, len(data), TRIALS // 2):
        frame = read(data[:length])
        assert frame is None or np.array_equal(frame.pixels, whole.pixels), length


def with_gain_map(*segments):
    picture = jpeg_segments.join_file(segments, encode(PHOTO, "jpeg")[2:])
    return jpeg_trailer.append_picture(encode(PHOTO, "jpeg"), picture)


def with_segment(kind):
    return lambda block: jpeg_segments.join_file([kind.make(block)], encode(PHOTO, "jpeg")[2:])


# Each block, and a function that puts it into a sound file.
BLOCKS = {
    "EXIF": (METADATA.exif[6:], with_segment(jpeg_segments.EXIF)),
    "XMP": (METADATA.xmp, with_segment(jpeg_segments.XMP)),
    "IPTC": (METADATA.iptc, with_segment(jpeg_segments.PHOTOSHOP)),
    "ICC": (b"\1\1" + METADATA.icc, with_segment(jpeg_segments.ICC)),
    "ISO gain": (gain_map.pack_iso(SCALE, True), lambda block: with_gain_map(jpeg_segments.ISO_GAIN_MAP.make(block))),
    "XMP gain": (gain_map.format_xmp(SCALE), lambda block: with_gain_map(jpeg_segments.XMP.make(block))),
}


@pytest.mark.parametrize("kind", BLOCKS)
def test_altered_or_cut_metadata_leaves_a_good_picture(kind, random):
    block, make_file = BLOCKS[kind]
    for extension in cycle_outputs():
        length = random.integers(len(block)) if random.random() < 0.3 else len(block)
        result = pass_on(read(make_file(alter(block, random)[:length])), extension)
        # An altered profile may still be a sound one, of other colours.
        assert result.pixels.mean() == pytest.approx(PHOTO.mean(), abs=70 if kind == "ICC" else 2)
