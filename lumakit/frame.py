"""Pixels with their encoding, colour tags and time: what `io` and `ops` hand each other."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import Enum
from fractions import Fraction
from itertools import chain, pairwise, repeat
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

# A NumPy array on the host, of any numeric type. Planning a run must not import NumPy, so only the type checker does.
if TYPE_CHECKING:
    from numpy.typing import NDArray

    Pixels: TypeAlias = NDArray[Any]
else:
    Pixels = Any

Encoding = Literal["srgb", "linear", "pq", "hlg"]
"""The curve from light to stored values."""
DepthKind = Literal["distance", "disparity", "pixels"]
"""What a depth map holds: distance, its inverse on any scale, or a stereo pair's disparity in pixels."""
Primaries: TypeAlias = tuple[float, ...]
"""The x and y of red, green, blue and white."""

BT709: Primaries = (0.64, 0.33, 0.30, 0.60, 0.15, 0.06, 0.3127, 0.3290)
BT2020: Primaries = (0.708, 0.292, 0.170, 0.797, 0.131, 0.046, 0.3127, 0.3290)
DISPLAY_P3: Primaries = (0.680, 0.320, 0.265, 0.690, 0.150, 0.060, 0.3127, 0.3290)
# The x and y of any light that passes for white, from a candle's to the blue sky's, lie well within this range.
WHITE_RANGE = (0.2, 0.6)
# Twice the least area between white and two of the primaries. Those of BT.709 are above 0.04.
MIN_GAMUT_PART = 1e-3


def are_usable(primaries: Primaries) -> bool:
    """Whether colours can be converted from these: the white is plausible, and red, green and blue surround it."""
    # Primaries may lie outside the visible colours, as those of XYZ and ACES do, but not far. NaN fails this too.
    if len(primaries) != len(BT709) or not all(abs(value) < 2 for value in primaries):
        return False
    *corners, (white_x, white_y) = zip(primaries[::2], primaries[1::2], strict=True)
    arms = [(x - white_x, y - white_y) for x, y in corners]
    areas = [x * next_y - y * next_x for (x, y), (next_x, next_y) in pairwise([*arms, arms[0]])]
    is_surrounded = min(areas) > MIN_GAMUT_PART or max(areas) < -MIN_GAMUT_PART
    low, high = WHITE_RANGE
    return is_surrounded and low < white_x < high and low < white_y < min(high, 1 - white_x)


class Loss(Enum):
    """Something in a picture's file that its frame does not carry. The value is the warning's text."""

    PICTURES = "it holds several pages, frames or views, and only the main one is kept"
    CHANNELS = "its further layers, channels or mattes are not kept"
    GAIN_MAP = "its HDR gain map is not kept"
    DEPTH_MAP = "its embedded depth map is not kept"
    MOTION_CLIP = "the clip of this motion photo is not kept"
    PRECISION = "its values are read with fewer bits than they have"
    CMYK = "its CMYK is converted to sRGB"
    PROFILE = "its colour space cannot be read, so sRGB is assumed"
    MAKER_NOTE = "its maker note cannot be moved to another file, and is not kept"
    PATHS = "its clipping paths cannot be turned upright, and are not kept"
    PIXEL_SHAPE = "its pixels are not square, and the output does not say so"
    TRAILER = "the metadata or other data that follows its picture is not kept"
    OTHER_METADATA = "some of its metadata is damaged or of an unknown kind, and is not kept"


class Text(NamedTuple):
    """A PNG's text, or a comment. `value` is UTF-8 where the file says what it is, and otherwise as stored."""

    keyword: bytes
    value: bytes
    language: bytes = b""
    translated_keyword: bytes = b""


@dataclass(frozen=True)
class Metadata:
    """What a picture's file says beside its pixels. `orientation` is the EXIF turn that was applied on reading.

    `iptc` is a block of Photoshop resources, which is how most files wrap their IPTC records.
    `wraps_round` says that the file calls itself a whole 360° panorama.
    """

    icc: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    gamma: float | None = None
    orientation: int = 1
    iptc: bytes | None = None
    texts: tuple[Text, ...] = ()
    losses: frozenset[Loss] = frozenset()
    wraps_round: bool = False

    def with_losses(self, *losses: Loss) -> "Metadata":
        return replace(self, losses=self.losses.union(losses))


