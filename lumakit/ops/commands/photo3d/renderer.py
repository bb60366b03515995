"""Rendering a layered depth image: scatter depth forwards, then gather colour backwards, to a fraction of a pixel.

What is scattered is a key, one number that holds a point's nearness and its layer. The largest key at a pixel wins.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lumakit.ops import kernels
from lumakit.ops.commands.photo3d.cameras import Projection, unproject
from lumakit.ops.commands.photo3d.layering import LayeredImage
from lumakit.ops.kernels.arrays import full_like, pixel_coordinates, size_of, stack_planes
from lumakit.ops.kernels.cpu import threads
from lumakit.ops.kernels.deferred import BAND_PIXELS, Deferred, Picture, compute, defer, take_rows
from lumakit.ops.kernels.fuse import Stencil, pixelwise
from lumakit.ops.kernels.maths import array_library, clip, floor, maximum
from lumakit.ops.kernels.types import Array, Value, Values, WideNeighbours

# A key lies in 0..1. It holds 16 bits of nearness above 3 bits that name the layer, which float32 holds exactly.
NEARNESS_STEPS = 2**16
LAYER_SLOTS = 8

# The side of the square that a point covers, in pixels. Two leave no cracks in a surface that stretches a little.
FOOTPRINT = 2
# From this magnification on the square grows with the view, since the points themselves are then far apart.
WIDER_FOOTPRINT_FROM = 1.5
# A rim is recoloured from the four neighbours that are this many pixels away.
RIM_REACH = 2
# A neighbour starts to count as another surface when it has slid this many pixels, and counts fully at twice that.
SLIDE_PIXELS = 0.5


class LayerRenderer:
    """Renders one layered depth image from any pose.

    For a still, colours are sampled cubically, and a hidden layer is coloured only where it shows, which saves memory.
    A video's many views share an atlas of whole layers, which saves time. It holds texels, unless the photo's
    `white` says that it has more than 8 bits.
    """

    def __init__(self, layers: LayeredImage, is_still: bool, white: float) -> None:
        self.layers = layers
        self.is_still = is_still
        self.is_deep = white != 255
        self.size = size_of(layers.nearness)

    @cached_property
    def points(self) -> Array:
        return _list_points([self.layers.nearness, *(layer.nearness for layer in self.layers.hidden)])

    @cached_property
    def atlas(self) -> Array:
        """The layers' RGB and rim, one layer above the other, so that one warp samples them all."""
        hidden = (defer(_add_empty_rim, layer.whole()) for layer in self.layers.hidden)
        pictures = [self.layers.planes, *hidden]
        parts = [compute(picture) if self.is_deep else _pack_in_bands(picture) for picture in pictures]
        return array_library(parts[0]).concatenate(parts, -2)

    def render(self, view: Projection) -> Picture:
        """Return the view as display-encoded RGB, at the photo's size."""
        keys = self._scatter_keys(view)
        largest_slide = abs(view.shift_x) + abs(view.shift_y) + abs(view.growth) * max(self.size) / 2
        key_step = SLIDE_PIXELS / max(largest_slide, 1e-3)
        return defer(self._colour_band, keys, *pixel_coordinates(keys), tuple(view), key_step, margin=RIM_REACH)

    def _scatter_keys(self, view: Projection) -> Array:
        """Return a plane with the key of the nearest point that lands on each pixel."""
        if max(view.scale, view.scale + view.growth) < WIDER_FOOTPRINT_FROM:
            footprint = FOOTPRINT
        else:
            footprint = FOOTPRINT * math.ceil(view.scale + abs(view.growth))
        return kernels.nearest_keys(self.points, tuple(view), self.size, footprint)

    def _colour_band(self, keys: Array, y: Array, x: Array, view: tuple[float, ...], key_step: float) -> Array:
        if self.is_still:
            planes = self._sample_layers(keys, pixelwise(unproject)(keys, y, x, view, self.size))
        else:
            warp = kernels.warp if self.is_deep else kernels.warp_texels
            planes = warp(self.atlas, _locate_in_atlas(keys, y, x, view, self.size))
        return _recolour_rims(Stencil(planes, RIM_REACH), Stencil(keys, RIM_REACH), key_step)

    def _sample_layers(self, keys: Array, places: Array) -> Array:
        planes = kernels.warp(self.layers.planes, places, cubic=True)
        layer_numbers = pixelwise(_read_layer_number)(keys)
        for number, layer in enumerate(self.layers.hidden, 1):
            rows, columns = array_library(keys).where(abs(layer_numbers - number) < 0.5)
            if len(rows):
                # The layer's pixels are sampled as a picture of one row.
                planes[:3, rows, columns] = layer.sample(places[:, rows, columns][:, None])[:, 0]
                planes[3, rows, columns] = 0
        return planes


