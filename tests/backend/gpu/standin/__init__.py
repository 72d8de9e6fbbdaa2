"""A strict stand-in for CuPy, on which the GPU branch runs with no GPU. Nothing here is timed."""

import sys
from contextlib import contextmanager

from tests.backend.gpu.standin import modules
from tests.backend.gpu.standin.array import traffic

__all__ = ["installed", "traffic"]


def _concerned(name):
    return name.partition(".")[0] in ("cupy", "cupyx") or name in (
        "gpuplast.backend.gpu.backend",
        "gpuplast.backend.gpu.launch",
    )


@contextmanager
def installed():
    """Within this, `import cupy` gives the stand-in."""
    hidden = {name: sys.modules.pop(name) for name in list(sys.modules) if _concerned(name)}
    sys.modules.update(modules.build())
    traffic.reset()
    try:
        yield sys.modules["cupy"]
    finally:
        for name in [name for name in sys.modules if _concerned(name)]:
            del sys.modules[name]
        sys.modules.update(hidden)
