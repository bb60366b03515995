"""TIFF. tifffile codes the pixels in every layout, and Pillow reads the fax, old JPEG, YCbCr and Lab files."""

import io
import logging
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from PIL.ExifTags import IFD
from PIL.ExifTags import Base as Tag

from lumakit.errors import FileError
from lumakit.frame import Frame, Loss, Metadata, Pixels
from lumakit.io.av_frames import squeeze_grey
from lumakit.io.image import samples, with_pillow
from lumakit.io.image.guards import DAMAGED, check_value_count, unsupported_error
from lumakit.io.metadata import exif, icc, ifd, iptc
from lumakit.io.metadata.accounts import account_for, account_for_primaries, account_for_trailer
from lumakit.io.metadata.collect import collect_metadata, tiff_tags_to_metadata
from lumakit.io.metadata.orientation import turn_upright
from lumakit.io.settings import ReadSettings, WriteSettings

if TYPE_CHECKING:
    from tifffile import TiffPage

# tifffile logs every oddity in a file's tags, which a user can do nothing about.
logging.getLogger("tifffile").addHandler(logging.NullHandler())

# Values of PhotometricInterpretation, and the channels of colour that each has.
WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, PALETTE, CMYK, YCBCR, LAB = 0, 1, 2, 3, 5, 6, 8
COLOUR_CHANNELS = {WHITE_IS_ZERO: 1, BLACK_IS_ZERO: 1, RGB: 3, PALETTE: 1, CMYK: 4, YCBCR: 3, LAB: 3}
# Values of Compression: JPEG, and then the kinds of fax and the first kind of JPEG.
JPEG = 7
COMPRESSIONS_FOR_PILLOW = (2, 3, 4, 6)
# Values of ExtraSamples.
PREMULTIPLIED_ALPHA = 1
STRAIGHT_ALPHA = 2
RESOLUTION_TAGS = (Tag.XResolution, Tag.YResolution, Tag.ResolutionUnit)
# A second page is looked for among this many directories. The previews of one picture are far fewer.
MAX_DIRECTORIES = 64
# A tile may be larger than its picture. From this many pixels on, it has to keep to the limit on size itself.
LARGE_TILE_PIXELS = 4096 * 4096
# Programs store masks and 8 or 16-bit pictures unscaled in 32-bit integers, where they would be black.
NARROW_WHITES = (1, 255, 65535)
# Floats that go beyond this are taken for linear light whatever curve their profile has, as in a merge of exposures
# that inherited its profile. An editor's display-encoded floats overshoot 1 by little.
MAX_DISPLAY_VALUE = 2
# A resolution is written as a fraction with at most this denominator, which keeps the numerator within 32 bits.
MAX_DPI_DENOMINATOR = 10_000
# On zlib's scale of 1 to 9. As for PNG, speed counts for more than the last tenth of the size.
DEFLATE_LEVEL = 2


def decode(data: bytes, name: str, settings: ReadSettings) -> Frame:
    tags = exif.read_tags(data)
    if tags is None:
        raise FileError(name, DAMAGED)
    page, others = _open_main_page(data, name, settings)
    metadata = collect_metadata(tiff_tags_to_metadata(tags), (page.imagewidth, page.imagelength))
    metadata = metadata.with_losses(*_account_for_pages(page, others, tags), *_account_for_colours(tags, metadata))

    is_plain_ycbcr = page.photometric == YCBCR and page.compression != JPEG
    if page.compression in COMPRESSIONS_FOR_PILLOW or page.photometric == LAB or is_plain_ycbcr:
        pixels = _read_with_pillow(data, page, name, settings)
        is_turned = exif.read_orientation(tags) is not None
        frame = Frame(pixels if is_turned else turn_upright(pixels, metadata.orientation), metadata=metadata)
    else:
        frame = _interpret_samples(_read_samples(page), page, metadata)
        frame = replace(frame, pixels=turn_upright(np.ascontiguousarray(frame.pixels), metadata.orientation))
    return _tag_floats(frame) if frame.is_float else frame