class GainScale(NamedTuple):
    """What a gain map's codes mean, as in ISO 21496-1. All but `headroom` have a value each for red, green and blue.

    With a code in 0..1, the gain in stops is `low + (high - low) · code^(1 / gamma)`. The HDR picture's light is
    `(light + base_offset) · 2^gain - hdr_offset`. A screen shows none of the gain if it reaches no more than the first
    `headroom` above white, in stops, and all of it from the second.
    """

    low: tuple[float, ...]
    high: tuple[float, ...]
    gamma: tuple[float, ...]
    base_offset: tuple[float, ...]
    hdr_offset: tuple[float, ...]
    headroom: tuple[float, float]

    @classmethod
    def up_to(cls, stops: float) -> "GainScale":
        """The scale whose codes run evenly from no gain to `stops`."""
        zeros = (0.0,) * 3
        return cls(zeros, (stops,) * 3, (1.0,) * 3, zeros, zeros, (0, stops))

    @property
    def channel_fields(self) -> tuple[tuple[float, ...], ...]:
        return self.low, self.high, self.gamma, self.base_offset, self.hdr_offset

    @property
    def differs_by_channel(self) -> bool:
        return any(len(set(values)) > 1 for values in self.channel_fields)


@dataclass(frozen=True, eq=False)
class GainMap:
    """How much brighter an HDR screen shows each part of a picture.

    `codes` are uint8, upright and of any size, with one channel or three. `icc` is the colour space in which the gain
    applies, where that is not the picture's own.
    """

    codes: Pixels
    scale: GainScale
    icc: bytes | None = None


class Bracket(NamedTuple):
    """What the exposures of a bracket showed, beside the light that was merged from them.

    Light above `noise_floor` is known to hold more than noise. Light below `shadow_light` is a shadow even in the
    longest exposure. `contrast` is the power to which the camera raised the light of its mid-tones, and `brightness`
    is a mean display value that the exposures suggest for the scene.
    """

    noise_floor: float
    shadow_light: float
    contrast: float
    brightness: float


@dataclass(frozen=True, eq=False)
class Frame:
    """An upright picture, height × width × (grey, grey and alpha, RGB or RGBA), with straight alpha.

    Pixels are uint8, uint16 or float32. "srgb" stands for every ordinary display encoding: an ICC profile or a
    video's own curve travels with the pixels and is not applied to them. `is_repeat` marks a still that serves
    as a side input again, for a later frame of a clip. `time` and `duration` are in seconds.
    """

    pixels: Pixels
    encoding: Encoding = "srgb"
    primaries: Primaries = BT709
    metadata: Metadata = field(default_factory=Metadata)
    time: Fraction = Fraction(0)
    duration: Fraction = Fraction(1, 30)
    depth_kind: DepthKind | None = None
    is_repeat: bool = False
    gain_map: GainMap | None = None
    bracket: Bracket | None = None

    def __post_init__(self) -> None:
        """Whichever file the primaries came from, no frame has ones that would turn its colours black."""
        if self.primaries is not BT709 and not are_usable(self.primaries):
            object.__setattr__(self, "primaries", BT709)
            object.__setattr__(self, "metadata", self.metadata.with_losses(Loss.PROFILE))

    def repeat_forever(self) -> Iterator["Frame"]:
        """This frame, and then repeats of it without end."""
        return chain([self], repeat(replace(self, is_repeat=True)))

    def with_losses(self, *losses: Loss) -> "Frame":
        """This frame, noting more that its file held and it does not."""
        return replace(self, metadata=self.metadata.with_losses(*losses))

    @property
    def size(self) -> tuple[int, int]:
        """Height and width."""
        return self.pixels.shape[0], self.pixels.shape[1]

    @property
    def is_grey(self) -> bool:
        return self.pixels.shape[2] < 3

    @property
    def has_alpha(self) -> bool:
        return self.pixels.shape[2] in (2, 4)

    @property
    def white(self) -> int:
        """The stored value that means 1."""
        return {1: 255, 2: 65535}.get(self.pixels.itemsize, 1)

    @property
    def is_16_bit(self) -> bool:
        return self.white == 65535

    @property
    def is_float(self) -> bool:
        return self.white == 1

    @property
    def is_light(self) -> bool:
        """Whether the pixels are linear floats, whose colours the primaries describe in full."""
        return self.is_float and self.encoding == "linear"
