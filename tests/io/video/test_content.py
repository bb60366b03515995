"""What is in a video's picture and sound comes through, or a warning names it."""

from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from helpers import convert, ffmpeg, load, load_video, needs_ffmpeg, psnr
from video_helpers import first_frame, join, pattern, probe_stream, side_data, tag_colours, write_through_pipe

from lumakit.io import formats
from lumakit.io.video.side_data import read_extras

pytestmark = [needs_ffmpeg, pytest.mark.usefixtures("here")]
PQ_TRANSFER = 16


def count_combed_pixels(frame):
    return np.count_nonzero(np.abs(np.diff(frame[..., 1].astype(int), axis=0)) > 60)


@pytest.mark.parametrize(
    ("name", "scan", "flags"),
    [
        ("a.mts", "tff", ("-c:v", "libx264", "-flags", "+ildct")),
        ("a.mpg", "bff", ("-c:v", "mpeg2video", "-q", 2, "-flags", "+ildct", "-field_order", "bb")),
        ("a.mov", "tff", ("-c:v", "prores_ks", "-flags", "+ildct")),
        ("a.y4m", "tff", ("-pix_fmt", "yuv420p", "-field_order", "tt")),
    ],
)
def test_interlaced_video_is_deinterlaced_unless_asked_not_to_be(name, scan, flags, caplog):
    moving_bar = f"color=black:96x64:50:0.32[a];color=white:16x64:50[b];[a][b]overlay=n*4:shortest=1,interlace={scan}"
    ffmpeg("-f", "lavfi", "-i", moving_bar, *flags, name)
    convert(name, "as-is.nut", ("no_deinterlace", True))
    assert "deinterlaced" not in caplog.text
    convert(name, "b.nut")
    assert caplog.text.count("deinterlaced") == 1
    before, after = load_video("as-is.nut"), load_video("b.nut")
    assert len(before) == len(after) == 8
    assert count_combed_pixels(after[4]) < count_combed_pixels(before[4]) / 10


@pytest.mark.parametrize(("later", "expected_side"), [("64x96", 21), ("96x64,scale=48:64", 32)])
def test_a_later_size_is_fitted_and_not_stretched(later, expected_side, caplog):
    square = "drawbox=(iw-32)/2:(ih-32)/2:32:32:white:fill"
    for name, source in (("1.h264", "96x64"), ("2.h264", later)):
        size, *scaling = source.split(",")
        ffmpeg("-f", "lavfi", "-i", ",".join([f"color=gray:{size}:25:0.2", square, *scaling]), name)
    join("a.h264", "1.h264", "2.h264")
    convert("a.h264", "b.nut")
    bright = [frame[..., 1] > 200 for frame in load_video("b.nut")]
    sides = [(mask.any(0).sum(), mask.any(1).sum()) for mask in bright]
    np.testing.assert_allclose(sides, [(32, 32)] * 5 + [(expected_side, expected_side)] * 5, atol=1)
    assert caplog.text.count("size changes") == 1


@pytest.mark.parametrize("salvage", [False, True])
def test_the_size_limit_holds_for_later_frames(salvage):
    ffmpeg(*pattern(8, "32x32"), "1.h264")
    ffmpeg(*pattern(0.04, "320x240"), "2.h264")
    join("a.h264", "1.h264", "2.h264")
    ffmpeg("-i", "2.h264", "2.png")
    ffmpeg("-i", "1.h264", "-frames:v", 1, "1.png")
    for source in ("a.h264", "%d.png"):
        error = convert(source, "b.nut", ("max_megapixels", 0.01), ("salvage", salvage), code=1)
        assert "320x240 is over the limit" in error


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize(
    ("target", "codec"), [("b.webm", None), ("b.mkv", "ffv1"), ("b.y4m", None), ("b.mov", "prores"), ("b.mp4", "av1")]
)
def test_pixel_shape(target, codec, piped):
    ffmpeg(*pattern(0.08), "-vf", "setsar=4/3", "a.mp4")
    if piped:
        write_through_pipe("a.mp4", target, formats.OUTPUTS[formats.extension_of(target)].name, codec)
    else:
        convert("a.mp4", target, ("codec", codec))
    with av.open(target) as container:
        assert container.streams.video[0].sample_aspect_ratio == Fraction(4, 3)
    assert len(load_video(target)) == 2


@pytest.mark.parametrize("target", ["b.nut", "%d.png"])
def test_a_pixel_shape_that_cannot_be_kept_is_named(target, caplog):
    ffmpeg(*pattern(0.08), "-vf", "setsar=4/3", "a.mp4")
    convert("a.mp4", target)
    assert "cannot hold its pixel shape" in caplog.text


@pytest.mark.parametrize("encoder", ["libvpx-vp9", "libvpx"])
def test_webm_alpha_is_read_and_written(encoder, caplog):
    half_clear = "format=rgba,geq=r=200:g=50:b=50:a='255*gte(X,48)'"
    ffmpeg(*pattern(0.08), "-vf", half_clear, "-c:v", encoder, "-auto-alt-ref", 0, "-pix_fmt", "yuva420p", "a.webm")
    convert("a.webm", "b.webm")
    assert not caplog.text
    ffmpeg("-c:v", "libvpx-vp9", "-i", "b.webm", "-frames:v", 1, "b.png")
    np.testing.assert_allclose(load("b.png")[32, [8, 88], 3], [0, 255], atol=2)
    convert("a.webm", "b.mp4")
    assert caplog.text.count("cannot hold alpha") == 1


