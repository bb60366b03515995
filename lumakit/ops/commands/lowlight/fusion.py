"""Exposure fusion (Mertens et al. 2009) over full-size Gaussian stacks: Shekhar's equations 4.5 to 4.7."""

from collections.abc import Sequence

from lumakit.ops.filters.colour import luma, squared_distance
from lumakit.ops.filters.pyramids import blur, blur_reach
from lumakit.ops.kernels.arrays import full_like
from lumakit.ops.kernels.fuse import Stencil, pixelwise, planewise
from lumakit.ops.kernels.maths import exp, power, sqrt
from lumakit.ops.kernels.types import Array, Neighbours, Value, Values

# In pixels: the blur from each level to the next. The chapter has four levels, and blurs level l by l.
LEVEL_SIGMAS = (1, 2, 3, 4)
# How many pixels away the fusion looks: through all those blurs, and one more for the contrast.
FUSION_REACH = sum(map(blur_reach, LEVEL_SIGMAS)) + 1
# In display values: the published width of the Gaussian around mid-grey that counts as well exposed.
WELL_EXPOSED_SIGMA = 0.2
# Added to contrast and to saturation, so that rounding does not choose among the exposures of flat or grey parts.
QUALITY_FLOOR = 1e-5


@pixelwise
def _quality(rgb: Values, grey: Neighbours, exponents: Values) -> Value:
    """Rate a pixel by contrast times saturation times well-exposedness, each raised to its exponent."""
    contrast_exponent, saturation_exponent, exposedness_exponent = exponents
    contrast = abs(grey.left + grey.right + grey.above + grey.below - 4 * grey.centre) + QUALITY_FLOOR
    saturation = sqrt(squared_distance(rgb, [sum(rgb) / 3] * 3) / 3) + QUALITY_FLOOR
    well_exposed = exp(-exposedness_exponent * squared_distance(rgb, [0.5] * 3) / (2 * WELL_EXPOSED_SIGMA**2))
    return power(contrast, contrast_exponent) * power(saturation, saturation_exponent) * well_exposed + 1e-30


@planewise
def _add_band(total: Value, fine: Value, coarse: Value, weight: Value) -> Value:
    return total + weight * (fine - coarse)


def fuse_exposures(exposures: Sequence[Array], exponents: tuple[float, float, float]) -> Array:
    """Blend display-encoded RGB pictures of one size, band by band, each where it looks best."""
    qualities = [_quality(exposure, Stencil(luma(exposure)), exponents) for exposure in exposures]
    total_quality = sum(qualities[1:], start=qualities[0])
    result = full_like(exposures[0], 0)
    for fine, quality in zip(exposures, qualities, strict=True):
        weight = quality / total_quality
        for sigma in LEVEL_SIGMAS:
            coarse = blur(fine, sigma)
            weight = blur(weight, sigma)
            result = _add_band(result, fine, coarse, weight)
            fine = coarse
        result = _add_band(result, fine, 0, weight)
    return result
