"""The chunks of a PNG, and the metadata in them. A chunk is a length, a type, a body and a checksum."""

import io
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from lumakit.frame import Loss, Metadata, Text
from lumakit.io.image.chunks import PNG_SIGNATURE_BYTES, walk_png
from lumakit.io.metadata import exif, iptc
from lumakit.io.metadata.accounts import account_for, account_for_copies, account_for_trailer

METADATA_CHUNKS = (b"tEXt", b"zTXt", b"iTXt", b"eXIf", b"iCCP")
# The decoders read these.
PICTURE_CHUNKS = (
    b"IHDR", b"PLTE", b"IDAT", b"IEND", b"tRNS", b"gAMA", b"cHRM", b"sRGB", b"cICP", b"pHYs", b"acTL", b"fcTL", b"fdAT",
)  # fmt: skip
# These describe the old pixels or the old file: a background, significant bits, palettes for poor screens, light
# levels, the time of the last change, the place on a page, and where Apple's decoder may split its work.
STALE_CHUNKS = (b"bKGD", b"sBIT", b"hIST", b"sPLT", b"cLLI", b"cLLi", b"tIME", b"oFFs", b"vpAg", b"caNv", b"iDOT")
NAMED_LOSSES = {b"gmAP": Loss.GAIN_MAP, b"gdAT": Loss.GAIN_MAP}
XMP_KEYWORD = b"XML:com.adobe.xmp"
# ImageMagick and ExifTool store other standards as text in hexadecimal, under this keyword and the standard's name.
RAW_PROFILE = b"Raw profile type "
RAW_PROFILE_FIELDS = {b"exif": "exif", b"app1": "exif", b"xmp": "xmp", b"iptc": "iptc", b"8bim": "iptc", b"icc": "icc"}
RAW_PROFILE_LINE_BYTES = 36
# All compressed metadata together may grow to this many bytes. Deflate can make a small file a thousand times larger.
MAX_INFLATED_BYTES = 64 << 20


def pack_chunk(kind: bytes, body: bytes) -> bytes:
    """A chunk as it is stored."""
    return struct.pack(">I4s", len(body), kind) + body + struct.pack(">I", zlib.crc32(kind + body))


def remove_metadata(data: bytes) -> bytes:
    """The file without the chunks that `read_metadata` reads. Pillow refuses a file in which they are large."""
    view = memoryview(data)
    kept = (view[place] for kind, place, _ in walk_png(io.BytesIO(data)) if kind not in METADATA_CHUNKS)
    return b"".join([view[:PNG_SIGNATURE_BYTES], *kept])


class _Inflater:
    """Decompresses the chunks of one file, up to a limit on them all."""

    def __init__(self) -> None:
        self._bytes_left = MAX_INFLATED_BYTES

    def inflate(self, compressed: bytes) -> bytes:
        stream = zlib.decompressobj()
        allowance, self._bytes_left = self._bytes_left, 0  # A stream that fails has used up an unknown amount.
        value = stream.decompress(compressed, allowance + 1)
        if not stream.eof or len(value) > allowance:
            raise ValueError("the stream is cut off or too long")
        self._bytes_left = allowance - len(value)
        return value


def read_metadata(data: bytes, header: Metadata) -> Metadata:
    """The metadata as it is stored, before or after the pixels. `header` has what Pillow read from the other chunks."""
    inflater = _Inflater()
    blocks: defaultdict[str, list[bytes]] = defaultdict(list)
    raw_profiles: defaultdict[str, list[bytes]] = defaultdict(list)
    texts = []
    chunks = list(walk_png(io.BytesIO(data)))
    known = (*METADATA_CHUNKS, *PICTURE_CHUNKS, *STALE_CHUNKS)
    losses = account_for((chunk.kind for chunk in chunks), known, NAMED_LOSSES)
    losses |= account_for_trailer(data[chunks[-1].whole.stop :] if chunks else b"")
    for kind, _, place in chunks:
        if kind not in METADATA_CHUNKS:
            continue
        body = data[place]
        try:
            if kind == b"eXIf":
                blocks["exif"].append(body.removeprefix(exif.PREFIX))
            elif kind == b"iCCP":
                blocks["icc"].append(inflater.inflate(body.partition(b"\0")[2][1:]))
            elif (text := _read_text(kind, body, inflater)).keyword == XMP_KEYWORD:
                blocks["xmp"].append(text.value)
            elif field := RAW_PROFILE_FIELDS.get(text.keyword.lower().partition(RAW_PROFILE.lower())[2]):
                _, _, digits = text.value.lstrip().split(b"\n", 2)  # A title and the length come first.
                raw_profiles[field].append(bytes.fromhex(digits.decode()).removeprefix(exif.PREFIX))
            else:
                texts.append(text)
        except (ValueError, zlib.error):
            losses.add(Loss.PROFILE if kind == b"iCCP" else Loss.OTHER_METADATA)

    copies = [blocks[field] + raw_profiles[field] for field in ("icc", "exif", "xmp")]
    profile, block, packet = (next(iter(found), None) for found in copies)
    return replace(
        header,
        icc=profile,
        exif=block,
        xmp=packet,
        iptc=b"".join(map(iptc.wrap_records, raw_profiles["iptc"])),
        texts=tuple(texts),
        losses=frozenset(losses | account_for_copies(*copies)),
    )


def _read_text(kind: bytes, body: bytes, inflater: _Inflater) -> Text:
    """After the keyword, zTXt names its compression in one byte, and iTXt in two."""
    keyword, rest = body.split(b"\0", 1)
    if kind == b"iTXt":
        language, translated_keyword, value = rest[2:].split(b"\0", 2)
        return Text(keyword, inflater.inflate(value) if rest[0] else value, language, translated_keyword)
    value = inflater.inflate(rest[1:]) if kind == b"zTXt" else rest
    return Text(keyword, value if keyword == XMP_KEYWORD else value.decode("latin-1").encode())


def make_metadata_chunks(metadata: Metadata) -> Iterator[bytes]:
    """The chunks for what `read_metadata` reads."""
    if metadata.icc:
        # The profile's name ends with a zero, and the next zero names the compression.
        yield pack_chunk(b"iCCP", b"ICC\0\0" + zlib.compress(metadata.icc))
    if metadata.exif:
        yield pack_chunk(b"eXIf", metadata.exif.removeprefix(exif.PREFIX))
    if metadata.xmp:
        yield _pack_international_text(Text(XMP_KEYWORD, metadata.xmp))
    if metadata.iptc:
        digits = metadata.iptc.hex("\n", -RAW_PROFILE_LINE_BYTES).encode()
        yield _pack_text(Text(RAW_PROFILE + b"iptc", b"\nIPTC profile\n%8d\n%b\n" % (len(metadata.iptc), digits)))
    yield from map(_pack_text, metadata.texts)


def _pack_text(text: Text) -> bytes:
    """tEXt, which more programs read, serves wherever its Latin-1 can hold the text."""
    if text.language or text.translated_keyword:
        return _pack_international_text(text)
    try:
        value = text.value.decode().encode("latin-1")
    except UnicodeDecodeError:
        value = text.value  # A comment in an unknown encoding.
    except UnicodeEncodeError:
        return _pack_international_text(text)
    return pack_chunk(b"tEXt", text.keyword + b"\0" + value)


def _pack_international_text(text: Text) -> bytes:
    uncompressed = b"\0\0"
    fields = [text.keyword, uncompressed + text.language, text.translated_keyword, text.value]
    return pack_chunk(b"iTXt", b"\0".join(fields))
