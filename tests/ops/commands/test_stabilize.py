import weakref
from dataclasses import replace

import numpy as np
import pytest
from helpers import psnr, save_model

import lumakit
from lumakit.api.arrays import array_to_frame
from lumakit.batch.process.chain import frame_to_scene
from lumakit.configs import settings
from lumakit.ops.catalog import OPS
from lumakit.ops.commands.stabilize.clips import make_small_frame
from lumakit.ops.scene import Layer
from lumakit.roles import SideInput


@pytest.fixture
def clean(photo):
    """Twenty frames of a pan, with no flicker."""
    return np.stack([photo[20:116, left : left + 128] for left in range(0, 40, 2)])


def add_flicker(clip, random):
    """Give each frame a random gain in each channel, and a random slope of gain from left to right."""
    log_gain = random.normal(0, 0.08, (len(clip), 1, 1, 3))
    log_slope = random.normal(0, 0.1, (len(clip), 1, 1, 1))
    across = np.linspace(-1, 1, clip.shape[2])[:, None]
    return np.uint8(np.clip(clip * np.exp(log_gain + log_slope * across), 0, 255))


def jitter(clip, clean, axis=0):
    """How much the error against the clean clip changes from one frame to the next."""
    error = clip.astype(float) - clean
    return np.abs(np.diff(error, axis=axis)).mean()


@pytest.mark.parametrize(("method", "guided"), [("flow", True), ("slices", True), ("slices", False), ("gain", False)])
def test_flicker_is_removed(clean, random, method, guided):
    spoiled = add_flicker(clean, random)
    result = lumakit.stabilize(spoiled, method=method, guide=clean[:, ::2, ::2] if guided else None)
    # Slices cannot follow the pan, and by design hold back wherever a change would be noticed.
    share_left = 0.7 if method == "slices" else 0.3
    assert jitter(result, clean) < share_left * jitter(spoiled, clean)


@pytest.mark.parametrize("method", ["flow", "slices", "gain"])
def test_nothing_leaks_across_a_cut(clean, stage, method):
    clip = [*clean[:5], *stage.clip(0, 5)]
    result = lumakit.stabilize(clip, guide=clip, method=method)
    assert np.array_equal(result[5:], lumakit.stabilize(clip[5:], guide=clip[5:], method=method))


def test_a_fast_object_leaves_no_ghost(clean):
    clip = np.stack([clean[0]] * 5)
    for index, frame in enumerate(clip):
        frame[40:56, 25 * index : 25 * index + 16] = 250
    assert np.abs(lumakit.stabilize(clip, guide=clip) - clip.astype(int)).max() < 30


def test_colour_does_not_drain_over_a_thousand_frames(clean, random):
    to_and_fro = [abs(index % 38 - 19) for index in range(1000)]
    clip = clean[to_and_fro, ::3, ::3]
    result = lumakit.stabilize(add_flicker(clip, random), guide=clip)
    np.testing.assert_allclose(result[-200:].mean((0, 1, 2)), clip[-200:].mean((0, 1, 2)), rtol=0.03)


def test_a_mask_confines_it(clean, random):
    spoiled = add_flicker(clean, random)
    right_half = np.uint8([[0, 0, 0, 255, 255, 255]])
    result = lumakit.stabilize(spoiled, guide=clean, mask=right_half)
    assert np.array_equal(result[:, :, :40], spoiled[:, :, :40])
    assert jitter(result[:, :, 90:], clean[:, :, 90:]) < 0.4 * jitter(spoiled[:, :, 90:], clean[:, :, 90:])


@pytest.mark.parametrize("method", ["flow", "slices", "gain"])
def test_what_is_nearly_transparent_does_not_count(clean, random, method):
    """A steady picture shows through a round hole in a faint veil, which flickers or does not."""
    steady = np.stack([clean[0]] * 6)
    y, x = np.ogrid[-48:48, -64:64]
    is_opaque = np.hypot(x, y) < 36
    alpha = np.broadcast_to(np.uint8(np.where(is_opaque, 255, 10))[..., None], (*steady.shape[:3], 1))
    spoiled = np.where(is_opaque[..., None], steady, add_flicker(steady, random))
    guide = None if method == "gain" else spoiled
    result = lumakit.stabilize(np.concatenate([spoiled, alpha], 3), guide=guide, method=method)
    assert np.abs(result[:, is_opaque, :3] - steady[:, is_opaque].astype(int)).max() <= 1
    assert np.array_equal(result[..., 3:], alpha)


def test_a_waiting_frame_keeps_no_float_planes(clean):
    scene = frame_to_scene(array_to_frame(clean[0], linear=False), None)
    expected = scene.image.copy()
    planes = weakref.ref(scene.image)
    waiting = make_small_frame(scene, long_side=32)
    del scene
    assert planes() is None
    assert np.array_equal(waiting.release_scene().image, expected)


def test_a_light_field_agrees_along_both_axes(photo, random):
    views = np.stack([photo[y : y + 96, x : x + 128] for y in range(3) for x in range(3)])
    spoiled = add_flicker(views, random)
    result = lumakit.stabilize(spoiled, grid="3x3")
    before, after, truth = (array.reshape(3, 3, -1) for array in (spoiled, result, views))
    for axis in (0, 1):
        assert jitter(after, truth, axis) < 0.5 * jitter(before, truth, axis)
    with pytest.raises(lumakit.LumakitError, match="needs 8 views, but there are 9"):
        lumakit.stabilize(spoiled, grid="2x4")


