import cv2
import numpy as np
import OpenEXR
import pytest
from helpers import psnr, slow_bilateral

import lumakit
from lumakit.batch.process.chain import frame_to_scene
from lumakit.cli.sample_scene import usual_call
from lumakit.frame import Frame, Metadata
from lumakit.io.clips import open_clip
from lumakit.io.settings import ReadSettings
from lumakit.ops.analysis.panorama import is_panorama
from lumakit.ops.commands.tonemap.decomposition import solve_base_layer
from lumakit.ops.commands.tonemap.op import tonemap
from lumakit.ops.commands.tonemap.params import Tonemap
from lumakit.ops.filters.colour import convert_encoding, linear_to_srgb, luminance_of, srgb_to_linear
from lumakit.ops.kernels.arrays import to_host

# The published λ1 and λ2, and the factor on the penalty ρ in each round.
SMOOTHNESS = 0.3
SPARSITY = 0.003
GROWTH = 4

# In display values, about eight 8-bit codes. The grain of `bright_step` alone spreads the means of its columns by up
# to 0.02, far from the step, so a bound much lower than this would measure noise.
HALO_BOUND = 0.03


def gradient_matrix(height, width):
    down = np.diff(np.eye(height), axis=0)
    across = np.diff(np.eye(width), axis=0)
    return np.vstack([np.kron(np.eye(height), across), np.kron(down, np.eye(width))])


def objective(image, base):
    gradient = gradient_matrix(*image.shape)
    detail = (image - base).ravel()
    base_variation = np.abs(gradient @ base.ravel()).sum()
    detail_edges = (np.abs(gradient @ detail) > 1e-3).sum()
    return (detail**2).sum() / 2 + SMOOTHNESS * base_variation + SPARSITY * detail_edges


def slow_admm(image, iterations, smoothness=SMOOTHNESS, sparsity=SPARSITY, growth=GROWTH):
    """The supplement's equations, in its symbols, with dense float64 matrices."""
    g = gradient_matrix(*image.shape)
    s = image.ravel()
    rho = 1
    c1 = c2 = y1 = y2 = np.zeros(len(g))
    for _ in range(iterations):
        b = np.linalg.solve(np.eye(s.size) + 2 * rho * g.T @ g, s + g.T @ (rho * (c1 + g @ s - c2) + y1 - y2))
        q1 = g @ b - y1 / rho
        q2 = g @ (s - b) - y2 / rho
        c1 = np.sign(q1) * np.maximum(np.abs(q1) - smoothness / rho, 0)
        c2 = q2 * (q2**2 > 2 * sparsity / rho)
        y1 = y1 + rho * (c1 - g @ b)
        y2 = y2 + rho * (c2 - g @ (s - b))
        rho *= growth
    return b.reshape(image.shape)


@pytest.fixture
def bright_step(random):
    """A grainy wall whose right half has 300 times the light of its left."""
    light = np.where(np.arange(400) < 200, 1, 300)
    return np.float32(light * random.normal(1, 0.1, (200, 400)))


def halo_size(result):
    """Return how far the columns' means vary within one half of a mapped `bright_step`. Each half should be even."""
    return max(np.ptp(half) for half in np.split(result.mean(0), 2))


@pytest.mark.parametrize("iterations", [3, 15])
def test_the_solver_agrees_with_float64_and_lowers_the_objective(photo, on_device, iterations):
    image = photo[40:56, 60:80, 1] / 255
    base = to_host(solve_base_layer(on_device(image), SMOOTHNESS, SPARSITY, iterations, GROWTH))
    np.testing.assert_allclose(base, slow_admm(image, iterations), atol=2e-3)
    assert objective(image, base) < 0.75 * objective(image, image)


@pytest.mark.parametrize("preset", ["natural", "paper", "fast"])
def test_scale_and_bad_pixels_do_not_matter(stage, preset):
    hdr, _ = usual_call("tonemap", stage)
    plain = lumakit.tonemap(hdr, preset=preset)
    spoiled = hdr * np.float32(1e-6)
    assert psnr(lumakit.tonemap(spoiled, preset=preset), plain) > 60
    for place, bad_value in ((5, np.nan), (9, np.inf), (20, -1), (30, 1e9)):
        spoiled[place, place] = bad_value
    assert psnr(lumakit.tonemap(spoiled, preset=preset)[45:], plain[45:]) > 32


def test_light_that_is_converted_for_each_pass_gives_the_same_picture(photo, small_bands, monkeypatch):
    stored = lumakit.tonemap(photo, linear=False)
    monkeypatch.setattr("lumakit.ops.commands.tonemap.light.MAX_STORED_PIXELS", 0)
    np.testing.assert_array_equal(lumakit.tonemap(photo, linear=False), stored)


