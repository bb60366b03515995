"""Noticing the damage that FFmpeg passes over without an error, and counting the frames that damage costs."""

import io
from dataclasses import dataclass
from fractions import Fraction

import av
from av.container import InputContainer

from lumakit.io.video import truncation
from lumakit.io.video.clock import Packet
from lumakit.io.video.input_file import InputFile

# Written as a stream, these may give the duration that they were expected to have.
CONTAINERS_WITH_DURATION = ("matroska", "flv")
# A whole file may end this much before its declared duration, since its last packets need not say how long they last.
# The longer of the two applies.
END_TOLERANCE_SECONDS = Fraction(1, 4)
END_TOLERANCE_FRAMES = 3
# These are nothing but pictures of a fixed length, so they end with the last one, or with a newline after it.
FIXED_LENGTH_CONTAINERS = ("yuv4mpegpipe", "dv")
# NUT leaves out up to this many bytes at the start of a packet, which then seems to reach that much further.
MAX_ELIDED_NUT_BYTES = 4
# Between two of Matroska's packets lie only the headers of a block and a cluster, which take some tens of bytes.
MAX_BYTES_BETWEEN_PACKETS = 256


class Coverage:
    """Follows how much of a file, in time and in bytes, its packets cover. `stream` is its picture, at `rate`."""

    def __init__(self, file: InputFile, container: InputContainer, stream: av.VideoStream, rate: Fraction) -> None:
        self._file = file
        self._container = container
        self._stream = stream
        self._rate = rate
        self._end_time = Fraction(0)
        self._end_position: int | None = None
        self._packet_end = 0
        self._picture_end = 0
        self._ends_corrupt: dict[int, bool] = {}  # By the stream's index.

    def follows_hole(self, packet: Packet) -> bool:
        """Whether both bytes and time are missing before a packet. Matroska's demuxer skips what it cannot parse."""
        if not self._container.format.name.startswith("matroska"):
            return False
        if packet.pos is None or packet.pts is None or self._end_position is None:
            return False
        skips_bytes = packet.pos - self._end_position > MAX_BYTES_BETWEEN_PACKETS
        return skips_bytes and packet.pts * packet.time_base > self._end_time + 1 / self._rate / 2

    def add(self, packet: Packet) -> None:
        start = packet.dts if packet.pts is None else packet.pts
        if start is not None and packet.time_base:
            self._end_time = max(self._end_time, (start + (packet.duration or 0)) * packet.time_base)
        if packet.pos is not None:
            # Several packets of one block share its position, and alpha comes as side data.
            size = packet.size + sum(side_data.data_size for side_data in packet.iter_sidedata())
            self._end_position = max(packet.pos, self._end_position or 0) + size
            self._packet_end = packet.pos + packet.size
            if packet.stream_index == self._stream.index:
                self._picture_end = self._packet_end
        if packet.size and packet.stream.type in ("video", "audio"):
            self._ends_corrupt[packet.stream_index] = packet.is_corrupt

    def is_cut_off_by_its_lengths(self) -> bool | None:
        """None if they do not tell. A file can be asked before any packet, but a pipe only after the last."""
        with self._file.inspect() as file:
            return truncation.is_cut_off(file, self._container.format.name)

    def stops_inside_a_packet(self) -> bool:
        """Ask this after the last packet."""
        with self._file.inspect() as file:
            size = file.seek(0, io.SEEK_END)
        container = self._container.format.name
        if container in FIXED_LENGTH_CONTAINERS:
            return size - self._picture_end not in (0, 1)
        if container == "nut":
            return self._packet_end > size + MAX_ELIDED_NUT_BYTES
        if container.startswith("mov"):
            last_entries = (stream.index_entries[-1] for stream in self._container.streams if stream.index_entries)
            return any(entry.pos + entry.size > size for entry in last_entries)
        return any(self._ends_corrupt.values())

    def ends_early(self) -> bool:
        if not self._container.format.name.startswith(CONTAINERS_WITH_DURATION):
            return False
        declared_duration = Fraction(self._container.duration or 0, av.time_base)
        tolerance = max(END_TOLERANCE_SECONDS, END_TOLERANCE_FRAMES / self._rate)
        return self._end_time < declared_duration - tolerance


@dataclass
class DamageCount:
    """The demuxer and the codec each notice some damage, and often the same. `rate` is in frames per second."""

    rate: Fraction
    marked_packets: int = 0
    failed_packets: int = 0
    concealed_frames: int = 0
    _missing_frames: int = 0
    _last_time: Fraction | None = None
    _count_at_last_key_frame: int = 0

    @property
    def frames(self) -> int:
        """About how many frames were concealed or lost."""
        return max(self.marked_packets, self.concealed_frames + max(self.failed_packets, self._missing_frames))

    def add_frame(self, time: Fraction, is_key_frame: bool) -> None:
        """A gap in time counts as lost frames only between damage and the next key frame, since rates may vary."""
        noticed = self.marked_packets + self.failed_packets + self.concealed_frames
        if self._last_time is not None and noticed > self._count_at_last_key_frame:
            self._missing_frames += max(0, round((time - self._last_time) * self.rate) - 1)
        if is_key_frame:
            self._count_at_last_key_frame = noticed
        self._last_time = time
