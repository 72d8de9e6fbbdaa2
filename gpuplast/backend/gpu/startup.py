"""Finding a usable GPU, or naming what is wrong and how to mend it."""

import errno
import os
import shutil
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gpuplast.backend.base import Backend
from gpuplast.backend.gpu.architecture import require_supported
from gpuplast.backend.gpu.faults import INSTALL, cuda_faults
from gpuplast.errors import InputError, ResourceError, say_once

_CACHE_BYTES = 50e6  # room for the kernels of any run


def start_gpu(device: int | None, place: int = 0) -> Backend:
    if device is not None and (
        isinstance(device, bool) or not isinstance(device, int) or device < 0
    ):
        raise InputError(f"{device!r} is not a card's number. Count from 0.", "device")
    cupy = _import_cupy()
    with cuda_faults():
        count = _device_count(cupy.cuda.runtime)
        device = place % count if device is None else device
        if device >= count:
            raise ResourceError(f"there is no GPU {device}. Give --device 0 to {count - 1}.")
        card = cupy.cuda.Device(device)
        card.use()  # or CuPy would go back to card 0 after each question, and so open that too
        capability, nvrtc = int(card.compute_capability), cupy.cuda.nvrtc
        require_supported(capability, nvrtc.getSupportedArchs(), nvrtc.getVersion())
        from gpuplast.backend.gpu.backend import GpuBackend

        backend = GpuBackend(device)
    with backend.running():
        backend.norm(cupy.arange(3.0))  # compiles one kernel of CuPy's and one of ours
    return backend


def _import_cupy() -> Any:
    try:
        if find_spec("cupy") is not None:
            _provide_cache()
            import cupy

            return cupy
    except Exception as error:
        reason = " ".join(str(error).replace("=" * 8, "").split())[:300]
        raise ResourceError(
            f"CuPy is installed but does not load ({reason}). Remove every cupy package, and then "
            f"{INSTALL}."
        ) from None
    raise ResourceError(f"CuPy is not installed. For a GPU, {INSTALL}.")


def _provide_cache() -> None:
    """CuPy fails where its cache cannot be written, though it can work without one."""
    folder = Path(os.environ.get("CUPY_CACHE_DIR") or os.path.expanduser("~/.cupy/kernel_cache"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b"0")
        if shutil.disk_usage(folder).free < _CACHE_BYTES:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    except OSError as error:
        # It still wants a folder that exists, and ours is one that nobody else can fill.
        os.environ.update(CUPY_CACHE_DIR=str(Path(__file__).parent), CUPY_CACHE_IN_MEMORY="1")
        say_once(
            f"CuPy cannot keep its kernels in {folder} ({error.strerror}); set "
            "CUPY_CACHE_DIR to keep them."
        )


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
            older = ', or remove CuPy and install gpuplast with the extra "cuda12"'
            complaint = (
                f"the driver offers CUDA {driver // 1000}.{driver % 1000 // 10}, too old for this "
                f"CuPy. Update the driver{older if driver // 1000 == 12 else ''}."
            )
        else:
            complaint = f"no GPU answers ({error}). Check nvidia-smi and CUDA_VISIBLE_DEVICES."
        raise ResourceError(complaint) from None
