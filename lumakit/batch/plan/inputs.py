"""From the names on a command line to sources, and from a source to its side inputs."""

import glob
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import NamedTuple

from lumakit import system
from lumakit.batch.jobs import STANDARD_STREAM, Source
from lumakit.batch.plan import templates
from lumakit.batch.plan.rollover import order_as_shot
from lumakit.errors import FileError
from lumakit.io import formats, numbering
from lumakit.ops.catalog import OPS
from lumakit.roles import SideInput

COMMANDS = {*OPS, "run"}
MEDIA_EXTENSIONS = formats.PICTURES | formats.VIDEOS
# A default output is STEM.COMMAND[.LAYER[.NUMBER]].EXT, so at most this many parts follow the stem.
MAX_PARTS_AFTER_STEM = 4
# Folders in which a NAS or a system keeps thumbnails, snapshots and deleted files, in lower case. The hidden ones need
# no entry.
LITTER_FOLDERS = frozenset({
    "@eadir", "#recycle", "#snapshot", "@sharesnap", "@tmp",  # Synology
    "@recycle", "@recently-snapshot", "@transcode", "@__thumb",  # QNAP
    "~snapshot",  # NetApp
    "$recycle.bin", "recycler", "system volume information",  # Windows
    "__macosx", "network trash folder", "temporary items",  # macOS
    "lost+found",  # Linux
})  # fmt: skip


def expand_patterns(names: Iterable[str]) -> list[str]:
    """Replace * and ? by the names that match, where no shell has done that."""
    if system.SHELL_EXPANDS_PATTERNS:
        return list(names)
    expanded = []
    for name in names:
        # A bracket is an ordinary character there. A pattern that matches nothing stays, and its job fails.
        matches = glob.glob(name.replace("[", "[[]")) if "*" in name or "?" in name else []
        expanded += sorted(matches, key=numbering.natural_sort_key) or [name]
    return expanded


def path_to_source(path: str) -> Source:
    """A pattern such as frames/%05d.png is a sequence, unless a file has that very name."""
    if numbering.is_pattern(path) and not os.path.lexists(path) and (frames := numbering.find_frames(path)):
        numbers = {member: number for number, member in frames.items()}
        members = tuple(order_as_shot(list(numbers)))
        return Source(path, members, tuple(numbers[member] for member in members))
    return Source(path)


def _list_folder(folder: str, extensions: frozenset[str]) -> tuple[list[str], list[str]]:
    """Name a folder's visible files with these extensions, and its subfolders that are not litter, in natural order."""
    with os.scandir(folder) as entries:
        visible = [entry for entry in entries if not system.is_hidden(entry)]
    visible.sort(key=lambda entry: numbering.natural_sort_key(entry.name))
    files = [
        entry.name
        for entry in visible
        if formats.extension_of(entry.name) in extensions and (entry.is_file() or entry.is_symlink())
    ]
    subfolders = [entry.name for entry in visible if entry.is_dir(follow_symlinks=False)]
    return files, [name for name in subfolders if name.lower() not in LITTER_FOLDERS]


def _drop_earlier_results(names: list[str], command: str) -> list[str]:
    """Leave out what a run without -o wrote: this command's results, and any command's whose original is there too."""
    # A result's stem may have kept its original's extension.
    stems = {*names, *map(templates.file_stem, names)}

    def is_result(name: str) -> bool:
        parts = name.split(".")
        for index in range(max(1, len(parts) - MAX_PARTS_AFTER_STEM), len(parts) - 1):
            stem, marker = ".".join(parts[:index]), parts[index]
            if marker == command or (marker in COMMANDS and stem in stems):
                return True
        return False

    return [name for name in names if not is_result(name)]


class FoundSource(NamedTuple):
    """`in_folder` says that the search of a folder found it, so that the user did not name it."""

    source: Source
    in_folder: bool


