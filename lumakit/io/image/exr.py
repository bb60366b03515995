"""OpenEXR, through its own library: FFmpeg refuses luminance-chroma files and ignores primaries and depth."""

import io
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from lumakit.errors import FileError
from lumakit.frame import BT709, Frame, Loss, Metadata, Pixels, Primaries, Text, are_usable
from lumakit.io.image.guards import DAMAGED, check_value_count, drop_printed_lines, unsupported_error
from lumakit.io.metadata.accounts import account_for_pixel_shape
from lumakit.io.metadata.collect import COMMENT
from lumakit.io.settings import ReadSettings, WriteSettings

# Chromaticities are stored as float32. Rounded to this many decimals, they equal the standard ones again.
PRIMARIES_DECIMALS = 5
# Colour is not divided by an alpha below this, which would only magnify rounding errors.
MIN_ALPHA = 1e-6
# Renderers give the background a huge distance, such as 1e10. From here on it stands for infinity.
BACKGROUND_DISTANCE = 1e9
CHANNEL_NAMES = {1: "Y", 2: "YA", 3: "RGB", 4: "RGBA"}
LUMINANCE_CHROMA = ["Y", "RY", "BY"]
# The standard attributes that hold text, each with PNG's keyword for the same.
TEXT_KEYWORDS = {"owner": b"Copyright", "comments": COMMENT, "capDate": b"Creation Time"}
# What the library prints by itself when it meets damage.
COMPLAINT = rb"<Python Stream>: "


class _Window(NamedTuple):
    """A rectangle from its first pixel to its last, each given as x and y."""

    first: Pixels
    last: Pixels

    @property
    def size(self) -> tuple[int, int]:
        """Width and height."""
        return int(self.last[0]) - int(self.first[0]) + 1, int(self.last[1]) - int(self.first[1]) + 1

    def slices_for(self, part: "_Window") -> tuple[slice, slice]:
        """The rows and columns of `part` in an array that covers this window."""
        left, top = part.first - self.first
        width, height = part.size
        return slice(top, top + height), slice(left, left + width)


class _Header(NamedTuple):
    """What the first part of a file holds. `sampling` is each channel's step across and down, by its label."""

    data_window: _Window
    display_window: _Window
    sampling: dict[str, tuple[int, int]]
    primaries: Primaries
    texts: tuple[Text, ...]
    part_count: int
    is_panorama: bool
    pixel_aspect: float


@drop_printed_lines(COMPLAINT)
def decode(data: bytes, name: str, settings: ReadSettings) -> Frame:
    header = _read_header(data, name, settings)
    labels = list(header.sampling)
    chosen = _choose_picture_channels(labels)
    if not chosen:
        raise FileError(name, f"there is no colour or luminance among its channels ({', '.join(labels)})")
    planes = _read_planes(data, header, chosen)
    if chosen[:3] == LUMINANCE_CHROMA:
        planes[:3] = _luminance_chroma_to_rgb(header.primaries, *planes[:3])
    pixels = np.dstack(planes)
    if len(planes) in (2, 4):
        pixels = _straighten_alpha(pixels)

    is_depth_map = labels == ["Z"]
    metadata = Metadata(texts=header.texts, wraps_round=header.is_panorama)
    metadata = metadata.with_losses(*account_for_pixel_shape(header.pixel_aspect, 1))
    frame = Frame(pixels, "linear", header.primaries, metadata, depth_kind="distance" if is_depth_map else None)
    return frame.with_losses(Loss.CHANNELS) if len(chosen) < len(labels) or header.part_count > 1 else frame


def _straighten_alpha(pixels: Pixels) -> Pixels:
    """EXR stores premultiplied colour. An alpha that is opaque everywhere is left out."""
    colours = pixels[..., :-1]
    alpha = pixels[..., -1:]
    if (alpha == 1).all():
        return np.ascontiguousarray(colours)
    np.divide(colours, alpha, out=colours, where=alpha > MIN_ALPHA)
    return pixels


@drop_printed_lines(COMPLAINT)
def read_depth(data: bytes, name: str, settings: ReadSettings) -> Frame | None:
    """The distances in a render's Z channel, if it has one."""
    header = _read_header(data, name, settings)
    depth_labels = [label for label in header.sampling if label == "Z" or label.lower().endswith("depth.z")]
    if not depth_labels:
        return None
    (stored,) = _read_planes(data, header, [min(depth_labels, key=len)])
    distance = np.where(stored < BACKGROUND_DISTANCE, stored, np.float32(np.inf))
    return Frame(distance[..., None], "linear", depth_kind="distance")


