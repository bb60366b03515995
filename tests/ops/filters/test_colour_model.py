import numpy as np
import pytest

from lumakit.ops.filters.colour_model import weigh_by_colour
from lumakit.ops.kernels.arrays import to_host

RED = np.float32([0.8, 0.1, 0.1])[:, None, None]
GREEN = np.float32([0.2, 0.5, 0.2])[:, None, None]
COAT = np.s_[10:50, 10:30]
SLEEVE = np.s_[20:30, 30:38]
BUSH = np.s_[40:50, 30:38]
POSTBOX = np.s_[10:20, 50:58]


@pytest.fixture
def revised(on_device):
    """A network is sure of a red coat and against a red postbox. It is narrowly wrong about a sleeve and a bush."""
    is_red = np.zeros((60, 60), bool)
    is_red[COAT] = is_red[SLEEVE] = is_red[POSTBOX] = True
    probability = np.full((60, 60), 0.02)
    probability[COAT], probability[SLEEVE], probability[BUSH] = 0.98, 0.4, 0.6
    return to_host(weigh_by_colour(on_device(np.where(is_red, RED, GREEN)), on_device(probability)))


def test_a_doubtful_part_goes_to_the_side_that_has_its_colour(revised):
    within_outline = np.s_[1:-1, 1:-1]  # Evidence is blurred by a cell.
    assert revised[SLEEVE][within_outline].min() > 0.5 > revised[BUSH][within_outline].max()


def test_colour_does_not_overrule_a_sure_network(revised):
    assert revised[COAT].min() > 0.85
    assert revised[POSTBOX].max() < 0.15


@pytest.mark.parametrize("level", [0, 0.3, 1])
def test_a_mask_with_only_one_side_is_kept(level, random):
    probability = np.full((8, 8), level, np.float32)
    np.testing.assert_array_equal(weigh_by_colour(random.random((3, 8, 8), np.float32), probability), probability)


def test_texture_leaves_no_speckles(random):
    is_red = np.zeros((60, 60), bool)
    is_red[:20], is_red[20:40] = True, random.random((20, 60)) < 0.5
    probability = np.repeat(np.float32([0.98, 0.5, 0.02]), 20)[:, None].repeat(60, 1)
    assert np.abs(np.diff(weigh_by_colour(np.where(is_red, RED, GREEN), probability)[24:36])).mean() < 0.1
