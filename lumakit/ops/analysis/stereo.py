"""Disparity from a rectified pair: semi-global matching on the host, then the domain transform solver."""

from typing import NamedTuple

import cv2
import numpy as np

from lumakit.errors import LumakitError
from lumakit.frame import Pixels
from lumakit.ops import kernels
from lumakit.ops.analysis.depth_refinement import DepthSolver
from lumakit.ops.filters.pyramids import downscale_to
from lumakit.ops.kernels.arrays import size_of, to_device_of
from lumakit.ops.kernels.types import Array


class SearchRange(NamedTuple):
    """The disparities that are tried, in pixels."""

    lowest: int
    length: int


# Matching costs the cube of the side, so it stops at this many pixels.
MATCHING_SIDE = 1280
# OpenCV searches in multiples of this many pixels, and gives disparities in this many parts of a pixel.
OPENCV_STEP = 16
MATCHER_SETTINGS = {
    "blockSize": 3,
    # The penalties for a step of one pixel and of more: about OpenCV's advice for 3×3 colour blocks.
    "P1": 200,
    "P2": 900,
    "preFilterCap": 15,
    "uniquenessRatio": 5,
    # Islands under this many pixels are dropped as false matches.
    "speckleWindowSize": 60,
    "speckleRange": 1,
    "mode": cv2.STEREO_SGBM_MODE_HH4,
}
# Pixels added around the views, since the matcher leaves a border unmatched.
ROW_MARGIN = 2
COLUMN_MARGIN = 8

# A first match on thumbnails finds the range. It allows a shift of a third of the width, and slightly crossed views.
SURVEY_SIDE = 256
SURVEY_RANGE = SearchRange(lowest=-16, length=96)
# With fewer matches than this share, the pictures are no stereo pair.
MIN_MATCHED_SHARE = 0.15
RANGE_QUANTILES = (0.005, 0.995)
# The range is widened at each end by this share and these pixels, for small things that the thumbnails lack.
RANGE_MARGIN = 0.15
RANGE_MARGIN_PIXELS = 2

# A gap that was filled from its ends counts this much, against 1 for a match.
FILLED_CONFIDENCE = 0.15


def _match_one_way(left: Pixels, right: Pixels, search: SearchRange) -> Pixels:
    """The left view's disparity, NaN where there is no match."""
    before = max(search.lowest + search.length, 0)
    after = max(-search.lowest, 0) + COLUMN_MARGIN
    margins = (ROW_MARGIN, ROW_MARGIN, before, after)
    views = [cv2.copyMakeBorder(view, *margins, cv2.BORDER_REPLICATE) for view in (left, right)]
    matcher = cv2.StereoSGBM_create(*search, disp12MaxDiff=search.length, **MATCHER_SETTINGS)
    disparity = matcher.compute(*views)[ROW_MARGIN:-ROW_MARGIN, before:-after] / np.float32(OPENCV_STEP)
    return np.where(disparity >= search.lowest, disparity, np.float32("nan"))


def _match_both_ways(left: Pixels, right: Pixels, search: SearchRange) -> Pixels:
    """The matches that the right view finds too, which leaves out occlusions."""
    forward = _match_one_way(left, right, search)
    backward = _match_one_way(cv2.flip(right, 1), cv2.flip(left, 1), search)[:, ::-1]
    columns = np.rint(np.arange(left.shape[1]) - np.nan_to_num(forward)).astype(np.intp)
    returned = np.take_along_axis(backward, columns.clip(0, left.shape[1] - 1), 1)
    agrees = (np.abs(returned - forward) <= 1) & (columns >= 0)
    return np.where(agrees, forward, np.float32("nan"))


def _fill_from_left(disparity: Pixels) -> Pixels:
    last_known = np.maximum.accumulate(np.where(np.isnan(disparity), 0, np.arange(disparity.shape[1])), axis=1)
    return np.take_along_axis(disparity, last_known, 1)


def _fill_from_behind(disparity: Pixels) -> Pixels:
    """Fill each gap in a row from its farther end, since what one view cannot see is background."""
    return np.fmin(_fill_from_left(disparity), _fill_from_left(disparity[:, ::-1])[:, ::-1])


def _survey_range(left: Array, right: Array) -> SearchRange:
    small_left, small_right = (kernels.to_pixels(downscale_to(view, SURVEY_SIDE), "uint8") for view in (left, right))
    matches = _match_both_ways(small_left, small_right, SURVEY_RANGE)
    if np.isfinite(matches).mean() < MIN_MATCHED_SHARE:
        raise LumakitError("--right does not match the picture; give the right view of a rectified pair")
    low, high = np.nanquantile(matches, RANGE_QUANTILES) * left.shape[2] / small_left.shape[1]
    margin = RANGE_MARGIN * (high - low)
    lowest = int(low - margin) - RANGE_MARGIN_PIXELS
    length = int(high + margin + 2 * RANGE_MARGIN_PIXELS - lowest)
    return SearchRange(lowest, OPENCV_STEP * int(np.ceil(length / OPENCV_STEP)))


def match_stereo(left: Array, right: Array, solver: DepthSolver) -> tuple[Array, Array]:
    """Disparity in pixels of `left`, and its confidence in 0..1, both at no more than the matching size."""
    small = downscale_to(left, MATCHING_SIDE)
    right = kernels.resize(right, size_of(small))
    search = _survey_range(small, right)
    matches = _match_both_ways(kernels.to_pixels(small, "uint8"), kernels.to_pixels(right, "uint8"), search)
    filled = _fill_from_behind(matches)
    target = kernels.median(to_device_of(small, np.nan_to_num(filled)), 2)
    trust = to_device_of(small, np.isfinite(matches) + FILLED_CONFIDENCE * np.isfinite(filled))
    refined, confidence = solver.refine_matches(small, target, trust)
    return refined * (left.shape[2] / small.shape[2]), confidence.clip(0, 1)
