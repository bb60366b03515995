"""From a camera's colours to linear sRGB, by the DNG's white balance and camera profile.

A profile is calibrated under one light or two. Between two, its matrices and tables are mixed in mireds, which are a
million divided by the colour temperature.
"""

from typing import NamedTuple

import cv2
import numpy as np
from PIL.ExifTags import Base as Tag

from lumakit.frame import Pixels
from lumakit.io.image.dng.negative import Negative

D50 = np.array([0.9642, 1, 0.8249])
D65 = np.array([0.95047, 1, 1.08883])
# From XYZ to linear sRGB under D65 (IEC 61966-2-1), to ProPhoto RGB under D50 (ISO 22028-2), and to Bradford's cones.
XYZ_TO_SRGB = np.array([[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]])
XYZ_TO_PROPHOTO = np.array([[1.3460, -0.2556, -0.0511], [-0.5446, 1.5082, 0.0205], [0, 0, 1.2123]])
XYZ_TO_CONES = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])
# The colour temperature of each of EXIF's light sources, in kelvin. A fluorescent lamp has the middle of its range.
KELVINS = {
    1: 5500, 2: 4150, 3: 2850, 4: 5500, 9: 5500, 10: 6500, 11: 7500, 12: 6400, 13: 5050, 14: 4150, 15: 3525,
    16: 2925, 17: 2850, 18: 5500, 19: 6500, 20: 5500, 21: 6500, 22: 7500, 23: 5000, 24: 3200,
}  # fmt: skip
# The white decides the mix of the matrices, and the mix decides the white. They agree after a few rounds.
WHITE_ROUNDS = 10
# No light changes a cone's response by more than this factor against daylight.
MAX_ADAPTATION = 10


class Profile(NamedTuple):
    """`neutral` is what the camera records of white, with its largest value at 1. `matrix` leads to ProPhoto RGB.

    `table` is hues × saturations × (a shift of hue in degrees, a factor of saturation, a factor of value).
    """

    neutral: Pixels
    matrix: Pixels
    table: Pixels | None = None

    def convert(self, camera: Pixels) -> Pixels:
        """A picture in the camera's colours as linear sRGB. Grey stays grey."""
        if len(self.neutral) == 1:
            return np.repeat(camera, 3, axis=2)
        to_srgb = _keep_white(XYZ_TO_SRGB @ _adapt(D50, D65) @ np.linalg.inv(XYZ_TO_PROPHOTO), np.ones(3))
        if self.table is None:
            return cv2.transform(camera, to_srgb @ self.matrix)
        return cv2.transform(_apply_table(cv2.transform(camera, self.matrix), self.table), to_srgb)


def read_profile(negative: Negative, channels: int) -> Profile:
    """A file without a matrix is taken to have the colours of sRGB."""
    if channels == 1:
        return Profile(np.ones(1), np.ones((3, 1)))
    neutral = negative.get_numbers(Tag.AsShotNeutral)
    has_neutral = len(neutral) == channels and neutral.min() > 0
    x, y = negative.get_numbers(Tag.AsShotWhiteXY, D65[:2] / D65.sum())
    white = np.array([x, y, 1 - x - y])
    for _ in range(WHITE_ROUNDS):
        share = _find_second_share(negative, white)
        calibration = _read_calibration(negative, share, channels)
        colour_matrix = _mix(negative, Tag.ColorMatrix1, Tag.ColorMatrix2, share, XYZ_TO_SRGB).reshape(channels, 3)
        from_xyz = calibration @ colour_matrix
        if has_neutral:
            white = np.linalg.pinv(from_xyz) @ neutral
    neutral = neutral if has_neutral else from_xyz @ white
    if neutral.min() <= 0 or np.linalg.matrix_rank(from_xyz) < 3:
        raise ValueError("its colour matrix or white balance is unusable")
    neutral = neutral / neutral.max()

    forward = _mix(negative, Tag.ForwardMatrix1, Tag.ForwardMatrix2, share, np.empty(0))
    if forward.any():
        to_reference = np.linalg.inv(calibration)
        to_xyz = forward.reshape(3, channels) @ np.diag(1 / (to_reference @ neutral)) @ to_reference
    else:
        to_xyz = _adapt(white / white[1], D50) @ np.linalg.pinv(from_xyz)
    matrix = _keep_white(XYZ_TO_PROPHOTO @ to_xyz, neutral)
    return Profile(neutral, matrix, _read_table(negative, share))


