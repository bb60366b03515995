from functools import partial

import cv2
import numpy as np
import pytest
import skimage.data
from helpers import save_model

import lumakit
from lumakit.frame import BT709, Frame
from lumakit.io.models.runtime import OnnxNetwork
from lumakit.ops.analysis.flow_smoothing import MAX_AGE, FlowSmoother
from lumakit.ops.analysis.shots import CutDetector
from lumakit.ops.scene import Scene

PHOTO = cv2.resize(skimage.data.astronaut(), (200, 200), interpolation=cv2.INTER_AREA)
OTHER_SHOT = cv2.resize(skimage.data.coffee(), (160, 120), interpolation=cv2.INTER_AREA)


@pytest.fixture
def calls(monkeypatch):
    networks = []
    original = OnnxNetwork.__call__
    monkeypatch.setattr(OnnxNetwork, "__call__", lambda *args: networks.append(args[0]) or original(*args))
    return networks


def pan(count, speed):
    return [PHOTO[:120, speed * index : speed * index + 160] for index in range(count)]


def test_a_picture_that_stands_still_is_analysed_once(calls, random):
    noisy = [np.uint8((frame + random.normal(0, 3, frame.shape)).clip(0, 255)) for frame in pan(10, 0)]
    lumakit.depth(noisy)
    assert len(calls) == 1


def test_a_faster_pan_is_analysed_more_often(calls):
    lumakit.depth(pan(10, 1))
    slow = len(calls)
    lumakit.depth(pan(10, 4))
    assert slow < len(calls) - slow <= 5


def test_even_a_very_fast_pan_is_analysed_only_on_every_third_frame(calls, monkeypatch):
    monkeypatch.setattr(CutDetector, "starts_shot", lambda *_: False)
    lumakit.depth(pan(6, 8))
    assert len(calls) == 2


def test_a_cut_that_passes_unseen_is_still_analysed_at_once(calls, monkeypatch):
    monkeypatch.setattr(CutDetector, "starts_shot", lambda *_: False)
    lumakit.depth([*pan(2, 0), OTHER_SHOT])
    assert len(calls) == 2


def test_a_cut_is_analysed_at_once_and_keeps_nothing_of_the_shot_before(calls):
    maps = lumakit.depth([*pan(3, 0), OTHER_SHOT, OTHER_SHOT])
    assert len(calls) == 2
    np.testing.assert_allclose(maps[3], lumakit.depth(OTHER_SHOT), atol=1e-5)


def test_depth_moves_with_the_picture_between_key_frames(calls):
    first, *_, last = lumakit.depth(pan(3, 2))
    assert len(calls) == 1
    assert np.abs(last[:, :-4] - first[:, 4:]).mean() < 0.2 * np.abs(last - first).mean()


@pytest.mark.parametrize("role", ["depth_model", "sky_model", "segment_model"])
def test_a_users_model_runs_only_on_key_frames(role, calls, tmp_path):
    lumakit.depth(pan(4, 0), **{role: save_model(tmp_path / "model.onnx", [[1, 0, -1]])})
    assert len(calls) == len(set(calls)) == 2


def test_a_written_matte_keeps_up_with_a_fast_subject(tmp_path):
    wall = cv2.cvtColor(skimage.data.brick()[:120, :160], cv2.COLOR_GRAY2RGB)
    discs = [cv2.circle(np.zeros((120, 160), np.uint8), (30 + 9 * index, 60), 18, 1, -1) > 0 for index in range(8)]
    frames = [np.where(disc[..., None], np.uint8([230, 20, 20]), wall) for disc in discs]
    red_detector = save_model(tmp_path / "red.onnx", [[40, -25, -25]])
    for disc, matte in zip(discs, lumakit.depth(frames, segment_model=red_detector, emit="subject"), strict=True):
        assert ((matte > 127) != disc).sum() < 0.1 * disc.sum()


def test_a_new_key_frames_answer_fades_in():
    smoother = FlowSmoother()
    image = np.float32(PHOTO[:48, :64].transpose(2, 0, 1) / 255)
    found = []
    for index in range(MAX_AGE + 20):
        scene = Scene(image, "srgb", BT709, Frame(PHOTO), moving=True)
        found.append(smoother(scene, image, partial(np.full, (6, 8), index > 0, np.float32)).mean())
    assert found[MAX_AGE - 1] == 0
    assert 0 < found[MAX_AGE] < 0.3
    assert found[-1] > 0.9
