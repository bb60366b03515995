"""A DNG is developed as its tags and opcodes say. By default the made-up camera has the colours of sRGB."""

import io
import struct

import cv2
import imagecodecs
import numpy as np
import pytest
from PIL.ExifTags import Base as Tag
from raw_helpers import BAYER, CFA_PATTERN, WHITE, XYZ_TO_SRGB, make_dng, pack_opcodes, to_counts, to_mosaic

from lumakit.errors import FileError
from lumakit.frame import Loss
from lumakit.io.image import decoders
from lumakit.io.settings import ReadSettings
from lumakit.ops.filters.colour import srgb_to_linear

rawpy = pytest.importorskip("rawpy")

HEIGHT, WIDTH = 48, 64
Y, X = np.mgrid[:HEIGHT, :WIDTH]
# Smooth light that differs by channel, row and column.
SCENE = np.dstack([0.1 + X / 300, 0.15 + Y / 200, 0.4 - (X + Y) / 500])
INSIDE = np.s_[6:-6, 6:-6]
X_TRANS = np.array(
    [[int(plane) for plane in row] for row in ("110112", "112110", "201021", "112110", "110112", "021201")]
)
CAMERA = np.array([[0.6461, -0.1164, -0.0857], [-0.3825, 1.1597, 0.2534], [-0.0416, 0.154, 0.6039]])
D65, TUNGSTEN = np.array([0.9505, 1, 1.089]), np.array([1.0985, 1, 0.3558])


def decode(data, **settings):
    return decoders.decode(data, "a.dng", ReadSettings(**settings))


def develop(*arguments, **options):
    frame = decode(make_dng(*arguments, **options))
    return frame.pixels if frame.is_float else srgb_to_linear(frame.pixels / 65535)


def assert_close(light, expected, tolerance=1e-3):
    np.testing.assert_allclose(light, np.broadcast_to(expected, light.shape), atol=tolerance)


def area(top=0, left=0, bottom=HEIGHT, right=WIDTH, plane=0, planes=3, steps=(1, 1)):
    return struct.pack(">8I", top, left, bottom, right, plane, planes, *steps)


def doubles(*numbers):
    return np.array(numbers, ">f8").tobytes()


def counted(numbers, code=">f4"):
    return struct.pack(">I", len(numbers)) + np.array(numbers, code).tobytes()


def apply_opcode(number, body, light=SCENE, tag=Tag.OpcodeList3):
    return develop(to_counts(light), {tag: pack_opcodes((number, 0, body))})


@pytest.mark.parametrize(
    "pattern",
    [BAYER, BAYER[::-1], BAYER[:, ::-1], BAYER[::-1, ::-1], X_TRANS, BAYER.repeat(2, 0).repeat(2, 1)],
    ids=["RGGB", "GBRG", "GRBG", "BGGR", "X-Trans", "quad"],
)
def test_every_mosaic_gives_the_scene(pattern):
    assert_close(develop(to_counts(to_mosaic(SCENE, pattern)), pattern=pattern)[INSIDE], SCENE[INSIDE], 4e-3)


def test_a_large_x_trans_mosaic():
    scene = cv2.resize(SCENE, (516, 516))
    assert_close(develop(to_counts(to_mosaic(scene, X_TRANS)), pattern=X_TRANS)[INSIDE], scene[INSIDE])


def test_detail_is_what_libraw_makes_of_the_file(photo):
    data = make_dng(to_counts(to_mosaic(srgb_to_linear(photo / 255))), {Tag.AsShotNeutral: [0.5, 1, 0.8]})
    options = {"use_camera_wb": True, "no_auto_bright": True, "adjust_maximum_thr": 0, "gamma": (2.4, 12.92)}
    expected = rawpy.imread(io.BytesIO(data)).postprocess(**options)
    assert abs(decode(data).pixels[..., 1] / 257 - expected[..., 1]).mean() < 4


def test_a_sensor_with_four_colours_or_one():
    filters = np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0], [0, 2, 0]]) / 2
    pattern = np.array([[0, 1], [2, 3]])
    tags = {Tag.ColorMatrix1: filters @ XYZ_TO_SRGB, Tag.CFAPlaneColor: np.uint8([3, 4, 5, 1])}
    tags[CFA_PATTERN] = np.uint8([3, 4, 5, 1])
    assert_close(develop(to_counts(to_mosaic(SCENE @ filters.T, pattern)), tags)[INSIDE], SCENE[INSIDE])
    assert_close(develop(to_counts(SCENE[..., 0]), pattern=None), SCENE[..., :1])


