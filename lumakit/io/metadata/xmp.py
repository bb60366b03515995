"""XMP packets. They are searched and edited as bytes, so that all else in them stays exactly as it was."""

import hashlib
import re
from collections.abc import Mapping
from functools import lru_cache

from lumakit.frame import Loss
from lumakit.io.metadata import xml_spans
from lumakit.io.metadata.xml_spans import Edit, Node, apply_edits, is_declaration

# A file may bind any prefix to a namespace. The code knows each by this one.
USUAL_PREFIXES = {
    b"http://www.w3.org/1999/02/22-rdf-syntax-ns": b"rdf",
    b"http://ns.adobe.com/tiff/1.0": b"tiff",
    b"http://ns.adobe.com/exif/1.0": b"exif",
    b"http://ns.adobe.com/xap/1.0": b"xmp",
    b"http://ns.adobe.com/xmp/note": b"xmpNote",
    b"http://ns.adobe.com/hdr-gain-map/1.0": b"hdrgm",
    b"http://ns.apple.com/HDRGainMap/1.0": b"HDRGainMap",
    b"http://ns.apple.com/depthData/1.0": b"depthData",
    b"http://ns.google.com/photos/1.0/camera": b"GCamera",
    b"http://ns.google.com/photos/1.0/container": b"Container",
    b"http://ns.google.com/photos/1.0/depthmap": b"GDepth",
    b"http://ns.google.com/photos/1.0/image": b"GImage",
    b"http://ns.google.com/photos/1.0/panorama": b"GPano",
    b"http://ns.google.com/photos/dd/1.0/container": b"Container",
    b"http://ns.google.com/photos/dd/1.0/depthmap": b"DepthMap",
    b"http://ns.google.com/photos/dd/1.0/device": b"Device",
    b"http://www.metadataworkinggroup.com/schemas/regions": b"mwg-rs",
    b"http://ns.adobe.com/xmp/sType/Area": b"stArea",
    b"http://ns.acdsee.com/regions": b"acdsee-rs",
    b"http://ns.acdsee.com/sType/Area": b"acdsee-stArea",
    b"http://ns.microsoft.com/photo/1.2/t/Region": b"MPReg",
    b"http://iptc.org/std/Iptc4xmpExt/2008-02-29": b"Iptc4xmpExt",
}
# Properties that describe the old pixels, or parts of the old file that are not carried over.
_STALE_NAMES = (
    rb"tiff:(?:Orientation|ImageWidth|ImageLength)",
    rb"exif:Pixel[XY]Dimension",
    rb"xmp:Thumbnails",
    rb"xmpNote:HasExtendedXMP",
    rb"(?:hdrgm|HDRGainMap|Container|GDepth|GImage|Device):\w+",
    rb"GCamera:(?:MotionPhoto|MicroVideo)\w*",
)
_STALE_NAME = re.compile(b"|".join(_STALE_NAMES))
# The properties that show, unless they are 0, that the file has such a part.
_SIGNS_OF_LOSS = {
    b"hdrgm:Version": Loss.GAIN_MAP,
    b"GDepth:Data": Loss.DEPTH_MAP,
    b"DepthMap:DepthURI": Loss.DEPTH_MAP,
    b"GImage:Data": Loss.PICTURES,
    b"GCamera:MotionPhoto": Loss.MOTION_CLIP,
    b"GCamera:MicroVideo": Loss.MOTION_CLIP,
    b"Device:Pose": Loss.OTHER_METADATA,
    b"Device:EarthPose": Loss.OTHER_METADATA,
}
_EXTENSION_NOTE = (
    b'<rdf:Description xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" rdf:about="" '
    b'xmlns:xmpNote="http://ns.adobe.com/xmp/note/" xmpNote:HasExtendedXMP="%b"/>'
)
# An extension is named by its MD5 checksum, in this many hexadecimal digits.
DIGEST_BYTES = 32
# Merging repeats an extension's declarations for each description. Real ones come to a few thousand bytes.
MAX_INHERITED_BYTES = 1 << 20


def format_packet(attributes: str = "", elements: str = "") -> bytes:
    """A packet with these properties."""
    return (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        f'<rdf:Description rdf:about="" {attributes}>{elements}</rdf:Description></rdf:RDF></x:xmpmeta>'
    ).encode()


@lru_cache(maxsize=1)
def find_nodes(packet: bytes) -> list[Node]:
    """A packet is asked several things in a row, and parsed once."""
    return xml_spans.find_nodes(packet, USUAL_PREFIXES)


def remove_stale_properties(packet: bytes) -> bytes:
    """The packet without the properties that an edit makes untrue."""
    return apply_edits(packet, (Edit(node.whole) for node in find_nodes(packet) if _STALE_NAME.fullmatch(node.name)))


