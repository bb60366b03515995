"""Finding and reading presets, whether built in or a user's own."""

import os
from collections.abc import Iterable
from pathlib import Path

from lumakit.configs import documents
from lumakit.configs.entries import Entry
from lumakit.configs.validation import validate
from lumakit.errors import UsageError, suggestion
from lumakit.ops.catalog import OPS
from lumakit.ops.declare import Op

PRESETS = Path(__file__).with_name("presets")
PIPELINES = Path(__file__).with_name("pipelines")

EntriesByCommand = dict[str, dict[str, Entry]]


def list_built_in(folder: Path) -> dict[str, Path]:
    """Return the files of `PRESETS` or `PIPELINES`, by name."""
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def list_presets(op: Op) -> list[str]:
    """Name the built-in presets that have settings for an op. Every run asks this, so the files are not parsed."""
    return [name for name, path in list_built_in(PRESETS).items() if f"\n{op.name}:" in path.read_text("utf-8")]


def find_built_in(name: str, folder: Path, files_folder: str = "") -> Path | None:
    """Return the preset or pipeline in `folder` that has this name, in any letter case.

    Its exact name wins over a file in `files_folder`, so that a script means the same wherever it runs. Write ./name
    for the file.
    """
    if name != name.lower() and os.path.isfile(os.path.join(files_folder, name)):
        return None
    return list_built_in(folder).get(name.lower())


def find_file(name: str, folder: Path, kind: str) -> str | Path:
    """Find a preset or a pipeline, which is what `kind` says."""
    if built_in := find_built_in(name, folder):
        return built_in
    if os.path.exists(name):
        return name
    if os.path.dirname(name) or "." in name:
        raise UsageError(f"{name}: no such file")
    raise UsageError(f"{name}: no such {kind}; {suggestion(name.lower(), list_built_in(folder))}")


def read_preset(path: str | Path, max_megabytes: float = 1) -> EntriesByCommand:
    sections = {}
    for command, entry in documents.load(path, max_megabytes).as_mapping("commands with their settings").items():
        if command not in OPS:
            hint = "" if isinstance(entry.value, dict) else "; settings go under a command's name"
            raise entry.error(f"unknown command '{command}'; {suggestion(command, OPS)}{hint}")
        sections[command] = entry.as_mapping(f"settings for {command}")
    return sections


def merge_presets(ops: Iterable[Op], presets: Iterable[str], max_megabytes: float = 1) -> EntriesByCommand:
    """Collect each op's settings from presets, of which later ones win. Each must have settings for one of the ops."""
    merged: EntriesByCommand = {op.name: {} for op in ops}
    for preset in presets:
        sections = read_preset(find_file(preset, PRESETS, "preset"), max_megabytes)
        if sections.keys().isdisjoint(merged):
            offered = sorted({name for command in merged for name in list_presets(OPS[command])})
            remedy = f"the built-in presets are {', '.join(offered)}" if offered else "no built-in preset has any"
            raise UsageError(f"{preset}: it has no settings for {' or '.join(merged)}; {remedy}")
        for command, entries in sections.items():
            validate(OPS[command].params, entries, preset)
            if command in merged:
                merged[command] |= entries
    return merged
