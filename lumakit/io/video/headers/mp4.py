"""Adding extras to the moov box of MP4 and MOV, and putting that index before the media, so that the file streams."""

import io
import struct
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import IO

import numpy as np

from lumakit.io.video.headers.boxes import find_boxes, list_boxes, pack_box
from lumakit.io.video.side_data import Extras, Projection, StereoLayout

VERSION_AND_FLAGS = bytes(4)
PATH_TO_SAMPLE_TABLES = (b"trak", b"mdia", b"minf", b"stbl")
# In a table of descriptions or of offsets, a version, flags and a count come before the first entry.
TABLE_PREFIX_BYTES = 8
# The tables of where each chunk of media lies in the file, with the type of their entries.
OFFSET_TYPES = {b"stco": ">u4", b"co64": ">u8"}
MOVED_BYTES_AT_ONCE = 1 << 20
STEREO_MODES = {StereoLayout.TOP_AND_BOTTOM: 1, StereoLayout.SIDE_BY_SIDE: 2}
UTF8_VALUE_TYPE = 1


def add_extras(file: IO[bytes], extras: Extras) -> bool:
    """Edit the file in place. Returns False if it does not have its whole header yet.

    The picture must be the first track, and fragments must hold no absolute offsets.
    """
    old = next(find_boxes(file, b"moov"), None)
    if old is None:
        return False
    file_type = next(list_boxes(file))
    if file_type.kind != b"ftyp":
        raise ValueError("the header does not start with the file's type")
    body = _edit_sample_tables(old.read_body(file), partial(_extend_description, addition=_pack_picture_boxes(extras)))
    body += _pack_keys(extras.keys)

    # The media moves by as much as the index grows, and by the index's old length too if that came after it.
    is_index_last = any(media.start < old.start for media in find_boxes(file, b"mdat"))
    index, length = pack_box(b"moov", body), 0
    while len(index) != length:  # Moved offsets may need 64 bits, which moves them further.
        length = len(index)
        shift = length if is_index_last else length - (old.end - old.start)
        index = pack_box(b"moov", _edit_sample_tables(body, partial(_shift_offsets, shift=shift)))

    file.seek(old.end)
    rest = file.read()
    _move_later(file, file_type.end, old.start, len(index))
    file.seek(file_type.end)
    file.write(index)
    file.seek(old.start + len(index))
    file.write(rest)
    file.truncate()
    return True


def _move_later(file: IO[bytes], start: int, end: int, distance: int) -> None:
    for block_start in reversed(range(start, end, MOVED_BYTES_AT_ONCE)):
        file.seek(block_start)
        block = file.read(min(MOVED_BYTES_AT_ONCE, end - block_start))
        file.seek(block_start + distance)
        file.write(block)


def _split_boxes(data: bytes) -> list[tuple[bytes, bytes]]:
    """The kind and the body of each."""
    boxes = list(list_boxes(io.BytesIO(data)))
    if not boxes or boxes[-1].end != len(data):
        raise ValueError("the header's boxes do not add up")
    return [(box.kind, data[box.body_start : box.end]) for box in boxes]


def _edit_sample_tables(
    boxes: bytes,
    edit: Callable[[bytes, bytes, int], bytes],
    path: Sequence[bytes] = PATH_TO_SAMPLE_TABLES,
    track: int = 0,
) -> bytes:
    """Replace each table by the box that `edit` makes of its kind, its body and its track's place from 0."""
    edited = []
    for kind, body in _split_boxes(boxes):
        if not path:
            edited.append(edit(kind, body, track))
            continue
        edited.append(pack_box(kind, _edit_sample_tables(body, edit, path[1:], track) if kind == path[0] else body))
        track += kind == b"trak"
    return b"".join(edited)


def _extend_description(kind: bytes, table: bytes, track: int, addition: bytes) -> bytes:
    if kind != b"stsd" or track > 0:
        return pack_box(kind, table)
    descriptions = _split_boxes(table[TABLE_PREFIX_BYTES:])
    return pack_box(
        kind, table[:TABLE_PREFIX_BYTES], *(pack_box(codec, body, addition) for codec, body in descriptions)
    )


def _shift_offsets(kind: bytes, table: bytes, track: int, shift: int) -> bytes:
    if kind not in OFFSET_TYPES:
        return pack_box(kind, table)
    offsets = np.frombuffer(table[TABLE_PREFIX_BYTES:], OFFSET_TYPES[kind]).astype(np.int64) + shift
    if offsets.max(initial=0) > np.iinfo(np.uint32).max:
        kind = b"co64"
    return pack_box(kind, table[:TABLE_PREFIX_BYTES], offsets.astype(OFFSET_TYPES[kind]).tobytes())


def _pack_picture_boxes(extras: Extras) -> bytes:
    boxes = []
    if extras.stereo_layout:
        boxes.append(pack_box(b"st3d", VERSION_AND_FLAGS, bytes([STEREO_MODES[extras.stereo_layout]])))
    if extras.projection:
        boxes.append(_pack_projection(extras.projection))
    if display := extras.display:
        boxes.append(pack_box(b"mdcv", struct.pack(">8H2I", *display.to_steps())))
    if content := extras.content:
        boxes.append(pack_box(b"clli", struct.pack(">2H", *content)))
    return b"".join(boxes)


def _pack_projection(projection: Projection) -> bytes:
    tool = pack_box(b"svhd", VERSION_AND_FLAGS, b"Lumakit\0")
    pose = pack_box(b"prhd", VERSION_AND_FLAGS, struct.pack(">3i", *projection.pose))
    details = pack_box(b"cbmp" if projection.is_cube_map else b"equi", projection.details)
    return pack_box(b"sv3d", tool, pack_box(b"proj", pose, details))


def _pack_keys(keys: Mapping[str, str]) -> bytes:
    """QuickTime's named tags, laid out as phones do. FFmpeg's `use_metadata_tags` would drop the cover art."""
    if not keys:
        return b""
    handler = pack_box(b"hdlr", VERSION_AND_FLAGS, struct.pack(">4x4s14x", b"mdta"))
    names = [pack_box(b"mdta", name.encode(errors="surrogateescape")) for name in keys]
    values = [
        pack_box(
            number.to_bytes(4, "big"),
            pack_box(b"data", struct.pack(">I4x", UTF8_VALUE_TYPE), value.encode(errors="surrogateescape")),
        )
        for number, value in enumerate(keys.values(), 1)
    ]
    name_list = pack_box(b"keys", VERSION_AND_FLAGS, len(names).to_bytes(4, "big"), *names)
    return pack_box(b"meta", handler, name_list, pack_box(b"ilst", *values))