def _account_for_pages(page: "TiffPage", others: Sequence["TiffPage"], tags: exif.Tags) -> set[Loss]:
    """The losses beyond the first directory, from which the metadata is read. Previews are none."""
    losses = account_for(set(page.tags.keys()) - tags.first.keys(), exif.LAYOUT_TAGS)
    if exif.SENSOR_TAGS & exif.find_unknown_tags(tags.first):  # Only in a raw file are they known.
        losses.add(Loss.OTHER_METADATA)
    further = [other for other in others if not other.is_reduced]
    losses |= {Loss.CHANNELS if other.is_mask else Loss.PICTURES for other in further}
    if page.imagedepth > 1:
        losses.add(Loss.PICTURES)
    if not further and len(others) < MAX_DIRECTORIES - 1:
        pages = (page, *others)
        ends = [tags.reader.find_end(offset) for offset in (*tags.offsets, *(each.offset for each in pages))]
        ends += [sum(piece) for each in pages for piece in zip(each.dataoffsets, each.databytecounts, strict=False)]
        losses |= account_for_trailer(tags.reader.data[max(ends) :])
    return losses


def _account_for_colours(tags: exif.Tags, metadata: Metadata) -> set[Loss]:
    """A TIFF may state its primaries and curve in tags of its own. A profile overrides them."""
    if metadata.icc:
        return set()
    if Tag.TransferFunction in tags.first:
        return {Loss.PROFILE}
    corners, white = (tags.reader.read_ratios(tags.first, tag) for tag in (Tag.PrimaryChromaticities, Tag.WhitePoint))
    return account_for_primaries((*corners, *white)) if corners else set()


def read_stored_numbers(data: bytes, name: str, settings: ReadSettings) -> Pixels | None:
    """A grey TIFF's numbers as they are stored, if `decode` scales them. They are not turned upright."""
    page, _ = _open_main_page(data, name, settings)
    is_integer = page.dtype is not None and page.dtype.kind in "iu"
    is_full_range = page.dtype in (np.uint8, np.uint16) and page.bitspersample in (8, 16)
    if page.photometric != BLACK_IS_ZERO or not is_integer or is_full_range or page.bitspersample < 8:
        return None
    return _read_samples(page)[..., :1]


def _open_main_page(data: bytes, name: str, settings: ReadSettings) -> tuple["TiffPage", list["TiffPage"]]:
    """The first page that is no preview or mask, checked before it is decoded, and all the others."""
    import tifffile

    directories = [page.aspage() for page in islice(tifffile.TiffFile(io.BytesIO(data)).pages, MAX_DIRECTORIES)]
    pages = [page for page in directories if not (page.is_reduced or page.is_mask)] or directories[:1]
    if not pages:
        raise FileError(name, DAMAGED)
    page = pages[0]
    settings.check_size(name, page.imagewidth, page.imagelength)
    check_value_count(name, page.size, settings)
    if page.tilewidth * page.tilelength > LARGE_TILE_PIXELS:
        settings.check_size(name, page.tilewidth, page.tilelength)

    if page.photometric not in COLOUR_CHANNELS:
        colour_space = getattr(page.photometric, "name", page.photometric)
        raise unsupported_error(name, f"a TIFF in the colour space {colour_space}")
    if page.samplesperpixel < COLOUR_CHANNELS[page.photometric]:
        raise unsupported_error(name, f"a colour TIFF with {page.samplesperpixel} channels")
    if page.compression not in COMPRESSIONS_FOR_PILLOW and page.compression not in tifffile.TIFF.DECOMPRESSORS:
        compression = getattr(page.compression, "name", page.compression)
        raise unsupported_error(name, f"a TIFF with the compression {compression}")
    if page.dtype is None or page.dtype.kind not in "buif":
        raise unsupported_error(name, f"a TIFF with this type of {page.bitspersample}-bit sample")
    # tifffile would fill what is missing with black.
    ends = [offset + length for offset, length in zip(page.dataoffsets, page.databytecounts, strict=True)]
    if not page.size or not any(page.databytecounts) or max(ends) > len(data):
        raise FileError(name, DAMAGED)
    directories += [inner.aspage() for inner in islice(page.pages or (), MAX_DIRECTORIES)]
    return page, [other for other in directories if other is not page]


