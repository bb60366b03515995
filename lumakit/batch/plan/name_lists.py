"""Reading the list of `--files-from`, as find, editors and Windows write it.

A misread list must never name a file that its writer did not mean. UTF-16 taken for names that end in NUL would name
"." and "/", and a wrong code page could name another picture.
"""

import codecs
import logging
import os
import string
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import PurePath

from lumakit.batch.jobs import STANDARD_STREAM
from lumakit.configs import text_files
from lumakit.errors import UsageError
from lumakit.io.streams import name_input

log = logging.getLogger(__name__)

# The narrower encodings come last, since UTF-32 read as UTF-16 shows as much ASCII.
WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
# Bytes from the start of a list by which those are told apart. Any few names would do.
SAMPLE_BYTES = 4096
# The code pages that are tried on names that are not UTF-8: those of Windows, of its console, and of the old Mac OS.
CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258", "cp874",
    "cp932", "cp936", "cp949", "cp950", "cp437", "cp850", "cp852", "cp866", "mac-roman",
)  # fmt: skip
# This turns any bytes into a name and back. On Windows, `os.fsdecode` refuses those that are not UTF-8.
NAME_CODEC = (sys.getfilesystemencoding(), "surrogateescape")
ENCODING_REMEDY = "give --list-encoding, or save it as UTF-8"


def _find_unmarked_wide_encoding(data: bytes) -> str | None:
    """Tell UTF-16 or UTF-32 without a byte-order mark from names that end in NUL.

    Split at NUL, wide text falls into single letters. A true list has such names only if they exist.
    """
    if b"\0" not in data:
        return None
    letters = {part for part in data.rstrip(b"\r\n").split(b"\0") if len(part) == 1}
    if b"/" not in letters and (len(letters) < 2 or all(map(os.path.lexists, letters))):
        return None

    def count_ascii(encoding: str) -> int:
        return sum(character in string.printable for character in data[:SAMPLE_BYTES].decode(encoding, "replace"))

    return max(WIDE_ENCODINGS, key=count_ascii)


def _trim_line(line: str) -> str:
    """Drop the blanks that an editor or Windows' echo leaves at the end, unless a file has them in its name."""
    trimmed = line.rstrip(" \t")
    return line if trimmed == line or os.path.lexists(line) else trimmed


def _split_names(text: str) -> list[str]:
    """Split at NUL if there is one, and else into lines. Other characters that may end a line belong to a name."""
    text = text.rstrip(text_files.DOS_END_OF_FILE)
    if "\0" in text:
        names = text.split("\0")
    elif "\n" in text:
        names = [_trim_line(line.rstrip("\r")) for line in text.split("\n")]
    else:
        names = text.split("\r")
    # Lists that were joined with cat have a byte-order mark at the start of each.
    names = [name.removeprefix(text_files.BYTE_ORDER_MARK) for name in names]
    return [name for name in names if name.strip()]


def _decode_legacy_names(names: list[str], list_name: str) -> list[str]:
    """Read a list that is not UTF-8 in the one code page in which it names existing files.

    Its bytes may also be the files' very names, so they count as the first reading.
    """
    doubtful = [name for name in dict.fromkeys(names) if not name.isascii()]
    readings = {tuple(doubtful): "raw bytes"}
    for code_page in CODE_PAGES:
        with suppress(UnicodeError):
            readings.setdefault(tuple(name.encode(*NAME_CODEC).decode(code_page) for name in doubtful), code_page)
    found = {reading: tuple(filter(os.path.lexists, reading)) for reading in readings}
    best = max(readings, key=lambda reading: len(found[reading]))
    if found[tuple(doubtful)]:
        return names
    if 2 * len(found[best]) <= len(doubtful):  # A few names may match by chance, but not most.
        log.warning(
            "%s: it is not UTF-8, and no code page turns it into names that exist; %s", list_name, ENCODING_REMEDY
        )
        return names
    for other, files in found.items():
        if len(files) == len(found[best]) and files != found[best]:
            cause = f"it names some files in {readings[best]} and others in {readings[other]}"
            raise UsageError(f"{list_name}: {cause}; {ENCODING_REMEDY}")
    log.info("%s: it is read as %s", list_name, readings[best])
    decoded = dict(zip(doubtful, best, strict=True))
    return [decoded.get(name, name) for name in names]


def parse_name_list(data: bytes, list_name: str, encoding: str | None = None) -> list[str]:
    """Return the names in a list. `list_name` is what errors call it."""
    encoding = encoding or text_files.find_marked_encoding(data) or _find_unmarked_wide_encoding(data)
    if encoding:
        try:
            return _split_names(data.decode(encoding))
        except UnicodeError as error:
            raise UsageError(f"{list_name}: it is not valid {encoding}; {ENCODING_REMEDY}") from error
    names = _split_names(data.removeprefix(codecs.BOM_UTF8).decode(*NAME_CODEC))
    try:
        data.decode("utf-8")
    except UnicodeError:
        return _decode_legacy_names(names, list_name)
    return names


def _drop_walked_folders(names: Sequence[str]) -> list[str]:
    """Leave out the folders that find prints along with its files. A search of them would add files that it left out.

    Those are the folders that hold another listed name, and the folders inside them.
    """
    folders = {PurePath(name) for name in names if os.path.isdir(name)}
    if not folders:
        return list(names)
    walked = folders & {parent for name in names for parent in PurePath(name).parents}
    passed_over = {folder for folder in folders if not walked.isdisjoint([folder, *folder.parents])}
    return [name for name in names if PurePath(name) not in passed_over]


def read_name_list(path: str, max_megabytes: float, encoding: str | None = None) -> list[str]:
    """Read the names in a list, from standard input for "-". A "-" among them is a file of that name."""
    file = sys.stdin.fileno() if path == STANDARD_STREAM else path
    list_name = name_input(path)
    data = text_files.read_limited(file, list_name, max_megabytes, limit_flag="--max-list-mb")
    names = _drop_walked_folders(parse_name_list(data, list_name, encoding))
    return ["./-" if name == STANDARD_STREAM else name for name in names]
