"""Numbers that record the arithmetic done on them. Calling a formula with these gives its steps, for compiling.

To `maths` this module is a third array library, beside NumPy and torch.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

Tape: TypeAlias = dict[tuple[Any, ...], int]
"""Each step, as its operation and the numbers of its operands, with its own number. A repeated step is kept once."""


def _operator(operation: str, swapped: bool = False) -> Callable[["Symbol", Any], "Symbol"]:
    return lambda a, b: step(operation, b, a) if swapped else step(operation, a, b)


class Symbol:
    def __init__(self, tape: Tape, *recorded: Any) -> None:
        self.tape, self.number = tape, tape.setdefault(recorded, len(tape))

    __add__ = __radd__ = _operator("fadd")
    __mul__ = __rmul__ = _operator("fmul")
    __sub__, __rsub__ = _operator("fsub"), _operator("fsub", swapped=True)
    __truediv__, __rtruediv__ = _operator("fdiv"), _operator("fdiv", swapped=True)
    __lt__, __le__, __gt__, __ge__ = map(_operator, ("<", "<=", ">", ">="))
    __eq__: Any = _operator("==")
    __and__, __or__ = _operator("and_"), _operator("or_")

    def __neg__(self) -> "Symbol":
        return step("fneg", self)

    def __abs__(self) -> "Symbol":
        return step("llvm.fabs", self)

    def __pow__(self, exponent: int) -> Any:
        return math.prod([self] * exponent)

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch; use where()")


def step(operation: str, *operands: Any) -> Symbol:
    tape = next(operand.tape for operand in operands if isinstance(operand, Symbol))
    return Symbol(tape, operation, *(recorded(tape, operand).number for operand in operands))


def recorded(tape: Tape, value: Any) -> Symbol:
    return value if isinstance(value, Symbol) else Symbol(tape, "constant", float(value))


def where(condition: Symbol, yes: Any, no: Any) -> Symbol:
    return step("select", condition, yes, no)


def maximum(a: Any, b: Any) -> Symbol:
    return where(a > b, a, b)


def minimum(a: Any, b: Any) -> Symbol:
    return where(a < b, a, b)


def sqrt(x: Symbol) -> Symbol:
    return step("llvm.sqrt", x)


def floor(x: Symbol) -> Symbol:
    return step("llvm.floor", x)


def exp(x: Symbol) -> Symbol:
    """2ⁿ times Taylor's series of the rest, to 2e-7.

    A call to the C library would keep the loop from being vectorised.
    """
    x = minimum(maximum(x, -87), 88)
    n = floor(x / math.log(2) + 0.5)
    r = x - n * math.log(2)
    return (1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r / 720)))))) * step("two_to", n)


def log(x: Symbol) -> Symbol:
    """n·ln 2 plus the series of 2·atanh, for a mantissa between √½ and √2."""
    n = step("exponent", x * math.sqrt(2))
    mantissa = x * step("two_to", -n)
    s = (mantissa - 1) / (mantissa + 1)
    q = s * s
    return n * math.log(2) + s * (2 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7))))
