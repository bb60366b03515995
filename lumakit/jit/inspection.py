"""What a loop's machine code depends on: the types of its arguments, its helpers, and its code and constants."""

import inspect
from collections.abc import Callable, Iterator
from types import CodeType
from typing import Literal, NamedTuple, TypeAlias

import numpy as np


class Buffer(NamedTuple):
    """The type of a loop's argument that is a contiguous array."""

    dtype: str
    axes: int


ArgumentType: TypeAlias = Literal["int64", "float64"] | Buffer


def _list_code(code: CodeType) -> Iterator[CodeType]:
    """A function's code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _list_code(constant)


def _find_globals(function: Callable[..., object]) -> list[object]:
    """The values that a function names, in its own module or in one that it has imported."""
    names = [name for code in _list_code(function.__code__) for name in code.co_names]
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [vars(value) for value in values if inspect.ismodule(value)]
    attributes = [module[name] for module in modules for name in names if name in module]
    return values + [value for value in attributes if not callable(value)]


def find_helpers(function: Callable[..., object]) -> Iterator[Callable[..., object]]:
    """The plain Python functions that a loop calls, and those that they call."""
    for value in _find_globals(function):
        if inspect.isfunction(value):
            yield value
            yield from find_helpers(value)


def _describe_value(value: object) -> object:
    """A form whose `repr` is exact, and the same in every process."""
    if isinstance(value, np.ndarray):
        return value.dtype.name, value.tolist()
    if isinstance(value, tuple):
        return tuple(map(_describe_value, value))
    if isinstance(value, int | float | str | bytes | np.generic | None):
        return value
    return getattr(value, "__name__", type(value).__name__)


def describe_function(function: Callable[..., object]) -> str:
    """A text that changes whenever what the function does may have changed.

    It comes from the code that this process has loaded. The file on disk may be a newer version's by now.
    """
    parts: list[object] = []
    for each in (function, *find_helpers(function)):
        parts += [(code.co_code, code.co_names, code.co_consts) for code in _list_code(each.__code__)]
        parts += each.__defaults__, *_find_globals(each)
    return repr(_describe_value(tuple(parts)))
