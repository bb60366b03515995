"""Shading from the Retinex energy, in natural logarithms: the picture i is albedo a plus shading s.

Between neighbours, w_a‖∇a‖² keeps albedo flat where colour does not change, and w_s‖∇s‖² keeps shading smooth where
the surface does not turn. With a = i − s the sum is a screened Poisson problem, whose solution starts iPiano off.
"""

from typing import NamedTuple

import cv2
import numpy as np

from lumakit.frame import Pixels
from lumakit.ops.analysis.opaque import find_opaque, opaque_quantile
from lumakit.ops.commands.intrinsic import ipiano
from lumakit.ops.commands.intrinsic.params import Intrinsic
from lumakit.ops.commands.intrinsic.smoothness import DEFAULT_SMOOTHNESS, smoothness_from_depth
from lumakit.ops.filters import poisson
from lumakit.ops.filters.pyramids import blur, downscale_to
from lumakit.ops.kernels.arrays import size_of, stack_planes, subsample, to_device_of, to_host
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.fuse import Stencil, Upsampled, pixelwise
from lumakit.ops.kernels.maths import exp, log, maximum, minimum, smoothstep, sqrt
from lumakit.ops.kernels.types import Array, Neighbours, Value, Values

# The long side, in pixels, at which shading is solved. Finer detail is shared out afterwards.
WORKING_SIDE = 512
# The quantile of the picture that counts as white, so that the split does not depend on the exposure.
WHITE_QUANTILE = 0.98
# The share of white, eight stops down, below which colour is mostly noise. It is added before taking logarithms.
NOISE_FLOOR = 0.004
# Intensity stays usable further into the dark than colour does, so its floor is this many times lower.
INTENSITY_FLOOR_DIVISOR = 8

# In pixels: a slight blur of the chromaticity, against noise.
CHROMATICITY_BLUR = 0.4
# The step of log chromaticity between neighbours that counts as an edge of the albedo. Noise and texture change the
# colour at every step, so an edge must also be this many times the picture's median step.
MIN_COLOUR_EDGE = 0.028
MEDIAN_STEPS_PER_EDGE = 1.2
# The step of log intensity, nearly a stop, that counts as albedo even in one colour. Light seldom changes so abruptly.
INTENSITY_EDGE = 0.6
# The weight of a faint pull towards even light, which stops errors from adding up across the picture.
EVEN_LIGHT_WEIGHT = 2e-5
# Multigrid cycles. The second solve is only a correction, and its firmer weights make it converge sooner.
SOLVER_CYCLES = 10
CORRECTION_CYCLES = 5

# The number of albedos that a picture is taken to consist of, and the weight of the pull towards them. The pull is
# weak beside that between neighbours, so it acts only over many pixels.
CLUSTERS = 12
CLUSTER_WEIGHT = 1e-2
# k-means runs for so many rounds on about so many pixels, and not at all on too few for a mean.
CLUSTER_ROUNDS = 12
CLUSTER_SAMPLES = 4000
MIN_PIXELS_PER_CLUSTER = 10
# It keeps the best of so many starts. With one, a tiny change of the picture can give quite other clusters.
CLUSTER_ATTEMPTS = 3
# The factor on log albedo beside chromaticity. It counts for less, since it still holds the first solution's errors.
ALBEDO_SCALE = 0.25
# The distance at which membership falls to 1/e. With hard membership, the clusters' borders would show in the shading.
CLUSTER_WIDTH = 0.1
# The largest exponent in that falloff, so that a pixel far from every cluster still has a sum to be divided by.
MAX_CLUSTER_EXPONENT = 30


class Features(NamedTuple):
    """A plane of log intensity, two of log chromaticity, and one that runs from 0 in the black to 1 in any light.

    `is_measured` is on the host, and marks the pixels that count in statistics: those that are lit and opaque.
    """

    log_intensity: Array
    chromaticity: Array
    is_lit: Array
    is_measured: Pixels


def estimate_shading(diffuse: Picture, alpha: Array | None, nearness: Picture | None, params: Intrinsic) -> Picture:
    """Return the shading of linear RGB `diffuse`, up to a scale. `nearness` is in 0..1, or None if it is not known."""
    small = maximum(downscale_to(diffuse, WORKING_SIDE), 0)
    white = opaque_quantile(small, alpha, WHITE_QUANTILE) + 1e-9
    noise_floor = NOISE_FLOOR * white
    planes = _features(small, noise_floor)
    is_measured = (to_host(planes[3]) > 0.5) & find_opaque(alpha, size_of(small))
    features = Features(planes[0], planes[1:3], planes[3], is_measured)

    links, flows = _link_neighbours(features, nearness, params.colour_edge)
    anchor = features.is_lit * EVEN_LIGHT_WEIGHT + 1e-9
    log_shading = poisson.solve(anchor, poisson.negative_divergence(flows)[None], links, SOLVER_CYCLES)[0]
    if params.flatness:
        log_shading = _pull_albedos_together(log_shading, features, anchor, links, params.flatness)

    floor = noise_floor / INTENSITY_FLOOR_DIVISOR
    log_shading = ipiano.refine_shading(log(small + floor), log_shading, small.mean(0) / white, params.iterations)
    is_even_colour = minimum(links[0], links[1]).clip(0, 1)
    solution = stack_planes(log_shading, features.log_intensity, is_even_colour)
    return defer(_enlarge_shading, diffuse, Upsampled(solution), floor)


def _intensity(linear: Values) -> Value:
    return sum(maximum(channel, 0) for channel in linear) / 3


