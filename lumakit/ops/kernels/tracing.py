"""Checking a call of a formula, and recording the formula's steps. Both back ends start here, so both refuse alike."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

from lumakit.ops.kernels.arguments import (
    Argument,
    Slot,
    describe_argument,
    is_planes,
    name_neighbours,
    neighbour_offsets,
    unwrap,
)
from lumakit.ops.kernels.maths import is_tensor
from lumakit.ops.kernels.symbols import FormulaError, Read, Step, Symbol, Tape, as_result
from lumakit.ops.kernels.types import Size, Value, Values

Formula: TypeAlias = Callable[..., Value | Values]


class Trace(NamedTuple):
    """A formula's steps in order, and the positions of those whose values it returns."""

    steps: tuple[Step, ...]
    results: tuple[int, ...]
    returns_tuple: bool


class Call(NamedTuple):
    """A checked call, ready for a back end. It serves for any arguments of the same kinds and shapes.

    `slots` describe the arguments as the formula receives them. `channels` is the number of planes in the result, or
    None for a single plane.
    """

    formula: Formula
    slots: tuple[Slot, ...]
    each_plane: bool
    size: Size
    channels: int | None
    takes_tensors: bool


def _make_symbols(tape: Tape, argument: int, slot: Slot) -> object:
    """What the formula receives in place of one argument."""

    def read_channel(channel: int) -> object:
        offsets = neighbour_offsets(slot.reach)
        reads = [Symbol(tape, Read(slot.layout, argument, channel, down, across)) for down, across in offsets]
        return name_neighbours(reads) if slot.reach else reads[0]

    if slot.channels is None:
        return read_channel(0)
    return tuple(read_channel(channel) for channel in range(slot.channels))


@cache
def trace_formula(formula: Formula, slots: tuple[Slot, ...]) -> Trace:
    """Call the formula once with symbols, and keep the steps that they record."""
    tape: Tape = {}
    returned = formula(*(_make_symbols(tape, argument, slot) for argument, slot in enumerate(slots)))
    values = returned if isinstance(returned, tuple) else (returned,)
    if not values:
        raise FormulaError("it returns no value")
    results = tuple(as_result(tape, value).position for value in values)
    return Trace(tuple(tape), results, returns_tuple=isinstance(returned, tuple))


def _common_channel_count(slots: Sequence[Slot]) -> int | None:
    counts = {slot.channels for slot in slots if slot.channels is not None}
    if len(counts - {1}) > 1:
        raise FormulaError(f"its arguments have different numbers of channels: {sorted(counts)}")
    return max(counts, default=None)


@cache
def _find_result_channels(
    formula: Formula, slots: tuple[Slot, ...], each_plane: bool
) -> tuple[tuple[Slot, ...], int | None]:
    """Return the slots as the formula receives them, and the number of planes in its result."""
    if not each_plane:
        trace = trace_formula(formula, slots)
        return slots, len(trace.results) if trace.returns_tuple else None
    channels = _common_channel_count(slots)
    slots = tuple(slot._replace(channels=None) for slot in slots)
    if trace_formula(formula, slots).returns_tuple:
        raise FormulaError("a planewise formula returns one value; use pixelwise for several")
    return slots, channels


def check_call(formula: Formula, arguments: Sequence[Argument], each_plane: bool) -> Call:
    """Work out how each argument is read and what shape the result has, or raise an error."""
    first = unwrap(arguments[0]) if arguments else None
    if not is_planes(first):
        raise FormulaError("its first argument must be a plane or planes, which set the size of the result")
    slots = tuple(describe_argument(argument, first) for argument in arguments)
    slots, channels = _find_result_channels(formula, slots, each_plane)
    return Call(formula, slots, each_plane, (first.shape[-2], first.shape[-1]), channels, is_tensor(first))
