"""Camera paths: the built-in loops, and a user's keyframes."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lumakit.ops.commands.photo3d.params import Keyframe, Photo3d, Stereo
from lumakit.ops.kernels.maths import smoothstep

# The length of a video, when neither the flag nor the keyframes give one.
DEFAULT_SECONDS = 4

# The shapes of the built-in paths, in a pose's units. They set a look, and nothing else depends on them.
# Both loops are wider than they are tall, as a head moves more sideways than up and down.
ORBIT_HEIGHT = 0.45
SPIRAL_HEIGHT = 0.6
# The spiral starts at this radius and widens by this much, which keeps it inside the orbit's width.
SPIRAL_START_RADIUS = 0.4
SPIRAL_WIDENING = 0.5
# The magnification that a dolly adds at its nearest. Moving forward alone keeps the focus at its size.
DOLLY_ZOOM = 0.12
# How far a dolly zoom backs away. Its only motion is the change of perspective, so it goes farther than a dolly.
DOLLY_ZOOM_RETREAT = 1.8

# How far each eye is from the camera, in a pose's units. By default the two views then differ by about 2% of the long
# side between nearest and farthest, which is little enough for the eyes to fuse.
EYE_OFFSET = 0.4
# A unit forward shifts a pixel as far as this many units sideways. At the picture's edge, that is
# GROWTH_PER_UNIT / 2 / SWING_SHARE, rounded up.
FORWARD_SHIFT = 2


class Pose(NamedTuple):
    """Where the camera is. It moves without turning.

    A position of 1 is the swing of a built-in path. `pan_x` and `pan_y` say how far right and down a zoomed view looks,
    as shares of the width and height.
    """

    right: float = 0
    up: float = 0
    forward: float = 0
    zoom: float = 1
    pan_x: float = 0
    pan_y: float = 0


# The farthest that a web page's pointer moves the camera, whatever the path. Its template has the same numbers.
PAGE_CORNER = Pose(right=1, up=0.6)


def _there_and_back(angle: float) -> float:
    """Rise smoothly from 0 to 1 and return, over one turn."""
    return (1 - math.cos(angle)) / 2


def _sway(angle: float) -> Pose:
    return Pose(right=math.sin(angle))


def _orbit(angle: float) -> Pose:
    return Pose(right=math.sin(angle), up=ORBIT_HEIGHT * math.cos(angle))


def _spiral(angle: float) -> Pose:
    """Circle once on the way in, and once on the way out."""
    forward = _there_and_back(angle)
    radius = SPIRAL_START_RADIUS + SPIRAL_WIDENING * forward
    return Pose(right=math.sin(2 * angle) * radius, up=SPIRAL_HEIGHT * math.cos(2 * angle) * radius, forward=forward)


def _dolly(angle: float) -> Pose:
    forward = _there_and_back(angle)
    return Pose(forward=forward, zoom=1 + DOLLY_ZOOM * forward)


def _dolly_zoom(angle: float) -> Pose:
    return Pose(forward=-DOLLY_ZOOM_RETREAT * _there_and_back(angle))


# Each path takes an angle in radians, and is back at its start after one turn.
PATHS: dict[str, Callable[[float], Pose]] = {
    "sway": _sway,
    "orbit": _orbit,
    "spiral": _spiral,
    "dolly": _dolly,
    "dolly-zoom": _dolly_zoom,
}
# Each easing maps the share of the time that has passed to the share of the way that is covered.
EASINGS: dict[str, Callable[[float], float]] = {
    "linear": lambda t: t,
    "smooth": lambda t: smoothstep(0, 1, t),
    "ease-in": lambda t: t * t,
    "ease-out": lambda t: t * (2 - t),
}


def plan_poses(params: Photo3d) -> list[Pose]:
    """Return one pose for each frame of the output.

    The path's end would be the frame after the last, so a closed path loops without a repeated frame.
    """
    if params.view is not None:
        return [Pose(*params.view)]
    keyframe_seconds = params.keyframes[-1].time if params.keyframes else None
    seconds = params.seconds or keyframe_seconds or DEFAULT_SECONDS
    frame_count = max(1, round(seconds * params.fps))
    if params.keyframes:
        return [_interpolate_keyframes(params.keyframes, index / frame_count) for index in range(frame_count)]
    return [PATHS[params.path](2 * math.pi * index / frame_count) for index in range(frame_count)]


def eye_poses(pose: Pose, stereo: Stereo) -> list[Pose]:
    """Return the left and the right eye's pose, or without stereo only the camera's own."""
    if stereo == "none":
        return [pose]
    return [pose._replace(right=pose.right - EYE_OFFSET), pose._replace(right=pose.right + EYE_OFFSET)]


def longest_travel(poses: Sequence[Pose], has_page: bool) -> float:
    """Return how far the camera ever is from the photo's own place, as the move sideways that shifts pixels as much."""
    poses = [*poses, PAGE_CORNER] if has_page else poses
    return max(math.hypot(pose.right, pose.up) + FORWARD_SHIFT * abs(pose.forward) for pose in poses)


def _interpolate_keyframes(keyframes: Sequence[Keyframe], progress: float) -> Pose:
    """Return the pose after the share `progress`, in 0..1, of the keyframes' time."""
    times = np.array([index if keyframe.time is None else keyframe.time for index, keyframe in enumerate(keyframes)])
    fractional_index = float(np.interp(progress * times[-1], times, np.arange(len(keyframes))))
    index = int(fractional_index)
    previous = keyframes[index]
    following = keyframes[min(index + 1, len(keyframes) - 1)]
    share = EASINGS[following.easing](fractional_index % 1)
    start = np.array(_keyframe_pose(previous))
    end = np.array(_keyframe_pose(following))
    return Pose(*(start + (end - start) * share).tolist())


def _keyframe_pose(keyframe: Keyframe) -> Pose:
    look_x, look_y = keyframe.look_to
    return Pose(*keyframe.position, zoom=keyframe.zoom, pan_x=look_x - 0.5, pan_y=look_y - 0.5)
