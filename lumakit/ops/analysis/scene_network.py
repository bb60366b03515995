"""Asking the shipped network for a frame's disparity, subject and sky, or a user's network for a mask."""

import numpy as np

from lumakit.frame import Pixels
from lumakit.ops import kernels
from lumakit.ops.filters.pyramids import downscale_to
from lumakit.ops.findings import SceneEstimate
from lumakit.ops.kernels.arrays import size_of, to_device_of, to_host
from lumakit.ops.kernels.deferred import Picture
from lumakit.ops.kernels.maths import maximum
from lumakit.ops.kernels.types import Array
from lumakit.ops.scene import Network, Scene
from lumakit.roles import ModelRole

# The long side of what goes to the host for a network, in pixels. Few networks look at more.
NETWORK_SIDE = 1024
# Outputs within this much of 0..1 are probabilities, and others are logits.
PROBABILITY_TOLERANCE = 0.01
# Beyond this a logit means certainty, and its exponential would overflow.
MAX_LOGIT = 30


def network_input(image: Picture) -> Pixels:
    """A display-encoded picture, reduced, clipped to 0..1 and on the host."""
    return to_host(downscale_to(image, NETWORK_SIDE)).clip(0, 1)


def _to_probability(scores: Pixels) -> Pixels:
    """From one channel, or from classes with the background first, whether they are probabilities or logits."""
    if scores.min() >= -PROBABILITY_TOLERANCE and scores.max() <= 1 + PROBABILITY_TOLERANCE:
        return (scores[0] if len(scores) == 1 else 1 - scores[0]).clip(0, 1)
    logits = scores[0] if len(scores) == 1 else scores[1:].max(0) - scores[0]
    return 1 / (1 + np.exp(-logits.clip(-MAX_LOGIT, MAX_LOGIT)))


def predict_mask(network: Network, image: Picture) -> Array:
    """A segmentation network's probabilities, at its own size."""
    return to_device_of(image, _to_probability(network(network_input(image))))


def estimate_scene(scene: Scene, image: Picture) -> SceneEstimate:
    """The shipped network's answer, found once however many ops ask. On video, ask through a `FlowSmoother`."""
    if scene.findings.estimate is None:
        picture = network_input(image)
        disparity, subject, sky = to_device_of(image, scene.models[ModelRole.SCENE](picture))
        colours = to_device_of(image, kernels.resize(picture, size_of(sky)))
        scene.findings.estimate = SceneEstimate(colours, maximum(disparity, 0), subject, sky)
    return scene.findings.estimate
