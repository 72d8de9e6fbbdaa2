"""What a benchmark runs on, and how it takes a time."""

import os
import platform
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from time import perf_counter
from typing import Any

import psutil

from gpuplast import ResourceError, __version__
from gpuplast.backend import Backend, select_backend


@dataclass(frozen=True)
class Setting:
    backends: list[Backend]
    gpu: str  # the card, or why there is none
    quick: bool = False
    peer_python: str = sys.executable
    fenicsx_python: str = sys.executable
    mpi_python: str = sys.executable
    release: str = "6c7dba1"
    searches: Sequence[Path] = ()
    slope: Path | None = None

    @classmethod
    def detect(cls, **options: Any) -> "Setting":
        cpu = select_backend("cpu")
        try:
            gpu = select_backend("gpu")
        except ResourceError as reason:
            return cls([cpu], f"none, so only the CPU half runs: {reason}", **options)
        return cls([cpu, gpu], gpu.description, **options)

    def hardware(self) -> dict[str, Any]:
        return host_hardware() | {"gpu": self.gpu}


def host_hardware() -> dict[str, Any]:
    processor = platform.processor()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    return {
        "processor": processor,
        "cores": os.cpu_count(),
        "memory_gib": round(psutil.virtual_memory().total / 2**30, 1),
        "system": f"{platform.system()} {platform.machine()}",
    }


def library_versions() -> dict[str, str]:
    """The versions of Python, of this checkout, and of those libraries that are installed."""
    found = {"python": platform.python_version(), "gpuplast": __version__}
    for name in ("numpy", "scipy", "llvmlite", "mkl", "scikit-fem"):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def best_time(backend: Backend, work: Callable[[], object], budget: float = 0.5) -> float:
    """The least of several runs, synchronised around each. It stops once `budget` is spent."""
    times: list[float] = []
    while len(times) < 2 or sum(times[1:]) < budget:
        backend.synchronize()
        start = perf_counter()
        work()
        backend.synchronize()
        times.append(perf_counter() - start)
    return min(times)
