"""Fitting a depth map to its photo with the domain transform solver: filling, realigning and enlarging.

An `edge` is the contrast in the photo, in display values, across which depth stops spreading.
"""

from dataclasses import dataclass

import numpy as np

from lumakit.ops import kernels
from lumakit.ops.filters import domain
from lumakit.ops.filters.arithmetic import multiply
from lumakit.ops.filters.morphology import local_range
from lumakit.ops.filters.pyramids import STAND_IN_SIDE, blur, defer_resize, downscale_to, fit_size
from lumakit.ops.findings import DepthMap
from lumakit.ops.kernels.arrays import as_float, quantiles, size_of, stack_planes
from lumakit.ops.kernels.deferred import Picture, compute
from lumakit.ops.kernels.maths import maximum, mix
from lumakit.ops.kernels.types import Array

# The long side, in pixels, beyond which a map is only interpolated. Holes are filled at half of it.
WORKING_SIDE = 2048
# For filling, the photo is softened by this many pixels first, so that its noise does not count as edges.
GUIDE_BLUR = 0.7
EDGE = 0.05
# A map's spread is taken between these quantiles, and as at least `MIN_SPREAD` of its level, for a flat scene.
SPREAD_QUANTILES = (0.02, 0.98)
MIN_SPREAD = 0.02

# Measured values outweigh the smoothing by far, so that filling leaves them where they are.
MEASURED_CONFIDENCE = 2000
FILL_REACH = 2  # Pixels, at each level of the solver.
FILL_ITERATIONS = 2
# A user's confidence is raised to this power. Beside `MEASURED_CONFIDENCE`, even a dark grey would otherwise hold firm.
CONFIDENCE_POWER = 4

# A sensor's edges are off by about one of its own pixels, and it has about this many across.
SENSOR_SIDE = 320
# A change by this share of the map's spread is a step, where the map is doubted and the photo decides.
STEP_SHARE = 0.1
FLAT_CONFIDENCE = 100

# This filter's response to a smooth surface is nil, and to noise its median is 4.05 deviations.
CURVATURE = np.outer([1, -2, 1], [1, -2, 1]).astype(np.float32)
CURVATURE_PER_NOISE = 4.05
# A clean map still has ramps to sharpen, so its noise counts as at least this share of its spread.
MIN_NOISE = 0.02
NOISE_MARGIN = 1.1
# The solver's reach, in pixels, is this many times the enlargement raised to `REACH_EXPONENT`. It grows more slowly
# than the enlargement, since a coarse map has fewer details that a wide window would spare.
REACH = 1.5
REACH_EXPONENT = 0.75
# As `EDGE` and `GUIDE_BLUR`. Both are larger for enlarging, so that less of the photo's texture is copied into the map.
UPSAMPLING_EDGE = 0.08
UPSAMPLING_GUIDE_BLUR = 1

# For stereo matches: the reach in pixels, the edge, and how much a match and a gap weigh against the smoothing.
STEREO_REACH = 4
STEREO_EDGE = 0.15
MATCH_WEIGHT = 30
MIN_MATCH_WEIGHT = 1e-3
# In the solver's guide, one pixel of disparity counts as this much contrast.
CONTRAST_PER_PIXEL = 0.04
# A match that is further than this from its neighbours' pulls at them less.
OUTLIER_PIXELS = 0.5

# The long side, in pixels, at which a network's estimate of the ground is fitted to the photo's edges.
GROUND_SIDE = 512


def _spread(values: Array) -> float:
    low, high = quantiles(values, *SPREAD_QUANTILES)
    return max(high - low, MIN_SPREAD * abs(high), 1e-12)


