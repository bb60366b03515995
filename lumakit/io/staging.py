"""Atomic outputs: a job writes into a hidden folder beside its outputs, and renames them when all are complete.

The job holds a lock on that folder. One that nobody holds was left by a killed run, and `remove_leftovers` removes it.
"""

import logging
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO, NamedTuple, Self

from lumakit import system
from lumakit.errors import FileError, cause_of
from lumakit.io import streams

log = logging.getLogger(__name__)

# A hidden folder's name starts and ends with these.
PREFIX = ".lumakit-"
SUFFIX = ".part"
# Random bytes in such a name, so that no two jobs choose the same.
RANDOM_BYTES = 8
LOCK_NAME = "lock"

# The hidden folders of all jobs in this process, the descriptors that are open in them, and the lock that a thread
# holds to add to either.
_folders_in_use: set[str] = set()
_open_descriptors: set[int] = set()
_creation_lock = threading.RLock()


class _HiddenFolder(NamedTuple):
    path: str
    lock_descriptor: int


class _StagedFile(NamedTuple):
    """A file in a hidden folder. If its destination is a device, a pipe or a descriptor, it is copied there."""

    path: str
    destination: str
    is_stream: bool


class Staging:
    """The outputs of one job. Leaving the block without `commit` changes none of them."""

    def __init__(self) -> None:
        self._hidden_by_parent: dict[str, _HiddenFolder] = {}
        self._files: list[_StagedFile] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for hidden in self._hidden_by_parent.values():
            _remove_locked_folder(hidden)
            _folders_in_use.discard(hidden.path)

    @contextmanager
    def open(self, path: str, modified_ns: int | None = None) -> Iterator[BinaryIO]:
        """A file that becomes `path` on commit. A link is written through, and a device or pipe is written into.

        `modified_ns` is the modification time to give it, in nanoseconds.
        """
        if fault := system.find_name_fault(path):
            raise FileError(path, f"cannot write: {fault}")
        with writing_to(path):
            is_descriptor = streams.find_descriptor(path) is not None
            if os.path.isdir(path) and not is_descriptor:
                raise FileError(path, "cannot write: it is a folder")
            is_stream = is_descriptor or (os.path.exists(path) and not os.path.isfile(path))
            destination = path if is_stream else os.path.realpath(path)
            parent = tempfile.gettempdir() if is_stream else os.path.dirname(destination)
            with _creation_lock:
                staged_path = os.path.join(self._hidden_folder_in(parent), str(len(self._files)))
                self._files.append(_StagedFile(staged_path, destination, is_stream))
                file = open(staged_path, "w+b")  # noqa: SIM115
                _open_descriptors.add(descriptor := file.fileno())
            with file:
                try:
                    yield file
                    file.flush()
                    os.fsync(descriptor)
                finally:
                    _open_descriptors.discard(descriptor)
            if modified_ns is not None:
                _set_time(staged_path, path, modified_ns)

    def commit(self) -> dict[str, os.stat_result]:
        """Put every output in place. Returns each file's status, taken before another run could replace it."""
        # Streams go first, so that no file is replaced if one of them fails.
        for staged in self._files:
            if staged.is_stream:
                _copy_to_stream(staged)
        statuses = {}
        for staged in self._files:
            if not staged.is_stream:
                with writing_to(staged.destination):
                    statuses[staged.destination] = os.stat(staged.path)
                    system.replace_file(staged.path, staged.destination)
        for folder in set(map(os.path.dirname, statuses)):
            system.sync_folder(folder)
        return statuses

    def _hidden_folder_in(self, parent: str) -> str:
        """This job's hidden folder in `parent`, which is made and locked on first use."""
        while parent not in self._hidden_by_parent:
            os.makedirs(parent, exist_ok=True)
            path = os.path.join(parent, PREFIX + os.urandom(RANDOM_BYTES).hex() + SUFFIX)
            _folders_in_use.add(path)
            os.mkdir(path, system.STAGING_MODE)
            # Until it is locked, another run may remove the folder as a leftover. Then the loop makes a new one.
            with suppress(FileNotFoundError):
                descriptor = _lock_folder(path, wait=True)
                was_removed = os.fstat(descriptor).st_nlink == 0
                if was_removed:
                    os.close(descriptor)
                else:
                    _open_descriptors.add(descriptor)
                    self._hidden_by_parent[parent] = _HiddenFolder(path, descriptor)
        return self._hidden_by_parent[parent].path


def write_text(path: str, text: str) -> None:
    """Write one text file atomically."""
    with Staging() as staging:
        with staging.open(path) as file:
            file.write(text.encode(errors="surrogateescape"))
        staging.commit()


def remove_leftovers(folder: str) -> None:
    """Remove the hidden folders that killed runs left in a folder."""
    try:
        names = os.listdir(folder or ".")
    except OSError:
        return
    for name in names:
        if name.startswith(PREFIX) and name.endswith(SUFFIX):
            hidden = os.path.join(folder, name)
            with suppress(OSError):  # A running job holds the lock, or the folder is not ours.
                _remove_locked_folder(_HiddenFolder(hidden, _lock_folder(hidden, wait=False)))


def abandon_all() -> None:
    """Remove this process's hidden folders just before it ends by a signal."""
    _creation_lock.acquire()  # It is never released, so that no other thread stages anything more.
    # Windows removes no file that is open. Other threads may still be writing, so what they write now goes nowhere.
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for descriptor in list(_open_descriptors):
        os.dup2(nowhere, descriptor)
    for folder in list(_folders_in_use):
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def writing_to(path: str) -> Iterator[None]:
    """Name the user's file, and not the hidden one, in a system error."""
    try:
        yield
    except OSError as error:
        raise FileError(path, f"cannot write: {cause_of(error)}") from error


def _set_time(staged_path: str, name: str, modified_ns: int) -> None:
    try:
        os.utime(staged_path, ns=(modified_ns, modified_ns))
    except OSError as error:
        log.warning("%s: its input's time cannot be kept: %s", name, cause_of(error))


def _copy_to_stream(staged: _StagedFile) -> None:
    descriptor = streams.find_descriptor(staged.destination)
    with (
        writing_to(staged.destination),
        open(staged.path, "rb") as source,
        open(staged.destination, "wb") if descriptor is None else streams.open_descriptor(descriptor) as target,
    ):
        shutil.copyfileobj(source, target)


def _lock_folder(folder: str, wait: bool) -> int:
    """Lock a hidden folder until the returned descriptor is closed. Without `wait`, a lock that fails is an error."""
    descriptor = system.open_lock_file(os.path.join(folder, LOCK_NAME))
    try:
        system.lock(descriptor, wait)
    except OSError:
        # A file system without locks can still be written to. Only its leftovers cannot be removed.
        if not wait:
            os.close(descriptor)
            raise
    return descriptor


def _remove_locked_folder(hidden: _HiddenFolder) -> None:
    shutil.rmtree(hidden.path, ignore_errors=True)
    _open_descriptors.discard(hidden.lock_descriptor)
    os.close(hidden.lock_descriptor)
    with suppress(OSError):  # On Windows the lock's file is still there, since it was open.
        os.remove(os.path.join(hidden.path, LOCK_NAME))
        os.rmdir(hidden.path)
