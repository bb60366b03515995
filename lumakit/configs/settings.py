"""Merging defaults, presets, pipelines and flags into the steps to run."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from lumakit.configs import documents
from lumakit.configs.entries import Entry
from lumakit.configs.preset_files import PIPELINES, PRESETS, find_built_in, find_file, merge_presets
from lumakit.configs.validation import item_model, validate
from lumakit.errors import suggestion
from lumakit.ops.catalog import OPS
from lumakit.ops.declare import Op, Params, Step


def _read_list_flag(name: str, text: str, place: str, max_megabytes: float) -> Entry:
    """Read a flag that takes a list of mappings. It is given YAML, or the name of a YAML file."""
    root = documents.parse(text.encode(), place) if text.startswith("[") else documents.load(text, max_megabytes)
    items: Entry = root.value.get(name, root) if isinstance(root.value, dict) else root
    if not isinstance(items.value, list):
        raise root.error(f"expected a list of {name}")
    return items


def flags_to_entries(
    model: type[Params], flags: Mapping[str, object], max_megabytes: float = 1, from_python: bool = False
) -> dict[str, Entry]:
    """Give each flag's value its place for errors. With `from_python` they are a function's arguments."""
    entries = {}
    for name, value in flags.items():
        place = "argument" if from_python else "--" + name.replace("_", "-")
        takes_list = name in model.model_fields and item_model(model.model_fields[name].annotation)
        if takes_list and isinstance(value, str | Path):
            entries[name] = _read_list_flag(name, str(value), place, max_megabytes)
        else:
            entries[name] = Entry.wrap(value, place)
    return entries


def _validate_step(op: Op, entries: Mapping[str, Entry], place: str) -> Step:
    """Validate the entries, and note which of them are the user's own choice."""
    params = validate(op.params, entries, place)
    chosen = set()
    for name, entry in entries.items():
        is_built_in = entry.place.startswith((str(PRESETS), str(PIPELINES)))
        # A file from --print-config spells out every default.
        restates_default = entry.has_line_number and getattr(params, name) == op.params.model_fields[name].default
        if not is_built_in and not restates_default:
            chosen.add(name)
    return Step(op, params, frozenset(chosen))


def build_step(op: Op, presets: Iterable[str], flags: Mapping[str, Entry], max_megabytes: float = 1) -> Step:
    """Choose one op's parameters. Presets override the defaults, and flags override the presets."""
    entries = merge_presets([op], presets, max_megabytes)[op.name] | dict(flags)
    return _validate_step(op, entries, op.name)


class _WrittenStep(NamedTuple):
    """A step as a pipeline's file gives it, before the command line has its say."""

    op: Op
    presets: list[str]
    entries: dict[str, Entry]
    place: str


def _list_step_entries(root: Entry) -> list[Entry]:
    """A pipeline's file is a list of steps, bare or under the key 'steps'."""
    top = {"steps": root} if isinstance(root.value, list) else root.as_mapping("'steps' with a list of commands")
    if unknown := sorted(top.keys() - {"steps"}):
        raise top[unknown[0]].error(f"unknown key '{unknown[0]}'; a pipeline has 'steps', a list of commands")
    steps = top["steps"].value if top else None
    if not isinstance(steps, list) or not steps:
        raise root.error("a pipeline needs 'steps', a list of commands")
    return steps


def _resolve_step_presets(entry: Entry | None, pipeline_folder: str) -> list[str]:
    """A step's 'preset' has one name or several. Files among them are relative to the pipeline's own."""
    written = (entry and entry.unwrap()) or []
    names = map(str, written if isinstance(written, list) else [written])
    return [
        name.lower() if find_built_in(name, PRESETS, pipeline_folder) else os.path.join(pipeline_folder, name)
        for name in names
    ]


def _read_step(item: Entry, pipeline_folder: str, max_megabytes: float) -> _WrittenStep:
    commands = {item.value: Entry(None, item.place)} if isinstance(item.value, str) else item.as_mapping("a command")
    if len(commands) != 1:
        raise item.error("a step is one command, with its settings indented under it")
    command, body = commands.popitem()
    op = OPS.get(command.lower())
    if op is None:
        raise item.error(f"unknown command '{command}'; {suggestion(command, OPS)}")
    entries = body.as_mapping(f"settings for {command}")
    presets = _resolve_step_presets(entries.pop("preset", None), pipeline_folder)
    return _WrittenStep(op, presets, merge_presets([op], presets, max_megabytes)[op.name] | entries, item.place)


def _read_steps(name: str, max_megabytes: float) -> list[_WrittenStep]:
    root = documents.load(find_file(name, PIPELINES, "pipeline"), max_megabytes)
    return [_read_step(item, os.path.dirname(name), max_megabytes) for item in _list_step_entries(root)]


def list_step_presets(name: str, max_megabytes: float) -> list[str]:
    """List the presets that a pipeline's steps name."""
    return [preset for step in _read_steps(name, max_megabytes) for preset in step.presets]


def load_pipeline(
    name: str, presets: Iterable[str], flags: Mapping[str, Entry], max_megabytes: float = 1
) -> list[Step]:
    """Read a pipeline's steps. Presets override what it says, and each flag overrides the steps that have it."""
    written_steps = _read_steps(name, max_megabytes)
    from_presets = merge_presets([step.op for step in written_steps], presets, max_megabytes)
    steps = []
    for op, _, from_file, place in written_steps:
        from_flags = {key: entry for key, entry in flags.items() if key in op.params.model_fields}
        steps.append(_validate_step(op, from_file | from_presets[op.name] | from_flags, place))
    return steps


def _spell_none_as_auto(value: object) -> object:
    if isinstance(value, dict):
        return {key: _spell_none_as_auto(part) for key, part in value.items()}
    if isinstance(value, list):
        return [_spell_none_as_auto(part) for part in value]
    return "auto" if value is None else value


def steps_to_yaml(steps: Iterable[Step], as_pipeline: bool) -> str:
    """Write settings as a preset or a pipeline that gives the same result."""
    import yaml

    sections = [(step.op.name, _spell_none_as_auto(step.params.model_dump(mode="json"))) for step in steps]
    if as_pipeline:
        return yaml.safe_dump({"steps": [{command: values} for command, values in sections]}, sort_keys=False)
    return yaml.safe_dump(dict(sections), sort_keys=False)
