import cv2
import numpy as np
import pytest
import skimage.data
from helpers import psnr, save_model

import lumakit
from lumakit.frame import BT709, Frame
from lumakit.ops.commands.defocus.lens import render_lens
from lumakit.ops.commands.defocus.params import Defocus
from lumakit.ops.scene import Scene


@pytest.fixture
def square():
    """A red square before a green wall."""
    distance = np.full((200, 200), 20, np.float32)
    distance[70:130, 70:130] = 1
    return np.where(distance[..., None] == 1, np.float32([0.8, 0, 0]), np.float32([0, 0.8, 0])), distance


def test_a_sharp_subject_does_not_bleed_and_a_blurred_one_spreads(square):
    image, distance = square
    near, far = (lumakit.defocus(image, depth=distance, focus=f, blur=80) for f in ((0.5, 0.5), (0.1, 0.1)))
    np.testing.assert_allclose(near, image, atol=0.01)
    assert far[100, 66, 0] > 0.25
    assert far[100, 73, 1] > 0.25


@pytest.mark.parametrize(("blades", "share"), [(0, np.pi), (4, 2)])
def test_a_light_takes_the_shape_of_the_aperture(square, blades, share):
    image, distance = square[0] * 0, square[1]
    image[30:32, 30:32] = 1
    result = lumakit.defocus(
        image, depth=distance, focus=(0.5, 0.5), blur=128, blades=blades, linear=True, highlights=0
    )
    assert (result[..., 0] > result.max() / 2).sum() == pytest.approx(share * 16**2, rel=0.12)
    assert result[..., 0].sum() == pytest.approx(4, rel=0.05)


def test_a_plain_portrait_keeps_its_whole_sitter_sharp_and_blurs_the_rest():
    photo = skimage.data.astronaut()
    result = lumakit.defocus(photo)
    face, suit, flag = np.s_[80:170, 185:260], np.s_[300:480, 100:250], np.s_[20:180, 20:90]
    assert psnr(result[face], photo[face]) > 50
    assert psnr(result[suit], photo[suit]) > 50
    assert cv2.Laplacian(result[flag], cv2.CV_32F).std() < 0.3 * cv2.Laplacian(photo[flag], cv2.CV_32F).std()


def test_with_no_subject_the_focus_is_on_a_thing_and_not_on_the_sky():
    photo = skimage.data.rocket()
    rocket = np.s_[160:330, 316:328]
    assert psnr(lumakit.defocus(photo)[rocket], photo[rocket]) > 40


def test_a_large_picture_keeps_its_outline_although_it_is_blurred_in_cells():
    distance = np.full((1080, 1920), 20, np.float32)
    distance[301:703, 801:1203] = 1
    is_near = distance == 1
    image = np.zeros((1080, 1920, 3), np.float32)
    image[..., 1] = np.random.default_rng(0).random(distance.shape)
    image[is_near] = image[is_near][:, [1, 0, 2]]
    result = lumakit.defocus(image, depth=distance, focus=(0.5, 0.5))
    np.testing.assert_allclose(result[is_near], image[is_near], atol=1e-3)
    assert result[~is_near][:, 0].max() < 0.05
    assert result[~is_near][:, 1].std() < 0.05


def spread_of_light(nearness, **settings):
    """The radius to which a light at this nearness spreads, with the focus at a nearness of 1."""
    disparity = np.full((200, 400), 1 + nearness, np.float32)
    disparity[:10], disparity[-10:] = 1, 2
    image = np.zeros((200, 400, 3), np.float32)
    image[100:102, 100:102] = 1
    settings = {"depth_kind": "disparity", "focus": (0.5, 1), "linear": True, "highlights": 0, **settings}
    light = lumakit.defocus(image, depth=disparity, **settings)[..., 0].sum(0)
    # A disc's radius is twice its standard deviation along one axis.
    return 2 * np.average((np.arange(400) - 100.5) ** 2, weights=light) ** 0.5


