"""The part of nvmath-python that offers cuDSS, on SciPy."""

from enum import IntEnum
from types import SimpleNamespace

import numpy as np
import scipy.linalg

from tests.backend.gpu.standin.array import unwrap, wrap
from tests.backend.gpu.standin.traffic import traffic

DirectSolverMatrixType = IntEnum("DirectSolverMatrixType", ["GENERAL", "SPD"])
DirectSolverMatrixViewType = IntEnum("DirectSolverMatrixViewType", ["FULL", "UPPER"])


def DirectSolverOptions(*, sparse_system_type, sparse_system_view):
    return sparse_system_type, sparse_system_view


class DirectSolver:
    """It reads its operands where they were when it was made."""

    def __init__(self, a, b, *, options):
        assert options == (DirectSolverMatrixType.SPD, DirectSolverMatrixViewType.UPPER)
        self._upper, self._rhs, self._is_planned = a._matrix, unwrap(b), False

    def plan(self):
        self._is_planned = True

    def factorize(self):
        assert self._is_planned
        traffic.launch()
        traffic.wait()
        try:
            self._factors = scipy.linalg.cho_factor(self._upper.toarray(), lower=False)
        except np.linalg.LinAlgError:
            return SimpleNamespace(info=1)
        return SimpleNamespace(info=0)

    def solve(self):
        traffic.launch()
        return wrap(scipy.linalg.cho_solve(self._factors, self._rhs))

    def free(self):
        self._factors = None
