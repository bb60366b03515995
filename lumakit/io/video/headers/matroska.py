"""Adding extras to the picture's track entry in Matroska and WebM.

The file's index holds absolute offsets, so the entry must keep its length. The writer reserves room by adding `PADDING`
to the track's name, and the extras take its place. The muxer must write no checksums.
"""

import io
import struct
from enum import IntEnum
from fractions import Fraction
from typing import IO

from lumakit.io.video.side_data import Extras, Projection, StereoLayout

# All the extras together take under 250 bytes.
PADDING = " " * 300
# A void element starts with its identifier and its length, in which this marker bit says that it takes two bytes.
VOID_HEADER = struct.Struct(">BH")
TWO_BYTE_MARKER = 0x4000
# Values of DisplayUnit and ProjectionType.
ASPECT_RATIO_UNIT = 3
EQUIRECTANGULAR_TYPE = 1
CUBE_MAP_TYPE = 2
POSE_STEPS_PER_DEGREE = 65536
STEREO_MODES = {StereoLayout.SIDE_BY_SIDE: 1, StereoLayout.TOP_AND_BOTTOM: 3}
# The proportions of one view, over those of the whole picture.
VIEW_PROPORTIONS = {
    None: Fraction(1),
    StereoLayout.SIDE_BY_SIDE: Fraction(1, 2),
    StereoLayout.TOP_AND_BOTTOM: Fraction(2),
}


class Id(IntEnum):
    SEGMENT = 0x18538067
    TRACKS = 0x1654AE6B
    TRACK_ENTRY = 0xAE
    NAME = 0x536E
    VOID = 0xEC
    VIDEO = 0xE0
    PIXEL_WIDTH = 0xB0
    PIXEL_HEIGHT = 0xBA
    DISPLAY_WIDTH = 0x54B0
    DISPLAY_HEIGHT = 0x54BA
    DISPLAY_UNIT = 0x54B2
    STEREO_MODE = 0x53B8
    COLOUR = 0x55B0
    MAX_CLL = 0x55BC
    MAX_FALL = 0x55BD
    MASTERING_METADATA = 0x55D0
    RED_X = 0x55D1  # The other chromaticities follow, and then the most and the least luminance.
    PROJECTION = 0x7670
    PROJECTION_TYPE = 0x7671
    PROJECTION_PRIVATE = 0x7672
    YAW = 0x7673  # Pitch and roll follow.


def add_extras(file: IO[bytes], extras: Extras, is_webm: bool) -> bool:
    """Edit the file in place. Returns False if it does not have its whole header yet."""
    file.seek(0)
    try:
        _enter(file, Id.SEGMENT)
        _enter(file, Id.TRACKS)
        length = _enter(file, Id.TRACK_ENTRY)
        entry = _read_exactly(file, length)
    except EOFError:
        return False

    edited = b""
    for identifier, body in _split_elements(entry):
        if identifier == Id.NAME:
            name = body.removesuffix(PADDING.encode())
            edited += _pack(Id.NAME, name) if name else b""
        elif identifier == Id.VIDEO:
            edited += _pack(Id.VIDEO, _edit_video(body, extras, is_webm))
        else:
            edited += _pack(identifier, body)
    file.seek(-length, io.SEEK_CUR)
    file.write(edited + _pack_void(length - len(edited)))
    return True


