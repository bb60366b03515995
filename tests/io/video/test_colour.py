"""A video's colours are converted as its tags say, or it is refused."""

import struct
from pathlib import Path

import numpy as np
import pytest
from helpers import convert, ffmpeg, load, needs_ffmpeg
from video_helpers import pattern, tag_colours

from lumakit.io.video.side_data import has_dolby_colours

pytestmark = [needs_ffmpeg, pytest.mark.usefixtures("here")]


def make_tagged_video(name, **tags):
    """Flat grey, at a quarter of white."""
    rewrite = "h264_metadata=" + ":".join(f"{key}={code}" for key, code in tags.items())
    ffmpeg("-f", "lavfi", "-i", "color=0x404040:32x32:25:0.04", "-bsf:v", rewrite, name)


@pytest.mark.parametrize(
    ("tag", "code", "named"),
    [
        ("matrix_coefficients", 8, "YCgCo"),
        ("matrix_coefficients", 10, "constant luminance"),
        ("matrix_coefficients", 12, "matrix (code 12)"),
        ("matrix_coefficients", 14, "ICtCp"),
        ("transfer_characteristics", 9, "logarithmic"),
        ("transfer_characteristics", 17, "SMPTE 428"),
        ("colour_primaries", 10, "XYZ"),
    ],
)
def test_colours_that_cannot_be_converted_are_refused_by_name(tag, code, named):
    make_tagged_video("bad.h264", **{tag: code})
    assert named in convert("bad.h264", "b.mp4", code=1)
    make_tagged_video("good.h264", **{tag: 1})
    Path("joined.h264").write_bytes(Path("good.h264").read_bytes() + Path("bad.h264").read_bytes())
    assert named in convert("joined.h264", "b.mp4", code=1)


def test_the_users_encoding_overrides_the_curve():
    make_tagged_video("a.h264", transfer_characteristics=9)
    convert("a.h264", "b.png", ("input_encoding", "srgb"))
    np.testing.assert_allclose(load("b.png"), 64, atol=1)


@pytest.mark.parametrize("route", [("b.bmp",), ("b.mp4", "c.bmp"), ("b.png", "c.bmp")])
def test_linear_light_is_encoded_for_a_display(route):
    make_tagged_video("a.h264", transfer_characteristics=8)
    for source, target in zip(("a.h264", *route), route, strict=False):
        convert(source, target)
    np.testing.assert_allclose(load(route[-1]), 255 * (1.055 * (64 / 255) ** (1 / 2.4) - 0.055), atol=2)


@pytest.mark.parametrize(("profile", "is_full_range", "is_ipt"), [(0, 1, True), (1, 0, False), (1, 1, False)])
def test_dolby_visions_own_colours_are_told_from_ordinary_ones(profile, is_full_range, is_ipt):
    header = struct.pack("BH7B", 2, 18, profile, 0, 0, 0, 23, 1, is_full_range)
    assert has_dolby_colours({"DOVI_METADATA": struct.pack("N", 64).ljust(64, b"\0") + header}) == is_ipt


@pytest.mark.parametrize("transfer", ["unknown", "smpte2084"])
def test_a_dolby_vision_track_is_refused_unless_it_has_ordinary_tags(transfer):
    ffmpeg(
        *pattern(0.04),
        "-c:v",
        "libx265",
        "-x265-params",
        "log-level=none",
        *tag_colours("unknown", "unknown", transfer),
        "a.mp4",
    )
    Path("a.mp4").write_bytes(Path("a.mp4").read_bytes().replace(b"hev1", b"dvhe"))
    error = convert("a.mp4", "b.mp4", code=transfer == "unknown")
    assert error is None or "Dolby Vision" in error
