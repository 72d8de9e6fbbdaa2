"""The real CuPy on a device that runs nothing, as the shadow of the stand-in.

Types, shapes, errors, compilation and counts are then CuPy's own, and the values the stand-in's.
It changes CuPy for good, so it needs a process of its own. Nothing timed on it is a GPU's figure.
"""

import ctypes
import os
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

from tests.backend.gpu.standin import array, modules

_COUNTS = ("launches", "synchronisations", "modules", "faults", "pinned_bytes")
_REPLACEMENTS = {
    "none": "setDevice free eventDestroy eventRecord _ensure_context streamDestroy graphDestroy "
    "graphExecDestroy moduleUnload",
    "zero": "getDevice pointerGetMemoryType",
    "one": "getDeviceCount",
    "handle": "eventCreate eventCreateWithFlags streamCreate streamCreateWithFlags "
    "streamCreateWithPriority graphInstantiate moduleGetFunction ctxGetCurrent",
    "no_time": "eventElapsedTime",
    "load_module": "moduleLoadData",
    "begin_capture": "streamBeginCapture",
    "end_capture": "streamEndCapture",
    "capturing": "streamIsCapturing",
    "launch": "launchKernel",
    "work": "memset memsetAsync graphLaunch",
    "await": "deviceSynchronize streamSynchronize eventSynchronize",
    "allocate": "malloc",
    "allocate_pinned": "hostAlloc",
    "free_pinned": "freeHost",
    "copy_async": "memcpyAsync",
    "copy": "memcpy",
}
# Those of an sm_89 card, by CUDA's numbers for them.
_ATTRIBUTES = {1: 1024, 5: 2**31 - 1, 10: 32, 16: 128, 75: 8, 76: 9}
_CUDA_VERSION = 12090
_kept = []


def install(**own):
    """Make it the back end "gpu". Returns a function that gives the counts so far.

    `own` replaces functions of CUDA's runtime: each is a Python function and its ctypes prototype.
    """
    os.environ["CUPY_ACCELERATORS"] = ""  # CuPy's precompiled CUB would call the true runtime
    counts = _mock_cuda()
    _replace(own)
    import cupy

    from gpuplast.backend.gpu import backend, cudss, launch, startup

    array.shadow.cupy = cupy
    both = modules.build()["cupy"]
    for name in ("Device", "Event", "get_elapsed_time", "memory", "nvrtc"):
        setattr(both.cuda, name, getattr(cupy.cuda, name))
    both.get_default_memory_pool = cupy.get_default_memory_pool
    both.__version__ = cupy.__version__
    backend.cupy = launch.cupy = backend.GpuBackend.xp = both
    startup._import_cupy, cudss.is_installed = lambda: both, lambda: False
    return lambda: SimpleNamespace(**dict(zip(_COUNTS, counts, strict=True)))


def _replace(functions):
    """It must come before CuPy is imported, whose modules then copy the functions' addresses."""
    from cupy_backends.cuda.api import runtime

    for name, (function, prototype) in functions.items():
        _kept.append(callback := prototype(function))
        address = ctypes.cast(callback, ctypes.c_void_p)
        ctypes.pythonapi.PyCapsule_SetPointer(runtime.__pyx_capi__[name], address)
        setattr(runtime, name, function)


def _mock_cuda():
    """Cython's modules call each other through capsules, which we point at our own functions."""
    from cupy_backends.cuda.api import driver, runtime

    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("device.c"), f"{folder}/device.so"
        subprocess.run(["gcc", "-O2", "-shared", "-fPIC", source, "-o", built], check=True)
        library = ctypes.PyDLL(built)
    number, thing = ctypes.PYFUNCTYPE(ctypes.c_int), ctypes.PYFUNCTYPE(ctypes.py_object)
    in_python = {
        "deviceGetAttribute": lambda attribute, device=0: _ATTRIBUTES.get(attribute, 0),
        "driverGetVersion": lambda: _CUDA_VERSION,
        "runtimeGetVersion": lambda: _CUDA_VERSION,
        "getDeviceProperties": lambda device=0: {"name": b"mock", "warpSize": 32},
        "getDevice": lambda: 0,
        "getDeviceCount": lambda: 1,
        "setDevice": lambda device: None,
    }
    functions = {
        "deviceGetAttribute": ctypes.PYFUNCTYPE(*[ctypes.c_int] * 3)(
            in_python["deviceGetAttribute"]
        ),
        "driverGetVersion": number(in_python["driverGetVersion"]),
        "runtimeGetVersion": number(in_python["runtimeGetVersion"]),
        "getDeviceProperties": thing(in_python["getDeviceProperties"]),
        "eventQuery": thing(lambda: 0),
        "memGetInfo": thing(lambda: (24 * 10**9,) * 2),
        "funcGetAttribute": number(lambda: 1024),
        "pointerGetAttributes": thing(lambda: runtime.PointerAttributes(0, 0, 0, 0)),
    }
    for own, names in _REPLACEMENTS.items():
        functions |= dict.fromkeys(names.split(), getattr(library, own))
    _kept.append(functions)
    ctypes.pythonapi.PyCapsule_SetPointer.argtypes = [ctypes.py_object, ctypes.c_void_p]
    for module in (runtime, driver):
        for name in functions.keys() & module.__pyx_capi__.keys():
            address = ctypes.cast(functions[name], ctypes.c_void_p)
            ctypes.pythonapi.PyCapsule_SetPointer(module.__pyx_capi__[name], address)
    vars(runtime).update(in_python)
    return (ctypes.c_longlong * len(_COUNTS)).in_dll(library, "counts")
