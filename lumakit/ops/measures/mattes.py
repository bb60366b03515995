"""The six measures of a matte in Liba et al. 2020."""

import numpy as np

from lumakit.frame import Pixels


def iou(result: Pixels, reference: Pixels) -> float:
    a, b = result > 0.5, reference > 0.5
    return float((a & b).sum() / (a | b).sum()) if (a | b).any() else 1.0


def misclassified(result: Pixels, reference: Pixels) -> float:
    return float(np.mean((result > 0.5) != (reference > 0.5)))


def absolute_error(result: Pixels, reference: Pixels) -> float:
    return float(np.mean(np.abs(result - reference), dtype=np.float64))


def boundary_loss(result: Pixels, reference: Pixels) -> float:
    """The root mean square difference of the gradients."""
    squares = sum(np.square(np.diff(result - reference, axis=axis), dtype=np.float64).sum() for axis in (0, 1))
    return float(np.sqrt(squares / result.size))


def _entropy(p: Pixels) -> Pixels:
    return -sum(q * np.log(np.maximum(q, 1e-30)) for q in (p, 1 - p))


def jensen_shannon(result: Pixels, reference: Pixels) -> float:
    """Between each pixel's two Bernoulli distributions, in nats."""
    a, b = (np.clip(x, 0, 1).astype(np.float64) for x in (result, reference))
    return float(np.mean(_entropy((a + b) / 2) - (_entropy(a) + _entropy(b)) / 2))
