"""What the decoders share to refuse a file in one line that names it."""

import os
import re
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from lumakit.errors import FileError, LumakitError, cause_of
from lumakit.io.settings import ReadSettings, SizeLimitError
from lumakit.io.streams import STDERR_DESCRIPTOR

DAMAGED = "the file is damaged or cut off"
# The limit on size allows this many channels at its full size, and more in a smaller picture.
MAX_CHANNELS_AT_LIMIT = 8
# How libraries say that a file uses something that they lack. Python's "not supported between" is a TypeError.
UNSUPPORTED_PATTERN = r"unsupported|not (yet )?(supported(?! between)|implemented)|no decoding plugin"
_stderr_lock = threading.Lock()


@contextmanager
def ignore_warnings() -> Iterator[None]:
    """Pillow warns of every oddity in a camera's metadata, which a user can do nothing about."""
    with warnings.catch_warnings(action="ignore"):
        yield


@contextmanager
def drop_printed_lines(prefix: bytes) -> Iterator[None]:
    """Keep a C library's own messages off standard error. Whatever else is printed meanwhile follows afterwards."""
    with _stderr_lock, tempfile.TemporaryFile() as printed:
        original = os.dup(STDERR_DESCRIPTOR)
        os.dup2(printed.fileno(), STDERR_DESCRIPTOR)
        try:
            yield
        finally:
            os.dup2(original, STDERR_DESCRIPTOR)
            os.close(original)
            printed.seek(0)
            if others := re.sub(rb"%b.*\n" % re.escape(prefix), b"", printed.read()):
                os.write(STDERR_DESCRIPTOR, others)


def unsupported_error(name: str, what: str) -> FileError:
    """The error for a file that is sound, but of a kind that cannot be read."""
    return FileError(name, f"{what} is not supported; convert it with another program first")


@contextmanager
def report_damage(name: str) -> Iterator[None]:
    """Turn whatever a library raises on a bad file into a `FileError`."""
    try:
        with ignore_warnings():
            yield
    except (LumakitError, MemoryError):
        raise
    except Exception as error:
        cause = cause_of(error)
        if isinstance(error, NotImplementedError) or re.search(UNSUPPORTED_PATTERN, cause, re.IGNORECASE):
            raise unsupported_error(name, f"this kind of picture ({cause})") from error
        quotes_bytes = re.search(r"\bb['\"]", cause)
        raise FileError(name, DAMAGED if quotes_bytes else f"{DAMAGED} ({cause})") from error


def check_value_count(name: str, value_count: int, settings: ReadSettings) -> None:
    """Refuse a file whose parts and channels, used or not, hold more values than the limit on size allows."""
    if value_count > settings.max_megapixels * 1e6 * MAX_CHANNELS_AT_LIMIT:
        limit = f"the limit of {settings.max_megapixels:g} megapixels"
        raise SizeLimitError(name, f"counting all its channels, it is over {limit}; raise it with --max-megapixels")
