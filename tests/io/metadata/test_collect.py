"""What is kept of a picture's metadata, also when it is damaged."""

import struct
import zlib
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from PIL import Image
from PIL.ExifTags import IFD
from PIL.ExifTags import Base as Tag

from lumakit.frame import Frame, Loss, Metadata
from lumakit.io.image import jxl_header, png_chunks, tiff
from lumakit.io.metadata import exif, icc, ifd, xmp
from lumakit.io.metadata.collect import collect_metadata, tiff_tags_to_metadata
from lumakit.io.metadata.orientation import turn_upright
from lumakit.io.settings import WriteSettings

seeded = settings(derandomize=True, max_examples=100, deadline=None, database=None)
damages = st.lists(st.tuples(st.integers(0, 9999), st.binary(min_size=1, max_size=4)), max_size=8)
SIZE = (20, 10)
SUBJECT_AREA = 0x9214
TIFF = "http://ns.adobe.com/tiff/1.0/"
RDF = (
    b'<x:xmpmeta xmlns:x="x"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:a="a">'
    b"<rdf:Description %b</rdf:Description></rdf:RDF></x:xmpmeta>"
)


def damage(data, changes):
    for place, noise in changes:
        place %= len(data)
        data = data[:place] + noise + data[place + len(noise) :]
    return data


def load_exif(block):
    tags = Image.Exif()
    tags.load(block or b"")
    return tags


def camera_exif(orientation=6, **camera_tags):
    tags = Image.Exif()
    tags[Tag.Make] = "Example"
    tags[Tag.Orientation] = orientation
    tags[IFD.Exif] = {Tag.DateTimeOriginal: "2020", Tag.ExifImageWidth: 4000, SUBJECT_AREA: (4, 3, 4, 2)} | {
        Tag[name]: value for name, value in camera_tags.items()
    }
    return tags.tobytes()


def test_orientation_and_size_are_taken_out_of_exif():
    metadata = collect_metadata(Metadata(exif=camera_exif(), dpi=(300, 150)), SIZE)
    kept = load_exif(metadata.exif)
    assert (metadata.orientation, metadata.dpi) == (6, (150, 300))
    assert set(kept) == {Tag.Make, IFD.Exif}
    assert kept.get_ifd(IFD.Exif) == {Tag.DateTimeOriginal: "2020", SUBJECT_AREA: (7, 4, 2, 4)}


def test_the_mark_of_adobe_rgb_goes_with_the_profile():
    marked = collect_metadata(Metadata(exif=camera_exif(ColorSpace=2)), SIZE)
    assert marked.icc
    assert not collect_metadata(icc.remove_colour_space(marked), SIZE).icc


def test_the_bytes_of_a_thumbnail_are_erased():
    writer = ifd.Writer("<")
    block = bytearray(writer.finish({Tag.Make: ifd.Entry(ifd.ASCII, b"Example\0")}))
    writer = ifd.Writer("<", block)
    start = writer.append(b"\xff\xd8 the old picture")
    places = {Tag.JpegIFOffset: start, Tag.JpegIFByteCount: 18}
    second = writer.append_directory({tag: writer.make_entry(ifd.LONG, [value]) for tag, value in places.items()})
    writer.data[len(block) - 4 : len(block)] = struct.pack("<I", second)
    assert load_exif(bytes(writer.data)).get_ifd(IFD.IFD1)
    kept = collect_metadata(Metadata(exif=bytes(writer.data)), SIZE).exif
    assert b"old picture" not in kept
    assert not load_exif(kept).get_ifd(IFD.IFD1)


