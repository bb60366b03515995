"""WebP and BMP stills. FFmpeg pads a cut-off one with black, so the length that its header declares is checked."""

import io
import struct
from collections import defaultdict
from dataclasses import replace

from PIL import Image

from lumakit.errors import FileError
from lumakit.frame import Frame, Loss, Metadata
from lumakit.io.av_frames import array_to_av_frame, grey_to_rgb
from lumakit.io.image import chunks, with_ffmpeg, with_pillow
from lumakit.io.image.guards import DAMAGED
from lumakit.io.metadata.accounts import account_for, account_for_copies, account_for_primaries, account_for_trailer
from lumakit.io.metadata.collect import collect_metadata, info_to_metadata
from lumakit.io.settings import ReadSettings, WriteSettings

# A WebP's length counts the bytes after this field, and a BMP's counts the whole file.
WEBP_LENGTH_FIELD = slice(4, 8)
BMP_LENGTH_FIELD = slice(2, 6)
WEBP_PICTURE_CHUNKS = (b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ANIM", b"ANMF")
WEBP_METADATA_CHUNKS = (b"ICCP", b"EXIF", b"XMP ")
# A BMP's second header starts here, with its own length. From version 4 on it has a kind of colour space and the x, y
# and z of three primaries, and from version 5 on the offset and length of a profile.
BMP_HEADER_START = 14
BMP_HEADER = struct.Struct("<I52x4s9i16xII")
BMP_V4_BYTES = 108
# Those kinds, as stored, and what the primaries' numbers are multiplied by.
BMP_CALIBRATED, BMP_EMBEDDED, BMP_LINKED = bytes(4), b"DEBM", b"KNIL"
BMP_PRIMARY_SCALE = 2**30


def decode_webp(data: bytes, name: str, settings: ReadSettings) -> Frame:
    image = with_pillow.open_header(data, name, settings)
    end = _find_webp_end(data)
    if len(data) < end:
        raise FileError(name, DAMAGED)
    return with_ffmpeg.decode("webp", data[:end], settings, read_webp_metadata(data, image))


def _find_webp_end(data: bytes) -> int:
    return WEBP_LENGTH_FIELD.stop + int.from_bytes(data[WEBP_LENGTH_FIELD], "little")


def read_webp_metadata(data: bytes, image: Image.Image) -> Metadata:
    """Pillow would miss a chunk that the file's header does not announce."""
    end = _find_webp_end(data)
    bodies = defaultdict(list)
    for chunk in chunks.walk_webp(io.BytesIO(data[:end])):
        if chunk.kind not in WEBP_PICTURE_CHUNKS:
            bodies[chunk.kind].append(data[chunk.body])
    losses = account_for(bodies, WEBP_METADATA_CHUNKS) | account_for_copies(*bodies.values())
    profile, block, packet = (next(iter(bodies[kind]), None) for kind in WEBP_METADATA_CHUNKS)
    stored = Metadata(icc=profile, exif=block, xmp=packet).with_losses(*losses, *account_for_trailer(data[end:]))
    return collect_metadata(stored, image.size)


def decode_bmp(data: bytes, name: str, settings: ReadSettings) -> Frame:
    image = with_pillow.open_header(data, name, settings)
    end = int.from_bytes(data[BMP_LENGTH_FIELD], "little")
    if len(data) < end:
        raise FileError(name, DAMAGED)
    stored = _read_bmp_colours(data, info_to_metadata(image.info))
    # Some writers give no length, or only that of the headers.
    has_length = end > image.tile[0].offset
    trailer = data[end:].removesuffix(stored.icc or b"") if has_length else b""
    metadata = collect_metadata(stored.with_losses(*account_for_trailer(trailer)), image.size)
    if not has_length:
        data = data[: BMP_LENGTH_FIELD.start] + len(data).to_bytes(4, "little") + data[BMP_LENGTH_FIELD.stop :]
    return with_ffmpeg.decode("bmp", data, settings, metadata)


def _read_bmp_colours(data: bytes, stored: Metadata) -> Metadata:
    header = data[BMP_HEADER_START : BMP_HEADER_START + BMP_HEADER.size].ljust(BMP_HEADER.size, b"\0")
    header_bytes, kind, *xyz, profile_offset, profile_bytes = BMP_HEADER.unpack(header)
    if header_bytes < BMP_V4_BYTES:
        return stored
    if kind == BMP_EMBEDDED:
        start = BMP_HEADER_START + profile_offset
        return replace(stored, icc=data[start : start + profile_bytes])
    primaries = tuple(value / BMP_PRIMARY_SCALE for index, value in enumerate(xyz) if index % 3 < 2)
    if kind == BMP_CALIBRATED and all(primaries):  # Many writers leave these fields empty, or nearly so.
        return stored.with_losses(*account_for_primaries(primaries))
    return stored.with_losses(Loss.PROFILE) if kind == BMP_LINKED else stored


def encode_bmp(frame: Frame, settings: WriteSettings) -> bytes:
    return with_ffmpeg.encode("bmp", array_to_av_frame(grey_to_rgb(frame.pixels)), "bgr24")
