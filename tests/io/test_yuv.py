import av
import numpy as np
import pytest
from helpers import convert, ffmpeg, load, needs_ffmpeg, probe
from video_helpers import first_frame

import lumakit
from lumakit.io import colour_codes as codes
from lumakit.io import yuv
from lumakit.io.video.colour import state_siting
from lumakit.io.video.source import read_stream_tags

PLANAR = ["yuv420p", "yuv422p", "yuv444p", "yuv440p", "yuv411p", "yuv410p", "yuv420p10le", "yuv422p12le"]
SITINGS = {"left": (0, 0.5), "center": (0.5, 0.5), "topleft": (0, 0)}


def view_planes(frame):
    dtype = np.uint16 if yuv.bit_depth(frame.format) > 8 else np.uint8
    return [np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width] for plane in frame.planes]


def slow_yuv(rgb, bits, colour_range):
    """BT.709 from RGB in 0..1, as planes."""
    grey = rgb @ (0.2126, 0.7152, 0.0722)
    blue, red = (rgb[..., 2] - grey) / 1.8556, (rgb[..., 0] - grey) / 1.5748
    if colour_range == codes.FULL_RANGE:
        return np.stack([grey, blue, red]) * (2**bits - 1) + np.reshape([0, 1, 1], (3, 1, 1)) * 2 ** (bits - 1)
    return np.stack([16 + 219 * grey, 128 + 224 * blue, 128 + 224 * red]) * 2 ** (bits - 8)


def slow_enlarge(plane, size, block, siting):
    """Interpolate between samples that lie at this place in each block."""
    for axis, (length, step, place) in enumerate(zip(size, block, siting[::-1], strict=True)):
        samples = step * np.arange(plane.shape[axis]) + place * (step - 1)
        weights = np.array([np.interp(np.arange(length), samples, unit) for unit in np.eye(len(samples))])
        plane = plane @ weights if axis else weights.T @ plane
    return plane


@pytest.mark.parametrize("colour_range", [codes.LIMITED_RANGE, codes.FULL_RANGE])
@pytest.mark.parametrize("siting", [yuv.LEFT, yuv.CENTRED])
@pytest.mark.parametrize("name", PLANAR)
def test_a_ramp_is_written_as_the_standard_has_it_where_each_sample_lies(name, siting, colour_range):
    def ramp(rows, columns):
        y, x = np.meshgrid(rows, columns, indexing="ij")
        return np.dstack([10 + 6 * x, 240 - 5 * x - 4 * y, 20 + 13 * y])

    pixel_format = av.VideoFormat(name)
    bits, (down, across) = yuv.bit_depth(pixel_format), yuv.block_size(pixel_format)
    rgb = ramp(range(12), range(36))
    pixels = np.uint16(rgb * 257) if bits > 8 else np.uint8(rgb)
    luma, *chroma = view_planes(yuv.rgb_to_frame(pixels, pixel_format, codes.MATRIX_709, colour_range, siting))
    np.testing.assert_allclose(luma, slow_yuv(rgb / 255, bits, colour_range)[0], atol=0.501)
    at_samples = ramp(np.arange(0, 12, down) + (down - 1) / 2, np.arange(0, 36, across) + siting.across * (across - 1))
    expected = slow_yuv(at_samples / 255, bits, colour_range)[1:]
    # The first sample of a row may reach over the edge, where the ramp stops. That is half a pixel's rise.
    np.testing.assert_allclose(np.array(chroma)[..., 1:], expected[..., 1:], atol=0.501)
    np.testing.assert_allclose(chroma, expected, atol=3.5 * 2 ** (bits - 8))


@pytest.mark.parametrize("size", [(1, 1), (7, 37), (10, 6)])
@pytest.mark.parametrize("siting", SITINGS.values())
@pytest.mark.parametrize("name", PLANAR)
def test_chroma_is_read_from_where_it_lies_at_any_size(name, siting, size, random):
    frame = av.VideoFrame(*size[::-1], name)
    frame.colorspace, frame.color_range = codes.MATRIX_709, codes.LIMITED_RANGE
    bits = yuv.bit_depth(frame.format)
    luma, *chroma = view_planes(frame)
    for plane in (luma, *chroma):
        plane[:] = random.integers(100 << bits - 8, 156 << bits - 8, plane.shape)
    rgb = yuv.frame_to_rgb(frame, yuv.Siting(*siting))
    expected = [luma, *(slow_enlarge(plane, size, yuv.block_size(frame.format), siting) for plane in chroma)]
    found = slow_yuv(rgb / np.iinfo(rgb.dtype).max, bits, codes.LIMITED_RANGE)
    np.testing.assert_allclose(found, expected, atol=0.5)


@pytest.mark.parametrize("colour_range", [codes.LIMITED_RANGE, codes.FULL_RANGE])
@pytest.mark.parametrize("name", ["nv12", "uyvy422", "p010le", "yuv422p10be", "yuva420p", "yuva444p10le", "vuya"])
def test_packed_formats_and_alpha_come_back(name, colour_range):
    pixel_format = av.VideoFormat(name)
    rgba = np.full((4, 8, 4), (200, 90, 40, 100), np.uint8)
    frame = yuv.rgb_to_frame(rgba, pixel_format, codes.MATRIX_709, colour_range, yuv.LEFT)
    assert frame.format.name == name
    back = yuv.frame_to_rgb(frame, yuv.LEFT)
    expected = rgba if yuv.has_alpha(pixel_format) else rgba[..., :3]
    np.testing.assert_allclose(back / np.iinfo(back.dtype).max * 255, expected, atol=1)


