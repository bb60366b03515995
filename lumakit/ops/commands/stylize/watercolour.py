"""A watercolour: pale washes of uneven pigment on rough paper (Bousseau et al. 2006).

Lengths are in the canvas's units.
"""

from lumakit.ops import kernels
from lumakit.ops.commands.stylize.canvas import Canvas, Texture, ink_cover
from lumakit.ops.commands.stylize.tones import PAPER_COLOUR, gradient_magnitude, posterize, set_luma
from lumakit.ops.filters.colour import luma_of
from lumakit.ops.filters.pyramids import blur
from lumakit.ops.kernels.arrays import pixel_coordinates, size_of
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.fuse import Stencil, Upsampled, pixelwise
from lumakit.ops.kernels.maths import clip, mix, power
from lumakit.ops.kernels.types import Array, Neighbours, Value, Values

# The reach of the abstraction and the contrast that stops it.
FLATTEN_REACH = 7
FLATTEN_EDGE = 0.14
# On skin, steps of tone, added saturation and clouds of pigment look like a rash, and a wobble bends the features.
# So they are weaker there by this share.
SKIN_CARE = 0.65

# The tone moves this share of the way to one of this many steps, so that washes seem to lie over each other.
POSTERIZED_SHARE = 0.5
TONE_LEVELS = 6
TONE_SOFTNESS = 0.08
# A wash's luma is WASH_BLACK + WASH_RANGE · luma ** WASH_GAMMA. Paper shows through, so nothing is black.
WASH_BLACK = 0.1
WASH_RANGE = 0.93
WASH_GAMMA = 0.85
# The factor on saturation, which makes up for the paler tone.
SATURATION = 1.35

# The size of the paper's bumps, and the share by which the light on their slopes varies.
PAPER_SIZE = 2.2
PAPER_RELIEF = 0.008
# The edges of washes waver by this distance, in waves of this size.
WOBBLE_DISTANCE = 0.8
WOBBLE_SIZE = 9
# Water carries pigment in clouds of two sizes. The finer clouds and the wobble are added with these weights.
BROAD_FLOW_SIZE = 110
FINE_FLOW_SIZE = 35
FINE_FLOW_WEIGHT = 0.7
WOBBLE_FLOW_WEIGHT = 0.4

# Pigment gathers at the rim of a wash: over this width, by this density for each unit of slope.
RIM_WIDTH = 0.8
RIM_DENSITY = 8
# The outlines' width and the least contrast that gets one. They are drawn in denser pigment, and not in black.
OUTLINE_WIDTH = 0.9
OUTLINE_CONTRAST = 0.014
OUTLINE_DENSITY = 0.8
# The density that the clouds add, and that settles in the paper's bumps, for each standard deviation.
FLOW_DENSITY = 0.13
PAPER_DENSITY = 0.06
# The limits of the extra density. Far past ±1 the model would push colours out of 0..1.
DENSITY_RANGE = (-0.9, 1.2)


def paint_watercolour(canvas: Canvas, lines: float, grain: float) -> Picture:
    """Lay flat washes, let their edges waver, and vary the density of their pigment."""
    edges = canvas.find_outlines(OUTLINE_WIDTH)
    looseness = 1 - SKIN_CARE * canvas.skin
    wobble = canvas.make_noise(Texture.WOBBLE_ACROSS, WOBBLE_SIZE)
    washes = _lay_washes(canvas, wobble, looseness)

    rim = blur(gradient_magnitude(Stencil(luma_of(washes))), RIM_WIDTH * canvas.unit) * canvas.unit
    clouds = canvas.make_noise(Texture.BROAD_FLOW, BROAD_FLOW_SIZE) + WOBBLE_FLOW_WEIGHT * wobble
    clouds += FINE_FLOW_WEIGHT * canvas.make_noise(Texture.FINE_FLOW, FINE_FLOW_SIZE)
    paper = Stencil(canvas.make_noise(Texture.PAPER, PAPER_SIZE))
    sheet = _gather_pigment(rim, clouds, paper, Upsampled(looseness), lines, grain)
    return defer(_lay_pigment, edges, Upsampled(washes), Upsampled(sheet), lines)


def _lay_washes(canvas: Canvas, across: Array, looseness: Array) -> Array:
    """Return the washes at the canvas's size, displaced by noise. `looseness` is a small plane, 1 away from skin."""
    washes = _dilute(canvas.flatten_colours(FLATTEN_REACH, FLATTEN_EDGE), Upsampled(looseness))
    down = canvas.make_noise(Texture.WOBBLE_DOWN, WOBBLE_SIZE)
    distance = Upsampled(looseness * (WOBBLE_DISTANCE * canvas.unit))
    scale = tuple(small / large for small, large in zip(size_of(washes), canvas.size, strict=True))
    return kernels.warp(washes, _wobble_coordinates(across, down, *pixel_coordinates(across), distance, scale))


@pixelwise
def _wobble_coordinates(across: Value, down: Value, y: Value, x: Value, distance: Value, scale: Values) -> Values:
    scale_y, scale_x = scale
    return (x + 0.5 + across * distance) * scale_x - 0.5, (y + 0.5 + down * distance) * scale_y - 0.5


@pixelwise
def _dilute(rgb: Values, looseness: Value) -> Values:
    """Turn a colour into a pale, clear wash."""
    luma = luma_of(rgb)
    stepped_luma = mix(luma, posterize(luma, TONE_LEVELS, TONE_SOFTNESS), POSTERIZED_SHARE * looseness)
    return set_luma(rgb, WASH_BLACK + WASH_RANGE * power(stepped_luma, WASH_GAMMA), mix(1, SATURATION, looseness))


@pixelwise
def _gather_pigment(rim: Value, flow: Value, paper: Neighbours, looseness: Value, lines: Value, grain: Value) -> Values:
    """Return the pigment's extra density, and the factor by which light from the side brightens the paper."""
    from_grain = FLOW_DENSITY * looseness * flow + PAPER_DENSITY * paper.centre
    relief = 1 + PAPER_RELIEF * grain * (paper.left + paper.above - paper.right - paper.below)
    return lines * RIM_DENSITY * rim + grain * from_grain, relief


@pixelwise
def _lay_pigment(edge: Value, rgb: Values, sheet: Values, lines: Value) -> Values:
    """Make a colour darker and more saturated where its pigment is denser, and lay it on the paper."""
    gathered, relief = sheet
    density = clip(gathered + lines * OUTLINE_DENSITY * ink_cover(edge, OUTLINE_CONTRAST), *DENSITY_RANGE)
    pigment = [channel - (channel - channel * channel) * density for channel in rgb]
    return tuple(clip(channel * white * relief, 0, 1) for channel, white in zip(pigment, PAPER_COLOUR, strict=True))
