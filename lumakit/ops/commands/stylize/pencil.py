"""A pencil drawing: outlines and cross-hatching on rough paper. Lengths are in the canvas's units."""

import math

from lumakit.ops.analysis.opaque import opaque_quantile
from lumakit.ops.commands.stylize.canvas import Canvas, Texture, ink_cover
from lumakit.ops.commands.stylize.tones import PAPER_COLOUR
from lumakit.ops.filters.pyramids import blur
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.fuse import Upsampled, pixelwise
from lumakit.ops.kernels.maths import clip, floor, mix, smoothstep, sqrt
from lumakit.ops.kernels.types import Value, Values

# Each darker tone adds a layer of parallel lines, across those before it: their angle in degrees, and the darkness in
# 0..1 at which they appear.
HATCHINGS = ((50, 0.08), (-35, 0.36), (80, 0.58), (5, 0.76))
# The distance between lines, which leaves paper to be seen between them.
LINE_SPACING = 5.5
# A layer reaches its full weight when the darkness has grown by this much, so that the layers overlap.
DARKNESS_TO_FULL_WEIGHT = 0.4
# Half-widths, as shares of the spacing: a line's solid core, the lightest line, and what full weight adds to that.
LINE_CORE = 0.03
LIGHT_LINE = 0.12
LINE_WIDENING = 0.26

# The luma that is left as bare paper is LEAST_WHITE + WHITE_ADAPTATION times this quantile of the picture's luma.
# So a dark photo is not hatched all over.
WHITE_QUANTILE = 0.9
LEAST_WHITE = 0.55
WHITE_ADAPTATION = 0.4

# A hand is uneven. Lines wander in waves of this size, by this share of their spacing.
WANDER_SIZE = 28
WANDER_SHARE = 0.3
# The size of the paper's tooth. Graphite catches on it, which varies the hatching's opacity by this much.
TOOTH_SIZE = 1.2
HATCH_TOOTH = 0.16
# Hatching is lighter than outlines, since its layers add up.
HATCH_OPACITY = 0.6
OUTLINE_OPACITY = 0.75
# The opacity of smudged graphite in the darkest parts, which lines alone would leave too light.
SMUDGE_OPACITY = 0.3

# Outlines are fine, and even faint edges get one, since no colour tells things apart.
OUTLINE_WIDTH = 0.9
OUTLINE_CONTRAST = 0.008
# The colour of graphite, as display-encoded RGB: a cool dark grey.
GRAPHITE_COLOUR = (0.11, 0.11, 0.13)


def draw_pencil(canvas: Canvas, lines: float, grain: float) -> Picture:
    """Hatch the picture's tones and outline its edges."""
    tone = blur(canvas.grey, canvas.unit)
    white = LEAST_WHITE + WHITE_ADAPTATION * opaque_quantile(tone, canvas.alpha, WHITE_QUANTILE)
    edges = canvas.find_outlines(OUTLINE_WIDTH)
    wander = canvas.make_noise(Texture.WANDER, WANDER_SIZE)
    tooth = canvas.make_noise(Texture.PAPER, TOOTH_SIZE)
    planes = map(Upsampled, (tone, wander, tooth))
    return defer(_lay_graphite, edges, *planes, *canvas.sheet_coordinates(edges), (white, lines, grain))


@pixelwise
def _lay_graphite(
    edge: Value, tone: Value, wander: Value, tooth: Value, y: Value, x: Value, settings: Values
) -> Values:
    """Let each layer of hatching, the smudge and the outline cover a share of the paper that is still bare."""
    white, lines, grain = settings
    darkness = 1 - clip(tone / white, 0, 1)
    hatch_opacity = clip(HATCH_OPACITY + HATCH_TOOTH * grain * tooth, 0, 1)
    bare: Value = 1.0
    for degrees, first_darkness in HATCHINGS:
        angle = math.radians(degrees)
        phase = (x * math.sin(angle) + y * math.cos(angle)) / LINE_SPACING + WANDER_SHARE * wander
        bare = bare * (1 - _hatch_cover(phase, darkness, first_darkness) * hatch_opacity)

    smudge = SMUDGE_OPACITY * darkness * darkness
    outline_cover = clip(lines * OUTLINE_OPACITY * ink_cover(edge, OUTLINE_CONTRAST), 0, 1)
    bare = bare * (1 - smudge) * (1 - outline_cover)
    return tuple(mix(graphite, paper, bare) for graphite, paper in zip(GRAPHITE_COLOUR, PAPER_COLOUR, strict=True))


def _hatch_cover(phase: Value, darkness: Value, first_darkness: float) -> Value:
    """Return one layer's cover in 0..1. `phase` counts lines, which grow wider and heavier with the darkness."""
    weight = smoothstep(first_darkness, first_darkness + DARKNESS_TO_FULL_WEIGHT, darkness)
    distance_to_line = abs(phase - floor(phase) - 0.5)
    return smoothstep(LIGHT_LINE + LINE_WIDENING * weight, LINE_CORE, distance_to_line) * sqrt(weight)
