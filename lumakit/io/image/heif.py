"""HEIC and AVIF, which share the HEIF container.

pillow-heif reads HEIC, because a phone's picture is a grid of tiles, which FFmpeg hands over one by one.
"""

import io
from typing import TYPE_CHECKING

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from lumakit.frame import Frame, Loss, Metadata, Pixels
from lumakit.io.av_frames import av_frame_to_array, bit_depth, grey_to_rgb
from lumakit.io.colour_codes import UNSPECIFIED
from lumakit.io.image import samples, with_ffmpeg, with_pillow
from lumakit.io.image.heif_boxes import account_for_boxes
from lumakit.io.metadata import exif
from lumakit.io.metadata.collect import Info, collect_metadata, info_to_metadata
from lumakit.io.metadata.orientation import TRANSPOSED, turn_upright
from lumakit.io.settings import ReadSettings, WriteSettings

if TYPE_CHECKING:
    from pillow_heif import HeifFile, HeifImage


def open_heic(data: bytes) -> "HeifFile":
    import pillow_heif

    return pillow_heif.open_heif(io.BytesIO(data), convert_hdr_to_8bit=False)


def decode_part(part: "HeifImage", name: str, settings: ReadSettings) -> Pixels:
    """Any picture of a HEIC: the main one, another view, or a map."""
    settings.check_size(name, *part.size)
    return np.atleast_3d(np.array(part))


def decode_auxiliary(file: "HeifFile", urn: str, name: str, settings: ReadSettings) -> Pixels | None:
    """The map of a kind that belongs to the main picture, if there is one."""
    ids = file.info.get("aux", {}).get(urn)
    return decode_part(file.get_aux_image(ids[0]), name, settings) if ids else None


def decode_heic(data: bytes, name: str, settings: ReadSettings) -> Frame:
    picture = open_heic(data)
    pixels = decode_part(picture, name, settings)
    codes = picture.info.get("nclx_profile", {})
    transfer = codes.get("transfer_characteristics", UNSPECIFIED)
    primaries = codes.get("color_primaries", UNSPECIFIED)
    if picture.premultiplied_alpha:
        pixels = samples.unpremultiply(pixels)
    metadata = _read_metadata(picture.info, picture.size).with_losses(*account_for_boxes(data))
    return with_ffmpeg.build_frame(pixels, transfer, primaries, metadata)


def _read_metadata(info: Info, upright_size: tuple[int, int]) -> Metadata:
    """libheif has turned the picture already, as the container says. The EXIF repeats that turn."""
    stored = info_to_metadata(info)
    tags = exif.read_tags(stored.exif or b"")
    width, height = upright_size
    is_transposed = tags is not None and exif.read_orientation(tags) in TRANSPOSED
    return collect_metadata(stored, (height, width) if is_transposed else (width, height), xmp_may_turn=False)


def encode_heic(frame: Frame, settings: WriteSettings) -> bytes:
    import pillow_heif

    mode = "RGBA" if frame.has_alpha else "RGB"
    if frame.is_16_bit:
        mode += ";16"
    height, width = frame.size
    picture = pillow_heif.from_bytes(mode, (width, height), grey_to_rgb(frame.pixels).tobytes())
    options = with_pillow.save_options(frame, settings)
    if "icc_profile" in options:
        picture.info["icc_profile"] = options.pop("icc_profile")
    file = io.BytesIO()
    picture.save(file, **options)
    return file.getvalue()


def decode_avif(data: bytes, name: str, settings: ReadSettings) -> Frame:
    """Pillow assembles tiles and alpha but has only 8 bits, so FFmpeg reads a deeper file that has neither."""
    image = with_pillow.open_header(data, name, settings)
    metadata = collect_metadata(info_to_metadata(image.info), image.size, xmp_may_turn=False)
    losses = account_for_boxes(data)
    with av.open(io.BytesIO(data), "r", format="mp4") as container:
        stream = container.streams.video[0]
        is_one_opaque_tile = image.mode == "RGB" and (stream.width, stream.height) == image.size
        is_deep = bit_depth(stream.format) > 8
        if is_one_opaque_tile and is_deep:
            pixels = av_frame_to_array(next(container.decode(stream)), VideoReformatter(), settings.threads)
        else:
            pixels = with_pillow.load_pixels(image)
            if is_deep:
                losses.add(Loss.PRECISION)
        upright = turn_upright(pixels, metadata.orientation)
        return with_ffmpeg.build_frame(upright, stream.color_trc, stream.color_primaries, metadata).with_losses(*losses)
