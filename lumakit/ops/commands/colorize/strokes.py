"""Finding the strokes on an opaque copy of the photo, by how it differs from the photo.

Both are YCbCr planes of one size. Levels and differences are in luma or chroma, with white at 1.
"""

import numpy as np

from lumakit.errors import LumakitError
from lumakit.ops import kernels
from lumakit.ops.analysis.opaque import sample_opaque
from lumakit.ops.commands.colorize.chroma import chroma_strength
from lumakit.ops.commands.colorize.tone_curve import fit_tone_curve
from lumakit.ops.filters.colour import rgb_to_ycc, ycc_to_rgb
from lumakit.ops.kernels.arrays import as_float, size_of, to_device_of, to_host
from lumakit.ops.kernels.maths import maximum
from lumakit.ops.kernels.types import Array

# The least deviation of the photo's luma from which a misfit can be judged.
MIN_DEVIATION_TO_JUDGE = 0.02
# A median error of twenty 8-bit codes is too much for compression or resizing, so the copy is of another picture.
MAX_MEDIAN_ERROR = 0.08
# The quantile of the errors that is taken as the noise. Strokes may cover the remaining share without raising it.
NOISE_QUANTILE = 0.6

# A stroke differs from the photo by a visible amount, five to eight 8-bit codes, plus a multiple of the copy's noise.
MIN_COLOUR_CHANGE = 0.02
COLOUR_NOISE_MARGIN = 4
MIN_LUMA_CHANGE = 0.03
LUMA_NOISE_MARGIN = 5
# A stroke's rim is mixed with the photo. Its core has this share of the strongest colour within this many pixels.
CORE_SHARE = 0.75
CORE_RADIUS = 3
# A white or grey stroke has no more colour than this within this many pixels, or it is the rim of a coloured one.
MAX_NEUTRAL_COLOUR = 0.03
NEUTRAL_RADIUS = 2

# Luma noise above this is more than rounding to 8 bits explains, so the copy counts as compressed.
LOSSY_NOISE = 0.003
# Compression rings around strokes for as far as its blocks reach: in JPEG 8 pixels for luma, and more for chroma,
# which is stored at half size. Within that, a change below these shares of the strongest one is ringing.
COLOUR_RINGING_RADIUS = 12
COLOUR_RINGING_SHARE = 0.4
LUMA_RINGING_RADIUS = 8
LUMA_RINGING_SHARE = 0.3
# Compression also rings around the photo's own edges, so a neutral stroke has to differ by more.
MIN_LOSSY_LUMA_CHANGE = 0.05

# The share of a 3×3 square that a stroke must fill. A line one pixel wide does, and a speck or two does not.
MIN_STROKE_COVER = 0.25
# Below this alpha, the backdrop of a flattened copy shows through enough to be taken for a stroke.
OPAQUE_ALPHA = 0.98


def find_strokes(copy: Array, photo: Array, alpha: Array | None) -> Array:
    """Return a plane that is 1 in the cores of the strokes, and 0 elsewhere. `alpha` is the photo's."""
    unpainted, luma_noise, colour_noise = _estimate_unpainted(copy, photo, alpha)
    colour_change = chroma_strength(copy[1:] - unpainted[1:])
    # A resized or compressed copy differs at every edge, so luma counts only beyond what the pixels nearby have.
    luma_change = maximum(copy[0] - kernels.dilate(unpainted[0], 1), kernels.erode(unpainted[0], 1) - copy[0])
    colour_margin = COLOUR_NOISE_MARGIN * colour_noise

    coloured = colour_change > MIN_COLOUR_CHANGE + colour_margin
    coloured &= colour_change > CORE_SHARE * kernels.dilate(colour_change, CORE_RADIUS)
    neutral = luma_change > MIN_LUMA_CHANGE + LUMA_NOISE_MARGIN * luma_noise
    neutral &= kernels.dilate(colour_change, NEUTRAL_RADIUS) < MAX_NEUTRAL_COLOUR + colour_margin
    if luma_noise > LOSSY_NOISE:
        coloured &= colour_change > COLOUR_RINGING_SHARE * kernels.dilate(colour_change, COLOUR_RINGING_RADIUS)
        strongest_change = kernels.dilate(maximum(luma_change, colour_change), LUMA_RINGING_RADIUS)
        neutral &= luma_change > MIN_LOSSY_LUMA_CHANGE + LUMA_RINGING_SHARE * strongest_change

    strokes = as_float(coloured | neutral)
    if alpha is not None:
        # Where the photo is transparent, the copy shows whatever its editor put there, which is no stroke.
        is_opaque = as_float(kernels.resize(alpha, size_of(copy)) > OPAQUE_ALPHA)
        strokes = strokes * kernels.erode(is_opaque, 1)
    return strokes * as_float(kernels.box(strokes, 1) > MIN_STROKE_COVER)


def _estimate_unpainted(copy: Array, photo: Array, alpha: Array | None) -> tuple[Array, float, float]:
    """Return the copy as it would be with no strokes, and how far its luma and its colour typically differ from that.

    One curve gives the photo's red, green and blue the copy's tones, as an editor's levels or curves do. A layer that
    was flattened onto black or white has a level curve.
    """
    copied = sample_opaque(copy, alpha)
    original = sample_opaque(photo, alpha)
    curve = fit_tone_curve(np.array(ycc_to_rgb(original)), np.array(ycc_to_rgb(copied)))
    planes = np.array(rgb_to_ycc(np.interp(x, *curve).astype(np.float32) for x in ycc_to_rgb(to_host(photo))))
    expected = sample_opaque(planes, alpha)
    errors = np.abs(copied[0] - expected[0])
    if original[0].std() > MIN_DEVIATION_TO_JUDGE and np.median(errors) > MAX_MEDIAN_ERROR:
        raise LumakitError("--hints does not look like a copy of this picture; use a transparent layer for strokes")
    colour_noise = float(np.median(to_host(chroma_strength(copied[1:] - expected[1:]))))
    return to_device_of(copy, planes), float(np.quantile(errors, NOISE_QUANTILE)), colour_noise
