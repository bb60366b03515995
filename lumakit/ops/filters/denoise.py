"""Denoising by Wiener shrinkage of a Laplacian pyramid, band by band, with the noise measured in the picture itself."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from lumakit.ops import kernels
from lumakit.ops.filters.pyramids import BINOMIAL, gaussian_pyramid, halve
from lumakit.ops.kernels.arrays import size_of, subsample, to_host
from lumakit.ops.kernels.deferred import Picture, compute, defer
from lumakit.ops.kernels.fuse import Upsampled, pixelwise, planewise
from lumakit.ops.kernels.maths import maximum
from lumakit.ops.kernels.types import Array, Value, Values

# Pixels of each band that its noise is judged from. One quantile needs no more.
NOISE_SAMPLES = 4000
# The quietest tenth of a picture is taken to hold nothing but noise. In a busy picture, any more includes texture.
QUIET_SHARE = 0.1
# That quantile of the energies of pure noise lies below their mean. This factor makes up for that.
QUIET_TO_MEAN = 1.65
# The most noise variance that a coarse band may have, as a share of the band before. White noise falls to a quarter
# with each halving. This allows for a night sky's blotches, and more than that is texture.
NOISE_FALL = 0.6
# A pixel belongs to a mask from this cover up, which leaves out the mixed pixels along its edge.
MIN_COVER = 0.8
# Energy below this is clipped black or white, which has no noise and says nothing about the rest.
CLIPPED_ENERGY = 1e-9


@planewise
def _square_band(fine: Value, coarse: Value) -> Value:
    return (fine - coarse) * (fine - coarse)


@pixelwise
def _fit_lines(energy: Values, coarse: Values, clean: Values, noise_share: Value, noise: Value, least: Value) -> Values:
    """Return each plane's gain, and then each one's offset, such that gain·fine + offset is the clean level.

    That is clean + gain·(fine − coarse), where the gain falls to `least` as the band's energy comes to be all noise.
    """
    gains = [maximum(1 - (noise * noise_share / (value + 1e-12)) ** 2, least) for value in energy]
    return *gains, *(base - gain * noisy for base, gain, noisy in zip(clean, gains, coarse, strict=True))


@pixelwise
def _apply_lines(fine: Values, lines: Values) -> Values:
    gains, offsets = lines[: len(fine)], lines[len(fine) :]
    return tuple(gain * value + offset for value, gain, offset in zip(fine, gains, offsets, strict=True))


def estimate_variance(energy: Array, mask: Array | None = None) -> float:
    """Return the variance of the noise in local means of squares, from their quieter parts inside the mask."""
    samples = subsample(energy, NOISE_SAMPLES)
    if samples.ndim == 3:
        samples = samples.mean(0)
    if mask is not None:
        cover = kernels.resize(subsample(mask, NOISE_SAMPLES), samples.shape, "nearest")
        samples = samples[to_host(cover) > MIN_COVER]
    samples = samples[samples > CLIPPED_ENERGY]
    return QUIET_TO_MEAN * float(np.sort(samples)[int(QUIET_SHARE * samples.size)]) if samples.size else 0.0


def _measure_energy(fine: Array, coarse: Array) -> Array:
    """Return the mean square of the band `fine - coarse`, at the size of `coarse`.

    It is taken over about 5×5 pixels of the band: enough for a variance, and few enough to follow edges.
    """
    return kernels.convolve(halve(defer(_square_band, fine, Upsampled(coarse))), BINOMIAL)


class Bands:
    """One or more planes, channels × height × width, split into `levels` bands with their energies, finest first.

    If some of the noise has been removed already, `noise_share` is a plane of any size that says how much of its
    variance is left. Noise variances here are those from before that.
    """

    def __init__(self, planes: Array, levels: int, noise_share: Array | None = None) -> None:
        self.pyramid = gaussian_pyramid(planes, levels)
        self.energies = [_measure_energy(fine, coarse) for fine, coarse in pairwise(self.pyramid)]
        self.noise_shares: list[Array | float] = []
        for energy in self.energies:
            if noise_share is not None:
                noise_share = kernels.resize(noise_share, size_of(energy))
            self.noise_shares.append(1 if noise_share is None else noise_share)

    def measure_noise(self, where: Array | None = None) -> list[float]:
        """Each band's noise variance: the energy of its quieter parts, among the pixels `where` a mask is set.

        Texture looks like noise in the coarse bands. But noise, even when a camera has smeared it, falls from band
        to band after the second, so each later one is limited to `NOISE_FALL` times the one before.
        """
        variances = [
            estimate_variance(energy / share, where)
            for energy, share in zip(self.energies, self.noise_shares, strict=True)
        ]
        for level in range(2, len(variances)):
            variances[level] = min(variances[level], NOISE_FALL * variances[level - 1])
        return variances

    def remove_noise(self, noise: Sequence[float], least: float = 0) -> Picture:
        """Remove what stays below the given variances. The share `least` of the finest band is kept, as grain."""
        clean: Picture = self.pyramid[-1]
        for level in reversed(range(len(self.energies))):
            fine, coarse = self.pyramid[level : level + 2]
            min_gain = least if level == 0 else 0
            lines = _fit_lines(
                self.energies[level], coarse, compute(clean), self.noise_shares[level], noise[level], min_gain
            )
            clean = defer(_apply_lines, fine, Upsampled(lines))
        return clean
