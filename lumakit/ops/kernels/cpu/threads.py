"""One pool of threads for all CPU kernels.

Numba's own parallel loops take several times longer to compile, and cannot be entered from two threads at once.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import cv2

# Below this many pixels, waking a thread (about 80 µs) costs more than it saves.
WORTH_SHARING = 100_000


def limit(threads: int) -> None:
    cv2.setNumThreads(threads)


def count() -> int:
    return max(1, cv2.getNumThreads())


@cache
def _pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, "kernel")


os.register_at_fork(after_in_child=_pool.cache_clear)


def run_all(tasks: Sequence[Callable[[], object]], pixels: int) -> None:
    """Run tasks that release the interpreter lock, on the calling thread and the pool."""
    waiting = iter(tasks)

    def drain() -> None:
        for task in waiting:
            task()

    extra = min(count(), len(tasks)) - 1 if pixels >= WORTH_SHARING else 0
    helpers = [_pool(count() - 1).submit(drain) for _ in range(extra)]
    drain()
    for helper in helpers:
        if not helper.cancel():
            helper.result()


def in_bands(task: Callable[[int, int], object], length: int, pixels: int) -> None:
    """Call `task(start, stop)` over 0..length, in bands small enough to balance threads that run unevenly."""
    bands = min(length, 3 * count()) if pixels >= WORTH_SHARING and count() > 1 else 1
    run_all([partial(task, length * i // bands, length * (i + 1) // bands) for i in range(bands)], pixels)
