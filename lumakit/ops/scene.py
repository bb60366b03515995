"""What flows through an op: one frame on its device, with its side inputs and the layers made so far."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Protocol

from lumakit.frame import BT709, Encoding, Frame, Pixels, Primaries
from lumakit.ops import kernels
from lumakit.ops.filters.colour import convert_encoding, luma
from lumakit.ops.findings import Findings
from lumakit.ops.kernels.arrays import size_of, stack_planes
from lumakit.ops.kernels.deferred import Deferred, DeferredRgb, Picture, compute, defer, is_worth_deferring
from lumakit.ops.kernels.maths import is_tensor
from lumakit.ops.kernels.types import Array, Device, Size
from lumakit.roles import ModelRole, SideInput

# A frame is deferred from half the usual size, which takes in 720p video: most ops first shrink it, and that is done
# straight from its integers.
FRAME_BULK = 2


class Network(Protocol):
    """A loaded model, from host pictures to a host array. `output` says what a depth model's values are."""

    output: str

    def __call__(self, *pictures: Pixels, noise: float = 0, native: bool = False) -> Pixels: ...


@dataclass(frozen=True)
class Layer:
    """Planes that an op offers for writing, beside its result."""

    picture: Picture
    # The transfer curve of a colour layer. Without one the planes are numbers, and are written as they are.
    encoding: Encoding | None = None
    # An integer file gets `planes · scale + offset`, so that it can be viewed.
    scale: float = 1
    offset: float = 0
    # Whether the planes are written as floats or 16 bits, where the format allows.
    measured: bool = False
    # Whether they are whole numbers, which a 16-bit file keeps unscaled.
    counts: bool = False
    # What the layer holds where the frame has bars: a number, or None for the bars' own colours.
    in_bars: float | None = 0

    @property
    def planes(self) -> Array:
        return compute(self.picture)


class Stage(Enum):
    """How far a scene's picture has come from its frame."""

    AS_STORED = auto()  # The frame's integers still hold it: nothing has mended, resized or edited it.
    EDITED = auto()
    TONE_MAPPED = auto()  # It has become an ordinary picture, whatever range and colours the frame has.


@dataclass(frozen=True)
class Scene:
    """One frame on its way through the ops. `picture` is three planes of RGB in `encoding`, with white at 1."""

    picture: Picture
    encoding: Encoding
    primaries: Primaries
    # What the image was read from, before any op.
    frame: Frame
    alpha: Array | None = None
    # The frame with its bars, if it has any. `frame` and all else here hold only the active area between them.
    uncropped: Frame | None = None
    stage: Stage = Stage.EDITED
    # Whether more frames may follow.
    moving: bool = False
    sides: Mapping[SideInput, Frame] = field(default_factory=dict)
    models: Mapping[ModelRole, Network] = field(default_factory=dict)
    # The names of the layers that will be written. An op need not compute the others.
    wanted: frozenset[str] = frozenset({"result"})
    # What later ops of a pipeline reuse, such as depth and the sky matte.
    findings: Findings = field(default_factory=Findings)
    layers: Mapping[str, Layer] = field(default_factory=dict)

    @property
    def size(self) -> Size:
        return size_of(self.picture)

    @property
    def device(self) -> Device:
        return self.picture.device if is_tensor(self.picture) else None

    @property
    def is_tone_mapped(self) -> bool:
        return self.stage is Stage.TONE_MAPPED

    @property
    def is_hdr(self) -> bool:
        """Whether the input is PQ or HLG, and the picture still has that range."""
        return self.frame.encoding in ("pq", "hlg") and not self.is_tone_mapped

    @property
    def guide_is_input(self) -> bool:
        """Whether the guide is what a pipeline's earlier steps started from, and not a file that the user gave."""
        return self.sides.get(SideInput.GUIDE) is self.frame

    @property
    def image(self) -> Array:
        """The whole picture in its own encoding."""
        return compute(self.picture)

    def deferred(self, encoding: Encoding) -> Picture:
        """The picture on any curve, without the memory for all of it if it is large."""
        if encoding == self.encoding:
            return self.picture
        return defer(convert_encoding, self.picture, self.encoding, encoding)

    def display(self) -> Array:
        """The whole picture on the sRGB curve. It passes 1 where a float or HDR picture is brighter than white."""
        return compute(self.deferred("srgb"))

    def linear(self) -> Array:
        """The whole picture in linear light."""
        return compute(self.deferred("linear"))

    def with_image(self, image: Picture, encoding: Encoding, **layers: Layer) -> "Scene":
        stage = self.stage if self.is_tone_mapped else Stage.EDITED
        return replace(self, picture=image, encoding=encoding, stage=stage, layers={**self.layers, **layers})

    def with_tone_mapped(self, image: Picture) -> "Scene":
        """The scene with an ordinary picture in sRGB."""
        return replace(self, picture=image, encoding="srgb", primaries=BT709, stage=Stage.TONE_MAPPED)

    def with_layers(self, **layers: Layer) -> "Scene":
        return self.with_image(self.picture, self.encoding, **layers)

    def without_planes(self) -> "Scene":
        """The same scene for an op that holds many. An unedited picture is converted again when it is next read."""
        can_read_again = self.stage is Stage.AS_STORED and self.device is None
        return replace(self, picture=_defer_frame(self.frame)) if can_read_again else self

    def side_picture(self, name: SideInput) -> tuple[Array, Array | None]:
        """A side input at its own size: display-encoded RGB, and its alpha if it has one."""
        image, alpha = frame_to_planes(self.sides[name], self.device)
        return convert_encoding(image, self.sides[name].encoding, "srgb"), alpha

    def deferred_side_picture(self, name: SideInput) -> tuple[Picture, Array | None]:
        """As `side_picture`, without the memory for all of it if it is large."""
        picture, alpha = frame_to_picture(self.sides[name], self.device)
        return defer(convert_encoding, picture, self.sides[name].encoding, "srgb"), alpha

    def side_mask(self, name: SideInput) -> Array:
        """A side input's cover at its own size: its alpha if any of it is transparent, and otherwise its grey."""
        image, alpha = frame_to_planes(self.sides[name], self.device)
        if alpha is not None and float(alpha.min()) < 1:
            return alpha.clip(0, 1)
        return luma(image).clip(0, 1)


def frame_to_planes(frame: Frame, device: Device) -> tuple[Array, Array | None]:
    """A frame's RGB and alpha, with white at 1."""
    planes = kernels.to_planes(frame.pixels, 1 / frame.white, device)
    image = stack_planes(planes[0], planes[0], planes[0]) if frame.is_grey else planes[:3]
    alpha = planes[-1] if frame.has_alpha else None
    return image, alpha


def frame_to_picture(frame: Frame, device: Device) -> tuple[Picture, Array | None]:
    """As `frame_to_planes`, but a large, opaque frame stays in the file's own integers until its rows are read."""
    lies_in_planes = frame.pixels.strides[2] > frame.pixels.strides[1]
    if device is not None or frame.has_alpha or lies_in_planes or not is_worth_deferring(frame.size, FRAME_BULK):
        return frame_to_planes(frame, device)
    return _defer_frame(frame), None


def _defer_frame(frame: Frame) -> Deferred:
    if frame.white == 255 and frame.pixels.shape[2] == 3 and frame.pixels.flags.c_contiguous:
        return DeferredRgb(frame.pixels)

    def convert_rows(start: int, stop: int) -> Array:
        return frame_to_planes(replace(frame, pixels=frame.pixels[start:stop]), None)[0]

    return Deferred(frame.size, convert_rows)
