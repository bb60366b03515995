"""How near a picture is to a reference."""

import math

import cv2
import numpy as np

from lumakit.errors import LumakitError
from lumakit.frame import Pixels

# SSIM and TMQI both compare Gaussian windows of this side and standard deviation, in pixels.
WINDOW_SIDE = 11
WINDOW_SIGMA = 1.5
WINDOW = cv2.getGaussianKernel(WINDOW_SIDE, WINDOW_SIGMA)
# SSIM's C1 and C2, with white at 1. They keep its quotients steady in dark and in flat windows.
SSIM_C1 = 0.01**2
SSIM_C2 = 0.03**2

# The rest are TMQI's published values. It takes the result in 8-bit codes, and the radiance stretched over 32 bits.
LUMINANCE_WEIGHTS = np.array([0.2126, 0.7152, 0.0722])
RADIANCE_RANGE = 2**32 - 1
# Each scale's exponent, finest first, and the finest scale's spatial frequency in cycles per degree.
SCALE_WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)
FINEST_FREQUENCY = 16
# These keep the two quotients of local fidelity steady in flat windows.
STRENGTH_CONSTANT = 0.01
STRUCTURE_CONSTANT = 10
# The brightness of natural pictures follows a Gaussian, in codes.
NATURAL_MEAN = 115.94
NATURAL_MEAN_SPREAD = 27.99
# Their contrast, divided by this many codes, follows a beta distribution with these two parameters.
CONTRAST_SCALE = 64.29
CONTRAST_ALPHA = 4.4
CONTRAST_BETA = 10.1
# How the two parts are combined, as fitted to viewers' rankings.
FIDELITY_WEIGHT = 0.8012
FIDELITY_EXPONENT = 0.3046
NATURALNESS_WEIGHT = 0.1988
NATURALNESS_EXPONENT = 0.7088


def squared_error(result: Pixels, reference: Pixels) -> float:
    return float(np.mean(np.square(result - reference), dtype=np.float64))


def decibels(error: float) -> float:
    """The peak signal-to-noise ratio for a mean squared error, with white at 1."""
    return -10 * math.log10(error) if error else math.inf


def _window_means(plane: Pixels) -> Pixels:
    margin = WINDOW_SIDE // 2
    return cv2.sepFilter2D(plane, -1, WINDOW, WINDOW)[margin:-margin, margin:-margin]


def _local_moments(x: Pixels, y: Pixels) -> tuple[Pixels, Pixels, Pixels, Pixels, Pixels]:
    """The two means, the two variances and the covariance, in each Gaussian window that lies wholly inside."""
    if min(x.shape[:2]) < WINDOW_SIDE:
        raise LumakitError("it is too small for this measure's windows")
    mean_x = _window_means(x)
    mean_y = _window_means(y)
    variance_x = np.maximum(_window_means(x * x) - mean_x * mean_x, 0)
    variance_y = np.maximum(_window_means(y * y) - mean_y * mean_y, 0)
    return mean_x, mean_y, variance_x, variance_y, _window_means(x * y) - mean_x * mean_y


def _plane_ssim(x: Pixels, y: Pixels) -> float:
    mean_x, mean_y, variance_x, variance_y, covariance = _local_moments(x.astype(np.float64), y.astype(np.float64))
    numerator = (2 * mean_x * mean_y + SSIM_C1) * (2 * covariance + SSIM_C2)
    denominator = (mean_x * mean_x + mean_y * mean_y + SSIM_C1) * (variance_x + variance_y + SSIM_C2)
    return float(np.mean(numerator / denominator))


def ssim(result: Pixels, reference: Pixels) -> float:
    """Structural similarity (Wang et al. 2004), averaged over the channels."""
    scores = [_plane_ssim(result[..., channel], reference[..., channel]) for channel in range(result.shape[2])]
    return float(np.mean(scores))


def _contrast_sensitivity(frequency: float) -> float:
    """The curve of Mannos and Sakrison (1974), times TMQI's factor of 100. `frequency` is in cycles per degree."""
    return 100 * 2.6 * (0.0192 + 0.114 * frequency) * math.exp(-((0.114 * frequency) ** 1.1))


