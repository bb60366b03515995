"""Write a scene's depth, and what follows from it."""

from collections.abc import Iterator

import cv2
import numpy as np

from lumakit.ops import kernels
from lumakit.ops.analysis.depth import DepthFinder, defer_nearness
from lumakit.ops.analysis.depth_refinement import DepthSolver
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.commands.depth.normals import surface_normals
from lumakit.ops.commands.depth.params import Depth
from lumakit.ops.commands.depth.published import PublishedSolver
from lumakit.ops.filters.foreground import cut_out
from lumakit.ops.filters.morphology import local_range
from lumakit.ops.filters.pyramids import blur, defer_resize
from lumakit.ops.findings import DepthMap
from lumakit.ops.kernels.arrays import size_of
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.maths import exp
from lumakit.ops.kernels.types import Array, Device
from lumakit.ops.scene import Layer, Scene

# The layers that need no depth.
SUBJECT_LAYERS = frozenset({"subject", "cutout"})
# On video, the scale of the written map follows the scene within this many seconds.
AVERAGING_SECONDS = 2
# Confidence falls to 1/e at a step of one part in this many of the scene's depth, within `STEP_RADIUS` pixels.
STEP_DOUBT = 10
STEP_RADIUS = 2
# The confidence in depth that the shipped network estimated, against 1 for a measurement.
ESTIMATE_CONFIDENCE = 0.5
# A measurement vouches for about one part in this many of the map's long side.
MEASUREMENT_REACH = 300


def _doubt_steps(nearness: Array, confidence: Array | float) -> Array:
    step = local_range(nearness, STEP_RADIUS)
    return exp(-STEP_DOUBT * step) * confidence


def _rate_source(found: DepthMap) -> Picture | float:
    """The confidence in the map before its steps count: lower where it was filled in or estimated."""
    if found.measured is None:
        return ESTIMATE_CONFIDENCE if found.estimated else 1
    density = blur(found.measured, max(found.measured.shape) / MEASUREMENT_REACH)
    near_measurements = (density / float(found.measured.mean() + 1e-6)).clip(0, 1)
    return defer_resize(near_measurements, size_of(found.picture))


def _colour_map(nearness: Array, device: Device) -> Array:
    bgr = cv2.applyColorMap(kernels.to_pixels(nearness[None], "uint8"), cv2.COLORMAP_INFERNO)
    return kernels.to_planes(np.ascontiguousarray(bgr[..., ::-1]), 1 / 255, device)


def _depth_layers(scene: Scene, found: DepthMap, params: Depth, shot_average: ShotAverage) -> dict[str, Layer]:
    values = found.values
    (largest,) = shot_average("largest", max(float(values.max()), 1e-12))
    layers = {"depth": Layer(values, scale=1 / largest, measured=True, counts=found.counts)}
    if "confidence" in scene.wanted or "preview" in scene.wanted:
        nearness = defer_nearness(found, shot_average)
        layers["confidence"] = Layer(defer(_doubt_steps, nearness, _rate_source(found), margin=STEP_RADIUS))
        layers["preview"] = Layer(defer(_colour_map, nearness, scene.device))
    if "normals" in scene.wanted:
        normals = surface_normals(found.deferred_disparity(), params.field_of_view)
        layers["normals"] = Layer(normals, scale=0.5, offset=0.5)
    return layers


def depth(scenes: Iterator[Scene], params: Depth) -> Iterator[Scene]:
    method = PublishedSolver if params.method == "paper" else DepthSolver
    depth_finder = DepthFinder(params, method(params.reach, params.edge, params.iterations))
    shot_average = ShotAverage(AVERAGING_SECONDS)
    for scene in scenes:
        image = scene.deferred("srgb")
        shot_average.advance(image, float(scene.frame.duration), scene.moving)
        layers = {}
        if not scene.wanted <= SUBJECT_LAYERS:
            layers = _depth_layers(scene, depth_finder(scene, image), params, shot_average)
        if not scene.wanted.isdisjoint(SUBJECT_LAYERS):
            subject = depth_finder.subject_finder.deferred(scene, image)
            layers["subject"] = Layer(subject)
            if "cutout" in scene.wanted:
                layers["cutout"] = Layer(cut_out(image, subject, scene.alpha), "srgb")
        yield scene.with_layers(**layers)
