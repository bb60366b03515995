"""Carrying a video's sound, subtitles, cover art, further pictures, telemetry and chapters into its output."""

import logging
from fractions import Fraction
from typing import TypeAlias

import av
from av.stream import DataStream, Disposition, Stream
from av.subtitles.stream import SubtitleStream
from av.subtitles.subtitle import AssSubtitle, SubtitleSet

from lumakit.io.video.clock import Packet, shift_packet
from lumakit.io.video.copying import Copier, SoundCopier
from lumakit.io.video.muxer import Muxer, write_trial_header
from lumakit.io.video.reader import VideoReader, is_cover_art, starts_hidden
from lumakit.io.video.sound import SoundTranscoder
from lumakit.io.video.tags import read_track_tags

log = logging.getLogger(__name__)

STREAM_TITLES = {"video": "further picture track", "subtitle": "subtitles", "audio": "sound", "data": "data track"}
# A warning names the first of these that would keep a track.
REMEDY_EXTENSIONS = {"matroska": "mkv", "mp4": "mp4", "mov": "mov"}

# How the names of the codecs start. FFmpeg can put more into MP4 and MOV, but players do not take it out again.
AUDIO_THAT_PLAYS = {
    "mp4": ("aac", "mp3", "ac3", "eac3", "opus", "flac", "alac"),
    "mov": ("aac", "mp3", "ac3", "eac3", "alac", "pcm_"),
}

TEXT_SUBTITLES = ("mov_text", "subrip", "srt", "ass", "ssa", "webvtt", "text")
TEXT_CODEC_BY_CONTAINER = {"mp4": "mov_text", "mov": "mov_text", "webm": "webvtt", "matroska": "ass"}
SUBTITLE_TIME_BASE = Fraction(1, 1000)


class _TextTranscoder:
    """Encodes text subtitles again, in the codec that the container takes."""

    def __init__(self, stream: Stream, source: VideoReader, muxer: Muxer) -> None:
        target = muxer.output.add_stream(TEXT_CODEC_BY_CONTAINER[muxer.container])
        assert isinstance(stream, SubtitleStream) and isinstance(target, SubtitleStream)
        self._stream = stream
        stream.codec_context.open(strict=False)  # The header with the styles is known only once it is open.
        target.codec_context.subtitle_header = stream.codec_context.subtitle_header
        target.time_base = target.codec_context.time_base = SUBTITLE_TIME_BASE
        self.target = target

    def convert(self, packet: Packet) -> list[Packet]:
        packets = []
        for line in self._stream.decode(packet):
            assert isinstance(line, AssSubtitle) and packet.pts is not None
            start = round(packet.pts * packet.time_base / SUBTITLE_TIME_BASE)
            duration = round((packet.duration or 0) * packet.time_base / SUBTITLE_TIME_BASE)
            encoded = self.target.codec_context.encode_subtitle(SubtitleSet.create(line.ass, 0, duration, start))
            encoded.stream = self.target
            encoded.time_base = SUBTITLE_TIME_BASE
            packets.append(encoded)
        return packets

    def finish(self) -> list[Packet]:
        return []


Carrier: TypeAlias = Copier | SoundTranscoder | _TextTranscoder
"""Turns the packets of one input stream into those of its `target` in the output."""


def _name_codec(stream: Stream) -> str | None:
    """None for a stream that FFmpeg cannot make sense of."""
    if isinstance(stream, DataStream):
        return stream.name
    codec = stream.codec_context
    if codec is None or (isinstance(codec, av.AudioCodecContext) and not (codec.channels and codec.rate)):
        return None
    return codec.codec.canonical_name


def _is_recognised(stream: Stream, codec: str, container: str) -> bool:
    """Whether readers would know a copy of the stream again. FFmpeg puts more into a container than that."""
    if stream.type == "data":  # It describes only GoPro's telemetry, and this is its name for that.
        return codec == "bin_data" and stream.container.format.name.startswith("mov") and container in ("mp4", "mov")
    if stream.type == "video" or container not in ("mp4", "mov"):
        return True
    return codec.startswith(AUDIO_THAT_PLAYS[container]) if stream.type == "audio" else codec == "mov_text"


