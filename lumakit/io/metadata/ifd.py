"""The directories of tags that TIFF and EXIF share.

A header gives the byte order and points to the first directory: a count, that many entries, and a pointer to the next
directory. An entry holds a tag's number, a type, a count, and the value or a pointer to it. Every pointer counts from
the start of the header. BigTIFF has wider counts and pointers; it is read, and never written.
"""

import struct
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED = 1, 2, 3, 4, 5, 7
# The bytes of one value, by type. Those from 16 up exist only in BigTIFF.
TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 18: 8, 129: 1}
BIGTIFF_TYPES = (16, 18)
# The `struct` codes of the types that are read as numbers. A rational is two integers.
INTEGER_CODES = {1: "B", 3: "H", 4: "I", 5: "I", 10: "i", 13: "I", 16: "Q", 18: "Q"}
BYTE_ORDERS = {b"II": "<", b"MM": ">"}
SIGNATURES = {"<": b"II*\0", ">": b"MM\0*"}
HEADER_BYTES = 8
COUNT_BYTES = 2
ENTRY_BYTES = 12
POINTER_BYTES = 4


class Entry(NamedTuple):
    """`value` is in the file's byte order, and `offset` is where it was read from."""

    kind: int
    value: bytes
    offset: int = 0


Directory: TypeAlias = dict[int, Entry]


@dataclass(frozen=True)
class Reader:
    """Reads directories, passing over whatever is damaged. `order` is the byte order, as `struct` names it."""

    data: bytes
    order: str
    is_bigtiff: bool

    @classmethod
    def open(cls, data: bytes) -> "Reader | None":
        """None if the data does not start with a byte order. Raw files differ in the two bytes after that."""
        order = BYTE_ORDERS.get(data[:2])
        return cls(data, order, is_bigtiff=b"+" in data[2:4]) if order else None

    @property
    def first_offset(self) -> int:
        return self._read_number("Q", 8) if self.is_bigtiff else self._read_number("I", 4)

    def read_next_offset(self, offset: int) -> int:
        """Where the directory after the one at `offset` starts, or 0."""
        return self._read_number("Q" if self.is_bigtiff else "I", self._locate_entries(offset).stop)

    def read_directory(self, offset: int) -> Directory:
        pointer_code = "Q" if self.is_bigtiff else "I"
        pointer_bytes = struct.calcsize(pointer_code)
        directory: Directory = {}
        # Values that overlap could add up to the square of the data's length.
        bytes_left = len(self.data)
        for position in self._locate_entries(offset):
            tag, kind, count, start = struct.unpack_from(f"{self.order}HH2{pointer_code}", self.data, position)
            length = count * TYPE_BYTES.get(kind, 0)
            if length <= pointer_bytes:
                start = position + 4 + pointer_bytes
            if 0 < length <= min(bytes_left, len(self.data) - start):
                directory.setdefault(tag, Entry(kind, self.data[start : start + length], start))
                bytes_left -= length
        return directory

    def has_unreadable_entries(self, offset: int) -> bool:
        """Whether `read_directory` passes over an entry that is not merely empty."""
        count_code = "Q" if self.is_bigtiff else "I"
        filled = [at for at in self._locate_entries(offset) if self._read_number(count_code, at + 4)]
        return len(filled) > len(self.read_directory(offset))

    def find_end(self, offset: int) -> int:
        """Where a directory or the last of its values ends."""
        entries_end = self._locate_entries(offset).stop + (8 if self.is_bigtiff else POINTER_BYTES)
        return max([entries_end, *(entry.offset + len(entry.value) for entry in self.read_directory(offset).values())])

    def read_integers(self, directory: Directory, tag: int) -> tuple[int, ...]:
        """A tag's values. There are none if it is missing or has another type."""
        entry = directory.get(tag)
        if entry is None or entry.kind not in INTEGER_CODES:
            return ()
        code = INTEGER_CODES[entry.kind]
        return struct.unpack(f"{self.order}{len(entry.value) // struct.calcsize(code)}{code}", entry.value)

    def read_integer(self, directory: Directory, tag: int, default: int = 0) -> int:
        return next(iter(self.read_integers(directory, tag)), default)

    def read_ratios(self, directory: Directory, tag: int) -> tuple[float, ...]:
        """A tag's fractions. One over 0 counts as 0."""
        integers = self.read_integers(directory, tag)
        return tuple(top / bottom if bottom else 0 for top, bottom in zip(integers[::2], integers[1::2], strict=False))

    def read_ratio(self, directory: Directory, tag: int) -> float:
        return next(iter(self.read_ratios(directory, tag)), 0)

    def remove_entries(self, target: bytearray, offset: int, tags: Collection[int]) -> None:
        """In a copy of an EXIF block, close up a directory over `tags` and make it the last. No value moves."""
        positions = self._locate_entries(offset)
        if not positions:
            return
        kept = [self.data[at : at + positions.step] for at in positions if self._read_number("H", at) not in tags]
        packed = struct.pack(f"{self.order}H", len(kept)) + b"".join(kept)
        end = positions.stop + POINTER_BYTES
        target[offset:end] = packed.ljust(end - offset, b"\0")

    def _locate_entries(self, offset: int) -> range:
        """The position of each entry that lies within the data."""
        if not HEADER_BYTES <= offset < len(self.data):
            return range(0)
        count_code, entry_bytes = ("Q", 20) if self.is_bigtiff else ("H", ENTRY_BYTES)
        start = offset + struct.calcsize(count_code)
        count = min(self._read_number(count_code, offset), (len(self.data) - start) // entry_bytes)
        return range(start, start + count * entry_bytes, entry_bytes)

    def _read_number(self, code: str, position: int) -> int:
        if position + struct.calcsize(code) > len(self.data):
            return 0
        return struct.unpack_from(self.order + code, self.data, position)[0]


class Writer:
    """Appends directories to a header, or to a whole block in which nothing may move."""

    def __init__(self, order: str, start: bytes = b"") -> None:
        self.order = order
        self.data = bytearray(start or SIGNATURES[order] + bytes(POINTER_BYTES))

    def make_entry(self, kind: int, integers: Sequence[int]) -> Entry:
        return Entry(kind, struct.pack(f"{self.order}{len(integers)}{INTEGER_CODES[kind]}", *integers))

    def append(self, value: bytes) -> int:
        """Add bytes at an even offset, and return it."""
        self.data += bytes(len(self.data) % 2)
        offset = len(self.data)
        self.data += value
        return offset

    def append_directory(self, directory: Directory, in_place: Collection[int] = ()) -> int:
        """Add a directory and its values, and return its offset. The values of the tags `in_place` are there."""
        packed = [struct.pack(f"{self.order}H", len(directory))]
        for tag, entry in sorted(directory.items()):
            field = entry.value
            if len(field) > POINTER_BYTES:
                field = struct.pack(f"{self.order}I", entry.offset if tag in in_place else self.append(entry.value))
            count = len(entry.value) // TYPE_BYTES[entry.kind]
            packed.append(struct.pack(f"{self.order}HHI4s", tag, entry.kind, count, field))
        return self.append(b"".join(packed) + bytes(POINTER_BYTES))

    def finish(self, first: Directory) -> bytes:
        """Add the first directory, and return the whole."""
        self.data[4:HEADER_BYTES] = struct.pack(f"{self.order}I", self.append_directory(first))
        return bytes(self.data)
