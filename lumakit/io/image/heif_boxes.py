"""Accounting for the boxes of a HEIC or AVIF (ISO/IEC 23008-12). The decoders do not tell what they pass over.

The box "meta" lists the file's items, which are pictures and blocks of metadata, the references between them, and
their properties. The body of most boxes starts with a version and three bytes of flags.
"""

import re
import struct
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from lumakit.frame import Loss
from lumakit.io.image.chunks import walk_boxes
from lumakit.io.metadata.accounts import account_for, account_for_pixel_shape, account_for_trailer

VERSION_BYTES = 4
FILE_BOXES = (b"ftyp", b"meta", b"mdat", b"free", b"skip")
META_BOXES = (b"hdlr", b"dinf", b"pitm", b"iinf", b"iloc", b"iref", b"iprp", b"idat", b"grpl", b"free")
# These say how pictures are coded, cropped, turned and coloured. The last is the old pixels' light level.
PROPERTIES = (
    b"hvcC", b"av1C", b"a1op", b"a1lx", b"lsel", b"ispe", b"pixi", b"rloc", b"clap", b"irot", b"imir", b"pasp", b"auxC",
    b"colr", b"free", b"clli",
)  # fmt: skip
PICTURE_ITEMS = (b"hvc1", b"av01", b"jpeg", b"grid", b"iden", b"iovl")
# XMP is an item of the type "mime" with this content.
XMP_CONTENT = b"application/rdf+xml"
METADATA_ITEMS = (b"Exif", XMP_CONTENT)
NAMED_LOSSES = {b"moov": Loss.PICTURES, b"mpvd": Loss.MOTION_CLIP, b"tmap": Loss.GAIN_MAP}
# What an auxiliary picture is, by its URN. Alpha is read, and any other is a matte.
ALPHA_URN = rb"auxid:1\0|auxiliary:alpha"
SIGNS_OF_MAPS = {Loss.DEPTH_MAP: rb"auxid:2\0|auxiliary:depth", Loss.GAIN_MAP: rb"gainmap"}


class _Reference(NamedTuple):
    kind: bytes
    source: int
    targets: tuple[int, ...]


def account_for_boxes(data: bytes) -> set[Loss]:
    """The losses among all that the file holds beside its main picture, with its alpha, colours, EXIF and XMP."""
    losses = set()
    meta: dict[bytes, bytes] = {}
    for box in walk_boxes(data):
        if box.kind == b"meta":
            meta = dict(_split(data[box.body][VERSION_BYTES:]))
        elif box.kind in (*FILE_BOXES, *NAMED_LOSSES):
            losses |= account_for([box.kind], FILE_BOXES, NAMED_LOSSES)
        else:
            losses |= account_for_trailer(data[box.whole])  # Samsung's trailer is a box here.
    losses |= account_for(meta, META_BOXES)
    for kind, body in _split(dict(_split(meta.get(b"iprp", b""))).get(b"ipco", b"")):
        losses |= _account_for_property(kind, body)
    return losses | _account_for_items(meta)


def _split(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    return ((box.kind, data[box.body]) for box in walk_boxes(data))


def _account_for_property(kind: bytes, body: bytes) -> set[Loss]:
    if kind == b"pasp":
        return account_for_pixel_shape(int.from_bytes(body[:4]), int.from_bytes(body[4:8]))
    if kind == b"auxC" and not re.search(ALPHA_URN, body):
        return {next((loss for loss, sign in SIGNS_OF_MAPS.items() if re.search(sign, body)), Loss.CHANNELS)}
    return account_for([kind], PROPERTIES)


def _account_for_items(meta: dict[bytes, bytes]) -> set[Loss]:
    items = dict(_read_items(meta.get(b"iinf", b"")))
    references = list(_read_references(meta.get(b"iref", b"")))
    main = int.from_bytes(meta.get(b"pitm", b"")[VERSION_BYTES:])
    losses = account_for(items.values(), (*PICTURE_ITEMS, *METADATA_ITEMS), NAMED_LOSSES)

    # A picture stands by itself unless it is a thumbnail, a map, or a part of another.
    serving = {reference.source for reference in references if reference.kind in (b"thmb", b"auxl")}
    serving.update(target for reference in references if reference.kind == b"dimg" for target in reference.targets)
    if any(kind in PICTURE_ITEMS and item != main and item not in serving for item, kind in items.items()):
        losses.add(Loss.PICTURES)

    # Metadata is read if it describes the main picture, and only one block of each kind. A map's goes with the map.
    described = {reference.source: reference.targets for reference in references if reference.kind == b"cdsc"}
    blocks = {item: kind for item, kind in items.items() if kind in METADATA_ITEMS}
    counts = Counter(kind for item, kind in blocks.items() if main in described.get(item, ()))
    if blocks.keys() - described.keys() or counts.total() > len(counts):
        losses.add(Loss.OTHER_METADATA)
    return losses


def _read_items(listing: bytes) -> Iterator[tuple[int, bytes]]:
    """Each item's number and type. Later versions of the boxes have counts and numbers of 4 bytes in place of 2."""
    for _, entry in _split(listing[VERSION_BYTES + (2 if listing.startswith(b"\0") else 4) :]):
        number_end = VERSION_BYTES + (2 if entry.startswith(b"\2") else 4)
        kind, names = entry[number_end + 2 : number_end + 6], entry[number_end + 6 :]  # Two bytes name a protection.
        yield int.from_bytes(entry[VERSION_BYTES:number_end]), XMP_CONTENT if XMP_CONTENT in names else kind


def _read_references(listing: bytes) -> Iterator[_Reference]:
    code = "H" if listing.startswith(b"\0") else "I"
    for kind, body in _split(listing[VERSION_BYTES:]):
        source, count = struct.unpack_from(f">{code}H", body)
        yield _Reference(kind, source, struct.unpack_from(f">{code}H{count}{code}", body)[2:])