def test_a_flow_model_is_used(clean, random, tmp_path):
    """A model that never sees motion serves a still clip, and does worse on a pan than the built-in flow."""
    no_motion = save_model(tmp_path / "flow.onnx", np.zeros((2, 6)), inputs=("first", "second"))
    still = np.stack([clean[0]] * 6)
    spoiled = add_flicker(still, random)
    assert jitter(lumakit.stabilize(spoiled, guide=still, flow_model=no_motion), still) < 0.3 * jitter(spoiled, still)

    spoiled = add_flicker(clean, random)
    by_model = lumakit.stabilize(spoiled, guide=clean, flow_model=no_motion)
    built_in = lumakit.stabilize(spoiled, guide=clean)
    assert jitter(by_model, clean) > 2 * jitter(built_in, clean)


def test_a_denoising_model_is_used(clean, tmp_path):
    still = np.stack([clean[0]] * 6)
    darkens = save_model(tmp_path / "denoise.onnx", np.eye(3) * 0.8)
    assert psnr(lumakit.stabilize(still, denoise_model=darkens), np.uint8(still * 0.8)) > 32


@pytest.mark.parametrize("preset", ["paper", "objective"])
def test_consistency_works_under_the_published_presets(clean, random, preset):
    clip = clean[:8]
    spoiled = add_flicker(clip, random)
    results = [lumakit.stabilize(spoiled, guide=clip, preset=preset, consistency=level) for level in (0.1, 1, 2)]
    weak, published, strong = (jitter(result, clip) for result in results)
    assert strong < published < 0.7 * weak


@pytest.mark.parametrize("method", ["flow", "gain"])
def test_a_light_field_takes_the_method_that_is_asked_for(photo, random, method):
    views = np.stack([photo[y : y + 96, x : x + 128] for y in range(3) for x in range(3)])
    spoiled = add_flicker(views, random)
    result = lumakit.stabilize(spoiled, guide=views, grid="3x3", method=method)
    assert not np.array_equal(result, lumakit.stabilize(spoiled, guide=views, grid="3x3"))
    before, after, truth = (array.reshape(3, 3, -1) for array in (spoiled, result, views))
    for axis in (0, 1):
        assert jitter(after, truth, axis) < 0.5 * jitter(before, truth, axis)


def test_what_is_salient_is_spared(clean, random):
    spoiled = add_flicker(np.stack([clean[0]] * 6), random)
    right_half = np.uint8([[0, 0, 0, 255, 255, 255]])
    result = lumakit.stabilize(spoiled, saliency=right_half, least_pull=0.02, pull=0.01)
    evenly = lumakit.stabilize(spoiled, saliency=0 * right_half, least_pull=0.02, pull=0.01)
    left, right = np.s_[:, :, :30], np.s_[:, :, 100:]
    assert psnr(result[left], evenly[left]) > psnr(result[right], evenly[right]) + 10


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        ({"memory": 0.5}, "memory has no effect with method gain"),
        ({"method": "gain", "saliency": np.uint8([[0]])}, "--saliency has no effect with method gain"),
        ({"grid": "1x3", "unevenness": 2}, "unevenness has no effect with method slices"),
        ({"grid": "1x3", "preset": "paper"}, None),
    ],
)
def test_what_the_method_leaves_unused_is_reported(clean, caplog, arguments, warning):
    lumakit.stabilize(clean[:3], **arguments)
    warnings = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert warnings == ([f"stabilize: {warning}"] if warning else [])


def steady_a_layer(clip, layers, preset=()):
    """Pass one layer for each frame through a `stabilize` step that follows other steps, and return its planes."""
    frames = [array_to_frame(picture, linear=False) for picture in clip]
    scenes = [
        replace(
            frame_to_scene(frame, None),
            sides={SideInput.GUIDE: frame},
            layers={"found": layer},
            wanted=frozenset({"found"}),
            moving=True,
        )
        for frame, layer in zip(frames, layers, strict=True)
    ]
    step = settings.build_step(OPS["stabilize"], preset, {})
    return np.stack([scene.layers["found"].planes for scene in step.op.function(iter(scenes), step.params)])


@pytest.mark.parametrize(("preset", "share_left"), [((), 0.3), (("paper",), 0.7), (("film",), 0.3)])
def test_depth_is_steadied_in_its_own_units(clean, random, preset, share_left):
    millimetres = 1000 + 10 * np.float32(clean[:10, ..., 1])
    spoiled = millimetres * np.float32(random.normal(1, 0.1, (10, 1, 1)))
    result = steady_a_layer(clean[:10], [Layer(plane, measured=True) for plane in spoiled], preset)
    assert jitter(result, millimetres) < share_left * jitter(spoiled, millimetres)


def test_a_steadied_matte_stays_between_0_and_1(clean, random):
    matte = np.float32(clean[:10, ..., 1] > 110)
    spoiled = np.float32(clean[:10, ..., 1] > random.normal(110, 8, (10, 1, 1)))
    result = steady_a_layer(clean[:10], [Layer(plane) for plane in spoiled])
    assert (result.min(), result.max()) == (0, 1)
    assert np.square(np.diff(result - matte, axis=0)).mean() < 0.5 * np.square(np.diff(spoiled - matte, axis=0)).mean()


def test_a_layer_of_linear_light_is_steadied(clean, random):
    albedo, spoiled = (np.float32(np.moveaxis(clip / 255, 3, 1) ** 2.2) for clip in (clean, add_flicker(clean, random)))
    result = steady_a_layer(clean, [Layer(np.ascontiguousarray(planes), "linear") for planes in spoiled])
    assert jitter(result, albedo) < 0.3 * jitter(spoiled, albedo)
    assert result.mean() == pytest.approx(albedo.mean(), rel=0.1)
