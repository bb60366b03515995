import cv2
import numpy as np
import pytest
import skimage.data
from helpers import psnr, save_model

import lumakit
from lumakit.ops.commands.skyrefine.twigs import open_twigs
from lumakit.ops.measures.mattes import iou


@pytest.fixture
def night(random):
    """A noisy blue sky with a star, over dark ground with a mast and a cable."""
    sky = np.ones((384, 512), np.float32)
    sky[260:] = 0
    sky[100:, 200:204] = 0
    cv2.line(sky, (0, 235), (511, 250), color=0, thickness=2)
    image = np.where(sky[..., None], (0.3, 0.35, 0.5), (0.12, 0.1, 0.05))
    image += random.normal(0, 0.01, image.shape)
    image[50:52, 400:402] = 0.95
    return image.astype(np.float32), sky


def save_blue_detector(folder, shape, softness):
    """Save a network that takes whatever has more than 0.3 of blue for sky, with its normalisation beside it."""
    model = save_model(folder / "blue.onnx", [[0, 0, 1]], shape=shape)
    model.with_suffix(".yaml").write_text(f"mean: [0, 0, 0.3]\nstd: [1, 1, {softness}]\n")
    return model


def colour_cast(region):
    """The difference between the largest and the smallest channel of the mean colour."""
    return np.ptp(region.mean((0, 1)))


def mean_change(frames):
    return np.abs(np.diff(frames.astype(float), axis=0)).mean()


def test_the_shipped_model_finds_a_real_sky():
    matte = lumakit.skyrefine(skimage.data.rocket(), emit="matte")
    assert matte[20:200, 120:280].mean() > 240
    assert matte[415:].mean() < 40


def test_a_picture_with_no_sky_is_unchanged(photo):
    assert np.array_equal(lumakit.skyrefine(photo), photo)


def test_a_small_mask_gets_its_mast_and_cable_back(night):
    image, sky = night
    matte = lumakit.skyrefine(image, mask=cv2.resize(sky, (32, 24), interpolation=cv2.INTER_AREA), emit="matte")
    assert np.abs(matte - sky).mean() < 0.004
    assert matte[120:230, 201:203].max() < 0.25


def test_a_trimap_and_a_rough_annotation_are_decided_by_colour(night):
    image, sky = night
    trimap = np.full(sky.shape, 0.5, np.float32)
    trimap[:80], trimap[300:] = 1, 0
    assert iou(lumakit.skyrefine(image, trimap=trimap, emit="matte"), sky) > 0.99
    rough = cv2.erode(sky, np.ones((3, 3)))
    assert iou(lumakit.skyrefine(image, mask=rough, preset="annotate", emit="matte"), sky) > iou(rough, sky) + 0.005


def test_effects_darken_and_denoise_the_sky_and_keep_the_star_and_the_ground(night):
    image, sky = night
    result = lumakit.skyrefine(image, mask=sky)
    patch = np.s_[10:90, 10:150, 1]
    assert result[patch].mean() < 0.9 * image[patch].mean()
    assert result[patch].std() < 0.4 * image[patch].std()
    assert result[50:52, 400:402].mean() > 0.75
    assert psnr(result[280:], image[280:]) > 55


def test_sky_and_ground_have_their_own_white_balance(night):
    image, sky = night
    orange = np.ascontiguousarray(image[..., ::-1])
    sky_only = lumakit.skyrefine(orange, mask=sky, sky_balance=1, ground_balance=0)
    both = lumakit.skyrefine(orange, mask=sky, sky_balance=1, ground_balance=1)
    assert colour_cast(sky_only[:80]) < 0.4 * colour_cast(orange[:80])
    assert colour_cast(both[300:]) < 0.6 * colour_cast(sky_only[300:])


def test_a_new_sky_and_a_cutout_have_no_fringe_of_the_old_one(night):
    """The old sky has 0.5 of blue, and both the ground and the new sky 0.05, so a fringe would show as blue."""
    image, sky = (cv2.GaussianBlur(array, (0, 0), 1) for array in night)
    result = lumakit.skyrefine(image, mask=sky, replace=np.full((9, 16, 3), (0.9, 0.4, 0.05), np.float32))
    np.testing.assert_allclose(result[20, 20], (0.9, 0.4, 0.05), atol=0.01)
    assert np.quantile(result[90:, :, 2], 0.995) < 0.2
    cutout = lumakit.skyrefine(image, mask=sky, emit="cutout")
    assert cutout[20, 20, 3] == 0
    assert np.quantile((cutout[..., 2] * cutout[..., 3])[90:], 0.995) < 0.2


