"""Adding extras to the moov box of MP4 and MOV.

That box grows, so it must come after all the media or before fragments that hold no absolute offsets.
"""

import io
import struct
from collections.abc import Mapping, Sequence
from typing import IO

from lumakit.io.video.side_data import Extras, Projection, StereoLayout

BOX_HEADER = struct.Struct(">I4s")
# A box with this length has its true one in eight more bytes.
LONG_LENGTH_MARK = 1
VERSION_AND_FLAGS = bytes(4)
# The way from the moov box to the descriptions of the first track, which is the picture.
PATH_TO_DESCRIPTIONS = (b"trak", b"mdia", b"minf", b"stbl", b"stsd")
# In that box, a version, flags and a count come before the first description.
DESCRIPTIONS_PREFIX_BYTES = 8
STEREO_MODES = {StereoLayout.TOP_AND_BOTTOM: 1, StereoLayout.SIDE_BY_SIDE: 2}
UTF8_VALUE_TYPE = 1


def add_extras(file: IO[bytes], extras: Extras) -> bool:
    """Edit the file in place. Returns False if it does not have its whole header yet."""
    found = _find_box(file, b"moov")
    if found is None:
        return False
    start, end = found
    file.seek(start + BOX_HEADER.size)
    body = file.read(end - file.tell())
    rest = file.read()
    body = _extend_description(body, PATH_TO_DESCRIPTIONS, _pack_picture_boxes(extras))
    file.seek(start)
    file.write(_pack_box(b"moov", body, _pack_keys(extras.keys)) + rest)
    return True


def _find_box(file: IO[bytes], wanted: bytes) -> tuple[int, int] | None:
    """The start and end of the first whole box of this kind."""
    file_size = file.seek(0, io.SEEK_END)
    start = 0
    while start + BOX_HEADER.size <= file_size:
        file.seek(start)
        length, kind = BOX_HEADER.unpack(file.read(BOX_HEADER.size))
        if length == LONG_LENGTH_MARK:
            length = int.from_bytes(file.read(8), "big")
        if length < BOX_HEADER.size or start + length > file_size:
            return None
        if kind == wanted:
            return start, start + length
        start += length
    return None


def _extend_description(boxes: bytes, path: Sequence[bytes], addition: bytes) -> bytes:
    """Go down the path, and append to the first description there. The boxes around it grow to match."""
    if not path:
        prefix, descriptions = boxes[:DESCRIPTIONS_PREFIX_BYTES], boxes[DESCRIPTIONS_PREFIX_BYTES:]
        length, codec = BOX_HEADER.unpack_from(descriptions)
        return prefix + _pack_box(codec, descriptions[BOX_HEADER.size : length], addition) + descriptions[length:]
    found = _find_box(io.BytesIO(boxes), path[0])
    assert found is not None
    start, end = found
    body = _extend_description(boxes[start + BOX_HEADER.size : end], path[1:], addition)
    return boxes[:start] + _pack_box(path[0], body) + boxes[end:]


def _pack_box(kind: bytes, *parts: bytes) -> bytes:
    body = b"".join(parts)
    return BOX_HEADER.pack(BOX_HEADER.size + len(body), kind) + body


def _pack_picture_boxes(extras: Extras) -> bytes:
    boxes = []
    if extras.stereo_layout:
        boxes.append(_pack_box(b"st3d", VERSION_AND_FLAGS, bytes([STEREO_MODES[extras.stereo_layout]])))
    if extras.projection:
        boxes.append(_pack_projection(extras.projection))
    if display := extras.display:
        boxes.append(_pack_box(b"mdcv", struct.pack(">8H2I", *display.to_steps())))
    if content := extras.content:
        boxes.append(_pack_box(b"clli", struct.pack(">2H", *content)))
    return b"".join(boxes)


def _pack_projection(projection: Projection) -> bytes:
    tool = _pack_box(b"svhd", VERSION_AND_FLAGS, b"Lumakit\0")
    pose = _pack_box(b"prhd", VERSION_AND_FLAGS, struct.pack(">3i", *projection.pose))
    details = _pack_box(b"cbmp" if projection.is_cube_map else b"equi", projection.details)
    return _pack_box(b"sv3d", tool, _pack_box(b"proj", pose, details))


def _pack_keys(keys: Mapping[str, str]) -> bytes:
    """QuickTime's named tags, laid out as phones do. FFmpeg's `use_metadata_tags` would drop the cover art."""
    if not keys:
        return b""
    handler = _pack_box(b"hdlr", VERSION_AND_FLAGS, struct.pack(">4x4s14x", b"mdta"))
    names = [_pack_box(b"mdta", name.encode(errors="surrogateescape")) for name in keys]
    values = [
        _pack_box(
            number.to_bytes(4, "big"),
            _pack_box(b"data", struct.pack(">I4x", UTF8_VALUE_TYPE), value.encode(errors="surrogateescape")),
        )
        for number, value in enumerate(keys.values(), 1)
    ]
    name_list = _pack_box(b"keys", VERSION_AND_FLAGS, len(names).to_bytes(4, "big"), *names)
    return _pack_box(b"meta", handler, name_list, _pack_box(b"ilst", *values))
