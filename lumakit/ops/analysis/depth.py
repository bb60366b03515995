"""A scene's depth, from the first source that it has: a map, a stereo pair, the file itself, or a network."""

import logging
from dataclasses import replace

import numpy as np

from lumakit.errors import LumakitError
from lumakit.frame import Frame
from lumakit.ops import kernels
from lumakit.ops.analysis.confidence import read_confidence
from lumakit.ops.analysis.depth_estimate import SKY_DISPARITY, combine_surfaces, find_surfaces, normalize_disparity
from lumakit.ops.analysis.depth_files import find_sky_gaps, guess_depth_kind, read_map_values
from lumakit.ops.analysis.depth_refinement import DepthSolver
from lumakit.ops.analysis.flow_smoothing import FlowSmoother
from lumakit.ops.analysis.opaque import sample_opaque
from lumakit.ops.analysis.scene_network import estimate_scene, network_input
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.analysis.sky import SkyFinder
from lumakit.ops.analysis.stereo import match_stereo
from lumakit.ops.analysis.subject import SubjectFinder
from lumakit.ops.declare import UsesDepth
from lumakit.ops.filters.pyramids import defer_with_stand_in, downscale_to
from lumakit.ops.findings import DepthMap, DepthSettings
from lumakit.ops.kernels.arrays import as_float, size_of, to_device_of, to_host
from lumakit.ops.kernels.deferred import Picture, compute
from lumakit.ops.kernels.fuse import pixelwise
from lumakit.ops.kernels.maths import clip, maximum, mix
from lumakit.ops.kernels.types import Array, Value
from lumakit.ops.scene import Network, Scene
from lumakit.roles import EMBEDDED_VIEWS, ModelRole, SideInput

log = logging.getLogger(__name__)

# In order of preference: what the user gives comes before what the photo's own file holds.
MEASURED_SOURCES = (SideInput.DEPTH, SideInput.RIGHT, SideInput.EMBEDDED_DEPTH, *EMBEDDED_VIEWS)
MAP_SOURCES = (SideInput.DEPTH, SideInput.EMBEDDED_DEPTH)
# Stray pixels beyond these quantiles count neither as the farthest nor as the nearest point.
NEARNESS_QUANTILES = (0.002, 0.998)
# Disparity that varies by less than this share of its level is a flat scene, and is not stretched further.
FLAT_SHARE = 0.05
# Eight bits of distance run from the nearest thing, not from the lens. It is taken to be this many units away.
BYTE_DISTANCE_OFFSET = 100
# Gaps are looked for at this long side, where a cell with `KNOWN_SHARE` of known pixels counts as known, so that
# a lidar's lines join up.
GAP_SIDE = 640
KNOWN_SHARE = 0.1
# Pixels by which the sky may reach beyond a gap, between the last measurements.
GAP_MARGIN = 8
# The sky is put at this quantile of the measured distances, so that a stray value does not set it.
FARTHEST_QUANTILE = 0.999


@pixelwise
def _stretch(disparity: Value, low: Value, span: Value) -> Value:
    return clip((disparity - low) / span, 0, 1)


def defer_nearness(depth: DepthMap, shot_average: ShotAverage) -> Picture:
    """Disparity from 0 for the farthest to 1 for the nearest, ignoring outliers. A flat scene is all 0."""
    disparity = depth.deferred_disparity()
    low, high = shot_average("nearness", *np.quantile(sample_opaque(disparity, depth.alpha), NEARNESS_QUANTILES))
    return defer_with_stand_in(_stretch, disparity, low, max(high - low, FLAT_SHARE * abs(high), 1e-12))


def has_real_depth(scene: Scene) -> bool:
    """Whether there is finer depth to be had than the shipped network's."""
    return ModelRole.DEPTH in scene.models or _choose_source(scene) is not None


def _choose_source(scene: Scene) -> SideInput | None:
    return next((side for side in MEASURED_SOURCES if side in scene.sides), None)


def _can_reuse(earlier: DepthMap, wanted: DepthSettings) -> bool:
    """Whether a map has all that a later step asks for. Only a step that refines has a say in the solver."""
    made = earlier.settings
    if wanted.refine and wanted.solver != made.solver:
        return False
    has_units = wanted.kind in (None, made.kind) and wanted.scale in (None, made.scale)
    return earlier.estimated or (has_units and made.refine >= wanted.refine)


