"""Between RGB and the 4:2:0 YUV of most videos and JPEGs, in one pass each way. swscale takes three times as long.

Rows of RGB are flat here, with three values to a pixel.
"""

from functools import cache
from typing import NamedTuple, TypeAlias

import av
import numpy as np

from lumakit.frame import Pixels
from lumakit.io import av_frames
from lumakit.jit.loops import compiled

Colour: TypeAlias = tuple[np.float32, np.float32, np.float32]

FORMATS = ("yuv420p", "yuvj420p", "yuv420p10le")
# Many cameras' JPEGs have chroma in every row. This module reads those too.
JPEG_FORMATS = ("yuvj420p", "yuvj422p")
# The codes by which chroma rises from one sample to the next, in the ramp that shows where samples lie.
RAMP_STEP = 64


class Siting(NamedTuple):
    """Where a chroma sample lies, in pixels from the upper left one of the four that share it."""

    across: float
    down: float


CENTRED = Siting(0.5, 0.5)
LEFT = Siting(0, 0.5)


def has_whole_blocks(pixel_format: av.VideoFormat, size: tuple[int, ...]) -> bool:
    """Whether this module can encode a picture of this format, height and width."""
    return pixel_format.name in FORMATS and size[0] % 2 == size[1] % 2 == 0


def find_siting(frame: av.VideoFrame) -> Siting:
    """PyAV does not tell where a frame's chroma lies. But a copy keeps that tag, and swscale enlarges a ramp by it."""
    ramps = frame.reformat(8, 8, "yuv420p12le")
    _, across, down = av_frames.view_planes(ramps)
    across[:], down[:] = RAMP_STEP * np.indices(across.shape)[::-1]
    enlarged = ramps.reformat(format="yuv444p12le", interpolation=av_frames.EXACT_SCALING)
    _, across, down = av_frames.view_planes(enlarged)
    # The pixel at 2, 2 would get exactly the second sample, if that lay on it.
    return Siting(*(2 - 2 * int(ramp[2, 2]) / RAMP_STEP for ramp in (across, down)))


@cache
def _make_matrices(matrix: int, colour_range: int, bits: int, white: int) -> tuple[Pixels, Pixels]:
    """The 3 × 4 affine maps from RGB codes up to `white` to YUV codes of so many bits, and back."""
    to_yuv = av_frames.rgb_to_yuv_matrix(matrix, colour_range, bits)
    to_yuv[:3] /= 1 << (16 - bits)
    to_yuv[:, :3] *= 65535 / white
    return to_yuv[:3].astype(np.float32), np.linalg.inv(to_yuv)[:3].astype(np.float32)


def _transform(row: Pixels, colour: Colour) -> np.float32:
    """Apply one row of an affine map."""
    return row[0] * colour[0] + row[1] * colour[1] + row[2] * colour[2] + row[3]


def _round_to_code(value: np.float32, largest: int) -> np.int32:
    return np.int32(min(max(value + np.float32(0.5), np.float32(0)), np.float32(largest)))


def _enlarge_row(plane: Pixels, place: float, across: float, between: Pixels, wide: Pixels) -> None:
    """Interpolate chroma at full width, at a `place` among its rows. `between` is space for a row with a border."""
    count = len(wide) // 2
    upper, lower = plane[int(place)], plane[min(int(place) + 1, len(plane) - 1)]
    share = np.float32(place - int(place))
    for x in range(count):
        between[x + 1] = (np.float32(1) - share) * np.float32(upper[x]) + share * np.float32(lower[x])
    between[0], between[count + 1] = between[1], between[count]
    towards_left, towards_right = np.float32(across / 2), np.float32((1 - across) / 2)
    for x in range(count):
        left, own, right = between[x], between[x + 1], between[x + 2]
        wide[2 * x] = own + towards_left * (left - own)
        wide[2 * x + 1] = own + towards_right * (right - own)


