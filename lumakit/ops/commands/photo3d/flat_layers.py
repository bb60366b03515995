"""The layered depth image as published (Shekhar, section 5.4): one flat layer for each even bin of depth."""

from dataclasses import replace
from functools import partial
from itertools import product

import cv2
import numpy as np

from lumakit.frame import DepthKind, Pixels
from lumakit.ops import kernels
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.commands.photo3d.layering import ABSENT, HiddenLayer, LayeredImage
from lumakit.ops.findings import DepthMap
from lumakit.ops.kernels.arrays import as_float, full_like, stack_planes, to_device_of, to_host
from lumakit.ops.kernels.deferred import compute
from lumakit.ops.kernels.maths import floor
from lumakit.ops.kernels.types import Array

# A layer is inpainted this many pixels farther than can be uncovered, since rendering samples between pixels.
REACH_MARGIN = 2.5
# For inpainting, the chapter's σ_s in pixels, and its σ_r of 12 levels.
SPATIAL_SIGMA = 5
TONAL_SIGMA = 12 / 255
# The window is 15 pixels wide, the largest that goes with equation 3.7.
RADIUS = 7
# Each iteration fills a ring this many pixels deep. It is well inside the window, so every pixel has many sources.
RING_DEPTH = 3
# The tonal exponent is capped, so that in float32 a colour that is like none of its neighbours still has weights.
MAX_EXPONENT = 60


def quantize_depth(depth: DepthMap, count: int, shot_average: ShotAverage) -> tuple[Array, DepthMap]:
    """Return the chapter's D_Q, a plane of bins from 0 for the farthest, and the map with each bin at its middle."""
    disparity = depth.disparity()
    low, high = shot_average("disparity", float(disparity.min()), float(disparity.max()))
    bin_width = (high - low) / count
    bins = floor((disparity - low) / max(bin_width, 1e-12)).clip(0, count - 1)
    kind: DepthKind = "pixels" if depth.kind == "pixels" else "disparity"
    return bins, replace(depth, picture=low + (bins + 0.5) * bin_width, kind=kind, offset=0)


def separate_and_inpaint(
    image: Array, bins: Array, nearness: Array, count: int, reach: float
) -> tuple[LayeredImage, list[Array]]:
    """Continue each bin behind nearer ones, as far as they can uncover it. This runs on the host.

    Return the layers to render, and each bin's whole layer as RGBA, farthest first. `reach` is that of the `Parallax`.
    """
    colours, host_bins, host_nearness = to_host(image), to_host(bins), to_host(nearness)
    cards, hidden_layers = [], []
    for number in range(count):
        visible = host_bins == number
        own_nearness = host_nearness[visible].max(initial=0)
        widest_gap = reach * (host_nearness.max() - own_nearness)
        distance = cv2.distanceTransform((~visible).astype(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
        covered = (host_bins > number) & (distance <= widest_gap + REACH_MARGIN)
        inpainted, present = inpaint_bilaterally(colours, visible, covered)
        card = to_device_of(image, stack_planes(inpainted, present))
        cards.append(card)
        if (is_hidden := present & covered).any():
            hidden_nearness = to_device_of(image, np.where(is_hidden, own_nearness, ABSENT))
            sample = partial(kernels.warp, card[:3], cubic=True)
            hidden_layers.append(HiddenLayer(hidden_nearness, sample, partial(compute, card[:3])))
    no_rim = full_like(nearness, 0)
    return LayeredImage(stack_planes(image, no_rim), nearness, hidden_layers), cards


def inpaint_bilaterally(image: Pixels, visible: Pixels, covered: Pixels) -> tuple[Pixels, Pixels]:
    """Continue the `visible` pixels of RGB planes into the `covered` ones, ring by ring (section 5.4.2).

    Return the planes, and the mask of all that is visible or was reached.
    """
    colours = np.pad(image, ((0, 0), (RADIUS, RADIUS), (RADIUS, RADIUS)))
    known = np.pad(visible, RADIUS)
    missing = np.pad(covered, RADIUS)
    while (ring := missing & (to_host(kernels.dilate(as_float(known), RING_DEPTH)) > 0)).any():
        places = np.flatnonzero(ring)
        # A covered pixel's own colour is that of what hides it, so it starts from the mean of its known neighbours.
        start = _filter_at(places, colours, known, centre=None)
        colours[:, ring] = _filter_at(places, colours, known, centre=start)
        known |= ring
        missing &= ~ring
    inside = np.s_[..., RADIUS:-RADIUS, RADIUS:-RADIUS]
    return colours[inside], known[inside]


def _filter_at(places: Pixels, colours: Pixels, known: Pixels, centre: Pixels | None) -> Pixels:
    """Equations 3.7 and 3.8 over the known neighbours of some flat indices. With no `centre`, tone does not count."""
    width = known.shape[1]
    flat_colours, flat_known = colours.reshape(3, -1), known.ravel()
    total = np.zeros((3, len(places)), np.float32)
    total_weight = np.zeros(len(places), np.float32)
    for down, across in product(range(-RADIUS, RADIUS + 1), repeat=2):
        sources = places + (down * width + across)
        neighbours = flat_colours.take(sources, axis=1)
        weight = flat_known[sources] * np.float32(np.exp(-(down**2 + across**2) / (2 * SPATIAL_SIGMA**2)))
        if centre is not None:
            exponent = np.square(neighbours - centre).sum(0) / (2 * TONAL_SIGMA**2)
            weight *= np.exp(-np.minimum(exponent, MAX_EXPONENT))
        total += weight * neighbours
        total_weight += weight
    return total / total_weight
