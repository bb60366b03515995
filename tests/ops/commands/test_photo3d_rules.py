"""Each test here fails if one of photo3d's special cases is switched off."""

import cv2
import numpy as np
import pytest

import lumakit
from lumakit.ops.commands.photo3d.edges import find_edge_feet, sharpen_depth_edges
from lumakit.ops.commands.photo3d.layering import ABSENT, build_layers
from lumakit.ops.commands.photo3d.outlines import grow_to_outlines
from lumakit.ops.commands.photo3d.sheet import smooth_into_sheet
from lumakit.ops.commands.photo3d.texture import TextureSource
from lumakit.ops.kernels.deferred import compute


def profile(columns, values, width, height=8):
    """A plane whose rows run straight between these values at these columns."""
    return np.tile(np.float32(np.interp(range(width), columns, values)), (height, 1))


def grey(plane):
    return np.float32([plane] * 3)


@pytest.mark.parametrize("rise", [1, 0.08])
def test_a_ramp_becomes_one_step_on_its_far_side(rise):
    """The low ramp is only 8 tears high. In a picture this wide, the near side also grows by 4 pixels."""
    nearness, _ = sharpen_depth_edges(profile((795, 805), (0, rise), 1600), tear=0.01)
    (step,) = np.flatnonzero(np.diff(nearness[0]))
    assert step in (793, 794)


def test_a_soft_edge_leaves_no_terrace():
    soft_edge = cv2.GaussianBlur(profile((799, 800), (0, 1), 1600), (0, 0), 3)
    nearness, _ = sharpen_depth_edges(soft_edge, tear=0.01)
    assert np.count_nonzero(np.diff(nearness[0]) > 0.01) == 1


def test_the_rim_is_a_pixel_wider_than_what_the_near_side_took():
    nearness, rim = sharpen_depth_edges(profile((49, 50), (0, 1), 100), tear=0.01)
    assert nearness[0].argmax() == 49
    assert np.flatnonzero(rim[0]).tolist() == [48, 49]


def test_a_rim_takes_the_colour_of_its_new_background():
    """A white post moves from a red part of the wall to a blue part."""
    disparity = profile((59, 60, 79, 80), (1, 31, 31, 1), 120)
    photo = np.float32(np.where(np.arange(120)[:, None] < 55, [0, 0, 1], [1, 0, 0]) + (disparity > 1)[..., None])
    view = lumakit.photo3d(photo.clip(0, 1), depth=disparity, depth_kind="pixels", view=(1, 0))
    assert view[:, :53, 2].min() > 0.9


def test_a_zoomed_view_has_no_cracks():
    x = profile((0, 119), (0, 1), 120, height=60)
    keyframes = [{"position": (1, 0, 0), "zoom": 4}]
    view = lumakit.photo3d(x, depth=x + 1, depth_kind="disparity", keyframes=keyframes, seconds=1, fps=2)[0]
    assert np.ptp(view, axis=0).max() < 0.002


def test_only_the_bottom_of_a_staircase_is_a_foot():
    assert np.flatnonzero(find_edge_feet(profile((10, 13), (0, 1), 20), tear=0.1)[0]).tolist() == [10]


@pytest.fixture
def post():
    """A near post, with a far wall on its left and a middle one on its right."""
    return profile((99, 100, 139, 140), (0, 1, 1, 0.5), 240, height=120)


def test_a_surface_does_not_go_on_in_front_of_a_farther_one_nearby(post):
    far, middle = (compute(layer.nearness)[60] for layer in build_layers(grey(post), post, 3, reach=100).hidden)
    assert (far[103], middle[103]) == (0, ABSENT)
    assert middle[135] == pytest.approx(0.5)


def test_one_hidden_layer_has_no_step_between_two_surfaces(post):
    (layer,) = build_layers(grey(post), post, 2, reach=100).hidden
    assert np.diff(compute(layer.nearness)[60, 105:135]).max() < 0.2


def test_a_rough_background_gives_its_own_colour():
    """The post's foot is a black groove that lies a little behind the rest of the wall."""
    nearness = profile((96, 97, 99, 100), (0.1, 0, 0, 1), 240, height=120)
    photo = grey(profile((97, 98), (0.8, 0), 240, height=120))
    (layer,) = build_layers(photo, nearness, 2, reach=25).hidden
    assert compute(layer.whole())[:, :, 110:120].mean() > 0.2


