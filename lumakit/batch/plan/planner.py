"""Turning a command line into jobs, and refusing one that would harm a file."""

import os
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace

from lumakit import system
from lumakit.batch.jobs import STANDARD_STREAM, Job, Source, Target
from lumakit.batch.options import BracketLength
from lumakit.batch.plan import templates
from lumakit.batch.plan.brackets import describe_miscount, group_brackets
from lumakit.batch.plan.identity import FileIdentifier, make_file_identifier
from lumakit.batch.plan.inputs import SideMatcher, SourceSearch
from lumakit.batch.plan.outputs import OutputNaming
from lumakit.errors import FileError, UsageError
from lumakit.io import formats, streams
from lumakit.roles import SideInput


def _plan_job(source: Source, naming: OutputNaming, matchers: Sequence[SideMatcher], brackets: BracketLength) -> Job:
    targets = naming.name_targets(source)
    for path in (*source.files, *(target.path for target in targets)):
        if fault := system.find_name_fault(path):
            return Job(source, targets, problem=f"{path}: {fault}")
    if miscount := describe_miscount(source, brackets):
        return Job(source, targets, problem=miscount)
    try:
        return Job(source, targets, {matcher.side: matcher.match(source) for matcher in matchers})
    except FileError as error:
        return Job(source, targets, problem=str(error))


def _keep_extensions_where_names_collide(
    jobs: Sequence[Job], naming: OutputNaming, identify: FileIdentifier
) -> list[Job]:
    """Beside a.jpg, a.heic becomes a.heic.jpg. A source whose extension does not change keeps the plain name."""
    source_extensions: dict[Hashable, set[str]] = defaultdict(set)
    for job in jobs:
        for target in job.targets:
            source_extensions[identify(target.path)].add(formats.extension_of(job.source.path))

    def collides(source: Source, target: Target) -> bool:
        is_converted = formats.extension_of(source.path) != target.extension
        return is_converted and len(source_extensions[identify(target.path)]) > 1

    def rename(job: Job) -> Job:
        layers = [target.layer for target in job.targets if collides(job.source, target)]
        if not layers or job.source.members:
            return job
        return replace(job, targets=naming.name_targets(job.source, with_extension=layers))

    return [rename(job) for job in jobs]


def _check_descriptors(jobs: Sequence[Job], also_writes: Iterable[str]) -> None:
    """Refuse a name such as /dev/fd/3 that the shell did not open, before the run gives that number to another file."""
    target_paths = [target.path for job in jobs for target in job.targets]
    for path in [*target_paths, *also_writes]:
        descriptor = streams.find_descriptor(path)
        if descriptor is not None and not streams.is_open(descriptor):
            raise UsageError(f"{path}: cannot write: this file descriptor is not open")
        if descriptor == streams.STDERR_DESCRIPTOR and path in target_paths:
            raise UsageError(f"{path}: standard error is for messages; use -o - for standard output")


def _refuse_overwrites(
    jobs: Sequence[Job], also_reads: Iterable[str], also_writes: Iterable[str], identify: FileIdentifier
) -> None:
    """Refuse a run that would write over one of its inputs, or write one file twice."""
    input_paths = [*also_reads, *(path for job in jobs for path in job.input_files)]
    inputs = {identify(path) for path in input_paths if path != STANDARD_STREAM}
    outputs = [(path, job.source.path) for job in jobs for path in job.output_files]
    outputs += [(path, "the --report or --depfile") for path in also_writes]
    remedy = "give a folder or a template such as 'out/{stem}.{ext}'" if len(jobs) > 1 else "choose another name"
    origins: dict[Hashable, str] = {}
    for path, origin in outputs:
        file = STANDARD_STREAM if streams.is_standard_output(path) else identify(path)
        if file in inputs:
            raise UsageError(f"{path}: it is an input, and would be overwritten; choose another output")
        if file in origins and os.path.normcase(path) != os.devnull:
            raise UsageError(f"{path}: both {origins[file]} and {origin} would be written there; {remedy}")
        origins[file] = origin


def plan_jobs(
    names: Sequence[str],
    naming: OutputNaming,
    side_flags: Mapping[SideInput, str],
    recursive: bool,
    also_reads: Sequence[str] = (),
    also_writes: Sequence[str] = (),
    exclude: Sequence[str] = (),
    brackets: BracketLength = 1,
) -> list[Job]:
    """Make one job for each source behind `names`.

    `also_reads` and `also_writes` are the files of the run as a whole, such as presets and the report.
    """
    if [*names, *side_flags.values(), *also_reads].count(STANDARD_STREAM) > 1:
        raise UsageError("standard input can be read only once; give - for just one of the inputs")
    for value in side_flags.values():
        if templates.is_template(value) and not os.path.lexists(value):
            templates.check_fields(value)

    search = SourceSearch(
        naming.command,
        recursive,
        folders_are_clips=naming.steps[0].op.frames == "many",
        output_folder=naming.output_folder,
        skipped_folders={os.path.realpath(value) for value in side_flags.values()},
        exclude=exclude,
    )
    matchers = [SideMatcher(side, value) for side, value in side_flags.items()]
    found = search.find_sources(names)
    if brackets != 1:
        found = group_brackets(found, brackets)
    candidates = [(_plan_job(source, naming, matchers, brackets), in_folder) for source, in_folder in found]

    # A depth map that lies beside its photo is a side input, and gets no job of its own.
    identify = make_file_identifier()
    side_files = {identify(path) for job, _ in candidates for side in job.sides.values() for path in side.files}

    def is_side_input(job: Job) -> bool:
        return bool(side_files) and identify(job.source.path) in side_files

    jobs = [job for job, in_folder in candidates if not (in_folder and is_side_input(job))]
    jobs = _keep_extensions_where_names_collide(jobs, naming, identify)
    _check_descriptors(jobs, also_writes)
    _refuse_overwrites(jobs, also_reads, also_writes, identify)
    return jobs
