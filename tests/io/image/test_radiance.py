import cv2
import numpy as np
import pytest

from lumakit.errors import FileError
from lumakit.frame import BT709, BT2020, DISPLAY_P3, Loss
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


def with_lines(*lines, size=b"-Y 1 +X 2"):
    """Each pixel is 1, 0.5, 0.25."""
    return b"\n".join([b"#?RADIANCE", *lines, b"", size, bytes([128, 64, 32, 129]) * 2])


def test_exposure_and_colour_correction_are_undone():
    lines = b"EXPOSURE=4", b"\tEXPOSURE=9", b"EXPOSURE= 5e-1", b"COLORCORR=1 0.5 2", b"# " + b"long " * 20_000
    assert decode(with_lines(*lines))[0, 0].tolist() == [0.5, 0.5, 0.0625]


@pytest.mark.parametrize("line", [b"EXPOSURE=0", b"EXPOSURE=nan", b"COLORCORR=1 2", b"PIXASPECT=-1", b"EXPOSURE=x"])
def test_an_unusable_factor_is_ignored_with_a_warning(line, caplog):
    assert decode(with_lines(line)).tolist() == [[[1, 0.5, 0.25]] * 2]
    assert "is unusable" in caplog.text


def test_pixels_are_made_square():
    assert decode(with_lines(b"PIXASPECT=1.5", b"PIXASPECT=2")).shape == (3, 2, 3)
    assert decode(with_lines(b"PIXASPECT=0.5", size=b"+X 1 -Y 2")).shape == (2, 2, 3)


@pytest.mark.parametrize(
    ("numbers", "primaries", "losses"),
    [
        (BT2020, BT2020, set()),
        ([0] * 8, BT709, set()),
        (BT2020[:7], BT709, {Loss.PROFILE}),
        (["x"], BT709, {Loss.PROFILE}),
    ],
)
def test_the_last_primaries_count(numbers, primaries, losses):
    lines = (b"PRIMARIES= " + " ".join(map(str, values)).encode() for values in (DISPLAY_P3, numbers))
    frame = decoders.decode(with_lines(*lines), "a.hdr", ReadSettings())
    assert (frame.primaries, frame.metadata.losses) == (primaries, losses)


@pytest.mark.parametrize("down", ["-Y", "+Y", "-X", "+X"])
@pytest.mark.parametrize("sign", "-+")
def test_every_order_of_scanning(down, sign):
    """Each pixel's red and green are its X and Y, and Y points up."""
    across = sign + ("X" if down[1] == "Y" else "Y")
    steps = {"+X": (0, 1, 2), "-X": (2, 1, 0), "+Y": (0, 1), "-Y": (1, 0)}
    places = [{down[1]: first, across[1]: second} for first in steps[down] for second in steps[across]]
    header = f"#?RADIANCE\n\n{down} {len(steps[down])} {across} {len(steps[across])}\n".encode()
    light = decode(header + b"".join(bytes([place["X"], place["Y"], 128, 136]) for place in places))
    assert (light[..., 0].tolist(), light[..., 1].tolist()) == ([[0, 1, 2]] * 2, [[1] * 3, [0] * 3])


def test_each_row_may_have_its_own_coding():
    def grey(value):
        return bytes([value, value, value, 136])

    new_runs = bytes([2, 2, 1, 44]) + b"".join(bytes([228, value]) * 3 for value in (130, 130, 130, 136))
    old_runs = grey(140) + bytes([1, 1, 1, 3, 1, 1, 1, 1]) + grey(150) + bytes([1, 1, 1, 39])
    data = b"#?RADIANCE\r\n\r\n-Y 4 +X 300\r\n" + new_runs + old_runs + grey(160) * 300 + new_runs
    assert decode(data)[..., 0].tolist() == [[130] * 300, [140] * 260 + [150] * 40, [160] * 300, [130] * 300]
    with pytest.raises(FileError, match="damaged"):
        decode(data.replace(bytes([1, 1, 1, 39]), bytes([1, 1, 1, 40])))


def test_other_data_is_refused_by_its_format():
    with pytest.raises(FileError, match="format 'Radiance_spectra' is not supported"):
        decode(with_lines(b"FORMAT=Radiance_spectra"))
