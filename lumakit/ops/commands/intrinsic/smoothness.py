"""How firmly shading is kept smooth between neighbours: the weight w_s of the Retinex energy, from a depth map."""

from lumakit.ops import kernels
from lumakit.ops.filters.pyramids import blur
from lumakit.ops.kernels.deferred import Picture
from lumakit.ops.kernels.fuse import Stencil, pixelwise
from lumakit.ops.kernels.maths import clip, exp
from lumakit.ops.kernels.types import Array, Neighbours, Size, Value, Values

# The weight without a depth map, where flat albedo has a weight of 1. It is small, so that it decides only at edges
# of colour, and a step of brightness anywhere else goes to the shading.
DEFAULT_SMOOTHNESS = 0.03
# With a depth map, the factor on that across a step or a crease, and what is added to the factor on a plane.
CREASE_FACTOR = 0.2
PLANE_BONUS = 3

# In pixels: a blur that keeps the depth map's rounding from looking like creases.
DEPTH_BLUR = 1
# Slopes are scaled by the long side over this, so that they do not depend on the picture's size.
SLOPE_DIVISOR = 8
# The steepest slope, so that a step in depth does not also count as a huge crease.
MAX_SLOPE = 2
# Factors on the squared changes between neighbours. The bonus falls to 1/e at a step of 0.05 in nearness, or at a
# change of about 0.3 in slope.
STEP_FALLOFF = 400
CREASE_FALLOFF = 10


def smoothness_from_depth(nearness: Picture, size: Size) -> Array:
    """From a plane of nearness in 0..1, return two planes of `size`: the weights to the left and upwards."""
    nearness = blur(kernels.resize(nearness, size), DEPTH_BLUR)
    surface = _nearness_and_slopes(Stencil(nearness), max(size) / SLOPE_DIVISOR)
    return _link_weights(Stencil(surface))


@pixelwise
def _nearness_and_slopes(nearness: Neighbours, scale: Value) -> Values:
    across = clip((nearness.right - nearness.left) * scale, -MAX_SLOPE, MAX_SLOPE)
    down = clip((nearness.below - nearness.above) * scale, -MAX_SLOPE, MAX_SLOPE)
    return nearness.centre, across, down


@pixelwise
def _link_weights(surface: tuple[Neighbours, ...]) -> Values:
    to_left = _link_weight(*(plane.centre - plane.left for plane in surface))
    upwards = _link_weight(*(plane.centre - plane.above for plane in surface))
    return to_left, upwards


def _link_weight(step: Value, turn_across: Value, turn_down: Value) -> Value:
    change = STEP_FALLOFF * step**2 + CREASE_FALLOFF * (turn_across**2 + turn_down**2)
    return DEFAULT_SMOOTHNESS * (CREASE_FACTOR + PLANE_BONUS * exp(-change))
