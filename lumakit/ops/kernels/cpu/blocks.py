"""Moving square blocks of a picture, as a video codec does. A block's pixels share their weights, and so vectorise."""

import numpy as np

from lumakit.frame import Pixels
from lumakit.jit.loops import compiled
from lumakit.ops.kernels.cpu import threads

# The parameter of the cubic convolution (Keys 1981), as in OpenCV and torch.
CUBIC_SLOPE = -0.75


def _find_weights(offset: np.float32) -> tuple[np.float32, ...]:
    """The weights of four pixels in a line, for a sample that lies beyond the second by the offset's fraction."""
    t = offset - np.floor(offset)
    a = np.float32(CUBIC_SLOPE * t * (1 - t) * (1 - t))
    b = np.float32(1 + t * t * ((CUBIC_SLOPE + 2) * t - CUBIC_SLOPE - 3))
    d = np.float32(CUBIC_SLOPE * t * t * (1 - t))
    return a, b, np.float32(1) - a - b - d, d


def _filter_run(
    values: Pixels, first: int, step: int, weights: tuple[np.float32, ...], out: Pixels, at: int, length: int
) -> None:
    """Fill `length` pixels of `out` from four runs of `values` that lie `step` apart."""
    a, b, c, d = weights
    for x in range(length):
        total = a * values[np.uint64(first + x)] + b * values[np.uint64(first + step + x)]
        total += c * values[np.uint64(first + 2 * step + x)] + d * values[np.uint64(first + 3 * step + x)]
        out[np.uint64(at + x)] = total


def _shift_row(
    plane: Pixels, block_row: int, offsets: Pixels, side: int, step: int, line: Pixels, patch: Pixels, out: Pixels
) -> None:
    """Fill one row of blocks."""
    height, width = plane.shape
    for block_column in range(offsets.shape[2]):
        top, left = block_row * side, block_column * side
        across, down = offsets[0, block_row, block_column], offsets[1, block_row, block_column]
        across_weights, down_weights = _find_weights(across), _find_weights(down)
        first_row, first_column = top + int(np.floor(down)) - 1, left + int(np.floor(across)) - 1
        for y in range(side + 3):
            row = plane[max(min(first_row + y, height - 1), 0)]
            if 0 <= first_column <= width - len(line):
                _filter_run(row, first_column, step, across_weights, patch, y * side, side)
            else:
                for x in range(len(line)):
                    line[x] = row[max(min(first_column + x, width - 1), 0)]
                _filter_run(line, 0, step, across_weights, patch, y * side, side)
        for y in range(min(side, height - top)):
            if left + side <= width:
                _filter_run(patch, y * side, side, down_weights, out[top + y], left, side)
            else:
                _filter_run(patch, y * side, side, down_weights, out[top + y], left, width - left)


@compiled
def _shift(
    start: int,
    stop: int,
    plane: Pixels,
    offsets: Pixels,
    side: int,
    step: int,
    line: Pixels,
    patch: Pixels,
    out: Pixels,
) -> None:
    """Fill the rows of blocks from `start` up to `stop`.

    `patch` is space for a block that is filtered across, with 3 more rows. `line` is for a row with 3 more pixels.
    `step` is 1. If LLVM knew that, it would shuffle one load into four, which is slower than loading four times.
    """
    for block_row in range(start, stop):
        # The usual sides get code of their own, in which loops have a known length and take half the time.
        if side == 16:
            _shift_row(plane, block_row, offsets, 16, step, line, patch, out)
        elif side == 8:
            _shift_row(plane, block_row, offsets, 8, step, line, patch, out)
        else:
            _shift_row(plane, block_row, offsets, side, step, line, patch, out)


def shift_blocks(plane: Pixels, offsets: Pixels, side: int) -> Pixels:
    plane, offsets = np.ascontiguousarray(plane, np.float32), np.ascontiguousarray(offsets, np.float32)
    out = np.empty_like(plane)

    def shift_band(start: int, stop: int) -> None:
        line, patch = np.empty(side + 3, np.float32), np.empty((side + 3) * side, np.float32)
        _shift(start, stop, plane, offsets, side, 1, line, patch, out)

    threads.in_bands(shift_band, offsets.shape[1], out.size)
    return out
