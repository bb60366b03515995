"""Loops written in Python. Numba translates one on its first use ever, and is not imported after that."""

import inspect
import struct
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Literal, NamedTuple, ParamSpec, TypeAlias

import numpy as np

from lumakit.jit import machine_code

P = ParamSpec("P")


class Buffer(NamedTuple):
    """The type of a loop's argument that is a contiguous array."""

    dtype: str
    axes: int


ArgumentType: TypeAlias = Literal["int64", "float64"] | Buffer


@cache
def _name_buffer(dtype: np.dtype, axes: int) -> Buffer:
    """This is cached because NumPy takes longer to name a type than a small loop takes to run."""
    return Buffer(dtype.name, axes)


def _find_type(argument: object) -> ArgumentType:
    if not isinstance(argument, np.ndarray):
        return "int64" if isinstance(argument, int | np.integer) else "float64"
    if not argument.flags.c_contiguous:
        raise TypeError("a compiled loop takes only contiguous arrays")
    return _name_buffer(argument.dtype, argument.ndim)


def _to_words(argument: object) -> list[int]:
    if isinstance(argument, np.ndarray):
        return machine_code.describe_array(argument)
    if isinstance(argument, int | np.integer):
        return [int(argument)]
    return list(struct.unpack("q", struct.pack("d", argument)))


@cache
def _load(function: Callable[..., None], types: tuple[ArgumentType, ...]) -> machine_code.Loop:
    def translate() -> str:
        from lumakit.jit.translation import translate_loop

        return translate_loop(function, types)

    sources = (inspect.getfile(function), str(Path(__file__).with_name("translation.py")))
    identity = repr([function.__qualname__, types, *map(machine_code.digest_source, sources)])
    return machine_code.load_loop(function.__name__, identity, translate)


def compiled(function: Callable[P, None]) -> Callable[P, None]:
    """Compile a function of numbers and arrays. It cannot allocate or raise, so its caller passes any scratch space."""

    @wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> None:
        loop = _load(function, tuple(map(_find_type, args)))
        loop([word for argument in args for word in _to_words(argument)])

    return run
