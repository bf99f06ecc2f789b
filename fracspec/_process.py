"""How much more memory this process may take, and how many cores it may use."""

from __future__ import annotations

import functools
import itertools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import numpy as np

_ROOT = Path("/")
# glibc hands freed memory back to the system beyond twice the largest block that has been freed (see
# M_TRIM_THRESHOLD in mallopt(3)), and each solve would then fault its few megabytes in again. Freeing one
# block of this size, which is never touched, saves a fifth of a two-sided problem's time.
np.empty(8 * 2**20, np.uint8)


def _read(path: str | PurePosixPath) -> str:
    try:
        return (_ROOT / path).read_text(errors="replace")
    except OSError:
        return ""


def _group_limits(controller: str, version_1: list[str], version_2: list[str]) -> Iterator[list[int]]:
    """The numbers in a controller's files, for the process's control groups and every group above them.

    A container sees only some of the levels, and a group without a limit says "max" or -1.
    """
    for line in _read("proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        # Version 2 has one hierarchy for all controllers.
        if controllers and controller not in controllers.split(","):
            continue
        mounts, names = ({controller, controllers}, version_1) if controllers else ({""}, version_2)
        path = PurePosixPath(group.lstrip("/"))
        for mount, level in itertools.product(mounts, (path, *path.parents)):
            texts = [_read(PurePosixPath("sys/fs/cgroup", mount, level, name)) for name in names]
            words = " ".join(texts).split()
            if all(texts) and words and all(word.isdigit() for word in words):
                yield [int(word) for word in words]


def usable_cores() -> int:
    """The cores that this process may use, by its affinity and by the quotas of its control groups."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = _group_limits("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"], ["cpu.max"])
    return min([cores, *(math.ceil(quota / period) for quota, period in quotas if quota and period)])


@functools.cache
def _machine_bytes() -> float:
    try:
        return max(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), 0) or math.inf
    except (AttributeError, ValueError, OSError):
        return math.inf


@functools.cache
def _group_bytes() -> float:
    limits = _group_limits("memory", ["memory.limit_in_bytes"], ["memory.max"])
    return min((limit[0] for limit in limits), default=math.inf)


def _address_limits() -> list[float]:
    """The limits on the address space and on the data in it."""
    if sys.platform == "win32":
        return [math.inf, math.inf]
    import resource

    limits = resource.getrlimit(resource.RLIMIT_AS)[0], resource.getrlimit(resource.RLIMIT_DATA)[0]
    return [math.inf if limit == resource.RLIM_INFINITY else limit for limit in limits]


def available_bytes() -> float:
    """The machine's memory, or what is left under the process's limits if that is less."""
    machine = _machine_bytes()
    mapped, data = _address_limits()
    group = _group_bytes() if _group_bytes() < machine else math.inf
    if min(mapped, data, group) == math.inf:
        return machine
    # In pages: all that is mapped, what is resident, and in the sixth place the data.
    used = [int(pages) * os.sysconf("SC_PAGE_SIZE") for pages in _read("proc/self/statm").split()] or [0] * 6
    return min(machine, mapped - used[0], group - used[1], data - used[5])