def _keep_white(matrix: Pixels, white: Pixels) -> Pixels:
    """Scale the rows so that `white` becomes 1 in each channel."""
    return matrix / (matrix @ white)[:, None]


def _adapt(source_white: Pixels, target_white: Pixels) -> Pixels:
    gains = (XYZ_TO_CONES @ target_white) / (XYZ_TO_CONES @ source_white)
    return np.linalg.inv(XYZ_TO_CONES) @ np.diag(gains.clip(1 / MAX_ADAPTATION, MAX_ADAPTATION)) @ XYZ_TO_CONES


def _find_second_share(negative: Negative, white: Pixels) -> float:
    """How much the second calibration counts under a light of this XYZ."""
    tags = Tag.CalibrationIlluminant1, Tag.CalibrationIlluminant2
    first, second = (KELVINS.get(negative.get_integers(tag, [0])[0]) for tag in tags)
    if not first or not second or first == second:
        return 0
    x, y, _ = white / white.sum()
    # The temperature by McCamy's (1992) cubic, which turns back outside this range.
    slope = np.clip((x - 0.3320) / (y - 0.1858), -1, 1.2)
    kelvin = np.polyval([-449, 3525, -6823.3, 5520.33], slope)
    return float(np.clip((1 / kelvin - 1 / first) / (1 / second - 1 / first), 0, 1))


def _mix(negative: Negative, first_tag: int, second_tag: int, share: float, default: Pixels) -> Pixels:
    """Either tag may stand alone."""
    first, second = negative.get_numbers(first_tag), negative.get_numbers(second_tag)
    if first.any() and second.any():
        return first + share * (second - first)
    return next((numbers for numbers in (first, second) if numbers.any()), default)


def _read_calibration(negative: Negative, share: float, channels: int) -> Pixels:
    """From the colours of the model's reference camera to those of this one. It may be meant for another profile."""
    matrix = np.eye(channels)
    if negative.get_bytes(Tag.CameraCalibrationSignature) == negative.get_bytes(Tag.ProfileCalibrationSignature):
        matrix = _mix(negative, Tag.CameraCalibration1, Tag.CameraCalibration2, share, matrix).reshape(matrix.shape)
    return np.diag(negative.get_numbers(Tag.AnalogBalance, [1] * channels)) @ matrix


def has_table_by_value(negative: Negative) -> bool:
    """Whether the table of hues has a third axis, which few profiles use."""
    return max(negative.get_integers(Tag.ProfileHueSatMapDims)[2:], default=1) > 1


def _read_table(negative: Negative, share: float) -> Pixels | None:
    table = _mix(negative, Tag.ProfileHueSatMapData1, Tag.ProfileHueSatMapData2, share, np.empty(0))
    if not table.size or has_table_by_value(negative):
        return None
    return table.reshape(*negative.get_integers(Tag.ProfileHueSatMapDims)[:2], 3).astype(np.float32)


def _apply_table(rgb: Pixels, table: Pixels) -> Pixels:
    hue, saturation, value = cv2.split(cv2.cvtColor(np.maximum(rgb, 0), cv2.COLOR_RGB2HSV))
    hue_count, saturation_count, _ = table.shape
    places = saturation * (saturation_count - 1), hue * (hue_count / 360)
    hue_shift, saturation_factor, value_factor = cv2.split(
        cv2.remap(table, *places, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)
    )
    hsv = (hue + hue_shift) % 360, np.minimum(saturation * saturation_factor, 1), value * value_factor
    return cv2.cvtColor(cv2.merge(hsv), cv2.COLOR_HSV2RGB)
