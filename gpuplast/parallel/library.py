"""Starting PETSc, and its errors as ours."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np

from gpuplast.errors import InputError, ResourceError
from gpuplast.parallel.launch import INSTALL

_OLDEST = (3, 21)
_OUT_OF_MEMORY = 55
_MOST_ENTRIES = 2**31 - 1


def start_petsc(communicator: Any) -> None:
    """Start PETSc on those ranks, or on this one. All of them must make the call."""
    try:
        import petsc4py
        from mpi4py import MPI

        arguments = ["gpuplast", "-no_signal_handler", "-options_left", "0"]
        if "petsc4py.PETSc" not in sys.modules:
            petsc4py.init(arguments, comm=communicator or MPI.COMM_SELF)
        petsc()
    except ImportError as reason:
        raise InputError(
            f"it needs PETSc ({reason}). Choose another, or run: {INSTALL}.", "solver.linear"
        ) from None
    _require_usable()
    if communicator:
        from gpuplast.parallel.world import guard_exit

        guard_exit()


def _require_usable() -> None:
    version = petsc().Sys.getVersion()[:2]
    if version < _OLDEST:
        complaint = "it is {}.{}, and the oldest that works is {}.{}".format(*version, *_OLDEST)
    elif np.dtype(petsc().ScalarType) != np.float64:
        complaint = f"its numbers are {np.dtype(petsc().ScalarType)}, and must be real and double"
    elif not petsc().Sys.hasExternalPackage("mumps"):
        complaint = "it was built without MUMPS, which direct solves among ranks need"
    else:
        return
    raise InputError(f"this PETSc cannot be used: {complaint}. Run: {INSTALL}.", "solver.linear")


def petsc() -> Any:
    return import_module("petsc4py.PETSc")


@contextmanager
def petsc_errors(has_options: bool = False) -> Iterator[None]:
    try:
        yield
    except petsc().Error as error:
        if isinstance(error.__cause__, KeyboardInterrupt | MemoryError | ResourceError):
            raise error.__cause__ from None  # from one of our products
        if error.ierr == _OUT_OF_MEMORY:
            raise MemoryError from None
        if not has_options:
            raise
        reason = str(error).splitlines()[-1].partition("] ")[2].rstrip(".")
        raise InputError(
            f"PETSc fails with them: {reason}. Correct them.", "solver.petsc_options"
        ) from None


def require_indices(rows: int, entry_count: int) -> None:
    if petsc().IntType().itemsize == 4 and max(rows, entry_count) > _MOST_ENTRIES:
        raise ResourceError(
            f"this PETSc counts to {_MOST_ENTRIES:,}, but there are {rows:,} rows, and "
            f"{entry_count:,} entries on one rank. Use more ranks, or a PETSc with 64-bit indices."
        )
