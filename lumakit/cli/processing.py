"""What an op's command or `run` does: from flags to steps, a recipe and jobs, and then to their outcomes."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import filterfalse
from typing import Any, TypeAlias

import typer

from lumakit import system
from lumakit.batch.jobs import STANDARD_STREAM, Job, Outcome, Recipe
from lumakit.batch.options import FileOptions, HdrOptions, PreviewOptions, RunOptions
from lumakit.batch.plan import recipes
from lumakit.batch.plan.inputs import expand_patterns
from lumakit.batch.plan.name_lists import read_name_list
from lumakit.batch.plan.outputs import OutputNaming
from lumakit.batch.plan.planner import plan_jobs
from lumakit.batch.schedule import reports
from lumakit.batch.schedule.leftovers import end_cleanly_when_interrupted
from lumakit.batch.schedule.scheduler import Scheduler
from lumakit.cli.messages import Console
from lumakit.configs import settings
from lumakit.configs.validation import ParamsT, validate
from lumakit.errors import EXIT_FAILURE, FileError, UsageError, escape_unprintable
from lumakit.io import staging, streams
from lumakit.io.models import registry
from lumakit.ops.catalog import OPS
from lumakit.ops.declare import MODELS, SIDES, Op, Params, Step, UsesDepth

GivenFlags: TypeAlias = Mapping[str, Any]
"""The arguments and flags that were given, by name. Each is text, a list of texts or a bool, as its flag declares."""


def parameter_model(op: Op | None) -> type[Params]:
    """Return the parameters that a command has flags for. `run` has those that describe a depth map."""
    return op.params if op else UsesDepth


def _select_flags(model: type[Params], given: GivenFlags) -> GivenFlags:
    return {name: given[name] for name in model.model_fields if name in given}


def _read_options(model: type[ParamsT], given: GivenFlags) -> ParamsT:
    return validate(model, settings.flags_to_entries(model, _select_flags(model, given)))


def _build_steps(op: Op | None, given: GivenFlags, max_megabytes: float) -> list[Step]:
    model = parameter_model(op)
    entries = settings.flags_to_entries(model, _select_flags(model, given), max_megabytes)
    presets = given.get("preset", ())
    if op:
        steps = [settings.build_step(op, presets, entries, max_megabytes)]
    else:
        steps = settings.load_pipeline(given["pipeline"], presets, entries, max_megabytes)
    if given.get("stabilize"):
        steps.append(settings.build_step(OPS["stabilize"], (), {}))
    return steps


def _list_input_names(command: str, given: GivenFlags, files: FileOptions) -> list[str]:
    names = expand_patterns(given.get("inputs", ()))
    if files.files_from:
        return names + read_name_list(files.files_from, files.max_list_mb, files.list_encoding)
    if not names:
        raise UsageError(f"no input was given; try 'lumakit {command} --help'")
    return names


def _list_shared_inputs(given: GivenFlags, recipe: Recipe) -> list[str]:
    """List the files that every output depends on: the user's own settings, and the models."""
    names = [given.get("pipeline", ""), *given.get("preset", ()), given.get("keyframes", ""), given.get("passes", "")]
    if os.path.isfile(given.get("pipeline", "")):
        names += settings.list_step_presets(given["pipeline"], recipe.files.max_preset_mb)
    for model in recipe.models.values():
        names += [model.path, str(registry.description_path(model.path))]
    return [name for name in names if os.path.isfile(name)]


def _print_dry_run(scheduler: Scheduler, jobs: Sequence[Job], console: Console) -> bool:
    """List the jobs that would be done, and return whether all of them can start."""
    can_start = True
    for job in filterfalse(scheduler.must_wait, jobs):
        missing = [path for path in job.input_files if path != STANDARD_STREAM and not os.path.exists(path)]
        if job.problem or missing:
            console.error(job.problem or f"{missing[0]}: no such file or directory")
            can_start = False
        elif scheduler.needs_work(job):
            outputs = ", ".join(target.path for target in job.targets)
            print(escape_unprintable(f"{job.source.path} -> {outputs}"))
    return can_start


