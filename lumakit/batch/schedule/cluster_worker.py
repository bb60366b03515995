"""The part of a cluster run that happens inside a Dask worker."""

import logging
import threading
from collections.abc import Mapping
from contextvars import ContextVar

import distributed
from distributed.comm import get_address_host

from lumakit import __version__
from lumakit.batch import resources
from lumakit.batch.jobs import Job, Outcome, Recipe
from lumakit.batch.schedule.log_relay import LogRelay, Message
from lumakit.errors import LumakitError

# A worker may do several jobs at once, so each collects its messages in its own context.
_job_messages: ContextVar[list[Message]] = ContextVar("job_messages")
_relay = LogRelay(lambda message: _job_messages.get([]).append(message))
# By a worker's address, a number for each of its threads, in the order in which they first took a job.
_thread_numbers: dict[str, dict[int, int]] = {}
_numbering_lock = threading.Lock()


def count_earlier_threads(address: str, threads_by_worker: Mapping[str, int]) -> int:
    """Count the threads of the workers that share a machine with the one at `address`, and sort before it."""
    host = get_address_host(address)
    return sum(
        threads for other, threads in threads_by_worker.items() if other < address and get_address_host(other) == host
    )


def _find_index_on_machine(address: str) -> int:
    """Number this thread among those of all workers on its machine, so that they take the GPUs in turn."""
    if resources.count_gpus() <= 1:
        return 0
    with _numbering_lock:
        numbers = _thread_numbers.setdefault(address, {})
        thread_number = numbers.setdefault(threading.get_ident(), len(numbers))
    return count_earlier_threads(address, distributed.get_client().nthreads()) + thread_number


def run_on_worker(
    job: Job, recipe: Recipe, threads: int | None, log_level: int, version: str
) -> tuple[Outcome, list[Message]]:
    """Do one job for a client of this `version`, and return its messages along with its outcome."""
    if version != __version__:
        raise LumakitError(f"its worker runs Lumakit {__version__}, but this is {version}")
    from lumakit.batch.process.job_runner import Worker, run_job

    dask_worker = distributed.get_worker()
    task = dask_worker.state.tasks[dask_worker.get_current_task()]
    worker = Worker(
        threads or max(1, resources.count_cores() // dask_worker.state.nthreads),
        index=_find_index_on_machine(dask_worker.address),
        # Dask marks a running task when its client cancels it or goes away, but does not stop it.
        is_cancelled=lambda: task.state not in ("executing", "long-running"),
    )
    messages: list[Message] = []
    _job_messages.set(messages)
    logger = logging.getLogger("lumakit")
    logger.setLevel(log_level)
    logger.addHandler(_relay)  # Adding it again changes nothing.
    return run_job(job, recipe, worker), messages
