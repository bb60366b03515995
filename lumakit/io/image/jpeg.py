"""JPEG. FFmpeg reads it, and imagecodecs writes it, since FFmpeg's encoder has no standard quality.

Neither sees the metadata, which `jpeg_segments` reads and writes.
"""

import math
import struct
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import cycle

import av
import numpy as np

from lumakit.errors import FileError
from lumakit.frame import Frame, Loss, Pixels
from lumakit.io.av_frames import squeeze_grey
from lumakit.io.image import jpeg_segments, jpeg_trailer, with_ffmpeg, with_pillow
from lumakit.io.image.guards import DAMAGED, unsupported_error
from lumakit.io.image.jpeg_segments import ADOBE, APPLICATION_MARKERS, JFIF, Segment
from lumakit.io.metadata.collect import collect_metadata
from lumakit.io.metadata.orientation import turn_upright
from lumakit.io.settings import DEFAULT_QUALITY, ReadSettings, WriteSettings

END_OF_IMAGE = b"\xff\xd9"
# Each coding has a marker of its own for the frame header. The last is that of JPEG-LS.
FRAME_MARKERS = (0xC0, 0xC1, 0xC2, 0xC3, 0xC9, 0xCA, 0xCB, 0xF7)
HIERARCHICAL_MARKERS = (0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF, 0xDE)
# The frame header starts with the bits of a sample, the height, the width and the number of channels.
FRAME_HEADER = struct.Struct(">BHHB")
CMYK_CHANNELS = 4
# Pixels. libjpeg, which most programs use, reads no more.
MAX_SIDE = 65_500
# From this quality up, colour is stored at full size. Whoever asks for less wants a small file.
MIN_QUALITY_FOR_FULL_CHROMA = 90
# Pixels along a block. Where colour is stored at half size, four blocks are coded as one unit.
BLOCK_SIDE = 8
# A strip of this many pixels takes about 10 ms to code, and its blocks can be counted in 16 bits.
STRIP_PIXELS = 1 << 20
# A decoder forgets all it has seen at each restart marker. A segment says after how many blocks one comes.
RESTART_MARKERS = range(0xD0, 0xD8)
RESTART_INTERVAL_MARKER = 0xDD


def decode(data: bytes, name: str, settings: ReadSettings) -> Frame:
    segments, scans_start = jpeg_segments.read_segments(data)
    bits, height, width, channels = _read_frame_header(segments, name)
    settings.check_size(name, width, height)
    all_segments, end = jpeg_segments.read_all_segments(data)
    if end is None:  # Decoders take a progressive file that stops after any scan as complete.
        raise FileError(name, DAMAGED)
    metadata = collect_metadata(jpeg_segments.read_metadata(all_segments), (width, height))
    trailer = jpeg_trailer.split_trailer(data, all_segments, end)
    metadata = metadata.with_losses(*(loss for part in trailer for loss in part.losses))
    bare = jpeg_segments.join_file(filter(_bears_on_pixels, segments), memoryview(data)[scans_start:end])

    if channels != CMYK_CHANNELS:
        try:
            return with_ffmpeg.decode("mjpeg", bare, settings, metadata)
        except av.InvalidDataError:
            raise
        except av.FFmpegError:
            pass  # The file has a rare coding, or more pixels than FFmpeg allows.
    if bits != 8 or channels not in (1, 3, CMYK_CHANNELS):
        raise unsupported_error(name, f"this kind of JPEG, with {channels} channels of {bits} bits,")
    pixels = with_pillow.load_pixels(with_pillow.open_header(bare, name, settings), metadata.icc)
    frame = Frame(turn_upright(pixels, metadata.orientation), metadata=metadata)
    return frame.with_losses(Loss.CMYK) if channels == CMYK_CHANNELS else frame


def _read_frame_header(segments: Sequence[Segment], name: str) -> tuple[int, ...]:
    if any(segment.marker in HIERARCHICAL_MARKERS for segment in segments):
        raise unsupported_error(name, "a hierarchical JPEG")
    headers = [segment.body for segment in segments if segment.marker in FRAME_MARKERS]
    if len(headers) != 1:
        raise FileError(name, DAMAGED)
    return FRAME_HEADER.unpack_from(headers[0])


def _bears_on_pixels(segment: Segment) -> bool:
    """Of the application segments, only JFIF's and Adobe's do: they say how the channels are coded."""
    return segment.marker not in APPLICATION_MARKERS or JFIF.matches(segment) or ADOBE.matches(segment)


def encode(frame: Frame, settings: WriteSettings) -> bytes:
    """A large picture is coded in strips, on several threads. Its pixels are the same as if it were coded whole."""
    if max(frame.size) > MAX_SIDE:
        raise ValueError(f"a JPEG has at most {MAX_SIDE:,} pixels on a side; use PNG or TIFF")
    quality = settings.quality or DEFAULT_QUALITY
    has_full_chroma = quality >= MIN_QUALITY_FOR_FULL_CHROMA or frame.is_grey
    height, width = frame.size
    block_side = BLOCK_SIDE if has_full_chroma else 2 * BLOCK_SIDE
    blocks_across = math.ceil(width / block_side)
    blocks_down = max(1, STRIP_PIXELS // (width * block_side))
    strip_height = blocks_down * block_side

    strips = [frame.pixels[top : top + strip_height] for top in range(0, height, strip_height)]
    with ThreadPoolExecutor(settings.threads or None, "jpeg") as pool:
        files = list(pool.map(partial(_encode_bare, quality=quality, has_full_chroma=has_full_chroma), strips))

    (_plain_jfif, *tables), scans_start = jpeg_segments.read_segments(files[0])
    segments = [jpeg_segments.make_jfif(frame.metadata.dpi), *jpeg_segments.make_metadata_segments(frame.metadata)]
    segments += [_set_height(table, height) for table in tables]
    if len(files) > 1:
        segments.append(Segment(RESTART_INTERVAL_MARKER, (blocks_across * blocks_down).to_bytes(2)))
    return jpeg_segments.join_file(segments, _join_scans(files, scans_start))


def _encode_bare(pixels: Pixels, quality: int, has_full_chroma: bool) -> bytes:
    """imagecodecs gives the same bytes as Pillow in two thirds of the time, since it does not copy the pixels."""
    import imagecodecs

    values = np.ascontiguousarray(squeeze_grey(pixels))
    subsampling = "444" if has_full_chroma else "420"
    # Without optimising, every strip gets the same tables.
    return bytes(imagecodecs.jpeg8_encode(values, level=quality, subsampling=subsampling, optimize=False))


def _set_height(segment: Segment, height: int) -> Segment:
    """Change the height in a frame header. Any other segment is returned as it is."""
    if segment.marker not in FRAME_MARKERS:
        return segment
    bits, _, width, channels = FRAME_HEADER.unpack_from(segment.body)
    return segment._replace(body=FRAME_HEADER.pack(bits, height, width, channels) + segment.body[FRAME_HEADER.size :])


def _join_scans(files: Sequence[bytes], scans_start: int) -> bytes:
    """Make one scan of the files' own, with a restart marker between each two. Their headers are equally long."""
    header_length = int.from_bytes(files[0][scans_start + 2 : scans_start + 4])
    data_start = scans_start + 2 + header_length
    pieces = [files[0][scans_start : -len(END_OF_IMAGE)]]
    for file, marker in zip(files[1:], cycle(RESTART_MARKERS)):
        pieces += bytes([0xFF, marker]), file[data_start : -len(END_OF_IMAGE)]
    return b"".join([*pieces, END_OF_IMAGE])
