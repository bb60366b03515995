"""Warning of what a picture had and its output will not have. Each kind of loss has a message of its own."""

import logging

from lumakit.frame import Frame, Loss, Metadata
from lumakit.io.formats import Format
from lumakit.io.image import exr
from lumakit.io.image.jpeg_segments import MAX_BODY_BYTES
from lumakit.io.metadata import exif
from lumakit.io.metadata.collect import COMMENT

log = logging.getLogger(__name__)

# The formats whose stills hold each kind of metadata. PNG holds all kinds, and any text.
PNG = ("png", "apng")
HOLD_EXIF_AND_XMP = (*PNG, "jpeg", "tiff", "webp", "avif", "heif")
HOLD_IPTC = (*PNG, "jpeg", "tiff")
TEXT_KEYWORDS = {"jpeg": {COMMENT}, "gif": {COMMENT}, "exr": set(exr.TEXT_KEYWORDS.values())}
# `--strip` asks for these.
LOSSES_OF_METADATA = (Loss.MAKER_NOTE, Loss.PATHS, Loss.TRAILER, Loss.OTHER_METADATA)
# A PNG with a gamma in this range looks the same when it is taken for sRGB, whose gamma is about 1 / 2.2.
SRGB_GAMMAS = (0.44, 0.47)


def warn_of_unread_parts(metadata: Metadata, name: str, strip: bool, is_the_picture: bool) -> None:
    """Warn of what no output gets. One that is not the picture itself, such as a matte, misses only further pages."""
    for loss in Loss:
        matters = loss is Loss.PICTURES or (is_the_picture and not (strip and loss in LOSSES_OF_METADATA))
        if matters and loss in metadata.losses:
            log.warning(f"%s: {loss.value}", name)


def warn_of_array_losses(metadata: Metadata, name: str) -> None:
    """An array is not expected to hold metadata or maps, but it should be the whole picture, in the right colours."""
    for loss in (Loss.PICTURES, Loss.PROFILE):
        if loss in metadata.losses:
            log.warning(f"%s: {loss.value}", name)


def warn_of_unwritten_metadata(metadata: Metadata, name: str, output_format: Format, is_still: bool) -> None:
    """Warn of the metadata that an output has no place for. Animations and videos are written with none."""
    holder = output_format.name if is_still else None
    keywords = TEXT_KEYWORDS.get(holder or "", set())
    loses_text = holder not in PNG and any(text.keyword not in keywords for text in metadata.texts)
    if holder not in HOLD_EXIF_AND_XMP and (metadata.exif or metadata.xmp or metadata.iptc):
        log.warning("%s: its metadata is not kept in this kind of output; JPEG, PNG and TIFF stills keep it", name)
        return
    if metadata.iptc and holder not in HOLD_IPTC:
        log.warning("%s: its IPTC is not kept in this kind of output; JPEG, PNG and TIFF stills keep it", name)
    if loses_text:
        log.warning("%s: its text or comment is not kept in this kind of output; PNG stills keep it", name)
    if holder == "jpeg" and len(metadata.exif or b"") > MAX_BODY_BYTES:
        log.warning("%s: its EXIF is too large for a JPEG, so its maker note or largest values are not kept", name)
    if holder == "tiff" and (tags := exif.read_tags(metadata.exif or b"")) and exif.find_unknown_tags(tags.first):
        log.warning("%s: some of its EXIF tags are of an unknown kind, and a TIFF does not keep them; JPEG does", name)
    if metadata.gamma and holder not in PNG and not SRGB_GAMMAS[0] < metadata.gamma < SRGB_GAMMAS[1]:
        log.warning("%s: its gamma is not kept in this kind of output; PNG stills keep it", name)


def warn_of_flattening(original: Frame, written: Frame, name: str, is_hdr: bool) -> None:
    """Warn of transparency or HDR that a picture's format cannot hold. `is_hdr` speaks of the edited picture."""
    if original.has_alpha and not written.has_alpha and original.pixels[..., -1].min() < original.white:
        log.warning("%s: its transparency is not kept in this kind of output, so it is laid over white", name)
    if is_hdr and written.encoding == "srgb":
        log.warning("%s: its HDR is not kept in this kind of output, so highlights are rolled off; PNG holds it", name)
