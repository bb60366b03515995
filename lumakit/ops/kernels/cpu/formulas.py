"""Run a per-pixel formula as a compiled loop, in bands of rows. `lowering.py` says what the loop's words are."""

from array import array
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from lumakit.frame import Pixels
from lumakit.jit import machine_code
from lumakit.ops.kernels.arguments import Argument, Slot
from lumakit.ops.kernels.cpu import threads
from lumakit.ops.kernels.cpu.upsampling import RowUpsampler
from lumakit.ops.kernels.symbols import Layout
from lumakit.ops.kernels.tracing import Call, Formula, trace_formula

FLOAT_BYTES = 4


@cache
def _load_loop(formula: Formula, slots: tuple[Slot, ...]) -> machine_code.Loop:
    trace = trace_formula(formula, slots)

    def write_source() -> str:
        from lumakit.ops.kernels.cpu import lowering

        return lowering.write_source(trace, [slot.layout for slot in slots])

    lowering_file = Path(__file__).with_name("lowering.py")
    return machine_code.load_loop(formula.__name__, repr((trace, slots)), write_source, lowering_file)


def _as_float_rows(planes: Pixels) -> Pixels:
    """A band or a crop of larger planes is read where it lies."""
    if planes.dtype == np.float32 and planes.strides[-1] == FLOAT_BYTES:
        return planes
    return np.ascontiguousarray(planes, np.float32)


def _fill_band(call: Call, arguments: Sequence[Any], out: Pixels, start: int, stop: int) -> None:
    words = [start, stop, *call.size, len(out) if call.each_plane else 1, out.ctypes.data]
    # What the words point to must stay alive until the loop has run.
    kept: list[object] = []
    for slot, argument in zip(call.slots, arguments, strict=True):
        if slot.layout is Layout.NUMBER:
            numbers = array("f", argument if isinstance(argument, tuple) else (argument,))
            kept.append(numbers)
            words += numbers.buffer_info()[0], FLOAT_BYTES if len(numbers) > 1 else 0, 0
        elif slot.layout is Layout.UPSAMPLED:
            upsampler = RowUpsampler(argument, call.size, call.each_plane)
            kept.append(upsampler)
            rows = upsampler.rows
            words += rows.ctypes.data, rows.strides[1] if rows.shape[1] > 1 else 0, rows.strides[0]
            words += upsampler.loop.address, upsampler.words.buffer_info()[0]
        else:
            planes = _as_float_rows(argument.array if slot.reach else argument)
            kept.append(planes)
            channel_stride = planes.strides[0] if planes.ndim == 3 and len(planes) > 1 else 0
            words += planes.ctypes.data, channel_stride, planes.strides[-2]
    _load_loop(call.formula, call.slots)(words)


def evaluate(call: Call, arguments: Sequence[Argument]) -> Pixels:
    out = np.empty((call.channels or 1, *call.size), np.float32)
    threads.in_bands(partial(_fill_band, call, arguments, out), call.size[0], out.size)
    return out[0] if call.channels is None else out