def test_the_result_has_the_asked_brightness(bright_step):
    assert lumakit.tonemap(bright_step, brightness=0.5).mean() == pytest.approx(0.5, abs=0.04)


def test_compression_alone_leaves_no_halo(bright_step):
    assert halo_size(lumakit.tonemap(bright_step, brightness=0.5, detail=0)) < HALO_BOUND


def test_added_detail_leaves_no_halo(bright_step):
    assert halo_size(lumakit.tonemap(bright_step, brightness=0.5)) < HALO_BOUND


def test_a_step_goes_to_the_base_and_grain_to_the_detail(bright_step):
    layers = lumakit.tonemap(bright_step, emit="base,detail")
    base, detail = layers["base"], layers["detail"]
    left, right = np.s_[:, :150], np.s_[:, 250:]
    step_in_base = base[right].mean() - base[left].mean()
    step_in_detail = detail[right].mean() - detail[left].mean()
    assert abs(step_in_detail) < 0.02 * step_in_base
    assert base[right].std() < 0.25 * detail[right].std()
    assert np.corrcoef(detail[right].ravel(), np.log(bright_step[right]).ravel())[0, 1] > 0.95


def test_video_does_not_pump_when_a_light_comes_and_goes(stage):
    frames = [usual_call("tonemap", stage)[0] for _ in range(8)]
    for frame in frames[1::2]:
        frame[:12, :20] *= 100
    ground_brightness = lumakit.tonemap(frames)[:, 60:].mean((1, 2, 3))
    assert np.abs(np.diff(ground_brightness)).max() < 0.004  # One 8-bit code.


def normalise(x):
    return (x - x.min()) / np.ptp(x)


def slow_tonemap(hdr):
    """The published pipeline in float64, with reflecting borders and the robust range that docs/methods.md names."""
    v = hdr.max(2)
    darkest, brightest = np.log(np.quantile(v, (0.01, 0.998)))
    s = np.log(v / np.exp(darkest - 1) + 1) / (brightest - darkest + 1)
    b1 = slow_admm(s, 15)
    quarter = cv2.resize(b1, None, fx=1 / 4, fy=1 / 4, interpolation=cv2.INTER_AREA)
    enlarged = cv2.resize(slow_admm(quarter, 10, 0.1, 0, 2), s.shape[::-1])
    b2 = slow_bilateral(enlarged, normalise(b1), min(s.shape) / 100, 0.05)
    d1, d2 = s - b1, b1 - b2
    stretched = np.sign(d1) * d1.max() * (np.abs(d1) / d1.max()) ** 0.8
    value = 0.8 * b2.clip(0) ** (1 / 2.2) + d2 + 1.2 * stretched
    value = normalise(value.clip(*np.quantile(value, (0.005, 0.995))))
    return value[..., None] * (1 - 0.6 * (1 - hdr / v[..., None]))


def test_the_paper_preset_is_the_published_pipeline(photo):
    hdr = (photo[40:64, 60:84] / 255 + 0.05) ** 2.2 * np.geomspace(1, 100, 24)[:, None]
    np.testing.assert_allclose(lumakit.tonemap(np.float32(hdr), preset="paper"), slow_tonemap(hdr), atol=0.01)


@pytest.fixture
def table(photo):
    """A textured scene in linear light."""
    return np.float32((photo / 255) ** 2.2)


@pytest.mark.parametrize("preset", ["natural", "paper", "fast"])
def test_no_light_comes_out_black(preset):
    assert lumakit.tonemap(np.zeros((40, 40, 3), np.float32), preset=preset).max() < 1e-4


@pytest.mark.parametrize("noise", [0.7, 0])
def test_a_dark_room_stays_black_and_does_not_change_the_scene(table, random, noise):
    room = np.float32(np.abs(random.normal(1, noise, (300, 400, 3))) * table.mean() / 3000)
    place = np.s_[70:220, 90:316]
    room[place] = table
    result = lumakit.tonemap(room)
    assert result[place].mean() == pytest.approx(lumakit.tonemap(table).mean(), abs=0.03)
    assert result[:60].mean() < 0.03


def test_a_small_window_keeps_its_detail(table):
    room = table.copy()
    room[20:50, 20:60] *= 500
    window = lumakit.tonemap(room)[24:46, 24:56]
    assert (window.min(2) > 0.95).mean() < 0.1
    assert window.mean(2).std() > 0.02


@pytest.fixture
def landscape(table):
    """A smooth sky, which is eight times as bright as the ground below it."""
    ground = cv2.resize(table, (452, 150))
    sky = np.geomspace(6, 10, 150)[:, None, None] * np.full_like(ground, ground.mean())
    return np.float32(np.vstack([sky, ground]))


def add_points(scene, rows, factor):
    """Return the scene with 150 single pixels, between these rows, brighter by the factor."""
    random = np.random.default_rng(0)
    scene = scene.copy()
    scene[random.integers(*rows, 150), random.integers(scene.shape[1], size=150)] *= factor
    return scene


