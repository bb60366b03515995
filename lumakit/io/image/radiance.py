"""Radiance pictures (.hdr), in which a pixel is three mantissas and their shared exponent (Ward 1991).

imagecodecs reads them: FFmpeg fills a cut-off file with black, and both it and OpenCV take three times as long. None of
the three knows the header's variables, the old kind of runs, or rows that differ in their coding.
"""

import io
import logging
import math
import re
from contextlib import suppress

import cv2
import numpy as np

from lumakit.errors import FileError
from lumakit.frame import BT709, Frame, Pixels
from lumakit.io.av_frames import array_to_av_frame, grey_to_rgb
from lumakit.io.image import with_ffmpeg
from lumakit.io.image.guards import DAMAGED, unsupported_error
from lumakit.io.metadata.orientation import turn_upright
from lumakit.io.settings import ReadSettings, WriteSettings

log = logging.getLogger(__name__)

# The header's last line gives the direction and number of the scanlines, and then those of the pixels in one.
SIZE_PATTERN = rb"\n(?P<down>[-+][XY]) +(?P<rows>\d+) +(?P<across>[-+][XY]) +(?P<columns>\d+) *\r?\n"
# The EXIF orientation that each pair of directions amounts to. Y points up.
ORIENTATIONS = {b"-Y+X": 1, b"-Y-X": 2, b"+Y-X": 3, b"+Y+X": 4, b"+X-Y": 5, b"-X-Y": 6, b"-X+Y": 7, b"+X+Y": 8}
RGB_FORMAT = b"32-bit_rle_rgbe"
XYZ_FORMAT = b"32-bit_rle_xyze"
# From CIE XYZ to linear BT.709 (IEC 61966-2-1).
XYZ_TO_RGB = ((3.2406, -1.5372, -0.4986), (-0.9689, 1.8758, 0.0415), (0.0557, -0.2040, 1.0570))
# The widths at which a row may have the new kind of runs.
PACKED_WIDTHS = range(8, 0x8000)
# In such a row, a count above this repeats one byte, and any other is followed by so many bytes as they are.
MAX_LITERALS = 128
# A factor in the header has to lie between this and its inverse, which leaves the light within float32.
MAX_FACTOR = 1e20


def decode(data: bytes, name: str, settings: ReadSettings) -> Frame:
    size = re.search(SIZE_PATTERN, data)
    header = data[: size.start()] if size else data.partition(b"\n\n")[0] + b"\n"
    *_, layout = RGB_FORMAT, *_find_values(header, b"FORMAT")
    if layout not in (RGB_FORMAT, XYZ_FORMAT) and (size or b"\n\n" in data):
        raise unsupported_error(name, f"a Radiance file of the format {ascii(layout[:40])[1:]}")
    if size is None or size["down"] + size["across"] not in ORIENTATIONS:
        raise FileError(name, DAMAGED)
    rows, columns = int(size["rows"]), int(size["columns"])
    settings.check_size(name, columns, rows)
    if not rows or not columns:
        raise FileError(name, DAMAGED)
    pixels = _read_pixels(data, size.end(), rows, columns, name)
    pixels = turn_upright(pixels, ORIENTATIONS[size["down"] + size["across"]])

    # These two say what the light has been multiplied by.
    gains = _read_factors(header, b"EXPOSURE", 1, name) * _read_factors(header, b"COLORCORR", 3, name)
    if (gains != 1).any():
        pixels /= gains.astype(np.float32)
    pixels = _make_pixels_square(pixels, _read_factors(header, b"PIXASPECT", 1, name)[0], name, settings)
    if layout == XYZ_FORMAT:
        return Frame(cv2.transform(pixels, np.array(XYZ_TO_RGB)), "linear")
    *_, primaries = BT709, *map(_parse_numbers, _find_values(header, b"PRIMARIES"))
    # Some programs write eight zeros for primaries that they do not know.
    return Frame(pixels, "linear", BT709 if set(primaries) == {0} else primaries)


def _find_values(header: bytes, variable: bytes) -> list[bytes]:
    """A variable may be set several times. Indented lines tell of the files that this one was made from."""
    return [value.strip() for value in re.findall(rb"^%b=(.*)" % variable, header, re.MULTILINE)]


def _parse_numbers(text: bytes) -> tuple[float, ...]:
    with suppress(ValueError):
        return tuple(map(float, text.split()))
    return ()


