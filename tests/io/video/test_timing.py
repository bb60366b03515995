"""Frames keep their times and sound stays in step, where a recording's own times are awkward."""

import struct
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from helpers import convert, ffmpeg, needs_ffmpeg, probe
from video_helpers import SILENCE_THEN_TONE, frame_times, join, pattern, read_frames, tone_starts, write_through_pipe

from lumakit.io.video.headers.boxes import pack_box
from lumakit.io.video.sound import MAX_DRIFT_SECONDS

pytestmark = [needs_ffmpeg, pytest.mark.usefixtures("here")]


@pytest.mark.parametrize("codec", [("mjpeg",), ("mpeg4", "-bf", 2), ("libx264",)])
def test_frames_after_dropped_ones_keep_their_time_in_avi(codec):
    drop = ("-vf", "select='not(between(n,10,19))'", "-fps_mode", "passthrough")
    ffmpeg(*pattern(1.6), *SILENCE_THEN_TONE, *drop, "-c:v", *codec, "-c:a", "pcm_s16le", "a.avi")
    convert("a.avi", "b.mp4")
    times = frame_times("b.mp4")
    np.testing.assert_allclose(times - times[0], np.r_[0:10, 20:40] / 25, atol=0.001)


@pytest.mark.parametrize(
    ("extension", "flags", "second_flags", "target"),
    [
        ("vob", ("-c:a", "ac3", "-bf", 2), (), "b.mp4"),
        ("mpg", ("-c:a", "mp2"), (), "b.mp4"),
        ("vob", ("-c:a", "pcm_s16be", "-ar", 48000), (), "b.mkv"),
        ("mts", ("-c:v", "libx264", "-c:a", "ac3"), (), "b.mp4"),
        ("ts", ("-c:v", "libx264", "-c:a", "aac"), ("-output_ts_offset", 5000), "b.mkv"),
        ("ts", ("-c:a", "mp2"), ("-ac", 2, "-ar", 48000), "b.mp4"),
    ],
)
def test_joined_recordings_follow_each_other_in_step(extension, flags, second_flags, target, caplog):
    first, second = f"1.{extension}", f"2.{extension}"
    ffmpeg(*pattern(1), *SILENCE_THEN_TONE, *flags, first)
    ffmpeg(*pattern(1), *SILENCE_THEN_TONE, *flags, *second_flags, second)
    join(f"a.{extension}", first, second, first)
    convert(f"a.{extension}", target)
    times = frame_times(target)
    assert len(times) == 75
    assert times[-1] - times[0] == pytest.approx(74 / 25, abs=0.1)
    expected = [tone_starts(part)[0] - frame_times(part)[0] for part in (first, second, first)]
    np.testing.assert_allclose(tone_starts(target) - times[::25], expected, atol=MAX_DRIFT_SECONDS)
    assert "damaged" not in caplog.text


def test_a_recording_whose_streams_have_other_numbers_is_not_lost(caplog):
    for name, first_number in (("1.ts", 256), ("2.ts", 300)):
        ffmpeg(*pattern(1), *SILENCE_THEN_TONE, "-mpegts_start_pid", first_number, name)
    join("a.ts", "1.ts", "2.ts")
    convert("a.ts", "b.mp4")
    times = frame_times("b.mp4")
    assert len(times) == 49
    assert "left out at the joins" in caplog.text
    assert tone_starts("b.mp4")[1] - times[24] == pytest.approx(0.6, abs=MAX_DRIFT_SECONDS)


@pytest.mark.parametrize(("kept", "is_uneven"), [("1", False), ("not(eq(n,5))", True)])
def test_y4m_warns_of_uneven_times(kept, is_uneven, caplog):
    ffmpeg(*pattern(0.4), "-vf", f"select='{kept}'", "-fps_mode", "passthrough", "a.mkv")
    convert("a.mkv", "b.y4m")
    assert ("uneven frame times" in caplog.text) == is_uneven


def test_a_long_pause_in_the_picture_alone_is_no_join():
    pause = ("-vf", "select='not(between(n,3,299))'", "-fps_mode", "passthrough")
    ffmpeg(
        *pattern(12.2, "32x32"), "-f", "lavfi", "-i", "sine=d=12.2:r=16000", *pause, "-c:v", "libx264", "-bf", 0, "a.ts"
    )
    convert("a.ts", "b.mkv")
    assert np.ptp(frame_times("b.mkv")) == pytest.approx(304 / 25, abs=0.002)