def _edit_video(video: bytes, extras: Extras, is_webm: bool) -> bytes:
    elements = dict(_split_elements(video))
    if extras.pixel_shape != 1 or extras.stereo_layout:
        width, height = (int.from_bytes(elements[side], "big") for side in (Id.PIXEL_WIDTH, Id.PIXEL_HEIGHT))
        proportions = Fraction(width, height) * extras.pixel_shape * VIEW_PROPORTIONS[extras.stereo_layout]
        if is_webm:  # Its display size must be in pixels, which is the default unit.
            shown_height = height // 2 if extras.stereo_layout is StereoLayout.TOP_AND_BOTTOM else height
            shown_width = round(shown_height * proportions)
            elements.pop(Id.DISPLAY_UNIT, None)
        else:
            shown_width, shown_height = proportions.as_integer_ratio()
            elements[Id.DISPLAY_UNIT] = _encode_integer(ASPECT_RATIO_UNIT)
        elements[Id.DISPLAY_WIDTH] = _encode_integer(shown_width)
        elements[Id.DISPLAY_HEIGHT] = _encode_integer(shown_height)
    if extras.stereo_layout:
        elements[Id.STEREO_MODE] = _encode_integer(STEREO_MODES[extras.stereo_layout])
    if light_levels := _pack_light_levels(extras):
        elements[Id.COLOUR] = elements.get(Id.COLOUR, b"") + light_levels
    if extras.projection:
        elements[Id.PROJECTION] = _pack_projection(extras.projection)
    return b"".join(_pack(identifier, body) for identifier, body in elements.items())


def _pack_light_levels(extras: Extras) -> bytes:
    packed = b""
    if content := extras.content:
        packed += _pack(Id.MAX_CLL, _encode_integer(content.brightest_pixel))
        packed += _pack(Id.MAX_FALL, _encode_integer(content.brightest_frame))
    if display := extras.display:
        values = [*display.chromaticities, display.brightest, display.darkest]
        packed += _pack(Id.MASTERING_METADATA, _pack_floats(Id.RED_X, values))
    return packed


def _pack_projection(projection: Projection) -> bytes:
    kind = _encode_integer(CUBE_MAP_TYPE if projection.is_cube_map else EQUIRECTANGULAR_TYPE)
    pose = _pack_floats(Id.YAW, [Fraction(angle, POSE_STEPS_PER_DEGREE) for angle in projection.pose])
    return _pack(Id.PROJECTION_TYPE, kind) + _pack(Id.PROJECTION_PRIVATE, projection.details) + pose


def _pack_floats(first: Id, values: list[Fraction]) -> bytes:
    """Elements whose identifiers count up from `first`."""
    return b"".join(_pack(identifier, struct.pack(">d", value)) for identifier, value in enumerate(values, first))


def _encode_integer(value: int) -> bytes:
    return value.to_bytes(max(1, (value.bit_length() + 7) // 8), "big")


def _pack(identifier: int, body: bytes) -> bytes:
    """An element. Its length takes the fewest bytes, each of which holds seven bits, behind a marker bit."""
    length_bytes = (len(body) + 1).bit_length() // 7 + 1
    marker = 1 << 7 * length_bytes
    return _encode_integer(identifier) + _encode_integer(marker | len(body)) + body


def _pack_void(total_bytes: int) -> bytes:
    """An element that readers pass over. Its length takes two bytes whatever it is, so that the total is exact."""
    body = bytes(total_bytes - VOID_HEADER.size)
    return VOID_HEADER.pack(Id.VOID, TWO_BYTE_MARKER | len(body)) + body


def _read_exactly(file: IO[bytes], length: int) -> bytes:
    data = file.read(length)
    if len(data) < length:
        raise EOFError
    return data


def _read_marked_integer(file: IO[bytes]) -> int:
    """An integer with its marker bit, before which there is a zero bit for each further byte."""
    first = _read_exactly(file, 1)
    return int.from_bytes(first + _read_exactly(file, 8 - first[0].bit_length()), "big")


def _read_element_header(file: IO[bytes]) -> tuple[int, int]:
    """The identifier, and the length of the body."""
    identifier = _read_marked_integer(file)
    length = _read_marked_integer(file)
    marker = 1 << length.bit_length() - 1
    return identifier, length - marker


def _enter(file: IO[bytes], wanted: Id) -> int:
    """Move to the body of the next such element, and return its length."""
    while True:
        identifier, length = _read_element_header(file)
        if identifier == wanted:
            return length
        file.seek(length, io.SEEK_CUR)


def _split_elements(data: bytes) -> list[tuple[int, bytes]]:
    file = io.BytesIO(data)
    elements = []
    while file.tell() < len(data):
        identifier, length = _read_element_header(file)
        elements.append((identifier, file.read(length)))
    return elements
