"""Removing highlights from a display-encoded picture.

A highlight adds white to a surface's colour. So it raises the darkest channel above that of the pixels around, and
keeps the spread between the channels until they clip. White paint has no such spread, and a wall or sky no "around".
"""

from lumakit.ops import kernels
from lumakit.ops.colour import brightest_of, darkest_of
from lumakit.ops.filters.pyramids import blur, filled_in, shrunk
from lumakit.ops.filters.sifting import bands_of
from lumakit.ops.intrinsic.params import Intrinsic
from lumakit.ops.kernels.arrays import as_float, join, size_of
from lumakit.ops.kernels.fuse import Enlarged, pixelwise
from lumakit.ops.kernels.maths import Array, Value, clip, maximum, minimum, mix, smoothstep, sqrt


def _entropy(rgb: Value) -> Value:
    """The unnormalised Wiener entropy (Tian and Clark 2013)."""
    return rgb[0] * rgb[1] * rgb[2]


def _opened(x: Array, radius: int) -> Array:
    """Without the peaks that are narrower than the radius."""
    return kernels.dilate(kernels.erode(x, radius), radius)


@pixelwise
def _without_white(rgb: Value, floors: Value, around: Value, amounts: Value, threshold: Value) -> Value:
    low, high = darkest_of(rgb), brightest_of(rgb)
    own, theirs = high - low, brightest_of(around) - darkest_of(around)
    clipped = smoothstep(0.85, 0.99, high)
    # What would leave this pixel as saturated as its surroundings. A brighter patch of the same colour has none.
    dichromatic = low - darkest_of(around) * minimum(own / (theirs + 0.01), 3)
    narrow, wide = minimum(floors[0], low), minimum(floors[1], low)
    excess = amounts[0] * (low - maximum(narrow, wide)) + amounts[1] * maximum(narrow - wide, 0)
    on_colour = smoothstep(0.04, 0.1, theirs) * maximum(smoothstep(0.35, 0.7, own / (theirs + 0.01)), clipped)
    on_grey = smoothstep(threshold, 2 * threshold, _entropy(rgb)) * clipped * amounts[0] * (low - narrow)
    white = maximum(clip(minimum(excess, dichromatic), 0, low) * on_colour, on_grey) * smoothstep(0, 0.04, excess)
    # Where channels clipped, the colour under the highlight is lost, and is painted in from around.
    lost = clipped * smoothstep(0.05, 0.3, white) * smoothstep(0.9, 0.4, own / (theirs + 0.01))
    return tuple(
        minimum(mix(c - white, a - darkest_of(around) + low - white, lost), c) for c, a in zip(rgb, around, strict=True)
    )


def _dichromatic(image: Array, params: Intrinsic) -> Array:
    small = shrunk(image, 512).clip(0, 1)
    low, side = blur(darkest_of(small), 0.8), max(size_of(small))
    narrow, wide = _opened(low, max(1, side // 100)), _opened(low, max(2, side // 28))
    around = filled_in(small, as_float(kernels.dilate(low - wide, 1) < 0.03) + 1e-9)
    amounts = params.sharp_highlights, params.broad_highlights
    return _without_white(image, Enlarged(join(narrow, wide)), Enlarged(around), amounts, params.threshold)


def _published(image: Array, params: Intrinsic) -> Array:
    """Inside the entropy mask, drop the positive part of each band of intensity, and inpaint the chromaticity."""
    intensity = sqrt((image * image).sum(0) + 1e-8)
    mask = as_float(_entropy(image) > params.threshold)
    amounts = {True: params.sharp_highlights, False: params.broad_highlights}
    excess = sum(maximum(band, 0) * amounts[fine] for band, fine in bands_of(intensity))
    chromaticity = filled_in(image / intensity, 1 - mask + 1e-9)
    return minimum(chromaticity * maximum(intensity - excess * blur(mask, 1), 0), image)


def diffuse_part(image: Array, params: Intrinsic) -> Array:
    return (_published if params.method == "paper" else _dichromatic)(image, params)
