"""The layered depth image as published (Shekhar, section 5.4): one flat layer for each even bin of depth."""

from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from lumakit.frame import DepthKind, Pixels
from lumakit.ops import kernels
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.commands.photo3d.bilateral_inpainting import inpaint_bilaterally
from lumakit.ops.commands.photo3d.layered_image import ABSENT, HiddenLayer, LayeredImage
from lumakit.ops.findings import DepthMap
from lumakit.ops.kernels.arrays import full_like, stack_planes, to_device_of, to_host
from lumakit.ops.kernels.deferred import compute
from lumakit.ops.kernels.maths import floor, where
from lumakit.ops.kernels.types import Array

# A layer is inpainted this many pixels farther than can be uncovered, since rendering samples between pixels.
REACH_MARGIN = 2.5


def quantize_depth(depth: DepthMap, count: int, shot_average: ShotAverage) -> tuple[Array, DepthMap]:
    """Return the chapter's D_Q, a plane of bins from 0 for the farthest, and the map with each bin at its middle."""
    disparity = depth.disparity()
    low, high = shot_average("disparity", float(disparity.min()), float(disparity.max()))
    bin_width = (high - low) / count
    bins = floor((disparity - low) / max(bin_width, 1e-12)).clip(0, count - 1)
    kind: DepthKind = "pixels" if depth.kind == "pixels" else "disparity"
    return bins, replace(depth, picture=low + (bins + 0.5) * bin_width, kind=kind, offset=0)


def separate_and_inpaint(image: Array, bins: Array, nearness: Array, count: int, reach: float) -> list[Array]:
    """Return each bin's layer as RGBA, farthest first. It goes on behind nearer bins as far as they can uncover it.

    `reach` is how far nearness 1 ever moves against nearness 0, in pixels.
    """
    colours, host_bins, host_nearness = to_host(image), to_host(bins), to_host(nearness)
    cards = []
    for number in range(count):
        visible = host_bins == number
        widest_gap = reach * (host_nearness.max() - host_nearness[visible].max(initial=0))
        covered = (host_bins > number) & _lies_within(visible, widest_gap + REACH_MARGIN)
        inpainted, present = inpaint_bilaterally(colours, visible, covered)
        cards.append(stack_planes(to_device_of(image, inpainted), to_device_of(image, present)))
    return cards


def _lies_within(mask: Pixels, distance: float) -> Pixels:
    return cv2.distanceTransform((~mask).astype(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE) <= distance


def cards_to_layers(image: Array, cards: list[Array], bins: Array, nearness: Array) -> LayeredImage:
    """Return what the renderer takes: the photo, and then the inpainted part of each card that has one."""
    layers = []
    for number, card in enumerate(cards):
        is_hidden = (card[3] > 0) & (bins > number)
        if is_hidden.any():
            card_nearness = float(nearness[abs(bins - number) < 0.5].max())
            hidden_nearness = where(is_hidden, full_like(nearness, card_nearness), ABSENT)
            sample = partial(kernels.warp, card[:3], cubic=True)
            layers.append(HiddenLayer(hidden_nearness, sample, partial(compute, card[:3])))
    no_rim = full_like(nearness, 0)
    return LayeredImage(stack_planes(image, no_rim), nearness, layers)
