import cv2
import numpy as np
import pytest
import skimage.data
from helpers import run, save, save_model

import lumakit
from lumakit.cli.sample_scene import SampleScene
from lumakit.ops.commands.depth.normals import surface_normals

STAGE = SampleScene.draw(192, 256)
DISPARITY = 300 / STAGE.distance


def error(found):
    return np.abs(found - DISPARITY).mean()


def test_a_small_noisy_map_is_enlarged_in_its_own_units(random):
    small = cv2.resize(DISPARITY, (32, 24), interpolation=cv2.INTER_AREA) + random.normal(0, 2, (24, 32)).astype(
        np.float32
    )
    assert error(lumakit.depth(STAGE.photo, depth=small)) < 0.75 * error(cv2.resize(small, (256, 192)))


@pytest.mark.parametrize("unknown", [0, np.nan, np.inf])
def test_a_sparse_map_is_filled(unknown, random):
    sparse = np.where(random.random(DISPARITY.shape) < 0.03, DISPARITY, np.float32(unknown))
    assert error(lumakit.depth(STAGE.photo, depth=sparse)) < 0.89


@pytest.fixture(scope="module")
def motorcycle():
    """A real stereo pair, and its true disparity with 0 for unknown."""
    left, right, truth = (np.ascontiguousarray(x[::2, ::2]) for x in skimage.data.stereo_motorcycle())
    return left, right, np.nan_to_num(truth / 2, nan=0, posinf=0)


def test_a_real_photos_texture_is_not_copied_into_an_enlarged_map(motorcycle, random):
    """The error is 0.67 pixels, and 0.71 if the photo guides the last rounds as strongly as the first."""
    left, _, truth = motorcycle
    small = cv2.resize(
        cv2.inpaint(truth, np.uint8(truth == 0), 2, cv2.INPAINT_NS), None, None, 0.25, 0.25, cv2.INTER_AREA
    )
    found = lumakit.depth(left, depth=np.float32(small + random.normal(0, 1, small.shape)))
    assert np.abs(found - truth)[truth > 0].mean() < 0.69


def test_a_stereo_pair_gives_pixels(motorcycle):
    """10.6% are off. That is 12% if filled gaps count for nothing, and 14% if the matches do not guide the solver."""
    left, right, truth = motorcycle
    assert (np.abs(lumakit.depth(left, right=right) - truth)[truth > 0] > 1).mean() < 0.113


@pytest.mark.parametrize(
    "values", [DISPARITY, STAGE.distance, np.uint16(STAGE.distance * 1000), np.uint8(DISPARITY * 2)]
)
def test_the_kind_of_a_map_is_told_from_the_map(values):
    preview = lumakit.depth(STAGE.photo, depth=values, emit="preview")
    assert preview[-1].mean() > preview[0].mean() + 100


@pytest.mark.parametrize(
    ("depth", "cause"),
    [(cv2.applyColorMap(np.uint8(DISPARITY), cv2.COLORMAP_JET), "colour-mapped"), (DISPARITY * 0, "no known")],
)
def test_a_map_without_numbers_is_refused(depth, cause):
    with pytest.raises(lumakit.LumakitError, match=cause):
        lumakit.depth(STAGE.photo, depth=depth)


def test_normals_of_a_floor_point_up_and_the_subject_is_the_ball():
    layers = lumakit.depth(STAGE.photo, depth=STAGE.distance, emit="normals,subject")
    assert np.median(layers["normals"][170:, :40, 1]) > 230
    assert np.abs(layers["subject"] / 255 - STAGE.ball / 255).mean() < 0.03


def test_the_shipped_network_puts_a_portrait_before_its_backdrop():
    disparity = lumakit.depth(skimage.data.astronaut())
    assert min(disparity[120, 225], disparity[350, 150]) > 2 * disparity[100, 330]


def test_depth_and_subject_models(tmp_path):
    red = save_model(tmp_path / "red.onnx", [[20, -35, 0]])
    layers = lumakit.depth(STAGE.photo, depth_model=red, segment_model=red, emit="depth,subject")
    assert layers["depth"][STAGE.ball > 0].mean() > 2 * layers["depth"][STAGE.ball == 0].mean()
    assert np.abs(layers["subject"] / 255 - STAGE.ball / 255).mean() < 0.03


def test_a_cutout_has_no_fringe_of_its_background(tmp_path):
    """A soft red disc on green, which has no red. A fringe would show as green in the disc's edge."""
    cover = cv2.GaussianBlur(cv2.circle(np.zeros((192, 256), np.float32), (128, 96), 50, 1, -1), (0, 0), 1.5)
    photo = np.dstack([0.8 * cover, 0.7 * (1 - cover), 0 * cover])
    cutout = lumakit.depth(photo, segment_model=save_model(tmp_path / "red.onnx", [[20, -20, 0]]), emit="cutout")
    assert np.abs(cutout[..., 3] - cover).mean() < 0.005
    assert (cutout[..., 1] * cutout[..., 3]).max() < 0.05


