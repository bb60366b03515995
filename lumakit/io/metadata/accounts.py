"""Accounting for the parts of a file: its segments, chunks, boxes, tags and trailers.

A reader names the parts that it keeps, and those that docs/formats.md says are dropped. Any other part is a loss, so a
kind of data that nobody has thought of gives a warning by itself.
"""

import re
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import TypeVar

from lumakit.frame import BT709, Loss, Primaries

Kind = TypeVar("Kind")

# Writers fill a file up with zeros, white space or 0xFF. The 0xFF that starts a JPEG is no part of that.
PADDING = re.compile(rb"(?:[\0\s]++|\xff(?!\xd8))*+")
# The start of an MP4 or QuickTime file.
_CLIP = re.compile(rb"\0{3,}.ftyp", re.DOTALL)
# Samsung's trailer ends with this, and gives its parts names.
SAMSUNG_END = b"SEFT"
SAMSUNG_PARTS = {b"MotionPhoto_Data": Loss.MOTION_CLIP, b"DualShot_DepthMap": Loss.DEPTH_MAP}
# Programs round the chromaticities of sRGB differently, and some adapt them to another white, by up to this much.
SAME_CHROMATICITY = 0.035
# Scaling a picture to whole pixels leaves their width and height unequal by up to this share.
SAME_SIDE = 0.02


def account_for(kinds: Iterable[Kind], known: Container[Kind], named: Mapping[Kind, Loss] | None = None) -> set[Loss]:
    """The losses among parts of these kinds. Those that are `named` have a warning of their own."""
    return {(named or {}).get(kind, Loss.OTHER_METADATA) for kind in kinds if kind not in known}


def account_for_copies(*copies: Sequence[bytes]) -> set[Loss]:
    """Each argument holds all that a file has of a part of which only one is kept."""
    return {Loss.OTHER_METADATA for parts in copies if len(set(parts)) > 1}


def account_for_trailer(trailer: bytes) -> set[Loss]:
    """The losses in whatever follows the end of a picture."""
    if PADDING.fullmatch(trailer):
        return set()
    if _CLIP.match(trailer) and not trailer.endswith(SAMSUNG_END):
        return {Loss.MOTION_CLIP}
    return {Loss.TRAILER, *(loss for name, loss in SAMSUNG_PARTS.items() if name in trailer)}


def account_for_pixel_shape(across: float, down: float) -> set[Loss]:
    """The two numbers are in the ratio of a pixel's sides. A 0 means that the file does not say."""
    return {Loss.PIXEL_SHAPE} if across and down and abs(across / down - 1) > SAME_SIDE else set()


def account_for_primaries(stated: Primaries) -> set[Loss]:
    """For chromaticities that a file states beside pixels that are taken for sRGB."""
    is_srgb = all(abs(value - usual) <= SAME_CHROMATICITY for value, usual in zip(stated, BT709, strict=False))
    return set() if is_srgb else {Loss.PROFILE}
