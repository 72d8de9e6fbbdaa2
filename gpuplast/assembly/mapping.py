"""The map u = T q, from what is solved for to the displacements of all nodes, on a back end.

q has a place for each entry of u. It holds a displacement in the nodal axes, which may be
prescribed. So solvers see an ordinary body with supports.

An entry that a constraint eliminates is held too, at its gap: the distance by which the constraint
was off when it began to act. That is zero for a constraint that has acted from the start.
"""

from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.assembly.layout import Layout
from gpuplast.backend import Backend, BlockMatrix, Pattern, graphs
from gpuplast.linalg.base import CoarseSpace


class Mapping:
    """The map of one stage. `forward` gives u from q, and `backward` the forces on q.

    It is linear. `TurningMapping` is not, and heeds the arguments that mean nothing here.
    """

    has_fits = False
    """Whether it fits rotations to faces, and so needs those of the last step, as `fitted`."""

    def __init__(
        self, layout: Layout, constraint_matrix: Any, frames: Any, has_stiffness: HostArray,
        gaps: Any = None,
    ) -> None:  # fmt: skip
        """`constraint_matrix` is T, and `frames` turns u into nodal axes.

        `has_stiffness` marks the rows that a cell or a term holds. `gaps` is the matrix that gives
        the gaps' share of u, if there can be any. All are in the user's numbering.
        """
        self._layout, self._backend = layout, layout.backend
        self._constraint_matrix = layout.renumbered(constraint_matrix)
        self._frames = layout.renumbered(frames)
        self._gaps = None if gaps is None else layout.renumbered(gaps)
        self.in_matrix = has_stiffness[layout.user_nodes]
        self._has_stiffness = np.repeat(self.in_matrix, layout.dimension)
        self.forward = block_matrix(layout, self._constraint_matrix)
        self.backward = transposed(self._backend, self.forward)
        if self._gaps is not None:  # a gap takes no force
            self.forward = block_matrix(layout, self._constraint_matrix + self._gaps)
        self._to_global_axes = block_matrix(layout, self._frames.T)

    def displace(self, unknowns: Array, out: Array, fitted: Array = None) -> Array:
        """u for q."""
        return self._backend.multiply(self.forward, unknowns, out)

    def linearise(self) -> None:
        """Take T from now on at the last `displace`."""

    def change(self, direction: Array, out: Array) -> Array:
        """T x."""
        return self._backend.multiply(self.forward, direction, out)

    def commit(self, fitted: Array) -> None:
        """Accept the last `displace`."""

    def pass_on(
        self, force: Array, out: Array, loads: Array = None, is_trial: bool = False
    ) -> Array:
        """Tᵀ f, less what the nodal `loads` gain as T turns. It may overwrite `force`."""
        return self._backend.multiply(self.backward, force, out)

    def pass_on_remainder(self, force: Array, out: Array) -> Array:
        """Tᵀ f, with the stiffness of the map that no matrix holds, for the last `change`."""
        return self.pass_on(force, out)

    def with_true_moments(self, forces: Array, held: Array, nodal: Array) -> Array:
        return forces

    def without_offsets(self, nodal: Array, fitted: Array, earlier: "Mapping") -> Array:
        """What `forward` must give, for `displace` to give that u."""
        return nodal

    def turning_tangent(self, free: HostArray, precision: Any) -> Any:
        """The `TurningTangent` that takes the place of the `prolongation`, if T changes."""
        return None

    def unknowns_for(self, nodal: HostArray) -> HostArray:
        """The q for which `forward` gives that u, on the host. It needs a map with gaps."""
        assert self._gaps is not None
        unknowns = self._frames @ nodal
        is_gap = abs(self._gaps).sum(axis=0) > 0
        return np.asarray(unknowns - is_gap * (self._frames @ (self._constraint_matrix @ unknowns)))

    def in_global_axes(self, forces: Array) -> Array:
        """Forces on q, turned from nodal axes to x, y and z."""
        return self._backend.multiply(
            self._to_global_axes, forces, self._backend.xp.empty_like(forces)
        )

    def in_nodal_axes(self, motions: HostArray) -> HostArray:
        """Motions (rows, d, motions), turned from x, y and z to nodal axes."""
        return np.asarray(self._frames @ motions.reshape(self._layout.size, -1)).reshape(
            motions.shape
        )

    def prolongation(self, free: HostArray, precision: Any) -> BlockMatrix:
        """P, for which Pᵀ K P is the matrix of the unknowns. It has every diagonal block."""
        rows = np.arange(self._layout.row_count)
        return block_matrix(self._layout, self._on_unknowns(free), precision, (rows, rows))

    def translating(self, free: HostArray) -> HostArray:
        """The mask (rows, d) of what moves by just one, if all unknowns along that axis do."""
        d, active = self._layout.dimension, self._on_unknowns(free)
        shifts = np.tile(np.eye(d), (len(free), 1))
        return np.asarray(np.abs(active @ shifts - shifts).reshape(-1, d, d).max(axis=1) < 1e-12)

    def reaching(self, free: HostArray, marked: HostArray) -> HostArray:
        """The mask (rows, k) of the rows of q that move a row of u which is `marked` (rows, k)."""
        d = self._layout.dimension
        reached = abs(self._on_unknowns(free)).T @ np.repeat(1.0 * marked, d, axis=0)
        return np.asarray(reached.reshape(len(free), d, -1).any(axis=1))

    def coarse_space(self, space: CoarseSpace, free: HostArray) -> CoarseSpace:
        """The space of the corners, for q. It interpolates their u, which a constraint may give."""
        from scipy.sparse import csr_array, diags_array, eye_array, kron

        d, pattern = self._layout.dimension, space.pattern
        scalar = csr_array((space.weights, pattern.columns, pattern.row_starts))
        masks = diags_array(1.0 * free.ravel())
        between = (masks @ self._frames @ kron(scalar, eye_array(d), format="csr")).tocsr()
        corners = (space.rows[:, None] * d + np.arange(d)).ravel()
        at_corners, matrix = self._constraint_matrix[corners], masks.tocsc()[:, corners]
        for _ in range(2):  # a corner may follow nodes that lie between others
            matrix = between @ (at_corners @ matrix)
        pattern, blocks = _blocks(matrix, d, (space.rows, np.arange(len(space.rows))))
        return CoarseSpace(space.rows, pattern, blocks)

    def _on_unknowns(self, free: HostArray) -> Any:
        from scipy.sparse import diags_array

        return (
            diags_array(1.0 * self._has_stiffness)
            @ self._constraint_matrix
            @ diags_array(1.0 * free.ravel())
        )


