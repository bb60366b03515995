"""Evaluate a per-pixel formula on whole tensors."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from lumakit.ops.kernels.arguments import (
    Argument,
    Stencil,
    Upsampled,
    is_planes,
    name_neighbours,
    neighbour_offsets,
    unwrap,
)
from lumakit.ops.kernels.tracing import Call
from lumakit.ops.kernels.types import Neighbours, Size, WideNeighbours


def _pad_border(x: Tensor, reach: int) -> Tensor:
    padded = functional.pad(x.reshape(-1, *x.shape[-2:]), (reach,) * 4, "replicate")
    return padded.reshape(*x.shape[:-2], *padded.shape[-2:])


def _view_neighbours(padded: Tensor, reach: int, size: Size) -> Neighbours | WideNeighbours:
    height, width = size
    shifted = [padded[..., reach + down :, reach + across :] for down, across in neighbour_offsets(reach)]
    return name_neighbours([planes[..., :height, :width] for planes in shifted])


def _upsample(x: Tensor, size: Size) -> Tensor:
    large = functional.interpolate(x.reshape(1, -1, *x.shape[-2:]), size, mode="bilinear")
    return large.reshape(*x.shape[:-2], *size)


def _as_tensor(value: Tensor | float, shape: tuple[int, ...], device: torch.device) -> Tensor:
    """A number or a row is repeated. A number is filled in and not uploaded, which would make the host wait."""
    if isinstance(value, Tensor):
        return value.float().expand(shape)
    return torch.full((), float(value), dtype=torch.float32, device=device).expand(shape)


def _as_value(argument: Argument, call: Call, device: torch.device) -> object:
    """What the formula receives for an argument. A planewise formula gets all channels at once, by broadcasting."""
    given: Tensor = unwrap(argument)
    if isinstance(given, tuple):
        numbers = tuple(map(float, given))
        return torch.stack([_as_tensor(number, (1, 1), device) for number in numbers]) if call.each_plane else numbers
    if not is_planes(given):
        return float(given)

    planes = torch.as_tensor(given, dtype=torch.float32, device=given.device)
    if isinstance(argument, Upsampled):
        planes = _upsample(planes, call.size)
    if isinstance(argument, Stencil):
        planes = _pad_border(planes, argument.reach)

    def present(x: Tensor) -> object:
        return _view_neighbours(x, argument.reach, call.size) if isinstance(argument, Stencil) else x

    return present(planes) if call.each_plane or planes.ndim == 2 else tuple(map(present, planes))


def _is_finished(result: object, shape: tuple[int, ...], arguments: Sequence[Argument]) -> bool:
    """Whether a result needs no copy: it is whole, and neither an argument nor a view of one."""
    if not isinstance(result, Tensor) or any(result is unwrap(argument) for argument in arguments):
        return False
    return result.shape == shape and result._base is None and result.is_contiguous()


def evaluate(call: Call, arguments: Sequence[Argument]) -> Tensor:
    first: Tensor = unwrap(arguments[0])
    result = call.formula(*(_as_value(argument, call, first.device) for argument in arguments))
    if isinstance(result, tuple):
        return torch.stack([_as_tensor(value, call.size, first.device) for value in result])
    shape = call.size if call.channels is None else (call.channels, *call.size)
    if _is_finished(result, shape, arguments):
        return result
    return _as_tensor(result, shape, first.device).clone(memory_format=torch.contiguous_format)
