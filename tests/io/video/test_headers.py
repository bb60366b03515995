"""The header editors and the parsers of side data, and what is read back after them."""

import io
import struct
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from helpers import convert, ffmpeg, load_video, needs_ffmpeg, probe, seeded
from hypothesis import given, settings
from hypothesis import strategies as st
from video_helpers import Pipe, pattern

from lumakit.io.clips import open_clip
from lumakit.io.settings import ReadSettings, WriteSettings
from lumakit.io.video import side_data
from lumakit.io.video.headers import matroska, mp4, mp4_input
from lumakit.io.video.headers.boxes import find_boxes, list_boxes, pack_box
from lumakit.io.video.muxer import Muxer
from lumakit.io.video.side_data import ContentLight, Extras, MasteringDisplay, Projection, StereoLayout
from lumakit.io.video.writer import VideoWriter

TONE = ("-f", "lavfi", "-i", "sine=d=0.2")
words = st.integers(1, 2**30)
shares = st.integers(1, 50_000).map(lambda steps: Fraction(steps, 50_000))
poses = st.tuples(*[st.integers(-90 << 16, 90 << 16)] * 3)
some_extras = st.builds(
    Extras,
    pixel_shape=st.sampled_from([Fraction(1), Fraction(4, 3), Fraction(10, 11)]),
    display=st.none()
    | st.builds(
        MasteringDisplay, st.tuples(*[shares] * 8), st.just(Fraction(1, 200)), st.integers(1, 9999).map(Fraction)
    ),
    content=st.none() | st.builds(ContentLight, st.integers(1, 65535), st.integers(1, 65535)),
    projection=st.none()
    | st.builds(Projection, st.just(False), poses, st.builds(struct.Struct(">4x4I").pack, *[words] * 4))
    | st.builds(Projection, st.just(True), poses, st.builds(struct.Struct(">8xI").pack, st.integers(0, 8))),
    stereo_layout=st.none() | st.sampled_from(StereoLayout),
)
ALL_EXTRAS = Extras(
    Fraction(4, 3),
    MasteringDisplay((Fraction(1, 4),) * 8, Fraction(1, 200), Fraction(1000)),
    ContentLight(1000, 400),
    Projection(False, (1 << 16, 0, 0), struct.pack(">4x4I", 0, 0, 1 << 30, 1 << 29)),
    StereoLayout.SIDE_BY_SIDE,
)


def write_video(file, container, extras):
    """Write one frame with a codec that holds none of the extras itself. Returns what reading back finds lost."""
    muxer = Muxer(file, container, extras)
    stream = muxer.output.add_stream("libvpx" if container == "webm" else "mpeg4", 25, width=64, height=48)
    stream.metadata["title"] = muxer.title_padding
    stream.codec_context.thread_count = 1
    stream.codec_context.sample_aspect_ratio = extras.pixel_shape
    frame = av.VideoFrame.from_ndarray(np.full((48, 64, 3), 99, np.uint8))
    for packet in (*stream.encode(frame), *stream.encode(None)):
        muxer.write_picture(packet)
    return muxer.finish()


@settings(seeded, max_examples=100)
@given(some_extras, st.sampled_from(["mp4", "mov", "matroska", "webm"]), st.sampled_from([io.BytesIO, Pipe]))
def test_any_extras_are_written_so_that_ffmpeg_reads_them(extras, container, kind_of_file):
    file = kind_of_file()
    assert write_video(file, container, extras) == []
    with av.open(io.BytesIO(file.getvalue())) as written:
        found = side_data.read_extras(side_data.copy_side_data(next(written.decode(video=0))))
    assert (found.content, found.projection) == (extras.content, extras.projection)
    assert found.stereo_layout == extras.stereo_layout
    assert bool(found.display) == bool(extras.display)


@pytest.mark.parametrize("kind_of_file", [io.BytesIO, Pipe])
@pytest.mark.parametrize("container", ["mp4", "matroska"])
def test_a_patch_that_does_nothing_is_noticed(container, kind_of_file, monkeypatch):
    monkeypatch.setattr(mp4, "_pack_picture_boxes", lambda extras: b"")
    monkeypatch.setattr(matroska, "_edit_video", lambda video, extras, is_webm: video)
    lost = write_video(kind_of_file(), container, ALL_EXTRAS)
    assert lost[-3:] == ["light levels", "360° projection", "stereo layout"]


@pytest.mark.parametrize("kind_of_file", [io.BytesIO, Pipe])
def test_a_header_that_is_never_found_is_an_error(kind_of_file, monkeypatch):
    monkeypatch.setattr(matroska, "add_extras", lambda file, extras, is_webm: False)
    with pytest.raises(ValueError, match="incomplete"):
        write_video(kind_of_file(), "matroska", ALL_EXTRAS)


@pytest.mark.parametrize("error", [-1, 1])
def test_an_index_that_misses_the_media_is_an_error(error, monkeypatch):
    shift_offsets = mp4._shift_offsets
    monkeypatch.setattr(mp4, "_shift_offsets", lambda *table, shift: shift_offsets(*table, shift + error))
    with pytest.raises(ValueError, match="does not match"):
        write_video(io.BytesIO(), "mp4", Extras())


@needs_ffmpeg
def test_keys_that_were_not_written_are_named(here, monkeypatch, caplog):
    ffmpeg(*pattern(0.08), "-metadata", "mood=calm", "a.mkv")
    monkeypatch.setattr(mp4, "_pack_keys", lambda keys: b"")
    convert("a.mkv", "b.mp4")
    assert "does not keep its tags (mood)" in caplog.text


def list_kinds(path):
    return [box.kind for box in list_boxes(io.BytesIO(Path(path).read_bytes()))]