class DepthFinder:
    """Finds the depth of a clip's frames in order. Given a `solver`, it refines even a full-size map."""

    def __init__(self, params: UsesDepth, solver: DepthSolver | None = None) -> None:
        kind = None if params.depth_kind == "auto" else params.depth_kind
        self.solver = solver or DepthSolver()
        self.settings = DepthSettings(kind, params.depth_scale, solver is not None, self.solver)
        self.sky_finder = SkyFinder()
        self.subject_finder = SubjectFinder()
        self.steady_estimate = FlowSmoother()
        # What a map's numbers mean is settled on a clip's first frame.
        self.map_kind = kind

    def __call__(self, scene: Scene, image: Picture) -> DepthMap:
        source = _choose_source(scene)
        if self._takes_confidence(scene) and source not in MAP_SOURCES:
            raise LumakitError("--confidence says how far to trust a depth map; give one with --depth")
        earlier = scene.findings.depth
        if earlier is not None:
            if _can_reuse(earlier, self.settings):
                return earlier
            # What an earlier step was told about the map still holds, unless this one is told otherwise.
            kind = self.settings.kind or earlier.settings.kind
            self.settings = self.settings._replace(kind=kind, scale=self.settings.scale or earlier.settings.scale)
            self.map_kind = self.settings.kind or self.map_kind
        scene.findings.depth = replace(self._find(scene, image, source), settings=self.settings, alpha=scene.alpha)
        return scene.findings.depth

    def _takes_confidence(self, scene: Scene) -> bool:
        return self.settings.refine and SideInput.CONFIDENCE in scene.sides

    def _find(self, scene: Scene, image: Picture, source: SideInput | None) -> DepthMap:
        if source is None:
            network = scene.models.get(ModelRole.DEPTH)
            return self._from_model(scene, image, network) if network else self._from_scene_network(scene, image)
        if source in MAP_SOURCES:
            return self._from_map(scene, image, scene.sides[source])
        return _from_stereo(scene, image, source, self.solver)

    def _from_scene_network(self, scene: Scene, image: Picture) -> DepthMap:
        sky = self.sky_finder(scene, image).picture
        subject = self.subject_finder.deferred(scene, image)

        def find() -> Array:
            disparity = normalize_disparity(estimate_scene(scene, image).disparity)
            return find_surfaces(image, disparity, subject, sky, self.solver)

        surfaces = self.steady_estimate(scene, image, find)
        return DepthMap(combine_surfaces(surfaces, subject, sky), "disparity", sky_matte=sky, estimated=True)

    def _from_model(self, scene: Scene, image: Picture, network: Network) -> DepthMap:
        def predict() -> Array:
            return to_device_of(image, network(network_input(image))[0])

        sky = self.sky_finder(scene, image).picture
        if network.output == "distance":
            values = self.solver.upsample(image, self.steady_estimate(scene, image, predict))
            return DepthMap(values, "distance", sky_matte=sky, metres=self.settings.scale or 1)
        # A network's scale and offset are arbitrary, and change from frame to frame.
        disparity = self.steady_estimate(scene, image, lambda: normalize_disparity(predict()))
        values = self.solver.upsample(image, mix(SKY_DISPARITY, 1, disparity))
        return DepthMap(defer_with_stand_in(mix, values, SKY_DISPARITY, sky), "disparity", sky_matte=sky)

    def _from_map(self, scene: Scene, image: Picture, frame: Frame) -> DepthMap:
        numbers = read_map_values(frame)
        if self.map_kind is None:
            self.map_kind = frame.depth_kind or (
                "distance" if self.settings.scale else guess_depth_kind(numbers, frame)
            )
            log.info("depth: the map is taken as %s; --depth-kind overrides that", self.map_kind)
        metres = self.settings.scale or (1 if frame.is_float else None)
        offset = BYTE_DISTANCE_OFFSET if frame.white == 255 and metres is None else 0
        values = to_device_of(image, numbers)
        depth = DepthMap(values, self.map_kind, metres=metres, counts=not frame.is_float, offset=offset)
        if not numbers.all():
            depth = self._fill_unknown(scene, image, depth)
        if self._takes_confidence(scene):
            confidence = read_confidence(scene, size_of(values))
            measured = confidence if depth.measured is None else confidence * depth.measured
            depth = replace(depth, picture=self.solver.replace_doubted(image, depth, measured), measured=measured)
        return replace(depth, picture=self._fit_to_photo(scene, image, depth))

    def _fit_to_photo(self, scene: Scene, image: Picture, depth: DepthMap) -> Picture:
        height, width = scene.size
        values = depth.values * (width / scene.frame.size[1]) if depth.kind == "pixels" else depth.values
        is_small = values.shape[0] < height or values.shape[1] < width
        if not is_small:
            values = kernels.resize(values, scene.size, "nearest")
        return self.solver.fit_map(image, values, depth.measured) if is_small or self.settings.refine else values

    def _fill_unknown(self, scene: Scene, image: Picture, depth: DepthMap) -> DepthMap:
        """Fill the holes. Wide ones at the top are sky if the map is dense, and a lidar's are where they look it."""
        known = as_float(depth.values > 0)
        filled = self.solver.fill_holes(image, depth.values, known)
        small_gaps, is_dense = find_sky_gaps(to_host(downscale_to(known, GAP_SIDE)) > KNOWN_SHARE)
        if not small_gaps.any():
            return replace(depth, picture=filled, measured=known)
        gaps = kernels.resize(to_device_of(image, small_gaps), size_of(known), "nearest") * (1 - known)
        seen_sky = kernels.resize(self.sky_finder(scene, image).picture, size_of(known))
        sky = seen_sky * kernels.dilate(gaps, GAP_MARGIN) * (1 - known)
        stored = to_host(depth.values)
        far_end = FARTHEST_QUANTILE if depth.kind == "distance" else 1 - FARTHEST_QUANTILE
        farthest = float(np.quantile(stored[stored > 0], far_end))
        values = mix(filled, farthest, maximum(gaps, sky) if is_dense else sky)
        return replace(depth, picture=values, measured=known, gaps=gaps if is_dense else None, sky_matte=sky)


def _mirror(x: Array) -> Array:
    return to_device_of(x, to_host(x)[..., ::-1])


def _from_stereo(scene: Scene, image: Picture, side: SideInput, solver: DepthSolver) -> DepthMap:
    other, _ = scene.side_picture(side)
    if side == SideInput.EMBEDDED_LEFT:
        # In a mirror, the view from the left is one from the right.
        disparity, confidence = map(_mirror, match_stereo(_mirror(compute(image)), _mirror(other), solver))
    else:
        disparity, confidence = match_stereo(compute(image), other, solver)
    values = disparity if size_of(disparity) == scene.size else solver.upsample(image, disparity)
    return DepthMap(values, "pixels", measured=confidence)
