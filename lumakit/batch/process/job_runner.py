"""Doing one job: decode, run the steps, encode, and put the outputs in place."""

import logging
import os
import time
import traceback
from collections import deque
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from typing import IO

from lumakit.batch import resources
from lumakit.batch.jobs import STANDARD_STREAM, FileStamp, Job, Outcome, Recipe, current_source
from lumakit.batch.process import overlap
from lumakit.batch.process.chain import ChainContext, choose_device, load_early, run_chains
from lumakit.batch.process.main_input import open_source
from lumakit.batch.process.output import Output
from lumakit.batch.process.side_inputs import pair_with_sides
from lumakit.errors import FileError, LumakitError, UsageError, cause_of, format_traceback
from lumakit.io import numbering, sinks
from lumakit.io.staging import Staging
from lumakit.io.streams import name_input
from lumakit.ops.kernels import device as devices
from lumakit.ops.kernels.cpu import threads as cpu_threads
from lumakit.ops.kernels.types import Device
from lumakit.roles import SideInput

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Worker:
    """Where a job runs.

    `index` decides which GPU it takes. `stdout` is the descriptor for `-o -`. `on_frame` is called after each frame of
    a clip, with the number of frames in all if that is known. `is_cancelled` tells whether the run has been given up.
    """

    threads: int
    index: int = 0
    stdout: int = 1
    on_frame: Callable[[int | None], None] | None = None
    is_cancelled: Callable[[], bool] = lambda: False

    def stop_if_cancelled(self) -> None:
        if self.is_cancelled():
            raise LumakitError("the job was cancelled")


def _wants_embedded_maps(job: Job, recipe: Recipe) -> bool:
    """A photo's own depth map or second view is read only if a step can use it and the user gave no other."""
    takes_depth = any(SideInput.DEPTH in step.op.sides for step in recipe.steps)
    return takes_depth and job.sides.keys().isdisjoint({SideInput.DEPTH, SideInput.RIGHT})


def _process_frames(job: Job, recipe: Recipe, worker: Worker, device: Device, opener: sinks.Opener) -> None:
    """Stream the source through the steps into every output, decoding and encoding on threads of their own."""
    read_settings = recipe.files.read_settings(worker.threads)
    with ExitStack() as stack:
        clip = stack.enter_context(open_source(job, recipe, read_settings))

        outputs = [Output(target, recipe, clip) for target in job.targets]
        writers = []
        for output in outputs:
            carry_tracks = output.is_video and output.layer == "result"
            if carry_tracks and clip.video:
                clip.video.carried_packets = deque()
            writers.append(output.open_sink(opener, worker.threads, carry_tracks, stack))

        frames = pair_with_sides(clip, job.sides, read_settings, _wants_embedded_maps(job, recipe), stack)
        frames = stack.enter_context(overlap.read_ahead(frames, gives_way=clip.video is not None))
        wanted = frozenset(output.layer for output in outputs)
        if recipe.hdr.gain_map:
            wanted |= {"radiance"}
        moving = clip.kind != "still"
        context = ChainContext(device, recipe.models, worker.threads, wanted, moving, recipe.preview.max_size)
        load_early(recipe.steps, job.sides, context)
        results = run_chains(recipe.variants.values(), frames, context)

        encodes_video = any(output.is_video for output in outputs)
        if encodes_video:
            stack.enter_context(cpu_threads.beside_encoder())
        in_background = stack.enter_context(overlap.write_behind(gives_way=encodes_video))
        for variants in results:
            worker.stop_if_cancelled()
            for output, write in zip(outputs, writers, strict=True):
                for frame in output.render_frames(variants):
                    in_background(partial(write, frame))
            if worker.on_frame and (moving or recipe.animates):
                worker.on_frame(clip.count if moving else None)


