"""Sources for the system's ffmpeg, and ways to read what was written."""

import io
from collections import deque
from pathlib import Path

import av
import numpy as np
from helpers import probe

from lumakit.io.clips import open_clip
from lumakit.io.settings import ReadSettings, WriteSettings
from lumakit.io.streams import open_descriptor
from lumakit.io.video.reader import VideoReader
from lumakit.io.video.writer import VideoWriter

SILENCE_THEN_TONE = ("-f", "lavfi", "-i", "sine=f=2000:d=0.4,adelay=600")


def pattern(seconds=0.2, size="96x64"):
    return "-f", "lavfi", "-i", f"testsrc2=s={size}:r=25:d={seconds}"


def tag_colours(matrix, primaries, transfer):
    """Older versions of ffmpeg give the encoder the tags of these flags, and newer ones those of the frames."""
    on_frames = f"setparams=colorspace={matrix}:color_primaries={primaries}:color_trc={transfer}"
    return "-vf", on_frames, "-colorspace", matrix, "-color_primaries", primaries, "-color_trc", transfer


def frame_times(path, kind="video"):
    with av.open(str(path)) as container:
        return np.array([frame.time for frame in container.decode(**{kind: 0})])


def tone_starts(path):
    """Each time at which the sound reaches half of its peak after a pause, in seconds."""
    with av.open(str(path)) as container:
        frames = list(container.decode(audio=0))
    loudness = np.concatenate([np.abs(frame.to_ndarray()[0].astype(float)) for frame in frames])
    sample_times = np.concatenate([frame.time + np.arange(frame.samples) / frame.sample_rate for frame in frames])
    loud_times = sample_times[loudness > loudness.max() / 2]
    return loud_times[np.diff(loud_times, prepend=-1) > 0.2]


def probe_stream(path, kind="video"):
    return next(stream for stream in probe(path)["streams"] if stream["codec_type"] == kind)


def first_frame(path):
    with av.open(str(path)) as container:
        return next(container.decode(video=0))


def side_data(path):
    return {data.type.name: bytes(data) for data in first_frame(path).side_data.values()}


def join(target, *paths):
    Path(target).write_bytes(b"".join(Path(path).read_bytes() for path in paths))


class Pipe(io.BytesIO):
    def seekable(self):
        return False


def read_frames(data, piped=False, **settings):
    """Every frame of a video that is given as bytes."""
    reader = VideoReader((Pipe if piped else io.BytesIO)(data), "video", ReadSettings(threads=1, **settings))
    try:
        return list(reader.frames())
    finally:
        reader.close()


def write_through_pipe(source, target, container, codec=None):
    """Write the video to something that cannot seek."""
    Path(target).write_bytes(b"")
    with (
        open(target, "ab") as file,
        open_descriptor(file.fileno()) as pipe,
        open_clip(source, (), ReadSettings()) as clip,
    ):
        clip.video.carried_packets = deque()
        writer = VideoWriter(
            pipe, target, container, WriteSettings(codec=codec, threads=1), clip.video, carry_tracks=True
        )
        for frame in clip.frames:
            writer.write(frame)
        writer.finish()
