"""From a network's small, soft disparity to a full-size map in which the subject and the sky have exact outlines.

The subject and the ground are two surfaces. Each is continued under the other, and the mattes say which one shows.
"""

import numpy as np

from lumakit.ops import kernels
from lumakit.ops.analysis.depth_refinement import DepthSolver
from lumakit.ops.analysis.subject import has_subject
from lumakit.ops.filters.pyramids import defer_with_stand_in, inpaint_or_average
from lumakit.ops.kernels.arrays import as_float, quantiles, size_of, stack_planes, to_host
from lumakit.ops.kernels.deferred import Picture, compute
from lumakit.ops.kernels.fuse import Upsampled, pixelwise
from lumakit.ops.kernels.maths import maximum, mix, smoothstep
from lumakit.ops.kernels.types import Array, Value, Values

# Relative disparity runs from this for the farthest ground up to 1, so that far is at most about twelve times near.
FARTHEST = 0.08
SKY_DISPARITY = FARTHEST / 2
# Stray pixels beyond these quantiles do not set the scale.
SCALE_QUANTILES = (0.002, 0.998)
# A network's disparity is a blend of both surfaces within this share of the long side from an outline.
OUTLINE_BLUR = 0.012
# A cell counts as one surface where that covers this much of it.
PURE_SHARE = 0.9
# No part of the subject is put behind this quantile of its disparity, which keeps a hand or a hat from falling away.
SUBJECT_BACK_QUANTILE = 0.05
# A pixel passes from the ground's depth to the subject's over this range of the matte. It is low, so that hair stays
# with the head, and short, since a depth between the two belongs to neither.
SUBJECT_COVER = (0.2, 0.5)


def normalize_disparity(disparity: Array) -> Array:
    """From any scale and offset to 0..1."""
    low, high = quantiles(disparity, *SCALE_QUANTILES)
    return ((disparity - low) / max(high - low, 1e-9)).clip(0, 1)


def _continue_surface(disparity: Array, cover: Array) -> Array:
    """Disparity where `cover` is whole and clear of its outline, continued smoothly from there."""
    is_pure = as_float(cover > PURE_SHARE)
    margin = max(1, round(OUTLINE_BLUR * max(size_of(cover))))
    is_clear = kernels.erode(is_pure, margin)
    # A thin part has no clear middle to be continued from, so it keeps its own values.
    is_thin = is_pure * (1 - kernels.dilate(is_clear, margin + 1))
    return inpaint_or_average(disparity, is_clear + is_thin)


def find_surfaces(image: Picture, disparity: Array, subject: Picture, sky: Picture, solver: DepthSolver) -> Array:
    """The ground's and the subject's disparity, as two small planes, from a network's in 0..1 and the two mattes."""
    small_subject = kernels.resize(subject, size_of(disparity))
    small_sky = kernels.resize(sky, size_of(disparity))
    ground = _continue_surface(disparity, 1 - maximum(small_subject, small_sky))
    figure = ground
    if has_subject(small_subject):
        figure = _continue_surface(disparity, small_subject)
        back = np.quantile(to_host(figure[small_subject > 0.5]), SUBJECT_BACK_QUANTILE)
        figure = maximum(figure, float(back))
    ground = compute(solver.fit_ground(image, ground))
    return stack_planes(ground, kernels.resize(figure, size_of(ground)))


@pixelwise
def _choose_surface(subject: Value, sky: Value, surfaces: Values) -> Value:
    ground, figure = surfaces
    behind = mix(mix(FARTHEST, 1, ground), SKY_DISPARITY, sky)
    return mix(behind, mix(FARTHEST, 1, figure), smoothstep(*SUBJECT_COVER, subject))


def combine_surfaces(surfaces: Array, subject: Picture, sky: Picture) -> Picture:
    """Relative disparity at the size of the two mattes."""
    return defer_with_stand_in(_choose_surface, subject, sky, Upsampled(surfaces))
