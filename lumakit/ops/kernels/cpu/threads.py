"""One pool of threads for all CPU kernels."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import TypeVar

import cv2

Item = TypeVar("Item")
Result = TypeVar("Result")

# Below this many pixels, waking a thread (about 80 µs) costs more than it saves.
MIN_SHARED_PIXELS = 100_000
# The same where an encoder has use for the other cores too. It saves a 720p lowlight video 7% of its work.
MIN_SHARED_BESIDE_ENCODER = 1_000_000
# With a few bands each, a thread that finishes early takes over work from one that runs slowly.
BANDS_PER_THREAD = 3
# A thread's share is split only into bands of about this many pixels or more, since each costs a call from Python.
MIN_BAND_PIXELS = 500_000

# It is kept here, since OpenCV on macOS does not give back the number that it was told.
_limit: int | None = None
_min_shared: ContextVar[float] = ContextVar("min_shared", default=MIN_SHARED_PIXELS)


def limit(threads: int) -> None:
    """Set how many threads the kernels and OpenCV's filters use."""
    global _limit
    _limit = threads
    # On macOS, OpenCV ignores every number but 0, which everywhere means to use no further thread.
    cv2.setNumThreads(threads if threads > 1 else 0)


def count() -> int:
    """Return the limit. A Python program that has set none follows `cv2.setNumThreads`."""
    return _limit or max(1, cv2.getNumThreads())


@contextmanager
def _sharing_from(pixels: float) -> Iterator[None]:
    token = _min_shared.set(pixels)
    try:
        yield
    finally:
        _min_shared.reset(token)


def alone() -> AbstractContextManager[None]:
    """Keep kernels on the calling thread, where the other threads are busy with other parts of the same picture."""
    return _sharing_from(math.inf)


def beside_encoder() -> AbstractContextManager[None]:
    """Share only the largest kernels, while a video is being encoded."""
    return _sharing_from(MIN_SHARED_BESIDE_ENCODER)


def _is_worth_sharing(pixels: int) -> bool:
    return pixels >= _min_shared.get() and count() > 1


@cache
def _start_pool(workers: int, _process_id: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, "kernel")


def _pool() -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads, so it gets a pool of its own."""
    return _start_pool(count() - 1, os.getpid())


def run_all(tasks: Sequence[Callable[[], object]], pixels: int) -> None:
    """Run tasks that release the interpreter lock, on the calling thread and the pool."""
    waiting = iter(tasks)

    def drain() -> None:
        for task in waiting:
            task()

    helper_count = min(count(), len(tasks)) - 1 if _is_worth_sharing(pixels) else 0
    helpers = [_pool().submit(drain) for _ in range(helper_count)]
    drain()
    for helper in helpers:
        # A helper that has not started has nothing left to do.
        if not helper.cancel():
            helper.result()


def map_all(function: Callable[[Item], Result], items: Sequence[Item], pixels: int) -> list[Result]:
    """As `map`, on the calling thread and the pool. `pixels` is the size of the whole job."""
    results: dict[int, Result] = {}

    def run(index: int) -> None:
        results[index] = function(items[index])

    run_all([partial(run, index) for index in range(len(items))], pixels)
    return [results[index] for index in range(len(items))]


def map_ahead(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """As `map`, but the pool works out each result while the caller uses the one before. No two calls overlap."""
    if count() == 1:
        yield from map(function, items)
        return
    pending: list[Future[Result]] = []
    for item in items:
        finished = [future.result() for future in pending]
        pending = [_pool().submit(function, item)]
        yield from finished
    yield from (future.result() for future in pending)


def in_bands(task: Callable[[int, int], object], length: int, pixels: int) -> None:
    """Call `task(start, stop)` for bands that cover 0..length. `pixels` is the size of the whole job."""
    if not _is_worth_sharing(pixels):
        task(0, length)
        return
    bands = min(length, count() * min(BANDS_PER_THREAD, math.ceil(pixels / count() / MIN_BAND_PIXELS)))
    tasks = [partial(task, length * band // bands, length * (band + 1) // bands) for band in range(bands)]
    run_all(tasks, pixels)
