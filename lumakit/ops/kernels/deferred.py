"""Large pictures that are computed a band of rows at a time, when something reads them.

A band stays in the CPU's cache from one step to the next, and no step takes memory for the whole picture. Small
pictures and tensors gain nothing by this, so for them `defer` computes at once. docs/architecture.md has an example.
"""

import math
import threading
import weakref
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias, TypeVar

import numpy as np

from lumakit.frame import Pixels
from lumakit.ops.kernels.arguments import Stencil, Upsampled, is_planes
from lumakit.ops.kernels.cpu import areas, images, interleaving, threads
from lumakit.ops.kernels.maths import is_tensor
from lumakit.ops.kernels.types import Array, Size

Result = TypeVar("Result")

# Pixels in a band. Its RGB takes 3 MB, and the time spent in Python is still small beside the work on it.
BAND_PIXELS = 250_000
# A picture of fewer pixels is computed whole.
MIN_DEFERRED_PIXELS = 4 * BAND_PIXELS
# A band is at least this many margins high, so that at most a quarter is added by the rows that are computed twice.
MARGINS_PER_BAND = 8
# A band with a margin starts at a multiple of this row, so that it halves four times in step with its neighbours.
ALIGNMENT = 16


class Deferred:
    """A plane or planes, of which `make_rows(start, stop)` computes any rows. It reads `margin` more on either side."""

    # As for a NumPy array.
    device = "cpu"

    def __init__(self, size: Size, make_rows: Callable[[int, int], Array], margin: int = 0, bulk: int = 1) -> None:
        self.make_rows = make_rows
        self.margin = margin
        self.bulk = bulk
        self.shape = (*make_rows(0, 1).shape[:-2], *size)
        self.ndim = len(self.shape)
        self._whole: Callable[[], Pixels | None] = lambda: None
        self._reductions: dict[Size, Pixels] = {}
        self._last_band = threading.local()
        self.make_stand_in: Callable[[], Array] | None = None

    @cached_property
    def stand_in(self) -> Pixels | None:
        """A small likeness, if the picture has one. Reductions to its size or less come from it."""
        return None if self.make_stand_in is None else np.asarray(self.make_stand_in())

    def rows(self, start: int, stop: int) -> Array:
        """Each thread keeps the rows that it read last, since a picture and its mattes often read the same ones."""
        whole = self._whole()
        if whole is not None:
            return whole[..., start:stop, :]
        last = self._last_band
        if getattr(last, "span", None) != (start, stop):
            last.planes = self.make_rows(start, stop)
            last.span = start, stop
        return last.planes

    def take_strips(self, tops: range, height: int, columns: Pixels) -> Pixels:
        """Some columns of the strips of rows that begin at `tops`, one strip below the other."""
        return np.concatenate([np.asarray(self.rows(top, top + height)).take(columns, -1) for top in tops], -2)

    def for_each_band(self, use: Callable[[int, int, Array], Result], multiple: int = ALIGNMENT) -> list[Result]:
        """List `use(start, stop, planes)` of every band, on several threads. `multiple` divides each `start`."""
        height, width = self.shape[-2:]
        band_height = multiple * math.ceil(
            max(BAND_PIXELS / self.bulk / width, MARGINS_PER_BAND * self.margin) / multiple
        )

        def run_band(start: int) -> Result:
            stop = min(start + band_height, height)
            with threads.alone():
                return use(start, stop, self.rows(start, stop))

        return threads.map_all(run_band, range(0, height, band_height), height * width)

    def compute(self) -> Pixels:
        """The whole picture. It is shared for as long as a caller keeps it, and freed after that."""
        whole = self._whole()
        if whole is None:
            whole = fresh = np.empty(self.shape, np.float32)
            self.for_each_band(lambda start, stop, band: np.copyto(fresh[..., start:stop, :], np.asarray(band)))
            self._whole = weakref.ref(whole)
        return whole

    def reduce(self, size: Size) -> Pixels:
        """The means over areas, at a smaller size. These are kept, since several analyses ask for the same ones."""
        stand_in = self.stand_in
        if stand_in is not None and size[0] <= stand_in.shape[-2] and size[1] <= stand_in.shape[-1]:
            return images.resize(stand_in, size)
        if size not in self._reductions:
            sources = [known for known in self._reductions if known[0] % size[0] == known[1] % size[1] == 0]
            if sources:
                self._reductions[size] = images.resize(self._reductions[min(sources)], size)
            else:
                self._reductions[size] = self._reduce_from_full_size(size)
        return self._reductions[size]

    def _reduce_from_full_size(self, size: Size) -> Pixels:
        return self._reduce_by_fraction(size) if self.shape[-2] % size[0] else self._reduce_by_whole_factor(size)

    def _reduce_by_whole_factor(self, size: Size) -> Pixels:
        factor = self.shape[-2] // size[0]
        reduced = np.empty((*self.shape[:-2], *size), np.float32)

        def reduce_band(start: int, stop: int, band: Array) -> None:
            target = reduced[..., start // factor : stop // factor, :]
            target[...] = images.resize(np.asarray(band), target.shape[-2:])

        self.for_each_band(reduce_band, factor)
        return reduced

    def _reduce_by_fraction(self, size: Size) -> Pixels:
        """Neighbouring bands share a row of the result, so their parts are added once all threads have finished."""

        def reduce_band(start: int, stop: int, band: Array) -> tuple[slice, Pixels]:
            return areas.reduce_band(np.asarray(band), start, self.shape[-2], size)

        reduced = np.zeros((*self.shape[:-2], *size), np.float32)
        for rows, amounts in self.for_each_band(reduce_band):
            reduced[..., rows, :] += amounts
        return reduced


class DeferredRgb(Deferred):
    """Contiguous 8-bit RGB pixels, as most files hold them. They are reduced without ever becoming planes."""

    def __init__(self, pixels: Pixels) -> None:
        height, width, _ = pixels.shape
        super().__init__((height, width), lambda start, stop: interleaving.split_rgb(pixels[start:stop], 1 / 255))
        self._pixels = pixels

    def take_strips(self, tops: range, height: int, columns: Pixels) -> Pixels:
        rows = np.add.outer(tops, range(height)).ravel()
        return interleaving.split_rgb(self._pixels.take(rows, 0).take(columns, 1), 1 / 255)

    def weigh_channels(self, weights: tuple[float, float, float]) -> Pixels:
        return interleaving.weigh_rgb(self._pixels, np.divide(weights, 255))

    def _reduce_from_full_size(self, size: Size) -> Pixels:
        return areas.reduce_rgb(self._pixels, size)


Picture: TypeAlias = Array | Deferred


def is_worth_deferring(size: Size, bulk: int = 1) -> bool:
    return size[0] * size[1] * bulk >= MIN_DEFERRED_PIXELS


def compute(picture: Picture) -> Array:
    return picture.compute() if isinstance(picture, Deferred) else picture


def with_stand_in(picture: Picture, make_small: Callable[[], Array]) -> Picture:
    """Give a new picture a small likeness. Reductions to that size or less then come from it, without a full pass."""
    if isinstance(picture, Deferred):
        picture.make_stand_in = make_small
    return picture


def take_rows(picture: Picture, start: int, stop: int) -> Array:
    return picture.rows(start, stop) if isinstance(picture, Deferred) else picture[..., start:stop, :]


def _cut_argument(argument: object, start: int, stop: int, height: int) -> object:
    """What a function gets in place of one argument, for the rows from `start` up to `stop`."""
    if isinstance(argument, Upsampled):
        return replace(argument, top=start, whole_height=height)
    if isinstance(argument, Stencil):
        return replace(argument, array=take_rows(argument.array, start, stop))
    if (isinstance(argument, Deferred) or is_planes(argument)) and argument.shape[-2] == height:
        return take_rows(argument, start, stop)
    return argument


def defer(function: Callable[..., Array], first: Picture, *others: object, margin: int = 0, bulk: int = 1) -> Picture:
    """`function(first, *others)`, which has the size of `first`, to be computed in bands.

    The function gets a band of each argument that has the picture's height. An `Upsampled` serves that band in any
    formula, and other arguments pass unchanged. `margin` is how many rows away the function looks. It may be called
    several times for a row, later and on any thread, so it must take no statistics and change nothing.

    For a result of many planes, `bulk` says how many times the memory of RGB they take.
    """
    arguments = (first, *others)
    height, width = first.shape[-2:]
    is_banded = isinstance(first, Deferred) or is_worth_deferring((height, width), bulk)
    if is_tensor(first) or not is_banded:
        return function(*(compute(given) if isinstance(given, Deferred) else given for given in arguments))

    def make_rows(start: int, stop: int) -> Array:
        top, bottom = start, stop
        if margin:
            # A function with a narrow margin cannot halve its band as often, and is spared the extra rows.
            alignment = min(ALIGNMENT, 2 ** math.ceil(math.log2(2 * margin)))
            top = max(0, (start - margin) // alignment * alignment)
            bottom = min(height, math.ceil((stop + margin) / alignment) * alignment)
        band = function(*(_cut_argument(argument, top, bottom, height) for argument in arguments))
        return band[..., start - top : stop - top, :]

    inherited = max((given.margin for given in arguments if isinstance(given, Deferred)), default=0)
    return Deferred((height, width), make_rows, margin + inherited, bulk)
