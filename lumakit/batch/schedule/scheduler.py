"""Skipping the jobs that need no work, choosing where the others run, and recording what is done."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing

from lumakit import system
from lumakit.batch import resources
from lumakit.batch.jobs import IndexedOutcomes, Job, Outcome, Recipe
from lumakit.batch.options import RunOptions
from lumakit.batch.schedule.freshness import UpdateRecords
from lumakit.batch.schedule.leftovers import clean_output_folders
from lumakit.batch.schedule.local_workers import run_in_this_process, run_in_workers
from lumakit.batch.schedule.worker_count import count_fitting_workers, fit_to_gpus
from lumakit.errors import UsageError
from lumakit.io import streams

log = logging.getLogger(__name__)


def _changed_within(seconds: float, path: str) -> bool:
    """A time just ahead counts too, since a file server's clock may be fast. One far ahead is a camera's wrong date."""
    try:
        return abs(time.time() - os.path.getmtime(path)) < seconds and os.path.isfile(path)
    except (OSError, ValueError):
        return False


class Scheduler:
    def __init__(self, recipe: Recipe, options: RunOptions) -> None:
        self.recipe = recipe
        self.options = options
        self.any_failed = False
        self._records = UpdateRecords(recipe) if options.update else None

    def must_wait(self, job: Job) -> bool:
        """Whether any of its inputs is younger than `--min-age`."""
        min_age = self.options.min_age
        return min_age > 0 and any(_changed_within(min_age, path) for path in job.input_files)

    def needs_work(self, job: Job) -> bool:
        return self._find_outcome_without_work(job, self._fingerprint(job)) is None

    def run_jobs(
        self, jobs: Sequence[Job], stdout: int, on_frame: Callable[[int | None], None]
    ) -> Iterator[tuple[Job, Outcome]]:
        """Yield each job with its outcome, as it ends.

        `stdout` is the descriptor for `-o -`. `on_frame` hears of each frame of a clip that is done in this process.
        """
        clean_output_folders(jobs)
        pending: list[Job] = []
        fingerprints: list[str | None] = []
        for job in jobs:
            fingerprint = self._fingerprint(job)
            outcome = self._find_outcome_without_work(job, fingerprint)
            if outcome is None:
                pending.append(job)
                fingerprints.append(fingerprint)
            else:
                self.any_failed |= outcome.status == "failed"
                yield job, outcome
            if not self._should_continue():
                return
        if not pending:
            return
        if self.recipe.files.keep_times:
            # A new output may then have the size and time of the recorded one, and must not pass for it.
            (self._records or UpdateRecords(self.recipe)).forget(pending)
        with closing(self._dispatch(pending, stdout, on_frame)) as outcomes:
            for index, outcome in outcomes:
                if outcome.fatal:
                    raise UsageError(outcome.error)
                self.any_failed |= outcome.status == "failed"
                if self._records and outcome.status == "done":
                    self._records.remember(pending[index], fingerprints[index], outcome)
                yield pending[index], outcome

    def _fingerprint(self, job: Job) -> str | None:
        return self._records.fingerprint(job) if self._records else None

    def _find_outcome_without_work(self, job: Job, fingerprint: str | None) -> Outcome | None:
        """Return the outcome of a job that is bound to fail or can be skipped, and None for any other."""
        if self.must_wait(job):
            log.info("%s: it may still be arriving, so it is left for the next run", job.source.path)
            return Outcome("skipped")
        if job.problem:
            return Outcome("failed", error=job.problem)
        if self.options.no_clobber and any(
            os.path.lexists(path) and streams.find_descriptor(path) is None for path in job.output_files
        ):
            return Outcome("skipped")
        if self._records and self._records.is_up_to_date(job, fingerprint):
            return Outcome("skipped")
        return None

    def _should_continue(self) -> bool:
        return not (self.any_failed and self.options.fail_fast)

    def _dispatch(self, jobs: Sequence[Job], stdout: int, on_frame: Callable[[int | None], None]) -> IndexedOutcomes:
        """Start the jobs on a cluster, in this process, or in worker processes."""
        options = self.options
        if options.cluster:
            from lumakit.batch.schedule.cluster import run_on_cluster

            return run_on_cluster(jobs, self.recipe, options.cluster, options.threads, self._should_continue)
        threads = options.threads or resources.count_cores()
        if len(jobs) == 1 or any(job.uses_descriptor for job in jobs):
            return run_in_this_process(jobs, self.recipe, threads, stdout, on_frame, self._should_continue)
        worker_count, recipe = options.jobs, self.recipe
        if worker_count is None:
            worker_count, recipe = fit_to_gpus(count_fitting_workers(jobs, recipe, threads), recipe)
        worker_count = min(worker_count, len(jobs), system.MAX_WORKERS)
        threads_each = max(1, threads // worker_count)
        log.info("%d jobs on %d workers, with %d threads each", len(jobs), worker_count, threads_each)
        return run_in_workers(jobs, recipe, worker_count, threads_each, self._should_continue)
