"""Object code on disk, in a folder that works wherever the package is installed."""

import hashlib
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

from lumakit import system

# Each entry starts with a digest of its code, since running damaged code would crash.
DIGEST_BYTES = 16


def _candidate_folders() -> Iterator[Path]:
    if chosen := os.environ.get("LUMAKIT_CACHE"):
        yield Path(chosen)
    yield platformdirs.user_cache_path("lumakit", appauthor=False)
    yield from system.list_spare_cache_folders()


@cache
def cache_folder() -> Path | None:
    """The first folder that is ours alone to write. Compiled code is loaded from it, so a shared one will not do."""
    for folder in _candidate_folders():
        with suppress(OSError):
            if folder.is_absolute():
                folder.mkdir(stat.S_IRWXU, parents=True, exist_ok=True)
                if system.is_private(folder) and os.access(folder, os.W_OK):
                    return folder / "kernels"
    return None


def digest(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=DIGEST_BYTES).digest()


def read_code(name: str) -> bytes | None:
    """The code stored under a name, or None if it is missing or damaged."""
    if folder := cache_folder():
        with suppress(OSError):
            entry = (folder / f"{name}.code").read_bytes()
            code = entry[DIGEST_BYTES:]
            return code if entry[:DIGEST_BYTES] == digest(code) else None
    return None


def write_code(name: str, code: bytes) -> None:
    """Store code whole or not at all, so that runs may overlap. On a full disk, the next run compiles again."""
    if folder := cache_folder():
        with suppress(OSError):
            folder.mkdir(stat.S_IRWXU, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder) as unfinished:
                entry = Path(unfinished, name)
                entry.write_bytes(digest(code) + code)
                entry.replace(folder / f"{name}.code")
