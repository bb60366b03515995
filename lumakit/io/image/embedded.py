"""Depth maps and mattes: finding those that phones and renderers store inside a picture, and fitting given ones."""

import base64
from dataclasses import replace

import numpy as np

from lumakit.errors import FileError
from lumakit.frame import Frame, Pixels
from lumakit.io.image import decoders, exr, heif, jpeg_segments, netpbm, tiff
from lumakit.io.image.guards import DAMAGED, report_damage
from lumakit.io.image.signatures import PictureKind, detect_kind
from lumakit.io.metadata import xmp
from lumakit.io.metadata.collect import Info
from lumakit.io.metadata.orientation import TRANSPOSED, UPRIGHT, turn_upright
from lumakit.io.settings import ReadSettings
from lumakit.roles import SideInput

APPLE_PORTRAIT_MATTE = "urn:com:apple:photo:2018:aux:portraiteffectsmatte"
# HEIF's code for a depth map that is uniform in distance. The others are read as uniform in its inverse.
UNIFORM_IN_DISTANCE = 2
# A HEIF depth map that declares no range gets this one. It has no unit, and starts above 0 to have an inverse.
DEFAULT_DEPTH_RANGE = (0.01, 1)
# No value is less than this share of the top of the range, so that every inverse is finite.
MIN_DEPTH_SHARE = 1e-4


def read_embedded_maps(data: bytes, name: str, settings: ReadSettings, photo: Frame) -> dict[SideInput, Frame]:
    """Whichever of a depth map and a subject matte a photo's file holds, upright like the photo."""
    depth = None
    try:
        with report_damage(name):
            match detect_kind(data):
                case PictureKind.HEIF:
                    maps = _read_heif_maps(data, name, settings)
                    return {role: align_to_photo(side, photo) for role, side in maps.items()}
                case PictureKind.JPEG:
                    depth = _read_google_depth(data, name, settings, photo.metadata.orientation)
                case PictureKind.EXR:
                    depth = exr.read_depth(data, name, settings)
    except FileError as error:
        _, cause = error.args
        fault = "is damaged" if cause.startswith(DAMAGED) else f"cannot be read ({cause})"
        raise FileError(name, f"its embedded depth map {fault}; give another with --depth") from error
    return {SideInput.EMBEDDED_DEPTH: depth} if depth else {}


def _to_unit_grey(frame: Frame) -> Pixels:
    """The first channel as float32 in 0..1, height × width × 1."""
    return frame.pixels[..., :1].astype(np.float32) / frame.white


def _read_google_depth(data: bytes, name: str, settings: ReadSettings, orientation: int) -> Frame | None:
    """Google's camera stores a whole picture file in the XMP, as base64, whose values run from near to far."""
    segments, _ = jpeg_segments.read_segments(data)
    properties = xmp.read_properties(jpeg_segments.read_xmp(segments)[0])
    text = properties.get(b"GDepth:Data")
    if not text:
        return None
    # The text may have escaped line breaks, and may lack its padding. Too much padding does no harm.
    map_file = base64.b64decode(text.replace(b"&#xA;", b"") + b"==")
    stored = _to_unit_grey(decoders.decode(map_file, name, settings))

    near = float(properties.get(b"GDepth:Near", b""))
    far = float(properties.get(b"GDepth:Far", b""))
    if not 0 <= near < far < np.inf:
        raise ValueError("its near and far planes make no sense")
    if properties.get(b"GDepth:Format") == b"RangeInverse":
        distance = far * near / (far - stored * (far - near))
    else:
        distance = near + stored * (far - near)
    return Frame(turn_upright(distance, orientation), "linear", depth_kind="distance")


def _read_heif_maps(data: bytes, name: str, settings: ReadSettings) -> dict[SideInput, Frame]:
    file = heif.open_heic(data)
    maps = {}
    for image in file.info.get("depth_images", [])[:1]:
        stored = Frame(heif.decode_part(image, name, settings))
        maps[SideInput.EMBEDDED_DEPTH] = _scale_heif_depth(stored, image.info.get("metadata", {}))
    if (matte := heif.decode_auxiliary(file, APPLE_PORTRAIT_MATTE, name, settings)) is not None:
        maps[SideInput.EMBEDDED_SUBJECT] = Frame(matte)
    return maps


def _scale_heif_depth(stored: Frame, description: Info) -> Frame:
    """Spread the stored values over the range that the map declares."""
    is_distance = description.get("representation_type") == UNIFORM_IN_DISTANCE
    low = description.get("z_near" if is_distance else "d_min")
    high = description.get("z_far" if is_distance else "d_max")
    if low is None or not (high and high > low):
        low, high = DEFAULT_DEPTH_RANGE
    values = low + _to_unit_grey(stored) * (high - low)
    values = np.maximum(values, np.float32(high * MIN_DEPTH_SHARE))
    return Frame(values, "linear", depth_kind="distance" if is_distance else "disparity")


def align_to_photo(side: Frame, photo: Frame) -> Frame:
    """Turn a map like its photo when it has no orientation of its own, and its shape shows that it lies on its side."""
    height, width = side.size
    photo_height, photo_width = photo.size
    is_one_tall_and_one_wide = (height - width) * (photo_height - photo_width) < 0
    only_photo_was_turned = photo.metadata.orientation in TRANSPOSED and side.metadata.orientation == UPRIGHT
    if is_one_tall_and_one_wide and only_photo_was_turned:
        return replace(side, pixels=turn_upright(side.pixels, photo.metadata.orientation))
    return side


def undo_scaling(data: bytes, name: str, settings: ReadSettings, frame: Frame) -> Frame:
    """Undo the stretch to full range that a PGM or TIFF gets as a picture, for a map whose numbers have a meaning."""
    if detect_kind(data) is PictureKind.TIFF:
        with report_damage(name):
            numbers = tiff.read_stored_numbers(data, name, settings)
        if numbers is None:
            return frame
        numbers = turn_upright(numbers, frame.metadata.orientation)
        if numbers.dtype == np.uint16:
            return replace(frame, pixels=numbers)
        return replace(frame, pixels=numbers.astype(np.float32), encoding="linear")
    stored_white = netpbm.read_pgm_white(data)
    if stored_white is None or stored_white == frame.white:
        return frame
    stored = np.rint(frame.pixels * (stored_white / frame.white))
    return replace(frame, pixels=stored.astype(frame.pixels.dtype))
