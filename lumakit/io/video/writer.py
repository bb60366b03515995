"""Encoding frames as video, with the times, colour tags and other streams of the video that they came from."""

import io
import logging
from dataclasses import replace
from fractions import Fraction
from typing import IO

import av
import numpy as np
from av.container import OutputContainer
from av.stream import Disposition
from av.video.frame import PictureType
from av.video.reformatter import VideoReformatter

from lumakit.errors import FileError, suggestion
from lumakit.frame import Frame, Pixels
from lumakit.io import yuv
from lumakit.io.av_frames import allowing_unused_options
from lumakit.io.colour_codes import HDR_ENCODINGS
from lumakit.io.settings import MAX_RATE_DENOMINATOR, WriteSettings
from lumakit.io.video import codecs, tags
from lumakit.io.video.colour import choose_colour, convert_for_encoder, state_siting
from lumakit.io.video.extras import choose_extras, warn_of_unkept_parts
from lumakit.io.video.muxer import Muxer
from lumakit.io.video.reader import VideoReader
from lumakit.io.video.side_data import Extras
from lumakit.io.video.source import VideoColour
from lumakit.io.video.tracks import CarriedTracks

log = logging.getLogger(__name__)

# The frames of an animation differ in length, so its clock ticks this many times during the first one.
TICKS_PER_ANIMATION_FRAME = 1000
# So short a video is decoded in the order shown. x265 leaves its decoding times unset, which a muxer may refuse.
MAX_FRAMES_NEVER_REORDERED = 2


