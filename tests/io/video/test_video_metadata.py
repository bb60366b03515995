"""A video's tags, timecode, projection and further tracks are kept, or a warning names them."""

import struct
from pathlib import Path

import av
import pytest
from helpers import convert, ffmpeg, load_video, needs_ffmpeg, probe
from video_helpers import pattern, side_data, write_through_pipe

from lumakit.io.video.headers import mp4
from lumakit.io.video.headers.boxes import pack_box
from lumakit.io.video.headers.mp4_input import XMP_UUID
from lumakit.io.video.side_data import Extras, Projection, StereoLayout, list_unkept

pytestmark = [needs_ffmpeg, pytest.mark.usefixtures("here")]
TONE = ("-f", "lavfi", "-i", "sine=d=0.2")
APPLE_KEYS = {
    "com.apple.quicktime.location.ISO6709": "+10.5000+020.2500+005.000/",
    "com.apple.quicktime.creationdate": "2020-01-02T03:04:05+0200",
    "com.apple.quicktime.content.identifier": "00000000-1111-2222-3333-444444444444",
}


def read_tags(path):
    """The tags of the file and of all its tracks."""
    found = probe(path)
    return {key: value for part in (found["format"], *found["streams"]) for key, value in part.get("tags", {}).items()}


def make_phone_video():
    flags = [word for key, value in APPLE_KEYS.items() for word in ("-metadata", f"{key}={value}")]
    ffmpeg(
        *pattern(), *TONE, "-c:a", "ac3", "-movflags", "use_metadata_tags", *flags, "-timecode", "10:20:30:04", "a.mov"
    )


@pytest.mark.parametrize("route", [("b.mov",), ("b.mp4",), ("b.mkv", "c.mov"), ("b.nut", "c.mp4")])
def test_quicktime_keys_and_timecode(route, caplog):
    make_phone_video()
    for source, target in zip(("a.mov", *route), route, strict=False):
        convert(source, target)
    assert (APPLE_KEYS | {"timecode": "10:20:30:04"}).items() <= read_tags(route[-1]).items()
    assert not caplog.text


def test_quicktime_keys_go_through_a_pipe():
    make_phone_video()
    write_through_pipe("a.mov", "b.mp4", "mp4")
    assert APPLE_KEYS.items() <= read_tags("b.mp4").items()
    assert len(load_video("b.mp4")) == 5


def test_strip_drops_them():
    make_phone_video()
    convert("a.mov", "b.mov", ("strip", True))
    assert not {*APPLE_KEYS, "timecode"} & read_tags("b.mov").keys()


@pytest.mark.parametrize("target", ["b.mp4", "b.mov", "b.mkv", "b.webm", "b.nut"])
def test_projection_and_stereo_layout(target, caplog):
    ffmpeg(*pattern(0.08), "a.mp4")
    projection = Projection(False, (90 << 16, -10 << 16, 0), struct.pack(">4x4I", 0, 0, 1 << 30, 1 << 29))
    with open("a.mp4", "r+b") as file:
        mp4.add_extras(file, Extras(projection=projection, stereo_layout=StereoLayout.TOP_AND_BOTTOM))
    convert("a.mp4", target)
    if target == "b.nut":
        assert "cannot hold its 360° projection, stereo layout" in caplog.text
        return
    found = {entry["side_data_type"]: entry for entry in probe(target)["streams"][0]["side_data_list"]}
    assert (found["Spherical Mapping"]["yaw"], found["Spherical Mapping"]["pitch"]) == (90, -10)
    assert found["Stereo 3D"]["type"] == "top and bottom"
    assert side_data(target)["SPHERICAL"] == side_data("a.mp4")["SPHERICAL"]
    assert probe(target)["streams"][0]["sample_aspect_ratio"] == "1:1"


@pytest.mark.parametrize("target", ["b.mp4", "b.mkv"])
@pytest.mark.parametrize(("mode", "layout"), [("left_right", "side by side"), ("top_bottom", "top and bottom")])
def test_the_left_eye_stays_first(mode, layout, target):
    ffmpeg(*pattern(0.08), "-metadata:s:v", f"stereo_mode={mode}", "a.mkv")
    convert("a.mkv", target)
    (stereo,) = probe(target)["streams"][0]["side_data_list"]
    assert (stereo["type"], stereo["inverted"]) == (layout, 0)


def test_y4m_names_the_chapters_that_it_drops(caplog):
    Path("m.txt").write_text(";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/10\nSTART=0\nEND=2\n")
    ffmpeg(*pattern(), "-i", "m.txt", "-map_chapters", 1, "a.mkv")
    convert("a.mkv", "b.mkv")
    assert not caplog.text
    convert("a.mkv", "b.y4m")
    assert "does not keep its chapters" in caplog.text


@pytest.mark.parametrize("target", ["b.mp4", "b.mkv"])
def test_a_second_picture_track_is_copied(target, caplog):
    ffmpeg(*pattern(), *pattern(size="64x48"), "-map", 0, "-map", 1, "a.mp4")
    convert("a.mp4", target)
    decode_second = ("-map", "0:v:1", "-f", "rawvideo", "-")
    assert ffmpeg("-i", target, *decode_second) == ffmpeg("-i", "a.mp4", *decode_second)
    assert "only its first picture track is edited" in caplog.text


