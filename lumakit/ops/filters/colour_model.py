"""Settling a network's doubts about a region by the colours of this one picture.

A network knows what subjects and skies look like in general, but not that this coat is red. So the colours inside and
outside its mask are counted in two histograms, and each pixel's odds move towards the side on which its colour is more
common. That is Bayes' rule, with the colour models of Boykov and Jolly 2001. All of it runs on the host.
"""

import numpy as np

from lumakit.frame import Pixels
from lumakit.ops.filters.pyramids import blur
from lumakit.ops.kernels.arrays import to_device_of, to_host
from lumakit.ops.kernels.types import Array

# The histograms' bins along each of R, G and B. On the photos held back from training, 8 to 20 do about as well.
BINS = 12
# Added to each bin's share of its histogram, so that a colour that is rare on both sides is no evidence.
RARE_SHARE = 1e-3
# The network has seen the colours too, so their evidence does not count in full.
EVIDENCE_WEIGHT = 0.7
# The most by which the log odds move. A pixel that the network gives over 0.88, or under 0.12, stays on its side.
MAX_EVIDENCE = 2
# The sigma, in the mask's cells, over which evidence is averaged, so that texture leaves no speckles.
EVIDENCE_BLUR = 1


def _log_histogram(bins: Pixels, weights: Pixels) -> Pixels:
    counts = np.bincount(bins.ravel(), weights.ravel(), BINS**3)
    return np.log(counts / (counts.sum() + 1e-9) + RARE_SHARE).astype(np.float32)


def weigh_by_colour(colours: Array, probability: Array) -> Array:
    """Revise a small plane of probabilities. `colours` is display-encoded RGB in 0..1, of the same size."""
    prior = to_host(probability)
    if prior.max() <= 0.5 or prior.min() >= 0.5:  # One side has no colours to learn from.
        return probability
    red, green, blue = np.rint(to_host(colours) * (BINS - 1)).astype(np.intp)
    bins = (red * BINS + green) * BINS + blue
    # Squaring lets the sure pixels say most about each side's colours.
    log_ratio = _log_histogram(bins, prior**2) - _log_histogram(bins, (1 - prior) ** 2)
    evidence = EVIDENCE_WEIGHT * to_host(blur(log_ratio[bins], EVIDENCE_BLUR))
    inside = prior * np.exp(evidence.clip(-MAX_EVIDENCE, MAX_EVIDENCE))
    return to_device_of(probability, inside / (inside + 1 - prior))
