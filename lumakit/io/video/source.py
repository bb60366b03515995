"""What a video's decoded frames say about themselves."""

import struct
from dataclasses import dataclass
from fractions import Fraction

import av

from lumakit.frame import Encoding, Primaries
from lumakit.io import colour_codes as codes
from lumakit.io import yuv
from lumakit.io.metadata.orientation import UPRIGHT
from lumakit.io.video.headers import matroska
from lumakit.io.video.muxer import write_trial_header
from lumakit.io.video.side_data import copy_side_data, has_dolby_colours

# Players take untagged video for BT.709 if it is at least as wide as 720p or taller than PAL, and else for BT.601.
MIN_HD_WIDTH = 1280
MAX_SD_HEIGHT = 576
# The codes below are those of ITU-T H.273. These ones state nothing.
UNTAGGED_CODES = (0, codes.UNSPECIFIED, 3)
# PAL's nominal gamma of 2.8, which players show as any other display curve.
PAL_TRANSFER = 5
# Names for those that are refused.
MATRIX_NAMES = {8: "YCgCo", 10: "BT.2020 with constant luminance", 14: "ICtCp", 15: "IPT"}
TRANSFER_NAMES = {9: "logarithmic", 10: "logarithmic", 17: "SMPTE 428"}
PRIMARIES_NAMES = {4: "BT.470 M", 8: "film", 10: "XYZ", 11: "DCI-P3"}
# A track with one of these codes needs Dolby Vision's decoder, unless it also has the colour tags of ordinary video.
DOLBY_CODEC_TAGS = ("dvh1", "dvhe", "dva1", "dvav", "dav1")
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
        encoding, primaries = codes.codes_to_colour_space(self.transfer, self.primaries)
        return "linear" if self.transfer == codes.TRANSFER_LINEAR else encoding, primaries


@dataclass(frozen=True)
class SourcePicture:
    """The first frame's description. `size` is its height and width as stored, before `orientation` is applied."""

    size: tuple[int, int]
    is_rgb: bool
    colour: VideoColour
    orientation: int
    is_tilted: bool
    side_data: dict[str, bytes]


@dataclass(frozen=True)
class TimedPicture:
    """A decoded frame with its times in seconds. `widening` is its pixels' shape over that of the first frame's."""

    picture: av.VideoFrame
    time: Fraction
    duration: Fraction
    widening: Fraction


def describe_picture(first: av.VideoFrame) -> SourcePicture:
    side_data = copy_side_data(first)
    display_matrix = side_data.get("DISPLAYMATRIX")
    return SourcePicture(
        size=(first.height, first.width),
        is_rgb=first.format.is_rgb,
        colour=read_colour(first),
        orientation=_to_orientation(display_matrix) if display_matrix else UPRIGHT,
        is_tilted=first.rotation % 90 not in (0, 1, 89),  # FFmpeg rounds its degrees towards 0.
        side_data=side_data,
    )


def read_colour(picture: av.VideoFrame) -> VideoColour:
    """A frame's tags. Where they name no matrix, it is the one that players assume at this size."""
    matrix = picture.colorspace
    if matrix in (codes.UNSPECIFIED, codes.MATRIX_RESERVED) or picture.format.is_rgb:
        matrix = assume_matrix(picture.height, picture.width)
    colour_range = picture.color_range or codes.LIMITED_RANGE
    return VideoColour(picture.color_trc, picture.color_primaries, matrix, picture.colorspace, colour_range)


def name_unusable_colours(picture: av.VideoFrame, codec_tag: str, has_own_encoding: bool) -> str | None:
    """What keeps a frame's colours from being converted, if anything. The user's own encoding overrides the curve."""
    matrix, transfer, primaries = picture.colorspace, picture.color_trc, picture.color_primaries
    is_only_dolby = codec_tag in DOLBY_CODEC_TAGS and transfer in UNTAGGED_CODES
    if is_only_dolby or (picture.key_frame and has_dolby_colours(copy_side_data(picture))):
        return "Dolby Vision colours of profile 5"
    is_known_matrix = matrix in (*UNTAGGED_CODES, *yuv.LUMA_SHARES) and matrix != codes.MATRIX_2020_CONSTANT
    if yuv.is_yuv(picture.format) and not is_known_matrix:
        return f"colour matrix ({MATRIX_NAMES.get(matrix, f'code {matrix}')})"
    known_transfers = (*codes.ORDINARY_TRANSFERS, *codes.HDR_TRANSFERS, codes.TRANSFER_LINEAR, PAL_TRANSFER)
    if transfer not in (*UNTAGGED_CODES, *known_transfers) and not has_own_encoding:
        return f"transfer curve ({TRANSFER_NAMES.get(transfer, f'code {transfer}')})"
    if primaries not in (*UNTAGGED_CODES, *codes.ORDINARY_PRIMARIES, *codes.PRIMARIES):
        return f"primaries ({PRIMARIES_NAMES.get(primaries, f'code {primaries}')})"
    return None


def read_stream_tags(stream: av.VideoStream) -> tuple[yuv.Siting, bool]:
    """Where chroma lies, and whether the container crops the picture. Players put untagged chroma on the left.

    PyAV 18 has no attributes for these, but passes them on to a copy of the stream, whose header spells them out.
    """
    header = write_trial_header(stream, "matroska", allow_raw_vfw="1")
    elements = matroska.read_picture_elements(header) if header else {}
    # Each is 1 for on the first pixel, and 2 for halfway.
    across, down = (int.from_bytes(elements.get(identifier, b"")) for identifier in matroska.SITING_IDS)
    siting = yuv.Siting((across - 1) / 2, (down - 1) / 2) if across and down else yuv.LEFT
    return siting, any(any(elements.get(identifier, b"")) for identifier in matroska.CROP_IDS)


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