def test_the_ground_takes_a_little_of_a_new_skys_light(night):
    image, sky = night
    sunset = np.full((9, 16, 3), (0.9, 0.4, 0.05), np.float32)
    tinted, untinted = (lumakit.skyrefine(image, mask=sky, replace=sunset, tint=tint) for tint in (1, 0))
    np.testing.assert_allclose(untinted[300:], image[300:], atol=1e-3)
    red, _, blue = tinted[300:].mean((0, 1)) / image[300:].mean((0, 1))
    assert 1.05 < red < 1.3
    assert 0.7 < blue < 0.95


def test_another_network_with_its_normalisation_beside_it(night, tmp_path):
    image, sky = night
    model = save_blue_detector(tmp_path, shape=(96, 96), softness=0.02)
    assert iou(lumakit.skyrefine(image, sky_model=model, emit="matte"), sky) > 0.97


def test_the_matte_of_a_video_is_steadier_than_its_frames_own(night, tmp_path, random):
    image, _ = night
    frames = []
    for _ in range(6):
        noisy = image + random.normal(0, 0.04, image.shape).astype(np.float32)
        frames.append(np.uint8(noisy[::4, ::4].clip(0, 1) * 255))
    model = save_blue_detector(tmp_path, shape=(96, 128), softness=0.04)
    settings = {"sky_model": model, "emit": "matte", "refine": False}
    apart = np.stack([lumakit.skyrefine(frame, **settings) for frame in frames])
    together = lumakit.skyrefine(frames, **settings)
    assert mean_change(together) < 0.8 * mean_change(apart)


def test_no_old_sky_stays_between_twigs_too_fine_for_the_network(tmp_path, random):
    """The network sees 32×32 pixels, so to it the thicket is only mostly ground. The new sky has no blue."""
    twigs = np.zeros((256, 256), np.float32)
    twigs[200:] = 1
    for _ in range(260):
        start, end = random.integers((70, 110), (190, 210), (2, 2)).tolist()
        cv2.line(twigs, start, end, color=1, thickness=1)
    image = np.float32(np.where(twigs[..., None], (0.15, 0.12, 0.05), (0.4, 0.6, 0.9)))
    model = save_model(tmp_path / "blue.onnx", [[0, 0, 1]], shape=(32, 32))
    model.with_suffix(".yaml").write_text("mean: [0, 0, 0.6]\nstd: [1, 1, 0.1]\n")
    result = lumakit.skyrefine(image, sky_model=model, replace=np.full((9, 16, 3), (0.9, 0.4, 0), np.float32), tint=0)
    thicket = np.s_[110:195, 70:190]
    is_gap = twigs[thicket] == 0
    assert result[thicket][is_gap][:, 2].mean() < 0.1
    assert result[thicket][~is_gap][:, 0].mean() < 0.25


def test_dark_ground_between_lamps_is_no_gap_in_a_night_skyline(random):
    image = np.full((3, 128, 128), 0.1, np.float32)
    image[:, 64:][:, random.random((64, 128)) < 0.05] = 1
    matte = np.zeros((128, 128), np.float32)
    matte[:64] = 1
    assert open_twigs(image, matte, probability=matte.clip(0.1, 1))[64:].max() == 0


def test_a_small_new_sky_spans_a_large_picture_down_to_the_horizon():
    image = np.full((400, 2400, 3), 0.2, np.float32)
    mask = np.zeros((400, 2400), np.float32)
    mask[:300] = 1
    ramp = np.tile(np.linspace(0, 1, 240, dtype=np.float32)[None, :, None], (40, 1, 3))
    result = lumakit.skyrefine(image, mask=mask, replace=ramp, refine=False, tint=0)
    np.testing.assert_allclose(result[:295, :, 1], np.tile(np.linspace(0, 1, 2400), (295, 1)), atol=0.01)
    np.testing.assert_allclose(result[305:], 0.2, atol=0.01)


def test_a_shot_that_opens_without_sky_does_not_keep_the_horizon_of_the_shot_before(stage, photo):
    rows = np.arange(96)[:, None].repeat(128, 1)
    frames = [stage.photo, photo[:96, :128], photo[:96, :128]]
    masks = [np.float32(rows < horizon) for horizon in (20, 0, 60)]
    new_sky = np.uint8(np.dstack([rows, rows, 2 * rows]))
    after_a_cut = lumakit.skyrefine(frames, mask=masks, replace=new_sky, refine=False)
    alone = lumakit.skyrefine(frames[1:], mask=masks[1:], replace=new_sky, refine=False)
    np.testing.assert_array_equal(after_a_cut[-1], alone[-1])


def grade_sky(colour, **settings):
    """The result for a sky of one colour, with a white star in its corner."""
    image = np.full((32, 32, 3), colour, np.float32)
    image[0, 0] = 1
    return lumakit.skyrefine(image, mask=np.ones((32, 32), np.float32), **{"denoise": 0, **settings})


