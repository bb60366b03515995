"""Find each frame's correction at a small size, shot by shot, and apply it at full size."""

import logging
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

from lumakit.ops.analysis.regions import RegionFinder
from lumakit.ops.commands.stabilize import gains, slices, streaming
from lumakit.ops.commands.stabilize.clips import Corrections, Models, SmallFrame, make_small_frame
from lumakit.ops.commands.stabilize.layers import list_steadied_layers, steady_layers
from lumakit.ops.commands.stabilize.params import Stabilize
from lumakit.ops.commands.stabilize.weights import WeighShot, weigh_as_published, weigh_robustly
from lumakit.ops.filters.pyramids import defer_resize
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.fuse import Fused, Upsampled, planewise
from lumakit.ops.kernels.maths import mix
from lumakit.ops.kernels.types import Value
from lumakit.ops.scene import Scene
from lumakit.roles import ModelRole, SideInput

log = logging.getLogger(__name__)


class Method(NamedTuple):
    """How corrections are found, how one is applied through a mask, and how the flow is weighed for layers."""

    find_corrections: Callable[[Iterable[SmallFrame], Models, Stabilize], Corrections]
    apply: Fused
    weigh_for_layers: WeighShot = weigh_robustly


def stabilize(scenes: Iterator[Scene], params: Stabilize) -> Iterator[Scene]:
    """Yield each frame with the flicker removed from it and from its layers. A single picture passes through."""
    first = next(scenes)
    # After other steps of a pipeline, the guide is their input, and a mask was meant for them.
    follows_other_steps = first.guide_is_input
    if not first.moving:
        if not follows_other_steps:
            log.warning("stabilize: a single picture cannot flicker; give a video, a folder or frames/%05d.png")
        yield first
        return

    params = _settle_method(first, params)
    method = _choose_method(params)
    scenes = chain([first], scenes)
    if list_steadied_layers(first):
        scenes = steady_layers(scenes, method.weigh_for_layers, first.models, params.for_layers())
    frames = (make_small_frame(scene, params.working_side) for scene in scenes)
    region_finder = RegionFinder(params.region)
    for frame, correction in method.find_corrections(frames, first.models, params):
        scene = frame.release_scene()
        image = scene.deferred("srgb")
        if SideInput.MASK in scene.sides and not follows_other_steps:
            mask: Picture | None = defer_resize(scene.side_mask(SideInput.MASK), scene.size)
        else:
            mask = region_finder.deferred(scene, image)
        corrected = defer(method.apply, image, Upsampled(correction), 1 if mask is None else mask)
        yield scene.with_image(corrected, "srgb")


def _choose_method(params: Stabilize) -> Method:
    match params.method, params.equations:
        case "flow", "paper":
            return Method(partial(streaming.find_offsets, weigh_as_published), _apply_offset, weigh_as_published)
        case "flow", "robust":
            return Method(partial(streaming.find_offsets, weigh_robustly), _apply_offset)
        case "slices", "paper":
            return Method(slices.find_offsets_as_published, _apply_offset)
        case "slices", "robust":
            return Method(slices.find_offsets, _apply_offset)
        case _:
            return Method(gains.find_gains, _apply_gain)


def _settle_method(scene: Scene, params: Stabilize) -> Stabilize:
    """Choose the method that suits the input, and warn of all that it leaves unused."""
    slice_inputs = ["--saliency"] if SideInput.SALIENCY in scene.sides else []
    slice_inputs += ["--denoise-model"] if ModelRole.DENOISE in scene.models else []
    flow_inputs = ["--flow-model"] if ModelRole.FLOW in scene.models else []
    settled = params.settle_method(SideInput.GUIDE in scene.sides, has_slice_inputs=bool(slice_inputs))
    log.info("stabilize: by the %s method", settled.method)

    # What has no effect on any input was reported before the run.
    newly_unused = _list_unused(settled) - _list_unused(params)
    unused = sorted(newly_unused.intersection(params.model_dump(exclude_defaults=True)))
    unused += flow_inputs if settled.method == "slices" else slice_inputs
    if unused:
        verb = "has" if len(unused) == 1 else "have"
        log.warning("stabilize: %s %s no effect with method %s", ", ".join(unused), verb, settled.method)
    return settled


def _list_unused(params: Stabilize) -> set[str]:
    return {name for names, _ in params.without_effect() for name in names}


@planewise
def _apply_offset(colour: Value, offset: Value, mask: Value) -> Value:
    return colour + offset * mask


@planewise
def _apply_gain(colour: Value, gain: Value, mask: Value) -> Value:
    return colour * mix(1, gain, mask)
