"""The limits that Linux's control groups put on this process, as in a batch job or a container.

A limit may be set on the process's own group or on any above it, and the least one holds.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def memory_limit() -> float:
    """In bytes, or infinity."""
    limits = [_numbers(folder / "memory.max") for folder in _folders("")]
    limits += [_numbers(folder / "memory.limit_in_bytes") for folder in _folders("memory")]
    return min((limit[0] for limit in limits if limit), default=math.inf)


def core_limit() -> float:
    """The quota of processor time, in whole cores, or infinity."""
    quotas = [_numbers(folder / "cpu.max") for folder in _folders("")]
    quotas += [
        _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        for folder in _folders("cpu")
    ]
    cores = [quota[0] // quota[1] for quota in quotas if len(quota) == 2 and min(quota) > 0]
    return max(min(cores, default=math.inf), 1)


def _folders(controller: str) -> Iterator[Path]:
    """This process's group and all above it. Version 1 has a tree for each `controller`."""
    yield _GROUPS / controller
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                yield from (_GROUPS / controller / each for each in (group, *group.parents))


def _numbers(file: Path) -> list[int]:
    """The numbers in a file. There are none if it is absent, or says "max"."""
    try:
        return [int(word) for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
