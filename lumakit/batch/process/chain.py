"""From frames to scenes, and through chains of steps. The command line and the Python API both come through here."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib import import_module
from itertools import groupby, tee
from typing import TypeAlias

import numpy as np

from lumakit.batch.jobs import ModelFile
from lumakit.batch.process import bars
from lumakit.frame import Frame
from lumakit.io.models import registry
from lumakit.io.models.perceptron import load_perceptron
from lumakit.io.models.runtime import OnnxNetwork, load_network
from lumakit.io.models.style import StyleNetwork
from lumakit.io.models.tiles import TiledNetwork
from lumakit.ops import kernels
from lumakit.ops.analysis.active_area import ActiveArea, ActiveAreaFinder, whole_area
from lumakit.ops.declare import Step
from lumakit.ops.filters.pyramids import inpaint_push_pull, scale_size
from lumakit.ops.kernels import device as devices
from lumakit.ops.kernels.arrays import as_float, subsample
from lumakit.ops.kernels.deferred import compute, defer
from lumakit.ops.kernels.fuse import planewise
from lumakit.ops.kernels.maths import clip, where
from lumakit.ops.kernels.types import Device, Value
from lumakit.ops.scene import Network, Scene, Stage, frame_to_picture
from lumakit.roles import ModelRole, SideInput

# Just under the largest float32. NaN and infinity both fail a comparison with it.
LARGEST_FINITE = 3e38
# The largest linear value let in, with white at 1. Its square still fits in a float32.
MAX_LINEAR = 1e18
# The same for values on a display curve, which grow by a power on their way to linear light.
MAX_ENCODED = 100
# Side inputs that usually make the scene network needless.
SCENE_MAPS = frozenset({SideInput.DEPTH, SideInput.RIGHT, SideInput.MASK, SideInput.TRIMAP})

FrameWithSides: TypeAlias = tuple[Frame, Mapping[SideInput, Frame]]

# A process tries each device once, however many jobs it does.
choose_device = cache(devices.choose)


@dataclass(frozen=True)
class ChainContext:
    """What all the frames of a job share. `wanted` names the layers to be written, and `max_size` is in pixels."""

    device: Device
    models: Mapping[ModelRole, ModelFile]
    threads: int
    wanted: frozenset[str]
    moving: bool
    max_size: int | None = None


@planewise
def _make_finite(value: Value, brightest: Value, limit: Value) -> Value:
    """One NaN or infinity would spread through every filter. Infinity becomes the brightest value, and NaN black."""
    return where(abs(value) <= LARGEST_FINITE, clip(value, -limit, limit), where(value > 0, brightest, 0))


def frame_to_scene(frame: Frame, device: Device, will_edit: bool = True, max_size: int | None = None) -> Scene:
    """Put a frame on its device as float planes. If an op `will_edit` it, mend what would upset a filter."""
    converted, alpha = frame_to_picture(frame, device)
    image = converted
    limit = MAX_LINEAR if frame.encoding == "linear" else MAX_ENCODED
    # NaN fails this test too. A picture that passes is spared a copy.
    if will_edit and frame.is_float and not -limit <= float(frame.pixels.min()) <= float(frame.pixels.max()) <= limit:
        samples = subsample(image)
        brightest = float(samples[np.isfinite(samples)].max(initial=0))
        image = defer(_make_finite, image, brightest, limit)
    if alpha is not None and (will_edit or max_size) and float(alpha.min()) <= 0 < float(alpha.max()):
        # Whatever colour lies under transparent pixels would bleed into the edge as a fringe.
        image = inpaint_push_pull(compute(image), as_float(alpha > 0))
    if max_size and max(frame.size) > max_size:
        size = scale_size(frame.size, max_size / max(frame.size))
        image = kernels.resize(image, size)
        if alpha is not None:
            alpha = kernels.resize(alpha, size)
    stage = Stage.AS_STORED if image is converted and not frame.is_float else Stage.EDITED
    return Scene(image, frame.encoding, frame.primaries, frame, alpha, stage=stage)


def _drop_idle_steps(steps: Iterable[Step], wanted: frozenset[str]) -> list[Step]:
    """Leave out the steps that neither change the picture nor make a wanted layer."""
    return [step for step in steps if not step.params.idle or not wanted.isdisjoint(step.op.layers)]


def _use_input_as_guide(scene: Scene) -> Scene:
    """Let a step such as stabilize compare the work of earlier steps with their input, unless there is a guide."""
    return replace(scene, sides={SideInput.GUIDE: scene.frame, **scene.sides})


def _compute_picture(scene: Scene) -> Scene:
    """An op may read its input several times, and the work of the step before it is to be done only once."""
    return scene.with_image(scene.image, scene.encoding)


def _apply_steps(steps: Sequence[Step], scenes: Iterator[Scene]) -> Iterator[Scene]:
    for index, step in enumerate(steps):
        if index > 0:
            scenes = map(_compute_picture, scenes)
        if index > 0 and step.op.frames == "many":
            scenes = map(_use_input_as_guide, scenes)
        scenes = step.op.function(scenes, step.params)
    return scenes


def _run_chain(
    steps: Sequence[Step],
    frames: Iterator[FrameWithSides],
    context: ChainContext,
    networks: Mapping[ModelRole, Network],
    will_edit: bool,
) -> Iterator[Scene]:
    """Apply the steps to each frame's active area. They start anew when that changes, as they do at a cut."""

    def to_scenes(frames: Iterator[FrameWithSides], area: ActiveArea) -> Iterator[Scene]:
        for frame, sides in frames:
            picture = bars.crop_frame(frame, area)
            max_size = context.max_size and max(1, round(context.max_size * max(picture.size) / max(frame.size)))
            # The scene is given no name here, which would keep its planes alive after an op has replaced them.
            yield replace(
                frame_to_scene(picture, context.device, will_edit, max_size),
                uncropped=None if area.is_whole else frame,
                sides=bars.crop_sides(sides, area),
                models=networks,
                wanted=context.wanted,
                moving=context.moving,
            )

    area_finder = ActiveAreaFinder(context.moving) if steps else whole_area
    for area, stretch in groupby(frames, lambda pair: area_finder(pair[0])):
        scenes = _apply_steps([bars.move_points_into(area, step) for step in steps], to_scenes(stretch, area))
        size = bars.choose_output_size(area.size, steps, context.max_size)
        yield from map(partial(bars.restore_bars, area=area, size=size), scenes)


