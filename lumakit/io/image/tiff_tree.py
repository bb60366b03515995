"""All the picture directories of a file that has the structure of a TIFF, as most raw files do."""

from PIL.ExifTags import Base as Tag

from lumakit.io.metadata import ifd

# A stack of pictures may have this many pages. No more are looked at.
MAX_DIRECTORIES = 1024
# The value of NewSubfileType for a picture that is no preview, mask or depth map.
MAIN_PICTURE = 0
# The values of PhotometricInterpretation for a sensor's values: behind a mosaic of filters, or demosaiced.
MOSAIC = 32803
LINEAR_RAW = 34892


def read_directories(reader: ifd.Reader) -> dict[int, ifd.Directory]:
    """The pages and their sub-directories, by offset. One that lies beyond the data is empty."""
    found: dict[int, ifd.Directory] = {}
    waiting = [reader.first_offset]
    # Directories that overlap could each hold a copy of the whole file.
    bytes_left = 2 * len(reader.data)
    while waiting and len(found) < MAX_DIRECTORIES and bytes_left > 0:
        offset = waiting.pop()
        if offset and offset not in found:
            directory = found[offset] = reader.read_directory(offset)
            bytes_left -= sum(len(entry.value) for entry in directory.values())
            if directory:
                waiting += [reader.read_next_offset(offset), *reversed(reader.read_integers(directory, Tag.SubIFDs))]
    return found


def holds_sensor_values(reader: ifd.Reader, directory: ifd.Directory) -> bool:
    return reader.read_integer(directory, Tag.PhotometricInterpretation) in (MOSAIC, LINEAR_RAW)


def read_size(reader: ifd.Reader, directory: ifd.Directory) -> tuple[int, int]:
    """Width and height."""
    return reader.read_integer(directory, Tag.ImageWidth), reader.read_integer(directory, Tag.ImageLength)