def _add_empty_rim(rgb: Array) -> Array:
    return stack_planes(rgb, full_like(rgb[0], 0))


def _pack_in_bands(picture: Picture) -> Array:
    if not isinstance(picture, Deferred):
        return kernels.to_texels(picture)
    return np.concatenate(picture.for_each_band(lambda _start, _stop, band: kernels.to_texels(band)))


def _list_points(layers: list[Picture]) -> Array:
    """Return the x, y and key of every pixel that is present in a layer's nearness, as an array of 3 × points."""
    y, x = pixel_coordinates(layers[0])
    library = array_library(y)
    height, width = size_of(layers[0])
    band_height = min(height, math.ceil(BAND_PIXELS / width))
    # Rows come first, then layers, so that the points come out in order of y.
    band_shape = band_height, len(layers), width
    columns, rows = (library.broadcast_to(axis, band_shape).flatten() for axis in (x[None], y[:band_height, None]))

    def list_band(top: int) -> Array:
        bands = (take_rows(nearness, top, min(top + band_height, height)) for nearness in layers)
        keys = library.stack([_make_key(band, number) for number, band in enumerate(bands)], 1).flatten()
        (present,) = library.where(keys >= 0)
        return library.stack([columns[present], rows[present] + top, keys[present]])

    return library.concatenate(threads.map_all(list_band, range(0, height, band_height), height * width), 1)


@pixelwise
def _make_key(nearness: Value, layer_number: Value) -> Value:
    """The key is negative where the layer is absent. It is so close to the nearness that it also stands for it."""
    return (floor(nearness * (NEARNESS_STEPS - 1)) + layer_number / LAYER_SLOTS) / NEARNESS_STEPS


def _read_layer_number(key: Value) -> Value:
    steps = key * NEARNESS_STEPS
    return (steps - floor(steps)) * LAYER_SLOTS


@pixelwise
def _locate_in_atlas(key: Value, y: Value, x: Value, view: Values, size: Values) -> Values:
    """Return the atlas's x and y for the point that won this pixel."""
    column, row = unproject(key, y, x, view, size)
    height, _ = size
    return column, row + _read_layer_number(key) * height


def _far_neighbours(pixel: WideNeighbours) -> Values:
    return pixel.far_left, pixel.far_right, pixel.far_above, pixel.far_below


@pixelwise
def _recolour_rims(planes: Sequence[WideNeighbours], key: WideNeighbours, key_step: Value) -> Values:
    """Give the strip of old background that a near thing carries along the mean colour of the neighbours behind it.

    `planes` are RGB and the share of the pixel that is rim. A neighbour is behind from a difference of `key_step` on.
    """
    *rgb, rim = planes
    behind = [clip((key.centre - neighbour_key) / key_step - 1, 0, 1) for neighbour_key in _far_neighbours(key)]
    total = sum(behind)
    share = clip(rim.centre, 0, 1) / maximum(total, 1)

    def recolour(channel: WideNeighbours) -> Value:
        background = sum(weight * colour for weight, colour in zip(behind, _far_neighbours(channel), strict=True))
        return channel.centre + share * (background - total * channel.centre)

    return tuple(recolour(channel) for channel in rgb)
