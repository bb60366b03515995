import numpy as np
import pytest

import lumakit
from lumakit.ops.analysis.depth import defer_nearness
from lumakit.ops.commands.intrinsic import splitter
from lumakit.ops.commands.material.surface import drape_texture, estimate_slopes

BLUE_TEXTURE = np.full((8, 8, 3), (32, 64, 192), np.uint8)


@pytest.mark.parametrize(
    ("sign", "boosted", "spared"), [("positive", (50, 50), (150, 150)), ("negative", (150, 150), (50, 50))]
)
def test_sifting_picks_by_sign(sign, boosted, spared):
    grey = 0.4
    dots = np.full((200, 200), grey, np.float32)
    dots[50:52, 50:52] = grey + 0.07
    dots[150:152, 150:152] = grey - 0.07
    result = lumakit.material(dots, passes=[{"sign": sign, "gain": 2.5}])[..., 1]
    assert (result[boosted] - grey) / (dots[boosted] - grey) > 1.9
    assert result[spared] == pytest.approx(dots[spared], abs=0.01)


@pytest.mark.parametrize("edit", [{"colour": "#2040c0"}, {"texture": BLUE_TEXTURE}])
def test_a_new_surface_keeps_the_shading_and_stays_in_its_mask(stage, edit):
    result = lumakit.material(stage.photo, mask=stage.ball[::4, ::4], **edit)
    ball = np.s_[45:72, 52:76]
    old_red = stage.photo[ball][..., 0].ravel()
    new_red = result[ball][..., 0].ravel()
    new_blue = result[ball][..., 2].ravel()
    assert new_blue.mean() > 2 * new_red.mean()
    assert np.corrcoef(new_blue, old_red)[0, 1] > 0.7
    assert np.array_equal(result[:, :25], stage.photo[:, :25])


@pytest.mark.parametrize("exponent", [0.3, 1.6])
def test_shading_is_raised_to_the_asked_power(exponent):
    y, x = np.mgrid[0:1:120j, 0:1:160j]
    shading = 0.55 + 0.35 * np.sin(5 * x) * np.cos(4 * y)
    image = np.float32(shading[..., None] * (0.35, 0.1, 0.05))  # Dark enough that nothing bends towards white.
    result = lumakit.material(image, linear=True, shading=exponent)[..., 1]
    assert np.log(result).std() / np.log(shading).std() == pytest.approx(exponent, abs=0.1)


def test_an_edit_that_skips_the_shading_looks_as_it_would_with_it(photo):
    skipped, split = (lumakit.material(photo, preset="wet", shading=shading) for shading in (1, 1.0001))
    assert np.abs(np.int16(skipped) - split).max() <= 1


def test_translucency_shows_the_background(stage):
    result = lumakit.material(stage.photo, mask=stage.ball, translucency=1)
    green_of_the_red_ball = np.s_[60:70, 58:70, 1]
    assert result[green_of_the_red_ball].mean() > 1.4 * stage.photo[green_of_the_red_ball].mean()


def test_a_frame_moves_the_average_of_nearness_once(stage, monkeypatch):
    calls = []
    monkeypatch.setattr(splitter, "defer_nearness", lambda *arguments: calls.append(1) or defer_nearness(*arguments))
    lumakit.material(stage.clip(frames=2), depth=stage.distance, texture=BLUE_TEXTURE, translucency=0.5)
    assert len(calls) == 2


def test_a_new_colour_keeps_the_marks_faintly():
    photo = np.full((60, 80, 3), (0.02, 0.03, 0.02), np.float32)
    photo[28:32, 30:50] = 0.9, 0.6, 0.9
    result = lumakit.material(photo, linear=True, colour="#404040", gloss=0)[..., 1]
    assert result[30, 40] / result[10, 40] == pytest.approx(2.4, abs=0.5)


def test_a_colour_that_is_brightened_beyond_white_pales_and_keeps_its_shape():
    ramp = np.linspace(0.2, 0.6, 80)[:, None] * (1, 0.1, 0.1) * np.ones((20, 1, 1))
    red, green, _ = lumakit.material(np.float32(ramp), linear=True, lightness=3)[10].T
    assert red[40] - red[30] > 0.01
    assert green[-1] / red[-1] > 0.25


def test_glass_keeps_a_tint_and_some_shading():
    photo = np.full((80, 80, 3), 0.3, np.float32)
    photo[20:60, 20:60] = np.linspace(0.3, 1, 40)[:, None] * (0.6, 0.1, 0.1)
    glass = lumakit.material(photo, linear=True, mask=np.float32(photo[..., 1] < 0.2), translucency=1)[40]
    assert glass[40, 0] / glass[40, 1] == pytest.approx(6**0.3, rel=0.1)
    assert glass[52, 0] / glass[28, 0] > 1.15


@pytest.mark.parametrize("bump", ["mask", "shading"])
def test_without_depth_the_mask_and_the_shading_give_the_slope(bump):
    flat = np.ones((60, 90), np.float32)
    step = flat * np.float32(np.where(np.arange(90) < 45, 0.2, 1))
    mask, shading = (step, flat) if bump == "mask" else (flat, step)
    across, down = estimate_slopes(splitter.Surface(flat, shading), mask)[:, 30, 45]
    assert across > 0.3
    assert down == pytest.approx(0, abs=1e-4)


def test_a_texture_follows_the_slope():
    ramp = np.float32(np.tile(np.linspace(0.2, 0.8, 100), (3, 100, 1)))
    mask = np.ones((100, 100), np.float32)
    level, sloping = (drape_texture(ramp, mask, np.float32([mask * slope, mask * 0]), 1)[0, 50] for slope in (0, 5))
    assert sloping[54] == pytest.approx(level[50], abs=1e-3)