@pytest.mark.parametrize("extension", ["ts", "vob"])
@pytest.mark.parametrize("late", [None, "picture", "sound"])
@pytest.mark.parametrize("seconds_to_wrap", [-0.03, 0.03, 0.15, 0.8])
def test_the_clock_may_wrap_at_any_point(extension, late, seconds_to_wrap, caplog):
    picture, sound = (("-itsoffset", 0.3 * (late == kind)) for kind in ("picture", "sound"))
    flags = (*picture, *pattern(1), *sound, *SILENCE_THEN_TONE, "-bf", 2, "-fps_mode", "passthrough", "-muxdelay", 0)
    for name, offset in (("plain", 10), ("wraps", 2**33 / 90000 - seconds_to_wrap)):
        ffmpeg(*flags, "-muxpreload", 0, "-output_ts_offset", offset, f"{name}.{extension}")
        convert(f"{name}.{extension}", f"{name}.mkv")
    np.testing.assert_allclose(frame_times("wraps.mkv"), frame_times("plain.mkv"), atol=0.002)
    np.testing.assert_allclose(frame_times("wraps.mkv", "audio"), frame_times("plain.mkv", "audio"), atol=0.002)
    assert not caplog.text


def test_a_wrap_long_after_the_start_is_no_join():
    ffmpeg(
        "-f", "lavfi", "-i", "testsrc2=32x32:1:70", "-c:v", "libx264", "-output_ts_offset", 2**33 / 90000 - 66, "a.ts"
    )
    assert [frame.time for frame in read_frames(Path("a.ts").read_bytes())] == list(range(70))


def set_edit_lists(path, spans):
    """Show only these spans of each track, in seconds. The file has its index last, and an edit list for each track."""
    data = Path(path).read_bytes()
    start = data.rindex(b"moov") - 4
    parts = data[start + 8 :].split(b"trak")
    movie, tracks = parts[0][:-4], []
    for part in parts[1:]:
        part = part[: struct.unpack_from(">I", data, data.index(b"trak" + part) - 4)[0] - 8]
        (rate,) = struct.unpack_from(">I", part, part.index(b"mdhd") + 16)
        at = part.index(b"edts") - 4
        length, delay = struct.unpack_from(">I24xi", part, at)
        edits = [struct.pack(">IiI", round(1000 * (b - a)), delay + round(rate * a), 1 << 16) for a, b in spans]
        edit_list = pack_box(b"edts", pack_box(b"elst", struct.pack(">II", 0, len(spans)), *edits))
        tracks.append(pack_box(b"trak", part[:at], edit_list, part[at + length :]))
    Path(path).write_bytes(data[:start] + pack_box(b"moov", movie, *tracks))


@pytest.mark.parametrize("codec", ["aac", "pcm_s16le"])
@pytest.mark.parametrize("target", ["b.mov", "b.mkv", "b.webm", "b.nut", "piped.mp4"])
@pytest.mark.parametrize("spans", [[(1, 2)], [(0, 0.4), (1, 2)]])
def test_what_an_edit_list_hides_stays_hidden(codec, target, spans, caplog):
    """Loud tones come up to the edges of what is shown, and a quiet one starts at 1.6 seconds."""
    level = "between(t,0.45,0.97)+gt(t,2.05)+between(t,1.6,1.8)/4"
    sound = "-f", "lavfi", "-i", f"aevalsrc='({level})*sin(9000*t)*0.8':d=2.6:s=48000"
    brighter_each_frame = "-f", "lavfi", "-i", "color=gray:32x32:25:2.6,geq=lum=30+3*N:cb=128:cr=128"
    ffmpeg(*brighter_each_frame, *sound, "-c:a", codec, "-movie_timescale", 1000, "a.mov")
    set_edit_lists("a.mov", spans)
    if target == "piped.mp4":
        write_through_pipe("a.mov", target, "mp4")
    else:
        convert("a.mov", target)
    numbers = [number for start, end in spans for number in range(round(25 * start), round(25 * end))]
    shown = [(frame.pixels.mean() * 219 / 255 + 16 - 30) / 3 for frame in read_frames(Path(target).read_bytes())]
    np.testing.assert_allclose(shown, numbers, atol=0.7)
    times = frame_times(target)
    assert times[0] < 0.1
    np.testing.assert_allclose(tone_starts(target), [times[-10]], atol=0.01)
    assert not caplog.text


def test_an_edit_list_holds_in_a_file_of_fragments():
    ffmpeg(*pattern(2), *SILENCE_THEN_TONE, "whole.mp4")
    ffmpeg("-ss", 0.4, "-i", "whole.mp4", "-c", "copy", "-movflags", "frag_keyframe+delay_moov", "a.mp4")
    convert("a.mp4", "b.mkv")
    np.testing.assert_allclose(frame_times("b.mkv"), np.arange(40) / 25, atol=0.001)
    assert tone_starts("b.mkv")[0] == pytest.approx(0.2, abs=0.01)


