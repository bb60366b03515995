"""Running jobs on this machine: in this process, or in worker processes, where a crash costs only one file."""

import logging
import multiprocessing
import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait

from lumakit import system
from lumakit.batch import resources
from lumakit.batch.jobs import IndexedOutcomes, Job, Outcome, Recipe
from lumakit.batch.schedule.leftovers import clean_output_folders, end_cleanly_when_interrupted, stop_workers
from lumakit.batch.schedule.log_relay import LogRelay, Message
from lumakit.errors import EXIT_FAILURE
from lumakit.io import staging


def run_in_this_process(
    jobs: Sequence[Job],
    recipe: Recipe,
    threads: int,
    stdout: int,
    on_frame: Callable[[int | None], None],
    should_continue: Callable[[], bool],
) -> IndexedOutcomes:
    with resources.importing_libraries():
        from lumakit.batch.process.job_runner import Worker, run_job

    worker = Worker(threads, stdout=stdout, on_frame=on_frame)
    for index, job in enumerate(jobs):
        if should_continue():
            yield index, run_job(job, recipe, worker)


def _end_with_parent() -> None:
    """A run that is killed cannot stop its workers, so each watches for that."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    staging.abandon_all()
    os._exit(EXIT_FAILURE)


def _serve_jobs(connection: Connection, recipe: Recipe, threads: int, slot: int) -> None:
    """In a worker, do each job that arrives and send back its messages and its outcome, until None arrives."""
    end_cleanly_when_interrupted()
    threading.Thread(target=_end_with_parent, name="watch", daemon=True).start()
    resources.prepare_process()
    logger = logging.getLogger("lumakit")
    logger.handlers = [LogRelay(connection.send)]
    logger.setLevel(logging.INFO)
    with resources.importing_libraries():
        from lumakit.batch.process.job_runner import Worker, run_job

    worker = Worker(threads, index=slot)
    with suppress(EOFError, OSError):
        while (job := connection.recv()) is not None:
            connection.send(run_job(job, recipe, worker))


class _WorkerProcess:
    """The parent's handle on a worker. It starts before anything heavy is imported, and loads its kernels once."""

    def __init__(self, recipe: Recipe, threads: int, slot: int) -> None:
        self.slot = slot
        self.connection, workers_end = multiprocessing.Pipe()
        self.process = system.WorkerProcess(target=_serve_jobs, args=(workers_end, recipe, threads, slot))
        self.process.start()
        workers_end.close()

    def send(self, job: Job | None) -> None:
        """Give it a job, or None to let it end."""
        with suppress(OSError):  # If it has just died, `receive` will tell.
            self.connection.send(job)

    def receive(self, job: Job) -> Outcome | Message:
        """Take its next message about `job`. If it has died, that is the job's outcome."""
        try:
            return self.connection.recv()
        except (EOFError, OSError):
            self.process.join()
            clean_output_folders([job])
            ending = system.describe_exit(self.process.exitcode or 0)
            return Outcome("failed", error=f"{job.source.path}: its worker {ending}")


def run_in_workers(
    jobs: Sequence[Job], recipe: Recipe, worker_count: int, threads_each: int, should_continue: Callable[[], bool]
) -> IndexedOutcomes:
    """Keep `worker_count` processes busy, and replace any that dies."""
    waiting = deque(range(len(jobs)))
    job_indexes: dict[_WorkerProcess, int] = {}

    def assign_next_job(worker: _WorkerProcess) -> None:
        if not waiting or not should_continue():
            worker.send(None)
            return
        if not worker.process.is_alive():
            worker = _WorkerProcess(recipe, threads_each, worker.slot)
        job_indexes[worker] = waiting.popleft()
        worker.send(jobs[job_indexes[worker]])

    try:
        for slot in range(worker_count):
            assign_next_job(_WorkerProcess(recipe, threads_each, slot))
        while job_indexes:
            ready = wait([worker.connection for worker in job_indexes])
            for worker in [worker for worker in job_indexes if worker.connection in ready]:
                message = worker.receive(jobs[job_indexes[worker]])
                if isinstance(message, Message):
                    message.log_here()
                else:
                    yield job_indexes.pop(worker), message
                    assign_next_job(worker)
    except BaseException:
        stop_workers(jobs)
        raise
    finally:
        for process in multiprocessing.active_children():
            process.join()
