"""Per-pixel formulas, written once: the CPU compiles one into a single loop, and torch evaluates it on whole tensors.

A formula is a plain function over `maths` that does not branch on its arguments. The first argument sets the size of
the result. An argument is a number, a tuple of numbers, a plane, planes (which arrive as a tuple), a row or a column
to be repeated, an `Upsampled` or a `Stencil`. docs/architecture.md has a worked example and the rules.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import partial, wraps
from importlib import import_module
from typing import Protocol, TypeAlias

from lumakit.ops.kernels.arguments import Argument, Stencil, Upsampled, summarise_argument
from lumakit.ops.kernels.symbols import FormulaError
from lumakit.ops.kernels.tracing import Formula, check_call
from lumakit.ops.kernels.types import Array

__all__ = ["Argument", "Formula", "FormulaError", "Fused", "Stencil", "Upsampled", "pixelwise", "planewise"]

Evaluator: TypeAlias = Callable[[Sequence[Argument]], Array]

# Checked calls that each formula keeps. A picture needs a few dozen, and a long run may see any number of sizes.
MAX_REMEMBERED_CALLS = 256


class Fused(Protocol):
    """A formula, ready to be applied to whole arrays. It returns a new array."""

    def __call__(self, *arguments: Argument) -> Array: ...


def _prepare(formula: Formula, arguments: Sequence[Argument], each_plane: bool) -> Evaluator:
    try:
        call = check_call(formula, arguments, each_plane)
    except (TypeError, ValueError, IndexError) as error:
        # Python's own errors count too: unpacking the wrong number of channels raises one.
        raise FormulaError(f"formula {formula.__name__}: {error}") from error
    back_end = "gpu" if call.takes_tensors else "cpu"
    return partial(import_module(f"{__package__}.{back_end}.formulas").evaluate, call)


def _fuse(formula: Formula, each_plane: bool) -> Fused:
    # A video's frames and a photo's bands repeat the same calls, and checking one takes longer than a small loop.
    evaluators: dict[Hashable, Evaluator] = {}

    @wraps(formula)
    def apply(*arguments: Argument) -> Array:
        summary = tuple(map(summarise_argument, arguments))
        evaluate = evaluators.get(summary)
        if evaluate is None:
            if len(evaluators) >= MAX_REMEMBERED_CALLS:
                evaluators.clear()
            evaluate = evaluators[summary] = _prepare(formula, arguments, each_plane)
        return evaluate(arguments)

    return apply


def pixelwise(formula: Formula) -> Fused:
    """Fuse a formula that returns a value, which gives a plane, or a tuple, which gives planes."""
    return _fuse(formula, each_plane=False)


def planewise(formula: Formula) -> Fused:
    """Fuse a formula of one value that is applied to each channel in turn. Single planes serve every channel."""
    return _fuse(formula, each_plane=True)
