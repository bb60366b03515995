import av
import numpy as np
import pytest
from av.video.reformatter import VideoReformatter
from helpers import convert, ffmpeg, needs_ffmpeg
from video_helpers import first_frame

from lumakit.io import colour_codes as codes
from lumakit.io import yuv420
from lumakit.io.av_frames import av_frame_to_array, bit_depth, view_planes

pytestmark = needs_ffmpeg


@pytest.mark.parametrize(("name", "dtype"), [("yuv420p", np.uint8), ("yuv420p10le", np.uint16)])
def test_yuv_is_within_rounding_of_the_standard(name, dtype, random):
    white = np.iinfo(dtype).max
    rgb = random.integers(white + 1, size=(8, 37, 3), dtype=dtype)
    pixel_format = av.VideoFormat(name)
    blocks = rgb.repeat(2, 0).repeat(2, 1)
    frame = yuv420.rgb_to_frame(blocks, pixel_format, codes.MATRIX_709, codes.LIMITED_RANGE, yuv420.CENTRED)
    luma, blue, red = view_planes(frame)
    grey = rgb / white @ (0.2126, 0.7152, 0.0722)
    scale = 2 ** (bit_depth(pixel_format) - 8)
    np.testing.assert_allclose(luma[::2, 1::2], scale * (16 + 219 * grey), atol=0.501)
    np.testing.assert_allclose(blue, scale * (128 + 224 * (rgb[..., 2] / white - grey) / 1.8556), atol=0.501)
    np.testing.assert_allclose(red, scale * (128 + 224 * (rgb[..., 0] / white - grey) / 1.5748), atol=0.501)


@pytest.mark.parametrize("layout", ["yuv420p", "yuvj420p", "yuv420p10le"])
@pytest.mark.parametrize(("location", "siting"), [("left", (0, 0.5)), ("center", (0.5, 0.5)), ("topleft", (0, 0))])
def test_rgb_is_swscales_wherever_the_chroma_lies(layout, location, siting, here):
    tags = "-chroma_sample_location", location, "-colorspace", "bt709"
    ffmpeg("-f", "lavfi", "-i", "testsrc=74x46:10:0.1", "-pix_fmt", layout, *tags, "a.mp4")
    frame = first_frame("a.mp4")
    assert yuv420.find_siting(frame) == siting
    expected = av_frame_to_array(frame, VideoReformatter(), threads=1)
    found = yuv420.frame_to_rgb(frame, yuv420.Siting(*siting))
    assert found.dtype == expected.dtype
    np.testing.assert_allclose(found.astype(int), expected, atol=np.iinfo(found.dtype).max / 255)


@pytest.mark.parametrize(("layout", "output"), [("yuv420p", "b.mp4"), ("yuv420p10le", "b.mp4"), ("yuv420p", "b.y4m")])
def test_a_coloured_stripe_stays_where_it_is(layout, output, here):
    def find_centre(path):
        rgb = av_frame_to_array(first_frame(path), VideoReformatter(), threads=1).astype(float)
        redness = (rgb[..., 0] - rgb[..., 2]).mean(0)
        return np.average(np.arange(len(redness)), weights=redness - np.median(redness))

    stripe = "color=gray:64x48:10:0.1,drawbox=20:0:12:48:0xb06060:fill"
    ffmpeg("-f", "lavfi", "-i", stripe, "-pix_fmt", layout, "-qp", 0, "a.mp4")
    convert("a.mp4", output, ("quality", 100))
    assert find_centre(output) == pytest.approx(find_centre("a.mp4"), abs=0.15)
