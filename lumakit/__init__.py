"""Computational photography: `read`, `write` and one function per command, on NumPy arrays.

The functions load on first use, so that the command line starts without NumPy.
"""

from collections.abc import Callable
from typing import Any

from lumakit.errors import LumakitError as LumakitError

__version__ = "0.1.0"


def __getattr__(name: str) -> Callable[..., Any]:
    if not name.startswith("_") and name not in ("api", "batch", "cli", "configs", "frame", "io", "ops"):
        from lumakit.api import FUNCTIONS

        if name in FUNCTIONS:
            return FUNCTIONS[name]
    raise AttributeError(f"module 'lumakit' has no attribute {name!r}")


def __dir__() -> list[str]:
    from lumakit.api import FUNCTIONS

    return ["LumakitError", "__version__", *FUNCTIONS]
