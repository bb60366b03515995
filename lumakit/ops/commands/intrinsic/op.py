"""Take the highlights out, then split what is left: linear picture = albedo · shading + specular."""

import operator
from collections.abc import Iterator

from lumakit.ops.analysis.depth import DepthFinder, defer_nearness
from lumakit.ops.analysis.opaque import opaque_quantile
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.commands.intrinsic import published
from lumakit.ops.commands.intrinsic.params import Intrinsic
from lumakit.ops.commands.intrinsic.splitter import ADAPTATION_SECONDS, Surface, find_diffuse, split_diffuse
from lumakit.ops.filters.colour import convert_encoding
from lumakit.ops.kernels.deferred import Picture, compute, defer
from lumakit.ops.scene import Layer, Scene

SURFACE_LAYERS = {"albedo", "shading"}
# Shading can exceed 1, so an integer file shows this quantile of it at this linear level, with room for the rest.
SHADING_VIEW_QUANTILE = 0.97
SHADING_VIEW_LEVEL = 0.8


def intrinsic(scenes: Iterator[Scene], params: Intrinsic) -> Iterator[Scene]:
    """Give each frame the layers that are wanted, and its diffuse part as the result."""
    split = _split_as_published if params.method == "paper" else _split_multiscale
    depth_finder = DepthFinder(params)
    shot_average = ShotAverage(seconds=ADAPTATION_SECONDS)
    for scene in scenes:
        shot_average.advance(scene.picture, float(scene.frame.duration), scene.moving)
        diffuse, surface = split(scene, params, depth_finder, shot_average)
        layers = {"diffuse": Layer(diffuse, "linear", in_bars=None)}
        if "specular" in scene.wanted:
            layers["specular"] = Layer(defer(operator.sub, scene.deferred("linear"), diffuse), "linear")
        if surface:
            albedo, shading, _ = surface
            (brightest,) = shot_average("brightest", opaque_quantile(shading, scene.alpha, SHADING_VIEW_QUANTILE))
            layers["albedo"] = Layer(albedo, "linear", in_bars=None)
            layers["shading"] = Layer(shading, "linear", scale=SHADING_VIEW_LEVEL / brightest, in_bars=1)
        yield scene.with_image(diffuse, "linear", **layers)


def _split_multiscale(
    scene: Scene, params: Intrinsic, depth_finder: DepthFinder, shot_average: ShotAverage
) -> tuple[Picture, Surface | None]:
    """Return the linear diffuse part, and its factors if either is wanted."""
    diffuse = find_diffuse(scene, params, depth_finder)
    is_wanted = scene.wanted & SURFACE_LAYERS
    return diffuse, split_diffuse(scene, diffuse, params, depth_finder, shot_average) if is_wanted else None


def _split_as_published(
    scene: Scene, params: Intrinsic, depth_finder: DepthFinder, shot_average: ShotAverage
) -> tuple[Picture, Surface | None]:
    """The same by Shekhar 2023, chapter 3. It needs depth, so it takes the network's where there is no other."""
    image = scene.deferred("srgb")
    diffuse = convert_encoding(published.remove_highlights(compute(image), params), "srgb", "linear")
    if not scene.wanted & SURFACE_LAYERS:
        return diffuse, None
    nearness = compute(defer_nearness(depth_finder(scene, image), shot_average))
    return diffuse, Surface(*published.decompose(diffuse, nearness, params))
