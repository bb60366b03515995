"""Reading JPEG XL: a bare codestream, or a container of boxes that also holds metadata."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from lumakit.errors import FileError
from lumakit.frame import BT709, Frame, Loss, Metadata, Pixels
from lumakit.io import colour_codes as codes
from lumakit.io.image import chunks, jpeg, jxl_header, samples
from lumakit.io.image.guards import DAMAGED, check_value_count, unsupported_error
from lumakit.io.image.jxl_header import ALPHA, BLACK, TRANSFER_LINEAR, Header
from lumakit.io.metadata.collect import collect_metadata
from lumakit.io.metadata.icc import build_linear_profile
from lumakit.io.settings import ReadSettings

# A part of the codestream starts with its index, a compressed box with its true type, and EXIF with an offset.
PREFIX_BYTES = 4
# A compressed box may grow to this many bytes.
MAX_METADATA_BYTES = 16 << 20


def decode(data: bytes, name: str, settings: ReadSettings) -> Frame:
    import imagecodecs

    boxes = _read_boxes(data)
    codestream = b"".join([*boxes[b"jxlc"], *(part[PREFIX_BYTES:] for part in boxes[b"jxlp"])])
    if not codestream.startswith(jxl_header.SIGNATURE):
        raise FileError(name, DAMAGED)
    header = jxl_header.read_header(codestream)
    settings.check_size(name, header.width, header.height)
    check_value_count(name, header.width * header.height * (3 + len(header.extra_channels)), settings)
    if boxes[b"jbrd"]:  # The file is a repacked JPEG, which can be had back with its profile and all its metadata.
        return jpeg.decode(bytes(imagecodecs.jpegxl_decode_jpeg(data)), name, settings)
    if header.extra_channels not in ((), (ALPHA,)):
        raise unsupported_error(name, f"JPEG XL with {'CMYK' if BLACK in header.extra_channels else 'extra channels'}")

    frame = _interpret_samples(np.atleast_3d(imagecodecs.jpegxl_decode(data, index=0)), header)
    stored = replace(_read_metadata(boxes), gamma=header.gamma)
    if header.transfer == TRANSFER_LINEAR and not frame.is_float:
        stored = replace(stored, icc=build_linear_profile(frame.is_grey))
    frame = replace(frame, metadata=collect_metadata(stored, (header.width, header.height)))
    found = {
        Loss.PICTURES: header.is_animated,
        Loss.GAIN_MAP: bool(boxes[b"jhgm"]),
        Loss.PROFILE: header.primaries not in codes.PRIMARIES,
    }
    return frame.with_losses(*(loss for loss, is_found in found.items() if is_found))


def _interpret_samples(pixels: Pixels, header: Header) -> Frame:
    """imagecodecs leaves integers at their own depth, so that white is 1023 in a file of 10 bits."""
    encoding, primaries = codes.codes_to_colour_space(header.transfer, header.primaries)
    is_float = pixels.dtype.kind == "f"
    stored_white = 1 if is_float else 2**header.bits - 1
    is_linear = header.transfer == TRANSFER_LINEAR or (is_float and header.transfer == codes.UNSPECIFIED)
    # Linear integers stay as they are wherever a profile can say what they mean.
    if is_linear and (is_float or primaries != BT709):
        encoding = "linear"
        pixels = pixels.astype(np.float32) / stored_white
    elif is_float:
        pixels = samples.stretch_to_full_range(pixels.astype(np.float32) * 65535, 65535)
    else:
        pixels = samples.stretch_to_full_range(pixels, stored_white)
    return Frame(samples.unpremultiply(pixels) if header.is_premultiplied else pixels, encoding, primaries)


def _read_boxes(data: bytes) -> defaultdict[bytes, list[bytes]]:
    """The bodies of the boxes, by type."""
    if data.startswith(jxl_header.SIGNATURE):
        return defaultdict(list, {b"jxlc": [data]})
    boxes = defaultdict(list)
    for box in chunks.walk_boxes(data):
        boxes[box.kind].append(data[box.body])
    return boxes


def _read_metadata(boxes: defaultdict[bytes, list[bytes]]) -> Metadata:
    """The metadata as it is stored."""
    import imagecodecs

    found = {}
    losses = set()
    for kind in (b"Exif", b"xml "):
        found[kind] = next(iter(boxes[kind]), b"")
        if compressed := next((body for body in boxes[b"brob"] if body.startswith(kind)), None):
            try:
                found[kind] = bytes(imagecodecs.brotli_decode(compressed[PREFIX_BYTES:], out=MAX_METADATA_BYTES))
            except RuntimeError:
                losses.add(Loss.OTHER_METADATA)
    exif_start = PREFIX_BYTES + int.from_bytes(found[b"Exif"][:PREFIX_BYTES])
    return Metadata(exif=found[b"Exif"][exif_start:], xmp=found[b"xml "], losses=frozenset(losses))
