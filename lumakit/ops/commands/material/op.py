"""Edit albedo, shading and highlights apart, and multiply them back together. All of it is in linear light."""

import logging
import operator
from collections.abc import Iterator

from lumakit.frame import Pixels
from lumakit.ops.analysis.depth import DepthFinder
from lumakit.ops.analysis.regions import RegionFinder
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.commands.intrinsic.params import Intrinsic
from lumakit.ops.commands.intrinsic.splitter import ADAPTATION_SECONDS, Surface, find_diffuse, split_diffuse
from lumakit.ops.commands.material.params import Material
from lumakit.ops.commands.material.sifting import masked_mean, sift_layer
from lumakit.ops.commands.material.surface import drape_texture, estimate_slopes, refract_background
from lumakit.ops.declare import UsesDepth, UsesRegion, parse_colour
from lumakit.ops.filters.arithmetic import blend, multiply
from lumakit.ops.filters.colour import luminance_of, max_channel, shoulder_gain, srgb_to_linear
from lumakit.ops.filters.matting import is_empty
from lumakit.ops.filters.pyramids import defer_resize
from lumakit.ops.kernels.arrays import full_like, subsample
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.fuse import pixelwise, planewise
from lumakit.ops.kernels.maths import clip, maximum, minimum, mix, power
from lumakit.ops.kernels.types import Value, Values
from lumakit.ops.scene import Scene
from lumakit.roles import SideInput

log = logging.getLogger(__name__)

# The settings that say where to edit or how to read depth, and by themselves ask for no edit.
PLACING_SETTINGS = {*UsesDepth.model_fields, *UsesRegion.model_fields}

# The split leaves real shading and grain in the albedo, so a new surface keeps this power of the old one's variation.
KEPT_VARIATION = 0.5
# Limits on that variation, in multiples of the mean, so that black and white marks do not show through in full.
VARIATION_LIMITS = (0.02, 4)

# Powers of the albedo's colour and of the shading that a translucent surface keeps. They are weak, so that the
# background dominates, yet the object keeps a tint and a shape.
GLASS_TINT = 0.3
GLASS_SHADING = 0.35
# The albedo below which colour is mostly noise, and tints nothing.
GLASS_DARK_ALBEDO = 0.02

# The linear level at which what the edit brightens starts to bend towards white.
HIGHLIGHT_KNEE = 0.7
# The most saturation that a colour loses in that bend. An overexposed colour pales, and would otherwise look flat.
HIGHLIGHT_PALING = 0.6


def material(scenes: Iterator[Scene], params: Material) -> Iterator[Scene]:
    """Edit the surfaces of each frame, inside the mask if there is one."""
    depth_finder = DepthFinder(params)
    shot_average = ShotAverage(seconds=ADAPTATION_SECONDS)
    region_finder = RegionFinder(params.region)
    asks_for_edit = params.model_dump(exclude_defaults=True).keys() - PLACING_SETTINGS
    for index, scene in enumerate(scenes):
        if not asks_for_edit and SideInput.TEXTURE not in scene.sides:
            if index == 0:
                log.warning("material: no edit was asked for, so nothing changes; try --preset wet or --colour teal")
            yield scene
            continue
        mask = region_finder.deferred_mask(scene, scene.deferred("srgb"))
        if mask is None:
            mask = defer_resize(full_like(scene.picture, 1, (1, 1)), scene.size)
        elif is_empty(mask):
            yield scene
            continue
        visible_mask = mask if scene.alpha is None else defer(multiply, mask, scene.alpha)
        shot_average.advance(scene.picture, float(scene.frame.duration), scene.moving)
        edited = _edit_picture(scene, visible_mask, params, depth_finder, shot_average)
        yield scene.with_image(defer(_blend_edit, scene.deferred("linear"), edited, mask, params.strength), "linear")


