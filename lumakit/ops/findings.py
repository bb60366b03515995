"""What the analyses find in a frame. A scene keeps these, so that the steps of a pipeline share them."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

from lumakit.frame import DepthKind
from lumakit.ops import kernels
from lumakit.ops.kernels.deferred import Picture, compute, defer
from lumakit.ops.kernels.maths import maximum
from lumakit.ops.kernels.types import Array, Size


class SceneEstimate(NamedTuple):
    """What the shipped network sees, as small planes: disparity from 0 (far) to about 1, and two probabilities.

    `colours` is the picture at their size.
    """

    colours: Array
    disparity: Array
    subject: Array
    sky: Array


class Origin(NamedTuple):
    """The key frame before a frame of a video: its small picture, how many frames ago it was, and the flow to it.

    `match` is 1 where the flow leads to a pixel that looks the same, and 0 where the picture has changed.
    """

    picture: Array
    age: int
    flow: Array
    match: Array


class Motion(NamedTuple):
    """A video frame's small picture, and whether the frame is to be analysed. A shot's first one has no `origin`."""

    picture: Array
    is_key: bool
    origin: Origin | None = None


class DepthSettings(NamedTuple):
    """What a depth map depends on beside the scene. A `kind` or `scale` of None leaves it to the source."""

    kind: DepthKind | None = None
    scale: float | None = None
    refine: bool = False
    solver: Hashable = None


@dataclass(frozen=True)
class DepthMap:
    """`picture` has dense values at the photo's size, in their source's units. The other planes may be smaller.

    `measured` is how far each value came from the source, with None for all. `gaps` marks wide unknown regions that
    are taken for sky, and `sky_matte` what the photo shows as sky where nothing was measured. `metres` is one unit.
    `estimated` says that a network found the map in the photo alone. `counts` says that the source had whole numbers,
    and `offset` is a guess at how far away its 0 is. `alpha` is the photo's, for statistics to go by.
    """

    picture: Picture
    kind: DepthKind
    measured: Array | None = None
    gaps: Array | None = None
    sky_matte: Picture | None = None
    metres: float | None = None
    estimated: bool = False
    counts: bool = False
    offset: float = 0
    alpha: Array | None = None
    settings: DepthSettings = DepthSettings()  # noqa: RUF009  A named tuple cannot change.

    @property
    def values(self) -> Array:
        return compute(self.picture)

    @property
    def is_relative(self) -> bool:
        """Whether the map says only what is nearer than what, and not how far away the nearest thing is."""
        return self.kind == "disparity" or (self.kind == "distance" and self.offset > 0)

    def deferred_disparity(self) -> Picture:
        if self.kind != "distance":
            return self.picture
        return defer(lambda distance: 1 / maximum(distance + self.offset, 1e-9), self.picture)

    def disparity(self) -> Array:
        return compute(self.deferred_disparity())


@dataclass(frozen=True)
class Sky:
    """`picture` is the matte at the photo's size, and the others are smaller. A given mask has no `probability`."""

    picture: Picture
    confidence: Array
    probability: Array | None = None


@dataclass
class Findings:
    """Each is None until an analysis is first asked for it.

    `predicted_subject` is a network's small mask of the main subject in this frame alone, and `rough_subject` is that
    mask held steady on video. `subject` is the matte at the picture's size.
    """

    motion: Motion | None = None
    estimate: SceneEstimate | None = None
    predicted_subject: Array | None = None
    depth: DepthMap | None = None
    sky: Sky | None = None
    rough_subject: Array | None = None
    subject: Picture | None = None

    def resize(self, size: Size) -> "Findings":
        """The same findings for the picture at another size."""
        depth, sky, subject = self.depth, self.sky, self.subject
        return replace(
            self,
            depth=depth and replace(depth, picture=kernels.resize(depth.picture, size)),
            sky=sky and replace(sky, picture=kernels.resize(sky.picture, size)),
            subject=None if subject is None else kernels.resize(subject, size),
        )
