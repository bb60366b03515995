"""Reading GIF. Its blocks are checked first, since Pillow enlarges the picture to hold any frame, however large."""

import struct

from lumakit.errors import FileError
from lumakit.frame import Frame, Loss
from lumakit.io.image import with_pillow
from lumakit.io.image.guards import DAMAGED
from lumakit.io.settings import ReadSettings

# The file starts with a signature, the width and height, a byte of flags and two more bytes.
SCREEN_HEADER = struct.Struct("<6xHHB2x")
# A frame starts with a comma, its left, top, width and height, and a byte of flags.
FRAME_HEADER = struct.Struct("<xHHHHB")
EXTENSION, FRAME, TRAILER = b"!,;"
HAS_PALETTE = 0x80
PALETTE_SIZE_MASK = 0x07


def decode(data: bytes, name: str, settings: ReadSettings) -> Frame:
    """The first frame."""
    check_blocks(data, name, settings)
    image = with_pillow.open_header(data, name, settings)
    frame = Frame(with_pillow.load_pixels(image), metadata=with_pillow.read_metadata(image))
    return frame.with_losses(Loss.PICTURES) if getattr(image, "is_animated", False) else frame


def check_blocks(data: bytes, name: str, settings: ReadSettings) -> None:
    """Refuse a file that is cut off or has a frame beyond the limit on size. What follows the trailer is ignored."""
    width, height, flags = SCREEN_HEADER.unpack_from(data)
    settings.check_size(name, width, height)
    position = SCREEN_HEADER.size + _count_palette_bytes(flags)
    while position < len(data):
        if data[position] == TRAILER:
            return
        if data[position] == EXTENSION:
            position = _skip_data(data, position + 2)  # The second byte names the extension.
        elif data[position] == FRAME:
            left, top, frame_width, frame_height, flags = FRAME_HEADER.unpack_from(data, position)
            width = max(width, left + frame_width)
            height = max(height, top + frame_height)
            settings.check_size(name, width, height)
            # One byte after the palette gives the size of the codes.
            position = _skip_data(data, position + FRAME_HEADER.size + _count_palette_bytes(flags) + 1)
        else:
            position += 1  # Decoders pass over stray bytes between blocks.
    raise FileError(name, DAMAGED)


def _count_palette_bytes(flags: int) -> int:
    return 3 * 2 ** ((flags & PALETTE_SIZE_MASK) + 1) if flags & HAS_PALETTE else 0


def _skip_data(data: bytes, position: int) -> int:
    """Data comes in pieces that each start with their length, and ends with an empty one."""
    while position < len(data) and data[position]:
        position += 1 + data[position]
    return position + 1
