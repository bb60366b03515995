"""A cartoon: flat, bright colour in a few steps of tone, inside dark outlines. Lengths are in the canvas's units."""

from lumakit.ops.commands.stylize.canvas import Canvas, Texture, ink_cover
from lumakit.ops.commands.stylize.tones import gradient_magnitude, posterize, set_luma
from lumakit.ops.filters.colour import luma_of
from lumakit.ops.filters.pyramids import blur
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.fuse import Stencil, Upsampled, pixelwise
from lumakit.ops.kernels.maths import clip, minimum, mix, smoothstep
from lumakit.ops.kernels.types import Value, Values

# The reach of the abstraction and the contrast that stops it. No style flattens more.
FLATTEN_REACH = 12
FLATTEN_EDGE = 0.2
# The steps of smoothing along edges, which make the regions' borders flow.
SMOOTHING_STEPS = (1.5, 3)

# The steps of tone from black to white, and the share of a step on each side over which it is softened.
TONE_LEVELS = 7
TONE_SOFTNESS = 0.12
# How far the tone moves to its step. The rest keeps a trace of shading inside each.
POSTERIZED_SHARE = 0.85
# On skin it moves only this far, since full steps break a face into blotches.
SKIN_POSTERIZED_SHARE = 0.45
# Steps fade in over this range of slope, in luma over two pixels. Across a gentle gradient they would be bands.
FORM_SLOPE = (0.0008, 0.004)
# The sigma, in pixels, that smooths the slope, so that it follows forms and not specks.
SLOPE_BLUR = 2
# The luma that is added and the factor on saturation, for the look of printed colour.
LUMA_LIFT = 0.03
SATURATION = 1.3

# The outlines' width, and the least contrast that gets one.
OUTLINE_WIDTH = 1.1
OUTLINE_CONTRAST = 0.011
# Ink is this share of the colour under it, plus this grey, so that a line is nearly black and keeps a hint of hue.
INK_TINT = 0.12
INK_GREY = 0.03

# The size of the paper's grain, and the share by which it varies the brightness. It is faint, so colours stay flat.
PAPER_SIZE = 2.2
PAPER_GRAIN = 0.008


def paint_cartoon(canvas: Canvas, lines: float, grain: float) -> Picture:
    """Flatten the colours, step their tone and ink the edges, on slightly grainy paper."""
    colours = canvas.flatten_colours(FLATTEN_REACH, FLATTEN_EDGE, SMOOTHING_STEPS)
    slope = blur(gradient_magnitude(Stencil(luma_of(colours))), SLOPE_BLUR)
    stepped_share = _choose_stepped_share(slope, Upsampled(canvas.skin))
    edges = canvas.find_outlines(OUTLINE_WIDTH)
    paper = Upsampled(grain * canvas.make_noise(Texture.PAPER, PAPER_SIZE)) if grain else 0
    return defer(_posterize_and_ink, edges, Upsampled(colours), Upsampled(stepped_share), paper, lines)


@pixelwise
def _choose_stepped_share(slope: Value, skin: Value) -> Value:
    return mix(POSTERIZED_SHARE, SKIN_POSTERIZED_SHARE, skin) * smoothstep(*FORM_SLOPE, slope)


@pixelwise
def _posterize_and_ink(edge: Value, rgb: Values, stepped_share: Value, paper: Value, lines: Value) -> Values:
    luma = luma_of(rgb)
    stepped_luma = mix(luma, posterize(luma, TONE_LEVELS, TONE_SOFTNESS), stepped_share)
    colour = set_luma(rgb, LUMA_LIFT + stepped_luma, SATURATION)
    ink = minimum(ink_cover(edge, OUTLINE_CONTRAST) * lines, 1)
    inked = [mix(channel, INK_TINT * channel + INK_GREY, ink) for channel in colour]
    return tuple(clip(channel * (1 + PAPER_GRAIN * paper), 0, 1) for channel in inked)
