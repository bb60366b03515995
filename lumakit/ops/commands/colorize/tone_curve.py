"""The rising tone curve between a photo and a copy of it that was lightened, darkened or clipped before painting."""

from typing import NamedTuple

import numpy as np

from lumakit.frame import Pixels

# The curve has up to one knot for each 8-bit code, since a strong gamma bends within the darkest few.
LEVELS = 255
# Levels with fewer samples share a knot, so that a few painted pixels cannot place one.
MIN_KNOT_SAMPLES = 24


class _Knot(NamedTuple):
    """A run of the sorted samples, and the median of the copy in it."""

    start: int
    stop: int
    level: float


def _split_by_level(sorted_levels: Pixels) -> list[int]:
    """Return where each knot's run of samples ends."""
    stops = [0]
    for stop in np.flatnonzero(np.diff(np.rint(sorted_levels * LEVELS))) + 1:
        if stop - stops[-1] >= MIN_KNOT_SAMPLES and len(sorted_levels) - stop >= MIN_KNOT_SAMPLES:
            stops.append(int(stop))
    return [*stops[1:], len(sorted_levels)]


def fit_tone_curve(photo: Pixels, copy: Pixels) -> tuple[Pixels, Pixels]:
    """Fit a rising curve to pairs of samples, and return the photo's and the copy's levels at its knots.

    This is isotonic regression by pooling adjacent violators: a knot that lies below the last one is merged with it.
    It takes medians, so that strokes hardly move it.
    """
    order = np.argsort(photo, axis=None)
    photo, copy = photo.ravel()[order], copy.ravel()[order]
    knots: list[_Knot] = []
    for stop in _split_by_level(photo):
        start = knots[-1].stop if knots else 0
        level = float(np.median(copy[start:stop]))
        while knots and knots[-1].level > level:
            start = knots.pop().start
            level = float(np.median(copy[start:stop]))
        knots.append(_Knot(start, stop, level))
    x = [np.median(photo[knot.start : knot.stop]) for knot in knots]
    y = [knot.level for knot in knots]
    # The curve goes on at its mean slope, for the rare levels beyond its knots, such as those of glints.
    slope = (y[-1] - y[0]) / (x[-1] - x[0]) if len(x) > 1 else 0
    black = max(y[0] - slope * x[0], 0)
    white = min(y[-1] + slope * (1 - x[-1]), 1)
    return np.array([min(0, x[0]), *x, max(1, x[-1])]), np.array([black, *y, white])
