"""CuPy and cupyx.scipy.sparse on one card."""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import cupy
import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend.base import Backend
from gpuplast.backend.gpu.faults import cuda_faults
from gpuplast.backend.gpu.launch import Launcher
from gpuplast.backend.gpu.programs import Program, cell_program, matrix_program, vector_program
from gpuplast.backend.structures import BlockMatrix, CellSet
from gpuplast.errors import ResourceError
from gpuplast.memory import in_units

_MAX_SUM_BLOCKS = 1024


class GpuBackend(Backend):
    name = "gpu"
    xp = cupy
    chunk_points = 2**18

    def __init__(self, device: int) -> None:
        self._device = cupy.cuda.Device(device)
        self._launch = Launcher()
        card = cupy.cuda.runtime.getDeviceProperties(device)["name"].decode(errors="replace")
        self.description = f"{card}, CuPy {cupy.__version__}"

    @property
    def sparse(self) -> Namespace:
        import cupyx.scipy.sparse

        return cupyx.scipy.sparse

    def to_device(self, array: HostArray) -> Array:
        return cupy.asarray(np.ascontiguousarray(array))

    def to_host(self, array: Array) -> HostArray:
        return np.asarray(cupy.asnumpy(array))

    def synchronize(self) -> None:
        with cuda_faults():
            self._device.synchronize()

    def free_memory(self) -> int:
        with self._device:
            return int(self._device.mem_info[0] + cupy.get_default_memory_pool().free_bytes())

    def is_verified(self) -> bool:
        return self._stamp().exists()

    def set_verified(self) -> None:
        with suppress(OSError):  # then the check runs again next time
            self._stamp().parent.mkdir(parents=True, exist_ok=True)
            self._stamp().touch()

    @contextmanager
    def running(self) -> Iterator[None]:
        with super().running(), cuda_faults(), self._device:
            try:
                yield
            except cupy.cuda.memory.OutOfMemoryError as error:
                raise ResourceError(self._lack_of_memory(str(error))) from None

    def strain(self, cells: CellSet, displacement: Array, out: Array) -> None:
        program, geometry = _cell_program(cells)
        grid = _grid(len(cells.nodes), program.constants["POINT_CELLS"])
        self._launch(program, "strain", grid, *geometry, displacement, out)

    def add_internal_force(self, cells: CellSet, stress: Array, out: Array) -> None:
        program, geometry = _cell_program(cells)
        for first, end in pairwise(cells.colour_starts.tolist()):
            grid = _grid(end - first, program.constants["POINT_CELLS"])
            self._launch(program, "add_internal_force", grid, *geometry, first, end, stress, out)

    def add_stiffness(
        self, cells: CellSet, chosen: Array, tangent: Array, free: Array, out: BlockMatrix
    ) -> None:
        program, geometry = _cell_program(cells)
        rest = (chosen, tangent, tangent.shape[2], free, cells.slots, out.row_starts, out.values)
        bounds = self.to_host(cupy.searchsorted(chosen, self.to_device(cells.colour_starts)))
        for first, end in pairwise(bounds.tolist()):
            grid = _grid(end - first, program.constants["STIFFNESS_CELLS"])
            self._launch(program, "add_stiffness", grid, *geometry, first, end, *rest)

    def multiply(
        self, matrix: BlockMatrix, x: Array, out: Array, scale: float = 1.0, base: Array = None
    ) -> Array:
        has_base = base is not None
        self._on_rows("multiply", matrix, x, scale, has_base, base if has_base else out, out)
        return out

    def smooth(
        self,
        matrix: BlockMatrix,
        inverse_diagonal: Array,
        rhs: Array,
        x: Array,
        previous: Array,
        momentum: float,
        damping: float,
    ) -> None:
        self._on_rows("smooth", matrix, inverse_diagonal, rhs, x, previous, momentum, damping)

    def dots(self, rows: Array, x: Array, out: Array) -> None:
        program, count = vector_program(), rows.size // len(x)
        blocks = min(_grid(len(x), 8 * program.constants["THREADS"])[0], _MAX_SUM_BLOCKS)
        shares = out if blocks == 1 else cupy.empty((count, blocks))
        self._launch(program, "partial_dots", (blocks, count), rows, True, x, len(x), shares)
        if blocks > 1:
            self._launch(program, "partial_dots", (1, count), shares, False, x, blocks, out)

    def add_rows(self, rows: Array, coefficients: Array, out: Array) -> None:
        self._on_entries("add_rows", len(out), rows, len(rows), coefficients, len(out), out)

    def advance(self, rho: Array, curvature: Array, p: Array, q: Array, x: Array, r: Array) -> None:
        self._on_entries("advance", len(x), rho, curvature, p, q, len(x), x, r)

    def redirect(self, rho: Array, old_rho: Array, z: Array, p: Array) -> None:
        self._on_entries("redirect", len(p), rho, old_rho, z, len(p), p)

    def _on_rows(self, kernel: str, matrix: BlockMatrix, *rest: Any) -> None:
        height, width = matrix.block_shape
        program = matrix_program(height, width, bool(matrix.values.dtype == np.float32))
        rows = program.constants["THREADS"] // (program.constants["GROUP"] * height * width)
        grid = _grid(matrix.row_count, rows)
        self._launch(program, kernel, grid, *matrix.arrays, matrix.row_count, *rest)

    def _on_entries(self, kernel: str, length: int, *values: Any) -> None:
        program = vector_program()
        self._launch(program, kernel, _grid(length, program.constants["THREADS"]), *values)

    def _stamp(self) -> Path:
        """A file that stands for this card, driver, CuPy and text of the kernels."""
        sources = [file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.cu"))]
        facts = (self.description, self._device.id, cupy.cuda.runtime.driverGetVersion(), sources)
        folder = Path(
            os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "gpuplast"
        )
        return folder / f"verified-{hashlib.sha256(repr(facts).encode()).hexdigest()[:16]}"

    def _lack_of_memory(self, complaint: str) -> str:
        held = cupy.get_default_memory_pool().used_bytes()
        asked = re.search(r"allocating ([\d,]+) bytes", complaint)
        needed = held + (int(asked[1].replace(",", "")) if asked else 0)
        share = min((held + self.free_memory()) / max(needed, 1), 0.9)
        return (
            f"the GPU ran out of memory, with {in_units(held)} in use and {in_units(needed)} or "
            f"more needed. A mesh with at most {share:.0%} of the cells would fit. Or close other "
            "programs on the card, or go on with --resume --backend cpu."
        )


def _grid(count: int, per_block: int) -> tuple[int]:
    return (-(-count // per_block),)


def _cell_program(cells: CellSet) -> tuple[Program, tuple[Any, ...]]:
    points, nodes, _ = cells.shapes.shape
    program = cell_program(
        cells.dimension, nodes, points, len(cells.volume_modes), cells.axisymmetric
    )
    arrays = (cells.points, cells.nodes, cells.shapes, cells.weights, cells.volume_modes)
    return program, (*arrays, len(cells.nodes))
