"""A formula's recorded steps as LLVM source: a float32 loop over rows, which LLVM then vectorises."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from llvmlite import ir

from lumakit.jit.machine_code import ENTRY
from lumakit.ops.kernels.symbols import Constant, Layout, Read
from lumakit.ops.kernels.tracing import Trace

FLOAT = ir.FloatType()
INT = ir.IntType(32)
INDEX = ir.IntType(64)
# The layout of a float32.
MANTISSA_BITS = 23
EXPONENT_BIAS = 127
# LLVM may fuse multiplications with additions, use reciprocals and approximations, and ignore the sign of zero. It may
# not assume that there are no NaNs or infinities: some formulas exist to remove them.
FAST_MATH = ("contract", "arcp", "nsz", "afn")

# LLVM's name for each operation that it has.
ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv", "negate": "fneg"}
LOGIC = {"and": "and_", "or": "or_", "where": "select"}
FUNCTIONS = {"abs": "llvm.fabs", "sqrt": "llvm.sqrt", "floor": "llvm.floor"}


class _Input(NamedTuple):
    """One argument's contiguous planes, as values in the generated code.

    For upsampled planes, the result's row y lies at their row (`origin` + y·`step`) / `unit` − 1.
    """

    data: ir.Value
    rows: ir.Value
    columns: ir.Value
    origin: ir.Value
    step: ir.Value
    unit: ir.Value


@contextmanager
def _for_range(builder: ir.IRBuilder, start: ir.Value, stop: ir.Value) -> Iterator[ir.Value]:
    """Repeat the code that is written in the block, for each index from `start` up to `stop`."""
    before = builder.block
    test, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    index = builder.phi(INDEX)
    index.add_incoming(start, before)
    builder.cbranch(builder.icmp_signed("<", index, stop), body, after)
    builder.position_at_end(body)
    yield index
    index.add_incoming(builder.add(index, INDEX(1), flags=["nsw"]), builder.block)
    builder.branch(test)
    builder.position_at_end(after)


class _LoopWriter:
    """Writes the LLVM function rows(start, stop, height, width, each output's data, each field of each `_Input`)."""

    def __init__(self, module: ir.Module, trace: Trace, input_count: int) -> None:
        self.trace = trace
        output_count = len(trace.results)
        pointer = FLOAT.as_pointer()
        fields = len(_Input._fields)
        parameter_types = [INDEX] * 4 + [pointer] * output_count + [pointer, *[INDEX] * (fields - 1)] * input_count
        function_type = ir.FunctionType(ir.VoidType(), parameter_types)
        self.function = ir.Function(module, function_type, "rows")
        self.function.linkage = "internal"
        self.builder = ir.IRBuilder(self.function.append_basic_block())

        self.start, self.stop, self.height, self.width, *arrays = self.function.args
        self.outputs = arrays[:output_count]
        self.inputs = [_Input(*arrays[first : first + fields]) for first in range(output_count, len(arrays), fields)]
        for output in self.outputs:
            # Knowing that no input overlaps an output lets LLVM vectorise without checking at run time.
            output.add_attribute("noalias")

    def write_function(self) -> ir.Function:
        builder = self.builder
        margin = max(abs(step.across) for step in self.trace.steps if isinstance(step, Read))
        with _for_range(builder, self.start, self.stop) as row:
            inner_stop = builder.sub(self.width, INDEX(margin))
            with _for_range(builder, INDEX(margin), inner_stop) as column:
                self._write_pixel(row, column, at_border=False)
            # The border columns get a loop of their own, so that the main one reads memory in a straight line. As in
            # Python, a negative column counts from the right.
            if margin:
                with _for_range(builder, INDEX(-margin), INDEX(margin)) as column:
                    from_right = builder.add(column, self.width)
                    x = builder.select(builder.icmp_signed("<", column, INDEX(0)), from_right, column)
                    self._write_pixel(row, self._clamp_index(x, self.width), at_border=True)
        builder.ret_void()
        return self.function

    def _write_pixel(self, y: ir.Value, x: ir.Value, at_border: bool) -> None:
        builder = self.builder
        values = []
        for step in self.trace.steps:
            if isinstance(step, Constant):
                values.append(FLOAT(step.value))
            elif isinstance(step, Read):
                values.append(self._read(step, y, x, at_border))
            else:
                values.append(self._compute(step.name, [values[position] for position in step.operands]))
        offset = builder.add(builder.mul(y, self.width), x)
        for output, position in zip(self.outputs, self.trace.results, strict=True):
            builder.store(values[position], builder.gep(output, [offset], inbounds=True))

    def _clamp_index(self, index: ir.Value, length: ir.Value) -> ir.Value:
        builder = self.builder
        last = builder.sub(length, INDEX(1))
        index = builder.select(builder.icmp_signed("<", index, INDEX(0)), INDEX(0), index)
        return builder.select(builder.icmp_signed(">", index, last), last, index)

    def _load(self, read: Read, y: ir.Value, x: ir.Value) -> ir.Value:
        builder = self.builder
        planes = self.inputs[read.argument]
        row = builder.add(builder.mul(INDEX(read.channel), planes.rows), y)
        offset = builder.add(builder.mul(row, planes.columns), x)
        return builder.load(builder.gep(planes.data, [offset], inbounds=True))

    def _read(self, read: Read, y: ir.Value, x: ir.Value, at_border: bool) -> ir.Value:
        match read.layout:
            case Layout.NUMBER:
                return self._load(read, INDEX(0), INDEX(0))
            case Layout.ROW:
                return self._load(read, INDEX(0), x)
            case Layout.COLUMN:
                return self._load(read, y, INDEX(0))
            case Layout.UPSAMPLED:
                return self._interpolate_rows(read, y, x)
            case Layout.PLANE:
                y = self._clamp_index(self.builder.add(y, INDEX(read.down)), self.height)
                x = self.builder.add(x, INDEX(read.across))
                return self._load(read, y, self._clamp_index(x, self.width) if at_border else x)

    def _interpolate_rows(self, read: Read, y: ir.Value, x: ir.Value) -> ir.Value:
        """Sample planes that have the result's width, but another height."""
        builder = self.builder
        _, rows, _, origin, step, unit = self.inputs[read.argument]
        place = builder.add(origin, builder.mul(y, step))
        row_below = builder.sdiv(place, unit)
        remainder = builder.srem(place, unit)
        share = builder.fdiv(builder.sitofp(remainder, FLOAT), builder.sitofp(unit, FLOAT))
        above = self._load(read, self._clamp_index(builder.add(row_below, INDEX(-1)), rows), x)
        below = self._load(read, self._clamp_index(row_below, rows), x)
        change = builder.fmul(share, builder.fsub(below, above), flags=FAST_MATH)
        return builder.fadd(above, change, flags=FAST_MATH)

    def _compute(self, name: str, operands: Sequence[ir.Value]) -> ir.Value:
        builder = self.builder
        if name in ARITHMETIC:
            return getattr(builder, ARITHMETIC[name])(*operands, flags=FAST_MATH)
        if name in LOGIC:
            return getattr(builder, LOGIC[name])(*operands)
        if name in FUNCTIONS:
            function = builder.module.declare_intrinsic(FUNCTIONS[name], [FLOAT], ir.FunctionType(FLOAT, [FLOAT]))
            return builder.call(function, operands)
        if name == "power_of_two":
            exponent_field = builder.add(builder.fptosi(operands[0], INT), INT(EXPONENT_BIAS))
            return builder.bitcast(builder.shl(exponent_field, INT(MANTISSA_BITS)), FLOAT)
        if name == "binary_exponent":
            exponent_field = builder.ashr(builder.bitcast(operands[0], INT), INT(MANTISSA_BITS))
            return builder.sitofp(builder.sub(exponent_field, INT(EXPONENT_BIAS)), FLOAT)
        # What remains is a comparison. Of these, only != holds for a NaN.
        compare = builder.fcmp_unordered if name == "!=" else builder.fcmp_ordered
        return compare(name, *operands, flags=FAST_MATH)


def write_source(trace: Trace, input_count: int) -> str:
    """LLVM source whose entry takes the parameters of `_LoopWriter`'s function from an array of words."""
    module = ir.Module()
    loop = _LoopWriter(module, trace, input_count).write_function()
    entry = ir.Function(module, ir.FunctionType(ir.VoidType(), [INDEX.as_pointer()]), ENTRY)
    builder = ir.IRBuilder(entry.append_basic_block())
    arguments = []
    for index, parameter in enumerate(loop.args):
        word = builder.load(builder.gep(entry.args[0], [INDEX(index)]))
        arguments.append(word if parameter.type == INDEX else builder.inttoptr(word, parameter.type))
    builder.call(loop, arguments)
    builder.ret_void()
    return str(module)
