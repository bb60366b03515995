"""A DNG's opcodes, which correct the sensor and the lens.

There are three lists: for the stored values, for the linear ones, and for the demosaiced picture. An opcode's
parameters are big-endian in every file. Each function reads them all first, and may then change the picture in place.
"""

import logging
import math
import struct
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.polynomial.polynomial import polyval

from lumakit.frame import Pixels
from lumakit.io.image.dng import lens

log = logging.getLogger(__name__)

WARP_RECTILINEAR, WARP_FISHEYE, WARP_RECTILINEAR_2 = 1, 2, 14
# The flag of an opcode that a reader may skip.
OPTIONAL = 1
# MapTable's entries are 16-bit codes.
MAX_CODE = 65535


class Scale(NamedTuple):
    """`full` is the value that the code 65535 stands for. Results are clipped to 0..`ceiling`."""

    full: float
    ceiling: float


class _Parameters:
    """Reads numbers one after another."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = 0

    def take(self, codes: str) -> tuple[Any, ...]:
        numbers = struct.unpack_from(">" + codes, self._data, self._position)
        self._position += struct.calcsize(">" + codes)
        return numbers

    def take_array(self, code: str, *shape: int) -> Pixels:
        numbers = np.frombuffer(self._data, ">" + code, math.prod(shape), self._position)
        self._position += numbers.nbytes
        if not np.isfinite(numbers).all():
            raise ValueError("a parameter is no number")
        return numbers.reshape(shape).astype(np.float32 if code == "f4" else code)

    def take_area(self, shape: tuple[int, ...]) -> tuple[slice, slice, slice]:
        """The rows, columns and planes that an opcode applies to. An empty rectangle stands for the whole picture."""
        top, left, bottom, right, plane, plane_count, row_step, column_step = self.take("8I")
        if bottom <= top or right <= left:
            top, left, bottom, right = 0, 0, *shape[:2]
        return slice(top, bottom, row_step), slice(left, right, column_step), slice(plane, plane + plane_count)


def apply_list(image: Pixels, opcode_list: bytes, scale: Scale, name: str) -> Pixels:
    """An opcode that is unknown or makes no sense is left out, with a warning."""
    replaces_next_warp = False
    for number, flags, body in _split_list(opcode_list, name):
        # The older kind of warp may follow the newer one, for readers that do not know that.
        is_replaced = replaces_next_warp and number in (WARP_RECTILINEAR, WARP_FISHEYE)
        replaces_next_warp = False
        if is_replaced:
            continue
        try:
            image = OPCODES[number](image, _Parameters(body), scale)
        except (LookupError, ValueError, ArithmeticError, struct.error, cv2.error):
            log.warning("%s: its DNG opcode %d, a correction of the lens or sensor, cannot be applied", name, number)
        else:
            np.clip(image, 0, scale.ceiling, out=image)
            replaces_next_warp = number == WARP_RECTILINEAR_2 and bool(flags & OPTIONAL)
    return image


def _split_list(opcode_list: bytes, name: str) -> Iterator[tuple[int, int, bytes]]:
    """Each opcode's number, flags and parameters."""
    parameters = _Parameters(opcode_list[4:])
    try:
        for _ in range(int.from_bytes(opcode_list[:4])):
            number, _version, flags, length = parameters.take("4I")
            yield number, flags, parameters.take(f"{length}s")[0]
    except struct.error:
        log.warning("%s: some of its DNG opcodes, which correct the lens or sensor, cannot be read", name)


def _sum_even_powers(coefficients: Pixels, x: Pixels) -> Pixels:
    return polyval(x**2, coefficients)


def _warp_rectilinear(image: Pixels, parameters: _Parameters, scale: Scale) -> Pixels:
    """For each plane: four coefficients of the even powers of the radius, and two tangential ones."""
    planes = parameters.take_array("f8", *parameters.take("I"), 6)
    warps = [lens.Warp(partial(_sum_even_powers, plane[:4]), *plane[4:]) for plane in planes]
    return lens.undo_warp(image, warps, parameters.take_array("f8", 2))


def _warp_rectilinear_2(image: Pixels, parameters: _Parameters, scale: Scale) -> Pixels:
    """For each plane: 15 coefficients of all powers, two tangential ones, and the radii between which they hold."""
    planes = parameters.take_array("f8", *parameters.take("I"), 19)
    centre = parameters.take_array("f8", 2)
    (is_reciprocal,) = parameters.take("I")

    def find_ratio(plane: Pixels, radius: Pixels) -> Pixels:
        ratio = polyval(np.clip(radius, *plane[17:]), plane[:15])
        return 1 / ratio if is_reciprocal else ratio

    return lens.undo_warp(image, [lens.Warp(partial(find_ratio, plane), *plane[15:17]) for plane in planes], centre)


def _warp_fisheye(image: Pixels, parameters: _Parameters, scale: Scale) -> Pixels:
    """For each plane: four coefficients of the odd powers of the angle from the axis."""
    planes = parameters.take_array("f8", *parameters.take("I"), 4)

    def find_ratio(plane: Pixels, radius: Pixels) -> Pixels:
        angle = np.arctan(radius)
        return np.divide(angle * _sum_even_powers(plane, angle), radius, out=np.ones_like(radius), where=radius > 0)

    warps = [lens.Warp(partial(find_ratio, plane)) for plane in planes]
    return lens.undo_warp(image, warps, parameters.take_array("f8", 2))


