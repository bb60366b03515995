"""Every part of a picture's file is kept, dropped by a rule of docs/formats.md, or warned of."""

import io
import json
import re
import shutil
import struct
import subprocess
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from helpers import convert
from picture_helpers import PHOTO, box, build_heic, camera_exif, encode, resource, samsung_trailer

from lumakit.frame import Loss
from lumakit.io.image import decoders, jpeg_segments, jpeg_trailer
from lumakit.io.image.jpeg_segments import EXIF, PHOTOSHOP, XMP, Segment
from lumakit.io.image.png_chunks import pack_chunk
from lumakit.io.metadata import icc, iptc, xmp
from lumakit.io.settings import ReadSettings

RECORDS = b"\x1c\2\0\0\2\0\4\x1c\2\x74\0\5Owner"
DUBLIN_CORE = 'xmlns:dc="http://purl.org/dc/elements/1.1/"'
PACKET = xmp.format_packet(f'{DUBLIN_CORE} dc:source="First"')
OTHER_PACKET = xmp.format_packet(f'{DUBLIN_CORE} dc:coverage="Second"')
CLIP = box(b"ftyp", b"mp42\0\0\0\0") + box(b"mdat", b"frames")
JPEG, PNG, GIF, BMP = (encode(PHOTO, name) for name in ("jpeg", "png", "gif", "bmp"))
UNKNOWN = {Loss.OTHER_METADATA}
TRAILER = {Loss.TRAILER}


def jpeg_with(*segments):
    return jpeg_segments.join_file(segments, JPEG[2:])


def jpeg_with_resources(*resources):
    return jpeg_with(PHOTOSHOP.make(b"".join(resources)))


def jpeg_with_late(segment):
    return JPEG[:-2] + jpeg_segments.join_file([segment], JPEG[-2:])[2:]


def jpeg_with_preview():
    data = jpeg_trailer.append_picture(JPEG, JPEG)
    return data.replace(struct.pack(">2I", 0, len(JPEG)), struct.pack(">2I", 0x010001, len(JPEG)))


def png_with(kind, body):
    return PNG[:33] + pack_chunk(kind, body) + PNG[33:]


def webp_with(kind, body):
    chunks = encode(PHOTO, "webp", xmp=PACKET)[8:] + struct.pack("<4sI", kind, len(body)) + body + bytes(len(body) % 2)
    return b"RIFF" + struct.pack("<I", len(chunks)) + chunks


def gif_with(extension):
    return GIF[:-1] + b"!" + extension + b"\0;"


def tiff_with(*tags, write_more=lambda file: None, **options):
    data = io.BytesIO()
    with tifffile.TiffWriter(data) as file:
        file.write(PHOTO, extratags=tags, metadata=None, **options)
        write_more(file)
    return data.getvalue()


def jxl_with(*boxes):
    return imagecodecs.jpegxl_encode(PHOTO, usecontainer=True, effort=1) + b"".join(boxes)


def xmp_item(packet):
    return b"mime", b"application/rdf+xml\0", packet


