"""A formula's recorded steps as LLVM source: a float32 loop over rows, which LLVM then vectorises.

The loop's words are: the first row and the one after the last; the result's height and width; the number of passes,
each of which starts a channel further on; the result's address; and then the fields of an `_Input` for each argument.
An upsampled argument is the rows of a `RowUpsampler`, whose loop and words follow as two more addresses.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from typing import NamedTuple

from llvmlite import ir

from lumakit.jit.machine_code import ENTRY
from lumakit.ops.kernels.symbols import Constant, Layout, Read
from lumakit.ops.kernels.tracing import Trace

FLOAT = ir.FloatType()
INT = ir.IntType(32)
INDEX = ir.IntType(64)
BYTE = ir.IntType(8)
ENTRY_TYPE = ir.FunctionType(ir.VoidType(), [INDEX.as_pointer()])
# The layout of a float32.
MANTISSA_BITS = 23
EXPONENT_BIAS = 127
# LLVM may fuse multiplications with additions, use reciprocals and approximations, and ignore the sign of zero. It may
# not assume that there are no NaNs or infinities: some formulas exist to remove them.
FAST_MATH = ("contract", "arcp", "nsz", "afn")
# Vectors that are worked on side by side. Each step of a formula waits for the one before, which leaves a core mostly
# idle: with four, the sRGB curve takes 0.6 of the time.
INTERLEAVED_VECTORS = 4

# LLVM's name for each operation that it has.
ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv", "negate": "fneg"}
LOGIC = {"and": "and_", "or": "or_", "where": "select"}
FUNCTIONS = {"abs": "llvm.fabs", "sqrt": "llvm.sqrt", "floor": "llvm.floor"}


class _Input(NamedTuple):
    """Where an argument's floats lie, as values in the generated code. The strides are in bytes."""

    data: ir.Value
    channel_stride: ir.Value
    row_stride: ir.Value


def _ask_for_interleaving(back_edge: ir.Instruction, module: ir.Module) -> None:
    """LLVM takes a loop's options from a list whose first item is that list itself."""
    option = module.add_metadata(["llvm.loop.interleave.count", INT(INTERLEAVED_VECTORS)])
    options = module.add_metadata([option])
    options.operands = (options, option)
    back_edge.set_metadata("llvm.loop", options)


@contextmanager
def _for_range(builder: ir.IRBuilder, start: ir.Value, stop: ir.Value, interleave: bool = False) -> Iterator[ir.Value]:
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
    back_edge = builder.branch(test)
    if interleave:
        _ask_for_interleaving(back_edge, builder.module)
    builder.position_at_end(after)