def test_a_further_picture_track_does_not_show_its_hidden_start(caplog):
    ffmpeg(*pattern(1), *pattern(1), "-map", 0, "-map", 1, "whole.mp4")
    ffmpeg("-ss", 0.4, "-i", "whole.mp4", "-map", 0, "-c", "copy", "a.mp4")
    convert("a.mp4", "b.mp4")
    assert [float(stream["duration"]) for stream in probe("b.mp4")["streams"]] == [0.6, 0.6]
    convert("a.mp4", "b.mkv")
    assert frame_times("b.mkv")[0] == 0
    assert "further picture track (use .mp4 to keep it)" in caplog.text


def test_subtitles_and_chapters_move_with_the_picture():
    Path("s.srt").write_text("1\n00:00:00,200 --> 00:00:00,700\nHello\n")
    Path("m.txt").write_text(";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/10\nSTART=52\nEND=59\ntitle=One\n")
    ffmpeg(*pattern(1), "-i", "s.srt", "-i", "m.txt", "-map_chapters", 2, "-output_ts_offset", 5, "a.mkv")
    convert("a.mkv", "b.mkv")
    assert [(float(c["start_time"]), float(c["end_time"])) for c in probe("b.mkv")["chapters"]] == [(0.2, 0.9)]
    assert b"00:00:00,200 --> 00:00:00,700" in ffmpeg("-i", "b.mkv", "-f", "srt", "-")


MILLISECONDS = [40, 40, 200, 40, 80, 40, 40, 40, 120, 40, 900]


def make_uneven_video(path):
    """Its frames are so alike that most are decoded out of order."""
    durations = dict(zip(np.cumsum([0, *MILLISECONDS]).tolist(), MILLISECONDS, strict=False))
    with av.open(path, "w") as container:
        stream = container.add_stream("libx264", 25, width=32, height=32, time_base=Fraction(1, 1000))
        frames = [av.VideoFrame.from_ndarray(np.full((32, 32, 3), 99, np.uint8)) for _ in durations]
        for frame, start in zip(frames, durations, strict=True):
            frame.pts, frame.time_base = start, Fraction(1, 1000)
        for packet in (packet for frame in (*frames, None) for packet in stream.encode(frame)):
            packet.duration = durations[packet.pts]
            container.mux(packet)


@pytest.mark.parametrize(
    ("source", "target", "codec"),
    [("a.mp4", "b.mkv", None), ("a.mp4", "b.webm", None), ("a.mkv", "b.mp4", "h264"), ("a.mp4", "b.mov", "hevc")],
)
def test_each_frame_keeps_its_duration(source, target, codec):
    make_uneven_video(source)
    convert(source, target, ("codec", codec))
    with av.open(target) as container:
        frames = list(container.decode(video=0))
    assert [round(1000 * gap) for gap in np.diff([frame.time for frame in frames])] == MILLISECONDS[:-1]
    assert frames[-1].duration * frames[-1].time_base == Fraction(900, 1000)
    assert [1000 * frame.duration for frame in read_frames(Path(target).read_bytes())] == MILLISECONDS


def test_a_last_duration_that_nut_cannot_hold_is_named(caplog):
    make_uneven_video("a.mkv")
    convert("a.mkv", "b.nut")
    assert "cannot hold its last frame's duration" in caplog.text


def test_the_rate_is_the_videos_and_not_that_of_its_first_frame():
    ffmpeg(*pattern(1), "-vf", "select='not(between(n,1,4))'", "-fps_mode", "passthrough", "a.mkv")
    convert("a.mkv", "b.y4m")
    assert probe("b.y4m")["streams"][0]["r_frame_rate"] == "25/1"


def test_a_copied_packet_that_steps_back_is_left_out(caplog):
    ffmpeg(*pattern(1), *SILENCE_THEN_TONE, "-c:v", "libx264", "-c:a", "aac", "a.flv")
    data = bytearray(Path("a.flv").read_bytes())
    with av.open("a.flv") as container:
        tag_start = [packet.pos for packet in container.demux(audio=0)][20]
    data[tag_start + 4 : tag_start + 7] = (100).to_bytes(3)  # Its time in milliseconds.
    Path("a.flv").write_bytes(data)
    convert("a.flv", "b.mp4")
    assert "out of order (1 in all)" in caplog.text
