"""Computational photography: `read`, `write` and one function per command, on NumPy arrays.

The functions load on first use, so that the command line starts without NumPy.
"""

from collections.abc import Callable
from typing import Any

from lumakit.errors import LumakitError as LumakitError

__version__ = "0.3.0.dev0"

# `from lumakit import io` first asks for an attribute of that name, which must not load the API.
_SUBMODULES = ("api", "batch", "cli", "configs", "frame", "io", "jit", "ops", "roles", "system")


def __getattr__(name: str) -> Callable[..., Any]:
    if not name.startswith("_") and name not in _SUBMODULES:
        from lumakit.api import FUNCTIONS

        if name in FUNCTIONS:
            return FUNCTIONS[name]
    raise AttributeError(f"module 'lumakit' has no attribute {name!r}")


def __dir__() -> list[str]:
    from lumakit.api import FUNCTIONS

    return ["LumakitError", "__version__", *FUNCTIONS]
