"""NVIDIA's direct solver cuDSS, through nvmath-python."""

import weakref
from importlib.util import find_spec
from typing import Any

import cupy
import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.errors import ResourceError

_MOST_ENTRIES = 2**31 - 1


def is_installed() -> bool:
    return find_spec("nvmath") is not None


class Cudss:
    """Cholesky's factorisation of an upper triangle in CSR. Its arrays are on the device.

    Any failure of the library is a `ResourceError`, as the host can do the same work.
    """

    def __init__(self, row_starts: HostArray, columns: HostArray) -> None:
        self._pattern = columns, row_starts
        self._solver: Any = None

    def factorise(self, values: Array) -> bool:
        """Factorise the matrix with these values, and return whether it is positive definite."""
        try:
            if self._solver is None:
                self._plan(values)
            self._matrix.data[...] = values  # the solver holds its address
            return not self._solver.factorize().info
        except Exception as error:
            raise _failure(error) from error

    def solve(self, rhs: Array) -> Array:
        try:
            self._rhs[...] = rhs
            return self._solver.solve()
        except Exception as error:
            raise _failure(error) from error

    def _plan(self, values: Array) -> None:
        from cupyx.scipy.sparse import csr_matrix
        from nvmath.sparse import advanced

        if len(values) > _MOST_ENTRIES:
            raise OverflowError("the matrix has too many entries for 32-bit indices")
        size = len(self._pattern[1]) - 1
        indices = (cupy.asarray(array.astype(np.int32)) for array in self._pattern)
        self._matrix = csr_matrix((values.copy(), *indices), shape=(size, size))
        self._rhs = cupy.zeros(size)
        options = advanced.DirectSolverOptions(
            sparse_system_type=advanced.DirectSolverMatrixType.SPD,
            sparse_system_view=advanced.DirectSolverMatrixViewType.UPPER,
        )
        cupy.get_default_memory_pool().free_all_blocks()  # cuDSS allocates outside the pool
        self._solver = advanced.DirectSolver(self._matrix, self._rhs, options=options)
        weakref.finalize(self, self._solver.free)
        self._solver.plan()


def _failure(error: Exception) -> ResourceError:
    return ResourceError(f"cuDSS failed ({' '.join(str(error).split())[:200]}).")
