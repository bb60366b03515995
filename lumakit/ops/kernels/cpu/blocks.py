"""Moving square blocks of a picture, as a video codec does. A block's pixels share their weights, and so vectorise."""

import numpy as np

from lumakit.frame import Pixels
from lumakit.jit.loops import compiled
from lumakit.ops.kernels.cpu import threads

# The parameter of the cubic convolution (Keys 1981), as in OpenCV and torch.
CUBIC_SLOPE = -0.75


@compiled
def _shift(start: int, stop: int, plane: Pixels, offsets: Pixels, side: int, patches: Pixels, out: Pixels) -> None:
    """Fill the rows of blocks from `start` up to `stop`.

    A block's source is copied into a flat patch, 3 pixels wider and higher, so that one long loop filters it along
    each axis. `patches` is space for it before, between and after those two passes.
    """
    height, width = plane.shape
    # Unsigned indices spare Numba its check for negative ones.
    span = np.uint64(side + 3)
    for block_row in range(start, stop):
        for block_column in range(offsets.shape[2]):
            top, left = block_row * side, block_column * side
            first_column = left + np.int64(np.floor(offsets[0, block_row, block_column])) - 1
            first_row = top + np.int64(np.floor(offsets[1, block_row, block_column])) - 1
            is_inside = 0 <= first_column <= width - side - 3
            for y in range(span):
                row = plane[max(min(first_row + np.int64(y), height - 1), 0)]
                if is_inside:
                    for x in range(span):
                        patches[0, y * span + x] = row[np.uint64(first_column) + x]
                else:
                    for x in range(span):
                        patches[0, y * span + x] = row[max(min(first_column + np.int64(x), width - 1), 0)]
            for axis in range(2):
                # The weights a to d are those of four pixels in a line, for a sample that lies t beyond the second.
                t = offsets[axis, block_row, block_column] - np.floor(offsets[axis, block_row, block_column])
                a = np.float32(CUBIC_SLOPE * t * (1 - t) ** 2)
                b = np.float32(1 + t * t * ((CUBIC_SLOPE + 2) * t - CUBIC_SLOPE - 3))
                d = np.float32(CUBIC_SLOPE * t * t * (1 - t))
                c = np.float32(1) - a - b - d
                step = side + 3 if axis else 1
                first, filtered = patches[axis], patches[axis + 1]
                second, third, fourth = first[step:], first[2 * step :], first[3 * step :]
                for at in range(len(fourth)):
                    filtered[at] = a * first[at] + b * second[at] + c * third[at] + d * fourth[at]
            for y in range(np.uint64(min(side, height - top))):
                for x in range(np.uint64(min(side, width - left))):
                    out[np.uint64(top) + y, np.uint64(left) + x] = patches[2, y * span + x]


def shift_blocks(plane: Pixels, offsets: Pixels, side: int) -> Pixels:
    plane, offsets = np.ascontiguousarray(plane, np.float32), np.ascontiguousarray(offsets, np.float32)
    out = np.empty_like(plane)

    def shift_band(start: int, stop: int) -> None:
        _shift(start, stop, plane, offsets, side, np.zeros((3, (side + 3) ** 2), np.float32), out)

    threads.in_bands(shift_band, offsets.shape[1], out.size)
    return out
