"""Each test here fails if one of stylize's special cases, or one part of a style's look, is switched off."""

import cv2
import numpy as np
import pytest

import lumakit
from lumakit.ops.commands.stylize.faces import find_skin, restore_features
from lumakit.ops.commands.stylize.motion import Drift, MotionFollower

SIZE = (96, 128)
SKIN = np.float32([1, 0.75, 0.6])
BLUE = np.float32([0.6, 0.75, 1])
WHITE = np.float32([1, 1, 1])
Y, X = np.indices(SIZE, np.float32)


def paint(plane, style, colour=WHITE, **settings):
    """Paint a plane in one colour, by default with no lines and no grain, and return the result's mean channel."""
    picture = np.float32(np.broadcast_to(plane, SIZE))[..., None] * colour
    return lumakit.stylize(picture, style=style, **{"lines": 0, "grain": 0, "brush": 2} | settings).mean(2)


def edge(dark=0.3, bright=0.7):
    return np.where(X < 64, dark, bright)


def unevenness(row):
    """How much the slope of a painted ramp varies, against its mean."""
    slopes = np.diff(row[16:-16])
    return slopes.std() / slopes.mean()


@pytest.mark.parametrize("style", ["cartoon", "watercolour"])
def test_a_ramp_is_stepped_and_less_so_on_skin(style):
    on_skin, elsewhere = (unevenness(paint(0.2 + X / 200, style, colour).mean(0)) for colour in (SKIN, BLUE))
    assert 0 < on_skin < 0.7 * elsewhere


def test_a_cartoon_lifts_a_gentle_gradient_and_gives_it_no_bands():
    sky = 0.48 + X / 4000
    assert np.abs(paint(sky, "cartoon") - sky - 0.03).max() < 0.005


def test_ink_keeps_a_hint_of_the_colour_under_it():
    assert paint(edge(0.5, 0.9), "cartoon", lines=1).min() == pytest.approx(0.09, abs=0.02)


def test_noise_does_not_stop_the_flattening(random):
    assert paint(random.normal(0.5, 0.04, SIZE), "cartoon", brush=1).std() < 0.004


def test_an_outline_is_unbroken_on_a_noisy_edge(random):
    ink = paint(edge(0.45, 0.55) + random.normal(0, 0.02, SIZE), "cartoon", lines=1)[:, 58:66].min(1)
    assert ink.std() < 0.06


def test_specks_of_skin_colour_are_not_skin():
    picture = np.float32(np.where((X % 5 == 0) & (Y % 5 == 0), SKIN[:, None, None], BLUE[:, None, None]))
    assert find_skin(picture, unit=0.25).max() < 0.1


@pytest.mark.parametrize(("skin", "is_restored"), [(0, False), (1, True)])
def test_detail_that_is_lost_all_over_comes_back_only_on_skin(random, skin, is_restored):
    original = np.float32([random.normal(0.5, 0.08, SIZE)] * 3)
    restored = restore_features(np.full_like(original, 0.5), original, np.full((4, 4), skin, np.float32), unit=1)
    assert restored.std() == pytest.approx(0.08 * is_restored, abs=0.01)


def test_oil_has_deep_tones_and_crisp_edges():
    row = paint(edge(0.25, 0.75), "oil")[48]
    assert row[-1] - row[0] > 0.53
    assert row.max() > row[-1] + 0.01


def test_oil_strokes_run_on_a_slant_where_there_are_no_edges():
    strokes = paint(0.5, "oil", grain=1)
    along, across = strokes[:-2, 3:] - strokes[2:, :-3], strokes[:-2, :-3] - strokes[2:, 3:]
    assert along.std() < 0.5 * across.std()


def test_a_wash_has_a_wavering_edge():
    assert paint(edge(), "watercolour")[:, 63].std() > 0.03


def test_pigment_gathers_on_both_sides_of_an_edge_and_never_turns_black():
    plain, inked = (paint(edge(0.4, 0.9), "watercolour", lines=lines) for lines in (0, 3))
    assert (plain - inked)[:, 65:68].mean() > 0.03
    assert inked.min() > 0.1


def test_pigment_forms_clouds_of_several_sizes():
    wash = paint(0.5, "watercolour", grain=1, brush=0.5)
    small, medium, large = (cv2.GaussianBlur(wash, (0, 0), sigma) for sigma in (1, 2.5, 8))
    assert (small - medium).std() > 0.0055
    assert (medium - large).std() > 0.008


def test_bare_paper_shows_its_bumps():
    assert paint(1, "watercolour", grain=1).std() > 0.005


def test_a_pencil_takes_a_dark_photo_for_a_lighter_one():
    alone, beside_white = (paint(plane, "pencil")[:, :50].mean() for plane in (0.5, edge(0.5, 1)))
    assert alone > beside_white + 0.02


def test_a_pencil_leaves_white_as_bare_paper():
    assert paint(1, "pencil").min() > 0.96


def test_hatching_wanders_and_is_smudged_where_it_is_dark():
    first, second = (paint(0, "pencil", seed=seed) for seed in (0, 1))
    assert np.abs(first - second).mean() > 0.05
    assert first.max() < 0.8


def make_noise(random, feature_pixels):
    cells = np.float32(random.normal(0, 1, (SIZE[0] // feature_pixels, SIZE[1] // feature_pixels)))
    return cv2.resize(cells, SIZE[::-1], interpolation=cv2.INTER_CUBIC)


@pytest.mark.parametrize("feature_pixels", [1, 2, 8])
@pytest.mark.parametrize("apart", [0, 30])
def test_a_moved_texture_keeps_its_contrast(random, feature_pixels, apart):
    """It moves by half a pixel, and its two flowing sheets agree or lie far apart."""
    noise = make_noise(random, feature_pixels)
    sheet = np.full((2, 4, 4), 0.5, np.float32)
    drift = Drift((0.5, 0.5), (sheet, sheet + apart), np.full((2, 4, 4), 0.5, np.float32))
    assert drift.carry(noise, feature_pixels).std() == pytest.approx(noise.std(), rel=0.1)


def test_a_sheet_gives_way_where_things_pass_each_other(photo):
    follower = MotionFollower()
    planes = np.float32(np.moveaxis(photo, 2, 0)) / 255
    for shift in range(0, 12, 3):
        frame = np.concatenate([planes[:, 20:68, 40:168], planes[:, 68:116, 40 + shift : 168 + shift]], 1)
        drift = follower.advance(frame, None, seconds=1 / 30)
    total = drift.weights.sum(0).mean(1)
    assert total[40:56].min() < 0.5 < 0.9 < total[10]
