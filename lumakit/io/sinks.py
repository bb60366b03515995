"""Any output as a sink of frames: one picture, numbered pictures, a web page, an animation or a video."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import IO, TypeAlias

import av

from lumakit.errors import FileError, cause_of
from lumakit.frame import Frame
from lumakit.io.clips import Clip
from lumakit.io.formats import Format
from lumakit.io.image import encoders
from lumakit.io.image.animation import AnimationWriter
from lumakit.io.image.page import build_page
from lumakit.io.settings import WriteSettings
from lumakit.io.staging import writing_to
from lumakit.io.streams import open_descriptor

Opener: TypeAlias = Callable[[str], AbstractContextManager[IO[bytes]]]
"""Opens an output's path for writing, as `Staging.open` does."""
Sink: TypeAlias = Callable[[Frame], None]
"""Takes the frames of one output, in order."""


@contextmanager
def _report_encode_errors(path: str) -> Iterator[None]:
    try:
        with writing_to(path):
            yield
    except (av.FFmpegError, ValueError) as error:
        raise FileError(path, f"cannot encode: {cause_of(error)}") from error


def numbered_pictures_sink(
    path_for_index: Callable[[int], str], output_format: Format, settings: WriteSettings, opener: Opener
) -> Sink:
    """Write each frame to a file of its own. The first frame has the index 0."""
    indexes = itertools.count()

    def write(frame: Frame) -> None:
        path = path_for_index(next(indexes))
        with _report_encode_errors(path):
            data = encoders.encode(frame, output_format.name, settings)
        with opener(path) as file:
            file.write(data)

    return write


def single_picture_sink(path: str, output_format: Format, settings: WriteSettings, opener: Opener) -> Sink:
    """Write one frame, and refuse a second."""

    def path_for_index(index: int) -> str:
        if index > 0:
            raise FileError(path, "one picture cannot hold several frames; write to .mp4, .gif or frames/%05d.png")
        return path

    return numbered_pictures_sink(path_for_index, output_format, settings, opener)


@contextmanager
def open_page_sink(path: str, name: str, settings: WriteSettings, opener: Opener) -> Iterator[Sink]:
    """Write the layers of a depth image to one web page, titled after the input's `name`."""
    layers: list[Frame] = []
    yield layers.append
    with opener(path) as file:
        file.write(build_page(layers, name, settings.quality))


@contextmanager
def open_clip_sink(
    path: str, output_format: Format, settings: WriteSettings, opener: Opener, clip: Clip, carry_tracks: bool
) -> Iterator[Sink]:
    """Write all frames to one video or animation. With `carry_tracks`, a video gets the clip's other tracks."""
    from lumakit.io.video.writer import VideoWriter

    with ExitStack() as stack:
        file = stack.enter_context(opener(path))
        writer: VideoWriter | AnimationWriter
        with _report_encode_errors(path):
            if output_format.motion == "always":
                writer = VideoWriter(file, path, output_format.name, settings, clip.video, carry_tracks)
            else:
                format_name = "apng" if output_format.name == "png" else output_format.name
                writer = AnimationWriter(file, format_name, settings, clip.plays)
        stack.callback(writer.abandon)

        def write(frame: Frame) -> None:
            with _report_encode_errors(path):
                writer.write(frame)

        yield write
        with _report_encode_errors(path):
            writer.finish()


@contextmanager
def open_stdout(descriptor: int) -> Iterator[IO[bytes]]:
    """Open the descriptor that stands for standard output. It stays open afterwards."""
    with writing_to("standard output"), open_descriptor(descriptor) as file:
        yield file
