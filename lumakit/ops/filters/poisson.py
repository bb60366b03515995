"""The screened Poisson equation (w − ∇·k∇)x = b with reflecting borders, by multigrid.

`weight` is w. `links` are k: two planes, for the link from each pixel to its left and to its upper neighbour.
"""

import math
from typing import NamedTuple

from lumakit.ops.filters.pyramids import halve
from lumakit.ops.kernels.arrays import (
    MAX_HOST_LEVEL_PIXELS,
    pixel_coordinates,
    size_of,
    stack_planes,
    to_device_of,
    to_host,
    to_host_if_small,
)
from lumakit.ops.kernels.fuse import Stencil, Upsampled, pixelwise, planewise
from lumakit.ops.kernels.maths import clip, is_tensor
from lumakit.ops.kernels.types import Array, Neighbours, Value, Values

# The share of a Jacobi step that is taken. For a five-point stencil, 4/5 damps the finest errors fastest.
DAMPING = 0.8
# A pixel of the next coarser level has this many times the area, which scales w and b there but not k.
AREA_RATIO = 4
# Where w is at least this, it is ten times the four links together, and a coarser level would add nothing.
DOMINANT_WEIGHT = 40
# Links of 1 everywhere, as numbers, so that no plane of them is stored or read.
UNIT_LINKS = (1.0,) * len(Neighbours._fields)
# Keeps a quotient finite when the problem is solved already, or empty.
TINY = 1e-30


class _Operator(NamedTuple):
    """w and k at one size, as the last three arguments of the formulas."""

    weight: Array
    across: Stencil | tuple[float, ...]
    down: Stencil | tuple[float, ...]


def _four_links(across: Values, down: Values) -> Values:
    """What is stored on the links from a pixel to its left, right, upper and lower neighbours."""
    across, down = Neighbours(*across), Neighbours(*down)
    return across.centre, across.right, down.centre, down.below


def _apply_operator(x: Neighbours, weight: Value, across: Values, down: Values) -> Value:
    """(w − ∇·k∇)x at one pixel."""
    neighbours = x.left, x.right, x.above, x.below
    links = _four_links(across, down)
    return weight * x.centre + sum(link * (x.centre - other) for link, other in zip(links, neighbours, strict=True))


def _jacobi_gain(weight: Value, across: Values, down: Values) -> Value:
    diagonal = weight + sum(_four_links(across, down))
    return DAMPING / (diagonal + 1e-20)


@pixelwise
def _relax_from_zero(b: Values, weight: Value, across: Values, down: Values) -> Values:
    gain = _jacobi_gain(weight, across, down)
    return tuple(goal * gain for goal in b)


def _residuals(x: tuple[Neighbours, ...], b: Values, weight: Value, across: Values, down: Values) -> Values:
    return tuple(goal - _apply_operator(plane, weight, across, down) for plane, goal in zip(x, b, strict=True))


_residual_planes = pixelwise(_residuals)


@pixelwise
def _relax(x: tuple[Neighbours, ...], b: Values, weight: Value, across: Values, down: Values) -> Values:
    """One damped Jacobi step."""
    residuals = _residuals(x, b, weight, across, down)
    gain = _jacobi_gain(weight, across, down)
    return tuple(plane.centre + residual * gain for plane, residual in zip(x, residuals, strict=True))


@planewise
def _add_correction(x: Value, coarse: Value) -> Value:
    return x + AREA_RATIO * coarse


def _build_operators(weight: Array, links: Array | None, least_weight: float) -> list[_Operator]:
    """The operator at each size, finest first. The small ones are on the host."""
    operators = []
    while True:
        if links is None:
            operators.append(_Operator(weight, UNIT_LINKS, UNIT_LINKS))
        else:
            operators.append(_Operator(weight, Stencil(links[0]), Stencil(links[1])))
        least_weight *= AREA_RATIO
        if max(size_of(weight)) == 1 or least_weight > DOMINANT_WEIGHT:
            return operators
        weight = AREA_RATIO * to_host_if_small(halve(weight))
        links = None if links is None else to_host_if_small(halve(links))


def _v_cycle(operators: list[_Operator], b: Array) -> Array:
    """An approximate solution from 0: relax, correct on the coarser levels, and relax again."""
    operator, *coarser = operators
    if not coarser:
        # Dividing by the diagonal is enough here. It has four links of about 1, or none if this is a single pixel.
        link_sum = 4 if max(size_of(b)) > 1 else 1e-20
        return b / (operator.weight + link_sum)
    x = _relax_from_zero(b, *operator)
    residual = _residual_planes(Stencil(x), b, *operator)
    correction = _v_cycle(coarser, to_host_if_small(halve(residual)))
    x = _add_correction(x, Upsampled(to_device_of(x, correction)))
    return _relax(Stencil(x), b, *operator)


def solve(weight: Array, b: Array, links: Array | None = None, iterations: int = 3, least: float = 0) -> Array:
    """Solve for x, which has the shape of the planes `b`. Without `links`, k is 1 everywhere.

    Each iteration is a step of conjugate gradients, preconditioned by a V-cycle, which converges whatever the weights.
    Knowing the `least` weight saves the coarse levels on which it outweighs the links.
    """
    if is_tensor(b) and math.prod(size_of(b)) <= AREA_RATIO * MAX_HOST_LEVEL_PIXELS:
        # Only the finest level would be on the GPU, and every cycle would wait for two transfers.
        host = to_host(stack_planes(weight, b) if links is None else stack_planes(weight, b, links))
        host_links = None if links is None else host[-2:]
        return to_device_of(b, solve(host[0], host[1 : 1 + len(b)], host_links, iterations, least))
    operators = _build_operators(weight, links, least)
    zeros = b * 0
    x = direction = zeros
    residual = b
    previous_energy = 1.0
    for _ in range(iterations):
        step = _v_cycle(operators, residual)
        energy = (step * residual).sum()
        direction = step + direction * (energy / (previous_energy + TINY))
        # The residual against zero is how the true residual changes for each unit moved along the direction.
        residual_change = _residual_planes(Stencil(direction), zeros, *operators[0])
        length = energy / (TINY - (direction * residual_change).sum())
        x = x + length * direction
        residual = residual + length * residual_change
        previous_energy = energy
    return x


@pixelwise
def _net_inflow(across: Values, down: Values, y: Value, x: Value, size: Values) -> Value:
    height, width = size
    # Each is 1 for a link inside the picture, and 0 for one that would cross its border.
    inside = clip(x, 0, 1), clip(width - 1 - x, 0, 1), clip(y, 0, 1), clip(height - 1 - y, 0, 1)
    signs = 1, -1, 1, -1
    flows = _four_links(across, down)
    return sum(sign * flow * exists for sign, flow, exists in zip(signs, flows, inside, strict=True))


def negative_divergence(flows: Array) -> Array:
    """The b that draws x's steps from the left and from above towards `flows` / `links`. Both are two planes."""
    return _net_inflow(Stencil(flows[0]), Stencil(flows[1]), *pixel_coordinates(flows), size_of(flows))
