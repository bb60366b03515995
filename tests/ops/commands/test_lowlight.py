from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import skimage.data
from helpers import psnr, slow_bilateral
from scipy import ndimage

import lumakit
from lumakit.ops.commands.lowlight.exposure import Exposure, expose_locally
from lumakit.ops.commands.lowlight.grade import HELD_HIGHLIGHT, decode_grade, grade_colour, lower_foot
from lumakit.ops.commands.lowlight.grading import apply_grade
from lumakit.ops.filters.colour import linear_to_srgb, srgb_to_linear


def underexpose(photo, stops, noise=0.0, random=None):
    """Take light away from an 8-bit photo, and add noise of this deviation in display values."""
    dark = linear_to_srgb(srgb_to_linear(photo / np.float32(255)) / np.float32(2) ** np.float32(stops))
    return np.float32(dark + (random.normal(0, noise, dark.shape) if noise else 0)).clip(0, 1)


@pytest.fixture(scope="module")
def astronaut():
    return np.ascontiguousarray(skimage.data.astronaut()[::4, ::4])


def test_a_dark_picture_comes_back_and_a_well_lit_one_is_untouched(photo):
    assert psnr(lumakit.lowlight(photo // 8), photo) > 22
    assert np.array_equal(lumakit.lowlight(photo), photo)


def test_strength_runs_from_nothing_upwards(photo):
    dark = photo // 8
    means = [lumakit.lowlight(dark, strength=strength).mean() for strength in (0, 0.5, 1, 2)]
    assert means[0] == dark.mean()
    assert np.diff(means).min() > 10


def test_a_backlit_picture_has_only_its_shadows_lifted(photo):
    shadows = photo // 8
    window = photo // 4 + 180
    new_shadows, new_window = np.hsplit(lumakit.lowlight(np.hstack([shadows, window])), 2)
    assert new_shadows.mean() > 2 * shadows.mean()
    assert new_window.mean() == pytest.approx(window.mean(), abs=6)


def test_noise_is_removed(photo, random):
    clean = photo / np.float32(255 * 8)
    noisy = clean + random.normal(0, 0.008, clean.shape).astype(np.float32)
    brighten = partial(lumakit.lowlight, restraint=(0.1,))  # The meter would give the two pictures different tones.
    goal = brighten(clean, denoise=0)
    assert psnr(brighten(noisy), goal) > psnr(brighten(noisy, denoise=0), goal) + 4


@pytest.mark.parametrize(
    ("adaptive", "function"), [("square", np.square), ("exp", np.exp), ("tan", lambda y: np.tan(y * np.pi / 2))]
)
def test_a_single_exposure_is_equation_4_2(adaptive, function):
    grey = np.linspace(0.01, 0.7, 60, dtype=np.float32)[None]
    found = lumakit.lowlight(grey, preset="detection", adaptive=adaptive)
    alpha, gamma = 0.25, 0.6  # The preset's values.
    expected = (grey / (grey + alpha * function(1 - grey))) ** gamma
    np.testing.assert_allclose(found, expected, atol=3e-3)


def test_video_exposure_adds_no_flicker_and_resets_at_a_cut(photo, stage):
    frames = [photo[:96, :128] // 8 for _ in range(8)]
    for frame in frames[1::2]:
        frame[:30, :30] = 120  # A lamp that blinks must not pump the rest.
    next_shot = stage.photo // 3
    result = lumakit.lowlight([*frames, next_shot])
    brightness_away_from_lamp = result[:8, 50:, 50:].mean((1, 2, 3))
    assert np.abs(np.diff(brightness_away_from_lamp)).max() < 1
    assert np.array_equal(result[8], lumakit.lowlight(next_shot))


@pytest.mark.parametrize("stops", [2, 5])
def test_the_meter_finds_how_far_a_photo_is_under(astronaut, stops):
    assert psnr(lumakit.lowlight(underexpose(astronaut, stops)), astronaut) > 25


def test_a_picture_that_was_simply_scaled_down_gets_deeper_shadows():
    coffee = np.ascontiguousarray(skimage.data.coffee()[::2, ::2])
    assert psnr(lumakit.lowlight(np.uint8(coffee / 5 + 0.5)), coffee) > 22  # With the meter's own foot, it is 20.3.


def test_lowering_the_foot_deepens_shadows_and_holds_highlights():
    grade = decode_grade([np.log(4), 0, 0, 0, 0, 0])
    greys = np.linspace(0, 0.25, 500)
    before, after = (grade_colour([greys] * 3, one)[1] for one in (grade, lower_foot(grade, 0.5)))
    assert np.interp(HELD_HIGHLIGHT, before, after) == pytest.approx(HELD_HIGHLIGHT, abs=1e-4)
    assert np.interp(0.3, before, after) < 0.27


@pytest.mark.parametrize("gain", [1.2, 4, 10])
def test_a_plain_grade_is_a_gain_on_linear_light(gain):
    greys = np.linspace(0, 0.5 / gain, 500)
    graded = grade_colour([greys] * 3, decode_grade([np.log(gain), 0, 0, 0, 0, 0]))[1]
    np.testing.assert_allclose(graded, linear_to_srgb(srgb_to_linear(greys) * gain**2.4), atol=0.25 / 255)


@pytest.mark.parametrize("settings", [{}, {"preset": "paper"}])
def test_a_noisy_video_is_the_same_in_bands(photo, random, request, settings):
    frames = [underexpose(photo[shift : shift + 95, :127], 4, 0.01, random) for shift in range(3)]
    whole = lumakit.lowlight(frames, device="cpu", **settings)
    request.getfixturevalue("small_bands")
    np.testing.assert_allclose(lumakit.lowlight(frames, device="cpu", **settings), whole, atol=1 / 255)


def test_brightness_has_the_last_word(astronaut):
    dark = underexpose(astronaut, 4)
    is_lit = astronaut.mean(2) > 10
    for brightness in (0.3, 0.5, 0.65):
        assert lumakit.lowlight(dark, brightness=brightness)[is_lit].mean() == pytest.approx(brightness, abs=0.1)


def test_a_cast_is_reduced(astronaut):
    def greenness(picture):
        red, green, blue = picture.mean((0, 1))
        return np.log(green * green / red / blue)

    dark = underexpose(astronaut, np.array([5, 4.4, 5]))
    assert greenness(lumakit.lowlight(dark)) - greenness(astronaut) < 0.6 * (greenness(dark) - greenness(astronaut))


def test_a_starry_sky_stays_a_night():
    sky = np.ascontiguousarray(skimage.data.hubble_deep_field()[:300, :400])
    assert np.median(lumakit.lowlight(sky)) < 1.5 * np.median(sky)


def test_dark_skin_against_black_stays_dark():
    face = skimage.data.astronaut()[70:170, 175:275] / np.float32(255)
    y, x = np.indices(face.shape[:2])
    cover = np.clip((1 - np.hypot((y - 50) / 48, (x - 50) / 38)) * 8, 0, 1)
    portrait = np.pad(face * cover[..., None] * (0.4, 0.33, 0.3), ((20, 20), (20, 20), (0, 0))).astype(np.float32)
    assert np.quantile(lumakit.lowlight(portrait)[50:90, 50:90].mean(2), 0.9) < 0.5


def test_nothing_below_the_noise_floor_is_raised(astronaut, random):
    y, x = np.indices(astronaut.shape[:2])
    distance = np.hypot(y - 64, x - 64)
    dark = underexpose(astronaut * (distance < 55)[..., None], 4, 0.01, random)
    result = lumakit.lowlight(dark)
    assert result[distance < 50].mean() > 2 * dark[distance < 50].mean()
    assert result[distance > 65].mean() < 1.5 * dark[distance > 65].mean()


def test_transparent_parts_do_not_count(astronaut):
    y, x = np.indices(astronaut.shape[:2])
    is_opaque = np.hypot(y - 64, x - 64) < 50
    cutout = np.dstack([astronaut * is_opaque[..., None], 255 * is_opaque]).astype(np.uint8)
    assert np.array_equal(lumakit.lowlight(cutout)[is_opaque], cutout[is_opaque])


def test_video_is_denoised_along_its_motion(photo, random):
    clean = [photo[shift : shift + 96, 2 * shift : 2 * shift + 128] for shift in range(10)]
    noisy = [underexpose(frame, 4, 0.02, random) for frame in clean]
    settings = {"restraint": (0.25,), "method": "single"}
    goal = lumakit.lowlight(underexpose(clean[-1], 4), denoise=0, **settings)
    assert psnr(lumakit.lowlight(noisy, **settings)[-1], goal) > psnr(lumakit.lowlight(noisy[-1], **settings), goal) + 2


def test_what_vanishes_leaves_no_ghost(photo, random):
    frames = [underexpose(photo[:96, :128], 4, 0.01, random) for _ in range(8)]
    place = np.s_[40:60, 50:70]
    plain = lumakit.lowlight(frames, restraint=(0.25,))[-1][place]
    for frame in frames[:-1]:
        frame[place] += 0.03
    # Three times the noise, and a step of 0.07 in the result. No more than a tenth of it may stay.
    assert abs((lumakit.lowlight(frames, restraint=(0.25,))[-1][place] - plain).mean()) < 0.007


def slow_algorithm_1(image, exponents):
    """The chapter's algorithm 1 in float64 and in its symbols, with the hue-keeping clip that docs/methods.md names."""

    def intensity(picture):
        return picture @ (0.299, 0.587, 0.114)

    def gaussian(x, sigma):
        return ndimage.gaussian_filter(x, sigma, axes=(0, 1))

    b = np.dstack([slow_bilateral(channel, channel, 1, 0.5) for channel in np.moveaxis(image, 2, 0)])
    f = np.tan((1 - intensity(b)) * np.pi / 2)
    exposures = [(b / (intensity(b) + a * f)[..., None]) ** g for a, g in ((0.03, 0.7), (0.1, 0.8), (2, 0.5))]
    exposures = [e / e.max(2, keepdims=True).clip(1) for e in exposures]
    weights = [
        np.abs(ndimage.laplace(intensity(e))) ** exponents[0]
        * e.std(2) ** exponents[1]
        * np.exp(-((e - 0.5) ** 2) / (2 * 0.2**2)).prod(2) ** exponents[2]
        for e in exposures
    ]
    enhanced = 0
    for fine, weight in zip(exposures, weights, strict=True):
        weight = (weight / sum(weights))[..., None]
        for level in range(1, 5):
            coarse, weight = gaussian(fine, level), gaussian(weight, level)
            enhanced = enhanced + weight * (fine - coarse)
            fine = coarse
        enhanced = enhanced + weight * fine
    return enhanced + 2 * (image - b)


@pytest.mark.parametrize("exponents", [(1, 1, 1), (0.5, 2, 0)])
def test_the_paper_preset_is_algorithm_1(photo, exponents):
    image = (photo[30:78, 50:106] / 255) ** 2 / 2 + 0.01
    found = lumakit.lowlight(np.float32(image), preset="paper", fusion_exponents=exponents)
    np.testing.assert_allclose(found, slow_algorithm_1(image, exponents), atol=2 / 255)


def test_the_lowest_codes_get_no_cast():
    dark = np.full((40, 60, 3), (1, 2, 1), np.uint8)
    red, green, _ = lumakit.lowlight(dark, restraint=(0.02,)).mean((0, 1))
    assert green / red < 1.5


def test_the_blocks_of_a_black_shade_are_not_lifted(photo):
    shade = photo // 8
    shade[:30, :30] = 2
    assert lumakit.lowlight(np.hstack([shade, photo // 4 + 180]), denoise=0)[5:25, 5:25].max() <= 2


def test_a_small_light_in_the_shade_bends_towards_white_without_clipping():
    image = np.full((3, 40, 40), 0.1, np.float32)
    image[:, 20, 20], image[:, 20, 30] = 0.2, 0.25
    result = expose_locally(image, np.full_like(image, 0.1), Exposure(alpha=0.1, gamma=1), "linear")[0, 20]
    assert result[30] - result[20] > 0.03


def test_a_grade_keeps_the_detail_of_highlights():
    reading = SimpleNamespace(grade=decode_grade([np.log(2), 0, 0, 0, 0, 0]), gain=2, peak=1.25)
    graded = apply_grade(np.float32([[[0.3, 0.5, 0.6]]] * 3), reading, noise_floor=0)[0, 0]
    np.testing.assert_allclose(graded, [0.655, 0.94, 1], atol=0.01)


def test_the_steps_of_a_codecs_flat_patches_are_softened(random):
    patches = np.uint8(np.kron(random.integers(10, 12, (8, 8)), np.ones((8, 8))))
    plain, softened = (
        np.abs(np.diff(np.int16(lumakit.lowlight(patches, restraint=(0.05,), denoise=amount)))) for amount in (0, 4)
    )
    assert softened[:, 7::8].mean() / plain[:, 7::8].mean() < 0.8
