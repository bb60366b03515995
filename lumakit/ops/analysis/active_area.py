"""Finding the active area: the part of a frame that is picture, inside any bars, border or transparent margin.

A bar is a run of lines of one colour that ends at a straight, sharp edge. The edge is what tells it from a black sky or
a white backdrop, which belong to the picture. Greys are shares of white, in the file's own values.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lumakit.frame import Frame, Pixels
from lumakit.ops.filters.colour import luma_of
from lumakit.ops.kernels.arrays import quantile, to_host
from lumakit.ops.kernels.types import Size

CODE = 1 / 255
# Pixels that are read from each line.
LINE_SAMPLES = 96
# How far a bar's line may stray from its colour on average, and how far next to the picture, where a codec rings.
FLAT = 1.5 * CODE
RINGING = 8 * CODE
# Ringing stays within a block of the codec, so the edge lies within this many lines of the last flat one.
RINGING_LINES = 16
# The least step from a bar to the picture, which half of the pixels along the edge must show.
MIN_STEP = 2 * CODE
# Just before a sharp edge, the difference from the bar's colour is below this share of the difference just after it.
SHARPNESS = 0.25
# Greys up to this are black. It admits video black that was read as full range, which is 16 codes.
BLACK = 18 * CODE
# The thickest bars, as shares of the side. An upright video in a wide frame has black bars of 0.34. A wide margin of
# another colour is more likely a backdrop.
MAX_BLACK_BAR = 0.4
MAX_OTHER_BAR = 0.2
# Opposite bars are a pair if their thicknesses differ by no more than this share of the side.
PAIR_TOLERANCE = 0.02
# A frame with a side of fewer pixels than this has too few lines to judge.
MIN_SIDE = 32


class Bars(NamedTuple):
    """The thickness in pixels of the bars at the two ends of one axis."""

    before: int = 0
    after: int = 0


class ActiveArea(NamedTuple):
    """Where the picture lies in a frame of `size`."""

    size: Size
    rows: Bars
    columns: Bars

    @property
    def is_whole(self) -> bool:
        return not any((*self.rows, *self.columns))

    def slices(self, size: Size) -> tuple[slice, slice]:
        """The area's rows and columns in a version of the frame that has this size. They are never empty."""

        def scale(bars: Bars, own_side: int, side: int) -> slice:
            start = min(round(bars.before * side / own_side), side - 1)
            return slice(start, max(side - round(bars.after * side / own_side), start + 1))

        return scale(self.rows, self.size[0], size[0]), scale(self.columns, self.size[1], size[1])


def whole_area(frame: Frame) -> ActiveArea:
    return ActiveArea(frame.size, Bars(), Bars())


def _is_unscaled(frame: Frame) -> bool:
    """Whether the frame is linear light of no fixed scale, in which only no light at all is a bar."""
    return frame.is_float and frame.encoding == "linear"


def _sample_greys(lines: Pixels, frame: Frame) -> Pixels:
    """Return the luma of a few pixels of each line, since a codec lets colour bleed into bars. Transparent is black."""
    step = max(1, lines.shape[1] // LINE_SAMPLES)
    samples = lines[:, step // 2 :: step].transpose(2, 0, 1).astype(np.float32) / frame.white
    channels = np.nan_to_num(samples).clip(0, 1) if frame.is_float else samples
    greys = channels[0] if frame.is_grey else to_host(luma_of(channels[:3]))
    if _is_unscaled(frame):
        greys = np.sign(greys)
    return greys * channels[-1] if frame.has_alpha else greys


def _is_black(line: Pixels, frame: Frame) -> bool:
    return bool(_sample_greys(line, frame).mean() <= BLACK)


def _differences_from_bar(lines: Pixels, frame: Frame) -> Pixels | None:
    """Return how far each sample is from the first line's grey, as deep as a bar can be. None if it is not flat."""
    first = _sample_greys(lines[:1], frame)
    grey = quantile(first, 0.5)
    if np.abs(first - grey).mean() > FLAT or (_is_unscaled(frame) and grey > 0):
        return None
    depth = int(len(lines) * (MAX_BLACK_BAR if grey <= BLACK else MAX_OTHER_BAR))
    return np.abs(_sample_greys(lines[: depth + 2], frame) - grey)


def _measure_bar(differences: Pixels) -> int:
    """Return the number of lines before a straight, sharp edge, or 0 if the flat lines end in any other way."""
    profile = differences.mean(1)
    flat_lines = int(np.argmax(profile > FLAT))
    nearby = profile[flat_lines : flat_lines + RINGING_LINES]
    edge = flat_lines + int(np.argmax(nearby > SHARPNESS * nearby.max()))
    if flat_lines == 0 or edge + 1 >= len(profile):
        return 0
    is_straight = np.median(differences[edge + 1]) >= MIN_STEP
    is_sharp = profile[max(edge - 2, 0)] < SHARPNESS * profile[edge + 1]
    return edge if is_straight and is_sharp else 0


def _is_bar(differences: Pixels | None, thickness: int) -> bool:
    """Whether so many lines are mostly of the bar's colour. Subtitles and logos may stand on them."""
    if differences is None or thickness > len(differences):
        return False
    typical = np.median(differences[: max(thickness - 1, 1)], axis=1)
    return bool(typical.max() <= RINGING and np.median(typical) <= FLAT)


def _find_bars(lines: Pixels, frame: Frame, held: Bars, needs_pair: bool) -> Bars:
    """Return the bars at both ends of `lines`. Those `held` from the last frame stay for as long as they are there."""
    start = _differences_from_bar(lines, frame)
    if start is None and needs_pair:
        return Bars()
    end = _differences_from_bar(lines[::-1], frame)
    before, after = (0 if differences is None else _measure_bar(differences) for differences in (start, end))
    # Where the picture is dark beside one bar, or a subtitle stands on it, the opposite bar shows where it ends.
    if before and not after and _is_bar(end, before):
        after = before
    if after and not before and _is_bar(start, after):
        before = after

    tolerance = PAIR_TOLERANCE * len(lines)
    is_pair = min(before, after) > 0 and abs(before - after) <= tolerance
    if any(held) and _is_bar(start, held.before) and _is_bar(end, held.after):
        return Bars(before, after) if is_pair and before > held.before + tolerance else held
    if is_pair:
        return Bars(before, after)
    if needs_pair:
        return Bars()
    return Bars(before if _is_black(lines[:1], frame) else 0, after if _is_black(lines[-1:], frame) else 0)


@dataclass
class ActiveAreaFinder:
    """Finds the active area of a clip's frames in order, and holds it steady. A still may have a lone black bar."""

    moving: bool
    last: ActiveArea | None = None

    def __call__(self, frame: Frame) -> ActiveArea:
        whole = whole_area(frame)
        if min(frame.size) < MIN_SIDE:
            return whole
        held = self.last if self.last and self.last.size == frame.size else whole
        rows = _find_bars(frame.pixels, frame, held.rows, self.moving)
        between_bars = frame.pixels[rows.before : frame.size[0] - rows.after]
        columns = _find_bars(between_bars.swapaxes(0, 1), frame, held.columns, self.moving)
        self.last = ActiveArea(frame.size, rows, columns)
        return self.last
