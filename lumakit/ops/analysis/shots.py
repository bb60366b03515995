"""Following a video: finding its cuts, and holding measurements steady between them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from lumakit.frame import Pixels
from lumakit.ops import kernels
from lumakit.ops.kernels.arrays import quantile, subsample, to_host
from lumakit.ops.kernels.deferred import Picture

Measurement = TypeVar("Measurement")

# A thumbnail this small keeps a shot's layout, and hardly changes when the camera or the subject moves.
SIGNATURE_SIZE = (16, 16)
# Pixels read to make it: about fifty for each cell, which averages the noise away.
SIGNATURE_SAMPLES = 12_000
# The picture's level is its mean below this quantile. A lamp in linear light would swamp the plain mean.
LEVEL_QUANTILE = 0.9
# Cells closer than this share of the level count as tied. Plain ranks would turn a flat picture's noise into a pattern.
TIE_SHARE = 0.05
# A quarter of an 8-bit code, which keeps a black frame from dividing by zero.
LEVEL_FLOOR = 1e-3
# Colours differ less between shots than ranks do, so they count this many times.
TINT_WEIGHT = 2

# A cut changes the signature by this much, plus `CUT_OVER_USUAL` times the usual change from frame to frame.
CUT_CHANGE = 0.2
CUT_OVER_USUAL = 2
# The usual change that a new shot is assumed to have, so that one which opens in motion is not cut again at once.
OPENING_CHANGE = 0.08
# The same after two cuts in a row, which are more likely a fast pan. Unrelated photos still differ by enough for a cut.
PANNING_CHANGE = 0.2
# The share of each frame's change that goes into the usual one: it follows a pan within about three frames.
ADAPTATION = 0.3
# How often a costly measurement is renewed within the time constant of its mean. More often would hardly change that.
RENEWALS = 6


def shot_signature(image: Picture) -> Pixels:
    """For each cell of a thumbnail: its rank in brightness, which neither flicker nor a fade changes, and its tint."""
    cells = to_host(kernels.resize(subsample(image, SIGNATURE_SAMPLES), SIGNATURE_SIZE)).reshape(3, -1)
    cells = np.where(np.isfinite(cells), cells, 0)
    grey = cells.mean(0)
    level = abs(np.minimum(grey, quantile(grey, LEVEL_QUANTILE)).mean())
    in_ties = grey / (TIE_SHARE * level + LEVEL_FLOOR)
    ranks = np.tanh(in_ties[:, None] - in_ties).mean(1)
    tint = (cells - grey) / (abs(grey) + level + LEVEL_FLOOR)
    return np.vstack([ranks, TINT_WEIGHT * (tint - tint.mean(1, keepdims=True))])


@dataclass
class CutDetector:
    """Says of each frame whether it starts a shot: it differs from the last far more than frames lately have."""

    last_signature: Pixels | None = None
    usual_change: float = OPENING_CHANGE
    follows_cut: bool = True

    def starts_shot(self, image: Picture) -> bool:
        previous = self.last_signature
        self.last_signature = shot_signature(image)
        if previous is None:
            return True
        change = float(np.abs(self.last_signature - previous).sum(0).mean())
        is_cut = change > CUT_CHANGE + CUT_OVER_USUAL * self.usual_change
        if is_cut:
            self.usual_change = max(self.usual_change, PANNING_CHANGE if self.follows_cut else OPENING_CHANGE)
        else:
            self.usual_change += ADAPTATION * (change - self.usual_change)
        self.follows_cut = is_cut
        return is_cut


@dataclass
class ShotAverage:
    """Running means of named measurements, with a time constant in seconds. They start anew at each cut.

    `frames` counts the frames of the shot so far, and `share` is how much the present one weighs in the means.
    """

    seconds: float
    means: dict[str, Pixels] = field(default_factory=dict)
    cuts: CutDetector = field(default_factory=CutDetector)
    frames: int = 0
    share: float = 1
    # The results that `occasionally` holds, and their age.
    recent: dict[str, Any] = field(default_factory=dict)
    recent_seconds: float = 0

    def advance(self, image: Picture, duration: float, moving: bool) -> None:
        """Call once for each frame, before its measurements."""
        if not moving or self.cuts.starts_shot(image):
            self.frames = 1
            self.means.clear()
        else:
            self.frames += 1
        self.share = 1.0 if self.frames == 1 else 1 - float(np.exp(-duration / self.seconds))
        self.recent_seconds += duration
        if self.frames == 1 or self.recent_seconds >= self.seconds / RENEWALS:
            self.recent.clear()
            self.recent_seconds = 0

    def occasionally(self, name: str, measure: Callable[[], Measurement]) -> Measurement:
        """Call `measure` on a shot's first frame and on every few after it. In between, return its last result."""
        if name not in self.recent:
            self.recent[name] = measure()
        return self.recent[name]

    def __call__(self, name: str, *measured: float) -> tuple[float, ...]:
        """Add this frame's values of a measurement, and return their means."""
        now = np.array(measured, np.float64)
        before = self.means.get(name, now)
        self.means[name] = before + (now - before) * self.share
        return tuple(self.means[name].tolist())