def _fix_vignette(image: Pixels, parameters: _Parameters, scale: Scale) -> Pixels:
    coefficients = np.append(1, parameters.take_array("f8", 5))
    return lens.undo_vignette(image, partial(_sum_even_powers, coefficients), parameters.take_array("f8", 2))


def _fix_marked_pixels(image: Pixels, parameters: _Parameters, scale: Scale) -> Pixels:
    (mark,) = parameters.take("I")
    return _fill_bad_pixels(image, image[..., 0] == np.float32(mark * scale.full / MAX_CODE))


def _fix_listed_pixels(image: Pixels, parameters: _Parameters, scale: Scale) -> Pixels:
    _bayer_phase, point_count, rectangle_count = parameters.take("3I")
    is_bad = np.zeros(image.shape[:2], bool)
    points = parameters.take_array("u4", point_count, 2)
    rows, columns = points[(points < is_bad.shape).all(axis=1)].T
    is_bad[rows, columns] = True
    for top, left, bottom, right in parameters.take_array("u4", rectangle_count, 4):
        is_bad[top:bottom, left:right] = True
    return _fill_bad_pixels(image, is_bad)


def _fill_bad_pixels(mosaic: Pixels, is_bad: Pixels) -> Pixels:
    """Each gets the mean of the nearest good ones at the same place of Bayer's pattern, which have its colour."""
    for top, left in np.ndindex(2, 2):
        values, is_open = mosaic[top::2, left::2, 0], is_bad[top::2, left::2].copy()
        if is_open.all():
            raise ValueError("no pixel is good")
        is_good = (~is_open).astype(np.float32)
        side = 3
        while is_open.any():
            sums, counts = (cv2.boxFilter(x, -1, (side, side), normalize=False) for x in (values * is_good, is_good))
            is_reached = is_open & (counts > 0.5)
            values[is_reached] = sums[is_reached] / counts[is_reached]
            is_open &= ~is_reached
            side = 2 * side - 1
    return mosaic


def _trim_bounds(image: Pixels, parameters: _Parameters, scale: Scale) -> Pixels:
    top, left, bottom, right = parameters.take("4I")
    if not (top < bottom <= image.shape[0] and left < right <= image.shape[1]):
        raise ValueError("the bounds are outside the picture")
    return image[top:bottom, left:right]


def _map_table(image: Pixels, parameters: _Parameters, scale: Scale) -> Pixels:
    area = parameters.take_area(image.shape)
    table = parameters.take_array("u2", *parameters.take("I")) * np.float32(scale.full / MAX_CODE)
    image[area] = table.take(np.rint(image[area] * (MAX_CODE / scale.full)).astype(np.intp), mode="clip")
    return image


def _map_polynomial(image: Pixels, parameters: _Parameters, scale: Scale) -> Pixels:
    area = parameters.take_area(image.shape)
    (degree,) = parameters.take("I")
    image[area] = polyval(image[area], parameters.take_array("f8", degree + 1).astype(np.float32))
    return image


def _apply_gain_map(image: Pixels, parameters: _Parameters, scale: Scale) -> Pixels:
    """A grid of gains, whose origin and spacing are shares of the picture. Its last plane serves all further ones."""
    area = parameters.take_area(image.shape)
    point_counts = parameters.take("2I")
    spacing, origin = parameters.take_array("f8", 2, 2)
    gains = parameters.take_array("f4", *point_counts, *parameters.take("I"))
    for axis in (0, 1):
        places = (np.arange(image.shape[axis])[area[axis]] + 0.5) / image.shape[axis]
        grid = np.arange(point_counts[axis])
        indexes = np.interp(places, origin[axis] + spacing[axis] * grid, grid)
        before, after = (gains.take(rounded(indexes).astype(np.intp), axis) for rounded in (np.floor, np.ceil))
        share = np.expand_dims((indexes % 1).astype(np.float32), (1 - axis, 2))
        gains = before + share * (after - before)
    image[area] *= gains.take(np.arange(image.shape[2])[area[2]], axis=2, mode="clip")
    return image


def _change_lines(operation: np.ufunc, axis: int, image: Pixels, parameters: _Parameters, scale: Scale) -> Pixels:
    """Add one number to each row or column, or multiply it by one."""
    values = image[parameters.take_area(image.shape)]
    numbers = parameters.take_array("f4", *parameters.take("I"))[: values.shape[axis]]
    operation(values, np.expand_dims(numbers, (1 - axis, 2)), out=values)
    return image


OPCODES: dict[int, Callable[[Pixels, _Parameters, Scale], Pixels]] = {
    WARP_RECTILINEAR: _warp_rectilinear,
    WARP_FISHEYE: _warp_fisheye,
    3: _fix_vignette,
    4: _fix_marked_pixels,
    5: _fix_listed_pixels,
    6: _trim_bounds,
    7: _map_table,
    8: _map_polynomial,
    9: _apply_gain_map,
    10: partial(_change_lines, np.add, 0),
    11: partial(_change_lines, np.add, 1),
    12: partial(_change_lines, np.multiply, 0),
    13: partial(_change_lines, np.multiply, 1),
    WARP_RECTILINEAR_2: _warp_rectilinear_2,
}
