"""The order in which photos were taken, where a camera's counter has rolled over from IMG_9999 to IMG_0001."""

import os
import re
from collections.abc import Sequence
from datetime import datetime
from itertools import groupby, pairwise

# A camera's counter has four digits (DCF 2.0), which may follow other digits.
COUNTER_PERIOD = 10_000
# A gap of this many numbers is worth a look at the times. A few deleted photos leave a smaller one.
MIN_GAP = 100
_COUNTED_STEM = re.compile(r"(?P<prefix>.*?)(?P<number>[0-9]{3,12})[^0-9/\\]*", re.DOTALL)


def order_as_shot(paths: Sequence[str]) -> list[str]:
    """Mend paths that are in natural order. No file is opened unless the numbers suggest a rollover."""
    matches = {path: _COUNTED_STEM.fullmatch(os.path.splitext(path)[0]) for path in paths}
    ordered = []
    for _, group in groupby(paths, key=lambda path: match["prefix"] if (match := matches[path]) else None):
        series = list(group)
        numbers = [int(match["number"]) for path in series if (match := matches[path])]
        ordered += _order_series(series, numbers) if len(numbers) > 1 else series
    return ordered


def _order_series(paths: list[str], numbers: list[int]) -> list[str]:
    """The times in EXIF decide. Where they are missing or equal, numbers at both ends of the counter do."""
    gap, start = max((after - before, index) for index, (before, after) in enumerate(pairwise(numbers), 1))
    if gap < MIN_GAP:
        return paths
    low_time, high_time = _read_time(paths[start - 1]), _read_time(paths[start])
    rotated = paths[start:] + paths[:start]
    if not low_time or not high_time or low_time == high_time:
        spans_counter = COUNTER_PERIOD - MIN_GAP < numbers[-1] - numbers[0] < COUNTER_PERIOD
        return rotated if spans_counter else paths
    if low_time < high_time:
        return paths
    # Some cameras put the day before the counter, so the names alone are not enough. A photo without a time, such as
    # a damaged one, stays behind the one before it.
    times = {}
    time = high_time
    for path in rotated:
        time = times[path] = _read_time(path) or time
    return sorted(rotated, key=times.__getitem__)


def _read_time(path: str) -> datetime | None:
    from lumakit.io.metadata.capture import find_capture  # It loads NumPy, which other runs are planned without.

    capture = find_capture(path) if os.path.isfile(path) else None
    return capture.time if capture else None
