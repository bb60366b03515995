"""From a loop in Python to LLVM source, by Numba. Only a process that has to compile such a loop imports this."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import count

import numba
from llvmlite import binding, ir
from numba.core.base import BaseContext
from numba.core.compiler import Compiler
from numba.core.typing import Signature
from numba.extending import intrinsic, register_jitable

from lumakit.jit.inspection import ArgumentType, Buffer, find_helpers
from lumakit.jit.machine_code import ENTRY, describe_cpu

# Without Numba's runtime (`_nrt`), the code counts no references, and so needs nothing of Numba when it runs.
OPTIONS = {"error_model": "numpy", "fastmath": True, "_nrt": False}

# Numba vectorises a loop before handing it over, so it must know the width of vector that is wanted.
if numba.config.CPU_FEATURES is None:
    _, _, numba.config.CPU_FEATURES = describe_cpu()


class _DistinctArraysCompiler(Compiler):
    """Promises LLVM that no arguments overlap. Checking that before each inner loop costs more than a short one."""

    def define_pipelines(self) -> object:
        self.state.flags.noalias = True
        return super().define_pipelines()


INLINED_OPTIONS = OPTIONS | {"forceinline": True, "no_cfunc_wrapper": True, "pipeline_class": _DistinctArraysCompiler}


@cache
def _register_helper(helper: Callable[..., object]) -> None:
    register_jitable(**INLINED_OPTIONS)(helper)


def _to_numba_type(given: ArgumentType) -> numba.types.Type:
    if isinstance(given, Buffer):
        return numba.types.Array(getattr(numba, given.dtype), given.axes, "C")
    return getattr(numba, given)


def _read_argument(
    context: BaseContext, builder: ir.IRBuilder, words: Iterator[ir.Value], wanted: numba.types.Type
) -> ir.Value:
    """Undo `CompiledLoop.prepare`."""
    if isinstance(wanted, numba.types.Integer):
        return next(words)
    if isinstance(wanted, numba.types.Float):
        return builder.bitcast(next(words), ir.DoubleType())
    array = context.make_array(wanted)(context, builder)
    data = builder.inttoptr(next(words), array.data.type)
    shape = [next(words) for _ in range(wanted.ndim)]
    item_bytes = context.get_constant(numba.intp, wanted.dtype.bitwidth // 8)
    strides = [item_bytes]
    for side in reversed(shape[1:]):
        strides.insert(0, builder.mul(side, strides[0]))
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=item_bytes, meminfo=None)
    return array._getvalue()


def translate_loop(function: Callable[..., None], types: Sequence[ArgumentType]) -> str:
    """LLVM source whose entry reads the arguments from an array of words, and calls the function with them."""
    arguments_type = numba.types.Tuple([_to_numba_type(given) for given in types])

    def read_arguments(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, pointers: Sequence[ir.Value]
    ) -> ir.Value:
        words = (builder.load(builder.gep(pointers[0], [ir.IntType(64)(index)])) for index in count())
        arguments = [_read_argument(context, builder, words, wanted) for wanted in arguments_type]
        return context.make_tuple(builder, arguments_type, arguments)

    unpack = intrinsic(lambda _, words: (arguments_type(words), read_arguments))
    for helper in find_helpers(function):
        _register_helper(helper)
    loop = numba.njit(**INLINED_OPTIONS, no_cpython_wrapper=True)(function)
    signature = numba.void(numba.types.CPointer(numba.int64))
    entry = numba.cfunc(signature, **OPTIONS)(lambda words: loop(*unpack(words)))
    module = binding.parse_assembly(entry.inspect_llvm())
    module.get_function(entry.native_name).name = ENTRY
    return str(module)
