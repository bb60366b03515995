"""`--update`: remembering what each output was made from.

Each output folder has one hidden record, in JSON Lines. A line is appended as its job ends, so an interrupted run
resumes, and runs that overlap need no lock. The last line for an output counts. If a line cannot be read, its job is
done again.

Users keep these records across releases. Whatever goes into a digest, down to its names and order, is a stored format.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import TypeAlias

from lumakit.batch.jobs import FileStamp, Job, ModelFile, Outcome, Recipe
from lumakit.errors import FileError
from lumakit.io import staging

RECORD_NAME = ".lumakit-update"
FORMAT_VERSION = 1
DIGEST_BYTES = 12
# A record is rewritten when its outdated lines outnumber the current ones by this many, so that rewrites are rare.
MAX_SURPLUS_LINES = 100
# The shared flags that change what is written.
OUTPUT_FLAGS = (
    "quality",
    "codec",
    "encoder_option",
    "strip",
    "keep_times",
    "input_encoding",
    "input_fps",
    "no_deinterlace",
    "salvage",
    "compare",
    "max_size",
)

LinesByOutput: TypeAlias = dict[str, dict[str, object]]


def _read_stamp(path: str) -> FileStamp | None:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_size, status.st_mtime_ns


def _digest(value: object) -> str:
    return hashlib.blake2b(json.dumps(value, sort_keys=True).encode(), digest_size=DIGEST_BYTES).hexdigest()


def _describe_model(model: ModelFile) -> object:
    spec = model.spec
    return _read_stamp(model.path), {
        "mean": spec.mean,
        "deviation": spec.deviation,
        "size": spec.size,
        "multiple": spec.multiple,
        "output": spec.output,
    }


def _digest_recipe(recipe: Recipe) -> str:
    """Only what differs from the defaults counts, so that a release which adds a parameter redoes nothing."""
    variants = [
        (label, [(step.op.name, step.params.model_dump(mode="json", exclude_defaults=True)) for step in steps])
        for label, steps in recipe.variants.items()
    ]
    flags = recipe.files.model_dump(exclude_defaults=True) | recipe.preview.model_dump(exclude_defaults=True)
    output_flags = {name: value for name, value in flags.items() if name in OUTPUT_FLAGS}
    output_flags |= recipe.hdr.model_dump(exclude_defaults=True)
    models = {role: _describe_model(model) for role, model in recipe.models.items()}
    return _digest([variants, output_flags, models])


def _parse_lines(lines: Iterable[bytes]) -> LinesByOutput:
    latest = {}
    for line in lines:
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            fields = json.loads(line)
            if fields["version"] == FORMAT_VERSION:
                latest[fields["output"]] = fields
    return latest


def _load_record(folder: str, may_shorten: bool) -> LinesByOutput:
    """Read a folder's record. With `may_shorten`, its file is rewritten if most of that is outdated."""
    path = os.path.join(folder, RECORD_NAME)
    try:
        with open(path, "rb") as file:
            lines = [line for line in file.read().splitlines() if line]
    except OSError:
        return {}
    latest = _parse_lines(lines)
    outdated = len(lines) - len(latest)
    if may_shorten and outdated > len(latest) + MAX_SURPLUS_LINES:
        with suppress(FileError):
            staging.write_text(path, "".join(f"{json.dumps(fields)}\n" for fields in latest.values()))
    return latest


def _name_from(folder: str, path: str) -> str:
    """The way from a folder to a file, with the slashes that every system reads."""
    with suppress(ValueError):  # There is none to another drive.
        path = os.path.relpath(path, folder)
    return path.replace(os.sep, "/")


def _append_line(job: Job, fingerprint: str | None, stamps: Mapping[str, FileStamp]) -> None:
    folder, name = os.path.split(job.targets[0].path)
    line = json.dumps({"version": FORMAT_VERSION, "output": name, "key": fingerprint, "files": stamps})
    # This is a single write. It starts a new line, in case a killed run left half of one.
    with suppress(OSError), open(os.path.join(folder, RECORD_NAME), "ab", buffering=0) as file:
        file.write(f"\n{line}".encode())


class UpdateRecords:
    """The records of one run's output folders. A job is filed under its first output."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe_digest = _digest_recipe(recipe)
        self._is_dry_run = recipe.preview.dry_run
        self._records: dict[str, LinesByOutput] = {}

    def _find_line(self, job: Job) -> dict[str, object]:
        folder, name = os.path.split(job.targets[0].path)
        if folder not in self._records:
            self._records[folder] = _load_record(folder, may_shorten=not self._is_dry_run)
        return self._records[folder].get(name, {})

    def fingerprint(self, job: Job) -> str | None:
        """Digest what a job's outputs depend on now, or return None if it cannot be skipped.

        Folders are no part of it, so a tree that is moved stays up to date.
        """
        inputs = [(os.path.basename(path), _read_stamp(path)) for path in job.input_files]
        if job.uses_standard_stream or any(stamp is None for _, stamp in inputs):
            return None
        outputs = [(target.layer, os.path.basename(target.path)) for target in job.targets]
        return _digest([self._recipe_digest, inputs, list(job.sides), outputs])

    def is_up_to_date(self, job: Job, fingerprint: str | None) -> bool:
        """Tell whether the job was last done with this fingerprint, and its outputs are untouched since."""
        if fingerprint is None:
            return False
        folder = os.path.dirname(job.targets[0].path)
        line = self._find_line(job)
        stamps = line.get("files")
        if line.get("key") != fingerprint or not isinstance(stamps, dict) or not stamps:
            return False
        return all(list(_read_stamp(os.path.join(folder, path)) or ()) == stamp for path, stamp in stamps.items())

    def remember(self, job: Job, fingerprint_at_start: str | None, outcome: Outcome) -> None:
        """Record a finished job, unless an input changed while it ran."""
        if not outcome.written or fingerprint_at_start is None or fingerprint_at_start != self.fingerprint(job):
            return
        folder = os.path.realpath(os.path.dirname(job.targets[0].path))
        stamps = {_name_from(folder, path): stamp for path, stamp in outcome.written.items()}
        _append_line(job, fingerprint_at_start, stamps)

    def forget(self, jobs: Iterable[Job]) -> None:
        """Record that these jobs' outputs no longer count as up to date."""
        for job in jobs:
            if self._find_line(job).get("key"):
                _append_line(job, fingerprint=None, stamps={})
