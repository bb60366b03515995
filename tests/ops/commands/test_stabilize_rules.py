"""Each test here fails if one of stabilize's special cases is switched off."""

import numpy as np
import pytest

import lumakit


@pytest.fixture
def still(photo):
    """Ten frames in which nothing moves, well below white."""
    return np.float32([photo[20:116, 40:168]] * 10) / 320


def flicker(clip, random):
    return clip * np.float32(np.exp(random.normal(0, 0.1, (len(clip), 1, 1, 1))))


def brightness_steps(clip):
    """The mean change of the log of a clip's brightness from frame to frame."""
    return np.abs(np.diff(np.log(clip.mean((1, 2, 3))))).mean()


def test_gain_keeps_a_real_change_of_light(still):
    dusk = np.concatenate([still, still]) * np.float32(np.interp(range(20), (4, 15), (1, 0.7)))[:, None, None, None]
    assert np.abs(lumakit.stabilize(dusk) - dusk).max() < 0.015


def test_gain_ignores_a_thing_that_comes_and_goes(still):
    clip = still.copy()
    clip[::2, 30:60, 40:80] *= 0.6
    assert np.abs(lumakit.stabilize(clip) - clip).max() < 0.02


def test_gain_follows_flicker_under_heavy_noise(still, random):
    noise = np.float32(random.normal(0, 0.05, still.shape))
    spoiled = flicker(still, random)
    with_noise, without = (lumakit.stabilize(clip).mean((1, 2, 3)) for clip in (spoiled + noise, spoiled))
    assert np.abs(with_noise / without - 1).max() < 0.01


def test_gain_removes_flicker_that_is_very_uneven(still, random):
    slopes = random.normal(0, 0.2, (len(still), 1, 1, 1))
    spoiled = still * np.float32(np.exp(slopes * np.linspace(-1, 1, 128)[:, None]))
    left_edge = np.s_[:, :, :24]
    assert brightness_steps(lumakit.stabilize(spoiled)[left_edge]) < 0.15 * brightness_steps(spoiled[left_edge])


def test_black_does_not_outvote_the_lit_part_of_a_frame(still, random):
    still[:, :70] = 0
    spoiled = flicker(still, random)
    assert brightness_steps(lumakit.stabilize(spoiled, unevenness=0)) < 0.15 * brightness_steps(spoiled)


def test_flow_does_not_take_a_noisy_guide_for_occlusion(still, random):
    spoiled = flicker(still, random)
    noisy = still + np.float32(random.normal(0, 0.06, still.shape))
    with_noise, without = (brightness_steps(lumakit.stabilize(spoiled, guide=guide)) for guide in (noisy, still))
    assert with_noise < 1.2 * without


def test_flow_does_not_take_single_pixels_for_occlusion(still, random):
    spoiled = flicker(still, random)
    specks = np.s_[1::2, 2::5, 2::5]
    guide = still.copy()
    guide[specks] += 0.06
    with_specks, without = (lumakit.stabilize(spoiled, guide=each)[specks] for each in (guide, still))
    assert np.abs(with_specks - without).mean() < 0.002


def test_slices_do_not_take_flicker_for_motion(still, random):
    spoiled = flicker(flicker(still, random), random)
    assert brightness_steps(lumakit.stabilize(spoiled, method="slices")) < 0.2 * brightness_steps(spoiled)


def test_slices_keep_a_change_where_the_guide_changes_too_or_close_by(still):
    clip, guide = still.copy(), still.copy()
    clip[5] *= 0.6
    guide[5, :, ::2] *= 0.4
    result = lumakit.stabilize(clip, guide=guide, method="slices")
    assert np.abs(result[5] - clip[5]).mean() < 0.03


def test_slices_take_more_from_nearer_frames(still):
    guide = np.concatenate([still, still])
    clip = guide.copy()
    clip[9] *= 1.2
    change = (lumakit.stabilize(clip, guide=guide, method="slices", window=4) - clip).mean((1, 2, 3))
    assert change[10] > 2 * change[13] > 0
