import io

import numpy as np
import pytest
from helpers import listing
from PIL import Image

import lumakit
from lumakit.frame import Frame, Metadata
from lumakit.io.image import jpeg
from lumakit.io.settings import ReadSettings, WriteSettings


@pytest.mark.parametrize("dpi", [None, (300, 150)])
@pytest.mark.parametrize(("channels", "quality", "subsampling"), [(3, 95, "4:4:4"), (3, 70, "4:2:0"), (1, 70, "4:4:4")])
def test_a_jpeg_equals_pillows(channels, quality, subsampling, dpi, random):
    pixels = random.integers(0, 256, (33, 47, channels), np.uint8)[:, ::-1]
    file = io.BytesIO()
    Image.fromarray(pixels.squeeze()).save(file, "JPEG", quality=quality, subsampling=subsampling, dpi=dpi or (0, 0))
    assert jpeg.encode(Frame(pixels, metadata=Metadata(dpi=dpi)), WriteSettings(quality)) == file.getvalue()


@pytest.mark.parametrize(("channels", "quality"), [(3, 95), (3, 70), (1, 70)])
@pytest.mark.parametrize("size", [(203, 47), (33, 300)])
def test_strips_give_the_pixels_of_a_picture_coded_whole(channels, quality, size, random, monkeypatch):
    frame = Frame(random.integers(0, 256, (*size, channels), np.uint8))
    whole = jpeg.encode(frame, WriteSettings(quality))
    monkeypatch.setattr(jpeg, "STRIP_PIXELS", 800)
    in_strips = jpeg.encode(frame, WriteSettings(quality, threads=3))
    assert b"\xff\xd1" in in_strips
    assert in_strips == jpeg.encode(frame, WriteSettings(quality, threads=1))
    for read in (lambda data: Image.open(io.BytesIO(data)), lambda data: jpeg.decode(data, "a", ReadSettings()).pixels):
        np.testing.assert_array_equal(read(in_strips), read(whole))


@pytest.mark.parametrize("size", [(40, 65_500), (65_500, 17)])
def test_the_longest_jpegs_read_back(size):
    ramp = np.linspace(0, 255, size[0] * size[1]).astype(np.uint8).reshape(*size, 1)
    data = jpeg.encode(Frame(ramp), WriteSettings())
    np.testing.assert_allclose(Image.open(io.BytesIO(data)), ramp[..., 0], atol=1)


def test_a_picture_too_wide_for_jpeg_is_refused_by_that_cause(here):
    with pytest.raises(lumakit.LumakitError, match=r"wide\.jpg: .* at most 65,500 pixels"):
        lumakit.write("wide.jpg", np.zeros((2, 65_501), np.uint8))
    assert listing(here) == []
