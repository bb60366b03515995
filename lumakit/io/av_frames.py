"""Converting between PyAV's frames and arrays of height × width × channels."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import av
import cv2
import numpy as np
from av.filter import Graph
from av.video.reformatter import Interpolation, VideoReformatter

from lumakit.frame import Pixels
from lumakit.io import colour_codes as codes

# swscale's default flags darken limited-range video by 1.3 codes. With these the error is 0.05.
EXACT_SCALING = Interpolation.BILINEAR | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT

# The shares of red and blue in luma, for each matrix. Any other is taken for BT.601.
LUMA_SHARES_601 = (0.299, 0.114)
LUMA_SHARES = {
    codes.MATRIX_709: (0.2126, 0.0722),
    codes.MATRIX_FCC: (0.3, 0.11),
    codes.MATRIX_240M: (0.212, 0.087),
    codes.MATRIX_2020: (0.2627, 0.0593),
    codes.MATRIX_2020_CONSTANT: (0.2627, 0.0593),
}
# The levels of YUV in BT.601 and its successors, shifted from 8 bits up to 16.
LIMITED_BLACK = 16 << 8
LIMITED_LUMA_SPAN = 219 << 8
LIMITED_CHROMA_SPAN = 224 << 8
NEUTRAL_CHROMA = 128 << 8

# FFmpeg's pixel format for an array, by its number of channels and its bytes per value.
ARRAY_FORMATS = {
    (1, 1): "gray", (1, 2): "gray16le", (1, 4): "grayf32le",
    (3, 1): "rgb24", (3, 2): "rgb48le", (3, 4): "gbrpf32le",
    (4, 1): "rgba", (4, 2): "rgba64le",
}  # fmt: skip


def bit_depth(pixel_format: av.VideoFormat) -> int:
    """The bits of the format's deepest component."""
    return max(component.bits for component in pixel_format.components)


def needs_own_matrix(pixel_format: av.VideoFormat, colour_range: int = codes.LIMITED_RANGE) -> bool:
    """Whether this module must convert between RGB and YUV itself, because swscale would get it wrong.

    Beyond 8 bits, swscale's exact mode gives wrong colours. When it writes full range, it lowers chroma by half a code.
    """
    is_yuv = not pixel_format.is_rgb and len(pixel_format.components) > 2
    return is_yuv and (bit_depth(pixel_format) > 8 or colour_range == codes.FULL_RANGE)


def grey_to_rgb(pixels: Pixels) -> Pixels:
    """Grey as RGB, and grey with alpha as RGBA. Colour pixels are returned as they are."""
    match pixels.shape[2]:
        case 1:
            return pixels[..., [0, 0, 0]]
        case 2:
            return pixels[..., [0, 0, 0, 1]]
    return pixels


def squeeze_grey(pixels: Pixels) -> Pixels:
    """Drop the channel axis of plain grey, as most libraries expect."""
    return pixels[..., 0] if pixels.shape[2] == 1 else pixels


@contextmanager
def allowing_unused_options() -> Iterator[None]:
    """PyAV 19 warns of any option that a container or a codec does not know."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The .* did not use these options")
        yield


def pull_ready(graph: Graph) -> Iterator[av.VideoFrame | av.AudioFrame]:
    """The frames that a filter graph can give without more input."""
    while True:
        try:
            yield graph.pull()
        except (av.BlockingIOError, av.EOFError):
            return


def av_frame_to_array(
    frame: av.VideoFrame, reformatter: VideoReformatter, threads: int, size: tuple[int, int] | None = None
) -> Pixels:
    """Grey or RGB, with any alpha, in the frame's own depth. An integer frame is scaled to `size` (height, width)."""
    source = frame.format
    if "f32" in source.name or "f16" in source.name:
        # Any conversion would clip at 1.
        floats = frame.to_ndarray(channel_last=True).astype(np.float32, copy=False)
        return floats.reshape(frame.height, frame.width, -1)

    height, width = size or (frame.height, frame.width)
    has_alpha = source.has_palette or any(component.is_alpha for component in source.components)
    if needs_own_matrix(source):
        target = _yuv16_format(has_alpha)
        yuv = reformatter.reformat(frame, width, height, target, interpolation=EXACT_SCALING, threads=threads)
        to_yuv = rgb_to_yuv_matrix(frame.colorspace, frame.color_range, bit_depth(source))
        planes = view_planes(yuv)
        rgb = cv2.transform(cv2.merge(planes[:3]), np.linalg.inv(to_yuv)[:3])
        return np.dstack([rgb, planes[3]]) if has_alpha else rgb

    is_grey = not source.has_palette and len(source.components) < 3
    channels = 4 if has_alpha else (1 if is_grey else 3)
    target = ARRAY_FORMATS[channels, 2 if bit_depth(source) > 8 else 1]
    if target == "rgb24" and not source.is_rgb:
        target = "gbrp"  # The same values, which swscale gives more than twice as fast in planes.
    converted = reformatter.reformat(
        frame, width, height, target, interpolation=EXACT_SCALING, dst_color_range=codes.FULL_RANGE, threads=threads
    )
    if target == "gbrp":
        green, blue, red = view_planes(converted)
        return cv2.merge([red, green, blue])
    pixels = converted.to_ndarray().reshape(height, width, -1)
    if source.has_palette and pixels[..., 3].min() == 255:  # No colour in use is transparent.
        return np.ascontiguousarray(pixels[..., :3])
    if is_grey and has_alpha:  # It came as RGBA, whose blue is the grey.
        return np.ascontiguousarray(pixels[..., 2:])
    return pixels


