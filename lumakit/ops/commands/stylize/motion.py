"""Carrying textures along a video's motion, so that the scene does not slide behind them.

A texture lies on three sheets. One moves as a whole, with the camera. The other two follow the optical flow, which
stretches them, so they take turns to fade out and start afresh (Neyret 2003; Bousseau et al. 2007). Wherever only the
camera moves, all three are the same, and the texture does not change at all.

A sheet is two planes: the x and y from each pixel to its place in the texture.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from lumakit.frame import Pixels
from lumakit.ops import kernels
from lumakit.ops.analysis.flow import FlowEstimator, warp_by_flow
from lumakit.ops.analysis.opaque import sample_opaque
from lumakit.ops.analysis.shots import CutDetector
from lumakit.ops.filters.pyramids import downscale_to
from lumakit.ops.kernels.arrays import full_like, pixel_coordinates, size_of, stack_planes, to_device_of
from lumakit.ops.kernels.fuse import Stencil, Upsampled, pixelwise
from lumakit.ops.kernels.maths import exp, floor, sqrt, where
from lumakit.ops.kernels.types import Array, Neighbours, Value, Values

# The long side at which motion is found, in pixels. A texture shows an error of the flow as a slow drift.
FLOW_SIDE = 480
# The life of a sheet. A shorter one makes the texture on moving things shimmer, and a longer one stretches it further.
SHEET_SECONDS = 1
# A sheet's weight falls to 1/e where it is stretched or sheared by this share, as it is where things pass each other.
MAX_STRAIN = 0.4
# Features smaller than this many pixels move by whole pixels, since interpolation would make their contrast pulse.
FINEST_INTERPOLATED = 2
# From this size on, bilinear interpolation loses little contrast, and the costlier cubic one is not needed.
FINEST_BILINEAR = 5
# Two copies of a noise that lie d features apart have a correlation of about exp(−this · d²).
DECORRELATION = 2


@dataclass(frozen=True)
class Drift:
    """Where a frame's textures lie: the camera's x and y, and the two flowing sheets with a plane of weight for each.

    Lengths are in the picture's pixels. The planes are smaller than the picture.
    """

    camera: tuple[float, float]
    sheets: tuple[Array, Array]
    weights: Array

    def carry(self, noise: Array, feature_pixels: float) -> Array:
        """Return a plane of noise, moved to where this frame has it, with its contrast kept."""
        shifts = (self.camera, Upsampled(self.sheets[0]), Upsampled(self.sheets[1]))
        is_cubic = FINEST_INTERPOLATED <= feature_pixels < FINEST_BILINEAR
        places = (_locate(noise, shift, *pixel_coordinates(noise), size_of(noise), feature_pixels) for shift in shifts)
        copies = [kernels.warp(noise, place, is_cubic) for place in places]
        return _blend_copies(*copies, *shifts, Upsampled(self.weights), feature_pixels)


class MotionFollower:
    """Follows a clip's frames in order."""

    def __init__(self) -> None:
        self.cuts = CutDetector()
        self.flow_estimator = FlowEstimator(fine=True)
        self.last_flow_input: Pixels | None = None
        # The camera's shift and the sheets are in the flow's pixels. Ages are shares of a sheet's life.
        self.camera = np.zeros((2, 1, 1))
        self.sheets: list[Array] = []
        self.ages: list[float] = []

    def advance(self, image: Array, alpha: Array | None, seconds: float) -> Drift | None:
        """Take the next frame, which lasts `seconds`. At the start of a shot, textures lie as they do on a still."""
        picture = downscale_to(image, FLOW_SIDE)
        flow_input = self.flow_estimator.prepare(picture)
        previous, self.last_flow_input = self.last_flow_input, flow_input
        if self.cuts.starts_shot(picture) or previous is None or previous.shape != flow_input.shape:
            self.camera = np.zeros((2, 1, 1))
            self.sheets = [full_like(picture[:2], 0)] * 2
            self.ages = [0, 0.5]
            return None

        flow = self.flow_estimator.estimate(flow_input, previous, picture)
        self.camera += np.median(sample_opaque(flow, alpha), (1, 2), keepdims=True)
        for index, sheet in enumerate(self.sheets):
            lives, self.ages[index] = divmod(self.ages[index] + seconds / SHEET_SECONDS, 1)
            if lives:
                self.sheets[index] = full_like(sheet, 0) + to_device_of(sheet, self.camera)
            else:
                self.sheets[index] = warp_by_flow(sheet, flow) + flow

        scale = image.shape[2] / picture.shape[2]
        fades = [1 - abs(2 * age - 1) for age in self.ages]
        weights = [_weigh_sheet(Stencil(sheet), fade) for sheet, fade in zip(self.sheets, fades, strict=True)]
        across, down = (scale * self.camera).ravel().tolist()
        first, second = self.sheets
        return Drift((across, down), (first * scale, second * scale), stack_planes(*weights))


@pixelwise
def _weigh_sheet(sheet: tuple[Neighbours, ...], fade: Value) -> Value:
    squared_strain = sum((shift.right - shift.left) ** 2 + (shift.below - shift.above) ** 2 for shift in sheet) / 4
    return fade * exp(-squared_strain / MAX_STRAIN**2)


def _mirror_endlessly(place: Value, length: Value) -> Value:
    """Bring any coordinate onto an axis that repeats, with every second copy reversed."""
    within_pair = place + 0.5 - 2 * length * floor((place + 0.5) / (2 * length))
    return length - abs(length - within_pair) - 0.5


@pixelwise
def _locate(_size_giver: Value, shift: Values, y: Value, x: Value, size: Values, feature_pixels: Value) -> Values:
    """Return the x and y in the texture that a sheet's shift leads to."""
    across, down = (where(feature_pixels < FINEST_INTERPOLATED, floor(part + 0.5), part) for part in shift)
    height, width = size
    return _mirror_endlessly(x + across, width), _mirror_endlessly(y + down, height)


@pixelwise
def _blend_copies(
    on_camera: Value,
    on_first: Value,
    on_second: Value,
    camera: Values,
    first: Values,
    second: Values,
    sheet_weights: Values,
    feature_pixels: Value,
) -> Value:
    """The camera's sheet takes the weight that the others leave. Unlike copies partly cancel, which is made up for."""
    weights = (1 - sum(sheet_weights), *sheet_weights)
    variance = sum(weight * weight for weight in weights)
    sheets = zip(weights, (camera, first, second), strict=True)
    for (weight, (x, y)), (other_weight, (other_x, other_y)) in combinations(sheets, 2):
        squared_distance = ((x - other_x) ** 2 + (y - other_y) ** 2) / feature_pixels**2
        variance = variance + 2 * weight * other_weight * exp(-DECORRELATION * squared_distance)
    return (weights[0] * on_camera + weights[1] * on_first + weights[2] * on_second) / sqrt(variance)