def test_deep_raw_video_in_mov_can_be_read_again():
    ffmpeg(*pattern(0.08), "-pix_fmt", "yuv420p10le", "a.mp4")
    convert("a.mp4", "b.mov", ("codec", "raw"))
    convert("a.mp4", "b.nut")
    assert psnr(load_video("b.mov")[0], load_video("b.nut")[0]) > 50


def test_small_y4m_gets_the_matrix_that_its_readers_assume():
    to_709 = ("-vf", "scale=out_color_matrix=bt709", "-colorspace", "bt709")
    ffmpeg("-f", "lavfi", "-i", "color=0x30c040:96x64:25:0.08", *to_709, "a.mp4")
    convert("a.mp4", "b.y4m")
    assert psnr(load_video("a.mp4")[0], load_video("b.y4m")[0]) > 40


def find_pitches(path):
    """The strongest frequency in each channel, to the nearest 10 Hz."""
    channels = probe_stream(path, "audio")["channels"]
    samples = np.frombuffer(ffmpeg("-i", path, "-ar", 8000, "-f", "f32le", "-"), np.float32).reshape(-1, channels)
    return list(np.abs(np.fft.rfft(samples[400:1200], axis=0)).argmax(0) * 10)


@pytest.mark.parametrize(
    ("layout", "channels", "target"),
    [
        ("2.1", 3, "b.mp4"),
        ("quad", 4, "b.mp4"),
        ("4.0", 4, "b.webm"),
        ("5.0(side)", 5, "b.mp4"),
        ("6.1", 7, "b.webm"),
        ("hexadecagonal", 16, "b.mp4"),
    ],
)
def test_every_sound_channel_comes_through(layout, channels, target):
    pitches = [40 + 10 * channel for channel in range(channels)]  # Low enough for a subwoofer's channel.
    tones = "|".join(f"sin(2*PI*{pitch}*t)/4" for pitch in pitches)
    ffmpeg(*pattern(), "-f", "lavfi", "-i", f"aevalsrc={tones}:c={layout}:d=0.2:s=48000", "-c:a", "pcm_s16le", "a.mov")
    convert("a.mov", target)
    assert find_pitches(target) == pitches


@pytest.fixture
def hdr10():
    levels = "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50):max-cll=1000,400"
    tags = tag_colours("bt2020nc", "bt2020", "smpte2084")
    encoder = ("-c:v", "libx265", "-x265-params", f"log-level=none:{levels}")
    ffmpeg(*pattern(0.08), "-pix_fmt", "yuv420p10le", *tags, *encoder, "a.mp4")
    return "a.mp4"


@pytest.mark.parametrize(
    ("target", "codec"),
    [("b.mp4", None), ("b.mp4", "h264"), ("b.webm", None), ("b.mov", "prores"), ("b.mkv", "ffv1"), ("b.nut", "av1")],
)
def test_hdr_keeps_depth_tags_and_light_levels(hdr10, target, codec, caplog):
    convert(hdr10, target, ("codec", codec))
    frame = first_frame(target)
    assert (frame.color_trc, frame.color_primaries) == (PQ_TRANSFER, 9)
    assert frame.format.components[0].bits >= 10
    before, after = (read_extras(side_data(path)) for path in (hdr10, target))
    assert after.content == (1000, 400)
    # AV1 counts chromaticity and luminance in other steps.
    np.testing.assert_allclose(np.float64(after.display.to_values()), np.float64(before.display.to_values()), atol=1e-4)
    assert not caplog.text


@pytest.mark.parametrize(("target", "codec"), [("b.webm", "vp9"), ("b.y4m", None), ("b.nut", None), ("b.mkv", "mpeg4")])
def test_hdr_is_rolled_off_with_a_warning_where_it_cannot_be_held(hdr10, target, codec, caplog):
    convert(hdr10, target, ("codec", codec))
    assert first_frame(target).color_trc != PQ_TRANSFER
    assert caplog.text.count("rolled off") == 1
    convert(hdr10, "%d.bmp")
    assert psnr(load_video(target)[0], load("0.bmp")) > 18


@pytest.mark.parametrize("extension", ["vob", "m2v", "asf", "3g2", "ivf", "h264", "f4v"])
def test_less_common_extensions_are_listed_and_can_be_read(extension):
    ffmpeg(*pattern(0.2, "128x96"), f"a.{extension}")
    convert(f"a.{extension}", "b.nut")
    assert extension in formats.VIDEOS
    assert len(load_video("b.nut")) == 5


def test_a_rotation_that_changes_midway_is_named(caplog):
    for name, turn in (("first.h264", 0), ("second.h264", 90)):
        rotate = f"h264_metadata=display_orientation=insert:rotate={turn}"
        ffmpeg("-f", "lavfi", "-i", "testsrc=64x48:10:0.3", "-pix_fmt", "yuv420p", "-bsf:v", rotate, name)
    Path("joined.h264").write_bytes(Path("first.h264").read_bytes() + Path("second.h264").read_bytes())
    convert("second.h264", "alone.nut")
    assert "rotation" not in caplog.text
    convert("joined.h264", "out.nut")
    assert caplog.text.count("rotation changes midway") == 1


@pytest.mark.parametrize(("output", "is_lost"), [("out.y4m", True), ("out.mkv", False)])
def test_wide_colours_are_kept_or_named(output, is_lost, caplog):
    wide = "setparams=color_primaries=bt2020:color_trc=bt709"
    ffmpeg("-f", "lavfi", "-i", "testsrc=64x48:10:0.3", "-pix_fmt", "yuv420p", "-vf", wide, "wide.mp4")
    convert("wide.mp4", output)
    assert ("wide colours" in caplog.text) == is_lost
