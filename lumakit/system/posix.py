"""Linux and macOS."""

import ctypes
import fcntl
import glob
import grp
import multiprocessing.context
import os
import pwd
import signal
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FrameType

# How workers are started. Forking is quicker, but the system libraries of macOS may crash in a forked process.
if sys.platform == "darwin":
    WorkerProcess = multiprocessing.context.SpawnProcess
else:
    WorkerProcess = multiprocessing.context.ForkProcess
# The most workers that one process can wait for.
MAX_WORKERS = sys.maxsize
# Whether a disk is likely to take names that differ only in letter case for the same.
USUALLY_IGNORES_CASE = sys.platform == "darwin"
# Whether patterns such as *.jpg have been replaced by names before a program sees them.
SHELL_EXPANDS_PATTERNS = True
# The mode of a folder in which outputs are written before they are moved to their place.
STAGING_MODE = stat.S_IRWXU

# Bytes of freed memory that the allocator keeps for the next array, and does not return to the system.
_KEPT_HEAP_BYTES = 1 << 30
# The parameters of glibc's mallopt, from malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_MAX = -4
_M_ARENA_MAX = -8
# Three threads of this niceness weigh as much as one ordinary thread.
_LOW_PRIORITY_NICENESS = 5


def count_allowed_cores() -> int:
    """Count the cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def count_nvidia_cards() -> int:
    """This is a cheap guess, which does not start CUDA. /dev/dxg is how WSL shows a card."""
    return len(glob.glob("/dev/nvidia[0-9]*")) or int(os.path.exists("/dev/dxg"))


def keep_freed_memory() -> None:
    """glibc would return each large array to the system, and fault in every page of the next."""
    with suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, _KEPT_HEAP_BYTES)
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_ARENA_MAX, 1)


def lower_thread_priority() -> None:
    """Let this thread, and those that it starts, give way. Only Linux gives each thread a niceness of its own."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(_LOW_PRIORITY_NICENESS)


def set_up_console() -> None:
    """Make the standard streams ready for colours and for any letter. Here they are already."""


def on_interruption(clean_up: Callable[[], None]) -> None:
    """When the process is told to stop, call `clean_up`. Then end in the way that tells a shell or make why."""

    def handle(signal_number: int, _: FrameType | None) -> None:
        clean_up()
        signal.signal(signal_number, signal.SIG_DFL)
        os.kill(os.getpid(), signal_number)

    signal.signal(signal.SIGINT, handle)
    signal.signal(signal.SIGTERM, handle)
    under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    if not under_nohup:
        signal.signal(signal.SIGHUP, handle)


def describe_exit(code: int) -> str:
    """Say how a process ended, from the exit code that `multiprocessing` gives."""
    if code == -signal.SIGKILL:
        return "was killed by SIGKILL; if memory ran out, use fewer --jobs, or reduce the picture with --max-size"
    return f"was killed by {signal.Signals(-code).name}" if code < 0 else f"ended with code {code}"


def find_name_fault(path: str) -> str | None:
    """Say why no file can have this name, if that is so."""
    return None


def is_hidden(entry: os.DirEntry[str]) -> bool:
    return entry.name.startswith(".")


def may_append(descriptor: int) -> bool:
    """Whether every write may go to the end of the file, wherever it was meant to go."""
    return bool(fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_APPEND)


def open_lock_file(path: str) -> int:
    return os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)


def lock(descriptor: int, wait: bool) -> None:
    """Lock a file until the descriptor is closed, or raise an OSError."""
    fcntl.flock(descriptor, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)


def replace_file(new: str, destination: str) -> None:
    """Give a file another name in one step. A file that it replaces hands on its permissions."""
    with suppress(OSError):
        os.chmod(new, stat.S_IMODE(os.stat(destination).st_mode))
    os.replace(new, destination)


def sync_folder(folder: str) -> None:
    """Make the renames in a folder outlast a power cut, where the file system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def list_spare_cache_folders() -> list[Path]:
    """Where compiled code may go if the user's cache folder cannot be written."""
    return [Path(tempfile.gettempdir(), f"lumakit-{os.getuid()}")]


def is_private(folder: Path) -> bool:
    """Whether this user owns a folder, and nobody else may write there."""
    status = folder.stat()
    if status.st_uid != os.getuid() or status.st_mode & stat.S_IWOTH:
        return False
    if not status.st_mode & stat.S_IWGRP:
        return True
    # Many systems give each user a group of their own, with the same name, and let that group write by default.
    try:
        group, user_name = grp.getgrgid(status.st_gid), pwd.getpwuid(status.st_uid).pw_name
    except KeyError:
        return False
    return {group.gr_name, *group.gr_mem} == {user_name}