def test_the_tone_curves_are_bias_curves():
    def bias(x, b):
        return x / ((1 / b - 2) * (1 - x) + 1)

    assert grade_sky(0.6, darken=1, contrast=0, sky_balance=0)[9, 9, 0] == pytest.approx(bias(0.6, 0.395), abs=1e-3)
    lifted = (0.08 + 0.92 * bias((0.6**2.2 - 0.08) / 0.92, 0.58)) ** (1 / 2.2)
    assert grade_sky(0.6, darken=0, contrast=1, sky_balance=0)[9, 9, 0] == pytest.approx(lifted, abs=1e-3)


@pytest.mark.parametrize(("level", "low", "high"), [(0.03, 0.99, 1), (0.3, 0.7, 0.76), (0.8, 0.97, 0.99)])
def test_a_night_sky_is_darkened_but_hardly_a_black_one_or_the_days(level, low, high):
    assert low < grade_sky(level, contrast=0, sky_balance=0)[9, 9, 0] / level < high + 1e-4


@pytest.mark.parametrize("colour", [(0.2, 0.25, 0.45), (0.45, 0.25, 0.1)], ids=["blue", "sunset"])
def test_a_sky_that_is_not_town_glow_keeps_its_colour(colour):
    np.testing.assert_allclose(grade_sky(colour, darken=0, contrast=0)[9, 9], colour, atol=1e-3)


def test_town_glow_is_balanced_at_the_same_luma_and_stars_stay_white():
    glow = np.array([0.4, 0.35, 0.3])
    result = grade_sky(glow, darken=0, contrast=0)
    assert np.ptp(result[9, 9]) < 0.5 * np.ptp(glow)
    assert (result[9, 9] - glow) @ (0.299, 0.587, 0.114) == pytest.approx(0, abs=1e-3)
    np.testing.assert_allclose(result[0, 0], 1, atol=1e-3)


def test_a_truly_coloured_sky_does_not_turn_grey():
    red, _, blue = grade_sky((0.5, 0.2, 0.1), darken=0, contrast=0, sky_balance=1)[9, 9]
    assert red > 2 * blue


def test_denoising_spares_pixels_that_are_only_partly_sky(night):
    image, sky = night
    mask = sky * np.where(np.arange(512) > 300, np.float32(1), np.float32(0.7))
    result = lumakit.skyrefine(image, mask=mask, refine=False, darken=0, contrast=0, sky_balance=0)
    np.testing.assert_allclose(result[:90, :290], image[:90, :290], atol=1e-3)


def tint_ground(old_sky, new_sky, side=32):
    """The gains that a grey ground gets from a change of sky."""
    mask = np.zeros((128, 32), np.float32)
    mask[:side, :side] = 1
    image = np.float32(np.where(mask[..., None], old_sky, (0.5, 0.5, 0.5)))
    new_picture = np.full((4, 4, 3), new_sky, np.float32)
    return lumakit.skyrefine(image, mask=mask, refine=False, replace=new_picture)[-1, 0] / 0.5


def test_a_darker_sky_dims_the_ground_unless_it_is_a_mere_patch():
    assert 0.75 < tint_ground(0.9, 0.1).mean() < 0.9
    np.testing.assert_allclose(tint_ground(0.9, 0.1, side=5), 1, atol=0.01)


def test_the_hue_of_a_nearly_black_sky_does_not_tint_the_ground():
    np.testing.assert_allclose(tint_ground((0.02, 0.01, 0.002), 0.5), 1, atol=0.03)


def test_only_blends_of_sky_and_twig_beside_a_doubted_gap_are_opened():
    blue, twig = np.float32([[0.4, 0.6, 0.9], [0.1, 0.1, 0.05]])
    image = np.tile(twig, (128, 256, 1))
    matte = np.zeros((128, 256), np.float32)
    image[:32], matte[:32] = blue, 1
    gap, half_gap, leaf, far_from_gaps, wall = (80, 40), (80, 43), (83, 40), (80, 120), (80, 220)
    image[gap] = image[wall] = blue
    image[half_gap] = image[far_from_gaps] = (blue + twig) / 2
    image[leaf] = (0.8, 0.3, 0.3)
    pale_twig = (77, 40)
    image[pale_twig] = 0.92 * twig + 0.08 * blue
    probability = np.maximum(matte, 0.1 * (np.arange(256) < 170), dtype=np.float32)
    found = open_twigs(np.ascontiguousarray(image.transpose(2, 0, 1)), matte, probability)
    assert found[gap] > 0.9
    assert found[half_gap] == pytest.approx(0.5, abs=0.1)
    assert max(found[leaf], found[pale_twig], found[far_from_gaps], found[wall]) < 0.01
