"""The stages from a DNG's stored values to a frame."""

import logging
import math
from functools import cache

import cv2
import numpy as np
from PIL.ExifTags import Base as Tag

from lumakit.frame import Frame, Loss, Pixels
from lumakit.io.image import libraw, tiff_tree
from lumakit.io.image.dng import colour, opcodes
from lumakit.io.image.dng.lens import list_bands
from lumakit.io.image.dng.negative import Negative, read_page
from lumakit.io.image.guards import unsupported_error
from lumakit.io.settings import ReadSettings

log = logging.getLogger(__name__)

# The tags that Pillow has no names for.
BASELINE_EXPOSURE_OFFSET = 51109
DEFAULT_USER_CROP = 51125
# A file that asks for a later reader than this has features that would be missed.
VERSION = [1, 7, 1, 0]
# These give a picture its maker's look, on top of the measured light and colours, or are rare.
UNAPPLIED_TAGS = {
    Tag.ProfileToneCurve: "tone curve",
    Tag.ProfileLookTableData: "look table",
    52525: "gain table",
    52544: "gain table",
    52543: "RGB tables",
    52531: "third illuminant",
    Tag.AsShotICCProfile: "ICC profile",
    Tag.CurrentICCProfile: "ICC profile",
}
# Values of NewSubfileType. The others are previews.
TRANSPARENCY_MASK = 4
FURTHER_PICTURES = {
    tiff_tree.MAIN_PICTURE: Loss.PICTURES,
    8: Loss.DEPTH_MAP,
    16: Loss.PICTURES,  # An enhanced copy.
    32: Loss.GAIN_MAP,
    0x10004: Loss.CHANNELS,  # A semantic mask.
}
# An exposure of more stops than this, up or down, can only be damage.
MAX_STOPS = 32
# Floats whose largest value is this near to white were clipped there. Others keep all their light.
CLIPPED_FLOAT_TOLERANCE = 0.01
MAX_CODE = 65535


def has_plain_layout(negative: Negative) -> bool:
    """False for the sensors with staggered rows or two values to a pixel, which only LibRaw can lay out."""
    counts = negative.get_integers(Tag.CFALayout, [1]), negative.get_integers(Tag.SamplesPerPixel, [1])
    return counts == ([1], [1]) or not _is_mosaic(negative)


def _is_mosaic(negative: Negative) -> bool:
    return negative.get_integers(Tag.PhotometricInterpretation) == [tiff_tree.MOSAIC]


def develop(negative: Negative, settings: ReadSettings) -> Frame:
    """The picture as it lies on the sensor, without metadata. A file of floats gives linear light."""
    name = negative.name
    if (version := negative.get_integers(Tag.DNGBackwardVersion)) > VERSION:
        raise unsupported_error(name, f"a DNG of version {'.'.join(map(str, version[:2]))}")
    image, is_float = _read_linear_values(negative, settings)
    scale = opcodes.Scale(1, math.inf if is_float else 1)
    is_clipped = not is_float or abs(image.max() - 1) < CLIPPED_FLOAT_TOLERANCE
    image = opcodes.apply_list(image, negative.get_bytes(Tag.OpcodeList2), scale, name)

    pattern = _read_pattern(negative)
    profile = colour.read_profile(negative, image.shape[2] if pattern is None else int(pattern.max()) + 1)
    neutral = profile.neutral.astype(np.float32)
    if pattern is not None:
        image = _demosaic(image[..., 0], pattern, neutral, name, is_float)
    image = opcodes.apply_list(image, negative.get_bytes(Tag.OpcodeList3), scale, name)
    if is_clipped:  # A burnt-out highlight would be pink, if its colours did not all stop where the first does.
        np.minimum(image, neutral, out=image)

    alpha = _read_mask(negative, image.shape[:2], settings)
    frame = _render(_crop_and_scale(image, negative, settings), profile, negative, is_float, settings)
    if alpha is not None:
        alpha = _crop_and_scale(alpha, negative, settings) * frame.white
        frame = Frame(np.dstack([frame.pixels, alpha.astype(frame.pixels.dtype)]), frame.encoding)
    _warn_of_unapplied_tags(negative)
    others = (directory for offset, directory in negative.directories.items() if offset != negative.offset)
    kinds = {negative.reader.read_integer(directory, Tag.NewSubfileType, default=1) for directory in others}
    return frame.with_losses(*(loss for kind, loss in FURTHER_PICTURES.items() if kind in kinds))