@pytest.mark.parametrize(("note", "is_kept"), [(b"Nikon\0\2 note", True), (b"Panasonic note", False)])
def test_a_maker_note_far_into_a_tiff_moves_only_if_it_can(note, is_kept):
    writer = ifd.Writer(">")
    writer.append(bytes(100_000))
    camera = writer.append_directory({Tag.MakerNote: ifd.Entry(ifd.UNDEFINED, note)})
    metadata = tiff_tags_to_metadata(exif.read_tags(writer.finish({IFD.Exif: writer.make_entry(ifd.LONG, [camera])})))
    assert (note in metadata.exif) == is_kept
    assert (Loss.MAKER_NOTE in metadata.losses) != is_kept


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize(
    ("template", "is_centred", "unit"),
    [
        ('<a stArea:x="{}" stArea:y="{}" stArea:w="{}" stArea:h="{}"/>', True, "share"),
        (
            "<a><stArea:x>{}</stArea:x><stArea:y>{}</stArea:y><stArea:w>{}</stArea:w><stArea:h>{}</stArea:h></a>",
            True,
            "share",
        ),
        ("<MPReg:Rectangle>{}, {}, {}, {}</MPReg:Rectangle>", False, "share"),
        ('<a @Unit="pixel" @X="{}" @Y="{}" @W="{}" @H="{}"/>'.replace("@", "Iptc4xmpExt:rb"), False, "pixel"),
    ],
    ids=["attributes", "elements", "Microsoft", "IPTC"],
)
def test_regions_turn_with_the_picture(orientation, template, is_centred, unit):
    def describe(face):
        rows, columns, _ = face.nonzero()
        corner = np.array([columns.min(), rows.min()])
        size = np.array([columns.max(), rows.max()]) + 1 - corner
        extent = np.array(face.shape[1::-1])
        box = np.array([corner + size / 2 * is_centred, size]) / (1 if unit == "pixel" else extent)
        applied_to = '<mwg-rs:AppliedToDimensions stDim:w="{}" stDim:h="{}"/>'.format(*extent)
        return (applied_to + template.format(*(f"{value:g}" for value in box.ravel()))).encode()

    face = np.zeros((10, 20, 1), np.uint8)
    face[1:4, 2:6] = 1
    metadata = collect_metadata(Metadata(exif=camera_exif(orientation), xmp=describe(face)), SIZE)
    assert metadata.xmp == describe(turn_upright(face, orientation))


@seeded
@given(damages)
@example([(8, b"?")])
def test_damaged_exif_never_stops_a_picture(changes):
    block = damage(camera_exif(MakerNote=b"a maker's note", UserComment=bytes(300)), changes)
    metadata = collect_metadata(Metadata(exif=block), SIZE)
    assert metadata.orientation in range(1, 9)
    if tags := exif.read_tags(block):
        assert exif.read_orientation(exif.read_tags(exif.pack(tags))) == exif.read_orientation(tags)
    if metadata.exif:
        assert metadata.exif.startswith(b"Exif\0\0MM\0*")
        assert Tag.Orientation not in exif.read_tags(metadata.exif).first
        assert len(exif.shrink_to_fit(metadata.exif, 100)) <= 100
        assert exif.read_tags(tiff.encode(Frame(np.zeros((1, 1, 1), np.uint8), metadata=metadata), WriteSettings()))


def test_overlapping_exif_values_are_not_copied_over_and_over():
    entries = b"".join(struct.pack("<HHII", tag, ifd.BYTE, 12_000, 8) for tag in range(1000))
    block = b"II*\0" + struct.pack("<IH", 8, 1000) + entries
    assert 0 < sum(len(entry.value) for entry in exif.read_tags(block).first.values()) <= len(block)


@seeded
@given(st.text("abc \n", max_size=20))
def test_only_stale_xmp_is_removed(text):
    kept = f'<dc:title>{text} tiff:Orientation="6"</dc:title>'.encode()
    stale = f"<tiff:Orientation>6</tiff:Orientation><Container:Directory a='{text}'><b/></Container:Directory>".encode()
    assert collect_metadata(Metadata(xmp=stale + kept + stale), SIZE).xmp == kept


XMP_TOKENS = [
    *(b"<", b">", b"/>", b'"', b" ", b"=", b"<!--", b"<![CDATA[", b"<a", b"</a>", b"<GDepth:a>", b"</GDepth:a>"),
    *(b"<rdf:RDF>", b"</rdf:RDF>", b' stArea:x="nan"', b' stArea:y="1"', b"<MPReg:Rectangle>", b"1,"),
]


@seeded
@given(st.lists(st.sampled_from(XMP_TOKENS), min_size=1, max_size=150).map(b"".join))
def test_malformed_xmp_never_stops_a_picture(packet):
    kept = collect_metadata(Metadata(exif=camera_exif(), xmp=packet), SIZE).xmp
    main, extension = xmp.split_extension(kept or b"", 400)
    assert len(main) <= 400
    xmp.merge_extension(main, extension)


