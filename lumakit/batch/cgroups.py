"""The limits that Linux's control groups put on this process, as containers, systemd and Slurm use them.

Version 2 has one tree of groups, and version 1 has a tree for each controller. A group's limit also holds for all the
groups inside it.
"""

import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

MOUNT = Path("/sys/fs/cgroup")
# Each line has a tree's number, its controllers, and this process's group. Version 2 names no controllers.
MEMBERSHIPS = Path("/proc/self/cgroup")


def _find_all(file: Path, pattern: str) -> list[str]:
    try:
        return re.findall(pattern, file.read_text(), re.MULTILINE)
    except OSError:
        return []


def _read_numbers(file: Path, pattern: str = r"(?<![-\d])\d+") -> list[int]:
    """Where there is no limit, a file says "max" or -1, and neither counts."""
    return list(map(int, _find_all(file, pattern)))


def _list_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those around it. A container may see its own group as the top."""
    for tree, controllers in ((MOUNT, ""), (MOUNT / controller, rf"[^:]*\b{controller}\b[^:]*")):
        own_group = PurePosixPath(*_find_all(MEMBERSHIPS, rf"^\d+:{controllers}:/(.*)"))
        for group in (own_group, *own_group.parents):
            yield tree / group


def list_core_quotas() -> Iterator[float]:
    """Each limit on CPU time, in cores."""
    for group in _list_groups("cpu"):
        files = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        match [number for name in files for number in _read_numbers(group / name)]:
            case [quota, period]:
                yield quota / period


def list_memory_left() -> Iterator[int]:
    """The bytes that are left under each limit on memory. Cached files do not count, since they make room."""
    for group in _list_groups("memory"):
        for limit in _read_numbers(group / "memory.max") + _read_numbers(group / "memory.limit_in_bytes"):
            yield limit - sum(_read_numbers(group / "memory.stat", r"^(?:anon|total_rss) (\d+)"))
