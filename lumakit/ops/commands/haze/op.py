"""Haze in linear light: each pixel fades into the airlight by its range, and is then blurred by its range.

Diffusion is linear, so this equals diffusing the attenuated picture and the transmission, and adding the airlight last.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from lumakit.errors import LumakitError
from lumakit.ops import kernels
from lumakit.ops.analysis.depth import DepthFinder
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.commands.haze.airlight import choose_airlight
from lumakit.ops.commands.haze.diffusion import diffuse_in_cells, diffuse_plain
from lumakit.ops.commands.haze.glow import add_glow
from lumakit.ops.commands.haze.params import Haze
from lumakit.ops.commands.haze.range_map import SKY_RANGE, clear_foreground, depth_to_range
from lumakit.ops.commands.haze.shafts import add_shafts
from lumakit.ops.commands.haze.weather import add_ground_fog, add_patches
from lumakit.ops.filters.arithmetic import multiply
from lumakit.ops.filters.colour import convert_encoding
from lumakit.ops.filters.pyramids import STAND_IN_SIDE, defer_with_stand_in, downscale_to
from lumakit.ops.findings import DepthMap
from lumakit.ops.kernels.arrays import quantiles, size_of
from lumakit.ops.kernels.deferred import Picture
from lumakit.ops.kernels.fuse import Argument, Upsampled, pixelwise
from lumakit.ops.kernels.maths import clip, exp, mix, sqrt
from lumakit.ops.kernels.types import Value, Values
from lumakit.ops.scene import Layer, Scene

# Weather changes slowly, so on video its measurements are averaged over this many seconds.
AVERAGING_SECONDS = 8
# Koschmieder's constant: the optical depth at the visibility, where contrast has fallen to 2%.
VANISHING_DEPTH = 3.912
# The default absorption. With relative depth the haze starts behind the nearest things, so it must be denser to show.
MEASURED_ABSORPTION = 0.3
RELATIVE_ABSORPTION = 0.6
# The limit of `--scattering`. Beyond it nothing is left to see, and the blur would only cost time.
MAX_SCATTERING = 20
# The picture width, in pixels, for which `--blur` is given.
BLUR_WIDTH = 1600
# With disparity, this share of the picture counts as near enough to be sharp, but only up to `MAX_SHARP_RANGE`.
SHARP_SHARE = 0.05
MAX_SHARP_RANGE = 0.6
# The long side, in pixels, of the copy in which the light is measured.
SMALL_SIDE = 512


class Air(NamedTuple):
    """Optical depths over a range of 1. Attenuation is absorption and scattering together."""

    attenuation: float
    scattering: float


def _describe_air(params: Haze, depth: DepthMap, range_unit: float) -> Air:
    usual_absorption = RELATIVE_ABSORPTION if depth.is_relative else MEASURED_ABSORPTION
    absorption = usual_absorption if params.absorption is None else params.absorption
    attenuation = absorption + params.scattering
    if params.visibility is None:
        return Air(attenuation, params.scattering)
    if depth.kind != "distance" or depth.metres is None:
        raise LumakitError(
            "--visibility needs distances in metres; give a map with --depth and its unit with --depth-scale"
        )
    scattered_share = params.scattering / attenuation if attenuation else 1
    attenuation = VANISHING_DEPTH / params.visibility * range_unit * depth.metres
    return Air(attenuation, min(attenuation * scattered_share, MAX_SCATTERING))


def _optical_depth(ranges: Picture, air: Air, seconds: float, params: Haze, shot_average: ShotAverage) -> Picture:
    optical_depth = defer_with_stand_in(multiply, ranges, air.attenuation)
    if params.ground:
        optical_depth = add_ground_fog(optical_depth, ranges, params.ground, shot_average)
    if params.patchy:
        optical_depth = add_patches(optical_depth, ranges, params.patchy, params.seed, params.drift * seconds)
    return optical_depth


@pixelwise
def _attenuate(optical_depth: Value) -> Values:
    """The transmission, which is the share of a thing's light that arrives."""
    return (exp(-optical_depth),)


