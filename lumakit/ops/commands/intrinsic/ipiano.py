"""Local steps on the energy of Shekhar's equation 3.10, by iPiano (Ochs et al. 2014).

In logarithms, the picture i is albedo a plus shading s. The energy has a data term for a + s = i, one that keeps
albedo flat, one that keeps shading smooth, and the ℓ1 norm of the albedo.
"""

from collections.abc import Sequence
from typing import NamedTuple

from lumakit.ops.kernels.arrays import stack_planes
from lumakit.ops.kernels.fuse import Stencil, pixelwise
from lumakit.ops.kernels.maths import clip, exp
from lumakit.ops.kernels.types import Array, Neighbours, Value, Values

# The chapter's α_ra, by which an edge in the albedo loosens its link, and its λsp, step size α and inertia β.
ALBEDO_FALLOFF = 10
SPARSITY = 0.15
STEP_SIZE = 0.003
INERTIA = 0.015


class Weights(NamedTuple):
    """The chapter's λd, λra, λrs, α_ra and α."""

    data: Value
    albedo: Value
    shading: Value
    albedo_falloff: Value
    step_size: Value


# After a global solution, the data term has to hold firm and the shading must not be blurred again.
REFINING_WEIGHTS = Weights(data=60, albedo=10, shading=1, albedo_falloff=ALBEDO_FALLOFF, step_size=STEP_SIZE)


def weigh_links(differences: Sequence[Values], falloff: Value) -> Values:
    """In a formula, equations 3.13 and 3.15: a weight for each neighbour, from each plane's steps to the neighbours."""
    return tuple(exp(-falloff * sum(step**2 for step in steps)) for steps in zip(*differences, strict=True))


def take_step(
    current: Values,
    previous: Values,
    differences: Sequence[Values],
    picture: Values,
    shading_links: Values,
    weights: Weights,
) -> Values:
    """In a formula, equations 3.17, 3.19 and 3.20: move three albedos and the shading, then shrink the albedos.

    `differences` has the steps from the neighbours for each of those four. `picture` is log RGB and the intensity.
    """
    *albedos, shading = current
    *log_rgb, intensity = picture
    errors = [
        weights.data * intensity * (albedo + shading - channel)
        for albedo, channel in zip(albedos, log_rgb, strict=True)
    ]

    def descend(index: int, data_gradient: Value, weight: Value, links: Values) -> Value:
        roughness = sum(link * step for link, step in zip(links, differences[index], strict=True))
        gradient = data_gradient + weight * roughness
        return current[index] - weights.step_size * gradient + INERTIA * (current[index] - previous[index])

    albedo_links = weigh_links(differences[:-1], weights.albedo_falloff)
    moved_albedos = [descend(index, error, weights.albedo, albedo_links) for index, error in enumerate(errors)]
    shrinkage = weights.step_size * SPARSITY
    new_albedos = [albedo - clip(albedo, -shrinkage, shrinkage) for albedo in moved_albedos]
    return *new_albedos, descend(-1, sum(errors), weights.shading, shading_links)


@pixelwise
def _refining_step(current: tuple[Neighbours, ...], previous: Values, picture: Values) -> Values:
    differences = [tuple(centre - side for side in sides) for centre, *sides in current]
    centres = tuple(plane.centre for plane in current)
    return take_step(centres, previous, differences, picture, shading_links=(1, 1, 1, 1), weights=REFINING_WEIGHTS)


def refine_shading(log_image: Array, log_shading: Array, intensity: Array, steps: int) -> Array:
    """Return the log shading after `steps` steps from a global solution, with four neighbours to each pixel.

    `intensity`, with white at 1, weighs the data term.
    """
    picture = stack_planes(log_image, intensity.clip(0, 1))
    current = stack_planes(log_image - log_shading, log_shading)
    previous = current
    for _ in range(steps):
        previous, current = current, _refining_step(Stencil(current), previous, picture)
    return current[-1]
