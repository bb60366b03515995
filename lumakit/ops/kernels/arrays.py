"""Making and moving arrays on whichever device holds a given one."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from lumakit.frame import Pixels
from lumakit.ops.kernels.deferred import Deferred, Picture
from lumakit.ops.kernels.maths import array_library, is_tensor
from lumakit.ops.kernels.types import Array, Mask, Size

# Pixels that a statistic looks at. A quantile of this many is off by about 0.2% of the pixels, at any picture size.
SAMPLE_COUNT = 60_000
# A solver's coarse levels of up to this many pixels go to the host. Each takes as many launches on a GPU as the finest.
MAX_HOST_LEVEL_PIXELS = 100_000


def to_host(x: Array | Mask) -> Pixels:
    """The same values in NumPy. The result may share memory with `x`."""
    return x.cpu().numpy() if is_tensor(x) else np.asarray(x)


def to_host_if_small(level: Array) -> Array:
    """A coarse level of a solver, on the host if it is too small to be worth a GPU's launches."""
    height, width = size_of(level)
    return to_host(level) if height * width <= MAX_HOST_LEVEL_PIXELS else level


def to_device_of(other: Picture, values: ArrayLike | Array | Mask) -> Array:
    """Values as float32 on the device of `other`. They are on the host, or on that device already."""
    if is_tensor(other) and is_tensor(values):
        return values.float()
    host = np.ascontiguousarray(values, np.float32)
    return array_library(other).tensor(host, device=other.device) if is_tensor(other) else host


def full_like(other: Picture, value: float, shape: Sequence[int] | None = None) -> Array:
    """An array of one value on the device of `other`. It has the shape of `other`, unless a shape is given."""
    library = array_library(other)
    shape = tuple(other.shape if shape is None else shape)
    return library.full(shape, value, dtype=library.float32, device=other.device)


def as_float(mask: Mask | Array) -> Array:
    """Booleans or whole numbers as float32."""
    return mask.float() if is_tensor(mask) else to_host(mask).astype(np.float32)


def stack_planes(*parts: Array) -> Array:
    """Planes, single or several, as one array of planes."""
    return array_library(*parts).concatenate([part[None] if part.ndim == 2 else part for part in parts])


def size_of(x: Picture) -> Size:
    return x.shape[-2], x.shape[-1]


def pixel_coordinates(x: Picture) -> tuple[Array, Array]:
    """Each pixel's y, as a column, and its x, as a row."""
    library = array_library(x)
    rows, columns = (library.arange(side, dtype=library.float32, device=x.device) for side in size_of(x))
    return rows[:, None], columns[None, :]


def sample_spacing(size: Size, count: int) -> int:
    """The distance in pixels between about `count` evenly spaced samples."""
    return max(1, int((size[0] * size[1] / count) ** 0.5))


def subsample(x: Picture, count: int = SAMPLE_COUNT) -> Pixels:
    """About `count` evenly spaced pixels of each plane, on the host, for statistics. A stand-in serves too."""
    height, width = size_of(x)
    step = sample_spacing((height, width), count)
    if isinstance(x, Deferred) and x.stand_in is not None:
        rows = np.arange(0, height, step) * x.stand_in.shape[-2] // height
        columns = np.arange(0, width, step) * x.stand_in.shape[-1] // width
        return x.stand_in.take(rows, -2).take(columns, -1)
    if isinstance(x, Deferred):
        return x.take_strips(range(0, height, step), 1, np.arange(0, width, step))
    return np.ascontiguousarray(to_host(x[..., ::step, ::step]))


def quantile(values: Pixels, share: float) -> float:
    """As `np.quantile`, which takes longer to set out than a few thousand values take to sort."""
    ordered = np.sort(values, None)
    place = share * (len(ordered) - 1)
    below, above = float(ordered[math.floor(place)]), float(ordered[math.ceil(place)])
    return below + (above - below) * (place % 1)


def quantiles(x: Picture, *shares: float) -> list[float]:
    """For each share in 0..1, the value that this share of the pixels lies below, judged from a subsample."""
    return np.quantile(subsample(x), shares).tolist()


def pad_to(x: Array, size: Size) -> Array:
    """Grow `x` to `size` by repeating its last row and column."""
    if size == size_of(x):
        return x
    library = array_library(x)
    height, width = size_of(x)
    rows = library.arange(size[0], device=x.device).clip(max=height - 1)
    columns = library.arange(size[1], device=x.device).clip(max=width - 1)
    return x[..., rows, :][..., columns]
