"""What each hue usually looks like around each pixel, which a highlight on that hue is judged against.

A colour's whiteness is its darkest channel, and its spread is its brightest less its darkest. Adding white changes
neither the spread nor the hue.
"""

from lumakit.ops.filters.colour import max_channel, min_channel
from lumakit.ops.filters.pyramids import blur, downscale_to
from lumakit.ops.kernels.fuse import pixelwise
from lumakit.ops.kernels.maths import maximum, minimum, where
from lumakit.ops.kernels.types import Array, Value, Values

# Hues around the circle, 30° apart, so that neighbouring objects of different colours are measured apart.
HUES = 12
# The means are taken on a grid of this many cells along the long side, and blurred by this many cells. That is a
# twentieth of the picture, which reaches past a highlight to the surface around it.
GRID_SIDE = 40
GRID_BLUR = 2.0
# The whiteness above its surroundings at which a pixel counts half, so that highlights hardly enter the means.
PEAK_TOLERANCE = 0.02


def measure_hues(image: Array, peaks: Array) -> tuple[Array, Array]:
    """Return the paleness, which is whiteness divided by spread, and the spread. Each has a small plane for each hue.

    `image` is display-encoded RGB. `peaks` is how far each pixel's whiteness is above its surroundings.
    """
    sums = blur(downscale_to(_weigh_by_hue(image, peaks), GRID_SIDE), GRID_BLUR)
    whiteness, spread, weight = sums.reshape((3, HUES, *sums.shape[1:]))
    # A hue that is absent gets a paleness of 10, so that hardly any white counts as unusual for it.
    return (whiteness + 1e-9) / (spread + 1e-10), spread / (weight + 1e-9)


def look_up_hue(rgb: Values, *fields: Values) -> Values:
    """In a formula, interpolate each result of `measure_hues` at this colour's hue."""
    shares = _hue_shares(rgb)
    return tuple(sum(share * mean for share, mean in zip(shares, means, strict=True)) for means in fields)


def _hue_shares(rgb: Values) -> list[Value]:
    """Return how much a colour belongs to each hue. The two nearest share it."""
    r, g, b = rgb
    brightest = max_channel(rgb)
    spread = brightest - min_channel(rgb) + 1e-6
    # The hue of HSV in sixths of the circle, from 0 to 6.
    near_red = (g - b) / spread + where(g < b, 6, 0)
    near_green = 2 + (b - r) / spread
    near_blue = 4 + (r - g) / spread
    hue = where(r >= brightest, near_red, where(g >= brightest, near_green, near_blue)) * (HUES / 6)
    distances = [minimum(hue, HUES - hue), *(abs(hue - index) for index in range(1, HUES))]
    return [maximum(1 - distance, 0) for distance in distances]


@pixelwise
def _weigh_by_hue(rgb: Values, peak: Value) -> Values:
    """Return each hue's weighted whiteness, then each one's weighted spread, then the weights.

    Strong colours that are not peaks weigh most.
    """
    whiteness = min_channel(rgb)
    spread = max_channel(rgb) - whiteness
    importance = spread / (1 + (peak / PEAK_TOLERANCE) ** 2)
    weights = [share * importance for share in _hue_shares(rgb)]
    return *(weight * whiteness for weight in weights), *(weight * spread for weight in weights), *weights
