"""Running jobs on Dask Distributed. Workers see the same files under the same absolute paths."""

import logging
import os
import pkgutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

from lumakit import __version__
from lumakit.batch.jobs import IndexedOutcomes, Job, ModelFile, Outcome, Recipe, Source, Target
from lumakit.batch.schedule.leftovers import clean_output_folders
from lumakit.errors import UsageError, cause_of

if TYPE_CHECKING:
    from distributed import Client

# How often Dask starts a job again whose task raised. A fault in a file is an outcome, and is not retried.
RETRIES = 2
# Seconds to wait for the scheduler to answer, so that a wrong address fails and does not hang a cron job.
CONNECT_SECONDS = 10

SourceOrTarget = TypeVar("SourceOrTarget", Source, Target)


def _with_absolute_paths(files: SourceOrTarget) -> SourceOrTarget:
    return replace(files, path=os.path.abspath(files.path), members=tuple(map(os.path.abspath, files.members)))


def _make_portable(job: Job) -> Job:
    """Make a job independent of the working folder, which a worker does not share."""
    targets = tuple(_with_absolute_paths(target) for target in job.targets)
    sides = {side: _with_absolute_paths(source) for side, source in job.sides.items()}
    source = replace(job.source, bracket=tuple(map(os.path.abspath, job.source.bracket)))
    return Job(_with_absolute_paths(source), targets, sides)


def _refuse_other_versions(client: "Client") -> None:
    """The question is put through Python's own library, so that a worker can answer whatever it has installed."""
    answers = client.run(pkgutil.resolve_name, "lumakit:__version__", on_error="return")
    for address, answer in sorted(answers.items()):
        if isinstance(answer, ImportError):
            raise UsageError(f"--cluster: the worker {address} has no Lumakit; install {__version__} there")
        if isinstance(answer, str) and answer != __version__:
            cause = f"the worker {address} runs Lumakit {answer}, but this is {__version__}"
            raise UsageError(f"--cluster: {cause}; install the same version on both, and restart the worker")


def run_on_cluster(
    jobs: Sequence[Job], recipe: Recipe, address: str, threads: int | None, should_continue: Callable[[], bool]
) -> IndexedOutcomes:
    try:
        import distributed
    except ImportError as error:
        raise UsageError('--cluster needs the cluster extra: pip install "lumakit[cluster]"') from error
    from lumakit.batch.schedule.cluster_worker import run_on_worker

    if any(job.uses_descriptor for job in jobs):
        raise UsageError("--cluster cannot use standard input or output; name files that the workers can reach")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(f"--cluster {address}: no Dask scheduler answers ({cause_of(error)})") from error

    models = {role: ModelFile(os.path.abspath(model.path), model.spec) for role, model in recipe.models.items()}
    recipe = replace(recipe, models=models)
    logger = logging.getLogger("lumakit")
    with client:
        if not client.nthreads():
            logger.warning("the cluster at %s has no workers yet; waiting for one", address)
        _refuse_other_versions(client)
        job_indexes = {}
        for index, job in enumerate(jobs):
            arguments = (_make_portable(job), recipe, threads, logger.level, __version__)
            job_indexes[client.submit(run_on_worker, *arguments, retries=RETRIES, pure=False)] = index
        for future in distributed.as_completed(job_indexes, loop=client.loop):
            index = job_indexes.pop(future)
            if future.cancelled() and not should_continue():
                continue
            try:
                outcome, messages = future.result()
            except Exception as error:
                _refuse_other_versions(client)  # One may have joined since.
                outcome = Outcome("failed", error=f"{jobs[index].source.path}: {cause_of(error)}")
                messages = []
            future.release()
            for message in messages:
                message.log_here()
            yield index, outcome
            if not should_continue():
                client.cancel([other for other in job_indexes if not other.done()])
    clean_output_folders(jobs)
