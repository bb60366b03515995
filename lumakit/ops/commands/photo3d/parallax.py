"""Turning a depth map into how far each pixel moves with the camera."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lumakit.ops.analysis.depth import defer_nearness
from lumakit.ops.analysis.focus import focus_on_point, focus_on_subject
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.analysis.subject import SubjectFinder
from lumakit.ops.commands.photo3d.outlines import grow_to_outlines
from lumakit.ops.commands.photo3d.params import Photo3d
from lumakit.ops.commands.photo3d.paths import Pose, longest_travel
from lumakit.ops.findings import DepthMap
from lumakit.ops.kernels.arrays import size_of
from lumakit.ops.kernels.deferred import compute
from lumakit.ops.kernels.types import Array, Size
from lumakit.ops.scene import Scene

# Seconds over which the depth range and the focus follow a video, so that the view does not jump between frames.
SMOOTHING_SECONDS = 2
# The default swing, as a share of the long side. More shows more depth, and more of the filled-in background.
SWING_SHARE = 0.028
# The range of nearness for an automatic focus. A pivot at either end of the scene would move all the rest one way,
# and need twice the crop.
AUTO_FOCUS_RANGE = (0.25, 0.7)


@dataclass(frozen=True)
class Parallax:
    """A camera at position 1 shifts each pixel by swing · (nearness − focus).

    `nearness` is a plane of the picture's size, from 0 for the farthest to 1 for the nearest. `swing` is in pixels, and
    `focus` is the nearness that stays still. `reach` is how far nearness 1 ever moves against nearness 0, in pixels.
    """

    nearness: Array
    swing: float
    focus: float
    reach: float

    @property
    def size(self) -> Size:
        return size_of(self.nearness)


class ParallaxChooser:
    """Chooses each frame's parallax for a camera that takes these poses. Advance its `shot_average` for each frame."""

    def __init__(self, params: Photo3d, poses: Sequence[Pose], subject_finder: SubjectFinder) -> None:
        self.params = params
        self.poses = poses
        self.subject_finder = subject_finder
        self.shot_average = ShotAverage(SMOOTHING_SECONDS)

    def choose(self, scene: Scene, depth: DepthMap, fit_outlines: bool) -> Parallax:
        """Scale the depth to a standard swing around the focus. A single view keeps a disparity in pixels as it is."""
        params = self.params
        travel = longest_travel(self.poses, has_page="page" in scene.wanted)
        if params.is_single_view and depth.kind == "pixels":
            # Position 1 is then the real camera one baseline away, for which only infinity stays still.
            largest_disparity = max(float(depth.values.max()), 1e-6)
            swing = largest_disparity * params.parallax
            return Parallax((depth.values / largest_disparity).clip(0, 1), swing, focus=0, reach=swing * travel)

        image = scene.deferred("srgb")
        nearness = compute(defer_nearness(depth, self.shot_average))
        if fit_outlines:
            nearness = grow_to_outlines(image, nearness)
        if params.focus:
            (focus,) = self.shot_average("focus", focus_on_point(nearness, params.focus).nearness)
        else:
            found = focus_on_subject(nearness, self.subject_finder.find_roughly(scene, image))
            (focus,) = np.clip(self.shot_average("focus", found.nearness), *AUTO_FOCUS_RANGE).tolist()
        swing = SWING_SHARE * max(size_of(nearness)) * params.parallax
        return Parallax(nearness, swing, focus, reach=swing * travel)
