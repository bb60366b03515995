"""Damage is an error that names --salvage, and --salvage keeps the rest and says how much was lost."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import convert, ffmpeg, listing, load, load_video, needs_ffmpeg, run, save, slashed
from video_helpers import frame_times, pattern

pytestmark = [needs_ffmpeg, pytest.mark.usefixtures("here")]
SALVAGE = ("salvage", True)
TS_PACKET_BYTES = 188


@pytest.mark.parametrize("codec", ["libx264", "mpeg2video"])
def test_a_lost_packet_is_concealed(codec, caplog):
    ffmpeg(*pattern(2), "-c:v", codec, "-g", 10, "a.ts")
    data = Path("a.ts").read_bytes()
    packets = [data[start : start + TS_PACKET_BYTES] for start in range(0, len(data), TS_PACKET_BYTES)]
    within_a_frame = [index for index, packet in enumerate(packets) if packet[1:3] == b"\x01\x00"]
    del packets[within_a_frame[len(within_a_frame) // 2]]
    Path("a.ts").write_bytes(b"".join(packets))
    assert "--salvage" in convert("a.ts", "b.mkv", code=1)
    convert("a.ts", "b.mkv", SALVAGE)
    times = frame_times("b.mkv")
    assert len(times) >= 49
    assert np.ptp(times) == pytest.approx(49 / 25)
    assert "about 1 of its frames" in caplog.text


@pytest.mark.parametrize(("name", "codec"), [("a.mkv", "mjpeg"), ("a.webm", "libvpx"), ("a.mp4", "libx264")])
def test_a_hole_in_the_middle_is_noticed_and_its_frames_are_counted(name, codec, caplog):
    ffmpeg(*pattern(2), "-c:v", codec, "-g", 12, name)
    data = bytearray(Path(name).read_bytes())
    data[len(data) // 2 : len(data) // 2 + 4096] = bytes(4096)
    Path(name).write_bytes(data)
    assert "--salvage" in convert(name, "b.nut", code=1)
    convert(name, "b.nut", SALVAGE)
    missing = 50 - len(frame_times("b.nut"))
    assert missing > 1
    # One more frame may be there, but concealed.
    assert int(re.search(r"about (\d+) of", caplog.text)[1]) in (missing, missing + 1)


def test_a_pause_in_a_whole_video_is_no_hole():
    with_alpha = "select='not(between(n,3,8))',format=rgba,geq=r='r(X,Y)':a='random(1)*255'"
    ffmpeg(*pattern(0.48), "-vf", with_alpha, "-fps_mode", "passthrough", "-pix_fmt", "yuva420p", "a.webm")
    convert("a.webm", "b.nut")
    assert len(frame_times("b.nut")) == 6


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.avi"])
def test_the_start_of_a_cut_off_video_is_kept(name, caplog):
    ffmpeg(*pattern(2), "-movflags", "faststart", name)
    Path(name).write_bytes(Path(name).read_bytes()[: Path(name).stat().st_size * 3 // 4])
    assert "--salvage" in convert(name, "b.mkv", code=1)
    assert listing() == [name]
    convert(name, "b.mkv", SALVAGE)
    count = len(frame_times("b.mkv"))
    assert 20 < count < 50
    assert f"its first {count} frames were salvaged" in caplog.text


def test_salvage_is_not_offered_for_a_video_that_cannot_be_opened():
    ffmpeg(*pattern(), "a.mp4")
    Path("a.mp4").write_bytes(Path("a.mp4").read_bytes()[:2000])
    assert "--salvage" not in convert("a.mp4", "b.mkv", code=1)


@pytest.fixture
def time_lapse():
    """Five flat frames, as bright as ten times their number. The second is cut off and the last is empty."""
    for number in range(1, 6):
        for folder in ("in", "whole"):
            save(f"{folder}/{number}.png", np.full((32, 32, 3), 10 * number, np.uint8))
    Path("in/2.png").write_bytes(Path("in/2.png").read_bytes()[:60])
    Path("in/5.png").write_bytes(b"")
    return "in/%d.png"


def test_unreadable_frames_of_a_time_lapse_are_skipped(time_lapse, caplog):
    error = convert(time_lapse, "b.nut", code=1)
    assert "in/2.png" in slashed(error)
    assert "--salvage" in error
    convert(time_lapse, "b.nut", SALVAGE)
    assert [frame[0, 0, 0] for frame in load_video("b.nut")] == [10, 30, 40]
    np.testing.assert_allclose(frame_times("b.nut"), np.arange(3) / 30)
    assert "skipped 2 of 5 frames" in caplog.text


def test_salvaged_frames_keep_their_names_and_their_side_inputs(time_lapse):
    run("stabilize", time_lapse, "--guide", "whole/%d.png", "--salvage", "-o", "out/%d.png")
    assert listing("out") == ["1.png", "3.png", "4.png"]
    convert(time_lapse, "same/%d.png", SALVAGE)
    assert load("same/3.png")[0, 0, 0] == 30


def test_a_time_lapse_without_any_readable_frame_is_an_error():
    Path("1.png").write_bytes(b"")
    Path("2.png").write_bytes(b"")
    assert "none of its 2 frames" in convert("%d.png", "b.nut", SALVAGE, code=1)