def array_to_av_frame(pixels: Pixels) -> av.VideoFrame:
    """A full-range grey, RGB or RGBA frame in the array's own depth."""
    if pixels.shape[2] == 2:
        pixels = grey_to_rgb(pixels)
    pixel_format = ARRAY_FORMATS[pixels.shape[2], pixels.itemsize]
    values = np.ascontiguousarray(squeeze_grey(pixels))
    if pixel_format == "rgb24":  # The commonest case shares the array's memory.
        frame = av.VideoFrame.from_numpy_buffer(values, pixel_format)
    else:
        frame = av.VideoFrame.from_ndarray(values, pixel_format)
    frame.color_range = codes.FULL_RANGE
    return frame


def rgb_to_yuv16_frame(pixels: Pixels, matrix: int, colour_range: int, bits: int) -> av.VideoFrame:
    """8 or 16-bit RGB(A) as 16-bit YUV with full-size chroma, at the levels of a video that has `bits` bits."""
    if pixels.dtype != np.uint16:
        pixels = pixels * np.uint16(65535 // 255)
    height, width, channels = pixels.shape
    to_yuv = rgb_to_yuv_matrix(matrix, colour_range, bits)
    yuv = cv2.transform(np.ascontiguousarray(pixels[..., :3]), to_yuv[:3])
    alpha = [pixels[..., 3]] if channels == 4 else []

    frame = av.VideoFrame(width, height, _yuv16_format(has_alpha=channels == 4))
    for plane, values in zip(view_planes(frame), [*cv2.split(yuv), *alpha], strict=True):
        plane[:] = values
    frame.colorspace = matrix
    frame.color_range = colour_range
    return frame


def _yuv16_format(has_alpha: bool) -> str:
    return "yuva444p16le" if has_alpha else "yuv444p16le"


def rgb_to_yuv_matrix(matrix: int, colour_range: int, bits: int) -> Pixels:
    """The 4 × 4 affine map from 16-bit RGB to YUV of `bits` bits, shifted up to 16."""
    red_share, blue_share = LUMA_SHARES.get(matrix, LUMA_SHARES_601)
    red, _, blue = np.eye(3)
    luma = np.array([red_share, 1 - red_share - blue_share, blue_share])
    blue_difference = (blue - luma) / (2 - 2 * blue_share)
    red_difference = (red - luma) / (2 - 2 * red_share)

    if colour_range == codes.FULL_RANGE:
        black = 0
        luma_span = chroma_span = 65536 - (65536 >> bits)  # The largest code, shifted up.
    else:
        black = LIMITED_BLACK
        luma_span = LIMITED_LUMA_SPAN
        chroma_span = LIMITED_CHROMA_SPAN

    affine = np.eye(4)
    affine[:3, :3] = np.stack([luma * luma_span, blue_difference * chroma_span, red_difference * chroma_span]) / 65535
    affine[:3, 3] = black, NEUTRAL_CHROMA, NEUTRAL_CHROMA
    return affine


def view_padded_planes(frame: av.VideoFrame) -> list[Pixels]:
    """Writable, contiguous views of a planar frame's planes. Each row may end in padding."""
    dtype = np.uint16 if bit_depth(frame.format) > 8 else np.uint8
    buffers = [np.frombuffer(memoryview(plane), np.uint8).reshape(-1, plane.line_size) for plane in frame.planes]
    return [buffer.view(dtype) for buffer in buffers]


def view_planes(frame: av.VideoFrame) -> list[Pixels]:
    """The same without the padding."""
    return [
        padded[: plane.height, : plane.width]
        for padded, plane in zip(view_padded_planes(frame), frame.planes, strict=True)
    ]
