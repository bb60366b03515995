"""Gathering what a decoder found beside the pixels into a frame's `Metadata`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

from PIL.ExifTags import Base as Tag

from lumakit.frame import Loss, Metadata
from lumakit.io.metadata import exif, icc, iptc, regions, xmp
from lumakit.io.metadata.accounts import account_for
from lumakit.io.metadata.orientation import TRANSPOSED, UPRIGHT

Info: TypeAlias = Mapping[str | tuple[int, int], Any]
"""The `info` of a picture in Pillow or pillow-heif. What a key holds depends on the file."""

# The keyword of a text that is a plain comment, as PNG names it.
COMMENT = b"Comment"
# Dots per inch, both excluded. Files without a resolution say 0 or 1, and a JPEG stores it in 16 bits.
MIN_DPI = 1
MAX_DPI = 65536
# The tags in which a TIFF holds the blocks of other standards, and Photoshop's layers.
BLOCK_TAGS = (Tag.InterColorProfile, Tag.XMLPacket, Tag.ImageResources, Tag.IPTCNAA)
PHOTOSHOP_LAYERS_TAG = 37724


def collect_metadata(stored: Metadata, stored_size: tuple[int, int], xmp_may_turn: bool = True) -> Metadata:
    """Of a file's metadata as it is stored, what holds for the upright picture after an edit.

    `stored_size` is the width and height before turning. The caller has to apply the result's orientation, which is
    EXIF's, or else XMP's. Where the format itself says how to turn the picture, XMP may not.
    """
    tags = exif.read_tags(stored.exif) if stored.exif else None
    if tags and tags.reader.is_bigtiff:
        tags = None  # No other program would read it as EXIF.
    packet = stored.xmp or b""
    orientation = (tags and exif.read_orientation(tags)) or (xmp_may_turn and xmp.read_orientation(packet)) or UPRIGHT

    resources, losses = iptc.select_resources(stored.iptc or b"", keep_paths=orientation == UPRIGHT)
    properties = xmp.read_properties(packet)
    losses |= xmp.find_losses(properties)
    if stored.exif and tags is None:
        losses.add(Loss.OTHER_METADATA)
    profile = stored.icc or (icc.build_adobe_rgb_profile() if tags and exif.is_adobe_rgb(tags) else None)
    if profile and not icc.is_usable(profile):
        profile = None
        losses.add(Loss.PROFILE)

    return replace(
        stored,
        icc=profile,
        exif=exif.remove_stale_tags(tags, orientation, stored_size) if tags else None,
        xmp=regions.turn_regions(xmp.remove_stale_properties(packet), orientation, stored_size) or None,
        iptc=resources,
        dpi=_choose_dpi(stored, tags, orientation),
        gamma=None if profile else stored.gamma,
        orientation=orientation,
        losses=stored.losses | losses,
        wraps_round=xmp.is_whole_panorama(properties),
    )


def _choose_dpi(stored: Metadata, tags: exif.Tags | None, orientation: int) -> tuple[float, float] | None:
    """The format's own resolution, or else that in the EXIF."""
    for across, down in (stored.dpi or (0, 0), exif.read_dpi(tags) if tags else (0, 0)):
        if MIN_DPI < across < MAX_DPI and MIN_DPI < down < MAX_DPI:
            return (down, across) if orientation in TRANSPOSED else (across, down)
    return None


def info_to_metadata(info: Info) -> Metadata:
    """The stored metadata that Pillow or pillow-heif found."""
    across, down = map(float, info.get("dpi") or (0, 0))
    return Metadata(
        icc=_get_bytes(info, "icc_profile"),
        exif=_get_bytes(info, "exif"),
        xmp=_get_bytes(info, "xmp"),
        dpi=(across, down),
        gamma=None if "srgb" in info else info.get("gamma"),  # In a PNG, an sRGB chunk overrides the gamma.
    )


def _get_bytes(info: Info, key: str) -> bytes | None:
    value = info.get(key)
    return value if value and isinstance(value, bytes) else None


def tiff_tags_to_metadata(tags: exif.Tags) -> Metadata:
    """The stored metadata of a file that has the structure of a TIFF, as most raw files do too."""

    def get_value(tag: int) -> bytes:
        return tags.first[tag].value if tag in tags.first else b""

    unknown = exif.find_unknown_tags(tags.first) - exif.SENSOR_TAGS
    losses = account_for(unknown, BLOCK_TAGS, {PHOTOSHOP_LAYERS_TAG: Loss.CHANNELS})
    if any(map(tags.reader.has_unreadable_entries, tags.offsets)):
        losses.add(Loss.OTHER_METADATA)
    if not exif.can_pack_maker_note(tags):
        losses.add(Loss.MAKER_NOTE)
    return Metadata(
        icc=get_value(Tag.InterColorProfile),
        exif=exif.pack(tags),
        xmp=get_value(Tag.XMLPacket),
        iptc=get_value(Tag.ImageResources) + iptc.wrap_records(get_value(Tag.IPTCNAA)),
        losses=frozenset(losses),
    )
