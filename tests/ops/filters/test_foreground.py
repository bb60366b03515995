import numpy as np

from lumakit.ops.filters.foreground import defer_foreground

RED = np.float32([0.8, 0.1, 0.1])[:, None, None]
BLUE = np.float32([0.1, 0.3, 0.9])[:, None, None]


def test_a_thing_too_thin_to_cover_any_pixel_keeps_its_own_colour():
    alpha = np.zeros((64, 64), np.float32)
    alpha[10], alpha[11] = 0.9, 0.4
    assert defer_foreground(alpha * RED + (1 - alpha) * BLUE, alpha)[0, 11].min() > 0.6


def test_a_matte_that_claims_too_much_leaves_no_background_in_the_edge():
    cover, alpha = np.zeros((2, 64, 64), np.float32)
    cover[32:] = alpha[32:] = 1
    cover[31], alpha[31] = 0.2, 0.7
    found = defer_foreground(cover * RED + (1 - cover) * BLUE, alpha)
    assert np.abs(found[:, 31:32] - RED).max() < 0.05
