import cv2
import numpy as np
import pytest

from lumakit.errors import FileError
from lumakit.io.image import decoders
from lumakit.io.settings import ReadSettings

HEADER = b"#?RADIANCE\n\n-Y 1 +X 8\n"
ROW_START = bytes([2, 2, 0, 8])


def decode(data):
    return decoders.decode(data, "a.hdr", ReadSettings()).pixels


def make_file(random, width, packing=cv2.IMWRITE_HDR_COMPRESSION_RLE):
    light = np.float32(2 ** random.uniform(-20, 20, (5, width, 3)))
    light[1], light[2, 2:] = 0, 3
    return cv2.imencode(".hdr", light, [cv2.IMWRITE_HDR_COMPRESSION, packing])[1].tobytes()


@pytest.mark.parametrize("packing", [cv2.IMWRITE_HDR_COMPRESSION_RLE, cv2.IMWRITE_HDR_COMPRESSION_NONE])
@pytest.mark.parametrize("width", [1, 7, 8, 300, 33_000])
def test_the_light_is_what_opencv_reads(random, width, packing):
    data = make_file(random, width, packing)
    expected = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)[..., ::-1]
    np.testing.assert_array_equal(decode(data), expected)
    np.testing.assert_array_equal(decode(data + b"more"), expected)


@pytest.mark.parametrize("width", [7, 20])
def test_a_file_that_is_cut_off_anywhere_is_refused(random, width):
    data = make_file(random, width)
    for length in range(len(b"#?RADIANCE"), len(data)):
        with pytest.raises(FileError, match="damaged"):
            decode(data[:length])


@pytest.mark.parametrize(
    "data",
    [
        HEADER + ROW_START + bytes([128 + 9, 1]) * 4,
        HEADER + ROW_START + bytes([0, 1]) * 40,
        HEADER + bytes([2, 2, 0, 9]) + bytes([128 + 8, 1]) * 4,
        b"#?RADIANCE\n\n-Y 0 +X 9999999999999\n",
    ],
    ids=["run too long", "empty run", "other width", "no rows"],
)
def test_runs_that_do_not_fit_the_picture_are_refused(data):
    assert decode(HEADER + ROW_START + bytes([128 + 8, 128]) * 4).tolist() == [[[0.5] * 3] * 8]
    with pytest.raises(FileError, match="damaged"):
        decode(data)
