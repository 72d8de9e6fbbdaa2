"""The choice between NumPy and CuPy, and the kernels on each.

This is the only package that imports `cupy`, `cupyx` or `numba`.
"""

from gpuplast.backend.base import Backend
from gpuplast.backend.choice import select_backend
from gpuplast.backend.structures import BlockMatrix, CellSet

__all__ = ["Backend", "BlockMatrix", "CellSet", "select_backend"]
