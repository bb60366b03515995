"""The header of a JPEG XL codestream (ISO/IEC 18181-1). imagecodecs gives only samples, and not what they mean."""

from dataclasses import dataclass
from typing import TypeAlias

from lumakit.io import colour_codes as codes

SIGNATURE = b"\xff\x0a"
# The fields that are read lie within this many bytes, even with hundreds of named channels.
MAX_HEADER_BYTES = 16384
# Width over height, by its code. With any other code the width is stored.
ASPECT_RATIOS = {1: 1, 2: 12 / 10, 3: 4 / 3, 4: 3 / 2, 5: 16 / 9, 6: 5 / 4, 7: 2}

Choices: TypeAlias = tuple[tuple[int, int], ...]
"""The four ways in which a field may be stored, each as a base and the number of bits that are added to it."""

SIDE: Choices = ((1, 9), (1, 13), (1, 18), (1, 30))
PREVIEW_SIDE: Choices = ((1, 6), (65, 8), (321, 10), (1345, 12))
PREVIEW_SIDE_IN_BLOCKS: Choices = ((16, 0), (32, 0), (1, 5), (33, 9))
TICKS_NUMERATOR: Choices = ((100, 0), (1000, 0), (1, 10), (1, 30))
TICKS_DENOMINATOR: Choices = ((1, 0), (1001, 0), (1, 8), (1, 10))
LOOPS: Choices = ((0, 0), (0, 3), (0, 16), (0, 32))
INTEGER_BITS: Choices = ((8, 0), (10, 0), (12, 0), (1, 6))
FLOAT_BITS: Choices = ((32, 0), (16, 0), (24, 0), (1, 6))
CHANNEL_COUNT: Choices = ((0, 0), (1, 0), (2, 4), (1, 12))
CHANNEL_SHIFT: Choices = ((0, 0), (3, 0), (4, 0), (1, 3))
NAME_LENGTH: Choices = ((0, 0), (0, 4), (16, 5), (48, 10))
FILTER_CHANNEL: Choices = ((1, 0), (0, 2), (3, 4), (19, 8))
ENUM: Choices = ((0, 0), (1, 0), (2, 4), (18, 6))
COORDINATE: Choices = ((0, 19), (524288, 19), (1048576, 20), (2097152, 21))

# Kinds of extra channel, colour spaces, and the code for a white or primaries that are given by coordinates.
ALPHA, SPOT_COLOUR, BLACK, COLOUR_FILTER = 0, 2, 4, 5
GREY, XYB = 1, 2
CUSTOM = 2
# The code of the white that sRGB, Display P3 and BT.2020 have.
D65 = 1
# Curves and primaries have the codes of ITU-T H.273, except that P3 is 11 whatever its white.
P3 = 11
DISPLAY_P3 = 12
# A gamma is stored in 24 bits, times this.
GAMMA_SCALE = 10**7


@dataclass
class Header:
    """`transfer` and `primaries` are codes of H.273. They are unspecified where a profile or coordinates stand."""

    width: int
    height: int
    bits: int = 8
    is_animated: bool = False
    extra_channels: tuple[int, ...] = ()
    is_premultiplied: bool = False
    transfer: int = codes.TRANSFER_SRGB
    primaries: int = codes.PRIMARIES_709
    gamma: float | None = None


class _BitReader:
    """Reads numbers from bytes, lowest bit first."""

    def __init__(self, data: bytes) -> None:
        self._unread = int.from_bytes(data, "little")

    def read(self, bit_count: int) -> int:
        value = self._unread & ((1 << bit_count) - 1)
        self._unread >>= bit_count
        return value

    def read_flag(self) -> bool:
        return bool(self.read(1))

    def read_field(self, choices: Choices) -> int:
        base, bit_count = choices[self.read(2)]
        return base + self.read(bit_count)


