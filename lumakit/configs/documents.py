"""Reading YAML as people save it. Values stay text, with their lines, until a parameter's type interprets them."""

import codecs
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from lumakit.errors import UsageError, cause_of

FORMAT_VERSION = 1
NODES_PER_MEGABYTE = 100_000


@dataclass(frozen=True)
class Entry:
    """A value and where it was written. The value is text, None, or a list or mapping of entries."""

    value: Any
    place: str

    @classmethod
    def of(cls, value: Any, place: str) -> "Entry":
        """From a flag's or an argument's value."""
        if isinstance(value, dict):
            return cls({key: cls.of(part, place) for key, part in value.items()}, place)
        return cls([cls.of(part, place) for part in value] if isinstance(value, list | tuple) else value, place)

    def error(self, cause: str) -> UsageError:
        return UsageError(f"{self.place}: {cause}")

    def mapping(self, what: str) -> dict[str, "Entry"]:
        if self.value is not None and not isinstance(self.value, dict):
            raise self.error(f"expected {what}, each as 'name: value' with a space after the colon")
        return dict(self.value or {})

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: entry.plain() for key, entry in self.value.items()}
        return [entry.plain() for entry in self.value] if isinstance(self.value, list) else self.value


def canonical(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def _text(data: bytes) -> str:
    marks = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}
    encoding = next((name for name, starts in marks.items() if data.startswith(starts)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    # Keys and values are ASCII, so a legacy code page can only matter in a comment.
    text = data.decode(encoding, "replace").replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\xa0", " ").replace("\u2212", "-")


def _entry(node: yaml.Node, name: str, budget: Iterator[int], line: int) -> Entry:
    place = f"{name}:{line}"
    if next(budget, None) is None:
        raise UsageError(f"{place}: its aliases expand without end; raise the limit with --max-preset-mb")
    if isinstance(node, yaml.SequenceNode):
        return Entry([_entry(item, name, budget, item.start_mark.line + 1) for item in node.value], place)
    if not isinstance(node, yaml.MappingNode):
        return Entry(None if node.tag.endswith(":null") and not node.value else node.value.strip(), place)
    inherited: dict[str, Entry] = {}
    own: dict[str, Entry] = {}
    for key, value in node.value:
        entry = _entry(value, name, budget, key.start_mark.line + 1)
        if not isinstance(key.value, str):
            raise entry.error("a key must be a plain name")
        if key.value == "<<":
            for parent in reversed(entry.value) if isinstance(entry.value, list) else [entry]:
                inherited |= parent.mapping("settings to merge")
        elif canonical(key.value) in own:
            raise entry.error(f"'{key.value}' is repeated; it is first set at {own[canonical(key.value)].place}")
        elif key.value.isdigit() and entry.value is None:
            raise entry.error(f"'{key.value}' stands alone, as after a decimal comma; write a point")
        else:
            own[canonical(key.value)] = entry
    return Entry(inherited | own, place)


def parse(data: bytes, name: str, megabytes: float = 1) -> Entry:
    text = _text(data)
    try:
        root = yaml.compose(text, yaml.SafeLoader)
        return _entry(root, name, iter(range(int(NODES_PER_MEGABYTE * megabytes))), 1) if root else Entry(None, name)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = "there is a tab; use spaces" if "'\\t'" in str(error.problem) else f"not valid YAML ({error.problem})"
        raise UsageError(f"{name}:{line}: {cause}") from error
    except yaml.YAMLError as error:
        raise UsageError(f"{name}: not a text file") from error
    except RecursionError as error:
        raise UsageError(f"{name}: it nests too deeply, or an alias contains itself") from error


def load(path: str | Path, megabytes: float = 1) -> Entry:
    """A file's contents, without the format version that it may state."""
    try:
        with open(path, "rb") as file:
            data = file.read(int(megabytes * 1e6) + 1)
    except OSError as error:
        raise UsageError(f"{path}: {cause_of(error)}") from error
    if len(data) > megabytes * 1e6:
        raise UsageError(f"{path}: it is over the limit of {megabytes:g} MB; raise it with --max-preset-mb")
    root = parse(data, str(path), megabytes)
    version = root.value.pop("version", None) if isinstance(root.value, dict) else None
    if version and version.value != str(FORMAT_VERSION):
        raise version.error(f"format version {version.plain()} is not {FORMAT_VERSION}; upgrade Lumakit")
    return root
