"""Where a pose puts each pixel. The camera moves without turning, so a point's shift is linear in its nearness."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lumakit.ops.commands.photo3d.parallax import SWING_SHARE, Parallax
from lumakit.ops.commands.photo3d.paths import Pose
from lumakit.ops.kernels.arrays import subsample
from lumakit.ops.kernels.maths import clip
from lumakit.ops.kernels.types import Value, Values

# The share by which the nearest things grow against the farthest, one unit forward at the default swing.
GROWTH_PER_UNIT = 0.1
# The limit of that share. It stays well under 1, at which a layer could shrink to a point.
MAX_GROWTH = 0.6
# The most that a view is magnified to hide the photo's edge. Past that, the renderer's mirrored border shows.
MAX_CROP = 2


class Projection(NamedTuple):
    """A pixel at x with nearness n lands at x·(scale + growth·n) + offset_x + shift_x·n, and likewise in y."""

    scale: float
    growth: float
    offset_x: float
    shift_x: float
    offset_y: float
    shift_y: float


def make_projection(pose: Pose, parallax: Parallax, crop: float = 1) -> Projection:
    """Return the projection for a pose, magnified by `crop`. Things at the focus move only by zoom and pan."""
    height, width = parallax.size
    zoom = pose.zoom * crop
    growth = pose.forward * GROWTH_PER_UNIT * parallax.swing / (SWING_SHARE * max(height, width))
    growth = float(np.clip(growth, -MAX_GROWTH, MAX_GROWTH))
    scale = zoom * (1 - growth * parallax.focus)
    max_pan = (1 - 1 / pose.zoom) / 2  # A zoomed view can pan until it meets the photo's edge.

    def project_axis(length: int, shift: float, pan: float) -> tuple[float, float]:
        centre = (length - 1) / 2
        pan_pixels = (length - 1) * float(np.clip(pan, -max_pan, max_pan))
        offset = centre * (1 - scale) - zoom * (shift * parallax.focus + pan_pixels)
        return offset, zoom * (shift - centre * growth)

    # Near things move against the camera, and y points down.
    offset_x, shift_x = project_axis(width, -pose.right * parallax.swing, pose.pan_x)
    offset_y, shift_y = project_axis(height, pose.up * parallax.swing, pose.pan_y)
    return Projection(scale, zoom * growth, offset_x, shift_x, offset_y, shift_y)


def unproject(nearness: Value, y: Value, x: Value, view: Values, size: Values) -> Values:
    """In a formula: the x and y in the photo of what a view shows at this pixel, given its nearness.

    `view` is a `Projection`, and `size` the photo's height and width. Past its border, the photo is mirrored.
    """
    scale, growth, offset_x, shift_x, offset_y, shift_y = view
    height, width = size
    zoom = scale + growth * nearness
    column = _mirror_inside((x - offset_x - shift_x * nearness) / zoom, width)
    row = _mirror_inside((y - offset_y - shift_y * nearness) / zoom, height)
    return column, row


def _mirror_inside(coordinate: Value, length: Value) -> Value:
    """Reflect a coordinate that lies past either border back into 0..length − 1."""
    last = length - 1
    return clip(last - abs(last - abs(coordinate)), 0, last)


def choose_crop(poses: Sequence[Pose], parallax: Parallax) -> float:
    """Return the least magnification at which no pose sees past the photo's edge."""
    height, width = parallax.size
    nearness = subsample(parallax.nearness)
    border = np.concatenate([nearness[0], nearness[-1], nearness[:, 0], nearness[:, -1]])
    border_range = (float(border.min()), float(border.max()))
    crop = 1.0
    for pose in poses:
        view = make_projection(pose, parallax)
        for border_nearness in border_range:
            scale = view.scale + view.growth * border_nearness
            crop_x = _crop_for_axis(width, scale, view.offset_x + view.shift_x * border_nearness)
            crop_y = _crop_for_axis(height, scale, view.offset_y + view.shift_y * border_nearness)
            crop = max(crop, crop_x, crop_y)
    return crop


def _crop_for_axis(length: int, scale: float, offset: float) -> float:
    """Return the magnification about the centre that fills an axis, on which a pixel at x lands at x·scale + offset."""
    centre = (length - 1) / 2
    last_pixel = (length - 1) * scale + offset
    covered = min(centre - offset, last_pixel - centre)
    return centre / max(covered, centre / MAX_CROP, 1e-6)
