"""Made-up raw files."""

import io
import struct

import numpy as np
import tifffile
from PIL.ExifTags import Base as Tag

WHITE = 16000
CFA_PATTERN = 33422
LINEAR_RAW = 34892
BAYER = np.array([[0, 1], [1, 2]])
XYZ_TO_SRGB = np.array([[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]])


def to_entry(tag, value):
    """A tag as tifffile takes it. Floats become rationals, unless they are float32."""
    if isinstance(value, (str, bytes)):
        return (tag, "s", 0, value) if isinstance(value, str) else (tag, 7, len(value), value)
    numbers = np.ravel(value)
    if numbers.dtype == np.float64:
        return tag, "2i", len(numbers), [part for number in numbers for part in (round(number * 10_000), 10_000)]
    code = {"float32": "f", "uint8": "B"}.get(numbers.dtype.name, "H")
    return tag, code, len(numbers), numbers.tolist()


def to_mosaic(rgb, pattern=BAYER):
    height, width, _ = rgb.shape
    planes = np.tile(pattern, (height, width))[:height, :width, None]
    return np.take_along_axis(rgb, planes, axis=2)[..., 0]


def to_counts(light):
    return np.uint16(np.rint(np.clip(light, 0, 1) * WHITE))


def make_dng(stored, tags=(), pattern=BAYER, further=None, **options):
    """A mosaic if `stored` has two axes and there is a pattern. A tag whose value is None is left out.

    With a list of `further` pictures, each its pixels and its NewSubfileType, the first directory holds a thumbnail.
    """
    is_mosaic = stored.ndim == 2 and pattern is not None
    own = {Tag.WhiteLevel: None if stored.dtype.kind == "f" else WHITE}
    if is_mosaic:
        own |= {Tag.CFARepeatPatternDim: pattern.shape, CFA_PATTERN: np.uint8(pattern)}
    shared = {Tag.DNGVersion: np.uint8([1, 4, 0, 0]), Tag.Make: "Example", Tag.ColorMatrix1: XYZ_TO_SRGB}
    options |= {"photometric": "cfa" if is_mosaic else LINEAR_RAW, "metadata": None}
    if stored.ndim == 3:
        options |= {"planarconfig": "contig", "extrasamples": ()}
    elif not is_mosaic:
        options["photometric"] = "minisblack"

    def list_entries(values):
        return [to_entry(tag, value) for tag, value in values.items() if value is not None]

    file = io.BytesIO()
    with tifffile.TiffWriter(file, byteorder=options.pop("byteorder", "<")) as writer:
        if further is not None:
            first = list_entries(
                shared | {tag: value for tag, value in dict(tags).items() if tag in (*shared, Tag.Orientation)}
            )
            writer.write(np.zeros((6, 8, 3), np.uint8), subfiletype=1, subifds=1 + len(further), extratags=first)
        writer.write(stored, extratags=list_entries(own | (shared if further is None else {}) | dict(tags)), **options)
        for pixels, kind in further or ():
            writer.write(pixels, metadata=None, extratags=[(Tag.NewSubfileType - 1, "I", 1, kind)])
    # tifffile refuses to write these values itself.
    data = file.getvalue().replace(struct.pack("<HHI", 253, 4, 1), struct.pack("<HHI", Tag.NewSubfileType, 4, 1))
    if options["photometric"] == "minisblack":
        data = data.replace(struct.pack("<HHII", 262, 3, 1, 1), struct.pack("<HHII", 262, 3, 1, LINEAR_RAW))
    return data


def pack_opcodes(*opcodes):
    """Each is its number, its flags and its parameters."""
    packed = (struct.pack(">4I", number, 0x01030000, flags, len(body)) + body for number, flags, body in opcodes)
    return struct.pack(">I", len(opcodes)) + b"".join(packed)


def make_camera_raw(counts, tags=(), **options):
    """A maker's own format on top of TIFF, with a thumbnail first."""
    tags = {Tag.DNGVersion: None, Tag.ColorMatrix1: None, Tag.WhiteLevel: None, **dict(tags)}
    return make_dng(counts, tags, further=[], **options)


def make_mrw(counts, exif_block):
    """Minolta's format, which is a row of blocks and then 12-bit values."""
    height, width = counts.shape
    blocks = {b"\0PRD": b"21810002" + struct.pack(">4H8x", height, width, height, width), b"\0TTW": exif_block}
    head = b"".join(kind + struct.pack(">I", len(body)) + body for kind, body in blocks.items())
    return b"\0MRM" + struct.pack(">I", len(head)) + head + counts.astype(">u2").tobytes()
