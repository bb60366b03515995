"""What a person sees: tables, and on standard error the errors, hints and progress."""

import logging
import os
import sys
from collections.abc import Sequence
from typing import Any


def one_line(text: str) -> str:
    """File names may hold line breaks, terminal escapes and bytes of no encoding."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def table(rows: Sequence[Sequence[str]]) -> None:
    """Plain aligned columns on standard output, which suit a terminal and awk alike."""
    widths = [max(len(row[column]) for row in rows) for column in range(len(rows[0]))]
    for row in rows:
        print(one_line("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()))


class Console(logging.Handler):
    """Warnings always show, hints once and on a terminal, and the rest with -v. -q leaves only errors."""

    def __init__(self, verbose: bool = False, quiet: bool = False) -> None:
        super().__init__()
        self.verbose, self.quiet = verbose, quiet
        self.terminal = sys.stderr.isatty()
        self.hinted: set[str] = set()
        self.bar: Any = None
        # Libraries print to both descriptors from C, so ours are copies.
        self.stdout, self.stderr = 1, sys.stderr
        logger = logging.getLogger("lumakit")
        logger.handlers, logger.propagate = [self], False
        logger.setLevel(logging.INFO)

    def guard_streams(self) -> None:
        """Keep whatever libraries print out of the data on standard output, and out of cron's mail."""
        self.stdout = os.dup(1)
        self.stderr = os.fdopen(os.dup(2), "w", buffering=1, errors="backslashreplace")
        elsewhere = 2 if self.verbose else os.open(os.devnull, os.O_WRONLY)
        os.dup2(elsewhere, 1)
        os.dup2(elsewhere, 2)

    def release_streams(self) -> None:
        self.close_bar()
        os.dup2(self.stdout, 1)
        os.dup2(self.stderr.fileno(), 2)

    def say(self, text: str, colour: int | None = None) -> None:
        plain = colour is None or not self.terminal or os.environ.get("NO_COLOR")
        line = f"{'lumakit:' if plain else f'{chr(27)}[{colour}mlumakit:{chr(27)}[0m'} {one_line(text)}"
        if self.bar is not None:
            self.bar.write(line, self.stderr)
        else:
            print(line, file=self.stderr, flush=True)

    def error(self, text: str, traceback: str = "") -> None:
        if self.verbose:
            print(traceback, end="", file=self.stderr)
        self.say(text, 31)

    def emit(self, record: logging.LogRecord) -> None:
        text, hint = record.getMessage(), getattr(record, "hint", False)
        if self.quiet or text in self.hinted:
            return
        if record.levelno >= logging.WARNING:
            self.say(text, 33)
        elif self.verbose or (hint and self.terminal):
            self.hinted |= {text} if hint else set()
            self.say(text)

    def advance(self, total: int | None, unit: str) -> None:
        if self.terminal and not self.quiet:
            if self.bar is None:
                from tqdm import tqdm

                tqdm.monitor_interval = 0  # Its thread must not exist when workers are forked.
                self.bar = tqdm(total=total, unit=unit, leave=False, file=self.stderr, dynamic_ncols=True)
            self.bar.update()

    def close_bar(self) -> None:
        if self.bar is not None:
            self.bar.close()
            self.bar = None
