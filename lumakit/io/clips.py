"""Any input as a clip: a still, an animation, a sequence of files or a video, from a file or standard input."""

import io
import logging
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import IO, TYPE_CHECKING, Literal

import cv2

from lumakit.errors import FileError, cause_of
from lumakit.frame import Frame, Pixels
from lumakit.io import formats
from lumakit.io.image import animation, decoders, raw
from lumakit.io.image.cut_off import refuse_if_cut_off
from lumakit.io.image.signatures import HEAD_BYTES, PictureKind, detect_kind
from lumakit.io.metadata.orientation import turn_upright
from lumakit.io.settings import ReadSettings, SizeLimitError
from lumakit.io.streams import can_seek, name_input

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

    from lumakit.io.video.reader import VideoReader

log = logging.getLogger(__name__)

# The quarter turns undo each other, and every other orientation undoes itself.
INVERSE_ORIENTATIONS = {6: 8, 8: 6}
# Photos are compared at this size, at which noise and a shaking hand do not show.
THUMBNAIL_SIZE = (32, 32)
# Photos that correlate less than this do not show the same view.
MIN_CORRELATION = 0.3


@dataclass
class Clip:
    """An open input, whose frames are decoded as they are asked for."""

    name: str
    kind: Literal["still", "animation", "sequence", "video"]
    frames: Iterator[Frame]
    count: int | None = 1
    """A guess at the number of frames, for a progress bar."""
    video: "VideoReader | None" = None
    data: bytes | None = None
    """A still's whole file."""
    plays: int = 0
    """How often an animation is shown. 0 means without end."""
    member_indexes: list[int] = field(default_factory=list)
    """Which of a sequence's files each frame so far came from. With `salvage`, some may be missing."""

    def find_member_index(self, frame_index: int) -> int:
        """The place that a frame, which must have been read, would have if none had been skipped."""
        return self.member_indexes[frame_index] if frame_index < len(self.member_indexes) else frame_index


@contextmanager
def open_clip(path: str, members: Sequence[str], settings: ReadSettings) -> Iterator[Clip]:
    """Open a file, or standard input for "-". If there are `members`, open that sequence, which `path` only names."""
    with ExitStack() as stack:
        if members:
            indexes: list[int] = []
            frames = _read_sequence(path, members, settings, indexes)
            clip = Clip(path, "sequence", frames, count=len(members), member_indexes=indexes)
        else:
            clip = _open_file(path, settings, stack)
        if encoding := settings.encoding:
            clip.frames = (replace(frame, encoding=encoding) for frame in clip.frames)
        yield clip


