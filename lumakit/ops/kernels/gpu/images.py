"""Resampling and neighbourhood kernels, in torch."""

import math
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from lumakit.frame import Pixels
from lumakit.ops.kernels.types import Size

# An upload makes the host wait for the GPU, so this many tables of each kind stay there. That covers several pyramids.
CACHED_TABLES = 256


def _as_batch(x: Tensor) -> Tensor:
    """Each plane as a picture of one channel, which is what torch's filters take."""
    return x.reshape(-1, 1, *x.shape[-2:])


def _from_batch(result: Tensor, x: Tensor) -> Tensor:
    """A batch as a plane or planes, whichever `x` is."""
    return result.reshape(*x.shape[:-2], *result.shape[-2:])


@lru_cache(maxsize=CACHED_TABLES)
def _mirrored_indices(length: int, margin: int, device: torch.device) -> Tensor:
    return torch.tensor(np.pad(np.arange(length), margin, "symmetric"), device=device)


def _pad_mirror(x: Tensor, margin: int, axis: int) -> Tensor:
    """Mirror with the border pixel repeated, as OpenCV does. Torch's own padding skips that pixel."""
    return x.index_select(axis, _mirrored_indices(x.shape[axis], margin, x.device)) if margin else x


def to_planes(pixels: Pixels, scale: float, device: torch.device) -> Tensor:
    # Torch does little with uint16, so it travels as int32.
    host = np.ascontiguousarray(pixels, np.int32 if pixels.dtype == np.uint16 else None)
    return (torch.tensor(host, device=device).permute(2, 0, 1).float() * scale).contiguous()


def to_pixels(planes: Tensor, dtype: str) -> Pixels:
    if dtype != "float32":
        white = int(np.iinfo(dtype).max)
        planes = (planes.clamp(0, 1) * white).round().to(torch.uint8 if white == 255 else torch.int32)
    return planes.permute(1, 2, 0).contiguous().cpu().numpy().astype(dtype, copy=False)


@lru_cache(maxsize=CACHED_TABLES)
def _area_taps(old: int, new: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """For each new pixel, a row of the old pixels that it covers, and a row of the share that each has in it."""
    edges = np.arange(new + 1)[:, None] * old / new
    indices = edges[:-1].astype(int) + np.arange(math.ceil(old / new) + 1)
    shares = ((edges[1:] - indices).clip(0, 1) - (edges[:-1] - indices).clip(0, 1)) * (new / old)
    return torch.tensor(indices.clip(max=old - 1), device=device), torch.tensor(np.float32(shares), device=device)


def _average_areas(x: Tensor, size: Size) -> Tensor:
    height, width = x.shape[-2:]
    if height % size[0] == width % size[1] == 0:
        return _from_batch(functional.avg_pool2d(_as_batch(x), (height // size[0], width // size[1])), x)
    rows, row_shares = _area_taps(height, size[0], x.device)
    columns, column_shares = _area_taps(width, size[1], x.device)
    lower = (x[..., rows, :] * row_shares[..., None]).sum(-2)
    return (lower[..., columns] * column_shares).sum(-1)


def resize(x: Tensor, size: Size, how: str = "smooth") -> Tensor:
    height, width = x.shape[-2:]
    if (height, width) == size:
        return x
    if how == "nearest":
        for axis, old, new in ((-2, height, size[0]), (-1, width, size[1])):
            x = x.index_select(axis, (2 * torch.arange(new, device=x.device) + 1) * old // (2 * new))
        return x
    if how == "smooth" and size[0] <= height and size[1] <= width:
        return _average_areas(x, size)
    mode = "bicubic" if how == "cubic" else "bilinear"
    return _from_batch(functional.interpolate(_as_batch(x), size, mode=mode), x)


@lru_cache(maxsize=CACHED_TABLES)
def _upload_taps(values: bytes, shape: tuple[int, ...], device: torch.device) -> Tensor:
    return torch.tensor(np.frombuffer(values, np.float32).reshape(shape), device=device)


def convolve(x: Tensor, taps: Pixels) -> Tensor:
    weights = _upload_taps(np.asarray(taps, np.float32).tobytes(), taps.shape, x.device)
    result = _as_batch(x)
    matrices = [weights[:, None], weights[None, :]] if taps.ndim == 1 else [weights]
    for matrix in matrices:
        padded = _pad_mirror(_pad_mirror(result, matrix.shape[0] // 2, -2), matrix.shape[1] // 2, -1)
        result = functional.conv2d(padded, matrix[None, None])
    return _from_batch(result, x)


def convolve_and_halve(x: Tensor, taps: Pixels) -> Tensor:
    height, width = x.shape[-2:]
    return resize(convolve(x, taps), ((height + 1) // 2, (width + 1) // 2))


def box(x: Tensor, radius: int) -> Tensor:
    return convolve(x, np.full(2 * radius + 1, 1 / (2 * radius + 1), np.float32))


def dilate(x: Tensor, radius: int) -> Tensor:
    side = 2 * radius + 1
    column_maxima = functional.max_pool2d(_as_batch(x), (side, 1), stride=1, padding=(radius, 0))
    return _from_batch(functional.max_pool2d(column_maxima, (1, side), stride=1, padding=(0, radius)), x)


def erode(x: Tensor, radius: int) -> Tensor:
    return -dilate(-x, radius)


def median(x: Tensor, radius: int) -> Tensor:
    windows = functional.unfold(functional.pad(_as_batch(x), (radius,) * 4, "replicate"), 2 * radius + 1)
    return windows.median(1).values.reshape(x.shape)


def warp(x: Tensor, where: Tensor, cubic: bool = False) -> Tensor:
    height, width = x.shape[-2:]
    # Torch wants places from -1 to 1, between the outer edges of the border pixels.
    places = torch.stack([(2 * where[0] + 1) / width - 1, (2 * where[1] + 1) / height - 1], -1)
    mode = "bicubic" if cubic else "bilinear"
    picture = x.reshape(1, -1, height, width)
    samples = functional.grid_sample(picture, places[None], mode, padding_mode="border", align_corners=False)
    return _from_batch(samples, x)


@lru_cache(maxsize=4)
def _cosine_basis(length: int, device: torch.device) -> Tensor:
    index = torch.arange(length, device=device, dtype=torch.float64)
    basis = torch.cos(index[:, None] * (index + 0.5) * (torch.pi / length)) * (2 / length) ** 0.5
    basis[0] /= 2**0.5
    return basis.float()


def dct(plane: Tensor, inverse: bool = False) -> Tensor:
    rows, columns = (_cosine_basis(side, plane.device) for side in plane.shape)
    return rows.T @ plane @ columns if inverse else rows @ plane @ columns.T
