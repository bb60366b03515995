"""Decoding and encoding one picture with FFmpeg's codecs, through PyAV."""

from dataclasses import replace

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from lumakit.frame import BT709, Frame, Loss, Metadata, Pixels
from lumakit.io import colour_codes as codes
from lumakit.io.av_frames import EXACT_SCALING, av_frame_to_array
from lumakit.io.metadata.icc import build_linear_profile
from lumakit.io.metadata.orientation import turn_upright
from lumakit.io.settings import ReadSettings


def decode(codec: str, data: bytes, settings: ReadSettings, metadata: Metadata) -> Frame:
    """FFmpeg gives only pixels and colour codes, so the caller reads the `metadata`."""
    decoder = av.CodecContext.create(codec, "r")
    assert isinstance(decoder, av.VideoCodecContext)
    decoder.options = {"err_detect": "crccheck+explode"}
    decoder.thread_count = 1
    picture, *_ = decoder.decode(av.Packet(data)) or decoder.decode(None)

    pixels = turn_upright(av_frame_to_array(picture, VideoReformatter(), settings.threads), metadata.orientation)
    if pixels.dtype.kind == "f":
        return Frame(pixels, "linear", metadata=metadata)
    return build_frame(pixels, picture.color_trc, picture.color_primaries, metadata)


def build_frame(pixels: Pixels, transfer_code: int, primaries_code: int, metadata: Metadata) -> Frame:
    """A frame from a file with colour codes. Unless the picture is HDR, an ICC profile overrides them."""
    encoding, primaries = codes.codes_to_colour_space(transfer_code, primaries_code)
    if metadata.icc and encoding == "srgb":
        return Frame(pixels, metadata=metadata)
    if metadata.gamma:  # That travels with the pixels, and FFmpeg's code only repeats it.
        transfer_code = codes.UNSPECIFIED
    frame = Frame(pixels, encoding, primaries, metadata)
    if transfer_code == codes.TRANSFER_LINEAR:
        frame, transfer_code = _tag_linear(frame), codes.UNSPECIFIED
    return frame if codes.is_understood(transfer_code, primaries_code) else frame.with_losses(Loss.PROFILE)


def _tag_linear(frame: Frame) -> Frame:
    """Linear integers stay as they are wherever a profile can say what they mean."""
    if frame.primaries == BT709 and not frame.is_float:
        return replace(frame, metadata=replace(frame.metadata, icc=build_linear_profile(frame.is_grey), gamma=None))
    return replace(frame, pixels=frame.pixels.astype(np.float32) / frame.white, encoding="linear")


def encode(codec: str, picture: av.VideoFrame, pixel_format: str, options: dict[str, str] | None = None) -> bytes:
    """A whole file, with the picture converted to `pixel_format`."""
    encoder = av.CodecContext.create(codec, "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.width = picture.width
    encoder.height = picture.height
    encoder.pix_fmt = pixel_format
    encoder.thread_count = 1
    encoder.options = options or {}
    converted = picture.reformat(format=pixel_format, interpolation=EXACT_SCALING)
    packets = encoder.encode(converted) + encoder.encode(None)
    return b"".join(map(bytes, packets))
