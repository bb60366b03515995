"""Depth upsampling and stereo refinement as Bapat and Frahm 2019 published them."""

from lumakit.ops import kernels
from lumakit.ops.analysis.depth_refinement import OUTLIER_PIXELS, DepthSolver
from lumakit.ops.filters import domain
from lumakit.ops.findings import DepthMap
from lumakit.ops.kernels.arrays import pixel_coordinates, size_of, stack_planes
from lumakit.ops.kernels.deferred import Picture, compute
from lumakit.ops.kernels.maths import exp, floor, maximum
from lumakit.ops.kernels.types import Array

# The paper's settings: σ_xy in pixels of the small map, σ_r, and the iterations.
REACH = 8
EDGE = 0.1
ITERATIONS = 10
# The deviation of the peak of confidence at each sample, in pixels of the small map. It falls to 1/e² between two.
SAMPLE_SPREAD = 0.25
# Stereo matches are doubted where they deviate by this many pixels within a window of `SURFACE_REACH` and one colour.
TOLERATED_DEVIATION = 16
SURFACE_REACH = 4


def _peaks_at_samples(coordinates: Array, factor: float) -> Array:
    """For coordinates in a map that was enlarged by `factor`, a Gaussian around the centre of each old pixel."""
    in_samples = (coordinates + 0.5) / factor
    offset = in_samples - floor(in_samples) - 0.5
    return exp(-0.5 * (offset / SAMPLE_SPREAD) ** 2)


class PublishedSolver(DepthSolver):
    """Every source goes through `fit_map`, which is the paper's method."""

    def fit_map(self, image: Picture, values: Array, confidence: Array | None, outlier: float | None = None) -> Array:
        height, width = size_of(image)
        factor = width / values.shape[1]
        target = kernels.resize(values, (height, width), "cubic")
        y, x = pixel_coordinates(target)
        weight = _peaks_at_samples(y, height / values.shape[0]) * _peaks_at_samples(x, factor)
        if confidence is not None:
            weight = weight * kernels.resize(confidence, (height, width))
        windows = domain.Domain(compute(image), self.reach or REACH * factor, self.edge or EDGE)
        z = domain.descend(windows, target, weight, self.iterations or ITERATIONS, outlier)
        return z.clip(float(values.min()), float(values.max()))

    def upsample(self, image: Picture, values: Array) -> Array:
        return self.fit_map(image, values, None)

    def fit_ground(self, image: Picture, disparity: Array) -> Array:
        return self.fit_map(image, disparity, None)

    def refine_matches(self, image: Array, disparity: Array, trust: Array) -> tuple[Array, Array]:
        surfaces = domain.Domain(image, SURFACE_REACH, EDGE)
        mean, mean_square = surfaces.mean(stack_planes(disparity, disparity * disparity))
        variance = maximum(mean_square - mean * mean, 0)
        confidence = exp(-variance / (2 * TOLERATED_DEVIATION**2))
        return self.fit_map(image, disparity, confidence, OUTLIER_PIXELS), confidence

    def fill_holes(self, image: Picture, values: Array, weight: Array) -> Array:
        """The iteration only needs a start in the holes, and its wide windows would not suit the filling."""
        return DepthSolver().fill_holes(image, values, weight)

    def replace_doubted(self, image: Picture, depth: DepthMap, confidence: Array) -> Array:
        """The iteration weighs the values itself."""
        return depth.values