@pytest.mark.parametrize(
    "options",
    [
        {"byteorder": ">"},
        {"compression": "zlib", "predictor": 2, "tile": (16, 32)},
        {"compression": 52546, "compressionargs": {"lossless": True, "effort": 1}},
    ],
    ids=["big-endian", "deflate", "JPEG XL"],
)
def test_any_storage(options):
    assert_close(develop(to_counts(SCENE), **options), SCENE)


def replace_strip(data, strip, compression):
    """The file with its one strip replaced."""
    for tag, value in (
        (Tag.StripOffsets, len(data)),
        (Tag.StripByteCounts, len(strip)),
        (Tag.Compression, compression),
    ):
        at = data.index(struct.pack("<HHI", tag, 3 if tag == Tag.Compression else 4, 1)) + 8
        data = data[:at] + struct.pack("<I", value) + data[at + 4 :]
    return data + strip


def test_lossless_jpeg_gets_its_first_opcodes_before_its_table():
    codes = np.uint16(to_mosaic(SCENE) * 1000)
    strip = imagecodecs.jpeg8_encode(codes.reshape(HEIGHT, -1, 2), lossless=True, bitspersample=16)
    add_100 = pack_opcodes((8, 0, area() + struct.pack(">I", 1) + doubles(100, 1)))
    tags = {Tag.OpcodeList1: add_100, Tag.LinearizationTable: np.arange(1000) * 16}
    frame = decode(replace_strip(make_dng(codes, tags), strip, 7))
    assert_close(srgb_to_linear(frame.pixels / 65535)[INSIDE], SCENE[INSIDE] + 0.1, 3e-3)


def test_lossy_jpeg():
    codes = np.uint8(SCENE * 255 + 0.5)
    strip = imagecodecs.jpeg8_encode(codes, level=100, subsampling="444")
    frame = decode(replace_strip(make_dng(codes, {Tag.WhiteLevel: None}), strip, 34892))
    assert_close(srgb_to_linear(frame.pixels / 65535), SCENE, 0.015)


def test_interleaved_rows_and_columns():
    rows = np.concatenate([SCENE[start::5] for start in range(5)])
    stored = np.concatenate([rows[:, start::2] for start in range(2)], axis=1)
    assert_close(develop(to_counts(stored), {Tag.RowInterleaveFactor: 5, 52547: 2}), SCENE)


@pytest.mark.parametrize(("dtype", "predictor"), [(np.float32, 3), (np.float16, 34894), (np.float32, 34895)])
def test_floats_keep_twenty_stops_and_what_is_above_white(dtype, predictor):
    light = np.repeat(2 ** np.linspace(-11, 9, 5), 16)[None, :, None] * np.ones((32, 1, 1)) * [1, 0.5, 0.25]
    developed = develop(to_mosaic(light).astype(dtype), compression="zlib", predictor=predictor)
    np.testing.assert_allclose(developed[16, 8::16], light[16, 8::16], rtol=0.02)


