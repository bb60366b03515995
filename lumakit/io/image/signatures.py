"""Telling a picture's format from its first bytes, since an extension can be wrong or missing."""

import re
from enum import Enum

# This many bytes are enough to tell. Only Radiance needs more than a few, since text may precede its signature.
HEAD_BYTES = 2048


class PictureKind(Enum):
    """Each value is a pattern for the file's start. They are tried in order: some raw files start like a TIFF."""

    JPEG = rb"\xff\xd8\xff"
    PNG = rb"\x89PNG\r\n\x1a\n"
    GIF = rb"GIF8[79]a"
    WEBP = rb"RIFF....WEBP"
    BMP = rb"BM....\0\0\0\0"
    RAW = (
        rb"II\*\0....CR|....ftypcrx |(?:II|MM)....HEAPCCDR"  # Canon
        rb"|FUJIFILMCCD-RAW|IIR[OS]|MMOR|IIU\0|\0MRM|FOVb"  # Fujifilm, Olympus, Panasonic, Minolta and Sigma
        rb"|(?:II\*\0....|MM\0\*....)?(?:IIII.waR|MMMMRaw)"  # Phase One
        rb"|NOKIARAW|DSC-Image|qkt[kn]\0|PXN\0|.{25}ARECOYK"  # Nokia, Rollei, Apple, Logitech and Contax
    )
    TIFF = rb"II[*+]\0|MM\0[*+]"
    EXR = rb"v/1\x01"
    RADIANCE = rb"(?:[\t\r -~]*\n)*?(?:#\?(?:RADIANCE|RGBE)|FORMAT=32-bit_rle_)"
    PFM = rb"P[Ff]\s"
    PNM = rb"P[1-6]\s"
    NPY = rb"\x93NUMPY"
    JXL = rb"\xff\x0a|\0\0\0\x0cJXL "
    AVIF = rb"....ftyp(?:avi[fs]|mif1.{4,20}avif)"
    HEIF = rb"....ftyp(?:hei[cxms]|hev[cx]|mif1|msf1)"


def detect_kind(data: bytes) -> PictureKind | None:
    """The kind of picture that starts with these bytes, if any does."""
    head = data[:HEAD_BYTES]
    return next((kind for kind in PictureKind if re.match(kind.value, head, re.DOTALL)), None)
