"""Carrying a change of chroma from one frame of a video to the next, along the motion."""

from lumakit.ops import kernels
from lumakit.ops.analysis.flow import FlowEstimator, distance_outside, flow_to_coordinates
from lumakit.ops.commands.colorize.params import Colorize
from lumakit.ops.filters import domain
from lumakit.ops.filters.pyramids import downscale_to
from lumakit.ops.kernels.arrays import as_float, size_of
from lumakit.ops.kernels.fuse import pixelwise
from lumakit.ops.kernels.maths import exp
from lumakit.ops.kernels.types import Array, Value, Values

# The long side, in pixels, at which motion is found. Chroma needs less detail than the picture has.
FLOW_SIDE = 640
# The difference of luma that lowers trust as much as one pixel of error in the flow does.
LUMA_TOLERANCE = 0.05
# Colour is carried where the trust, in 0..1, is above this. Elsewhere it is filled in from the pixels around.
MIN_TRUST = 0.5
# The solver's confidence in carried colour. It is lower than in a stroke, so that the new frame's edges can correct it.
CARRIED_CONFIDENCE = 100


def carry_change(change: Array, old_luma: Array, new_luma: Array, flow: FlowEstimator, params: Colorize) -> Array:
    """Move the last frame's change of chroma onto this frame. The change and both lumas have one size."""
    old, new = (downscale_to(luma, FLOW_SIDE) for luma in (old_luma, new_luma))
    old_input, new_input = flow.prepare(old), flow.prepare(new)
    backward = flow.estimate(new_input, old_input, new)
    forward = flow.estimate(old_input, new_input, new)

    source = flow_to_coordinates(backward, new)
    height, width = size_of(new)
    trust = _trust_in_flow(
        new, kernels.warp(old, source), source, kernels.warp(forward, source), backward, (width, height)
    )
    is_trusted = kernels.resize(as_float(trust > MIN_TRUST), size_of(new_luma), "nearest")

    # Sampling is cubic, since a bilinear step on every frame would slowly blur the colours together.
    moved = kernels.warp(change, flow_to_coordinates(backward, change), cubic=True)
    confidence = is_trusted * CARRIED_CONFIDENCE + 1e-9
    return domain.solve(new_luma, moved, confidence, params.reach, params.edge, iterations=1)


@pixelwise
def _trust_in_flow(
    luma: Value, source_luma: Value, source: Values, forward: Values, backward: Values, size: Values
) -> Value:
    """Return 1 where the flows there and back cancel, the source lies in the picture, and the lumas match."""
    round_trip_error = sum((there + back) ** 2 for there, back in zip(forward, backward, strict=True))
    luma_error = ((luma - source_luma) / LUMA_TOLERANCE) ** 2
    return exp(-round_trip_error - distance_outside(source, size) - luma_error)
