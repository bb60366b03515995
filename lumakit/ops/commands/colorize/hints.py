"""Reading what a user gave as hints: a transparent layer of strokes, a painted copy, or a whole colour version."""

import logging

from lumakit.errors import LumakitError
from lumakit.ops import kernels
from lumakit.ops.analysis.opaque import opaque_quantile, sample_opaque
from lumakit.ops.commands.colorize.chroma import chroma_strength
from lumakit.ops.commands.colorize.params import HintsKind
from lumakit.ops.commands.colorize.strokes import find_strokes
from lumakit.ops.filters.colour import to_ycc
from lumakit.ops.filters.pyramids import blur
from lumakit.ops.kernels.arrays import as_float, size_of
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.fuse import pixelwise
from lumakit.ops.kernels.maths import maximum
from lumakit.ops.kernels.types import Array, Value, Values

log = logging.getLogger(__name__)

NONE_FOUND = "no strokes were found in --hints; paint in colour on a copy of the picture, or on a transparent layer"

# The cover, by alpha or after resizing, that parts a stroke from its soft rim.
SOLID_COVER = 0.5
# A copy of a cut-out has transparent parts too. Hints are a layer only if they leave this share of the cut-out bare.
MIN_BARE_SHARE = 0.1
# In chroma, five 8-bit codes: anything less counts as grey. A photo is grey if this quantile of its pixels is.
GREY_CHROMA = 0.02
GREY_QUANTILE = 0.9
# In chroma, two 8-bit codes: a pixel that differs by more has been coloured. A blur, in pixels, first removes noise.
CHANGED_CHROMA = 0.008
CHANGE_BLUR = 1
# Strokes cover the lesser part of a copy, so hints that colour more than this share of it are a colour version.
COLOUR_VERSION_SHARE = 0.55
# A smaller share is enough in a thumbnail that has the photo's luma, since opaque paint would have changed that.
THUMBNAIL_VERSION_SHARE = 0.25
# A thumbnail has less than this share of the photo's width.
THUMBNAIL_WIDTH = 0.6
# The luma is the photo's if this quantile of the coloured pixels' differences stays within what resizing explains.
SAME_LUMA_QUANTILE = 0.97
SAME_LUMA_ERROR = 0.05


def read_hints(
    hints: Picture, cover: Array | None, photo: Array, alpha: Array | None, kind: HintsKind
) -> tuple[Array, Array | None]:
    """Find the chroma that display-encoded RGB `hints` of any size ask for in a YCbCr `photo`.

    `cover` is the alpha of the hints, and `alpha` is that of the photo. Strokes are returned at the photo's size, with
    a plane of weights in 0..1 that says where they lie. A colour version has no weights, and may be smaller.
    """
    full_copy = defer(to_ycc, hints)
    if cover is not None and kind != "colours" and _is_layer(cover, alpha):
        # A layer's strokes may be faint, so their cover is relative to the most opaque one.
        opacity = float(cover.max())
        if opacity <= 0:
            raise LumakitError(NONE_FOUND)
        return _resize_strokes(full_copy, defer(lambda band: as_float(band > SOLID_COVER * opacity), cover), photo)
    copy = kernels.resize(full_copy, size_of(photo if hints.shape[2] > photo.shape[2] else hints))
    beneath = kernels.resize(photo, size_of(copy))
    is_thumbnail = copy.shape[2] < THUMBNAIL_WIDTH * photo.shape[2]
    if kind == "colours" or (kind == "auto" and _is_colour_version(copy, beneath, alpha, is_thumbnail)):
        log.info("colorize: the hints are a colour version of the picture")
        return copy[1:], None
    painted = find_strokes(copy, beneath, alpha)
    painted_share = float(painted.mean())
    if painted_share == 0:
        raise LumakitError(NONE_FOUND)
    log.info("colorize: strokes cover %.1f%% of the picture", 100 * painted_share)
    chroma, weight = _resize_strokes(copy, painted, photo)
    return chroma, weight * as_float(weight > SOLID_COVER) if float(weight.max()) > SOLID_COVER else weight


def _is_layer(cover: Array, alpha: Array | None) -> bool:
    """Say whether the hints are transparent where the photo is not."""
    if alpha is None or float(alpha.min()) >= SOLID_COVER:
        return float(cover.min()) < SOLID_COVER
    return float((sample_opaque(cover, alpha) < SOLID_COVER).mean()) > MIN_BARE_SHARE


@pixelwise
def _weigh_chroma(ycc: Values, weight: Value) -> Values:
    _, cb, cr = ycc
    return cb * weight, cr * weight, weight


def _resize_strokes(ycc: Picture, weight: Picture, photo: Array) -> tuple[Array, Array]:
    """Resize the chroma by its weight, so that unpainted pixels do not dilute it."""
    totals = kernels.resize(defer(_weigh_chroma, ycc, weight), size_of(photo))
    return totals[:2] / maximum(totals[2], 1e-6), totals[2]


def _is_colour_version(copy: Array, photo: Array, alpha: Array | None, is_thumbnail: bool) -> bool:
    """Say whether the copy colours a grey photo all over. Both are YCbCr, of one size."""
    if opaque_quantile(chroma_strength(photo[1:]), alpha, GREY_QUANTILE) >= GREY_CHROMA:
        return False
    change = blur(chroma_strength(copy[1:] - photo[1:]), CHANGE_BLUR)
    changed_share = float((sample_opaque(change, alpha) > CHANGED_CHROMA).mean())
    if is_thumbnail and _has_same_luma(copy, photo, alpha):
        return changed_share > THUMBNAIL_VERSION_SHARE
    return changed_share > COLOUR_VERSION_SHARE


def _has_same_luma(copy: Array, photo: Array, alpha: Array | None) -> bool:
    is_coloured = as_float(chroma_strength(copy[1:]) > GREY_CHROMA)
    return opaque_quantile(abs(copy[0] - photo[0]) * is_coloured, alpha, SAME_LUMA_QUANTILE) < SAME_LUMA_ERROR
