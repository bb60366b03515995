"""Measures that need no reference: NIQE, colourfulness and noise. Pictures are display-encoded RGB."""

import math
from functools import cache
from typing import NamedTuple

import cv2
import numpy as np

from lumakit.errors import LumakitError
from lumakit.frame import Pixels

# The weights of red, green and blue in the grey that NIQE looks at (ITU-R BT.601).
LUMA_WEIGHTS = np.array([0.299, 0.587, 0.114])  # Measures share no code with what they judge.
# NIQE's published values, in pixels: the side of a patch, and the side and deviation of the window that normalises.
PATCH_SIDE = 96
WINDOW_SIDE = 7
WINDOW_SIGMA = 7 / 6
# In 8-bit codes. It is added to the local deviation, and keeps flat areas from being divided by zero.
DEVIATION_FLOOR = 1
# The shapes that a generalised Gaussian is looked up among. 1 is Laplace's distribution, and 2 is the Gaussian.
SHAPES = np.arange(0.2, 10, 0.001)
# A patch whose normalised values have less deviation than this is flat, and has no shape to fit.
FLAT_DEVIATION = 1e-6

# The weight of the mean colour beside the colours' spread, as fitted to viewers' ratings.
MEAN_COLOUR_WEIGHT = 0.3

# The high-pass filter of Daubechies' wavelet with two vanishing moments.
DAUBECHIES_HIGH = np.array([1 - 3**0.5, 3**0.5 - 3, 3 + 3**0.5, -1 - 3**0.5]) / 32**0.5
# The median absolute value of Gaussian noise, in deviations.
MEDIAN_PER_DEVIATION = 0.67449
# Coefficients below this are rounding errors of 0. They come from clipped or flat areas, which say nothing of noise.
ZERO_COEFFICIENT = 1e-9


class Gaussian(NamedTuple):
    """A distribution of NIQE's 36 features."""

    mean: Pixels
    covariance: Pixels

    @classmethod
    def fit(cls, features: Pixels) -> "Gaussian":
        """Fit to one row of features for each patch. A single patch has no spread."""
        return cls(features.mean(0), np.cov(features, rowvar=False, ddof=min(1, len(features) - 1)))


@cache
def _moment_ratios() -> Pixels:
    """E|x|² / E(x²) for each of `SHAPES`. It rises with the shape."""
    return np.array([math.gamma(2 / shape) ** 2 / (math.gamma(1 / shape) * math.gamma(3 / shape)) for shape in SHAPES])


def fit_symmetric(values: Pixels) -> tuple[float, float]:
    """The shape and variance of a generalised Gaussian, by matching moments."""
    variance = float(np.mean(values**2))
    return float(np.interp(np.abs(values).mean() ** 2 / variance, _moment_ratios(), SHAPES)), variance


def fit_asymmetric(values: Pixels) -> tuple[float, float, float, float]:
    """The shape, mean, and left and right variance of an asymmetric generalised Gaussian, by matching moments."""
    left, right = (
        math.sqrt(np.sum(side**2) / max(side.size, 1)) + 1e-12 for side in (values[values < 0], values[values > 0])
    )
    skew = left / right
    ratio = np.abs(values).mean() ** 2 / (np.mean(values**2) + 1e-24) * (skew**3 + 1) * (skew + 1) / (skew**2 + 1) ** 2
    shape = float(np.interp(ratio, _moment_ratios(), SHAPES))
    mean = (right - left) * math.gamma(2 / shape) / math.sqrt(math.gamma(1 / shape) * math.gamma(3 / shape))
    return shape, mean, left**2, right**2


def _normalise_locally(grey: Pixels) -> tuple[Pixels, Pixels]:
    """Return the picture less its local mean and divided by its local deviation, and that deviation."""

    def local_mean(plane: Pixels) -> Pixels:
        return cv2.GaussianBlur(plane, (WINDOW_SIDE, WINDOW_SIDE), WINDOW_SIGMA, borderType=cv2.BORDER_REPLICATE)

    mean = local_mean(grey)
    deviation = np.sqrt(np.abs(local_mean(grey * grey) - mean * mean))
    return (grey - mean) / (deviation + DEVIATION_FLOOR), deviation


