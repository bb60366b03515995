"""From any depth map to range: a pixel's distance over the largest known one. The sky lies beyond 1."""

import cv2
import numpy as np

from lumakit.frame import Pixels
from lumakit.ops import kernels
from lumakit.ops.analysis.opaque import find_opaque, opaque_quantile
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.filters.arithmetic import blend
from lumakit.ops.filters.pyramids import defer_with_stand_in, downscale_to
from lumakit.ops.findings import DepthMap
from lumakit.ops.kernels.arrays import as_float, quantiles, size_of, subsample, to_device_of, to_host
from lumakit.ops.kernels.deferred import Picture, compute
from lumakit.ops.kernels.fuse import Stencil, pixelwise
from lumakit.ops.kernels.maths import clip, maximum, minimum, mix, smoothstep, where
from lumakit.ops.kernels.types import Array, Neighbours, Value

# The sky's range: beyond the farthest thing, so that a skyline still shows against it.
SKY_RANGE = 1.5
# A disparity near 0 would be an endless distance, so the farthest point is at most this many times the nearest.
FAR_OVER_NEAR = 100
# Stray pixels beyond these quantiles count neither as the nearest nor as the farthest point.
NEAREST_QUANTILE = 0.999
FARTHEST_QUANTILE = 0.998
# Samples with more than this share of sky in or beside them have a mixed depth, and are left out too.
SOLID_SKY_SHARE = 0.05
# The horizon is tapered over `TAPER_PIXELS` of a map that is `TAPER_SIDE` long. The smooth ramp needs no more.
TAPER_SIDE = 400
TAPER_PIXELS = 6
TAPER_ITERATIONS = 4 * TAPER_PIXELS
# A cell of that map with more sky than this has too little ground to take a range from.
ALL_SKY_SHARE = 0.99

# With relative depth, the air is clear up to the back of the subject, which is this quantile of the range inside it.
# Parts that seem to lie further back, such as hair, are brought forward to there over this range of the matte.
SUBJECT_BACK = 0.85
SUBJECT_COVER = (0.3, 0.8)
# In any case it is clear for this share of the picture, and never beyond `MAX_CLEAR_RANGE`, so that some haze is left
# before a subject that stands far off.
CLEAR_SHARE = 0.1
MAX_CLEAR_RANGE = 0.5


def _fill_with_boundary_medians(values: Pixels, holes: Pixels) -> Pixels:
    """Give each hole the median of its boundary, which minimises the sum of the steps across it."""
    count, labels = cv2.connectedComponents(holes.astype(np.uint8))
    grown = cv2.dilate(labels.astype(np.float32), np.ones((3, 3), np.uint8)).astype(np.intp)
    on_boundary = (grown > 0) & ~holes
    owners, samples = grown[on_boundary], values[on_boundary]
    if not samples.size:
        return values
    # All holes at once: sort the samples by hole and then by value, and take the middle of each hole's run.
    in_order = samples[np.lexsort((samples, owners))]
    lengths = np.bincount(owners, minlength=count)
    middles = np.cumsum(lengths) - (lengths + 1) // 2
    medians = in_order[np.minimum(middles, samples.size - 1)]
    return np.where(holes & (lengths > 0)[labels], medians[labels], values)


@pixelwise
def _relax(ranges: Neighbours, is_free: Value) -> Value:
    return mix(ranges.centre, (ranges.left + ranges.right + ranges.above + ranges.below) / 4, is_free)


def _taper_horizon(ranges: Array, gaps: Array) -> Array:
    """Solve Laplace's equation in a margin on the sky's side of the horizon, so that there is no hard edge there."""
    sky_share = downscale_to(gaps, TAPER_SIDE)
    all_sky = as_float(sky_share > ALL_SKY_SHARE)
    ground = kernels.resize(ranges * (1 - gaps), size_of(sky_share)) / maximum(1 - sky_share, 1e-3)
    margin = all_sky - kernels.erode(all_sky, TAPER_PIXELS)
    small = mix(ground, SKY_RANGE, all_sky)
    for _ in range(TAPER_ITERATIONS):
        small = _relax(Stencil(small), margin)
    return mix(ranges, kernels.resize(small, size_of(gaps)), gaps)


@pixelwise
def _disparity_to_distance(disparity: Value, smallest: Value) -> Value:
    return 1 / maximum(disparity, smallest)


def _to_distance(depth: DepthMap) -> Picture:
    if depth.kind == "distance":
        return depth.picture
    (nearest,) = quantiles(depth.picture, NEAREST_QUANTILE)
    return defer_with_stand_in(_disparity_to_distance, depth.picture, max(nearest, 1e-9) / FAR_OVER_NEAR)


def _farthest_solid(distance: Picture, sky: Picture | None, alpha: Array | None) -> float:
    samples = subsample(distance)
    is_opaque = is_solid = find_opaque(alpha, size_of(samples))
    if sky is not None:
        near_sky = kernels.dilate(kernels.resize(sky, size_of(samples)), 1)
        is_solid = is_opaque & (to_host(near_sky) < SOLID_SKY_SHARE)
    return float(np.quantile(samples[is_solid if is_solid.any() else is_opaque], FARTHEST_QUANTILE))


@pixelwise
def _to_range(distance: Value, unit: Value) -> Value:
    return clip(distance / unit, 0, SKY_RANGE)


def depth_to_range(depth: DepthMap, shot_average: ShotAverage, fill_by_boundary: bool) -> tuple[Picture, float]:
    """Each pixel's range, and the distance that has a range of 1, in the map's own units."""
    size = size_of(depth.picture)
    gaps = None if depth.gaps is None else kernels.resize(depth.gaps, size)
    distance = _to_distance(depth)
    if fill_by_boundary and depth.measured is not None:
        measured = kernels.resize(depth.measured, size, "nearest")
        holes = to_host(measured if gaps is None else measured + gaps) == 0
        distance = to_device_of(distance, _fill_with_boundary_medians(to_host(compute(distance)), holes))
    sky = depth.sky_matte
    (unit,) = shot_average("range", _farthest_solid(distance, sky, depth.alpha))
    ranges = defer_with_stand_in(_to_range, distance, max(unit, 1e-12))
    if gaps is not None:
        ranges = _taper_horizon(compute(ranges), gaps)
    if sky is not None:
        sky = sky if size_of(sky) == size else kernels.resize(sky, size)
        ranges = defer_with_stand_in(blend, ranges, SKY_RANGE, sky)
    return ranges, unit


@pixelwise
def _rebase_range(ranges: Value, start: Value, subject: Value, subject_back: Value) -> Value:
    held = mix(ranges, minimum(ranges, subject_back), smoothstep(*SUBJECT_COVER, subject))
    return where(held < 1, maximum(held - start, 0) / (1 - start), held)


def clear_foreground(
    ranges: Picture, subject: Picture | None, alpha: Array | None, shot_average: ShotAverage
) -> Picture:
    """Count range from just behind the nearest things.

    Relative depth does not say how far away those are. Even a little haze on them would lie as a grey veil.
    """
    start = opaque_quantile(ranges, alpha, CLEAR_SHARE)
    if subject is not None and (inside := subsample(ranges)[subsample(subject) > SUBJECT_COVER[1]]).size:
        start = max(start, float(np.quantile(inside, SUBJECT_BACK)))
    start, subject_back = shot_average("clear range", min(start, MAX_CLEAR_RANGE), start)
    return defer_with_stand_in(_rebase_range, ranges, start, 0 if subject is None else subject, subject_back)