def _choose_carrier(stream: Stream, container: str) -> type[Carrier] | None:
    """None if the container cannot hold the stream."""
    if stream.type == "attachment":
        return Copier if container == "matroska" else None
    codec = _name_codec(stream)
    if codec is None or container == "yuv4mpegpipe":
        return None
    if is_cover_art(stream):
        return Copier if container in ("matroska", "mp4") and codec in ("mjpeg", "png") else None
    if starts_hidden(stream) and container not in ("mp4", "mov"):
        return None
    if _is_recognised(stream, codec, container) and write_trial_header(stream, container) is not None:
        return SoundCopier if stream.type == "audio" else Copier
    if stream.type == "audio":
        return SoundTranscoder
    return _TextTranscoder if codec in TEXT_SUBTITLES and container in TEXT_CODEC_BY_CONTAINER else None


def _trim_to_start(packet: Packet) -> bool:
    """Cut off what a subtitle or the like has before the time 0, and tell whether any of it is left."""
    if packet.pts is None or packet.pts >= 0:
        return True
    packet.duration = max(0, (packet.duration or 0) + packet.pts)
    packet.pts = packet.dts = 0
    return packet.duration > 0


def _describe_lost(stream: Stream) -> str:
    """A track's title, with a container that would keep it if there is one."""
    title = "cover art" if is_cover_art(stream) else STREAM_TITLES.get(stream.type, f"{stream.type} track")
    for container, extension in REMEDY_EXTENSIONS.items():
        if _choose_carrier(stream, container):
            return f"{title} (use .{extension} to keep it)"
    return f"{title} of a kind that cannot be copied"


class CarriedTracks:
    """Adds all but the picture to an output. A stream is copied if it fits, or else transcoded, or else warned of.

    With `strip`, data tracks are left out, since they may tell where the video was taken.
    """

    def __init__(self, source: VideoReader, muxer: Muxer, strip: bool) -> None:
        output, container = muxer.output, muxer.container
        self._source = source
        self._output = output
        self._carriers: dict[int, Carrier] = {}  # By the index of the input stream.

        lost = []
        if chapters := source.container.chapters():
            for chapter in chapters:
                ticks = round(source.start_time / Fraction(chapter["time_base"] or 1))
                chapter["start"], chapter["end"] = max(0, chapter["start"] - ticks), max(0, chapter["end"] - ticks)
            output.set_chapters(chapters)
            if container == "yuv4mpegpipe":
                lost.append("chapters (use .mkv to keep them)")
        for stream in source.carried_streams():
            if strip and stream.type == "data":
                continue
            carrier = _choose_carrier(stream, container)
            # In fragments, FFmpeg would write cover art as an empty picture track too, and hide no frames.
            if carrier is None or (muxer.is_fragmented and (is_cover_art(stream) or starts_hidden(stream))):
                lost.append(_describe_lost(stream))
            elif stream.type == "attachment":
                output.add_stream_from_template(stream)
            elif is_cover_art(stream) and container == "matroska":
                self._attach_cover(stream)
            else:
                self._add(stream, carrier(stream, source, muxer))
        if lost:
            log.warning(
                "%s: the %s format does not keep its %s", source.name, container, ", ".join(dict.fromkeys(lost))
            )

    def catch_up(self) -> None:
        """Write the packets that the reader has passed so far."""
        while self._source.carried_packets:
            packet = self._source.carried_packets.popleft()
            if carrier := self._carriers.get(packet.stream_index):
                if not is_cover_art(packet.stream):  # That has no place in time.
                    shift_packet(packet, -self._source.start_time)
                if packet.stream.type not in ("subtitle", "data") or _trim_to_start(packet):
                    self._output.mux(carrier.convert(packet))

    def finish(self) -> None:
        self.catch_up()
        for carrier in self._carriers.values():
            self._output.mux(carrier.finish())

    def _add(self, stream: Stream, carrier: Carrier) -> None:
        self._carriers[stream.index] = carrier
        carrier.target.metadata.update(read_track_tags(stream))
        carrier.target.disposition = stream.disposition
        if stream.type == "video" and not is_cover_art(stream):
            carrier.target.disposition &= ~Disposition.default  # Players are to show the edited picture.
            log.warning("%s: only its first picture track is edited, and the others are copied", self._source.name)

    def _attach_cover(self, stream: Stream) -> None:
        """Cover art is a stream of one picture in MP4, but an attached file in Matroska."""
        name, media_type = ("cover.png", "image/png") if _name_codec(stream) == "png" else ("cover.jpg", "image/jpeg")
        for packet in list(self._source.carried_packets or ()):  # A copy, since the reader's thread goes on adding.
            if packet.stream_index == stream.index:
                self._output.add_attachment(stream.metadata.get("filename", name), media_type, bytes(packet))
                return
