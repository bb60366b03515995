"""What the styles are made of: abstraction, the flow of edges, outlines and seeded textures.

Lengths are in units, unless they are said to be in pixels. A unit is the width of a fine stroke.
"""

from collections.abc import Sequence
from enum import IntEnum
from functools import cached_property, lru_cache

import numpy as np

from lumakit.ops import kernels
from lumakit.ops.commands.stylize.faces import find_skin, restore_features
from lumakit.ops.commands.stylize.motion import Drift
from lumakit.ops.filters.colour import luma
from lumakit.ops.filters.domain import Domain
from lumakit.ops.filters.pyramids import blur, defer_resize, downscale_to, halve, scale_size
from lumakit.ops.kernels.arrays import pixel_coordinates, size_of
from lumakit.ops.kernels.deferred import Picture
from lumakit.ops.kernels.fuse import Stencil, Upsampled, pixelwise, planewise
from lumakit.ops.kernels.maths import clip, smoothstep, sqrt, where
from lumakit.ops.kernels.types import Array, Device, Neighbours, Size, Value, Values
from lumakit.ops.scene import Scene

# A picture's long side is this many units, so that a style looks the same at any size.
UNITS_PER_SIDE = 1400
# The least unit, in pixels. A finer stroke would not show on a small picture.
MIN_UNIT = 0.6
# Pixels in a unit at the working size. No stroke has finer detail, so a larger picture is sketched at this size, and
# only what needs a crisp edge, such as ink, is done at its own.
WORKING_UNIT = 1.25
# The range of brushes for which the working size follows that rule. The lower end bounds the memory.
WORKING_BRUSHES = (0.7, 1)

# The sigma, in units at half size, that pools the direction of the gradient.
DIRECTION_BLUR = 2.5
# A faint structure tensor (xx, xy, yy) that is added everywhere, so that strokes in flat parts run on a slant.
SLANT_TENSOR = (2e-6, 3e-6, 5e-6)

# Pixels in a unit of the abstraction. It has no detail finer than a stroke, so it is made at this smaller size.
ABSTRACTION_UNIT = 0.75
# The sigma, in pixels, that keeps noise from counting as an edge in the abstraction.
GUIDE_BLUR = 0.8

# The blur that makes the wide Gaussian from the fine one, in its sigmas. Their ratio is then near the usual 1.6.
SURROUND_BLUR = 1.3
# Contrast is relative to the luma plus this, so that shadows get outlines and their noise does not.
CONTRAST_FLOOR = 0.35
# The steps by which outlines are smoothed along their edge, which joins dots into lines.
OUTLINE_STEPS = (1.5, 3.5)
# Ink is full at this multiple of the faintest contrast. The ramp between gives lines a soft edge.
FULL_INK = 2.2


class Texture(IntEnum):
    """The independent noises. A member's value is part of its seed, so changing it changes the picture."""

    PAPER = 0
    WOBBLE_ACROSS = 1
    WOBBLE_DOWN = 2
    BROAD_FLOW = 3
    FINE_FLOW = 4
    DABS = 5
    BRISTLES = 6
    WANDER = 7


def reduce_to_working_size(picture: Picture, brush: float) -> Array:
    """Return a display-encoded picture in 0..1, at the size that this brush needs."""
    long_side = WORKING_UNIT * UNITS_PER_SIDE / clip(brush, *WORKING_BRUSHES)
    return downscale_to(picture, long_side).clip(0, 1)


