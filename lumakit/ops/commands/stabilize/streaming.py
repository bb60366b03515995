"""The streaming method with optical flow (Shekhar, chapter 7).

P is the processed frame and I its guide. The reference A mixes the last result with P's warped neighbours, and the
result O = P + D takes its low frequencies from A and its gradients from P: (w − Δ)D = w(A − P).
"""

from collections.abc import Iterable, Iterator

from lumakit.ops.commands.stabilize.clips import Corrections, Models, SmallFrame, process_shots
from lumakit.ops.commands.stabilize.params import Stabilize
from lumakit.ops.commands.stabilize.weights import WeighedFrame, WeighShot, mix_neighbours
from lumakit.ops.filters import poisson
from lumakit.ops.kernels.arrays import full_like, stack_planes
from lumakit.ops.kernels.fuse import planewise
from lumakit.ops.kernels.maths import mix
from lumakit.ops.kernels.types import Array, Value

# Cycles of the solver. The weights are large nearly everywhere, so a second would remove only 0.3% more flicker.
SOLVER_ITERATIONS = 1
# The published pull is weaker, and its result is to match the chapter's own solver to a fraction of a level.
PAPER_ITERATIONS = 4


def find_offsets(weigh_shot: WeighShot, frames: Iterable[SmallFrame], models: Models, params: Stabilize) -> Corrections:
    """Yield each frame with the offset D to add to it."""
    return process_shots(lambda shot: _correct_shot(weigh_shot(shot, models, params)), frames, params.grid)


def _correct_shot(shot: Iterator[WeighedFrame]) -> Corrections:
    """A shot's first frame stays as it is."""
    first = next(shot).frame
    yield first, full_like(first.picture, 0)
    last_result = first.picture
    for weighed in shot:
        own, before, after = (frame.picture for frame in weighed.frames)
        offset = solve_offset(own, before, after, last_result, weighed)
        last_result = own + offset
        yield weighed.frame, offset


def solve_offset(own: Array, before: Array, after: Array, last_result: Array, weighed: WeighedFrame) -> Array:
    """Return the D that minimises equation 7.1, given P, the P before and after it, and the last O."""
    _, previous, following, past, future, pull, least_pull = weighed
    warped = previous.warp(before), following.warp(after), previous.warp(last_result)
    goal = _pull_to_reference(own, *warped, past, future, pull)
    if pull.ndim == 2:
        return poisson.solve(pull, goal, iterations=SOLVER_ITERATIONS, least=least_pull)
    channels = [
        poisson.solve(channel_pull, channel_goal[None], iterations=PAPER_ITERATIONS, least=least_pull)
        for channel_pull, channel_goal in zip(pull, goal, strict=True)
    ]
    return stack_planes(*channels)


@planewise
def _pull_to_reference(
    own: Value, previous: Value, following: Value, last_result: Value, past: Value, future: Value, pull: Value
) -> Value:
    """Return w(A − P), with A from equations 7.2, 7.4 and 7.5."""
    reference = mix(mix_neighbours(own, previous, following, past, future), last_result, past)
    return pull * (reference - own)
