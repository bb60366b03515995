"""How far the flow method trusts a frame's neighbours, judged from the guide I alone (Shekhar, chapter 7)."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from lumakit.ops import kernels
from lumakit.ops.analysis.flow import FlowEstimator
from lumakit.ops.analysis.opaque import sample_opaque
from lumakit.ops.commands.stabilize.clips import Models, SmallFrame
from lumakit.ops.commands.stabilize.links import FLOW_STEPS, Link, link_frames
from lumakit.ops.commands.stabilize.params import MAX_MEMORY, Stabilize
from lumakit.ops.filters.colour import colour_mismatch
from lumakit.ops.kernels.arrays import full_like
from lumakit.ops.kernels.fuse import planewise
from lumakit.ops.kernels.maths import exp, minimum
from lumakit.ops.kernels.types import Array, Value
from lumakit.roles import ModelRole

# The chapter's λ at a consistency of 1. Flicker in detail down to about a pixel is steadied at this pull.
DEFAULT_PULL = 10
# Equation 7.7 never falls below this share of λ. With x = √α·|I − Γ(I)|, each neighbour moves equation 7.6 by at most
# x·exp(−x²) / √α, which peaks at 1 / √(2eα).
LEAST_PAPER_WEIGHT = math.exp(-2 / math.e)

# The chapter's k1 at a consistency of 1. Each further unit multiplies the share that is forgotten by itself again.
DEFAULT_MEMORY = 0.8
# Memory stops growing at this consistency, where the default's is just under `MAX_MEMORY`.
MAX_MEMORY_CONSISTENCY = 1.8
# The next frame gets this share of what memory leaves.
FORESIGHT_SHARE = 0.8
# The limit of memory and foresight together. Above 1, the frame's own share would be negative.
MAX_NEIGHBOUR_SHARE = 0.98

# Trust falls to 1/e where the guide's squared error is this many times its noise, plus this least error, so that
# neither noise nor a slightly wrong flow is taken for an occlusion.
NOISE_MARGIN = 12
LEAST_ERROR = 0.045**2
# Pixels from which the noise is measured. Their median is off by about a percent.
NOISE_SAMPLES = 10_000


class WeighedFrame(NamedTuple):
    """A frame with its neighbours, and the chapter's w_p, w_n and w_c. No w_c is under `least_pull`.

    The weights are each one plane, or one for each channel.
    """

    frame: SmallFrame
    previous: Link
    following: Link
    past: Array
    future: Array
    pull: Array
    least_pull: float

    @property
    def frames(self) -> tuple[SmallFrame, SmallFrame, SmallFrame]:
        """The frame itself, the one before it and the one after it."""
        return self.frame, self.previous.frame, self.following.frame

    def merge_channels(self) -> "WeighedFrame":
        """Return weights of one plane each, which serve any number of channels."""
        if self.pull.ndim == 2:
            return self
        return self._replace(past=self.past.mean(0), future=self.future.mean(0), pull=self.pull.mean(0))


WeighShot: TypeAlias = Callable[[Iterable[SmallFrame], Models, Stabilize], Iterator[WeighedFrame]]


def weigh_as_published(shot: Iterable[SmallFrame], models: Models, params: Stabilize) -> Iterator[WeighedFrame]:
    """Equations 7.3, 7.6 and 7.7, for each channel. They trust only an exact match, so flow gets its whole search."""
    memory, foresight, pull = choose_limits(params)
    for frame, previous, following in link_frames(shot, FlowEstimator(models.get(ModelRole.FLOW)), both_ways=True):
        guide = frame.guide
        before, after = previous.warp(previous.frame.guide), following.warp(following.frame.guide)
        strictness = params.strictness or _suit_noise(colour_mismatch(guide, before), frame.opacity)
        past = _warping_weight((guide - before) ** 2, strictness, memory)
        future = _warping_weight((guide - after) ** 2, strictness, foresight)
        consistency = _consistency_weight(guide, before, after, past, future, strictness, pull)
        yield WeighedFrame(frame, previous, following, past, future, consistency, LEAST_PAPER_WEIGHT * pull)


def weigh_robustly(shot: Iterable[SmallFrame], models: Models, params: Stabilize) -> Iterator[WeighedFrame]:
    """Equation 7.3 on errors that are pooled over the channels and a few pixels, with the same pull everywhere."""
    memory, foresight, pull = choose_limits(params)
    flow_estimator = FlowEstimator(models.get(ModelRole.FLOW), steps=FLOW_STEPS)
    for frame, previous, following in link_frames(shot, flow_estimator, both_ways=False):
        past_error, future_error = (
            kernels.box(colour_mismatch(frame.guide, link.warp(link.frame.guide)), 1) for link in (previous, following)
        )
        strictness = params.strictness or _suit_noise(past_error, frame.opacity)
        past = _warping_weight(past_error, strictness, memory)
        future = _warping_weight(future_error, strictness, foresight)
        yield WeighedFrame(frame, previous, following, past, future, full_like(past, pull), pull)


def choose_limits(params: Stabilize) -> tuple[float, float, float]:
    """Return the most that is taken from the past and from the next frame, and the pull: the chapter's k1, k2 and λ.

    The chapter controls consistency by k1 and by λ (section 7.4.4). `consistency` moves both from their values at 1.
    """
    memory = DEFAULT_MEMORY if params.memory is None else params.memory
    memory = min(1 - (1 - memory) ** min(params.consistency, MAX_MEMORY_CONSISTENCY), MAX_MEMORY)
    foresight = FORESIGHT_SHARE * (1 - memory) if params.foresight is None else params.foresight
    foresight = min(foresight * min(params.consistency, 1), MAX_NEIGHBOUR_SHARE - memory)
    return memory, foresight, (params.pull or DEFAULT_PULL) * params.consistency


def _suit_noise(error: Array, opacity: Array | None) -> float:
    """Return a strictness that suits the median error, since most pixels match but for noise.

    With a fixed strictness, a noisy video would seem to be occluded everywhere, and would not be steadied.
    """
    noise = float(np.median(sample_opaque(error, opacity, NOISE_SAMPLES)))
    return 1 / (NOISE_MARGIN * noise + LEAST_ERROR)


def mix_neighbours(own: Value, previous: Value, following: Value, past: Value, future: Value) -> Value:
    """In a formula: equation 7.2 for the processed frames, and 7.6 for their guides."""
    return own + past * (previous - own) + future * (following - own)


@planewise
def _warping_weight(squared_error: Value, strictness: Value, limit: Value) -> Value:
    """Equation 7.3, clamped."""
    return minimum(exp(-strictness * squared_error), limit)


@planewise
def _consistency_weight(
    own: Value, previous: Value, following: Value, past: Value, future: Value, strictness: Value, pull: Value
) -> Value:
    """Equation 7.7."""
    return pull * exp(-strictness * (own - mix_neighbours(own, previous, following, past, future)) ** 2)
