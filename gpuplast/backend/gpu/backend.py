"""CuPy and cupyx.scipy.sparse on one card."""

import hashlib
import mmap
import re
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import cupy
import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend.base import Backend, Factors, FusedKernel, Work
from gpuplast.backend.cpu.threads import thread_count
from gpuplast.backend.folders import user_cache
from gpuplast.backend.gpu import cudss, launch, programs, rows
from gpuplast.backend.gpu.faults import cuda_faults
from gpuplast.backend.structures import BlockMatrix, CellSet, Pattern
from gpuplast.backend.tracing import Trace
from gpuplast.errors import ResourceError
from gpuplast.memory import in_units

_PINNED_BYTES = 2**18
_LARGE_BYTES = 2**24  # from here on, mapping a download's pages outweighs starting threads


class GpuBackend(Backend):
    name = "gpu"
    xp = cupy
    chunk_points = 2**17
    busy_rows = 1024  # a row is one thread block, and a large card holds about that many

    def __init__(self, device: int) -> None:
        super().__init__()
        self._device, self._programs = cupy.cuda.Device(device), launch.Kernels(device)
        card = cupy.cuda.runtime.getDeviceProperties(device)["name"].decode(errors="replace")
        self.description = f"{card}, CuPy {cupy.__version__}"
        self.extras = {"graphs", "cudss"} if cudss.is_installed() else {"graphs"}
        self._row_plans: WeakKeyDictionary[Pattern, rows.RowPlan] = WeakKeyDictionary()

    @property
    def sparse(self) -> Namespace:
        import cupyx.scipy.sparse

        return cupyx.scipy.sparse

    def to_device(self, array: HostArray) -> Array:
        values = np.ascontiguousarray(array)
        if values.nbytes <= _PINNED_BYTES:  # this way needs no wait, but leaves a pinned buffer
            return cupy.asarray(values)
        copy = cupy.empty(values.shape, dtype=values.dtype)
        copy.set(values)
        return copy

    def to_host(self, array: Array) -> HostArray:
        if array.nbytes < _LARGE_BYTES:
            return np.asarray(cupy.asnumpy(array))
        return np.asarray(cupy.asnumpy(array, out=_mapped_array(array.shape, array.dtype)))

    def free_memory(self) -> int:
        self._select_card()
        pool = cupy.get_default_memory_pool()
        free, limit = self._device.mem_info[0] + pool.free_bytes(), pool.get_limit()
        return int(min(free, limit - pool.used_bytes()) if limit else free)

    def tidy(self) -> None:
        cupy.get_default_memory_pool().free_all_blocks()

    @contextmanager
    def running(self) -> Iterator[None]:
        with super().running(), cuda_faults():
            self._select_card()
            try:
                yield
            except cupy.cuda.memory.OutOfMemoryError as error:
                raise ResourceError(self._lack_of_memory(str(error))) from None

    def synchronize(self) -> None:
        with cuda_faults():
            self._select_card()
            self._device.synchronize()

    def mark(self) -> Any:
        with cuda_faults():
            self._select_card()
            event = cupy.cuda.Event()
            event.record()
            return event

    def seconds_between(self, earlier: Any, later: Any) -> float:
        with cuda_faults():
            if not later.done:
                later.synchronize()
            return float(cupy.cuda.get_elapsed_time(earlier, later)) / 1000

    def task_cells(self, cell_count: int, points_per_cell: int) -> int:
        return 1

    def batch_points(self, point_count: int) -> int:
        return max(point_count // 8, 2**15)  # few launches, and an eighth of the memory

    def tile(self, row_count: int) -> int:
        return 2**31 - 1  # each row gathers its mirrored blocks, so one tile can hold all rows

    def is_verified(self, subject: str) -> bool:
        return self._stamp(subject).exists()

    def set_verified(self, subject: str) -> None:
        with suppress(OSError):  # then the check runs again next time
            self._stamp(subject).parent.mkdir(parents=True, exist_ok=True)
            self._stamp(subject).touch()

    def compile_ahead(self, operations: Iterable[Work], kernels: Iterable[Any]) -> None:
        self._programs.modules.compile_ahead(operations, kernels)

    def direct_solver(self, row_starts: HostArray, columns: HostArray) -> Factors:
        return cudss.Cudss(row_starts, columns)

    def _run(self, launches: Sequence[launch.Launch]) -> None:
        launch.run(launches)

    def _replay(self, launches: Sequence[launch.Launch]) -> Work:
        return launch.replay_of(launches, as_graph="graphs" in self.extras)

    def _compiled(self, traced: Trace, is_masked: bool) -> FusedKernel:
        return launch.TracedKernel(self._programs, traced)

    def strain(self, cells: CellSet, displacement: Array, out: Array, only: Array = None) -> None:
        rest = only, displacement, out, out.shape[1]
        self._on_cells("strain", "POINT_CELLS", cells, [(0, len(cells.nodes))], *rest)

    def gradient(self, cells: CellSet, displacement: Array, out: Array) -> None:
        rest = displacement, out, out.shape[1]
        self._on_cells("gradient", "POINT_CELLS", cells, [(0, len(cells.nodes))], *rest)

    def add_internal_force(self, cells: CellSet, stress: Array, out: Array) -> None:
        rest = stress, stress.shape[1], out
        self._on_cells("add_internal_force", "POINT_CELLS", cells, [*cells.colours()], *rest)

    def add_stiffness(
        self, cells: CellSet, tangent: Array, free: Array, out: BlockMatrix, only: Array = None
    ) -> None:
        values = (None, out.values) if out.values.dtype == np.float32 else (out.values, None)
        rest = only, tangent, tangent.shape[1], free, cells.slots, out.pattern.row_starts, *values
        self._on_cells("add_stiffness", "STIFFNESS_CELLS", cells, [*cells.colours()], *rest)

    def add_to_nodes(
        self, around: Pattern, extrapolation: Array, by_cell: bool,
        volumes: Array, values: Array, out: Array,
    ) -> None:  # fmt: skip
        self._on(
            programs.recovery_program(), "add_to_nodes", "THREADS", len(out) * len(values),
            around.row_starts, around.columns, len(out), extrapolation, *extrapolation.shape,
            by_cell, volumes, values, *values.shape, out, out.shape[1],
        )  # fmt: skip

    def multiply(
        self, matrix: BlockMatrix, x: Array, out: Array, scale: float = 1.0, base: Array = None
    ) -> Array:
        floating = matrix.floating if x.dtype == float else None
        program, plan = self._matrix_program(matrix, x), self._row_plan(matrix.pattern)
        rest = *self._sum_segments(matrix, x, floating), x, floating, scale, base, out
        if plan.has_short_rows:
            given = *matrix.arrays, matrix.pattern.row_count, *rest
            self._on(program, "multiply_short_rows", "THREADS", matrix.shape[0], *given)
        else:
            self._on_teams("multiply", program, matrix, *rest)
        return out

    def smooth(
        self, matrix: BlockMatrix, scaling: Array, rhs: Array, x: Array, other: Array,
        weights: tuple[float, float, float],
    ) -> None:  # fmt: skip
        rest = *self._sum_segments(matrix, x, None), x, scaling, rhs, other, *weights
        self._on_teams("smooth", self._matrix_program(matrix, x), matrix, *rest)

    def multiply_matrices(self, left: BlockMatrix, right: BlockMatrix, out: BlockMatrix) -> None:
        sizes = *left.block_shape, right.block_shape[1]
        program = programs.product_program(*sizes, out.values.dtype.char)
        kernel, threads = "multiply_matrices", program.constants["THREADS"]
        if rows.has_few_pairs(left.pattern.host, right.pattern.host):
            kernel, threads = "multiply_matrices_short_rows", program.constants["FEW_THREADS"]
        given = *left.arrays, *right.arrays, out.pattern.row_starts, out.pattern.columns, out.values
        checked = self._programs.launch(program, kernel, out.pattern.row_count, *given)
        self._launch([checked._replace(block=(threads,))])

    def _select_card(self) -> None:
        """Make the card this thread's current device, and leave it so.

        Leaving `with device` would select the earlier card again, which in a new thread is card 0.
        Since CUDA 12, selecting a card takes memory on it, or fails if it is in exclusive use.
        """
        self._device.use()

    def _on_cells(
        self, kernel: str, per_block: str, cells: CellSet, runs: list[tuple[int, int]], *rest: Any
    ) -> None:
        *cell_axis, points, nodes, _ = cells.shapes.shape
        kind = cells.volume_modes.shape[1], cells.axisymmetric, bool(cell_axis)
        is_finite = cells.is_deformed or kernel == "gradient"
        program = programs.cell_program(cells.dimension, nodes, points, *kind, is_finite)
        geometry = cells.points, cells.nodes, cells.shapes, cells.weights, cells.volume_modes
        motion = cells.displacement, cells.volumes
        for first, end in runs:
            self._on(program, kernel, per_block, end - first, *geometry, *motion, first, end, *rest)

    def _matrix_program(self, matrix: BlockMatrix, x: Array) -> programs.Program:
        return programs.matrix_program(*matrix.block_shape, matrix.values.dtype.char, x.dtype.char)

    def _row_plan(self, pattern: Pattern) -> rows.RowPlan:
        """The plan of a pattern, with its segments on the card, or None if no row is split."""
        if (plan := self._row_plans.get(pattern)) is None:
            plan = rows.row_plan(pattern.host)
            segment_rows = self.to_device(plan.segment_rows) if len(plan.segment_rows) else None
            plan = self._row_plans[pattern] = plan._replace(segment_rows=segment_rows)
        return plan

    def _sum_segments(self, matrix: BlockMatrix, x: Array, floating: Array) -> tuple[Any, ...]:
        """Multiply the rows that are split. Returns the arguments by which a kernel finds them.

        Each call has sums of its own. A recording keeps them alive, as it does all its arguments.
        """
        plan = self._row_plan(matrix.pattern)
        if plan.segment_rows is None:
            return plan.longest, None, 0, None
        count = len(plan.segment_rows)
        sums = self.xp.empty((count, matrix.block_shape[0]), dtype=x.dtype)
        given = *matrix.arrays, plan.segment_rows, count, sums, x, floating
        program = self._matrix_program(matrix, x)
        self._launch([self._programs.launch(program, "multiply_segments", count, *given)])
        return plan.longest, plan.segment_rows, count, sums

    def _on_teams(
        self, kernel: str, program: programs.Program, matrix: BlockMatrix, *rest: Any
    ) -> None:
        count, team_bits = matrix.pattern.row_count, self._row_plan(matrix.pattern).team_bits
        given = *matrix.arrays, count, team_bits, *rest
        self._on(program, kernel, "ROWS", count << team_bits, *given)

    def _on(
        self, program: programs.Program, kernel: str, per_block: str, count: int, *values: Any
    ) -> None:
        """Launch a kernel on `count` items. `per_block` names the constant of items per block."""
        blocks = -(-count // program.constants[per_block])
        self._launch([self._programs.launch(program, kernel, blocks, *values)])

    def _stamp(self, subject: str) -> Path:
        digest = hashlib.sha256(f"{self._identity}{subject}".encode())
        return user_cache() / f"verified-{digest.hexdigest()[:16]}"

    @cached_property
    def _identity(self) -> str:
        """A text that changes with the card, the driver, CuPy, its compiler and the kernels."""
        files = sorted(file for file in Path(__file__).parent.iterdir() if file.is_file())
        sources = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
        versions = cupy.cuda.runtime.driverGetVersion(), cupy.cuda.nvrtc.getVersion()
        return repr((self.description, self._device.id, versions, sources))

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


def _mapped_array(shape: tuple[int, ...], dtype: Any) -> HostArray:
    """A new array on the host, of which several threads have already touched every page.

    The system maps a page on its first use. Left to the one thread that copies from the card,
    that takes three times as long as the copy.
    """
    array, threads = np.empty(shape, dtype), thread_count()
    first_bytes = array.reshape(-1).view(np.uint8)[:: mmap.PAGESIZE]
    with ThreadPoolExecutor(threads) as pool:
        for piece in np.array_split(first_bytes, threads):
            pool.submit(piece.fill, 0)
    return array
