"""The choice between NumPy and CuPy, and the kernels on each.

This is the only package that imports `cupy`, `cupyx`, `nvmath` or `llvmlite`.
"""

from gpuplast.backend.base import Backend
from gpuplast.backend.choice import select_backend
from gpuplast.backend.structures import BlockMatrix, CellSet, Pattern

__all__ = ["Backend", "BlockMatrix", "CellSet", "Pattern", "select_backend"]