def _read_linear_values(negative: Negative, settings: ReadSettings) -> tuple[Pixels, bool]:
    """The sensor's active area with black at 0 and white at 1, and whether the file holds floats."""
    stored = negative.read_stored_values(settings)
    is_float = stored.dtype.kind == "f"
    image = stored.astype(np.float32)
    if is_float:
        np.nan_to_num(image, copy=False, posinf=float(image.max(where=np.isfinite(image), initial=0)))
    scale = opcodes.Scale(1 if is_float else MAX_CODE, math.inf if is_float or stored.itemsize > 2 else MAX_CODE)
    image = opcodes.apply_list(image, negative.get_bytes(Tag.OpcodeList1), scale, negative.name)

    top, left, bottom, right = negative.get_integers(Tag.ActiveArea, [0, 0, *image.shape[:2]])
    image = image[top:bottom, left:right]
    height, width, planes = image.shape
    if (table := negative.get_numbers(Tag.LinearizationTable).astype(np.float32)).size and not is_float:
        for band in list_bands(image):
            image[band] = table.take(np.rint(image[band]).astype(np.intp), mode="clip")

    rows, columns = negative.get_integers(Tag.BlackLevelRepeatDim, [1, 1])
    if rows > height or columns > width:
        raise ValueError("its pattern of black levels is larger than its picture")
    blacks = np.resize(negative.get_numbers(Tag.BlackLevel, [0]), (rows, columns, planes))
    row_blacks = np.resize(negative.get_numbers(Tag.BlackLevelDeltaV, [0]), height)
    column_blacks = np.resize(negative.get_numbers(Tag.BlackLevelDeltaH, [0]), width)
    largest_code = 1 if is_float else 2 ** negative.get_integers(Tag.BitsPerSample)[0] - 1
    white = np.resize(negative.get_numbers(Tag.WhiteLevel, [largest_code]), planes)
    span = white - (blacks.max(axis=(0, 1)) + row_blacks.max() + column_blacks.max())
    if span.min() <= 0:
        raise ValueError("its white level is not above its black level")
    for row, pattern in enumerate(blacks):
        image[row::rows] -= (np.resize(pattern, (width, planes)) + column_blacks[:, None]).astype(np.float32)
    image -= row_blacks.astype(np.float32)[:, None, None]
    image /= span.astype(np.float32)
    return np.clip(image, 0, math.inf if is_float else 1, out=image), is_float


def _read_pattern(negative: Negative) -> Pixels | None:
    """The plane that each place of the mosaic's repeating cell belongs to."""
    if not _is_mosaic(negative):
        return None
    plane_colours = negative.get_integers(Tag.CFAPlaneColor, [0, 1, 2])
    planes = [plane_colours.index(code) for code in negative.get_integers(libraw.CFA_PATTERN)]
    if set(planes) != set(range(len(plane_colours))):
        raise ValueError("its mosaic lacks a colour")
    return np.reshape(planes, negative.get_integers(Tag.CFARepeatPatternDim, [2, 2]))


def _demosaic(mosaic: Pixels, pattern: Pixels, neutral: Pixels, name: str, is_float: bool) -> Pixels:
    """The colours are balanced meanwhile, since edges are found by comparing them."""
    for (row, column), plane in np.ndenumerate(pattern):
        mosaic[row :: pattern.shape[0], column :: pattern.shape[1]] /= neutral[plane]
    if is_float:
        # As cube roots, 16 bits still have steps of half a percent at 20 stops below the peak.
        peak = mosaic.max() or np.float32(1)
        image = libraw.demosaic(np.cbrt(mosaic / peak), pattern, name)
        image *= image * image * peak
    else:
        image = libraw.demosaic(np.minimum(mosaic, 1, out=mosaic), pattern, name)
    image *= neutral
    return image