@pytest.mark.parametrize(("rows", "factor"), [((0, 140), 2), ((160, 300), 300)], ids=["stars", "lamps"])
def test_a_night_stays_a_night_at_any_scale(landscape, rows, factor):
    night = add_points(landscape, rows, factor)
    result = lumakit.tonemap(night)
    assert result.mean() < 0.75 * lumakit.tonemap(landscape).mean()
    assert psnr(lumakit.tonemap(night * np.float32(1000)), result) > 60


def test_a_night_in_a_wide_dark_frame_is_still_a_night(landscape, random):
    night = add_points(landscape, (160, 300), 100)
    room = np.float32(np.abs(random.normal(1, 0.7, (300, 3000, 3))) * landscape.mean() / 5000)
    room[:, 1200:1652] = night
    assert lumakit.tonemap(room)[:, 1200:1652].mean() == pytest.approx(lumakit.tonemap(night).mean(), abs=0.03)


def test_a_starry_sky_is_darker_than_middle_grey(landscape):
    assert np.median(lumakit.tonemap(add_points(landscape, (0, 140), 2))[:140]) < 0.46


def test_stray_samples_all_over_a_render_are_not_stars(landscape):
    sky = np.vstack([landscape[:150], landscape[149::-1]])
    assert lumakit.tonemap(add_points(sky, (0, 300), 2)).mean() == pytest.approx(0.45, abs=0.02)


def test_transparent_parts_do_not_count(table):
    table[:, 113:] *= 0.02
    y, x = np.indices(table.shape[:2])
    is_opaque = np.abs(x - 113) + np.abs(y - 75) / 3 < np.where(x < 113, 110, 30)
    assert lumakit.tonemap(np.dstack([table, np.float32(is_opaque)]))[is_opaque][:, :3].mean() == pytest.approx(
        0.45, abs=0.04
    )


def test_a_panorama_has_no_seam_wherever_it_is_cut(device):
    y, x = np.indices((64, 128)) + 0.5
    light = np.float32((1 + 0.2 * np.cos(x * np.pi / 8)) * (1 + 0.2 * np.sin(y / 3)))
    light[16:44, 3:28] *= 300
    result = lumakit.tonemap(light, device=device)
    assert np.abs(result[:, 0] - result[:, -1]).mean() < 2 / 255
    assert psnr(np.roll(lumakit.tonemap(np.roll(light, 48, 1), device=device), -48, 1), result) > 40


@pytest.mark.parametrize(
    ("xmp", "expected"),
    [
        (None, False),
        (b'<a GPano:ProjectionType="equirectangular"/>', True),
        (
            b'<a GPano:ProjectionType="equirectangular" GPano:CroppedAreaImageWidthPixels="64"'
            b' GPano:FullPanoWidthPixels="200"/>',
            False,
        ),
    ],
)
def test_edges_that_differ_wrap_only_if_the_tags_say_so(xmp, expected):
    ramp = np.tile(np.linspace(0.1, 1, 64, dtype=np.float32), (32, 1))
    scene = frame_to_scene(Frame(ramp[..., None], metadata=Metadata(xmp=xmp)), device=None)
    assert is_panorama(scene, ramp) == expected


