"""The only code that exists twice. Each kernel is declared here, and written in `cpu` and in `gpu`.

Kernels take a plane or planes in float32 and never change them. Unless a kernel says otherwise, it mirrors the picture
at its borders.
"""

from collections.abc import Callable
from functools import cache, wraps
from importlib import import_module
from types import ModuleType
from typing import Literal, ParamSpec, TypeVar

from lumakit.frame import Pixels
from lumakit.ops.kernels.deferred import Deferred, Picture, compute
from lumakit.ops.kernels.maths import is_tensor
from lumakit.ops.kernels.types import Array, Device, Size

P = ParamSpec("P")
R = TypeVar("R")


@cache
def _import_kernels(back_end: str, module: str) -> ModuleType:
    return import_module(f"{__name__}.{back_end}.{module}")


def _find_kernel(module: str, name: str, first_argument: object) -> Callable[..., R]:
    return getattr(_import_kernels("gpu" if is_tensor(first_argument) else "cpu", module), name)


def kernel(module: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Send a call to the function of the same name in `cpu.MODULE` or `gpu.MODULE`, by its first argument."""

    def decorate(declared: Callable[P, R]) -> Callable[P, R]:
        @wraps(declared)
        def dispatch(*args: P.args, **kwargs: P.kwargs) -> R:
            return _find_kernel(module, declared.__name__, args[0])(*args, **kwargs)

        return dispatch

    return decorate


def to_planes(pixels: Pixels, scale: float, device: Device) -> Array:
    """Host pixels (height × width × channels) times `scale`, as planes on a torch device, or in NumPy for None.

    Float RGB that lies in memory as planes already is not copied.
    """
    if device is None:
        return import_module(f"{__name__}.cpu.images").to_planes(pixels, scale)
    return import_module(f"{__name__}.gpu.images").to_planes(pixels, scale, device)


@kernel("images")
def to_pixels(planes: Array, dtype: str) -> Pixels:
    """Planes as host pixels. For "uint8" and "uint16", 0..1 becomes the type's range, rounded and clipped."""


def resize(x: Picture, size: Size, how: Literal["smooth", "cubic", "nearest"] = "smooth") -> Array:
    """Resample. "smooth" averages areas when neither side grows, and is bilinear otherwise.

    If `x` has that size already, it is returned itself. A deferred picture is reduced without being held whole.
    """
    if isinstance(x, Deferred) and how == "smooth" and size[0] < x.shape[-2] and size[1] < x.shape[-1]:
        return x.reduce(size)
    return _find_kernel("images", "resize", x)(compute(x), size, how)


@kernel("images")
def convolve(x: Array, taps: Pixels) -> Array:
    """Correlate with host taps of odd size: a matrix, or a vector that is applied along both axes."""


@kernel("images")
def convolve_and_halve(x: Array, taps: Pixels) -> Array:
    """`convolve` with three symmetric taps, and then average down to half the size, rounded up."""


@kernel("images")
def box(x: Array, radius: int) -> Array:
    """The mean over a square of side 2·radius + 1."""


@kernel("images")
def dilate(x: Array, radius: int) -> Array:
    """The largest value in a square of side 2·radius + 1."""


@kernel("images")
def erode(x: Array, radius: int) -> Array:
    """The smallest value in a square of side 2·radius + 1."""


@kernel("images")
def median(x: Array, radius: Literal[1, 2]) -> Array:
    """The median of a square of side 2·radius + 1, with the border repeated."""


@kernel("images")
def warp(x: Array, where: Array, cubic: bool = False) -> Array:
    """Sample at `where`, two planes of x and y in pixels. Beyond the border, the border is repeated."""


@kernel("texels")
def to_texels(planes: Array) -> Array:
    """RGB and a mask, clipped to 0..1, in the form that is quickest to warp. Colours keep at least 10 bits.

    The last two axes are still the rows and columns.
    """


@kernel("texels")
def warp_texels(texels: Array, where: Array) -> Array:
    """As a bilinear `warp` of the four planes that the texels were made from."""


@kernel("blocks")
def shift_blocks(plane: Array, offsets: Array, side: int) -> Array:
    """As a cubic `warp`, where all pixels of a square of this side sample at the same distance from themselves.

    `offsets` is two planes of that distance in x and y, with a pixel for each square, whole or cut off by the border.
    """


@kernel("images")
def dct(plane: Array, inverse: bool = False) -> Array:
    """The orthonormal cosine transform of a plane with even sides."""


@kernel("scans")
def windows(steps: Array, radius: float) -> Array:
    """Find the run of pixels in its row that lie within `radius` of each pixel.

    `steps` is a plane of distances from each pixel to its left neighbour. The result is two integer planes: the first
    column of each run, and the column after its last.
    """


@kernel("scans")
def window_means(x: Array, runs: Array) -> Array:
    """The mean of each pixel's run in its row, transposed: calling it twice filters rows, then columns."""


@kernel("points")
def nearest_keys(points: Array, camera: tuple[float, ...], size: Size, footprint: int) -> Array:
    """A z-buffer. `points` has rows of x, y and key, in order of y. Keys lie in 0..1, and larger ones are nearer.

    With `camera` = (s, s', x0, x', y0, y'), a point lands at x·(s + s'·key) + x0 + x'·key, and likewise in y. It
    covers a square of side `footprint`. A gap in a row gets the smaller of the keys at its ends, and an empty row 0.
    """