def _read_input_times(job: Job) -> Callable[[str], int | None]:
    """Return a function that gives an output's time for `--keep-times`, in nanoseconds.

    A frame of a sequence gets the time of its own input, and any other output that of the newest.
    """
    times: list[int] = []
    if job.source.path == STANDARD_STREAM:
        log.warning("standard input has no modification time, so --keep-times has no effect on it")
    else:
        with suppress(OSError):  # Reading the input will tell what is wrong.
            times = [os.stat(path).st_mtime_ns for path in job.source.files]
    by_frame = {path: ns for target in job.targets for path, ns in zip(target.members, times, strict=False)}
    newest = max(times, default=None)
    return lambda path: by_frame.get(path, newest)


def _warn_of_older_frames(job: Job, written: Collection[str]) -> None:
    """Frames of an earlier sequence are never deleted, but a player would take them for part of the new one."""
    for target in job.targets:
        frames = numbering.find_frames(target.path).values() if target.numbered else ()
        if older := [path for path in frames if os.path.realpath(path) not in written]:
            log.warning(
                "%s: older frames remain that this run did not write (%d, from %s on); delete them if unwanted",
                target.path,
                len(older),
                older[0],
            )


def _write_outputs(job: Job, recipe: Recipe, worker: Worker, device: Device) -> dict[str, FileStamp]:
    """Write under temporary names, and give the files their real ones only when all are complete."""
    time_for = _read_input_times(job) if recipe.files.keep_times else None
    with Staging() as staging:

        def open_output(path: str) -> AbstractContextManager[IO[bytes]]:
            if path == STANDARD_STREAM:
                return sinks.open_stdout(worker.stdout)
            return staging.open(path, time_for(path) if time_for else None)

        _process_frames(job, recipe, worker, device, open_output)
        worker.stop_if_cancelled()
        statuses = staging.commit()
    _warn_of_older_frames(job, written=statuses)
    return {path: (status.st_size, status.st_mtime_ns) for path, status in statuses.items()}


def _describe_failure(error: Exception, source_name: str) -> str:
    """Put any error into one line that names the job's source."""
    names_source = isinstance(error, FileError) and str(error.args[0]) == source_name
    if names_source or isinstance(error, UsageError):
        return str(error)
    if isinstance(error, MemoryError) or devices.ran_out_of_memory(error):
        return f"{source_name}: out of memory; reduce the picture with --max-size, or use fewer --jobs"
    if isinstance(error, LumakitError):
        return f"{source_name}: {error}"
    return f"{source_name}: unexpected {type(error).__name__} ({cause_of(error)}); -v shows where it happened"


def run_job(job: Job, recipe: Recipe, worker: Worker) -> Outcome:
    """Do a job, on the CPU if the GPU runs out of memory. This never raises: whatever goes wrong is in the outcome."""
    start = time.monotonic()
    source_name = name_input(job.source.path)
    device = None
    source_token = current_source.set(job.source.path)
    try:
        cpu_threads.limit(worker.threads)
        device = choose_device(recipe.device, resources.count_gpus(), worker.index)
        try:
            written = _write_outputs(job, recipe, worker, device)
        except Exception as error:
            # A pipe cannot be read a second time.
            can_repeat = not job.uses_standard_stream and all(map(os.path.isfile, job.input_files))
            may_retry = recipe.device == "auto" and device is not None and can_repeat
            if not (may_retry and devices.ran_out_of_memory(error)):
                raise
            log.warning("%s: the GPU ran out of memory, so the CPU is used", source_name)
            traceback.clear_frames(error.__traceback__)  # They hold the failed attempt's arrays.
            devices.release_memory()
            device = None
            written = _write_outputs(job, recipe, worker, device)
    except Exception as error:
        return Outcome(
            "failed",
            time.monotonic() - start,
            devices.name_of(device),
            error=_describe_failure(error, source_name),
            traceback=format_traceback(error),
            fatal=isinstance(error, UsageError),
        )
    finally:
        current_source.reset(source_token)
    return Outcome("done", time.monotonic() - start, devices.name_of(device), written=written)
