import cv2
import numpy as np
import pytest

pytest.importorskip("torch")
import train_meter

from lumakit.io.models.perceptron import Perceptron
from lumakit.ops.commands.lowlight.statistics import THUMBNAIL_SIDE, describe_thumbnail


def test_a_brief_training_gives_a_meter_that_tells_dark_from_light(here, monkeypatch, photo):
    for folder in ("scene/duts", "sky/images", "pairs"):
        (here / folder).mkdir(parents=True)
    small = cv2.resize(photo, (THUMBNAIL_SIDE, THUMBNAIL_SIDE))
    for number in range(24):
        cv2.imwrite(f"sky/images/{number}.jpg", small[..., ::-1])
        cv2.imwrite(f"pairs/{number}.high.webp", small[..., ::-1])
        cv2.imwrite(f"pairs/{number}.low.webp", small[..., ::-1] // 5)
    for name, value in (("SAMPLE_COUNT", 300), ("HELD_BACK_SAMPLES", 10), ("STEPS", 200)):
        monkeypatch.setattr(train_meter, name, value)
    train_meter.main(["scene", "sky", "pairs", "-o", "meter.npz"])

    meter = Perceptron(here / "meter.npz")
    thumbnail = np.moveaxis(small, 2, 0) / np.float32(255)
    light, dark = (np.exp(meter(describe_thumbnail(thumbnail / divisor))[0]) for divisor in (1, 5))
    assert light < 1.5
    assert 3 < dark < 7
