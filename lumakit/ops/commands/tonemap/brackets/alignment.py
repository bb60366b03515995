"""Finding how the camera moved between two exposures, from corners that are tracked (Lucas and Kanade 1981).

A motion is a 3×3 matrix that takes a pixel's x and y in the first picture to its place in the second.
"""

import cv2
import numpy as np

from lumakit.frame import Pixels
from lumakit.ops.kernels.arrays import subsample
from lumakit.ops.kernels.types import Size

NO_MOTION = np.eye(3)
# In a picture of a thousand pixels, these levels of the tracker's pyramid reach a tenth of the way across.
PYRAMID_LEVELS = 4
# The last tracking goes by detail that is smaller than this.
DETAIL_WINDOW = (9, 9)
MAX_CORNERS = 500
# Corners this far below the strongest still count, so that one lamp does not outshine the rest of the picture.
MIN_CORNER_QUALITY = 0.002
# Corners keep this share of the long side apart. A moving thing then has votes by its area, and not by its texture.
CORNER_SPACING = 0.025
# With fewer corners that agree, a motion may be chance.
MIN_AGREEING = 8
# A corner that lies further than this many pixels from where the motion puts it is on something that moved.
OUTLIER_PIXELS = 1.0
# Perspective is allowed for only where it cuts the median error to this share. It bends freely where corners are few.
PERSPECTIVE_GAIN = 0.75
# A motion of less than this many pixels is not worth the softening that resampling costs.
NEGLIGIBLE_PIXELS = 0.1


def find_motion(first: Pixels, second: Pixels) -> Pixels | None:
    """The motion between two 8-bit grey pictures of any exposures, or None if too little in them matches."""
    first, second = _equalise_exposures(first, second)
    corners = cv2.goodFeaturesToTrack(first, MAX_CORNERS, MIN_CORNER_QUALITY, CORNER_SPACING * max(first.shape))
    if corners is None:
        return None
    corners = corners.reshape(-1, 1, 2)
    rough, _, _ = cv2.calcOpticalFlowPyrLK(first, second, corners, corners.copy(), maxLevel=PYRAMID_LEVELS)
    details = _high_pass(first), _high_pass(second)
    found, status, _ = cv2.calcOpticalFlowPyrLK(
        *details, corners, rough, maxLevel=0, flags=cv2.OPTFLOW_USE_INITIAL_FLOW
    )
    followed = status.ravel() > 0
    motion = _fit_motion(corners[followed], found.reshape(-1, 1, 2)[followed])
    if motion is not None and np.abs(cv2.perspectiveTransform(corners, motion) - corners).max() < NEGLIGIBLE_PIXELS:
        return NO_MOTION
    return motion


def shrink(pixels: Pixels, size: Size) -> Pixels:
    """Average areas. Halving comes first, since OpenCV does that many times faster than any other ratio."""
    while pixels.shape[0] >= 2 * size[0] and pixels.shape[1] >= 2 * size[1] and not any(np.mod(pixels.shape[:2], 2)):
        pixels = cv2.resize(pixels, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return cv2.resize(pixels, size[::-1], interpolation=cv2.INTER_AREA)


def rescale_motion(motion: Pixels, source: Size, target: Size) -> Pixels:
    """The same motion for the pictures at another size."""
    down, across = np.divide(target, source)
    scaling = np.array([[across, 0, (across - 1) / 2], [0, down, (down - 1) / 2], [0, 0, 1]])
    return scaling @ motion @ np.linalg.inv(scaling)


def warp_rows(pixels: Pixels, motion: Pixels, rows: slice) -> Pixels:
    """Some rows of the second picture, as the first would have seen them. Beyond its border, that is repeated."""
    if np.allclose(motion, NO_MOTION):
        return pixels[rows]
    from_top = np.array([[1, 0, 0], [0, 1, rows.start], [0, 0, 1]])
    size = pixels.shape[1], rows.stop - rows.start
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(pixels, motion @ from_top, size, flags=flags, borderMode=cv2.BORDER_REPLICATE)


def find_overlap(motion: Pixels, size: Size) -> Pixels:
    """A plane that is 1 where the second picture covers the first, and 0 where it does not."""
    flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(np.ones(size, np.float32), motion, size[::-1], flags=flags)


def _equalise_exposures(first: Pixels, second: Pixels) -> tuple[Pixels, Pixels]:
    """Give both pictures the tones that lie between theirs, with no detail that either has lost to white or black."""
    ranked = [np.sort(subsample(picture), axis=None) for picture in (first, second)]
    # Where one picture's codes stand still, the other's are not allowed to go on either.
    # Sorted codes rise by one over all the pixels that share a code.
    both_rise = np.minimum(*(1 / np.bincount(codes)[codes] for codes in ranked))
    tones = np.cumsum(both_rise) * 255 / max(both_rise.sum(), 1e-6)

    def remap(picture: Pixels, codes: Pixels) -> Pixels:
        middle_ranks = (np.searchsorted(codes, range(256)) + np.searchsorted(codes, range(256), "right")) // 2
        return cv2.LUT(picture, np.rint(tones[middle_ranks.clip(max=len(tones) - 1)]).astype(np.uint8))

    return remap(first, ranked[0]), remap(second, ranked[1])


def _high_pass(picture: Pixels) -> Pixels:
    """Keep fine detail only. On a slope of brightness, what is left of the exposures' difference looks like a shift."""
    return cv2.addWeighted(picture, 1, cv2.blur(picture, DETAIL_WINDOW), -1, 128)


def _fit_motion(starts: Pixels, ends: Pixels) -> Pixels | None:
    """A shift, turn and zoom that most corners agree on, or a change of perspective if that fits them much better."""
    if len(starts) < MIN_AGREEING:
        return None
    similarity, agreeing = cv2.estimateAffinePartial2D(starts, ends, ransacReprojThreshold=OUTLIER_PIXELS)
    if similarity is None or agreeing.sum() < MIN_AGREEING:
        return None
    similarity = np.vstack([similarity, [0, 0, 1]])
    perspective, _ = cv2.findHomography(starts, ends, cv2.RANSAC, OUTLIER_PIXELS)

    def median_error(motion: Pixels) -> float:
        return float(np.median(np.linalg.norm(cv2.perspectiveTransform(starts, motion) - ends, axis=-1)))

    goal = min(PERSPECTIVE_GAIN * median_error(similarity), OUTLIER_PIXELS)
    return perspective if perspective is not None and median_error(perspective) < goal else similarity
