"""Telling whether two names mean one file: through links, before the file exists, and where letter case is ignored."""

import os
import unicodedata
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache
from typing import TypeAlias

from lumakit import system

FileIdentifier: TypeAlias = Callable[[str], Hashable]


def _has_letter_case(name: str) -> bool:
    return name.isascii() and name != name.swapcase()


def ignores_case(folder: str) -> bool:
    """Find out whether names in a folder that differ only in letter case are one file, without writing there.

    That is usual on macOS and Windows, and on memory cards and Windows shares anywhere. An empty folder is taken to be
    like its parent on the same disk.
    """
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if _has_letter_case(entry.name):
                other_spelling = entry.name.swapcase()
                is_found = os.path.lexists(os.path.join(folder, other_spelling))
                return is_found and other_spelling not in os.listdir(folder)
    is_top = os.path.ismount(folder) or folder == os.path.dirname(folder)
    return system.USUALLY_IGNORES_CASE if is_top else ignores_case(os.path.dirname(folder))


def make_file_identifier() -> FileIdentifier:
    """Return a function that gives two names of one file the same value. It remembers what it finds."""

    @cache
    def locate(folder: str) -> tuple[Hashable, str, bool]:
        """Return the nearest folder that exists, the rest of the way from there, and whether case is ignored."""
        existing = real = os.path.realpath(folder)
        while not os.path.exists(existing):
            if existing == os.path.dirname(existing):  # There is no such drive.
                return existing, real, True
            existing = os.path.dirname(existing)
        return identify(existing), real.removeprefix(existing), ignores_case(existing)

    @cache
    def identify(path: str) -> Hashable:
        with suppress(OSError, ValueError):
            status = os.stat(path)
            # Some of Windows' network drives number every file 0.
            return status.st_dev, status.st_ino or os.path.normcase(os.path.realpath(path))
        # A link to a file that does not exist yet is written through.
        folder, name = os.path.split(os.path.realpath(path) if os.path.islink(path) else path)
        existing, subfolder, is_caseless = locate(folder)
        rest = os.path.join(subfolder, name)
        # macOS also takes an accented letter for the same, whether it is one character or two.
        return existing, unicodedata.normalize("NFD", rest).casefold() if is_caseless else rest

    return identify
