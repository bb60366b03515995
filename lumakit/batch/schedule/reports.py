"""What a run writes about itself: the report, and the dependencies for make."""

import json
import os
import re
from collections.abc import Iterable, Sequence

from lumakit.batch.jobs import STANDARD_STREAM, Job, Outcome
from lumakit.errors import UsageError

# Names that make would take for something else, however they were escaped.
_UNSAFE_FOR_MAKE = re.compile(
    r"""
    [\x00-\x1f\x7f;=|\\]  # It would start a recipe, an assignment or another kind of prerequisite.
    | [)&\ ]$  # It would be a member of an archive, a group of targets, or lose its end.
    | ^(\./+)* (~ | \.[A-Z_]+$)  # It would be a home folder, or a special target such as .IGNORE.
    | ^(define|undefine|export|unexport|override|private|vpath|-?load|[-s]?include|ifn?def|ifn?eq|else|endif|endef)$
    """,
    re.VERBOSE,
)


def _list_outputs(job: Job, outcome: Outcome) -> list[str]:
    """List a job's outputs, without the frames that an earlier and longer sequence left."""
    if outcome.status == "failed":
        return []
    if outcome.written and any(target.numbered for target in job.targets):
        return [path for path in job.output_files if os.path.realpath(path) in outcome.written]
    return job.output_files


def format_report_line(job: Job, outcome: Outcome) -> str:
    row = {
        "input": job.source.path,
        "outputs": _list_outputs(job, outcome),
        "status": outcome.status,
        "seconds": round(outcome.seconds, 3),
        "device": outcome.device,
        "error": outcome.error,
    }
    return json.dumps(row) + "\n"


def check_names_for_make(jobs: Iterable[Job], shared_inputs: Iterable[str]) -> None:
    """Refuse a name that a depfile cannot hold."""
    for path in [*shared_inputs, *(path for job in jobs for path in (*job.input_files, *job.output_files))]:
        if _UNSAFE_FOR_MAKE.search(path.replace(os.sep, "/")):
            raise UsageError(f"{path}: make would misread this name; rename it, or leave out --depfile")


def _escape_for_make(paths: Iterable[str], as_targets: bool = False) -> str:
    # A % is special only in a target, where it would make a pattern rule.
    special = r"([ #:*?\[%])" if as_targets else r"([ #:*?\[])"

    def escape(path: str) -> str:
        drive, rest = os.path.splitdrive(path.replace(os.sep, "/"))  # make knows the colon of a drive.
        return (drive + re.sub(special, r"\\\1", rest)).replace("$", "$$")

    return " ".join(escape(path) for path in paths if path != STANDARD_STREAM)


def _format_rule(targets: Iterable[str], prerequisites: Iterable[str]) -> str:
    return f"{_escape_for_make(targets, as_targets=True)}: {_escape_for_make(prerequisites)}\n"


def format_depfile(jobs: Sequence[Job], shared_inputs: Sequence[str]) -> str:
    """Write a rule for each job. Each input also gets an empty rule, so that make survives its removal."""
    rules = [_format_rule(job.output_files, [*job.input_files, *shared_inputs]) for job in jobs]
    job_inputs = [path for job in jobs for path in job.input_files if path != STANDARD_STREAM]
    for path in dict.fromkeys([*job_inputs, *shared_inputs]):
        rules.append(f"{_escape_for_make([path], as_targets=True)}:\n")
    return "".join(rules)