@dataclass(frozen=True)
class DepthSolver:
    """The default method, with the user's controls. Each use of the solver chooses those that are None for itself."""

    reach: float | None = None
    edge: float | None = None
    iterations: int | None = None

    def fill_holes(self, image: Picture, values: Array, weight: Array) -> Array:
        """Fill a map where `weight` is 0, along the photo's edges. The rest is kept."""
        size = fit_size(size_of(values), WORKING_SIDE / 2)
        known_share = kernels.resize(weight, size)
        target = kernels.resize(multiply(values, weight), size) / maximum(known_share, 1e-9)
        guide = blur(kernels.resize(image, size), GUIDE_BLUR)
        confidence = MEASURED_CONFIDENCE * known_share + 1e-12
        iterations = self.iterations or FILL_ITERATIONS
        filling = domain.solve(guide, target, confidence, self.reach or FILL_REACH, self.edge or EDGE, iterations)
        return mix(kernels.resize(filling, size_of(values)), values, as_float(weight >= 1))

    def replace_doubted(self, image: Picture, depth: DepthMap, confidence: Array) -> Array:
        """A filled map's values, with the doubted ones taken from the trusted ones around. Its sky stays."""
        values = self.fill_holes(image, depth.values, confidence**CONFIDENCE_POWER)
        for far_region in (depth.gaps, depth.sky_matte):
            if far_region is not None:
                values = mix(values, depth.values, compute(far_region))
        return values

    def fit_map(self, image: Picture, values: Array, confidence: Array | None) -> Picture:
        """A filled map at the photo's size. Its doubted values have been replaced, so `confidence` says no more."""
        return self.upsample(image, self._realign_edges(image, values) if size_of(values) == size_of(image) else values)

    def _realign_edges(self, image: Picture, values: Array) -> Array:
        """Redraw the steps of a full-size map along the photo's edges. Sensors leave them ragged and a little aside."""
        radius = max(1, round(max(size_of(values)) / SENSOR_SIDE))
        step = local_range(values, radius) / (STEP_SHARE * _spread(values))
        confidence = FLAT_CONFIDENCE / (1 + step**4)
        reach, edge = self.reach or REACH * radius, self.edge or EDGE
        return domain.solve(compute(image), values, confidence, reach, edge, self.iterations or domain.ITERATIONS)

    def upsample(self, image: Picture, values: Array) -> Picture:
        """A dense map at the photo's size, with its noise removed and its edges on the photo's."""
        size = fit_size(size_of(image), max(WORKING_SIDE, *size_of(values)))
        values = kernels.resize(values, (min(size[0], values.shape[0]), min(size[1], values.shape[1])))
        (curvature,) = quantiles(abs(kernels.convolve(values, CURVATURE)), 0.5)
        noise = max(curvature / CURVATURE_PER_NOISE, MIN_NOISE * _spread(values))
        reach = self.reach or REACH * (size[1] / values.shape[1]) ** REACH_EXPONENT
        guide = blur(kernels.resize(image, size), UPSAMPLING_GUIDE_BLUR)
        edge = self.edge or UPSAMPLING_EDGE
        large = domain.upsample(guide, values, NOISE_MARGIN * noise, reach, edge, self.iterations)
        return defer_resize(large.clip(float(values.min()), float(values.max())), size_of(image))

    def fit_ground(self, image: Picture, disparity: Array) -> Picture:
        """A network's estimate of the ground, fitted to a small copy of the photo. It has no finer detail to give."""
        return self.upsample(downscale_to(downscale_to(image, STAND_IN_SIDE), GROUND_SIDE), disparity)

    def refine_matches(self, image: Array, disparity: Array, trust: Array) -> tuple[Array, Array]:
        """Stereo matches along the photo's edges, and the confidence in them. `trust` is the matcher's own."""
        # The matches guide too: two surfaces of one colour would otherwise be averaged into one between them.
        guide = stack_planes(image, CONTRAST_PER_PIXEL * disparity)
        weight = MATCH_WEIGHT * trust + MIN_MATCH_WEIGHT
        reach, edge = self.reach or STEREO_REACH, self.edge or STEREO_EDGE
        iterations = self.iterations or domain.ITERATIONS
        return domain.solve(guide, disparity, weight, reach, edge, iterations, OUTLIER_PIXELS), trust
