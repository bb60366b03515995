"""Run a per-pixel formula as a compiled loop, in bands of rows."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lumakit.frame import Pixels
from lumakit.jit import machine_code
from lumakit.ops.kernels.arguments import Argument, Slot, Upsampled, unwrap
from lumakit.ops.kernels.cpu import images, threads
from lumakit.ops.kernels.tracing import Call, Formula, trace_formula
from lumakit.ops.kernels.types import Size


class _Input(NamedTuple):
    """An argument as contiguous float32 planes, which is all that a loop reads. A number is a plane of one pixel.

    For upsampled planes, the result's row y lies at their row (`origin` + y·`step`) / `unit` − 1.
    """

    planes: Pixels
    origin: int = 0
    step: int = 0
    unit: int = 1

    def to_words(self, passes: int) -> list[list[int]]:
        """The loop's parameters for each pass, which starts a plane further on. A single plane serves every pass."""
        address, count, rows, columns = machine_code.describe_array(self.planes)
        stride = self.planes.nbytes // count if count > 1 else 0
        return [[address + index * stride, rows, columns, self.origin, self.step, self.unit] for index in range(passes)]


@cache
def _load_loop(formula: Formula, slots: tuple[Slot, ...]) -> machine_code.Loop:
    trace = trace_formula(formula, slots)

    def write_source() -> str:
        from lumakit.ops.kernels.cpu import lowering

        return lowering.write_source(trace, len(slots))

    identity = repr((trace, slots, machine_code.digest_source(str(Path(__file__).with_name("lowering.py")))))
    return machine_code.load_loop(formula.__name__, identity, write_source)


def _as_planes(values: Pixels) -> Pixels:
    values = np.ascontiguousarray(values, np.float32)
    return values if values.ndim == 3 else values[None]


def _widen(argument: Upsampled, size: Size) -> _Input:
    """Enlarge the rows that are needed to the result's width. The loop does the rest, and reads in a straight line."""
    height, width = size
    planes = np.asarray(argument.array, np.float32)
    rows = planes.shape[-2]
    whole_height = argument.whole_height or height
    # Row y of the whole lies at (y + ½)·rows / whole_height − ½, which these integers give exactly.
    step, unit = 2 * rows, 2 * whole_height
    origin = rows + whole_height + argument.top * step
    first = max(0, origin // unit - 1)
    last = (origin + (height - 1) * step) // unit
    needed = images.resize_width(planes[..., first : last + 1, :], width)
    return _Input(_as_planes(needed), origin - first * unit, step, unit)


def _as_input(argument: Argument, size: Size) -> _Input:
    if isinstance(argument, Upsampled):
        return _widen(argument, size)
    values = np.asarray(unwrap(argument), np.float32)
    return _Input(_as_planes(values.reshape(-1, 1, 1) if values.ndim < 2 else values))


def evaluate(call: Call) -> Pixels:
    height, width = call.size
    loop = _load_loop(call.formula, call.slots)
    inputs = [_as_input(argument, call.size) for argument in call.arguments]
    out = np.empty((call.channels or 1, height, width), np.float32)
    first_address = out.ctypes.data
    addresses = [first_address + index * out[0].nbytes for index in range(len(out))]
    outputs_by_pass = [[address] for address in addresses] if call.each_plane else [addresses]
    words_by_pass = [[height, width, *outputs] for outputs in outputs_by_pass]
    for given in inputs:
        for words, more in zip(words_by_pass, given.to_words(len(words_by_pass)), strict=True):
            words += more

    def fill_band(start: int, stop: int) -> None:
        for words in words_by_pass:
            loop([start, stop, *words])

    threads.in_bands(fill_band, height, out.size)
    return out[0] if call.channels is None else out