@pytest.mark.parametrize("token", [b"<GDepth:a>", b"<!--", b"<a b='", b"<a xmlns:b='c'>", b" ", b" a", b"<", b"a"])
def test_a_long_run_of_unclosed_markup_is_parsed(token):
    """A parser that is quadratic in this length takes minutes."""
    packet = b"<x" + token * (300_000 // len(token)) + b"><dc:title/>"
    assert collect_metadata(Metadata(xmp=packet), SIZE).xmp.endswith(b"<dc:title/>")


@seeded
@given(st.lists(st.integers(0, 400), min_size=1, max_size=6))
def test_split_xmp_is_well_formed_and_merges_to_the_same_properties(lengths):
    def read_properties(packet):
        descriptions = ElementTree.fromstring(packet).iterfind(".//{*}Description")
        pairs = [pair for each in descriptions for pair in (*each.items(), *((one.tag, one.text) for one in each))]
        return {name: value for name, value in pairs if name.startswith("{a}")}

    elements = b"".join(b"<a:p%d>%b</a:p%d>" % (index, b"x" * length, index) for index, length in enumerate(lengths))
    packet = RDF % (b'a:long="%b" a:short="1">%b' % (b"y" * (500 - lengths[0]), elements))
    main, extension = xmp.split_extension(packet, 500)
    assert len(main) <= 500
    assert read_properties(main)["{a}short"] == "1"
    assert read_properties(main) | read_properties(extension) == read_properties(packet)
    assert read_properties(xmp.merge_extension(main, extension)) == read_properties(packet)


@pytest.mark.parametrize(
    ("attributes", "elements", "orientation"),
    [
        (f'xmlns:t="{TIFF}" t:Orientation="6"', "", 6),
        ("", f'<Orientation xmlns="{TIFF}">8</Orientation>', 8),
        ('xmlns:tiff="urn:other" tiff:Orientation="6"', "", 1),
        ('xmlns:t="urn:other"', f'<a xmlns:t="{TIFF}"/><t:Orientation>6</t:Orientation>', 1),
    ],
)
def test_xmp_is_matched_by_namespace(attributes, elements, orientation):
    metadata = collect_metadata(Metadata(xmp=xmp.format_packet(attributes, elements)), SIZE)
    assert metadata.orientation == orientation
    assert (b"Orientation" in metadata.xmp) == (orientation == 1)


def test_an_ingredients_orientation_is_not_the_pictures():
    packet = xmp.format_packet("", '<xmpMM:Pantry><rdf:Description tiff:Orientation="6"/></xmpMM:Pantry>')
    assert collect_metadata(Metadata(xmp=packet), SIZE).orientation == 1


def test_regions_and_panoramas_are_known_under_any_prefix():
    packet = xmp.format_packet(
        'xmlns:p="http://ns.google.com/photos/1.0/panorama/" p:ProjectionType="equirectangular"',
        '<a xmlns:s="http://ns.adobe.com/xmp/sType/Area#" s:x="0.25" s:y="0.5"/>',
    )
    metadata = collect_metadata(Metadata(exif=camera_exif(3), xmp=packet), SIZE)
    assert b's:x="0.75"' in metadata.xmp
    assert metadata.wraps_round


def test_merged_packets_keep_their_own_meanings_of_a_prefix():
    merged = xmp.merge_extension(RDF % b'a:b="c">', (RDF % b'a:b="d">').replace(b'a="a"', b'a="other"'))
    found = [each.attrib for each in ElementTree.fromstring(merged).iterfind(".//{*}Description")]
    assert found == [{"{a}b": "c"}, {"{other}b": "d"}]


@seeded
@given(st.binary(max_size=40))
def test_any_jpeg_xl_header_is_parsed(noise):
    assert jxl_header.read_header(jxl_header.SIGNATURE + noise).height > 0


def test_compressed_text_cannot_fill_the_memory(monkeypatch):
    monkeypatch.setattr(png_chunks, "MAX_INFLATED_BYTES", 1500)
    chunk = png_chunks.pack_chunk(b"zTXt", b"Title\0\0" + zlib.compress(b"a" * 1000))
    metadata = png_chunks.read_metadata(bytes(8) + chunk * 3, Metadata())
    assert (len(metadata.texts), metadata.losses) == (1, {Loss.OTHER_METADATA})