def _edit_picture(
    scene: Scene, mask: Picture, params: Material, depth_finder: DepthFinder, shot_average: ShotAverage
) -> Picture:
    """Return the whole picture with the edit. The mask says where its statistics are taken."""
    # What the user singled out is the subject of this edit, wherever it stands.
    is_confined = SideInput.MASK in scene.sides or params.region != "all"
    diffuse = find_diffuse(scene, Intrinsic(), depth_finder, subject=mask if is_confined else None)
    weights = subsample(mask)
    specular = sift_layer("specular", defer(operator.sub, scene.deferred("linear"), diffuse), weights, params.passes)
    settings = params.gloss, params.saturation, params.lightness
    if not _needs_shading(scene, params):
        return sift_layer("picture", defer(_recombine, diffuse, 1, specular, settings), weights, params.passes)

    surface = split_diffuse(scene, diffuse, Intrinsic(), depth_finder, shot_average)
    surface = _edit_surface(scene, surface, mask, weights, params)
    mean_shading = masked_mean(subsample(surface.shading), weights) + 1e-6
    light = defer(_change_contrast, surface.shading, mean_shading, params.shading)
    result = defer(_recombine, surface.albedo, light, specular, settings)
    if params.translucency:
        background = refract_background(scene.deferred("linear"), mask, estimate_slopes(surface, mask))
        glass = defer(_render_glass, background, surface.albedo, surface.shading, specular, mean_shading)
        result = defer(blend, result, glass, params.translucency)
    return sift_layer("picture", result, weights, params.passes)


def _needs_shading(scene: Scene, params: Material) -> bool:
    """Whether the edit treats albedo and shading differently. Otherwise their product serves, and is far cheaper."""
    sifts_a_factor = any(sift.layer in ("albedo", "shading") for sift in params.passes)
    is_repainted = SideInput.TEXTURE in scene.sides or params.colour is not None
    return sifts_a_factor or is_repainted or params.shading != 1 or params.translucency > 0


def _edit_surface(scene: Scene, surface: Surface, mask: Picture, weights: Pixels, params: Material) -> Surface:
    """Sift the albedo and the shading, and give the albedo any new texture or colour."""
    albedo = sift_layer("albedo", surface.albedo, weights, params.passes)
    surface = surface._replace(shading=sift_layer("shading", surface.shading, weights, params.passes))
    if SideInput.TEXTURE in scene.sides:
        texture, _ = scene.side_picture(SideInput.TEXTURE)
        draped = drape_texture(texture, mask, estimate_slopes(surface, mask), params.texture_size)
        albedo = _repaint(albedo, draped, weights)
    elif params.colour:
        albedo = _repaint(albedo, tuple(map(srgb_to_linear, parse_colour(params.colour))), weights)
    return surface._replace(albedo=albedo)


def _repaint(albedo: Picture, colour: Picture | tuple[float, ...], weights: Pixels) -> Picture:
    """Replace the albedo by a picture or by one colour."""
    lightness = defer(pixelwise(luminance_of), albedo)
    return defer(_vary_colour, lightness, colour, masked_mean(subsample(lightness), weights) + 1e-6)


@planewise
def _vary_colour(lightness: Value, colour: Value, mean_lightness: Value) -> Value:
    return colour * power(clip(lightness / mean_lightness, *VARIATION_LIMITS), KEPT_VARIATION)


@pixelwise
def _change_contrast(shading: Value, mean_shading: Value, exponent: Value) -> Value:
    return mean_shading * power(shading / mean_shading, exponent)


@pixelwise
def _recombine(albedo: Values, shading: Value, specular: Values, settings: Values) -> Values:
    gloss, saturation, lightness = settings
    light = lightness * shading
    grey = luminance_of(albedo)
    shines = [gloss * mix(luminance_of(specular), channel, minimum(saturation, 1)) for channel in specular]
    return tuple(
        maximum(mix(grey, channel, saturation), 0) * light + shine
        for channel, shine in zip(albedo, shines, strict=True)
    )


@pixelwise
def _render_glass(background: Values, albedo: Values, shading: Value, specular: Values, mean_shading: Value) -> Values:
    """Return the background as seen through the surface, under the surface's own highlights."""
    brightest = maximum(max_channel(albedo), 0) + GLASS_DARK_ALBEDO
    tints = [power(maximum(channel, GLASS_DARK_ALBEDO) / brightest, GLASS_TINT) for channel in albedo]
    shape = power(shading / mean_shading, GLASS_SHADING)
    return tuple(behind * tint * shape + shine for behind, tint, shine in zip(background, tints, specular, strict=True))


@pixelwise
def _blend_edit(old: Values, new: Values, mask: Value, strength: Value) -> Values:
    """Mix the edit in. What it brightens bends into white, without clipping a channel."""
    share = mask * strength
    rgb = [maximum(mix(before, after, share), minimum(before, 0)) for before, after in zip(old, new, strict=True)]
    peak = maximum(max_channel(rgb), 1e-6)
    fit = shoulder_gain(peak, max_channel(old), HIGHLIGHT_KNEE)
    return tuple(mix(channel * fit, peak * fit, HIGHLIGHT_PALING * (1 - fit)) for channel in rgb)
