"""Letting reading, work and writing overlap, in constant memory.

A thread that `gives_way` has a lower priority than its caller. A video's codecs have several threads, and the steps
one, which would otherwise wait its turn among them and then leave them with nothing to do.
"""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import Context, copy_context
from typing import TypeVar

from lumakit import system

Item = TypeVar("Item")
# Frames that may wait between two threads. With two, one is ready while the next is being made.
QUEUE_LENGTH = 2


def _set_up_thread(context: Context, gives_way: bool) -> None:
    for variable, value in context.items():
        variable.set(value)
    if gives_way:
        system.lower_thread_priority()


@contextmanager
def _single_thread(name: str, gives_way: bool) -> Iterator[ThreadPoolExecutor]:
    """Start a thread that shares the caller's context variables, by which its warnings find their job."""
    thread = ThreadPoolExecutor(1, name, initializer=_set_up_thread, initargs=(copy_context(), gives_way))
    try:
        yield thread
    finally:
        thread.shutdown(cancel_futures=True)


@contextmanager
def read_ahead(items: Iterator[Item], gives_way: bool = False) -> Iterator[Iterator[Item]]:
    """Give the same items, made on another thread a little before they are needed. That starts at once."""
    with _single_thread("read", gives_way) as thread:
        queue: deque[Future[Item | None]] = deque(thread.submit(next, items, None) for _ in range(QUEUE_LENGTH))

        def take_next() -> Item | None:
            queue.append(thread.submit(next, items, None))
            return queue.popleft().result()

        yield iter(take_next, None)


@contextmanager
def write_behind(gives_way: bool = False) -> Iterator[Callable[[Callable[[], None]], None]]:
    """Give a function that runs tasks in order on another thread.

    A task's error comes out of a later call, or at the end of the block.
    """
    with _single_thread("write", gives_way) as thread:
        queue: deque[Future[None]] = deque()

        def submit(task: Callable[[], None]) -> None:
            queue.append(thread.submit(task))
            if len(queue) > QUEUE_LENGTH:
                queue.popleft().result()

        yield submit
        for future in queue:
            future.result()
