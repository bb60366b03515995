"""Flags, made from declarations. They take text, which the declared model then checks, as it does a preset's."""

import inspect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import typer
from pydantic.fields import FieldInfo

from lumakit.batch.options import FileOptions, HdrOptions, PreviewOptions, RunOptions
from lumakit.configs.preset_files import list_presets
from lumakit.configs.validation import item_model, list_choices
from lumakit.ops.declare import MODELS, SIDES, Op, Params, is_expert

SHARED_OPTIONS = (FileOptions, PreviewOptions, RunOptions)
CATALOG_PANEL = "Presets, side inputs and layers"
EXPERT_PANEL = "Expert parameters"
SHORT_FORMS = {
    "output": "-o",
    "recursive": "-r",
    "verbose": "-v",
    "quiet": "-q",
    "jobs": "-j",
    "dry_run": "-n",
    "preset": "-p",
}
# What the help shows for a flag's value, where its type says too little.
METAVARS = {
    "output": "PATH",
    "exclude": "GLOB",
    "files_from": "FILE",
    "list_encoding": "NAME",
    "report": "FILE",
    "depfile": "FILE",
    "min_age": "SECONDS",
    "encoder_option": "KEY=VALUE",
    "brackets": "N|auto",
    "sweep": "NAME=A,B",
    "cluster": "ADDRESS",
    "focus": "X,Y",
    "view": "X,Y",
    "light": "X,Y",
    "grid": "RxC",
}

# A "switch" takes no value, and a "toggle" is a switch that has a --no- form too.
FlagKind = Literal["value", "repeatable", "switch", "toggle"]


@dataclass(frozen=True)
class Flag:
    """`effect`, `default` and `limits` are text for the help. `choices` are offered by the shell's completion."""

    name: str
    effect: str
    panel: str
    metavar: str | None = None
    kind: FlagKind = "value"
    default: str = ""
    limits: str = ""
    choices: Sequence[str] = ()

    @property
    def spelling(self) -> str:
        word = self.name.replace("_", "-")
        return f"--{word}/--no-{word}" if self.kind == "toggle" else f"--{word}"

    @property
    def help(self) -> str:
        facts = [self.limits] if self.limits else []
        if self.default:
            facts.append(f"default {self.default}")
        return f"{self.effect} ({'; '.join(facts)})" if facts else self.effect

    def to_parameter(self) -> inspect.Parameter:
        """Declare it as Typer expects. Its value is None unless it is given, so that presets can fill it in."""
        short_forms = [SHORT_FORMS[self.name]] if self.name in SHORT_FORMS else []
        option = typer.Option(
            self.spelling,
            *short_forms,
            help=self.help,
            metavar=self.metavar,
            show_default=False,
            rich_help_panel=self.panel,
            autocompletion=(lambda: list(self.choices)) if self.choices else None,
        )
        annotation: object
        if self.kind == "value":
            annotation = Annotated[str | None, option]
        elif self.kind == "repeatable":
            annotation = Annotated[list[str] | None, option]
        else:
            annotation = Annotated[bool | None, option]
        return inspect.Parameter(self.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _format_default(value: object) -> str:
    if value is None:
        return "auto"
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, tuple):
        return ",".join(map(_format_default, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def _format_range(field: FieldInfo) -> str:
    low = next((constraint.ge for constraint in field.metadata if hasattr(constraint, "ge")), None)
    high = next((constraint.le for constraint in field.metadata if hasattr(constraint, "le")), None)
    if low is None:
        return ""
    return f"from {low:g}" if high is None else f"{low:g} to {high:g}"


def _choose_metavar(name: str, field: FieldInfo) -> str | None:
    if field.annotation is bool:
        return None
    if name in METAVARS:
        return METAVARS[name]
    if item_model(field.annotation):
        return "YAML"
    type_name = str(field.annotation)
    if list_choices(field.annotation):
        metavar = "NAME"
    elif "float" in type_name:
        metavar = "NUMBER"
    elif "int" in type_name:
        metavar = "N"
    else:
        metavar = "TEXT"
    return f"{metavar},..." if "tuple" in type_name else metavar


def _choose_kind(field: FieldInfo, is_shared: bool) -> FlagKind:
    """An op's switch needs a --no- form, since a preset may have turned it on."""
    if field.annotation is bool:
        return "switch" if is_shared else "toggle"
    return "repeatable" if is_shared and "tuple" in str(field.annotation) else "value"


def parameter_flags(model: type[Params], panel: str) -> Iterator[Flag]:
    """Make a flag of each field of a model. The expert ones come last, in their own panel."""
    is_shared = model in (*SHARED_OPTIONS, HdrOptions)
    for name, field in sorted(model.model_fields.items(), key=lambda item: is_expert(item[1])):
        choices = list_choices(field.annotation)
        yield Flag(
            name,
            field.description or "",
            EXPERT_PANEL if is_expert(field) else panel,
            metavar=_choose_metavar(name, field),
            kind=_choose_kind(field, is_shared),
            default="" if is_shared and not field.default else _format_default(field.default),
            limits=", ".join(choices) or _format_range(field),
            choices=choices,
        )


def catalog_flags(ops: Sequence[Op]) -> Iterator[Flag]:
    """Make the flags that come from catalog entries: of one op for its command, or of all for `run`."""
    is_one_op = len(ops) == 1
    presets = sorted({name for op in ops for name in list_presets(op)})
    yield Flag(
        "preset",
        "Take settings from a built-in preset or a YAML file. You can repeat this flag.",
        CATALOG_PANEL,
        metavar="NAME|FILE",
        kind="repeatable",
        limits=", ".join(presets) if is_one_op else "",
        choices=presets,
    )
    for side in dict.fromkeys(side for op in ops for side in op.sides):
        yield Flag(side.value, SIDES[side], CATALOG_PANEL, metavar="PATH")
    for role in dict.fromkeys(role for op in ops for role in op.models):
        yield Flag(f"{role}_model", MODELS[role], CATALOG_PANEL, metavar="FILE.onnx")
    layers = list(dict.fromkeys(["result", *(layer for op in ops for layer in op.layers)]))
    yield Flag(
        "emit",
        "What to write. result is the finished picture, and the other names are layers.",
        CATALOG_PANEL,
        metavar="LAYER,...",
        kind="repeatable",
        default=",".join(ops[0].emits) if is_one_op else "result",
        limits=", ".join(layers),
        choices=layers,
    )
    if any(op.frames == "each" for op in ops):
        effect = "On video, remove flicker from the result and its layers, by following the motion of the input."
        yield Flag("stabilize", effect, CATALOG_PANEL, kind="switch")
    if any(op.takes_linear for op in ops):
        yield from parameter_flags(HdrOptions, panel=HdrOptions.__doc__ or "")


def shared_flags() -> Iterator[Flag]:
    for model in SHARED_OPTIONS:
        yield from parameter_flags(model, panel=model.__doc__ or "")
