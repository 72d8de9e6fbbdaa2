"""The host's memory: what is free, what this process has used, and a refusal in good time."""

import sys
from pathlib import Path

import psutil

from gpuplast.control_groups import memory_limit
from gpuplast.errors import ResourceError


def free_host_memory() -> int:
    """Bytes that this process can still take, within the limit of its job, container or shell."""
    limits = [int(psutil.virtual_memory().available)]
    process = psutil.Process()
    used = process.memory_info()
    limits.append(int(min(memory_limit() - used.rss, limits[0])))
    if hasattr(psutil, "RLIMIT_AS"):
        address_space, _ = process.rlimit(psutil.RLIMIT_AS)
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - used.vms)
    return max(min(limits), 0)


def used_host_memory() -> int:
    return int(psutil.Process().memory_info().rss)


def peak_host_memory() -> int:
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    if sys.platform == "linux":
        # Unlike getrusage, this does not inherit the peak of the process that started us.
        status = Path("/proc/self/status").read_text()
        if "VmHWM:" in status:
            return 1024 * int(status.split("VmHWM:")[1].split()[0])
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def in_units(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def require_host_memory(needed: float, purpose: str) -> None:
    free = free_host_memory()
    if needed > free:
        raise ResourceError(
            f"{purpose} needs about {in_units(needed)} of memory, and {in_units(free)} is free. "
            f"Use at most {free / needed:.2g} times as many cells, or a larger machine."
        )
