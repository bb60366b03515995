import numpy as np
import pytest
from helpers import cut_out, save_model
from scipy import ndimage

import lumakit
from lumakit.ops.commands.intrinsic.highlights import remove_highlights
from lumakit.ops.commands.intrinsic.params import Intrinsic
from lumakit.ops.commands.intrinsic.retinex import estimate_shading
from lumakit.ops.commands.intrinsic.smoothness import smoothness_from_depth


def lit_patches():
    """Return the albedo of patches in three colours, and a smooth shading."""
    y, x = np.mgrid[0:1:120j, 0:1:160j]
    colours = np.float32([(0.7, 0.2, 0.1), (0.1, 0.3, 0.15), (0.5, 0.55, 0.7)])
    patch = (x * 5).astype(int) + (y * 3).astype(int)
    shading = 0.55 + 0.35 * np.sin(5 * x) * np.cos(4 * y)
    return colours[patch % 3], shading.astype(np.float32)


def test_the_layers_are_physical_and_give_back_the_input(photo):
    light = (photo / np.float32(200)) ** 2.2  # Brighter than white in places, which no layer may clip.
    layers = lumakit.intrinsic(light, linear=True)
    albedo, shading, specular = layers["albedo"], layers["shading"], layers["specular"]
    np.testing.assert_allclose(albedo * shading[..., None] + specular, light, atol=1e-4)
    # Any shading at all would satisfy that sum. These hold only if each layer is something that a scene could have.
    assert shading.min() > 0
    assert albedo.min() > -1e-4
    assert specular.min() > -1e-4
    assert (albedo > 1).mean() < 0.02


def test_planted_shading_is_recovered():
    albedo, shading = lit_patches()
    found = lumakit.intrinsic(albedo * shading[..., None], linear=True, emit="shading")
    # The scale of shading is open, so only the variation of the ratio is an error.
    assert np.log(found / shading).std() < 0.25 * np.log(shading).std()


def test_a_highlight_goes_and_a_white_wall_stays():
    y, x = np.mgrid[0:1:400j, 0:1:400j]
    red, white = np.float32([0.6, 0.12, 0.08]), np.float32(0.97)
    surface = np.where(x[..., None] < 0.5, red, white)
    squared_distance = (x - 0.25) ** 2 + (y - 0.5) ** 2
    glint = np.float32(0.35 * np.exp(-squared_distance / 0.007**2))
    diffuse = lumakit.intrinsic(surface + glint[..., None], emit="diffuse")
    assert np.abs(diffuse - surface).max() < 0.06


def glints_on(surface):
    """Return a flat colour or a picture, and the same with a sparse grid of small white peaks."""
    surface = np.broadcast_to(np.float32(surface), (400, 400, 3))
    y, x = np.mgrid[:400, :400] % 80 - 40
    return surface, surface + np.float32(0.35 * np.exp(-(x**2 + y**2) / 8))[..., None]


@pytest.mark.parametrize(
    ("roughness", "is_subject", "is_sky", "is_gloss"),
    [
        (0, False, False, True),
        (0, False, True, False),
        (0.05, True, False, True),
        (0.05, False, False, False),
        (0.2, True, False, False),
    ],
)
def test_gloss_needs_a_smooth_surface_that_is_not_sky(roughness, is_subject, is_sky, is_gloss, tmp_path):
    grooves = roughness * (np.arange(400) % 8 < 2)[:, None, None]
    surface, shiny = glints_on((0.2, 0.3, 0.65) - grooves)
    everywhere, nowhere = (save_model(tmp_path / f"{gain}.onnx", [[gain, 0, 0]]) for gain in (40, -40))
    models = {"segment_model": everywhere if is_subject else nowhere, "sky_model": everywhere if is_sky else nowhere}
    left = (lumakit.intrinsic(shiny, emit="diffuse", **models) - surface).max() / 0.35
    assert left < 0.3 if is_gloss else left > 0.9