def _read_with_pillow(data: bytes, page: "TiffPage", name: str, settings: ReadSettings) -> Pixels:
    """Pillow turns a TIFF upright itself, as its own tag says."""
    if page.bitspersample not in (1, 8):
        raise unsupported_error(name, f"a Lab or YCbCr TIFF with {page.bitspersample} bits")
    image = with_pillow.open_header(data, name, settings)
    image.seek(page.index)
    image.info.pop("xmp", None)  # It would follow that too, but only under the usual prefix.
    return with_pillow.load_pixels(image)


def _read_samples(page: "TiffPage") -> Pixels:
    """Height × width × samples, whether the file stores them by pixel or by plane."""
    planes, _, height, width, interleaved = page.shaped
    first_slice = page.asarray(maxworkers=1).reshape(page.shaped)[:, 0]
    return np.moveaxis(first_slice, 0, 2).reshape(height, width, planes * interleaved)


def _interpret_samples(stored: Pixels, page: "TiffPage", metadata: Metadata) -> Frame:
    """Grey or RGB with any alpha, from the channels of the page's colour space and its extra ones."""
    colour_count = COLOUR_CHANNELS[page.photometric]
    # OpenCV writes alpha without declaring it.
    extras = page.extrasamples or (STRAIGHT_ALPHA,) * (stored.shape[2] == colour_count + 1)
    alphas = [index for index, kind in enumerate(extras) if kind in (PREMULTIPLIED_ALPHA, STRAIGHT_ALPHA)][:1]
    used = [*range(colour_count), *(colour_count + index for index in alphas)]
    losses = []
    if len(used) < stored.shape[2]:
        stored = stored[..., used]
        losses.append(Loss.CHANNELS)

    if stored.dtype.kind == "f":
        pixels = stored.astype(np.float32, copy=False)
    else:
        stored_white = _find_stored_white(stored, page)
        pixels = samples.stretch_to_full_range(stored, stored_white)
        if stored_white > 65535 or (stored.dtype.kind == "i" and stored.min() < 0):
            losses.append(Loss.PRECISION)
    if alphas and extras[alphas[0]] == PREMULTIPLIED_ALPHA:
        pixels = samples.unpremultiply(pixels)

    colours, alpha = pixels[..., :colour_count], pixels[..., colour_count:]
    if page.photometric == WHITE_IS_ZERO:
        pixels = np.dstack([Frame(pixels).white - colours, alpha])
    elif page.photometric == PALETTE:
        pixels = np.dstack([_look_up_palette(stored[..., 0], page, pixels.dtype == np.uint8), alpha])
    elif page.photometric == CMYK:
        pixels = np.dstack([samples.cmyk_to_rgb(colours, metadata.icc), alpha])
        losses.append(Loss.CMYK)
    return Frame(pixels, metadata=metadata).with_losses(*losses)


def _find_stored_white(stored: Pixels, page: "TiffPage") -> int:
    if isinstance(page.bitspersample, tuple):  # tifffile stretches channels of unequal depth, as in RGB565.
        return int(np.iinfo(stored.dtype).max)
    sign_bits = 1 if stored.dtype.kind == "i" else 0
    white = 2 ** (page.bitspersample - sign_bits) - 1
    if page.bitspersample < 32:
        return white
    largest = stored.max()
    return next((narrow for narrow in NARROW_WHITES if largest <= narrow), white)


