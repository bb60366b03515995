"""Texels in torch, which are simply the four planes. A GPU's memory is fast enough to sample those."""

from torch import Tensor

from lumakit.ops.kernels.gpu.images import warp


def to_texels(planes: Tensor) -> Tensor:
    return planes.clamp(0, 1)


def warp_texels(texels: Tensor, where: Tensor) -> Tensor:
    return warp(texels, where)
