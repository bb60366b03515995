"""libultrahdr, in imagecodecs, is the judge of what is read and written."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from hdr_helpers import HEIGHT, SCENE, WIDTH, plan, process, stops_off
from helpers import convert, load, save
from picture_helpers import build_heic, encode
from PIL import Image
from PIL.ExifTags import IFD
from PIL.ExifTags import Base as Tag

import lumakit
from lumakit.frame import GainMap, GainScale
from lumakit.io.image import gain_map as gain_map_files
from lumakit.io.image import jpeg_segments, jpeg_trailer
from lumakit.io.metadata import icc, xmp
from lumakit.ops.filters.gain_maps import refit_gain_map

pytestmark = pytest.mark.usefixtures("here")
GREY = np.full((32, 48, 3), 188, np.uint8)
GREY_LIGHT = 0.503
# No gain on the left, and all of it on the right.
HALVES = np.uint8([[0, 255]]).repeat(16, 0).repeat(12, 1)
TWO_STOPS = b'<a hdrgm:Version="1.0" hdrgm:GainMapMax="2" hdrgm:OffsetSDR="0" hdrgm:OffsetHDR="0"/>'


def decode_hdr(path):
    return imagecodecs.ultrahdr_decode(Path(path).read_bytes())[..., :3].astype(np.float32)


def read_radiance(path):
    assert process("tonemap", path, "radiance.pfm", emit="radiance") is None
    return lumakit.read("radiance.pfm")


def save_with_map(packet=TWO_STOPS, codes=HALVES, photo=GREY, **options):
    gain_map = Image.fromarray(codes)
    gain_map.encoderinfo = {"xmp": packet, "quality": 100}
    return save("a.jpg", photo, format="MPO", save_all=True, append_images=[gain_map], **options)


def save_by_libultrahdr():
    rgba = np.dstack([SCENE, np.ones((HEIGHT, WIDTH))]).astype(np.float16)
    Path("a.jpg").write_bytes(imagecodecs.ultrahdr_encode(rgba, gamut=imagecodecs.ULTRAHDR.CG.BT_709))
    return "a.jpg"


def apple_exif(headroom, gain):
    entries = struct.pack(">HHHIIHHII4x", 2, 33, 10, 1, 44, 48, 10, 1, 52)
    exif = Image.Exif()
    exif[IFD.Exif] = {Tag.MakerNote: b"Apple iOS\0\0\1MM" + entries + struct.pack(">4i", headroom, 100, gain, 100)}
    return exif.tobytes()


def test_an_iso_gain_map_is_read_as_libultrahdr_reads_it():
    assert stops_off(read_radiance(save_by_libultrahdr()), decode_hdr("a.jpg")).mean() < 0.05


def test_xmp_may_give_each_channel_its_own_gain():
    items = b"<rdf:li>1</rdf:li><rdf:li>2</rdf:li><rdf:li>3</rdf:li>"
    save_with_map(b"<a><hdrgm:GainMapMax><rdf:Seq>%b</rdf:Seq></hdrgm:GainMapMax></a>" % items)
    expected = (GREY_LIGHT + 1 / 64) * np.float32([2, 4, 8]) - 1 / 64
    np.testing.assert_allclose(read_radiance("a.jpg")[16, 40], expected, rtol=0.01)
    convert("a.jpg", "b.jpg")
    np.testing.assert_allclose(decode_hdr("b.jpg")[16, 40], expected, rtol=0.02)


@pytest.mark.parametrize(
    ("in_xmp", "tags", "ratio"), [(b"", (150, 0), 8), (b"", (50, 100), 2**1.5), (b"5", (150, 0), 5)]
)
def test_an_iphones_gain_map_is_read_and_kept(in_xmp, tags, ratio):
    packet = b'<a b="urn:com:apple:photo:2020:aux:hdrgainmap" HDRGainMap:HDRGainMapHeadroom="%b"/>' % in_xmp
    save_with_map(packet, exif=apple_exif(*tags))
    convert("a.jpg", "b.jpg")
    for light in (read_radiance("a.jpg"), decode_hdr("b.jpg")):
        np.testing.assert_allclose(light[16, [8, 40], 1], [GREY_LIGHT, GREY_LIGHT * ratio], rtol=0.02)


def test_a_code_is_raised_to_the_inverse_of_the_gamma():
    save_with_map(TWO_STOPS.replace(b"/>", b' hdrgm:Gamma="2"/>'), np.full_like(HALVES, 64))
    convert("a.jpg", "b.jpg")
    for light in (read_radiance("a.jpg"), decode_hdr("b.jpg")):  # The root of a quarter is half of the two stops.
        np.testing.assert_allclose(light, 2 * GREY_LIGHT, rtol=0.02)


def test_the_map_of_an_iphones_heic_is_a_share_of_the_headroom_on_the_video_curve():
    photo, codes = np.full((64, 64, 3), 188, np.uint8), np.full((64, 64), 128, np.uint8)
    items = [(b"Exif", b"", b"\0\0\0\6" + apple_exif(150, 0))]
    Path("a.heic").write_bytes(build_heic(photo, {b"urn:com:apple:photo:2020:aux:hdrgainmap": codes}, items))
    convert("a.heic", "b.jpg")
    for light in (read_radiance("a.heic"), decode_hdr("b.jpg")):  # Code 128 is 0.261 on the curve of BT.709.
        np.testing.assert_allclose(light, GREY_LIGHT * (1 + 7 * 0.261), rtol=0.02)


def save_with_iso_block(block, **map_options):
    codes = encode(np.full((8, 12, 3), 255, np.uint8), "jpeg", **map_options)
    codes = jpeg_segments.insert(codes, jpeg_segments.ISO_GAIN_MAP.make(block))
    Path("a.jpg").write_bytes(jpeg_trailer.append_picture(encode(GREY, "jpeg"), codes))
    return "a.jpg"


@pytest.mark.parametrize(("uses_base_colours", "red"), [(True, 2), (False, 2.398)])
def test_a_gain_applies_in_the_colour_space_that_the_map_names(uses_base_colours, red):
    """Adobe RGB's red is 1.398 times as strong as sRGB's."""
    scale = GainScale.up_to(1)._replace(high=(1, 0, 0))
    save_with_iso_block(gain_map_files.pack_iso(scale, uses_base_colours), icc_profile=icc.build_adobe_rgb_profile())
    convert("a.jpg", "b.jpg")
    for name in ("a.jpg", "b.jpg"):
        np.testing.assert_allclose(read_radiance(name)[9, 9], GREY_LIGHT * np.float32([red, 1, 1]), rtol=0.02)


def test_isos_numbers_survive_a_round_trip():
    scale = GainScale((-1, -0.5, 0), (1, 2, 3), (1, 2, 0.5), (0.25,) * 3, (0.125,) * 3, (0.5, 3))
    assert gain_map_files.read_iso(gain_map_files.pack_iso(scale, uses_base_colours=False)) == (scale, False)
    assert gain_map_files.read_xmp(gain_map_files.format_xmp(scale)) == scale


def test_an_edit_keeps_the_map_and_the_photos_own_xmp(caplog):
    convert(save_by_libultrahdr(), "b.jpg")
    assert stops_off(decode_hdr("b.jpg"), decode_hdr("a.jpg")).mean() < 0.04
    packet = xmp.format_packet('dc:title="Lamps" hdrgm:Version="1.0"')
    convert(save_with_map(xmp=packet), "c.jpg")
    convert("c.jpg", "d.jpg")
    with Image.open("d.jpg") as result:
        assert result.info["xmp"].count(b"Lamps") == result.info["xmp"].count(b'"GainMap"') == 1
    assert decode_hdr("d.jpg").max() == pytest.approx(4 * GREY_LIGHT, rel=0.03)
    assert not caplog.records


def test_the_map_is_turned_and_scaled_with_the_picture():
    exif = Image.Exif()
    exif[Tag.Orientation] = 6
    save_with_map(exif=exif)
    assert process("lowlight", "a.jpg", "b.jpg", params={"strength": 0}, preview={"max_size": 24}) is None
    light = decode_hdr("b.jpg")
    assert light.shape == (24, 16, 3)
    np.testing.assert_allclose(light[[4, 20], 8, 1], [GREY_LIGHT, 4 * GREY_LIGHT], rtol=0.03)


def test_a_map_is_refitted_to_a_picture_whose_shapes_have_changed():
    before = np.float32(HALVES / 255 * 0.8 + 0.1)[None].repeat(3, 0)
    refitted = refit_gain_map(GainMap(HALVES[..., None], GainScale.up_to(2)), before, before[..., ::-1].copy())
    np.testing.assert_array_equal(refitted.codes[..., 0], HALVES[:, ::-1])


def test_a_step_that_redraws_leaves_no_ghost_of_the_old_map():
    save_with_map()
    assert process("stylize", "a.jpg", "b.jpg") is None
    gain = decode_hdr("b.jpg") / (load("b.jpg") / 255) ** 2.2
    np.testing.assert_allclose(gain, 2, rtol=0.05)


@pytest.mark.parametrize(
    ("packet", "codes", "command", "output", "preview"),
    [
        (TWO_STOPS, HALVES, "lowlight", "b.png", {}),
        (TWO_STOPS, HALVES, "lowlight", "b.jpg", {"compare": True}),
        (TWO_STOPS, HALVES, "tonemap", "b.jpg", {}),
        (TWO_STOPS, HALVES[:8], "lowlight", "b.jpg", {}),
        (TWO_STOPS.replace(b'"2"', b'"nan"'), HALVES, "tonemap", "b.jpg", {}),
        (b'<a hdrgm:GainMapMax="2" hdrgm:BaseRenditionIsHDR="True"/>', HALVES, "lowlight", "b.jpg", {}),
    ],
)
def test_a_map_that_is_dropped_is_named_in_one_warning(packet, codes, command, output, preview, caplog):
    assert process(command, save_with_map(packet, codes), output, preview=preview) is None
    (message,) = caplog.messages
    assert "gain map" in message
    assert b"hdrgm" not in Path(output).read_bytes()


@pytest.mark.parametrize("scene", [SCENE**2, SCENE[..., 1] ** 2], ids=["colour", "grey"])
def test_a_new_map_adds_highlights_and_leaves_the_rest(scene):
    lumakit.write("a.exr", scene)
    assert process("tonemap", "a.exr", "plain.jpg") is None
    assert process("tonemap", "a.exr", "shiny.jpg", gain_map=True) is None
    shown = load("shiny.jpg")
    assert np.abs(shown.astype(int) - np.atleast_3d(load("plain.jpg"))).max() <= 2
    light = decode_hdr("shiny.jpg")
    assert 2 < np.quantile(light, 0.999) <= 8
    is_shadow = (shown.max(2) < 80) & (shown.min(2) > 30)
    assert np.median(light[is_shadow] / (shown[is_shadow] / 255) ** 2.2) == pytest.approx(1, abs=0.2)
    assert stops_off(read_radiance("shiny.jpg"), light).mean() < 0.02


def test_a_gain_map_makes_jpeg_the_default_format():
    (job,) = plan("tonemap", ["a.tif"], "out/", gain_map=True)
    assert Path(job.targets[0].path) == Path("out/a.jpg")


def iso_block(flags, headroom=(2, 1), gamma=(1, 1), versions=bytes(4)):
    """Two stops of gain. The least gain is a negative fraction very near 0."""
    fractions = [(0, 1), headroom, (2**32 - 1, 2**31), (2, 1), gamma, (0, 1), (0, 1)]
    return versions + bytes([flags]) + b"".join(struct.pack(">2I", *fraction) for fraction in fractions)


@pytest.mark.parametrize(
    "block",
    [
        iso_block(0x40, headroom=(2**32 - 2, 2**31 - 1)),
        iso_block(0x40, gamma=(2**32 - 1, 2**32 - 1)),
        iso_block(0x7F),
        iso_block(0x40, versions=b"\0\0\0\7") + b"later fields",
        bytes(4) + b"\x48" + struct.pack(">8I", 5, 0, 10, 0, 10, 5, 0, 0),
    ],
    ids=["unsigned headroom", "unsigned gamma", "reserved bits", "later writer", "draft"],
)
def test_isos_fields_are_read_as_the_standard_says(block):
    scale, uses_base_colours = gain_map_files.read_iso(block)
    assert uses_base_colours
    np.testing.assert_allclose(np.hstack(scale), np.hstack(GainScale.up_to(2)), atol=1e-6)


@pytest.mark.parametrize(("packet", "gain"), [(TWO_STOPS, 4), (b"<a/>", 1)])
def test_isos_description_for_later_readers_gives_way_to_the_xmp(packet, gain):
    save_with_iso_block(iso_block(0x40, versions=b"\0\1\0\1"), xmp=packet)
    np.testing.assert_allclose(read_radiance("a.jpg"), gain * GREY_LIGHT, rtol=0.02)


def test_a_map_is_found_under_any_prefix_and_without_a_list():
    packet = TWO_STOPS.replace(b"hdrgm:", b"g:").replace(b"<a", b'<a xmlns:g="http://ns.adobe.com/hdr-gain-map/1.0/"')
    Path("a.jpg").write_bytes(encode(GREY, "jpeg") + bytes(9) + encode(HALVES, "jpeg", xmp=packet))
    assert read_radiance("a.jpg")[16, 40, 1] == pytest.approx(4 * GREY_LIGHT, rel=0.02)
