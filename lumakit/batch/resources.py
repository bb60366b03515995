"""What this machine has, found without importing anything heavy, and how a process is set up to use it."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager

from lumakit import system
from lumakit.batch import cgroups

# New objects between garbage collections. Few are ever garbage, so collecting at Python's usual rate is wasted.
GC_THRESHOLD = 20_000


def count_cores() -> int:
    """Count the cores that this process may use, by its affinity and its container's quota."""
    return max(1, round(min([system.count_allowed_cores(), *cgroups.list_core_quotas()])))


def free_memory() -> int:
    """Return the bytes that can be taken without swapping or passing a container's limit."""
    import psutil

    return min([psutil.virtual_memory().available, *cgroups.list_memory_left()])


def count_gpus() -> int:
    """Count the NVIDIA GPUs that there seem to be."""
    present = system.count_nvidia_cards()
    selection = os.environ.get("CUDA_VISIBLE_DEVICES")
    if selection is None:
        return present
    visible = [name for name in selection.split(",") if name.strip() not in ("", "-1")]
    return min(present, len(visible))


def prepare_process() -> None:
    """Tune a process that is Lumakit's own. Call this before NumPy is imported."""
    # Nothing here needs a threaded BLAS, whose idle threads spin.
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")  # Spinning threads make torch crawl on shared cores.
    for thread in ("MAIN", "WORKER"):  # OpenCV's spin too, and take that time from a video's encoder.
        os.environ.setdefault(f"OPENCV_THREAD_POOL_ACTIVE_WAIT_{thread}", "0")
    os.environ.setdefault("SVT_LOG", "0")  # FFmpeg's AV1 encoder prints unless it is told not to.
    os.environ.setdefault("OPENCV_LOG_LEVEL", "OFF")
    # Pydantic would search every installed package for plug-ins.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    gc.set_threshold(GC_THRESHOLD)
    system.keep_freed_memory()


@contextmanager
def importing_libraries() -> Iterator[None]:
    """Pause the garbage collector. Imports make many lasting objects, and searching them takes 5% of a small job."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        # Together, these move every object to the oldest generation, which is seldom collected.
        gc.freeze()
        gc.unfreeze()
        if was_enabled:
            gc.enable()
