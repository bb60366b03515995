import cv2
import numpy as np
import pytest
import skimage.data
from helpers import psnr

import lumakit
from lumakit.io.image.page import VERTICAL_TRAVEL
from lumakit.ops.commands.photo3d.params import Photo3d
from lumakit.ops.commands.photo3d.paths import Pose, longest_travel, plan_poses
from lumakit.ops.commands.photo3d.sheet import MAX_STRETCH

PATHS = ["sway", "orbit", "spiral", "dolly", "dolly-zoom"]


def test_view_one_is_the_right_camera():
    left, right, disparity = (np.ascontiguousarray(array[::2, ::2]) for array in skimage.data.stereo_motorcycle())
    view = lumakit.photo3d(left, depth=disparity / 2, depth_kind="pixels", view=(1, 0))
    seen_by_both = np.s_[:, :-40]
    assert psnr(view[seen_by_both], right[seen_by_both]) > psnr(left, right) + 8


def test_what_a_near_thing_uncovers_is_background_with_no_fringe():
    disparity = np.full((100, 160), 2, np.float32)
    disparity[30:70, 60:100] = 14
    red_on_green = np.where(disparity[..., None] > 2, np.uint8([255, 0, 0]), np.uint8([0, 160, 0]))
    view = lumakit.photo3d(red_on_green, depth=disparity, depth_kind="pixels", view=(1, 0))
    expected = np.roll(red_on_green, -14, axis=1).astype(int)
    # A fringe would be off by up to 255, and this allows a tenth of that.
    assert np.abs(view - expected).max() < 24


def test_rendering_is_sub_pixel():
    ramp = np.tile(np.linspace(0, 1, 64, dtype=np.float32), (16, 1))
    view = lumakit.photo3d(ramp, depth=np.full_like(ramp, 0.5), depth_kind="pixels", view=(1, 0))
    half_a_pixel = 0.5 / 63
    np.testing.assert_allclose(view[:, 4:-4, 0], ramp[:, 4:-4] + half_a_pixel, atol=1e-3)


