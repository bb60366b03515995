"""Steadying the layers that earlier steps made, such as depth, mattes and albedo, by the flow method.

Its weights come from the guide alone, so it serves numbers in any unit as well as it does colours.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from lumakit.ops import kernels
from lumakit.ops.commands.stabilize.clips import Models, SmallFrame, make_small_frame, split_into_shots
from lumakit.ops.commands.stabilize.params import Stabilize
from lumakit.ops.commands.stabilize.streaming import solve_offset
from lumakit.ops.commands.stabilize.weights import WeighedFrame, WeighShot
from lumakit.ops.filters.colour import convert_encoding
from lumakit.ops.kernels.arrays import size_of, stack_planes
from lumakit.ops.kernels.maths import array_library, maximum, minimum
from lumakit.ops.kernels.types import Array
from lumakit.ops.scene import Layer, Scene


def list_steadied_layers(scene: Scene) -> list[str]:
    """Name the layers that will be written, except for stacks of pictures."""
    return [name for name, layer in scene.layers.items() if name in scene.wanted and layer.picture.ndim < 4]


class _History(NamedTuple):
    """A layer's last small result, and the range that it has had so far in its shot."""

    last_result: Array
    lowest: Array
    highest: Array


def steady_layers(scenes: Iterable[Scene], weigh_shot: WeighShot, models: Models, params: Stabilize) -> Iterator[Scene]:
    """Yield each scene with steadier layers. Each stays as it is in the first frame of a shot that has it."""
    frames = (_make_small_frame(scene, params.solve_size) for scene in scenes)
    for shot in split_into_shots(frames):
        histories: dict[str, _History] = {}
        for weighed in weigh_shot(shot, models, params):
            scene = weighed.frame.release_scene()
            for name in weighed.frame.layers:
                steadied, histories[name] = _steady_layer(scene.layers[name], name, weighed, histories.get(name))
                scene = scene.with_layers(**{name: steadied})
            yield scene


def _steady_layer(layer: Layer, name: str, weighed: WeighedFrame, history: _History | None) -> tuple[Layer, _History]:
    """No value leaves the range that the layer has had, so a matte stays in 0..1 and a distance above 0."""
    own = weighed.frame.layers[name]
    planes = _to_working_planes(layer)
    lowest, highest = array_library(planes).min(planes), array_library(planes).max(planes)
    if history is None:
        return layer, _History(own, lowest, highest)
    lowest, highest = minimum(lowest, history.lowest), maximum(highest, history.highest)

    _, before, after = (frame.layers.get(name, own) for frame in weighed.frames)
    offset = solve_offset(own, before, after, history.last_result, weighed.merge_channels())
    planes = (planes + kernels.resize(offset, size_of(planes))).clip(lowest, highest)
    if layer.encoding == "linear":
        planes = convert_encoding(planes, "srgb", "linear")
    return replace(layer, picture=planes.reshape(layer.picture.shape)), _History(own + offset, lowest, highest)


def _make_small_frame(scene: Scene, long_side: int) -> SmallFrame:
    frame = make_small_frame(scene, long_side)
    for name in list_steadied_layers(scene):
        frame.layers[name] = kernels.resize(_to_working_planes(scene.layers[name]), size_of(frame.guide))
    return frame


def _to_working_planes(layer: Layer) -> Array:
    """Return channels × height × width. Linear light goes onto the sRGB curve, on which flicker is evenly visible."""
    planes = stack_planes(layer.planes)
    return convert_encoding(planes, "linear", "srgb") if layer.encoding == "linear" else planes
