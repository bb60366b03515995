"""The application, and the one place where errors become a message and an exit code."""

import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated

import typer

from lumakit import __version__, system
from lumakit.batch import resources
from lumakit.cli import op_commands, tools
from lumakit.cli.messages import Console, can_style
from lumakit.errors import EXIT_FAILURE, EXIT_USAGE, LumakitError, UsageError, format_traceback

# Columns of plain help at most, however wide the terminal is.
MAX_HELP_WIDTH = 120


def _print_version(asked: bool) -> None:
    if asked:
        print(f"lumakit {__version__}")
        raise typer.Exit


def _root_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Computational photography for the shell: lumakit COMMAND INPUT... -o OUTPUT"""


def build_app(words: Sequence[str] | None = None) -> typer.Typer:
    """Build the application, with flags for the commands among `words`, or for all if that is None."""
    # Typer draws help with rich on standard output, even the help for a missing command, which is an error.
    on_terminal = can_style(sys.stdout) and can_style(sys.stderr)
    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode="rich" if on_terminal else None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": MAX_HELP_WIDTH},
    )
    app.callback()(_root_command)
    op_commands.register(app, words)
    tools.register(app)
    return app


def run_command_line(arguments: Sequence[str]) -> int:
    """Run one command, and return its exit code."""
    is_completing = "_LUMAKIT_COMPLETE" in os.environ
    try:
        app = build_app(None if is_completing else arguments)
        return app(arguments, prog_name="lumakit", standalone_mode=False) or 0
    except LumakitError as error:
        Console().error(str(error))
        return EXIT_USAGE if isinstance(error, UsageError) else EXIT_FAILURE
    except typer.TyperException as error:
        message = error.format_message()
        # With no command, the message is the help. It is empty on a terminal, where rich has shown the help already.
        if message.startswith("Usage:"):
            print(message, file=sys.stderr)
        elif message:
            Console().error(" ".join(message.split()))
        return EXIT_USAGE


def main() -> None:
    resources.prepare_process()
    system.set_up_console()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.excepthook = lambda _type, error, _traceback: print(format_traceback(error), end="", file=sys.stderr)
    code = run_command_line(sys.argv[1:])
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    # Every file is closed by now, and tearing down the libraries takes up to half a second.
    os._exit(code)
