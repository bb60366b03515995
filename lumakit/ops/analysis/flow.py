"""Optical flow. It is found on the host, by DIS (Kroeger et al. 2016) or by a network.

A flow is two planes: how far each pixel of one picture has moved in x and in y in another, in the flow's own pixels.
"""

import math

import cv2
import numpy as np

from lumakit.errors import LumakitError
from lumakit.frame import Pixels
from lumakit.ops import kernels
from lumakit.ops.filters.arithmetic import multiply
from lumakit.ops.filters.colour import luma
from lumakit.ops.kernels.arrays import pixel_coordinates, size_of, to_device_of, to_host
from lumakit.ops.kernels.fuse import Upsampled, pixelwise
from lumakit.ops.kernels.maths import clip
from lumakit.ops.kernels.types import Array, Size, Value, Values
from lumakit.ops.scene import Network

# DIS needs room for its patches at several scales, so a smaller picture is padded to this many pixels.
MIN_SIDE = 48
# The mean that luma is scaled to, in 8-bit codes. It leaves room for what is twice as bright.
STANDARD_MEAN = 110
# Added to the picture's mean, so that the noise of a black frame is not raised without limit.
MEAN_FLOOR = 0.01
# A quick search has patches this many pixels apart, so that they do not overlap, and takes this many steps for each.
QUICK_PATCH_STRIDE = 8
QUICK_STEPS = 5


def normalize_for_flow(image: Array) -> Pixels:
    """What DIS follows: 8-bit luma at a standard brightness, so that neither darkness nor flicker misleads it.

    `image` is RGB, or a plane that is luma already.
    """
    _, grey = cv2.threshold(to_host(image if image.ndim == 2 else luma(image)), 0, 0, cv2.THRESH_TOZERO)
    codes = cv2.convertScaleAbs(grey, alpha=STANDARD_MEAN / (cv2.mean(grey)[0] + MEAN_FLOOR))
    if min(grey.shape) >= MIN_SIDE:
        return codes
    margins = [(0, max(0, MIN_SIDE - side)) for side in grey.shape]
    return np.pad(codes, margins, "edge")


class FlowEstimator:
    """Finds where each pixel of one picture is in another. `fine` works at their size, and otherwise at half of it.

    `quick` takes a fifth of the time, and gives a rougher flow. `steps` limits the search for each patch.
    """

    def __init__(
        self, network: Network | None = None, fine: bool = False, quick: bool = False, steps: int | None = None
    ) -> None:
        self.network = network
        self.solver = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
        self.solver.setFinestScale(0 if fine else 1)
        self.solver.setVariationalRefinementIterations(0 if quick else 2)
        if quick:
            self.solver.setPatchStride(QUICK_PATCH_STRIDE)
            self.solver.setGradientDescentIterations(QUICK_STEPS)
        if steps:
            self.solver.setGradientDescentIterations(steps)

    def prepare(self, image: Array) -> Pixels:
        """The form in which a picture is compared. Keep it, since each frame is compared twice."""
        return to_host(image).clip(0, 1) if self.network else normalize_for_flow(image)

    def estimate(self, here: Pixels, there: Pixels, like: Array) -> Array:
        """The flow from one prepared picture to another, with the size and device of `like`."""
        height, width = size_of(like)
        if self.network is None:
            unpadded = self.solver.calc(here, there, None)[:height, :width]
            return to_device_of(like, np.moveaxis(unpadded, 2, 0))
        flow = self.network(here, there, native=True)
        if len(flow) != 2:
            raise LumakitError(f"the flow model gives {len(flow)} channels, where x and y are needed")
        stretch = np.array([width / flow.shape[2], height / flow.shape[1]])[:, None, None]
        return kernels.resize(to_device_of(like, flow * stretch), (height, width))


@pixelwise
def _add_flow(_size_giver: Value, flow: Values, y: Value, x: Value, stretch: Values) -> Values:
    return x + flow[0] * stretch[0], y + flow[1] * stretch[1]


def flow_to_coordinates(flow: Array, like: Array) -> Array:
    """A flow as coordinates for `kernels.warp`, at the size of `like`."""
    height, width = size_of(like)
    rows, columns = size_of(flow)
    plane = like if like.ndim == 2 else like[0]
    return _add_flow(plane, Upsampled(flow), *pixel_coordinates(like), (width / columns, height / rows))


def flow_to_block_offsets(flow: Array, size: Size, side: int) -> Array:
    """A flow as offsets for `kernels.shift_blocks`, in a picture of `size` whose blocks have this side."""
    height, width = size
    rows, columns = size_of(flow)
    means = kernels.resize(flow, (math.ceil(height / side), math.ceil(width / side)))
    return multiply(means, (width / columns, height / rows))


def distance_outside(coordinates: Values, size: Values) -> Value:
    """In a formula: how many pixels an x and y lie beyond a picture of this width and height."""
    return sum(abs(clip(place, 0, side - 1) - place) for place, side in zip(coordinates, size, strict=True))


def warp_by_flow(there: Array, flow: Array) -> Array:
    """The picture that the flow leads to, moved onto the one that it starts from."""
    return kernels.warp(there, flow_to_coordinates(flow, there))
