"""Names with {dir}, {stem}, {ext} and {layer} in them. A doubled brace stands for one brace."""

import os
import re

from lumakit.batch.jobs import STANDARD_STREAM
from lumakit.errors import UsageError, suggestion

FIELDS = ("dir", "stem", "ext", "layer")
_BRACE_OR_FIELD = re.compile(r"\{\{|\}\}|\{(\w+)\}")


def file_stem(path: str) -> str:
    return "stdin" if path == STANDARD_STREAM else os.path.splitext(os.path.basename(path))[0]


def find_fields(template: str) -> set[str]:
    return {name for name in _BRACE_OR_FIELD.findall(template) if name}


def is_template(text: str) -> bool:
    return not find_fields(text).isdisjoint(FIELDS)


def check_fields(template: str) -> None:
    if unknown := find_fields(template) - set(FIELDS):
        name = min(unknown)
        remedy = f"{suggestion(name, FIELDS)} (for a brace in a name, write it twice)"
        raise UsageError(f"{template}: unknown field {{{name}}}; {remedy}")


def escape(text: str) -> str:
    """Return a template that expands to this very text."""
    return text.replace("{", "{{").replace("}", "}}")


def expand(template: str, path: str, extension: str, layer: str = "result", keep_extension: bool = False) -> str:
    """Fill a template in for the input at `path`. What is filled in is not searched again, whatever braces it holds.

    With `keep_extension`, {stem} is the input's whole name.
    """
    stem = os.path.basename(path) if keep_extension else file_stem(path)
    drive, folder = os.path.splitdrive(os.path.dirname(path))
    values = {"dir": drive + (folder or "."), "stem": stem, "ext": extension, "layer": layer}

    def substitute(match: re.Match[str]) -> str:
        text, field = match.group(0, 1)
        return values.get(field, text) if field else text[0]

    return _BRACE_OR_FIELD.sub(substitute, template)
