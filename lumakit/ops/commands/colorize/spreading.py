"""Spreading the chroma of strokes over a YCbCr photo, as far as its edges.

`hints` are the strokes' Cb and Cr, and `weight` is a plane in 0..1 that says where they were given.
"""

import cv2
import numpy as np

from lumakit.frame import Pixels
from lumakit.ops import kernels
from lumakit.ops.analysis.opaque import sample_opaque
from lumakit.ops.commands.colorize.chroma import apply_chroma_lines, chroma_strength, fit_chroma_lines
from lumakit.ops.commands.colorize.params import Colorize
from lumakit.ops.filters import domain, matting
from lumakit.ops.filters.pyramids import BINOMIAL, blur, downscale_to
from lumakit.ops.kernels.arrays import as_float, full_like, size_of, stack_planes, to_device_of, to_host
from lumakit.ops.kernels.fuse import pixelwise, planewise
from lumakit.ops.kernels.maths import maximum, mix
from lumakit.ops.kernels.types import Array, Value, Values

# The solver's confidence in a stroke. It far outweighs the pixels in a window, so a stroke keeps its own colour.
STROKE_CONFIDENCE = 2000.0

# A photo has colours of its own if, at this quantile, they stray from a mere toning by five 8-bit codes of chroma.
OWN_COLOUR_QUANTILE = 0.99
OWN_COLOUR_CHROMA = 0.02

# Rounds of restoring detail between close hints. Each reaches a few pixels further.
DETAIL_ROUNDS = 2
# Added to the weight of the hints nearby, so that their pull fades out where there are hardly any.
PULL_DAMPING = 0.1

# The long side, in pixels, at which a stroked object is found. Its outline is refined afterwards.
OBJECT_SIDE = 384
# The share of a pixel at that size that a stroke must cover. It is low, so that thin strokes survive the reduction.
MIN_STROKE_COVER = 0.02
# Weights in the space where colours are compared. Shade and shine change an object's luma most, the strength of its
# colour less, and its hue least.
LUMA_WEIGHT = 0.08
STRENGTH_WEIGHT = 0.5
HUE_WEIGHT = 0.35
# In chroma. Hue fades out below this, where it is mostly noise.
HUELESS_CHROMA = 0.02
# In pixels at that size: a blur against noise in the colours.
COLOUR_BLUR = 0.7
# A pixel is alike if its colour has this density among so many stroked pixels, each a Gaussian of this width. The peak
# of one such Gaussian is about 1,500, so a colour that is common under the stroke matches for three widths around.
MIN_DENSITY = 8
DENSITY_SAMPLES = 256
DENSITY_SPREAD = 0.035

# The object's rough region is trusted where a blur of this many pixels leaves it this far from one half. The solver
# decides the band in between.
OUTLINE_BLUR = 2
SURE_MARGIN = 0.45


def spread_multiscale(alpha: Array | None, photo: Array, hints: Array, weight: Array, params: Colorize) -> Array:
    """Return the change of chroma: all over a grey or toned photo, and on the stroked objects of a colour one."""
    if _has_own_colours(sample_opaque(photo, alpha)):
        return _recolour_objects(photo, hints, weight, params)
    return _restore_detail(photo[0], _spread(photo[0], hints, weight, params), hints, weight) - photo[1:]


def spread_as_published(_alpha: Array | None, photo: Array, hints: Array, weight: Array, params: Colorize) -> Array:
    """The same by Bapat and Frahm 2019: Cb and Cr are each solved along the luma, from grey outside the strokes."""
    windows = domain.Domain(photo[0], params.reach, params.edge)
    is_hint = as_float(weight > 0)
    solved = [domain.descend(windows, plane * is_hint, is_hint, params.iterations, hold=True) for plane in hints]
    return stack_planes(*solved) - photo[1:]


def _has_own_colours(samples: Pixels) -> bool:
    """Say whether YCbCr samples have chroma that a parabola in their luma does not explain, unlike a toned print."""
    luma = samples[0].ravel()
    chroma = samples[1:].reshape(2, -1).T
    basis = np.stack([np.ones_like(luma), luma, luma**2], 1)
    toning = basis @ np.linalg.lstsq(basis, chroma)[0]
    return bool(np.quantile(np.abs(chroma - toning), OWN_COLOUR_QUANTILE) > OWN_COLOUR_CHROMA)


def _spread(guide: Array, values: Array, weight: Array, params: Colorize) -> Array:
    confidence = weight * STROKE_CONFIDENCE + 1e-12
    return domain.solve(guide, values, confidence, params.reach, params.edge, params.iterations)


def _restore_detail(luma: Array, chroma: Array, hints: Array, weight: Array) -> Array:
    """Put back the detail that the solver's means flatten between close hints.

    Each round makes the chroma follow the luma, and then corrects it by how far it misses the hints nearby.
    """
    for _ in range(DETAIL_ROUNDS):
        chroma = apply_chroma_lines(luma, kernels.convolve(fit_chroma_lines(luma, chroma), BINOMIAL))
        nearby = kernels.convolve(_weighted_errors(chroma, hints, weight), BINOMIAL)
        chroma = _pull_to_hints(chroma, nearby[:2], nearby[2], hints, weight)
    return chroma


@pixelwise
def _weighted_errors(chroma: Values, hints: Values, weight: Value) -> Values:
    """Return the two errors times their weight, and the weight."""
    return *((hint - value) * weight for value, hint in zip(chroma, hints, strict=True)), weight


@planewise
def _pull_to_hints(chroma: Value, nearby_error: Value, nearby_weight: Value, hint: Value, weight: Value) -> Value:
    return mix(chroma + nearby_error / (nearby_weight + PULL_DAMPING), hint, weight)


def _recolour_objects(photo: Array, hints: Array, weight: Array, params: Colorize) -> Array:
    """Return a change of chroma that covers the stroked objects alone."""
    region = _find_stroked_objects(photo, weight)
    is_sure = as_float(abs(blur(region, OUTLINE_BLUR) - 0.5) > SURE_MARGIN)
    cover = _spread(photo, region, is_sure, params)
    return (_spread(photo, hints, weight, params) - photo[1:]) * maximum(cover, weight)


def _find_stroked_objects(photo: Array, weight: Array) -> Array:
    """Return a rough mask of whatever joins a stroke and is coloured like what lay under it."""
    small = downscale_to(photo, OBJECT_SIDE)
    stroked = kernels.resize(weight, size_of(small)) > MIN_STROKE_COVER
    strength = chroma_strength(small[1:])
    hue = HUE_WEIGHT * small[1:] / (strength + HUELESS_CHROMA)
    colours = blur(stack_planes(LUMA_WEIGHT * small[0], STRENGTH_WEIGHT * strength**0.5, hue), COLOUR_BLUR)
    everywhere = full_like(strength, 1) > 0
    alike = matting.colour_density(colours, stroked, everywhere, DENSITY_SPREAD, DENSITY_SAMPLES) > MIN_DENSITY

    _, labels = cv2.connectedComponents(to_host(alike).astype(np.uint8))
    joined = np.isin(labels, labels[to_host(stroked & alike)]) | to_host(stroked)
    return kernels.resize(to_device_of(photo, joined), size_of(photo))
