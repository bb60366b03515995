import cv2
import numpy as np
import pytest
from hdr_helpers import EXPOSURES, HEIGHT, SCENE, WIDTH, process, save_exposure, shoot, stops_off
from helpers import load

from lumakit.frame import Frame
from lumakit.ops.commands.tonemap.brackets import alignment
from lumakit.ops.commands.tonemap.brackets.merge import merge_bracket
from lumakit.ops.commands.tonemap.brackets.response import recover_response
from lumakit.ops.filters.colour import linear_to_srgb

INSIDE = np.s_[12:-12, 12:-12]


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
