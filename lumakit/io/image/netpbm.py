"""PBM, PGM and PPM, and their floating-point relative PFM."""

import re

from lumakit.errors import FileError
from lumakit.frame import Frame, Metadata
from lumakit.io.av_frames import array_to_av_frame, grey_to_rgb
from lumakit.io.image import with_ffmpeg
from lumakit.io.image.guards import DAMAGED, MAX_TEXT_HEADER_BYTES
from lumakit.io.settings import ReadSettings, WriteSettings

HEADER_PATTERN = rb"P.\s+(?P<width>\d+)\s+(?P<height>\d+)\s*(?P<white>\d*)"


def decode(data: bytes, name: str, settings: ReadSettings) -> Frame:
    header = _match_header(data)
    if header is None:
        raise FileError(name, DAMAGED)
    settings.check_size(name, int(header["width"]), int(header["height"]))
    codec = "pfm" if data.startswith((b"PF", b"Pf")) else "ppm"
    return with_ffmpeg.decode(codec, data, settings, Metadata())


def _match_header(data: bytes) -> re.Match[bytes] | None:
    """Comments run from # to the end of the line, and may stand anywhere."""
    return re.match(HEADER_PATTERN, re.sub(rb"#.*", b"", data[:MAX_TEXT_HEADER_BYTES]))


def read_pgm_white(data: bytes) -> int | None:
    """The stored value that means white in a PGM, or None for any other file."""
    header = _match_header(data) if data.startswith((b"P2", b"P5")) else None
    return int(header["white"]) if header else None


def encode_pgm(frame: Frame, settings: WriteSettings) -> bytes:
    return with_ffmpeg.encode("pgm", array_to_av_frame(frame.pixels), "gray16be" if frame.is_16_bit else "gray")


def encode_ppm(frame: Frame, settings: WriteSettings) -> bytes:
    picture = array_to_av_frame(grey_to_rgb(frame.pixels))
    return with_ffmpeg.encode("ppm", picture, "rgb48be" if frame.is_16_bit else "rgb24")


def encode_pfm(frame: Frame, settings: WriteSettings) -> bytes:
    picture = array_to_av_frame(frame.pixels)
    return with_ffmpeg.encode("pfm", picture, picture.format.name)
