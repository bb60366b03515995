"""Numbers that record the arithmetic done on them. Calling a formula with these lists its steps, for compiling.

To `maths` this module is a third array library, beside NumPy and torch. Whatever the compiler cannot do, or would do
differently from torch, raises `FormulaError` here.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum, auto
from numbers import Real
from typing import NoReturn, TypeAlias

import numpy as np

LARGEST_FLOAT32 = float(np.finfo(np.float32).max)
# Between these arguments, the power of two in `exp` is a normal float32.
LOWEST_EXP_ARGUMENT = -87
HIGHEST_EXP_ARGUMENT = 88
COMPARISONS = frozenset({"<", "<=", ">", ">=", "==", "!="})
CONNECTIVES = frozenset({"and", "or"})


class FormulaError(ValueError):
    """A formula, or a call of one, that cannot be evaluated. It is a fault in the code, and not in a user's file."""


class Layout(IntEnum):
    """How an argument's values are spread over the picture."""

    NUMBER = auto()
    ROW = auto()
    COLUMN = auto()
    PLANE = auto()
    UPSAMPLED = auto()


@dataclass(frozen=True)
class Read:
    """Fetch one channel of an argument, at an offset in pixels from the current pixel."""

    layout: Layout
    argument: int
    channel: int
    down: int
    across: int


@dataclass(frozen=True)
class Constant:
    value: float


@dataclass(frozen=True)
class Operation:
    """Combine the results of earlier steps, which are given by their positions on the tape."""

    name: str
    operands: tuple[int, ...]


Step: TypeAlias = Read | Constant | Operation
Tape: TypeAlias = dict[Step, int]
"""The steps in order, each with its position. A repeated step is kept once."""


def _operator(name: str, swapped: bool = False) -> Callable[[Symbol, object], Symbol]:
    def method(self: Symbol, other: object) -> Symbol:
        return record(name, other, self) if swapped else record(name, self, other)

    return method


def _refusal(message: str) -> Callable[..., NoReturn]:
    def method(*_: object) -> NoReturn:
        raise FormulaError(message)

    return method


class Symbol:
    """The result of one step on a tape: a number, or a condition."""

    # With this, a NumPy scalar on the left of an operator leaves the work to the symbol.
    __array_ufunc__ = None

    def __init__(self, tape: Tape, step: Step) -> None:
        self.tape = tape
        self.position = tape.setdefault(step, len(tape))
        self.is_condition = isinstance(step, Operation) and step.name in COMPARISONS | CONNECTIVES

    __add__ = __radd__ = _operator("add")
    __mul__ = __rmul__ = _operator("multiply")
    __sub__ = _operator("subtract")
    __rsub__ = _operator("subtract", swapped=True)
    __truediv__ = _operator("divide")
    __rtruediv__ = _operator("divide", swapped=True)
    __lt__ = _operator("<")
    __le__ = _operator("<=")
    __gt__ = _operator(">")
    __ge__ = _operator(">=")
    # Like an array's, these give a condition where `object` promises a bool.
    __eq__ = _operator("==")  # type: ignore[assignment]
    __ne__ = _operator("!=")  # type: ignore[assignment]
    __and__ = __rand__ = _operator("and")
    __or__ = __ror__ = _operator("or")

    __bool__ = _refusal("it cannot branch on a value; use where(), maximum() or minimum()")
    __float__ = __int__ = __index__ = _refusal("a value is not a Python number; use the functions in maths")
    __iter__ = __getitem__ = __len__ = _refusal("it expects several channels, and was given a single value")
    __rpow__ = _refusal("a value cannot be the exponent of **; use power()")
    # Under torch a comparison of two number arguments is a Python bool, which ~ would turn into -1 or -2.
    __invert__ = _refusal("a condition cannot be negated; reverse the comparison")
    # Under torch these would overwrite a tensor, which may be the caller's picture.
    __iadd__ = __isub__ = __imul__ = __itruediv__ = __ipow__ = __iand__ = __ior__ = _refusal(
        "it cannot change a value in place; write x = x + y for x += y"
    )

    def __neg__(self) -> Symbol:
        return record("negate", self)

    def __abs__(self) -> Symbol:
        return record("abs", self)

    def __pow__(self, exponent: object) -> Symbol:
        if not isinstance(exponent, Real) or not float(exponent).is_integer():
            raise FormulaError("** takes a fixed whole exponent; use power() or sqrt()")
        _require_number(self)
        count = int(float(exponent))
        if count == 0:
            return as_symbol(self.tape, 1)
        product = self
        for _ in range(abs(count) - 1):
            product = product * self
        return product if count > 0 else 1 / product


