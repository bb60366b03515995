"""Animated GIF, PNG and WebP, which stream in constant memory like video.

`plays` is how often an animation is shown, and 0 means without end.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import IO, NamedTuple

import av
import numpy as np
from PIL import Image

from lumakit.frame import Frame, Metadata, Pixels
from lumakit.io.av_frames import grey_to_rgb
from lumakit.io.image import chunks, gif, png, png_chunks, webp_bmp, with_pillow
from lumakit.io.image.gif_palette import MILLISECOND, GifPalette, to_timed_frame
from lumakit.io.image.guards import report_damage
from lumakit.io.image.signatures import PictureKind
from lumakit.io.metadata.orientation import turn_upright
from lumakit.io.settings import LOSSLESS_QUALITY, ReadSettings, WriteSettings

# Browsers show a frame that asks for no time for a tenth of a second.
DEFAULT_DURATION_MS = 100
# A GIF counts time in hundredths of a second. No frame of any format is written shorter.
GIF_TICK_MS = 10
# The quality of an animated WebP unless one is given. It is below that of a still, since there are many frames.
DEFAULT_WEBP_QUALITY = 90


class Animation(NamedTuple):
    frames: Iterator[Frame]
    frame_count: int
    plays: int


def open_animation(data: bytes, name: str, kind: PictureKind, settings: ReadSettings) -> Animation | None:
    """A picture's frames, which are decoded as they are asked for, or None if it is a still."""
    if kind not in (PictureKind.GIF, PictureKind.PNG, PictureKind.WEBP):
        return None
    with report_damage(name):
        if kind is PictureKind.GIF:
            # This checks each frame's size. One of a PNG or WebP cannot reach beyond the size in its header.
            metadata = gif.read_blocks(data, name, settings)
        is_png = kind is PictureKind.PNG
        image = png.open_header(data, name, settings)[1] if is_png else with_pillow.open_header(data, name, settings)
        frame_count = getattr(image, "n_frames", 1)
        if frame_count == 1:
            return None
        if is_png:
            metadata = png.read_metadata_for_pillow(data, image)
        elif kind is PictureKind.WEBP:
            metadata = webp_bmp.read_webp_metadata(data, image)
        return Animation(_read_frames(image, frame_count, metadata, name), frame_count, _read_plays(image))


def _read_frames(image: Image.Image, frame_count: int, metadata: Metadata, name: str) -> Iterator[Frame]:
    """Decode an animation with Pillow, since FFmpeg does not decode animated WebP."""
    mode = "RGBA" if image.has_transparency_data else "RGB"
    width, height = image.size
    time = Fraction(0)
    for index in range(frame_count):
        with report_damage(name), with_pillow.lift_size_limit():
            image.seek(index)
            # Browsers crop a GIF's frame that reaches beyond the picture.
            pixels = np.asarray(image.convert(mode))[:height, :width]
        duration = round(image.info.get("duration") or DEFAULT_DURATION_MS) * MILLISECOND
        yield Frame(turn_upright(pixels, metadata.orientation), metadata=metadata, time=time, duration=duration)
        time += duration


def _read_plays(image: Image.Image) -> int:
    loop = image.info.get("loop")
    if loop is None:
        return 1
    if image.format == "GIF" and loop > 0:
        return loop + 1  # A GIF counts the repeats after the first play.
    return loop


def _loop_options(format_name: str, plays: int) -> dict[str, str]:
    """The options by which FFmpeg's muxers take `plays`."""
    if format_name == "apng":
        return {"plays": str(plays)}
    if format_name == "gif" and plays > 0:
        repeats = plays - 1
        return {"loop": str(repeats or -1)}  # Since 0 means without end, -1 stands for no repeat.
    return {"loop": str(plays)}


