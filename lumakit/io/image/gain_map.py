"""Reading the gain map of a JPEG or an iPhone's HEIC, and writing a JPEG with one, as Ultra HDR.

A file says what the map's codes mean in one of three ways: by ISO 21496-1, by Adobe's XMP, or by Apple's tags.
In a JPEG the map is a second JPEG after the first.
libultrahdr is not used: imagecodecs lets it neither hand out the map nor take a finished ordinary picture.
"""

import math
import re
import struct
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from PIL.ExifTags import Base as Tag

from lumakit.errors import FileError
from lumakit.frame import Frame, GainMap, GainScale, Loss, Metadata, Pixels
from lumakit.io.av_frames import grey_to_rgb
from lumakit.io.image import heif, jpeg, jpeg_segments, jpeg_trailer
from lumakit.io.image.guards import report_damage
from lumakit.io.image.jpeg_segments import EXIF, ISO_GAIN_MAP, XMP
from lumakit.io.image.signatures import PictureKind
from lumakit.io.metadata import exif, icc, ifd, xmp
from lumakit.io.metadata.orientation import turn_upright
from lumakit.io.settings import ReadSettings, WriteSettings

APPLE_GAIN_MAP = "urn:com:apple:photo:2020:aux:hdrgainmap"
# ISO's block starts with the oldest version that can read it, and the version that wrote it.
ISO_VERSIONS = bytes(4)
# The flags that follow. The other bits are reserved, though the standard's drafts used one for a shorter form.
THREE_CHANNELS = 0x80
USES_BASE_COLOURS = 0x40
COMMON_DENOMINATOR = 0x08
# The `struct` codes of the numerators: of the two headrooms, and of a channel's fields. Denominators are unsigned.
ISO_HEADROOM_CODES = "II"
ISO_CHANNEL_CODES = "iiIii"
# Numbers are written as fractions over this.
ISO_DENOMINATOR = 1_000_000
# Adobe's name and default for each per-channel field of a `GainScale`, in its order, which is also ISO's.
XMP_FIELDS = {"GainMapMin": 0, "GainMapMax": math.nan, "Gamma": 1, "OffsetSDR": 1 / 64, "OffsetHDR": 1 / 64}
XMP_ANNOUNCEMENT = 'xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" hdrgm:Version="1.0"'
# No screen or camera spans this many stops, so a larger number is damage.
MAX_STOPS = 32
# Under a lower gamma than this, every code but the last would mean the same.
MIN_GAMMA = 1e-3
# Apple's maker note has a directory after this many bytes, with two tags from which the headroom follows.
APPLE_NOTE_PREFIX = b"Apple iOS\0"
APPLE_HEADER_BYTES = 14
APPLE_HEADROOM_TAG = 33
APPLE_GAIN_TAG = 48
# The XMP of an iPhone's map lies within this many bytes of the declaration of its namespace.
_APPLE_XMP_NAMESPACE = re.compile(rb"http://ns\.apple\.com/HDRGainMap/")
APPLE_XMP_BYTES = 2048
# A map whose width over its height is further than this share from the photo's belongs to another crop of it.
MAX_SHAPE_ERROR = 0.05
# Google's list of a file's parts, which Ultra HDR wants beside the multi-picture segment.
CONTAINER_NAMESPACES = (
    'xmlns:Container="http://ns.google.com/photos/1.0/container/" '
    'xmlns:Item="http://ns.google.com/photos/1.0/container/item/"'
)
CONTAINER_ITEM = '<rdf:li rdf:parseType="Resource"><Container:Item Item:Mime="image/jpeg" {}/></rdf:li>'


def read_gain_map(data: bytes, kind: PictureKind, name: str, settings: ReadSettings, photo: Frame) -> GainMap | None:
    """The map in a photo's file, upright like the photo. None if it is damaged or of a kind that is not known."""
    readers = {PictureKind.JPEG: _read_from_jpeg, PictureKind.HEIF: _read_from_heic}
    if kind not in readers or photo.encoding != "srgb":
        return None
    try:
        with report_damage(name):
            found = readers[kind](data, name, settings, photo)
    except FileError:
        return None  # The photo itself is sound, and its metadata already notes the map as a loss.
    return found if found and _has_shape_of(found.codes, photo) else None


def _has_shape_of(codes: Pixels, photo: Frame) -> bool:
    height, width = photo.size
    return abs(codes.shape[1] * height / (codes.shape[0] * width) - 1) <= MAX_SHAPE_ERROR


