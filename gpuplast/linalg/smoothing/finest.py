"""The smoother of multigrid's finest level, which meets the mesh's flaws and every tangent."""

from dataclasses import replace
from functools import partial

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend import Backend, BlockMatrix, Pattern
from gpuplast.backend.base import Work
from gpuplast.backend.vectors import combine
from gpuplast.linalg.small import by_entry
from gpuplast.linalg.smoothing.clusters import cluster_inverse, find_clusters
from gpuplast.linalg.smoothing.smoother import Smoother, Weights

_LEAST_GROWTH = 0.05  # a tangent vanishes at an apex, and there its diagonal says nothing
_ELASTIC_SHARE = 0.01  # in the blocks of a turned smoother, for the same reason


class FinestSmoother(Smoother):
    """A smoother whose blocks D may span clusters of nodes, and can be fitted to a tangent."""

    def __init__(self, backend: Backend, matrix: BlockMatrix) -> None:
        super().__init__(backend, matrix)
        self._residual: Array = None  # only clusters need it
        self._clusters: HostArray | None = None
        self._growth: _Growth | None = None
        self._refits: dict[BlockMatrix, Work] = {}

    def join_clusters(self) -> None:
        """After `fit`, smooth the nodes of each cluster of `matrix` together, if it has any."""
        backend = self._backend
        if (clusters := find_clusters(backend, self.matrix)) is None:
            return
        self._clusters = clusters
        self._invert_diagonal(self.scaling.values)
        # Lanczos starts from A times a rough motion: a rough force would mostly show the soft ones.
        self._residual = backend.multiply(self.scaling, self._x, backend.xp.empty_like(self._x))
        backend.multiply(self.matrix, self._residual, self._x)
        self.scaling = cluster_inverse(backend, self.matrix, clusters, self.scaling.values)
        self._bounding = None
        self._bound(self.matrix)

    def refit(self, matrix: BlockMatrix) -> None:
        """Fit `scaling` to another matrix, stiffer or softer, in one launch and with no wait."""
        self._growth = self._growth or _Growth(self._backend, self.scaling, self._largest)
        if matrix not in self._refits:
            self._refits[matrix] = self._backend.recorded(partial(self._refit, matrix))
        self._refits[matrix]()

    def turn(self, tangent: BlockMatrix, elastic: BlockMatrix) -> None:
        """Take the blocks D from a tangent, since they turn with the body. `refit` must follow."""
        backend, kept, d = self._backend, self.matrix, tangent.block_shape[0]
        self.matrix = replace(tangent, values=backend.xp.empty_like(tangent.values))
        first, second, blended = (m.values.reshape(-1) for m in (tangent, elastic, self.matrix))
        backend.fused(combine, first, _ELASTIC_SHARE, second, blended)
        inverses = backend.xp.empty((tangent.pattern.row_count, d, d), dtype=tangent.values.dtype)
        self._invert_diagonal(inverses)
        if self._clusters is not None:
            inverses = cluster_inverse(backend, self.matrix, self._clusters, inverses).values
        self.matrix = kept
        self.start_from(inverses)

    def start_from(self, inverses: Array) -> None:
        """Let each `refit` from now on scale those blocks of D⁻¹."""
        self._backend.copy(inverses, self.scaling.values)
        self._largest.fill(1.0)
        self._growth = _Growth(self._backend, self.scaling, self._largest)
        self._refits.clear()

    @property
    def unfitted_blocks(self) -> Array:
        """The blocks that `start_from` was given."""
        assert self._growth
        return self._growth.inverse.values

    def _refit(self, matrix: BlockMatrix) -> None:
        assert self._growth
        self._growth.apply(matrix, self.scaling, self._spare)
        self._backend.multiply(matrix, self._spare, self._x)
        self._bound(matrix)

    def _step(self, matrix: BlockMatrix, x: Array, other: Array, weights: Weights) -> None:
        if self._residual is None:
            super()._step(matrix, x, other, weights)
            return
        backend, (of_x, of_other, damping) = self._backend, weights
        backend.multiply(matrix, x, self._residual, -1.0, self.rhs)
        backend.fused(_blend, of_x, x, of_other, other)
        backend.multiply(self.scaling, self._residual, other, damping, other)


class _Growth:
    """Makes a tangent's blocks D from the elastic ones, since no kernel inverts a cluster.

    Each block grows by the mean eigenvalue of D⁻¹ A within it, which is 1 for the elastic A.
    """

    def __init__(self, backend: Backend, scaling: BlockMatrix, largest: Array) -> None:
        """`scaling` is the elastic D⁻¹ over the eigenvalue `largest`."""
        self._backend, xp, precision = backend, backend.xp, scaling.values.dtype
        pattern, d = scaling.pattern.host, scaling.block_shape[0]
        count, lengths = pattern.row_count, np.diff(pattern.row_starts)
        self.inverse = replace(scaling, values=xp.empty_like(scaling.values))
        flat = (each.values.reshape(-1) for each in (scaling, self.inverse))
        backend.fused(_scale, largest[0, ...], *flat)
        shares = np.repeat(1 / lengths, lengths).astype(precision)[:, None, None]
        self._mean = BlockMatrix(scaling.pattern, backend.to_device(shares))
        identity = Pattern.identity(count).moved(backend.to_device)
        self._blocks = BlockMatrix(identity, xp.empty((count, d, d), dtype=precision))
        self._by_node, self._by_cluster = (xp.empty(count, dtype=precision) for _ in range(2))
        # Each entry of this motion has about the same energy, whatever its stiffness.
        places = backend.to_device(np.flatnonzero(pattern.columns == pattern.block_rows()))
        self._motion = backend.to_device(np.random.default_rng(0).random((d, count)) - 0.5)
        backend.fused(
            _by_compliance, by_entry(backend.take_rows(scaling.values, places)), self._motion
        )

    def apply(self, matrix: BlockMatrix, inverse: BlockMatrix, motion: Array) -> None:
        """Put D⁻¹ for `matrix` in `inverse`, and a rough motion to suit it in `motion`."""
        backend, blocks = self._backend, by_entry(self._blocks.values)
        backend.multiply_matrices(self.inverse, matrix, self._blocks)
        backend.fused(_mean_of_diagonal, blocks, self._by_node)
        backend.multiply(self._mean, self._by_node, self._by_cluster)
        motions = self._motion, motion.reshape(-1, len(blocks)).T
        backend.fused(_shrink, self._by_cluster, blocks, *motions)
        backend.multiply_matrices(self._blocks, self.inverse, inverse)


def _blend(xp: Namespace, of_x: Array, x: Array, of_other: Array, other: Array) -> None:
    other[...] = of_x * x + xp.where(of_other == 0, 0.0, of_other * other)


def _scale(xp: Namespace, factor: Array, values: Array, out: Array) -> None:
    out[...] = factor * values


def _by_compliance(xp: Namespace, inverses: Array, motion: Array) -> None:
    for k in range(len(motion)):
        motion[k] *= xp.sqrt(abs(inverses[k, k]))


def _mean_of_diagonal(xp: Namespace, blocks: Array, out: Array) -> None:
    out[...] = sum(blocks[k, k] for k in range(len(blocks))) / len(blocks)


def _shrink(xp: Namespace, growth: Array, blocks: Array, motion: Array, out: Array) -> None:
    """Make each block the identity over its growth, and keep the energy of the motion."""
    share = 1 / xp.where(growth > _LEAST_GROWTH, growth, _LEAST_GROWTH)
    blocks[...] = 0.0
    for k in range(len(blocks)):
        blocks[k, k] = share
    out[...] = xp.sqrt(share) * motion
