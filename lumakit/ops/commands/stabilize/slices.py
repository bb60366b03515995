"""The method without flow (Shekhar, chapter 6): flicker is noise in a slice through one row of all frames.

The result takes its low frequencies from the denoised frame, least where the eye is drawn or would notice.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lumakit.ops import kernels
from lumakit.ops.analysis.subject import SubjectFinder
from lumakit.ops.commands.stabilize.clips import Corrections, Models, SmallFrame, process_shots, sliding_windows
from lumakit.ops.commands.stabilize.params import Stabilize
from lumakit.ops.filters import poisson
from lumakit.ops.filters.arithmetic import multiply
from lumakit.ops.filters.colour import colour_mismatch
from lumakit.ops.filters.pyramids import blur
from lumakit.ops.findings import Findings
from lumakit.ops.kernels.arrays import full_like, size_of, to_device_of, to_host
from lumakit.ops.kernels.fuse import pixelwise
from lumakit.ops.kernels.maths import exp, sqrt, where
from lumakit.ops.kernels.types import Array, Value, Values
from lumakit.ops.scene import Network
from lumakit.roles import ModelRole, SideInput

# Without a guide, light that is broader than the long side over this number counts as flicker, and is divided out.
LIGHT_SCALES_PER_SIDE = 10
# The level that is added to both sides of that division, so that noise in the shadows is not blown up.
SHADOW_OFFSET = 0.05
# The quotient is brought to this mid grey, so that one strictness suits it and a guide alike.
STRUCTURE_LEVEL = 0.4
# Patches are five pixels of a row, since a slice has only the one row.
ROW_PATCH = np.full((1, 5), 1 / 5, np.float32)
# A patch's weight is exp(−strictness · its mean squared error). This gives 1/e at a difference of about 16 in 255.
DEFAULT_STRICTNESS = 250
# The noise deviation that a network is told at a consistency of 1. It is high, since all flicker is to pass for noise.
NETWORK_NOISE = 50 / 255

# The chapter's β at a consistency of 1: the pull towards the denoised frame. It is low, since that frame is blurred.
DEFAULT_PULL = 0.3
# Cycles of the solver, for a result that looks converged and for one that is so to a fraction of a level.
SOLVER_ITERATIONS = 3
PAPER_ITERATIONS = 6


class Neighbour(NamedTuple):
    """A frame in a window. Its `structure` is RGB that changes with motion, and not with flicker."""

    frame: SmallFrame
    structure: Array


def find_offsets_as_published(frames: Iterable[SmallFrame], models: Models, params: Stabilize) -> Corrections:
    """Yield each frame with the offset to add to it. The chapter's denoiser sees no guide."""

    def denoise_shot(shot: Iterable[SmallFrame]) -> Corrections:
        neighbours = (Neighbour(frame, _divide_out_light(frame.picture)) for frame in shot)
        # The strictness that goes with the published equations is chapter 7's α, at which no patch here would match.
        return denoise_along_time(neighbours, models, DEFAULT_STRICTNESS, params)

    for frame, denoised in process_shots(denoise_shot, attach_saliency(frames), params.grid):
        yield frame, solve_offset(frame, denoised, PAPER_ITERATIONS, params)


def find_offsets(frames: Iterable[SmallFrame], models: Models, params: Stabilize) -> Corrections:
    """Yield each frame with the offset to add to it. A guide says which pixels of its neighbours are alike."""

    def denoise_shot(shot: Iterable[SmallFrame]) -> Corrections:
        neighbours = (
            Neighbour(frame, frame.guide if frame.has_guide else _divide_out_light(frame.picture)) for frame in shot
        )
        return denoise_along_time(neighbours, models, params.strictness or DEFAULT_STRICTNESS, params)

    for frame, denoised in process_shots(denoise_shot, attach_saliency(frames), params.grid):
        yield frame, solve_offset(frame, denoised, SOLVER_ITERATIONS, params)


def attach_saliency(frames: Iterable[SmallFrame]) -> Iterator[SmallFrame]:
    """Give each frame the user's saliency map, or else the main subject of its guide."""
    subject_finder = SubjectFinder()
    for frame in frames:
        scene = frame.scene
        assert scene is not None, "saliency is found before a frame is corrected"
        if SideInput.SALIENCY in scene.sides:
            saliency = scene.side_mask(SideInput.SALIENCY)
        elif frame.has_guide:
            saliency = subject_finder.find_roughly(
                replace(scene, picture=frame.guide, findings=Findings()), frame.guide
            )
        else:
            saliency = subject_finder.find_roughly(scene, scene.deferred("srgb"))
        frame.saliency = kernels.resize(saliency, size_of(frame.picture))
        yield frame


