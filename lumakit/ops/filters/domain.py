"""The domain transform solver (Bapat and Frahm 2019).

It seeks z near the target t where the confidence c is high, and near its own edge-aware mean z̄ everywhere:
z = (λ·z̄ + ω·c·t) / (λ + ω·c), where ω is 1 over the number of pixels in that mean. `solve` folds λ into c, and
goes coarse to fine. `descend` is the published iteration.
"""

from typing import NamedTuple

from lumakit.ops import kernels
from lumakit.ops.filters.arithmetic import add_scaled, multiply
from lumakit.ops.filters.colour import squared_distance
from lumakit.ops.filters.pyramids import halve
from lumakit.ops.kernels.arrays import as_float, size_of, stack_planes, to_device_of, to_host_if_small
from lumakit.ops.kernels.fuse import Stencil, Upsampled, pixelwise, planewise
from lumakit.ops.kernels.maths import maximum, mix, sqrt
from lumakit.ops.kernels.types import Array, Neighbours, Value, Values, WideNeighbours

# A box whose radius is √3·σ has the standard deviation σ.
BOX_RADIUS_PER_SIGMA = 3**0.5
# An outlier size that no residual comes near, which makes Charbonnier's loss the squared one.
NO_OUTLIERS = 1e18
# At the finest level. The coarser ones have done most of the work by then.
ITERATIONS = 3
# A level has a quarter of the pixels of the one before, so it can afford twice the iterations, up to this factor.
MAX_ITERATION_FACTOR = 4
# Levels up to this many pixels long cost next to nothing, and all the others start from them, so they get more still.
SMALL_LEVEL_SIDE = 32
SMALL_LEVEL_ITERATION_FACTOR = 8
# The paper's λ, and the step of its gradient descent.
PUBLISHED_SMOOTHNESS = 0.99
PUBLISHED_STEP = 0.99

# The share of its difference from the small plane that `upsample` adds in a round. All of it would keep the noise.
RESIDUAL_SHARE = 0.5
# Rounds of `upsample` along the picture's edges, and then along the result's own.
GUIDED_ROUNDS = 2
SELF_GUIDED_ROUNDS = 3
# In the later rounds the picture's contrast counts this many times less, so that its texture no longer stops a window.
GUIDE_WEAKENING = 4
# By then the result's own edges are sharp, so windows can be this many times wider, and average more noise away.
REACH_GROWTH = 1.5


@pixelwise
def _step_lengths(guide: tuple[Neighbours, ...], stretch: Value) -> Values:
    """The distances to the left and to the upper neighbour, in pixels. A contrast of 1 counts as `stretch` pixels."""
    contrast_across = sum((channel.centre - channel.left) ** 2 for channel in guide)
    contrast_down = sum((channel.centre - channel.above) ** 2 for channel in guide)
    return sqrt(1 + stretch**2 * contrast_across), sqrt(1 + stretch**2 * contrast_down)


def _run_lengths(runs: Array) -> Array:
    return as_float(runs[1] - runs[0])


class Domain:
    """Each pixel's window in a guide, which stops at edges.

    `reach` is the paper's σ_xy, in pixels. `edge` is its σ_r: the contrast that counts as far as `reach`.
    """

    def __init__(self, guide: Array, reach: float, edge: float) -> None:
        across, down = _step_lengths(Stencil(guide if guide.ndim == 3 else guide[None]), reach / edge)
        radius = BOX_RADIUS_PER_SIGMA * reach
        self.row_runs = kernels.windows(across, radius)
        self.column_runs = kernels.windows(down.T, radius)

    def mean(self, x: Array) -> Array:
        """The mean of a plane or planes over each window."""
        return kernels.window_means(kernels.window_means(x, self.row_runs), self.column_runs)

    def count(self) -> Array:
        """Roughly how many pixels each window holds: its width times its height."""
        return _run_lengths(self.row_runs) * _run_lengths(self.column_runs).T


class _Level(NamedTuple):
    """The problem at one size. The guide and the target are planes, and the confidence is one plane."""

    guide: Array
    target: Array
    confidence: Array


@planewise
def _update(mean: Value, target: Value, confidence: Value, count: Value, outlier: Value) -> Value:
    """The equation for z. Reweighting by the residual turns the squared loss into Charbonnier's."""
    weight = confidence / count / sqrt(1 + ((target - mean) / outlier) ** 2)
    return (mean + weight * target) / (1 + weight)


@planewise
def _normalise(total: Value, weight: Value) -> Value:
    return total / maximum(weight, 1e-20)


def _halve_level(level: _Level) -> _Level:
    """Each 2×2 block becomes a pixel with the weighted mean of their targets, and the sum of their confidences."""
    mean_confidence = halve(level.confidence)
    target = _normalise(halve(multiply(level.target, level.confidence)), mean_confidence)
    return _Level(*map(to_host_if_small, (halve(level.guide), target, 4 * mean_confidence)))