@dataclass
class SourceSearch:
    """Finds the sources behind files, patterns and folders.

    Earlier results of `command` are passed over. With `folders_are_clips`, a folder's pictures are one source.
    A recursive search does not enter `skipped_folders`, nor the folder that `output_folder` gives for the one that is
    being searched. Both are real paths. Whatever matches a glob in `exclude`, from the right of its path, is left out.
    """

    command: str | None
    recursive: bool
    folders_are_clips: bool
    output_folder: Callable[[str], str | None] = lambda _: None
    skipped_folders: set[str] = field(default_factory=set)
    exclude: Sequence[str] = ()

    def find_sources(self, names: Iterable[str]) -> Iterator[FoundSource]:
        for name in dict.fromkeys(names):
            if name != STANDARD_STREAM and os.path.isdir(name):
                for source in self._search_folder(name, subfolder=""):
                    yield FoundSource(source, in_folder=True)
            elif name == STANDARD_STREAM or not self._is_excluded(name):
                yield FoundSource(path_to_source(name), in_folder=False)

    def _is_excluded(self, *path_parts: str) -> bool:
        return any(PurePath(*path_parts).match(pattern) for pattern in self.exclude)

    def _search_folder(self, folder: str, subfolder: str) -> Iterator[Source]:
        try:
            names, children = _list_folder(folder, MEDIA_EXTENSIONS)
        except OSError:
            yield Source(folder)  # Its job fails, with the cause.
            return
        if self.command:
            names = _drop_earlier_results(names, self.command)
        names = [name for name in names if not self._is_excluded(folder, name)]
        children = [name for name in children if not self._is_excluded(folder, name)]
        if self.folders_are_clips:
            stills = [name for name in names if formats.extension_of(name) in formats.PICTURES - {"gif"}]
            if stills:
                members = order_as_shot([os.path.join(folder, name) for name in stills])
                yield Source(folder, tuple(members), subfolder=subfolder)
                names = sorted(set(names) - set(stills))
        for name in names:
            yield Source(os.path.join(folder, name), subfolder=subfolder)
        if self.recursive:
            for child in children:
                path = os.path.join(folder, child)
                if os.path.realpath(path) not in (*self.skipped_folders, self.output_folder(folder)):
                    yield from self._search_folder(path, os.path.join(subfolder, child))


class SideMatcher:
    """Finds each source's side input, from a flag that names a file, a sequence, a template or a folder."""

    def __init__(self, side: SideInput, flag_value: str) -> None:
        self.side = side
        self.flag_value = flag_value
        self._folder_indexes: dict[str, dict[str, list[str]]] = {}

    def match(self, source: Source) -> Source:
        if os.path.isdir(self.flag_value):
            return self._match_in_folder(source)
        if os.path.lexists(self.flag_value) or not templates.is_template(self.flag_value):
            side = path_to_source(self.flag_value)
            if side.numbers and set(side.numbers) == set(source.numbers):  # They follow the input across a rollover.
                members = tuple(numbering.frame_path(side.path, number) for number in source.numbers)
                return Source(side.path, members, source.numbers)
            return side
        paths = tuple(templates.expand(self.flag_value, path, formats.extension_of(path)) for path in source.files)
        return Source(self.flag_value, paths) if source.members else path_to_source(paths[0])

    def _match_in_folder(self, source: Source) -> Source:
        """Match by stem. Failing that, a folder of pictures serves a clip frame by frame."""
        folder = self.flag_value
        paths = source.members or (source.path,)
        matches = tuple(match for path in paths if (match := self._find_same_stem(path, source.subfolder)))
        if len(matches) == len(paths):
            return Source(folder, matches) if source.members else Source(matches[0])
        files = tuple(path for paths in self._index_by_stem(folder).values() for path in paths)
        source_is_clip = bool(source.members) or formats.is_video(source.path)
        if source_is_clip and files and not any(map(formats.is_video, files)):
            return Source(folder, files)
        raise FileError(source.path, f"--{self.side} {folder} has no file of the same name")

    def _find_same_stem(self, path: str, subfolder: str) -> str | None:
        for folder in (os.path.join(self.flag_value, subfolder), self.flag_value):
            matches = self._list_matches(folder, path)
            if len(matches) > 1:
                raise FileError(path, f"--{self.side} matches both {matches[0]} and {matches[1]}; use a template")
            if matches:
                return matches[0]
        return None

    def _list_matches(self, folder: str, path: str) -> list[str]:
        """List the files with the stem of `path`. For a.heic, a.heic.exr wins over a.exr, which may be a.jpg's."""
        index = self._index_by_stem(folder)
        return index.get(os.path.basename(path)) or index.get(templates.file_stem(path), [])

    def _index_by_stem(self, folder: str) -> dict[str, list[str]]:
        if folder not in self._folder_indexes:
            index = self._folder_indexes[folder] = {}
            if os.path.isdir(folder):
                names, _ = _list_folder(folder, MEDIA_EXTENSIONS | {"npy"})
                for name in names:
                    index.setdefault(templates.file_stem(name), []).append(os.path.join(folder, name))
        return self._folder_indexes[folder]
