"""The multigrid cycle. Only patterns and the coarsest matrix ever meet the host."""

import zlib
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend import BlockMatrix, Pattern
from gpuplast.linalg.base import BeyondSinglePrecisionError, System
from gpuplast.linalg.coarsening import (
    Aggregates,
    Transfer,
    aggregation,
    find_aggregates,
    hubs_of,
    interpolation,
)
from gpuplast.linalg.smoothing.finest import FinestSmoother
from gpuplast.linalg.smoothing.smoother import Smoother

COARSEST_SIZE = 500  # rows of the coarsest matrix at most, which is inverted as a dense one
_WEAK = 0.015  # links below this share of the diagonal, such as those from stiff to soft, are cut
# The rounding noise in the coarsest matrix, as a share of its diagonal.
_NOISE = {np.dtype(np.float32): 1e-6, np.dtype(np.float64): 1e-12}


class Multigrid:
    """A V-cycle, whose transfers come from the elastic matrix, until it is turned.

    It is positive definite however stale the coarse levels are, as long as the finest smoother
    converges. That holds for any matrix no stiffer than the elastic one, and else needs `refit`.
    """

    def __init__(self, system: System) -> None:
        self._backend = backend = system.backend
        self._precision = precision = np.dtype(system.cycle_precision)
        self._copy = None  # the finest matrix in the cycle's precision, if that differs
        if system.stiffest.values.dtype != precision:
            values = backend.xp.empty(system.stiffest.values.shape, dtype=precision)
            self._copy = BlockMatrix(system.stiffest.pattern, values)
        self.follow(system.stiffest)
        self._finest = FinestSmoother(backend, self.fine)
        self._levels: list[Smoother] = []
        self._transfers: list[Transfer] = []
        space, matrix, weak = system.coarse_space(), self.fine, _WEAK
        self._aggregates: dict[int, Aggregates] = {}  # by level
        self._rows = rows = space.rows if space else slice(None)
        self._may_be_indefinite, self._has_turned = bool(system.turned_kernel), False
        hubs = (hubs_of(matrix.pattern.host) & system.free.any(axis=1))[rows]
        modes = self._free_modes(system.near_kernel, system.free)
        # There is always a coarse level, so that a small problem runs the same code as a large one.
        while not self._levels or matrix.shape[0] > COARSEST_SIZE:
            level = Smoother(backend, matrix) if self._levels else self._finest
            level.fit()
            if space and not self._levels:
                prolongation = interpolation(backend, space, system.free, precision)
            else:
                aggregates = find_aggregates(backend, matrix, weak, hubs)
                prolongation, modes = aggregation(backend, level, modes, aggregates)
                self._aggregates[len(self._levels)] = aggregates
                hubs, weak = aggregates.is_coarse_hub, weak / 2
            transfer = Transfer(backend, matrix.pattern, prolongation)
            transfer.project(matrix)
            self._levels.append(level)
            self._transfers.append(transfer)
            matrix = transfer.coarse
        self._finest.join_clusters()
        count, size = matrix.pattern.row_count, matrix.block_shape[0]
        full = Pattern.stored(np.arange(count + 1) * count, np.tile(np.arange(count), count), count)
        values = backend.xp.empty((count * count, size, size), dtype=precision)
        self._coarsest_inverse = BlockMatrix(full.moved(backend.to_device), values)
        self._coarsest_vectors = backend.xp.zeros((2, count * size), dtype=precision)
        self._invert_coarsest(is_stiffest=True)

    def __repr__(self) -> str:
        matrices = [*(level.matrix for level in self._levels), self._coarsest_inverse]
        rows = [f"{k:5} {m.shape[0]:11,} {m.values.size:14,}" for k, m in enumerate(matrices)]
        return "\n".join(["level        rows  stored values", *rows])

    def follow(self, matrix: BlockMatrix) -> None:
        """Let the finest level smooth with a new matrix."""
        self.fine = self._copy or matrix
        if self._copy:
            self._backend.copy(matrix.values, self._copy.values)

    def refit(self) -> None:
        """Fit the finest smoother to the matrix last given to `follow`, and to that one alone."""
        self._finest.refit(self.fine)

    def refresh(self) -> None:
        """Recompute the coarse levels from the matrix last given to `follow`."""
        matrix = self.fine
        for transfer in self._transfers:
            transfer.project(matrix)
            matrix = transfer.coarse
        for level in self._levels[1:]:
            level.fit()
        self._invert_coarsest(is_stiffest=False)

    def turn(self, system: System) -> None:
        """Fit all levels to the matrix last given to `follow`, and to the deformed body's modes.

        The aggregates stay, and with them all patterns and recordings.
        """
        assert system.turned_kernel
        backend, matrix = self._backend, self.fine
        modes = self._free_modes(system.turned_kernel, system.free)
        for number, transfer in enumerate(self._transfers):
            if number in self._aggregates:
                # The finest smoother may join clusters, for which a prolongation has no room.
                level = self._levels[number] if number else Smoother(backend, matrix)
                level.fit()
                turned, modes = aggregation(backend, level, modes, self._aggregates[number])
                backend.copy(turned.values, transfer.prolongation.values)
            transfer.project(matrix)
            matrix = transfer.coarse
        self._invert_coarsest(is_stiffest=False)
        self._finest.turn(self.fine, system.stiffest)
        self._has_turned = True
        self.refit()

    def cycle(self, residual: Array) -> Array:
        self._backend.copy(residual, self._levels[0].rhs)
        return self._descend(0)

    def memory(self) -> dict[str, Array]:
        memory = {"hierarchy": self._checksums, "level_inverse": self._coarsest_inverse.values}
        for number, level in enumerate(self._levels[1:], start=1):
            memory[f"level{number}_matrix"] = level.matrix.values
            memory[f"level{number}_scaling"] = level.scaling.values
        if self._has_turned:
            memory["level0_blocks"] = self._finest.unfitted_blocks
            for number in self._aggregates:
                memory[f"level{number}_transfer"] = self._transfers[number].prolongation.values
        return memory

    def recall(self, memory: Mapping[str, HostArray]) -> bool:
        """Take over the coarse levels of `memory`, if they come from the same hierarchy."""
        if not np.array_equal(memory.get("hierarchy", 0), self._backend.to_host(self._checksums)):
            return False
        if "level0_blocks" in memory:
            self._finest.start_from(self._backend.to_device(memory["level0_blocks"]))
            self._has_turned = True
        for name, values in self.memory().items():
            values[...] = self._backend.to_device(memory[name])
        return True

    @cached_property
    def _checksums(self) -> Array:
        """Identify the hierarchy, since another back end or machine may make other aggregates."""
        matrices = [
            matrix
            for transfer in self._transfers
            for matrix in (transfer.prolongation, transfer.coarse)
        ]
        sums = [zlib.crc32(matrix.pattern.host.columns.data) for matrix in matrices]
        return self._backend.to_device(np.array([self._precision.itemsize, *sums], dtype=np.int64))

    def _free_modes(self, kernel: Callable[[HostArray | slice], Array], free: HostArray) -> Array:
        backend, modes = self._backend, kernel(self._rows)
        backend.fused(_hold, backend.to_device(free[self._rows].T), modes.transpose(1, 2, 0))
        return modes

    def _descend(self, number: int) -> Array:
        backend, coarsest = self._backend, self._coarsest_vectors
        if number == len(self._levels):
            return backend.multiply(self._coarsest_inverse, coarsest[0], coarsest[1])
        level, transfer = self._levels[number], self._transfers[number]
        matrix = level.matrix if number else self.fine
        x, spare = level.first(matrix)
        residual = backend.multiply(matrix, x, spare, -1.0, level.rhs)
        below = self._levels[number + 1].rhs if number + 1 < len(self._levels) else coarsest[0]
        backend.multiply(transfer.restriction, residual, below)
        backend.multiply(transfer.prolongation, self._descend(number + 1), x, 1.0, x)
        return level.again(matrix, x, spare)

    def _invert_coarsest(self, is_stiffest: bool) -> None:
        """Invert the coarsest matrix outside its empty rows, its diagonal raised by the noise."""
        matrix, noise = self._transfers[-1].coarse, _NOISE[self._precision]
        dense = np.nan_to_num(matrix.dense(self._backend.to_host), posinf=0.0, neginf=0.0)
        scale = np.where(dense.diagonal() > 0, dense.diagonal(), np.inf) ** -0.5
        dense = scale[:, None] * (dense + dense.T) / 2 * scale
        np.fill_diagonal(dense, 1.0)
        identity = np.eye(len(dense))
        if (
            is_stiffest
            and self._precision == np.float32
            and not _is_definite(dense - 10 * noise * identity)
        ):
            raise BeyondSinglePrecisionError
        if self._may_be_indefinite and not _is_definite(dense + noise / 2 * identity):
            values, vectors = np.linalg.eigh(dense)  # a shift would hide all other soft motions
            dense = (vectors * abs(values)) @ vectors.T
        while not _is_definite(dense + noise / 2 * identity) and noise < len(dense):
            noise *= 10
        inverse = scale[:, None] * np.linalg.inv(dense + noise * identity) * scale
        count, size = matrix.pattern.row_count, matrix.block_shape[0]
        blocks = inverse.reshape(count, size, count, size).swapaxes(1, 2).reshape(-1, size, size)
        self._coarsest_inverse.values[...] = self._backend.to_device(blocks.astype(self._precision))


def _is_definite(matrix: HostArray) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def _hold(xp: Namespace, free: Array, modes: Array) -> None:
    modes *= free[:, None]
