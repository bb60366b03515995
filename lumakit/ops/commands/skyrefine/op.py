"""Matte the sky, then improve it or replace it."""

from collections.abc import Iterator
from dataclasses import replace

from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.analysis.sky import Matting, SkyFinder
from lumakit.ops.commands.skyrefine.compositing import find_horizon, replace_sky
from lumakit.ops.commands.skyrefine.effects import apply_look
from lumakit.ops.commands.skyrefine.look import choose_ground_tint, choose_look
from lumakit.ops.commands.skyrefine.params import Skyrefine
from lumakit.ops.commands.skyrefine.published import PublishedMatting
from lumakit.ops.commands.skyrefine.twigs import open_twigs
from lumakit.ops.filters.foreground import cut_out
from lumakit.ops.filters.matting import invert_matte, is_empty
from lumakit.ops.filters.pyramids import defer_resize
from lumakit.ops.findings import Sky
from lumakit.ops.kernels.deferred import Picture
from lumakit.ops.scene import Layer, Scene
from lumakit.roles import SideInput

# Seconds over which the effects follow a video, so that a passing cloud or lamp does not make them flicker.
SMOOTHING_SECONDS = 2
# The outputs that need the matte alone, and none of the effects.
MATTE_OUTPUTS = frozenset({"matte", "confidence", "cutout"})


def skyrefine(scenes: Iterator[Scene], params: Skyrefine) -> Iterator[Scene]:
    """Find each frame's sky, put a new one in its place if one is given, and apply the effects through the matte."""
    method = PublishedMatting if params.method == "paper" else Matting
    settings = params.model_dump(include={"reach", "edge", "chroma_edge", "sharpness", "margin", "refine"})
    sky_finder = SkyFinder(method(**settings))
    shot_average = ShotAverage(SMOOTHING_SECONDS)
    horizon = 1.0
    for scene in scenes:
        image = scene.deferred("srgb")
        shot_average.advance(image, float(scene.frame.duration), scene.moving)

        is_replaced = SideInput.REPLACE in scene.sides
        sky = sky_finder(scene, image)
        if sky.probability is not None and (is_replaced or "cutout" in scene.wanted):
            sky = replace(sky, picture=open_twigs(image, sky.picture, sky.probability))
        scene = _attach_matte_outputs(scene, image, sky)
        if is_replaced and shot_average.frames == 1:  # The new sky stays where a shot's first frame put it.
            horizon = find_horizon(sky.picture)
        if not _needs_effects(scene, sky, params):
            yield scene
            continue

        if is_replaced:
            new_sky, _ = scene.side_picture(SideInput.REPLACE)
            tint = choose_ground_tint(image, sky.picture, scene.alpha, new_sky, params.tint, shot_average)
            image = replace_sky(image, sky.picture, new_sky, horizon, tint)

        look = choose_look(image, sky.picture, scene.alpha, params, shot_average, automatic=not is_replaced)
        yield scene.with_image(apply_look(image, sky.picture, look, shot_average), "srgb")


def _attach_matte_outputs(scene: Scene, image: Picture, sky: Sky) -> Scene:
    """Add the matte to the scene, and the confidence and the cutout if they are wanted."""
    scene = scene.with_layers(matte=Layer(sky.picture))
    if "confidence" in scene.wanted:
        scene = scene.with_layers(confidence=Layer(defer_resize(sky.confidence, scene.size)))
    if "cutout" in scene.wanted:
        scene = scene.with_layers(cutout=Layer(cut_out(image, invert_matte(sky.picture), scene.alpha), "srgb"))
    return scene


def _needs_effects(scene: Scene, sky: Sky, params: Skyrefine) -> bool:
    """Say whether the picture is wanted and would change. With no sky, only the ground's white balance changes it."""
    if scene.wanted <= MATTE_OUTPUTS:
        return False
    return params.ground_balance > 0 or not is_empty(sky.picture)