# Each file's name, a function that makes it, and what of it is lost.
FILES = {
    "padded.jpg": (lambda: JPEG + bytes(99) + b"\xff\xff\n", set()),
    "preview.jpg": (jpeg_with_preview, set()),
    "web.jpg": (lambda: jpeg_with(Segment(0xEC, b"Ducky\0\1\0\4\0\0\0\x3c\0\0")), set()),
    "web-copyright.jpg": (lambda: jpeg_with(Segment(0xEC, b"Ducky\0\3\0\6\0\0\0\1\0A\0\0")), UNKNOWN),
    "app0.jpg": (lambda: jpeg_with(Segment(0xE0, b"Vendor")), UNKNOWN),
    "late-comment.jpg": (lambda: jpeg_with_late(Segment(0xFE, b"words")), set()),
    "late-segment.jpg": (lambda: jpeg_with_late(Segment(0xE7, b"Vendor")), UNKNOWN),
    "two-packets.jpg": (lambda: jpeg_with(XMP.make(PACKET), XMP.make(OTHER_PACKET)), set()),
    "two-blocks.jpg": (lambda: jpeg_with(*(EXIF.make(camera_exif(make)[6:]) for make in "AB")), UNKNOWN),
    "wide-pixels.jpg": (lambda: JPEG.replace(b"\0\0\1\0\1\0\0", b"\0\0\4\0\3\0\0", 1), {Loss.PIXEL_SHAPE}),
    "trailer.jpg": (lambda: JPEG + b"Vendor", TRAILER),
    "trailer-after-preview.jpg": (lambda: jpeg_with_preview() + b"Vendor", TRAILER),
    "unlisted.jpg": (lambda: JPEG + JPEG, TRAILER),
    "clip.jpg": (lambda: JPEG + CLIP, {Loss.MOTION_CLIP}),
    "samsung-time.jpg": (lambda: JPEG + samsung_trailer(0xA01, b"Image_UTC_Data", b"1600000000000"), TRAILER),
    "samsung-depth.jpg": (
        lambda: JPEG + samsung_trailer(0xAB1, b"DualShot_DepthMap_1", b"depth"),
        {Loss.TRAILER, Loss.DEPTH_MAP},
    ),
    "rulers.jpg": (lambda: jpeg_with_resources(resource(0x408, b"\1"), resource(0x404, RECORDS)), set()),
    "foreign.jpg": (lambda: jpeg_with_resources(resource(0x404, b"abc", b"AgHg"), resource(0x404, RECORDS)), UNKNOWN),
    "stray.jpg": (lambda: jpeg_with_resources(b"stray bytes", resource(0x404, RECORDS)), UNKNOWN),
    "resource.jpg": (lambda: jpeg_with_resources(resource(0x1234, b"abc")), UNKNOWN),
    "two-iptc.jpg": (
        lambda: jpeg_with_resources(*(resource(0x404, RECORDS + end) for end in (b"a", b"b"))),
        UNKNOWN,
    ),
    "shortened.jpg": (lambda: jpeg_with_resources(resource(0x404, RECORDS), resource(0x404, RECORDS[:9])), set()),
    "time.png": (lambda: png_with(b"tIME", b"\7\xe4\1\1\0\0\0"), set()),
    "scale.png": (lambda: png_with(b"sCAL", b"\1" + b"1\0" + b"1"), UNKNOWN),
    "private.png": (lambda: png_with(b"prVt", b"Vendor"), UNKNOWN),
    "wide-pixels.png": (lambda: png_with(b"pHYs", struct.pack(">IIB", 4, 3, 0)), {Loss.PIXEL_SHAPE}),
    "trailer.png": (lambda: PNG + b"Vendor", TRAILER),
    "unannounced.webp": (lambda: webp_with(b"EXIF", camera_exif()[6:]), set()),
    "private.webp": (lambda: webp_with(b"VEND", b"abc"), UNKNOWN),
    "two-packets.webp": (lambda: webp_with(b"XMP ", OTHER_PACKET), UNKNOWN),
    "trailer.webp": (lambda: encode(PHOTO, "webp") + b"Vendor", TRAILER),
    "late-comment.gif": (lambda: gif_with(b"\xfe\5words"), set()),
    "application.gif": (lambda: gif_with(b"\xff\x0bVENDOR001.0\3abc"), UNKNOWN),
    "trailer.gif": (lambda: GIF + b"Vendor", TRAILER),
    "trailer.bmp": (lambda: BMP + b"Vendor", TRAILER),
    "program.tif": (lambda: tiff_with((11, "s", 0, "Editor"), (0xA403, "H", 1, 1)), set()),
    "private.tif": (lambda: tiff_with((65000, "s", 0, "Vendor")), UNKNOWN),
    "imagej.tif": (lambda: tiff_with((50839, "s", 0, "IJIJ")), UNKNOWN),
    "preview.tif": (lambda: tiff_with(subifds=1, write_more=lambda file: file.write(PHOTO, subfiletype=1)), set()),
    "inner.tif": (lambda: tiff_with(subifds=1, write_more=lambda file: file.write(PHOTO)), {Loss.PICTURES}),
    "mask.tif": (
        lambda: tiff_with(write_more=lambda file: file.write(PHOTO[..., 0] > 99, subfiletype=4, photometric=4)),
        {Loss.CHANNELS},
    ),
    "trailer.tif": (lambda: tiff_with() + b"Vendor", TRAILER),
    "plain.jxl": (lambda: jxl_with(box(b"xml ", PACKET), box(b"Exif", bytes(4), camera_exif()[6:])), set()),
    "credentials.jxl": (lambda: jxl_with(box(b"jumb", b"abc")), UNKNOWN),
    "packed.jxl": (lambda: jxl_with(box(b"brob", b"jumb", imagecodecs.brotli_encode(b"abc"))), UNKNOWN),
    "plain.heic": (lambda: build_heic(PHOTO, items=[xmp_item(PACKET)]), set()),
    "two-packets.heic": (lambda: build_heic(PHOTO, items=[xmp_item(PACKET), xmp_item(OTHER_PACKET)]), UNKNOWN),
    "item.heic": (lambda: build_heic(PHOTO, items=[(b"uri ", b"tag:vendor\0", b"abc")]), UNKNOWN),
    "property.heic": (lambda: build_heic(PHOTO, properties=[box(b"udes", bytes(4), b"en\0Title\0\0\0")]), UNKNOWN),
    "depth.heic": (lambda: build_heic(PHOTO, {b"urn:mpeg:hevc:2015:auxid:2": PHOTO[..., 0]}), {Loss.DEPTH_MAP}),
    "matte.heic": (lambda: build_heic(PHOTO, {b"urn:vendor:skymatte": PHOTO[..., 0]}), {Loss.CHANNELS}),
    "clip.heic": (lambda: build_heic(PHOTO, boxes=box(b"mpvd", CLIP)), {Loss.MOTION_CLIP}),
    "alpha.avif": (lambda: encode(np.dstack([PHOTO, PHOTO[..., 0]]), "avif", xmp=PACKET, speed=10), set()),
    "box.avif": (lambda: encode(PHOTO, "avif", speed=10) + box(b"uuid", bytes(16), b"Vendor"), TRAILER),
}