def test_black_levels_count_from_the_active_area():
    blacks, down, across = np.array([[100, 200], [300, 400]]), Y[:, 0] * 4.0, X[0] * 2.0
    black = np.tile(blacks, (HEIGHT // 2, WIDTH // 2)) + down[:, None] + across
    stored = np.pad(to_mosaic(SCENE) * (WHITE - black.max()) + black, ((3, 2), (5, 1)))
    tags = {Tag.BlackLevelRepeatDim: (2, 2), Tag.BlackLevel: blacks, Tag.ActiveArea: (3, 5, 3 + HEIGHT, 5 + WIDTH)}
    tags |= {Tag.BlackLevelDeltaV: down, Tag.BlackLevelDeltaH: across}
    assert_close(develop(np.uint16(stored), tags)[INSIDE], SCENE[INSIDE], 2e-3)


def test_the_stated_exposure_and_who_ignores_it():
    data = make_dng(to_counts(SCENE), {Tag.BaselineExposure: 2.5, 51109: -0.5})
    assert_close(srgb_to_linear(decode(data).pixels / 65535), np.minimum(4 * SCENE, 1))
    assert_close(decode(data, raw_white="unclipped").pixels, 4 * SCENE)
    assert_close(srgb_to_linear(decode(data, raw_white="sensor").pixels / 65535), SCENE)


def test_crops_scale_and_orientation():
    tags = {Tag.DefaultCropOrigin: (4, 2), Tag.DefaultCropSize: (40, 20)}
    assert_close(develop(to_counts(SCENE), tags), SCENE[2:22, 4:44])
    tags[51125] = (0.5, 0.25, 1, 0.75)
    assert_close(develop(to_counts(SCENE), tags | {Tag.Orientation: 6}), np.rot90(SCENE[12:22, 14:34], -1))
    assert_close(develop(to_counts(SCENE), {Tag.DefaultScale: (1.5, 1)}), cv2.resize(SCENE, (96, HEIGHT)))


def test_a_mask_becomes_alpha_and_a_depth_map_is_reported():
    mask = np.uint8(X * 4)
    further = [(mask, 4), (mask, 8)]
    frame = decode(make_dng(to_counts(SCENE), {Tag.DefaultCropSize: (40, 20)}, further=further))
    assert_close(frame.pixels[..., 3] / 257, mask[:20, :40], 0.01)
    assert frame.metadata.losses == {Loss.DEPTH_MAP}


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_a_burnt_out_highlight_is_white(dtype):
    tags = {Tag.ColorMatrix1: CAMERA, Tag.AsShotNeutral: (0.45, 1, 0.7), Tag.WhiteLevel: WHITE}
    assert_close(develop(np.full((HEIGHT, WIDTH), WHITE, dtype), tags), 1)


def record(matrix, white):
    """What a camera records of the scene under a light, and of that light itself. The eye adapts as Bradford says."""
    cones = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])
    to_camera = matrix @ np.linalg.inv(cones) @ np.diag(cones @ white / (cones @ D65)) @ cones
    neutral = matrix @ white
    return to_counts(SCENE @ (to_camera @ np.linalg.inv(XYZ_TO_SRGB)).T / neutral.max()), neutral / neutral.max()


@pytest.mark.parametrize(("white", "share"), [(TUNGSTEN, 0), (np.array([1.0098, 1, 0.6445]), 0.512), (D65, 1)])
def test_two_calibrations_are_mixed_by_the_light(white, share):
    """The middle light is a black body of 4000 K."""
    warm, balance, calibration = CAMERA * [1.3, 1, 0.8], np.array([1.2, 1, 0.9]), np.diag([0.9, 1, 1.1])
    stored, neutral = record(np.diag(balance) @ calibration @ (warm + share * (CAMERA - warm)), white)
    tags = {Tag.ColorMatrix1: warm, Tag.ColorMatrix2: CAMERA, Tag.AnalogBalance: balance}
    tags |= {Tag.CalibrationIlluminant1: 17, Tag.CalibrationIlluminant2: 21, Tag.CameraCalibration1: calibration}
    assert_close(develop(stored, tags | {Tag.AsShotNeutral: neutral}), SCENE, 2e-3)
    assert_close(develop(stored, tags | {Tag.AsShotWhiteXY: white[:2] / white.sum()}), SCENE, 2e-3)


def test_a_forward_matrix_takes_over_from_the_colour_matrix():
    srgb_to_d50 = np.array([[0.4361, 0.3851, 0.1431], [0.2225, 0.7169, 0.0606], [0.0139, 0.0971, 0.7141]])
    neutral = np.array([0.5, 1, 0.7])
    tags = {Tag.ColorMatrix1: CAMERA, Tag.ForwardMatrix1: srgb_to_d50, Tag.AsShotNeutral: neutral}
    assert_close(develop(to_counts(SCENE * neutral), tags), SCENE)


