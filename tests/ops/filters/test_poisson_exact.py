import numpy as np
import pytest

from lumakit.ops.filters.poisson_exact import solve_exactly


@pytest.mark.parametrize("size", [(1, 1), (1, 6), (5, 2), (7, 11)], ids=str)
def test_the_solution_meets_the_equation(size, random):
    weight, b = np.float32(random.uniform(0.01, 3, size)), np.float32(random.normal(size=(3, *size)))
    x = solve_exactly(weight, b)
    padded = np.pad(x, ((0, 0), (1, 1), (1, 1)), "edge")
    laplacian = padded[:, :-2, 1:-1] + padded[:, 2:, 1:-1] + padded[:, 1:-1, :-2] + padded[:, 1:-1, 2:] - 4 * x
    np.testing.assert_allclose(weight * x - laplacian, b, atol=1e-5)
