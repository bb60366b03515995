"""Turning the regions in XMP, such as named faces, with their picture. They are given on the pixels as stored."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from lumakit.io.metadata.orientation import TRANSPOSED, UPRIGHT, Box, turn_box
from lumakit.io.metadata.xml_spans import Edit, Node, apply_edits
from lumakit.io.metadata.xmp import find_nodes


class _Schema(NamedTuple):
    """The names of a region's fields: x, y, width and height, and the unit."""

    box: tuple[bytes, ...]
    unit: bytes
    is_centred: bool


def _make_schema(prefix: bytes, fields: bytes, is_centred: bool) -> _Schema:
    *box, unit = (prefix + name for name in fields.split())
    return _Schema(tuple(box), unit, is_centred)


# Those of the Metadata Working Group (which Apple, Adobe and digiKam use), ACDSee and IPTC.
SCHEMAS = (
    _make_schema(b"stArea:", b"x y w h unit", is_centred=True),
    _make_schema(b"acdsee-stArea:", b"x y w h unit", is_centred=True),
    _make_schema(b"Iptc4xmpExt:rb", b"X Y W H Unit", is_centred=False),
)
# Microsoft's region is one text: left, top, width and height, as shares of the picture.
MICROSOFT_RECTANGLE = b"MPReg:Rectangle"
# These hold the size of the picture that the regions were drawn on.
PICTURE_SIZES = (b"mwg-rs:AppliedToDimensions", b"acdsee-rs:AppliedToDimensions")
WHOLE_PICTURE = (1, 1)


def turn_regions(packet: bytes, orientation: int, stored_size: tuple[int, int]) -> bytes:
    """The packet with its regions where they lie on the upright picture. `stored_size` is width and height."""
    if orientation == UPRIGHT:
        return packet
    nodes = find_nodes(packet)
    # IPTC gives the unit once for all the corners of a polygon, so it holds until the next one.
    extent: tuple[float, float] = WHOLE_PICTURE
    edits: list[Edit] = []
    for node in nodes:
        fields = _get_simple_fields(node)
        with suppress(ValueError):  # A region whose numbers cannot be read stays as it is.
            if node.name == MICROSOFT_RECTANGLE and node.is_simple:
                edits.append(_turn_microsoft_rectangle(packet, node.value, orientation))
            if node.name in PICTURE_SIZES and orientation in TRANSPOSED:
                edits += _swap_sides(packet, node)
            for schema in SCHEMAS:
                if schema.unit in fields:
                    extent = stored_size if packet[fields[schema.unit]] == b"pixel" else WHOLE_PICTURE
                if schema.box[0] in fields and schema.box[1] in fields:
                    places = [fields[name] for name in schema.box if name in fields]
                    values = _turn_values([packet[place] for place in places], schema.is_centred, orientation, extent)
                    edits += map(Edit, places, values)
    return apply_edits(packet, edits)


def _get_simple_fields(node: Node) -> dict[bytes, slice]:
    """The place of each child's text, by name."""
    return {child.name: child.value for child in node.children if child.is_simple}


def _turn_values(texts: list[bytes], is_centred: bool, orientation: int, extent: tuple[float, float]) -> list[bytes]:
    """Turn x and y, with or without width and height. Unless they are centred, x and y give the top left corner."""
    if len(texts) not in (2, 4):
        raise ValueError("neither a point nor a rectangle")
    box = Box(*map(float, texts))
    shift = 0 if is_centred else 0.5
    box = box._replace(x=box.x + shift * box.width, y=box.y + shift * box.height)
    box = turn_box(box, orientation, extent)
    box = box._replace(x=box.x - shift * box.width, y=box.y - shift * box.height)
    return [(b"%.6f" % value).rstrip(b"0").rstrip(b".") for value in box[: len(texts)]]


def _turn_microsoft_rectangle(packet: bytes, place: slice, orientation: int) -> Edit:
    values = _turn_values(packet[place].split(b","), is_centred=False, orientation=orientation, extent=WHOLE_PICTURE)
    return Edit(place, b", ".join(values))


def _swap_sides(packet: bytes, size: Node) -> Iterator[Edit]:
    """A structure's fields are its own children, or those of a description inside it."""
    for holder in (size, *size.children):
        fields = {name.rpartition(b":")[2]: place for name, place in _get_simple_fields(holder).items()}
        if b"w" in fields and b"h" in fields:
            yield Edit(fields[b"w"], packet[fields[b"h"]])
            yield Edit(fields[b"h"], packet[fields[b"w"]])