def test_a_hole_in_the_subjects_mask_does_not_save_a_highlight():
    grooves = 0.05 * (np.arange(400) % 8 < 2)[:, None, None]
    surface, shiny = (np.moveaxis(picture, 2, 0) for picture in glints_on((0.2, 0.3, 0.65) - grooves))
    subject = np.ones((400, 400), np.float32)
    subject[180:220, 180:220] = 0
    diffuse = remove_highlights(shiny, subject, 0 * subject, Intrinsic())
    assert (diffuse - surface).max() < 0.3 * 0.35


def test_a_paler_patch_that_is_no_brighter_is_not_a_highlight():
    surface, shiny = glints_on((0.1, 0.2, 0.65))
    pale = np.dstack([shiny[..., :2], surface[..., 2]])
    assert np.abs(lumakit.intrinsic(pale, emit="diffuse") - pale).max() < 0.02


def test_dark_skin_in_a_low_key_photo_keeps_a_dark_albedo():
    _, shading = lit_patches()
    skin = np.uint8(shading[..., None] * (70, 45, 35))
    assert lumakit.intrinsic(skin, emit="albedo").max() < 128


def test_the_scales_of_albedo_and_shading_come_from_the_opaque_part():
    albedo, shading = lit_patches()
    dim = (0.6 * albedo * shading[..., None]) ** (1 / 2.2)
    cut, whole = (
        lumakit.intrinsic(np.uint8(255 * picture), emit="albedo,shading") for picture in cut_out(dim, (0.1, 1, 0.1))
    )
    for layer in ("albedo", "shading"):
        assert cut[layer][:, :40].mean() == pytest.approx(whole[layer][:, :40].mean(), rel=0.1)


def test_the_published_method_stays_stable_at_any_flatness(stage):
    def roughness(flatness):
        albedo = lumakit.intrinsic(stage.photo / np.float32(255), preset="paper", flatness=flatness, emit="albedo")
        return np.abs(np.diff(albedo, axis=1)).mean()

    assert roughness(20) < roughness(1) < roughness(0)


def test_sheen_with_a_colourless_core_is_not_turned_into_a_blotch():
    y, x = np.mgrid[-1:1:400j, -1:1:400j]
    sheen = np.minimum(2 * np.exp(-(x**2 + y**2) / 0.07**2), 1)[..., None]
    face = np.float32((1 - sheen) * (0.16, 0.08, 0.05) + sheen * 0.2)
    assert np.abs(lumakit.intrinsic(face, emit="diffuse") - face).max() < 0.01


def test_a_border_stays_in_the_diffuse_picture_and_the_albedo(photo):
    framed = np.pad(np.float32(photo / 255), ((6, 6), (6, 6), (0, 0)), constant_values=0.9)
    layers = lumakit.intrinsic(framed, emit="diffuse,albedo,shading")
    np.testing.assert_allclose(layers["diffuse"][:6], 0.9, atol=1e-5)
    np.testing.assert_allclose((layers["albedo"] * layers["shading"][..., None])[:6], 0.9, atol=1e-5)


def removed_share(surface, shiny, subject=1, **settings):
    """Return how much of the largest difference between the two pictures is removed from the shiny one."""
    surface, shiny = (np.broadcast_to(x, (400, 400, 3)).T.astype(np.float32, order="C") for x in (surface, shiny))
    mask = np.ones((400, 400), np.float32)
    return (shiny - remove_highlights(shiny, np.float32(mask * subject), 0 * mask, Intrinsic(**settings))).max() / (
        shiny - surface
    ).max()


def spot(sigma):
    y, x = np.mgrid[-200:200, -200:200]
    return np.exp(-(x**2 + y**2) / (2 * sigma**2))[..., None]


@pytest.mark.parametrize(
    ("height", "subject", "is_sheen"), [(0.12, 1, True), (0.4, 1, False), (0.12, np.arange(400) < 60, False)]
)
def test_broad_sheen_is_faint_and_lies_on_the_subject(height, subject, is_sheen):
    red = np.array([0.55, 0.05, 0.05])
    removed = removed_share(red, red + height * spot(9), subject, sharp_highlights=0)
    assert removed > 0.5 if is_sheen else removed < 0.15