def denoise_along_time(shot: Iterable[Neighbour], models: Models, strictness: float, params: Stabilize) -> Corrections:
    """Yield each frame with its denoised picture: the chapter's C."""
    for window, centre in sliding_windows(shot, params.window):
        if ModelRole.DENOISE in models:
            denoised = _denoise_by_network(window, centre, models[ModelRole.DENOISE], params)
        else:
            denoised = _denoise_by_non_local_means(window, centre, params.window, strictness)
        yield window[centre].frame, denoised


def _divide_out_light(picture: Array) -> Array:
    broad_light = blur(picture, max(size_of(picture)) / LIGHT_SCALES_PER_SIDE)
    return STRUCTURE_LEVEL * (picture + SHADOW_OFFSET) / (broad_light + SHADOW_OFFSET)


def _denoise_by_non_local_means(window: Sequence[Neighbour], centre: int, radius: int, strictness: float) -> Array:
    """Average each pixel over the window's frames, weighted by how near in time they are and how alike in structure."""
    own_structure = window[centre].structure
    sums = full_like(own_structure, 0, (4, *size_of(own_structure)))
    for index, neighbour in enumerate(window):
        error = kernels.convolve(colour_mismatch(neighbour.structure, own_structure), ROW_PATCH)
        distance = (index - centre) / radius
        time_weight = float(np.exp(-(distance**2)))
        sums = _accumulate(sums, neighbour.frame.picture, error, strictness, time_weight)
    return sums[:3] / sums[3]


@pixelwise
def _accumulate(sums: Values, rgb: Values, error: Value, strictness: Value, time_weight: Value) -> Values:
    """Add a neighbour to the running sums of weighted red, green and blue, and of the weights."""
    weight = time_weight * exp(-strictness * error)
    return tuple(total + weight * value for total, value in zip(sums, (*rgb, 1), strict=True))


def _denoise_by_network(window: Sequence[Neighbour], centre: int, network: Network, params: Stabilize) -> Array:
    """Pass all rows' slices through the network at once, one above the other, with this frame in the middle of each."""
    radius = params.window
    # At the ends of a shot the window is short, and is filled up with its mirror image.
    indices = np.pad(np.arange(len(window)), radius, "symmetric")[centre : centre + 2 * radius + 1]
    pictures = [to_host(window[index].frame.picture) for index in indices]
    slices = np.stack(pictures, 2).clip(0, 1)  # Channels × rows × time × columns.
    sheet = slices.reshape(3, -1, slices.shape[3])

    denoised_slices = network(sheet, noise=NETWORK_NOISE * params.consistency, native=True).reshape(slices.shape)
    return to_device_of(window[centre].structure, denoised_slices[:, :, radius])


def solve_offset(frame: SmallFrame, denoised: Array, iterations: int, params: Stabilize) -> Array:
    """Return the smooth offset that brings a frame towards its denoised picture: the chapter's equation 6.6."""
    pull = (params.pull or DEFAULT_PULL) * params.consistency
    weight = _perceptual_weight(frame.picture, denoised, frame.saliency, params.noticeable, pull, params.least_pull)
    weight = blur(weight, params.pull_blur)
    goal = multiply(denoised - frame.picture, weight)
    return poisson.solve(weight, goal, iterations=iterations) * min(params.consistency, 1)


@pixelwise
def _perceptual_weight(
    rgb: Values, denoised_rgb: Values, salience: Value, noticeable: Value, pull: Value, least_pull: Value
) -> Value:
    """Equations 6.2 to 6.5. The weight is low where a pixel is salient or its change would be noticed."""
    intensity, denoised_intensity = (sqrt(sum(value * value for value in colour)) for colour in (rgb, denoised_rgb))
    # Weber's fraction is multiplied out, so that black divides nothing.
    noticed = where(abs(intensity - denoised_intensity) >= noticeable * intensity, 1, 0)
    return pull * ((1 - salience) * (1 - noticed) + least_pull)
