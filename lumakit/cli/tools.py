"""The commands that process no pictures: presets, models, doctor and measure."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from lumakit.batch import resources
from lumakit.batch.options import RunOptions
from lumakit.cli.measure import measure
from lumakit.cli.messages import print_table
from lumakit.configs.entries import Entry
from lumakit.configs.preset_files import PIPELINES, PRESETS, list_built_in, read_preset
from lumakit.configs.validation import validate
from lumakit.errors import EXIT_FAILURE, UsageError, suggestion
from lumakit.io.models import registry
from lumakit.ops.catalog import OPS

# A preset for more commands than this is listed as being for "most", which keeps the column narrow.
MAX_COMMANDS_LISTED = 3


def _print_preset_table(built_in: Mapping[str, Path], only_command: str | None) -> None:
    rows = []
    for name, path in built_in.items():
        commands = list(read_preset(path)) if path.parent == PRESETS else ["run"]
        if only_command is None or only_command in commands:
            opening_comment = path.read_text("utf-8").splitlines()[0].lstrip("# ")
            rows.append((name, ",".join(commands) if len(commands) <= MAX_COMMANDS_LISTED else "most", opening_comment))
    print_table(("NAME", "FOR", "EFFECT"), rows)


def show_presets(
    words: Annotated[
        list[str] | None, typer.Argument(metavar="[list | show NAME | NAME | COMMAND]", show_default=False)
    ] = None,
) -> None:
    """List the built-in presets and pipelines, or show one.

    Give a command's name to list only its presets, or a preset's name to see its settings.
    """
    built_in = list_built_in(PRESETS) | list_built_in(PIPELINES)
    name = next((word.lower() for word in words or () if word not in ("list", "show")), None)
    if name in built_in:
        print(built_in[name].read_text("utf-8"), end="")
    elif not name or name in (*OPS, "run"):
        _print_preset_table(built_in, only_command=name)
    else:
        raise UsageError(f"{name}: no such preset or command; {suggestion(name, [*built_in, *OPS])}")


def _find_model_entry(name: str) -> registry.ModelEntry:
    entries = {entry.name: entry for entry in registry.ENTRIES}
    if name not in entries:
        raise UsageError(f"{name}: no such model; {suggestion(name, entries)}")
    return entries[name]


def list_models() -> None:
    """List the models, and show which of them are installed."""
    shipped_megabytes = registry.SCENE_MODEL.stat().st_size / 1e6
    rows = [
        ("-", "depth, subject, sky", "shipped", f"{shipped_megabytes:.0f}", "see its card", "Lumakit's scene network")
    ]
    for entry in registry.ENTRIES:
        state = "installed" if entry.path.is_file() else "available"
        rows.append((entry.name, entry.role, state, f"{entry.size / 1e6:.0f}", entry.licence, entry.title))
    print_table(("NAME", "FOR", "STATE", "MB", "LICENCE", "MODEL"), rows)


def fetch_model(
    name: str,
    url: Annotated[
        str | None, typer.Option(help="Download the same file from this address.", show_default=False)
    ] = None,
) -> None:
    """Download a model and check it. From then on, commands use it automatically."""
    registry.fetch(_find_model_entry(name), sys.stderr.isatty(), url)


def print_model_path(name: Annotated[str | None, typer.Argument(show_default=False)] = None) -> None:
    """Print the folder in which models are kept, or the path of one model."""
    print(_find_model_entry(name).path if name else registry.models_folder())


def run_doctor(
    warm: Annotated[
        bool, typer.Option("--warm", help="Compile each command's code now, so that later runs seldom wait for that.")
    ] = False,
    self_test: Annotated[
        bool,
        typer.Option(
            "--self-test", help="Run each command on the CPU and through torch, and compare the results and times."
        ),
    ] = False,
    device: Annotated[str, typer.Option(help="The device to describe or test.")] = "auto",
) -> None:
    """Show the device, threads, codecs and models."""
    validate(RunOptions, {"device": Entry(device, "--device")})
    resources.prepare_process()
    from lumakit.cli import doctor

    if self_test:
        if not doctor.run_self_test(device):
            raise typer.Exit(EXIT_FAILURE)
    elif warm:
        doctor.compile_all_kernels()
    else:
        doctor.print_installation(device)


def register(app: typer.Typer) -> None:
    for name, function in (("measure", measure), ("presets", show_presets), ("doctor", run_doctor)):
        app.command(name, short_help=(function.__doc__ or "").splitlines()[0])(function)
    models = typer.Typer(help="List, download and locate the optional neural networks.", no_args_is_help=True)
    models.command("list")(list_models)
    models.command("fetch")(fetch_model)
    models.command("path")(print_model_path)
    app.add_typer(models, name="models")
