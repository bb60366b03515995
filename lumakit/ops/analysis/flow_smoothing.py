"""Analysing a video only as often as its picture changes, and carrying the results along its motion.

A key frame is one that is analysed. Every later frame is matched to it by optical flow, and takes its results from
there, until too much of the picture no longer matches. The next key frame's results then fade in.
"""

from collections.abc import Callable
from typing import NamedTuple

from lumakit.frame import Pixels
from lumakit.ops import kernels
from lumakit.ops.analysis.flow import FlowEstimator, distance_outside, flow_to_coordinates, warp_by_flow
from lumakit.ops.analysis.shots import CutDetector
from lumakit.ops.filters.arithmetic import add_scaled
from lumakit.ops.filters.colour import colour_mismatch
from lumakit.ops.filters.pyramids import STAND_IN_SIDE, downscale_to, scale_size
from lumakit.ops.findings import Motion, Origin
from lumakit.ops.kernels.arrays import as_float, size_of
from lumakit.ops.kernels.deferred import Picture
from lumakit.ops.kernels.fuse import Upsampled, pixelwise, planewise
from lumakit.ops.kernels.maths import exp, where
from lumakit.ops.kernels.types import Array, Value, Values
from lumakit.ops.scene import Scene

# The long side at which motion is found, in pixels. The networks' answers are hardly finer than this.
FLOW_SIDE = 240
# The colour difference, in display values, at which a match is doubted. Noise stays below it, and an occlusion above.
MATCH_TOLERANCE = 0.06
# A pixel has changed if its match is below this, which is a difference of 1.5 times the tolerance.
CHANGED_MATCH = 0.1
# A frame becomes a key frame once its changed share of the picture, times its age in frames, reaches this. So a large
# change is answered soon, and a small one, such as a distant walker, a little later.
CHANGE_BUDGET = 0.15
# A key frame costs several times as much as another, so fast action gets one only this many frames after the last.
# The exception is a change of this share of the picture, as at a cut between two shots that look alike.
MIN_AGE = 3
SUDDEN_CHANGE = 0.3
# Between key frames, a matte trails a little behind a fast limb. These layers would show that, and allow less change.
OUTLINE_LAYERS = frozenset({"subject", "cutout"})
OUTLINE_CHANGE_BUDGET = 0.005
# The age in frames at which a key frame is replaced in any case, since a change in the dark may pass unseen.
MAX_AGE = 30
# The share of the difference from the earlier results that is left after each frame. That hides a network's jitter,
# and a new answer has still taken over within about ten frames.
MEMORY = 0.85
# Differences below this are dropped, so that a matte that fades out becomes truly empty.
NEGLIGIBLE = 1e-3


@pixelwise
def _rate_match(mismatch: Value, coordinates: Values, size: Values) -> Value:
    """1 where a pixel looks as it did, and 0 where it does not, or has come into view since."""
    return exp(-mismatch / MATCH_TOLERANCE**2 - distance_outside(coordinates, size) ** 2)


def _trace_back(picture: Array, step: Array, last: Motion) -> Origin:
    """Add the flow `step`, to the last frame, to that frame's own. Direct flow to the key frame loses fast limbs."""
    if last.is_key or last.origin is None:
        key_picture, age, flow = last.picture, 1, step
    else:
        key_picture, age, flow = last.origin.picture, last.origin.age + 1, step + warp_by_flow(last.origin.flow, step)
    coordinates = flow_to_coordinates(flow, picture)
    mismatch = kernels.box(colour_mismatch(picture, kernels.warp(key_picture, coordinates)), 1)
    return Origin(key_picture, age, flow, _rate_match(mismatch, coordinates, size_of(picture)[::-1]))


def _is_outdated(origin: Origin, shows_outline: bool) -> bool:
    if origin.age >= MAX_AGE:
        return True
    changed_share = float(as_float(origin.match < CHANGED_MATCH).mean())
    if shows_outline:
        return changed_share * origin.age >= OUTLINE_CHANGE_BUDGET
    if origin.age < MIN_AGE:
        return changed_share >= SUDDEN_CHANGE
    return changed_share * origin.age >= CHANGE_BUDGET


class _KeyFrameChooser:
    """Traces a clip's frames, in order, back to the last key frame."""

    def __init__(self) -> None:
        self.cuts = CutDetector()
        self.flow_estimator = FlowEstimator(fine=True, quick=True)
        self.last: tuple[Motion, Pixels] | None = None

    def follow(self, image: Picture, shows_outline: bool) -> Motion:
        small = downscale_to(image, STAND_IN_SIDE)
        picture = kernels.resize(small, scale_size(size_of(small), min(1, FLOW_SIDE / max(size_of(small)))))
        prepared = self.flow_estimator.prepare(picture)
        if self.cuts.starts_shot(picture) or self.last is None:
            motion = Motion(picture, is_key=True)
        else:
            last_motion, last_prepared = self.last
            origin = _trace_back(picture, self.flow_estimator.estimate(prepared, last_prepared, picture), last_motion)
            motion = Motion(picture, _is_outdated(origin, shows_outline), origin)
        self.last = motion, prepared
        return motion


@planewise
def _difference_where_matched(found: Value, carried: Value, match: Value) -> Value:
    difference = (carried - found) * match
    return where(abs(difference) > NEGLIGIBLE, difference, 0)


class _KeyResult(NamedTuple):
    """What was found in a key frame's picture, and how far the results before it differed from that."""

    picture: Array
    found: Array
    difference: Array | None

    def at_age(self, age: int) -> Array:
        if self.difference is None:
            return self.found
        return add_scaled(self.found, self.difference, MEMORY ** (age + 1))


class FlowSmoother:
    """Carries one result through a clip's frames, in order. All results of a frame share its key frame."""

    def __init__(self) -> None:
        self.chooser = _KeyFrameChooser()
        self.key_result: _KeyResult | None = None

    def __call__(self, scene: Scene, image: Picture, find: Callable[[], Array]) -> Array:
        """This frame's result. `find` computes it, as small planes, and is called for stills and key frames."""
        if not scene.moving:
            return find()
        if scene.findings.motion is None:
            shows_outline = not scene.wanted.isdisjoint(OUTLINE_LAYERS)
            scene.findings.motion = self.chooser.follow(image, shows_outline)
        motion = scene.findings.motion
        origin = motion.origin
        if origin is None or self.key_result is None or self.key_result.picture is not origin.picture:
            self.key_result = _KeyResult(motion.picture, find(), None)
            return self.key_result.found
        carried = warp_by_flow(self.key_result.at_age(origin.age), origin.flow)
        if not motion.is_key:
            return carried
        found = find()
        size = max(size_of(found), size_of(carried))
        found, carried = kernels.resize(found, size), kernels.resize(carried, size)
        self.key_result = _KeyResult(
            motion.picture, found, _difference_where_matched(found, carried, Upsampled(origin.match))
        )
        return self.key_result.at_age(0)
