"""The sky's matte as Liba et al. 2020 published it."""

import math
from dataclasses import dataclass

import numpy as np

from lumakit.ops import kernels
from lumakit.ops.analysis.sky import Matting, RoughSky
from lumakit.ops.filters.matting import solve_colour_planes, weighted_moments
from lumakit.ops.filters.pyramids import scale_size
from lumakit.ops.findings import SceneEstimate
from lumakit.ops.kernels.arrays import size_of
from lumakit.ops.kernels.fuse import Upsampled
from lumakit.ops.kernels.types import Array


def _downsample_bilinearly(x: Array, spacing: float) -> Array:
    """Weigh every pixel by a triangle two cells wide: a box as wide as a cell, and then each cell's mean."""
    radius = math.ceil(spacing / 2 - 0.5)
    box = np.clip(spacing / 2 + 0.5 - np.abs(np.arange(-radius, radius + 1)), 0, 1)
    boxed = kernels.convolve(x, (box / box.sum()).astype(np.float32))
    return kernels.resize(boxed, scale_size(size_of(x), 1 / spacing))


@dataclass(frozen=True)
class PublishedMatting(Matting):
    """The weighted guided filter, on the mask as it is given. `unsure_high` is the paper's h."""

    unsure_high: float = 0.5

    def read_estimate(self, estimate: SceneEstimate) -> Array:
        return estimate.sky

    def fit_planes(self, small: Array, rough: RoughSky) -> Array:
        moments = weighted_moments(small, Upsampled(rough.mask), Upsampled(rough.confidence))
        sums = _downsample_bilinearly(moments, max(self.choose_spacing(small, rough.mask), 1))
        return solve_colour_planes(sums, self.edges, size_of(small))