def test_a_peak_on_pale_skin_stays_unless_it_is_a_white_glint():
    skin = np.array([0.7, 0.52, 0.45])
    assert removed_share(skin, skin + 0.12 * spot(2)) < 0.05
    assert removed_share(skin, np.minimum(skin + 0.8 * spot(2), 1)) > 0.6


def test_a_glint_goes_from_a_colour_that_is_clipped_already():
    red = np.array([1, 0.1, 0.1])
    assert removed_share(red, np.minimum(red + 0.4 * spot(2), 1)) > 0.5


@pytest.mark.parametrize(("surface", "dot"), [((1, 0.1, 0.1), (1, 0.82, 0.82)), ((0.1, 0.09, 0.09), (0.21, 0.2, 0.2))])
def test_a_nearly_grey_dot_is_not_turned_into_a_dark_one(surface, dot):
    assert removed_share(surface, np.where(spot(2) > 0.5, dot, surface), threshold=1) < 0.1


def test_many_glints_do_not_become_their_hues_usual_paleness():
    red = np.array([0.6, 0.05, 0.05])
    glints = np.tile(spot(1.5)[190:210, 190:210], (20, 20, 1))
    assert removed_share(red, red + 0.15 * glints) > 0.98


def test_a_dot_of_another_colour_is_judged_by_its_own_hue():
    colours = np.where(np.arange(400)[:, None] < 180, (0.3, 0.3, 0.8), (0.5, 0.05, 0.05))
    assert removed_share(colours, np.where(spot(2) > 0.5, (0.3, 0.3, 0.8), colours)) < 0.1


def test_a_patch_of_sheen_with_a_colourless_core_keeps_its_rim_too():
    red = np.array([0.4, 0.05, 0.05])
    core = np.minimum(2 * spot(10), 1)
    shiny = red + core * (0.5 - red) + 0.15 * np.roll(spot(2), 20, 1)
    assert removed_share(red, shiny) < 0.02


def shading_of(light, **settings):
    planes = np.float32(light).transpose(2, 0, 1).copy()
    return np.log(estimate_shading(planes, None, None, Intrinsic(**settings)))


@pytest.mark.parametrize(
    ("factors", "to_shading"), [((0.7, 0.7, 0.7), 1), ((0.25, 0.25, 0.25), 0), ((0.5, 0.9, 0.67), 0)]
)
def test_a_step_is_shading_unless_it_is_steep_or_changes_the_colour(factors, to_shading):
    light = np.full((40, 60, 3), 0.4)
    light[:, 30:] *= factors
    shading = shading_of(light, flatness=0)
    assert (shading[20, 35] - shading[20, 25]) / np.log(np.mean(factors)) == pytest.approx(to_shading, abs=0.2)


def test_colour_noise_does_not_hide_the_shading(random):
    _, shading = lit_patches()
    light = 0.5 * shading[..., None] * np.exp(random.normal(0, 0.06, (120, 160, 3)))
    assert ndimage.gaussian_filter(shading_of(light, flatness=0) - np.log(shading), 3).std() < 0.1


def test_a_black_surround_does_not_leak_into_the_shading():
    albedo, shading = lit_patches()
    is_lit = np.pad(np.ones((60, 80), bool), ((30,), (40,)))
    assert (shading_of(albedo * (shading * is_lit)[..., None]) - np.log(shading))[is_lit].std() < 0.05


def test_shading_that_is_finer_than_the_solved_size_is_kept(monkeypatch):
    monkeypatch.setattr("lumakit.ops.commands.intrinsic.retinex.WORKING_SIDE", 40)
    ripples = np.tile([0.9, 1.1], (120, 80))
    assert np.abs(np.diff(shading_of(ripples[..., None] * (0.4, 0.3, 0.2)))).mean() == pytest.approx(0.2, abs=0.02)


@pytest.mark.parametrize("shape", [np.sign, np.abs], ids=["step", "crease"])
def test_shading_may_change_where_the_depth_does(shape):
    y, x = np.mgrid[-1:1:60j, -1:1:80j]
    at_edge, on_plane = (smoothness_from_depth(np.float32(z), (60, 80))[0, 30, 40] for z in (shape(x), y))
    assert at_edge / on_plane < 0.5