class _RowWriter:
    """Writes the LLVM function row(y, height, width, each output's row, each field of each `_Input`)."""

    def __init__(self, module: ir.Module, trace: Trace, input_count: int) -> None:
        self.trace = trace
        output_count = len(trace.results)
        input_types = _Input(BYTE.as_pointer(), INDEX, INDEX)
        parameter_types = [INDEX] * 3 + [FLOAT.as_pointer()] * output_count + [*input_types] * input_count
        self.function = ir.Function(module, ir.FunctionType(ir.VoidType(), parameter_types), "row")
        self.function.linkage = "internal"
        self.builder = ir.IRBuilder(self.function.append_basic_block())

        self.y, self.height, self.width, *arrays = self.function.args
        self.outputs = arrays[:output_count]
        fields = len(input_types)
        self.inputs = [_Input(*arrays[first : first + fields]) for first in range(output_count, len(arrays), fields)]
        for output in self.outputs:
            # Knowing that no input overlaps an output lets LLVM vectorise without checking at run time.
            output.add_attribute("noalias")

    def write_function(self) -> ir.Function:
        builder = self.builder
        margin = max(abs(step.across) for step in self.trace.steps if isinstance(step, Read))
        with _for_range(builder, INDEX(margin), builder.sub(self.width, INDEX(margin)), interleave=True) as column:
            self._write_pixel(column, at_border=False)
        # The border columns get a loop of their own, so that the main one reads memory in a straight line. As in
        # Python, a negative column counts from the right.
        if margin:
            with _for_range(builder, INDEX(-margin), INDEX(margin)) as column:
                from_right = builder.add(column, self.width)
                x = builder.select(builder.icmp_signed("<", column, INDEX(0)), from_right, column)
                self._write_pixel(self._clamp_index(x, self.width), at_border=True)
        builder.ret_void()
        return self.function

    def _write_pixel(self, x: ir.Value, at_border: bool) -> None:
        builder = self.builder
        values = []
        for step in self.trace.steps:
            if isinstance(step, Constant):
                values.append(FLOAT(step.value))
            elif isinstance(step, Read):
                values.append(self._read(step, x, at_border))
            else:
                values.append(self._compute(step.name, [values[position] for position in step.operands]))
        for output, position in zip(self.outputs, self.trace.results, strict=True):
            builder.store(values[position], builder.gep(output, [x], inbounds=True))

    def _clamp_index(self, index: ir.Value, length: ir.Value) -> ir.Value:
        builder = self.builder
        last = builder.sub(length, INDEX(1))
        index = builder.select(builder.icmp_signed("<", index, INDEX(0)), INDEX(0), index)
        return builder.select(builder.icmp_signed(">", index, last), last, index)

    def _load(self, read: Read, y: ir.Value, x: ir.Value) -> ir.Value:
        builder = self.builder
        data, channel_stride, row_stride = self.inputs[read.argument]
        row_offset = builder.add(builder.mul(INDEX(read.channel), channel_stride), builder.mul(y, row_stride))
        row = builder.bitcast(builder.gep(data, [row_offset]), FLOAT.as_pointer())
        return builder.load(builder.gep(row, [x], inbounds=True))

    def _read(self, read: Read, x: ir.Value, at_border: bool) -> ir.Value:
        match read.layout:
            case Layout.NUMBER:
                return self._load(read, INDEX(0), INDEX(0))
            case Layout.ROW:
                return self._load(read, INDEX(0), x)
            case Layout.COLUMN:
                return self._load(read, self.y, INDEX(0))
            case Layout.UPSAMPLED:
                even, odd = self._load(read, INDEX(0), x), self._load(read, INDEX(1), x)
                share = self._load(read, INDEX(2), INDEX(0))
                change = self._compute("multiply", [share, self._compute("subtract", [odd, even])])
                return self._compute("add", [even, change])
            case Layout.PLANE:
                y = self._clamp_index(self.builder.add(self.y, INDEX(read.down)), self.height)
                x = self.builder.add(x, INDEX(read.across))
                return self._load(read, y, self._clamp_index(x, self.width) if at_border else x)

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


def write_source(trace: Trace, layouts: Sequence[Layout]) -> str:
    """LLVM source whose entry reads the words, and then fills the rows of each pass."""
    module = ir.Module()
    fill_row = _RowWriter(module, trace, len(layouts)).write_function()
    entry = ir.Function(module, ENTRY_TYPE, ENTRY)
    builder = ir.IRBuilder(entry.append_basic_block())
    words = (builder.load(builder.gep(entry.args[0], [INDEX(index)])) for index in count())

    def read_pointer(target: ir.Type) -> ir.Value:
        return builder.inttoptr(next(words), target.as_pointer())

    start, stop, height, width, passes = (next(words) for _ in range(5))
    result = read_pointer(FLOAT)
    inputs, upsamplers = [], []
    for layout in layouts:
        inputs.append(_Input(read_pointer(BYTE), channel_stride=next(words), row_stride=next(words)))
        if layout is Layout.UPSAMPLED:
            upsamplers.append((read_pointer(ENTRY_TYPE), read_pointer(INDEX)))

    with _for_range(builder, INDEX(0), passes) as channel, _for_range(builder, start, stop) as y:
        for prepare_row, its_words in upsamplers:
            builder.store(y, its_words)
            builder.store(channel, builder.gep(its_words, [INDEX(1)]))
            builder.call(prepare_row, [its_words])
        arguments = [y, height, width]
        for output in range(len(trace.results)):
            row = builder.add(builder.mul(builder.add(channel, INDEX(output)), height), y)
            arguments.append(builder.gep(result, [builder.mul(row, width)]))
        for given in inputs:
            arguments += given._replace(data=builder.gep(given.data, [builder.mul(channel, given.channel_stride)]))
        builder.call(fill_row, arguments)
    builder.ret_void()
    return str(module)