@pytest.mark.parametrize(("reach", "is_textured"), [(3, False), (30, True)])
def test_only_a_wide_gap_gets_texture(random, reach, is_textured):
    nearness = profile((119, 120), (0, 1), 240, height=120)
    (layer,) = build_layers(grey(random.uniform(0.4, 0.6, nearness.shape)), nearness, 2, reach).hidden
    assert (compute(layer.whole())[0, :, 126:132].std() > 0.03) == is_textured


def copy_texture(photo, nearness, fill=0.5):
    """Return a flat fill with the texture that the far side of a grey photo gives it."""
    flat = np.full_like(nearness, fill)
    textured = TextureSource(grey(photo), grey(photo), nearness).add_to(grey(flat), 0 * flat, np.ones_like(flat))
    return compute(textured.whole())[0] - fill, textured


@pytest.fixture
def wall():
    """The nearness of a far wall with a near post before it."""
    return profile((109, 110, 129, 130), (0, 1, 1, 0), 240, height=120)


def test_a_near_thing_leaves_no_halo_in_the_texture(wall):
    assert np.abs(TextureSource(grey(wall), grey(wall), wall).whole_texture()).max() < 0.02


def test_a_lamp_is_not_copied_at_its_full_contrast(wall):
    lamps = np.zeros_like(wall)
    lamps[::9, ::9] = 1
    texture, _ = copy_texture(lamps, wall)
    assert 0.1 < texture.max() < 0.2


def test_texture_comes_from_where_the_colour_is_the_same(wall, random):
    """The post stands before smooth sky, and a dark hedge begins a little to its right."""
    photo = np.full_like(wall, 0.9)
    photo[:, 140:] = random.uniform(0.1, 0.3, photo[:, 140:].shape)
    texture, _ = copy_texture(photo, wall)
    assert texture[:, 112:125].std() < 0.005


def test_even_texture_is_copied_in_large_patches_that_fade_at_their_seams(wall, random):
    _, textured = copy_texture(np.float32(random.uniform(0.4, 0.6, wall.shape)), wall)
    is_seam = np.diff(textured.offsets, axis=2).any(0)
    assert 0 < is_seam.mean() < 0.06
    assert textured.fill[3, :, 1:][is_seam].max() < 0.5


def test_a_near_thing_takes_neither_a_narrow_gap_nor_faint_grain():
    two_posts = profile((100, 101, 108, 109), (1, 0, 0, 1), 640, height=40)
    assert np.array_equal(grow_to_outlines(grey(0.5 + 0.05 * two_posts), two_posts), two_posts)
    wall = profile((99, 100), (1, 0), 640, height=40)
    assert np.array_equal(grow_to_outlines(grey(profile((104, 105), (0.53, 0.5), 640, height=40)), wall), wall)


def test_a_sheet_has_a_margin_around_near_things_and_no_kinks():
    sheet = smooth_into_sheet(profile((119, 120), (1, 0), 240, height=60), reach=5)[30]
    assert sheet[120] > 0.98
    assert np.abs(np.diff(sheet, 2)).max() < 0.01


def test_a_ramp_drags_no_more_background_along_a_diagonal():
    nearness = np.zeros((240, 240), np.float32)
    nearness[:100, :100] = 1
    sheet = smooth_into_sheet(nearness, reach=5)
    # Both places are 14 pixels beyond the margin.
    assert sheet[113, 113] == pytest.approx(sheet[50, 117], abs=0.06)


def test_a_sheet_does_not_fold_however_far_the_camera_moves():
    sheet = smooth_into_sheet(profile((59, 60), (1, 0), 240, height=60), reach=40)
    assert 40 * np.abs(np.diff(sheet)).max() < 0.5


def test_an_automatic_focus_is_never_at_the_very_front(stage):
    """The ball is the subject, and the nearest thing."""
    disparity = np.float32(stage.ball) + 1
    settings = {"depth": disparity, "depth_kind": "disparity", "view": (1, 0), "parallax": 4}
    automatic, on_ball = (lumakit.photo3d(stage.photo, focus=focus, **settings) for focus in (None, (0.5, 0.6)))
    inside_ball = np.s_[50:66, 56:72]
    assert np.abs(on_ball[inside_ball] - stage.photo[inside_ball].astype(int)).mean() < 1
    assert np.abs(automatic[inside_ball] - stage.photo[inside_ball].astype(int)).mean() > 3
