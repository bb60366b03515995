"""Between RGB and YUV of any depth and subsampling, in one pass each way.

swscale takes three times as long, stretches the chroma of odd sizes, and biases colours beyond 8 bits and in full
range. So it only packs and unpacks planes here. Rows of RGB are flat in the loops, with three values to a pixel.
"""

import math
from functools import cache
from typing import NamedTuple, TypeAlias

import av
import cv2
import numpy as np

from lumakit.frame import Pixels
from lumakit.io import colour_codes as codes
from lumakit.jit.loops import compiled

Colour: TypeAlias = tuple[np.float32, np.float32, np.float32]

# The shares of red and blue in luma, for each matrix. A picture that names none is taken for BT.601, as a JPEG is.
LUMA_SHARES = {
    codes.MATRIX_709: (0.2126, 0.0722),
    codes.MATRIX_FCC: (0.3, 0.11),
    codes.MATRIX_601_PAL: (0.299, 0.114),
    codes.MATRIX_601: (0.299, 0.114),
    codes.MATRIX_240M: (0.212, 0.087),
    codes.MATRIX_2020: (0.2627, 0.0593),
    codes.MATRIX_2020_CONSTANT: (0.2627, 0.0593),
}
# The spans of luma and of the two chromas in limited range, and the codes of black. They double with each bit beyond 8.
LIMITED_SPANS = (219, 224, 224)
LIMITED_BLACK = (16, 128, 128)
# FFmpeg's name for each subsampling, by the height and width of the block of pixels that share a chroma sample.
SUBSAMPLINGS = {(1, 1): "444", (1, 2): "422", (2, 2): "420", (2, 1): "440", (1, 4): "411", (4, 4): "410"}
MAX_BLOCK_SIDE = 4


class Siting(NamedTuple):
    """Where a chroma sample lies in its block, from 0 on the first pixel to 1 on the last."""

    across: float
    down: float


CENTRED = Siting(0.5, 0.5)
LEFT = Siting(0, 0.5)


def bit_depth(pixel_format: av.VideoFormat) -> int:
    """The bits of the format's deepest component."""
    return max(component.bits for component in pixel_format.components)


def has_alpha(pixel_format: av.VideoFormat) -> bool:
    return any(component.is_alpha for component in pixel_format.components)


def is_yuv(pixel_format: av.VideoFormat) -> bool:
    return len(pixel_format.components) > 2 and not pixel_format.is_rgb and not pixel_format.name.startswith("xyz")


def block_size(pixel_format: av.VideoFormat) -> tuple[int, int]:
    """The height and width of the pixels that share one chroma sample."""
    largest = av.VideoFormat(pixel_format.name, MAX_BLOCK_SIDE, MAX_BLOCK_SIDE)
    return MAX_BLOCK_SIDE // largest.chroma_height(), MAX_BLOCK_SIDE // largest.chroma_width()


def _name_planar_format(pixel_format: av.VideoFormat) -> str:
    """The format that holds the same samples in a plane for each component, with the low byte first."""
    if pixel_format.name.startswith("yuvj"):
        return pixel_format.name
    bits = bit_depth(pixel_format)
    components = "yuva" if has_alpha(pixel_format) else "yuv"
    return f"{components}{SUBSAMPLINGS[block_size(pixel_format)]}p" + (f"{bits}le" if bits > 8 else "")


def _view_planes(frame: av.VideoFrame) -> list[Pixels]:
    """Writable, contiguous views of a planar frame's planes. Each row may end in padding."""
    dtype = np.uint16 if bit_depth(frame.format) > 8 else np.uint8
    return [np.frombuffer(memoryview(plane), dtype).reshape(plane.height, -1) for plane in frame.planes]


@cache
def _make_matrices(matrix: int, colour_range: int, bits: int, white: int) -> tuple[Pixels, Pixels]:
    """The 3 × 4 affine maps from RGB codes up to `white` to YUV codes of so many bits, and back."""
    red_share, blue_share = LUMA_SHARES.get(matrix, LUMA_SHARES[codes.MATRIX_601])
    red, _, blue = np.eye(3)
    luma = np.array([red_share, 1 - red_share - blue_share, blue_share])
    rows = np.stack([luma, (blue - luma) / (2 - 2 * blue_share), (red - luma) / (2 - 2 * red_share)])

    spans, black = np.array([LIMITED_SPANS, LIMITED_BLACK]) << (bits - 8)
    if colour_range == codes.FULL_RANGE:
        spans[:], black[0] = (1 << bits) - 1, 0
    to_yuv = np.eye(4)
    to_yuv[:3] = np.column_stack([rows * spans[:, None] / white, black])
    return to_yuv[:3].astype(np.float32), np.linalg.inv(to_yuv)[:3].astype(np.float32)


