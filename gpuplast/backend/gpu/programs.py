"""The CUDA sources, and the constants for which each is compiled. This needs no CuPy."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

_TYPES = {
    "double": np.float64, "float": np.float32, "int": np.int32, "long long": np.int64,
    "unsigned short": np.uint16,
}  # fmt: skip
_SHARED_BYTES = 24_000  # per block, where a cell allows: several blocks then share a processor


@dataclass(frozen=True)
class Argument:
    name: str
    dtype: Any
    is_array: bool


class Program:
    def __init__(self, file: str, real: str = "double", **constants: int) -> None:
        self.file, self.constants = file, constants
        self.source = Path(__file__).with_name(file).read_text(encoding="ascii")
        defined = {"REAL": real, **constants}
        self.options = ("-std=c++17", *(f"-D{name}={value}" for name, value in defined.items()))
        self._real = real

    def __repr__(self) -> str:
        return " ".join([self.file, *self.options[1:]])

    def arguments(self, kernel: str) -> list[Argument]:
        """As the source declares them."""
        declared = re.findall(rf"\(THREADS\) {kernel}\(([^)]*)\)", self.source)[0]
        found = re.findall(r"(?:const )?(\w[\w ]*?)(\*?) (\w+)\s*(?:,|$)", declared)
        types = {**_TYPES, "REAL": _TYPES[self._real]}
        return [Argument(name, types[kind], bool(star)) for kind, star, name in found]


@cache
def cell_program(
    dimension: int, nodes: int, points: int, modes: int, axisymmetric: bool
) -> Program:
    threads = 128
    slots = 2 * dimension + axisymmetric if modes or axisymmetric else dimension
    cell_bytes = 8 * points * (5 * dimension**2 + 2 + nodes * slots) + 4 * nodes
    return Program(
        "cells.cu",
        THREADS=threads,
        DIM=dimension,
        NODES=nodes,
        POINTS=points,
        MODES=modes,
        AXISYMMETRIC=int(axisymmetric),
        POINT_CELLS=threads // points,
        STIFFNESS_CELLS=max(min(threads // (nodes * dimension), _SHARED_BYTES // cell_bytes), 1),
    )


@cache
def matrix_program(height: int, width: int, single: bool) -> Program:
    group = {4: 4, 6: 4, 9: 3, 18: 2, 36: 1}[height * width]
    real = "float" if single else "double"
    return Program("matrix.cu", real, THREADS=256, HEIGHT=height, WIDTH=width, GROUP=group)


@cache
def vector_program() -> Program:
    return Program("vectors.cu", THREADS=256)
