from dataclasses import replace

import cv2
import numpy as np
import pytest
from hdr_helpers import EXPOSURES, HEIGHT, SCENE, WIDTH, process, save_exposure, shoot, stops_off
from helpers import load

from lumakit.batch.process.chain import frame_to_scene
from lumakit.frame import Frame
from lumakit.ops.commands.tonemap.brackets import alignment, weights
from lumakit.ops.commands.tonemap.brackets.ghosts import find_ghosts
from lumakit.ops.commands.tonemap.brackets.merge import merge_bracket
from lumakit.ops.commands.tonemap.brackets.response import recover_response
from lumakit.ops.commands.tonemap.op import tonemap
from lumakit.ops.commands.tonemap.params import Tonemap
from lumakit.ops.filters.colour import linear_to_srgb, srgb_to_linear

INSIDE = np.s_[12:-12, 12:-12]
GREY = SCENE[..., 1]


def merge(pictures, exposures=EXPOSURES):
    return merge_bracket([Frame(np.atleast_3d(picture)) for picture in pictures], exposures, "a.jpg").pixels


def shake(scene, degrees, shift):
    """The scene as a camera that has moved sees it, and that motion."""
    height, width = scene.shape[:2]
    motion = cv2.getRotationMatrix2D((width / 2, height / 2), degrees, 1)
    motion[:, 2] += shift
    return cv2.warpAffine(scene, motion, (width, height), borderMode=cv2.BORDER_REFLECT), motion


@pytest.mark.parametrize("zoom", [1, 5])
def test_a_turn_and_a_shift_are_found_to_a_fraction_of_a_pixel(zoom):
    scene = cv2.resize(SCENE[..., 1], None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC).clip(0)
    moved, motion = shake(scene, 1.5, (7.3 * zoom, -4.6 * zoom))
    found = alignment.find_motion(shoot(scene, 1), shoot(moved, 1 / 6))
    places = np.float64([[[50, 50], [250, 50], [50, 150], [250, 150]]]) * zoom
    assert np.abs(cv2.perspectiveTransform(places, found) - cv2.transform(places, motion)).max() < 0.4


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_hand_held_bracket_in_any_order_gives_the_scenes_light(dtype):
    views = [shake(SCENE, 0.8, (3.4, -2))[0], SCENE, shake(SCENE, -0.5, (-4, 1.5))[0]]
    order = (1, 2, 0)
    merged = merge([shoot(views[i], EXPOSURES[i], dtype) for i in order], [EXPOSURES[i] for i in order])
    assert stops_off(merged, SCENE)[INSIDE].mean() < 0.06


def test_five_exposures_reach_further_than_three():
    scene = SCENE**2
    exposures = [1 / 36, *EXPOSURES, 36]
    pictures = [shoot(scene, exposure) for exposure in exposures]
    five, three = (stops_off(merged, scene) for merged in (merge(pictures, exposures), merge(pictures[1:4])))
    assert np.quantile(five, 0.99) < min(0.25, np.quantile(three, 0.99) / 2)


@pytest.mark.parametrize("stated", [None, (1, 1, 1), EXPOSURES[::-1]])
def test_exposures_are_measured_where_exif_is_missing_or_wrong(stated):
    pictures = [np.uint8(255 * linear_to_srgb((SCENE * exposure).clip(0, 1)) + 0.5) for exposure in EXPOSURES]
    assert stops_off(merge(pictures, stated), SCENE).mean() < 0.03


@pytest.mark.parametrize(("row", "colour"), [(150, (0.5, 0.4, 0.1)), (100, (0.01, 0.01, 0.03))])
def test_what_moved_is_only_where_the_middle_exposure_has_it(row, colour):
    views = [cv2.circle(SCENE.copy(), (column, row), 14, colour, cv2.FILLED) for column in (90, 140, 190)]
    error = stops_off(merge(map(shoot, views, EXPOSURES)), views[1])
    for column in (90, 140, 190):
        assert error[row - 16 : row + 16, column - 16 : column + 16].mean() < 0.12


