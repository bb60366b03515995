"""Matting after Liba et al. 2020: the weighted guided filter, density estimation and sharpening.

The filter fits a plane in colour space around each place, matte = A·YUV + b, which can be applied at any size.
"""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from lumakit.ops import kernels
from lumakit.ops.filters.colour import rgb_to_ycc, squared_distance
from lumakit.ops.filters.morphology import local_range
from lumakit.ops.filters.pyramids import BINOMIAL, defer_with_stand_in, defer_zeros, downscale_to, scale_size
from lumakit.ops.kernels.arrays import full_like, size_of, stack_planes, to_host
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.fuse import Upsampled, pixelwise
from lumakit.ops.kernels.maths import clip, exp
from lumakit.ops.kernels.types import Array, Mask, Operand, Size, Value, Values

# The paper's ε for luma and for chroma: the contrasts that count as an edge.
Edges: TypeAlias = tuple[float, float]

# The long side in pixels at which A and b are fitted. They are smooth, so a larger picture adds only cost.
WORKING_SIDE = 1024
# The shares of a triangle two cells wide that lie in its own cell and in the two next to it.
TENT = np.array([0.125, 0.75, 0.125], np.float32)
# The upper triangle of the covariance of Y, U and V.
CHANNEL_PAIRS = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))
# The 14 planes of moments take about this many times the memory of RGB.
MOMENTS_BULK = 5
# Display values are clipped here, with white at 1, so that a lamp or the sun does not dominate a cell's fit.
BRIGHTEST_GUIDE = 1.5
# A typical luma. With it taken off, the variances lose fewer of float32's digits to cancellation.
TYPICAL_LUMA = 0.4
# The sigmoid is 0 / 0 at a sharpness of 0. At this one it is as good as a straight line.
MIN_SHARPNESS = 0.1

# Rounds in which a matte is matched to a small mask's cover, and the share of the error that each adds to b. The
# share is below 1 because sharpening amplifies the change.
COVER_ROUNDS = 5
COVER_STEP = 0.9
# Sample colours that one pass over the pixels compares with. More would make a longer loop to compile.
SAMPLES_PER_PASS = 8

# How far a mask's edge may move unless the caller says, as a share of the long side: 12 pixels at the working size.
REFINE_REACH = 0.012
# When refining a mask, colours closer than this, about five 8-bit codes, are taken for noise and not for an edge.
REFINE_EDGES = (0.02, 0.02)
# The sharpness of a refined edge. It takes 0.25 to 0.07, which clears faint spill and leaves hair soft.
REFINE_SHARPNESS = 10
# In pixels. A cell of one pixel has no variance to fit.
MIN_SPACING = 2


def bias(x: Operand, b: Operand | float) -> Operand:
    """Schlick's curve through (0, 0), (½, b) and (1, 1)."""
    return x / ((1 / b - 2) * (1 - x) + 1)


def sharpen_matte(x: Operand, sharpness: Operand | float) -> Operand:
    """A sigmoid that keeps 0, ½ and 1. `sharpness` is positive, and the slope at ½ is about a quarter of it."""
    at_zero = 1 / (1 + exp(sharpness / 2))
    sigmoid = 1 / (1 + exp(sharpness * (0.5 - x)))
    return clip((sigmoid - at_zero) / (1 - 2 * at_zero), 0, 1)


def _guide_colour(rgb: Values) -> Values:
    y, u, v = rgb_to_ycc([clip(channel, 0, BRIGHTEST_GUIDE) for channel in rgb])
    return y - TYPICAL_LUMA, u, v


@pixelwise
def weighted_moments(rgb: Values, mask: Value, confidence: Value) -> Values:
    """The 14 products whose local sums `solve_colour_planes` takes."""
    yuv = _guide_colour(rgb)
    colour = [confidence * channel for channel in yuv]
    colour_by_mask = [channel * mask for channel in colour]
    colour_by_colour = [colour[first] * yuv[second] for first, second in CHANNEL_PAIRS]
    return confidence, confidence * mask, *colour, *colour_by_mask, *colour_by_colour