class Canvas:
    """A scene at the working size, with the tools that the styles share. `unit` is in the pixels of `image`.

    `image` is from `reduce_to_working_size`. On video, `drift` says how far the textures have moved with the scene.
    """

    def __init__(self, image: Array, scene: Scene, brush: float, seed: int, drift: Drift | None) -> None:
        self.image = image
        self.size = size_of(image)
        self.full_size = scene.size
        self.device = scene.device
        self.alpha = scene.alpha
        self.seed = seed
        self.drift = drift
        self.unit = brush * max(max(self.size) / UNITS_PER_SIDE, MIN_UNIT)

    @cached_property
    def grey(self) -> Array:
        return luma(self.image)

    @cached_property
    def structure_tensor(self) -> Array:
        """The pooled products of the gradient's components, as planes of xx, xy and yy at half size."""
        return blur(_gradient_products(Stencil(halve(self.grey))), DIRECTION_BLUR * self.unit)

    def _unit_at_size_of(self, planes: Picture) -> float:
        """Return the unit in the pixels of a resized copy of the picture."""
        return self.unit * planes.shape[-1] / self.size[1]

    def smooth_along_edges(self, planes: Array, steps: Sequence[float]) -> Array:
        """Average each pixel with those a step ahead and behind along the edge, for each step. Any size will do."""
        unit = self._unit_at_size_of(planes)
        for step in steps:
            plane = planes if planes.ndim == 2 else planes[0]
            ends = _step_along_edge(plane, Upsampled(self.structure_tensor), *pixel_coordinates(planes), step * unit)
            planes = _mean_of_three(planes, kernels.warp(planes, ends[:2]), kernels.warp(planes, ends[2:]))
        return planes

    @cached_property
    def skin(self) -> Array:
        """A small plane that is 1 where there may be a face."""
        return find_skin(self._reduced, self._unit_at_size_of(self._reduced))

    @cached_property
    def _reduced(self) -> Array:
        return kernels.resize(self.image, scale_size(self.size, min(1, ABSTRACTION_UNIT / self.unit)))

    def flatten_colours(self, reach: float, edge: float, steps: Sequence[float] = ()) -> Array:
        """Return a smaller picture of flat regions, smoothed over `reach` but not across a contrast of `edge`.

        Their borders are smoothed by `steps` along the edges. Eyes, lips and other small, strong details are kept.
        """
        domain = Domain(blur(self._reduced, GUIDE_BLUR), reach * self._unit_at_size_of(self._reduced), edge)
        colours = self.smooth_along_edges(domain.mean(domain.mean(self._reduced)), steps)
        return restore_features(colours, self._reduced, self.skin, self._unit_at_size_of(colours))

    def find_outlines(self, width: float) -> Picture:
        """Return the relative contrast on the dark side of edges, at full size, for `ink_cover`.

        This is a difference of Gaussians (Winnemöller et al. 2012).
        """
        sigma = width * self.unit
        fine = blur(self.grey, sigma)
        wide = blur(fine, SURROUND_BLUR * sigma)
        contrast = self.smooth_along_edges((wide - fine) / (wide + CONTRAST_FLOOR), OUTLINE_STEPS)
        return defer_resize(contrast, self.full_size)

    def make_noise(self, texture: Texture, feature_size: float) -> Array:
        """Return a plane of smooth noise whose deviation is about 1."""
        cell_pixels = max(1, feature_size * self.unit)
        rows, columns = (max(2, round(side / cell_pixels)) for side in self.size)
        noise = kernels.resize(_white_noise((rows, columns), self.seed, texture, self.device), self.size, "cubic")
        return self.drift.carry(noise, cell_pixels) if self.drift else noise

    def sheet_coordinates(self, picture: Picture) -> tuple[Array, Array]:
        """Return a picture's y, as a column, and its x, as a row, in units on a sheet that moves with the camera."""
        y, x = pixel_coordinates(picture)
        across, down = self.drift.camera if self.drift else (0, 0)
        unit = self._unit_at_size_of(picture)
        return y / unit + down / self.unit, x / unit + across / self.unit


def ink_cover(contrast: Value, faintest: float) -> Value:
    """In a formula, turn the contrast from `find_outlines` into ink in 0..1. Below `faintest` there is none."""
    return smoothstep(faintest, FULL_INK * faintest, contrast)


@lru_cache(maxsize=2 * len(Texture))
def _white_noise(size: Size, seed: int, texture: Texture, device: Device) -> Array:
    """Every frame of a video needs the same cells, so they are kept on the device."""
    cells = np.random.default_rng((seed, texture.value)).standard_normal((*size, 1), np.float32)
    return kernels.to_planes(cells, 1, device)[0]


@pixelwise
def _gradient_products(grey: Neighbours) -> Values:
    across = grey.right - grey.left
    down = grey.below - grey.above
    return across * across, across * down, down * down


@pixelwise
def _step_along_edge(_size_giver: Value, tensor: Values, y: Value, x: Value, length: Value) -> Values:
    """Return the x and y that are `length` pixels ahead along the tensor's minor axis, then those as far behind."""
    xx, xy, yy = (entry + slant for entry, slant in zip(tensor, SLANT_TENSOR, strict=True))
    major_eigenvalue = (xx + yy + sqrt((xx - yy) ** 2 + 4 * xy * xy)) / 2
    # The eigenvector has two forms. Each vanishes for one direction of edge, so the longer is taken.
    dx = where(xx > yy, -xy, major_eigenvalue - xx)
    dy = where(xx > yy, major_eigenvalue - yy, -xy)
    scale = length / sqrt(dx * dx + dy * dy + 1e-30)
    return x + dx * scale, y + dy * scale, x - dx * scale, y - dy * scale


@planewise
def _mean_of_three(centre: Value, ahead: Value, behind: Value) -> Value:
    return (centre + ahead + behind) / 3
