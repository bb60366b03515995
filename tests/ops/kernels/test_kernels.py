"""Each kernel against a naive float64 version, on both back ends, at odd and tiny sizes."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from lumakit.ops import kernels
from lumakit.ops.analysis.noise import sample_blocks
from lumakit.ops.filters.colour import compute_luma
from lumakit.ops.kernels.arrays import quantile, subsample, to_host
from lumakit.ops.kernels.deferred import Deferred, DeferredRgb
from lumakit.ops.kernels.fuse import Upsampled, planewise

SIZES = [(1, 1), (2, 5), (13, 7), (250, 411)]


@pytest.fixture(params=SIZES, ids=str)
def planes(request, random):
    return random.random((2, *request.param), np.float32)


def all_windows(planes, radius, mode):
    padded = np.pad(planes.astype(np.float64), ((0, 0), (radius, radius), (radius, radius)), mode)
    return sliding_window_view(padded, (2 * radius + 1,) * 2, (1, 2))


def sample_bilinear(planes, y, x):
    return np.stack([ndimage.map_coordinates(p.astype(np.float64), [y, x], order=1, mode="nearest") for p in planes])


@pytest.mark.parametrize(
    ("name", "radius", "reduce", "mode"),
    [("box", 1, np.mean, "symmetric"), ("box", 5, np.mean, "symmetric"), ("dilate", 2, np.max, "edge"),
     ("erode", 2, np.min, "edge"), ("median", 1, np.median, "edge"), ("median", 2, np.median, "edge")],
)  # fmt: skip
def test_neighbourhoods(planes, on_device, name, radius, reduce, mode):
    found = to_host(getattr(kernels, name)(on_device(planes), radius))
    np.testing.assert_allclose(found, reduce(all_windows(planes, radius, mode), axis=(3, 4)), atol=1e-5)


def test_convolve(planes, on_device, random):
    taps = random.random((5, 5), np.float32)
    expected = (all_windows(planes, 2, "symmetric") * taps).sum((3, 4))
    np.testing.assert_allclose(to_host(kernels.convolve(on_device(planes), taps)), expected, atol=1e-4)


def test_shrinking_averages_areas(on_device, random):
    planes = random.random((2, 15, 14), np.float32)
    expected = np.kron(planes, np.ones((4, 3))).reshape(2, 4, 15, 3, 14).mean((2, 4))
    np.testing.assert_allclose(to_host(kernels.resize(on_device(planes), (4, 3))), expected, atol=1e-5)


@pytest.mark.parametrize("size", [(2, 2), (6, 70), (5, 8)])
def test_convolve_and_halve(size, on_device, random):
    planes = random.random((2, *size), np.float32)
    taps = np.float32([0.2, 0.6, 0.2])
    blurred = (all_windows(planes, 1, "symmetric") * np.outer(taps, taps)).sum((3, 4))
    expected = kernels.resize(np.float32(blurred), ((size[0] + 1) // 2, size[1] // 2))
    np.testing.assert_allclose(to_host(kernels.convolve_and_halve(on_device(planes), taps)), expected, atol=1e-5)


@pytest.mark.parametrize("widening", [2, 3])
def test_enlarging_is_bilinear_by_itself_and_inside_a_formula(planes, on_device, widening):
    size = (2 * planes.shape[1] + 1, widening * planes.shape[2])
    rows, columns = np.indices(size)
    y = (rows + 0.5) * planes.shape[1] / size[0] - 0.5
    x = (columns + 0.5) * planes.shape[2] / size[1] - 0.5
    expected = sample_bilinear(planes, y, x)
    np.testing.assert_allclose(to_host(kernels.resize(on_device(planes), size)), expected, atol=2e-4)
    fused = planewise(lambda like, enlarged: enlarged)(on_device(np.zeros(size)), Upsampled(on_device(planes)))
    np.testing.assert_allclose(to_host(fused), expected, atol=2e-4)


def test_warp(planes, on_device, random):
    y, x = (random.uniform(-2, side + 1, (9, 11)).astype(np.float32) for side in planes.shape[1:])
    found = kernels.warp(on_device(planes), on_device([x, y]))
    np.testing.assert_allclose(to_host(found), sample_bilinear(planes, y, x), atol=2e-4)


@pytest.mark.parametrize(("zoom", "slant"), [(1, 0), (0.97, 0.05), (1.04, -0.05), (1.3, 0.2), (-1, 0)])
def test_warp_of_a_smooth_map_with_a_tear(zoom, slant, on_device, random):
    planes = random.random((3, 9, 75), np.float32)
    rows, columns = np.indices((12, 83), np.float32)
    x = zoom * (columns - 40) + 37.3 + 9 * (columns > 50)
    y = rows - 1.4 + slant * (columns - 40)
    found = kernels.warp(on_device(planes), on_device([x, y]))
    np.testing.assert_allclose(to_host(found), sample_bilinear(planes, y, x), atol=2e-4)


@pytest.mark.parametrize("size", SIZES, ids=str)
def test_texels_keep_eight_bit_colours_and_a_mask_exactly(size, on_device, random):
    planes = np.concatenate([random.integers(-9, 265, (3, *size)) / 255, random.integers(2, size=(1, *size))])
    y, x = (random.uniform(-2, side + 1, (9, 71)).astype(np.float32) for side in size)
    found = kernels.warp_texels(kernels.to_texels(on_device(planes)), on_device([x, y]))
    np.testing.assert_allclose(to_host(found), sample_bilinear(planes.clip(0, 1), y, x), atol=2e-4)


@pytest.mark.parametrize("size", [(2, 40_000), (40_000, 2)])
def test_warp_beyond_the_sides_that_opencv_addresses(size, random):
    planes = random.random((1, *size), np.float32)
    y, x = np.indices(size, np.float32)[:, ::-1, ::-1] + 0.25
    np.testing.assert_allclose(kernels.warp(planes, np.stack([x, y])), sample_bilinear(planes, y, x), atol=1e-4)


@pytest.mark.parametrize("side", [4, 8, 16, 24])
def test_shifting_blocks_is_a_cubic_warp(side, planes, on_device, random):
    plane = planes[0]
    y, x = np.indices(plane.shape, np.float32)
    offsets = np.float32(random.normal(0, 4, (2, *plane[::side, ::side].shape)))
    expected = kernels.warp(plane, np.stack([x, y]) + offsets[:, np.int32(y) // side, np.int32(x) // side], cubic=True)
    found = kernels.shift_blocks(on_device(plane), on_device(offsets), side)
    np.testing.assert_allclose(to_host(found), expected, atol=2e-4)


def test_dct_and_its_inverse(on_device, random):
    plane = random.random((6, 10))
    spectrum = kernels.dct(on_device(plane))
    np.testing.assert_allclose(to_host(spectrum), fft.dctn(plane, norm="ortho"), atol=1e-5)
    np.testing.assert_allclose(to_host(kernels.dct(spectrum, inverse=True)), plane, atol=1e-5)


def test_window_means(planes, on_device):
    steps = 1 + 3 * planes[0]
    place = steps.astype(np.float64).cumsum(1)
    near = np.abs(place[:, :, None] - place[:, None]) <= 6
    expected = np.einsum("yij,cyj->ciy", near / near.sum(2, keepdims=True), planes)
    found = kernels.window_means(on_device(planes), kernels.windows(on_device(steps), 6))
    np.testing.assert_allclose(to_host(found), expected, atol=1e-5)


@pytest.mark.parametrize("footprint", [2, 5])
def test_a_point_covers_a_square(on_device, random, footprint):
    """The picture is large enough to be split into bands."""
    keys = random.random((400, 300), np.float32)
    y, x = np.indices(keys.shape).reshape(2, -1)
    found = kernels.nearest_keys(on_device([x, y, keys.ravel()]), (1, 0, 0, 0, 0, 0), keys.shape, footprint)
    assert np.array_equal(to_host(found), ndimage.maximum_filter(keys, footprint, mode="nearest"))


def test_nearer_points_hide_farther_ones_and_gaps_take_the_far_side(on_device):
    x = np.arange(10)
    keys = np.where((x >= 4) & (x < 6), 0.75, 0.25)
    # Each point moves by 1 - 4·key, so the two near ones go two pixels to the left and leave a gap.
    camera = (1, 0, 1, -4, 0, 0)
    found = kernels.nearest_keys(on_device([x, x * 0, keys]), camera, (2, 10), 1)
    assert (4 * to_host(found)).tolist() == [[1, 1, 3, 3, 1, 1, 1, 1, 1, 1], [0] * 10]


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_pixels_survive_a_round_trip_and_clip_on_the_way_out(on_device, dtype, random):
    white = np.iinfo(dtype).max
    like = on_device(0)
    pixels = random.integers(0, white + 1, (301, 403, 3)).astype(dtype)
    planes = kernels.to_planes(pixels, 1 / white, None if isinstance(like, np.ndarray) else like.device)
    assert np.array_equal(kernels.to_pixels(planes, dtype), pixels)
    assert kernels.to_pixels(on_device([[[-1e20, -1, 2, 1e20]]]), dtype).ravel().tolist() == [0, 0, white, white]


@pytest.mark.parametrize("size", [(1, 1), (5, 7), (6, 21), (11, 41)], ids=str)
def test_codes_reduce_as_their_planes_do(size, random):
    pixels = random.integers(256, size=(12, 42, 3), dtype=np.uint8)
    expected = kernels.resize(kernels.to_planes(pixels, 1 / 255, None), size)
    np.testing.assert_allclose(kernels.resize(DeferredRgb(pixels), size), expected, atol=1e-6)


@pytest.mark.parametrize("measure", [compute_luma, sample_blocks, lambda picture: subsample(picture, 50)])
def test_codes_and_bands_are_sampled_as_their_planes_are(measure, random):
    pixels = random.integers(256, size=(31, 42, 3), dtype=np.uint8)
    planes = kernels.to_planes(pixels, 1 / 255, None)
    for picture in (DeferredRgb(pixels), Deferred((31, 42), lambda start, stop: planes[:, start:stop])):
        np.testing.assert_allclose(measure(picture), measure(planes), atol=1e-6)


@pytest.mark.parametrize("share", [0, 0.1, 0.5, 1])
def test_quantile_is_numpys(share, planes):
    assert quantile(planes, share) == pytest.approx(np.quantile(planes, share), abs=1e-6)
