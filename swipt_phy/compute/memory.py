"""How much more memory this process can get."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

# Linux limits a container or a cluster's job by its control groups. Each line of the first file reads
# "number:controllers:group", and each group is a folder under the second.
_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS_ROOT = Path("/sys/fs/cgroup")
# By controller, the file that holds a group's limit. Version 2 names no controller.
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


def available_bytes() -> int:
    """Return what the machine has free, or what a control group's limit leaves, if that is less.

    Only this process is counted against a limit: a group's own count includes cached files, which give way.
    """
    used_bytes = psutil.Process().memory_info().rss
    left_bytes = [limit - used_bytes for limit in _group_limits_bytes()]
    return int(min([psutil.virtual_memory().available, *left_bytes]))


def _group_limits_bytes() -> Iterator[int]:
    """Yield the limits of the process's groups and of all above them. A container sees its own at the top."""
    for line in _text_of(_OWN_GROUPS).splitlines():
        _, controller, group_name = line.split(":", 2)
        if controller not in _LIMIT_FILES:
            continue
        group = PurePosixPath(group_name.lstrip("/"))
        for folder in (group, *group.parents):
            limit = _text_of(_GROUPS_ROOT / controller / folder / _LIMIT_FILES[controller]).strip()
            if limit.isdigit():  # "max" means no limit
                yield int(limit)


def _text_of(path: Path) -> str:
    """Return no text for a file that this system lacks or hides."""
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""
