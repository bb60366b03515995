"""Texture for what a camera move uncovers, copied from the background nearby at the same depth.

This is a small shift map (Pritch et al. 2009). Each hidden place tries a fixed set of shifts, and takes the one whose
source is most like what is expected there, in depth, colour and roughness. Costs are averaged over a neighbourhood,
so that whole patches move together.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from lumakit.ops import kernels
from lumakit.ops.filters.arithmetic import subtract
from lumakit.ops.filters.domain import Domain
from lumakit.ops.filters.morphology import local_range
from lumakit.ops.filters.pyramids import fit_size, inpaint_or_average
from lumakit.ops.kernels.arrays import (
    as_float,
    full_like,
    pixel_coordinates,
    size_of,
    stack_planes,
    to_device_of,
    to_host,
)
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.fuse import Upsampled, pixelwise
from lumakit.ops.kernels.maths import floor, sqrt, where
from lumakit.ops.kernels.types import Array, Value, Values

# The long side at which shifts are chosen. The lengths below are in its pixels.
WORKING_SIDE = 240
# Texture is what a mean over this reach removes. Coarser shapes would be recognised as copies.
TEXTURE_REACH = 3
# That mean stops at a step of this much nearness, so that a near thing leaves no halo in the background's texture.
DEPTH_EDGE = 0.05
# Shifts go in this many directions, by each of these lengths. The longest serves the widest gaps whole, and goes first.
DIRECTIONS = 12
SHIFT_LENGTHS = (28, 18, 11, 6)
# The radius over which costs are averaged.
PATCH_RADIUS = 7
# A source is of no use if its nearness is off by this much, or if it lies beside a step that high.
MAX_DEPTH_ERROR = 0.15
# Costs, where a difference of 1 in R, G or B costs 1. Roughness is a small number, and matters as much as colour.
ROUGHNESS_COST = 4
DEPTH_COST = 1
# A later shift must be this much better to be taken. Near ties would break an even texture into tiny patches.
MIN_GAIN = 0.05
# What a useless source costs the patch around it. It is high, so that a patch prefers a shift that serves all of it.
USELESS_COST = 2
# Sources stay this far from a step, since the colours beside one are often those of its other side.
STEP_MARGIN = 2
# The share of texture that is left at a seam.
SEAM_TEXTURE = 0.45
# Contrast in the copy bends towards this limit, in display values, so that a lamp or a letter is not seen twice.
MAX_CONTRAST = 0.2


class TexturedFill(NamedTuple):
    """A smooth fill with copied texture, which is the `photo` less its small, smooth `base`.

    `fill` is small RGB, and then the share of texture to add. `offsets` are the x and y from each cell of a small grid
    to its source. They are in whole pixels of the photo, so that the copy is as sharp as its source.
    `whole_texture()` gives the texture of the whole photo, which all fills share.
    """

    photo: Array
    base: Array
    fill: Array
    offsets: Array
    whole_texture: Callable[[], Array]

    def sample(self, places: Array) -> Array:
        """Return RGB at `places`, which are planes of x and y in the photo's pixels."""
        cells = _find_cells(places, self._scale_to(self.offsets))
        sources = places + kernels.warp(self.offsets, cells)
        copy = kernels.warp(self.photo, sources, cubic=True)
        return _add_texture(copy - self._sample_small(self.base, sources), self._sample_small(self.fill, places))

    def whole(self) -> Picture:
        """Return RGB at every pixel of the photo."""
        offsets = kernels.resize(self.offsets, size_of(self.photo), "nearest")
        return defer(_fill_band, offsets, *pixel_coordinates(offsets), Upsampled(self.fill), self.whole_texture)

    def _scale_to(self, small: Array) -> tuple[float, float]:
        return small.shape[2] / self.photo.shape[2], small.shape[1] / self.photo.shape[1]

    def _sample_small(self, small: Array, places: Array) -> Array:
        return kernels.warp(small, _rescale_places(places, self._scale_to(small)))


def _fill_band(offsets: Array, y: Array, x: Array, fill: Upsampled, whole_texture: Callable[[], Array]) -> Array:
    return _add_texture(kernels.warp(whole_texture(), _add_offsets(offsets, y, x)), fill)


@pixelwise
def _add_offsets(offsets: Values, y: Value, x: Value) -> Values:
    return x + offsets[0], y + offsets[1]


@pixelwise
def _find_cells(place: Values, scales: Values) -> Values:
    return tuple(floor((coordinate + 0.5) * scale) for coordinate, scale in zip(place, scales, strict=True))


@pixelwise
def _rescale_places(place: Values, scales: Values) -> Values:
    return tuple((coordinate + 0.5) * scale - 0.5 for coordinate, scale in zip(place, scales, strict=True))


