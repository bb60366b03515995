"""A clip as the methods see it: small frames in shots or in walks over a light field, through a window."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, groupby, islice
from typing import TypeAlias, TypeVar

import numpy as np

from lumakit.errors import LumakitError
from lumakit.frame import Pixels
from lumakit.ops import kernels
from lumakit.ops.analysis.opaque import find_opaque
from lumakit.ops.analysis.shots import CutDetector
from lumakit.ops.filters.pyramids import downscale_to, inpaint_push_pull
from lumakit.ops.kernels.arrays import size_of, to_device_of
from lumakit.ops.kernels.types import Array
from lumakit.ops.scene import Network, Scene
from lumakit.roles import ModelRole, SideInput

T = TypeVar("T")
Models: TypeAlias = Mapping[ModelRole, Network]


@dataclass
class SmallFrame:
    """A frame at the size at which its correction is found. `picture` and `guide` are display-encoded RGB.

    Where no guide was given, the picture stands in for it. `scene` is the full-size frame, until it is released.
    `opacity` is a plane that is 0 on transparent pixels and 1 on the others, or None if all are opaque.
    `saliency` is a plane that is 1 where the eye is drawn, for the method that spares those parts. `layers` holds small
    copies of the scene's layers, while those are steadied.
    """

    scene: Scene | None
    picture: Array
    guide: Array
    has_guide: bool
    opacity: Array | None
    saliency: Array | float = 0
    layers: dict[str, Array] = field(default_factory=dict)

    def release_scene(self) -> Scene:
        """Hand over the full-size frame and forget it, so that a window's past frames take little memory."""
        scene = self.scene
        assert scene is not None, "a frame is corrected only once"
        self.scene = None
        return scene


Corrections: TypeAlias = Iterator[tuple[SmallFrame, Array]]
"""What a method yields: each frame in order, with small RGB planes that correct it."""
Process: TypeAlias = Callable[[Iterable[SmallFrame]], Corrections]


def make_small_frame(scene: Scene, long_side: int) -> SmallFrame:
    picture = downscale_to(scene.deferred("srgb"), long_side)
    size = size_of(picture)
    is_opaque = find_opaque(scene.alpha, size)
    opacity = None if is_opaque.all() else to_device_of(picture, is_opaque)
    picture = _hide_transparent(picture, opacity)
    has_guide = SideInput.GUIDE in scene.sides
    guide = picture
    if has_guide:
        full_guide, _ = scene.deferred_side_picture(SideInput.GUIDE)
        guide = _hide_transparent(kernels.resize(full_guide, size), opacity)
    return SmallFrame(scene.without_planes(), picture, guide, has_guide, opacity)


def _hide_transparent(picture: Array, opacity: Array | None) -> Array:
    """Cover transparent pixels with the colours around them, so that what nobody sees makes no cut and no motion."""
    return picture if opacity is None else inpaint_push_pull(picture, opacity)


def process_shots(process: Process, frames: Iterable[SmallFrame], grid: str | None) -> Corrections:
    """Process each shot by itself, so that nothing crosses a cut. With a `grid`, the frames are a light field."""
    if grid:
        return average_both_walks(process, list(frames), grid)
    return chain.from_iterable(map(process, split_into_shots(frames)))


def average_both_walks(process: Process, views: list[SmallFrame], grid: str) -> Corrections:
    """Process a light field along its rows and along its columns, and take the mean (Shekhar, section 6.3.2)."""
    rows, columns = map(int, grid.lower().split("x"))
    if rows * columns != len(views):
        raise LumakitError(f"--grid {grid} needs {rows * columns} views, but there are {len(views)}")

    def process_walk(numbers: Pixels) -> dict[int, Array]:
        # Every second row is reversed, so that each view is next to the one before.
        walk = np.concatenate([row[::-1] if index % 2 else row for index, row in enumerate(numbers)])
        results = process(views[number] for number in walk)
        return {number: planes for number, (_, planes) in zip(walk, results, strict=True)}

    view_numbers = np.arange(len(views)).reshape(rows, columns)
    along_rows = process_walk(view_numbers)
    along_columns = process_walk(view_numbers.T)
    for number, view in enumerate(views):
        yield view, (along_rows[number] + along_columns[number]) / 2


def split_into_shots(frames: Iterable[SmallFrame]) -> Iterator[Iterator[SmallFrame]]:
    """Yield the frames between cuts. Nothing is stored, so each shot must be read before the next is asked for."""
    cuts = CutDetector()
    shot_count = 0

    def number_shot(frame: SmallFrame) -> int:
        nonlocal shot_count
        if cuts.starts_shot(frame.guide):
            shot_count += 1
        return shot_count

    return (shot for _, shot in groupby(frames, number_shot))


def sliding_windows(items: Iterable[T], radius: int) -> Iterator[tuple[list[T], int]]:
    """Yield for each item a list of it and up to `radius` items on each side, and its index in that list."""
    upcoming = iter(items)
    window = deque(islice(upcoming, radius))
    centre = 0
    while True:
        window.extend(islice(upcoming, 1))
        if centre == len(window):
            return
        yield list(window), centre
        if centre == radius:
            window.popleft()
        else:
            centre += 1
