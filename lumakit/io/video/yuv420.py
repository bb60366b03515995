"""Between RGB and the 4:2:0 YUV of nearly every video, in one pass each way. swscale takes about three times as long.

Rows of RGB are flat here, with three values to a pixel.
"""

from functools import cache
from typing import NamedTuple

import av
import numpy as np

from lumakit.frame import Pixels
from lumakit.io import av_frames
from lumakit.jit.loops import compiled

FORMATS = ("yuv420p", "yuvj420p", "yuv420p10le")
# The codes by which chroma rises from one sample to the next, in the ramp that shows where samples lie.
RAMP_STEP = 64


class Siting(NamedTuple):
    """Where a chroma sample lies, in pixels from the upper left one of the four that share it."""

    across: float
    down: float


CENTRED = Siting(0.5, 0.5)
LEFT = Siting(0, 0.5)


def has_whole_blocks(pixel_format: av.VideoFormat, size: tuple[int, ...]) -> bool:
    """Whether this module can convert a picture of this format, height and width."""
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


def _transform(row: Pixels, a: np.float32, b: np.float32, c: np.float32, largest: int) -> np.int32:
    """Apply one row of an affine map, and give the nearest code."""
    value = row[0] * a + row[1] * b + row[2] * c + row[3]
    return np.int32(min(max(value + np.float32(0.5), np.float32(0)), np.float32(largest)))


def _enlarge_row(plane: Pixels, y: int, across: float, down: float, between: Pixels, wide: Pixels) -> None:
    """Interpolate row `y` of a chroma plane at full size. `between` is space for a row of samples with a border."""
    count = len(wide) // 2
    place = max((y - down) / 2, 0)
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
    down: float,
    to_rgb: Pixels,
    white: int,
    between: Pixels,
    chroma: Pixels,
    rgb: Pixels,
) -> None:
    """`chroma` is space for a row of both planes at full size."""
    for y in range(len(rgb)):
        _enlarge_row(blue, y, across, down, between, chroma[0])
        _enlarge_row(red, y, across, down, between, chroma[1])
        out = rgb[y]
        for x in range(chroma.shape[1]):
            grey, cb, cr = np.float32(luma[y, x]), chroma[0, x], chroma[1, x]
            out[3 * x] = _transform(to_rgb[0], grey, cb, cr, white)
            out[3 * x + 1] = _transform(to_rgb[1], grey, cb, cr, white)
            out[3 * x + 2] = _transform(to_rgb[2], grey, cb, cr, white)


def frame_to_rgb(frame: av.VideoFrame, siting: Siting) -> Pixels:
    """8-bit RGB, or 16-bit for a deeper frame. Chroma is interpolated bilinearly."""
    height, width = frame.height, frame.width
    luma, blue, red = av_frames.view_padded_planes(frame)
    rgb = np.empty((height, width, 3), luma.dtype)
    white = np.iinfo(rgb.dtype).max
    _, to_rgb = _make_matrices(frame.colorspace, frame.color_range, av_frames.bit_depth(frame.format), white)
    between, chroma = np.empty(width // 2 + 2, np.float32), np.empty((2, width), np.float32)
    blue, red = blue[: height // 2], red[: height // 2]
    _decode(
        luma,
        blue,
        red,
        float(siting.across),
        float(siting.down),
        to_rgb,
        white,
        between,
        chroma,
        rgb.reshape(height, -1),
    )
    return rgb


def _halve_row(sums: Pixels, x: int, across: float) -> np.float32:
    """The mean around chroma sample `x`, from the sums of two rows, which begin with one pixel of border."""
    before, first, second = sums[2 * x], sums[2 * x + 1], sums[2 * x + 2]
    before_share = np.float32(0.25 - across / 2)
    return np.float32(0.5) * (np.float32(0.5) * (first + second) + before_share * (before - second))


@compiled
def _encode(
    rgb: Pixels, to_yuv: Pixels, largest: int, across: float, sums: Pixels, luma: Pixels, blue: Pixels, red: Pixels
) -> None:
    """`sums` is space for a row of red, green and blue, with a border."""
    width = rgb.shape[1] // 3
    for y in range(len(rgb) // 2):
        sums[:] = 0
        for row in range(2 * y, 2 * y + 2):
            codes, out = rgb[row], luma[row]
            for x in range(width):
                r, g, b = np.float32(codes[3 * x]), np.float32(codes[3 * x + 1]), np.float32(codes[3 * x + 2])
                out[x] = _transform(to_yuv[0], r, g, b, largest)
                sums[0, x + 1] += r
                sums[1, x + 1] += g
                sums[2, x + 1] += b
        for channel in range(3):
            sums[channel, 0] = sums[channel, 1]
        for x in range(width // 2):
            r, g, b = _halve_row(sums[0], x, across), _halve_row(sums[1], x, across), _halve_row(sums[2], x, across)
            blue[y, x] = _transform(to_yuv[1], r, g, b, largest)
            red[y, x] = _transform(to_yuv[2], r, g, b, largest)


def rgb_to_frame(
    rgb: Pixels, pixel_format: av.VideoFormat, matrix: int, colour_range: int, siting: Siting
) -> av.VideoFrame:
    """8 or 16-bit RGB as a tagged frame. `siting` is `CENTRED` or `LEFT`."""
    height, width, _ = rgb.shape
    bits = av_frames.bit_depth(pixel_format)
    to_yuv, _ = _make_matrices(matrix, colour_range, bits, np.iinfo(rgb.dtype).max)
    frame = av.VideoFrame(width, height, pixel_format.name)
    rows = np.ascontiguousarray(rgb).reshape(height, -1)
    sums = np.empty((3, width + 1), np.float32)
    _encode(rows, to_yuv, (1 << bits) - 1, float(siting.across), sums, *av_frames.view_padded_planes(frame))
    frame.colorspace = matrix
    frame.color_range = colour_range
    return frame
