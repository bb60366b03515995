"""`--brackets`: which pictures are exposures of one scene."""

import math
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING

from lumakit.batch.jobs import Source
from lumakit.batch.options import BracketLength
from lumakit.batch.plan.inputs import FoundSource
from lumakit.batch.plan.rollover import order_as_shot
from lumakit.io import formats, numbering

if TYPE_CHECKING:
    from lumakit.io.metadata.capture import Capture

# Seconds that may pass between the exposures of a bracket. EXIF counts whole seconds, so 2 may mean little over 1.
MAX_PAUSE_SECONDS = 2
# Exposures within this many stops are the same one again. Cameras bracket in steps of a third or more.
SAME_EXPOSURE_STOPS = 0.2
# So many exposures of a bracket may be alike. More are a burst.
MAX_EQUAL_EXPOSURES = 3
# A run that spans fewer stops is a burst in changing light. Three exposures a third apart span more.
MIN_SPAN_STOPS = 0.5
# An error names up to this many files, and otherwise the first and the last few.
MAX_NAMED_FILES = 8


def group_brackets(found: Iterable[FoundSource], length: BracketLength) -> Iterator[FoundSource]:
    """Make one source of each bracket. Videos stay as they are.

    No bracket reaches from one searched folder into another, and none mixes raw files with the JPEGs beside them.
    Pictures that do not divide by `length` become one source, which `describe_miscount` refuses.
    """
    series: dict[tuple[str | None, bool], list[FoundSource]] = defaultdict(list)
    for source, in_folder in found:
        if formats.is_video(source.path) or os.path.isdir(source.path):
            yield FoundSource(source, in_folder)
            continue
        for path in source.files:
            key = os.path.dirname(path) if in_folder else None, formats.extension_of(path) in formats.RAW
            series[key].append(FoundSource(Source(path, subfolder=source.subfolder), in_folder))

    for pictures in series.values():
        by_path = {picture.source.path: picture for picture in pictures}
        paths = order_as_shot(sorted(by_path, key=numbering.natural_sort_key))
        for run in _find_runs(paths) if length == "auto" else _cut_runs(paths, length):
            first = by_path[run[0]]
            is_lone = length == "auto" and len(run) == 1
            yield first if is_lone else first._replace(source=replace(first.source, bracket=tuple(run)))


def describe_miscount(source: Source, length: BracketLength) -> str | None:
    """The error for pictures that do not divide. One that is missing would shift all later runs, so none is merged."""
    paths = source.bracket
    if length == "auto" or len(paths) in (0, length):
        return None
    names = [paths[0], *map(os.path.basename, paths[1:])]
    if len(names) > MAX_NAMED_FILES:
        names[1 : 1 - MAX_NAMED_FILES] = ["..."]
    count = "1 picture does" if len(paths) == 1 else f"{len(paths)} pictures do"
    return f"{', '.join(names)}: {count} not divide into brackets of {length}; try --brackets auto, or --exclude"


def _cut_runs(paths: Sequence[str], length: int) -> list[Sequence[str]]:
    if len(paths) % length:
        return [paths]
    return [paths[start : start + length] for start in range(0, len(paths), length)]


def _find_runs(paths: Sequence[str]) -> Iterator[Sequence[str]]:
    """Cut the pictures into brackets and lone photos, by their EXIF."""
    from lumakit.io.metadata.capture import find_capture  # It loads NumPy, which other runs are planned without.

    bursts: list[dict[str, Capture]] = []
    last = None
    for path in paths:
        capture = find_capture(path) if os.path.isfile(path) else None
        if capture is None:
            yield [path]
        elif last and _follows_at_once(last, capture):
            bursts[-1][path] = capture
        else:
            bursts.append({path: capture})
        last = capture
    for burst in bursts:
        names, shots = list(burst), list(burst.values())
        while shots:
            count = next((index for index in range(1, len(shots)) if _starts_anew(shots, index)), len(shots))
            is_bracket = any(_stops_between(a, b) >= MIN_SPAN_STOPS for a, b in combinations(shots[:count], 2))
            yield from [names[:count]] if is_bracket else ([name] for name in names[:count])
            del names[:count], shots[:count]


def _stops_between(first: "Capture", second: "Capture") -> float:
    return abs(math.log2(second.exposure / first.exposure))


def _is_same_exposure(first: "Capture", second: "Capture") -> bool:
    return _stops_between(first, second) <= SAME_EXPOSURE_STOPS


def _follows_at_once(last: "Capture", capture: "Capture") -> bool:
    """Whether a photo comes from the same camera, without a pause. A camera that tilts may swap width and height."""
    if sorted(last.setup) != sorted(capture.setup):
        return False
    if not last.time or not capture.time:
        return True
    # Cameras differ in whether they note when the shutter opened or when it closed. To reduce the noise of a long
    # exposure, they then take a dark one that lasts as long.
    busy_seconds = 2 * max(last.seconds, capture.seconds)
    return abs((capture.time - last.time).total_seconds()) <= busy_seconds + MAX_PAUSE_SECONDS


def _starts_anew(shots: Sequence["Capture"], index: int) -> bool:
    """Whether the photo at `index` cannot belong to the bracket that all those before it form."""
    run, capture = shots[:index], shots[index]
    # Where the camera metered two photos alike, their exposures differ only because their subjects do.
    twins_in_bias = [shot for shot in run if capture.bias is not None and shot.bias == capture.bias]
    if capture.is_metered and any(shot.is_metered for shot in twins_in_bias):
        return True
    twin_count = sum(_is_same_exposure(shot, capture) for shot in run)
    if not twin_count:
        return False
    if len({shot.bias for shot in shots}) > 1:  # The camera notes the step that it aimed for.
        return bool(twins_in_bias)
    # An exposure comes again where the shutter is at its limit, so it is then the bracket's shortest or longest.
    # Otherwise the next bracket has begun, as it has if its second exposure is this bracket's second too.
    ends = (extreme(run, key=lambda shot: shot.exposure) for extreme in (min, max))
    if twin_count >= MAX_EQUAL_EXPOSURES or not any(_is_same_exposure(end, capture) for end in ends):
        return True
    following = shots[index : index + 2]
    return index > twin_count and len(following) == 2 and all(map(_is_same_exposure, run, following))
