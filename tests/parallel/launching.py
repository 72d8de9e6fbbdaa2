"""Starting ranks, on this machine only."""

import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.support import run_process

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent)
needs_mpi = pytest.mark.skipif(
    not (MPIEXEC and find_spec("mpi4py") and find_spec("petsc4py")),
    reason="needs conda-forge's petsc4py, mpi4py and mpich",
)
VARIABLES = {
    "UCX_TLS": "self,sm",
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",  # ranks that share a core must give it up while they wait
    "MPIEXEC_TIMEOUT": "300",
    "GPUPLAST_CHECK_RANKS": "1",
}


def launch(count, *arguments):
    local = "-launcher", "fork", "-hosts", "127.0.0.1", "-iface", "lo"
    return [MPIEXEC, *local, "-n", str(count), sys.executable, *map(str, arguments)]


def on_ranks(count, *arguments, check=True, **variables):
    return run_process(launch(count, *arguments), check=check, **VARIABLES | variables)