class VideoWriter:
    """Writes frames as one video. Call `finish` to complete the file, and `abandon` in any case.

    `container` is FFmpeg's name for the format. `source` gives the times and tags, and with `carry_tracks` its other
    streams too. The encoder opens on the first frame, which decides its size, depth and colour.
    """

    _format: av.VideoFormat
    _colour: VideoColour
    _siting: yuv.Siting
    _rate: Fraction
    _time_base: Fraction

    def __init__(
        self,
        file: IO[bytes],
        name: str,
        container: str,
        settings: WriteSettings,
        source: VideoReader | None,
        carry_tracks: bool,
    ) -> None:
        self._file = file
        self._name = name
        self._container = container
        self._settings = settings
        self._source = source
        self._carries_tracks = carry_tracks
        self._muxer: Muxer | None = None
        self._stream: av.VideoStream | None = None
        self._tracks: CarriedTracks | None = None
        self._reformatter = VideoReformatter()
        self._frame_count = 0
        # In an MP4 of uneven times, a picture waits for the next one, since the last is encoded differently.
        self._held: av.VideoFrame | None = None
        self._first_time = Fraction(0)
        self._is_uneven = False
        self._is_last_uneven = False
        # The duration of each frame that is still inside the encoder, by its start. Both are in ticks.
        self._pending_durations: dict[int, int] = {}

    def write(self, frame: Frame) -> None:
        if self._stream is None:
            self._stream = self._open_stream(frame)
        pixels = _pad_to_whole_blocks(frame.pixels, self._format)
        picture = convert_for_encoder(pixels, self._format, self._colour, self._siting, self._reformatter)
        self._set_time(picture, frame)
        if self._tracks:
            self._tracks.catch_up()
        self._note_uneven_time(frame)
        self._frame_count += 1
        if self._held:
            self._encode(self._held)
        is_held = self._container in ("mp4", "mov") and (self._is_uneven or self._is_last_uneven)
        self._held = picture if is_held else None
        if not is_held:
            self._encode(picture)

    def finish(self) -> None:
        assert self._muxer is not None
        if self._held:
            # MP4 states the duration of the frame that is decoded last, and a key frame is not decoded early.
            self._held.pict_type = PictureType.I
            self._encode(self._held)
        self._encode(None)
        if self._tracks:
            self._tracks.finish()
        self._warn_of_losses(self._muxer.finish())

    def _warn_of_losses(self, titles: list[str]) -> None:
        """`titles` name what the header lacks."""
        name = self._source.name if self._source else self._name
        if self._container not in codecs.UNTAGGED_CONTAINERS:
            if titles:
                log.warning("%s: the output does not keep its %s", name, ", ".join(titles))
            return
        if self._container == "yuv4mpegpipe" and self._is_uneven:
            log.warning("%s: Y4M cannot hold uneven frame times; use .nut to keep them", self._name)
        elif self._is_last_uneven:
            titles.append("last frame's duration")
        if titles and self._carries_tracks:
            message = "%s: the %s format cannot hold its %s; use .mkv to keep that"
            log.warning(message, name, self._container, ", ".join(titles))

    def abandon(self) -> None:
        """Release everything, whether or not the file is complete."""
        if self._muxer:
            self._muxer.close()

    def _open_stream(self, first: Frame) -> av.VideoStream:
        source = self._source
        keeps_tags = self._carries_tracks and not self._settings.strip
        file_tags = tags.read_file_tags(source.container) if source and keeps_tags else {}
        extras = choose_extras(source, first) if source else Extras()
        extras = replace(extras, keys=tags.select_quicktime_keys(file_tags, self._container))

        self._muxer = Muxer(self._file, self._container, extras)
        output = self._muxer.output
        output.metadata.update(file_tags)
        stream = self._open_encoder(output, first, extras)
        if source and keeps_tags:
            stream.metadata.update(tags.read_track_tags(source.stream))
            if timecode := tags.read_timecode(source.container):
                stream.metadata["timecode"] = timecode
        if padding := self._muxer.title_padding:
            stream.metadata["title"] = stream.metadata.get("title", "") + padding

        if source and self._carries_tracks:
            warn_of_unkept_parts(source, first, extras, self._settings.strip)
            self._tracks = CarriedTracks(source, self._muxer, self._settings.strip)
        return stream

    def _open_encoder(self, output: OutputContainer, first: Frame, extras: Extras) -> av.VideoStream:
        source = self._source
        is_hdr = first.encoding in HDR_ENCODINGS
        encoder_name = codecs.choose_encoder(self._container, self._settings.codec, first.is_16_bit, is_hdr)
        encoder = self._find_encoder(encoder_name)
        rate = source.rate if source else (1 / first.duration).limit_denominator(MAX_RATE_DENOMINATOR)
        stream = self._add_stream(output, encoder_name, rate)

        options = codecs.choose_options(encoder_name, first, self._settings, extras)
        pixel_format = options.pop("pix_fmt", None) or codecs.choose_pixel_format(encoder, self._container, first)
        codec = stream.codec_context
        codec.pix_fmt = pixel_format
        self._format = av.VideoFormat(pixel_format)
        codec.height, codec.width, _ = _pad_to_whole_blocks(first.pixels, self._format).shape
        self._siting = state_siting(encoder, options)
        codec.options = options
        codec.thread_type = "AUTO"
        codec.thread_count = self._settings.threads

        self._rate = rate
        self._time_base = self._choose_time_base(rate)
        stream.time_base = codec.time_base = self._time_base
        holds_tags = codecs.holds_tags(encoder_name, self._container)
        self._colour = choose_colour(first, self._format, source.picture if source else None, holds_tags)
        self._tag_pictures(codec, extras.pixel_shape)

        with allowing_unused_options():
            codec.open()
        # Opening takes out every option that the encoder knows.
        if unknown := codec.options.keys() & dict(self._settings.encoder_options):
            raise FileError(self._name, f"{encoder_name} has no option '{min(unknown)}'; check --encoder-option")
        if self._carries_tracks and first.is_16_bit and yuv.bit_depth(self._format) <= 8:
            log.warning("%s: %s writes only 8 bits here; --codec av1 keeps 10 bits", self._name, codec.name)
        return stream

    def _find_encoder(self, encoder_name: str) -> av.Codec:
        try:
            encoder = av.Codec(encoder_name, "w")
        except ValueError as error:
            remedy = suggestion(encoder_name, codecs.ENCODERS)
            raise FileError(self._name, f"there is no encoder '{encoder_name}'; {remedy}") from error
        if encoder.type != "video":
            raise FileError(self._name, f"{encoder_name} is not a video encoder; use another --codec")
        return encoder

    def _add_stream(self, output: OutputContainer, encoder_name: str, rate: Fraction) -> av.VideoStream:
        # Matroska takes raw YUV, but not the raw RGB that is written by default.
        is_raw_rgb = encoder_name == "rawvideo" and "pix_fmt" not in dict(self._settings.encoder_options)
        if not _can_hold(self._container, encoder_name) or (is_raw_rgb and self._container == "matroska"):
            container, extension = ("nut", "nut") if encoder_name == "rawvideo" else ("matroska", "mkv")
            remedy = (
                f"use .{extension} or another --codec" if _can_hold(container, encoder_name) else "use another --codec"
            )
            raise FileError(self._name, f"{self._container} cannot hold {encoder_name}; {remedy}")
        stream = output.add_stream(encoder_name, rate)
        stream.disposition = Disposition.default
        assert isinstance(stream, av.VideoStream)
        if encoder_name == "libx265" and self._container in ("mp4", "mov"):
            stream.codec_context.codec_tag = "hvc1"  # Apple's players refuse FFmpeg's default, hev1.
        return stream

    def _choose_time_base(self, rate: Fraction) -> Fraction:
        """The length of one tick of the output's clock, in seconds."""
        if self._container == "yuv4mpegpipe":  # It has a rate, but no times.
            return 1 / rate
        if self._source is None:
            return 1 / rate / TICKS_PER_ANIMATION_FRAME
        return self._source.time_base

    def _tag_pictures(self, codec: av.VideoCodecContext, pixel_shape: Fraction) -> None:
        """Declare the colour and the shape of the pixels."""
        codec.color_trc = self._colour.transfer
        codec.color_primaries = self._colour.primaries
        codec.colorspace = self._colour.matrix_tag
        codec.color_range = self._colour.range
        if self._source and self._source.stream.sample_aspect_ratio:
            codec.sample_aspect_ratio = pixel_shape

    def _set_time(self, picture: av.VideoFrame, frame: Frame) -> None:
        """Give the picture the frame's time, but at least one tick after every frame that the encoder holds."""
        earliest_starts = [start + 1 for start in self._pending_durations]
        start = max([round(frame.time / self._time_base), *earliest_starts])
        picture.pts = start
        picture.time_base = self._time_base
        self._pending_durations[start] = max(1, round(frame.duration / self._time_base))

    def _note_uneven_time(self, frame: Frame) -> None:
        """Note whether a constant rate would put the frame's start, or its length, off by over half a frame."""
        if self._frame_count == 0:
            self._first_time = frame.time
        self._is_uneven |= round((frame.time - self._first_time) * self._rate) != self._frame_count
        self._is_last_uneven = round(frame.duration * self._rate) != 1

    def _encode(self, picture: av.VideoFrame | None) -> None:
        """Encode a frame, and write the packets that are ready. None flushes the encoder."""
        assert self._stream is not None and self._muxer is not None
        for packet in self._stream.encode(picture):
            packet.duration = 0 if packet.pts is None else self._pending_durations.pop(packet.pts, 0)
            if picture is None and self._frame_count <= MAX_FRAMES_NEVER_REORDERED:
                packet.dts = packet.pts
            self._muxer.write_picture(packet)


def _can_hold(container: str, encoder_name: str) -> bool:
    with av.open(io.BytesIO(), "w", format=container) as trial:
        try:
            trial.add_stream(encoder_name)
        except ValueError:
            return False
    return True


def _pad_to_whole_blocks(pixels: Pixels, pixel_format: av.VideoFormat) -> Pixels:
    """Repeat the last row and column as far as chroma needs. For 4:2:0, both sides must be even."""
    rows, columns = -np.array(pixels.shape[:2]) % yuv.block_size(pixel_format)
    return np.pad(pixels, ((0, rows), (0, columns), (0, 0)), "edge") if rows or columns else pixels
