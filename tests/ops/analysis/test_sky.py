import cv2
import numpy as np
import pytest
from helpers import save_model

import lumakit
from lumakit.ops.analysis.sky import Matting
from lumakit.ops.commands.skyrefine.published import PublishedMatting
from lumakit.ops.findings import SceneEstimate


@pytest.mark.parametrize(
    ("method", "light", "is_settled"), [(Matting(), 1, True), (Matting(), 0.25, False), (PublishedMatting(), 1, False)]
)
def test_colour_settles_a_doubtful_sky_by_day_but_not_at_night_or_in_the_paper(method, light, is_settled):
    sky = np.full((60, 60), 0.02, np.float32)
    sky[:25], sky[25:30] = 0.98, 0.4
    colours = light * np.where(sky > 0.3, np.float32([[[0.4]], [[0.6]], [[0.9]]]), np.float32(0.2))
    found = method.read_estimate(SceneEstimate(colours, disparity=0 * sky, subject=0 * sky, sky=sky))
    assert (found[27, 30] > 0.5) == is_settled


def test_a_fairly_likely_sky_is_trusted_only_by_the_paper(stage):
    settings = {"mask": np.full((96, 128), 0.65, np.float32), "emit": "confidence"}
    assert lumakit.skyrefine(stage.photo, **settings).max() < 5
    assert lumakit.skyrefine(stage.photo, method="paper", **settings).min() > 150


def test_a_network_that_only_suspects_a_sky_finds_none(tmp_path):
    grey = np.full((32, 32, 3), 0.45, np.float32)
    model = save_model(tmp_path / "unsure.onnx", [[1, 0, 0]])
    model.with_suffix(".yaml").write_text("mean: [0, 0, 0]\nstd: [1, 1, 1]\n")
    assert not lumakit.skyrefine(grey, sky_model=model, emit="matte").any()


def test_the_steps_of_a_tiny_mask_are_not_copied(stage):
    tiny = np.float32(cv2.resize(stage.sky, (12, 9), interpolation=cv2.INTER_AREA) > 127)
    matte = lumakit.skyrefine(stage.photo, mask=tiny, emit="matte")
    assert np.abs(matte / 255 - stage.sky / 255).mean() < 0.012


def test_a_matte_has_the_cover_of_a_small_mask_in_each_of_its_cells(stage):
    photo = np.uint8(np.where(stage.sky[..., None], 130, 126).repeat(3, 2))
    cover = cv2.resize(np.float32(stage.sky / 255), (16, 12), interpolation=cv2.INTER_AREA)
    matte = lumakit.skyrefine(photo, mask=cover, emit="matte")
    assert np.abs(cv2.resize(matte / 255, (16, 12), interpolation=cv2.INTER_AREA) - cover).mean() < 0.003
