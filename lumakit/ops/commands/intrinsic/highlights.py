"""Removing highlights from a display-encoded picture, by the dichromatic model.

A highlight adds white to a surface's colour. So it raises the darkest channel, called the whiteness here, above that
of the pixels around. It keeps the spread between the channels until they clip. White paint has no such spread, and a
wall or a sky has no darker pixels around it.

Levels are display values, with white at 1. A pair of them is a soft threshold: from the first to the second, a test
goes from false to true.
"""

from lumakit.ops import kernels
from lumakit.ops.commands.intrinsic.hues import look_up_hue, measure_hues
from lumakit.ops.commands.intrinsic.params import Intrinsic
from lumakit.ops.filters.colour import max_channel, min_channel
from lumakit.ops.filters.morphology import closing, opening
from lumakit.ops.filters.pyramids import blur, downscale_to
from lumakit.ops.kernels.arrays import size_of, stack_planes
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.fuse import Upsampled, pixelwise
from lumakit.ops.kernels.maths import clip, maximum, minimum, mix, smoothstep
from lumakit.ops.kernels.types import Array, Operand, Value, Values

# The long side, in pixels, at which the surroundings are measured. Radii and blurs below are in pixels of that size.
WORKING_SIDE = 400
# Blurs: of the whiteness, so that noise does not set its minima, and of the maps that square windows leave blocky.
NOISE_BLUR = 0.6
MAP_BLUR = 0.7
SHEEN_BLUR = 1.5
# The largest radii of a sharp highlight and of broad sheen, as divisors of the long side. Wider things are surfaces.
SHARP_DIVISOR = 100
BROAD_DIVISOR = 16
# How far the baseline is grown, to cover the blended pixels at the edges of pale things.
RIM_RADIUS = 2

# Broad sheen is faint. A patch that reaches this whiteness nearby, within a divisor of the side, is another material.
SHEEN_WHITENESS = (0.36, 0.22)
SHEEN_CHECK_DIVISOR = 40
# A broad patch is bleached where it is this much whiter than its surroundings and its darkest channel has this
# share of its brightest. Nothing is removed where this share of the pixels within a divisor of the side is bleached.
BLEACHED_CONTRAST = (0.06, 0.1)
BLEACHED_GREYNESS = (0.65, 0.8)
BLEACHED_SHARE = (0.01, 0.08)
BLEACHED_DIVISOR = 30
# The share of the whiteness's rise that the brightest channel must show too. A rise of about one 8-bit code is added
# to both, so that flat places pass.
RISE_SHARE = (0.5, 0.9)
RISE_FLOOR = 0.005

# The radius of a dark detail, and the blur over which their depths are averaged, which reaches past a highlight.
DETAIL_RADIUS = 4
CLUTTER_BLUR = 10
# The mean depth of dark details, with white at 1, over which a surface goes from patterned to smooth. On the subject
# that allows for eyes and seams. Elsewhere hardly more than one 8-bit code is tolerated.
SUBJECT_CLUTTER = (0.032, 0.016)
BACKGROUND_CLUTTER = (0.008, 0.003)
# A place counts as subject as its probability rises over this range, so that a doubtful part is not half treated.
LIKELY_SUBJECT = (0.15, 0.5)
# Holes and dents of up to this radius are closed. A network is often unsure inside a subject, not least on its shine.
HOLE_RADIUS = 24

# The brightest channel counts as clipped. Cameras roll off towards white, so that begins well below 1.
CLIPPED = (0.85, 0.99)
# The surroundings' whiteness at which a surface is deep in colour, and not pale like skin.
DEEP_COLOUR_WHITENESS = (0.4, 0.2)
# A pixel is coloured if its spread is above the noise, and is a fair share of the spread that its hue has around it.
COLOURED_SPREAD = (0.015, 0.05)
COLOURED_SHARE = (0.25, 0.55)
# Added to the divisor of that share, so that the noise of grey pixels does not count.
SPREAD_FLOOR = 0.01


def wiener_entropy(red: Operand, green: Operand, blue: Operand) -> Operand:
    """Return the unnormalised Wiener entropy (Tian and Clark 2013), which is high for bright and colourless pixels."""
    return red * green * blue