def test_depth_refines_a_map_that_an_earlier_step_has_used(here, random):
    save("photo.png", STAGE.photo)
    np.save("map.npy", DISPARITY + random.normal(0, 2, DISPARITY.shape).astype(np.float32))
    (here / "steps.yaml").write_text("steps: [haze: {absorption: 0.001, scattering: 0}, depth]")
    run("run", "steps.yaml", "photo.png", "--depth", "map.npy", "--emit", "depth", "-o", "refined.pfm")
    assert error(lumakit.read("refined.pfm")) < 0.6 * error(np.load("map.npy"))


def test_depth_uses_its_own_solver_after_an_earlier_step(here):
    save("photo.png", STAGE.photo)
    np.save("map.npy", DISPARITY[::4, ::4])
    (here / "steps.yaml").write_text("steps: [depth, depth: {preset: paper}]")
    run("run", "steps.yaml", "photo.png", "--depth", "map.npy", "--emit", "depth", "-o", "refined.pfm")
    expected = lumakit.depth(STAGE.photo, depth=DISPARITY[::4, ::4], preset="paper")
    np.testing.assert_allclose(np.squeeze(lumakit.read("refined.pfm")), expected, rtol=1e-5)


@pytest.mark.parametrize(("doubted", "trusted"), [(0, 2), (25, 255)])
def test_doubted_values_are_replaced_from_the_trusted_ones(doubted, trusted):
    patch = np.s_[105:125, 115:135]  # Inside the ball.
    spoiled = DISPARITY.copy()
    spoiled[patch] = 20
    confidence = np.full(DISPARITY.shape, trusted, np.uint8)
    confidence[patch] = doubted
    found = lumakit.depth(STAGE.photo, depth=spoiled, confidence=confidence)
    assert np.abs(found - DISPARITY)[patch].mean() < 4
    assert np.abs(lumakit.depth(STAGE.photo, depth=spoiled) - DISPARITY)[patch].mean() > 40


@pytest.mark.parametrize(("depth", "level", "cause"), [(None, 1, "give one with --depth"), (DISPARITY, 0, "black")])
def test_a_useless_confidence_map_is_refused(depth, level, cause):
    with pytest.raises(lumakit.LumakitError, match=cause):
        lumakit.depth(STAGE.photo, depth=depth, confidence=np.full((8, 8), level, np.uint8))


@pytest.mark.parametrize("control", [{"reach": 9}, {"edge": 0.5}, {"iterations": 1}, {"method": "paper"}])
@pytest.mark.parametrize("source", ["network", "stereo"])
def test_the_solvers_controls_reach_every_source(source, control, stage):
    right = np.roll(stage.photo, -4, 1) if source == "stereo" else None
    assert not np.array_equal(*(lumakit.depth(stage.photo, right=right, **change) for change in ({}, control)))


@pytest.mark.parametrize(("dtype", "is_disparity"), [(np.uint8, True), (np.uint16, False)])
def test_a_map_whose_top_and_bottom_are_alike_is_disparity_only_at_eight_bits(dtype, is_disparity, stage):
    preview = lumakit.depth(stage.photo, depth=dtype(np.where(stage.ball, 200, 100)), emit="preview")
    assert (preview[stage.ball > 0].mean() > preview[stage.ball == 0].mean()) == is_disparity


@pytest.mark.parametrize(("values", "dtype"), [(DISPARITY * 100, np.uint16), (STAGE.distance * 6, np.uint8)])
def test_the_nearer_bottom_of_a_map_outweighs_the_custom_of_its_type(values, dtype):
    preview = lumakit.depth(STAGE.photo, depth=dtype(values), emit="preview")
    assert preview[-1].mean() > preview[0].mean() + 100


def test_eight_bits_of_distance_do_not_start_at_the_lens(stage):
    ramp = np.uint8(np.linspace(255, 1, 96)[:, None].repeat(128, 1))
    preview = lumakit.depth(stage.photo, depth=ramp, emit="preview")
    assert preview[48].mean() > 30


def test_a_sensors_ragged_edges_are_redrawn_along_the_photos(random):
    y, x = np.indices(DISPARITY.shape) + random.integers(-1, 2, (2, *DISPARITY.shape))
    ragged = DISPARITY[y.clip(0, 191), x.clip(0, 255)]
    assert error(lumakit.depth(STAGE.photo, depth=ragged)) < 0.65 * error(ragged)


def test_normals_beside_a_step_belong_to_their_own_surface(stage):
    disparity = np.float32(np.where(np.arange(128) < 64, 1, 2) * np.ones((96, 1)))
    assert surface_normals(disparity, 60)[2, 48, [60, 67]].min() > 0.99
