"""What a frame of video would ask of a GPU. This needs torch, but no GPU."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import samples
from launches import count_launches
from pretend_cuda import pretend_cuda

import lumakit
from benchmarks.calls import make_call

# The frames that start a clip, and the further ones over which its steady cost is averaged.
FIRST_FRAMES = 4
COUNTED_FRAMES = 12
# Width and height. The counts depend little on them, and the stand-in for CUDA is slow.
SIZE = (640, 360)


def _make_video_call(name: str, size: tuple[int, int], frames: int) -> Callable[..., object]:
    """An op on a pan, with no side input that it can do without. photo3d makes that many frames of one photo."""
    image, arguments = make_call(name, *size)
    if name == "photo3d":
        return partial(lumakit.photo3d, image, fps=frames, seconds=1)
    if name == "stabilize":
        image = image[0]
    if image.ndim == 2:
        image = np.dstack([image] * 3)
    needed = {key: value for key, value in arguments.items() if key in ("hints", "preset")}
    return partial(getattr(lumakit, name), samples.make_pan(image, FIRST_FRAMES + COUNTED_FRAMES)[:frames], **needed)


def count_frame_transfers(name: str, size: tuple[int, int]) -> dict[str, float]:
    """Count the transfers for each further frame of a clip, by the line that asks for them."""
    counts: list[Counter[str]] = []
    for frames in (FIRST_FRAMES, FIRST_FRAMES, FIRST_FRAMES + COUNTED_FRAMES):  # The first run fills the caches.
        with pretend_cuda() as transfers:
            _make_video_call(name, size, frames)(device="cuda")
        counts.append(transfers.copy())
    return {line: count / COUNTED_FRAMES for line, count in (counts[2] - counts[1]).most_common()}


def measure_gpu_work(names: Sequence[str]) -> Iterator[Sequence[str]]:
    yield "Command, a frame of 640×360", "Tensor operations", "Transfers"
    for name in names:
        short, long = (
            count_launches(partial(_make_video_call(name, SIZE, frames), device="torch-cpu"))
            for frames in (FIRST_FRAMES, FIRST_FRAMES + COUNTED_FRAMES)
        )
        transfers = sum(count_frame_transfers(name, SIZE).values())
        yield name, f"{(long - short) // COUNTED_FRAMES:,}", f"{transfers:.0f}"
