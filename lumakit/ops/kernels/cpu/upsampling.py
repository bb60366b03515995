"""Bilinear enlargement a row at a time, for the formula that reads the row while it is still in the cache."""

from array import array
from functools import lru_cache

import numpy as np

from lumakit.frame import Pixels
from lumakit.jit.loops import compiled
from lumakit.ops.kernels.arguments import Upsampled
from lumakit.ops.kernels.types import Size

# Pixels that are written at once between two samples. Those beyond the next sample are then written over.
RUN = 8


def _double_row(row: Pixels, wide: Pixels) -> None:
    near, far = np.float32(0.75), np.float32(0.25)
    wide[0], wide[2 * len(row) - 1] = row[0], row[-1]
    for x in range(len(row) - 1):
        left, right = row[x], row[x + 1]
        wide[2 * x + 1] = near * left + far * right
        wide[2 * x + 2] = far * left + near * right


def _widen_row(row: Pixels, run_starts: Pixels, shares: Pixels, wide: Pixels) -> None:
    """The tables are those of `_find_runs`. Unsigned indices spare Numba its check for negative ones."""
    for sample in range(len(row) - 1):
        left, rise = row[sample], row[sample + 1] - row[sample]
        x, stop = np.uint64(run_starts[sample]), np.uint64(run_starts[sample + 1])
        while True:
            for step in range(RUN):
                wide[x + np.uint64(step)] = left + rise * shares[x + np.uint64(step)]
            x += np.uint64(RUN)
            if x >= stop:
                break
    wide[run_starts[-1] :] = row[-1]


@compiled
def _prepare_row(
    y: int,
    first_channel: int,
    top: int,
    whole_height: int,
    planes: Pixels,
    run_starts: Pixels,
    shares: Pixels,
    held: Pixels,
    rows: Pixels,
) -> None:
    """Bring `RowUpsampler.rows` to row `top + y` of the enlarged planes. `held` says which two rows they hold."""
    channels, height, columns = planes.shape
    first_channel = min(first_channel, channels - 1)
    place = min(max((top + y + 0.5) * height / whole_height - 0.5, 0), height - 1)
    above = np.int64(place)
    for source in range(above, above + 2):
        row_number = source * channels + first_channel
        if held[source % 2] != row_number:
            held[source % 2] = row_number
            for channel in range(rows.shape[1]):
                row, wide = planes[first_channel + channel, min(source, height - 1)], rows[source % 2, channel]
                if len(wide) - RUN == 2 * columns:
                    _double_row(row, wide)
                else:
                    _widen_row(row, run_starts, shares, wide)
    for channel in range(rows.shape[1]):
        rows[2, channel, 0] = above + 1 - place if above % 2 else place - above


@lru_cache(256)
def _find_runs(columns: int, width: int) -> tuple[Pixels, Pixels]:
    """Return the first pixel that lies beyond each sample, and how far each pixel is on its way to the next one."""
    places = ((np.arange(width) + 0.5) * columns / width - 0.5).clip(0, columns - 1)
    shares = np.zeros(width + RUN, np.float32)
    shares[:width] = places % 1
    return np.searchsorted(places, np.arange(columns)), shares


class RowUpsampler:
    """What one thread needs to read an `Upsampled` in a result of `size`, with all channels or `each_plane` alone.

    The formula sets the first two `words` to its y and its pass, and calls `loop` with them. `rows` is 3 × channels ×
    pixels. It then holds the nearest even row and the nearest odd one, widened, and then the odd one's share.
    """

    def __init__(self, argument: Upsampled, size: Size, each_plane: bool) -> None:
        height, width = size
        planes = np.ascontiguousarray(argument.array, np.float32)
        planes = planes if planes.ndim == 3 else planes[None]
        self.rows = np.empty((3, 1 if each_plane else len(planes), width + RUN), np.float32)
        self._arrays = planes, *_find_runs(planes.shape[2], width), np.array([-1, -1]), self.rows
        self.loop, words = _prepare_row.prepare(0, 0, argument.top, argument.whole_height or height, *self._arrays)
        self.words = array("q", words)