@contextmanager
def _report_read_errors(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileError(name, cause_of(error)) from error


def _read_member(path: str, settings: ReadSettings) -> Frame | None:
    """None for a file that cannot be read, if it is to be skipped."""
    try:
        with _report_read_errors(path), open(path, "rb") as file:
            return decoders.decode(file.read(), path, settings)
    except SizeLimitError:
        raise
    except FileError as error:
        settings.refuse_unless_salvaging(path, error.args[1])
        return None


def _read_sequence(name: str, paths: Sequence[str], settings: ReadSettings, indexes: list[int]) -> Iterator[Frame]:
    """`indexes` gets each frame's place among `paths`. The frames follow each other without gaps in time."""
    last = None
    skipped = []
    for index, path in enumerate(paths):
        frame = _read_member(path, settings)
        if frame is None:
            skipped.append(path)
            continue
        if last and (frame := turn_like(frame, last, path)).size != last.size:
            cause = f"it is {format_size(frame.size)}, but the first frame is {format_size(last.size)}"
            raise FileError(path, f"{cause}; pictures that are read as one clip must all have the same size")
        last = frame
        time = len(indexes) / settings.rate
        indexes.append(index)
        yield replace(frame, time=time, duration=1 / settings.rate)
    if not indexes:
        raise FileError(name, f"none of its {len(paths)} frames can be read")
    if skipped:
        message = "%s: skipped %d of %d frames that cannot be read, starting with %s"
        log.warning(message, name, len(skipped), len(paths), skipped[0])


def turn_like(frame: Frame, other: Frame, name: str) -> Frame:
    """Give a photo the orientation of another of its set, if only their tags differ.

    A camera that points straight up or down cannot tell which way it is held, so its tag flips between photos.
    """
    own, wanted = frame.metadata.orientation, other.metadata.orientation
    if own == wanted:
        return frame

    def turn(pixels: Pixels) -> Pixels:
        return turn_upright(turn_upright(pixels, INVERSE_ORIENTATIONS.get(own, own)), wanted)

    pixels = turn(frame.pixels)
    if pixels.shape[:2] != other.size:
        return frame
    # If both fit, the camera may really have been turned over.
    if frame.size == other.size:
        as_tagged, as_turned = (_correlate(candidate, other.pixels) for candidate in (frame.pixels, pixels))
        if as_turned < max(as_tagged, MIN_CORRELATION):
            return frame
    log.warning("%s: its orientation tag differs from the rest of its set, so it is turned like them", name)
    gain_map = frame.gain_map and replace(frame.gain_map, codes=turn(frame.gain_map.codes))
    return replace(frame, pixels=pixels, gain_map=gain_map, metadata=replace(frame.metadata, orientation=wanted))


def _correlate(*pictures: Pixels) -> float:
    """How alike two pictures are, up to 1, whatever their exposures."""
    small = (cv2.resize(pixels[..., 0], THUMBNAIL_SIZE, interpolation=cv2.INTER_AREA) for pixels in pictures)
    return cv2.matchTemplate(*(values.astype("float32") for values in small), cv2.TM_CCOEFF_NORMED).item()


def format_size(size: tuple[int, int]) -> str:
    height, width = size
    return f"{width}x{height}"


def _open_file(path: str, settings: ReadSettings, stack: ExitStack) -> Clip:
    """A file that does not start like a picture is taken for a video. `stack` closes what is opened."""
    name = name_input(path)
    with _report_read_errors(name):
        file: IO[bytes] = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))  # noqa: SIM115
        head = file.read(HEAD_BYTES)
        if not head:
            raise FileError(name, "the file is empty")
        if kind := detect_kind(head):
            return _open_picture(head + file.read(), name, kind, settings)
        if formats.extension_of(path) in formats.RAW:  # Some raw formats have no signature.
            head += file.read()
            if raw.is_raw(head, name, None):
                return _open_picture(head, name, PictureKind.RAW, settings)
        file = _rewind(file, head, stack)
    from lumakit.io.video.reader import VideoReader

    video = VideoReader(file, name, settings)
    stack.callback(video.close)
    return Clip(name, "video", video.frames(), count=video.stream.frames or None, video=video)


def _open_picture(data: bytes, name: str, kind: PictureKind, settings: ReadSettings) -> Clip:
    if found := animation.open_animation(data, name, kind, settings):
        refuse_if_cut_off(data, name, kind)
        return Clip(name, "animation", found.frames, count=found.frame_count, plays=found.plays)
    return Clip(name, "still", _read_still(data, name, settings), data=data)


def _read_still(data: bytes, name: str, settings: ReadSettings) -> Iterator[Frame]:
    yield decoders.decode(data, name, settings)


def _rewind(file: IO[bytes], head: bytes, stack: ExitStack) -> IO[bytes]:
    """The file as it was before `head` was read from it, even if it is a pipe."""
    if can_seek(file):
        file.seek(-len(head), io.SEEK_CUR)
        return file
    is_mp4 = head[4:8] == b"ftyp"
    if not is_mp4:
        return io.BufferedReader(_RewoundPipe(head, file))
    # MP4 usually has its index at the end, so it cannot be decoded from a pipe.
    spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    spool.write(head)
    shutil.copyfileobj(file, spool)
    spool.seek(0)
    return spool


class _RewoundPipe(io.RawIOBase):
    """A pipe with the bytes that were read to identify it put back."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head = io.BytesIO(head)
        self._rest = rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        target = memoryview(buffer)
        data = self._head.read(len(target)) or self._rest.read(len(target))
        target[: len(data)] = data
        return len(data)
