"""Encoding sound again, with every channel, for a container that cannot hold it as it is."""

import logging

import av
from av.filter import Graph
from av.stream import Stream

from lumakit.errors import cause_of
from lumakit.io.av_frames import pull_ready
from lumakit.io.video.clock import Packet
from lumakit.io.video.muxer import Muxer
from lumakit.io.video.reader import VideoReader

log = logging.getLogger(__name__)

# In hertz. AAC keeps these common rates, and all other sound is resampled to the rate that Opus works at.
KEPT_SAMPLE_RATES = (22050, 24000, 32000, 44100, 48000)
DEFAULT_SAMPLE_RATE = 48000
# The layout that both AAC and Opus have for each number of channels.
COMMON_LAYOUTS = {1: "mono", 2: "stereo", 3: "3.0", 4: "quad", 5: "5.0", 6: "5.1", 7: "6.1", 8: "7.1"}
FURTHER_AAC_LAYOUTS = ("2.1", "3.1", "4.0", "4.1", "6.0", "7.0")
# With this mapping, Opus takes up to 255 channels, and gives them no positions.
UNPLACED_CHANNELS = {"mapping_family": "255"}
# Unless it is asked for this mapping, FFmpeg gives the channels of some surround layouts to Opus in the wrong order.
SURROUND_CHANNELS = {"mapping_family": "1"}
# Sound that strays further from its times is cut or filled with silence. It is one frame of video at 25 a second.
MAX_DRIFT_SECONDS = 0.04
# In bits per second. Stereo then gets 192 kbit/s, a usual rate for music.
BIT_RATE_PER_CHANNEL = 96_000


def _name_layout(layout: av.AudioLayout) -> str:
    """Surround channels at the side count as those at the back, as they do in AAC and Opus."""
    return layout.name.removesuffix("(side)")


def _choose_encoder(layout: av.AudioLayout, container: str) -> tuple[str, str, dict[str, str]]:
    """The encoder, its layout and its options.

    That is Opus for WebM and AAC for all else, unless there are more channels than those have positions for.
    """
    channels = layout.nb_channels
    if channels not in COMMON_LAYOUTS:
        unplaced = f"{channels} channels"
        return ("pcm_s24le", unplaced, {}) if container == "mov" else ("libopus", unplaced, UNPLACED_CHANNELS)
    if container == "webm":
        return "libopus", COMMON_LAYOUTS[channels], SURROUND_CHANNELS if channels > 2 else {}
    name = _name_layout(layout)
    return "aac", name if name in FURTHER_AAC_LAYOUTS else COMMON_LAYOUTS[channels], {}


class SoundTranscoder:
    """Channels keep their order and are not mixed, unless their number changes in the middle of the track."""

    def __init__(self, stream: Stream, source: VideoReader, muxer: Muxer) -> None:
        assert isinstance(stream, av.AudioStream)
        self._stream = stream
        self._source = source
        decoder = stream.codec_context
        encoder, layout, options = _choose_encoder(decoder.layout, muxer.container)
        rate = decoder.rate if encoder == "aac" and decoder.rate in KEPT_SAMPLE_RATES else DEFAULT_SAMPLE_RATE
        target = muxer.output.add_stream(encoder, rate, options, layout=layout)
        assert isinstance(target, av.AudioStream)
        self.target = target
        self._encoder = target.codec_context
        self._encoder.bit_rate = BIT_RATE_PER_CHANNEL * self._encoder.channels
        self._graph: Graph | None = None
        self._graph_input = ""
        self._damaged_packets = 0
        self._was_mixed_down = False

        has_positions = not decoder.layout.name.endswith("channels")
        if has_positions and decoder.channels > 2 and _name_layout(decoder.layout) != layout:
            log.warning("%s: its %s sound is marked as %s in the output", source.name, decoder.layout.name, layout)

    def convert(self, packet: "Packet | None") -> list[Packet]:
        try:
            sounds = self._stream.decode(packet)
        except av.FFmpegError as error:
            self._source.settings.refuse_unless_salvaging(
                self._source.name, f"the sound is damaged ({cause_of(error)})"
            )
            self._damaged_packets += 1
            return []
        return [encoded for sound in sounds for encoded in self._encode(sound)]

    def finish(self) -> list[Packet]:
        """The packets that the decoder and the encoder still hold at the end."""
        packets = [*self.convert(None), *self._drain_graph(), *self.target.encode(None)]
        name = self._source.name
        if self._damaged_packets:
            log.warning("%s: damaged packets of sound were left out (%d in all)", name, self._damaged_packets)
        if self._was_mixed_down:
            log.warning("%s: its sound gains channels midway, and they are mixed into those that it began with", name)
        return packets

    def _encode(self, sound: av.AudioFrame) -> list[Packet]:
        packets = []
        graph_input = (
            f"sample_rate={sound.sample_rate}:sample_fmt={sound.format.name}"
            f":channel_layout={sound.layout.name}:time_base={self._stream.time_base}"
        )
        if self._graph is None or graph_input != self._graph_input:
            packets = self._drain_graph()
            self._graph = self._build_graph(graph_input, sound.layout.nb_channels)
            self._graph_input = graph_input
            self._was_mixed_down |= sound.layout.nb_channels > self._encoder.channels
        self._graph.push(sound)
        return packets + self._encode_ready(self._graph)

    def _build_graph(self, graph_input: str, channels: int) -> Graph:
        """Filters that bring sound to the encoder's format. They fill gaps with silence, which keeps it in step."""
        target = self._encoder
        graph = Graph()
        graph.threads = 1
        nodes = [graph.add("abuffer", graph_input)]
        if channels == target.channels:
            in_order = "|".join(map(str, range(channels)))
            nodes.append(graph.add("channelmap", map=in_order, channel_layout=target.layout.name))
        nodes.append(graph.add("aresample", f"{target.rate}:async=1:min_hard_comp={MAX_DRIFT_SECONDS}"))
        nodes.append(graph.add("aformat", sample_fmts=target.format.name, channel_layouts=target.layout.name))
        graph.link_nodes(*nodes, graph.add("abuffersink")).configure()
        return graph

    def _drain_graph(self) -> list[Packet]:
        if self._graph is None:
            return []
        self._graph.push(None)
        return self._encode_ready(self._graph)

    def _encode_ready(self, graph: Graph) -> list[Packet]:
        packets = []
        for sound in pull_ready(graph):
            assert isinstance(sound, av.AudioFrame)
            packets += self.target.encode(sound)
        return packets
