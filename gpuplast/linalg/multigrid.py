"""The multigrid cycle. It runs wholly on the back end; only its set-up uses the host."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.backend import BlockMatrix
from gpuplast.backend.cpu.backend import CpuBackend
from gpuplast.linalg.base import System
from gpuplast.linalg.coarsening import coarsen
from gpuplast.linalg.smoother import Smoother, inverse_diagonal, largest_eigenvalue, regular_inverse

_DEGREE = 3  # of the smoothers
_LINEAR_ELEMENT_DEGREE = 2  # on the finest level of linear elements a third saves no iterations


class Multigrid:
    """A V-cycle. The transfers and the finest smoother's bounds come from the stiffest matrix.

    They hold for every softer one, so the cycle stays positive definite however stale it is.
    """

    def __init__(self, system: System) -> None:
        self._backend = backend = system.backend
        self._host = backend if isinstance(backend, CpuBackend) else CpuBackend()
        self._stiffest = system.stiffest
        fine = system.stiffest.moved(backend.to_host)
        self._host_pattern = fine.with_values(None)
        space = system.coarse_space()
        self._transfers, coarse = coarsen(self._host, system, fine, space)
        self._fine_degree = _DEGREE if space else _LINEAR_ELEMENT_DEGREE
        # All is divided by a typical entry, so that no choice of units overflows single precision.
        inverse = inverse_diagonal(fine)
        self._unit = float(2.0 ** np.round(np.log2(np.median(inverse[:, 0, 0]))))
        self._fine_inverse = inverse / self._unit
        self._fine_largest = largest_eigenvalue(backend, self._stiffest, backend.to_device(inverse))
        self._allocate(np.float32)
        self._set_coarse(coarse)

    def __repr__(self) -> str:
        matrices = [*(smoother.matrix for smoother in self._smoothers), self._coarsest_inverse]
        rows = [f"{k:5} {m.shape[0]:11,} {m.values.size:14,}" for k, m in enumerate(matrices)]
        return "\n".join(["level        rows  stored values", *rows])

    def follow(self, matrix: BlockMatrix) -> None:
        """Let the finest level smooth with a new matrix."""
        self._backend.copy(matrix.values, self._smoothers[0].matrix.values, self._unit)

    def refresh(self, matrix: BlockMatrix) -> None:
        """Make the coarse levels from a new matrix."""
        matrices = [self._host_pattern.with_values(self._backend.to_host(matrix.values))]
        for transfer in self._transfers:
            matrices.append(transfer.galerkin(matrices[-1]))
        self._set_coarse(matrices[1:])

    def use_precision(self, precision: Any, matrix: BlockMatrix) -> None:
        self._allocate(precision)
        self.follow(matrix)
        self.refresh(matrix)

    def cycle(self, residual: Array, out: Array) -> None:
        self._backend.copy(residual, self._vectors[0][0], self._unit)
        out[...] = self._descend(0)

    def memory(self) -> dict[str, Array]:
        memory = {"coarsest_inverse": self._coarsest_inverse.values}
        for level, smoother in enumerate(self._smoothers[1:], start=1):
            memory[f"matrix_{level}"] = smoother.matrix.values
            memory[f"scaling_{level}"] = smoother.scaling.values
        largest = np.array([smoother.largest for smoother in self._smoothers])
        return {**memory, "largest": self._backend.to_device(largest)}

    def recall(self, memory: Mapping[str, HostArray]) -> bool:
        """Take over the coarse levels of `memory`, if they have our shapes."""
        if any(np.shape(memory.get(name, 0)) != own.shape for name, own in self.memory().items()):
            return False
        if memory["coarsest_inverse"].dtype != self.precision:
            self.use_precision(np.float64, self._stiffest)
        for name, own in self.memory().items():
            own[...] = self._backend.to_device(memory[name])
        for smoother, largest in zip(self._smoothers, memory["largest"].tolist(), strict=True):
            smoother.largest = largest
        return True

    def _descend(self, level: int) -> Array:
        backend = self._backend
        rhs, x, spare = self._vectors[level]
        if level == len(self._smoothers):
            return backend.multiply(self._coarsest_inverse, rhs, x)
        smoother, (prolongation, restriction) = self._smoothers[level], self._moves[level]
        x, spare = smoother.apply(rhs, x, spare, from_zero=True)
        residual = backend.multiply(smoother.matrix, x, spare, -1.0, rhs)
        backend.multiply(restriction, residual, self._vectors[level + 1][0])
        backend.multiply(prolongation, self._descend(level + 1), x, 1.0, x)
        return smoother.apply(rhs, x, spare, from_zero=False)[0]

    def _allocate(self, precision: Any) -> None:
        xp = self._backend.xp
        self.precision = precision
        self._moves = [
            (self._on_device(transfer.prolongation), self._on_device(transfer.restriction))
            for transfer in self._transfers
        ]
        sizes = [self._stiffest.shape[0], *(restriction.shape[0] for _, restriction in self._moves)]
        self._vectors = [[xp.zeros(size, dtype=precision) for _ in range(3)] for size in sizes]
        fine = self._stiffest.with_values(xp.empty(self._stiffest.values.shape, dtype=precision))
        scaling = self._on_device(BlockMatrix.diagonal(np, self._fine_inverse))
        self._smoothers = [
            Smoother(self._backend, fine, scaling, self._fine_largest, self._fine_degree)
        ]

    def _set_coarse(self, matrices: list[BlockMatrix]) -> None:
        del self._smoothers[1:]
        for matrix in matrices:
            matrix.values[...] *= self._unit
        for matrix in matrices[:-1]:
            inverse = inverse_diagonal(matrix)
            largest = largest_eigenvalue(self._host, matrix, inverse)
            own, scaling = map(self._on_device, (matrix, BlockMatrix.diagonal(np, inverse)))
            self._smoothers.append(Smoother(self._backend, own, scaling, largest, _DEGREE))
        dense = regular_inverse(matrices[-1].to_scipy().toarray())
        self._coarsest_inverse = self._on_device(_as_blocks(dense, matrices[-1].block_shape[0]))

    def _on_device(self, matrix: BlockMatrix) -> BlockMatrix:
        values = matrix.values.astype(self.precision, order="C", copy=False)
        return matrix.with_values(values).moved(self._backend.to_device)


def _as_blocks(dense: HostArray, size: int) -> BlockMatrix:
    count = len(dense) // size
    values = dense.reshape(count, size, count, size).swapaxes(1, 2).reshape(-1, size, size)
    columns = np.tile(np.arange(count, dtype=np.int32), count)
    return BlockMatrix(np.arange(count + 1, dtype=np.int64) * count, columns, values, count)
