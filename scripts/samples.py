"""Inputs for the demo, the benchmark and the docs' examples, made from the pictures inside scikit-image's package."""

from pathlib import Path

import av
import cv2
import numpy as np
import skimage.data

import lumakit
from lumakit.frame import Pixels


def darkened(photo: Pixels, gain: float = 0.12) -> Pixels:
    noise = np.random.default_rng(0).standard_normal(photo.shape, np.float32)
    return (photo * np.float32(gain) + 1.2 * noise + 0.5).clip(0, 255).astype(np.uint8)


def radiance(photo: Pixels) -> Pixels:
    """The photo under a light that is a thousand times stronger on the right."""
    light = np.geomspace(0.01, 10, photo.shape[1], dtype=np.float32)[:, None]
    return (photo / np.float32(255)) ** 2.2 * light


def strokes(photo: Pixels, count: int = 220) -> Pixels:
    """A transparent layer of dabs in the photo's own colours."""
    height, width = photo.shape[:2]
    layer, smooth = np.zeros((height, width, 4), np.uint8), cv2.medianBlur(photo, 5)
    for y, x in np.random.default_rng(0).integers((height, width), size=(count, 2)):
        cv2.circle(layer, (x, y), max(1, width // 250), (*smooth[y, x].tolist(), 255), -1)
    return layer


def panned(photo: Pixels, frames: int, flicker: float = 0) -> list[Pixels]:
    gains = np.exp(np.random.default_rng(0).normal(0, flicker, (frames, 2)))
    fields = [np.linspace(gain[0], gain[1], photo.shape[1], dtype=np.float32)[:, None] for gain in gains]
    return [(np.roll(photo, -n, 1) * field).clip(0, 255).astype(np.uint8) for n, field in enumerate(fields)]


def write_video(path: Path, frames: list[Pixels]) -> None:
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", 30, {"crf": "14"})
        stream.height, stream.width = frames[0].shape[:2]
        for frame in (*frames, None):
            container.mux(stream.encode(None if frame is None else av.VideoFrame.from_ndarray(frame, "rgb24")))


def write_all(folder: Path, frames: int = 48) -> None:
    left, right, disparity = skimage.data.stereo_motorcycle()
    cat, cup = skimage.data.chelsea(), skimage.data.coffee()
    pictures = {
        "dark.jpg": darkened(cup),
        "photos/cat.jpg": darkened(cat),
        "photos/cup.jpg": darkened(cup, 0.3),
        "scene.exr": radiance(left),
        "night.jpg": skimage.data.rocket(),
        "grey.png": cv2.cvtColor(cup, cv2.COLOR_RGB2GRAY),
        "strokes.png": strokes(cup),
        "photo.jpg": left,
        "right.jpg": right,
        "photo.depth.pfm": disparity,
        "cup.jpg": cup,
        "portrait.jpg": skimage.data.astronaut(),
    }
    for name, pixels in pictures.items():
        lumakit.write(folder / name, pixels)
    for name, flicker in (("clip.mp4", 0), ("flicker.mp4", 0.15)):
        write_video(folder / name, [frame[:, :400] for frame in panned(cat, frames, flicker)])
