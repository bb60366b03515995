"""XMP packets. They are searched and edited as bytes, so that all else in them stays exactly as it was."""

import hashlib
import re

from lumakit.frame import Loss
from lumakit.io.metadata.xml_spans import Edit, Node, apply_edits, find_nodes

# Properties that describe the old pixels, or parts of the old file that are not carried over.
_STALE_NAMES = (
    rb"tiff:(?:Orientation|ImageWidth|ImageLength)",
    rb"exif:Pixel[XY]Dimension",
    rb"xmp:Thumbnails",
    rb"xmpNote:HasExtendedXMP",
    rb"(?:hdrgm|HDRGainMap|Container|GContainer|GDepth|GImage|Device):\w+",
    rb"G?Camera:(?:MotionPhoto|MicroVideo)\w*",
)
_STALE_NAME = re.compile(b"|".join(_STALE_NAMES))
# What shows that the file has such a part.
_SIGNS_OF_LOSS = {
    Loss.GAIN_MAP: rb"hdrgm:Version",
    Loss.DEPTH_MAP: rb"GDepth:Data|DepthMap:DepthURI",
    Loss.PICTURES: rb"GImage:Data",
    Loss.MOTION_CLIP: rb"Camera:(?:MotionPhoto|MicroVideo)(?:=[\"']|>)1",
}
_RDF_END = b"</rdf:RDF>"
_EXTENSION_NOTE = (
    b'<rdf:Description rdf:about="" xmlns:xmpNote="http://ns.adobe.com/xmp/note/" xmpNote:HasExtendedXMP="%b"/>'
)
# An extension is named by its MD5 checksum, in this many hexadecimal digits.
DIGEST_BYTES = 32


def format_packet(attributes: str = "", elements: str = "") -> bytes:
    """A packet with these properties."""
    return (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        f'<rdf:Description rdf:about="" {attributes}>{elements}</rdf:Description></rdf:RDF></x:xmpmeta>'
    ).encode()


def remove_stale_properties(packet: bytes) -> bytes:
    """The packet without the properties that an edit makes untrue."""
    return apply_edits(packet, (Edit(node.whole) for node in find_nodes(packet) if _STALE_NAME.fullmatch(node.name)))


def find_losses(packet: bytes) -> set[Loss]:
    """The further parts that the packet says its file has."""
    return {loss for loss, sign in _SIGNS_OF_LOSS.items() if re.search(sign, packet)}


def read_property(packet: bytes, name: str) -> bytes:
    """The text of a simple property such as "GDepth:Near". It is empty if the packet has none."""
    match = re.search(rb"%b(?:\s*=\s*[\"']|>)([^\"'<]*)" % name.encode(), packet)
    return match[1] if match else b""


def merge_extension(packet: bytes, extension: bytes) -> bytes | None:
    """One packet with the properties of both, or None if either is malformed."""
    own_rdf, rdf = _find_rdf(packet), _find_rdf(extension)
    if own_rdf is None or rdf is None or _RDF_END not in packet:
        return None
    # The descriptions may rely on prefixes that the extension's root declares, so that root's attributes go with them.
    declarations = [node for node in rdf.children if node.name.startswith(b"xmlns:")]
    declared = {node.name for node in own_rdf.children}
    missing = b"".join(extension[node.whole] for node in declarations if node.name not in declared)
    name_end = own_rdf.whole.start + len(b"<rdf:RDF")
    end = own_rdf.value.stop
    return apply_edits(packet, [Edit(slice(name_end, name_end), missing), Edit(slice(end, end), extension[rdf.value])])


def split_extension(packet: bytes, max_bytes: int) -> tuple[bytes, bytes]:
    """A packet that fits, and an extension with the rest, which is empty if there is none.

    Many programs read no extension, so only the largest properties move there.
    """
    if len(packet) <= max_bytes:
        return packet, b""
    root = next(iter(find_nodes(packet)), None)
    if root and packet[root.whole].count(_RDF_END) == 1:
        packet = packet[root.whole]  # This leaves out the padding, which is often all that is too much.
    if len(packet) <= max_bytes:
        return packet, b""

    room = max_bytes - len(_EXTENSION_NOTE) - DIGEST_BYTES
    staying = sorted(_locate_properties(packet), key=lambda place: place.stop - place.start)
    moving = []
    length = len(packet)
    while staying and length > room:
        moving.append(staying.pop())
        length -= moving[-1].stop - moving[-1].start
    main = apply_edits(packet, map(Edit, moving))
    extension = apply_edits(packet, map(Edit, staying))
    if len(main) > room or _RDF_END not in main:
        main, extension = format_packet(), packet
    return main.replace(_RDF_END, _EXTENSION_NOTE % digest_of(extension) + _RDF_END, 1), extension


def digest_of(extension: bytes) -> bytes:
    return hashlib.md5(extension, usedforsecurity=False).hexdigest().upper().encode()


def _locate_properties(packet: bytes) -> list[slice]:
    """The places of the outermost properties."""
    rdf = _find_rdf(packet)
    members = [member for description in (rdf.children if rdf else ()) for member in description.children]
    return [member.whole for member in members if not member.name.startswith((b"xmlns", b"rdf:", b"xml:"))]


def _find_rdf(packet: bytes) -> Node | None:
    return next((node for node in find_nodes(packet) if node.name == b"rdf:RDF"), None)
