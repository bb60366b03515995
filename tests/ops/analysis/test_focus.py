import numpy as np
import pytest

from lumakit.ops.analysis.focus import focus_on_detail, focus_on_point, focus_on_subject


def test_a_point_stands_for_the_patch_around_it():
    nearness = np.add.outer(np.arange(401), np.arange(601) / 1000).astype(np.float32)
    nearness[100, 300] = 0
    assert focus_on_point(nearness, (0.5, 0.25)).nearness == pytest.approx(100.2995, abs=0.001)


@pytest.mark.parametrize(("matted", "farthest"), [(False, 0.2), (True, 0.8)])
def test_the_subjects_farthest_tenth_is_in_focus_unless_a_matte_keeps_it_sharp(matted, farthest):
    nearness = np.full((100, 100), 0.8, np.float32)
    nearness[:10] = 0.2
    focus = focus_on_subject(nearness, np.ones_like(nearness), matted)
    assert focus.nearness - focus.thickness == pytest.approx(farthest)


def test_the_focus_goes_to_detail_near_the_centre_that_is_not_sky(random):
    nearness, contrast, sky = np.zeros((3, 100, 100), np.float32)
    for part, own_nearness in ((np.s_[20:48, 30:70], 0), (np.s_[52:70, 40:60], 0.4), (np.s_[92:], 1)):
        nearness[part], contrast[part] = own_nearness, 1
    nearness[50:85], nearness[85:], sky[:50] = 0.4, 1, 1
    image = np.float32(random.random((3, 100, 100))) * contrast
    assert focus_on_detail(nearness, image, sky) == pytest.approx((0.4, 0))
