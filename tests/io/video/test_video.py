"""Video comes through whole. The system's ffmpeg makes the files and reads the results."""

import subprocess
from pathlib import Path

import av
import numpy as np
import pytest
from helpers import (
    COMMAND,
    convert,
    ffmpeg,
    listing,
    load,
    load_video,
    needs_ffmpeg,
    on_posix,
    probe,
    psnr,
    refused,
    run,
    save,
    save_video,
)
from video_helpers import SILENCE_THEN_TONE, frame_times, probe_stream, tag_colours, tone_starts

pytestmark = [needs_ffmpeg, pytest.mark.usefixtures("here")]
BARS = ("-f", "lavfi", "-i", "smptehdbars=s=192x108:r=25:d=1,gblur=sigma=4")
TONE = ("-f", "lavfi", "-i", "sine=d=1")
EXACT = "flags=accurate_rnd+full_chroma_int"


def first_frame_as_shown(path):
    """The first frame as a player shows it."""
    ffmpeg("-i", path, "-map", "0:v:0", "-frames:v", 1, "-vf", f"scale={EXACT}", "-pix_fmt", "rgb24", "shown.png")
    return load("shown.png")


def colour_flags(space, primaries, transfer, span):
    return "-colorspace", space, "-color_primaries", primaries, "-color_trc", transfer, "-color_range", span


@pytest.mark.parametrize(
    ("layout", "tags"),
    [
        ("yuv420p", ()),
        ("yuv420p", colour_flags("bt709", "bt709", "bt709", "tv")),
        ("yuv420p", colour_flags("smpte170m", "smpte170m", "smpte170m", "tv")),
        ("yuvj420p", colour_flags("bt709", "bt709", "bt709", "pc")),
        ("yuv444p", colour_flags("bt470bg", "bt470bg", "bt709", "tv")),
        ("yuv420p10le", colour_flags("bt2020nc", "bt2020", "arib-std-b67", "tv")),
        ("yuv420p10le", colour_flags("bt2020nc", "bt2020", "smpte2084", "pc")),
    ],
)
def test_colour_does_not_shift_and_tags_stay(layout, tags):
    ffmpeg(*BARS, "-vf", "eq=saturation=0.6", "-pix_fmt", layout, *tags, "-crf", 5, "a.mp4")
    convert("a.mp4", "b.mp4")
    before, after = first_frame_as_shown("a.mp4"), first_frame_as_shown("b.mp4")
    assert psnr(before, after) > 37
    assert np.abs((before.astype(float) - after).mean((0, 1))).max() < 0.6
    for key in ("color_space", "color_primaries", "color_transfer"):
        assert probe_stream("a.mp4").get(key) == probe_stream("b.mp4").get(key)
    is_deep = "10" in layout
    result = probe_stream("b.mp4")
    assert result["codec_tag_string"] == ("hvc1" if is_deep else "avc1")
    assert ("10" in result["pix_fmt"]) == is_deep


@pytest.mark.parametrize("transfer", ["arib-std-b67", "smpte2084"])
def test_tonemap_makes_hdr_video_bt709_and_other_ops_keep_it_hdr(transfer):
    ffmpeg(*BARS, "-frames:v", 3, "-pix_fmt", "yuv420p10le", *tag_colours("bt2020nc", "bt2020", transfer), "a.mp4")
    run("tonemap", "a.mp4", "-o", "b.mp4")
    result = probe_stream("b.mp4")
    assert result["pix_fmt"] == "yuv420p"
    assert result["color_space"] == result["color_primaries"] == result["color_transfer"] == "bt709"
    run("haze", "a.mp4", "--absorption", 0, "--scattering", 0, "-o", "c.mp4")
    assert probe_stream("c.mp4")["color_transfer"] == transfer
    assert psnr(first_frame_as_shown("c.mp4"), first_frame_as_shown("a.mp4")) > 33


def make_video_with_odd_timing(case):
    delay = ("-itsoffset", 0.4)
    arguments = {
        "variable rate": (*BARS, *SILENCE_THEN_TONE, "-vf", "select='mod(n,5)*mod(n,3)'"),
        "late picture": (*delay, *BARS, *SILENCE_THEN_TONE),
        "late sound": (*BARS, *delay, *SILENCE_THEN_TONE),
    }.get(case, (*BARS, *SILENCE_THEN_TONE))
    path = "a.ts" if case == "transport stream" else "a.mp4"
    ffmpeg(*arguments, "-fps_mode", "vfr", path)
    if case == "edit list":
        ffmpeg("-ss", 0.3, "-i", path, "-c", "copy", "trimmed.mp4")
        return "trimmed.mp4"
    return path


