"""IPTC records, and the block of Photoshop resources that carries them. The records themselves are never changed."""

import re
import struct
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from lumakit.frame import Loss
from lumakit.io.metadata.accounts import account_for

SIGNATURE = b"8BIM"
# Other programs sign their own resources, and number them as they like.
_RESOURCE_START = re.compile(rb"(8BIM|PHUT|DCSR|AgHg|MeSa)(..)(.)", re.DOTALL)
# The numbers of resources. The digest lets a program see whether the records were edited without the XMP.
CAPTION = 0x03F0
RECORDS = 0x0404
COPYRIGHT_FLAG = 0x040A
COPYRIGHT_URL = 0x040B
DIGEST = 0x0425
PATHS = range(0x07D0, 0x0BB8)
# This stands for another program's resource, and for bytes that are no resource.
FOREIGN = -1
LASTING = (CAPTION, RECORDS, COPYRIGHT_FLAG, COPYRIGHT_URL, DIGEST)
# Thumbnails, and the state of Photoshop's windows, tools, layers and dialogues. The gaps are resources that hold
# content: XML, a path, a profile, a watermark, URLs, EXIF and XMP.
STALE = frozenset({*range(0x03E8, 0x0445), 0x0BB8, 0x2710}) - {
    0x03EA, 0x0401, 0x040F, 0x0410, 0x041B, 0x041E, 0x0422, 0x0423, 0x0424,
}  # fmt: skip
# The state of the animation panel has the number of a plug-in's resource, and starts with one of these.
ANIMATION_STATES = (b"mani", b"mfri")
RECORD_MARK = b"\x1c"


class _Resource(NamedTuple):
    number: int
    value: bytes
    stored: bytes = b""


def _walk(block: bytes) -> Iterator[_Resource]:
    """A resource is a signature, its number, a name with its length in front, and a value with its length in front.

    The name and the value are each padded to an even length, though some writers forget the second.
    """
    end = 0
    while found := _RESOURCE_START.search(block, end):
        yield _Resource(FOREIGN, block[end : found.start()])
        signature, number, name_length = found.groups()
        value_start = found.end(2) + (ord(name_length) + 2) // 2 * 2 + 4
        length = int.from_bytes(block[value_start - 4 : value_start])
        end = value_start + length
        if end > len(block):
            end = found.end()
            yield _Resource(FOREIGN, found[0])
        else:
            stored = block[found.start() : end] + bytes(length % 2)
            own_number = int.from_bytes(number) if signature == SIGNATURE else FOREIGN
            yield _Resource(own_number, block[value_start:end], stored)
    yield _Resource(FOREIGN, block[end:])


def read_resources(block: bytes) -> Mapping[int, bytes]:
    """The value of each resource, by number."""
    return {resource.number: resource.value for resource in _walk(block)}


def wrap_records(data: bytes) -> bytes:
    """Bare records, as TIFF and some PNGs store them, as a block of resources. Anything else is returned as it is."""
    if not data.startswith(RECORD_MARK):
        return data
    return SIGNATURE + struct.pack(">H2xI", RECORDS, len(data)) + data + bytes(len(data) % 2)


def select_resources(block: bytes, keep_paths: bool) -> tuple[bytes | None, set[Loss]]:
    """The resources that still hold after an edit, or None if they say nothing, and the losses among the others.

    Of two with one number the second is kept, unless it is a shortened copy, as ImageMagick puts into a TIFF.
    """
    kept: dict[int, _Resource] = {}
    losses = set()
    for resource in _walk(block):
        number, value = resource.number, resource.value.rstrip(b"\0")
        if not value or value.startswith(ANIMATION_STATES):
            continue
        if number in LASTING or (keep_paths and number in PATHS):
            earlier = kept.get(number, resource).value.rstrip(b"\0")
            if not (earlier.startswith(value) or value.startswith(earlier)):
                losses.add(Loss.OTHER_METADATA)
            if number not in kept or not earlier.startswith(value):
                kept[number] = resource
        else:
            losses |= {Loss.PATHS} if number in PATHS else account_for([number], STALE)
    says_something = kept.keys() - {DIGEST}
    return b"".join(resource.stored for resource in kept.values()) if says_something else None, losses