@pixelwise
def _average_similar_neighbours(
    guide: Values, coarse_guide: tuple[WideNeighbours, ...], z: tuple[WideNeighbours, ...], edge: Value
) -> Values:
    """A coarse cell that straddles an edge holds a mixture, so each pixel takes the cells that look like itself."""
    weights = []
    for neighbour_colour in zip(*coarse_guide, strict=True):
        difference = squared_distance(guide, neighbour_colour)
        weights.append(1 / (1 + difference / edge**2) ** 2)
    totals = [sum(weight * value for weight, value in zip(weights, plane, strict=True)) for plane in z]
    return tuple(total / sum(weights) for total in totals)


def _iteration_factor(depth: int, level: _Level) -> int:
    if max(size_of(level.guide)) <= SMALL_LEVEL_SIDE:
        return SMALL_LEVEL_ITERATION_FACTOR
    return min(2**depth, MAX_ITERATION_FACTOR)


def solve(
    guide: Array,
    target: Array,
    confidence: Array,
    reach: float,
    edge: float,
    iterations: int = ITERATIONS,
    outlier: float | None = None,
) -> Array:
    """Fill and smooth `target`, a plane or planes, along the guide's edges. `reach` and `edge` are as in `Domain`.

    With an `outlier` size, in the target's units, the loss is Charbonnier's. Otherwise it is the squared one.

    Iterations carry a value only a few windows far. So this goes coarse to fine, with the same window in pixels at
    every level: however sparse the data is, some level sees it as dense.
    """
    levels = [_Level(stack_planes(guide), stack_planes(target), confidence)]
    while max(size_of(levels[-1].guide)) > 2:
        levels.append(_halve_level(levels[-1]))

    z = _halve_level(levels[-1]).target
    for depth, level in reversed(list(enumerate(levels))):
        size = size_of(level.guide)
        z = kernels.resize(to_device_of(level.guide, z), size)
        if depth < len(levels) - 1:
            coarse_guide = kernels.resize(to_device_of(level.guide, levels[depth + 1].guide), size)
            z = _average_similar_neighbours(level.guide, Stencil(coarse_guide, 2), Stencil(z, 2), edge)
        domain = Domain(level.guide, reach, edge)
        count = domain.count()
        for _ in range(iterations * _iteration_factor(depth, level)):
            z = _update(domain.mean(z), level.target, level.confidence, count, outlier or NO_OUTLIERS)
    return z[0] if target.ndim == 2 else z


@pixelwise
def _gradient_step(mean: Value, z: Value, target: Value, weight: Value, outlier: Value, is_held: Value) -> Value:
    """`weight` is ω·c. A held pixel goes back to its target."""
    residual = z - target
    gradient = PUBLISHED_SMOOTHNESS * (z - mean) + weight * residual / sqrt(1 + (residual / outlier) ** 2)
    return mix(z - PUBLISHED_STEP * gradient, target, is_held)


def _transpose(plane: Array) -> Array:
    """A transposed copy, whose rows lie in order in memory."""
    return plane.T.reshape((-1,)).reshape(plane.T.shape)


def descend(
    windows: Domain, target: Array, confidence: Array, iterations: int, outlier: float | None = None, hold: bool = False
) -> Array:
    """The published solver, on one plane: from the target, gradient steps along the rows and the columns in turn.

    `confidence` is in 0..1, and `outlier` is as in `solve`. With `hold`, every pixel of full confidence is reset to its
    target after each step, as colorization's hints are.
    """
    is_held = as_float(confidence >= 1) * float(hold)
    weight_in_row = confidence / _run_lengths(windows.row_runs)
    weight_in_column = confidence / _run_lengths(windows.column_runs).T
    # Taking a mean transposes the plane, so what a step along the rows needs is transposed too.
    passes = (
        (windows.row_runs, *map(_transpose, (target, weight_in_row, is_held))),
        (windows.column_runs, target, weight_in_column, is_held),
    )
    z = target
    for runs, goal, weight, held in passes * iterations:
        z = _gradient_step(kernels.window_means(z, runs), _transpose(z), goal, weight, outlier or NO_OUTLIERS, held)
    return z


def _back_project(z: Array, small: Array, domain: Domain, rounds: int) -> Array:
    """In each round, move z so that its reduction comes nearer to `small`, and smooth it."""
    for _ in range(rounds):
        residual = small - kernels.resize(z, size_of(small))
        z = domain.mean(add_scaled(z, Upsampled(residual), RESIDUAL_SHARE))
    return z


def upsample(guide: Array, small: Array, noise: float, reach: float, edge: float, rounds: int | None = None) -> Array:
    """Enlarge a dense plane to the guide's size, and denoise it. A step of more than `noise` in it counts as an edge.

    The data term compares `small` with z reduced, so it does not blur z's edges. After the first rounds z joins the
    guide, which stops the guide's texture from being copied where z is smooth. `rounds` counts those later ones.
    """
    z = kernels.resize(small, size_of(guide), "cubic")
    z = _back_project(z, small, Domain(guide, reach, edge), GUIDED_ROUNDS)
    joint_guide = stack_planes(guide / GUIDE_WEAKENING, z * (edge / noise))
    joint_domain = Domain(joint_guide, REACH_GROWTH * reach, edge)
    return joint_domain.mean(_back_project(z, small, joint_domain, rounds or SELF_GUIDED_ROUNDS))
