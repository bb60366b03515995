"""What this machine has, found without importing anything heavy, and how a process is set up to use it."""

import ctypes
import gc
import glob
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# New objects between garbage collections. Few are ever garbage, so collecting at Python's usual rate is wasted.
GC_THRESHOLD = 20_000
# Bytes of freed memory that the allocator keeps for the next array, and does not return to the system.
KEPT_HEAP_BYTES = 1 << 30
# The parameters of glibc's mallopt, from malloc.h.
M_TRIM_THRESHOLD = -1
M_MMAP_MAX = -4
M_ARENA_MAX = -8


def _read_numbers(path: str, pattern: str = r"\d+") -> list[int]:
    """Return the numbers that match in a system file, or none where there is no such file."""
    try:
        return [int(number) for number in re.findall(pattern, Path(path).read_text())]
    except OSError:
        return []


def count_cores() -> int:
    """Count the cores that this process may use, by its affinity and its container's quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    match _read_numbers("/sys/fs/cgroup/cpu.max"):
        case [quota, period]:
            return max(1, min(allowed, round(quota / period)))
        case _:
            return allowed


def free_memory() -> int:
    """Return the bytes that can be taken without swapping or passing a container's limit."""
    on_machine = [1024 * kilobytes for kilobytes in _read_numbers("/proc/meminfo", r"MemAvailable:\s+(\d+)")]
    used = sum(_read_numbers("/sys/fs/cgroup/memory.stat", r"(?m)^anon (\d+)"))
    in_container = [limit - used for limit in _read_numbers("/sys/fs/cgroup/memory.max")]
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min(on_machine + in_container, default=installed // 2)


def count_gpus() -> int:
    """Count the NVIDIA GPUs that there seem to be. /dev/dxg is how WSL shows one."""
    present = len(glob.glob("/dev/nvidia[0-9]*")) or int(os.path.exists("/dev/dxg"))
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
    with suppress(AttributeError, OSError):
        # glibc returns each large array to the system, and faults in every page of the next. Keep them instead.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_TRIM_THRESHOLD, KEPT_HEAP_BYTES)
        mallopt(M_MMAP_MAX, 0)
        mallopt(M_ARENA_MAX, 1)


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
