"""Finding a usable GPU, or naming what is wrong and how to mend it."""

from importlib.util import find_spec
from typing import Any

from gpuplast.backend.base import Backend
from gpuplast.backend.gpu.faults import INSTALL, cuda_faults
from gpuplast.errors import InputError, ResourceError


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


def _import_cupy() -> Any:
    try:
        if find_spec("cupy") is not None:
            import cupy

            return cupy
    except Exception as error:
        reason = " ".join(str(error).replace("=" * 8, "").split())[:300]
        raise ResourceError(
            f"CuPy is installed but does not load ({reason}). Remove every cupy package, and then "
            f"{INSTALL}."
        ) from None
    raise ResourceError(f"CuPy is not installed. For a GPU, {INSTALL}.")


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
                f"CuPy. Update the driver, or remove CuPy and {INSTALL}."
            )
        else:
            complaint = f"no GPU answers ({error}). Check nvidia-smi and CUDA_VISIBLE_DEVICES."
        raise ResourceError(complaint) from None
