"""The shared solvers against direct solutions, in a capped number of iterations."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from lumakit.frame import BT709, BT2020
from lumakit.ops.filters import colour, domain, matting, poisson, pyramids
from lumakit.ops.kernels.arrays import to_host


def solve_poisson_directly(weight, b, links):
    index = np.arange(weight.size).reshape(weight.shape)
    identity = sparse.eye(weight.size, format="csr")
    matrix = sparse.diags(weight.ravel())
    across = index[:, 1:], index[:, :-1], links[0][:, 1:]
    down = index[1:], index[:-1], links[1][1:]
    for pixels, neighbours, strengths in (across, down):
        difference = identity[pixels.ravel()] - identity[neighbours.ravel()]
        matrix = matrix + difference.T @ sparse.diags(strengths.ravel()) @ difference
    return spsolve(matrix.tocsc(), b.ravel()).reshape(b.shape)


@pytest.mark.parametrize("strength", [1e-3, 2, 50])
@pytest.mark.parametrize("even", [True, False])
def test_poisson_converges_in_eight_cycles_at_any_weight(strength, even, on_device, random):
    weight = random.random((37, 52)) * strength
    goal = random.random((37, 52))
    links = np.ones((2, 37, 52)) if even else random.uniform(0.2, 1, (2, 37, 52))
    found = poisson.solve(on_device(weight), on_device([weight * goal]), None if even else on_device(links), 8)
    np.testing.assert_allclose(to_host(found)[0], solve_poisson_directly(weight, weight * goal, links), atol=2e-3)


def leak_across_edge(width, edge_column, on_device):
    """Each column's largest error, when one hint of 0 and one of 1 fill the two sides of a vertical edge."""
    truth = np.tile(np.arange(width) >= edge_column, (width // 2, 1))
    confidence = np.full(truth.shape, 1e-12)
    confidence[1, [1, -2]] = 2000
    found = domain.solve(on_device(truth * 0.5), on_device(truth), on_device(confidence), reach=2, edge=0.02)
    return np.abs(to_host(found) - truth).max(0)


@pytest.mark.parametrize(("width", "edge_column"), [(16, 7), (16, 8), (700, 280), (700, 233)])
def test_one_hint_on_each_side_of_an_edge_fills_its_side_at_any_sparsity(width, edge_column, on_device):
    assert leak_across_edge(width, edge_column, on_device).max() < 0.03


def test_charbonnier_ignores_outliers_that_l2_follows(on_device, random):
    target = np.where(random.random((40, 40)) < 0.1, 10.0, 1.0)
    guide = on_device(np.zeros((40, 40)))
    confidence = on_device(np.full((40, 40), 20))

    def solve(outlier):
        found = domain.solve(guide, on_device(target), confidence, reach=2, edge=0.1, iterations=30, outlier=outlier)
        return np.median(to_host(found))

    # The target's mean is 1.9, and its median is 1.
    assert solve(outlier=None) > 1.6
    assert solve(outlier=0.05) < 1.15


def test_the_ldl_solve_recovers_a_plane_in_colour(on_device, random):
    image = random.random((3, 32, 32))
    matte = 0.5 * image[0] + 0.3 * image[1] + 0.2 * image[2]
    confidence = random.random((32, 32))
    planes = matting.fit_colour_planes(*map(on_device, (image, matte, confidence)), spacing=8, edges=(1e-3, 1e-3))
    np.testing.assert_allclose(to_host(matting.apply_colour_planes(on_device(image), planes, 0)), matte, atol=2e-3)


def test_density_is_the_papers_kernel_sum(on_device):
    image = on_device(np.array([0.5, 0.51, 0.9]) * np.ones((3, 1, 1)))
    found = to_host(matting.colour_density(image, image[0] < 0.505, image[0] > 0.505, 0.01, 8))
    np.testing.assert_allclose(found[0], [0, np.exp(-1.5) / (2 * np.pi * 1e-4) ** 1.5, 0], rtol=1e-3, atol=1e-6)


def test_filling_keeps_what_is_known_and_stays_within_it(on_device, random):
    x = random.uniform(2, 3, (19, 30))
    known = random.random((19, 30)) < 0.05
    found = to_host(pyramids.inpaint_push_pull(on_device(x * known), on_device(known)))
    np.testing.assert_allclose(found[known], x[known], rtol=1e-5)
    assert 2 <= found.min() <= found.max() <= 3


@pytest.mark.parametrize(("encoding", "white"), [("srgb", 1), ("pq", 0.5807), ("hlg", 0.75)])
def test_curves_put_white_where_the_standards_do_and_invert(encoding, white, on_device):
    light = np.geomspace(1e-3, 4, 50) * np.ones((3, 1, 1))
    encoded = colour.convert_encoding(on_device(light), "linear", encoding)
    np.testing.assert_allclose(to_host(colour.convert_encoding(encoded, encoding, "linear")), light, rtol=2e-3)
    encoded_white = colour.convert_encoding(on_device(np.ones((3, 1, 1))), "linear", encoding)
    np.testing.assert_allclose(to_host(encoded_white), white, atol=1e-3)


def test_bt709_red_in_bt2020():
    red = np.float32([1, 0, 0]).reshape(3, 1, 1)
    converted = colour.convert_primaries(red, BT709, BT2020)
    np.testing.assert_allclose(converted.ravel(), [0.6274, 0.0691, 0.0164], atol=1e-4)


def test_a_masks_gradient_is_meant_as_it_is():
    ramp = np.tile(np.linspace(0, 1, 200, dtype=np.float32), (100, 1))
    np.testing.assert_allclose(matting.defer_refined_mask(np.stack([ramp] * 3), ramp), ramp, atol=1e-3)
