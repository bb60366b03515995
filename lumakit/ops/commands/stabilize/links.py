"""Linking each frame to the one before and the one after, along the optical flow of its guide."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

from lumakit.frame import Pixels
from lumakit.ops import kernels
from lumakit.ops.analysis.flow import FlowEstimator, flow_to_coordinates
from lumakit.ops.commands.stabilize.clips import SmallFrame
from lumakit.ops.kernels.arrays import full_like
from lumakit.ops.kernels.cpu import threads
from lumakit.ops.kernels.types import Array

# Steps in the flow's search for each patch. Twice as many, which is the usual number, removed no more flicker.
FLOW_STEPS = 8


class Link(NamedTuple):
    """A neighbouring frame, and where each pixel is in it, as planes of x and y."""

    frame: SmallFrame
    sources: Array

    def warp(self, planes: Array) -> Array:
        """Move planes of the neighbour onto the frame that it is linked to: the chapter's Γ."""
        return kernels.warp(planes, self.sources)


def link_frames(
    shot: Iterable[SmallFrame], flow_estimator: FlowEstimator, both_ways: bool
) -> Iterator[tuple[SmallFrame, Link, Link]]:
    """Yield each frame with its links to the previous and the next. At the ends, a frame stands in for its neighbour.

    Unless flow is found `both_ways`, the next frame's backward flow is reversed to serve as the forward flow.
    """

    def link_pair(pair: tuple[tuple[SmallFrame, Pixels], ...]) -> tuple[Link, Link]:
        (earlier, earlier_input), (later, later_input) = pair
        backward = flow_estimator.estimate(later_input, earlier_input, later.guide)
        forward = flow_estimator.estimate(earlier_input, later_input, later.guide) if both_ways else -backward
        return _link_by_flow(earlier, backward), _link_by_flow(later, forward)

    frames = iter(shot)
    frame = next(frames)
    previous = _link_to_itself(frame)
    prepared = ((each, flow_estimator.prepare(each.guide)) for each in chain([frame], frames))
    for back, following in threads.map_ahead(link_pair, pairwise(prepared)):
        yield frame, previous, following
        frame, previous = following.frame, back
    yield frame, previous, _link_to_itself(frame)


def _link_by_flow(neighbour: SmallFrame, flow: Array) -> Link:
    return Link(neighbour, flow_to_coordinates(flow, neighbour.guide))


def _link_to_itself(frame: SmallFrame) -> Link:
    return _link_by_flow(frame, full_like(frame.guide[:2], 0))
