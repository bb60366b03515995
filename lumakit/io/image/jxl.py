"""Reading JPEG XL: a bare codestream, or a container of boxes that also holds metadata."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from lumakit.errors import FileError
from lumakit.frame import Frame, Loss, Metadata, Pixels
from lumakit.io import colour_codes as codes
from lumakit.io.image import chunks, jpeg, jxl_header, samples, with_ffmpeg
from lumakit.io.image.guards import DAMAGED, check_value_count, unsupported_error
from lumakit.io.image.jxl_header import ALPHA, BLACK, Header
from lumakit.io.metadata.accounts import account_for, account_for_copies
from lumakit.io.metadata.collect import collect_metadata
from lumakit.io.settings import ReadSettings

# A part of the codestream starts with its index, a compressed box with its true type, and EXIF with an offset.
PREFIX_BYTES = 4
# A compressed box may grow to this many bytes.
MAX_METADATA_BYTES = 16 << 20
# The boxes that are read, and those that only describe the file: its kind, its level, an index of frames, and padding.
KNOWN_BOXES = (b"jxlc", b"jxlp", b"jbrd", b"Exif", b"xml ", b"brob", b"JXL ", b"ftyp", b"jxll", b"jxli", b"free")
NAMED_LOSSES = {b"jhgm": Loss.GAIN_MAP}


def decode(data: bytes, name: str, settings: ReadSettings) -> Frame:
    import imagecodecs

    boxes = _read_boxes(data)
    codestream = b"".join([*boxes[b"jxlc"], *(part[PREFIX_BYTES:] for part in boxes[b"jxlp"])])
    if not codestream.startswith(jxl_header.SIGNATURE):
        raise FileError(name, DAMAGED)
    header = jxl_header.read_header(codestream)
    settings.check_size(name, header.width, header.height)
    check_value_count(name, header.width * header.height * (3 + len(header.extra_channels)), settings)
    stored = _read_metadata(boxes)
    if boxes[b"jbrd"]:  # The file is a repacked JPEG, which can be had back with its profile and all its metadata.
        return jpeg.decode(bytes(imagecodecs.jpegxl_decode_jpeg(data)), name, settings).with_losses(*stored.losses)
    if header.extra_channels not in ((), (ALPHA,)):
        raise unsupported_error(name, f"JPEG XL with {'CMYK' if BLACK in header.extra_channels else 'extra channels'}")

    pixels = _to_frame_type(np.atleast_3d(imagecodecs.jpegxl_decode(data, index=0)), header)
    metadata = collect_metadata(replace(stored, gamma=header.gamma), (header.width, header.height), xmp_may_turn=False)
    transfer = codes.TRANSFER_LINEAR if pixels.dtype.kind == "f" else header.transfer
    frame = with_ffmpeg.build_frame(pixels, transfer, header.primaries, metadata)
    if header.primaries == codes.UNSPECIFIED:
        frame = frame.with_losses(Loss.PROFILE)
    return frame.with_losses(Loss.PICTURES) if header.is_animated else frame


def _to_frame_type(pixels: Pixels, header: Header) -> Pixels:
    """Floats stay if they are linear. imagecodecs leaves integers at their own depth, so 10 bits have white at 1023."""
    if pixels.dtype.kind != "f":
        pixels = samples.stretch_to_full_range(pixels, 2**header.bits - 1)
    elif header.transfer in (codes.TRANSFER_LINEAR, codes.UNSPECIFIED):
        pixels = pixels.astype(np.float32)
    else:
        pixels = samples.stretch_to_full_range(pixels.astype(np.float32) * 65535, 65535)
    return samples.unpremultiply(pixels) if header.is_premultiplied else pixels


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

    losses = account_for((kind for kind in boxes if boxes[kind]), KNOWN_BOXES, NAMED_LOSSES)
    found = {kind: list(boxes[kind]) for kind in (b"Exif", b"xml ")}
    for body in boxes[b"brob"]:
        kind, compressed = body[:PREFIX_BYTES], body[PREFIX_BYTES:]
        if kind not in found or found[kind]:
            losses.add(NAMED_LOSSES.get(kind, Loss.OTHER_METADATA))
            continue
        try:
            found[kind].append(bytes(imagecodecs.brotli_decode(compressed, out=MAX_METADATA_BYTES)))
        except RuntimeError:
            losses.add(Loss.OTHER_METADATA)
    block, packet = (next(iter(copies), b"") for copies in found.values())
    exif_start = PREFIX_BYTES + int.from_bytes(block[:PREFIX_BYTES])
    return Metadata(exif=block[exif_start:], xmp=packet, losses=frozenset(losses | account_for_copies(*found.values())))
