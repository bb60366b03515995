"""One steady clock from 0, though an MPEG recording's own wraps round, and recordings may be joined end to end."""

import logging
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from typing import TypeAlias

import av
from av.container import InputContainer
from av.stream import Stream

log = logging.getLogger(__name__)
Packet: TypeAlias = "av.Packet[Stream]"

# These have no index and no overall header, so `cat` can join them.
JOINABLE_CONTAINERS = ("mpeg", "mpegts")
# Their clock has 33 bits, so it wraps round every 26.5 hours.
WRAP_TICKS = 1 << 33
# A clock has restarted if it steps back or forward by more than this. Smaller steps are jitter and pauses.
MAX_STEP_BACK_SECONDS = Fraction(1, 10)
MAX_STEP_FORWARD_SECONDS = 10
# How far to look for the same join in the other streams. That is some seconds of picture with sound.
LOOK_AHEAD_PACKETS = 400
# The demuxer takes a join for lost data, and marks a packet at most this far before it in the same stream.
MARKED_PACKETS_BEFORE_JOIN = 8


def shift_packet(packet: Packet, seconds: Fraction) -> None:
    """Make a packet later, or earlier for a negative time."""
    ticks = round(seconds / packet.time_base)
    if packet.pts is not None:
        packet.pts += ticks
    if packet.dts is not None:
        packet.dts += ticks


def find_start_time(picture: Stream) -> Fraction:
    """When the picture or the sound begins, in seconds by the clock of the packets."""
    container = picture.container
    assert isinstance(container, InputContainer)
    picture_ticks, time_base = picture.start_time or 0, Fraction(picture.time_base or 0)
    if container.format.name in JOINABLE_CONTAINERS:
        starts = [stream.start_time for stream in (*container.streams.video, *container.streams.audio)]
        return time_base * min((_unwrap(ticks, picture_ticks) for ticks in starts if ticks is not None), default=0)
    # What sound there is before 0 only primes its decoder.
    start = Fraction(max(container.start_time or 0, 0), av.time_base)
    hides_what_is_before_zero = container.format.name.startswith("mov")
    return start if picture_ticks >= 0 or hides_what_is_before_zero else picture_ticks * time_base


def join_recordings(packets: Iterator[Packet], picture: Stream, name: str) -> Iterator[Packet]:
    """The same packets, with times that run on across each wrap and each join."""
    return iter(_SteadyClock(_unwrap_packets(_drop_overtaken(packets, name), picture.start_time or 0)))


