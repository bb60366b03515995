"""Files that are open already: the standard streams, and descriptors with names such as /dev/stdout or /dev/fd/3.

Such outputs are written through the descriptor. Opening one anew would empty a file that the shell appends to.
"""

import io
import os
import stat
from typing import IO, BinaryIO

from lumakit import system

STDOUT_DESCRIPTOR = 1
STDERR_DESCRIPTOR = 2
# Links to follow before taking them for a loop. It is Linux's own limit.
MAX_LINKS = 40


def find_descriptor(path: str) -> int | None:
    """Return the descriptor of this process that an output's name stands for, through any links, or else None."""
    if path == "-":
        return STDOUT_DESCRIPTOR
    for _ in range(MAX_LINKS):
        folder, name = os.path.split(path)
        if name.isascii() and name.isdigit() and os.path.realpath(folder) == os.path.realpath("/dev/fd"):
            return int(name)
        if not os.path.islink(path):
            break
        path = os.path.join(folder, os.readlink(path))
    return None


def name_input(path: str) -> str:
    """Return what messages call an input."""
    return "standard input" if path == "-" else path


def is_standard_output(path: str) -> bool:
    return find_descriptor(path) == STDOUT_DESCRIPTOR


def is_open(descriptor: int) -> bool:
    try:
        os.fstat(descriptor)
    except (OSError, OverflowError):
        return False
    return True


def can_seek(file: IO[bytes]) -> bool:
    """As `file.seekable`, to which Windows says yes even for a pipe."""
    return file.seekable() and not stat.S_ISFIFO(os.fstat(file.fileno()).st_mode)


class _ForwardOnlyFile(io.FileIO):
    """A file that presents itself as a pipe, so that no writer goes back to mend a header."""

    def seekable(self) -> bool:
        return False

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        raise io.UnsupportedOperation("seek")


def open_descriptor(descriptor: int) -> BinaryIO:
    """Open a descriptor for writing. It stays open when the file is closed.

    Seeking is allowed only from the start of a file, and not in one that is appended to, where every write goes to
    the end.
    """
    file = io.FileIO(descriptor, "w", closefd=False)
    if system.may_append(descriptor) or (file.seekable() and file.tell() > 0):
        file = _ForwardOnlyFile(descriptor, "w", closefd=False)
    return io.BufferedWriter(file)
