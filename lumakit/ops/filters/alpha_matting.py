"""From a network's rough mask to a matte with soft hair.

Near the outline, a pixel's share of foreground is read from its colour, by two guided filters (He et al. 2013). A wide
one is fitted to the sure pixels on both sides, and can follow hair well away from the rough outline. It is used where
the background is plain and unlike the foreground. Elsewhere a narrow one only moves the outline onto the nearest edge.
"""

from lumakit.ops import kernels
from lumakit.ops.filters.matting import fit_colour_planes
from lumakit.ops.filters.pyramids import STAND_IN_SIDE, blur, downscale_to, weighted_blur
from lumakit.ops.kernels.arrays import as_float, full_like, size_of, stack_planes
from lumakit.ops.kernels.deferred import Picture
from lumakit.ops.kernels.maths import mix, smoothstep
from lumakit.ops.kernels.types import Array

# The long side at which the filters are fitted. The lengths below are in its pixels.
WORKING_SIDE = 512
# The probabilities beyond which a pixel is surely outside or inside, if it is far enough from the outline too.
SURE_OUTSIDE = 0.1
SURE_INSIDE = 0.9
# Loose hair reaches further out than a network's outline strays in.
OUTER_MARGIN = 7
INNER_MARGIN = 3
# The spacing of each filter's fits, and the least contrast that it follows.
WIDE_SPACING = 16
WIDE_EDGE = 0.01
NARROW_SPACING = 3
NARROW_EDGE = 0.03
# How much an unsure pixel counts in the wide filter. It decides only where no sure one is near.
UNSURE_WEIGHT = 0.03
# The wide filter takes over as the background's variance falls over these shares of its squared contrast with the
# foreground. In a busy background, anything of the foreground's colour would be taken for hair.
PLAIN_BACKGROUND = (0.15, 0.05)
# The slope of the final sigmoid. It clears faint veils, and leaves half-covered pixels soft.
ALPHA_SHARPNESS = 8


def _rate_separation(image: Array, outside: Array, inside: Array, sigma: float) -> Array:
    """1 where the background nearby is plain beside its contrast with the foreground, and 0 where it is busy."""
    background = weighted_blur(image, outside, sigma)
    variance = weighted_blur((image * image).sum(0), outside, sigma) - (background * background).sum(0)
    contrast = ((weighted_blur(image, inside, sigma) - background) ** 2).sum(0)
    return smoothstep(*PLAIN_BACKGROUND, variance / (contrast + WIDE_EDGE**2))


def fit_alpha_planes(image: Picture, probability: Array) -> Array:
    """The colour planes that give the matte at any size, from a small plane of probabilities."""
    small = downscale_to(downscale_to(image, STAND_IN_SIDE), WORKING_SIDE)
    size = size_of(small)
    scale = max(size) / WORKING_SIDE
    probability = kernels.resize(probability, size)
    mask = smoothstep(SURE_OUTSIDE, SURE_INSIDE, probability)
    outside = kernels.erode(as_float(probability < SURE_OUTSIDE), round(OUTER_MARGIN * scale))
    inside = kernels.erode(as_float(probability > SURE_INSIDE), round(INNER_MARGIN * scale))
    clear_of_hair = outside + inside

    def fit(weight: Array, spacing: float, edge: float) -> Array:
        return kernels.resize(fit_colour_planes(small, mask, weight, spacing * scale, (edge, edge)), size)

    narrow = fit(full_like(mask, 1), NARROW_SPACING, NARROW_EDGE)
    wide = fit(mix(UNSURE_WEIGHT, 1, clear_of_hair), WIDE_SPACING, WIDE_EDGE)
    # Planes with no slope give the mask itself, so that specks of the background's colour make no holes in the subject.
    wide = mix(wide, stack_planes(small * 0, mask), blur(clear_of_hair, scale))
    return mix(narrow, wide, _rate_separation(small, outside, mask, WIDE_SPACING * scale / 2))
