from pathlib import Path
from types import SimpleNamespace

import numpy as np
import onnx
import onnxruntime
import pytest
from helpers import save_model

from lumakit.errors import FileError
from lumakit.io.models import runtime
from lumakit.io.models.registry import ModelSpec
from lumakit.io.models.runtime import CPU_PROVIDER, CUDA_PROVIDER, load_network

SPEC = ModelSpec(multiple=1)
pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize("channels", [1, 3, 21])
@pytest.mark.parametrize("size", [(16, 16), (12, 20)])
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 2, 3, 1)])
def test_an_output_is_read_in_either_order(random, channels, size, order):
    weights = random.random((channels, 3))
    model = onnx.load(save_model("m.onnx", weights))
    model.graph.node.append(onnx.helper.make_node("Transpose", ["y"], ["z"], perm=order))
    model.graph.output[0].name = "z"
    onnx.save(model, "m.onnx")
    picture = random.random((3, *size), np.float32)
    result = load_network("m.onnx", SPEC, 1)(picture, native=True)
    np.testing.assert_allclose(result, np.tensordot(weights, picture, 1), atol=1e-5)


def test_a_network_is_loaded_once_until_its_file_is_replaced():
    white = np.ones((3, 8, 8), np.float32)
    first = load_network(save_model("m.onnx", [[1, 0, 0]]), SPEC, 1)
    assert first(white, native=True).max() == 1
    assert load_network("m.onnx", SPEC, 1) is first
    assert load_network(save_model("m.onnx", [[2, 0, 0], [0, 0, 0]]), SPEC, 1)(white, native=True).max() == 2


@pytest.fixture
def pretend_cuda(monkeypatch):
    """Sessions that claim the first provider asked for, and run on the CPU. `faults` may name "load" or "run"."""
    state = SimpleNamespace(asked=[], faults=())

    class Session(onnxruntime.InferenceSession):
        def __init__(self, path, options, providers, **keywords):
            state.asked.append(providers[0])
            self.on_gpu = providers[0] != CPU_PROVIDER
            if self.on_gpu and "load" in state.faults:
                raise RuntimeError("libcudnn.so.9: cannot open shared object file")
            super().__init__(path, options, [CPU_PROVIDER], **keywords)

        def get_providers(self):
            return [CUDA_PROVIDER if self.on_gpu else CPU_PROVIDER]

        def run(self, *arguments):
            if self.on_gpu and "run" in state.faults:
                raise RuntimeError("CUDA failure 2: out of memory")
            return super().run(*arguments)

    monkeypatch.setattr(onnxruntime, "InferenceSession", Session)
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: [CUDA_PROVIDER, CPU_PROVIDER])
    return state


def test_cuda_runs_a_model_only_where_the_device_is_a_gpu(pretend_cuda):
    path = save_model("m.onnx", [[1, 0, 0]])
    assert load_network(path, SPEC, 1).load() == CPU_PROVIDER
    assert load_network(path, SPEC, 1, gpu=2).load() == CUDA_PROVIDER
    assert pretend_cuda.asked[-1][1]["device_id"] == "2"


def test_without_the_cuda_provider_a_gpu_job_runs_its_model_on_the_cpu(monkeypatch):
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: [CPU_PROVIDER])
    assert load_network(save_model("m.onnx", [[1, 0, 0]]), SPEC, 1, gpu=0).load() == CPU_PROVIDER


def test_cudas_libraries_are_loaded_first_and_in_silence(pretend_cuda, monkeypatch, capsys):
    monkeypatch.setattr(runtime, "_load_cuda_libraries", runtime._load_cuda_libraries.__wrapped__)
    monkeypatch.setattr(onnxruntime, "preload_dlls", lambda: print(pretend_cuda.asked.append("libraries")))
    load_network(save_model("m.onnx", [[1, 0, 0]]), SPEC, 1, gpu=0).load()
    assert pretend_cuda.asked.index("libraries") == 0
    assert not capsys.readouterr().out


@pytest.mark.parametrize("fault", ["load", "run"])
def test_the_cpu_takes_over_when_cuda_fails(pretend_cuda, fault):
    pretend_cuda.faults = [fault]
    network = load_network(save_model("m.onnx", [[2, 0, 0]]), SPEC, 1, gpu=0)
    assert network(np.ones((3, 8, 8), np.float32), native=True).max() == 2
    assert network.load() == CPU_PROVIDER


def test_a_model_that_is_loading_is_waited_for_and_loaded_once(pretend_cuda):
    network = load_network(save_model("m.onnx", [[2, 0, 0]]), SPEC, 1, gpu=0)
    network.start_loading()
    assert network(np.ones((3, 8, 8), np.float32), native=True).max() == 2
    assert len(pretend_cuda.asked) == 1


def test_a_model_that_fails_to_load_early_is_reported_when_it_is_used():
    Path("m.onnx").write_text("no model")
    network = load_network("m.onnx", SPEC, 1)
    network.start_loading()
    with pytest.raises(FileError, match=r"m\.onnx: it is not an ONNX model"):
        network(np.ones((3, 8, 8), np.float32))
