"""How files are to be read and written. A thread count of 0 leaves the choice to FFmpeg."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from lumakit.errors import FileError
from lumakit.frame import Encoding

# On JPEG's scale of 1 to 100. The default is high because a result is often edited and saved again.
DEFAULT_QUALITY = 95
# At this quality, WebP is lossless.
LOSSLESS_QUALITY = 100
# The largest denominator of a frame rate. It is that of NTSC's rates, such as 30000/1001.
MAX_RATE_DENOMINATOR = 1001


class SizeLimitError(FileError):
    """A picture is larger than the user allows. That is no damage, so it is never salvaged."""


@dataclass(frozen=True)
class ReadSettings:
    encoding: Encoding | None = None
    """Overrides the encoding that a file declares."""
    max_megapixels: float = 250
    rate: Fraction = Fraction(30)
    """Frames per second, for a sequence of pictures or a video that declares none."""
    threads: int = 0
    deinterlace: bool = True
    salvage: bool | None = None
    """Whether to go on past damage in a video or a sequence. None means no, and that no flag could change it."""
    gain_maps: bool = False
    """Whether a picture's gain map is read with it."""
    raw_white: Literal["stated", "unclipped", "sensor"] = "stated"
    """Where white lies in a DNG that states an exposure. "unclipped" keeps what that lifts above white, as linear
    light. "sensor" ignores the exposure, so that white is where the sensor clips."""

    def refuse_unless_salvaging(self, name: str, cause: str) -> None:
        """Call this on damage that reading can go on from."""
        if not self.salvage:
            remedy = "" if self.salvage is None else "; --salvage keeps what can be read"
            raise FileError(name, cause + remedy)

    def check_size(self, name: str, width: int, height: int) -> None:
        """Refuse a picture over the limit. Decoders call this on the header, before any memory is taken for pixels."""
        if width * height > self.max_megapixels * 1e6:
            limit = f"the limit of {self.max_megapixels:g} megapixels"
            raise SizeLimitError(name, f"{width}x{height} is over {limit}; raise it with --max-megapixels")


@dataclass(frozen=True)
class WriteSettings:
    quality: int | None = None
    """From 1 to 100. None is the format's default."""
    codec: str | None = None
    encoder_options: tuple[tuple[str, str], ...] = ()
    """Names and values that go to the video encoder as they are."""
    strip: bool = False
    """Whether to leave out metadata."""
    threads: int = 0
