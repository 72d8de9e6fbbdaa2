"""gpuplast doctor"""

import platform
from argparse import Namespace
from importlib.util import find_spec

from gpuplast.backend import Backend, select_backend
from gpuplast.cli import say
from gpuplast.elements import CELL_TYPES
from gpuplast.errors import ResourceError
from gpuplast.health.trust import TOLERANCE, kernel_errors, solver_errors
from gpuplast.linalg import pardiso
from gpuplast.version import __version__


def main(options: Namespace) -> int:
    say(f"gpuplast {__version__}, Python {platform.python_version()}, {platform.platform()}")
    say(f"direct solver: {'PARDISO, from MKL' if pardiso.is_wanted() else 'built in'}")
    missing = [name for name in ("netCDF4", "h5py") if not find_spec(name)]
    others = f'. Exodus and MED need {", ".join(missing)}: install the extra "formats"'
    say(f"mesh formats: Gmsh, Abaqus, Nastran, VTK, Medit{others if missing else ', Exodus, MED'}")
    healthy = _examine(select_backend("cpu"))
    try:
        gpu = select_backend("gpu", options.device)
    except ResourceError as reason:
        if options.device is not None:
            raise
        say(f"gpu back end: not available: {reason}")
    else:
        healthy &= _examine(gpu)
    if not healthy:
        raise ResourceError(
            "a check failed, so results from that back end cannot be trusted. Install gpuplast "
            "again in a fresh environment; for a GPU, update the driver too."
        )
    say("All checks passed.")
    return 0


def _examine(backend: Backend) -> bool:
    say(f"{backend.name} back end: {backend.description}")
    # Each CUDA kernel is compiled for its cell type. On the CPU one serves all types.
    names = CELL_TYPES if backend.name == "gpu" else ("tet10", "hex8")
    types = [CELL_TYPES[name] for name in names if CELL_TYPES[name].dimension > 1]
    errors = kernel_errors(backend, types, thorough=backend.name == "gpu") | solver_errors(backend)
    for name, error in errors.items():
        say(f"  {name:22} {'ok' if error <= TOLERANCE else 'FAILED':7} (error {error:.0e})")
    return all(error <= TOLERANCE for error in errors.values())