@pixelwise
def _features(linear: Values, noise_floor: Value) -> Values:
    """Return the first four planes of `Features`. The chromaticities are orthonormal axes across grey."""
    r, g, b = (log(maximum(channel, 0) + noise_floor) for channel in linear)
    intensity = _intensity(linear)
    log_intensity = log(intensity + noise_floor / INTENSITY_FLOOR_DIVISOR)
    red_green = (r - g) / 2**0.5
    yellow_blue = (r + g - 2 * b) / 6**0.5
    return log_intensity, red_green, yellow_blue, smoothstep(0, noise_floor / 2, intensity)


def _link_neighbours(features: Features, nearness: Picture | None, edge_factor: float) -> tuple[Array, Array]:
    """Return the weights w_a + w_s, and w_a times the step of log intensity. Each is two planes: leftwards and up."""
    chromaticity = blur(features.chromaticity, CHROMATICITY_BLUR)
    steps = subsample(_step_from_above(Stencil(chromaticity)))[subsample(features.is_measured)]
    median_step = float(np.median(steps)) if steps.size else 0
    colour_edge = max(MIN_COLOUR_EDGE, MEDIAN_STEPS_PER_EDGE * median_step) * edge_factor
    smoothness = (
        (DEFAULT_SMOOTHNESS,) * 2 if nearness is None else smoothness_from_depth(nearness, size_of(chromaticity))
    )
    stencils = map(Stencil, (features.log_intensity, features.is_lit, chromaticity))
    planes = _links_and_flows(*stencils, smoothness, colour_edge)
    return planes[:2], planes[2:]


@pixelwise
def _step_from_above(planes: tuple[Neighbours, ...]) -> Value:
    return sqrt(sum((plane.centre - plane.above) ** 2 for plane in planes))


@pixelwise
def _links_and_flows(
    log_intensity: Neighbours,
    is_lit: Neighbours,
    chromaticity: tuple[Neighbours, ...],
    smoothness: Values,
    colour_edge: Value,
) -> Values:
    def link(step: Value, colour_steps: list[Value], other_is_lit: Value, shading_weight: Value) -> Values:
        both_lit = minimum(is_lit.centre, other_is_lit) + 1e-5
        colour_change = sum(colour_step**2 for colour_step in colour_steps) / colour_edge**2
        albedo_weight = exp(-(colour_change * colour_change) - (step / INTENSITY_EDGE) ** 4)
        return both_lit * (albedo_weight + shading_weight), both_lit * albedo_weight * step

    left_steps = [plane.centre - plane.left for plane in chromaticity]
    up_steps = [plane.centre - plane.above for plane in chromaticity]
    left_link, left_flow = link(log_intensity.centre - log_intensity.left, left_steps, is_lit.left, smoothness[0])
    up_link, up_flow = link(log_intensity.centre - log_intensity.above, up_steps, is_lit.above, smoothness[1])
    return left_link, up_link, left_flow, up_flow


def _pull_albedos_together(
    log_shading: Array, features: Features, anchor: Array, links: Array, flatness: float
) -> Array:
    """Correct the log shading so that like colours get one albedo, however far apart they lie."""
    log_albedo = features.log_intensity - log_shading
    clustered = _cluster_albedos(to_host(features.chromaticity), to_host(log_albedo), features.is_measured)
    goal, membership = to_device_of(log_shading, clustered)
    weight = membership * features.is_lit * (CLUSTER_WEIGHT * flatness)
    pull = weight * (features.log_intensity - goal - log_shading)
    return log_shading + poisson.solve(anchor + weight, pull[None], links, CORRECTION_CYCLES)[0]


def _cluster_albedos(chromaticity: Pixels, log_albedo: Pixels, is_measured: Pixels) -> tuple[Pixels, Pixels]:
    """Return the mean log albedo of each pixel's cluster, and how surely the pixel belongs there, in 0..1."""
    points = np.stack([*chromaticity, ALBEDO_SCALE * log_albedo]).reshape(3, -1).T
    measured = points[is_measured.ravel()]
    if len(measured) < MIN_PIXELS_PER_CLUSTER * CLUSTERS:
        return log_albedo, np.zeros_like(log_albedo)
    samples = measured[:: len(measured) // CLUSTER_SAMPLES + 1]
    cv2.setRNGSeed(0)
    criteria = (cv2.TERM_CRITERIA_MAX_ITER, CLUSTER_ROUNDS, 0)
    _, _, centres = cv2.kmeans(samples, CLUSTERS, None, criteria, CLUSTER_ATTEMPTS, cv2.KMEANS_PP_CENTERS)

    squared_distances = (centres * centres).sum(1)[:, None] - 2 * centres @ points.T + (points * points).sum(1)
    shares = np.exp(-np.minimum(squared_distances / CLUSTER_WIDTH**2, MAX_CLUSTER_EXPONENT))
    total = shares.sum(0)
    goal = (centres[:, 2] / ALBEDO_SCALE) @ shares / total
    membership = np.minimum(total, 1)
    return goal.reshape(log_albedo.shape), membership.reshape(log_albedo.shape)


@pixelwise
def _enlarge_shading(linear: Values, solution: Values, floor: Value) -> Value:
    """Detail that the small picture lacks goes to the shading where colour is even, and else to the albedo."""
    log_shading, small_log_intensity, is_even_colour = solution
    detail = log(_intensity(linear) + floor) - small_log_intensity
    return exp(log_shading + is_even_colour * detail)