@pytest.mark.parametrize("name", FILES)
def test_each_part_is_accounted_for(name):
    make, losses = FILES[name]
    assert decoders.decode(make(), name, ReadSettings()).metadata.losses == losses


@pytest.mark.parametrize("name", ["foreign.jpg", "stray.jpg", "shortened.jpg"])
def test_the_records_beside_an_odd_resource_are_kept(name):
    kept = decoders.decode(FILES[name][0](), name, ReadSettings()).metadata.iptc
    assert iptc.read_resources(kept)[iptc.RECORDS] == RECORDS


def test_an_unknown_exif_tag_stays_in_a_jpeg_and_is_named_for_a_tiff(here, caplog):
    Path("a.jpg").write_bytes(encode(PHOTO, "jpeg", exif=camera_exif(first={65000: "Vendor"})))
    convert("a.jpg", "b.jpg")
    assert b"Vendor" in Path("b.jpg").read_bytes()
    assert not caplog.messages
    convert("a.jpg", "b.tif")
    assert "EXIF tags are of an unknown kind" in caplog.text


# What ExifTool lists, as "group:tag", that docs/formats.md says is dropped without a warning.
DROPPED_BY_RULE = {
    "the file and the coding of its pixels": (
        r"(ExifTool|System|Composite|JFIF|Adobe|QuickTime|Meta|RIFF|GIF|Jpeg2000|MPF0|MPImage\d):.*|Ducky:Quality"
        r"|File:(?!Comment).*|PNG:(Image(Width|Height)|BitDepth|ColorType|Compression|Filter|Interlace)"
        r"|IFD0:(BitsPerSample|Compression|Photometric.*|Strip.*|SamplesPerPixel|RowsPerStrip|Planar.*|Predictor|YCbCr.*)"
    ),
    "thumbnails and previews": r"(IFD1|SubIFD):.*|.*:(Thumbnail|Preview)Image",
    "the old size and orientation": r".*:(Orientation|(Exif)?Image(Width|Height))",
    "the old file's time": r"PNG:ModifyDate",
    "the resolution, where it has no place": r".*:([XY]Resolution|ResolutionUnit|PixelsPerUnit.|PixelUnits)",
    "the state of Photoshop": r"Photoshop:GridGuidesInfo",
}
TAGS_TO_WRITE = [
    *("-Make=Example", "-Artist=Someone", "-ExposureTime=1/50", "-LensModel=Lens", "-UserComment=Words", "-XPTitle=A"),
    *("-GPSLatitude=12.5", "-GPSLatitudeRef=N", "-InteropIndex=R98", "-IFD0:ProcessingSoftware=A", "-Orientation#=6"),
    *("-XMP-dc:Subject=one", "-XMP-dc:Subject=two", "-XMP-xmp:Rating=4", "-XMP-tiff:Orientation#=6", "-XMP-crs:Tint=3"),
    *("-IPTC:Keywords=word", "-IPTC:CopyrightNotice=Owner", "-Photoshop:URL=site", "-Comment=Remark", "-PNG:Author=Me"),
]  # fmt: skip