def _solve_ldl(matrix: Sequence[Value], right_side: Sequence[Value], diagonal: Sequence[Value]) -> Values:
    """Solve (matrix + diagonal)·x = right_side by LDL decomposition. The 3×3 matrix is its upper triangle."""
    a11, a12, a13, a22, a23, a33 = matrix
    b1, b2, b3 = right_side
    d1 = a11 + diagonal[0]
    l12 = a12 / d1
    l13 = a13 / d1
    d2 = a22 + diagonal[1] - l12 * a12
    l23 = (a23 - l13 * a12) / d2
    d3 = a33 + diagonal[2] - l13 * a13 - l23 * l23 * d2
    y2 = b2 - l12 * b1
    x3 = (b3 - l13 * b1 - l23 * y2) / d3
    x2 = y2 / d2 - l23 * x3
    x1 = b1 / d1 - l12 * x2 - l13 * x3
    return x1, x2, x3


@pixelwise
def _solve_colour_plane(sums: Values, edges: Values) -> Values:
    """A and b, from the paper's (Σ + ε²)·A = σ."""
    weight, *totals = sums
    mask, y, u, v, *products = (total / weight for total in totals)
    yuv = y, u, v
    colour_by_mask, colour_by_colour = products[:3], products[3:]
    mask_covariance = [product - channel * mask for product, channel in zip(colour_by_mask, yuv, strict=True)]
    colour_covariance = [
        product - yuv[first] * yuv[second]
        for product, (first, second) in zip(colour_by_colour, CHANNEL_PAIRS, strict=True)
    ]
    luma_edge, chroma_edge = edges
    regularisation = luma_edge**2, chroma_edge**2, chroma_edge**2
    slope_y, slope_u, slope_v = _solve_ldl(colour_covariance, mask_covariance, regularisation)
    return slope_y, slope_u, slope_v, mask - slope_y * y - slope_u * u - slope_v * v


def solve_colour_planes(sums: Array, edges: Edges, size: Size) -> Array:
    """A and b, as four planes, from local sums of `weighted_moments` in a picture of `size`.

    One bilinear enlargement would leave triangles. So they get two of three steps here, and the third when applied.
    """
    planes = _solve_colour_plane(sums, edges)
    height, width = size_of(planes)
    for share in (1 / 3, 2 / 3):
        between = round(height * (size[0] / height) ** share), round(width * (size[1] / width) ** share)
        planes = kernels.resize(planes, between)
    return planes


def fit_colour_planes(image: Array, mask: Array, confidence: Array, spacing: float, edges: Edges) -> Array:
    """Fit A and b to display-encoded RGB. `mask` and `confidence` are planes of any size.

    `spacing` is the paper's s, the side of a cell in pixels. Its triangle weighs whole cells here, which is far cheaper
    than weighing each pixel.
    """
    moments = defer(weighted_moments, image, Upsampled(mask), Upsampled(confidence), bulk=MOMENTS_BULK)
    cells = kernels.resize(moments, scale_size(size_of(image), 1 / max(spacing, 1)))
    return solve_colour_planes(kernels.convolve(cells, TENT), edges, size_of(image))


@pixelwise
def _evaluate_matte(rgb: Values, planes: Values, sharpness: Value) -> Value:
    y, u, v = _guide_colour(rgb)
    slope_y, slope_u, slope_v, offset = planes
    return sharpen_matte(slope_y * y + slope_u * u + slope_v * v + offset, sharpness)


def apply_colour_planes(image: Array, planes: Array, sharpness: float) -> Array:
    """The matte, in 0..1, at the size of this picture. It may be larger than the one that the planes were fitted to."""
    return _evaluate_matte(image, Upsampled(planes), max(sharpness, MIN_SHARPNESS))


def make_empty_planes(image: Picture) -> Array:
    """A and b for a matte that is 0 everywhere."""
    return full_like(image, 0, (4, 1, 1))


def defer_matte(image: Picture, planes: Array, sharpness: float) -> Picture:
    """As `apply_colour_planes`, band by band."""
    if float(abs(planes).max()) == 0:
        return defer_zeros(planes, size_of(image))
    return defer_with_stand_in(_evaluate_matte, image, Upsampled(planes), max(sharpness, MIN_SHARPNESS))


