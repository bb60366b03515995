"""How near a picture is to a reference."""

import math

import cv2
import numpy as np

from lumakit.errors import LumakitError
from lumakit.frame import Pixels

WINDOW = cv2.getGaussianKernel(11, 1.5)
REC709 = np.array([0.2126, 0.7152, 0.0722])


def squared_error(result: Pixels, reference: Pixels) -> float:
    return float(np.mean(np.square(result - reference), dtype=np.float64))


def decibels(error: float) -> float:
    return -10 * math.log10(error) if error else math.inf


def _moments(x: Pixels, y: Pixels) -> tuple[Pixels, ...]:
    """Means, variances and covariance in each Gaussian window that lies wholly inside."""
    if min(x.shape[:2]) < 11:
        raise LumakitError("it is too small for this measure's windows")
    mx, my, xx, yy, xy = (cv2.sepFilter2D(z, -1, WINDOW, WINDOW)[5:-5, 5:-5] for z in (x, y, x * x, y * y, x * y))
    return mx, my, np.maximum(xx - mx * mx, 0), np.maximum(yy - my * my, 0), xy - mx * my


def ssim(result: Pixels, reference: Pixels) -> float:
    """Structural similarity (Wang et al. 2004), averaged over the channels."""
    c1, c2, scores = 0.01**2, 0.03**2, []
    for channel in range(result.shape[2]):
        mx, my, vx, vy, covariance = _moments(*(z[..., channel].astype(np.float64) for z in (result, reference)))
        scores.append(np.mean((2 * mx * my + c1) * (2 * covariance + c2) / ((mx * mx + my * my + c1) * (vx + vy + c2))))
    return float(np.mean(scores))


def _visibility(deviation: Pixels, frequency: float) -> Pixels:
    """The chance that a local contrast is seen, by the sensitivity function of Mannos and Sakrison."""
    sensitivity = 100 * 2.6 * (0.0192 + 0.114 * frequency) * math.exp(-((0.114 * frequency) ** 1.1))
    threshold, steps = 128 / (1.4 * sensitivity), np.linspace(-6, 6, 1201)
    normal = [0.5 * math.erfc(-step / math.sqrt(2)) for step in steps]
    return np.interp((deviation - threshold) / (threshold / 3), steps, normal)


def _fidelity(hdr: Pixels, ldr: Pixels) -> float:
    product = 1.0
    for scale, weight in enumerate((0.0448, 0.2856, 0.3001, 0.2363, 0.1333)):
        _, _, vx, vy, covariance = _moments(hdr, ldr)
        seen_x, seen_y = (_visibility(np.sqrt(variance), 16 / 2**scale) for variance in (vx, vy))
        strength = (2 * seen_x * seen_y + 0.01) / (seen_x**2 + seen_y**2 + 0.01)
        product *= max(float(np.mean(strength * (covariance + 10) / (np.sqrt(vx * vy) + 10))), 0) ** weight
        hdr, ldr = ((z[:-1:2, :-1:2] + z[1::2, :-1:2] + z[:-1:2, 1::2] + z[1::2, 1::2]) / 4 for z in (hdr, ldr))
    return product


def _naturalness(ldr: Pixels) -> float:
    """A Gaussian in mean brightness times a beta density in mean contrast, each scaled to peak at 1."""
    whole = np.pad(ldr, [(0, -side % 11) for side in ldr.shape])
    contrast = min(whole.reshape(len(whole) // 11, 11, -1, 11).std((1, 3), ddof=1).mean() / 64.29, 1)
    a, b = 4.4 - 1, 10.1 - 1
    density = (contrast * (a + b) / a) ** a * ((1 - contrast) * (a + b) / b) ** b
    return float(density * math.exp(-0.5 * ((ldr.mean() - 115.94) / 27.99) ** 2))


def tmqi(result: Pixels, radiance: Pixels) -> float:
    """The tone-mapped image quality index (Yeganeh and Wang 2013). `radiance` is linear, at any scale."""
    hdr, ldr = np.maximum(np.nan_to_num(radiance, posinf=0), 0) @ REC709, result @ REC709 * 255
    hdr = (2**32 - 1) * (hdr - hdr.min()) / max(np.ptp(hdr), 1e-30)
    return 0.8012 * _fidelity(hdr, ldr) ** 0.3046 + 0.1988 * _naturalness(ldr) ** 0.7088