def _look_up_palette(indexes: Pixels, page: "TiffPage", is_8_bit: bool) -> Pixels:
    """A palette has 16 bits, but some programs fill it with 8-bit values, in either byte."""
    palette = np.asarray(page.colormap).T
    if palette.max() <= 255:
        palette = palette * np.uint16(257)
    return ((palette >> 8).astype(np.uint8) if is_8_bit else palette)[indexes.astype(np.intp)]


def _tag_floats(frame: Frame) -> Frame:
    """Floats are linear light in the primaries of their profile, unless that has a display curve."""
    profile = frame.metadata.icc
    if not profile or not icc.profile_fits(profile, frame.is_grey):
        return replace(frame, encoding="linear")
    if icc.has_display_curve(profile, frame.is_grey) and frame.pixels.max() <= MAX_DISPLAY_VALUE:
        return frame
    return replace(frame, encoding="linear", primaries=icc.read_primaries(profile))


def encode(frame: Frame, settings: WriteSettings) -> bytes:
    """The file starts with the EXIF block, so that the pointers in its maker note stay true.

    tifffile's whole file follows, and then a new first directory that lists the pixels and the metadata.
    """
    tags = exif.read_tags(frame.metadata.exif or b"")
    writer = ifd.Writer(tags.reader.order, tags.reader.data) if tags else ifd.Writer("<")
    bare = ifd.Reader(_encode_pixels(frame, writer.order), writer.order, is_bigtiff=False)
    first = bare.read_directory(bare.first_offset)
    shift = writer.append(bare.data)
    strip_offsets = [offset + shift for offset in bare.read_integers(first, Tag.StripOffsets)]
    first[Tag.StripOffsets] = writer.make_entry(ifd.LONG, strip_offsets)
    for tag in RESOLUTION_TAGS:
        first.pop(tag, None)  # tifffile makes up a resolution of 1.

    if tags:
        first |= exif.select_descriptive_tags(tags.first)
        first |= {tag: tags.first[tag] for tag in (IFD.Exif, IFD.GPSInfo) if tag in tags.first}
    return writer.finish(first | _make_metadata_entries(frame.metadata, writer))


def _encode_pixels(frame: Frame, byte_order: str) -> bytes:
    import tifffile

    file = io.BytesIO()
    tifffile.imwrite(
        file,
        squeeze_grey(frame.pixels),
        byteorder="<" if byte_order == "<" else ">",
        bigtiff=False,
        photometric="minisblack" if frame.is_grey else "rgb",
        planarconfig="contig" if frame.pixels.shape[2] > 1 else None,
        extrasamples=["unassalpha"] if frame.has_alpha else None,
        compression="zlib",
        compressionargs={"level": DEFLATE_LEVEL},
        predictor=not frame.is_float,
        # Without these two, tifffile would describe the array and name itself in the file.
        metadata=None,
        software=False,
        maxworkers=1,
    )
    return file.getvalue()


def _make_metadata_entries(metadata: Metadata, writer: ifd.Writer) -> ifd.Directory:
    records = iptc.read_resources(metadata.iptc or b"").get(iptc.RECORDS, b"")
    entries: ifd.Directory = {
        Tag.InterColorProfile: ifd.Entry(ifd.UNDEFINED, metadata.icc or b""),
        Tag.XMLPacket: ifd.Entry(ifd.BYTE, metadata.xmp or b""),
        Tag.ImageResources: ifd.Entry(ifd.BYTE, metadata.iptc or b""),
        Tag.IPTCNAA: ifd.Entry(ifd.UNDEFINED, records),
    }
    if metadata.dpi:
        across, down = (Fraction(dots).limit_denominator(MAX_DPI_DENOMINATOR) for dots in metadata.dpi)
        entries[Tag.XResolution] = writer.make_entry(ifd.RATIONAL, across.as_integer_ratio())
        entries[Tag.YResolution] = writer.make_entry(ifd.RATIONAL, down.as_integer_ratio())
        entries[Tag.ResolutionUnit] = writer.make_entry(ifd.SHORT, [exif.INCH])
    return {tag: entry for tag, entry in entries.items() if entry.value}