class AnimationWriter:
    """Writes 8-bit frames as "gif", "apng" or "webp". Call `finish` to complete the file, and `abandon` in any case."""

    def __init__(self, file: IO[bytes], format_name: str, settings: WriteSettings, plays: int) -> None:
        self._file = file
        self._format_name = format_name
        self._settings = settings
        self._output = av.open(file, "w", format=format_name, container_options=_loop_options(format_name, plays))
        self._stream: av.VideoStream | None = None
        self._palette: GifPalette | None = None
        self._duration_by_start: dict[int, int] = {}  # In milliseconds.

    def write(self, frame: Frame) -> None:
        pixels = grey_to_rgb(frame.pixels)
        if self._stream is None:
            self._stream = self._add_stream(pixels)
            if self._format_name == "gif":
                self._palette = GifPalette(pixels.shape)

        start_ms = max(round(frame.time / MILLISECOND), self._earliest_start_ms())
        duration_ms = max(round(frame.duration / MILLISECOND), GIF_TICK_MS)
        self._duration_by_start[start_ms] = duration_ms
        if self._palette:
            self._palette.add(pixels, start_ms, duration_ms)
        else:
            self._encode(to_timed_frame(pixels, start_ms, duration_ms))

    def finish(self) -> None:
        if self._palette:
            for picture in self._palette.dither_frames():
                self._encode(picture)
        self._encode(None)
        self._output.close()
        if self._file.seekable() and self._file.readable():
            # FFmpeg guesses how long the last frame of a PNG or WebP lasts, so its chunk is corrected afterwards.
            last_duration_ms = next(reversed(self._duration_by_start.values()))
            if self._format_name == "apng":
                _set_last_png_duration(self._file, last_duration_ms)
            elif self._format_name == "webp":
                _set_last_webp_duration(self._file, last_duration_ms)

    def abandon(self) -> None:
        """Release everything, whether or not the file is complete."""
        if self._palette:
            self._palette.close()
        with suppress(av.FFmpegError, OSError, ValueError):
            self._output.close()

    def _add_stream(self, first: Pixels) -> av.VideoStream:
        height, width, channels = first.shape
        options = {}
        if self._format_name == "gif":
            codec, pixel_format = "gif", "pal8"
        elif self._format_name == "apng":
            codec, pixel_format = "apng", "rgba" if channels == 4 else "rgb24"
        else:
            codec, pixel_format = "libwebp_anim", "bgra"
            quality = self._settings.quality or DEFAULT_WEBP_QUALITY
            options = {"quality": str(quality), "lossless": "1" if quality == LOSSLESS_QUALITY else "0"}
        stream = self._output.add_stream(codec, options=options)
        assert isinstance(stream, av.VideoStream)
        stream.codec_context.height = height
        stream.codec_context.width = width
        stream.codec_context.pix_fmt = pixel_format
        stream.time_base = stream.codec_context.time_base = MILLISECOND
        return stream

    def _earliest_start_ms(self) -> int:
        """Each frame must start at least one tick of the format's clock after the one before."""
        tick_ms = GIF_TICK_MS if self._format_name == "gif" else 1
        previous_start_ms = next(reversed(self._duration_by_start), -GIF_TICK_MS)
        return previous_start_ms + tick_ms

    def _encode(self, picture: av.VideoFrame | None) -> None:
        """Encode and write a frame. None flushes the encoder."""
        assert self._stream is not None
        for packet in self._stream.encode(picture):
            if packet.pts in self._duration_by_start:
                packet.duration = self._duration_by_start[packet.pts]
            self._output.mux(packet)


# A PNG's fcTL chunk holds a frame's duration in seconds as two 16-bit numbers, a numerator and a denominator.
PNG_CONTROL_BYTES = 26
PNG_DURATION_FIELD = slice(20, 24)
MAX_PNG_TICKS = 0xFFFF
# A WebP's ANMF chunk holds it in milliseconds, in three bytes at this offset.
WEBP_DURATION_OFFSET = 12


def _set_last_png_duration(file: IO[bytes], duration_ms: int) -> None:
    last = chunks.find_last(chunks.walk_png(file), b"fcTL")
    if last is None:
        return
    file.seek(last.body.start)
    control = bytearray(file.read(PNG_CONTROL_BYTES))
    ticks_per_second = max(1, min(1000, MAX_PNG_TICKS * 1000 // duration_ms))
    ticks = min(round(duration_ms * ticks_per_second / 1000), MAX_PNG_TICKS)
    control[PNG_DURATION_FIELD] = struct.pack(">HH", ticks, ticks_per_second)
    file.seek(last.whole.start)
    file.write(png_chunks.pack_chunk(b"fcTL", bytes(control)))


def _set_last_webp_duration(file: IO[bytes], duration_ms: int) -> None:
    if last := chunks.find_last(chunks.walk_webp(file), b"ANMF"):
        file.seek(last.body.start + WEBP_DURATION_OFFSET)
        file.write(duration_ms.to_bytes(3, "little"))