@pytest.mark.parametrize("path", PATHS)
def test_a_path_moves_and_loops(stage, path):
    frames = lumakit.photo3d(stage.photo // 2 + 60, depth=stage.distance, path=path, seconds=1, fps=24).astype(float)
    assert len(frames) == 24
    assert np.abs(frames - frames[0]).mean((1, 2, 3)).max() > 0.7
    largest_step = np.abs(np.diff(frames, axis=0)).mean((1, 2, 3)).max()
    step_back_to_start = np.abs(frames[0] - frames[-1]).mean()
    assert step_back_to_start < 1.2 * largest_step


@pytest.mark.parametrize("outlines", ["tear", "stretch"])
@pytest.mark.parametrize("path", PATHS)
def test_a_path_never_sees_past_the_edge_of_the_photo(path, outlines):
    """Past its edge the photo is mirrored, so a ramp from left to right would turn back there."""
    y, x = np.mgrid[0:1:96j, 0:1:128j].astype(np.float32)
    frames = lumakit.photo3d(
        x, depth=y + 1, depth_kind="disparity", path=path, parallax=3, seconds=1, fps=8, outlines=outlines
    )
    assert np.diff(frames[..., 0], axis=2).min() > 0


@pytest.mark.parametrize("path", PATHS)
def test_a_path_is_wider_than_tall_goes_at_most_to_1_and_never_zooms_out(path):
    right, up, _, zoom, *_ = np.abs(plan_poses(Photo3d(path=path))).T
    assert up.max() <= 0.7 * right.max() <= 0.7
    assert zoom.min() == 1
    assert (zoom.max() > 1.1) == (path == "dolly")


def test_keyframes_set_the_length_the_zoom_and_where_the_camera_looks(stage, tmp_path):
    keyframes = tmp_path / "path.yaml"
    keyframes.write_text("version: 1\nkeyframes:\n- {time: 0}\n- {time: 0.5, zoom: 2, look-to: [0, 0]}\n- {time: 1}")
    frames = lumakit.photo3d(stage.photo, depth=stage.distance, keyframes=keyframes, fps=10)
    assert len(frames) == 10
    assert psnr(frames[0], stage.photo) > 38
    top_left_quarter = stage.photo[:48, :64]
    assert psnr(frames[5, ::2, ::2], top_left_quarter) > 28


def test_the_stereo_forms_give_each_eye_its_own_view(stage):
    settings = {"depth": stage.distance, "view": (0, 0), "parallax": 3}
    left, right = np.hsplit(lumakit.photo3d(stage.photo, stereo="side-by-side", **settings), 2)
    anaglyph = lumakit.photo3d(stage.photo, stereo="anaglyph", **settings)
    assert np.array_equal(anaglyph[..., 1:], right[..., 1:])
    # The left eye sees the brightest spot of the near floor farther to the right.
    assert np.argmax(left[-3, :, 1]) > np.argmax(right[-3, :, 1])


def test_the_cards_overlap_and_rebuild_the_photo(stage):
    cards = lumakit.photo3d(stage.photo, depth=stage.distance, layers=3, emit="layers")
    assert len(cards) == 3
    cards_at_each_pixel = (cards[..., 3] > 0).sum(0)
    assert cards_at_each_pixel.max() > 1
    rebuilt = np.zeros_like(stage.photo)
    for card in cards:
        rebuilt = np.where(card[..., 3:], card[..., :3], rebuilt)
    assert np.array_equal(rebuilt, stage.photo)


def render_disc(random, depth_radius):
    """Move a red disc of radius 50 over green grain, with a depth map in which the disc has its own radius."""
    photo = np.zeros((240, 320, 3), np.uint8)
    photo[..., 1] = cv2.GaussianBlur(random.integers(60, 220, (240, 320), np.uint8), (0, 0), 1.2)
    cv2.circle(photo, (160, 130), 50, (230, 20, 20), -1)
    disparity = cv2.circle(np.full((240, 320), 30, np.uint8), (160, 130), depth_radius, 220, -1)
    view = lumakit.photo3d(photo, depth=disparity, depth_kind="disparity", parallax=4, view=(1, 0), focus=(0, 0))
    return photo, view


@pytest.mark.parametrize("depth_radius", [46, 50])
def test_a_thin_depth_map_leaves_nothing_of_the_subject_behind(random, depth_radius):
    _, view = render_disc(random, depth_radius)
    is_red = view[..., 0] > 100
    centre = round(np.nonzero(is_red)[1].mean())
    assert abs(centre - 160) > 25
    assert not (is_red & (cv2.circle(np.zeros(is_red.shape, np.uint8), (centre, 130), 53, 1, -1) == 0)).any()


def test_what_is_uncovered_has_the_texture_of_the_background(random):
    photo, view = render_disc(random, 50)
    uncovered = cv2.erode(np.uint8((photo[..., 0] > 100) & (view[..., 0] < 100)), np.ones((7, 7))) > 0
    background = photo[:60, :, 1]
    assert uncovered.sum() > 1000
    assert view[uncovered][:, 0].max() < 10
    assert view[uncovered][:, 1].mean() == pytest.approx(background.mean(), abs=3)
    assert view[uncovered][:, 1].std() == pytest.approx(background.std(), rel=0.25)


def test_a_video_frame_shows_what_a_still_from_there_does(random):
    photo, still = render_disc(random, 50)
    disparity = cv2.circle(np.full((240, 320), 30, np.uint8), (160, 130), 50, 220, -1)
    settings = {"depth": disparity, "depth_kind": "disparity", "parallax": 4, "focus": (0, 0)}
    frames = lumakit.photo3d(photo, keyframes=[{"position": (1, 0, 0)}], seconds=1, fps=2, **settings)
    assert psnr(frames[1], still) > 30


@pytest.mark.parametrize("side", [-1, 1])
def test_a_sheet_moves_near_things_in_full_and_neither_tears_nor_folds(side, device):
    """The photo holds each pixel's own x, so a view says where each of its pixels came from."""
    x = np.tile(np.arange(320, dtype=np.float32), (240, 1))
    disparity = np.zeros_like(x) + 1e-3
    disparity[80:160, 130:190] = 12
    view = lumakit.photo3d(
        x / 320, depth=disparity, depth_kind="pixels", view=(side, 0), outlines="stretch", device=device
    )
    sources = 320 * view[..., 0]
    np.testing.assert_allclose((sources - x)[120, 135 - 12 * side : 185 - 12 * side], 12 * side, atol=0.2)
    np.testing.assert_allclose((sources - x)[120, 10:60], 0, atol=0.2)
    steps = np.diff(sources[:, 5:-5], axis=1)
    assert 1 / (1 + MAX_STRETCH) - 0.05 < steps.min() < steps.max() < 1 / (1 - MAX_STRETCH) + 0.05


def test_a_sheet_stays_in_register_with_its_photo(photo):
    """Any offset between them would point the other way in the mirrored scene."""
    disparity = np.full(photo.shape[:2], 1e-3, np.float32)
    disparity[40:100, 60:120] = 10
    settings = {"depth_kind": "pixels", "outlines": "stretch"}
    view = lumakit.photo3d(photo, depth=disparity, view=(1, 1), **settings)
    mirrored = lumakit.photo3d(photo[::-1, ::-1], depth=disparity[::-1, ::-1], view=(-1, -1), **settings)
    assert psnr(view, mirrored[::-1, ::-1]) > 55


def test_only_guessed_depth_is_stretched_by_default(stage):
    def render(**settings):
        return lumakit.photo3d(stage.photo, view=(1, 0), **settings)

    assert np.array_equal(render(), render(outlines="stretch"))
    assert np.array_equal(render(depth=stage.distance), render(depth=stage.distance, outlines="tear"))


def test_hidden_layers_reach_as_far_as_the_page_moves():
    assert longest_travel([Pose()], has_page=True) == pytest.approx(np.hypot(1, VERTICAL_TRAVEL))
