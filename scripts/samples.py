"""Inputs for the demo, the benchmark and the docs' examples, made from the pictures inside scikit-image's package."""

from collections.abc import Iterator
from pathlib import Path

import av
import cv2
import numpy as np
import skimage.data

import lumakit
from lumakit.frame import Pixels

CREDITS = (
    "The pictures are scikit-image's samples: the coffee cup by Rachel Michetti and the cat by Stefan van der Walt "
    "(both CC0), the astronaut by NASA and the rocket by SpaceX (both public domain), and the motorcycle from the "
    "Middlebury 2014 stereo set (Scharstein et al.)."
)
# The power that takes display values to linear light, near enough for sample pictures.
DISPLAY_GAMMA = 2.2
# The standard deviation of the sensor noise in a dark sample, in 8-bit codes.
NOISE_CODES = 1.2
# How far the camera turns between the exposures of a sample bracket.
SHAKE_DEGREES_PER_STOP = 0.1
# A colour dab's radius is the picture's width divided by this, which makes it a few pixels.
WIDTH_PER_DAB_RADIUS = 250
# The sample clips are cropped to this width, which is even, as H.264 needs.
CLIP_WIDTH = 400


def darken(photo: Pixels, gain: float = 0.12, seed: int = 0) -> Pixels:
    """Underexpose an 8-bit photo, and add noise."""
    noise = np.random.default_rng(seed).standard_normal(photo.shape, np.float32)
    return (photo * np.float32(gain) + NOISE_CODES * noise + 0.5).clip(0, 255).astype(np.uint8)


def make_radiance(photo: Pixels) -> Pixels:
    """Make linear HDR of a photo, under a light that is a thousand times stronger on the right."""
    light = np.geomspace(0.01, 10, photo.shape[1], dtype=np.float32)[:, None]
    return (photo / np.float32(255)) ** DISPLAY_GAMMA * light


def make_bracket(photo: Pixels) -> Iterator[Pixels]:
    """Make three hand-held exposures of a photo's radiance, three stops apart."""
    radiance = make_radiance(photo)
    height, width = photo.shape[:2]
    for stops in (-3, 0, 3):
        shake = cv2.getRotationMatrix2D((width / 3, height / 3), SHAKE_DEGREES_PER_STOP * stops, 1)
        light = cv2.warpAffine(radiance, shake, (width, height), borderMode=cv2.BORDER_REFLECT) * 2**stops
        yield darken(light.clip(0, 1) ** (1 / DISPLAY_GAMMA), gain=255)


def paint_strokes(photo: Pixels, count: int = 220) -> Pixels:
    """Make a transparent layer with dabs in the photo's own colours."""
    height, width = photo.shape[:2]
    layer = np.zeros((height, width, 4), np.uint8)
    smooth = cv2.medianBlur(photo, ksize=5)
    radius = max(1, width // WIDTH_PER_DAB_RADIUS)
    for y, x in np.random.default_rng(0).integers((height, width), size=(count, 2)):
        cv2.circle(layer, (x, y), radius, (*smooth[y, x].tolist(), 255), cv2.FILLED)
    return layer


def make_pan(photo: Pixels, frame_count: int, flicker: float = 0) -> list[Pixels]:
    """Make frames that move by a pixel each. `flicker` is the deviation of the log gain at the left and right edges."""
    edge_gains = np.exp(np.random.default_rng(0).normal(0, flicker, (frame_count, 2)))
    frames = []
    for index, (left, right) in enumerate(edge_gains):
        gain = np.linspace(left, right, photo.shape[1], dtype=np.float32)[:, None]
        frames.append((np.roll(photo, -index, axis=1) * gain).clip(0, 255).astype(np.uint8))
    return frames


def write_video(path: Path, frames: list[Pixels]) -> None:
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", 30, {"crf": "14"})
        stream.codec_context.height, stream.codec_context.width = frames[0].shape[:2]
        for frame in (*frames, None):
            container.mux(stream.encode(None if frame is None else av.VideoFrame.from_ndarray(frame, "rgb24")))


def write_all(folder: Path, frames: int = 48) -> None:
    left, right, disparity = skimage.data.stereo_motorcycle()
    cat = skimage.data.chelsea()
    cup = skimage.data.coffee()
    pictures = {
        "dark.jpg": darken(cup),
        "photos/cat.jpg": darken(cat),
        "photos/cup.jpg": darken(cup, 0.3),
        "scene.exr": make_radiance(left),
        "night.jpg": skimage.data.rocket(),
        "grey.png": cv2.cvtColor(cup, cv2.COLOR_RGB2GRAY),
        "strokes.png": paint_strokes(cup),
        "photo.jpg": left,
        "right.jpg": right,
        "photo.depth.pfm": disparity,
        "cup.jpg": cup,
        "portrait.jpg": skimage.data.astronaut(),
    }
    pictures |= {f"bracket/{index}.jpg": exposure for index, exposure in enumerate(make_bracket(cup))}
    for name, pixels in pictures.items():
        lumakit.write(folder / name, pixels)
    for name, flicker in (("clip.mp4", 0), ("flicker.mp4", 0.15)):
        write_video(folder / name, [frame[:, :CLIP_WIDTH] for frame in make_pan(cat, frames, flicker)])