def _read_factors(header: bytes, variable: bytes, count: int, name: str) -> Pixels:
    """The product of all the lines that set a variable of `count` numbers."""
    lines = [_parse_numbers(value) for value in _find_values(header, variable)]
    if all(len(line) == count for line in lines):
        product = [math.prod(line[index] for line in lines) for index in range(count)]
        if all(1 / MAX_FACTOR < factor < MAX_FACTOR for factor in product):
            return np.array(product)
    log.warning("%s: the %s in its header is unusable, and is ignored", name, variable.decode())
    return np.ones(count)


def _make_pixels_square(pixels: Pixels, aspect: float, name: str, settings: ReadSettings) -> Pixels:
    """`aspect` is a pixel's height divided by its width. One side is stretched, so that no detail is lost."""
    height, width = pixels.shape[:2]
    size = round(width / min(aspect, 1)), round(height * max(aspect, 1))
    settings.check_size(name, *size)
    return pixels if size == (width, height) else cv2.resize(pixels, size, interpolation=cv2.INTER_LINEAR)


def _read_pixels(data: bytes, start: int, rows: int, columns: int, name: str) -> Pixels:
    import imagecodecs

    row_start = bytes([2, 2]) + columns.to_bytes(2) if columns in PACKED_WIDTHS else None
    if row_start and data.startswith(row_start, start):
        plain_header = b"#?RADIANCE\nFORMAT=%b\n\n-Y %d +X %d\n" % (RGB_FORMAT, rows, columns)
        # The library gives up unless the rows use all the bytes. Anything else is looked at row by row.
        with suppress(imagecodecs.RgbeError, ValueError):
            return imagecodecs.rgbe_decode(plain_header + memoryview(data)[start:])
    file = io.BytesIO(data)
    file.seek(start)
    rgbe = np.empty((rows, columns, 4), np.uint8)
    for row in rgbe:
        position = file.tell()
        first = file.read(4)
        if row_start and first < b"\2\2\x80" and first.startswith(b"\2\2"):  # No normalised pixel starts so.
            unpacked = _unpack_new_runs(file, columns) if first == row_start else None
        else:
            file.seek(position)
            unpacked = _unpack_old_runs(file, columns)
        if unpacked is None:
            raise FileError(name, DAMAGED)
        row[:] = unpacked
    return imagecodecs.rgbe_decode(rgbe)


def _unpack_new_runs(file: io.BytesIO, width: int) -> Pixels | None:
    """A row of width × 4 bytes, whose channels are packed one after another. None if the runs do not fit."""
    values = bytearray()
    for channel_end in range(width, 5 * width, width):
        while len(values) < channel_end and (count := int.from_bytes(file.read(1))):
            values += file.read(1) * (count - MAX_LITERALS) if count > MAX_LITERALS else file.read(count)
        if len(values) != channel_end:
            return None
    return np.frombuffer(values, np.uint8).reshape(4, width).T


def _unpack_old_runs(file: io.BytesIO, width: int) -> Pixels | None:
    """A row of whole pixels, in which 1, 1, 1 and a count repeats the last one. A flat row is one without any such.

    Several counts in a row are the bytes of one number, lowest first.
    """
    position = file.tell()
    stored = file.read(4 * width)
    words = np.frombuffer(stored, np.uint8, len(stored) // 4 * 4).reshape(-1, 4)
    is_count = (words[:, 0] == 1) & (words[:, 1] == 1) & (words[:, 2] == 1)
    if not len(words) or is_count[0]:
        return None
    places = np.arange(len(words))
    sources = np.maximum.accumulate(np.where(is_count, 0, places))
    shifts = 8 * np.clip(places - sources - 1, 0, 4)
    repeats = np.where(is_count, words[:, 3] << shifts, 1)
    used = int(np.searchsorted(np.cumsum(repeats), width)) + 1
    if repeats[:used].sum() != width:
        return None
    file.seek(position + 4 * used)
    return np.repeat(words[sources[:used]], repeats[:used], axis=0)


def encode(frame: Frame, settings: WriteSettings) -> bytes:
    light = np.maximum(grey_to_rgb(frame.pixels), 0)  # The format has no sign.
    return with_ffmpeg.encode("hdr", array_to_av_frame(light), "gbrpf32le")