def test_the_table_of_hues():
    table = np.tile(np.float32([0, 1, 1]), (6, 2, 1))
    table[[3, 4]] = (0, 0, 0.5)  # Cyan and blue become grey.
    table[[5, 0, 1]] = (120, 1, 1)
    light = np.array([[[0.3, 0.2, 0.2], [0.1, 0.3, 0.4], [0.2, 0.2, 0.2]]])
    tags = {Tag.ProfileHueSatMapDims: (6, 2, 1), Tag.ProfileHueSatMapData1: table}
    red, azure, _ = develop(to_counts(light), tags)[0]
    assert red.argmax() == 1
    assert_close(azure, 0.5 * 0.377, 0.005)  # In ProPhoto RGB its largest value is 0.377.


def test_a_look_is_reported(caplog):
    develop(to_counts(SCENE), {Tag.ProfileToneCurve: np.float32([0, 0, 1, 1])})
    assert not caplog.text
    develop(to_counts(SCENE), {Tag.ProfileToneCurve: np.float32([0, 0, 0.2, 0.4, 1, 1]), 52525: b"table"})
    assert "(gain table, tone curve)" in caplog.text


def test_a_gain_map_for_one_place_of_the_mosaic():
    grid = struct.pack(">2I4dI", 2, 3, 0.5, 0.25, 0.25, 0.5, 1) + np.array([[1, 2, 3], [2, 3, 4]], ">f4").tobytes()
    gains = 1 + np.clip(((Y + 0.5) / HEIGHT - 0.25) / 0.5, 0, 1) + np.clip(((X + 0.5) / WIDTH - 0.5) / 0.25, 0, 2)
    dimmed = SCENE.copy()
    dimmed[..., 2] /= gains
    blue_only = area(1, 1, planes=1, steps=(2, 2)) + grid
    assert_close(apply_opcode(9, blue_only, to_mosaic(dimmed), Tag.OpcodeList2)[INSIDE], SCENE[INSIDE], 2e-3)
    assert_close(apply_opcode(9, area(0, 0, 0, 0) + grid, SCENE / gains[..., None]), SCENE)


# The optical centre is off the middle, so that the farthest corner is the bottom right one.
CENTRE = doubles(0.4, 0.3)
CENTRE_X, CENTRE_Y = 0.4 * (WIDTH - 1), 0.3 * (HEIGHT - 1)
REACH = np.hypot(WIDTH - 1 - CENTRE_X, HEIGHT - 1 - CENTRE_Y)
DX, DY = (X - CENTRE_X) / REACH, (Y - CENTRE_Y) / REACH
R = np.hypot(DX, DY)


def test_vignetting():
    gains = 1 + 0.5 * R**2 + 0.4 * R**4 + 0.3 * R**10
    assert_close(apply_opcode(3, doubles(0.5, 0.4, 0, 0, 0.3) + CENTRE, SCENE / gains[..., None]), SCENE)


def warp_scene(ratio, vertical=0, horizontal=0):
    x = CENTRE_X + REACH * (ratio * DX + vertical * 2 * DX * DY + horizontal * (R**2 + 2 * DX**2))
    y = CENTRE_Y + REACH * (ratio * DY + horizontal * 2 * DX * DY + vertical * (R**2 + 2 * DY**2))
    return np.dstack([0.1 + x / 300, 0.15 + y / 200, 0.4 - (x + y) / 500])[INSIDE]


ONE_PLANE = struct.pack(">I", 1)
NEW_WARP = ONE_PLANE + doubles(1, 0.1, 0, 0.2, *[0] * 11, 0.02, 0.01, 0.2, 0.6) + CENTRE + struct.pack(">I", 1)
NEW_WARPED = warp_scene(1 / (1 + 0.1 * R.clip(0.2, 0.6) + 0.2 * R.clip(0.2, 0.6) ** 3), 0.02, 0.01)


def test_warps():
    planes = [doubles(first, -0.1, 0.05, -0.03, 0.03, -0.02) for first in (0.9, 0.95, 1)]
    warped = apply_opcode(1, struct.pack(">I", 3) + b"".join(planes) + CENTRE)[INSIDE]
    for plane, first in enumerate((0.9, 0.95, 1)):
        expected = warp_scene(first - 0.1 * R**2 + 0.05 * R**4 - 0.03 * R**6, 0.03, -0.02)
        assert_close(warped[..., plane], expected[..., plane])
    fisheye = apply_opcode(2, ONE_PLANE + doubles(1, -0.2, 0, 0) + CENTRE)
    assert_close(fisheye[INSIDE], warp_scene((np.arctan(R) - 0.2 * np.arctan(R) ** 3) / R))


