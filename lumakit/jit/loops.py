"""Loops written in Python. Numba translates one on its first use ever, and is not imported after that."""

import inspect
import struct
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Generic, ParamSpec

import numpy as np

from lumakit.jit import machine_code
from lumakit.jit.inspection import ArgumentType, Buffer, describe_function

P = ParamSpec("P")


@cache
def _name_buffer(dtype: np.dtype, axes: int) -> Buffer:
    """This is cached because NumPy takes longer to name a type than a small loop takes to run."""
    return Buffer(dtype.name, axes)


@cache
def _load(function: Callable[..., None], types: tuple[ArgumentType, ...]) -> machine_code.Loop:
    def translate() -> str:
        from lumakit.jit.translation import translate_loop

        return translate_loop(function, types)

    identity = repr((describe_function(function), types))
    return machine_code.load_loop(function.__name__, identity, translate, Path(__file__).with_name("translation.py"))


class CompiledLoop(Generic[P]):
    def __init__(self, function: Callable[P, None]) -> None:
        self._function = function

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> None:
        loop, words = self.prepare(*args, **kwargs)
        loop(words)

    def prepare(self, *args: P.args, **kwargs: P.kwargs) -> tuple[machine_code.Loop, list[int]]:
        """The machine code for these arguments, and the words to call it with. The caller keeps the arrays alive."""
        arguments = inspect.signature(self._function).bind(*args, **kwargs).args if kwargs else args
        types: list[ArgumentType] = []
        words: list[int] = []
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                if not argument.flags.c_contiguous:
                    raise TypeError("a compiled loop takes only contiguous arrays")
                types.append(_name_buffer(argument.dtype, argument.ndim))
                words += argument.ctypes.data, *argument.shape
            elif isinstance(argument, (int, np.integer)):
                types.append("int64")
                words.append(int(argument))
            else:
                types.append("float64")
                words += struct.unpack("q", struct.pack("d", argument))
        return _load(self._function, tuple(types)), words


def compiled(function: Callable[P, None]) -> CompiledLoop[P]:
    """Compile a function of numbers and arrays. It may call plain Python functions, which are compiled with it.

    It cannot allocate or raise, so its caller passes any scratch space. An array that it writes must not overlap
    another argument.
    """
    return CompiledLoop(function)
