"""What a person sees: tables on standard output, and errors, hints and progress on standard error.

A terminal gets them through rich. Anything else gets plain text, whose layout scripts rely on.
"""

import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, TYPE_CHECKING, NoReturn

from lumakit.batch.schedule.log_relay import Message
from lumakit.cli.warning_tally import WarningTally
from lumakit.errors import escape_unprintable
from lumakit.io.streams import STDERR_DESCRIPTOR, STDOUT_DESCRIPTOR

if TYPE_CHECKING:
    from tqdm import tqdm

PREFIX = "lumakit:"


def can_style(stream: IO[str] | None) -> bool:
    """Tell whether a stream is a terminal that can show more than plain text. A closed one is None."""
    return stream is not None and stream.isatty() and os.environ.get("TERM") != "dumb"


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print a table, whose header may be empty. When piped it is aligned columns, which suit awk."""
    if can_style(sys.stdout):
        from lumakit.cli import styled

        styled.print_table(header, [[escape_unprintable(cell) for cell in row] for row in rows])
        return
    lines = [header, *rows] if header else rows
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = [cell.ljust(width) for cell, width in zip(line, widths, strict=True)]
        print(escape_unprintable("  ".join(cells).rstrip()))


class Console(logging.Handler):
    """Shows errors, progress and the package's log.

    Warnings show once for each format string. Hints show once and only on a terminal, and the rest shows with -v.
    -q leaves only errors.
    """

    def __init__(self, verbose: bool = False, quiet: bool = False) -> None:
        super().__init__()
        self.verbose = verbose
        self.quiet = quiet
        self._stderr: IO[str] = sys.stderr
        self._is_terminal = sys.stderr.isatty()
        self._hints_shown: set[str] = set()
        self._warnings = WarningTally(show_each=verbose)
        self._progress_bar: tqdm[NoReturn] | None = None
        logger = logging.getLogger("lumakit")
        logger.handlers = [self]
        logger.propagate = False
        logger.setLevel(logging.INFO)

    @contextmanager
    def guard_streams(self) -> Iterator[int]:
        """Keep whatever libraries print out of the data on standard output, and out of cron's mail.

        They print from C, so both descriptors are pointed elsewhere. This gives a copy of the real standard output.
        The warnings of the work inside are summed up at the end.
        """
        real_stdout = os.dup(STDOUT_DESCRIPTOR)
        real_stderr = os.dup(STDERR_DESCRIPTOR)
        self._stderr = os.fdopen(real_stderr, "w", buffering=1, encoding=sys.stderr.encoding, errors="backslashreplace")
        elsewhere = STDERR_DESCRIPTOR if self.verbose else os.open(os.devnull, os.O_WRONLY)
        os.dup2(elsewhere, STDOUT_DESCRIPTOR)
        os.dup2(elsewhere, STDERR_DESCRIPTOR)
        try:
            yield real_stdout
        finally:
            if self._progress_bar is not None:
                self._progress_bar.close()
                self._progress_bar = None
            os.dup2(real_stdout, STDOUT_DESCRIPTOR)
            os.dup2(real_stderr, STDERR_DESCRIPTOR)
            self.sum_up_warnings()

    def say(self, text: str, colour: str | None = None) -> None:
        message = escape_unprintable(text)
        if can_style(self._stderr):
            from lumakit.cli import styled

            line = styled.format_message(PREFIX, colour, message, self._stderr)
        else:
            line = f"{PREFIX} {message}"
        if self._progress_bar is not None:
            self._progress_bar.write(line, self._stderr)
        else:
            print(line, file=self._stderr, flush=True)

    def error(self, text: str, traceback: str = "") -> None:
        if self.verbose:
            print(traceback, end="", file=self._stderr)
        self.say(text, "red")

    def emit(self, record: logging.LogRecord) -> None:
        message = Message.from_record(record)
        if self.quiet or message.text in self._hints_shown:
            return
        if message.level >= logging.WARNING:
            # Where nobody watches, a job's warning waits until its one line can count the other files too.
            can_wait = message.source is not None and not self._is_terminal
            if self._warnings.add(message.format_string, message.source, message.text, can_wait):
                self.say(message.text, "yellow")
        elif self.verbose or (message.is_hint and self._is_terminal):
            if message.is_hint:
                self._hints_shown.add(message.text)
            self.say(message.text)

    def sum_up_warnings(self) -> None:
        for line in self._warnings.take_summary():
            self.say(line, "yellow")

    def advance_progress(self, total: int | None, unit: str) -> None:
        """Count one more file or frame. The bar appears with the first."""
        if self.quiet or not self._is_terminal:
            return
        if self._progress_bar is None:
            from tqdm import tqdm

            tqdm.monitor_interval = 0  # Its thread must not exist when workers are forked.
            self._progress_bar = tqdm(total=total, unit=unit, leave=False, file=self._stderr, dynamic_ncols=True)
        self._progress_bar.update()
