"""A stand-in for a CUDA device, for machines that have none.

Inside `pretend_cuda`, a tensor that is made for "cuda" is computed on the CPU, but keeps a GPU's rules: it does not mix
with NumPy arrays or the host's tensors, and only a transfer crosses over. None of CUDA's own code runs.
"""

import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import torch

DEVICE = torch.device("cuda", 0)
# Functions that make a tensor from the host's values, and those that make one from nothing.
UPLOADS = ("tensor", "as_tensor", "asarray")
FACTORIES = ("arange", "empty", "eye", "full", "linspace", "ones", "rand", "randn", "zeros")
# Methods that give the host a tensor's values.
DOWNLOADS = {"cpu", "item", "tolist", "__bool__", "__float__", "__index__", "__int__"}
# The host has to wait for these too, since the size of their result depends on the values.
SIZED_BY_VALUES = {"argwhere", "bincount", "equal", "masked_select", "nonzero", "unique"}
# CUDA has these for floats alone, though the CPU takes whole numbers too.
ONLY_FOR_FLOATS = {"avg_pool2d", "conv2d", "dot", "interpolate", "matmul", "__matmul__", "max_pool2d"}
# CUDA does little more than copy these.
BARELY_SUPPORTED_TYPES = (torch.uint16, torch.uint32, torch.uint64)

# Each transfer, by the line of Lumakit that asked for it. All of them make the host wait for the GPU.
transfers: Counter[str] = Counter()


def _count_transfer() -> None:
    frame = sys._getframe()
    while frame.f_back and Path(frame.f_code.co_filename).parent.name in ("scripts", "torch", "kernels", "gpu"):
        frame = frame.f_back
    file = Path(frame.f_code.co_filename)
    transfers[f"{file.parent.name}/{file.name}:{frame.f_lineno}"] += 1


def _flatten(values: object) -> list[Any]:
    if isinstance(values, list | tuple):
        return [leaf for value in values for leaf in _flatten(value)]
    return [values]


def _is_on_host(value: object) -> bool:
    """A single number may join in from anywhere."""
    return isinstance(value, np.ndarray | torch.Tensor) and not isinstance(value, DeviceTensor) and value.ndim > 0


def _check_indexing(target: torch.Tensor, *others: object) -> None:
    """A tensor on the device takes indices and new values from the host, which are then copied over."""
    if _is_on_host(target):
        raise RuntimeError("a tensor on the host meets one on the GPU")
    for other in _flatten(others):
        if _is_on_host(other) or (isinstance(other, DeviceTensor) and other.dtype == torch.bool):
            _count_transfer()


def _check_operands(name: str, operands: list[Any]) -> None:
    if any(map(_is_on_host, operands)):
        raise RuntimeError(f"{name} is given arrays both on the host and on the GPU")
    types = [operand.dtype for operand in operands if isinstance(operand, torch.Tensor)]
    lacks_floats = name in ONLY_FOR_FLOATS and not all(dtype.is_floating_point for dtype in types)
    if lacks_floats or (name not in ("to", "float") and any(dtype in BARELY_SUPPORTED_TYPES for dtype in types)):
        raise RuntimeError(f"CUDA has no {name} for {types}")
    if name in SIZED_BY_VALUES:
        _count_transfer()


class DeviceTensor(torch.Tensor):
    """Whatever is computed from such a tensor is one too."""

    device = DEVICE

    def numpy(self, *_: object, **__: object) -> None:
        raise TypeError("a tensor on the GPU is no NumPy array; copy it to the host first")

    __array__ = __dlpack__ = numpy

    @classmethod
    def __torch_function__(
        cls,
        function: Callable[..., Any],
        types: Sequence[type],
        args: Sequence[Any] = (),
        kwargs: Mapping[str, Any] | None = None,
    ) -> Any:
        name = function.__name__
        if name in DOWNLOADS or name in ("__repr__", "__format__"):
            _count_transfer()
            with torch._C.DisableTorchFunctionSubclass():
                return function(args[0].clone(), *args[1:], **kwargs or {})
        if name in ("__getitem__", "__setitem__"):
            _check_indexing(*args)
        elif name != "__get__":
            _check_operands(name, _flatten([args, list((kwargs or {}).values())]))
        return super().__torch_function__(function, types, args, kwargs)


def _make_for_either_device(name: str) -> Callable[..., torch.Tensor]:
    make = getattr(torch, name)

    def make_tensor(*args: Any, device: str | torch.device | None = None, **kwargs: Any) -> torch.Tensor:
        if device is None or torch.device(device).type != "cuda":
            return make(*args, device=device, **kwargs)
        made = make(*args, device="cpu", **kwargs)
        if isinstance(args[0], DeviceTensor):
            return made
        if name in UPLOADS:
            _count_transfer()
        return made.clone().as_subclass(DeviceTensor)

    return make_tensor


@contextmanager
def pretend_cuda() -> Iterator[Counter[str]]:
    """Make `device="cuda"` work on every thread, and give the count of transfers from now on."""
    transfers.clear()
    with ExitStack() as stack:
        for name in (*UPLOADS, *FACTORIES):
            stack.enter_context(mock.patch.object(torch, name, _make_for_either_device(name)))
        yield transfers
