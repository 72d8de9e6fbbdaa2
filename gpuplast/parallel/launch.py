"""Whether a launcher such as mpiexec started this process, and joining the others if it did."""

import os
from importlib.util import find_spec
from typing import Any

from gpuplast.errors import InputError
from gpuplast.ranks import ALONE, Ranks

INSTALL = "micromamba install -c conda-forge petsc4py mpi4py mpich"

_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_THREADS = ("NUMBA_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_OWN_RUNS = "If each process has a case and a folder of its own, add --no-mpi."


def launched() -> tuple[int, int]:
    """The count of processes that the launcher names, or 0, and the index of this one."""
    for names in _VARIABLES:
        size, index = (os.environ.get(name, "") for name in names)
        if size.isdecimal():
            return int(size), int(index) if index.isdecimal() else 0
    index = os.environ.get("PMIX_RANK", "")  # it comes with no count
    return (int(index) + 1, int(index)) if index.isdecimal() else (0, 0)


def join_launched() -> Ranks:
    """One task behaves as no launcher: MPI is not started, so a shell there can run twice."""
    size = launched()[0]
    if size == 1 and any(os.environ.get(name, "").isdecimal() for name, _ in _VARIABLES):
        return ALONE
    missing = [name for name in ("mpi4py", "petsc4py") if size and not find_spec(name)]
    if not size or (size == 1 and missing):
        return ALONE
    if missing:
        raise InputError(
            f"an MPI launcher started {size} processes, but {missing[0]} is not installed, so each "
            f"would solve the whole case. Start one, or run: {INSTALL}. {_OWN_RUNS}"
        )
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as reason:
        raise InputError(f"mpi4py does not load ({reason}). Run: {INSTALL}.") from None
    if MPI.COMM_WORLD.size < size:
        raise InputError(
            f"the launcher started {size} processes, but they do not see each other: it belongs "
            f"to another MPI than mpi4py, which has {MPI.get_vendor()[0]}. Use the mpiexec that is "
            f"installed beside this Python. {_OWN_RUNS}"
        )
    return join(MPI.COMM_WORLD) if MPI.COMM_WORLD.size > 1 else ALONE


def join(communicator: Any) -> Ranks:
    """The ranks of a communicator of mpi4py's. Those on a host share out its cores."""
    if communicator is None:
        return ALONE
    if not hasattr(communicator, "Allreduce"):
        raise InputError("give one of mpi4py's, such as MPI.COMM_WORLD.", "communicator")
    from gpuplast.parallel.checking import CheckedWorld
    from gpuplast.parallel.world import World, world_of

    is_checked = os.environ.get("GPUPLAST_CHECK_RANKS") == "1"
    world = world_of(communicator, CheckedWorld if is_checked else World)
    for name in _THREADS:
        os.environ.setdefault(name, str(world.cores))
    return world
