"""Compiling with Numba: lazily, once, into a cache that works wherever the package is installed."""

import logging
import os
import tempfile
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core import event

log = logging.getLogger(__name__)
OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": True, "no_cfunc_wrapper": True}
_lock = threading.Lock()


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("LUMAKIT_CACHE"):
        yield Path(chosen)
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "lumakit")
    yield Path(tempfile.gettempdir(), f"lumakit-{os.getuid()}")


@cache
def cache_folder() -> Path | None:
    """The first folder that is ours alone to write. Compiled code is loaded from it, so a shared one will not do."""
    for folder in _candidates():
        with suppress(OSError):
            if folder.is_absolute():
                folder.mkdir(0o700, parents=True, exist_ok=True)
                status = folder.stat()
                if status.st_uid == os.getuid() and not status.st_mode & 0o002 and os.access(folder, os.W_OK):
                    return folder / "kernels"
    return None


class _Announce(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        log.info("compiling kernels; this happens once and takes a few seconds", extra={"hint": True})

    def on_end(self, _: object) -> None:
        pass


@cache
def stamp(module: ModuleType) -> int:
    return zlib.crc32(Path(module.__file__ or "").read_bytes())


def array(dimensions: int, dtype: str = "float32", written: bool = False) -> Any:
    return numba.types.Array(getattr(numba.types, dtype), dimensions, "C", readonly=not written)


def loop(signature: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Compile a function for these argument types when it is first called."""

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        code = cache(lambda: compiled(function, *numba.core.sigutils.normalize_signature(signature)[0]))
        return lambda *arguments: code()(*arguments)

    return decorate


def compiled(function: Callable[..., None], *types: Any) -> Callable[..., None]:
    """Machine code for one signature. With one signature to a cache entry, overlapping runs cannot mix entries up."""
    with _lock, event.install_listener("numba:compile", _Announce()):
        dispatcher = numba.njit(**OPTIONS)(function)
        if folder := cache_folder():
            before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            with suppress(RuntimeError):
                dispatcher.enable_caching()
            numba.config.CACHE_DIR = before
        try:
            dispatcher.compile(types)
        except numba.core.errors.NumbaError:
            raise
        except Exception:
            # The cache entry is damaged, so it is made anew. If its disk is full, this process does without.
            try:
                dispatcher.recompile()
                dispatcher.compile(types)
            except OSError:
                dispatcher = numba.njit(**OPTIONS)(function)
                dispatcher.compile(types)
        dispatcher.disable_compile()
        return dispatcher