@pixelwise
def _add_airlight(rgb: Values, optical_depth: Value, airlight: Values) -> Values:
    transmission = exp(-optical_depth)
    return tuple(mix(air, own, transmission) for own, air in zip(rgb, airlight, strict=True))


@pixelwise
def _blur_variance(ranges: Value, sharp_range: Value, spread: Value) -> Value:
    """Scattered light spreads with the power 1.5 of the way that it has come."""
    way = clip((ranges - sharp_range) / (1 - sharp_range), 0, 1)
    return (1 + spread * way * sqrt(way)) ** 2


def _plan_scattering(
    ranges: Picture, air: Air, depth: DepthMap, params: Haze, shot_average: ShotAverage
) -> Callable[[Picture], Picture]:
    """A function that blurs any planes as this air does."""
    spread = params.blur * ranges.shape[1] / BLUR_WIDTH * air.scattering**0.5
    if not spread:
        return lambda planes: planes
    clean = params.edges == "clean"
    nearest = 0.0
    if clean and depth.kind != "distance":
        # Disparity does not say how far away the nearest thing is, so that is taken to be near enough to be sharp.
        nearest = min(*quantiles(ranges, SHARP_SHARE), MAX_SHARP_RANGE)
    (sharp_range,) = shot_average("sharp range", nearest)
    variance = defer_with_stand_in(_blur_variance, ranges, sharp_range, spread)
    diffuse = diffuse_plain if params.scheme == "plain" else diffuse_in_cells
    return lambda planes: diffuse(planes, variance, clean)


def _haze_scene(scene: Scene, params: Haze, depth_finder: DepthFinder, shot_average: ShotAverage) -> Scene:
    image = scene.deferred("srgb")
    shot_average.advance(downscale_to(image, STAND_IN_SIDE), float(scene.frame.duration), scene.moving)
    depth = depth_finder(scene, image)
    ranges, range_unit = depth_to_range(depth, shot_average, fill_by_boundary=params.holes == "boundary")
    if params.clear_near and depth.is_relative:
        subject = depth_finder.subject_finder.deferred(scene, image) if depth.estimated else None
        ranges = clear_foreground(ranges, subject, scene.alpha, shot_average)
    air = _describe_air(params, depth, range_unit)

    clear = defer_with_stand_in(convert_encoding, scene.picture, scene.encoding, "linear")
    small = downscale_to(clear, SMALL_SIDE)
    small_ranges = kernels.resize(ranges, size_of(small))
    colour = choose_airlight(small, small_ranges, scene.alpha, params.airlight, shot_average)
    airlight: Argument = colour
    if params.glow and depth.is_relative and not params.airlight:
        airlight = Upsampled(add_glow(colour, small, small_ranges, params.glow, air.attenuation, shot_average))

    optical_depth = _optical_depth(ranges, air, float(scene.frame.time), params, shot_average)
    scatter = _plan_scattering(ranges, air, depth, params, shot_average)
    hazy = scatter(defer_with_stand_in(_add_airlight, clear, optical_depth, airlight))
    if params.shafts:
        hazy = add_shafts(hazy, small, ranges, params, shot_average)

    layers = {"range": Layer(ranges, scale=1 / SKY_RANGE, measured=True)}
    if "transmission" in scene.wanted:
        layers["transmission"] = Layer(scatter(defer_with_stand_in(_attenuate, optical_depth)), measured=True)
    return scene.with_image(hazy, "linear", **layers)


def haze(scenes: Iterator[Scene], params: Haze) -> Iterator[Scene]:
    depth_finder = DepthFinder(params)
    shot_average = ShotAverage(AVERAGING_SECONDS)
    for scene in scenes:
        yield _haze_scene(scene, params, depth_finder, shot_average)
