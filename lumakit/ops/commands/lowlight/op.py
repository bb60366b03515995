"""Brighten a dark picture: meter it, remove its noise, correct its exposure, and lift its shade."""

import logging
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from lumakit.ops.analysis.noise import NoiseLevels, measure_noise_levels
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.commands.lowlight.denoising import Denoiser
from lumakit.ops.commands.lowlight.exposure import (
    ILLUMINATION_SIDE,
    Exposure,
    choose_alpha,
    expose_each_pixel,
    expose_locally,
    exposure_gain,
)
from lumakit.ops.commands.lowlight.fusion import FUSION_REACH, fuse_exposures
from lumakit.ops.commands.lowlight.grading import apply_grade
from lumakit.ops.commands.lowlight.metering import read_meter
from lumakit.ops.commands.lowlight.params import Lowlight
from lumakit.ops.filters.arithmetic import blend
from lumakit.ops.filters.bilateral import filter_bilateral
from lumakit.ops.filters.pyramids import blur_reach, downscale_to
from lumakit.ops.kernels.arrays import stack_planes
from lumakit.ops.kernels.deferred import Picture, compute, defer
from lumakit.ops.kernels.fuse import planewise
from lumakit.ops.kernels.maths import mix
from lumakit.ops.kernels.types import Array, Value
from lumakit.ops.scene import Scene

log = logging.getLogger(__name__)

# The time over which a video's measurements are averaged, so that a blinking lamp does not pump the exposure.
ADAPTATION_SECONDS = 1.0
# Factors on the chosen α that give fusion a brighter and a darker exposure.
FUSION_BRACKET = (0.5, 1, 2)
# The intensity, two 8-bit codes, below which nothing is lifted even in a clean picture. It holds only a codec's blocks.
MIN_LIFTED = 0.008

# A typical intensity of the shadows, in which the gain shows most noise.
SHADOW_INTENSITY = 0.06

# The bilateral filter that splits off fine detail: the chapter's σ_s in pixels, and its σ_t in display values.
DETAIL_SPATIAL_SIGMA = 1
DETAIL_TONAL_SIGMA = 0.5


def lowlight(scenes: Iterator[Scene], params: Lowlight) -> Iterator[Scene]:
    """Brighten each frame, by the user's own α or as the meter chooses."""
    brighten = _brighten_as_published if params.restraint else _brighten_by_meter
    shot_average = ShotAverage(seconds=ADAPTATION_SECONDS)
    denoise = Denoiser(params.denoise, shot_average)
    for scene in scenes:
        image = scene.deferred("srgb")
        small = downscale_to(image, ILLUMINATION_SIDE)
        shot_average.advance(small, float(scene.frame.duration), scene.moving)
        yield brighten(scene, image, small, params, denoise)


def _brighten_as_published(scene: Scene, image: Picture, small: Array, params: Lowlight, denoise: Denoiser) -> Scene:
    """Shekhar's algorithm 1: expose the base layer by each α and γ, fuse the exposures, and add the detail back."""
    exposures = _list_exposures(params.restraint or (), params)
    image = denoise(scene, image, small, _shadow_gain(1, exposures, params))
    base = _remove_detail(image) if params.detail else image
    return _finish(scene, image, base, _expose(base, lambda: small, exposures, params), params)


def _brighten_by_meter(scene: Scene, image: Picture, small: Array, params: Lowlight, denoise: Denoiser) -> Scene:
    """Grade the frame as its shot needs, and expose only what stays in shade. A well-lit frame passes untouched."""
    shot_average = denoise.shot_average
    measured_noise = shot_average.occasionally("noise", partial(measure_noise_levels, image))
    noise = NoiseLevels(*shot_average("noise", *measured_noise))
    reading = read_meter(scene, small, noise.grain, params.brightness, shot_average)
    if shot_average.frames == 1:
        log.info("lowlight: gain %.2f, and %.2f more in the shade", reading.gain, reading.lift)
    if reading.is_well_lit and not params.gamma:
        denoise.temporal.reset()
        return scene

    alpha = choose_alpha(reading.lighting.shade, reading.lift, params.adaptive)
    alphas = [alpha * factor for factor in FUSION_BRACKET] if params.method == "fusion" else [alpha]
    floor = max(reading.lighting.backdrop, MIN_LIFTED)
    exposures = _list_exposures(alphas, params, spared=min(2 - params.strength, 1), floor=floor)
    image = denoise(scene, image, small, _shadow_gain(reading.gain, exposures, params))
    base = _remove_detail(image) if params.detail else image
    grade = partial(apply_grade, reading=reading, noise_floor=noise.floor)
    return _finish(scene, image, base, _expose(grade(base), lambda: compute(grade(small)), exposures, params), params)


def _list_exposures(alphas: Sequence[float], params: Lowlight, spared: float = 0, floor: float = 0) -> list[Exposure]:
    """Pair each α with its γ. A strength above 1 lowers the α. Without fusion, only the middle exposure is used."""
    exposures = [
        Exposure(float(alpha) / max(params.strength, 1), float(gamma), spared, floor)
        for alpha, gamma in zip(*np.broadcast_arrays(alphas, params.gamma or 1), strict=True)
    ]
    return exposures if params.method == "fusion" else [exposures[len(exposures) // 2]]


def _shadow_gain(grade_gain: float, exposures: Sequence[Exposure], params: Lowlight) -> float:
    """Return about how many times brighter a dark grey becomes."""
    middle = exposures[len(exposures) // 2]
    gain = SHADOW_INTENSITY ** (middle.gamma - 1) * exposure_gain(SHADOW_INTENSITY, middle, params.adaptive)
    return mix(1, gain * grade_gain, min(params.strength, 1))


def _expose(image: Picture, get_small: Callable[[], Array], exposures: Sequence[Exposure], params: Lowlight) -> Picture:
    """`get_small` makes a reduced copy of the picture, which only a local exposure needs."""
    if params.adaptive == "linear" and all(exposure.alpha == exposure.gamma == 1 for exposure in exposures):
        return image  # The equation's divisor is 1 everywhere.
    if len(exposures) > 1:
        return defer(_expose_and_fuse, image, exposures, params, margin=FUSION_REACH)
    if params.method == "local":
        return expose_locally(image, get_small(), exposures[0], params.adaptive)
    return defer(expose_each_pixel, image, exposures[0], params.adaptive)


def _expose_and_fuse(image: Array, exposures: Sequence[Exposure], params: Lowlight) -> Array:
    exposed = [expose_each_pixel(image, exposure, params.adaptive) for exposure in exposures]
    return fuse_exposures(exposed, params.fusion_exponents)


def _remove_detail(image: Picture) -> Array:
    def smooth(planes: Array) -> Array:
        return stack_planes(*(filter_bilateral(x, x, DETAIL_SPATIAL_SIGMA, DETAIL_TONAL_SIGMA) for x in planes))

    return compute(defer(smooth, image, margin=blur_reach(DETAIL_SPATIAL_SIGMA)))


def _finish(scene: Scene, image: Picture, base: Picture, exposed: Picture, params: Lowlight) -> Scene:
    """Add back the detail that the `base` lacks, and go only part of the way at a strength below 1."""
    if params.detail:
        exposed = defer(_add_detail, exposed, image, base, params.detail)
    return scene.with_image(exposed if params.strength >= 1 else defer(blend, image, exposed, params.strength), "srgb")


@planewise
def _add_detail(exposed: Value, original: Value, base: Value, amount: Value) -> Value:
    return exposed + (original - base) * amount
