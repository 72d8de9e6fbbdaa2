"""Selecting a back end by name."""

from gpuplast import checks
from gpuplast.backend.base import Backend
from gpuplast.errors import ResourceError, notices

BACKENDS = ("auto", "cpu", "gpu")


def select_backend(name: str | Backend = "auto", device: int | None = None) -> Backend:
    """The back end "cpu" or "gpu", on card `device`. "auto" takes a GPU where one works."""
    if isinstance(name, Backend):
        return name
    if checks.choice(name, "backend", BACKENDS) != "cpu":
        from gpuplast.backend.gpu.startup import start_gpu

        try:
            return start_gpu(device or 0)
        except ResourceError as reason:
            if name == "gpu" or device is not None:
                raise
            notices.warning("Using the CPU: %s", reason)
    from gpuplast.backend.cpu.backend import CpuBackend

    return CpuBackend()