def _read_from_jpeg(data: bytes, name: str, settings: ReadSettings, photo: Frame) -> GainMap | None:
    picture = jpeg_trailer.find_picture(data, Loss.GAIN_MAP)
    if picture is None:
        return None
    segments, scans_start = jpeg_segments.read_segments(picture)
    # The map lies as the photo is stored, whatever orientation it claims for itself.
    kept = (segment for segment in segments if not (EXIF.matches(segment) or XMP.matches(segment)))
    stored = jpeg.decode(jpeg_segments.join_file(kept, picture[scans_start:]), name, settings)
    codes = turn_upright(_to_8_bits(stored.pixels), photo.metadata.orientation)

    packet, _ = jpeg_segments.read_xmp(segments)
    properties = xmp.read_properties(packet)
    # ISO's description wins over the others, unless it is for later readers only.
    block = next(iter(ISO_GAIN_MAP.read(segments)), b"")
    if block.startswith(ISO_VERSIONS[:2]):
        scale, uses_base_colours = read_iso(block)
        is_colourless = stored.is_grey and not scale.differs_by_channel
        return GainMap(codes, scale, None if uses_base_colours or is_colourless else _get_alternate_profile(stored))
    if b"hdrgm:GainMapMax" in properties:
        return GainMap(codes, read_xmp(packet))
    return _convert_apple_map(codes, properties, photo) if APPLE_GAIN_MAP.encode() in packet else None


def _get_alternate_profile(stored: Frame) -> bytes | None:
    if Loss.PROFILE in stored.metadata.losses:
        raise ValueError("the colour space in which it applies cannot be read")
    profile = stored.metadata.icc
    return profile if profile and icc.profile_fits(profile, is_grey=False) else None


def _read_from_heic(data: bytes, name: str, settings: ReadSettings, photo: Frame) -> GainMap | None:
    stored = heif.decode_auxiliary(heif.open_heic(data), APPLE_GAIN_MAP, name, settings)
    if stored is None:
        return None
    codes = _to_8_bits(stored)
    if not _has_shape_of(codes, photo):
        codes = turn_upright(codes, photo.metadata.orientation)
    # pillow-heif does not give the map's own XMP, but that lies in the file as plain text.
    properties: dict[bytes, bytes] = {}
    for found in _APPLE_XMP_NAMESPACE.finditer(data):
        properties |= xmp.read_properties(data[max(found.start() - APPLE_XMP_BYTES, 0) : found.end() + APPLE_XMP_BYTES])
    return _convert_apple_map(codes, properties, photo)


def _to_8_bits(pixels: Pixels) -> Pixels:
    return pixels if pixels.dtype == np.uint8 else (pixels >> 8).astype(np.uint8)


