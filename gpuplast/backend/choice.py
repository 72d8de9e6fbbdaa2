"""Selecting a back end by name."""

from gpuplast import checks
from gpuplast.backend.base import Backend
from gpuplast.errors import ResourceError, notices


def select_backend(name: str, device: int | None = None, place: int = 0) -> Backend:
    """The back end "cpu" or "gpu", on card `device`. "auto" takes a GPU where one works.

    With no `device`, the ranks on a host take its cards in turn, each by its `place` there.
    """
    if checks.choice(name, "backend", ("auto", "cpu", "gpu")) != "cpu":
        from gpuplast.backend.gpu.startup import start_gpu

        try:
            return start_gpu(device, place)
        except ResourceError as reason:
            if name == "gpu" or device is not None:
                raise
            notices.warning("Using the CPU: %s", reason)
    from gpuplast.backend.cpu.backend import CpuBackend

    return CpuBackend()