def test_the_newer_warp_replaces_the_older_one_after_it():
    opcodes = pack_opcodes((14, 1, NEW_WARP), (1, 0, ONE_PLANE + doubles(0.8, 0, 0, 0, 0, 0) + CENTRE))
    assert_close(develop(to_counts(SCENE), {Tag.OpcodeList3: opcodes})[INSIDE], NEW_WARPED)


def test_bad_pixels():
    mosaic = to_mosaic(SCENE)
    mosaic[10, 11] = mosaic[20:26, 30:35] = 0
    listed = struct.pack(">9I", 0, 1, 1, 10, 11, 20, 30, 26, 35)
    for number, body in ((4, bytes(8)), (5, listed)):
        assert_close(apply_opcode(number, body, mosaic, Tag.OpcodeList1)[INSIDE], SCENE[INSIDE], 0.015)


@pytest.mark.parametrize(
    ("number", "parameters", "change"),
    [
        (7, counted(np.arange(16384) * 2, ">u2"), lambda values: np.minimum(2 * values, 0.5)),
        (8, struct.pack(">I", 2) + doubles(0.1, 0.5, 2), lambda values: 0.1 + 0.5 * values + 2 * values**2),
        (10, counted([0.1, 0.2, -0.5]), lambda values: np.maximum(values + np.c_[[0.1, 0.2, -0.5]], 0)),
        (11, counted([0.1, 0.2]), lambda values: values + np.r_[0.1, 0.2]),
        (12, counted([2, 0.5, 9]), lambda values: np.minimum(values * np.c_[[2, 0.5, 9]], 1)),
        (13, counted([2, 0.5]), lambda values: values * [2, 0.5]),
    ],
    ids=["table", "polynomial", "add to rows", "add to columns", "scale rows", "scale columns"],
)
def test_opcodes_keep_to_their_area(number, parameters, change):
    expected = SCENE.copy()
    expected[18:24:2, 3:9:3, 1] = change(expected[18:24:2, 3:9:3, 1])
    assert_close(apply_opcode(number, area(18, 3, 24, 9, 1, 1, (2, 3)) + parameters), expected)


def test_trimming():
    assert_close(apply_opcode(6, struct.pack(">4I", 1, 2, 30, 40)), SCENE[1:30, 2:40])


@pytest.mark.parametrize(
    "opcodes",
    [
        pack_opcodes((99, 0, b"")),
        pack_opcodes((9, 0, area())),
        pack_opcodes((3, 0, doubles(np.nan, 0, 0, 0, 0) + CENTRE)),
        pack_opcodes((1, 0, ONE_PLANE + bytes(48) + CENTRE)),
        pack_opcodes((6, 0, struct.pack(">4I", 0, 0, 99, 99))),
        pack_opcodes((6, 0, bytes(16)))[:-1],
    ],
    ids=["unknown", "short", "no number", "no lens", "outside", "cut list"],
)
def test_an_unusable_opcode_is_reported_and_changes_nothing(opcodes, caplog):
    assert_close(develop(to_counts(SCENE), {Tag.OpcodeList3: opcodes}), SCENE)
    assert "DNG opcode" in caplog.text


@pytest.mark.parametrize(
    ("tags", "cause"),
    [
        ({Tag.DNGBackwardVersion: np.uint8([2, 0, 0, 0])}, "DNG of version 2.0 is not supported"),
        ({Tag.SubTileBlockSize: (2, 2)}, "in blocks is not supported"),
        ({Tag.BlackLevel: WHITE}, "white level is not above"),
        ({Tag.ColorMatrix1: np.ones(9)}, "colour matrix"),
        ({Tag.DefaultScale: (9000.0, 9000.0)}, "over the limit"),
    ],
)
def test_refusals_give_the_cause(tags, cause):
    with pytest.raises(FileError, match=cause):
        decode(make_dng(to_counts(SCENE), tags))


def test_a_staggered_sensor_is_left_to_libraw_with_a_warning(caplog):
    light = develop(to_counts(np.full((HEIGHT, WIDTH), 0.2)), {Tag.CFALayout: 2})
    assert np.median(light) == pytest.approx(0.2, abs=0.01)
    assert "rare layout" in caplog.text