@pixelwise
def _add_texture(textures: Values, fill: Values) -> Values:
    *rgb, share = fill
    limited = [texture / sqrt(1 + (texture / MAX_CONTRAST) ** 2) for texture in textures]
    return tuple(colour + share * texture for colour, texture in zip(rgb, limited, strict=True))


@pixelwise
def _measure_roughness(green: Value, base: Value) -> Value:
    return abs(green - base)


@pixelwise
def _measure_cost(source: Values, expected: Values, behind: Value) -> Value:
    """`source` is a place's appearance, and then its nearness."""
    *appearance, nearness = source
    depth_error = abs(nearness - behind)
    mismatch = sum(abs(own - wanted) for own, wanted in zip(appearance, expected, strict=True))
    return where(depth_error < MAX_DEPTH_ERROR, mismatch + DEPTH_COST * depth_error, USELESS_COST)


@pixelwise
def _keep_better(best: Values, cost: Value, shift: Values, nearness: Value, behind: Value) -> Values:
    """`best` is the least cost so far, and the x and y of its shift. `nearness` is that of the new shift's source."""
    is_better = (cost < best[0] - MIN_GAIN) & (abs(nearness - behind) < MAX_DEPTH_ERROR)
    return tuple(where(is_better, new, old) for new, old in zip((cost, *shift), best, strict=True))


def _list_shifts() -> list[tuple[int, int]]:
    angles = np.arange(DIRECTIONS) * 2 * np.pi / DIRECTIONS
    return [(round(length * np.cos(a)), round(length * np.sin(a))) for length in SHIFT_LENGTHS for a in angles]


class TextureSource:
    """A photo, and a small description of it on the host, by which to choose where to copy texture from."""

    def __init__(self, photo: Array, reduced_photo: Array, nearness: Array) -> None:
        self.photo = photo
        self.size = fit_size(size_of(photo), WORKING_SIDE)
        small_nearness = kernels.resize(nearness, self.size)
        self.base = Domain(small_nearness, TEXTURE_REACH, DEPTH_EDGE).mean(kernels.resize(reduced_photo, self.size))
        self.whole_texture = cache(partial(subtract, photo, Upsampled(self.base)))
        roughness = kernels.resize(defer(_measure_roughness, photo[1], Upsampled(self.base[1])), self.size)
        self.appearance = to_host(stack_planes(self.base, ROUGHNESS_COST * roughness))
        step = local_range(small_nearness, STEP_MARGIN)
        # An endless nearness makes a place useless as a source, whatever depth is asked for.
        self.nearness = np.where(to_host(step) < MAX_DEPTH_ERROR, to_host(small_nearness), np.float32("inf"))

    def add_to(self, fill: Array, behind: Array, amount: Array) -> TexturedFill:
        """Give a smooth `fill` the texture of what has the nearness `behind`, by an `amount` in 0..1.

        The three are on the host, and may have any size.
        """
        best = to_host(self._choose_shifts(kernels.resize(behind, self.size)))
        is_found, shifts = np.isfinite(best[0]), best[1:]
        # Texture fades out towards the seams between patches, which would otherwise show as blocks.
        is_seam = to_host(local_range(shifts, 1)).any(0)
        share = kernels.resize(amount, self.size) * is_found * np.where(is_seam, SEAM_TEXTURE, 1)
        fill = stack_planes(fill, kernels.resize(share, size_of(fill)))
        offsets = np.rint(shifts * self.photo.shape[2] / self.size[1])
        on_device = partial(to_device_of, self.photo)
        return TexturedFill(self.photo, self.base, on_device(fill), on_device(offsets), self.whole_texture)

    def _choose_shifts(self, behind: Array) -> Array:
        """Return three planes: the cost, x and y of each place's best shift. Where none serves, the cost is endless."""
        is_visible = abs(self.nearness - behind) < MAX_DEPTH_ERROR
        expected = inpaint_or_average(self.appearance, as_float(is_visible))
        height, width = self.size
        margin = max(SHIFT_LENGTHS)
        padding = ((0, 0), (margin, margin), (margin, margin))
        sources = np.pad(to_host(stack_planes(self.appearance, self.nearness)), padding, constant_values=np.inf)

        best = full_like(behind, 0, (3, height, width))
        best[0] = np.inf
        for across, down in _list_shifts():
            source = sources[:, margin + down : margin + down + height, margin + across : margin + across + width]
            cost = kernels.box(_measure_cost(source, expected, behind), PATCH_RADIUS)
            best = _keep_better(best, cost, (across, down), source[-1], behind)
        return best
