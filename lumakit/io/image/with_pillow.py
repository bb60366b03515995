"""Reading headers with Pillow, and decoding and encoding the pictures that FFmpeg cannot."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from PIL import Image, ImageFile, UnidentifiedImageError

from lumakit.errors import FileError
from lumakit.frame import Frame, Pixels
from lumakit.io.av_frames import squeeze_grey
from lumakit.io.image.guards import DAMAGED
from lumakit.io.image.samples import cmyk_to_rgb
from lumakit.io.metadata.collect import COMMENT
from lumakit.io.settings import DEFAULT_QUALITY, LOSSLESS_QUALITY, ReadSettings, WriteSettings


@contextmanager
def lift_size_limit() -> Iterator[None]:
    """Our own limit on size applies in place of Pillow's, which is lower and cannot be raised by a flag."""
    limit = Image.MAX_IMAGE_PIXELS
    Image.MAX_IMAGE_PIXELS = None
    try:
        yield
    finally:
        Image.MAX_IMAGE_PIXELS = limit


def open_header(data: bytes, name: str, settings: ReadSettings) -> ImageFile.ImageFile:
    """A Pillow picture whose pixels are not decoded yet, and whose size is within the limit."""
    try:
        with lift_size_limit():
            image = Image.open(io.BytesIO(data))
    except UnidentifiedImageError as error:
        raise FileError(name, DAMAGED) from error
    settings.check_size(name, *image.size)
    return image


def load_pixels(image: Image.Image, icc: bytes | None = None) -> Pixels:
    """Decode a picture of any mode to grey or RGB, with any alpha. CMYK is converted by the profile `icc`."""
    with lift_size_limit():
        image.load()
    if image.mode.startswith("I;16"):
        return np.atleast_3d(np.asarray(image, np.uint16))
    if image.mode == "CMYK":
        return cmyk_to_rgb(np.asarray(image), icc)
    return np.atleast_3d(np.asarray(_convert_to_grey_or_rgb(image)))


def _convert_to_grey_or_rgb(image: Image.Image) -> Image.Image:
    if image.mode in ("L", "LA", "RGB", "RGBA") and "transparency" not in image.info:
        return image
    if image.has_transparency_data:
        return image.convert("RGBA")
    return image.convert("L" if image.mode == "1" else "RGB")


def save_options(frame: Frame, settings: WriteSettings) -> dict[str, object]:
    """The quality and the frame's metadata, as Pillow and pillow-heif take them."""
    metadata = frame.metadata
    options = {
        "icc_profile": metadata.icc,
        "exif": metadata.exif,
        "xmp": metadata.xmp,
        "comment": b"\n".join(text.value for text in metadata.texts if text.keyword == COMMENT),
        "quality": settings.quality or DEFAULT_QUALITY,
    }
    return {key: value for key, value in options.items() if value}


def save_pixels(pixels: Pixels, format_name: str, **options: object) -> bytes:
    """8-bit pixels as a whole file."""
    file = io.BytesIO()
    Image.fromarray(squeeze_grey(pixels)).save(file, format_name, **options)
    return file.getvalue()


def encode(format_name: str, frame: Frame, settings: WriteSettings) -> bytes:
    """A WebP, AVIF or GIF still. FFmpeg has no quality scale or metadata for them."""
    is_lossless = settings.quality == LOSSLESS_QUALITY
    return save_pixels(frame.pixels, format_name, lossless=is_lossless, **save_options(frame, settings))
