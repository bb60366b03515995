"""Measuring a picture's noise, averaged over a shot, and removing that much."""

import math
from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from lumakit.frame import Pixels
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.analysis.temporal_denoising import LumaChroma
from lumakit.ops.filters.colour import compute_luma, rgb_to_ycc
from lumakit.ops.filters.denoise import QUIET_SHARE, Bands
from lumakit.ops.filters.pyramids import halve
from lumakit.ops.kernels.arrays import quantile, size_of, to_host
from lumakit.ops.kernels.deferred import Deferred, Picture, compute, defer
from lumakit.ops.kernels.fuse import pixelwise
from lumakit.ops.kernels.maths import smoothstep
from lumakit.ops.kernels.types import Array, Values

# The share of luma's finest band that always stays. Without it, skin looks like plastic and a sky shows bands.
GRAIN_KEPT = 0.15
# Comparing a video's frames tells noise from texture, and so limits luma's noise. Its finest band has at most this many
# times the variance at half size, and each further band this share of the one before.
FINEST_OVER_HALF_SIZE = 2
BAND_FALL = 0.2
# Rounding turns a smooth slope into wide steps, so its variance falls only by this much from band to band.
LEAST_FALL = 0.5
# The noise floor is judged from about this many blocks, of this side in pixels, and from this darkest share of them.
BLOCK_COUNT = 3000
BLOCK_SIDE = 4
DARKEST_SHARE = 0.1
# Normal noise that is clipped at 0 has a mean of 0.68 times its deviation. The darkest blocks of it show less
# deviation than the rest, which this factor allows for.
FLOOR_OVER_DEVIATION = 0.9
# The darkest blocks come to count as black as their mean falls over these multiples of their deviation.
LIT_TO_BLACK = (0.95, 0.65)


@pixelwise
def _find_chroma(rgb: Values) -> Values:
    return rgb_to_ycc(rgb)[1:]


def split_luma_chroma(image: Picture) -> LumaChroma:
    return LumaChroma(compute_luma(image), _find_chroma(halve(image)))


def denoise_luma_chroma(
    planes: LumaChroma,
    amount: float,
    luma_factors: Sequence[float],
    chroma_factors: Sequence[float],
    shot_average: ShotAverage,
    where: Array | None = None,
    least: float = 0,
) -> tuple[Picture, Array]:
    """Return the clean luma of a display-encoded picture, and its two clean chroma planes at half size.

    There is one factor for each band, finest first. The band's measured noise variance is multiplied by it and by
    `amount`. Noise is measured in the mask `where`, or else everywhere, and is removed everywhere. The finest
    band counts as having at least the variance `least`.
    """

    def shrink_bands(name: str, noisy: Array, factors: Sequence[float], grain_kept: float, limit: float) -> Picture:
        bands = Bands(noisy, len(factors), planes.noise_share)
        variances = shot_average(name, *shot_average.occasionally(name, lambda: bands.measure_noise(where)))
        thresholds = [
            amount * factor * max(min(variance, limit * BAND_FALL**level), least * LEAST_FALL**level)
            for level, (factor, variance) in enumerate(zip(factors, variances, strict=True))
        ]
        return bands.remove_noise(thresholds, grain_kept)

    limit = math.inf if planes.luma_variance is None else FINEST_OVER_HALF_SIZE * planes.luma_variance
    clean_chroma = compute(shrink_bands("chroma noise", planes.chroma, chroma_factors, 0, math.inf))
    clean_luma = shrink_bands("luma noise", planes.luma[None], luma_factors, GRAIN_KEPT, limit)
    return defer(itemgetter(0), clean_luma), clean_chroma


def sample_blocks(planes: Picture) -> Pixels:
    """Return evenly spaced blocks of neighbouring pixels, on the host: planes × block rows × block columns × pixels."""
    height, width = size_of(planes)
    side = min(BLOCK_SIDE, height, width)
    step = max(side, int((height * width / BLOCK_COUNT) ** 0.5))
    columns = np.add.outer(range(0, width - side + 1, step), range(side)).ravel()
    tops = range(0, height - side + 1, step)
    if isinstance(planes, Deferred):
        strips = planes.take_strips(tops, side, columns)
    else:
        strips = to_host(planes[:, np.add.outer(tops, range(side)).ravel()]).take(columns, -1)
    blocks = strips.reshape(len(strips), len(tops), side, -1, side).swapaxes(2, 3)
    return blocks.reshape(*blocks.shape[:3], -1)


def measure_darkest(blocks: Pixels) -> tuple[float, float]:
    """Return the mean and the standard deviation of a plane's darkest blocks. Those that are all 0 tell nothing."""
    lit = blocks[blocks.max(-1) > 0]
    if not lit.size:
        return 0, 0
    means = lit.mean(-1)
    darkest = lit[means <= quantile(means, DARKEST_SHARE)]
    return float(darkest.mean()), quantile(darkest.std(-1), 0.5)


class NoiseLevels(NamedTuple):
    """A picture's noise, in display values.

    `floor` is the level that noise alone gives black, or 0 if no part is that dark. `grain` is the standard deviation
    in the smoothest of the picture's lighter parts.
    """

    floor: float
    grain: float


def measure_noise_levels(image: Picture) -> NoiseLevels:
    green = sample_blocks(image)[1]
    mean, deviation = measure_darkest(green)
    floor = FLOOR_OVER_DEVIATION * deviation * smoothstep(*LIT_TO_BLACK, mean / max(deviation, 1e-9))
    return NoiseLevels(floor, _measure_grain(green))


def _measure_grain(blocks: Pixels) -> float:
    """Each block's row and column means are taken away, and with them its slope and most of its texture."""
    means = blocks.mean(-1)
    side = math.isqrt(blocks.shape[-1])
    lighter = blocks[means >= min(means.mean(), means.max())].reshape(-1, side, side)
    rest = lighter - lighter.mean(1, keepdims=True)
    rest -= rest.mean(2, keepdims=True)
    variances = np.square(rest).sum((1, 2)) / max(side - 1, 1) ** 2
    return quantile(variances, QUIET_SHARE) ** 0.5
