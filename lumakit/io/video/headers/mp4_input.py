"""What an MP4 or MOV file holds that FFmpeg does not tell."""

import io
import struct
from fractions import Fraction
from typing import IO

from lumakit.io.video.headers.boxes import Box, find_boxes, list_boxes

# These hold the file's structure or padding, and are written anew.
OUTER_KINDS = b"ftyp moov mdat moof mfra sidx ssix styp prft pdin free skip wide junk"
MOVIE_KINDS = b"mvhd trak mvex iods udta meta free skip"
# The user data that FFmpeg reads as tags, chapters or cover art.
USER_DATA_KINDS = (
    "meta loci chpl HMMT free skip cprt desc keyw manu modl FIRM @PRM @PRQ ©ART ©PRD ©alb ©aut ©chp ©cmt ©com ©cpy "
    "©day ©dir ©dis ©ed1 ©enc ©fmt ©gen ©grp ©hst ©inf ©lyr ©mak ©mod ©nam ©ope ©prd ©prf ©req ©src ©st3 ©swr ©too "
    "©trk ©url ©wrn ©wrt ©xyz"
).encode("latin-1")
XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
# A box of this version has times of 64 bits. An edit starts with its duration, and the first follows their count.
LONG_TIMES_VERSION = b"\1"
SHORT_EDIT = struct.Struct(">I8x")
LONG_EDIT = struct.Struct(">Q12x")
EDITS_START = 8


def list_unread_parts(file: IO[bytes]) -> list[str]:
    """The titles of the boxes that no output gets, and of a trailer after them."""
    size = file.seek(0, io.SEEK_END)
    outer = [box for box in list_boxes(file) if box.end <= size]
    unread = [box for box in outer if box.kind not in OUTER_KINDS.split()]
    for path, known in (([b"moov"], MOVIE_KINDS), ([b"moov", b"udta"], USER_DATA_KINDS)):
        for parent in find_boxes(file, *path):
            unread += [box for box in list_boxes(file, parent) if box.kind not in known.split()]
    titles = [_name_box(file, box) for box in unread if box.end > box.body_start]
    file.seek(outer[-1].end if outer else size)
    following = file.read(64)
    if any(following) and following[4:8] not in OUTER_KINDS.split():  # Zeros are padding, and a known box was cut off.
        titles.append("trailer")
    return list(dict.fromkeys(titles))


def _name_box(file: IO[bytes], box: Box) -> str:
    file.seek(box.body_start)
    return "XMP" if box.kind == b"XMP_" or file.read(len(XMP_UUID)) == XMP_UUID else "vendor's own metadata"


def read_track_end(file: IO[bytes], track_id: int) -> tuple[Fraction, Fraction] | None:
    """When a track's edit list ends, and the step in which it counts. Both are in seconds."""
    ticks_per_second = _read_first_field(file, b"moov", b"mvhd")
    for track in find_boxes(file, b"moov", b"trak"):
        if ticks_per_second and _read_first_field(file, b"tkhd", parent=track) == track_id:
            for edit_list in find_boxes(file, b"edts", b"elst", parent=track):
                body = edit_list.read_body(file)
                edit = LONG_EDIT if body.startswith(LONG_TIMES_VERSION) else SHORT_EDIT
                starts = range(EDITS_START, len(body) - edit.size + 1, edit.size)
                ticks = sum(edit.unpack_from(body, start)[0] for start in starts)
                return Fraction(ticks, ticks_per_second), Fraction(1, ticks_per_second)
    return None


def _read_first_field(file: IO[bytes], *path: bytes, parent: Box | None = None) -> int:
    """What follows the version, the flags and two dates in a header: a movie's ticks a second, or a track's id."""
    header = next(find_boxes(file, *path, parent=parent), None)
    body = header.read_body(file) if header else b""
    return int.from_bytes(body[20:24] if body.startswith(LONG_TIMES_VERSION) else body[12:16])