def test_a_bird_that_only_the_dark_exposure_has_leaves_no_hole_in_a_burnt_out_sky():
    scene = SCENE.copy()
    scene[:70] = 3
    with_bird = cv2.circle(scene.copy(), (150, 30), 8, (0.05,) * 3, cv2.FILLED)
    sky = merge(map(shoot, (with_bird, scene, scene), EXPOSURES))[10:55]
    assert sky.min() > 2
    assert sky[:, 130:170].mean() == pytest.approx(sky[:, :100].mean(), rel=0.03)


def test_the_long_exposure_takes_the_noise_out_of_the_shadows():
    scene = SCENE.copy()
    scene[150:] = 0.01
    pictures = [shoot(scene, exposure) for exposure in EXPOSURES]
    merged, alone = merge(pictures)[160:], merge(pictures[:2], EXPOSURES[:2])[160:]
    assert merged.std() / merged.mean() < 0.6 * alone.std() / alone.mean()


@pytest.mark.parametrize("shape", [(1, 1, 3), (2, 9, 1), (HEIGHT // 8, WIDTH // 8, 4)])
@pytest.mark.parametrize("levels", [(0, 0, 0), (255, 255, 255), (30, 90, 250)])
def test_tiny_and_flat_brackets_stay_flat(shape, levels, caplog):
    merged = merge([np.full(shape, level, np.uint8) for level in levels], None)
    assert merged.shape == shape
    assert np.isfinite(merged).all()
    assert np.ptp(merged[..., 0]) < 1e-4
    assert "too little in common" in caplog.text


def test_a_tint_in_the_cameras_black_is_part_of_its_curve():
    def tint(codes):
        return codes + np.uint8(np.rint(4 * np.exp(codes / -20)))

    greys = [shoot(SCENE[..., 1] / 4, exposure) for exposure in EXPOSURES]
    pictures = [np.dstack([grey, tint(grey), grey]) / np.float32(255) for grey in greys]
    red, green, _ = recover_response(pictures, EXPOSURES).tabulate(255)
    shadows = np.arange(8, 30)
    with_own_curve, with_reds = (np.abs(np.log(curve[tint(shadows)] / red[shadows])).mean() for curve in (green, red))
    assert with_own_curve < with_reds / 2


def test_textured_shadows_are_not_taken_for_noise_and_faded_to_black(here, random):
    scene = SCENE.copy()
    scene[140:] = 0.004 * random.uniform(0.3, 1.7, (60, WIDTH, 1))
    for index, exposure in enumerate(EXPOSURES):
        save_exposure(f"in/{index}.jpg", exposure, scene=scene)
    assert process("tonemap", "in", "a.jpg", brackets=3) is None
    assert load("a.jpg")[150:].mean() > 20


def test_what_is_found_on_reduced_pictures_fits_the_bands_of_a_large_one(monkeypatch, small_bands):
    monkeypatch.setattr(f"{merge_bracket.__module__}.ANALYSIS_SIDE", 450)
    scene = cv2.resize(SCENE, None, fx=3, fy=3)
    views = [cv2.circle(scene.copy(), (column, 450), 40, (0.5, 0.4, 0.1), cv2.FILLED) for column in (270, 420, 570)]
    shaken = [shake(views[0], 0.8, (9, -6))[0], views[1], shake(views[2], -0.5, (-12, 5))[0]]
    error = stops_off(merge(map(shoot, shaken, EXPOSURES)), views[1])
    assert error[36:-36, 36:-36].mean() < 0.06
    assert error[400:500, 520:620].mean() < 0.12


def finish(scene):
    """Shoot a bracket of the scene, and return what `tonemap` makes of it."""
    for index, exposure in enumerate(EXPOSURES):
        save_exposure(f"in/{index}.jpg", exposure, scene=scene)
    assert process("tonemap", "in", "a.png", brackets=3) is None
    return load("a.png")


def test_a_skyline_gets_no_rim(here, random):
    light = np.where(np.arange(WIDTH) < WIDTH // 2, 0.03, 1.8) * random.normal(1, 0.05, (HEIGHT, WIDTH))
    columns = finish(np.float32(np.dstack([light] * 3))).mean((0, 2))
    assert max(np.ptp(half) for half in np.split(columns, 2)) < 12


def test_a_black_surround_does_not_dim_a_bracket(here):
    y, x = np.indices((HEIGHT, WIDTH))
    is_lit = np.hypot(y - 100, x - 150) < 40
    result = finish(SCENE * is_lit[..., None])
    assert result[is_lit].mean() > 90
    assert result[:40].mean() < 2


def test_a_cast_of_two_codes_in_the_deepest_shadow_does_not_become_a_colour():
    scene = SCENE.copy()
    scene[150:] = 0.0004
    pictures = [shoot(scene, exposure) for exposure in EXPOSURES]
    for picture in pictures:
        picture[150:] = (2, 4, 2)
    red, green, _ = merge(pictures)[160:].mean((0, 1))
    assert green / red == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("exposures", [(1 / 6, 1 / 6, 1, 6), (1 / 6, 1, 1, 6), (1 / 6, 1, 6, 6)])
def test_two_equal_exposures_give_the_scenes_light_too(exposures):
    # A shutter is never quite exact, and that gives each picture noise of its own.
    pictures = [shoot(SCENE, exposure + 0.006 * index) for index, exposure in enumerate(exposures)]
    assert stops_off(merge(pictures, exposures), SCENE).mean() < 0.04


@pytest.mark.parametrize("stated", [None, (1, 1), (1, 1.2)])
def test_nothing_but_equal_exposures_give_their_mean(stated, random):
    light = SCENE.clip(max=0.3)
    pictures = [np.uint8(255 * linear_to_srgb(light) + random.normal(0.5, 2, light.shape)) for _ in range(2)]
    assert np.abs(np.log2(merge(pictures, stated) / light)).mean() < 0.06


def corner_error(found, motion):
    corners = np.float64([[[0, 0], [WIDTH, 0], [0, HEIGHT], [WIDTH, HEIGHT]]])
    return np.abs(cv2.perspectiveTransform(corners, found) - cv2.perspectiveTransform(corners, motion)).max()


@pytest.mark.parametrize(("shift", "tilt"), [(45, 0), (2, 1e-4)])
def test_a_long_shift_and_a_change_of_perspective_are_found(shift, tilt):
    motion = np.array([[1, 0, shift], [0, 1, 0], [tilt, 0, 1]], float)
    moved = cv2.warpPerspective(GREY, motion, (WIDTH, HEIGHT), borderMode=cv2.BORDER_REFLECT)
    found = alignment.find_motion(shoot(GREY, 1), shoot(moved, 1 / 6))
    assert corner_error(found, motion) < 0.5
    assert found[2, :2].any() == bool(tilt)


def test_a_small_thing_with_strong_texture_does_not_outvote_a_faint_scene(random):
    scene = np.uint8(100 + 20 * cv2.GaussianBlur(random.normal(0, 1, (400, 600)), (0, 0), 4) * 4)
    thing = cv2.resize(random.choice(np.uint8([0, 255]), (40, 40)), (160, 160), interpolation=cv2.INTER_NEAREST)
    first, second = scene.copy(), np.roll(scene, 5, 1)
    first[100:260, 100:260] = second[100:260, 101:261] = thing
    assert corner_error(alignment.find_motion(first, second), np.array([[1, 0, 5.0], [0, 1, 0], [0, 0, 1]])) < 0.3


def test_a_tripod_is_not_resampled_and_six_corners_are_too_few():
    assert alignment.find_motion(shoot(GREY, 1), shoot(GREY, 1 / 6)) is alignment.NO_MOTION
    dots = np.zeros((100, 100), np.uint8)
    dots[20:80:30, 20:80:20] = 255
    dots = cv2.GaussianBlur(dots, (0, 0), 0.7)
    assert alignment.find_motion(dots, np.roll(dots, 2, 1)) is None


def compare(old, new, exposure=1 / 6):
    """Return the ghosts of a shorter exposure that saw the radiance `new`. Both are planes of grey."""
    old, new = (np.float32([plane] * 3) for plane in (old, new))
    return find_ghosts(old, new * np.float32(exposure), (exposure, 1), (0.8, 0.95), np.ones_like(old[0]))


@pytest.mark.parametrize(
    ("light", "changed", "agrees"), [(0.001, 0.003, True), (0.5, 0.54, True), (0.5, 0.2, False), (0.001, 0.02, False)]
)
def test_noise_and_an_error_of_the_curve_are_not_ghosts(light, changed, agrees):
    old = np.full((60, 60), light)
    new = old.copy()
    new[22:38, 22:38] = changed
    # A ghost is left out as far as its soft outline.
    np.testing.assert_allclose(compare(old, new).agreement[20:40, 20:40], agrees, atol=0.01)


def test_a_slightly_shifted_edge_and_a_change_of_all_the_light_are_not_ghosts():
    old, new = (np.tile(0.3 + 0.29 * np.tanh(np.arange(60) - edge), (60, 1)) for edge in (30, 30.25))
    assert compare(old, new).agreement.min() > 0.9
    assert compare(old, 1.3 * old).agreement.min() > 0.9


def test_a_hidden_highlight_is_filled_from_the_highlight_around_it():
    sky = np.full((60, 60), 3.0)
    sky[34:] = 0.1
    with_bird = sky.copy()
    with_bird[24:30, 26:34] = 0.05
    *filling, opacity = compare(sky.clip(max=1), with_bird).patch[:, 27, 30]
    assert opacity == pytest.approx(1)
    assert min(filling) > 2.7


def test_what_moved_but_is_bright_enough_for_a_burnt_out_place_is_not_painted_over():
    old = np.full((60, 60), 0.2)
    old[20:40, 20:40] = 1
    assert compare(old, np.where(old == 1, 0.62, old)).patch is None


def test_exposures_four_stops_apart_still_give_the_curve():
    exposures = (1 / 4, 4)
    pictures = [shoot(SCENE * each / 10, 10) for each in exposures]
    noisy = [
        np.uint8((picture + np.random.default_rng(seed).normal(0.5, 2, picture.shape)).clip(0, 255))
        for seed, picture in enumerate(pictures)
    ]
    light = np.geomspace(0.01, 0.8, 50)
    found = recover_response([picture / np.float32(255) for picture in noisy], exposures).tabulate(255)[
        1, shoot(light, 1)
    ]
    assert np.log(found / light).std() < 0.055


def test_in_deep_shadow_the_longer_exposure_counts_by_its_square():
    """The noise there is the electronics', which is the same in both. Photons alone would give it 6 parts in 7."""
    short, long = (np.full((3, 1, 1), light, np.float32) for light in (0, 1e-4))
    merged = weights.start_merge(short + 1e-5, (0.5, 0.9))
    radiance = weights.add_exposure(merged, long, (6, 0), (0.5, 0.9), (0.9, 1), 1, (0,) * 4)[0, 0, 0]
    assert (radiance - 1e-5) / (1e-4 / 6 - 1e-5) == pytest.approx(36 / 37, abs=0.01)


def test_a_highlight_that_stops_short_of_white_counts_as_burnt_out():
    old, new = SCENE.copy(), SCENE.copy()
    old[:60], new[:60] = 3, 3
    new[20:40, 140:160] = 0.05
    pictures = [np.minimum(shoot(view, each), 251) for view, each in zip((new, old, old), EXPOSURES, strict=True)]
    assert merge(pictures)[25:35, 145:155].min() > 2


@pytest.mark.parametrize("stated", [(1 / 8, 1, 4.5), (1 / 4.5, 1, 8)])
def test_steps_that_exif_gives_roughly_are_corrected(stated):
    correction, _, steps = recover_response([shoot(SCENE, each) / np.float32(255) for each in EXPOSURES], stated)
    # The pictures leave the scale of the light open, so the prior has to hold it.
    assert correction.mean() == pytest.approx(0, abs=1e-4)
    assert np.abs(steps - np.log(6)).max() < 0.06


def test_a_large_thing_that_moved_does_not_bend_the_curve():
    views = [SCENE.copy() for _ in EXPOSURES]
    views[0][:, :70] *= 3
    pictures = [shoot(view, exposure) / np.float32(255) for view, exposure in zip(views, EXPOSURES, strict=True)]
    light = np.geomspace(0.02, 0.8, 50)
    found = recover_response(pictures, EXPOSURES).tabulate(255)[1, shoot(light, 1)]
    assert np.log(found / light).std() < 0.033


def test_colours_that_the_camera_bends_before_they_clip_come_from_the_shorter_exposure():
    pictures = [shoot(SCENE, exposure) for exposure in EXPOSURES]
    for picture in pictures:
        brightest = picture.max(2, keepdims=True)
        picture[:] = picture + (brightest - picture) * ((brightest - 215.0) / 80).clip(0)
    merged = merge(pictures)
    is_bent = np.abs(shoot(SCENE, 1).max(2) - 235.0) < 10
    assert np.abs(np.log(merged[..., 2] / merged[..., 0] * SCENE[..., 0] / SCENE[..., 2]))[is_bent].mean() < 0.2


@pytest.mark.parametrize(("power", "contrast"), [(1, 1), (1.3, 1.3), (1.9, 1.6)])
def test_the_cameras_contrast_is_measured_within_limits(power, contrast):
    exposures = (1 / 2, 1, 2)
    pictures = [np.uint8(255 * linear_to_srgb((SCENE * each).clip(0, 1) ** power) + 0.5) for each in exposures]
    found = merge_bracket(list(map(Frame, pictures)), exposures, "a.jpg").bracket
    assert found.contrast == pytest.approx(contrast, abs=0.05)


def test_the_contrast_is_that_of_the_mid_tones_and_not_of_the_shoulder():
    merged = merge_bracket([Frame(shoot(SCENE, exposure)) for exposure in EXPOSURES], EXPOSURES, "a.jpg")
    assert merged.bracket.contrast == pytest.approx(1.25, abs=0.05)


def look(scene, **changes):
    """Return what `tonemap` makes of a bracket of the scene, with these changes to what the merge found out."""
    merged = merge_bracket([Frame(shoot(scene, exposure)) for exposure in EXPOSURES], EXPOSURES, "a.jpg")
    frame = replace(merged, bracket=merged.bracket._replace(**changes))
    (result,) = tonemap(iter([frame_to_scene(frame, device=None)]), Tonemap())
    return np.moveaxis(result.display(), 0, 2)


def test_what_stays_within_two_codes_of_black_is_noise():
    merged = merge_bracket([Frame(shoot(SCENE, exposure)) for exposure in EXPOSURES], EXPOSURES, "a.jpg")
    assert float(shoot(np.full(99, merged.bracket.noise_floor), 6).mean()) == pytest.approx(3, abs=1.5)


def test_a_bracket_that_was_shot_dark_stays_dark_but_not_black():
    assert look(SCENE / 200).mean() == pytest.approx(0.2, abs=0.04)


def test_a_bracket_gets_the_cameras_contrast_back():
    low, high = (np.log(look(SCENE.clip(0.1, 0.3), contrast=contrast)[..., 1]).std() for contrast in (1, 1.4))
    assert high / low > 1.25


def test_a_bracket_gets_the_cameras_rich_shadows_and_pale_lights():
    light = np.geomspace(0.01, 3, WIDTH)[:, None] * (1.2, 1, 0.8) * np.ones((HEIGHT, 1, 1))
    red, _, blue = srgb_to_linear(look(np.float32(light), contrast=1)[100].T)
    strength = np.log(red / blue)
    assert strength[240:260].mean() / strength[60:80].mean() < 0.9


def test_what_is_dark_in_the_longest_exposure_stays_dark():
    scene = SCENE.copy()
    scene[170:] *= 0.1
    assert look(scene)[175:].mean() / look(scene, shadow_light=1e-9)[175:].mean() < 0.8


def test_small_things_in_a_bracket_keep_their_contrast():
    light = np.geomspace(0.01, 3, WIDTH) * np.ones((HEIGHT, 1))
    light[90:110, 140:160] *= 2
    result = srgb_to_linear(look(np.float32(np.dstack([light] * 3)), contrast=1)[:, 150, 1])
    assert result[100] / result[40] > 1.8