@pytest.mark.parametrize("target", ["b.mp4", "b.mkv"])
@pytest.mark.parametrize("case", ["variable rate", "edit list", "late picture", "late sound", "transport stream"])
def test_sound_stays_in_step(case, target):
    source = make_video_with_odd_timing(case)
    convert(source, target)
    # Measured from an event in the sound. The times of its packets would not do: transcoding cuts them anew.
    before = frame_times(source) - tone_starts(source)[0]
    after = frame_times(target) - tone_starts(target)[0]
    # Matroska's times and MP4's start offsets are whole milliseconds, so picture and sound may each be off by one.
    np.testing.assert_allclose(after, before, atol=0.002)


@pytest.mark.parametrize(
    ("codec", "target", "expected"),
    [
        ("aac", "b.mp4", "aac"),
        ("flac", "b.mkv", "flac"),
        ("pcm_s16le", "b.mov", "pcm_s16le"),
        ("pcm_s16le", "b.mp4", "aac"),
        ("aac", "b.webm", "opus"),
    ],
)
def test_sound_is_copied_unless_the_container_cannot_hold_it(codec, target, expected):
    ffmpeg(*BARS, *TONE, "-c:a", codec, "a.mkv")
    convert("a.mkv", target)
    assert probe_stream(target, "audio")["codec_name"] == expected
    assert frame_times(target, "audio")[-1] == pytest.approx(1, abs=0.12)
    if codec == expected:
        copy_sound = ("-map", "0:a", "-c", "copy", "-f", "data", "-")
        assert ffmpeg("-i", target, *copy_sound) == ffmpeg("-i", "a.mkv", *copy_sound)


@pytest.mark.parametrize("degrees", [90, 180, 270])
def test_rotation_and_pixel_shape(degrees):
    ffmpeg(*BARS, "-vf", "setsar=4/3", "-pix_fmt", "yuv420p", "plain.mp4")
    with av.open("plain.mp4") as plain, av.open("a.mp4", "w") as turned:
        copy = turned.add_stream_from_template(plain.streams.video[0])
        copy.set_display_rotation(degrees)
        for packet in plain.demux():
            if packet.size:
                packet.stream = copy
                turned.mux(packet)
    convert("a.mp4", "b.mp4")
    assert psnr(first_frame_as_shown("a.mp4"), first_frame_as_shown("b.mp4")) > 33
    assert probe_stream("b.mp4")["sample_aspect_ratio"] == ("4:3" if degrees == 180 else "3:4")


def test_an_odd_side_is_padded_with_its_edge(photo):
    convert(save_video("a.mkv", [photo[:51, :75]] * 2), "b.mp4")
    frame = first_frame_as_shown("b.mp4")
    assert frame.shape == (52, 76, 3)
    assert psnr(frame[-1], frame[-2]) > 30


@pytest.mark.parametrize("source", ["a.mp4", "a.mkv"])
@pytest.mark.parametrize("target", ["b.mp4", "b.mkv"])
def test_subtitles_chapters_cover_art_and_title(photo, source, target):
    Path("s.srt").write_text("1\n00:00:00,200 --> 00:00:00,700\nHello\n")
    Path("m.txt").write_text(";FFMETADATA1\ntitle=Bars\n[CHAPTER]\nTIMEBASE=1/10\nSTART=0\nEND=9\ntitle=One\n")
    save("cover.jpg", photo)
    if source == "a.mp4":
        streams = ("-i", "cover.jpg", "-map", 0, "-map", 1, "-map", 3, "-c:s", "mov_text")
        cover = (*streams, "-c:v:1", "copy", "-disposition:v:1", "attached_pic")
    else:
        cover = ("-attach", "cover.jpg", "-metadata:s:t", "mimetype=image/jpeg")
    ffmpeg(*BARS, "-i", "s.srt", "-i", "m.txt", *cover, "-map_metadata", 2, source)
    convert(source, target)
    found = probe(target)
    assert [chapter["tags"]["title"] for chapter in found["chapters"]] == ["One"]
    assert found["format"]["tags"]["title"] == "Bars"
    assert sum(stream["disposition"]["attached_pic"] for stream in found["streams"]) == 1
    assert b"00:00:00,200 --> 00:00:00,700\nHello" in ffmpeg("-i", target, "-f", "srt", "-").replace(b"\r", b"")


