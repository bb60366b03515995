"""A formula's recorded steps as a Numba intrinsic: a float32 loop over rows, which LLVM then vectorises.

Numba could compile the formula's own Python, but takes five times as long, and widens to float64 at every literal.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lumakit.ops.kernels.symbols import Tape

FLOAT, INT, INDEX = ir.FloatType(), ir.IntType(32), ir.IntType(64)
# Everything but the assumption that there are no NaNs or infinities: some formulas exist to remove them.
FAST = ("contract", "arcp", "nsz", "afn")


class _Rows:
    """Writes the function (start, stop, height, width, outputs..., and each input's data, rows and columns)."""

    def __init__(self, module: Any, tape: Tape, results: Sequence[int], inputs: int) -> None:
        self.tape, self.results = tape, results
        pointer = FLOAT.as_pointer()
        kinds = [INDEX] * 4 + [pointer] * len(results) + [pointer, INDEX, INDEX] * inputs
        self.function = ir.Function(module, ir.FunctionType(ir.VoidType(), kinds), module.get_unique_name("rows"))
        self.function.linkage = "internal"
        start, stop, self.height, self.width, *rest = self.function.args
        self.outputs, rest = rest[: len(results)], rest[len(results) :]
        self.inputs = list(zip(rest[::3], rest[1::3], rest[2::3], strict=True))
        for output in self.outputs:
            output.add_attribute("noalias")
        self.build = build = ir.IRBuilder(self.function.append_basic_block())
        margin = max(abs(step[-1]) for step in tape if step[0] == "read")
        with cgutils.for_range(build, stop, start) as row:
            with cgutils.for_range(build, build.sub(self.width, INDEX(margin)), INDEX(margin)) as column:
                self.pixel(row.index, column.index, at_border=False)
            # The border columns get a loop of their own, so that the main one reads memory in a straight line.
            if margin:
                with cgutils.for_range(build, INDEX(margin), INDEX(-margin)) as side:
                    wrapped = build.add(side.index, self.width)
                    x = build.select(build.icmp_signed("<", side.index, INDEX(0)), wrapped, side.index)
                    self.pixel(row.index, self.inside(x, self.width), at_border=True)
        build.ret_void()

    def inside(self, index: Any, length: Any) -> Any:
        build, last = self.build, self.build.sub(length, INDEX(1))
        index = build.select(build.icmp_signed("<", index, INDEX(0)), INDEX(0), index)
        return build.select(build.icmp_signed(">", index, last), last, index)

    def load(self, argument: int, channel: int, y: Any, x: Any) -> Any:
        build, (data, rows, columns) = self.build, self.inputs[argument]
        row = build.add(build.mul(INDEX(channel), rows), y)
        return build.load(build.gep(data, [build.add(build.mul(row, columns), x)], inbounds=True))

    def read(self, step: Sequence[Any], y: Any, x: Any, at_border: bool) -> Any:
        build, (how, argument, channel, down, across) = self.build, step
        if how == "plane":
            y, x = self.inside(build.add(y, INDEX(down)), self.height), build.add(x, INDEX(across))
            return self.load(argument, channel, y, self.inside(x, self.width) if at_border else x)
        if how == "enlarged":
            # The row (y + ½)·rows / height − ½, as a whole part and a fraction, in integers.
            rows, twice = self.inputs[argument][1], build.add(self.height, self.height)
            place = build.add(build.mul(build.add(build.add(y, y), INDEX(1)), rows), self.height)
            lower = build.sdiv(place, twice)
            share = build.fdiv(build.sitofp(build.srem(place, twice), FLOAT), build.sitofp(twice, FLOAT))
            first, second = (
                self.load(argument, channel, self.inside(build.add(lower, INDEX(n)), rows), x) for n in (-1, 0)
            )
            return build.fadd(first, build.fmul(share, build.fsub(second, first), flags=FAST), flags=FAST)
        return self.load(argument, channel, y if how == "column" else INDEX(0), x if how == "row" else INDEX(0))

    def computed(self, operation: str, operands: list[Any]) -> Any:
        build = self.build
        if operation in ("fadd", "fsub", "fmul", "fdiv", "fneg"):
            return getattr(build, operation)(*operands, flags=FAST)
        if operation in ("and_", "or_", "select"):
            return getattr(build, operation)(*operands)
        if operation.startswith("llvm."):
            return build.call(
                build.module.declare_intrinsic(operation, [FLOAT], ir.FunctionType(FLOAT, [FLOAT])), operands
            )
        if operation == "two_to":
            return build.bitcast(build.shl(build.add(build.fptosi(operands[0], INT), INT(127)), INT(23)), FLOAT)
        if operation == "exponent":
            return build.sitofp(build.sub(build.ashr(build.bitcast(operands[0], INT), INT(23)), INT(127)), FLOAT)
        return build.fcmp_ordered(operation, *operands)

    def pixel(self, y: Any, x: Any, at_border: bool) -> None:
        build, values = self.build, []
        for operation, *operands in self.tape:
            if operation == "constant":
                values.append(FLOAT(operands[0]))
            elif operation == "read":
                values.append(self.read(operands, y, x, at_border))
            else:
                values.append(self.computed(operation, [values[number] for number in operands]))
        for output, result in zip(self.outputs, self.results, strict=True):
            build.store(values[result], build.gep(output, [build.add(build.mul(y, self.width), x)], inbounds=True))


def as_intrinsic(tape: Tape, results: Sequence[int]) -> Any:
    """Numba's `rows(start, stop, out, inputs)`, where `out` and each of `inputs` are contiguous planes."""

    def generate(context: Any, build: Any, signature: Any, arguments: Any) -> Any:
        start, stop, out, inputs = arguments
        out = context.make_array(signature.args[2])(context, build, out)
        _, height, width = cgutils.unpack_tuple(build, out.shape)
        plane = build.mul(height, width)
        values = [
            start,
            stop,
            height,
            width,
            *(build.gep(out.data, [build.mul(plane, INDEX(c))]) for c in range(len(results))),
        ]
        for packed in cgutils.unpack_tuple(build, inputs):
            array = context.make_array(signature.args[3].dtype)(context, build, packed)
            values += [array.data, *cgutils.unpack_tuple(build, array.shape)[1:]]
        build.call(_Rows(build.module, tape, results, len(signature.args[3])).function, values)
        return context.get_dummy_value()

    return intrinsic(lambda _, start, stop, out, inputs: (types.void(start, stop, out, inputs), generate))
