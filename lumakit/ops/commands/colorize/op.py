"""Spread the hints' chroma along the picture's edges, and along a video's motion. Luma is never changed."""

import logging
from collections.abc import Iterator

from lumakit.ops import kernels
from lumakit.ops.analysis.flow import FlowEstimator
from lumakit.ops.analysis.regions import RegionFinder
from lumakit.ops.analysis.shots import CutDetector
from lumakit.ops.commands.colorize.chroma import apply_chroma_lines, chroma_on_lines, fit_chroma_lines
from lumakit.ops.commands.colorize.hints import read_hints
from lumakit.ops.commands.colorize.params import Colorize
from lumakit.ops.commands.colorize.spreading import spread_as_published, spread_multiscale
from lumakit.ops.commands.colorize.tracking import carry_change
from lumakit.ops.filters.colour import clip_to_gamut, max_channel, rgb_to_ycc, to_ycc, ycc_to_rgb
from lumakit.ops.filters.pyramids import downscale_to
from lumakit.ops.kernels.arrays import full_like, size_of, stack_planes
from lumakit.ops.kernels.deferred import Picture, defer
from lumakit.ops.kernels.fuse import Upsampled, pixelwise
from lumakit.ops.kernels.maths import clip, maximum
from lumakit.ops.kernels.types import Array, Value, Values
from lumakit.ops.scene import Scene
from lumakit.roles import SideInput

log = logging.getLogger(__name__)

# The long side, in pixels, at which chroma is solved. A larger picture gets its chroma's detail from its own luma.
WORKING_SIDE = 1280


def colorize(scenes: Iterator[Scene], params: Colorize) -> Iterator[Scene]:
    """Colour each frame from its hints. A frame with no new hints takes its colours from the frame before."""
    spread = spread_as_published if params.method == "paper" else spread_multiscale
    flow = FlowEstimator()
    cuts = CutDetector()
    region_finder = RegionFinder(params.region)
    last_luma = None
    for scene in scenes:
        image = scene.deferred("srgb")
        small = downscale_to(image, WORKING_SIDE)
        photo = to_ycc(small).clip(-1, 1)
        is_cut = scene.moving and cuts.starts_shot(small)

        if last_luma is None or not scene.sides[SideInput.HINTS].is_repeat:
            hints, cover = scene.deferred_side_picture(SideInput.HINTS)
            chroma, weight = read_hints(hints, cover, photo, scene.alpha, params.hints_kind)
            if weight is None:
                lines = fit_chroma_lines(kernels.resize(photo[0], size_of(chroma)), chroma)
                change = apply_chroma_lines(photo[0], Upsampled(lines)) - photo[1:]
            else:
                change = spread(scene.alpha, photo, chroma, weight, params)
        elif is_cut:
            log.warning("colorize: the colours stop at the cut at %.2f s; colour each shot by itself", scene.frame.time)
            change = full_like(change, 0)
        else:
            change = carry_change(change, last_luma, photo[0], flow, params)
        last_luma = photo[0]

        mask = region_finder.deferred_mask(scene, image)
        shown = change if mask is None else change * kernels.resize(mask, size_of(change))
        yield scene.with_image(_apply_change(image, photo[0], shown, params.saturation), "srgb")


def _apply_change(image: Picture, small_luma: Array, change: Array, saturation: float) -> Picture:
    """Add a change of chroma to an RGB picture. A smaller change is enlarged along the picture's luma."""
    if size_of(change) == size_of(image):
        slopes = full_like(change, 0)
        lines = stack_planes(slopes, change)
    else:
        lines = fit_chroma_lines(small_luma, change)
    return defer(_add_chroma, image, Upsampled(lines), saturation)


@pixelwise
def _add_chroma(rgb: Values, lines: Values, saturation: Value) -> Values:
    luma, cb, cr = rgb_to_ycc(rgb)
    cb_change, cr_change = chroma_on_lines(clip(luma, 0, 1), lines)
    coloured = ycc_to_rgb((luma, cb + cb_change * saturation, cr + cr_change * saturation))
    return clip_to_gamut(coloured, maximum(max_channel(rgb), 1))