def _unwrap(ticks: int, near: int) -> int:
    """Of the times that the clock shows alike, the one that is nearest to another."""
    return near + (ticks - near + WRAP_TICKS // 2) % WRAP_TICKS - WRAP_TICKS // 2


def _unwrap_packets(packets: Iterator[Packet], latest: int) -> Iterator[Packet]:
    """FFmpeg undoes one wrap, and only if the first packet that it reads comes before it."""
    for packet in packets:
        if packet.pts is not None:
            packet.pts = _unwrap(packet.pts, latest)
        if packet.dts is not None:
            packet.dts = _unwrap(packet.dts, latest)
            if packet.stream.type in ("video", "audio"):
                latest = packet.dts
        yield packet


def _drop_overtaken(packets: Iterator[Packet], name: str) -> Iterator[Packet]:
    """Where the next recording numbers its streams anew, FFmpeg gives the last packets before it far too late."""
    furthest_positions: dict[int, int] = defaultdict(int)  # In bytes, by the stream's index.
    is_overtaken: dict[int, bool] = defaultdict(bool)
    dropped = 0
    for packet in packets:
        index = packet.stream_index
        if packet.pos is not None:  # A packet without a position goes with the one before.
            is_overtaken[index] = packet.pos < furthest_positions[index]
            furthest_positions[index] = max(furthest_positions[index], packet.pos)
        if is_overtaken[index]:
            dropped += 1
        else:
            yield packet
    if dropped:
        log.warning(
            "%s: it is several recordings joined, and packets were left out at the joins (%d in all)", name, dropped
        )


@dataclass(frozen=True)
class _Times:
    """When a packet is decoded and when it is shown, in seconds by the clock of its recording."""

    decoded: Fraction
    shown: Fraction
    duration: Fraction

    def jumps_from(self, previous: "_Times") -> bool:
        step = self.decoded - previous.decoded
        return step < -MAX_STEP_BACK_SECONDS or step > previous.duration + MAX_STEP_FORWARD_SECONDS


def _read_times(packet: Packet) -> _Times | None:
    """Only picture and sound are dense enough to show where a clock restarts."""
    if packet.dts is None or packet.stream.type not in ("video", "audio"):
        return None
    shown = packet.dts if packet.pts is None else packet.pts
    return _Times(packet.dts * packet.time_base, shown * packet.time_base, (packet.duration or 0) * packet.time_base)


def _split_at_jump(previous: _Times, coming: list[_Times]) -> tuple[list[_Times], list[_Times]]:
    """The packets that go on from `previous` without a jump, and the rest."""
    for index, times in enumerate(coming):
        if times.jumps_from(previous):
            return coming[:index], coming[index:]
        previous = times
    return coming, []


@dataclass
class _Track:
    """`offset` is added to a stream's times, and `end` is where its packets so far end on the steady clock."""

    last: _Times
    offset: Fraction
    end: Fraction = Fraction(0)
    next_offset: Fraction | None = None


class _SteadyClock:
    """Moves each recording to the end of the one before. All its streams move alike, so they stay in step."""

    def __init__(self, packets: Iterator[Packet]) -> None:
        self._packets = packets
        self._ahead: deque[Packet] = deque()
        self._tracks: dict[int, _Track] = {}  # By the stream's index.
        self._latest_offset = Fraction(0)

    def __iter__(self) -> Iterator[Packet]:
        while self._read_ahead(1):
            offset = self._advance(self._ahead[0])
            packet = self._ahead.popleft()
            shift_packet(packet, offset)
            yield packet

    def _read_ahead(self, count: int) -> bool:
        """Have this many packets waiting if the file has them, and tell whether there is any."""
        self._ahead.extend(islice(self._packets, max(0, count - len(self._ahead))))
        return bool(self._ahead)

    def _list_coming_times(self) -> dict[int, list[_Times]]:
        """The times of the packets from the present one on, by the stream's index."""
        self._read_ahead(LOOK_AHEAD_PACKETS)
        coming = defaultdict(list)
        for packet in self._ahead:
            if times := _read_times(packet):
                coming[packet.stream_index].append(times)
        return coming

    def _advance(self, packet: Packet) -> Fraction:
        """Take note of the present packet, and return the offset for it."""
        times = _read_times(packet)
        if times is None:
            return self._latest_offset
        track = self._tracks.setdefault(packet.stream_index, _Track(times, self._latest_offset))
        if packet.is_corrupt:
            before, after = _split_at_jump(track.last, self._list_coming_times()[packet.stream_index])
            packet.is_corrupt = not after or len(before) > MARKED_PACKETS_BEFORE_JOIN
        if times.jumps_from(track.last):
            if track.next_offset is None:
                self._plan_join()
            if track.next_offset is not None:
                track.offset = self._latest_offset = track.next_offset
            track.next_offset = None
        track.last = times
        track.end = max(track.end, times.shown + times.duration + track.offset)
        return track.offset

    def _plan_join(self) -> None:
        """Give the streams that are about to jump the least offset at which none of them overlaps itself."""
        coming = self._list_coming_times()
        least_offsets = {}
        steps_back = others_go_on = False
        for index, track in self._tracks.items():
            old, rest = _split_at_jump(track.last, coming[index])
            if not rest:
                others_go_on |= bool(old)
                continue
            new, _ = _split_at_jump(rest[0], rest)
            old_end = max([track.end, *(times.shown + times.duration + track.offset for times in old)])
            least_offsets[index] = old_end - min(times.shown for times in new)
            steps_back |= least_offsets[index] > track.offset
        is_pause_in_one_stream = others_go_on and not steps_back
        if not is_pause_in_one_stream:
            for index in least_offsets:
                self._tracks[index].next_offset = max(least_offsets.values())
