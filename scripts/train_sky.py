"""Train the sky network and write it as ONNX with float16 weights.

    python scripts/train_sky.py FOLDER -o lumakit/io/sky.onnx

FOLDER holds `images/` and `masks/`. Every twentieth pair is held out, and its IoU is printed as training goes.
"""

import argparse
import copy
import time
from pathlib import Path

import cv2
import numpy as np
import onnx
import torch
from onnx import numpy_helper
from sky_scenes import Pair, Scenes, load_pairs
from torch import Tensor, nn
from torch.nn import functional

SIZE = 224
BATCH = 12


def block(inputs: int, outputs: int, stride: int = 1) -> nn.Sequential:
    return nn.Sequential(nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False), nn.BatchNorm2d(outputs), nn.ReLU(True))


class Stage(nn.Module):
    """Halve the size, then add residual blocks."""

    def __init__(self, inputs: int, outputs: int, blocks: int) -> None:
        super().__init__()
        self.reduce = block(inputs, outputs, 2)
        self.blocks = nn.ModuleList(block(outputs, outputs) for _ in range(blocks))

    def forward(self, x: Tensor) -> Tensor:
        x = self.reduce(x)
        for residual in self.blocks:
            x = x + residual(x)
        return x


class SkyNet(nn.Module):
    """A U-Net from RGB in 0..1 to sky logits at half size. Most weights sit at coarse scales, where they are cheap."""

    def __init__(self) -> None:
        super().__init__()
        self.down = nn.ModuleList(
            [Stage(8, 16, 0), Stage(16, 24, 1), Stage(24, 48, 2), Stage(48, 96, 2), Stage(96, 144, 2)]
        )
        self.scene = nn.Sequential(nn.Conv2d(288, 144, 1), nn.ReLU(True), nn.Conv2d(144, 144, 1))
        self.narrow = nn.ModuleList(nn.Conv2d(i, o, 1) for i, o in ((144, 96), (64, 48), (32, 24), (16, 16)))
        self.up = nn.ModuleList([block(96, 64), block(48, 32), block(24, 16), nn.ReLU()])
        self.head = nn.Conv2d(16, 1, 1)

    @staticmethod
    def features(rgb: Tensor) -> Tensor:
        """Colour, colour free of exposure, fine texture and height in the frame."""
        log = torch.log(rgb + 0.03)
        grey = log.mean(1, keepdim=True)
        texture = torch.sqrt((grey - functional.avg_pool2d(grey, 3, 1, 1, count_include_pad=False)).abs() + 1e-4)
        height = torch.linspace(-1, 1, rgb.shape[2]).view(1, 1, -1, 1).expand_as(grey)
        return torch.cat([rgb * 3 - 1.3, log - grey.mean((2, 3), keepdim=True), texture * 6 - 1, height], 1)

    def forward(self, rgb: Tensor) -> Tensor:
        x, skips = self.features(rgb).contiguous(memory_format=torch.channels_last), []
        for stage in self.down:
            skips.append(x := stage(x))
        x = skips.pop()
        x = x + self.scene(torch.cat([x.mean((2, 3), keepdim=True), x.amax((2, 3), keepdim=True)], 1))
        for narrow, up in zip(self.narrow, self.up, strict=True):
            x = up(functional.interpolate(narrow(x), scale_factor=2, mode="bilinear") + skips.pop())
        return self.head(x)


class Shipped(nn.Module):
    """Sky probability at full size, averaged over the picture and its mirror image."""

    def __init__(self, net: nn.Module) -> None:
        super().__init__()
        self.net = net

    def forward(self, rgb: Tensor) -> Tensor:
        logits = self.net(torch.cat([rgb, rgb.flip(3)]))
        return functional.interpolate((logits[:1] + logits[1:].flip(3)) / 2, scale_factor=2, mode="bilinear").sigmoid()


def stacked(pictures: list[np.ndarray]) -> Tensor:
    return torch.from_numpy(np.stack(pictures).astype(np.float32, copy=False)).permute(0, 3, 1, 2)


@torch.no_grad()
def held_out(net: nn.Module, pairs: list[Pair]) -> str:
    overlaps, false_sky = [], []
    for picture, mask in pairs:
        small = cv2.resize(picture, (SIZE, SIZE), interpolation=cv2.INTER_AREA) / 255
        found = cv2.resize(Shipped(net)(stacked([small]))[0, 0].numpy(), mask.shape[::-1]) > 0.5
        if mask.mean() > 5:
            overlaps.append((found & (mask > 127)).sum() / (found | (mask > 127)).sum())
        else:
            false_sky.append(found.mean())
    return f"held-out IoU {np.mean(overlaps):.3f}, sky in skyless pictures {np.mean(false_sky):.4f}"


def export(net: nn.Module, path: Path) -> None:
    """Store weights as float16, cast back on loading: half the file, and float32 arithmetic on any CPU."""
    example = (torch.zeros(1, 3, SIZE, SIZE),)
    torch.onnx.export(Shipped(net).eval(), example, path, input_names=["image"], output_names=["sky"], dynamo=False)
    model = onnx.load(path)
    for weights in model.graph.initializer:
        if weights.data_type == onnx.TensorProto.FLOAT and len(weights.dims) == 4:
            name = weights.name
            weights.CopyFrom(numpy_helper.from_array(numpy_helper.to_array(weights).astype(np.float16), f"{name}.half"))
            model.graph.node.insert(0, onnx.helper.make_node("Cast", [weights.name], [name], to=onnx.TensorProto.FLOAT))
    onnx.save(model, path)


def train(pairs: list[Pair], steps: int, output: Path) -> None:
    torch.manual_seed(0)
    scenes = Scenes([pair for index, pair in enumerate(pairs) if index % 20], np.random.default_rng(0))
    net = SkyNet().to(memory_format=torch.channels_last)
    averaged = copy.deepcopy(net).eval()
    optimiser = torch.optim.AdamW(net.parameters(), weight_decay=0.05, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 3e-3, total_steps=steps, pct_start=0.08)
    start = time.monotonic()
    for step in range(1, steps + 1):
        # Small pictures first: they teach most of the task at a third of the cost.
        scenes.size = 128 if step < 0.45 * steps else 160 if step < 0.7 * steps else 192 if step < 0.9 * steps else SIZE
        pictures, skies = (stacked(list(part)) for part in zip(*(scenes.draw() for _ in range(BATCH)), strict=True))
        logits, skies = net(pictures), functional.avg_pool2d(skies, 2)
        found = logits.sigmoid()
        overlap = ((found * skies).sum((2, 3)) + 20) / ((found + skies - found * skies).sum((2, 3)) + 20)
        loss = functional.binary_cross_entropy_with_logits(logits, skies) + 0.5 * (1 - overlap).mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
        for mean, now in zip(averaged.state_dict().values(), net.state_dict().values(), strict=True):
            if mean.is_floating_point():
                mean.lerp_(now, max(0.005, 1 / step))
        if step in (20, steps) or step % 1000 == 0:
            print(f"step {step}, {time.monotonic() - start:.0f} s: {held_out(averaged, pairs[::20])}", flush=True)
            export(averaged, output)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--steps", type=int, default=16000)
    parser.add_argument("--threads", type=int, default=1)
    args = parser.parse_args()
    torch.set_num_threads(args.threads)
    torch.set_flush_denormal(True)
    cv2.setNumThreads(1)
    train(load_pairs(args.folder), args.steps, args.output)


if __name__ == "__main__":
    main()
