"""Streaming a video's frames, while its other streams queue up for the writer."""

import logging
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import IO

import av
import cv2
import numpy as np
from av.stream import DataStream, Discard, Disposition, Stream
from av.video.reformatter import VideoReformatter

from lumakit.errors import FileError, cause_of
from lumakit.frame import Frame, Metadata, Pixels
from lumakit.io.av_frames import av_frame_to_array
from lumakit.io.metadata.orientation import TRANSPOSED, turn_upright
from lumakit.io.settings import ReadSettings
from lumakit.io.video import side_data
from lumakit.io.video.clock import Packet, find_start_time
from lumakit.io.video.decoder import PictureDecoder
from lumakit.io.video.deinterlace import deinterlace
from lumakit.io.video.headers import mp4_input
from lumakit.io.video.input_file import InputFile
from lumakit.io.video.source import (
    SourcePicture,
    TimedPicture,
    describe_picture,
    name_unusable_colours,
    read_colour,
    read_stream_tags,
)

log = logging.getLogger(__name__)


def is_cover_art(stream: Stream) -> bool:
    return bool(stream.disposition & Disposition.attached_pic)


def starts_hidden(stream: Stream) -> bool:
    """Whether a picture track starts with frames that an edit list hides. The frames that are shown need them."""
    return stream.type == "video" and bool(stream.index_entries) and stream.index_entries[0].is_discard


def _is_bookkeeping(stream: Stream) -> bool:
    """Whether a data track only holds the chapters or the timecode, which are written anew, or a DVD's seek points."""
    if not isinstance(stream, DataStream):
        return False
    is_chapter_list = stream.discard == Discard.all
    is_timecode = "timecode" in stream.metadata and stream.frames <= 1
    return is_chapter_list or is_timecode or stream.name == "dvd_nav_packet"


def _read_codec_tag(stream: av.VideoStream) -> str:
    try:
        return stream.codec_context.codec_tag
    except UnicodeDecodeError:
        return ""


