"""A strict stand-in for CuPy, on which the GPU branch runs with no GPU. Nothing here is timed."""

import sys
from contextlib import contextmanager

from gpuplast.backend import gpu
from tests.backend.gpu.ptx import missing_tool
from tests.backend.gpu.standin import modules
from tests.backend.gpu.standin.traffic import traffic

__all__ = ["installed", "missing_tool", "traffic"]


def _concerned(name):
    return name.partition(".")[0] in ("cupy", "cupyx", "nvmath") or name in (
        "gpuplast.backend.gpu.backend",
        "gpuplast.backend.gpu.cudss",
        "gpuplast.backend.gpu.launch",
    )


def _swap(others):
    """Those modules for the ones concerned, which are returned."""
    removed = {name: sys.modules.pop(name) for name in list(sys.modules) if _concerned(name)}
    for name in removed:
        vars(gpu).pop(name.removeprefix(f"{gpu.__name__}."), None)
    sys.modules.update(others)
    return removed


@contextmanager
def installed(with_cudss=False):
    """Within this, `import cupy` gives the stand-in. See `missing_tool` for what it needs."""
    if missing := missing_tool():
        raise RuntimeError(f"the stand-in for CuPy needs {missing}")
    hidden = _swap(modules.build() | (modules.build_nvmath() if with_cudss else {"nvmath": None}))
    traffic.reset()
    try:
        yield sys.modules["cupy"]
    finally:
        _swap(hidden)
