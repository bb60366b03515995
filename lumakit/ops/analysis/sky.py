"""The sky's matte, after Liba et al. 2020: a rough mask, a confidence in it, and the weighted guided filter."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from lumakit.ops import kernels
from lumakit.ops.analysis.confidence import read_confidence
from lumakit.ops.analysis.flow_smoothing import FlowSmoother
from lumakit.ops.analysis.scene_network import estimate_scene, predict_mask
from lumakit.ops.filters import matting
from lumakit.ops.filters.colour import max_channel
from lumakit.ops.filters.colour_model import weigh_by_colour
from lumakit.ops.filters.morphology import local_range
from lumakit.ops.filters.pyramids import defer_resize, downscale_to, fit_size
from lumakit.ops.findings import SceneEstimate, Sky
from lumakit.ops.kernels.arrays import as_float, full_like, size_of
from lumakit.ops.kernels.deferred import Picture
from lumakit.ops.kernels.fuse import pixelwise
from lumakit.ops.kernels.maths import clip, maximum, mix, smoothstep, where
from lumakit.ops.kernels.types import Array, Mask, Value
from lumakit.ops.scene import Scene
from lumakit.roles import ModelRole, SideInput

# Between these probabilities the confidence is at its least. Outside them it rises along a bias curve.
UNSURE_LOW = 0.3
UNSURE_HIGH = 0.7
CONFIDENCE_BIAS = 0.8
MIN_CONFIDENCE = 0.01
# The sky's colour helps to find it as its mean largest channel rises over this range. Anything unlit is as dark as a
# night sky, and on the night photos held back from training, colour gains nothing.
DARK_TO_TELLING = (0.3, 0.5)

# In a user's mask, the values between these are grey.
GREY_LOW = 0.1
GREY_HIGH = 0.9
# A mask that is this many times smaller than the picture has greys that mean partial cover.
COVER_REDUCTION = 3
# The filter's spacing is at least this many of the rough mask's cells, or it would copy their steps.
MIN_SPACING_CELLS = 0.75

# The paper's density estimation: the kernel's deviation, its samples, the density above which a pixel is sky, and
# the confidences in the pixels that were given, that were found to be sky, and that were not.
DENSITY_SPREAD = 0.01
DENSITY_SAMPLES = 1024
SKY_DENSITY = 0.97
GIVEN_CONFIDENCE = 0.8
FOUND_CONFIDENCE = 0.6
REJECTED_CONFIDENCE = 0.4


class RoughSky(NamedTuple):
    """A mask and the confidence in it, at no more than the working size. With `is_cover`, greys are partial cover."""

    mask: Array
    confidence: Array
    is_cover: bool = False


@dataclass(frozen=True)
class Matting:
    """The default method, with the settings of `skyrefine`. Lengths are in pixels of a picture that is 1024 long."""

    reach: float = 16
    edge: float = 0.01
    sharpness: float = 14
    margin: float = 0
    refine: bool = True
    chroma_edge: float | None = None
    unsure_high: float = UNSURE_HIGH

    @property
    def edges(self) -> matting.Edges:
        return self.edge, self.chroma_edge or self.edge

    def choose_spacing(self, small: Array, mask: Array) -> float:
        reach = self.reach * max(size_of(small)) / matting.WORKING_SIDE
        return max(reach, MIN_SPACING_CELLS * small.shape[2] / mask.shape[1])

    def read_estimate(self, estimate: SceneEstimate) -> Array:
        """The shipped network's probability of sky. By day, its doubts are settled by colour."""
        sky = estimate.sky
        sureness = maximum(sky - UNSURE_HIGH, 0)
        level = float((max_channel(estimate.colours) * sureness).sum() / (sureness.sum() + 1e-9))
        daylight = smoothstep(*DARK_TO_TELLING, level)
        return mix(sky, weigh_by_colour(estimate.colours, sky), daylight) if daylight else sky

    def fit_planes(self, small: Array, rough: RoughSky) -> Array:
        """The colour planes that give the matte, from the picture at the working size."""
        if rough.is_cover:
            return matting.fit_planes_to_cover(small, rough.mask, self.edges, self.sharpness)
        spacing = self.choose_spacing(small, rough.mask)
        return matting.fit_colour_planes(small, rough.mask, rough.confidence, spacing, self.edges)


@pixelwise
def _confidence(probability: Value, unsure_high: Value) -> Value:
    sureness = maximum((UNSURE_LOW - probability) / UNSURE_LOW, (probability - unsure_high) / (1 - unsure_high))
    return maximum(matting.bias(clip(sureness, 0, 1), CONFIDENCE_BIAS), MIN_CONFIDENCE)


