"""LibRaw, through rawpy: it develops the cameras' own raw formats, and demosaics for `dng`."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import cv2
import numpy as np
from PIL.ExifTags import Base as Tag

from lumakit.errors import FileError
from lumakit.frame import Pixels
from lumakit.io.image.guards import DAMAGED, drop_printed_lines, unsupported_error
from lumakit.io.settings import ReadSettings

CFA_PATTERN = 33422
# The sRGB curve as LibRaw takes it: the exponent, and the slope near black.
SRGB_CURVE = (2.4, 12.92)
# By default LibRaw chooses the brightness, and lowers white to a brightest pixel near it. Both make a sequence flicker.
FIXED_LEVELS = {"no_auto_bright": True, "adjust_maximum_thr": 0, "output_bps": 16, "user_flip": 0}
MAX_CODE = 65535
# The sides that LibRaw takes, in pixels.
SIDES = range(22, 64001)
MIN_X_TRANS_SIDE = 512
# So many bytes after a file reach beyond any masked rim, if they are read as the sensor's values.
PROBE_BYTES = 1024
# What LibRaw prints by itself when it meets damage.
COMPLAINT = rb"unknown file: "


def import_rawpy(name: str) -> Any:
    try:
        import rawpy
    except ImportError as error:
        raise FileError(name, 'camera raw needs the formats extra: pip install "lumakit[formats]"') from error
    return rawpy


def find_size(data: bytes, name: str) -> tuple[int, int] | None:
    """The width and height, if LibRaw is installed and takes the file for a raw one."""
    with suppress(FileError):
        rawpy = import_rawpy(name)
        with suppress(rawpy.LibRawError), drop_printed_lines(COMPLAINT), rawpy.imread(io.BytesIO(data)) as raw:
            return raw.sizes.width, raw.sizes.height
    return None


@contextmanager
def open_unpacked(data: bytes, name: str, settings: ReadSettings) -> Iterator[Any]:
    """A `rawpy.RawPy` that holds the sensor's values. LibRaw's own words for a cut-off file blame the disk."""
    rawpy = import_rawpy(name)
    try:
        with rawpy.RawPy() as raw:
            with drop_printed_lines(COMPLAINT):
                raw.open_buffer(io.BytesIO(data))
                settings.check_size(name, raw.sizes.raw_width, raw.sizes.raw_height)
                raw.unpack()
            yield raw
    except (rawpy.LibRawFileUnsupportedError, rawpy.LibRawNotImplementedError, rawpy.LibRawTooBigError) as error:
        raise unsupported_error(name, "this kind of camera raw") from error
    except rawpy.LibRawUnsufficientMemoryError as error:
        raise MemoryError from error
    except rawpy.LibRawError as error:
        raise FileError(name, DAMAGED) from error


def unpack(data: bytes, name: str, settings: ReadSettings) -> Pixels | None:
    """The sensor's values, height × width × planes, or None if LibRaw does not know the file."""
    import_rawpy(name)
    if find_size(data, name) is None:
        return None
    with open_unpacked(data, name, settings) as raw:
        return np.atleast_3d(raw.raw_image).copy()


def reads_beyond_end(raw: Any, data: bytes, name: str, settings: ReadSettings) -> bool:
    """Whether the picture depends on what follows the file. Many of LibRaw's decoders do not notice its end."""

    def changes_with(filler: bytes, values: Pixels) -> bool:
        with suppress(FileError), open_unpacked(data + filler * PROBE_BYTES, name, settings) as longer:
            return not np.array_equal(longer.raw_image_visible, values)
        return True

    if not changes_with(b"\x5a", raw.raw_image_visible):
        return False
    # LibRaw knows some cameras by the length of their files, so two of the same length decide.
    with suppress(FileError), open_unpacked(data + bytes(PROBE_BYTES), name, settings) as longer:
        return changes_with(b"\x5a", longer.raw_image_visible)
    return False


def develop(raw: Any) -> Pixels:
    """16-bit sRGB, as it lies on the sensor. Without the camera's white balance, that for daylight is used."""
    return raw.postprocess(use_camera_wb=raw.camera_whitebalance[0] > 0, gamma=SRGB_CURVE, **FIXED_LEVELS)


def demosaic(mosaic: Pixels, pattern: Pixels, name: str) -> Pixels:
    """Give each pixel all colours. Values are float32 in 0..1, and `pattern` is the mosaic's cell of plane numbers."""
    import tifffile

    is_bayer = pattern.shape == (2, 2) and sorted(pattern.flat) == [0, 1, 1, 2] and pattern.trace() == 2
    is_x_trans = pattern.shape == (6, 6) and pattern.max() == 2 and min(mosaic.shape) >= MIN_X_TRANS_SIDE
    if not (is_bayer or is_x_trans) or not all(side in SIDES for side in mosaic.shape):
        return _interpolate_each_plane(mosaic, pattern)
    tags: list[Any] = [
        (Tag.DNGVersion, "B", 4, (1, 4, 0, 0)),
        (Tag.CFARepeatPatternDim, "H", 2, pattern.shape),
        (CFA_PATTERN, "B", pattern.size, tuple(pattern.flat)),
        (Tag.WhiteLevel, "H", 1, MAX_CODE),
    ]
    file = io.BytesIO()
    tifffile.imwrite(file, np.uint16(mosaic * MAX_CODE + 0.5), photometric="cfa", metadata=None, extratags=tags)
    file.seek(0)
    rawpy = import_rawpy(name)
    with rawpy.imread(file) as raw:
        codes = raw.postprocess(user_wb=[1, 1, 1, 1], output_color=rawpy.ColorSpace.raw, gamma=(1, 1), **FIXED_LEVELS)
    return codes * np.float32(1 / MAX_CODE)


def _interpolate_each_plane(mosaic: Pixels, pattern: Pixels) -> Pixels:
    """For the mosaics that LibRaw does not know: a missing value is the weighted mean of those around it."""
    height, width = mosaic.shape
    places = np.pad(pattern.astype(np.uint8), ((0, height), (0, width)), "wrap")[:height, :width]
    down, across = (np.bartlett(2 * side + 1).astype(np.float32) for side in pattern.shape)
    planes = []
    for plane in range(pattern.max() + 1):
        is_known = (places == plane).astype(np.float32)
        sums, weights = (cv2.sepFilter2D(x, -1, across, down) for x in (mosaic * is_known, is_known))
        planes.append(np.where(is_known, mosaic, sums / weights))
    return np.dstack(planes)
