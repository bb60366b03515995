"""The numbers by which video, PNG, AVIF and HEIF name their colour spaces (ITU-T H.273)."""

from lumakit.frame import BT709, BT2020, DISPLAY_P3, Encoding, Primaries

# This code means the same for a transfer curve, for primaries and for a matrix.
UNSPECIFIED = 2

TRANSFER_709 = 1
TRANSFER_LINEAR = 8
TRANSFER_SRGB = 13
# The curves that are near enough to sRGB's to count as it. FFmpeg gives the reserved 0 for a file that does not say.
ORDINARY_TRANSFERS = (0, TRANSFER_709, UNSPECIFIED, 4, 6, 7, 11, 12, TRANSFER_SRGB, 14, 15)
HDR_TRANSFERS: dict[int, Encoding] = {16: "pq", 18: "hlg"}
HDR_ENCODINGS = tuple(HDR_TRANSFERS.values())

PRIMARIES_709 = 1
PRIMARIES: dict[int, Primaries] = {PRIMARIES_709: BT709, 9: BT2020, 12: DISPLAY_P3}
# These count as BT.709: no primaries, and the sets of standard-definition television, which are near it.
ORDINARY_PRIMARIES = (0, UNSPECIFIED, 5, 6, 7, 22)

MATRIX_RGB = 0
MATRIX_709 = 1
MATRIX_RESERVED = 3
MATRIX_FCC = 4
MATRIX_601_PAL = 5
MATRIX_601 = 6
MATRIX_240M = 7
MATRIX_2020 = 9
MATRIX_2020_CONSTANT = 10

# FFmpeg's codes for the range of YUV. At 8 bits, limited luma runs from 16 to 235 and full luma from 0 to 255.
LIMITED_RANGE = 1
FULL_RANGE = 2


def codes_to_colour_space(transfer: int, primaries: int) -> tuple[Encoding, Primaries]:
    """Every curve but PQ and HLG counts as an ordinary display curve, and unknown primaries count as BT.709."""
    return HDR_TRANSFERS.get(transfer, "srgb"), PRIMARIES.get(primaries, BT709)


def is_understood(transfer: int, primaries: int) -> bool:
    """Whether `codes_to_colour_space` gives what the codes mean."""
    return transfer in (*ORDINARY_TRANSFERS, *HDR_TRANSFERS) and primaries in (*PRIMARIES, *ORDINARY_PRIMARIES)


def colour_space_to_codes(encoding: Encoding, primaries: Primaries, sdr_transfer: int) -> tuple[int, int]:
    """The codes of the transfer curve and the primaries. `sdr_transfer` is the code for an ordinary display curve."""
    transfer_codes = {known: code for code, known in HDR_TRANSFERS.items()}
    primaries_codes = {known: code for code, known in PRIMARIES.items()}
    return transfer_codes.get(encoding, sdr_transfer), primaries_codes.get(primaries, PRIMARIES_709)