@pytest.mark.parametrize(
    ("codec", "target", "min_psnr"),
    [("ffv1", "b.mkv", 100), ("vp9", "b.mp4", 30), ("av1", "b.mkv", 30)],
)
def test_codecs(stage, codec, target, min_psnr):
    convert(save_video("a.mkv", stage.clip()), target, ("codec", codec))
    assert probe_stream(target)["codec_name"] == codec
    assert psnr(load_video(target)[0], stage.photo) > min_psnr


def test_prores_loses_little_more_than_its_halved_chroma_must(stage):
    convert(save_video("a.mkv", stage.clip()), "b.mov", ("codec", "prores"))
    result = probe_stream("b.mov")
    assert (result["codec_name"], result["profile"]) == ("prores", "HQ")
    # Halving the chroma of this small, noisy picture costs much by itself, so lossless 4:2:2 is the reference.
    to_422 = ("-vf", f"scale=out_color_matrix=bt709:{EXACT}", "-colorspace", "bt709", "-pix_fmt", "yuv422p10le")
    ffmpeg("-i", "a.mkv", *to_422, "-c:v", "ffv1", "lossless.mkv")
    # Within 3 dB, the codec adds no more error than that.
    assert (
        psnr(first_frame_as_shown("b.mov"), stage.photo) > psnr(first_frame_as_shown("lossless.mkv"), stage.photo) - 3
    )


def test_quality_and_encoder_options(stage):
    save_video("a.mkv", stage.clip())
    for name, flags in (("b.mp4", ()), ("c.mp4", [("quality", 60)]), ("d.mp4", [("encoder_option", ("crf=45",))])):
        convert("a.mkv", name, *flags)
    assert Path("b.mp4").stat().st_size > Path("c.mp4").stat().st_size > Path("d.mp4").stat().st_size
    assert "no option 'crff'" in convert("a.mkv", "e.mp4", ("encoder_option", ("crff=1",)), code=1)
    assert "not a video encoder" in convert("a.mkv", "e.mp4", ("codec", "aac"), code=1)
    assert "no encoder 'h246'" in convert("a.mkv", "e.mp4", ("codec", "h246"), code=1)


@pytest.mark.parametrize(
    ("sent", "received"), [("nut", "nut"), ("matroska", "mp4"), ("yuv4mpegpipe", "y4m"), ("nut", "mkv")]
)
@on_posix
def test_pipes_to_and_from_ffmpeg(sent, received):
    line = (
        f"set -o pipefail; ffmpeg -v error -nostdin -f lavfi -i '{BARS[-1]}' -pix_fmt yuv420p -f {sent} - | "
        f"{COMMAND} lowlight - -o - --format {received} | ffmpeg -v error -i - -c:v ffv1 b.mkv"
    )
    subprocess.run(["bash", "-c", line], check=True)
    assert len(frame_times("b.mkv")) == 25


def test_a_playlist_does_not_open_other_files(stage):
    save_video("other.mkv", stage.clip())
    Path("a.mp4").write_text("ffconcat version 1.0\nfile other.mkv\n")
    assert "not a picture or a video" in convert("a.mp4", "b.mp4", code=1)


def test_sequences_keep_their_numbers_and_become_video(stage):
    for number, frame in zip((7, 8, 10), stage.clip(), strict=False):
        save(f"in/f{number:03}.png", frame)
    convert("in/f%03d.png", "out/%d.png")
    assert listing("out") == ["10.png", "7.png", "8.png"]
    convert("in/f%03d.png", "a.mp4", ("input_fps", 10))
    np.testing.assert_allclose(frame_times("a.mp4"), [0, 0.1, 0.2])
    assert "cannot hold several frames" in convert("a.mp4", "b.jpg", code=1)


def test_a_side_video_of_another_length_gives_both_counts(stage):
    save_video("a.mkv", stage.clip(frames=5))
    for count in (3, 7):
        save_video("guide.mkv", stage.clip(frames=count))
        assert f"has {count} frames, but a.mkv has 5" in refused(
            "stabilize", "a.mkv", "--guide", "guide.mkv", "-o", "b.mp4"
        )
    assert "b.mp4" not in listing()
