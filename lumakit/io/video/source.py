"""What a video's decoded frames say about themselves."""

import re
import struct
from dataclasses import dataclass
from fractions import Fraction

import av

from lumakit.frame import Encoding, Primaries
from lumakit.io import colour_codes as codes
from lumakit.io.metadata.orientation import UPRIGHT
from lumakit.io.video.muxer import write_trial_header
from lumakit.io.yuv import LEFT, Siting

# Players take untagged video for BT.709 if it is at least as wide as 720p or taller than PAL, and else for BT.601.
MIN_HD_WIDTH = 1280
MAX_SD_HEIGHT = 576
# Matroska's ChromaSitingHorz and ChromaSitingVert. Each is 1 for on the first pixel, and 2 for halfway.
SITING_ELEMENTS = re.compile(rb"\x55\xb7\x81([\x01\x02])\x55\xb8\x81([\x01\x02])")
# The EXIF orientation for the signs of a display matrix's upper left 2 × 2 entries, row by row.
ORIENTATIONS: dict[tuple[int, ...], int] = {
    (-1, 0, 0, 1): 2,
    (-1, 0, 0, -1): 3,
    (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5,
    (0, 1, -1, 0): 6,
    (0, -1, -1, 0): 7,
    (0, -1, 1, 0): 8,
}


@dataclass(frozen=True)
class VideoColour:
    """Codes from `colour_codes`. The pixels are converted by `matrix`, though `matrix_tag` may leave it unspecified."""

    transfer: int
    primaries: int
    matrix: int
    matrix_tag: int
    range: int

    @property
    def space(self) -> tuple[Encoding, Primaries]:
        return codes.codes_to_colour_space(self.transfer, self.primaries)


@dataclass(frozen=True)
class SourcePicture:
    """The first frame's description. `size` is its height and width as stored, before `orientation` is applied."""

    size: tuple[int, int]
    is_rgb: bool
    colour: VideoColour
    orientation: int
    side_data: dict[str, bytes]


@dataclass(frozen=True)
class TimedPicture:
    """A decoded frame with its times in seconds. `widening` is its pixels' shape over that of the first frame's."""

    picture: av.VideoFrame
    time: Fraction
    duration: Fraction
    widening: Fraction


def describe_picture(first: av.VideoFrame) -> SourcePicture:
    side_data = {data.type.name: bytes(data) for data in first.side_data.values()}
    display_matrix = side_data.get("DISPLAYMATRIX")
    return SourcePicture(
        size=(first.height, first.width),
        is_rgb=first.format.is_rgb,
        colour=read_colour(first),
        orientation=_to_orientation(display_matrix) if display_matrix else UPRIGHT,
        side_data=side_data,
    )


def read_colour(picture: av.VideoFrame) -> VideoColour:
    """A frame's tags. Where they name no matrix, it is the one that players assume at this size."""
    matrix = picture.colorspace
    if matrix in (codes.UNSPECIFIED, codes.MATRIX_RESERVED) or picture.format.is_rgb:
        matrix = assume_matrix(picture.height, picture.width)
    colour_range = picture.color_range or codes.LIMITED_RANGE
    return VideoColour(picture.color_trc, picture.color_primaries, matrix, picture.colorspace, colour_range)


def read_siting(stream: av.VideoStream) -> Siting:
    """Where the stream or its container says that chroma lies. If neither does, it is on the left, as players assume.

    PyAV 18 has no attribute for that tag, but passes it on to a copy of the stream, whose header spells it out.
    """
    stated = SITING_ELEMENTS.search(write_trial_header(stream, "matroska", allow_raw_vfw="1") or b"")
    return Siting(*((ord(code) - 1) / 2 for code in stated.groups())) if stated else LEFT


def assume_matrix(height: int, width: int) -> int:
    """The matrix that players use for a video that names none."""
    is_hd = width >= MIN_HD_WIDTH or height > MAX_SD_HEIGHT
    return codes.MATRIX_709 if is_hd else codes.MATRIX_601


def _to_orientation(display_matrix: bytes) -> int:
    """The orientation that a 3 × 3 display matrix stands for, whatever its scale."""
    entries = struct.unpack_from("5i", display_matrix)
    rotation = entries[0:2] + entries[3:5]
    scale = max(1, *map(abs, rotation))
    return ORIENTATIONS.get(tuple(round(entry / scale) for entry in rotation), UPRIGHT)
