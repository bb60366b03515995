"""Building the layers: the photo, and behind each of its depth edges a continuation of the far side.

Every layer keeps its own depth for each pixel, since flat layers look like cardboard. The edges are shared out
among the hidden layers by the depth of their far side, so that things which overlap each have their own background.

Throughout, `tear` is the step in nearness between neighbouring pixels above which a surface tears open.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from lumakit.frame import Pixels
from lumakit.ops import kernels
from lumakit.ops.commands.photo3d.edges import find_edge_feet, sharpen_depth_edges
from lumakit.ops.commands.photo3d.texture import TextureSource
from lumakit.ops.filters.pyramids import blur, fit_size, inpaint_or_average
from lumakit.ops.kernels.arrays import size_of, stack_planes, to_device_of, to_host
from lumakit.ops.kernels.cpu import threads
from lumakit.ops.kernels.deferred import Picture, compute, defer
from lumakit.ops.kernels.fuse import Upsampled, pixelwise
from lumakit.ops.kernels.maths import maximum, smoothstep, where
from lumakit.ops.kernels.types import Array, Value, Values

# The nearness of a layer where it is absent.
ABSENT = -1
# A surface tears where neighbours would move this many pixels apart, just before a whole pixel's gap opens.
TEAR_PIXELS = 0.9
# The long side at which hidden layers are filled, in pixels. The fill is smooth, so it needs no more.
# The lengths below are in pixels at this size.
WORKING_SIDE = 960

# A hidden layer goes this many pixels farther than can be uncovered, to hide its end.
REACH_MARGIN = 3
# It goes in front of a farther layer only where its own edge is at most this many times as far away as that one's.
MAX_DETOUR = 1.3
# The radius within which the near side of an edge is looked for, to measure the edge's height.
EDGE_HEIGHT_RADIUS = 2
# The sigma that smooths what is copied from the nearest edge, which jumps where two edges are equally near.
SEAM_BLUR = 1.5
# A pixel is on the far side if its nearness is within this many tears of the edge's foot, which allows for a slope,
# or within this share of the edge's height.
FAR_SIDE_TEARS = 2
FAR_SIDE_SHARE = 0.3
# Texture fades in as the gap that can open grows over these widths. In a narrow one, a copy only adds false detail.
TEXTURED_GAP = (3, 20)


class HiddenLayer(NamedTuple):
    """`nearness` is a plane in 0..1, and ABSENT where the layer has nothing.

    Its display-encoded RGB is worked out only when it is asked for. `sample(places)` gives it at some places, as a
    cubic `kernels.warp` would, and `whole()` gives it everywhere.
    """

    nearness: Picture
    sample: Callable[[Array], Array]
    whole: Callable[[], Picture]


class LayeredImage(NamedTuple):
    """`planes` are the photo's display-encoded RGB and its rim, which is 1 on background that moves with a near thing.

    They are kept together so that one warp samples them all. A sheet has no rim, and so only three planes.
    `nearness` is the photo's own, in 0..1.
    """

    planes: Array
    nearness: Array
    hidden: list[HiddenLayer]


def build_layers(image: Picture, nearness: Array, count: int, reach: float) -> LayeredImage:
    """Give the photo up to `count` − 1 hidden layers.

    `reach` is how far nearness 1 ever moves against nearness 0, in pixels.
    """
    tear = TEAR_PIXELS / max(reach, 1e-3)
    nearness, rim = sharpen_depth_edges(nearness, tear)
    planes = compute(defer(stack_planes, image, rim))

    size = fit_size(size_of(image), WORKING_SIDE)
    scale = size[1] / image.shape[2]
    small_nearness = to_host(kernels.resize(nearness, size, "nearest"))
    feet = find_edge_feet(small_nearness, tear / scale)
    if not feet.any():
        return LayeredImage(planes, nearness, hidden=[])

    small_colours = kernels.resize(planes[:3], size)
    texture = TextureSource(planes[:3], small_colours, nearness)
    colours = to_host(small_colours)
    near_side = kernels.dilate(small_nearness, EDGE_HEIGHT_RADIUS)
    any_edge = _find_nearest(feet, small_nearness)

    def continue_far_side(own_feet: Pixels) -> HiddenLayer:
        """Colour is spread from the far side alone, and is given texture from the background at that depth."""
        distance, foot_nearness = _find_nearest(own_feet, small_nearness)
        behind = blur(foot_nearness, SEAM_BLUR)
        fill = inpaint_or_average(colours, _is_far_side(small_nearness, behind, near_side, tear))
        amount, is_needed = _judge_gap(behind, near_side, distance, *any_edge, reach * scale)
        extent = Upsampled(to_device_of(nearness, stack_planes(behind, is_needed)))
        textured = texture.add_to(fill, behind, amount)
        return HiddenLayer(defer(_keep_where_hidden, nearness, extent, tear), textured.sample, textured.whole)

    groups = _group_by_depth(feet, small_nearness, count - 1)
    return LayeredImage(planes, nearness, threads.map_all(continue_far_side, groups, small_nearness.size))


def _group_by_depth(feet: Pixels, nearness: Pixels, count: int) -> list[Pixels]:
    """Split a mask into `count` masks of about equal area, from far to near, and drop the empty ones."""
    boundaries = np.quantile(nearness[feet], np.arange(1, count) / count).tolist()
    groups = [feet & (nearness > low) & (nearness <= high) for low, high in pairwise([-np.inf, *boundaries, np.inf])]
    return [group for group in groups if group.any()]


def _find_nearest(mask: Pixels, values: Pixels) -> tuple[Pixels, Pixels]:
    """Return for each pixel the distance to the nearest pixel of the mask, and the value there."""
    distance, labels = cv2.distanceTransformWithLabels(
        (~mask).astype(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_5, labelType=cv2.DIST_LABEL_PIXEL
    )
    return distance, values[mask].take(labels - 1)


@pixelwise
def _is_far_side(nearness: Value, behind: Value, near_side: Value, tear: Value) -> Value:
    """Return 1 where a pixel's colour may be spread into a layer that has the nearness `behind`."""
    return where(abs(nearness - behind) < maximum(FAR_SIDE_TEARS * tear, FAR_SIDE_SHARE * (near_side - behind)), 1, 0)


@pixelwise
def _judge_gap(
    behind: Value, near_side: Value, distance: Value, edge_distance: Value, edge_nearness: Value, reach: Value
) -> Values:
    """Return how much texture a layer gets, and 1 where it is needed.

    `distance` is that from the layer's own edges. `edge_distance` and `edge_nearness` are of the nearest edge of all.
    """
    gap = (near_side - behind) * reach
    can_be_uncovered = gap + REACH_MARGIN > distance
    # A surface does not go on in front of a farther one that shows much closer by.
    is_plausible = (distance < MAX_DETOUR * edge_distance + REACH_MARGIN) | (behind < edge_nearness)
    return smoothstep(*TEXTURED_GAP, gap), where(can_be_uncovered & is_plausible, 1, 0)


@pixelwise
def _keep_where_hidden(visible: Value, extent: Values, tear: Value) -> Value:
    """Keep the nearness `behind` where the camera can uncover it and the visible surface is well in front of it."""
    behind, is_needed = extent
    return where((is_needed > 0.5) & (visible > behind + tear), behind, ABSENT)
