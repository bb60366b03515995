"""Copying a track's packets, without those that an edit list hides."""

import logging

import av
from av.stream import Stream

from lumakit.io.video.clock import Packet
from lumakit.io.video.muxer import Muxer
from lumakit.io.video.reader import VideoReader

log = logging.getLogger(__name__)

# A lossy encoder starts with silence that primes its decoder. Apple's AAC has the most, in this many packets.
MAX_PRIMING_PACKETS = 3


class Copier:
    """Passes a stream's packets on as they are."""

    def __init__(self, stream: Stream, source: VideoReader, muxer: Muxer) -> None:
        self.target = muxer.output.add_stream_from_template(stream, opaque=True)
        self._name = source.name
        self._last_dts: int | None = None
        self._damaged_packets = 0
        self._shows_hidden_frames = False

    def convert(self, packet: Packet) -> list[Packet]:
        if packet.pts is None:
            packet.pts = packet.dts
        self._shows_hidden_frames |= self.target.type == "video" and packet.is_discard and (packet.pts or 0) >= 0
        if packet.dts is not None:
            if self._last_dts is not None and packet.dts < self._last_dts:  # No muxer takes that.
                self._damaged_packets += 1
                return []
            self._last_dts = packet.dts
        self._damaged_packets += packet.is_corrupt
        packet.stream = self.target
        return [packet]

    def finish(self) -> list[Packet]:
        if self._shows_hidden_frames:
            log.warning("%s: a copied picture track shows frames that its edit list hid", self._name)
        if self._damaged_packets:
            message = "%s: packets of a copied track are damaged or out of order (%d in all)"
            log.warning(message, self._name, self._damaged_packets)
        return []


class SoundCopier(Copier):
    """Leaves out hidden packets, except for those at the start that prime the decoder or that the output hides too."""

    def __init__(self, stream: Stream, source: VideoReader, muxer: Muxer) -> None:
        super().__init__(stream, source, muxer)
        self._output_hides = muxer.has_edit_lists
        self._priming_packets = 0 if stream.codec_context.codec.lossless else MAX_PRIMING_PACKETS
        self._lead_in: list[Packet] | None = []  # None once a packet has been shown.
        # FFmpeg 9 counts a hidden start as priming, and the output would then hide as much again of what is left.
        codec = self.target.codec_context
        assert isinstance(codec, av.AudioCodecContext)
        is_trimmed = getattr(codec, "initial_padding", 0) > self._priming_packets * codec.frame_size
        if is_trimmed and source.is_mp4 and not self._output_hides:
            setattr(codec, "initial_padding", 0)  # noqa: B010 - PyAV 18 does not have it.

    def convert(self, packet: Packet) -> list[Packet]:
        if self._lead_in is None:
            return [] if packet.is_discard else super().convert(packet)
        if packet.is_discard or (packet.pts or 0) < 0:
            self._lead_in.append(packet)
            return []
        lead_in, self._lead_in = self._lead_in, None
        stays_hidden = self._output_hides and all((hidden.pts or 0) < 0 for hidden in lead_in)
        kept = [*lead_in, packet] if stays_hidden or len(lead_in) <= self._priming_packets else [packet]
        return [copy for each in kept for copy in Copier.convert(self, each)]
