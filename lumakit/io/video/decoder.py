"""From a video's packets to its pictures. Damage is an error, or with `salvage` it is concealed and counted."""

import logging
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial

import av
from av.container import InputContainer

from lumakit.errors import FileError, cause_of
from lumakit.io.settings import ReadSettings
from lumakit.io.video.clock import JOINABLE_CONTAINERS, Packet, join_recordings
from lumakit.io.video.damage import Coverage, DamageCount
from lumakit.io.video.input_file import InputFile

log = logging.getLogger(__name__)

# FFmpeg's own decoders for these codecs drop alpha.
ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}
# FFmpeg's limit saves the memory for a huge frame, but it counts padding and calls the frame invalid. So it is set this
# many pixels higher than the user's, which is an 8K frame, and ordinary frames are refused here by their true cause.
DECODER_LIMIT_MARGIN = 8192 * 4320
MAX_DECODER_LIMIT = 2**31 - 1


def _create_codec(stream: av.VideoStream, settings: ReadSettings) -> av.VideoCodecContext:
    codec = stream.codec_context
    has_alpha = any(key.lower() == "alpha_mode" and value == "1" for key, value in stream.metadata.items())
    if has_alpha and codec.name in ALPHA_DECODERS:
        with_alpha = av.CodecContext.create(ALPHA_DECODERS[codec.name], "r")
        assert isinstance(with_alpha, av.VideoCodecContext)
        for tag in ("color_trc", "color_primaries", "colorspace", "color_range"):
            setattr(with_alpha, tag, getattr(codec, tag))
        codec = with_alpha
    max_pixels = min(settings.max_megapixels * 1e6 + DECODER_LIMIT_MARGIN, MAX_DECODER_LIMIT)
    codec.options = {"max_pixels": str(int(max_pixels))}
    codec.thread_type = "AUTO"
    # With several threads, an error comes out late and takes good frames with it.
    codec.thread_count = 1 if settings.salvage else settings.threads
    return codec


class PictureDecoder:
    """Decodes one stream of a container. `rate` is its frames per second."""

    def __init__(
        self, file: InputFile, stream: av.VideoStream, rate: Fraction, name: str, settings: ReadSettings
    ) -> None:
        container = stream.container
        assert isinstance(container, InputContainer)
        self.codec = _create_codec(stream, settings)
        self._container = container
        self._stream = stream
        self._name = name
        self._settings = settings
        self._frame_count = 0
        self.is_cut_off = False
        """This is known after the last picture."""
        self._refuse_unless_salvaging = partial(settings.refuse_unless_salvaging, name)
        self._coverage = Coverage(file, container, stream, rate)
        self._damage = DamageCount(rate)
        # A file that is still being copied is refused before any work is spent on it.
        if not file.is_pipe and self._coverage.is_cut_off_by_its_lengths():
            self._refuse_unless_salvaging("the video is cut off")

    def decode(self, pass_on: Callable[[Packet], None]) -> Iterator[av.VideoFrame]:
        """Every picture, in the order shown. The packets of other streams go to `pass_on`."""
        packets = self._demux()
        if self._container.format.name in JOINABLE_CONTAINERS:
            packets = join_recordings(packets, self._stream, self._name)
        for packet in packets:
            if packet.stream_index != self._stream.index:
                pass_on(packet)
                continue
            if packet.is_corrupt:
                self._note_lost_data()
            yield from self._decode_packet(packet)
        yield from self._decode_packet(None)
        self._report_end()

    def _demux(self) -> Iterator[Packet]:
        try:
            for packet in self._container.demux():
                if self._coverage.follows_hole(packet):
                    self._note_lost_data()
                self._coverage.add(packet)
                if packet.size:  # An empty packet would flush the codec.
                    yield packet
        except av.FFmpegError as error:
            self.is_cut_off = True
            self._refuse_unless_salvaging(self._describe_error(error))

    def _decode_packet(self, packet: "Packet | None") -> Iterator[av.VideoFrame]:
        """None flushes the codec."""
        try:
            pictures = self.codec.decode(packet)
        except av.FFmpegError as error:
            self._settings.check_size(self._name, self.codec.width, self.codec.height)
            self._damage.failed_packets += 1
            self._refuse_unless_salvaging(self._describe_error(error))
            return
        for picture in pictures:
            self._settings.check_size(self._name, picture.width, picture.height)
            self._frame_count += 1
            if picture.pts is not None and self._stream.time_base:
                self._damage.add_frame(picture.pts * self._stream.time_base, picture.key_frame)
            if picture.is_corrupt:
                self._damage.concealed_frames += 1
                self._refuse_unless_salvaging(f"the video is damaged or cut off at frame {self._frame_count}")
            yield picture

    def _note_lost_data(self) -> None:
        self._damage.marked_packets += 1
        self._refuse_unless_salvaging(f"the video is damaged or cut off after {self._frame_count} frames")

    def _describe_error(self, error: av.FFmpegError) -> str:
        return f"the video is damaged or cut off after {self._frame_count} frames ({cause_of(error)})"

    def _report_end(self) -> None:
        by_its_lengths = self._coverage.is_cut_off_by_its_lengths()
        self.is_cut_off |= by_its_lengths or self._coverage.stops_inside_a_packet()
        damaged = self._damage.frames
        if self._frame_count == 0:
            is_broken = self.is_cut_off or damaged
            cause = "is damaged or cut off, and no frame can be read" if is_broken else "has no frames"
            raise FileError(self._name, f"the video {cause}")
        if self.is_cut_off:
            self._refuse_unless_salvaging(f"the video is cut off after {self._frame_count} frames")
            log.warning("%s: the video is cut off; its first %d frames were salvaged", self._name, self._frame_count)
        elif by_its_lengths is None and self._coverage.ends_early():
            log.warning("%s: the video is shorter than its header says, so it may be cut off", self._name)
        if damaged:
            log.warning("%s: about %d of its frames are damaged, and were concealed or left out", self._name, damaged)