def list_tags(*names):
    """For each file, its tags by group and name. Binary ones count by their length."""
    listing = subprocess.run(["exiftool", "-j", "-a", "-u", "-n", "-G1", *names], capture_output=True).stdout
    return {tags.pop("SourceFile"): tags for tags in json.loads(listing)}


@pytest.mark.skipif(not shutil.which("exiftool"), reason="exiftool is not installed")
def test_exiftool_finds_every_tag_kept_or_dropped_by_rule_or_warned_of(here, caplog):
    holders = ["jpg", "png", "tif", "webp", "avif", "heic"]
    Path("plain.png").write_bytes(encode(PHOTO, "png", icc_profile=icc.build_adobe_rgb_profile()))
    tagged = [f"tagged.{extension}" for extension in (*holders, "gif")]
    for name in tagged:
        convert("plain.png", name)
    subprocess.run(["exiftool", "-q", "-overwrite_original", *TAGS_TO_WRITE, *tagged], check=True, capture_output=True)
    for name, (make, _) in FILES.items():
        Path(name).write_bytes(make())

    pairs = [(name, extension) for name in tagged for extension in (*holders, "bmp")]
    pairs += [(name, "jpg" if name.endswith(".jpg") else "png") for name in FILES]
    is_warned = {}
    for name, extension in pairs:
        caplog.clear()
        convert(name, f"out/{name}.{extension}")
        is_warned[name, extension] = bool(caplog.messages)

    tags = list_tags(*tagged, *FILES, "out")
    for (name, extension), warned in is_warned.items():
        # A tag may move to another group, as a JPEG's comment does in a PNG.
        kept = {(tag.split(":")[1], str(value)) for tag, value in tags[f"out/{name}.{extension}"].items()}
        lost = [tag for tag, value in tags[name].items() if (tag.split(":")[1], str(value)) not in kept]
        lost = [tag for tag in lost if not re.fullmatch("|".join(DROPPED_BY_RULE.values()), tag)]
        assert warned or not lost, f"{name} as {extension} silently loses {lost}"
        # A warning about one thing must not excuse the loss of another.
        if name in tagged and name != "tagged.gif" and extension in holders:
            assert not [tag for tag in lost if re.match("IFD0|ExifIFD|GPS|InteropIFD|XMP|ICC", tag)], (name, extension)
        if name in tagged and name.endswith(extension) and extension in ("jpg", "png", "webp", "avif", "heic"):
            assert not warned, name
