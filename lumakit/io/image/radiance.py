"""Radiance pictures (.hdr), in which a pixel is three mantissas and their shared exponent (Ward 1991).

FFmpeg only writes them, because it fills a cut-off file with black. imagecodecs takes twice as long to read one as the
loop here, and OpenCV six times.
"""

import re

import cv2
import numpy as np

from lumakit.errors import FileError
from lumakit.frame import BT709, Frame, Pixels, Primaries
from lumakit.io.av_frames import array_to_av_frame, grey_to_rgb
from lumakit.io.image import with_ffmpeg
from lumakit.io.image.guards import DAMAGED, MAX_TEXT_HEADER_BYTES
from lumakit.io.metadata.orientation import turn_upright
from lumakit.io.settings import ReadSettings, WriteSettings
from lumakit.jit.loops import compiled

# The header's last line gives the direction and number of the scanlines, and then those of the pixels in one.
SIZE_PATTERN = rb"\n(?P<down>[-+][XY]) +(?P<rows>\d+) +(?P<across>[-+][XY]) +(?P<columns>\d+) *\r?\n"
# The EXIF orientation that each pair of directions amounts to. Y points up.
ORIENTATIONS = {b"-Y+X": 1, b"-Y-X": 2, b"+Y-X": 3, b"+Y+X": 4, b"+X-Y": 5, b"-X-Y": 6, b"-X+Y": 7, b"+X+Y": 8}
# What a mantissa is multiplied by, for each exponent. An exponent of 0 means black.
SCALES = np.where(np.arange(256) > 0, 2.0 ** (np.arange(256) - 136), 0).astype(np.float32)
# In a packed row, a count above this repeats one byte, and any other is followed by so many bytes as they are.
MAX_LITERALS = 128
# The widths at which a row may be packed.
MIN_PACKED_WIDTH = 8
MAX_PACKED_WIDTH = 0x7FFF
XYZ_FORMAT = b"FORMAT=32-bit_rle_xyze"
# From CIE XYZ to linear BT.709 (IEC 61966-2-1).
XYZ_TO_RGB = ((3.2406, -1.5372, -0.4986), (-0.9689, 1.8758, 0.0415), (0.0557, -0.2040, 1.0570))


def decode(data: bytes, name: str, settings: ReadSettings) -> Frame:
    size = re.search(SIZE_PATTERN, data[:MAX_TEXT_HEADER_BYTES])
    if size is None:
        raise FileError(name, DAMAGED)
    rows, columns = int(size["rows"]), int(size["columns"])
    settings.check_size(name, columns, rows)
    if not rows or not columns:
        raise FileError(name, DAMAGED)
    stored = np.frombuffer(data, np.uint8, offset=size.end())
    pixels = np.empty((rows, columns, 3), np.float32)
    is_whole = np.zeros(1, np.uint8)
    _decode_rows(stored, SCALES, np.empty((4, columns), np.uint8), pixels, is_whole)
    if not is_whole[0]:
        raise FileError(name, DAMAGED)
    pixels = turn_upright(pixels, ORIENTATIONS[size["down"] + size["across"]])

    header = data[: size.start()]
    if XYZ_FORMAT in header:
        return Frame(cv2.transform(pixels, np.array(XYZ_TO_RGB)), "linear")
    return Frame(pixels, "linear", _read_primaries(header))


def _unpack_runs(stored: Pixels, position: int, values: Pixels) -> int:
    """Fill one channel of a row. Return the position after it, or -1 if the runs do not fit the row or the file."""
    filled = 0
    while filled < len(values):
        if position + 1 >= len(stored):
            return -1
        count = int(stored[position])
        is_repeat = count > MAX_LITERALS
        length = count - MAX_LITERALS if is_repeat else count
        end = position + 2 if is_repeat else position + 1 + length
        if length == 0 or filled + length > len(values) or end > len(stored):
            return -1
        run, source = values[filled : filled + length], stored[position + 1 : end]
        for x in range(length):
            run[x] = source[0 if is_repeat else x]
        filled += length
        position = end
    return position


def _unpack_row(stored: Pixels, position: int, rgbe: Pixels) -> int:
    """Fill 4 × width bytes from a packed or plain row. Return the position after it, or -1 if it is damaged."""
    width = rgbe.shape[1]
    row = stored[position:]
    may_be_packed = MIN_PACKED_WIDTH <= width <= MAX_PACKED_WIDTH and len(row) >= 4
    # A packed row starts with 2, 2 and its width, which no normalised pixel does.
    if may_be_packed and row[0] == 2 and row[1] == 2 and row[2] < 128:
        position = position + 4 if 256 * int(row[2]) + int(row[3]) == width else -1
        for channel in range(4):
            if position >= 0:
                position = _unpack_runs(stored, position, rgbe[channel])
        return position
    if len(row) < 4 * width:
        return -1
    for x in range(width):
        for channel in range(4):
            rgbe[channel, x] = row[4 * x + channel]
    return position + 4 * width


@compiled
def _decode_rows(stored: Pixels, scales: Pixels, rgbe: Pixels, pixels: Pixels, is_whole: Pixels) -> None:
    """`rgbe` is space for one row. `is_whole` is set if every row was there."""
    position = 0
    for y in range(len(pixels)):
        position = _unpack_row(stored, position, rgbe)
        if position < 0:
            return
        for x in range(pixels.shape[1]):
            scale = scales[rgbe[3, x]]
            for channel in range(3):
                pixels[y, x, channel] = np.float32(rgbe[channel, x]) * scale
    is_whole[0] = 1


def _read_primaries(header: bytes) -> Primaries:
    """Some programs write eight zeros for primaries that they do not know."""
    line = re.search(rb"^PRIMARIES=(.*)", header, re.MULTILINE)
    try:
        primaries = tuple(map(float, line[1].split())) if line else ()
    except ValueError:
        return BT709
    is_usable = len(primaries) == len(BT709) and len(set(primaries[0:6:2])) == 3 and all(primaries[1::2])
    return primaries if is_usable else BT709


def encode(frame: Frame, settings: WriteSettings) -> bytes:
    light = np.maximum(grey_to_rgb(frame.pixels), 0)  # The format has no sign.
    return with_ffmpeg.encode("hdr", array_to_av_frame(light), "gbrpf32le")
