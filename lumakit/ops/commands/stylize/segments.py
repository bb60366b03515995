"""Dividing a picture among its styles."""

import numpy as np

from lumakit.errors import LumakitError
from lumakit.frame import Pixels
from lumakit.ops import kernels
from lumakit.ops.analysis.depth import DepthFinder, defer_nearness
from lumakit.ops.analysis.regions import RegionFinder
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.commands.stylize.params import UsesStyles
from lumakit.ops.filters.colour import luma_of
from lumakit.ops.filters.matting import defer_refined_mask, invert_matte
from lumakit.ops.filters.pyramids import blur
from lumakit.ops.kernels.arrays import as_float, stack_planes, subsample
from lumakit.ops.kernels.deferred import Picture, compute, defer
from lumakit.ops.kernels.fuse import pixelwise
from lumakit.ops.kernels.maths import array_library, smoothstep
from lumakit.ops.kernels.types import Array, Value, Values
from lumakit.ops.scene import Scene
from lumakit.roles import SideInput

# Seconds over which the range of depth follows a video, so that the bands do not jump.
SMOOTHING_SECONDS = 2
# How far a mask's edge may move to meet the picture's, as a share of the long side. It is short, to keep the shape.
MASK_REACH = 0.004
# Two bands of depth blend over this much nearness on each side of their border, so that a slope shows no hard line.
BAND_SOFTNESS = 0.02

# A colour of the label picture is a segment if it covers this share. Rarer ones are blends on soft edges.
MIN_LABEL_SHARE = 0.002
# Colours that differ by no more than this many levels of 255 are one label, blurred by compression.
LABEL_TOLERANCE = 12
# A label picture whose levels are all below this holds class numbers, and every level is a label of its own.
CLASS_NUMBER_LIMIT = 32
# The sigma, in pixels, that takes the staircase off a label's edge.
LABEL_EDGE_BLUR = 0.6


class Segmenter:
    """Finds the segments of each frame of a clip in turn, and holds them steady over a shot."""

    def __init__(self, params: UsesStyles, depth_finder: DepthFinder) -> None:
        self.params = params
        self.depth_finder = depth_finder
        self.shot_average = ShotAverage(SMOOTHING_SECONDS)
        self.region_finder = RegionFinder(params.region)

    def find_mattes(self, scene: Scene, image: Picture, style_count: int) -> list[Picture]:
        """Return for each style after the first the matte, in 0..1, through which it is laid over those before."""
        if SideInput.LABELS in scene.sides:
            return self._label_mattes(scene, style_count)
        if style_count == 1:
            return []
        if SideInput.MASK in scene.sides:
            self._check_style_count("--mask", 2, style_count)
            return [defer_refined_mask(image, scene.side_mask(SideInput.MASK), MASK_REACH)]
        if (region := self.region_finder.deferred(scene, image)) is not None:
            self._check_style_count("--mask", 2, style_count)
            return [region]

        kind = self.params.segment_kind
        if kind == "depth":
            return self._depth_mattes(scene, image, style_count)
        self._check_style_count(f"--segments {kind}", 3 if kind == "scene" else 2, style_count)
        mattes = []
        if kind in ("sky", "scene"):
            mattes.append(invert_matte(self.depth_finder.sky_finder(scene, image).picture))
        if kind in ("subject", "scene"):
            mattes.append(self.depth_finder.subject_finder.deferred(scene, image))
        return mattes

    def _check_style_count(self, source: str, segment_count: int, style_count: int) -> None:
        if style_count != segment_count:
            raise LumakitError(
                f"{source} makes {segment_count} segments, but --{self.params.longest_list} names {style_count}; "
                "give one for each segment, and the style none to leave a segment as it is"
            )

    def _depth_mattes(self, scene: Scene, image: Picture, band_count: int) -> list[Picture]:
        self.shot_average.advance(image, float(scene.frame.duration), scene.moving)
        nearness = defer_nearness(self.depth_finder(scene, image), self.shot_average)
        return [defer(_is_nearer, nearness, band / band_count) for band in range(1, band_count)]

    def _label_mattes(self, scene: Scene, style_count: int) -> list[Picture]:
        """Return the mattes of a label picture's segments, darkest first."""
        labels, _ = scene.side_picture(SideInput.LABELS)
        colours = _find_label_colours(labels)
        self._check_style_count("--labels", len(colours), style_count)
        numbers = compute(defer(_number_segments, labels, colours))
        masks = (kernels.resize(as_float(numbers >= number), scene.size) for number in range(1, style_count))
        return [blur(mask, LABEL_EDGE_BLUR) for mask in masks]


@pixelwise
def _is_nearer(nearness: Value, border: Value) -> Value:
    return smoothstep(border - BAND_SOFTNESS, border + BAND_SOFTNESS, nearness)


def _number_segments(labels: Array, colours: list[Pixels]) -> Array:
    """Give each pixel the number of the label that is nearest to it in colour."""
    distances = [_colour_distance(labels, tuple(colour / 255)) for colour in colours]
    return as_float(array_library(labels).argmin(stack_planes(*distances), 0))


@pixelwise
def _colour_distance(rgb: Values, colour: Values) -> Value:
    return sum(abs(own - other) for own, other in zip(rgb, colour, strict=True))


def _find_label_colours(labels: Array) -> list[Pixels]:
    """Return the colour of each segment as RGB in 0..255, darkest first."""
    samples = np.rint(subsample(labels).reshape(3, -1).T * 255)
    colours, areas = np.unique(samples, axis=0, return_counts=True)
    tolerance = 0 if colours.max() < CLASS_NUMBER_LIMIT else LABEL_TOLERANCE
    least_area = MIN_LABEL_SHARE * areas.sum()
    kept: list[Pixels] = []
    for index in np.argsort(-areas):
        if areas[index] < least_area:
            break
        if all(np.abs(colours[index] - other).max() > tolerance for other in kept):
            kept.append(colours[index])
    return sorted(kept, key=lambda colour: float(luma_of(colour)))
