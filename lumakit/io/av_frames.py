"""Converting between PyAV's frames and arrays of height × width × channels."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import av
import numpy as np
from av.filter import Graph
from av.video.reformatter import Interpolation, VideoReformatter

from lumakit.frame import Pixels
from lumakit.io import yuv
from lumakit.io.colour_codes import FULL_RANGE
from lumakit.io.yuv import bit_depth as bit_depth

# swscale's default flags darken limited-range video by 1.3 codes. With these the error is 0.05.
EXACT_SCALING = Interpolation.BILINEAR | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT

# FFmpeg's pixel format for an array, by its number of channels and its bytes per value.
ARRAY_FORMATS = {
    (1, 1): "gray", (1, 2): "gray16le", (1, 4): "grayf32le",
    (3, 1): "rgb24", (3, 2): "rgb48le", (3, 4): "gbrpf32le",
    (4, 1): "rgba", (4, 2): "rgba64le",
}  # fmt: skip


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
    frame: av.VideoFrame, reformatter: VideoReformatter, threads: int, siting: yuv.Siting = yuv.CENTRED
) -> Pixels:
    """Grey or RGB, with any alpha, in the frame's own depth. Still pictures have their chroma centred."""
    source = frame.format
    if "f32" in source.name or "f16" in source.name:
        # Any conversion would clip at 1.
        floats = frame.to_ndarray(channel_last=True).astype(np.float32, copy=False)
        return floats.reshape(frame.height, frame.width, -1)
    if yuv.is_yuv(source):
        return yuv.frame_to_rgb(frame, siting)

    has_alpha = source.has_palette or yuv.has_alpha(source)
    is_grey = not source.has_palette and len(source.components) < 3
    channels = 4 if has_alpha else (1 if is_grey else 3)
    target = ARRAY_FORMATS[channels, 2 if bit_depth(source) > 8 else 1]
    converted = reformatter.reformat(
        frame, format=target, interpolation=EXACT_SCALING, dst_color_range=FULL_RANGE, threads=threads
    )
    pixels = converted.to_ndarray().reshape(frame.height, frame.width, -1)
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
    frame.color_range = FULL_RANGE
    return frame