@compiled
def _decode(
    luma: Pixels,
    blue: Pixels,
    red: Pixels,
    across: float,
    places: Pixels,
    to_rgb: Pixels,
    white: int,
    between: Pixels,
    chroma: Pixels,
    rgb: Pixels,
) -> None:
    """`places` is where each row lies among those of chroma. `chroma` is space for a row of both at full width."""
    for y in range(len(rgb)):
        _enlarge_row(blue, places[y], across, between, chroma[0])
        _enlarge_row(red, places[y], across, between, chroma[1])
        out = rgb[y]
        for x in range(len(out) // 3):
            yuv = np.float32(luma[y, x]), chroma[0, x], chroma[1, x]
            for channel in range(3):
                out[3 * x + channel] = _round_to_code(_transform(to_rgb[channel], yuv), white)


def frame_to_rgb(frame: av.VideoFrame, siting: Siting) -> Pixels:
    """8-bit RGB, or 16-bit for a deeper frame. Chroma is interpolated bilinearly.

    Along an odd side, the last sample serves one pixel. swscale would stretch all samples to fit, and so move them.
    """
    height, width = frame.height, frame.width
    chroma_height, chroma_width = frame.planes[1].height, frame.planes[1].width
    luma, blue, red = av_frames.view_padded_planes(frame)
    blue, red = blue[:chroma_height], red[:chroma_height]
    rows = np.arange(height, dtype=np.float64)
    places = rows if chroma_height == height else np.maximum((rows - siting.down) / 2, 0)

    rgb = np.empty((height, width, 3), luma.dtype)
    white = np.iinfo(rgb.dtype).max
    _, to_rgb = _make_matrices(frame.colorspace, frame.color_range, av_frames.bit_depth(frame.format), white)
    between, chroma = np.empty(chroma_width + 2, np.float32), np.empty((2, 2 * chroma_width), np.float32)
    _decode(luma, blue, red, float(siting.across), places, to_rgb, white, between, chroma, rgb.reshape(height, -1))
    return rgb


def _read_pixel(row: Pixels, x: int) -> Colour:
    return np.float32(row[3 * x]), np.float32(row[3 * x + 1]), np.float32(row[3 * x + 2])


def _halve_row(wide: Pixels, across: float, largest: int, halves: Pixels, codes: Pixels) -> None:
    """Take the mean around each chroma sample. `halves` is space for the even and the odd pixels, with a border."""
    evens, odds = halves[0], halves[1]
    for x in range(len(wide) // 2):
        evens[x], odds[x + 1] = wide[2 * x], wide[2 * x + 1]
    odds[0] = evens[0]
    before_share = np.float32(0.25 - across / 2)
    for x in range(len(wide) // 2):
        before, first, second = odds[x], evens[x], odds[x + 1]
        codes[x] = _round_to_code(np.float32(0.5) * (first + second) + before_share * (before - second), largest)


@compiled
def _encode(
    rgb: Pixels,
    to_yuv: Pixels,
    largest: int,
    across: float,
    chroma: Pixels,
    halves: Pixels,
    luma: Pixels,
    blue: Pixels,
    red: Pixels,
) -> None:
    """`chroma` is space for a row of both planes at full width."""
    half = np.float32(0.5)
    for y in range(len(rgb) // 2):
        upper, lower = 2 * y, 2 * y + 1
        for x in range(chroma.shape[1]):
            above, below = _read_pixel(rgb[upper], x), _read_pixel(rgb[lower], x)
            luma[upper, x] = _round_to_code(_transform(to_yuv[0], above), largest)
            luma[lower, x] = _round_to_code(_transform(to_yuv[0], below), largest)
            mean = half * (above[0] + below[0]), half * (above[1] + below[1]), half * (above[2] + below[2])
            chroma[0, x], chroma[1, x] = _transform(to_yuv[1], mean), _transform(to_yuv[2], mean)
        _halve_row(chroma[0], across, largest, halves, blue[y])
        _halve_row(chroma[1], across, largest, halves, red[y])


def rgb_to_frame(
    rgb: Pixels, pixel_format: av.VideoFormat, matrix: int, colour_range: int, siting: Siting
) -> av.VideoFrame:
    """8 or 16-bit RGB as a tagged frame. `siting` is `CENTRED` or `LEFT`."""
    height, width, _ = rgb.shape
    bits = av_frames.bit_depth(pixel_format)
    to_yuv, _ = _make_matrices(matrix, colour_range, bits, np.iinfo(rgb.dtype).max)
    frame = av.VideoFrame(width, height, pixel_format.name)
    rows = np.ascontiguousarray(rgb).reshape(height, -1)
    chroma, halves = np.empty((2, width), np.float32), np.empty((2, width // 2 + 1), np.float32)
    _encode(rows, to_yuv, (1 << bits) - 1, float(siting.across), chroma, halves, *av_frames.view_padded_planes(frame))
    frame.colorspace = matrix
    frame.color_range = colour_range
    return frame