def _require_number(symbol: Symbol) -> None:
    if symbol.is_condition:
        raise FormulaError("a condition is used as a number; write where(condition, 1, 0)")


def _require_condition(symbol: Symbol) -> None:
    if not symbol.is_condition:
        raise FormulaError("a number is used as a condition; compare it with something")


def as_symbol(tape: Tape, value: object) -> Symbol:
    """A symbol as it is, or a plain number as a constant on the tape."""
    if isinstance(value, Symbol):
        if value.tape is not tape:
            raise FormulaError("it uses a value that was kept from another formula")
        return value
    if not isinstance(value, Real):
        raise FormulaError(f"it uses a {type(value).__name__} where a single value belongs")
    number = float(value)
    if math.isfinite(number) and abs(number) > LARGEST_FLOAT32:
        raise FormulaError(f"the constant {number} is too large for float32")
    return Symbol(tape, Constant(number))


def as_result(tape: Tape, value: object) -> Symbol:
    """A value that a formula returns, which must be a number."""
    symbol = as_symbol(tape, value)
    _require_number(symbol)
    return symbol


def record(name: str, *operands: object) -> Symbol:
    """Add an operation to the tape of its operands, at least one of which is a symbol."""
    tape = next(operand.tape for operand in operands if isinstance(operand, Symbol))
    symbols = [as_symbol(tape, operand) for operand in operands]
    for index, symbol in enumerate(symbols):
        if name in CONNECTIVES or (name == "where" and index == 0):
            _require_condition(symbol)
        else:
            _require_number(symbol)
    return Symbol(tape, Operation(name, tuple(symbol.position for symbol in symbols)))


def where(condition: object, yes: object, no: object) -> Symbol:
    return record("where", condition, yes, no)


def maximum(a: Symbol | float, b: Symbol | float) -> Symbol:
    return where(a > b, a, b)


def minimum(a: Symbol | float, b: Symbol | float) -> Symbol:
    return where(a < b, a, b)


def sqrt(x: Symbol) -> Symbol:
    return record("sqrt", x)


def floor(x: Symbol) -> Symbol:
    return record("floor", x)


def exp(x: Symbol) -> Symbol:
    """eˣ = 2ⁿ·eʳ, with a whole n, and eʳ from Taylor's series.

    It is spelled out because a call to the C library would keep the loop from being vectorised.
    """
    x = minimum(maximum(x, LOWEST_EXP_ARGUMENT), HIGHEST_EXP_ARGUMENT)
    n = floor(x / math.log(2) + 0.5)
    r = x - n * math.log(2)
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r / 720)))))
    return series * record("power_of_two", n)


def log(x: Symbol) -> Symbol:
    """ln x = n·ln 2 + ln m, with m between √½ and √2, and ln m from the series of 2·atanh((m − 1) / (m + 1))."""
    n = record("binary_exponent", x * math.sqrt(2))
    m = x * record("power_of_two", -n)
    s = (m - 1) / (m + 1)
    q = s * s
    logarithm = n * math.log(2) + s * (2 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7))))
    # The bits of zero, a negative number, infinity and NaN hold no such n and m.
    special = where(x < 0, math.nan, where(x == 0, -math.inf, x))
    return where((x > 0) & (x < math.inf), logarithm, special)