def _build_scale(fields: Sequence[Sequence[float]], headroom: tuple[float, float]) -> GainScale:
    """Each field has one value or three."""
    low, high, gamma, base_offset, hdr_offset = (tuple(values) * (3 // len(values)) for values in fields)
    is_plausible = all(abs(value) < MAX_STOPS for values in (*fields, headroom) for value in values)
    if not is_plausible or any(len(values) not in (1, 3) for values in fields) or min(gamma) < MIN_GAMMA:
        raise ValueError("its numbers make no sense")
    if headroom[0] > headroom[1]:
        raise ValueError("it leads from HDR down to an ordinary picture")
    return GainScale(low, high, gamma, base_offset, hdr_offset, (max(headroom[0], 0), max(headroom[1], 0)))


def read_iso(block: bytes) -> tuple[GainScale, bool]:
    """The scale, and whether the gain applies in the photo's own colour space and not in that of the map's profile."""
    flags, body = block[len(ISO_VERSIONS)], block[len(ISO_VERSIONS) + 1 :]
    codes = ISO_HEADROOM_CODES + ISO_CHANNEL_CODES * (3 if flags & THREE_CHANNELS else 1)
    layout = struct.Struct(">" + "".join(code + "I" for code in codes))
    if flags & COMMON_DENOMINATOR and len(body) < layout.size:
        common, *numerators = struct.unpack_from(f">I{codes}", body)
        fractions = [(numerator, common) for numerator in numerators]
    else:
        integers = layout.unpack_from(body)  # Later versions may add fields after these.
        fractions = list(zip(integers[::2], integers[1::2], strict=True))
    least, most, *numbers = (top / bottom if bottom else math.nan for top, bottom in fractions)
    fields = [numbers[index :: len(XMP_FIELDS)] for index in range(len(XMP_FIELDS))]
    return _build_scale(fields, (least, most)), bool(flags & USES_BASE_COLOURS)


def read_xmp(packet: bytes) -> GainScale:
    properties = xmp.read_properties(packet)

    def read_numbers(name: str, default: float) -> list[float]:
        """A property is one number, or a list with one for each channel."""
        text = properties.get(f"hdrgm:{name}".encode(), b"")
        return [float(word) for word in text.replace(b",", b" ").split()] or [default]

    if properties.get(b"hdrgm:BaseRenditionIsHDR", b"").lower() == b"true":
        raise ValueError("it leads from HDR down to an ordinary picture")
    fields = [read_numbers(name, default) for name, default in XMP_FIELDS.items()]
    least, *_ = read_numbers("HDRCapacityMin", 0)
    most, *_ = read_numbers("HDRCapacityMax", max(fields[1]))
    return _build_scale(fields, (least, most))


def _read_apple_stops(exif_block: bytes) -> float:
    """The four straight lines of Apple's article "Applying Apple HDR effect to your photos", over two of its tags."""
    tags = exif.read_tags(exif_block)
    note = tags.camera.get(Tag.MakerNote) if tags else None
    if note is None or not note.value.startswith(APPLE_NOTE_PREFIX):
        raise ValueError("the maker note that gives its headroom is gone")
    reader = ifd.Reader(note.value, ">", is_bigtiff=False)
    directory = reader.read_directory(APPLE_HEADER_BYTES)
    if APPLE_HEADROOM_TAG not in directory:
        raise ValueError("the maker note does not give its headroom")
    headroom, gain = (reader.read_ratio(directory, tag) for tag in (APPLE_HEADROOM_TAG, APPLE_GAIN_TAG))
    if gain <= 0.01:
        return 1.8 - 20 * gain if headroom < 1 else 3 - 70 * gain
    return 1.601 - 0.101 * gain if headroom < 1 else 2.303 - 0.303 * gain


def _convert_apple_map(codes: Pixels, properties: Mapping[bytes, bytes], photo: Frame) -> GainMap:
    """Apple's codes are a share of the headroom on the curve of ITU-R BT.709. Make them a share of its stops."""
    ratio = properties.get(b"HDRGainMap:HDRGainMapHeadroom")  # Only newer iPhones write this.
    stops = math.log2(float(ratio)) if ratio else _read_apple_stops(photo.metadata.exif or b"")
    if not 0 < stops < MAX_STOPS:
        raise ValueError("its headroom makes no sense")
    stored = np.linspace(0, 1, 256)
    share = np.where(stored < 0.081, stored / 4.5, ((stored + 0.099) / 1.099) ** (1 / 0.45))
    table = np.rint(255 * np.log2(1 + (2**stops - 1) * share) / stops).astype(np.uint8)
    return GainMap(table[codes], GainScale.up_to(stops))


def encode_jpeg(frame: Frame, settings: WriteSettings) -> bytes:
    """A JPEG, with the frame's gain map if it has one. That is described both as ISO and as Ultra HDR ask."""
    if frame.gain_map is None:
        return jpeg.encode(frame, settings)
    map_file = _encode_map(frame.gain_map, settings)
    items = ('Item:Semantic="Primary"', f'Item:Semantic="GainMap" Item:Length="{len(map_file)}"')
    listing = "".join(map(CONTAINER_ITEM.format, items))
    directory = f"<Container:Directory><rdf:Seq>{listing}</rdf:Seq></Container:Directory>"
    announcement = xmp.format_packet(f"{XMP_ANNOUNCEMENT} {CONTAINER_NAMESPACES}", directory)
    # XMP that is too malformed to add to stays as it is, and ISO's description alone announces the map.
    packet = xmp.merge_extension(frame.metadata.xmp or b"", announcement) or frame.metadata.xmp or announcement
    photo = jpeg.encode(replace(frame, metadata=replace(frame.metadata, xmp=packet)), settings)

    return jpeg_trailer.append_picture(jpeg_segments.insert(photo, ISO_GAIN_MAP.make(ISO_VERSIONS)), map_file)


def _encode_map(gain_map: GainMap, settings: WriteSettings) -> bytes:
    metadata = Metadata(icc=gain_map.icc, xmp=format_xmp(gain_map.scale))
    block = pack_iso(gain_map.scale, uses_base_colours=gain_map.icc is None)
    # libultrahdr takes only the first channel's scale for a grey map.
    codes = grey_to_rgb(gain_map.codes) if gain_map.scale.differs_by_channel else gain_map.codes
    return jpeg_segments.insert(jpeg.encode(Frame(codes, metadata=metadata), settings), ISO_GAIN_MAP.make(block))


def pack_iso(scale: GainScale, uses_base_colours: bool) -> bytes:
    channels = list(zip(*scale.channel_fields, strict=True))[: 3 if scale.differs_by_channel else 1]
    flags = (USES_BASE_COLOURS if uses_base_colours else 0) | (THREE_CHANNELS if scale.differs_by_channel else 0)
    numbers = [*scale.headroom, *(number for channel in channels for number in channel)]
    fractions = (struct.pack(">iI", round(number * ISO_DENOMINATOR), ISO_DENOMINATOR) for number in numbers)
    return ISO_VERSIONS + bytes([flags]) + b"".join(fractions)


def format_xmp(scale: GainScale) -> bytes:
    """A packet for the map's own picture. Readers expect attributes wherever the channels are alike."""
    least, most = scale.headroom
    attributes = f'hdrgm:HDRCapacityMin="{least:f}" hdrgm:HDRCapacityMax="{most:f}" hdrgm:BaseRenditionIsHDR="False"'
    lists = ""
    for name, values in zip(XMP_FIELDS, scale.channel_fields, strict=True):
        if len(set(values)) == 1:
            attributes += f' hdrgm:{name}="{values[0]:f}"'
        else:
            items = "".join(f"<rdf:li>{value:f}</rdf:li>" for value in values)
            lists += f"<hdrgm:{name}><rdf:Seq>{items}</rdf:Seq></hdrgm:{name}>"
    return xmp.format_packet(f"{XMP_ANNOUNCEMENT} {attributes}", lists)
