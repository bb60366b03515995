"""Radiance pictures (.hdr), in which a pixel is three mantissas and their shared exponent (Ward 1991).

imagecodecs reads them. FFmpeg fills a cut-off file with black, and both it and OpenCV take three times as long or more.
"""

import re
from contextlib import suppress

import cv2
import numpy as np

from lumakit.errors import FileError
from lumakit.frame import BT709, Frame, Pixels, Primaries
from lumakit.io.av_frames import array_to_av_frame, grey_to_rgb
from lumakit.io.image import with_ffmpeg
from lumakit.io.image.guards import DAMAGED, MAX_TEXT_HEADER_BYTES
from lumakit.io.metadata.orientation import turn_upright
from lumakit.io.settings import ReadSettings, WriteSettings

# The header's last line gives the direction and number of the scanlines, and then those of the pixels in one.
SIZE_PATTERN = rb"\n(?P<down>[-+][XY]) +(?P<rows>\d+) +(?P<across>[-+][XY]) +(?P<columns>\d+) *\r?\n"
# The EXIF orientation that each pair of directions amounts to. Y points up.
ORIENTATIONS = {b"-Y+X": 1, b"-Y-X": 2, b"+Y-X": 3, b"+Y+X": 4, b"+X-Y": 5, b"-X-Y": 6, b"-X+Y": 7, b"+X+Y": 8}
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
    pixels = _read_pixels(memoryview(data)[size.end() :], rows, columns)
    pixels = turn_upright(pixels, ORIENTATIONS[size["down"] + size["across"]])

    header = data[: size.start()]
    if XYZ_FORMAT in header:
        return Frame(cv2.transform(pixels, np.array(XYZ_TO_RGB)), "linear")
    return Frame(pixels, "linear", _read_primaries(header))


def _read_pixels(stored: memoryview, rows: int, columns: int) -> Pixels:
    """The library knows only the plainest header, so it gets one of those."""
    import imagecodecs

    pixels = np.empty((rows, columns, 3), np.float32)
    header = b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y %d +X %d\n" % (rows, columns)
    with suppress(ValueError):  # Bytes follow the last row. Missing ones are an `RgbeError`.
        imagecodecs.rgbe_decode(header + stored, out=pixels)
    return pixels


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
