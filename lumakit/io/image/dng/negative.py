"""A DNG's tags, and the values that it stores."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from PIL.ExifTags import Base as Tag

from lumakit.frame import Pixels
from lumakit.io.image import libraw, tiff_tree
from lumakit.io.image.guards import check_value_count, unsupported_error
from lumakit.io.metadata import ifd
from lumakit.io.settings import ReadSettings

if TYPE_CHECKING:
    from tifffile import TiffPage

COLUMN_INTERLEAVE_FACTOR = 52547
# NumPy's codes for TIFF's types. A rational is two numbers.
NUMBER_CODES = {1: "u1", 3: "u2", 4: "u4", 5: "u4", 6: "i1", 7: "u1", 8: "i2", 9: "i4", 10: "i4", 11: "f4", 12: "f8"}
RATIONAL_TYPES = (5, 10)
# A value of Compression.
LOSSLESS_JPEG = 7


@dataclass(frozen=True)
class Negative:
    """`offset` is that of the directory of the sensor's values. `entries` are its tags and the first directory's."""

    name: str
    reader: ifd.Reader
    directories: dict[int, ifd.Directory]
    offset: int
    entries: ifd.Directory

    @classmethod
    def open(cls, reader: ifd.Reader, name: str) -> "Negative | None":
        """None if no main picture holds a sensor's values."""
        directories = tiff_tree.read_directories(reader)
        for offset, directory in directories.items():
            is_main = reader.read_integer(directory, Tag.NewSubfileType) == tiff_tree.MAIN_PICTURE
            if is_main and tiff_tree.holds_sensor_values(reader, directory):
                first = directories[reader.first_offset]
                # The tags below Copyright's number describe the first directory's own pixels.
                shared = {tag: entry for tag, entry in first.items() if tag > Tag.Copyright}
                return cls(name, reader, directories, offset, shared | directory)
        return None

    def get_bytes(self, tag: int) -> bytes:
        return self.entries[tag].value if tag in self.entries else b""

    def get_numbers(self, tag: int, default: Sequence[float] = ()) -> Pixels:
        """A tag's values as float64. Cameras write 0/0 for what they do not know, which gives the default too."""
        entry = self.entries.get(tag)
        if entry is not None and entry.kind in NUMBER_CODES:
            numbers = np.frombuffer(entry.value, self.reader.order + NUMBER_CODES[entry.kind]).astype(np.float64)
            if entry.kind in RATIONAL_TYPES:
                numbers = numbers[::2] / np.where(numbers[1::2], numbers[1::2], np.nan)
            if np.isfinite(numbers).all():
                return numbers
        return np.array(default, np.float64)

    def get_integers(self, tag: int, default: Sequence[int] = ()) -> list[int]:
        return [round(number) for number in self.get_numbers(tag, default)]

    def open_page(self, offset: int, settings: ReadSettings) -> "TiffPage":
        """The picture of the directory at `offset`, checked against the limit on size."""
        import tifffile

        file = tifffile.TiffFile(io.BytesIO(self.reader.data))
        file.filehandle.seek(offset)
        page = tifffile.TiffPage(file, 0)
        settings.check_size(self.name, max(page.imagewidth, page.tilewidth), max(page.imagelength, page.tilelength))
        check_value_count(self.name, page.size, settings)
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            raise unsupported_error(self.name, f"a DNG with the compression {int(page.compression)}")
        # tifffile would fill what is missing with black.
        if not page.size or len(page.dataoffsets) < np.prod(page.chunked) or not all(page.databytecounts):
            raise ValueError("some of its pixels are missing")
        return page

    def read_stored_values(self, settings: ReadSettings) -> Pixels:
        """The sensor's values in the file's own type, height × width × planes."""
        if max(self.get_integers(Tag.SubTileBlockSize, [1])) > 1:
            raise unsupported_error(self.name, "a DNG whose tiles are stored in blocks")
        page = self.open_page(self.offset, settings)
        factors = [self.get_integers(tag, [1])[0] for tag in (Tag.RowInterleaveFactor, COLUMN_INTERLEAVE_FACTOR)]
        if page.compression == LOSSLESS_JPEG and factors == [1, 1]:
            values = libraw.unpack(self._remove_linearization(), self.name, settings)
            if values is not None and values.shape[:2] == (page.imagelength, page.imagewidth):
                return values[..., : page.samplesperpixel]
        values = read_page(page)
        for axis, factor in enumerate(factors):
            if factor > 1:  # The first of every `factor` lines are stored first, then the second, and so on.
                stored_order = np.argsort(np.arange(values.shape[axis]) % factor, kind="stable")
                values = values.take(np.argsort(stored_order), axis)
        return values

    def _remove_linearization(self) -> bytes:
        """The file with a table that changes nothing. LibRaw would apply the real one before the first opcodes."""
        data, table = self.reader.data, self.entries.get(Tag.LinearizationTable)
        if table is None:
            return data
        identity = np.arange(len(table.value) // 2).astype(self.reader.order + "u2").tobytes()
        return data[: table.offset] + identity + data[table.offset + len(identity) :]


def read_page(page: "TiffPage") -> Pixels:
    """Height × width × planes, whether the file stores them by pixel or by plane."""
    stored = page.asarray(maxworkers=1).reshape(page.shaped)[:, 0]
    return np.moveaxis(stored, 0, 2).reshape(page.imagelength, page.imagewidth, -1)
