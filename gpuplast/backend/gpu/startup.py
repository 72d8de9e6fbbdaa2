"""Finding a usable GPU, or naming what is wrong and how to mend it."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from gpuplast.backend.base import Backend
from gpuplast.errors import GpuplastError, InputError, ResourceError

_INSTALL = 'install gpuplast with the extra "cuda12" or "cuda13", as nvidia-smi reports'
_CUDA_PACKAGES = ("cupy", "cupyx", "cupy_backends", "cuda")
_CUDA_WORDS = ("cuda", "nvrtc", "cusparse", "cublas", "cupy", "nvjitlink")


def start_gpu(device: int) -> Backend:
    if isinstance(device, bool) or not isinstance(device, int) or device < 0:
        raise InputError(f"{device!r} is not a card's number. Count from 0.", "device")
    cupy = _import_cupy()
    with cuda_faults():
        count = _device_count(cupy.cuda.runtime)
        if device >= count:
            raise ResourceError(f"there is no GPU {device}. Give --device 0 to {count - 1}.")
        from gpuplast.backend.gpu.backend import GpuBackend

        backend = GpuBackend(device)
    with backend.running():
        backend.norm(cupy.arange(3.0))  # compiles one kernel of CuPy's and one of ours
    return backend


@contextmanager
def cuda_faults() -> Iterator[None]:
    """Turn a failure of CUDA or its libraries into our error. Our own mistakes pass through."""
    try:
        yield
    except (GpuplastError, MemoryError):
        raise
    except Exception as error:
        text = " ".join(str(error).split())[:300]
        is_missing = isinstance(error, ImportError | OSError | RuntimeError) and any(
            hint in text.lower() for hint in ("failed to load", "not found", "cannot open", "find")
        )
        if is_missing and any(word in text.lower() for word in _CUDA_WORDS):
            raise ResourceError(
                f"a CUDA library is missing ({text}). To get all, {_INSTALL}."
            ) from None
        if type(error).__module__.partition(".")[0] not in _CUDA_PACKAGES:
            raise
        raise ResourceError(
            f"CUDA failed ({text}). Try nvidia-smi and gpuplast doctor. If the card "
            f"is newer or older than this CuPy's CUDA, {_INSTALL}."
        ) from None


def _import_cupy() -> Any:
    try:
        if find_spec("cupy") is not None:
            import cupy

            return cupy
    except Exception as error:
        reason = " ".join(str(error).replace("=" * 8, "").split())[:300]
        raise ResourceError(
            f"CuPy is installed but does not load ({reason}). Remove every cupy package, and then "
            f"{_INSTALL}."
        ) from None
    raise ResourceError(f"CuPy is not installed. For a GPU, {_INSTALL}.")


def _device_count(runtime: Any) -> int:
    try:
        return int(runtime.getDeviceCount())
    except runtime.CUDARuntimeError as error:
        driver = runtime.driverGetVersion()
        if not driver:
            complaint = (
                "no NVIDIA driver was found. For a GPU, install one; nvidia-smi should work."
            )
        elif "InsufficientDriver" in str(error):
            complaint = (
                f"the driver offers CUDA {driver // 1000}.{driver % 1000 // 10}, too old for this "
                f"CuPy. Update the driver, or remove CuPy and {_INSTALL}."
            )
        else:
            complaint = f"no GPU answers ({error}). Check nvidia-smi and CUDA_VISIBLE_DEVICES."
        raise ResourceError(complaint) from None
