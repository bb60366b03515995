"""Which extensions are read and written, and what each output format can hold."""

import os
from dataclasses import dataclass
from typing import Literal

# The extensions of the still cameras that LibRaw reads.
RAW = frozenset({
    "3fr", "arq", "arw", "bay", "bmq", "cap", "cr2", "cr3", "crw", "cs1", "dc2", "dcr", "dcs", "dng", "drf", "erf",
    "fff", "ia", "iiq", "k25", "kc2", "kdc", "mdc", "mef", "mos", "mrw", "nef", "nrw", "orf", "ori", "pef", "ptx",
    "pxn", "qtk", "raf", "raw", "rdc", "rw2", "rwl", "sr2", "srf", "srw", "sti", "x3f",
})  # fmt: skip
FLOAT = frozenset({"exr", "hdr", "pfm"})
HEIF = frozenset({"heic", "heif", "hif"})
_ORDINARY_PICTURES = frozenset(
    {"jpg", "jpeg", "jpe", "jfif", "png", "apng", "tif", "tiff", "webp", "bmp", "gif", "avif", "jxl", "pgm", "ppm"}
)
PICTURES = _ORDINARY_PICTURES | RAW | FLOAT | HEIF
# The usual extensions of each container that the video reader opens.
VIDEOS = frozenset({
    "mp4", "m4v", "mov", "qt", "3gp", "3g2", "3gpp", "f4v", "ismv", "mj2", "mqv", "insv", "360", "lrv",
    "mkv", "mk3d", "webm", "avi", "divx", "flv", "wmv", "asf", "dvr-ms", "ogv", "ogm", "mxf", "dv", "dif",
    "ts", "mts", "m2ts", "m2t", "tod", "trp", "mpg", "mpeg", "mpe", "m2p", "vob", "vro", "mod",
    "nut", "y4m", "ivf", "m1v", "m2v", "h264", "264", "avc", "h265", "265", "hevc",
})  # fmt: skip


@dataclass(frozen=True)
class Format:
    """What an output format can hold."""

    name: str
    """The key of its picture encoder, or FFmpeg's name for its container."""
    deep: bool = False
    """It holds integers of more than 8 bits."""
    alpha: bool = False
    profile: bool = False
    """It holds an ICC profile."""
    hdr: bool = False
    """It can be tagged as PQ or HLG, and with wide primaries."""
    floats: Literal["never", "optional", "always"] = "never"
    """Whether its pixels are floating-point numbers."""
    motion: Literal["never", "optional", "always"] = "never"
    """Whether it has several frames: optional for an animation, and always for a video."""


def _video(name: str, alpha: bool = False) -> Format:
    return Format(name, deep=True, alpha=alpha, hdr=True, motion="always")


# Each key lists the extensions of one format.
_FORMATS = {
    "jpg jpeg jpe jfif": Format("jpeg", profile=True),
    "png": Format("png", deep=True, alpha=True, profile=True, hdr=True, motion="optional"),
    "apng": Format("apng", alpha=True, motion="optional"),
    "tif tiff": Format("tiff", deep=True, alpha=True, profile=True, floats="optional"),
    "webp": Format("webp", alpha=True, profile=True, motion="optional"),
    "gif": Format("gif", alpha=True, motion="optional"),
    "avif": Format("avif", alpha=True, profile=True),
    "heic heif": Format("heif", deep=True, alpha=True, profile=True),
    "bmp": Format("bmp"),
    "pgm": Format("pgm", deep=True),
    "ppm": Format("ppm", deep=True),
    "exr": Format("exr", alpha=True, floats="always"),
    "hdr": Format("hdr", floats="always"),
    "pfm": Format("pfm", floats="always"),
    "npy": Format("npy", alpha=True, floats="always"),
    "html": Format("html", deep=True, alpha=True),
    "mp4 m4v": _video("mp4"),
    "mov": _video("mov", alpha=True),
    "mkv": _video("matroska", alpha=True),
    "webm": _video("webm", alpha=True),
    "nut": _video("nut", alpha=True),
    "y4m": _video("yuv4mpegpipe"),
}
OUTPUTS = {
    extension: output_format for extensions, output_format in _FORMATS.items() for extension in extensions.split()
}


def extension_of(path: str) -> str:
    """A path's extension in lower case, without the dot."""
    return os.path.splitext(path)[1][1:].lower()


def is_video(path: str) -> bool:
    """Whether a path's extension is that of a video."""
    return extension_of(path) in VIDEOS


def is_jpeg(extension: str) -> bool:
    return extension in OUTPUTS and OUTPUTS[extension].name == "jpeg"
