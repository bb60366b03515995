"""PNG stills. FFmpeg codes the pixels, which Pillow cannot do for 16-bit colour, and `png_chunks` the metadata."""

import io
import struct
from collections.abc import Iterator
from dataclasses import replace

import av
import numpy as np
from PIL import ImageFile

from lumakit.errors import FileError
from lumakit.frame import BT709, Frame, Loss, Metadata, Pixels
from lumakit.io import colour_codes as codes
from lumakit.io.image import chunks, png_chunks, with_ffmpeg, with_pillow
from lumakit.io.image.guards import DAMAGED, unsupported_error
from lumakit.io.image.png_chunks import pack_chunk
from lumakit.io.metadata.accounts import account_for_pixel_shape, account_for_primaries
from lumakit.io.metadata.collect import collect_metadata, info_to_metadata
from lumakit.io.metadata.orientation import turn_upright
from lumakit.io.settings import ReadSettings, WriteSettings

# FFmpeg refuses pictures of about 2^28 pixels and more.
MAX_FFMPEG_PIXELS = 260e6
# Level 2 is four times as fast as the default, for files about a tenth larger.
ENCODER_OPTIONS = {"compression_level": "2", "pred": "up"}
# FFmpeg's pixel formats for one to four channels, by the bytes per value.
PIXEL_FORMATS = {1: ("gray", "ya8", "rgb24", "rgba"), 2: ("gray16be", "ya16be", "rgb48be", "rgba64be")}
# The signature and the IHDR chunk, which must come first.
HEADER_BYTES = 33
BIT_DEPTH_OFFSET = 24
# The gAMA chunk stores its number times this.
GAMMA_SCALE = 100_000
METRES_PER_INCH = 0.0254


def open_header(data: bytes, name: str, settings: ReadSettings) -> tuple[bytes, ImageFile.ImageFile]:
    """The file without its metadata, and that as a Pillow picture whose pixels are not decoded yet."""
    if data.startswith(b"CgBI", chunks.PNG_SIGNATURE_BYTES + 4):
        raise unsupported_error(name, "Apple's variant of PNG (CgBI)")
    bare = png_chunks.remove_metadata(data)
    return bare, with_pillow.open_header(bare, name, settings)


def _read_metadata(data: bytes, image: ImageFile.ImageFile) -> Metadata:
    metadata = collect_metadata(png_chunks.read_metadata(data, info_to_metadata(image.info)), image.size)
    metadata = metadata.with_losses(*account_for_pixel_shape(*image.info.get("aspect", (0, 0))))
    if tags := _find_colour_tags(data):
        is_full_range = tags[-1]
        return replace(metadata if is_full_range else metadata.with_losses(Loss.PROFILE), gamma=None)
    return metadata


def read_metadata_for_pillow(data: bytes, image: ImageFile.ImageFile) -> Metadata:
    """Pillow decodes animations and huge pictures, with 8 bits for each colour and with no regard to colour tags."""
    metadata = _read_metadata(data, image)
    losses = _account_for_chromaticities(data, image, metadata)
    if _find_colour_tags(data)[:2] not in (b"", bytes([codes.PRIMARIES_709, codes.TRANSFER_SRGB])):
        losses.add(Loss.PROFILE)
    if data[BIT_DEPTH_OFFSET] > 8 and (image.mode != "I;16" or getattr(image, "is_animated", False)):
        losses.add(Loss.PRECISION)
    return metadata.with_losses(*losses)


def _account_for_chromaticities(data: bytes, image: ImageFile.ImageFile, metadata: Metadata) -> set[Loss]:
    """A cHRM chunk counts only if nothing else names the colours. It has the white first."""
    if metadata.icc or "srgb" in image.info or _find_colour_tags(data):
        return set()
    stated = image.info.get("chromaticity", ())
    return account_for_primaries((*stated[2:], *stated[:2]))


def _find_colour_tags(data: bytes) -> bytes:
    """The cICP chunk's codes: primaries, curve, matrix, and whether the range is full. Empty if there is none."""
    chunk = chunks.find_last(chunks.walk_png(io.BytesIO(data)), b"cICP")
    return data[chunk.body] if chunk else b""


def decode(data: bytes, name: str, settings: ReadSettings) -> Frame:
    bare, image = open_header(data, name, settings)
    if not chunks.find_last(chunks.walk_png(io.BytesIO(bare)), b"IEND"):
        raise FileError(name, DAMAGED)
    if image.width * image.height > MAX_FFMPEG_PIXELS:
        metadata = read_metadata_for_pillow(data, image)
        return Frame(turn_upright(with_pillow.load_pixels(image), metadata.orientation), metadata=metadata)
    frame = with_ffmpeg.decode("png", bare, settings, _read_metadata(data, image))
    if frame.primaries != BT709:  # FFmpeg knows the chromaticities of the standards.
        return frame
    return frame.with_losses(*_account_for_chromaticities(data, image, frame.metadata))


def encode(frame: Frame, settings: WriteSettings) -> bytes:
    picture = _to_big_endian_frame(frame.pixels)
    data = with_ffmpeg.encode("png", picture, picture.format.name, ENCODER_OPTIONS)
    # Our chunks replace whatever FFmpeg put between the header and the pixels. A chunk's length precedes its type.
    pixels_start = data.index(b"IDAT") - 4
    return b"".join([data[:HEADER_BYTES], *_metadata_chunks(frame), data[pixels_start:]])


def _to_big_endian_frame(pixels: Pixels) -> av.VideoFrame:
    """Copy the pixels in as PNG stores them, so that FFmpeg has nothing to convert."""
    height, width, channels = pixels.shape
    big_endian = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">"))
    row_bytes = big_endian.view(np.uint8).reshape(height, -1)

    picture = av.VideoFrame(width, height, PIXEL_FORMATS[pixels.itemsize][channels - 1])
    plane = picture.planes[0]
    padded_rows = np.frombuffer(memoryview(plane), np.uint8).reshape(-1, plane.line_size)
    padded_rows[:height, : row_bytes.shape[1]] = row_bytes
    return picture


def _metadata_chunks(frame: Frame) -> Iterator[bytes]:
    metadata = frame.metadata
    if frame.encoding in codes.HDR_ENCODINGS or frame.primaries != BT709:
        transfer, primaries = codes.colour_space_to_codes(frame.encoding, frame.primaries, codes.TRANSFER_SRGB)
        is_full_range = True
        yield pack_chunk(b"cICP", bytes([primaries, transfer, codes.MATRIX_RGB, is_full_range]))
    if metadata.gamma:
        yield pack_chunk(b"gAMA", struct.pack(">I", round(metadata.gamma * GAMMA_SCALE)))
    if metadata.dpi:
        across, down = (round(dots / METRES_PER_INCH) for dots in metadata.dpi)
        is_per_metre = True
        yield pack_chunk(b"pHYs", struct.pack(">IIB", across, down, is_per_metre))
    yield from png_chunks.make_metadata_chunks(metadata)