@needs_ffmpeg
@pytest.mark.parametrize("target", ["b.mp4", "b.mov"])
def test_the_index_comes_first(target, here, monkeypatch):
    monkeypatch.setattr(mp4, "MOVED_BYTES_AT_ONCE", 1000)
    ffmpeg(*pattern(), *TONE, "a.mp4")
    convert("a.mp4", target)
    assert list_kinds(target)[:2] == [b"ftyp", b"moov"]
    assert len(load_video(target)) == 5
    copy_sound = ("-map", "0:a", "-c", "copy", "-f", "data", "-")
    assert ffmpeg("-i", target, *copy_sound) == ffmpeg("-i", "a.mp4", *copy_sound)


@needs_ffmpeg
def test_the_index_comes_first_in_a_file_that_is_standard_output(here):
    ffmpeg(*pattern(), "a.mp4")
    with open_clip("a.mp4", (), ReadSettings()) as clip, open("b.mp4", "wb") as file:
        writer = VideoWriter(file, "b.mp4", "mp4", WriteSettings(threads=1), clip.video, carry_tracks=True)
        for frame in clip.frames:
            writer.write(frame)
        writer.finish()
        writer.abandon()
    assert list_kinds("b.mp4") == [b"ftyp", b"moov", b"free", b"mdat"]
    assert len(load_video("b.mp4")) == 5


@needs_ffmpeg
def test_media_with_a_64_bit_length_is_passed_over(here):
    """FFmpeg turns the padding before the media into such a length when a file passes 4 GB."""
    ffmpeg(*pattern(), "a.mp4")
    data = Path("a.mp4").read_bytes()
    start = data.index(b"free") - 4
    (length,) = struct.unpack_from(">I", data, start + 8)
    Path("b.mp4").write_bytes(data[:start] + struct.pack(">I4sQ", 1, b"mdat", length + 8) + data[start + 16 :])
    with open("b.mp4", "r+b") as file:
        assert mp4.add_extras(file, Extras(keys={"mood": "calm"}))
    assert probe("b.mp4")["format"]["tags"]["mood"] == "calm"
    np.testing.assert_array_equal(load_video("b.mp4"), load_video("a.mp4"))


def test_offsets_that_outgrow_32_bits_get_64():
    def pack_movie(offsets):
        table = pack_box(b"stco", struct.pack(">4xI2I", 2, *offsets))
        for kind in (b"stbl", b"minf", b"mdia", b"trak", b"moov"):
            table = pack_box(kind, table)
        return table

    file = io.BytesIO(pack_box(b"ftyp") + pack_box(b"mdat", b"media") + pack_movie([16, 2**32 - 9]))
    mp4.add_extras(file, Extras())
    (table,) = find_boxes(file, b"moov", b"trak", b"mdia", b"minf", b"stbl", b"co64")
    first, second = struct.unpack(">8x2Q", table.read_body(file))
    assert file.getvalue()[first:] == b"media"
    assert second - first == 2**32 - 9 - 16


def write_unedited(container):
    file = io.BytesIO()
    with av.open(file, "w", format=container, container_options={"fflags": "+bitexact"}) as output:
        stream = output.add_stream("mpeg4", 25, width=16, height=16)
        stream.metadata["title"] = matroska.PADDING
        output.mux([*stream.encode(av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8))), *stream.encode(None)])
    return file.getvalue()


UNEDITED = {container: write_unedited(container) for container in ("mp4", "matroska")}
changes = st.lists(
    st.tuples(st.integers(0, 1200), st.sampled_from([0, 1, 0x80, 0xFF]) | st.integers(0, 255)), max_size=6
)


def alter(data, changes, length):
    altered = bytearray(data)
    for place, value in changes:
        altered[place % len(data)] = value
    return io.BytesIO(altered[:length])


@seeded
@given(changes, st.none() | st.integers(0, 1200))
def test_an_altered_mp4_is_edited_or_refused_and_its_media_stays(changes, length):
    file = alter(UNEDITED["mp4"], changes, length)
    media = [box.read_body(file) for box in find_boxes(file, b"mdat")]
    mp4_input.list_unread_parts(file)
    mp4_input.read_track_end(file, 1)
    with suppress(ValueError):
        mp4.add_extras(file, ALL_EXTRAS)
    assert [box.read_body(file) for box in find_boxes(file, b"mdat")] == media


@seeded
@given(changes, st.none() | st.integers(0, 1200))
def test_an_altered_matroska_file_is_edited_in_place_or_left_alone(changes, length):
    file = alter(UNEDITED["matroska"], changes, length)
    before, is_edited = file.getvalue(), False
    with suppress(ValueError):
        is_edited = matroska.add_extras(file, ALL_EXTRAS, is_webm=False)
    assert len(file.getvalue()) == len(before)
    assert is_edited == (file.getvalue() != before)


NAMES = ["MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL", "SPHERICAL", "STEREO3D", "DOVI_METADATA"]
structs = st.binary(max_size=90) | st.lists(st.integers(-3, 9) | st.integers(-(2**31), 2**31 - 1), max_size=22).map(
    lambda fields: struct.pack(f"{len(fields)}i", *fields)
)


@seeded
@given(st.dictionaries(st.sampled_from(NAMES), structs))
def test_any_side_data_gives_extras_that_both_editors_take(stored):
    side_data.has_dolby_colours(stored)
    extras = side_data.read_extras(stored)
    assert mp4.add_extras(io.BytesIO(UNEDITED["mp4"]), extras)
    assert matroska.add_extras(io.BytesIO(UNEDITED["matroska"]), extras, is_webm=False)