def test_an_ordinary_picture_keeps_its_key(photo):
    assert lumakit.tonemap(photo // 4, linear=False).mean() < 2 * (photo // 4).mean()
    assert lumakit.tonemap(photo // 4 + 190, linear=False).mean() > 190
    room = photo // 8
    room[20:50, 20:60] = 255
    assert lumakit.tonemap(room, linear=False)[25:45, 25:55].min() > 170


def test_a_white_sky_in_an_ordinary_picture_stays_white_while_its_shadows_are_raised(photo):
    street = photo // 4
    street[:50] = 255
    result = lumakit.tonemap(street, linear=False)
    assert result[:50].min() >= 254
    assert result[60:].mean() > 1.3 * street[60:].mean()


@pytest.mark.parametrize("says_so", [False, True])
def test_an_exr_that_calls_itself_a_panorama_is_one_whatever_its_shape(here, says_so):
    light = np.float32(1 + 0.2 * np.cos((np.indices((64, 96))[1] + 0.5) * np.pi / 8))
    light[16:44, 3:28] *= 300
    header = {"type": OpenEXR.scanlineimage} | ({"envmap": OpenEXR.ENVMAP_LATLONG} if says_so else {})
    OpenEXR.File(header, {"Y": light}).write("in.exr")
    with open_clip("in.exr", (), ReadSettings()) as clip:
        scene = frame_to_scene(next(clip.frames), device=None)
    assert is_panorama(scene, scene.image[0]) == says_so


def test_colours_lose_a_little_strength_with_their_contrast():
    def strength(light_range):
        light = np.geomspace(1, light_range, 200)[:, None] * (1.3, 1, 0.7) * np.ones((20, 1, 1))
        red, _, blue = srgb_to_linear(lumakit.tonemap(np.float32(light))[10, 100])
        return np.log(red / blue) / np.log(1.3 / 0.7)

    assert strength(2) == pytest.approx(1, abs=0.01)
    assert strength(1e4) == pytest.approx(0.85, abs=0.03)


def test_a_strong_colour_is_metered_as_it_is_shown(table):
    result = srgb_to_linear(lumakit.tonemap(table * np.float32([1, 0.4, 1])))
    assert linear_to_srgb(luminance_of(result.T)).mean() == pytest.approx(0.45, abs=0.02)


def test_a_nights_curve_is_steeper(landscape):
    day, night = (lumakit.tonemap(scene) for scene in (landscape, add_points(landscape, (160, 300), 300)))
    assert np.median(night[:140]) / np.median(night[160:]) / (np.median(day[:140]) / np.median(day[160:])) > 1.2


def test_fog_gains_some_contrast_but_stays_fog():
    result = srgb_to_linear(lumakit.tonemap(np.float32(np.tile(np.geomspace(1, 1.5, 200), (20, 1))), detail=0))
    assert np.log(result[10, 180] / result[10, 20]) / np.log(1.5**0.8) == pytest.approx(1.3, abs=0.15)


def test_the_deepest_shadows_are_not_left_milky(table):
    assert np.quantile(lumakit.tonemap(table * np.geomspace(1, 300, 226, dtype=np.float32)[:, None]), 0.01) < 0.007


@pytest.mark.parametrize(
    ("depth", "linear", "gain"), [(0.02, True, 1.2), (0.2, True, 2.8), (1.2, True, 2), (0.2, False, 1.2)]
)
def test_texture_is_raised_more_than_grain_edges_or_a_finished_picture(depth, linear, gain):
    light = np.full((64, 96), 0.2, np.float32)
    light[4::8, 4::8] *= np.exp(-depth)
    picture = light if linear else linear_to_srgb(light)
    plain, raised = (srgb_to_linear(lumakit.tonemap(picture, linear=linear, detail=detail)) for detail in (0, 1))
    assert np.log(raised[28, 28] / raised[24, 24]) / np.log(plain[28, 28] / plain[24, 24]) == pytest.approx(
        gain, rel=0.1
    )


def test_gravel_in_the_shade_is_not_taken_for_noise(table, random):
    table[100:] = table.mean() / 10 * random.uniform(0.3, 1.7, (50, 226, 1))
    assert lumakit.tonemap(table)[105:].mean() > 0.15


def map_as_pq(light):
    codes = convert_encoding(np.ascontiguousarray(light.T), "linear", "pq").T
    (result,) = tonemap(iter([frame_to_scene(Frame(codes, encoding="pq"), device=None)]), Tonemap())
    return result.display()


@pytest.mark.parametrize(("gain", "mean"), [(0.02, 0.1), (1, 0.45), (8, 0.6)])
def test_a_graded_hdr_picture_stays_near_its_own_brightness(table, gain, mean):
    assert map_as_pq(table * np.float32(gain)).mean() == pytest.approx(mean, abs=0.03)


def test_the_noise_in_a_photos_black_is_not_raised(photo, random):
    night = random.integers(0, 3, (200, 300, 3), np.uint8)
    night[25:175, 40:266] = photo // 2 + 20
    night[100, :40] = night[100, 266:] = night[:25, 150] = night[175:, 150] = 200  # Or it would count as bars.
    assert lumakit.tonemap(night, linear=False)[40:90, 8:30].mean() < 1


def test_an_ordinary_picture_is_not_darkened_to_make_room_for_highlights(photo):
    light = photo // 2 + 90
    assert lumakit.tonemap(light, linear=False).mean() / light.mean() > 0.97


def test_the_lights_of_a_graded_night_do_not_turn_grey(table):
    night = table / 300
    night[40:110, 60:170] = table[40:110, 60:170] / table.max()
    assert np.quantile(map_as_pq(night), 0.99) > 0.7


def test_chance_among_many_stray_samples_is_not_a_starry_sky():
    dotted = np.ones((300, 450), np.float32)
    dotted[3:150:6, 3::12] = dotted[159::6, 3::12] = 2
    assert lumakit.tonemap(dotted).mean() == pytest.approx(0.45, abs=0.01)


def test_a_video_adapts_to_new_light_within_two_seconds(table):
    small = np.ascontiguousarray(table[::8, ::8])
    means = lumakit.tonemap([small] + [small * 2] * 50, preset="fast").mean((1, 2, 3))
    assert abs(means[-1] - means[0]) / (means[1] - means[0]) < 0.28