def block_matrix(
    layout: Layout, matrix: Any, precision: Any = float, also: Any = ((), ())
) -> BlockMatrix:
    """A matrix of SciPy's, on the back end. It also stores the blocks at the pairs in `also`."""
    pattern, blocks = _blocks(matrix, layout.dimension, also)
    to_device = layout.backend.to_device
    return BlockMatrix(pattern.moved(to_device), to_device(blocks.astype(precision, copy=False)))


def transposed(backend: Backend, matrix: BlockMatrix) -> BlockMatrix:
    """The transpose, which shares the matrix's values."""
    pattern = graphs.transposed(matrix.pattern.host).moved(backend.to_device)
    return BlockMatrix(pattern, matrix.values, is_transposed=True)


def zeros_on(backend: Backend, pattern: Pattern, d: int) -> BlockMatrix:
    """A matrix of blocks (d, d) on the back end, for a pattern on the host."""
    values = backend.xp.zeros((len(pattern.columns), d, d))
    return BlockMatrix(pattern.moved(backend.to_device), values)


def _blocks(matrix: Any, d: int, also: Any) -> tuple[Pattern, HostArray]:
    from scipy.sparse import coo_array

    entries = coo_array(matrix)
    entries.eliminate_zeros()
    places = [
        np.append(indices, d * np.asarray(more, dtype=np.int64))
        for indices, more in zip((entries.row, entries.col), also, strict=True)
    ]
    values = np.append(entries.data, np.zeros(len(also[0])))
    blocks = coo_array((values, tuple(places)), shape=matrix.shape).tocsr().tobsr((d, d))
    blocks.sort_indices()
    return Pattern.stored(blocks.indptr, blocks.indices, matrix.shape[1] // d), blocks.data
