"""The function for each op, such as `lumakit.lowlight`, made from the op's declaration."""

import inspect
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from lumakit.api.arrays import ARRAY_FORMAT, array_to_frame
from lumakit.batch import resources
from lumakit.batch.options import RunOptions
from lumakit.batch.plan import recipes
from lumakit.batch.process.chain import ChainContext, FrameWithSides, choose_device, run_chains
from lumakit.batch.process.rendering import is_stack, render_layer, split_stack
from lumakit.configs import settings
from lumakit.configs.validation import validate
from lumakit.errors import UsageError
from lumakit.frame import Frame, Pixels
from lumakit.io.av_frames import squeeze_grey
from lumakit.ops import kernels
from lumakit.ops.declare import Op
from lumakit.ops.kernels.cpu import threads
from lumakit.ops.scene import Scene, Stage
from lumakit.roles import ModelRole, SideInput

PictureOrClip: TypeAlias = Pixels | Sequence[Pixels]
Result: TypeAlias = Pixels | dict[str, Pixels]
PathName: TypeAlias = str | os.PathLike[str]


def _is_clip(value: PictureOrClip) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and isinstance(value[0], np.ndarray)
    return np.ndim(value) == 4


def _side_frames(side: SideInput, value: PictureOrClip, frame_count: int, linear: bool) -> Iterator[Frame]:
    if not _is_clip(value):
        return array_to_frame(value, linear, side).repeat_forever()
    if len(value) != frame_count:
        raise UsageError(f"{side} has {len(value)} frames, but the input has {frame_count}")
    return (array_to_frame(picture, linear, side) for picture in value)


def _pair_with_sides(
    pictures: Sequence[Pixels], sides: Mapping[SideInput, PictureOrClip], linear: bool
) -> Iterator[FrameWithSides]:
    side_frames = {side: _side_frames(side, value, len(pictures), linear) for side, value in sides.items()}
    for index, picture in enumerate(pictures):
        frame = array_to_frame(picture, linear)
        frame = replace(frame, time=index * frame.duration)
        yield frame, {side: next(frames) for side, frames in side_frames.items()}


def _layer_to_array(scene: Scene, name: str, op: Op, dtype: DTypeLike) -> Pixels:
    """Return a layer in the input's type, or as float32 if it is a measurement."""
    layer = scene.layers.get(name)
    if layer and layer.measured:
        planes = layer.planes[None] if layer.planes.ndim == 2 else layer.planes
        return squeeze_grey(kernels.to_pixels(planes, "float32"))
    if is_stack(scene, name):
        return np.stack([_layer_to_array(part, name, op, dtype) for part in split_stack(scene, name)])
    if scene.is_tone_mapped:
        # A file would get integers here. An array stays float, on the sRGB curve.
        scene = replace(scene, frame=replace(scene.frame, encoding="srgb"), stage=Stage.EDITED)
    frame = render_layer(scene, name, ARRAY_FORMAT, op.adds_colour)
    return squeeze_grey(frame.pixels).astype(dtype, copy=False)


def _collect_layers(
    results: Iterator[tuple[Scene, ...]], names: Sequence[str], op: Op, first_picture: Pixels
) -> dict[str, list[Pixels]]:
    """Gather each layer's frames. They get a channel axis of length 1 only if the input had one."""
    keeps_channel_axis = first_picture.shape[2:] == (1,)
    layers: dict[str, list[Pixels]] = {name: [] for name in names}
    for (scene,) in results:
        for name in layers.keys() & {"result", *scene.layers}:
            array = _layer_to_array(scene, name, op, first_picture.dtype)
            layers[name].append(np.atleast_3d(array) if keeps_channel_axis else array)
    return layers


def _apply_op(
    op: Op,
    image: PictureOrClip,
    /,
    *,
    preset: PathName | Sequence[PathName] = (),
    emit: str | Sequence[str] | None = None,
    device: str = "auto",
    **arguments: Any,
) -> Result:
    """Do with arrays what a job does with files. `arguments` are `linear`, side inputs, models and parameters."""
    linear = arguments.pop("linear", op.takes_linear)
    sides = {side: value for side in op.sides if (value := arguments.pop(side, None)) is not None}
    model_paths = {role: os.fspath(path) for role in op.models if (path := arguments.pop(f"{role}_model", None))}
    presets = [preset] if isinstance(preset, str | os.PathLike) else preset

    run_options = validate(RunOptions, settings.flags_to_entries(RunOptions, {"device": device}, from_python=True))
    parameters = settings.flags_to_entries(op.params, arguments, from_python=True)
    steps = [settings.build_step(op, [os.fspath(name) for name in presets], parameters)]
    steps, sides = recipes.apply_named_mask(steps, sides)
    if ModelRole.STYLE in model_paths:
        steps = recipes.apply_style_model(steps)
    recipes.check_sides(steps, sides, from_python=True)
    recipes.warn_of_ignored_settings([steps])
    layer_names = list(recipes.choose_layers(steps, [emit] if isinstance(emit, str) else emit or (), op.emits))
    context = ChainContext(
        models=recipes.choose_models(steps, model_paths),
        device=choose_device(run_options.device, resources.count_gpus()),
        threads=threads.count(),
        wanted=frozenset(layer_names),
        moving=_is_clip(image),
    )

    pictures = list(image) if context.moving else [np.asarray(image)]
    results = run_chains([steps], _pair_with_sides(pictures, sides, linear), context)
    layers = _collect_layers(results, layer_names, op, pictures[0])
    arrays = {
        name: np.stack(frames) if context.moving or len(frames) > 1 else frames[0] for name, frames in layers.items()
    }
    return arrays if len(arrays) > 1 else arrays[layer_names[0]]


def _build_signature(op: Op) -> inspect.Signature:
    defaults = {name: field.default for name, field in op.params.model_fields.items()}
    defaults |= {side.value: None for side in op.sides}
    defaults |= {f"{role}_model": None for role in op.models}
    defaults |= {"emit": None, "preset": (), "linear": op.takes_linear, "device": "auto"}
    parameters = [inspect.Parameter("image", inspect.Parameter.POSITIONAL_OR_KEYWORD)]
    for name, default in defaults.items():
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default))
    return inspect.Signature(parameters)


def make_op_function(op: Op) -> Callable[..., Result]:
    """Make an op's public function, with the name, signature and docstring that `help` and editors show."""

    def function(image: PictureOrClip, **arguments: Any) -> Result:
        return _apply_op(op, image, **arguments)

    effects = "\n".join(f"{name}: {field.description}" for name, field in op.params.model_fields.items())
    function.__doc__ = f"{op.help}\n\n{effects}"
    function.__name__ = function.__qualname__ = op.name
    function.__module__ = "lumakit"
    function.__dict__["__signature__"] = _build_signature(op)
    return function
