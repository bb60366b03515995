import cv2
import numpy as np
import pytest
import skimage.data
from helpers import psnr, save_model

import lumakit
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.commands.haze.airlight import choose_airlight
from lumakit.ops.commands.haze.glow import add_glow
from lumakit.ops.commands.haze.params import Haze
from lumakit.ops.commands.haze.range_map import clear_foreground, depth_to_range
from lumakit.ops.commands.haze.weather import add_ground_fog
from lumakit.ops.findings import DepthMap

PLAIN = {"depth_kind": "distance", "airlight": "white", "linear": True}


@pytest.fixture
def light(photo):
    return cv2.resize(photo, (400, 260)).astype(np.float32) / 255


def test_absorption_is_beer_lambert_and_visibility_is_in_metres(light):
    ramp = np.tile(np.linspace(40, 4, 260, dtype=np.float32)[:, None], 400)
    layers = lumakit.haze(light, depth=ramp, absorption=0.8, scattering=0, emit="result,transmission,range", **PLAIN)
    through = np.exp(-0.8 * ramp / 40)
    np.testing.assert_allclose(layers["range"], ramp / 40, atol=2e-3)
    np.testing.assert_allclose(layers["result"], light * through[..., None] + 1 - through[..., None], atol=2e-3)
    metric = lumakit.haze(
        light, depth=np.uint16(ramp * 1000), depth_scale=0.001, visibility=40, blur=0, emit="transmission"
    )
    assert metric[0, 0] == pytest.approx(0.02, rel=0.02)


@pytest.mark.parametrize(("scheme", "sigma"), [("plain", 3), *(("invariant", s) for s in (1.5, 2.1, 3, 5, 9))])
def test_flat_depth_is_a_gaussian(light, scheme, sigma):
    found = lumakit.haze(
        light, depth=light[..., 0] * 0 + 9, absorption=0, scattering=0.25, blur=8 * (sigma - 1), scheme=scheme, **PLAIN
    )
    expected = cv2.GaussianBlur(light, (0, 0), (sigma**2 - 1) ** 0.5) * np.exp(-0.25) + 1 - np.exp(-0.25)
    assert psnr(found[40:-40, 40:-40], expected[40:-40, 40:-40]) > 52


def test_a_near_object_stays_sharp_and_casts_no_halo(light):
    distance = np.full((260, 400), 50, np.float32)
    distance[101:163, 151:249] = 0.1
    image = np.where(distance[..., None] < 1, light, np.float32(0))
    result = lumakit.haze(image, depth=distance, blur=100, **PLAIN)
    assert psnr(result[101:163, 151:249], light[101:163, 151:249]) > 45
    assert np.ptp(result[distance > 1]) < 0.01


@pytest.mark.parametrize("holes", ["solver", "boundary"])
def test_holes_are_filled_the_sky_is_tapered_and_known_range_is_kept(light, holes, tmp_path):
    distance = np.full((260, 400), 10, np.float32)
    distance[:100], distance[200:], distance[150:160, 50:60] = 0, 20, np.nan
    found = lumakit.haze(light, depth=distance, holes=holes, emit="range", **PLAIN)
    np.testing.assert_allclose(found[100:], np.nan_to_num(distance, nan=10)[100:] / 20, atol=0.01)
    assert found[:50].min() == pytest.approx(1.5)
    assert np.abs(np.diff(found[:110], axis=0)).max() < 0.3


@pytest.mark.parametrize("name", ["#ff0000", "FF0000", "red", "f00"])
def test_airlight_spellings(stage, name):
    assert lumakit.haze(stage.photo, depth=stage.distance, absorption=20, airlight=name)[0, 0].tolist() == [255, 0, 0]


def test_visibility_needs_metres(stage):
    with pytest.raises(lumakit.LumakitError, match="--depth-scale"):
        lumakit.haze(stage.photo, depth=np.uint16(stage.distance), visibility=20)


def test_patches_drift_smoothly_and_shafts_spare_what_is_near(stage):
    moving = lumakit.haze([stage.photo] * 20, depth=stage.distance, patchy=1, drift=0.2, emit="transmission")
    assert np.abs(np.diff(moving, axis=0)).mean() * 5 < np.abs(moving[-1] - moving[0]).mean()
    plain, lit = (
        lumakit.haze(stage.photo, depth=stage.distance, shafts=s, light=(0.5, 0.3), linear=True) / 1 for s in (0, 1)
    )
    assert (lit - plain)[stage.sky > 0].mean() > 1.5 * (lit - plain)[stage.ball > 0].mean() > 0


def test_relative_depth_leaves_the_nearest_things_clear(stage):
    settings = {"depth": 1 / stage.distance, "depth_kind": "disparity", "emit": "transmission"}
    clear, veiled = (lumakit.haze(stage.photo, clear_near=choice, **settings) for choice in (True, False))
    assert clear[-3:].min() > 0.999
    assert veiled[-3:].max() < 0.96
    assert clear[:10].mean() == pytest.approx(veiled[:10].mean(), abs=0.01)


