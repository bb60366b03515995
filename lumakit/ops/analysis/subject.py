"""The main subject: an iPhone portrait's own matte, or what a segmentation model or the shipped network finds."""

import cv2
import numpy as np

from lumakit.frame import Pixels
from lumakit.ops import kernels
from lumakit.ops.analysis.attached_parts import add_attached_parts
from lumakit.ops.analysis.flow_smoothing import FlowSmoother
from lumakit.ops.analysis.scene_network import estimate_scene, predict_mask
from lumakit.ops.filters.alpha_matting import ALPHA_SHARPNESS, fit_alpha_planes
from lumakit.ops.filters.colour_model import weigh_by_colour
from lumakit.ops.filters.matting import defer_matte, make_empty_planes
from lumakit.ops.filters.pyramids import defer_resize
from lumakit.ops.findings import SceneEstimate
from lumakit.ops.kernels.arrays import size_of, subsample, to_device_of, to_host
from lumakit.ops.kernels.deferred import Picture
from lumakit.ops.kernels.maths import smoothstep
from lumakit.ops.kernels.types import Array
from lumakit.ops.scene import Scene
from lumakit.roles import ModelRole, SideInput

# The probability above which pixels join into regions.
REGION_PROBABILITY = 0.2
# Above this probability a pixel counts as sure. On the photos held back from training, a higher one loses true
# subjects and spares hardly any false ones.
SURE_PROBABILITY = 0.7
# A region fades in as its sure pixels grow over this share of the picture. The network suspects something in many
# pictures, but in a landscape it is sure of next to nothing.
SURE_AREA = (0.001, 0.003)


def _drop_doubtful_regions(probability: Pixels) -> Pixels:
    count, regions = cv2.connectedComponents((probability > REGION_PROBABILITY).astype(np.uint8))
    sure_area = np.bincount(regions[probability > SURE_PROBABILITY], minlength=count) / probability.size
    keep = to_host(smoothstep(*SURE_AREA, sure_area)).astype(np.float32)
    return probability * to_host(kernels.dilate(keep[regions], 1))


def has_subject(rough_subject: Array) -> bool:
    return float(rough_subject.max()) > 0.5


def sample_subject(plane: Picture, rough_subject: Array) -> Pixels:
    """Some of a plane's values inside the subject, clear of its outline. There are none if there is no subject."""
    samples = subsample(plane)
    return samples[to_host(kernels.resize(kernels.erode(rough_subject, 1), size_of(samples))) > 0.5]


def _has_own_matte(scene: Scene) -> bool:
    return SideInput.EMBEDDED_SUBJECT in scene.sides and ModelRole.SEGMENT not in scene.models


def _read_estimate(estimate: SceneEstimate) -> Array:
    """The shipped network's subject, with its doubts settled by colour and its missing parts found by depth."""
    probability = _drop_doubtful_regions(to_host(estimate.subject))
    probability = to_host(weigh_by_colour(estimate.colours, probability))
    return to_device_of(estimate.subject, add_attached_parts(probability, to_host(estimate.disparity)))


def _predict(scene: Scene, image: Picture) -> Array:
    if scene.findings.predicted_subject is None:
        if network := scene.models.get(ModelRole.SEGMENT):
            mask = predict_mask(network, image)
        else:
            mask = _read_estimate(estimate_scene(scene, image))
        scene.findings.predicted_subject = mask
    return scene.findings.predicted_subject


def _fit_planes(scene: Scene, image: Picture) -> Array:
    mask = _predict(scene, image)
    return fit_alpha_planes(image, mask) if has_subject(mask) else make_empty_planes(image)


class SubjectFinder:
    """Finds the subject of a clip's frames in order. Where there is none, its masks are 0."""

    def __init__(self) -> None:
        self.steady_mask = FlowSmoother()
        self.steady_planes = FlowSmoother()

    def deferred(self, scene: Scene, image: Picture) -> Picture:
        """The matte at the picture's size, with soft hair."""
        if scene.findings.subject is None:
            if _has_own_matte(scene):
                scene.findings.subject = defer_resize(self.find_roughly(scene, image), scene.size)
            else:
                planes = self.steady_planes(scene, image, lambda: _fit_planes(scene, image))
                scene.findings.subject = defer_matte(image, planes, ALPHA_SHARPNESS)
        return scene.findings.subject

    def find_roughly(self, scene: Scene, image: Picture) -> Array:
        """The mask at its source's own size, which is enough for statistics."""
        if scene.findings.rough_subject is None:
            if _has_own_matte(scene):
                scene.findings.rough_subject = scene.side_mask(SideInput.EMBEDDED_SUBJECT)
            else:
                scene.findings.rough_subject = self.steady_mask(scene, image, lambda: _predict(scene, image))
        return scene.findings.rough_subject
