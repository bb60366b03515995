"""The entry point, and the one place where errors become a message and an exit code."""

import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated

import typer

from lumakit import __version__
from lumakit.cli import processing, tools
from lumakit.cli.messages import Console
from lumakit.errors import LumakitError, UsageError


def _version(asked: bool) -> None:
    if asked:
        print(f"lumakit {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Computational photography for the shell: lumakit COMMAND INPUT... -o OUTPUT"""


def build(words: Sequence[str] | None = None) -> typer.Typer:
    """The application, complete for the commands among `words`, or for all."""
    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
    )
    app.callback()(_root)
    processing.register(app, lambda name: words is None or name in words)
    tools.register(app)
    return app


def _exit_code(arguments: Sequence[str]) -> int:
    try:
        app = build(None if "_LUMAKIT_COMPLETE" in os.environ else arguments)
        return app(arguments, prog_name="lumakit", standalone_mode=False) or 0
    except LumakitError as error:
        Console().error(str(error))
        return 2 if isinstance(error, UsageError) else 1
    except typer.TyperException as error:
        if (text := error.format_message()).startswith("Usage:"):
            print(text, file=sys.stderr)
        else:
            Console().error(" ".join(text.split()))
        return 2


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    code = _exit_code(sys.argv[1:])
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    # Every file is closed by now, and tearing down Numba and torch takes up to half a second.
    os._exit(code)