def _read_header(data: bytes, name: str, settings: ReadSettings) -> _Header:
    """Every part and channel counts towards the limit on size, since the library unpacks more than it hands over."""
    import OpenEXR

    file = OpenEXR.File(io.BytesIO(data), header_only=True)
    if not file.parts:
        raise FileError(name, DAMAGED)
    value_count = 0
    for part in file.parts:
        width, height = _Window(*part.header["dataWindow"]).size
        settings.check_size(name, width, height)
        settings.check_size(name, *_Window(*part.header["displayWindow"]).size)
        value_count += width * height * len(part.header["channels"])
    check_value_count(name, value_count, settings)

    first = file.header()
    if first.get("type") in (OpenEXR.deepscanline, OpenEXR.deeptile):
        raise unsupported_error(name, "an EXR with deep pixels")
    texts = {keyword: first.get(attribute) for attribute, keyword in TEXT_KEYWORDS.items()}
    return _Header(
        data_window=_Window(*first["dataWindow"]),
        display_window=_Window(*first["displayWindow"]),
        sampling={channel.name: (channel.xSampling, channel.ySampling) for channel in first["channels"]},
        primaries=tuple(round(float(value), PRIMARIES_DECIMALS) for value in first.get("chromaticities", BT709)),
        texts=tuple(Text(keyword, text.encode()) for keyword, text in texts.items() if text and isinstance(text, str)),
        part_count=len(file.parts),
        is_panorama=first.get("envmap") == OpenEXR.ENVMAP_LATLONG,
        pixel_aspect=first.get("pixelAspectRatio", 1),
    )


def _read_planes(data: bytes, header: _Header, labels: list[str]) -> list[Pixels]:
    """Channels as float32, laid out in the display window."""
    import OpenEXR
    from Imath import PixelType

    width, height = header.data_window.size
    if all(header.sampling[label] == (1, 1) for label in labels):
        # `InputFile` reads only the channels asked for, but cannot read one that is subsampled.
        buffers = OpenEXR.InputFile(io.BytesIO(data)).channels(labels, PixelType(PixelType.FLOAT))
        planes = [np.frombuffer(buffer, np.float32).reshape(height, width) for buffer in buffers]
    else:
        channels = OpenEXR.File(io.BytesIO(data), separate_channels=True).channels()
        planes = [cv2.resize(channels[label].pixels.astype(np.float32), (width, height)) for label in labels]
    return [_place_in_display_window(plane, header.data_window, header.display_window) for plane in planes]


def _place_in_display_window(values: Pixels, data_window: _Window, display_window: _Window) -> Pixels:
    """Crop what lies outside the display window, and fill what the data leaves open with zeros."""
    width, height = display_window.size
    plane = np.zeros((height, width), np.float32)
    overlap = _Window(
        first=np.maximum(data_window.first, display_window.first),
        last=np.minimum(data_window.last, display_window.last),
    )
    if min(overlap.size) > 0:
        plane[display_window.slices_for(overlap)] = values[data_window.slices_for(overlap)]
    return plane


def _choose_picture_channels(labels: Sequence[str]) -> list[str]:
    """The labels of grey, RGB or luminance and chroma, with any alpha. There are none if no picture is among them."""
    present = set(labels)
    prefixes = [label.removesuffix("R") for label in labels if label == "R" or label.endswith(".R")]
    for prefix in sorted(prefixes, key=_rank_layer):
        if all(prefix + colour in present for colour in "RGB"):
            return [prefix + colour for colour in "RGBA" if prefix + colour in present]

    alpha = ["A"] if "A" in present else []
    if present.issuperset(LUMINANCE_CHROMA):
        return [*LUMINANCE_CHROMA, *alpha]
    if "Y" in present:
        return ["Y", *alpha]
    return list(labels) if len(labels) == 1 else []


def _luminance_chroma_to_rgb(
    primaries: Primaries, luminance: Pixels, red_difference: Pixels, blue_difference: Pixels
) -> list[Pixels]:
    """Each primary's share of the luminance follows from how much of it is in white."""
    x, y = np.reshape(primaries if are_usable(primaries) else BT709, (4, 2)).T
    xyz = np.stack([x, y, 1 - x - y])
    red_share, green_share, blue_share = (np.linalg.solve(xyz[:, :3], xyz[:, 3]) * y[:3] / y[3]).tolist()
    red = (red_difference + 1) * luminance
    blue = (blue_difference + 1) * luminance
    green = (luminance - red_share * red - blue_share * blue) / green_share
    return [red, green, blue]


def _rank_layer(prefix: str) -> tuple[bool, int]:
    """A sort key that puts the unnamed layer and Blender's finished picture first, and then the shortest names."""
    is_main = prefix == "" or "Combined" in prefix
    return not is_main, len(prefix)


def encode(frame: Frame, settings: WriteSettings) -> bytes:
    import OpenEXR

    channels = {}
    for index, label in enumerate(CHANNEL_NAMES[frame.pixels.shape[2]]):
        plane = frame.pixels[..., index]
        if frame.has_alpha and label != "A":
            plane = plane * frame.pixels[..., -1]  # EXR stores premultiplied colour.
        channels[label] = np.ascontiguousarray(plane)
    header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
    if frame.primaries != BT709:
        header["chromaticities"] = frame.primaries
    height, width = frame.size
    # A contact sheet of panoramas has their metadata, but another shape.
    if frame.metadata.wraps_round and width == 2 * height:
        header["envmap"] = OpenEXR.ENVMAP_LATLONG
    for attribute, keyword in TEXT_KEYWORDS.items():
        if values := [text.value for text in frame.metadata.texts if text.keyword == keyword]:
            header[attribute] = b"\n".join(values).decode(errors="replace")
    file = io.BytesIO()
    OpenEXR.File(header, channels).write(file)
    return file.getvalue()
