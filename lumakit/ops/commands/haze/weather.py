"""What makes the air uneven: patches, and fog on the ground."""

import numpy as np

from lumakit.frame import Pixels
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.filters.pyramids import defer_with_stand_in, downscale_to, fit_size
from lumakit.ops.kernels.arrays import size_of, to_device_of, to_host
from lumakit.ops.kernels.deferred import Picture
from lumakit.ops.kernels.fuse import Upsampled, pixelwise
from lumakit.ops.kernels.maths import clip, exp, mix, where
from lumakit.ops.kernels.types import Size, Value, Values

# Patches are sums of this many waves, enough that no single one shows. Their frequencies are in radians for each
# picture width, from a bank that fills the frame to a wisp.
WAVES = 96
WAVE_FREQUENCIES = (4, 50)
MAX_PHASE = 7  # Radians: at least a full turn.
# Fog lies in layers, so its patches are this many times wider than tall.
FLATNESS = 2.2
# How much the waves' speeds differ, which makes the shapes change as they drift.
PACE_DEVIATION = 0.4
PATCH_SIDE = 200  # Pixels: about 25 for the shortest wave.
# At `--patchy 1`, the deviation of the logarithm of the density.
PATCH_CONTRAST = 0.6

# Heights are in eye heights. Ground fog thins to 1/e over this much.
FOG_HEIGHT = 0.6
# How far below the eye a point may count as lying. Lower ones are errors of depth, and would turn solid white.
MAX_DROP = 1.3
MAX_RISE = 30
# Below this drop, in fog heights, (exp(drop) − 1) / drop nears 0 / 0, and its series is used.
LEVEL_DROP = 0.01
# Brings `--ground 1` to a fog that hides the far ground.
GROUND_DENSITY = 4
GROUND_SIDE = 128  # Pixels. Only two numbers are measured.
MAX_GROUND_RANGE = 1.05  # Anything beyond is sky.
LOWEST_HORIZON = 0.7  # As a share of the height, which leaves some ground for the fog to lie on.
# A pixel's say in where the horizon lies is its range to this power, so that the farthest ground decides.
FARNESS_EXPONENT = 4
# The eye's height is this quantile of how far things lie below it, which leaves out stray errors of depth.
GROUND_QUANTILE = 0.9


def _billows(size: Size, seed: int, shift: float) -> Pixels:
    """Two fields of unit deviation, moved sideways by `shift` picture widths."""
    random = np.random.default_rng(seed)
    frequency = np.geomspace(*WAVE_FREQUENCIES, WAVES)
    y = np.arange(size[0])[:, None] / size[1]
    x = np.arange(size[1])[:, None] / size[1]
    deviation = np.sqrt((frequency**-2.0).sum() / 2)
    fields = []
    for _ in range(2):
        angle = random.uniform(0, 2 * np.pi, WAVES)
        phase = random.uniform(0, MAX_PHASE, WAVES)
        pace = random.normal(1, PACE_DEVIATION, WAVES)
        # A complex wave is a function of y times a function of x, so one matrix product sums them all.
        rows = np.exp(1j * (FLATNESS * frequency * np.sin(angle) * y + phase)) / frequency
        columns = np.exp(1j * frequency * np.cos(angle) * (x - shift * pace))
        fields.append((rows @ columns.T).real / deviation)
    return np.stack(fields)


@pixelwise
def _vary_density(optical_depth: Value, ranges: Value, billows: Values, amount: Value) -> Value:
    """Near and far things lie behind different patches, which keeps the fog from looking painted on the lens."""
    near, far = billows
    billow = mix(near, far, clip(ranges, 0, 1))
    return optical_depth * exp(PATCH_CONTRAST * amount * billow)


def add_patches(optical_depth: Picture, ranges: Picture, amount: float, seed: int, shift: float) -> Picture:
    billows = _billows(fit_size(size_of(ranges), PATCH_SIDE), seed, shift)
    return defer_with_stand_in(
        _vary_density, optical_depth, ranges, Upsampled(to_device_of(optical_depth, billows)), amount
    )


@pixelwise
def _add_low_fog(optical_depth: Value, ranges: Value, below_horizon: Value, eye_height: Value, density: Value) -> Value:
    """Add the optical depth of air that thins exponentially with height, from the eye down to a point."""
    drop = clip(ranges * below_horizon / eye_height, -MAX_RISE, MAX_DROP) / FOG_HEIGHT
    mean_density = where(abs(drop) > LEVEL_DROP, (exp(drop) - 1) / drop, 1 + drop / 2)
    return optical_depth + density * ranges * exp(-1 / FOG_HEIGHT) * mean_density


def add_ground_fog(optical_depth: Picture, ranges: Picture, amount: float, shot_average: ShotAverage) -> Picture:
    """The farthest rows that are not sky are at eye level, and what is lowest is the ground."""
    small = to_host(downscale_to(ranges, GROUND_SIDE))
    rows = np.linspace(0, 1, len(small))[:, None]
    farness = np.where(small <= MAX_GROUND_RANGE, small, 0) ** FARNESS_EXPONENT + 1e-9
    (horizon,) = shot_average("horizon", min(float((farness * rows).sum() / farness.sum()), LOWEST_HORIZON))
    drops = np.minimum(small, 1) * (rows - horizon)
    (eye_height,) = shot_average("eye height", max(float(np.quantile(drops, GROUND_QUANTILE)), 1e-3))
    height = size_of(ranges)[0]
    below_horizon = Upsampled(to_device_of(ranges, np.arange(height)[:, None] / height - horizon))
    return defer_with_stand_in(_add_low_fog, optical_depth, ranges, below_horizon, eye_height, GROUND_DENSITY * amount)
