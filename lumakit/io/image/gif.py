"""Reading GIF. Its blocks are checked first, since Pillow enlarges the picture to hold any frame, however large."""

import struct

from lumakit.errors import FileError
from lumakit.frame import Frame, Loss, Metadata, Text
from lumakit.io.image import with_pillow
from lumakit.io.image.guards import DAMAGED
from lumakit.io.metadata.accounts import account_for, account_for_pixel_shape, account_for_trailer
from lumakit.io.metadata.collect import COMMENT
from lumakit.io.settings import ReadSettings

# The file starts with a signature, the width and height, a byte of flags, a background colour and a pixel's shape.
SCREEN_HEADER = struct.Struct("<6xHHBxB")
# A frame starts with a comma, its left, top, width and height, and a byte of flags.
FRAME_HEADER = struct.Struct("<xHHHHB")
EXTENSION, FRAME, TRAILER = b"!,;"
HAS_PALETTE = 0x80
PALETTE_SIZE_MASK = 0x07
# An extension is known by its second byte, and an application's by its first piece.
TIMING_LABEL, COMMENT_LABEL, APPLICATION_LABEL = b"\xf9", b"\xfe", b"\xff"
# Those for a frame's time, for the number of loops, and ImageMagick's note of the usual gamma.
KNOWN_EXTENSIONS = (TIMING_LABEL, b"NETSCAPE2.0", b"ANIMEXTS1.0", b"ImageMagick")
NAMED_LOSSES = {b"ICCRGBG1012": Loss.PROFILE}


def decode(data: bytes, name: str, settings: ReadSettings) -> Frame:
    """The first frame."""
    metadata = read_blocks(data, name, settings)
    image = with_pillow.open_header(data, name, settings)
    frame = Frame(with_pillow.load_pixels(image), metadata=metadata)
    return frame.with_losses(Loss.PICTURES) if getattr(image, "is_animated", False) else frame


def read_blocks(data: bytes, name: str, settings: ReadSettings) -> Metadata:
    """The metadata. A file that is cut off, or has a frame beyond the limit on size, is refused."""
    width, height, flags, pixel_shape = SCREEN_HEADER.unpack_from(data)
    settings.check_size(name, width, height)
    losses = account_for_pixel_shape(pixel_shape and pixel_shape + 15, 64)  # The standard's formula.
    comments: list[Text] = []
    position = SCREEN_HEADER.size + _count_palette_bytes(flags)
    while position < len(data):
        if data[position] == TRAILER:
            losses |= account_for_trailer(data[position + 1 :])
            return Metadata(texts=tuple(comments), losses=frozenset(losses))
        if data[position] == EXTENSION:
            label = data[position + 1 : position + 2]
            pieces, position = _split_data(data, position + 2)
            if label == COMMENT_LABEL:
                comments.append(Text(COMMENT, b"".join(data[piece] for piece in pieces)))
            else:
                kind = data[pieces[0]] if label == APPLICATION_LABEL and pieces else label
                losses |= account_for([kind], KNOWN_EXTENSIONS, NAMED_LOSSES)
        elif data[position] == FRAME:
            left, top, frame_width, frame_height, flags = FRAME_HEADER.unpack_from(data, position)
            width = max(width, left + frame_width)
            height = max(height, top + frame_height)
            settings.check_size(name, width, height)
            # One byte after the palette gives the size of the codes.
            _, position = _split_data(data, position + FRAME_HEADER.size + _count_palette_bytes(flags) + 1)
        else:
            position += 1  # Decoders pass over stray bytes between blocks.
    raise FileError(name, DAMAGED)


def _count_palette_bytes(flags: int) -> int:
    return 3 * 2 ** ((flags & PALETTE_SIZE_MASK) + 1) if flags & HAS_PALETTE else 0


def _split_data(data: bytes, position: int) -> tuple[list[slice], int]:
    """The places of a block's pieces, and its end. Each starts with its length, and the last is empty."""
    pieces = []
    while position < len(data) and data[position]:
        pieces.append(slice(position + 1, position + 1 + data[position]))
        position = pieces[-1].stop
    return pieces, position + 1