def test_a_picture_without_alpha_is_written_opaque():
    grey = np.full((2, 2, 3), 99, np.uint8)
    frame = yuv.rgb_to_frame(grey, av.VideoFormat("yuva444p10le"), codes.MATRIX_709, codes.LIMITED_RANGE, yuv.LEFT)
    assert (view_planes(frame)[3] == 1023).all()


@pytest.mark.parametrize("subsampling", ["444", "422", "420", "440"])
def test_a_jpeg_of_odd_size_is_read_as_libjpeg_reads_it(subsampling, photo, here):
    import imagecodecs

    pixels = np.ascontiguousarray(photo[40:91, 60:135] * np.uint8([1, 1, 3]))  # Blue wraps round, in sharp edges.
    (here / "a.jpg").write_bytes(imagecodecs.jpeg8_encode(pixels, level=95, subsampling=subsampling))
    # The two round differently in the DCT, and libjpeg rounds chroma once more.
    np.testing.assert_allclose(lumakit.read("a.jpg").astype(int), load("a.jpg"), atol=4)


@needs_ffmpeg
@pytest.mark.parametrize(
    ("name", "codec", "location", "expected"),
    [
        ("a.mp4", "libx264", "center", "center"),
        ("a.ts", "libx264", "topleft", "topleft"),
        ("a.webm", "libvpx-vp9", "center", "center"),
        ("a.y4m", "wrapped_avframe", "center", "center"),
        ("a.avi", "mjpeg", "center", "center"),
        ("a.mpg", "mpeg1video", "unspecified", "center"),
        ("a.mov", "prores_ks", "unspecified", "left"),
        ("a.ivf", "libvpx-vp9", "unspecified", "left"),
    ],
)
def test_siting_is_what_the_file_states(name, codec, location, expected, here):
    source = "-f", "lavfi", "-i", "testsrc2=64x48:25:0.2"
    ffmpeg(*source, "-c:v", codec, "-chroma_sample_location", location, name)
    with av.open(name) as container:
        assert read_stream_tags(container.streams.video[0])[0] == SITINGS[expected]


def find_stripe(path):
    """The column of a red stripe's centre, with the chroma where ffprobe says that it is."""
    frame = first_frame(path)
    red = view_planes(frame)[2].mean(0)
    step = frame.width // len(red)
    is_centred = probe(path)["streams"][0].get("chroma_location") == "center"
    return step * np.average(np.arange(len(red)), weights=red - np.median(red)) + is_centred * (step - 1) / 2


@needs_ffmpeg
@pytest.mark.parametrize(
    ("location", "output", "codec", "option"),
    [
        ("left", "b.mp4", "h264", "pix_fmt=yuv422p"),
        ("left", "b.mp4", "h264", "chroma_sample_location=center"),
        ("left", "b.mp4", "av1", "crf=1"),
        ("left", "b.mov", "prores", "profile=3"),
        ("left", "b.mov", "mjpeg", "pix_fmt=yuvj420p"),
        ("left", "b.y4m", None, "pix_fmt=yuv420p"),
        ("center", "b.webm", None, "crf=1"),
        ("center", "b.mkv", "ffv1", "pix_fmt=yuv444p"),
    ],
)
def test_a_coloured_stripe_stays_where_it_is(location, output, codec, option, here):
    stripe = "color=gray:64x48:10:0.1,drawbox=20:0:12:48:0xb06060:fill"
    ffmpeg("-f", "lavfi", "-i", stripe, "-chroma_sample_location", location, "-qp", 0, "a.mp4")
    convert("a.mp4", output, ("quality", 100), ("codec", codec), ("encoder_option", (option,)))
    assert find_stripe(output) == pytest.approx(find_stripe("a.mp4"), abs=0.15)


@pytest.mark.parametrize("name", ["left", "center", "topleft", "top", "bottomleft", "bottom"])
def test_chroma_is_written_where_the_users_option_puts_it(name):
    siting = state_siting(av.Codec("libx264", "w"), {"chroma_sample_location": name})
    y, x = np.mgrid[:8, :8]
    ramps = np.uint8(np.dstack([20 * y, 0 * y, 20 * x]))
    sited, full = (
        view_planes(yuv.rgb_to_frame(ramps, av.VideoFormat(layout), codes.MATRIX_709, codes.FULL_RANGE, siting))[1:]
        for layout in ("yuv420p", "yuv444p")
    )
    rows = [2] if "top" in name else [3] if "bottom" in name else [2, 3]
    columns = [2] if "left" in name else [2, 3]
    for plane, reference in zip(sited, full, strict=True):
        assert plane[1, 1] == pytest.approx(reference[np.ix_(rows, columns)].mean(), abs=1)
