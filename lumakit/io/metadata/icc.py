"""ICC colour profiles. They travel with the pixels, and are applied only for an output that cannot carry them."""

import io
import struct
from dataclasses import replace
from functools import lru_cache

import numpy as np
from PIL import Image, ImageCms

from lumakit.frame import BT709, Metadata, Pixels, Primaries
from lumakit.io.metadata.exif import mark_as_srgb

# Where a profile's header names the colour space of the pixels that it describes.
COLOUR_SPACE_FIELD = slice(16, 20)
HEADER_BYTES = 128
TAG_ENTRY_BYTES = 12
# XYZ of the white that all profiles are adapted to (D50), and of the primaries of two colour spaces under it.
PROFILE_WHITE = (0.9642, 1.0, 0.82491)
ADOBE_RGB_COLORANTS = {
    b"rXYZ": (0.60974, 0.31111, 0.01947),
    b"gXYZ": (0.20528, 0.62567, 0.06087),
    b"bXYZ": (0.14919, 0.06322, 0.74457),
}
SRGB_COLORANTS = {
    b"rXYZ": (0.43607, 0.22249, 0.01392),
    b"gXYZ": (0.38515, 0.71687, 0.09708),
    b"bXYZ": (0.14307, 0.06061, 0.71410),
}
ADOBE_RGB_GAMMA = 563 / 256
# Code 128 becomes 188 in sRGB under a linear curve, and 146 under gamma 1.8, the flattest of the usual display curves.
MIN_LINEAR_MID_GREY = 170


def profile_fits(icc: bytes, is_grey: bool) -> bool:
    """Whether a profile is for this kind of picture: grey or RGB."""
    return icc[COLOUR_SPACE_FIELD] == (b"GRAY" if is_grey else b"RGB ")


@lru_cache(maxsize=4)
def transform_to_srgb(icc: bytes, mode: str) -> ImageCms.ImageCmsTransform | None:
    """The transform for pictures of a Pillow mode, or None if the profile is damaged or is for another mode."""
    try:
        return ImageCms.buildTransform(io.BytesIO(icc), ImageCms.createProfile("sRGB"), mode, "RGB")
    except ImageCms.PyCMSError:
        return None


def has_display_curve(icc: bytes, is_grey: bool) -> bool:
    """Whether a profile describes display-encoded values rather than linear light."""
    mode = "L" if is_grey else "RGB"
    transform = transform_to_srgb(icc, mode)
    if transform is None:
        return False
    mid_grey = transform.apply(Image.new(mode, (1, 1), "#808080"))
    return bool(np.asarray(mid_grey).mean() < MIN_LINEAR_MID_GREY)


def read_primaries(icc: bytes) -> Primaries:
    """A profile's primaries, adapted to its white. They are BT.709 if it names none."""
    try:
        profile = ImageCms.ImageCmsProfile(io.BytesIO(icc)).profile
    except OSError:
        return BT709
    colorants = [found[0] for found in (profile.red_colorant, profile.green_colorant, profile.blue_colorant) if found]
    if len(colorants) < 3 or np.linalg.det(colorants) <= 0:
        return BT709
    xyz = np.vstack([colorants, np.sum(colorants, axis=0)])
    return tuple((xyz[:, :2] / xyz.sum(axis=1, keepdims=True)).ravel().tolist())


def build_adobe_rgb_profile() -> bytes:
    return _build_profile(b"Compatible with Adobe RGB (1998)", ADOBE_RGB_GAMMA, ADOBE_RGB_COLORANTS)


def build_linear_profile(is_grey: bool) -> bytes:
    """A profile for linear light in grey, or in the primaries of sRGB."""
    return _build_profile(b"Linear", 1, {} if is_grey else SRGB_COLORANTS)


def _build_profile(title: bytes, gamma: float, colorants: dict[bytes, tuple[float, float, float]]) -> bytes:
    """A version 2 display profile. Without colorants it is for grey."""
    title += b"\0"
    curve = b"curv" + struct.pack(">4xIH2x", 1, round(gamma * 256))
    tags = {
        # The zeros are the title's empty Unicode and Macintosh versions.
        b"desc": b"desc" + struct.pack(">4xI", len(title)) + title + bytes(78),
        b"cprt": b"text\0\0\0\0No copyright\0",
        b"wtpt": b"XYZ \0\0\0\0" + _pack_xyz(PROFILE_WHITE),
        **{name: b"XYZ \0\0\0\0" + _pack_xyz(xyz) for name, xyz in colorants.items()},
        **dict.fromkeys((b"rTRC", b"gTRC", b"bTRC") if colorants else (b"kTRC",), curve),
    }
    table = struct.pack(">I", len(tags))
    values_start = HEADER_BYTES + len(table) + TAG_ENTRY_BYTES * len(tags)
    values = b""
    for name, value in tags.items():
        table += struct.pack(">4sII", name, values_start + len(values), len(value))
        values += value + bytes(-len(value) % 4)
    length = struct.pack(">I", values_start + len(values))
    date = struct.pack(">6H", 2000, 1, 1, 0, 0, 0)  # It is fixed, so that the same input gives the same output.
    version = b"\2\x10\0\0"
    spaces = b"RGB XYZ " if colorants else b"GRAYXYZ "
    header = length + bytes(4) + version + b"mntr" + spaces + date + b"acsp" + bytes(28) + _pack_xyz(PROFILE_WHITE)
    return header.ljust(HEADER_BYTES, b"\0") + table + values


def _pack_xyz(xyz: tuple[float, float, float]) -> bytes:
    """Three numbers with 16 bits after the point."""
    return struct.pack(">3i", *(round(value * 65536) for value in xyz))


def remove_colour_space(metadata: Metadata) -> Metadata:
    """The metadata for pixels that are now sRGB: no profile, and no mark in the EXIF that would stand in for one."""
    return replace(metadata, icc=None, exif=mark_as_srgb(metadata.exif) if metadata.exif else None)


def convert_to_srgb(values: Pixels, icc: bytes) -> Pixels:
    """Apply a profile to float grey or RGB with white at 1.

    Pillow converts 8 bits only, so each value gets the change that its nearest 8-bit colour gets.
    """
    channels = values.shape[2]
    transform = transform_to_srgb(icc, "L" if channels == 1 else "RGB")
    if transform is None:
        return values
    before = np.rint(np.clip(values * 255, 0, 255)).astype(np.uint8)
    after = np.asarray(transform.apply(Image.fromarray(before[..., 0] if channels == 1 else before)))
    return values + (after[..., :channels].astype(np.float32) - before) * (1 / 255)
