"""Looking up a texture or the background through a surface, bent by the surface's shape."""

from functools import partial

from lumakit.ops import kernels
from lumakit.ops.commands.intrinsic.splitter import Surface
from lumakit.ops.filters.colour import convert_encoding
from lumakit.ops.filters.pyramids import blur, downscale_to, fit_size, inpaint_or_average, scale_size
from lumakit.ops.kernels.arrays import as_float, pixel_coordinates, size_of
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.fuse import Stencil, Upsampled, pixelwise, planewise
from lumakit.ops.kernels.maths import floor, log
from lumakit.ops.kernels.types import Array, Neighbours, Value, Values

# The long side, in pixels, of the relief. It is blurred by several of these pixels, so more would add nothing.
RELIEF_SIDE = 1024
# Without depth, the mask is inflated into a cushion, and brighter shading is taken to be nearer. These are their
# heights in nearness. The shading's is for each log unit, and is small, since it only adds the bumps.
CUSHION_HEIGHT = 0.3
BUMP_HEIGHT = 0.015
# Blurs, as divisors of the long side: the cushion's rounding, the smallest bump, and a last one, without which a step
# in depth would tear the picture.
CUSHION_DIVISOR = 30
BUMP_DIVISOR = 150
RELIEF_DIVISOR = 200

# How far a slope moves the look-up, in long sides. A texture only has to follow the shape, while glass bends strongly.
# Both are negative, so a pixel looks downhill.
TEXTURE_BEND = -0.008
BACKGROUND_BEND = -0.06

# The long side, in pixels, at which the background is filled in. It is seen blurred, so a small picture serves.
BACKGROUND_SIDE = 640
# A pixel is background below this cover, so that the object's rim does not tint it.
MAX_BACKGROUND_COVER = 0.05


def estimate_slopes(surface: Surface, mask: Picture) -> Array:
    """Return how the surface rises towards the camera across and down, as small planes of nearness per long side."""
    size = fit_size(size_of(mask), RELIEF_SIDE)
    side = max(size)
    if surface.nearness is None:
        cushion = CUSHION_HEIGHT * blur(kernels.resize(mask, size), side / CUSHION_DIVISOR)
        bumps = BUMP_HEIGHT * blur(log(kernels.resize(surface.shading, size)), side / BUMP_DIVISOR)
        relief = cushion + bumps
    else:
        relief = kernels.resize(surface.nearness, size)
    return _central_differences(Stencil(blur(relief, side / RELIEF_DIVISOR)), side / 2)


def drape_texture(texture: Array, mask: Picture, slopes: Array, tile_share: float) -> Picture:
    """Tile a display-encoded texture over the slopes, and return linear RGB at the mask's size.

    A tile is `tile_share` of the long side wide. Each is its neighbour's mirror image, so that there are no seams.
    """
    tile_width = tile_share * max(size_of(mask))
    tile = kernels.resize(texture, scale_size(size_of(texture), min(1, tile_width / texture.shape[2])))
    height, width = size_of(tile)

    def look_up(coordinates: Array) -> Array:
        return convert_encoding(kernels.warp(tile, _mirror_into_tile(coordinates, (width, height))), "srgb", "linear")

    return defer(look_up, _bend_coordinates(mask, slopes, TEXTURE_BEND, scale=width / tile_width))


def refract_background(image: Picture, mask: Picture, slopes: Array) -> Picture:
    """Fill in what lies behind the mask from the picture around it, and return that as seen through the slopes."""
    small = downscale_to(image, BACKGROUND_SIDE)
    cover = kernels.resize(mask, size_of(small))
    background = inpaint_or_average(small, as_float(cover < MAX_BACKGROUND_COVER))
    scale = max(size_of(small)) / max(size_of(image))
    return defer(partial(kernels.warp, background), _bend_coordinates(mask, slopes, BACKGROUND_BEND, scale))


def _bend_coordinates(mask: Picture, slopes: Array, bend: float, scale: float) -> Picture:
    """Return the x and y at which each pixel looks, in a picture that has `scale` pixels for each of the mask's."""
    return defer(_shift_by_slope, mask, Upsampled(slopes), *pixel_coordinates(mask), bend * max(size_of(mask)), scale)


@pixelwise
def _central_differences(relief: Neighbours, factor: Value) -> Values:
    return factor * (relief.right - relief.left), factor * (relief.below - relief.above)


@pixelwise
def _shift_by_slope(_size_giver: Value, slopes: Values, y: Value, x: Value, amount: Value, scale: Value) -> Values:
    return tuple((place + 0.5 + amount * slope) * scale - 0.5 for place, slope in zip((x, y), slopes, strict=True))


@planewise
def _mirror_into_tile(coordinate: Value, side: Value) -> Value:
    within_pair = coordinate - 2 * side * floor(coordinate / (2 * side))
    return side - abs(within_pair - side)