def make_video_with_telemetry():
    ffmpeg(*pattern(), "plain.mp4")
    with av.open("plain.mp4") as plain, av.open("a.mp4", "w") as output:
        picture = output.add_stream_from_template(plain.streams.video[0])
        telemetry = output.add_data_stream("bin_data")
        for packet in plain.demux():
            if packet.size:
                packet.stream = picture
                output.mux(packet)
        sample = av.Packet(b"DEVC and so on")
        sample.stream, sample.time_base = telemetry, picture.time_base
        sample.pts = sample.dts = 0
        sample.duration = 1000
        output.mux(sample)


@pytest.mark.parametrize("target", ["b.mp4", "b.mov"])
def test_telemetry_is_copied_unless_stripped(target):
    make_video_with_telemetry()
    convert("a.mp4", target)
    assert probe(target)["streams"][1]["codec_tag_string"] == "gpmd"
    assert ffmpeg("-i", target, "-map", "0:d", "-c", "copy", "-f", "data", "-") == b"DEVC and so on"
    convert("a.mp4", target, ("strip", True))
    assert len(probe(target)["streams"]) == 1


def test_a_remedy_names_a_container_that_works(caplog):
    make_video_with_telemetry()
    convert("a.mp4", "b.mkv")
    assert "data track (use .mp4 to keep it)" in caplog.text
    assert "use .nut" in convert("a.mp4", "b.mp4", ("codec", "raw"), code=1)


def test_no_remedy_is_offered_for_sound_that_nothing_can_keep(caplog):
    ffmpeg(*pattern(), *TONE, "-c:a", "alac", "a.mov")
    Path("a.mov").write_bytes(Path("a.mov").read_bytes().replace(b"alac", b"apac"))
    convert("a.mov", "b.mp4")
    assert "does not keep its sound" in caplog.text
    assert "use ." not in caplog.text


@pytest.mark.parametrize("target", ["b.mkv", "b.mov"])
def test_tags_that_are_not_utf8_keep_their_bytes(target):
    chapter = b"[CHAPTER]\nTIMEBASE=1/10\nSTART=0\nEND=2\ntitle=\xe9t\xe9\n"
    Path("tags.txt").write_bytes(b";FFMETADATA1\nplace=caf\xe9\n" + chapter)
    ffmpeg(*pattern(), "-i", "tags.txt", "-map_metadata", 1, "a.mkv")
    convert("a.mkv", target)
    assert b"caf\xe9" in Path(target).read_bytes()
    assert b"\xe9t\xe9" in Path(target).read_bytes()


@pytest.mark.parametrize(
    ("addition", "title"),
    [
        (pack_box(b"uuid", XMP_UUID, b"<x:xmpmeta/>"), "XMP"),
        (pack_box(b"sefd", b"lens"), "vendor's own metadata"),
        (b"appended by a camera", "trailer"),
    ],
)
def test_boxes_that_nothing_reads_are_named_unless_stripped(addition, title, caplog):
    ffmpeg(*pattern(0.08), "a.mp4")
    Path("a.mp4").write_bytes(Path("a.mp4").read_bytes() + addition)
    convert("a.mp4", "b.mp4", ("strip", True))
    assert not caplog.text
    convert("a.mp4", "b.mp4")
    assert f"does not keep its {title}" in caplog.text


def test_user_data_that_nothing_reads_is_named(caplog):
    ffmpeg(*pattern(0.08), "-metadata", "title=Pier", "a.mov")
    Path("a.mov").write_bytes(Path("a.mov").read_bytes().replace(b"\xa9nam", b"GPMF"))
    convert("a.mov", "b.mov")
    assert "does not keep its vendor's own metadata" in caplog.text


def test_a_tilt_and_a_crop_are_named(caplog):
    ffmpeg(*pattern(0.08), "-bsf:v", "h264_metadata=display_orientation=insert:rotate=30", "tilted.h264")
    convert("tilted.h264", "b.mp4")
    assert "does not keep its tilt" in caplog.text
    ffmpeg(*pattern(0.08), "-vf", "setsar=2", "a.mkv")
    data = Path("a.mkv").read_bytes()  # The display's width becomes as many pixels to crop on the left.
    Path("a.mkv").write_bytes(data.replace(b"\x54\xb0\x81", b"\x54\xcc\x81", 1))
    convert("a.mkv", "b.mp4")
    assert "does not keep its crop" in caplog.text


def test_side_data_that_nobody_thought_of_is_named():
    names = ["SEI_UNREGISTERED", "A53_CC", "UNKNOWN_99", "DYNAMIC_HDR_PLUS"]
    assert list_unkept(names, is_hdr=False) == ["closed captions", "other data inside the picture's stream"]
    assert list_unkept(names, is_hdr=True)[-1] == "HDR10+ metadata"


def test_a_tracks_own_tags_are_kept_or_named(caplog):
    tags = ("-metadata:s:a", "title=Commentary", "-metadata:s:a", "mixer=Ann", "-metadata:s:a", "BPS=1")
    ffmpeg(*pattern(), *TONE, "-c:a", "aac", *tags, "a.mkv")
    convert("a.mkv", "b.mkv")
    assert read_tags("b.mkv").keys() & {"MIXER", "BPS"} == {"MIXER"}
    assert not caplog.text
    convert("a.mkv", "c.mp4")
    assert "does not keep its tags (mixer)" in caplog.text
    convert("c.mp4", "d.mkv")
    assert read_tags("d.mkv")["title"] == "Commentary"
