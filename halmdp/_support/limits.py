"""Refuse work that would not fit in memory, before starting it."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from ..errors import TooLargeError

_PROCESS = Path("/proc/self")
# What each version of Linux's control groups calls the memory in use, and then the parts of it that
# a group would give back.
_OLD = "memory.usage_in_bytes", "total_active_file", "total_inactive_file"
_NEW = "memory.current", "active_file", "inactive_file", "slab_reclaimable"
_LIMITS = {"memory.limit_in_bytes": _OLD, "memory.max": _NEW, "memory.high": _NEW}


def memory_limit() -> int:
    """Return the bytes that one request may use.

    That is what is free on the machine, in each control group around this process (a container
    or a Slurm job, say), and under ``ulimit -v``, whichever is least. A group counts as full at
    ``memory.high``, where Linux slows it to a crawl.
    """
    free = [psutil.virtual_memory().available]
    for file in _limit_files(_PROCESS):
        with suppress(OSError, ValueError):  # a group without a limit says "max", or nothing
            free.append(int(file.read_text()) - _in_use(file.parent, *_LIMITS[file.name]))
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            free.append(limit - process.memory_info().vms)
    return max(0, min(free))


def require_memory(n_bytes: float, what: str) -> None:
    """Raise `TooLargeError` if `what`, a phrase such as "flattening 10 states", does not fit."""
    if n_bytes > 1e6 and n_bytes > (limit := memory_limit()):
        raise TooLargeError(
            f"{what} needs about {n_bytes / 1e9:,.3g} GB of memory; "
            f"the limit is the {limit / 1e9:,.3g} GB available"
        )


def _in_use(folder: Path, total: str, *caches: str) -> int:
    """Return the memory that a group holds, less the caches that it would give back."""
    used = 0
    with suppress(OSError, ValueError):
        used = int((folder / total).read_text())
        counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
        used -= sum(int(counts.get(name, 0)) for name in caches)
    return max(0, used)


@cache
def _limit_files(process: Path) -> list[Path]:
    """Return where the process's memory group, and the groups around it, may have limits."""
    folders: list[Path] = []
    with suppress(OSError):  # only Linux has these files
        mounts = (process / "mountinfo").read_text(errors="replace").splitlines()
        for line in (process / "cgroup").read_text(errors="replace").splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                folders += _folders(group, mounts, "cgroup" if controllers else "cgroup2")
    return [folder / name for folder in folders for name in _LIMITS]


def _folders(group: str, mounts: list[str], file_system: str) -> Iterator[Path]:
    """Yield where a group and its parents may be mounted. A container sees only part of them."""
    for mount in mounts:
        if f" - {file_system} " in mount:
            root, place = mount.split()[3:5]
            inner = Path(group).relative_to(root) if Path(group).is_relative_to(root) else Path()
            yield from (Path(place, level) for level in (inner, *inner.parents))
