"""A video that is cut off is refused, a whole one never is, and an altered one gives an error or good frames."""

import io
from functools import cache

import av
import pytest
from helpers import ffmpeg, needs_ffmpeg, seeded
from hypothesis import given, settings
from hypothesis import strategies as st
from video_helpers import pattern, read_frames

from lumakit.errors import FileError
from lumakit.io.clips import open_clip
from lumakit.io.settings import ReadSettings
from lumakit.io.video import input_file

pytestmark = needs_ffmpeg
FRAMES = 10
# ffmpeg's arguments for each kind of file. One that is written to a pipe does not state its length.
KINDS = {
    "mp4": "-f mp4 FILE",
    "mp4, index first": "-movflags faststart -f mp4 FILE",
    "mp4 in fragments": "-g 4 -movflags frag_keyframe+empty_moov -f mp4 -",
    "mkv": "-f matroska FILE",
    "streamed mkv": "-g 4 -f matroska -",
    "avi": "-f avi FILE",
    "streamed avi": "-c:v mjpeg -c:a pcm_s16le -f avi -",
    "ts": "-c:v libx264 -f mpegts -",
    "m2ts": "-mpegts_m2ts_mode 1 -c:a ac3 -f mpegts -",
    "mpg": "-f mpeg -",
    "vob": "-c:a ac3 -f vob -",
    "flv": "-c:v libx264 -c:a aac -f flv FILE",
    "streamed flv": "-c:v libx264 -c:a aac -f flv -",
    "ogg": "-f ogg -",
    "asf": "-f asf FILE",
    "streamed asf": "-f asf -",
    "mxf": "-f mxf FILE",
    "streamed mxf": "-f mxf -",
    "ivf": "-an -f ivf FILE",
    "nut": "-c:v libx264 -c:a pcm_s16le -f nut -",
    "nut without an index": "-write_index 0 -f nut -",
    "y4m": "-an -f yuv4mpegpipe -",
    "dv": "-s 720x576 -pix_fmt yuv420p -ac 2 -f dv -",
}
# FFmpeg takes whatever follows these for a further frame.
WITHOUT_TRAILERS = ("ivf", "nut", "nut without an index", "y4m", "dv")


@pytest.fixture(scope="module")
def make_video(tmp_path_factory):
    path = tmp_path_factory.mktemp("videos") / "video"

    @cache
    def make(kind):
        sound = "-f", "lavfi", "-i", f"sine=d={FRAMES / 25}:r=48000"
        arguments = [path if word == "FILE" else word for word in KINDS[kind].split()]
        return ffmpeg(*pattern(FRAMES / 25), *sound, *arguments) or path.read_bytes()

    return make


def list_ways(kind):
    """Whether it is piped. An MP4 from a pipe is first put into a file."""
    return (False,) if kind.startswith("mp4") else (False, True)


@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_off_video_is_refused(kind, make_video):
    data = make_video(kind)
    for share in (0.07, 0.31, 0.52, 0.73, 0.94):
        for piped in list_ways(kind):
            with pytest.raises(FileError, match=r"cut off|no video track"):
                read_frames(data[: int(share * len(data))], piped, deinterlace=False)


@pytest.mark.parametrize("kind", KINDS)
def test_a_whole_video_is_read_whatever_follows_it(kind, make_video, here, caplog):
    (here / "a").write_bytes(make_video(kind))  # A real file refuses seeks that one in memory allows.
    with open_clip("a", (), ReadSettings(deinterlace=False)) as clip:
        assert len(list(clip.frames)) == FRAMES
    trailers = [] if kind in WITHOUT_TRAILERS else [b"\n", bytes(512), b"some camera's own trailer" * 4]
    for trailer in (b"", *trailers):
        for piped in list_ways(kind):
            assert len(read_frames(make_video(kind) + trailer, piped, deinterlace=False)) == FRAMES
    assert not caplog.text


@pytest.mark.parametrize("kind", ["mp4", "mp4, index first", "mkv", "avi", "flv", "asf", "mxf"])
def test_a_copy_that_has_its_length_but_is_not_yet_filled_is_refused(kind, make_video):
    data = make_video(kind)
    with pytest.raises(FileError, match="cut off"):
        read_frames(data[: len(data) // 2].ljust(len(data), b"\0"))


@pytest.mark.parametrize("kind", ["mkv", "streamed mkv", "avi", "ts", "vob", "ogg"])
def test_the_ends_of_a_long_pipe_are_enough(kind, make_video, monkeypatch):
    monkeypatch.setattr(input_file, "HEAD_BYTES", 1024)
    monkeypatch.setattr(input_file, "TAIL_BYTES", 8192)
    monkeypatch.setattr("lumakit.io.video.truncation.TAIL_BYTES", 8192)
    monkeypatch.setattr("video_helpers.Pipe.read", lambda self, size: self.read1(min(size, 512)))
    data = make_video(kind)
    assert len(read_frames(data, piped=True)) == FRAMES
    with pytest.raises(FileError, match="cut off"):
        read_frames(data[:-20], piped=True)


@pytest.mark.parametrize("kind", ["mkv", "flv", "avi", "asf", "mxf", "ogg", "mp4, index first"])
def test_a_cut_between_two_packets_is_known_from_the_header_or_the_end(kind, make_video):
    data = make_video(kind)
    with av.open(io.BytesIO(data)) as container:
        places = sorted(packet.pos for packet in container.demux(video=0) if packet.pos)
    with pytest.raises(FileError, match="cut off"):
        read_frames(data[: places[-1]])


def test_a_stream_that_is_shorter_than_it_expected_is_only_warned_of(here, caplog):
    ffmpeg(*pattern(2), "long.mkv")
    data = ffmpeg("-i", "long.mkv", "-frames:v", 5, "-f", "matroska", "-")
    assert len(read_frames(data, piped=True)) == 5
    assert "may be cut off" in caplog.text


@settings(seeded, max_examples=150)
@given(
    kind=st.sampled_from([kind for kind in KINDS if kind != "dv"]),
    changes=st.lists(st.tuples(st.integers(-600, 1200), st.binary(min_size=1, max_size=4)), max_size=4),
    share=st.one_of(st.just(1), st.floats(0, 1)),
    piped=st.booleans(),
    salvage=st.booleans(),
)
def test_an_altered_video_gives_one_line_or_good_frames(make_video, kind, changes, share, piped, salvage):
    data = bytearray(make_video(kind))
    for place, change in changes:  # Headers and indexes lie at the two ends.
        data[place : place + len(change)] = change
    try:
        frames = read_frames(data[: int(share * len(data))], piped, salvage=salvage, max_megapixels=1)
    except FileError as error:
        assert "\n" not in str(error)
        return
    assert len({frame.size for frame in frames}) == 1
    assert all(frame.duration > 0 for frame in frames)
