"""An oil painting: dabs of thick paint that follow the edges, lit from the side. Lengths are in the canvas's units."""

from lumakit.ops import kernels
from lumakit.ops.commands.stylize.canvas import Canvas, Texture, ink_cover
from lumakit.ops.commands.stylize.tones import set_luma
from lumakit.ops.filters.colour import luma_of
from lumakit.ops.filters.pyramids import blur
from lumakit.ops.kernels.arrays import size_of
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.fuse import Stencil, Upsampled, pixelwise
from lumakit.ops.kernels.maths import clip, minimum, mix, smoothstep
from lumakit.ops.kernels.types import Neighbours, Value, Values

# The reach of the abstraction is short, since the long steps of smoothing along edges make the strokes.
FLATTEN_REACH = 5
FLATTEN_EDGE = 0.15
SMOOTHING_STEPS = (1.5, 3, 5)
# A loaded brush leaves a crisp edge. An unsharp mask of this amount, and this sigma in pixels, gives it one.
SHARPEN_AMOUNT = 0.9
SHARPEN_BLUR = 1.5
# The share of an S-curve on the luma, and the factor on saturation, for the depth of oil colour.
CONTRAST = 0.2
SATURATION = 1.2

# Dabs are noise of this size, drawn out along the edges by these steps. The gain makes up for that averaging.
DAB_SIZE = 7
DAB_STEPS = (4, 9)
DAB_GAIN = 2
# Each dab is mixed a little differently, so its brightness varies by this share.
DAB_BRIGHTNESS = 0.028

# The marks of bristles are finer noise, drawn out likewise.
BRISTLE_SIZE = 2
BRISTLE_STEPS = (1.5, 3.5, 8)
# The light that a bristle's ridge catches for each unit of slope.
RELIEF = 0.08

# Outlines are broad, are kept for strong edges, and darken the paint by this share, at most this many times over.
OUTLINE_WIDTH = 1.6
OUTLINE_CONTRAST = 0.02
OUTLINE_DARKENING = 0.25
MAX_OUTLINE_STRENGTH = 2


def paint_oil(canvas: Canvas, lines: float, grain: float) -> Picture:
    """Smear the colours into strokes, give the paint a height, and light it."""
    colours = canvas.flatten_colours(FLATTEN_REACH, FLATTEN_EDGE, SMOOTHING_STEPS)
    colours = (1 + SHARPEN_AMOUNT) * colours - SHARPEN_AMOUNT * blur(colours, SHARPEN_BLUR)

    spots = kernels.resize(canvas.make_noise(Texture.DABS, DAB_SIZE), size_of(colours))
    dabs = canvas.smooth_along_edges(spots, DAB_STEPS) * DAB_GAIN
    bristles = canvas.smooth_along_edges(canvas.make_noise(Texture.BRISTLES, BRISTLE_SIZE), BRISTLE_STEPS)
    light = _light_ridges(Stencil(bristles), RELIEF * grain * canvas.unit)

    edges = canvas.find_outlines(OUTLINE_WIDTH)
    return defer(_lay_paint, edges, Upsampled(colours), Upsampled(dabs), Upsampled(light), grain, lines)


@pixelwise
def _light_ridges(height: Neighbours, relief: Value) -> Value:
    """Return the share of light that the paint gains or loses when it is lit from the upper left."""
    return relief * (height.right - height.left + height.below - height.above)


@pixelwise
def _lay_paint(edge: Value, rgb: Values, dab: Value, light: Value, grain: Value, lines: Value) -> Values:
    """Vary each dab's brightness, darken the outlines, and add the light on the ridges."""
    luma = luma_of(rgb)
    paint = set_luma(rgb, mix(luma, smoothstep(0, 1, luma), CONTRAST), SATURATION)
    outline_shade = 1 - OUTLINE_DARKENING * minimum(ink_cover(edge, OUTLINE_CONTRAST) * lines, MAX_OUTLINE_STRENGTH)
    brightness = (1 + DAB_BRIGHTNESS * grain * dab + light) * outline_shade
    return tuple(clip(channel * brightness, 0, 1) for channel in paint)
