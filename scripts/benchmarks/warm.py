"""Calls of the Python API, once everything is compiled and loaded."""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import av.filter
import cv2
import numpy as np
import samples

import lumakit
from benchmarks.calls import FRAMES, make_call, size_in_4_by_3, time_best_run, time_op
from lumakit.batch import resources
from lumakit.io.models import registry
from lumakit.io.models.runtime import load_network

# A second of video, over which the scene network's occasional runs even out.
VIDEO_FRAMES = 30


def _time_plain_video(name: str, width: int, height: int) -> float:
    """Return an op's milliseconds for each frame of a pan, with no side input."""
    photo, _ = make_call("stylize", width, height)
    frames = samples.make_pan(photo, VIDEO_FRAMES)
    if name == "lowlight":
        frames = [samples.darken(frame, seed=index) for index, frame in enumerate(frames)]
    return time_best_run(lambda: getattr(lumakit, name)(frames), runs=1) / VIDEO_FRAMES


def _time_targets() -> Iterator[tuple[str, float, float]]:
    """Yield what was measured, with its milliseconds and its target."""
    hd = (1920, 1080)
    megapixel = (1250, 800)
    phone = (4032, 3024)
    yield "lowlight, 1080p", time_op("lowlight", *hd), 80
    yield "lowlight `fast`, 1080p", time_op("lowlight", *hd, preset="fast"), 25
    yield "tonemap, 1080p", time_op("tonemap", *hd), 130
    network = load_network(str(registry.SCENE_MODEL), registry.SCENE_SPEC, resources.count_cores())
    yield "the scene network", time_best_run(lambda: network(np.zeros((3, 768, 1024), np.float32))), 60
    matte = time_op("skyrefine", *phone, emit="matte")
    yield "skyrefine matte, 12 MP", matte, 300
    yield "skyrefine effects, 12 MP", time_op("skyrefine", *phone) - matte, 700
    for name, target in (("colorize", 150), ("depth", 200), ("defocus", 250)):
        yield f"{name}, 1 MP", time_op(name, *megapixel), target
    fog = {"absorption": 0, "scattering": 1, "blur": 24}
    plain = time_op("haze", 1600, 1120, runs=0, scheme="plain", **fog)
    fast = time_op("haze", 1600, 1120, **fog)
    yield "haze, 1600x1120, sigma 25", fast, 250
    yield "the same, against 1/50 of the plain scheme", fast, plain / 50
    yield "intrinsic highlights, 1128x1504", time_op("intrinsic", 1128, 1504, emit="diffuse"), 150
    yield "intrinsic, 1128x1504", time_op("intrinsic", 1128, 1504), 1000
    # Two clips of different lengths tell the cost of a frame from that of building the layers.
    short, long = (time_op("photo3d", *hd, view=None, fps=frames, seconds=1) for frames in (4, 24))
    per_frame = (long - short) / (24 - 4)
    yield "photo3d layers, 1080p", short - 4 * per_frame, 500
    yield "photo3d frame, 1080p", per_frame, 25
    for style in ("cartoon", "watercolour", "oil", "pencil"):
        yield f"stylize `{style}`, 1080p", time_op("stylize", *hd, style=style), 400
    for name, target in (("lowlight", 80), ("defocus", 100), ("haze", 100)):
        yield f"{name}, a frame of plain 1080p video", _time_plain_video(name, *hd), target
    yield "stabilize, a 720p frame", time_op("stabilize", 1280, 720), 40
    guide, _ = make_call("stabilize", 1280, 720)
    yield "stabilize with a guide, a 720p frame", time_op("stabilize", 1280, 720, guide=guide), 40


def measure_targets() -> Iterator[Sequence[str]]:
    yield "Warm", "ms", "Target", ""
    for what, took, target in _time_targets():
        yield what, f"{took:.0f}", f"{target:.0f}", "short" if took > target else ""


def _deflicker(frames: Sequence[Any]) -> None:
    graph = av.filter.Graph()
    source = graph.add_buffer(
        width=frames[0].shape[1], height=frames[0].shape[0], format=av.VideoFormat("rgb24"), time_base=Fraction(1, 30)
    )
    graph.link_nodes(source, graph.add("deflicker"), graph.add("buffersink")).configure()
    for frame in (*frames, None):
        graph.push(None if frame is None else av.VideoFrame.from_ndarray(frame, "rgb24"))
    for _ in frames:
        graph.pull()


DISC = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (37, 37))
# The nearest thing in the libraries that are installed anyway. Most do a simpler job.
PEERS: dict[str, tuple[str, Callable[..., object]]] = {
    "lowlight": ("NL-means", lambda image: cv2.fastNlMeansDenoisingColored(image, None, 10, 10)),
    "tonemap": ("Mantiuk", lambda image: cv2.createTonemapMantiuk().process(image + 1e-6)),
    "skyrefine": (
        "GrabCut",
        lambda image: cv2.grabCut(
            image, None, (1, 1, image.shape[1] - 2, len(image) // 2), None, None, 1, cv2.GC_INIT_WITH_RECT
        ),
    ),
    "colorize": (
        "Telea inpainting",
        lambda image, hints: cv2.inpaint(hints[..., :3].copy(), 255 - hints[..., 3], 3, cv2.INPAINT_TELEA),
    ),
    "depth": (
        "bicubic and bilateral",
        lambda image, depth: cv2.bilateralFilter(
            cv2.resize(depth, image.shape[1::-1], interpolation=cv2.INTER_CUBIC), 17, 4, 8
        ),
    ),
    "defocus": ("one disc, no depth", lambda image, **_: cv2.filter2D(image, -1, DISC / DISC.sum())),
    "haze": ("one Gaussian, no depth", lambda image, **_: cv2.GaussianBlur(image.astype(np.float32), (0, 0), 5)),
    "intrinsic": (
        "illuminationChange",
        lambda image: cv2.illuminationChange(image, np.full(image.shape[:2], 255, np.uint8)),
    ),
    "material": ("detailEnhance", lambda image, **_: cv2.detailEnhance(image)),
    "stylize": ("stylization", cv2.stylization),
    "photo3d": (
        "Telea at depth edges",
        lambda image, depth, **_: cv2.inpaint(
            image, np.uint8(cv2.dilate(depth, np.ones((1, 25))) > depth + 3), 3, cv2.INPAINT_TELEA
        ),
    ),
    "stabilize": ("FFmpeg deflicker", _deflicker),
}


def measure_peers(names: Sequence[str]) -> Iterator[Sequence[str]]:
    yield "Command, 1 MP", "ms", "Peer", "ms"
    size = size_in_4_by_3(1)
    for name in names:
        peer, function = PEERS[name]
        image, arguments = make_call(name, *size)
        took = time_best_run(partial(function, image, **arguments), 0) / (FRAMES if name == "stabilize" else 1)
        yield name, f"{time_op(name, *size):.0f}", peer, f"{took:.0f}"
