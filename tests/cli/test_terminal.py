"""What a terminal shows, and that a pipe gets none of it."""

import logging
import os
import re
import subprocess
import sys
from contextlib import suppress

import pytest
from helpers import COMMAND, run

from lumakit.cli.messages import Console

pytestmark = pytest.mark.usefixtures("inbox")
ESCAPE = "\x1b"
RED = "\x1b[31m"


def on_a_terminal(*arguments, code=0, columns=100, **variables):
    """Run the command with both of its streams on a terminal, and return all that it sent there."""
    termios = pytest.importorskip("termios")
    reading_end, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, columns))
    environment = os.environ | {"TERM": "xterm", "NO_COLOR": "", "COLUMNS": str(columns)} | variables
    shown = b""
    with subprocess.Popen([COMMAND, *arguments], stdout=terminal, stderr=terminal, env=environment) as process:
        os.close(terminal)
        with suppress(OSError):  # Linux reports a closed terminal as an error.
            while chunk := os.read(reading_end, 4096):
                shown += chunk
    os.close(reading_end)
    assert process.returncode == code, shown
    return shown.decode()


def without_styles(text):
    return re.sub(r"\x1b\[[\d;]*m", "", text)


def test_progress_shows_unless_quiet():
    assert "/2 " in on_a_terminal("depth", "in", "-o", "out/")
    assert on_a_terminal("depth", "in", "-o", "out/", "-q") == ""


@pytest.mark.parametrize(("is_terminal", "quiet", "count"), [(True, False, 1), (True, True, 0), (False, False, 0)])
def test_a_hint_shows_once_on_a_terminal_unless_quiet(is_terminal, quiet, count, monkeypatch, capsys, caplog):
    # A console takes the package's logger over. Patching it first has it restored afterwards.
    logger = logging.getLogger("lumakit")
    caplog.set_level(logging.INFO, "lumakit")
    monkeypatch.setattr(logger, "handlers", [])
    monkeypatch.setattr(logger, "propagate", False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    Console(quiet=quiet)
    for _ in range(2):
        logger.info("advice", extra={"hint": True})
    assert capsys.readouterr().err.count("advice") == count


def test_an_error_is_coloured_and_stays_one_line_with_its_brackets():
    arguments = ("lowlight", "in", "--preset", "[bold]a.yaml")
    shown = on_a_terminal(*arguments, code=2, columns=20)
    assert shown.startswith(RED)
    assert without_styles(shown) == "lumakit: [bold]a.yaml: no such file\r\n"
    assert ESCAPE not in on_a_terminal(*arguments, code=2, NO_COLOR="1")
    assert ESCAPE not in on_a_terminal(*arguments, code=2, TERM="dumb")


def test_help_has_panels_with_every_flag():
    shown = without_styles(on_a_terminal("photo3d", "--help"))
    piped = run("photo3d", "--help").stdout.decode()
    assert "─ Parameters ─" in shown
    assert set(re.findall(r"--[a-z-]+", piped)) == set(re.findall(r"--[a-z-]+", shown))


def test_no_command_shows_the_help_and_no_empty_error():
    shown = without_styles(on_a_terminal(code=2))
    assert shown.count("Usage:") == 1
    assert "lumakit:" not in shown


def test_a_table_is_wrapped_to_the_terminals_width():
    lines = without_styles(on_a_terminal("presets", "haze", columns=50)).splitlines()
    assert lines[0].split() == ["NAME", "FOR", "EFFECT"]
    assert set(lines[1]) == {"─"}
    assert max(map(len, lines)) <= 50
    assert "…" not in "".join(lines)


@pytest.mark.parametrize(("arguments", "code"), [(["haze", "--help"], 0), (["presets"], 0), (["lowlihgt"], 2)])
def test_a_pipe_gets_plain_text_and_does_not_import_rich(arguments, code):
    done = run(*arguments, code=code, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1", "FORCE_COLOR": "1"})
    imported = re.findall(r"(?m)^import time:.*\| +(\w+)", done.stderr.decode())
    assert "typer" in imported
    assert "rich" not in imported
    assert ESCAPE not in (done.stdout + done.stderr).decode()