@contextmanager
def _open_report(path: str | None) -> Iterator[Callable[[Job, Outcome], None]]:
    """Give a function that adds a job's line to `--report`, or does nothing if there is no report."""
    if not path:
        yield lambda job, outcome: None
        return
    if fault := system.find_name_fault(path):
        raise FileError(path, f"cannot write: {fault}")
    with ExitStack() as stack:
        with staging.writing_to(path):
            os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
            descriptor = streams.find_descriptor(path)
            destination = path if descriptor is None else os.dup(descriptor)
            file = stack.enter_context(open(destination, "w", buffering=1, newline="\n"))

        def add_line(job: Job, outcome: Outcome) -> None:
            with staging.writing_to(path):
                file.write(reports.format_report_line(job, outcome))

        yield add_line


def _show_outcome(job: Job, outcome: Outcome, console: Console) -> None:
    if outcome.error:
        console.error(outcome.error, outcome.traceback)
    elif console.verbose:
        timing = f" in {outcome.seconds:.2f} s on {outcome.device}" if outcome.device else ""
        console.say(f"{job.source.path}: {outcome.status}{timing}")


def _run_and_report(scheduler: Scheduler, jobs: Sequence[Job], console: Console) -> list[Job]:
    """Do the jobs while showing progress, and return those whose outputs are now in place."""
    end_cleanly_when_interrupted(jobs, last_words=console.sum_up_warnings)
    counts_frames = len(jobs) == 1

    def on_frame(total: int | None) -> None:
        if counts_frames:
            console.advance_progress(total, "frame")

    complete = []
    with _open_report(scheduler.options.report) as add_to_report, console.guard_streams() as stdout:
        for job, outcome in scheduler.run_jobs(jobs, stdout, on_frame):
            _show_outcome(job, outcome, console)
            add_to_report(job, outcome)
            if not outcome.error:
                complete.append(job)
            if not counts_frames:
                console.advance_progress(len(jobs), "file")
    return complete


def process_command(op: Op | None, given: GivenFlags) -> None:
    """Carry out an op's command, or `run` if there is no op."""
    command = op.name if op else "run"
    files = _read_options(FileOptions, given)
    steps = _build_steps(op, given, files.max_preset_mb)
    steps, side_flags = recipes.apply_named_mask(steps, {side: given[side] for side in SIDES if side in given})
    if "style_model" in given:
        steps = recipes.apply_style_model(steps)
    hdr = _read_options(HdrOptions, given)
    preview = _read_options(PreviewOptions, given)
    run_options = _read_options(RunOptions, given)
    console = Console(run_options.verbose, run_options.quiet)
    if preview.print_config:
        print(settings.steps_to_yaml(steps, as_pipeline=op is None), end="")
        return

    names = _list_input_names(command, given, files)
    model_flags = {role: given[f"{role}_model"] for role in MODELS if f"{role}_model" in given}
    recipes.check_sides(steps, side_flags)
    recipes.check_hdr_options(steps, hdr)
    models = recipes.choose_models(steps, model_flags)
    recipe = Recipe(recipes.expand_sweep(steps, preview.sweep), models, files, preview, run_options.device, hdr)

    layers = recipes.choose_layers(steps, given.get("emit", ()), default=op.emits if op else ("result",))
    shared_inputs = _list_shared_inputs(given, recipe)
    jobs = plan_jobs(
        names,
        OutputNaming(command, tuple(steps), layers, files.output, files.format, hdr.gain_map),
        side_flags,
        files.recursive,
        also_reads=[path for path in (*shared_inputs, files.files_from) if path],
        also_writes=[path for path in (run_options.report, run_options.depfile) if path],
        exclude=files.exclude,
        brackets=hdr.brackets,
    )
    if run_options.depfile:
        reports.check_names_for_make(jobs, shared_inputs)

    recipes.warn_of_ignored_settings(recipe.variants.values())
    recipes.warn_of_settings_that_pages_ignore(recipe, jobs)
    scheduler = Scheduler(recipe, run_options)
    if preview.dry_run:
        succeeded = _print_dry_run(scheduler, jobs, console)
    else:
        complete = _run_and_report(scheduler, jobs, console)
        if run_options.depfile:
            staging.write_text(run_options.depfile, reports.format_depfile(complete, shared_inputs))
        succeeded = not scheduler.any_failed
    if not succeeded:
        raise typer.Exit(EXIT_FAILURE)