def read_header(codestream: bytes) -> Header:
    bits = _BitReader(codestream[len(SIGNATURE) : MAX_HEADER_BYTES])
    header = Header(*_read_size(bits))
    has_only_defaults = bits.read_flag()
    if has_only_defaults:
        return header
    has_rare_fields = bits.read_flag()
    if has_rare_fields:
        _read_rare_fields(bits, header)
    header.bits = _read_bit_depth(bits)
    bits.read_flag()  # Whether 16 bits are enough for the decoder's buffers.
    header.extra_channels = tuple(_read_extra_channel(bits, header) for _ in range(bits.read_field(CHANNEL_COUNT)))
    bits.read_flag()  # Whether the samples are coded as XYB.
    _read_colour_space(bits, header)
    return header


def _read_size(bits: _BitReader) -> tuple[int, int]:
    """Width and height. A small picture counts a side in blocks of 8 pixels, less one."""
    is_small = bits.read_flag()

    def read_side() -> int:
        return 8 * (bits.read(5) + 1) if is_small else bits.read_field(SIDE)

    height = read_side()
    ratio = ASPECT_RATIOS.get(bits.read(3))
    return int(height * ratio) if ratio else read_side(), height


def _read_rare_fields(bits: _BitReader, header: Header) -> None:
    bits.read(3)  # The orientation, which the decoder applies.
    has_display_size = bits.read_flag()
    if has_display_size:
        _read_size(bits)
    has_preview = bits.read_flag()
    if has_preview:
        side = PREVIEW_SIDE_IN_BLOCKS if bits.read_flag() else PREVIEW_SIDE
        bits.read_field(side)
        if bits.read(3) not in ASPECT_RATIOS:
            bits.read_field(side)
    header.is_animated = bits.read_flag()
    if header.is_animated:
        for field in (TICKS_NUMERATOR, TICKS_DENOMINATOR, LOOPS):
            bits.read_field(field)
        bits.read_flag()  # Whether frames have timecodes.


def _read_bit_depth(bits: _BitReader) -> int:
    is_float = bits.read_flag()
    depth = bits.read_field(FLOAT_BITS if is_float else INTEGER_BITS)
    if is_float:
        bits.read(4)  # The bits of the exponent.
    return depth


def _read_extra_channel(bits: _BitReader, header: Header) -> int:
    """The channel's kind."""
    is_plain_alpha = bits.read_flag()
    if is_plain_alpha:
        return ALPHA
    kind = bits.read_field(ENUM)
    _read_bit_depth(bits)
    bits.read_field(CHANNEL_SHIFT)
    bits.read(8 * bits.read_field(NAME_LENGTH))
    if kind == ALPHA:
        header.is_premultiplied = bits.read_flag()
    elif kind == SPOT_COLOUR:
        bits.read(4 * 16)  # Its colour and opacity, as half floats.
    elif kind == COLOUR_FILTER:
        bits.read_field(FILTER_CHANNEL)
    return kind


def _read_colour_space(bits: _BitReader, header: Header) -> None:
    is_srgb = bits.read_flag()
    if is_srgb:
        return
    has_profile = bits.read_flag()
    space = bits.read_field(ENUM)
    if has_profile or space == XYB:
        header.transfer = header.primaries = codes.UNSPECIFIED
        return
    white = _read_chromaticities(bits, point_count=1)
    if space != GREY:
        primaries = _read_chromaticities(bits, point_count=3)
        header.primaries = DISPLAY_P3 if primaries == P3 else primaries
        if white != D65:
            header.primaries = codes.UNSPECIFIED
    has_gamma = bits.read_flag()
    if not has_gamma:
        header.transfer = bits.read_field(ENUM)
    elif (gamma := bits.read(24) / GAMMA_SCALE) == 1:
        header.transfer = codes.TRANSFER_LINEAR
    else:
        header.gamma = gamma


def _read_chromaticities(bits: _BitReader, point_count: int) -> int:
    """The code of a white or of primaries, passing over any coordinates."""
    code = bits.read_field(ENUM)
    for _ in range(2 * point_count if code == CUSTOM else 0):
        bits.read_field(COORDINATE)
    return code