def _fit_between_bars(pixels: Pixels, widening: Fraction, size: tuple[int, int]) -> Pixels:
    """Scale a picture, widened by this factor, to fit in `size`. The bars are black, or clear if there is alpha."""
    height, width = pixels.shape[0], pixels.shape[1] * widening
    scale = min(Fraction(size[0], height), size[1] / width)
    new_height, new_width = max(1, round(height * scale)), max(1, round(width * scale))
    scaled = cv2.resize(
        pixels, (new_width, new_height), interpolation=cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR
    )
    rows, columns = size[0] - new_height, size[1] - new_width
    return np.pad(
        np.atleast_3d(scaled), ((rows // 2, rows - rows // 2), (columns // 2, columns - columns // 2), (0, 0))
    )


class VideoReader:
    """The first video track of a file. All times are in seconds."""

    picture: SourcePicture
    """Set when the first frame is decoded."""
    carried_packets: "deque[Packet] | None" = None
    """Set this to a queue before reading, and it collects the packets of `carried_streams` for a writer to take."""

    def __init__(self, file: IO[bytes], name: str, settings: ReadSettings) -> None:
        self.name = name
        self.settings = settings
        self._file = InputFile(file)
        try:
            self.container = self._file.open_container()
        except (av.FFmpegError, OSError) as error:
            raise FileError(name, "it is not a picture or a video, or else it is damaged or cut off") from error

        tracks = [stream for stream in self.container.streams.video if not is_cover_art(stream)]
        if not tracks or tracks[0].codec_context is None:
            raise FileError(name, "there is no video track that can be decoded")
        self.stream = tracks[0]
        settings.check_size(name, self.stream.codec_context.width, self.stream.codec_context.height)

        # PyAV 19 gives ratios of its own type, which `Fraction` converts. One that is unknown is 0, or None in PyAV 18.
        self.rate = Fraction(self.stream.guessed_rate or self.stream.average_rate or settings.rate)
        self.time_base = Fraction(self.stream.time_base or 1 / self.rate)
        # This is taken off the times of every stream, so that the output starts at 0.
        self.start_time = find_start_time(self.stream)
        # This is read now, since FFmpeg changes it when a later frame has another.
        self._stored_pixel_shape = Fraction(self.stream.sample_aspect_ratio or 1)
        self._decoder = PictureDecoder(self._file, self.stream, self.rate, name, settings)
        self._carried_indexes = {stream.index for stream in self.carried_streams()}
        self._warned: set[str] = set()
        self._siting, self.is_cropped = read_stream_tags(self.stream)
        self._codec_tag = _read_codec_tag(self.stream)
        self.is_mp4 = self.container.format.name.startswith("mov")
        self.unread_parts: list[str] = []
        """The titles of the file's metadata that FFmpeg passes over."""
        if self.is_mp4 and not self._file.is_pipe:
            with self._file.inspect() as boxes:
                self.unread_parts = mp4_input.list_unread_parts(boxes)

    def close(self) -> None:
        self.container.close()

    @property
    def pixel_shape(self) -> Fraction:
        """The width of an upright frame's pixels over their height. It is known once the first frame is decoded."""
        return 1 / self._stored_pixel_shape if self.picture.orientation in TRANSPOSED else self._stored_pixel_shape

    def carried_streams(self) -> list[Stream]:
        """The streams that travel with the picture: sound, subtitles, attachments, further pictures and telemetry."""
        others = (stream for stream in self.container.streams if stream.index != self.stream.index)
        return [stream for stream in others if not _is_bookkeeping(stream)]

    def frames(self) -> Iterator[Frame]:
        """Every frame, progressive, upright and fitted into the size of the first."""
        reformatter = VideoReformatter()
        pictures = self._set_durations(self._decode_with_times())
        try:
            for timed in deinterlace(pictures) if self.settings.deinterlace else pictures:
                yield self._to_frame(timed, reformatter)
        except av.FFmpegError as error:
            raise FileError(self.name, f"its frames cannot be converted ({cause_of(error)})") from error

    def _queue_packet(self, packet: Packet) -> None:
        if self.carried_packets is not None and packet.stream_index in self._carried_indexes:
            self.carried_packets.append(packet)

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning(message, self.name)

    def _warn_of_later_changes(self, later: SourcePicture) -> None:
        """The output is set up from the first frame. A recording that is joined on starts at a key frame."""
        # Many streams state their rotation only once, so a frame that says nothing is no change.
        if "DISPLAYMATRIX" in later.side_data and later.orientation != self.picture.orientation:
            self._warn_once("%s: its rotation changes midway, but all frames are turned like the first")
        if titles := side_data.list_unkept(later.side_data.keys() - self.picture.side_data.keys(), is_hdr=True):
            self._warn_once(f"%s: the output does not keep what starts midway: its {', '.join(sorted(titles))}")

    def _decode_with_times(self) -> Iterator[TimedPicture]:
        previous = None
        for decoded in self._decoder.decode(self._queue_packet):
            if self.is_mp4 and decoded.pts is not None and decoded.pts + max(decoded.duration, 1) <= 0:
                continue  # FFmpeg drops what an edit list hides, except in a file of fragments.
            if unusable := name_unusable_colours(decoded, self._codec_tag, self.settings.encoding is not None):
                raise FileError(self.name, f"its {unusable} cannot be converted")
            # The codec tells the pixel shape only of the latest frame that it has read, which may be a later one.
            if previous is None or decoded.key_frame:
                shape = Fraction(self._decoder.codec.sample_aspect_ratio or 1)
            if previous is None:
                self.picture = describe_picture(decoded)
                first_shape = shape
                first_dts = decoded.dts
            elif decoded.key_frame:
                self._warn_of_later_changes(describe_picture(decoded))
            if decoded.interlaced_frame and self.settings.deinterlace:
                self._warn_once(
                    "%s: it is deinterlaced, so each pair of fields becomes one frame; --no-deinterlace turns that off"
                )

            if self.container.format.name == "avi":
                ticks, duration = self._count_avi_ticks(decoded, first_dts), 1 / self.rate
            else:
                ticks, duration = decoded.pts, decoded.duration * self.time_base or 1 / self.rate
            previous = TimedPicture(decoded, self._choose_time(ticks, previous), duration, shape / first_shape)
            yield previous

    def _set_durations(self, pictures: Iterator[TimedPicture]) -> Iterator[TimedPicture]:
        """A frame lasts until the next. The duration that it states may be a default, or another frame's."""
        held = next(pictures, None)
        if held is None:
            raise FileError(self.name, "the video has no frames")
        for following in pictures:
            yield replace(held, duration=following.time - held.time)
            held = following
        yield replace(held, duration=self._find_last_duration(held))

    def _find_last_duration(self, last: TimedPicture) -> Fraction:
        """MP4 gives durations in the order of decoding. If that is not the order shown, only the track's end tells."""
        if self.is_mp4 and self._decoder.codec.has_b_frames and not self._decoder.is_cut_off:
            with self._file.inspect() as file:
                end, step = mp4_input.read_track_end(file, self.stream.id) or (Fraction(0), Fraction(0))
            remaining = end - self.start_time - last.time
            # An edit that starts within a frame counts the rest of that frame, which FFmpeg leaves out.
            tolerance = step + last.duration if starts_hidden(self.stream) else step
            if remaining > step and abs(remaining - last.duration) > tolerance:
                return remaining
        return last.duration

    def _count_avi_ticks(self, decoded: av.VideoFrame, first_dts: int | None) -> int | None:
        """An AVI has only the order of its packets, with empty ones for dropped frames.

        A frame is shown when it leaves the codec, less the delay with which the first one left it.
        """
        if decoded.dts is None or first_dts is None:
            return None
        entries = self.stream.index_entries
        first_packet = entries[0].timestamp if entries else 0
        return decoded.dts - first_dts + first_packet

    def _choose_time(self, ticks: int | None, previous: TimedPicture | None) -> Fraction:
        """The frame's own time if it has one that moves forward, and else the end of the frame before."""
        if ticks is not None:
            own_time = ticks * self.time_base - self.start_time
            if previous is None or own_time > previous.time:
                return own_time
        return previous.time + previous.duration if previous else Fraction(0)

    def _to_frame(self, timed: TimedPicture, reformatter: VideoReformatter) -> Frame:
        first, decoded = self.picture, timed.picture
        colour = read_colour(decoded)
        if colour.space != first.colour.space:
            self._warn_once("%s: its colour space changes midway, but all frames are read like the first")
        if not decoded.format.is_rgb:
            decoded.colorspace = colour.matrix
        pixels = av_frame_to_array(decoded, reformatter, threads=1, siting=self._siting)
        if pixels.shape[:2] != first.size or timed.widening != 1:
            self._warn_once("%s: its size changes midway, so later frames are fitted into the first size")
            pixels = _fit_between_bars(pixels, timed.widening, first.size)
        if first.colour.space[0] == "linear" and pixels.dtype.kind == "u" and not self.settings.encoding:
            pixels = pixels / np.float32(np.iinfo(pixels.dtype).max)  # Only floats are taken for light by every output.
        wraps_round = side_data.read_projection_code(first.side_data) == side_data.WHOLE_EQUIRECTANGULAR_CODE
        metadata = Metadata(orientation=first.orientation, wraps_round=wraps_round)
        return Frame(turn_upright(pixels, first.orientation), *first.colour.space, metadata, timed.time, timed.duration)