def _open_network(path: str, spec: registry.ModelSpec, context: ChainContext) -> OnnxNetwork:
    return load_network(path, spec, context.threads, devices.gpu_number(context.device))


def _open_scene_network(context: ChainContext) -> OnnxNetwork:
    return _open_network(str(registry.SCENE_MODEL), registry.SCENE_SPEC, context)


def load_early(steps: Sequence[Step], sides: Collection[SideInput], context: ChainContext) -> None:
    """Load the code and models that the steps will probably use. A job does so while it waits for its first frame."""
    for model in context.models.values():
        _open_network(model.path, model.spec, context).start_loading()
    has_own_maps_or_models = context.models or not SCENE_MAPS.isdisjoint(sides)
    if not has_own_maps_or_models and any(step.op.sees_scene and not step.params.idle for step in steps):
        _open_scene_network(context).start_loading()
    import_module("numpy.ma")  # NumPy would import it for the first median.
    for step in steps:
        _ = step.op.function


def _load_for_role(role: ModelRole, model: ModelFile, context: ChainContext) -> Network:
    """A network that makes a picture sees every pixel of its input. The others see it resized."""
    network = _open_network(model.path, model.spec, context)
    if role == ModelRole.STYLE:
        return StyleNetwork(network)
    return TiledNetwork(network) if role == ModelRole.DENOISE else network


def run_chains(
    chains: Iterable[Sequence[Step]], frames: Iterator[FrameWithSides], context: ChainContext
) -> Iterator[tuple[Scene, ...]]:
    """Pass the frames through each chain of steps, lazily. For each moment, give every chain's finished scene.

    There is one chain, unless a sweep has made several.
    """
    active_chains = [_drop_idle_steps(steps, context.wanted) for steps in chains]
    will_edit = any(active_chains)
    networks = {role: _load_for_role(role, model, context) for role, model in context.models.items()}
    networks[ModelRole.METER] = load_perceptron(registry.METER_MODEL)
    networks[ModelRole.SCENE] = _open_scene_network(context)

    # tee keeps frames in blocks of dozens, so a single chain does without it.
    copies = tee(frames, len(active_chains)) if len(active_chains) > 1 else [frames]
    results = [
        _run_chain(steps, copy, context, networks, will_edit) for steps, copy in zip(active_chains, copies, strict=True)
    ]
    return zip(*results, strict=False)
