"""Choosing a device. The tests need torch, but no GPU."""

import logging
import re

import onnxruntime
import pytest
from helpers import convert, load, refused, rows, run

import lumakit
from lumakit.batch.process import job_runner
from lumakit.cli import doctor
from lumakit.cli.sample_scene import usual_call
from lumakit.errors import UsageError
from lumakit.io.models.runtime import CPU_PROVIDER
from lumakit.ops.kernels import device as devices
from lumakit.ops.kernels.cpu import threads

torch = pytest.importorskip("torch")
no_gpu = pytest.mark.skipif(torch.cuda.is_available(), reason="there is a real GPU")


def test_auto_takes_gpus_in_turn_and_the_cpu_when_there_is_none(cuda):
    assert [str(devices.choose("auto", 2, worker)) for worker in range(3)] == ["cuda:0", "cuda:1", "cuda:0"]
    assert str(devices.choose("cuda:1", 2, 0)) == "cuda:1"
    assert devices.choose("auto", 0) is devices.choose("cpu", 2) is None


@no_gpu
@pytest.mark.parametrize(
    ("has_torch", "cuda_version", "advice"),
    [
        (False, None, 'pip install "lumakit[cuda]"'),
        (True, None, "built without CUDA; run: pip install --force-reinstall torch"),
        (True, "13.0", "a driver for CUDA 13.0"),
    ],
)
def test_cuda_that_does_not_work_is_a_hint_for_auto_and_an_error_when_asked_for(
    has_torch, cuda_version, advice, monkeypatch, caplog
):
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(devices, "torch_is_installed", lambda: has_torch)
    monkeypatch.setattr(torch.version, "cuda", cuda_version)
    assert devices.choose("auto", 1) is None
    assert advice in caplog.text
    with pytest.raises(UsageError, match=f"--device cuda: .*{re.escape(advice)}"):
        devices.choose("cuda", 1)


@no_gpu
def test_a_folder_stops_at_once_for_a_device_that_does_not_work(inbox):
    assert refused("lowlight", "in", "-o", "out/", "--device", "cuda", code=2).startswith("lumakit: --device cuda: ")


def test_doctor_says_how_to_put_the_networks_on_the_gpu(cuda, capsys, monkeypatch):
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: [CPU_PROVIDER])
    doctor.print_installation("cuda:3")
    assert "run: pip uninstall -y onnxruntime onnxruntime-gpu, and then" in capsys.readouterr().out


@pytest.mark.parametrize(
    "error",
    [
        torch.OutOfMemoryError("CUDA out of memory"),
        torch.AcceleratorError("CUDA error: out of memory"),
        RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`"),
        RuntimeError("cuDNN error: CUDNN_STATUS_INTERNAL_ERROR_DEVICE_ALLOCATION_FAILED"),
        RuntimeError("cuFFT error: CUFFT_ALLOC_FAILED"),
    ],
)
def test_a_job_that_runs_out_of_gpu_memory_is_done_on_the_cpu(inbox, monkeypatch, caplog, error):
    def full(*_):
        raise error

    monkeypatch.setattr(job_runner, "choose_device", lambda *_: torch.device("cpu"))
    monkeypatch.setattr("lumakit.ops.kernels.gpu.images.to_planes", full)
    convert("in/a.png", "a.png")
    assert (load("a.png") == load("in/a.png")).all()
    assert "the GPU ran out of memory" in caplog.text


def test_another_fault_of_the_gpu_is_not_taken_for_lack_of_memory():
    assert not devices.ran_out_of_memory(torch.AcceleratorError("CUDA error: an illegal memory access was encountered"))


def test_the_thread_limit_holds_where_opencv_ignores_it(monkeypatch):
    monkeypatch.setattr(threads, "_limit", None)
    monkeypatch.setattr(threads.cv2, "setNumThreads", lambda _: None)
    monkeypatch.setattr(threads.cv2, "getNumThreads", lambda: 12)
    assert threads.count() == 12
    threads.limit(3)
    assert threads.count() == 3


def test_doctor_refuses_an_unknown_device():
    assert "choose from auto" in refused("doctor", "--device", "gpu", code=2)


def test_the_report_names_the_device(inbox):
    run("lowlight", "in/a.png", "-o", "a.png", "--device", "torch-cpu", "--report", "r.jsonl")
    assert rows("r.jsonl")[0]["device"] == "torch-cpu"


@pytest.mark.parametrize("name", ["tonemap", "colorize", "intrinsic"])
def test_iterations_take_no_transfers(name, stage, cuda):
    image, arguments = usual_call(name, stage)
    counts = []
    for iterations in (2, 2, 9):
        cuda.clear()
        getattr(lumakit, name)(image, device="cuda", iterations=iterations, **arguments)
        counts.append(cuda.total())
    assert counts[1] == counts[2] > 0