def test_what_is_transparent_does_not_set_the_range(light):
    distance = np.tile(np.linspace(10, 4, 260, dtype=np.float32)[:, None], 400)
    is_hole = cv2.circle(np.zeros((260, 400), np.uint8), (200, 130), 60, 1, -1) > 0
    cut_out = np.dstack([light, np.float32(~is_hole)])
    ranges = lumakit.haze(cut_out, depth=np.where(is_hole, np.float32(500), distance), emit="range", **PLAIN)
    np.testing.assert_allclose(ranges[~is_hole], distance[~is_hole] / 10, atol=0.01)


def test_a_large_picture_keeps_its_outline_although_it_is_diffused_in_cells():
    distance = np.full((1080, 1920), 50, np.float32)
    distance[301:703, 801:1203] = 0.01
    is_near = distance < 1
    image = np.float32(np.random.default_rng(0).random((1080, 1920, 3)) * is_near[..., None])
    result = lumakit.haze(image, depth=distance, **PLAIN)
    assert psnr(result[is_near], image[is_near]) > 45
    assert np.ptp(result[~is_near]) < 0.01


def test_in_a_room_the_haze_glows_around_a_lamp_and_leaves_the_shadows_dark():
    room = np.full((200, 300, 3), 0.01, np.float32)
    room[40:60, 40:60] = 1
    disparity = np.full((200, 300), 0.1, np.float32)
    disparity[160:] = 1
    settings = {"depth": disparity, "depth_kind": "disparity", "linear": True, "blur": 0}
    glowing, even = (lumakit.haze(room, glow=glow, **settings) for glow in (1, 0))
    assert glowing[50, 68].mean() > 5 * glowing[100, 250].mean()
    assert glowing[100, 250].mean() < even[100, 250].mean()


def test_a_blue_sky_turns_paler_towards_the_horizon_and_keeps_its_hue():
    view = np.full((200, 300, 3), (0.25, 0.45, 0.75), np.float32)
    view[130:] = 0.3
    disparity = np.tile(np.linspace(-1.8, 1, 200, dtype=np.float32).clip(0, 1)[:, None], 300)
    hazy = lumakit.haze(view, depth=disparity, depth_kind="disparity")
    clear, overhead, low = cv2.cvtColor(np.stack([view[0], hazy[5], hazy[105]]), cv2.COLOR_RGB2HLS)[:, 150]
    assert clear[1] < overhead[1] < low[1] - 0.04
    assert low[0] == pytest.approx(clear[0], abs=3)


def test_default_absorption_is_denser_only_with_relative_depth(stage):
    for kind, depth, absorption in (("distance", stage.distance, 0.3), ("disparity", 1 / stage.distance, 0.6)):
        by_default = lumakit.haze(stage.photo, depth=depth, depth_kind=kind)
        assert np.array_equal(
            by_default, lumakit.haze(stage.photo, depth=depth, depth_kind=kind, absorption=absorption)
        )


def airlight_of(colours, sky_rows=0):
    """The airlight of a picture that has these linear colours in equal bands from the top."""
    linear = np.float32(colours).T[..., None].repeat(20, 1).repeat(20, 2)
    ranges = np.where(np.arange(linear.shape[1])[:, None].repeat(20, 1) < sky_rows, np.float32(1.5), np.float32(0.5))
    return np.array(choose_airlight(linear, ranges, None, None, ShotAverage(1)))


def test_the_airlight_comes_from_the_sky_or_else_from_the_brighter_half():
    dusk, snow, shadow = (0.1, 0.1, 0.1), (0.5, 0.5, 0.5), (0, 0, 0)
    np.testing.assert_allclose(airlight_of([dusk, snow], sky_rows=20), airlight_of([dusk]), rtol=1e-4)
    np.testing.assert_allclose(airlight_of([snow, shadow]), airlight_of([snow]), rtol=1e-4)


def test_a_deep_blue_sky_does_not_turn_to_slate_and_a_pure_colour_grows_paler():
    assert airlight_of([(0.02, 0.1, 0.5)])[2] > 0.5
    assert airlight_of([(0.5, 0, 0)]).min() > 0.05


def glow_of(light, ranges, attenuation=1):
    """The red of the airlight over a grey picture, where the even one is 0.5."""
    planes = np.float32([light] * 3)
    return add_glow((0.5, 0.5, 0.5), planes, np.float32(ranges), 1, attenuation, ShotAverage(1))[0]


def test_a_clipped_lamp_glows_more_than_its_value_says_and_a_near_thing_not_at_all():
    lamp = np.zeros((100, 100))
    lamp[48:52, 48:52] = 1
    far = np.ones((100, 100))
    unlit, dim, clipped = (glow_of(level * lamp, far)[50, 56] for level in (0, 0.25, 1))
    assert clipped - unlit > 8 * (dim - unlit)
    assert glow_of(lamp, far - lamp)[50, 56] - unlit < 0.1 * (clipped - unlit)