def remove_highlights(image: Picture, subject: Picture, sky: Picture, params: Intrinsic) -> Picture:
    """Return the diffuse part of an RGB picture, which is nowhere brighter than the picture. Masks have any size."""
    small = downscale_to(image, WORKING_SIDE).clip(0, 1)
    side = max(size_of(small))
    whiteness = blur(min_channel(small), NOISE_BLUR)
    without_sharp = opening(whiteness, max(1, side // SHARP_DIVISOR))
    broad_radius = max(2, side // BROAD_DIVISOR)
    without_broad = opening(whiteness, broad_radius)

    baseline = blur(kernels.dilate(without_sharp, RIM_RADIUS), MAP_BLUR)
    is_subject = closing(smoothstep(*LIKELY_SUBJECT, kernels.resize(subject, size_of(small))), HOLE_RADIUS)
    # Behind a subject, a broad pale patch is more often something out of focus than sheen.
    sheen = _find_sheen(without_sharp, without_broad) * (is_subject + 1 - float(is_subject.max()))
    is_bleached = _find_bleached(small, without_sharp - without_broad)
    peaks = whiteness - without_broad
    adds_light = _find_added_light(small, peaks, broad_radius)
    # Clouds are white added to a colour too, but the sky has no surface to be glossy.
    is_surface = 1 - kernels.resize(sky, size_of(small))
    is_removable = is_surface * _find_smooth(small, is_subject) * adds_light * (1 - is_bleached)
    maps = stack_planes(baseline, sheen, is_removable), *measure_hues(small, peaks)
    amounts = params.sharp_highlights, params.broad_highlights
    return defer(_subtract_white, image, *map(Upsampled, maps), amounts, params.threshold)


def _find_sheen(without_sharp: Array, without_broad: Array) -> Array:
    """Return the whiteness that broad, faint highlights add."""
    patches = maximum(without_sharp - without_broad, 0)
    whitest_nearby = kernels.dilate(without_sharp, max(1, max(size_of(patches)) // SHEEN_CHECK_DIVISOR))
    return blur(patches * smoothstep(*SHEEN_WHITENESS, whitest_nearby), SHEEN_BLUR)


def _find_smooth(image: Array, is_subject: Array) -> Array:
    """Return a mask of smooth surfaces. Gloss only adds light, while foliage and print have dark details too.

    The subject gets the benefit of the doubt, since its shine is what people want removed.
    """
    # A detail is dark only if both channels say so. A border between two colours often dips in one of them.
    planes = (blur(plane, NOISE_BLUR) for plane in (min_channel(image), max_channel(image)))
    clutter = blur(minimum(*(closing(plane, DETAIL_RADIUS) - plane for plane in planes)), CLUTTER_BLUR)
    return mix(smoothstep(*BACKGROUND_CLUTTER, clutter), smoothstep(*SUBJECT_CLUTTER, clutter), is_subject)


def _find_added_light(image: Array, peaks: Array, radius: int) -> Array:
    """Return a mask of where the brightest channel rises with the `peaks` of whiteness, as it does under added light.

    A paler patch of the same surface raises only the darkest channel. A clipped channel cannot rise, and passes.
    """
    brightest = blur(max_channel(image), NOISE_BLUR)
    rise = brightest - opening(brightest, radius)
    return maximum(smoothstep(*RISE_SHARE, (rise + RISE_FLOOR) / (peaks + RISE_FLOOR)), smoothstep(*CLIPPED, brightest))


def _find_bleached(image: Array, patches: Array) -> Array:
    """Return a mask around broad highlights with a colourless core. Removing only their rims would leave blotches."""
    is_grey = smoothstep(*BLEACHED_GREYNESS, min_channel(image) / (max_channel(image) + 1e-6))
    is_core = is_grey * smoothstep(*BLEACHED_CONTRAST, patches)
    return smoothstep(*BLEACHED_SHARE, blur(is_core, max(size_of(image)) / BLEACHED_DIVISOR))


@pixelwise
def _subtract_white(
    rgb: Values, surroundings: Values, hue_paleness: Values, hue_spread: Values, amounts: Values, threshold: Value
) -> Values:
    baseline, sheen, is_removable = surroundings
    sharp_amount, broad_amount = amounts
    whiteness = min_channel(rgb)
    brightest = max_channel(rgb)
    spread = brightest - whiteness

    # On a pale surface, such as skin, a coloured peak is no highlight: it is teeth or texture.
    peak = sharp_amount * maximum(whiteness - baseline, 0)
    excess = peak * smoothstep(*DEEP_COLOUR_WHITENESS, baseline) + broad_amount * sheen

    # A coloured pixel loses no more white than is unusual for its hue.
    usual_paleness, usual_spread = look_up_hue(rgb, hue_paleness, hue_spread)
    is_coloured = smoothstep(*COLOURED_SHARE, spread / (usual_spread + SPREAD_FLOOR))
    is_coloured = is_coloured * smoothstep(*COLOURED_SPREAD, spread)
    white_on_colour = is_coloured * clip(whiteness - usual_paleness * spread, 0, excess)

    # A glint has lost its colour, so there is only its peak to go by.
    is_glint = smoothstep(threshold, 2 * threshold, wiener_entropy(*rgb)) * smoothstep(*CLIPPED, brightest)
    white = maximum(white_on_colour, is_glint * minimum(peak, whiteness)) * is_removable
    return tuple(channel - white for channel in rgb)
