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
MAX_IDENTIFIER_BYTES = 4
MAX_LENGTH_BYTES = 8
MAX_HEADER_BYTES = MAX_IDENTIFIER_BYTES + MAX_LENGTH_BYTES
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
# The identifiers of where chroma lies, across and down, and of the pixels to crop from each side.
SITING_IDS = (0x55B7, 0x55B8)
CROP_IDS = (0x54AA, 0x54BB, 0x54CC, 0x54DD)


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


def read_picture_elements(header: bytes) -> dict[int, bytes]:
    """What a whole header says of its first track's picture and of its colour, by identifier."""
    entry = dict(_split_elements(_read_track_entry(io.BytesIO(header))))
    video = dict(_split_elements(entry.get(Id.VIDEO, b"")))
    return video | dict(_split_elements(video.get(Id.COLOUR, b"")))


def _read_track_entry(file: IO[bytes]) -> bytes:
    file.seek(0)
    _enter(file, Id.SEGMENT)
    _enter(file, Id.TRACKS)
    return _read_exactly(file, _enter(file, Id.TRACK_ENTRY))


def add_extras(file: IO[bytes], extras: Extras, is_webm: bool) -> bool:
    """Edit the file in place. Returns False if it does not have its whole header yet."""
    try:
        entry = _read_track_entry(file)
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
    if len(edited) + VOID_HEADER.size > len(entry):
        raise ValueError("the header has no room for the picture's metadata")
    file.seek(-len(entry), io.SEEK_CUR)
    file.write(edited + _pack_void(len(entry) - len(edited)))
    return True


def _edit_video(video: bytes, extras: Extras, is_webm: bool) -> bytes:
    elements = dict(_split_elements(video))
    if extras.pixel_shape != 1 or extras.stereo_layout:
        width, height = (int.from_bytes(elements.get(side, b"")) for side in (Id.PIXEL_WIDTH, Id.PIXEL_HEIGHT))
        if not (width and height):
            raise ValueError("the header does not give the picture's size")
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
    start = file.tell()
    if start + length > file.seek(0, io.SEEK_END):
        raise EOFError
    file.seek(start)
    return file.read(length)


def unpack_element_header(data: bytes) -> tuple[int, int, int | None]:
    """The identifier, the header's length, and the body's. That is None in a file that was written as a stream.

    Both numbers have a marker bit, before which there is a zero bit for each further byte.
    """
    data = data.ljust(MAX_HEADER_BYTES, b"\x80")
    identifier_bytes = 9 - data[0].bit_length()
    length_bytes = 9 - data[identifier_bytes].bit_length()
    header_bytes = identifier_bytes + length_bytes
    if identifier_bytes > MAX_IDENTIFIER_BYTES or length_bytes > MAX_LENGTH_BYTES:
        raise ValueError("the header holds something that is not an element")
    all_ones = (1 << 7 * length_bytes) - 1
    length = int.from_bytes(data[identifier_bytes:header_bytes]) & all_ones
    return int.from_bytes(data[:identifier_bytes]), header_bytes, None if length == all_ones else length


def _enter(file: IO[bytes], wanted: Id) -> int:
    """Move to the body of the next such element, and return its length."""
    while True:
        start = file.tell()
        identifier, header_bytes, length = unpack_element_header(file.read(MAX_HEADER_BYTES))
        file.seek(start)
        _read_exactly(file, header_bytes)
        if identifier == wanted:
            return length or 0
        _read_exactly(file, length or 0)


def _split_elements(data: bytes) -> list[tuple[int, bytes]]:
    elements = []
    while data:
        identifier, header_bytes, length = unpack_element_header(data)
        if length is None or header_bytes + length > len(data):
            raise ValueError("the header's elements do not add up")
        elements.append((identifier, data[header_bytes : header_bytes + length]))
        data = data[header_bytes + length :]
    return elements
