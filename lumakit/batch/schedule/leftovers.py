"""Leaving no temporary files behind when a run or a worker is stopped."""

import multiprocessing
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

from lumakit import system
from lumakit.batch.jobs import STANDARD_STREAM, Job
from lumakit.io import staging

# Seconds that a worker gets to remove its own temporary files, before the run ends without it.
WORKER_EXIT_SECONDS = 5


def clean_output_folders(jobs: Iterable[Job]) -> None:
    """Remove what killed processes left in the folders that these jobs write to."""
    paths = (target.path for job in jobs for target in job.targets if target.path != STANDARD_STREAM)
    for folder in set(map(os.path.dirname, paths)):
        staging.remove_leftovers(folder)


def stop_workers(jobs: Iterable[Job]) -> None:
    """End the workers of these jobs. On Windows they get no time to clean up, so that is done for them."""
    workers = multiprocessing.active_children()
    for worker in workers:
        worker.terminate()
    for worker in workers:
        worker.join(WORKER_EXIT_SECONDS)
    if workers:
        clean_output_folders(jobs)


def end_cleanly_when_interrupted(jobs: Sequence[Job] = (), last_words: Callable[[], None] = lambda: None) -> None:
    """On Ctrl-C or a signal, stop the jobs, remove their temporary files and call `last_words` before ending."""

    def clean_up() -> None:
        staging.abandon_all()
        stop_workers(jobs)
        with suppress(OSError, RuntimeError):  # The terminal may be gone, or the signal came in the middle of a line.
            last_words()

    system.on_interruption(clean_up)
