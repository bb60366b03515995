"""A lens's blur in linear light. What is behind the focus, in it and before it are parted first, so that none bleeds.

The blurring is done on a reduced copy, whose pixels are called cells. A blur radius is in cells: positive before the
focus, and negative behind it.
"""

from lumakit.ops import kernels
from lumakit.ops.commands.defocus.aperture import Aperture, blur_by_radius
from lumakit.ops.commands.defocus.params import Defocus
from lumakit.ops.filters.colour import convert_encoding, luminance_of
from lumakit.ops.filters.pyramids import (
    STAND_IN_SIDE,
    blur,
    defer_with_stand_in,
    downscale_to,
    fit_cells,
    half_size,
    inpaint_push_pull,
    weighted_blur,
)
from lumakit.ops.kernels.arrays import size_of, to_device_of, to_host
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.fuse import Argument, Upsampled, pixelwise
from lumakit.ops.kernels.maths import maximum, minimum, mix, smoothstep, sqrt
from lumakit.ops.kernels.types import Array, Size, Value, Values
from lumakit.ops.scene import Scene

BEHIND, BEFORE = -1, 1
# Between these radii, in cells, a pixel passes from the sharp picture to the blurred one. Reducing the picture and
# enlarging it again blur it about as much as a radius of one cell does.
SHARP_RADIUS = 0.15
BLURRED_RADIUS = 0.9
# A pixel is kept sharp from this much cover on. Thin hair covers little of its pixels, and would otherwise fade.
KEPT_COVER = (0.08, 0.45)
# Before a busy background, a matte's fringe holds bits of that background, so there it takes this much more cover.
BUSY_COVER = 0.45
# The background turns from plain to busy over these differences from its local mean, as roots of linear luminance.
BUSY_CONTRAST = (0.015, 0.05)
# In pixels of the small copy: how far around the background is judged, and how wide a fringe is at most.
BUSY_SIGMA = 2.5
FRINGE_WIDTH = 2
# A cell beside something sharp may hold some of its colour. It keeps only this share of its say in the background,
# which still colours a narrow gap that no other cell reaches.
OUTLINE_WEIGHT = 0.002

# A lamp is nearly white in linear light, stands in darker surroundings, and is blurred enough to show as a disc.
# Each pair is where that starts to hold, and where it holds in full. The radius is in cells.
LAMP_LUMINANCE = (0.75, 1)
LAMP_SURROUNDINGS = (0.55, 0.2)
LAMP_RADIUS = (1, 3)
# The surroundings are a blur of this share of the long side.
SURROUNDINGS_BLUR = 1 / 80
# The brightness that a clipped lamp gets back at `--highlights 1`, in multiples of white.
LAMP_GAIN = 5

# A foreground that covers less than this changes no 16-bit value.
NEGLIGIBLE_COVER = 1e-5
# A pixel with one part in this many of foreground is too mixed to say what lies behind.
PURITY = 20
# The long side, in pixels, of the copy that gives the surroundings and what a foreground hides. Both are smooth.
SMALL_SIDE = 256


def _blurred_share(radius: Value) -> Value:
    return smoothstep(SHARP_RADIUS, BLURRED_RADIUS, radius)


def _free_share(kept_sharp: Value) -> Value:
    return 1 - smoothstep(*KEPT_COVER, kept_sharp)


def choose_cells(size: Size) -> Size:
    """The size at which a picture is blurred: half its own at most."""
    return min(fit_cells(size), half_size(size))


@pixelwise
def _find_cover(radius: Value, kept_sharp: Value, side: Value) -> Value:
    return _blurred_share(side * radius) * _free_share(kept_sharp)


@pixelwise
def _discount_outlines(cover: Value, least_around: Value) -> Value:
    # The small constant leaves no cell without a colour.
    return mix(least_around, cover, OUTLINE_WEIGHT) + 1e-7


@pixelwise
def _cut_side(rgb: Values, cover: Value, radius: Value, side: Value, lamp_gain: Value) -> Values:
    """One side of the focus: RGB times cover, the cover, and the radius times cover.

    A small clipped light was far brighter than white, and gets some of that back.
    """
    is_lamp = smoothstep(*LAMP_LUMINANCE, luminance_of(rgb)) * smoothstep(*LAMP_RADIUS, side * radius)
    weight = cover * (1 + lamp_gain * is_lamp)
    return *(channel * weight for channel in rgb), cover, cover * maximum(side * radius, 0)