def invert_matte(matte: Picture) -> Picture:
    return defer_with_stand_in(lambda cover: 1 - cover, matte)


def is_empty(matte: Picture) -> bool:
    return float(downscale_to(matte, WORKING_SIDE).max()) == 0


def fit_planes_to_cover(image: Array, cover: Array, edges: Edges, sharpness: float) -> Array:
    """Fit A and b to a small mask whose greys are partial cover.

    Cover is linear in a cell's mean colour, however thin a cable, so the fit uses the picture at the mask's size. Then
    b is shifted until the matte's mean over each cell is that cell's cover.
    """
    cell_colours = kernels.resize(image, size_of(cover))
    sums = kernels.convolve(weighted_moments(cell_colours, cover, full_like(cover, 1)), BINOMIAL)
    planes = solve_colour_planes(sums, edges, size_of(image))
    for _ in range(COVER_ROUNDS):
        matte = apply_colour_planes(image, planes, sharpness)
        missing = cover - kernels.resize(matte, size_of(cover))
        slopes, offset = planes[:3], planes[3]
        planes = stack_planes(slopes, offset + COVER_STEP * kernels.resize(missing, size_of(planes)))
    return planes


@pixelwise
def _add_gaussians(total: Value, colour: Values, samples: Values, spread: Value) -> Value:
    """Add a Gaussian around each sample colour. `samples` holds their channels one after another."""
    gaussians = []
    for start in range(0, len(samples), len(colour)):
        sample = samples[start : start + len(colour)]
        gaussians.append(exp(squared_distance(colour, sample) * (-0.5 / spread**2)))
    return total + sum(gaussians)


def colour_density(image: Array, inside: Mask, asked: Mask, spread: float, count: int) -> Array:
    """At the pixels `asked`, the density of their colour among `count` random pixels `inside`. Elsewhere it is 0.

    `spread` is the Gaussian kernel's standard deviation, and `count` is a multiple of `SAMPLES_PER_PASS`. The kernel
    is normalised for three channels, however many there are.
    """
    density = full_like(image[0], 0)
    # The pixels asked about become a picture of one row, which a formula can take.
    asked_colours = image[:, asked][:, None]
    known_colours = to_host(image[:, inside]).T
    if asked_colours.shape[2] == 0 or len(known_colours) == 0:
        return density
    samples = known_colours[np.random.default_rng(0).integers(len(known_colours), size=count)]
    total = full_like(asked_colours[0], 0)
    for batch in samples.reshape(-1, SAMPLES_PER_PASS * len(image)):
        total = _add_gaussians(total, asked_colours, tuple(batch), spread)
    density[asked] = total[0] / (count * (2 * math.pi * spread**2) ** 1.5)
    return density


@pixelwise
def _blend_at_edges(matte: Value, mask: Value, mask_range: Value) -> Value:
    """Keep the mask where it varies by less than a third nearby, and take the matte where it varies by two thirds."""
    return mask + (matte - mask) * clip(3 * mask_range - 1, 0, 1)


def defer_refined_mask(image: Picture, mask: Picture, reach: float = REFINE_REACH) -> Picture:
    """Bring a rough mask of any size to the picture's size, with its edges on the picture's.

    `reach` is how far an edge may move, as a share of the long side. Only edges are sharpened: a gradient or an even
    grey is meant as it is.
    """
    small = downscale_to(image, WORKING_SIDE)
    mask = kernels.resize(mask, size_of(small))
    spacing = max(MIN_SPACING, reach * max(size_of(small)))
    planes = fit_colour_planes(small, mask, full_like(mask, 1), spacing, REFINE_EDGES)
    matte = defer_matte(image, planes, REFINE_SHARPNESS)

    mask_range = local_range(mask, round(spacing))
    mask_range = kernels.box(mask_range, round(spacing / 2))
    return defer_with_stand_in(_blend_at_edges, matte, Upsampled(mask), Upsampled(mask_range))