def _is_grey(mask: Array) -> Mask:
    return (mask > GREY_LOW) & (mask < GREY_HIGH)


def _decide_by_density(small: Array, mask: Array, undetermined: Mask) -> RoughSky:
    """Call an undetermined pixel sky if its colour is common in the rest of the sky."""
    inside = (mask > 0.5) & ~undetermined
    is_sky = matting.colour_density(small, inside, undetermined, DENSITY_SPREAD, DENSITY_SAMPLES) > SKY_DENSITY
    confidence = where(is_sky, full_like(mask, FOUND_CONFIDENCE), REJECTED_CONFIDENCE)
    return RoughSky(where(undetermined, as_float(is_sky), mask), where(undetermined, confidence, GIVEN_CONFIDENCE))


def _read_given_mask(scene: Scene, small: Array, settings: Matting) -> RoughSky:
    is_trimap = SideInput.TRIMAP in scene.sides
    given = scene.side_mask(SideInput.TRIMAP if is_trimap else SideInput.MASK)
    if not is_trimap and not settings.margin:
        mask = kernels.resize(given, size_of(small)) if given.shape[1] > small.shape[2] else given
        is_cover = COVER_REDUCTION * given.shape[1] <= scene.size[1] and bool(_is_grey(given).any())
        return RoughSky(mask, _confidence(mask, settings.unsure_high), is_cover)
    mask = kernels.resize(given, size_of(small), "nearest" if is_trimap else "smooth")
    undetermined = _is_grey(mask)
    if settings.margin:
        radius = math.ceil(settings.margin * max(size_of(small)) / matting.WORKING_SIDE)
        undetermined |= local_range(mask, radius) > 0.5
    return _decide_by_density(small, mask, undetermined)


class SkyFinder:
    """Mattes a clip's frames in order.

    Given `settings`, it works for `skyrefine`, and takes --mask or --trimap as the sky. Otherwise those belong to
    another op, and it reuses any matte that an earlier step made.
    """

    def __init__(self, settings: Matting | None = None) -> None:
        self.takes_masks = settings is not None
        self.settings = settings or Matting()
        self.steady_probability = FlowSmoother()
        self.steady_planes = FlowSmoother()

    def __call__(self, scene: Scene, image: Picture) -> Sky:
        if self._takes(scene, SideInput.MASK) or self._takes(scene, SideInput.TRIMAP):
            scene.findings.sky = self._from_given_mask(scene, image)
        elif scene.findings.sky is None or self._takes(scene, SideInput.CONFIDENCE) or self.settings != Matting():
            scene.findings.sky = self._from_network(scene, image)
        return scene.findings.sky

    def _takes(self, scene: Scene, side: SideInput) -> bool:
        return self.takes_masks and side in scene.sides

    def _with_given_confidence(self, scene: Scene, rough: RoughSky) -> RoughSky:
        if not self._takes(scene, SideInput.CONFIDENCE):
            return rough
        confidence = read_confidence(scene, fit_size(scene.size, matting.WORKING_SIDE))
        return RoughSky(rough.mask, maximum(confidence, MIN_CONFIDENCE))

    def _from_given_mask(self, scene: Scene, image: Picture) -> Sky:
        small = downscale_to(image, matting.WORKING_SIDE)
        rough = self._with_given_confidence(scene, _read_given_mask(scene, small, self.settings))
        if not self.settings.refine:
            mask = scene.side_mask(SideInput.MASK) if SideInput.MASK in scene.sides else rough.mask
            return Sky(defer_resize(mask, scene.size), rough.confidence)
        planes = self.settings.fit_planes(small, rough)
        return Sky(matting.defer_matte(image, planes, self.settings.sharpness), rough.confidence)

    def _from_network(self, scene: Scene, image: Picture) -> Sky:
        network = scene.models.get(ModelRole.SKY)
        predict = cache(lambda: predict_mask(network, image) if network else estimate_scene(scene, image).sky)

        def rate(probability: Array) -> RoughSky:
            confidence = _confidence(probability, self.settings.unsure_high)
            return self._with_given_confidence(scene, RoughSky(probability, confidence))

        def fit() -> Array:
            probability = predict() if network else self.settings.read_estimate(estimate_scene(scene, image))
            if float(probability.max()) < 0.5:
                return matting.make_empty_planes(image)
            return self.settings.fit_planes(downscale_to(image, matting.WORKING_SIDE), rate(probability))

        rough = rate(self.steady_probability(scene, image, predict))
        if not self.settings.refine:
            return Sky(defer_resize(rough.mask, scene.size), rough.confidence)
        planes = self.steady_planes(scene, image, fit)
        return Sky(matting.defer_matte(image, planes, self.settings.sharpness), rough.confidence, rough.mask)