def _describe_patch(patch: Pixels) -> list[float]:
    """18 features: of the values, and of their products with the neighbours across, down and on both diagonals."""
    products = (
        patch[:, 1:] * patch[:, :-1],
        patch[1:] * patch[:-1],
        patch[1:, 1:] * patch[:-1, :-1],
        patch[1:, :-1] * patch[:-1, 1:],
    )
    return [*fit_symmetric(patch), *(feature for product in products for feature in fit_asymmetric(product))]


def describe_patches(picture: Pixels, stride: int = PATCH_SIDE) -> tuple[Pixels, Pixels]:
    """Return 36 features for each patch that is not flat, and its mean local deviation. `stride` is even, in pixels."""
    height, width = (side - side % 2 for side in picture.shape[:2])
    if min(height, width) < PATCH_SIDE:
        raise LumakitError(f"NIQE needs {PATCH_SIDE} pixels a side")
    grey = 255 * (picture[:height, :width] @ LUMA_WEIGHTS)
    full, deviation = _normalise_locally(grey)
    half, _ = _normalise_locally(cv2.resize(grey, (width // 2, height // 2), interpolation=cv2.INTER_AREA))
    features, sharpness = [], []
    for top in range(0, height - PATCH_SIDE + 1, stride):
        for left in range(0, width - PATCH_SIDE + 1, stride):
            bottom, right = top + PATCH_SIDE, left + PATCH_SIDE
            scales = full[top:bottom, left:right], half[top // 2 : bottom // 2, left // 2 : right // 2]
            if min(patch.std() for patch in scales) > FLAT_DEVIATION:
                features.append([feature for patch in scales for feature in _describe_patch(patch)])
                sharpness.append(deviation[top:bottom, left:right].mean())
    return np.array(features), np.array(sharpness)


def niqe(picture: Pixels, pristine: Gaussian) -> float:
    """How far a picture's local statistics lie from those of pristine pictures (Mittal et al. 2013). Lower is better.

    It is NaN for a flat picture, which has no such statistics.
    """
    features, _ = describe_patches(picture)
    if not len(features):
        return math.nan
    own = Gaussian.fit(features)
    difference = pristine.mean - own.mean
    return math.sqrt(difference @ np.linalg.pinv((pristine.covariance + own.covariance) / 2) @ difference)


def colourfulness(picture: Pixels) -> float:
    """The measure of Hasler and Süsstrunk 2003, on their scale of 8-bit codes. Grey is 0."""
    red, green, blue = np.moveaxis(255 * picture, 2, 0)
    opponents = red - green, (red + green) / 2 - blue
    spread = math.hypot(*(plane.std(dtype=np.float64) for plane in opponents))
    return spread + MEAN_COLOUR_WEIGHT * math.hypot(*(plane.mean(dtype=np.float64) for plane in opponents))


def _plane_noise(plane: Pixels) -> float:
    filtered = cv2.sepFilter2D(plane.astype(np.float64), -1, DAUBECHIES_HIGH, DAUBECHIES_HIGH, anchor=(0, 0))
    margin = len(DAUBECHIES_HIGH) - 1
    coefficients = np.abs(filtered[:-margin:2, :-margin:2])
    coefficients = coefficients[coefficients > ZERO_COEFFICIENT]
    return float(np.median(coefficients)) / MEDIAN_PER_DEVIATION if coefficients.size else 0


def noise(picture: Pixels) -> float:
    """The deviation of Gaussian noise, from the finest diagonal wavelet band (Donoho and Johnstone 1994).

    White is 1, and the channels are averaged.
    """
    if min(picture.shape[:2]) < len(DAUBECHIES_HIGH):
        raise LumakitError(f"measuring noise needs {len(DAUBECHIES_HIGH)} pixels a side")
    return float(np.mean([_plane_noise(plane) for plane in np.moveaxis(picture, 2, 0)]))