def test_dense_fog_has_one_colour():
    np.testing.assert_allclose(glow_of(np.eye(100), np.ones((100, 100)), attenuation=4), 0.5)


def test_the_air_is_clear_up_to_the_subjects_back_and_its_stray_parts_are_brought_forward():
    ranges, subject = np.full((100, 100), 0.9, np.float32), np.zeros((100, 100), np.float32)
    ranges[80:], ranges[42:80, 40:60], subject[40:80, 40:60] = 0.1, 0.3, 1
    cleared = clear_foreground(ranges, subject, None, ShotAverage(1))
    assert cleared[subject > 0].max() < 1e-6
    assert cleared[0, 0] == pytest.approx(0.6 / 0.7)


def test_some_haze_is_left_when_everything_is_far():
    assert clear_foreground(np.full((9, 9), 0.95, np.float32), None, None, ShotAverage(1)).min() > 0.8


def test_the_sky_does_not_set_the_unit_of_range():
    distance = np.full((50, 50), 10, np.float32)
    distance[:20] = 25
    _, unit = depth_to_range(DepthMap(distance, "distance", sky_matte=np.float32(distance > 10)), ShotAverage(1), False)
    assert unit == 10


def test_above_a_lidars_lines_what_looks_like_sky_is_sky(stage, tmp_path):
    lines = np.zeros_like(stage.distance)
    lines[24::4, ::2] = np.where(stage.sky, 0, stage.distance)[24::4, ::2]
    lines[16] = 10  # A cable, which cuts the lower sky off from the gap at the top.
    blue = save_model(tmp_path / "blue.onnx", [[0, 0, 1]])
    blue.with_suffix(".yaml").write_text("mean: [0, 0, 0.4]\nstd: [1, 1, 0.01]\n")
    ranges = lumakit.haze(stage.photo, depth=lines, sky_model=blue, emit="range")
    assert min(ranges[:15].min(), ranges[18:22].min()) > 1.4
    assert np.quantile(ranges[stage.sky == 0], 0.98) < 1.1


def test_with_stereo_disparity_the_nearest_things_are_not_blurred(light):
    disparity = np.full((260, 400), 20, np.float32)
    disparity[130:] = 40
    settings = {"depth": disparity, "depth_kind": "pixels", "linear": True}
    assert psnr(*(lumakit.haze(light, blur=blur, **settings)[140:] for blur in (0, 30))) > 60


def test_shafts_are_warm_and_come_from_the_higher_of_two_lights_with_no_rays_in_its_glare():
    image = np.zeros((200, 200, 3), np.float32)
    image[30:70, 30:70], image[150:190, 130:170] = 0.8, 0.9
    settings = {"depth": np.ones((200, 200), np.float32), "blur": 0, **PLAIN}
    plain, lit = (lumakit.haze(image, shafts=shafts, **settings) for shafts in (0, 0.5))
    shafts = (lit - plain) / (1 - plain)
    assert shafts[:100, :100].mean() > 5 * shafts[100:, 100:].mean()
    assert (np.diff(shafts.mean((0, 1))) < 0).all()
    brightest = lumakit.haze(image, shafts=0.5, light=(0.25, 0.25), **settings)[48:53, 48:53, 1]
    assert np.ptp(brightest) < 0.003


def ground_fog(ranges):
    ranges = np.float32(ranges)[:, None].repeat(100, 1)
    return add_ground_fog(0 * ranges, ranges, 1, ShotAverage(1))[:, 0]


def test_a_hole_in_the_ground_does_not_fill_with_solid_fog():
    floor = np.concatenate([np.ones(30), 1 / np.linspace(1, 10, 70)])
    floor[-2:] = 1
    assert ground_fog(floor)[-1] < 3


def test_fog_finds_some_ground_even_if_the_farthest_things_are_at_the_bottom():
    assert ground_fog(np.linspace(0.1, 1, 100) ** 4)[85] > 0.6


def test_the_blurs_settings_are_named_as_idle_while_there_is_no_blur():
    assert any("scheme" in names for names, _ in Haze(blur=0).without_effect())
    assert not any("scheme" in names for names, _ in Haze().without_effect())


def test_a_notch_narrower_than_a_cell_takes_no_colour_from_the_near_thing_around_it():
    distance = np.full((360, 1920), 50, np.float32)
    distance[101:303, 801:1203], distance[101:111, 1000:1003] = 0.01, 50
    image = np.float32(np.dstack([distance < 1] * 3)) * 0.7 + 0.1
    assert lumakit.haze(image, depth=distance, **PLAIN | {"airlight": "black"})[101:108, 1001].max() < 0.12


def test_a_portraits_sitter_stands_before_the_haze():
    portrait = skimage.data.astronaut()[::2, ::2]
    transmission = lumakit.haze(portrait, emit="transmission")
    assert np.quantile(transmission[lumakit.depth(portrait, emit="subject") == 255], 0.02) > 0.99
    assert transmission[10:90, 10:45].max() < 0.9
