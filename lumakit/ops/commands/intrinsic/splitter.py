"""The default split of a frame into its intrinsic layers: linear picture = albedo · shading + specular."""

import math
import operator
from typing import NamedTuple

import numpy as np

from lumakit.ops.analysis.depth import DepthFinder, defer_nearness, has_real_depth
from lumakit.ops.analysis.opaque import sample_opaque
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.commands.intrinsic import highlights, retinex
from lumakit.ops.commands.intrinsic.params import Intrinsic
from lumakit.ops.filters.colour import convert_encoding
from lumakit.ops.kernels.deferred import Picture, compute, defer
from lumakit.ops.scene import Scene

# The time over which a video's scales are averaged, so that its layers do not flicker.
ADAPTATION_SECONDS = 2
# The split leaves a common scale open. The albedo at this quantile is taken to have the reflectance of white paper.
BRIGHTEST_QUANTILE = 0.98
PAPER_ALBEDO = 0.85
# A low-key photo has nothing as pale as paper, and that rule would bleach its dark skin. So unless a picture is in
# floats, whose scale is open, the shading at the same quantile is at least this: 1.5 stops under a full exposure.
MIN_BRIGHT_SHADING = 0.35


class Surface(NamedTuple):
    """The factors of the diffuse part, in linear light. Albedo is RGB, and shading is one plane.

    `nearness`, in 0..1, comes with them where real depth guided the multiscale method.
    """

    albedo: Picture
    shading: Picture
    nearness: Picture | None = None


def find_diffuse(scene: Scene, params: Intrinsic, depth_finder: DepthFinder, subject: Picture | None = None) -> Picture:
    """Return the frame without its highlights, as linear RGB. `subject` overrides the found one."""
    image = scene.deferred("srgb")
    if subject is None:
        subject = depth_finder.subject_finder.find_roughly(scene, image)
    sky = depth_finder.sky_finder(scene, image).picture
    return defer(convert_encoding, highlights.remove_highlights(image, subject, sky, params), "srgb", "linear")


def split_diffuse(
    scene: Scene, diffuse: Picture, params: Intrinsic, depth_finder: DepthFinder, shot_average: ShotAverage
) -> Surface:
    """Split the frame's diffuse part into albedo and shading. This moves the shot's averages on."""
    diffuse = compute(diffuse)  # It is costly, and every layer is made of it.
    nearness = None
    if has_real_depth(scene):
        nearness = defer_nearness(depth_finder(scene, scene.deferred("srgb")), shot_average)
    shading = retinex.estimate_shading(diffuse, scene.alpha, nearness, params)
    (log_scale,) = shot_average("scale", math.log(_choose_shading_scale(scene, diffuse, shading)))
    shading = defer(operator.mul, shading, math.exp(log_scale))
    return Surface(defer(operator.truediv, diffuse, shading), shading, nearness)


def _choose_shading_scale(scene: Scene, diffuse: Picture, shading: Picture) -> float:
    """Return the factor on the shading that gives the albedo a plausible lightness."""
    shadings = sample_opaque(shading, scene.alpha)
    albedos = sample_opaque(diffuse, scene.alpha).max(0) / shadings
    bright_albedo, bright_shading = (float(np.quantile(x, BRIGHTEST_QUANTILE)) for x in (albedos, shadings))
    least_scale = 1e-9 if scene.frame.is_float else MIN_BRIGHT_SHADING / bright_shading
    return max(bright_albedo / PAPER_ALBEDO, least_scale)
