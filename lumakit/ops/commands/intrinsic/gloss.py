"""Where in a picture a pale spot can be gloss at all, by what the picture shows there.

Clouds, foliage, print and white beams are white added to a colour too. But the sky has no surface to be glossy. And
gloss only adds light to a smooth surface, while a pattern has dark details among its pale ones. The main subject gets
the benefit of the doubt, since its shine is what people want removed.
"""

from lumakit.ops import kernels
from lumakit.ops.filters.colour import max_channel, min_channel
from lumakit.ops.filters.morphology import closing
from lumakit.ops.filters.pyramids import blur
from lumakit.ops.kernels.arrays import size_of
from lumakit.ops.kernels.deferred import Picture
from lumakit.ops.kernels.maths import minimum, mix, smoothstep
from lumakit.ops.kernels.types import Array

# In pixels of a picture about 400 long: the radius of a dark detail, a blur that keeps noise from counting as one,
# and the blur over which their depths are averaged, which reaches past a highlight.
DETAIL_RADIUS = 4
NOISE_BLUR = 0.6
CLUTTER_BLUR = 10
# The mean depth of dark details, with white at 1, over which a surface goes from patterned to smooth. On the subject
# that allows for eyes and seams. Elsewhere hardly more than one 8-bit code is tolerated.
SUBJECT_CLUTTER = (0.032, 0.016)
BACKGROUND_CLUTTER = (0.008, 0.003)
# A place counts as subject as its probability rises over this range, so that a doubtful part is not half treated.
LIKELY_SUBJECT = (0.15, 0.5)
# Holes and dents of up to this radius are closed. A network is often unsure inside a subject, not least on its shine.
HOLE_RADIUS = 24


def _measure_valleys(plane: Array) -> Array:
    """How far each pixel lies below a morphological closing."""
    plane = blur(plane, NOISE_BLUR)
    return closing(plane, DETAIL_RADIUS) - plane


def find_subject(small: Array, subject: Picture) -> Array:
    """Return a rough mask of any size at the small picture's size, with its holes closed."""
    return closing(smoothstep(*LIKELY_SUBJECT, kernels.resize(subject, size_of(small))), HOLE_RADIUS)


def find_glossy_places(small: Array, is_subject: Array, sky: Picture) -> Array:
    """Return a plane in 0..1 for a small display-encoded picture. The sky's matte may have any size."""
    # A detail is dark only if both channels say so. A border between two colours often dips in one of them.
    valleys = minimum(_measure_valleys(min_channel(small)), _measure_valleys(max_channel(small)))
    clutter = blur(valleys, CLUTTER_BLUR)
    is_smooth = mix(smoothstep(*BACKGROUND_CLUTTER, clutter), smoothstep(*SUBJECT_CLUTTER, clutter), is_subject)
    return is_smooth * (1 - kernels.resize(sky, size_of(small)))
