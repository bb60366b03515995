import cv2
import numpy as np
import pytest

pytest.importorskip("torch")
import torch
import train_scene
from scene_export import ShippedNetwork
from scene_network import SceneNetwork

from lumakit.cli.sample_scene import SampleScene
from lumakit.io.models.registry import ModelSpec
from lumakit.io.models.runtime import OnnxNetwork


@pytest.fixture
def training_command(here, monkeypatch):
    """Two folders of generated photos, and the arguments that train on them in small, brief steps."""
    scene = SampleScene.draw(64, 96)
    picture = scene.photo[..., ::-1]
    disparity = np.uint8(255 * 2 / scene.distance.clip(2, None))
    for folder in ("scene/duts", "sky/images", "sky/depth", "sky/masks"):
        (here / folder).mkdir(parents=True)
    for number in range(30):
        cv2.imwrite(f"sky/images/ade_{number}.jpg", picture)
        cv2.imwrite(f"sky/depth/ade_{number}.webp", disparity)
        cv2.imwrite(f"sky/masks/ade_{number}.png", scene.sky)
    for ending, pixels in (("avif", picture), ("depth.webp", disparity), ("subject.webp", scene.ball)):
        cv2.imwrite(f"scene/duts/ball.{ending}", pixels)
    monkeypatch.setattr(train_scene, "STAGES", {1.0: ((64, 96),)})
    threads = cv2.getNumThreads()
    yield ["scene", "sky", "--checkpoint", "state.pt", "-o", "scene.onnx"]
    cv2.setNumThreads(threads)


def test_training_resumes_and_exports_what_it_learned(training_command, capsys, random):
    train_scene.main([*training_command, "--minutes", "0.005"])
    first = torch.load("state.pt")
    seconds = first["progress"]["seconds"]
    train_scene.main([*training_command, "--minutes", str((seconds + 0.3) / 60)])
    second = torch.load("state.pt")
    assert second["progress"]["steps"] > first["progress"]["steps"] > 0
    assert not torch.equal(first["network"]["head.weight"], second["network"]["head.weight"])
    assert "near and far confused" in capsys.readouterr().out

    network = SceneNetwork().eval()
    network.load_state_dict(second["average"])
    picture = random.random((3, 128, 64), np.float32)
    with torch.no_grad():
        expected = ShippedNetwork(network)(torch.tensor(picture)[None])[0].numpy()
    exported = OnnxNetwork("scene.onnx", ModelSpec(), threads=1)(picture, native=True)
    # float16 keeps three digits of each weight, and the error grows over sixty layers.
    assert np.abs(exported - expected).mean() < 0.02 * expected.std()
