"""ICC colour profiles. They travel with the pixels, and are applied only for an output that cannot carry them."""

import io
import struct
from dataclasses import replace
from functools import lru_cache

import numpy as np
from PIL import Image, ImageCms

from lumakit.frame import BT709, Frame, Metadata, Pixels, Primaries, are_usable
from lumakit.io.metadata.exif import mark_as_srgb

# Where a profile's header names the colour space of the pixels that it describes.
COLOUR_SPACE_FIELD = slice(16, 20)
# Pillow's mode for each colour space.
MODES = {b"GRAY": "L", b"RGB ": "RGB", b"CMYK": "CMYK"}
# Where it has the time at which it was made, and a fixed one, so that the same input gives the same output.
DATE_FIELD = slice(24, 36)
FIXED_DATE = struct.pack(">6H", 2000, 1, 1, 0, 0, 0)
MID_GREY = 128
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


def is_usable(icc: bytes) -> bool:
    """Whether a profile can be applied, and would leave a picture that is neither black nor flat."""
    mode = MODES.get(icc[COLOUR_SPACE_FIELD])
    transform = transform_to_srgb(icc, mode) if mode else None
    if mode is None or transform is None:
        return False
    if mode == "CMYK":
        return True
    black, white = (np.asarray(transform.apply(Image.new(mode, (1, 1), shade))) for shade in ("black", "white"))
    return bool(black.max() < MID_GREY < white.min()) and are_usable(_read_colorants(icc) or BT709)


def read_primaries(icc: bytes) -> Primaries:
    """A profile's primaries, adapted to its white. They are BT.709 if it names none that can be used."""
    primaries = _read_colorants(icc)
    return primaries if are_usable(primaries) else BT709


def _read_colorants(icc: bytes) -> Primaries:
    """Empty for a profile that has tables in their place."""
    try:
        profile = ImageCms.ImageCmsProfile(io.BytesIO(icc)).profile
    except OSError:
        return ()
    colorants = [found[0] for found in (profile.red_colorant, profile.green_colorant, profile.blue_colorant) if found]
    if len(colorants) < 3:
        return ()
    xyz = np.vstack([colorants, np.sum(colorants, axis=0)])
    with np.errstate(all="ignore"):
        return tuple((xyz[:, :2] / xyz.sum(axis=1, keepdims=True)).ravel().tolist())


def build_adobe_rgb_profile() -> bytes:
    return _build_profile("adobergb")


def build_linear_profile(is_grey: bool) -> bytes:
    """A profile for linear light in grey, or in the primaries of sRGB."""
    return _build_profile("gray", gamma=1.0) if is_grey else _build_profile("linearrgb")


def _build_profile(kind: str, **options: object) -> bytes:
    import imagecodecs

    profile = bytearray(imagecodecs.cms_profile(kind, **options))
    profile[DATE_FIELD] = FIXED_DATE
    return bytes(profile)


def remove_colour_space(metadata: Metadata) -> Metadata:
    """The metadata for pixels that are now sRGB: no profile, and no mark in the EXIF that would stand in for one."""
    return replace(metadata, icc=None, exif=mark_as_srgb(metadata.exif) if metadata.exif else None)


def find_primaries(frame: Frame) -> Primaries:
    return read_primaries(frame.metadata.icc) if frame.metadata.icc else frame.primaries


def retag_as_linear(frame: Frame, primaries: Primaries) -> Frame:
    """The profile described display values. Of all that it said, only the primaries hold for the light."""
    metadata = replace(remove_colour_space(frame.metadata), gamma=None)
    return replace(frame, encoding="linear", primaries=primaries, metadata=metadata)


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
