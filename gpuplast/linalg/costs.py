"""What each linear solver costs in time and memory, and the choice that follows.

The CPU's constants are fitted to runs of `python -m benchmarks` on two cores. The GPU's are those
of a desktop card, from a model that was checked on an H100. Only their ratios count.
"""

import math
import os
from dataclasses import dataclass

from gpuplast.linalg import pardiso
from gpuplast.linalg.deflation import CAPACITY

# The kernels of an iteration of multigrid CG on a GPU: a line through "CG iteration" on an RTX 4090
# over "matrix values", by `python -m benchmarks.model Q1:N --json` for N from 1 to 4. That is a
# desktop card, as cuDSS's constants assume. A large model takes half as long on an H100.
_GPU_VALUES_PER_SECOND = 3.6e10
_GPU_LEAST_SECONDS = 5e-5  # the floor that the twenty or so launches of its graph set
_GPU_WAIT_SECONDS = 4e-5  # to read its scalars: an H100's smallest iterations take 9e-5 in all


@dataclass(frozen=True)
class MatrixSize:
    rows: int
    block_size: int
    values: float  # in both triangles of the matrix
    has_coarse_space: bool
    factor_entries: float
    factor_operations: float

    @property
    def stored(self) -> float:
        """The count of stored values: one triangle, and a few blocks of the other."""
        return 0.56 * self.values


def solver_memory(name: str, size: MatrixSize, near_collapse: bool) -> tuple[float, float]:
    """The bytes that a solver needs on the back end, and on the host besides, without matrices."""
    if name == "jacobi-cg":
        return 56 * size.rows, 0.0
    if name == "multigrid-cg":
        deflation = 16 * CAPACITY if near_collapse else 0
        return hierarchy_memory(size) + (40 + deflation) * size.rows, 0.0
    if name == "cudss":  # not measured: the factor, and as much room to work as PARDISO takes
        return 8.5 * size.factor_entries + 19 * size.values + 300 * size.rows, 12 * size.values
    if pardiso.is_wanted():
        host = 55e6 + 8.5 * size.factor_entries + 19 * size.values + 300 * size.rows
        return 2 * size.values, host
    return 0.0, 30e6 + 9 * size.factor_entries + 150 * size.rows


def petsc_memory(size: MatrixSize, name: str) -> float:
    """The bytes that PETSc needs on the host: a copy of the matrix, and GAMG's levels in set-up."""
    bytes_per_value = 12 if name != "petsc" else 7.5 if size.has_coarse_space else 22
    return bytes_per_value * size.values + 250 * size.rows


def hierarchy_memory(size: MatrixSize) -> float:
    """Bytes of multigrid's levels and transfers, in single precision."""
    return (0.9 if size.has_coarse_space else 1.6) * size.values + 90 * size.rows


def iterations_per_factorisation(size: MatrixSize, direct: str, on_gpu: bool) -> float:
    """How many iterations of multigrid CG take as long as one solve by the `direct` solver."""
    if direct == "cudss":  # not measured: a desktop card's doubles, and its many launches
        seconds = size.factor_operations / 5e11 + size.factor_entries / 2e9 + 5e-3
    else:
        # Beside a GPU, more cores shorten the dense operations, but not the moving of entries.
        cores = min(os.cpu_count() or 2, 8) if on_gpu else 2
        seconds = _factorisation_seconds(size.factor_entries, size.factor_operations * 2 / cores)
    if not on_gpu:
        return seconds / (size.values / 1.1e9 + 1e-4)
    return seconds / (gpu_iteration_seconds(size.values) + _GPU_WAIT_SECONDS)


def tolerable_condition(patience: int) -> float:
    """The condition number κ at which CG's bound, √κ ln(2 / ε) / 2, is `patience` for ε = 1e-4.

    Newton's solves gain about half those digits, and a kept factor halves the cost of a direct one.
    """
    return (2 * patience / math.log(2 / 1e-4)) ** 2


def substitutions_per_factorisation(entries: float, operations: float) -> float:
    """How many iterations of CG, preconditioned by a factor, take as long as making that factor."""
    return _factorisation_seconds(entries, operations) / (entries / 5e8 + 1e-4)


def _factorisation_seconds(entries: float, operations: float) -> float:
    return operations / 5e10 + entries / 7e7


def gpu_iteration_seconds(values: float) -> float:
    """The kernels' time in an iteration of multigrid CG, for `values` in both triangles."""
    return values / _GPU_VALUES_PER_SECOND + _GPU_LEAST_SECONDS


def expected_iterations(size: MatrixSize, near_collapse: bool) -> float:
    """The iterations of multigrid CG that are expected in place of one direct solve."""
    if not near_collapse:
        return 10.0
    return 150.0 if size.block_size == 2 else 45.0