def _read_mask(negative: Negative, size: tuple[int, ...], settings: ReadSettings) -> Pixels | None:
    """The opacity, as a stitched panorama has it. It may be stored at any size."""
    for offset, directory in negative.directories.items():
        if negative.reader.read_integer(directory, Tag.NewSubfileType) == TRANSPARENCY_MASK:
            page = negative.open_page(offset, settings)
            stored = read_page(page)[..., 0]
            white = 1 if stored.dtype.kind == "f" else 2**page.bitspersample - 1
            return cv2.resize(np.nan_to_num(stored.astype(np.float32) / white).clip(0, 1), size[::-1])[..., None]
    return None


def _crop_and_scale(image: Pixels, negative: Negative, settings: ReadSettings) -> Pixels:
    """Cut off the rim that only served demosaicing, apply the photographer's crop, and make the pixels square."""
    whole = image.shape[1::-1]
    origin = negative.get_numbers(Tag.DefaultCropOrigin, [0, 0])
    size = negative.get_numbers(Tag.DefaultCropSize, whole)
    top, left, bottom, right = negative.get_numbers(DEFAULT_USER_CROP, [0, 0, 1, 1])
    corners = origin + size * [[left, top], [right, bottom]]
    (left, top), (right, bottom) = np.floor(corners + 0.5).clip(0, whole).astype(int)
    if left < right and top < bottom:
        image = image[top:bottom, left:right]
    else:
        log.warning("%s: its crop lies outside its picture, and is not applied", negative.name)

    height, width, planes = image.shape
    across, down = negative.get_numbers(Tag.DefaultScale, [1, 1])
    scaled_size = round(width * across), round(height * down)
    if scaled_size == (width, height) or min(scaled_size) < 1:
        return image
    settings.check_size(negative.name, *scaled_size)
    method = cv2.INTER_AREA if max(across, down) <= 1 else cv2.INTER_LINEAR
    return cv2.resize(image, scaled_size, interpolation=method).reshape(*scaled_size[::-1], planes)


def _render(
    image: Pixels, profile: colour.Profile, negative: Negative, is_float: bool, settings: ReadSettings
) -> Frame:
    """Convert the colours and apply the stated exposure."""
    stops = sum(negative.get_numbers(tag, [0])[0] for tag in (Tag.BaselineExposure, BASELINE_EXPOSURE_OFFSET))
    if abs(stops) > MAX_STOPS:
        raise ValueError("its baseline exposure is unusable")
    gain = 1 if settings.raw_white == "sensor" else 2 ** float(stops)
    is_linear = is_float or (settings.raw_white == "unclipped" and gain > 1)
    pixels = np.empty((*image.shape[:2], 3), np.float32 if is_linear else np.uint16)
    for band in list_bands(image):
        light = np.maximum(profile.convert(image[band]), 0) * gain
        if not np.isfinite(light).all():
            raise ValueError("its values are out of range")
        pixels[band] = light if is_linear else _build_srgb_codes()[np.uint16(np.minimum(light, 1) * MAX_CODE + 0.5)]
    return Frame(pixels, "linear" if is_linear else "srgb")


@cache
def _build_srgb_codes() -> Pixels:
    """The 16-bit code of each 16-bit step of light (IEC 61966-2-1)."""
    light = np.linspace(0, 1, MAX_CODE + 1)
    encoded = np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
    return np.rint(encoded * MAX_CODE).astype(np.uint16)


def _warn_of_unapplied_tags(negative: Negative) -> None:
    found = {tag for tag in UNAPPLIED_TAGS if tag in negative.entries}
    curve = negative.get_numbers(Tag.ProfileToneCurve)
    if np.array_equal(curve[::2], curve[1::2]):
        found.discard(Tag.ProfileToneCurve)
    parts = {UNAPPLIED_TAGS[tag] for tag in found}
    if colour.has_table_by_value(negative):
        parts.add("table of hues")
    if parts:
        message = "%s: it is developed without part of its camera profile (%s), so its look may differ"
        log.warning(message, negative.name, ", ".join(sorted(parts)))
