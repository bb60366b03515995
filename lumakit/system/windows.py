"""Windows. `posix.py` says what each name is for, and the comments here say only what is different."""

import ctypes
import io
import msvcrt
import multiprocessing.context
import os
import re
import stat
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from ctypes import wintypes
from functools import cache
from pathlib import Path, PureWindowsPath

assert sys.platform == "win32"

WorkerProcess = multiprocessing.context.SpawnProcess
# Windows waits for at most 64 things at once, of which Python needs a few.
MAX_WORKERS = 60
USUALLY_IGNORES_CASE = True
SHELL_EXPANDS_PATTERNS = False
# A file takes its permissions from the folder that it was made in. Those of a private one would stay with the output.
STAGING_MODE = 0o777

_kernel32 = ctypes.WinDLL("kernel32")
# The exit code of a program that Ctrl-C has ended, which is STATUS_CONTROL_C_EXIT.
_INTERRUPTED = 0xC000013A
# The console mode in which escape sequences are obeyed, which is ENABLE_VIRTUAL_TERMINAL_PROCESSING.
_OBEYS_ESCAPES = 4
_ConsoleHandler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)
# Windows holds only the address of a handler, so each is kept alive here.
_console_handlers: list[object] = []
# Virus scanners and indexers hold a new file for a moment. These are the pauses before each further try.
_RETRY_SECONDS = (0.01, 0.05, 0.2, 0.5, 1)
# These name a device in every folder, whatever extension follows.
_DEVICE_NAME = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[1-9¹²³]) *(\.|$)", re.IGNORECASE)
# A colon would not fail, but would write into a hidden stream of another file.
_FORBIDDEN_CHARACTER = re.compile(r'[<>:"|?*\x00-\x1f]')
_LIKELY_CAUSES = {
    '"': "a name cannot hold a quote; leave out the backslash before the closing quote",
    "*": "no file matches this pattern",
    "?": "no file matches this pattern",
}


def count_allowed_cores() -> int:
    import psutil

    return len(psutil.Process().cpu_affinity())


@cache
def count_nvidia_cards() -> int:
    """Ask the management library that comes with NVIDIA's driver."""
    count = ctypes.c_uint(0)
    with suppress(AttributeError, OSError):
        nvml = ctypes.CDLL("nvml.dll")
        has_started = nvml.nvmlInit_v2() == 0
        if has_started:
            nvml.nvmlDeviceGetCount_v2(ctypes.byref(count))
            nvml.nvmlShutdown()
    return count.value


def keep_freed_memory() -> None:
    """The allocator has no such setting."""


def lower_thread_priority() -> None:
    """A codec's threads would not inherit it."""


def set_up_console() -> None:
    """A console takes any letter, but a pipe or a file would get a code page that lacks most. They get UTF-8."""
    for stream in (sys.stdout, sys.stderr):
        if not isinstance(stream, io.TextIOWrapper):
            continue
        if "PYTHONIOENCODING" not in os.environ:
            stream.reconfigure(encoding="utf-8", errors=stream.errors)
        handle = wintypes.HANDLE(msvcrt.get_osfhandle(stream.fileno()))
        mode = wintypes.DWORD()
        if _kernel32.GetConsoleMode(handle, ctypes.byref(mode)):
            _kernel32.SetConsoleMode(handle, mode.value | _OBEYS_ESCAPES)


def on_interruption(clean_up: Callable[[], None]) -> None:
    """This takes Ctrl-C, Ctrl-Break and the closing of the console.

    The handler gets a thread of its own. Python's would have to wait until the main thread is no longer blocked.
    """

    def handle(_event: int) -> None:
        clean_up()
        os._exit(ctypes.c_int(_INTERRUPTED).value)

    _console_handlers.append(_ConsoleHandler(handle))
    _kernel32.SetConsoleCtrlHandler(_console_handlers[-1], True)


def describe_exit(code: int) -> str:
    """The code of a crash is looked up in hexadecimal."""
    return f"ended with code {code}" if code < 256 else f"ended with code 0x{code:X}"


def find_name_fault(path: str) -> str | None:
    if path.lower() == os.devnull:
        return None
    _, after_drive = os.path.splitdrive(path)
    if forbidden := _FORBIDDEN_CHARACTER.search(after_drive):
        return _LIKELY_CAUSES.get(forbidden[0], f"Windows allows no {forbidden[0]!r} in a name")
    for name in PureWindowsPath(after_drive).parts:
        if device := _DEVICE_NAME.match(name):
            return f"Windows keeps the name {device[1].upper()} for a device"
        if name != ".." and name.endswith((".", " ")):
            return "Windows allows no name to end in a dot or a space"
    return None


def is_hidden(entry: os.DirEntry[str]) -> bool:
    attributes = entry.stat(follow_symlinks=False).st_file_attributes
    return entry.name.startswith(".") or bool(attributes & stat.FILE_ATTRIBUTE_HIDDEN)


def may_append(descriptor: int) -> bool:
    """A descriptor does not tell. Even a pipe claims that it can seek."""
    return True


def open_lock_file(path: str) -> int:
    return os.open(path, os.O_RDWR | os.O_CREAT)


def lock(descriptor: int, wait: bool) -> None:
    msvcrt.locking(descriptor, msvcrt.LK_LOCK if wait else msvcrt.LK_NBLCK, 1)


def replace_file(new: str, destination: str) -> None:
    """This fails while another program has either file open."""
    for seconds in _RETRY_SECONDS:
        with suppress(PermissionError):
            os.replace(new, destination)
            return
        time.sleep(seconds)
    try:
        os.replace(new, destination)
    except PermissionError as error:
        raise PermissionError(error.errno, "it is read-only, or another program has it open") from error


def sync_folder(folder: str) -> None:
    """Python cannot open a folder here."""


def list_spare_cache_folders() -> list[Path]:
    """The temporary folder may be shared, which `is_private` cannot tell."""
    return []


def is_private(folder: Path) -> bool:
    """Access lists are not read. The usual folder lies in the user's profile, and any other is the user's choice."""
    return True
