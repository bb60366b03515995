"""Blurring each pixel to its own scale σ, from σ0 = 1, by inhomogeneous diffusion.

A step at the rate ρ ≤ ¼ moves each pixel towards four neighbours. In the plain scheme they are one pixel away, and
the steps number 2σ². In the invariant scheme they are as far away as the scale reached so far, which grows by e^ρ.
`variance` is σ² for each pixel. With `clean` edges, what is sharp stays out of the blur beside it.
"""

import math

from lumakit.ops import kernels
from lumakit.ops.filters.arithmetic import add_scaled, divide, multiply
from lumakit.ops.filters.pyramids import RESAMPLING_VARIANCE, STAND_IN_SIDE, fit_cells, fit_size, halve
from lumakit.ops.kernels.arrays import size_of
from lumakit.ops.kernels.deferred import Picture, compute, defer
from lumakit.ops.kernels.fuse import Stencil, Upsampled, pixelwise
from lumakit.ops.kernels.maths import clip, exp, log, maximum, minimum, mix
from lumakit.ops.kernels.types import Array, Neighbours, Value, Values, WideNeighbours

# The fewest steps that double the scale with ρ ≤ ¼, which is the limit of stability.
STEPS_PER_OCTAVE = 3
# The variance at which the scale has doubled.
OCTAVE_VARIANCE = 4
# In a reduced picture, a cell beside something sharp may hold some of its colour. It has no weight, and borrows from
# the cells within this radius, at a share that is too small to blur those that have one.
BORROWING_RADIUS = 2
BORROWED_SHARE = 0.005


def _rate_between(here: Value, there: Value, clean: Value) -> Value:
    """The paper takes the mean, which lets a sharp near object leak into the far blur. The lesser rate does not."""
    return mix((here + there) / 2, minimum(here, there), clean)


def _move_towards(pixel: Neighbours | WideNeighbours, rates: list[Value]) -> Value:
    """One step, with a rate for each neighbour in order."""
    centre, *neighbours = pixel
    return centre + sum(rate * (neighbour - centre) for rate, neighbour in zip(rates, neighbours, strict=True))


@pixelwise
def _plain_step(planes: tuple[Neighbours, ...], rho: Neighbours, clean: Value) -> Values:
    rates = [_rate_between(rho.centre, there, clean) for there in (rho.left, rho.right, rho.above, rho.below)]
    return tuple(_move_towards(pixel, rates) for pixel in planes)


def diffuse_plain(picture: Picture, variances: Picture, clean: bool) -> Array:
    planes, variance = compute(picture), compute(variances)
    steps = math.ceil(2 * (float(variance.max()) - 1))
    rho = (variance - 1) / (2 * max(steps, 1))
    for _ in range(steps):
        planes = _plain_step(Stencil(planes), Stencil(rho), clean)
    return planes


@pixelwise
def _invariant_step(planes: tuple[WideNeighbours, ...], rho: WideNeighbours, step: Value, clean: Value) -> Values:
    """The offset h gives exactly the variance that is due, counting what interpolation between 1 and 2 pixels adds.

    h² = σ²·(e^2ρ − 1) / 2ρ, where the fraction is written as its series, which holds at ρ = 0 too.
    """
    growth = 2 * rho.centre
    h_squared = exp(step * growth) * (1 + growth * (1 / 2 + growth * (1 / 6 + growth / 24)))
    far_share = (h_squared - 1) / 3
    near = (rho.left, rho.right, rho.above, rho.below)
    far = (rho.far_left, rho.far_right, rho.far_above, rho.far_below)
    rates = [_rate_between(rho.centre, there, clean) * (1 - far_share) for there in near]
    rates += [_rate_between(rho.centre, there, clean) * far_share for there in far]
    return tuple(_move_towards(pixel, rates) for pixel in planes)


@pixelwise
def _octave_rate(variance: Value) -> Value:
    return log(clip(variance, 1, OCTAVE_VARIANCE)) / (2 * STEPS_PER_OCTAVE)


def _coarse_share(variance: Value, handover: Values) -> Value:
    """A reduced picture's share in the result, which rises from the first variance of `handover` over the second."""
    start, span = handover
    return clip((variance - start) / span, 0, 1)


@pixelwise
def _weigh_for_next_octave(planes: Values, variance: Value, handover: Values, clean: Value) -> Values:
    """The planes, then the variance that remains in half-size pixels, all times a weight, and last that weight."""
    weight = mix(1, _coarse_share(variance, handover), clean) + 1e-6
    remaining = maximum((variance - 1) / OCTAVE_VARIANCE, 1)
    return *(value * weight for value in planes), remaining * weight, weight


@pixelwise
def _merge_scales(fine: Values, variance: Value, handover: Values, weighted: Values, weight: Value) -> Values:
    share = _coarse_share(variance, handover)
    return tuple(mix(own, value / weight, share) for own, value in zip(fine, weighted, strict=True))


def diffuse_invariant(planes: Array, variance: Array, clean: bool) -> Array:
    """Three steps double the scale. What must go further is halved, where its scale is 1 again, and does the same."""
    rho = _octave_rate(variance)
    for step in range(STEPS_PER_OCTAVE):
        planes = _invariant_step(Stencil(planes, 2), Stencil(rho, 2), step, clean)
    if float(variance.max()) <= OCTAVE_VARIANCE:
        return planes
    # Halving and enlarging again add a variance of 1 by themselves, so over that span the two results are mixed.
    handover = OCTAVE_VARIANCE, 1
    sums = halve(_weigh_for_next_octave(planes, variance, handover, clean))
    return _merge_scales(planes, variance, handover, Upsampled(_diffuse_sums(sums, clean)), Upsampled(sums[-1]))


def _diffuse_sums(sums: Array, clean: bool) -> Array:
    """From weighted planes, their weighted variance and the weight, to the diffused planes, weighted again."""
    weight = sums[-1]
    means = divide(sums[:-1], weight)
    return multiply(diffuse_invariant(means[:-1], means[-1], clean), weight)


@pixelwise
def _weigh_cells(
    planes: Values, variance: Value, least_around: Value, handover: Values, cell_area: Value, clean: Value
) -> Values:
    """The planes, then the variance that remains in cells, all times a weight, and last that weight."""
    resampling = RESAMPLING_VARIANCE * cell_area
    weight = mix(1, _coarse_share(least_around, handover), clean) + 1e-6
    remaining = 1 + maximum(variance - 1 - resampling, _coarse_share(variance, handover) * resampling) / cell_area
    return *(value * weight for value in planes), remaining * weight, weight


def diffuse_in_cells(planes: Picture, variance: Picture, clean: bool) -> Picture:
    """The invariant scheme on a reduced copy. A pixel that is blurred too little for that keeps a share of itself."""
    size = size_of(planes)
    if fit_size(size, STAND_IN_SIDE) == size:
        return diffuse_invariant(compute(planes), compute(variance), clean)
    cells = fit_cells(size)
    cell_area = math.prod(size) / math.prod(cells)
    # The reduced picture takes over in full at twice the variance of resampling, where its cells no longer show.
    handover = 1, 2 * RESAMPLING_VARIANCE * cell_area
    cell_variance = kernels.resize(variance, cells)
    least_around = kernels.erode(cell_variance, 1)
    sums = _weigh_cells(kernels.resize(planes, cells), cell_variance, least_around, handover, cell_area, clean)
    sums = add_scaled(sums, kernels.box(sums, BORROWING_RADIUS), BORROWED_SHARE)
    return defer(_merge_scales, planes, variance, handover, Upsampled(_diffuse_sums(sums, clean)), Upsampled(sums[-1]))
