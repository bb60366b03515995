"""Building the parts of picture files that no library at hand writes."""

import io
import struct

import numpy as np
import pillow_heif
from PIL import Image
from PIL.ExifTags import IFD
from PIL.ExifTags import Base as Tag

PHOTO = np.uint8(np.dstack([*np.mgrid[:64, :64] * 3 + 30, np.full((64, 64), 90)]))


def encode(pixels, format_name, **options):
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, format_name, **options)
    return file.getvalue()


def camera_exif(make="Example", first=(), camera=()):
    exif = Image.Exif()
    exif.update({Tag.Make: make, IFD.Exif: {Tag.ExposureTime: 0.5, **dict(camera)}, **dict(first)})
    return exif.tobytes()


def resource(number, value, signature=b"8BIM"):
    """One of Photoshop's resources."""
    return signature + struct.pack(">H2xI", number, len(value)) + value + bytes(len(value) % 2)


def samsung_trailer(number, name, value):
    part = struct.pack("<2xHI", number, len(name)) + name + value
    index = b"SEFH" + struct.pack("<II2xHII", 106, 1, number, len(part), len(part))
    return part + index + struct.pack("<I", len(index)) + b"SEFT"


def box(kind, *parts):
    body = b"".join(parts)
    return struct.pack(">I4s", 8 + len(body), kind) + body


def _find_box(data, kind):
    start = data.index(kind) - 4
    return data[start : start + int.from_bytes(data[start : start + 4])]


def _encode_hevc(pixels):
    """A picture's coded data, and the properties that describe it. Its sides must be multiples of 64."""
    file = io.BytesIO()
    pillow_heif.from_pillow(Image.fromarray(pixels)).save(file, quality=-1)
    data = file.getvalue()
    return _find_box(data, b"mdat")[8:], [_find_box(data, kind) for kind in (b"hvcC", b"ispe")]


def build_heic(photo, maps=(), items=(), properties=(), boxes=b""):
    """A HEIC with auxiliary `maps` by their URNs, and with further `items` that describe the photo.

    An item is its type, what follows its name, and its data. `properties` are boxes, which the photo gets.
    """
    data, own = _encode_hevc(photo)
    parts = [(b"hvc1", b"", data, [*own, *properties], None)]
    for urn, pixels in dict(maps).items():
        data, own = _encode_hevc(pixels)
        parts.append((b"hvc1", b"", data, [*own, box(b"auxC", bytes(4), urn, b"\0")], b"auxl"))
    parts += [(kind, details, data, [], b"cdsc") for kind, details, data in items]

    infos = places = links = references = stored = b""
    listed = []
    for number, (kind, details, data, own, reference) in enumerate(parts, 1):
        infos += box(b"infe", struct.pack(">B3xHH4sx", 2, number, 0, kind), details)
        places += struct.pack(">4H2I", number, 1, 0, 1, len(stored), len(data))  # The 1s: inside idat, in one piece.
        links += struct.pack(">HB", number, len(own)) + bytes(len(listed) + index + 1 for index in range(len(own)))
        references += box(reference, struct.pack(">3H", number, 1, 1)) if reference else b""
        stored += data
        listed += own
    count = len(parts).to_bytes(2)
    meta = [
        box(b"hdlr", bytes(8), b"pict", bytes(13)),
        box(b"pitm", bytes(4), b"\0\1"),
        box(b"iinf", bytes(4), count, infos),
        box(b"iloc", b"\1\0\0\0\x44\0", count, places),
        box(b"iref", bytes(4), references),
        box(b"iprp", box(b"ipco", *listed), box(b"ipma", bytes(6), count, links)),
        box(b"idat", stored),
    ]
    return box(b"ftyp", b"heic\0\0\0\0mif1heic") + box(b"meta", bytes(4), *meta) + boxes
