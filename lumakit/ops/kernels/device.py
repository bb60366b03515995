"""Choosing where the pixels live. A device is a `torch.device`, or None for NumPy on the CPU."""

import importlib.util
import logging
import re
import sys
from contextlib import suppress

from lumakit.errors import UsageError, cause_of
from lumakit.ops.kernels.cpu import threads
from lumakit.ops.kernels.types import Device

log = logging.getLogger(__name__)
# The usual package of torch is for the CPU alone on Windows. This one has CUDA 13, as ONNX Runtime's has.
CUDA_TORCH_COMMAND = "pip install --force-reinstall torch --index-url https://download.pytorch.org/whl/cu130"
# Only torch's own allocator raises OutOfMemoryError. The driver, cuBLAS, cuDNN, cuFFT and the other libraries raise a
# RuntimeError, or its subclass AcceleratorError, with one of these in its text.
_LACK_OF_MEMORY = re.compile(r"out of memory|OUT_OF_MEMORY|cudaErrorMemoryAllocation|_ALLOC(ATION)?_FAILED")


def torch_is_installed() -> bool:
    return importlib.util.find_spec("torch") is not None


def _start_device(name: str) -> None:
    """Set torch up, and compute on the device once: a broken driver shows only then."""
    import torch

    torch.set_num_threads(threads.count())
    # TensorFloat-32 keeps 10 bits of mantissa, which shows as banding in filtered pictures.
    torch.backends.cudnn.allow_tf32 = False
    (torch.zeros(1, device=name) + 1).item()


def find_obstacle(torch_name: str) -> str | None:
    """Try a torch device. If it does not work, return the cause and its remedy."""
    if not torch_is_installed():
        return 'torch is not installed; run: pip install "lumakit[cuda]"'
    try:
        _start_device(torch_name)
    except (ImportError, OSError) as error:
        return f"torch cannot be loaded ({cause_of(error)}); run: {CUDA_TORCH_COMMAND}"
    except (RuntimeError, AssertionError) as error:
        cuda_version = sys.modules["torch"].version.cuda
        if cuda_version is None:
            return f"this torch is built without CUDA; run: {CUDA_TORCH_COMMAND}"
        return f"CUDA does not work ({cause_of(error)}); this torch needs a card and a driver for CUDA {cuda_version}"
    return None


def choose(name: str, gpus: int, worker: int = 0) -> Device:
    """The device for a `--device` value, where a cheap probe found `gpus` GPUs. Workers take them in turn."""
    if name == "cpu" or (name == "auto" and not gpus):
        return None
    workers_gpu = f"cuda:{worker % max(gpus, 1)}"
    torch_name = {"auto": workers_gpu, "cuda": workers_gpu, "torch-cpu": "cpu"}.get(name, name)
    obstacle = find_obstacle(torch_name)
    if obstacle is None:
        return sys.modules["torch"].device(torch_name)
    if name != "auto":
        raise UsageError(f"--device {name}: {obstacle}")
    log.info("there is a GPU, but %s", obstacle, extra={"hint": True})
    return None


def name_of(device: Device) -> str:
    """The `--device` value that chooses this device."""
    if device is None:
        return "cpu"
    return "torch-cpu" if device.type == "cpu" else str(device)


def gpu_number(device: Device) -> int | None:
    """CUDA's number for the device, or None if it is no GPU."""
    return device.index or 0 if device is not None and device.type == "cuda" else None


def ran_out_of_memory(error: BaseException) -> bool:
    torch = sys.modules.get("torch")
    if torch is None or not isinstance(error, RuntimeError):
        return False
    return isinstance(error, torch.OutOfMemoryError) or bool(_LACK_OF_MEMORY.search(str(error)))


def release_memory() -> None:
    """Hand the GPU memory that torch keeps for later back to the other workers."""
    import torch

    with suppress(RuntimeError):  # A GPU that has just failed may fail again.
        torch.cuda.empty_cache()
