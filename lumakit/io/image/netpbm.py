"""PBM, PGM and PPM, and their floating-point relative PFM."""

import re

from lumakit.errors import FileError
from lumakit.frame import Frame, Loss, Metadata
from lumakit.io.av_frames import array_to_av_frame, grey_to_rgb
from lumakit.io.image import with_ffmpeg
from lumakit.io.image.guards import DAMAGED
from lumakit.io.metadata.accounts import account_for_trailer
from lumakit.io.settings import ReadSettings, WriteSettings

# White space separates the numbers, and a comment runs from # to the end of its line. PBM and PFM have no white.
GAP = rb"(?:\s|#[^\r\n]*+)++"
HEADER = re.compile(rb"P.%b(?P<width>\d+)%b(?P<height>\d+)(?:%b(?P<white>\d+))?" % (GAP, GAP, GAP))
# The channels of the binary PGM and PPM, several of which may follow each other in one file.
BINARY_CHANNELS = {b"P5": 1, b"P6": 3}


def decode(data: bytes, name: str, settings: ReadSettings) -> Frame:
    header = HEADER.match(data)
    if header is None:
        raise FileError(name, DAMAGED)
    width, height = int(header["width"]), int(header["height"])
    settings.check_size(name, width, height)
    codec = "pfm" if data.startswith((b"PF", b"Pf")) else "ppm"
    frame = with_ffmpeg.decode(codec, data, settings, Metadata())
    if channels := BINARY_CHANNELS.get(data[:2]):
        rest = data[header.end() + 1 + width * height * channels * frame.pixels.itemsize :]
        return frame.with_losses(*[Loss.PICTURES] if HEADER.match(rest) else account_for_trailer(rest))
    return frame


def read_pgm_white(data: bytes) -> int | None:
    """The stored value that means white in a PGM, or None for any other file."""
    header = HEADER.match(data) if data.startswith((b"P2", b"P5")) else None
    return int(header["white"]) if header else None


def encode_pgm(frame: Frame, settings: WriteSettings) -> bytes:
    return with_ffmpeg.encode("pgm", array_to_av_frame(frame.pixels), "gray16be" if frame.is_16_bit else "gray")


def encode_ppm(frame: Frame, settings: WriteSettings) -> bytes:
    picture = array_to_av_frame(grey_to_rgb(frame.pixels))
    return with_ffmpeg.encode("ppm", picture, "rgb48be" if frame.is_16_bit else "rgb24")


def encode_pfm(frame: Frame, settings: WriteSettings) -> bytes:
    picture = array_to_av_frame(frame.pixels)
    return with_ffmpeg.encode("pfm", picture, picture.format.name)
