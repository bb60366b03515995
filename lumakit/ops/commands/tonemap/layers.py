"""Splitting log brightness into a base and two scales of detail."""

from typing import NamedTuple

from lumakit.ops import kernels
from lumakit.ops.analysis.panorama import unwrap, wrap_round
from lumakit.ops.commands.tonemap.decomposition import solve_base_layer
from lumakit.ops.commands.tonemap.light import Light
from lumakit.ops.commands.tonemap.params import Tonemap
from lumakit.ops.filters import guided
from lumakit.ops.filters.pyramids import downscale_to, scale_size, short_side
from lumakit.ops.kernels.arrays import size_of, stack_planes, subsample, to_device_of
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.fuse import Upsampled, pixelwise
from lumakit.ops.kernels.types import Array, Value, Values

# The published weights, as divisors of λ1 = 0.3: λ2 = 0.003 at the first scale, and λ3 = 0.1 at the second.
SPARSITY_DIVISOR = 100
COARSE_SMOOTHNESS_DIVISOR = 3
# As published, the second scale is solved at a quarter of the size, in ten rounds.
COARSE_SCALE = 1 / 4
COARSE_ITERATIONS = 10
# Factors on the solver's penalty in each round. A warm start begins with a high one, which needs little growth.
FINE_GROWTH = 1.2
COARSE_GROWTH = 1

# Each base is fitted as a local line in the plane that it came from, which gives it exactly that plane's edges.
# Compression would turn any softness there into a halo. Contrast below this share of the span is not an edge.
LINE_EDGE = 0.02
# The fit's radius, in pixels of the solved plane. It has to span the few pixels over which the solver softens an edge.
FINE_LINE_RADIUS = 3
# At the second scale, the radius is the published hundredth of the short side, but enough pixels to fit a line to.
COARSE_RADIUS_DIVISOR = 100
MIN_COARSE_RADIUS = 2

# The long side of the reduced copies for the global method, which has no size to solve at.
UNSOLVED_SIDE = 640
# A panorama is continued by one part in this many of its width past each edge, which is beyond the solver's reach.
SEAM_MARGIN_DIVISOR = 8


class Layers(NamedTuple):
    """Three planes in about 0..1, each smoother than the one before: the whole, the fine base and the coarse base.

    The fine detail is the difference of the first two, and the broad detail that of the last two.
    """

    planes: Picture
    # The same planes at the places of `subsample`, for statistics.
    sample: Array
    # Reduced copies of the whole and of the coarse base.
    small_whole: Array
    small_base: Array


def leave_unsplit(whole: Array) -> Layers:
    """Take all of a plane of log brightness for base."""
    sample = to_device_of(whole, subsample(whole))
    small = downscale_to(whole, UNSOLVED_SIDE)
    return Layers(defer(stack_planes, whole, whole, whole), stack_planes(sample, sample, sample), small, small)


def split_layers(light: Light, params: Tonemap, smoothing: float) -> Layers:
    """Solve both bases on a reduced copy, from a warm start. `smoothing` is a factor on the user's smoothness."""
    whole, wraps = light.levels, light.wraps
    smoothness = params.smoothness * smoothing
    small = downscale_to(whole, params.solve_size)
    continued = wrap_round(small, seam_margin(small, wraps))
    solved = solve_fine_base(continued, smoothness, params.iterations, FINE_GROWTH, warm=True)
    fine_line = guided.fit_local_line(continued, solved, FINE_LINE_RADIUS, LINE_EDGE)
    fine_base = guided.apply_local_line(continued, fine_line)
    smaller, solved = solve_coarse_base(fine_base, smoothness, COARSE_GROWTH, warm=True)
    radius = max(MIN_COARSE_RADIUS, short_side(smaller) // COARSE_RADIUS_DIVISOR)
    lines = Upsampled(fine_line), Upsampled(guided.fit_local_line(smaller, solved, radius, LINE_EDGE))
    sample = _apply_lines(to_device_of(whole, subsample(whole)), *lines, wraps)
    return Layers(defer(_apply_lines, whole, *lines, wraps), sample, small, _apply_lines(small, *lines, wraps)[2])


def seam_margin(plane: Array, wraps: bool) -> int:
    return round(size_of(plane)[1] / SEAM_MARGIN_DIVISOR) if wraps else 0


@pixelwise
def _evaluate_lines(whole: Value, fine_line: Values, coarse_line: Values) -> Values:
    fine_slope, fine_offset = fine_line
    coarse_slope, coarse_offset = coarse_line
    fine_base = fine_slope * whole + fine_offset
    return whole, fine_base, coarse_slope * fine_base + coarse_offset


def _apply_lines(whole: Array, fine_line: Upsampled, coarse_line: Upsampled, wraps: bool) -> Array:
    """Return the three planes of `Layers`, at any size."""
    margin = seam_margin(whole, wraps)
    return unwrap(_evaluate_lines(wrap_round(whole, margin), fine_line, coarse_line), margin)


def solve_fine_base(plane: Array, smoothness: float, iterations: int, growth: float, warm: bool) -> Array:
    return solve_base_layer(plane, smoothness, smoothness / SPARSITY_DIVISOR, iterations, growth, warm)


def solve_coarse_base(fine_base: Array, smoothness: float, growth: float, warm: bool) -> tuple[Array, Array]:
    """Return the fine base at the second scale's size, and its own base."""
    small = kernels.resize(fine_base, scale_size(size_of(fine_base), COARSE_SCALE))
    return small, solve_base_layer(small, smoothness / COARSE_SMOOTHNESS_DIVISOR, 0, COARSE_ITERATIONS, growth, warm)