@pytest.mark.parametrize(("nearness", "radius"), [(0, 40), (0.3, 25), (0.6, 10)])
def test_the_radius_grows_evenly_from_the_end_of_the_sharp_zone(nearness, radius):
    assert spread_of_light(nearness, blur=160, sharp_zone=0.2) == pytest.approx(radius, rel=0.2)


def test_a_wide_sharp_zone_has_no_hard_edge():
    assert spread_of_light(0.05, blur=160, sharp_zone=0.9) == pytest.approx(10, rel=0.25)


def test_a_small_lamp_gets_its_brightness_back_and_a_white_wall_does_not(square):
    _, distance = square
    image = np.zeros((200, 200, 3), np.float32)
    image[30:32, 30:32] = image[150:] = 1
    result = lumakit.defocus(image, depth=distance, focus=(0.5, 0.5), blur=64, linear=True)
    assert result[:60, :60, 0].sum() > 4 * 4
    assert result[180:].max() < 1.01


def test_a_lamp_that_is_hardly_blurred_does_not_bloom(square):
    _, distance = square
    image = np.zeros((200, 200, 3), np.float32)
    image[30:32, 30:32] = image[150:] = 1
    result = lumakit.defocus(image, depth=distance, focus=(0.5, 0.5), blur=16, linear=True)
    assert result[:60, :60, 0].sum() < 1.2 * 4


def test_a_thin_foreground_melts_into_what_it_hid():
    distance = np.full((200, 200), 20, np.float32)
    distance[:, 100:102] = 1
    image = np.float32(np.dstack([distance > 1] * 3)) * 0.5
    result = lumakit.defocus(image, depth=distance, depth_kind="distance", focus=(0.1, 0.5), blur=128, linear=True)
    assert result.min() > 0.4


def test_behind_the_focus_a_nearer_thing_hides_the_blur_of_a_farther_one():
    disparity = np.ones((200, 200), np.float32)
    disparity[:, 100:], disparity[-10:] = 1.8, 2
    image = np.float32(np.dstack([disparity == 1] * 3)) * 0.5 + 0.1
    result = lumakit.defocus(image, depth=disparity, depth_kind="disparity", focus=(0.5, 1), blur=160, linear=True)
    assert result[90, 104:].max() < 0.17


@pytest.mark.parametrize(("contrast", "is_kept"), [(0, True), (0.4, False)])
def test_a_mattes_fringe_is_kept_before_a_plain_background_and_blurred_before_a_busy_one(contrast, is_kept, random):
    image = np.float32(0.5 + contrast * random.uniform(-1, 1, (128, 128)) * np.ones((3, 1, 1)))
    matte, radius = np.zeros((128, 128), np.float32), np.full((128, 128), -4, np.float32)
    matte[64:], matte[63], radius[63:], image[:, 63:] = 1, 0.45, 0, 0
    scene = Scene(image, "linear", BT709, Frame(np.moveaxis(image, 0, 2)))
    assert (render_lens(scene, radius, 4, Defocus(), matte)[:, 63].mean() < 0.05) == is_kept


def test_a_landscapes_foreground_is_blurred_less_than_with_a_chosen_focus(random, tmp_path):
    image = np.full((200, 300, 3), 0.5, np.float32)
    image[60:140] += np.float32(random.uniform(-0.3, 0.3, (80, 300, 1)))
    image[170:, 150:] = 0.2
    disparity = np.ones((200, 300), np.float32)
    disparity[145:] = 2
    no_subject = save_model(tmp_path / "none.onnx", [[0, 0, 0]])
    settings = {"depth": disparity, "depth_kind": "disparity", "segment_model": no_subject, "blur": 64}
    automatic, chosen = (lumakit.defocus(image, focus=focus, **settings) for focus in (None, (0.5, 0.5)))
    assert np.abs(np.diff(automatic[190, :, 0])).max() > 1.8 * np.abs(np.diff(chosen[190, :, 0])).max()
