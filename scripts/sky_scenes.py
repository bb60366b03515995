"""Training scenes for the sky network: real pairs, altered, with generated skies, nights and branches.

A scene is a square float32 RGB picture in 0..1 with its sky cover in 0..1.
"""

from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

Pixels = NDArray[np.float32]
Pair = tuple[NDArray[np.uint8], NDArray[np.uint8]]


def load_pairs(folder: Path) -> list[Pair]:
    """Read `images/NAME.*` with `masks/NAME.png`, white for sky."""
    pairs = []
    for path in sorted((folder / "images").iterdir()):
        picture = cv2.imread(str(path), cv2.IMREAD_COLOR_RGB)
        mask = cv2.imread(str(folder / "masks" / f"{path.stem}.png"), cv2.IMREAD_GRAYSCALE)
        if picture is None or mask is None:
            raise SystemExit(f"{path}: cannot read the picture or its mask")
        pairs.append((picture, cv2.resize(mask, picture.shape[1::-1])))
    return pairs


@dataclass
class Scenes:
    """An endless, seeded source of scenes."""

    pairs: list[Pair]
    random: np.random.Generator
    size: int = 192

    def __post_init__(self) -> None:
        self.open_skies = [p for p, m in self.pairs if m[: len(m) // 3].mean() > 245]
        self.skyless = [p for p, m in self.pairs if m.mean() < 1]
        self.skylines = [(p, m) for p, m in self.pairs if m[: len(m) // 12].mean() > 230 and m.mean() < 200]
        self.grain = self.random.standard_normal((512, 512, 3), np.float32)

    def chance(self, probability: float) -> bool:
        return bool(self.random.random() < probability)

    def between(self, low: float, high: float) -> float:
        return float(self.random.uniform(low, high))

    def tint(self, spread: float) -> Pixels:
        return np.exp(self.random.normal(0, spread, 3)).astype(np.float32)

    def field(self, rows: int, columns: int) -> Pixels:
        """Smooth noise of about unit deviation, with one channel."""
        coarse = self.random.standard_normal((rows, columns), np.float32)
        return cv2.resize(coarse, (self.size, self.size), interpolation=cv2.INTER_CUBIC)[..., None]

    def fit(self, pixels: NDArray[np.uint8]) -> Pixels:
        how = cv2.INTER_AREA if min(pixels.shape[:2]) > 1.3 * self.size else cv2.INTER_LINEAR
        return cv2.resize(pixels, (self.size, self.size), interpolation=how).astype(np.float32) / 255

    def crop(self) -> tuple[Pixels, Pixels]:
        picture, mask = self.pairs[self.random.integers(len(self.pairs))]
        if self.chance(0.1):
            picture = self.skyless[self.random.integers(len(self.skyless))]
            mask = np.zeros(picture.shape[:2], np.uint8)
        height, width = mask.shape
        if self.chance(0.15):
            turn = cv2.getRotationMatrix2D((width / 2, height / 2), self.between(-18, 18), 1.15)
            picture, mask = (
                cv2.warpAffine(x, turn, (width, height), borderMode=cv2.BORDER_REFLECT) for x in (picture, mask)
            )
        rows, columns = (int(side * min(1, self.between(0.5, 1.15))) for side in (height, width))
        top = int(self.random.integers(height - rows + 1) * self.between(0.3, 1))
        left = self.random.integers(width - columns + 1)
        window = np.s_[top : top + rows, left : left + columns]
        return self.fit(picture[window]), self.fit(mask[window])[..., None]

    def night_sky(self) -> Pixels:
        """A gradient with town glow, and sometimes clouds, stars and a moon."""
        hues = [(0.3, 0.5, 1), (0.5, 0.6, 1), (1, 0.75, 0.55), (0.9, 0.9, 1), (0.8, 0.6, 1), (0.6, 0.9, 0.9)]
        zenith, glow = (np.array(hues[i], np.float32) * self.tint(0.12) for i in self.random.integers(6, size=2))
        level = float(np.exp(self.between(np.log(0.035), np.log(0.65))))
        down = np.linspace(0, 1, self.size, dtype=np.float32)[:, None, None] ** self.between(1, 3)
        sky = level * (zenith + down * glow * self.between(0, 1.6)) * np.exp(self.field(2, 3) * 0.15)
        if self.chance(0.5):
            sky = self.clouded(sky, glow * min(0.8, level * self.between(0.5, 2) + self.between(0, 0.3)))
        if self.chance(0.5):
            count = int(np.exp(self.between(2, 6.5)))
            y, x = self.random.integers(self.size, size=(2, count))
            sky[y, x] += (self.random.random((count, 1)) ** 4 * self.between(0.05, 0.7)).astype(np.float32)
        return sky + self.lamps(1, 0.5) if self.chance(0.2) else sky

    def fractal(self) -> Pixels:
        """Billows that are wider than tall, and lean a little."""
        flat, rough = self.between(1, 3), self.between(0.6, 1.1)
        total = sum(self.field(int(flat * n), n) * (3 / n) ** rough for n in (3, 6, 12, 24, 48))
        lean = np.array([[1, 0, 0], [self.between(-0.4, 0.4), 1, 0]])
        return cv2.warpAffine(total, lean, (self.size, self.size), borderMode=cv2.BORDER_REFLECT)[..., None]

    def clouded(self, sky: Pixels, colour: Pixels) -> Pixels:
        depth = self.fractal() + self.between(-0.7, 0.7)
        shade = np.exp(-np.clip(depth, 0, 2) * self.between(-0.2, 0.7) + self.fractal() * 0.08)
        return sky + np.clip(depth * self.between(0.5, 3), 0, 1) * (colour * shade - sky)

    def stormy(self, sky: Pixels, cover: Pixels) -> Pixels:
        """The same sky with far more contrast and another colour, and often with heavy clouds."""
        mean = (sky * cover).sum((0, 1)) / (cover.sum() + 1)
        sky = np.clip(mean + (sky - mean) * self.between(1.2, 3), 0.02, 1) ** self.between(1, 2) * self.tint(0.2)
        if self.chance(0.6):
            sky = self.clouded(sky, (mean + 0.2) * self.tint(0.12) * self.between(0.25, 1.1))
        return sky

    def lamps(self, count: int, lowest: float) -> Pixels:
        """Points of light with their halos, in the upper `lowest` of the picture."""
        light = np.zeros((self.size // 4, self.size // 4, 3), np.float32)
        for _ in range(count):
            y, x = (int(self.between(0, limit) * (len(light) - 1)) for limit in (lowest, 1))
            light[y, x] = np.array([1, 0.85, 0.65]) * self.tint(0.2) * self.between(0.5, 3)
        light = cv2.GaussianBlur(light, (0, 0), 0.5) + cv2.GaussianBlur(light, (0, 0), 3) * self.between(1, 7)
        return cv2.resize(light, (self.size, self.size))

    def borrowed_sky(self) -> Pixels:
        picture = self.open_skies[self.random.integers(len(self.open_skies))]
        return self.fit(picture[: len(picture) // 3]) * self.tint(0.06)

    def texture(self) -> Pixels:
        return self.fit(self.skyless[self.random.integers(len(self.skyless))])

    def silhouettes(self) -> Pixels:
        """The cover of trees, cables or buildings, drawn large and reduced so that twigs are partial."""
        side = 2 * self.size
        canvas = np.zeros((side, side), np.uint8)
        kind = self.random.random()
        for _ in range(self.random.integers(1, 4)):
            if kind < 0.4:
                self.tree(canvas, leafy=kind < 0.25)
            elif kind < 0.7:
                self.girder(canvas)
            elif kind < 0.85:
                y0, y1, x = (int(self.between(0, 0.9) * side) for _ in range(3))
                cv2.line(canvas, (0, y0), (side, y1), 255, 1, cv2.LINE_AA)
                cv2.line(canvas, (x, min(y0, y1)), (x, side), 255, int(self.between(2, 7)))
            else:
                left, width, top = self.between(-0.2, 0.9), self.between(0.1, 0.45), self.between(-0.2, 0.7)
                roof = top + self.between(-0.2, 0.2) * self.chance(0.5)
                corners = [(left, 1), (left, top), (left + width, roof), (left + width, 1)]
                cv2.fillPoly(canvas, [(np.array(corners) * side).astype(np.int32)], 255)
        return self.fit(canvas)[..., None]

    def girder(self, canvas: NDArray[np.uint8]) -> None:
        """A deck, pylon or crane across the picture: solid or braced, and sometimes with hangers."""
        side = len(canvas)
        angle, centre = self.between(0, np.pi), self.random.uniform(0.15, 0.85, 2) * side
        along, width = np.array([np.cos(angle), np.sin(angle)]), self.between(0.04, 0.16) * side
        spine = centre + np.arange(-side, side, width)[:, None] * along
        rails = [spine + sign * width / 2 * along[::-1] * (1, -1) for sign in (1, -1)]
        zigzag = np.where(np.arange(len(spine))[:, None] % 2, *rails)
        cv2.polylines(
            canvas, [line.astype(np.int32) for line in (*rails, zigzag)], False, 255, int(self.between(2, 10))
        )
        if self.chance(0.4):
            cv2.polylines(canvas, [spine.astype(np.int32)], False, 255, int(width))
        if self.chance(0.4):
            feet = centre + np.arange(-side, side, self.between(8, 30))[:, None] * along
            cv2.polylines(
                canvas, list(np.stack([feet, feet - (0, side)], 1).astype(np.int32)), False, 255, 1, cv2.LINE_AA
            )

    def overhang(self) -> tuple[Pixels, Pixels]:
        """Another picture's skyline, turned to reach in from a side or the top, so that sky lies under something."""
        picture, mask = self.skylines[self.random.integers(len(self.skylines))]
        rows = int(min(len(mask), (mask.mean() / 255 + self.between(0.05, 0.3)) * len(mask)))
        turns = int(self.random.integers(1, 4))
        ground, sky = (np.rot90(self.fit(x[:rows]), turns) for x in (picture, mask))
        return ground, np.clip(1.2 - 1.4 * sky[..., None], 0, 1)

    def tree(self, canvas: NDArray[np.uint8], leafy: bool) -> None:
        side = len(canvas)
        from_edge = self.chance(0.35)
        x = float(self.chance(0.5)) if from_edge else self.between(0, 1)
        tips = np.array([[x, self.between(0, 0.7) if from_edge else self.between(0.75, 1.05)]]) * side
        angles = np.array([(0.5 - x) * 2.5 if from_edge else self.between(-0.2, 0.2)])
        length, width = side * self.between(0.08, 0.22), self.between(3, 10)
        for level in range(7):
            steps = np.stack([np.sin(angles), -np.cos(angles)], 1) * self.random.uniform(0.6, 1.3, (len(tips), 1))
            ends = tips + steps * length
            cv2.polylines(canvas, list(np.stack([tips, ends], 1).astype(np.int32)), False, 255, max(1, int(width)))
            if leafy and level > 3:
                leaves = np.repeat(ends, 8, 0) + self.random.normal(0, length * 0.5, (8 * len(ends), 2))
                dots = np.stack([leaves, leaves + 2], 1).astype(np.int32)
                cv2.polylines(canvas, list(dots), False, 255, int(self.between(2, 7)))
            tips = np.repeat(ends, 2, 0)
            angles = np.repeat(angles, 2) + self.random.normal(0, 0.5, len(tips))
            length, width = length * 0.72, width * 0.65

    def as_night(self, ground: Pixels) -> Pixels:
        """Daylit ground as a silhouette, or under patchy street lighting."""
        level = float(np.exp(self.between(np.log(0.13), np.log(1.3))))
        light = np.exp(self.field(4, 4) * self.between(0, 0.6)) * level
        return ground ** self.between(1, 1.6) * light * (np.array([1, 0.88, 0.72], np.float32) * self.tint(0.12))

    def camera(self, picture: Pixels) -> Pixels:
        """Exposure, colour, softness and noise."""
        if self.chance(0.6):
            picture = picture * (self.tint(0.07) * np.float32(np.exp(self.between(-0.5, 0.35))))
        if self.chance(0.25):
            grey = cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY)[..., None]
            picture = grey + (picture - grey) * self.between(0, 1.5)
        picture = np.clip(picture, 1e-4, 1)
        if self.chance(0.5):
            picture = picture ** float(np.exp(self.between(-0.4, 0.4)))
        if self.chance(0.15):
            picture = cv2.GaussianBlur(picture, (0, 0), self.between(0.4, 0.9))
        if self.chance(0.4):
            y, x = self.random.integers(512 - self.size, size=2)
            picture = picture + self.grain[y : y + self.size, x : x + self.size] * self.between(0, 0.15) ** 2
        return np.rint(np.clip(picture, 0, 1) * 255).astype(np.float32) / np.float32(255)

    def draw(self) -> tuple[Pixels, Pixels]:
        picture, sky = self.crop()
        night = self.chance(0.3)
        if sky.mean() < 0.01:
            # Walls of any colour and brightness are not sky.
            picture = self.as_night(picture) if night else picture[..., self.random.permutation(3)]
        else:
            ground, behind = picture, picture
            if night or self.chance(0.2):
                behind = self.night_sky() if night and self.chance(0.8) else self.borrowed_sky()
                sky = np.clip(cv2.dilate(sky, np.ones((2, 2)))[..., None] * 1.5 - 0.25, 0, 1)
            if self.chance(0.2):
                behind = self.stormy(behind, sky)
            if self.chance(0.4):
                if self.chance(0.25):
                    front, cover = self.overhang()
                else:
                    front, cover = self.texture() * self.between(0.1, 1), self.silhouettes()
                ground = ground + np.maximum(cover, sky * (cover > 0)) * (front - ground)
                sky = sky * (1 - cover)
            if night:
                ground = self.as_night(ground) if ground.mean() > 0.25 else ground
            picture = ground + sky * (behind - ground)
            if night and self.chance(0.4):
                picture = picture + self.lamps(int(self.between(1, 7)), 1)
        picture = self.camera(picture.astype(np.float32))
        return (picture[:, ::-1], sky[:, ::-1]) if self.chance(0.5) else (picture, sky)
