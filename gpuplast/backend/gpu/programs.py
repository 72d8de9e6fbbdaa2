"""The CUDA sources, and the constants for which each is compiled. This needs no CuPy."""

import re
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpuplast.backend.gpu.rows import MOST_TEAMS, SEGMENT

_TYPES = {
    "double": np.float64, "float": np.float32, "bool": np.bool_, "signed char": np.int8,
    "short": np.int16, "int": np.int32, "long long": np.int64, "unsigned short": np.uint16,
}  # fmt: skip
C_TYPES = {
    code: name for name, kind in _TYPES.items() for code in "df?bhilqH" if np.dtype(code) == kind
}
"""The C type for each of NumPy's type characters."""
_SHARED_BYTES = 24_000  # per block, where a cell allows: several blocks then share a processor
_MATRIX_THREADS = 6 * MOST_TEAMS  # whole teams for blocks that are 1, 2, 3 or 6 wide
_PRODUCT_THREADS = 256  # for one row: a turn's barriers are shared by that many pairs of blocks
_WARP = 32  # threads


class Argument(NamedTuple):
    name: str
    dtype: Any
    is_array: bool


class Program:
    """A CUDA source with the constants that it is compiled for. A string names a C type."""

    def __init__(self, source: str, **constants: Any) -> None:
        self.source, self.constants = source, constants
        self.options = ("-std=c++17", *(f"-D{name}={value}" for name, value in constants.items()))

    def __repr__(self) -> str:
        return " ".join(self.options[1:])

    def arguments(self, kernel: str) -> list[Argument]:
        """The parameters of a kernel, as the source declares them."""
        declared = re.findall(rf"\(THREADS[, 1]*\) {kernel}\(([^)]*)\)", self.source)[0]
        found = re.findall(r"(?:const )?(\w[\w ]*?)(\*?) (\w+)\s*(?:,|$)", declared)
        return [
            Argument(name, _TYPES[self.constants.get(kind, kind)], bool(star))
            for kind, star, name in found
        ]


@cache
def source_text(file: str) -> str:
    return Path(__file__).with_name(file).read_text(encoding="ascii")


@cache
def cell_program(
    dimension: int,
    nodes: int,
    points: int,
    modes: int,
    axisymmetric: bool,
    shapes_by_cell: bool = False,
    is_deformed: bool = False,
) -> Program:
    threads = 128
    slots = 2 * dimension + axisymmetric if modes or axisymmetric else dimension
    cell_bytes = 8 * points * (5 * dimension**2 + 2 + nodes * slots) + 4 * nodes
    cell_bytes += 8 * points * 2 * dimension * is_deformed
    return Program(
        source_text("cells.cu"),
        THREADS=threads,
        DIM=dimension,
        NODES=nodes,
        POINTS=points,
        MODES=modes,
        AXISYMMETRIC=int(axisymmetric),
        OWN_SHAPES=int(shapes_by_cell),
        DEFORMED=int(is_deformed),
        POINT_CELLS=threads // points,
        STIFFNESS_CELLS=max(min(threads // (nodes * dimension), _SHARED_BYTES // cell_bytes), 1),
    )


@cache
def matrix_program(height: int, width: int, stored: str, real: str) -> Program:
    """The program of matrix-vector products.

    `stored` and `real` are NumPy's type characters for the matrix and for the vectors.
    """
    return Program(
        source_text("matrix.cu"),
        THREADS=_MATRIX_THREADS,
        ROWS=_MATRIX_THREADS // width,
        HEIGHT=height,
        WIDTH=width,
        SEGMENT=SEGMENT,
        STORED=C_TYPES[stored],
        REAL=C_TYPES[real],
    )


@cache
def product_program(height: int, inner: int, width: int, real: str) -> Program:
    """The program that multiplies blocks of `height` × `inner` by blocks of `inner` × `width`."""
    return Program(
        source_text("products.cu"),
        THREADS=_PRODUCT_THREADS,
        FEW_THREADS=_WARP,
        HEIGHT=height,
        INNER=inner,
        WIDTH=width,
        REAL=C_TYPES[real],
    )


@cache
def recovery_program() -> Program:
    return Program(source_text("recovery.cu"), THREADS=128)
