"""What a fused formula can be called with, and the check of each argument's shape."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple, TypeAlias, TypeGuard

import numpy as np

from lumakit.ops.kernels.maths import is_tensor
from lumakit.ops.kernels.symbols import FormulaError, Layout
from lumakit.ops.kernels.types import Array, Neighbours, Size, Value, WideNeighbours


@dataclass(frozen=True)
class Upsampled:
    """Smaller planes, interpolated bilinearly as the loop runs, so that no full-size copy is made.

    `defer` sets the other fields, where the result is only the rows from `top` on of a picture of `whole_height` rows.
    """

    array: Array
    top: int = 0
    whole_height: int | None = None


@dataclass(frozen=True)
class Stencil:
    """A plane that arrives as `Neighbours`, or with a `reach` of 2 as `WideNeighbours`. Its border is repeated."""

    array: Array
    reach: int = 1


Argument: TypeAlias = Array | Upsampled | Stencil | float | tuple[float, ...]


class Slot(NamedTuple):
    """All that a formula's steps depend on in one argument.

    `channels` is the length of the tuple that the formula receives, or None for a single value. `reach` is that of a
    `Stencil`, and 0 for anything else.
    """

    layout: Layout
    channels: int | None
    reach: int = 0


def neighbour_offsets(reach: int) -> list[tuple[int, int]]:
    """Pixels down and across, in the order of the fields of `WideNeighbours`."""
    offsets = [(0, 0)]
    for distance in range(1, reach + 1):
        offsets += [(0, -distance), (0, distance), (-distance, 0), (distance, 0)]
    return offsets


def name_neighbours(values: Sequence[Value]) -> Neighbours | WideNeighbours:
    return Neighbours(*values) if len(values) == len(Neighbours._fields) else WideNeighbours(*values)


def unwrap(argument: Argument) -> Array | float | tuple[float, ...]:
    return argument.array if isinstance(argument, Upsampled | Stencil) else argument


def is_planes(x: object) -> TypeGuard[Array]:
    """Whether `x` is a plane or planes, on either back end."""
    return (isinstance(x, np.ndarray) or is_tensor(x)) and x.ndim in (2, 3)


def summarise_argument(argument: object) -> tuple[object, ...]:
    """All that `describe_argument` looks at, which is much quicker to gather than to check."""
    if isinstance(argument, np.ndarray):
        return argument.shape
    if isinstance(argument, tuple):
        return tuple, *map(type, argument)
    if isinstance(argument, Upsampled):
        return Upsampled, summarise_argument(argument.array)
    if isinstance(argument, Stencil):
        return Stencil, argument.reach, summarise_argument(argument.array)
    return type(argument), getattr(argument, "shape", None)


def _is_number(x: object) -> bool:
    # A sum or mean is a NumPy scalar on the CPU, and a tensor without axes under torch.
    return isinstance(x, float | int | Real | np.bool_) or getattr(x, "ndim", None) == 0


def _find_layout(argument: Argument, shape: tuple[int, ...], size: Size) -> Layout:
    if isinstance(argument, Upsampled | Stencil) and 0 in shape:
        raise FormulaError("an empty array has no neighbours to read")
    if isinstance(argument, Upsampled):
        return Layout.UPSAMPLED
    if shape[-2:] == size:
        return Layout.PLANE
    if not isinstance(argument, Stencil):
        if shape == (1, size[1]):
            return Layout.ROW
        if shape == (size[0], 1):
            return Layout.COLUMN
    raise FormulaError(f"it was given planes of {shape} for a result of {size}")


def describe_argument(argument: Argument, first: Array) -> Slot:
    """How an argument is read, in a call whose `first` argument sets the size and the back end."""
    planes = unwrap(argument)
    if not is_planes(planes):
        if _is_number(argument):
            return Slot(Layout.NUMBER, None)
        if isinstance(argument, tuple) and argument and all(map(_is_number, argument)):
            return Slot(Layout.NUMBER, len(argument))
        raise FormulaError(f"it was given a {type(planes).__name__} that is not planes, a number or a tuple of numbers")
    if is_tensor(planes) != is_tensor(first):
        raise FormulaError("it was given both NumPy arrays and torch tensors; use to_device_of()")
    if isinstance(argument, Stencil) and argument.reach not in (1, 2):
        raise FormulaError(f"a Stencil reaches 1 or 2 pixels, not {argument.reach}")
    channels = len(planes) if planes.ndim == 3 else None
    if channels == 0:
        raise FormulaError("it was given planes with no channels")
    layout = _find_layout(argument, tuple(planes.shape), (first.shape[-2], first.shape[-1]))
    return Slot(layout, channels, argument.reach if isinstance(argument, Stencil) else 0)
