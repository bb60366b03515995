import cv2
import numpy as np
import pytest

from lumakit.ops.filters.alpha_matting import ALPHA_SHARPNESS, fit_alpha_planes
from lumakit.ops.filters.matting import apply_colour_planes
from lumakit.ops.kernels.arrays import to_host

HAIR = np.float32([0.15, 0.1, 0.05])[:, None, None]
# Rows just above the head, where the rough mask has nothing.
ABOVE_THE_HEAD = np.s_[251:255, 32:480]


@pytest.fixture
def rough_mask():
    """A head that fills the lower half of a picture 512 pixels square, as a network sees it."""
    mask = np.zeros((128, 128), np.float32)
    mask[64:] = 1
    return mask


def estimate_alpha(image, rough_mask):
    return apply_colour_planes(image, fit_alpha_planes(image, rough_mask), ALPHA_SHARPNESS)


def test_loose_hair_before_a_plain_wall_is_found_beyond_the_rough_mask(rough_mask, on_device):
    cover = np.zeros((512, 512), np.float32)
    cover[256:] = 1
    cover[250:256, ::16] = 1
    cover[250:256, 8::16] = 0.5
    alpha = to_host(estimate_alpha(on_device(cover * HAIR + (1 - cover) * 0.8), on_device(rough_mask)))
    found, planted = alpha[ABOVE_THE_HEAD], cover[ABOVE_THE_HEAD]
    assert found[planted == 1].mean() > 0.8
    assert found[planted == 0.5].mean() == pytest.approx(0.5, abs=0.15)
    assert found[planted == 0].max() < 0.05


def test_marks_of_the_hairs_colour_on_a_busy_wall_are_not_hair(rough_mask, on_device, random):
    is_dark = cv2.resize(np.float32(random.random((128, 128)) < 0.3), (512, 512), interpolation=cv2.INTER_NEAREST)
    is_dark[256:] = 1
    alpha = to_host(estimate_alpha(on_device(is_dark * HAIR + (1 - is_dark) * 0.8), on_device(rough_mask)))
    assert alpha[:252].max() < 0.1
    assert alpha[260:].min() > 0.95


def test_specks_of_the_walls_colour_make_no_holes_in_the_subject(rough_mask):
    cover = np.zeros((512, 512), np.float32)
    cover[256:] = 1
    cover[268:272, ::16] = 0
    assert estimate_alpha(cover * HAIR + (1 - cover) * 0.8, rough_mask)[268:272].min() > 0.95


def test_the_outline_moves_in_full_where_the_rough_mask_strays(rough_mask):
    cover = np.zeros((512, 512), np.float32)
    cover[252:] = 1
    np.testing.assert_allclose(estimate_alpha(cover * HAIR + (1 - cover) * 0.8, rough_mask), cover, atol=0.05)
