"""Run every command on scikit-image's sample pictures.

With --gallery, also make the docs' before and after pictures.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import av
import cv2
import numpy as np
import samples

import lumakit
from lumakit.frame import Pixels

# The second word of each is its input, and the last is its output.
COMMANDS = (
    "lowlight dark.jpg -o lowlight.jpg",
    "tonemap scene.exr -o tonemap.jpg",
    "skyrefine night.jpg --darken 1.5 -o skyrefine.jpg",
    "colorize grey.png --hints strokes.png -o colorize.jpg",
    "depth photo.jpg --right right.jpg --emit preview -o depth.jpg",
    "defocus photo.jpg --depth photo.depth.pfm --focus 0.55,0.55 -o defocus.jpg",
    "haze photo.jpg --depth photo.depth.pfm --preset mist -o haze.jpg",
    "intrinsic cup.jpg --emit albedo -o intrinsic.jpg",
    "material cup.jpg --preset metal -o material.jpg",
    "stylize portrait.jpg --style watercolour -o stylize.jpg",
    "photo3d photo.jpg --depth photo.depth.pfm -o photo3d.mp4",
    "stabilize flicker.mp4 -o stabilize.mp4",
    "run misty-hdr scene.exr --depth photo.depth.pfm -o run.jpg",
    "measure psnr,ssim lowlight.jpg --reference cup.jpg",
)


def _still(path: Path, is_flicker: bool) -> Pixels:
    """A video is shown by its frame at a quarter of the way, or for flicker by a strip of each of its frames."""
    if path.suffix != ".mp4":
        pixels = lumakit.read(path)
        pixels = pixels if pixels.dtype == np.uint8 else (pixels.clip(0, 1) ** (1 / 2.2) * 255).astype(np.uint8)
        return pixels if pixels.ndim == 3 else np.dstack([pixels] * 3)
    with av.open(str(path)) as video:
        frames = [frame.to_ndarray(format="rgb24") for frame in video.decode(video=0)]
    if is_flicker:
        return np.hstack([frame[:, 16 * n : 16 * n + 16] for n, frame in enumerate(frames[:25])])
    return frames[len(frames) // 4]


def _gallery(work: Path, folder: Path) -> None:
    tiles = []
    for name, source, *_, result in (command.split() for command in COMMANDS[:-2]):
        before, after = (_still(work / file, name == "stabilize") for file in (source, result))
        height = round(480 * before.shape[0] / before.shape[1])
        before, after = (cv2.resize(x, (480, height), interpolation=cv2.INTER_AREA) for x in (before, after))
        lumakit.write(folder / f"{name}.jpg", np.hstack([before, after]), quality=85)
        tile = np.hstack([before[:320, :240], after[:320, 240:]])
        tile = np.ascontiguousarray(np.pad(tile, ((0, 324 - len(tile)), (2, 2), (0, 0)), constant_values=255))
        cv2.rectangle(tile, (2, 286), (160, 319), (0, 0, 0), cv2.FILLED)
        tiles.append(cv2.putText(tile, name, (10, 310), cv2.FONT_HERSHEY_SIMPLEX, 0.8, (255, 255, 255), 2, cv2.LINE_AA))
    lumakit.write(folder / "gallery.jpg", np.vstack([np.hstack(tiles[n : n + 4]) for n in (0, 4, 8)]), quality=82)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--gallery", type=Path)
    args = parser.parse_args()
    samples.write_all(args.folder)
    for command in COMMANDS:
        print(f"lumakit {command}", flush=True)
        subprocess.run([sys.executable, "-m", "lumakit", *command.split()], cwd=args.folder, check=True)
    if args.gallery:
        _gallery(args.folder, args.gallery)
    print(f"\nThe results are in {args.folder.resolve()}, each named after its command, beside their inputs.")


if __name__ == "__main__":
    main()