def _normal_cdf(z: Pixels) -> Pixels:
    """Interpolated from a table, since NumPy has no error function."""
    steps = np.linspace(-6, 6, 1201)
    return np.interp(z, steps, [0.5 * math.erfc(-step / math.sqrt(2)) for step in steps])


def _visibility(deviation: Pixels, frequency: float) -> Pixels:
    """The chance that a local standard deviation, in codes, is seen."""
    # The faintest visible sine wave on mid grey has the amplitude 128 / sensitivity, and 1 / 1.4 of that as deviation.
    threshold = 128 / (1.4 * _contrast_sensitivity(frequency))
    return _normal_cdf((deviation - threshold) / (threshold / 3))


def _halve(plane: Pixels) -> Pixels:
    """The mean of each whole 2×2 block."""
    return (plane[:-1:2, :-1:2] + plane[1::2, :-1:2] + plane[:-1:2, 1::2] + plane[1::2, 1::2]) / 4


def _fidelity_at_scale(hdr: Pixels, ldr: Pixels, frequency: float) -> float:
    """How far the same contrasts are visible in both planes, and have the same structure."""
    _, _, variance_hdr, variance_ldr, covariance = _local_moments(hdr, ldr)
    seen_hdr = _visibility(np.sqrt(variance_hdr), frequency)
    seen_ldr = _visibility(np.sqrt(variance_ldr), frequency)
    strength = (2 * seen_hdr * seen_ldr + STRENGTH_CONSTANT) / (seen_hdr**2 + seen_ldr**2 + STRENGTH_CONSTANT)
    deviations = np.sqrt(variance_hdr * variance_ldr)
    return max(float(np.mean(strength * (covariance + STRUCTURE_CONSTANT) / (deviations + STRUCTURE_CONSTANT))), 0)


def _structural_fidelity(hdr: Pixels, ldr: Pixels) -> float:
    product = 1.0
    for scale, weight in enumerate(SCALE_WEIGHTS):
        product *= _fidelity_at_scale(hdr, ldr, FINEST_FREQUENCY / 2**scale) ** weight
        hdr, ldr = _halve(hdr), _halve(ldr)
    return product


def _naturalness(ldr: Pixels) -> float:
    """A Gaussian in mean brightness times a beta density in mean contrast, each scaled to peak at 1."""
    padded = np.pad(ldr, [(0, -side % WINDOW_SIDE) for side in ldr.shape])
    blocks = padded.reshape(len(padded) // WINDOW_SIDE, WINDOW_SIDE, -1, WINDOW_SIDE)
    contrast = min(blocks.std((1, 3), ddof=1).mean() / CONTRAST_SCALE, 1)
    a = CONTRAST_ALPHA - 1
    b = CONTRAST_BETA - 1
    contrast_score = (contrast * (a + b) / a) ** a * ((1 - contrast) * (a + b) / b) ** b
    brightness_score = math.exp(-0.5 * ((ldr.mean() - NATURAL_MEAN) / NATURAL_MEAN_SPREAD) ** 2)
    return float(contrast_score * brightness_score)


def tmqi(result: Pixels, radiance: Pixels) -> float:
    """The tone-mapped image quality index (Yeganeh and Wang 2013), in 0..1. `radiance` is linear, at any scale."""
    ldr = result @ LUMINANCE_WEIGHTS * 255
    hdr = np.maximum(np.nan_to_num(radiance, posinf=0), 0) @ LUMINANCE_WEIGHTS
    hdr = RADIANCE_RANGE * (hdr - hdr.min()) / max(np.ptp(hdr), 1e-30)
    fidelity = _structural_fidelity(hdr, ldr) ** FIDELITY_EXPONENT
    naturalness = _naturalness(ldr) ** NATURALNESS_EXPONENT
    return FIDELITY_WEIGHT * fidelity + NATURALNESS_WEIGHT * naturalness