def _distrust_fringe(small: Array, radius: Array, kept_sharp: Picture) -> Array:
    """1 where the background nearby is busy and gets blurred, and 0 where it is plain or stays sharp."""
    brightness = sqrt(luminance_of(small.clip(0, 1)))
    is_outside = kernels.erode(1 - smoothstep(*KEPT_COVER, kernels.resize(kept_sharp, size_of(small))), 1)
    contrast = abs(brightness - weighted_blur(brightness, is_outside, BUSY_SIGMA))
    is_busy = smoothstep(*BUSY_CONTRAST, weighted_blur(contrast, is_outside, BUSY_SIGMA))
    return is_busy * _blurred_share(-kernels.erode(kernels.resize(radius, size_of(small)), FRINGE_WIDTH))


@pixelwise
def _lay_background(sharp: Values, radius: Value, kept_sharp: Value, distrust: Value, blurred: Values) -> Values:
    """Where it is distrusted, the matte's fringe is blurred too, although it has the subject's radius."""
    *colour, cover = blurred
    given_up = distrust * smoothstep(0, KEPT_COVER[0], kept_sharp)
    share = maximum(_blurred_share(-radius), given_up) * _free_share(kept_sharp - BUSY_COVER * distrust)
    return tuple(mix(own, value / maximum(cover, 1e-12), share) for own, value in zip(sharp, colour, strict=True))


@pixelwise
def _lay_foreground(rest: Values, radius: Value, kept_sharp: Value, blurred: Values, hidden: Values) -> Values:
    """Where a foreground has spread so thin that it no longer covers its own place, what it hid shows through."""
    *colour, cover = blurred
    opacity = minimum(cover, 1)
    uncovered = maximum(_blurred_share(radius) - opacity, 0)
    free = _free_share(kept_sharp)
    return tuple(
        own + free * (opacity * (value / maximum(cover, 1e-6) - own) + uncovered * (behind - own))
        for own, value, behind in zip(rest, colour, hidden, strict=True)
    )


def _lay_foreground_on_band(rest: Array, cover_by_row: Array, *others: Argument) -> Array:
    """A foreground seldom reaches every band of rows."""
    return _lay_foreground(rest, *others) if float(cover_by_row.max()) > NEGLIGIBLE_COVER else rest


def render_lens(scene: Scene, radius: Picture, largest: float, params: Defocus, kept_sharp: Picture | None) -> Picture:
    """The linear picture with each pixel spread over its own radius, of which none is beyond `largest`.

    What the matte `kept_sharp` covers stays as it is, and is left out of the blur.
    """
    result = defer_with_stand_in(convert_encoding, scene.picture, scene.encoding, "linear")
    keep = 0 if kept_sharp is None else kept_sharp
    reduced = downscale_to(result, STAND_IN_SIDE)
    reduced_radius = downscale_to(radius, STAND_IN_SIDE)
    reduced_keep = 0 if kept_sharp is None else downscale_to(kept_sharp, STAND_IN_SIDE)
    small = downscale_to(reduced, SMALL_SIDE)
    surroundings = blur(luminance_of(small.clip(0, 1)), SURROUNDINGS_BLUR * max(size_of(small)))
    lamp_gain = LAMP_GAIN * params.highlights * smoothstep(*LAMP_SURROUNDINGS, surroundings)

    def blur_side(cover: Array, side: int) -> Array:
        planes = _cut_side(reduced, cover, reduced_radius, side, Upsampled(lamp_gain))
        aperture = Aperture(params.blades, params.rotation)
        return blur_by_radius(kernels.resize(planes, choose_cells(scene.size)), largest, aperture, side == BEHIND)

    if float(reduced_radius.min()) < -SHARP_RADIUS:
        cover = _find_cover(reduced_radius, reduced_keep, BEHIND)
        back = blur_side(_discount_outlines(cover, kernels.erode(cover, 1)), BEHIND)
        distrust = 0 if kept_sharp is None else Upsampled(_distrust_fringe(small, reduced_radius, kept_sharp))
        result = defer(_lay_background, result, radius, keep, distrust, Upsampled(back))
    if float(reduced_radius.max()) > SHARP_RADIUS:
        cover = _find_cover(reduced_radius, reduced_keep, BEFORE)
        # What lies behind a foreground was never seen, so its surroundings are continued there.
        hidden = inpaint_push_pull(small, (1 - PURITY * kernels.resize(cover, size_of(small))).clip(1e-9, 1))
        front = blur_side(cover, BEFORE)
        by_row = kernels.resize(to_device_of(front, to_host(front[3]).max(1, keepdims=True)), (scene.size[0], 1))
        result = defer(_lay_foreground_on_band, result, by_row, radius, keep, Upsampled(front), Upsampled(hidden))
    return result