def read_properties(packet: bytes) -> dict[bytes, bytes]:
    """The text of each simple property or list, by names such as b"GDepth:Near". Commas part a list's items."""
    properties: dict[bytes, bytes] = {}
    for node in find_nodes(packet):
        lists = [child for child in node.children if child.name == b"rdf:Seq"]
        items = [item for item in lists[0].children if item.name == b"rdf:li"] if lists else [node]
        if node.name not in properties:
            properties[node.name] = b",".join(packet[item.value].strip() for item in items if item.is_simple)
    return properties


def find_losses(properties: Mapping[bytes, bytes]) -> set[Loss]:
    """The further parts that a packet says its file has."""
    return {loss for name, loss in _SIGNS_OF_LOSS.items() if properties.get(name, b"0") != b"0"}


def is_whole_panorama(properties: Mapping[bytes, bytes]) -> bool:
    """Whether Google's properties say that the picture goes all the way round."""
    is_cropped = properties.get(b"GPano:CroppedAreaImageWidthPixels") != properties.get(b"GPano:FullPanoWidthPixels")
    return properties.get(b"GPano:ProjectionType") in (b"equirectangular", b"cylindrical") and not is_cropped


def read_orientation(packet: bytes) -> int | None:
    """The picture's own. One inside another property is that of a picture from which this one was made."""
    texts = (packet[node.value].strip() for node in _find_outermost(packet) if node.name == b"tiff:Orientation")
    return next((int(text) for text in texts if re.fullmatch(rb"[1-8]", text)), None)


def merge_extension(packet: bytes, extension: bytes) -> bytes | None:
    """One packet with the properties of both, or None if either is malformed."""
    own_rdf, rdf = _find_rdf(packet), _find_rdf(extension)
    if own_rdf is None or rdf is None:
        return None
    # The descriptions may rely on prefixes that the elements around them declare, so each gets those declarations.
    around = (node for node in find_nodes(extension) if node.whole.start < rdf.value.start)
    inherited = {node.name: extension[node.whole] for node in around if is_declaration(node)}
    descriptions = [node for node in rdf.children if node.whole.start >= rdf.value.start]
    if len(descriptions) * sum(map(len, inherited.values())) > MAX_INHERITED_BYTES:
        return None
    added = b""
    for description in descriptions:
        own = {node.name for node in description.children}
        missing = b"".join(text for name, text in inherited.items() if name not in own)
        added += _insert_attributes(extension[description.whole], missing)
    return _append_description(packet, own_rdf, added)


def _insert_attributes(element: bytes, attributes: bytes) -> bytes:
    return re.sub(rb"<[^\s/>]+", lambda name: name[0] + attributes, element, count=1)


def _append_description(packet: bytes, rdf: Node, description: bytes) -> bytes:
    return packet[: rdf.value.stop] + description + packet[rdf.value.stop :]


def split_extension(packet: bytes, max_bytes: int) -> tuple[bytes, bytes]:
    """A packet that fits, and an extension with the rest, which is empty if there is none.

    Many programs read no extension, so only the largest properties move there.
    """
    if len(packet) > max_bytes and (nodes := find_nodes(packet)) and _find_rdf(packet[nodes[0].whole]):
        packet = packet[nodes[0].whole]  # This leaves out the padding, which is often all that is too much.
    if len(packet) <= max_bytes:
        return packet, b""

    room = max_bytes - len(_EXTENSION_NOTE) - DIGEST_BYTES
    staying = sorted((node.whole for node in _find_outermost(packet)), key=lambda place: place.stop - place.start)
    moving = []
    length = len(packet)
    while staying and length > room:
        moving.append(staying.pop())
        length -= moving[-1].stop - moving[-1].start
    main = apply_edits(packet, map(Edit, moving))
    extension = apply_edits(packet, map(Edit, staying))
    if len(main) > room or _find_rdf(main) is None:
        main, extension = format_packet(), packet
    rdf = _find_rdf(main)
    assert rdf is not None
    return _append_description(main, rdf, _EXTENSION_NOTE % digest_of(extension)), extension


def digest_of(extension: bytes) -> bytes:
    return hashlib.md5(extension, usedforsecurity=False).hexdigest().upper().encode()


def _find_outermost(packet: bytes) -> list[Node]:
    """The properties that are not part of another."""
    rdf = _find_rdf(packet)
    members = [member for description in (rdf.children if rdf else ()) for member in description.children]
    return [member for member in members if not member.name.startswith((b"xmlns", b"rdf:", b"xml:"))]


def _find_rdf(packet: bytes) -> Node | None:
    """The element that holds the descriptions, if it has an end tag."""
    rdf = next((node for node in find_nodes(packet) if node.name == b"rdf:RDF"), None)
    return rdf if rdf and rdf.value.stop < rdf.whole.stop else None