def _transform(row: Pixels, colour: Colour) -> np.float32:
    """Apply one row of an affine map."""
    return row[0] * colour[0] + row[1] * colour[1] + row[2] * colour[2] + row[3]


def _round_to_code(value: np.float32, largest: int) -> np.int32:
    return np.int32(min(max(value + np.float32(0.5), np.float32(0)), np.float32(largest)))


def _rescale_alpha(alpha: Pixels, largest: int, new_largest: int) -> Pixels:
    return alpha if largest == new_largest else np.rint(np.minimum(alpha, largest) * np.float32(new_largest / largest))


def _enlarge_row(plane: Pixels, place: float, step: int, first: float, between: Pixels, wide: Pixels) -> None:
    """Interpolate chroma at full width, at a `place` among its rows. `between` is space for a row with a border.

    The samples lie at every `step` pixels, from `first`.
    """
    count = len(between) - 2
    upper, lower = plane[int(place)], plane[min(int(place) + 1, len(plane) - 1)]
    share = np.float32(place - int(place))
    for x in range(count):
        between[x + 1] = (np.float32(1) - share) * np.float32(upper[x]) + share * np.float32(lower[x])
    between[0], between[count + 1] = between[1], between[count]
    if step == 2:  # The commonest case is spelt out, so that it is vectorised.
        towards_left, towards_right = np.float32(first / 2), np.float32((1 - first) / 2)
        for x in range(len(wide) // 2):
            left, own, right = between[x], between[x + 1], between[x + 2]
            wide[2 * x] = own + towards_left * (left - own)
            wide[2 * x + 1] = own + towards_right * (right - own)
        return
    for pixel in range(step):
        neighbours = between[2:] if pixel > first else between[:-2]
        towards_neighbour = np.float32(abs(pixel - first) / step)
        pixels = wide[pixel:]
        for x in range(count):
            pixels[np.uint64(step * x)] = between[x + 1] + towards_neighbour * (neighbours[x] - between[x + 1])


@compiled
def _decode(
    luma: Pixels,
    blue: Pixels,
    red: Pixels,
    places: Pixels,
    step: int,
    first: float,
    to_rgb: Pixels,
    white: int,
    between: Pixels,
    chroma: Pixels,
    rgb: Pixels,
) -> None:
    """`places` is where each row lies among those of chroma. `chroma` is space for a row of both at full width."""
    for y in range(len(rgb)):
        _enlarge_row(blue, places[y], step, first, between, chroma[0])
        _enlarge_row(red, places[y], step, first, between, chroma[1])
        out = rgb[y]
        for x in range(len(out) // 3):
            yuv = np.float32(luma[y, x]), chroma[0, x], chroma[1, x]
            for channel in range(3):
                out[3 * x + channel] = _round_to_code(_transform(to_rgb[channel], yuv), white)


def frame_to_rgb(frame: av.VideoFrame, siting: Siting) -> Pixels:
    """RGB with any alpha, in 8 bits or for a deeper frame in 16. Chroma is interpolated bilinearly."""
    height, width = frame.height, frame.width
    luma, blue, red, *alpha = _view_planes(frame.reformat(format=_name_planar_format(frame.format)))
    rgb = np.empty((height, width, 3), luma.dtype)
    bits, white = bit_depth(frame.format), np.iinfo(rgb.dtype).max
    _, to_rgb = _make_matrices(frame.colorspace, frame.color_range, bits, white)

    step_down, step = block_size(frame.format)
    places = np.maximum((np.arange(height) - siting.down * (step_down - 1)) / step_down, 0.0)
    first = float(siting.across * (step - 1))
    count = math.ceil(width / step)
    between, chroma = np.empty(count + 2, np.float32), np.empty((2, step * count), np.float32)
    _decode(luma, blue, red, places, step, first, to_rgb, white, between, chroma, rgb.reshape(height, -1))
    if not alpha:
        return rgb
    return np.dstack([rgb, _rescale_alpha(alpha[0][:, :width], (1 << bits) - 1, white).astype(rgb.dtype)])


def _read_pixel(row: Pixels, x: int) -> Colour:
    return np.float32(row[3 * x]), np.float32(row[3 * x + 1]), np.float32(row[3 * x + 2])


def _reduce_row(wide: Pixels, step: int, first: float, largest: int, halves: Pixels, codes: Pixels) -> None:
    """Take the mean over `step` pixels around each chroma sample, of which the first lies at `first`.

    `halves` is space for the even and the odd pixels, with a border.
    """
    if step == 2:  # The commonest case is spelt out, so that it is vectorised.
        evens, odds = halves[0], halves[1]
        for x in range(len(wide) // 2):
            evens[x], odds[x + 1] = wide[2 * x], wide[2 * x + 1]
        odds[0] = evens[0]
        before_share = np.float32(0.25 - first / 2)
        for x in range(len(wide) // 2):
            before, left, right = odds[x], evens[x], odds[x + 1]
            codes[x] = _round_to_code(np.float32(0.5) * (left + right) + before_share * (before - right), largest)
        return
    for x in range(len(wide) // step):
        total = np.float32(0)
        for pixel in range(-(step // 2), step):
            overlap = min(max((step + 1) / 2 - abs(pixel - first), 0), 1)
            total += np.float32(overlap / step) * wide[max(step * x + pixel, 0)]
        codes[x] = _round_to_code(total, largest)


@compiled
def _encode(
    rgb: Pixels,
    to_yuv: Pixels,
    largest: int,
    step_down: int,
    step: int,
    first: float,
    chroma: Pixels,
    halves: Pixels,
    luma: Pixels,
    blue: Pixels,
    red: Pixels,
) -> None:
    """`chroma` is space for a row of both planes at full width."""
    half = np.float32(0.5)
    for y in range(len(blue)):
        # A block's rows are taken in pairs from the outside in, and the middle pair gives its chroma.
        for pair in range((step_down + 1) // 2):
            upper, lower = step_down * y + pair, step_down * (y + 1) - 1 - pair
            for x in range(chroma.shape[1]):
                above, below = _read_pixel(rgb[upper], x), _read_pixel(rgb[lower], x)
                luma[upper, x] = _round_to_code(_transform(to_yuv[0], above), largest)
                luma[lower, x] = _round_to_code(_transform(to_yuv[0], below), largest)
                mean = half * (above[0] + below[0]), half * (above[1] + below[1]), half * (above[2] + below[2])
                chroma[0, x], chroma[1, x] = _transform(to_yuv[1], mean), _transform(to_yuv[2], mean)
        _reduce_row(chroma[0], step, first, largest, halves, blue[y])
        _reduce_row(chroma[1], step, first, largest, halves, red[y])


def rgb_to_frame(
    pixels: Pixels, pixel_format: av.VideoFormat, matrix: int, colour_range: int, siting: Siting
) -> av.VideoFrame:
    """8 or 16-bit RGB with any alpha, in whole blocks, as a tagged frame."""
    height, width, channels = pixels.shape
    frame = av.VideoFrame(width, height, _name_planar_format(pixel_format))
    frame.colorspace, frame.color_range = matrix, colour_range
    luma, blue, red, *alpha = _view_planes(frame)
    bits, white = bit_depth(pixel_format), np.iinfo(pixels.dtype).max
    largest = (1 << bits) - 1
    to_yuv, _ = _make_matrices(matrix, colour_range, bits, white)

    step_down, step = block_size(pixel_format)
    first = float(siting.across * (step - 1))
    rgb = np.ascontiguousarray(pixels[..., :3]).reshape(height, -1)
    chroma, halves = np.empty((2, width), np.float32), np.empty((2, width // 2 + 1), np.float32)
    _encode(rgb, to_yuv, largest, step_down, step, first, chroma, halves, luma, blue, red)
    if step_down == 2 and siting.down != CENTRED.down:
        # The loop takes chroma from between two rows. For a row's own, it is given the picture half a row away.
        neighbours = (np.arange(height) + (1 if siting.down else -1)).clip(0, height - 1)
        between = cv2.addWeighted(rgb, 0.5, rgb[neighbours], 0.5, 0)
        _encode(between, to_yuv, largest, step_down, step, first, chroma, halves, np.empty_like(luma), blue, red)
    if alpha:
        alpha[0][:, :width] = _rescale_alpha(pixels[..., 3], white, largest) if channels == 4 else largest
    return frame.reformat(format=pixel_format.name)
