"""What each linear solver costs in time and memory, and the choice that follows.

The constants are fitted to runs of `python -m benchmarks` on two cores. Only their ratios count.
"""

import os
from dataclasses import dataclass

from gpuplast.linalg import pardiso
from gpuplast.linalg.deflation import CAPACITY


@dataclass(frozen=True)
class MatrixSize:
    rows: int
    block_size: int
    values: float  # stored in the matrix
    has_coarse_space: bool
    factor_entries: float
    factor_operations: float


def solver_memory(name: str, size: MatrixSize, near_collapse: bool) -> tuple[float, float]:
    """Bytes on the back end, and on the host besides."""
    if name == "jacobi-cg":
        return 56 * size.rows, 0.0
    if name == "multigrid-cg":
        coarse = (1.2 if size.has_coarse_space else 3.0) * size.values + 150 * size.rows
        vectors = 110 + 16 * CAPACITY * near_collapse
        return 4 * size.values + vectors * size.rows + coarse, 2 * coarse
    if _has_pardiso():
        return (
            2 * size.values,
            25e6 + 8.5 * size.factor_entries + 19 * size.values + 300 * size.rows,
        )
    return 2 * size.values, 30 * size.factor_entries + 30 * size.values


def iterations_per_factorisation(size: MatrixSize, on_gpu: bool) -> float:
    """How many iterations of multigrid CG take as long as one direct solve."""
    if _has_pardiso():
        direct = size.factor_operations / 5e10 + size.factor_entries / 7e7
    else:
        direct = size.factor_operations / 5e9 + size.factor_entries / 2e7
    if on_gpu:  # not measured: it assumes ten times the bandwidth, and a millisecond of launches
        return direct * 2 / min(os.cpu_count() or 2, 8) / (size.values / 7e9 + 1e-3)
    return direct / (size.values / 7e8 + 3e-4)


def expected_iterations(size: MatrixSize, near_collapse: bool) -> float:
    """Of multigrid CG, in place of one direct solve."""
    if not near_collapse:
        return 10.0
    return 150.0 if size.block_size == 2 else 45.0


def _has_pardiso() -> bool:
    try:
        pardiso.library_path()
    except OSError:
        return False
    return True
