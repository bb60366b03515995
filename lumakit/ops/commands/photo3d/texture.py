"""Texture for what a camera move uncovers, copied from the background nearby at the same depth.

This is a small shift map (Pritch et al. 2009). Each hidden place tries a fixed set of shifts, and takes the one whose
source is most like what is expected there, in depth and colour. Costs are averaged over a neighbourhood, so that
whole patches move together.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from lumakit.ops import kernels
from lumakit.ops.filters.arithmetic import subtract
from lumakit.ops.filters.domain import Domain
from lumakit.ops.filters.morphology import local_range
from lumakit.ops.filters.pyramids import fit_size, inpaint_or_average
from lumakit.ops.kernels.arrays import as_float, pixel_coordinates, size_of, stack_planes, to_device_of, to_host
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
# A source is of no use if its nearness is off by this much.
MAX_DEPTH_ERROR = 0.15
# What a useless source costs the patch around it, where a difference of 1 in R, G or B costs 1. It is high, so that a
# patch prefers a shift that serves all of it.
USELESS_COST = 2
# A later shift must be this much better to be taken. Near ties would break an even texture into tiny patches.
MIN_GAIN = 0.05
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
        sources = places + kernels.warp(self.offsets, floor(self._rescale(places, self.offsets) + 0.5))
        base = kernels.warp(self.base, self._rescale(sources, self.base))
        fill = kernels.warp(self.fill, self._rescale(places, self.fill))
        return _add_texture(kernels.warp(self.photo, sources, cubic=True) - base, fill)

    def whole(self) -> Picture:
        """Return RGB at every pixel of the photo."""
        offsets = kernels.resize(self.offsets, size_of(self.photo), "nearest")
        return defer(self._fill_band, offsets, *pixel_coordinates(offsets), Upsampled(self.fill))

    def _rescale(self, places: Array, small: Array) -> Array:
        """Return places in the photo as places in a smaller picture."""
        return _rescale_places(places, (small.shape[2] / self.photo.shape[2], small.shape[1] / self.photo.shape[1]))

    def _fill_band(self, offsets: Array, y: Array, x: Array, fill: Upsampled) -> Array:
        return _add_texture(kernels.warp(self.whole_texture(), _add_offsets(offsets, y, x)), fill)


@pixelwise
def _add_offsets(offsets: Values, y: Value, x: Value) -> Values:
    return x + offsets[0], y + offsets[1]


@pixelwise
def _rescale_places(place: Values, scales: Values) -> Values:
    return tuple((coordinate + 0.5) * scale - 0.5 for coordinate, scale in zip(place, scales, strict=True))


@pixelwise
def _add_texture(textures: Values, fill: Values) -> Values:
    *rgb, share = fill
    limited = [texture / sqrt(1 + (texture / MAX_CONTRAST) ** 2) for texture in textures]
    return tuple(colour + share * texture for colour, texture in zip(rgb, limited, strict=True))


@pixelwise
def _measure_cost(source: Values, expected: Values, behind: Value) -> Value:
    """`source` is a place's colour, and then its nearness."""
    *colour, nearness = source
    mismatch = sum(abs(own - wanted) for own, wanted in zip(colour, expected, strict=True))
    return where(abs(nearness - behind) < MAX_DEPTH_ERROR, mismatch, USELESS_COST)


@pixelwise
def _keep_better(best: Values, cost: Value, shift: Values, nearness: Value, behind: Value) -> Values:
    """`best` is the least cost so far, and the x and y of its shift. `nearness` is that of the new shift's source."""
    is_better = (cost < best[0] - MIN_GAIN) & (abs(nearness - behind) < MAX_DEPTH_ERROR)
    return tuple(where(is_better, new, old) for new, old in zip((cost, *shift), best, strict=True))


class TextureSource:
    """A photo, and a small description of it on the host, by which to choose where to copy texture from."""

    def __init__(self, photo: Array, reduced_photo: Array, nearness: Array) -> None:
        self.photo = photo
        self.size = fit_size(size_of(photo), WORKING_SIDE)
        small_nearness = kernels.resize(nearness, self.size)
        self.base = Domain(small_nearness, TEXTURE_REACH, DEPTH_EDGE).mean(kernels.resize(reduced_photo, self.size))
        self.whole_texture = cache(partial(subtract, photo, Upsampled(self.base)))
        self.colours_and_nearness = to_host(stack_planes(self.base, small_nearness))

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
        colours, nearness = self.colours_and_nearness[:3], self.colours_and_nearness[3]
        expected = inpaint_or_average(colours, as_float(abs(nearness - behind) < MAX_DEPTH_ERROR))
        height, width = self.size
        margin = max(SHIFT_LENGTHS)
        # An endless nearness makes a place beyond the border useless as a source.
        padding = ((0, 0), (margin, margin), (margin, margin))
        sources = np.pad(self.colours_and_nearness, padding, constant_values=np.inf)

        best: Array = np.zeros((3, height, width), np.float32)
        best[0] = np.inf
        for length, angle in product(SHIFT_LENGTHS, np.linspace(0, 2 * np.pi, DIRECTIONS, endpoint=False)):
            across, down = round(length * np.cos(angle)), round(length * np.sin(angle))
            source = sources[:, margin + down : margin + down + height, margin + across : margin + across + width]
            cost = kernels.box(_measure_cost(source, expected, behind), PATCH_RADIUS)
            best = _keep_better(best, cost, (across, down), source[-1], behind)
        return best
