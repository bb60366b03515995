"""The equation of `poisson.solve` for tiny planes on the host, where that solver's many small steps cost far more.

Each pixel is tied only to those within a row's length of it, so the matrix is a band, and its factors are too.
"""

import numpy as np

from lumakit.frame import Pixels
from lumakit.jit.loops import compiled


@compiled
def _eliminate(band: Pixels, pivot_row: Pixels, values: Pixels) -> None:
    """Gaussian elimination of a symmetric band matrix, in place. Each row of `values` becomes its solution.

    `band[i, k]` is the entry k places right of the diagonal in row i. `pivot_row` is space for one row of it.
    """
    count, reach = band.shape
    for i in range(count):
        for k in range(reach):
            pivot_row[k] = band[i, k]
        for k in range(1, min(reach, count - i)):
            factor = pivot_row[k] / pivot_row[0]
            row, source = band[i + k], pivot_row[k:]
            for j in range(len(source)):
                row[j] -= factor * source[j]
            for channel in range(len(values)):
                values[channel, i + k] -= factor * values[channel, i]
    for channel in range(len(values)):
        for i in range(count - 1, -1, -1):
            entries, known = band[i, 1:], values[channel, i + 1 : i + reach]
            total = values[channel, i]
            for k in range(len(known)):
                total -= entries[k] * known[k]
            values[channel, i] = total / band[i, 0]


def solve_exactly(weight: Pixels, b: Pixels) -> Pixels:
    """Solve (weight − Δ)x = b with reflecting borders, for each plane of `b`."""
    height, width = weight.shape
    if width > height:  # The band is as wide as a row.
        return np.ascontiguousarray(solve_exactly(weight.T, b.swapaxes(1, 2)).swapaxes(1, 2))
    band = np.zeros((height, width, width + 1))
    diagonal, to_right, to_below = band[..., 0], band[..., 1], band[..., width]
    diagonal += weight
    to_right[:, :-1] = to_below[:-1] = -1
    for has_neighbour in (diagonal[:, :-1], diagonal[:, 1:], diagonal[:-1], diagonal[1:]):
        has_neighbour += 1
    values = b.astype(np.float64, order="C")
    _eliminate(band.reshape(-1, width + 1), np.empty(width + 1), values.reshape(len(b), -1))
    return values.astype(np.float32)
