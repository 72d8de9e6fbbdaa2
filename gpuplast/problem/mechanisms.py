"""The motions that rigid pieces can make, when they are joined at nodes and held by supports."""

from typing import Any

import numpy as np

from gpuplast.arrays import HostArray, chunks
from gpuplast.assembly.coarse import rigid_motions
from gpuplast.backend import BlockMatrix, Pattern, graphs
from gpuplast.linalg.cholesky import Cholesky
from gpuplast.mesh import Mesh
from gpuplast.model.nodes import Nodes

_CHUNK = 2**15  # constraints
_FREE = 1e-13  # a motion's resistance, over that of the best held: a few hundred times round-off


class Linkage:
    """Rigid pieces that are hinged at the nodes which they share.

    A member is a pair of one of `nodes`, which are sorted, and one of `owners`, its piece.
    """

    def __init__(
        self, mesh: Mesh, fixed: HostArray, axisymmetric: bool, nodes: HostArray, owners: HostArray
    ) -> None:
        self._nodes, self._owners, self._axisymmetric = nodes, owners, axisymmetric
        self._fixed, self._node_count = fixed.take(nodes, axis=0), mesh.node_count
        sizes, self._points = np.bincount(owners), mesh.points
        coordinates = [axis.take(nodes) for axis in mesh.points.T]
        centres = np.column_stack([np.bincount(owners, x) for x in coordinates]) / sizes[:, None]
        squares = sum(
            (x - centre.take(owners)) ** 2 for x, centre in zip(coordinates, centres.T, strict=True)
        )
        self._radii = np.sqrt(np.bincount(owners, squares) / sizes)  # of gyration
        self._count, self._centres = len(sizes), centres
        self._modes = 1 if axisymmetric else mesh.dimension * (mesh.dimension + 1) // 2

    def free_motions(self) -> tuple[int, HostArray] | None:
        """A piece that its supports leave free, and rows that span its motions; or None."""
        nodes, owners, held = self._nodes, self._owners, self._fixed.copy()
        is_shared = np.bincount(nodes)[nodes] > 1
        members = np.flatnonzero(is_shared | np.logical_or.reduce(held.T.copy()))
        pieces = np.arange(self._count)
        is_free, motions = self._alone(pieces, members, held[members] | is_shared[members, None])
        if is_free.any():  # even while all the others stay where they are
            piece = int(is_free.any(axis=1).argmax())
            return piece, motions[piece].T[is_free[piece]]
        if not is_shared.any():
            return None
        # What its supports hold holds its neighbours. Rounds go on while their cost falls fast.
        is_still = np.zeros(self._node_count, dtype=bool)
        while len(pieces):
            is_loose = self._alone(pieces, members, held[members])[0][:, 0]
            stays = is_loose[pieces.searchsorted(owners[members])]
            is_still[nodes[members[~stays]]] = True
            pieces, members = pieces[is_loose], members[stays]
            held[members[is_still[nodes[members]]]] = True
            if is_loose.mean() > 0.9:
                return self._together(pieces, members, held[members])
        return None

    def free_under(self, ties: Any, rows: Nodes) -> tuple[int, HostArray] | None:
        """A piece that can move while `ties` u is zero, and its motion; or None.

        A loose reference point is given in place of a piece, as minus its row.
        """
        from scipy.sparse import block_diag, coo_array, eye_array, vstack

        nodes, modes, d = self._nodes, self._modes, rows.shape[1]
        members, axes = np.divmod(np.arange(len(nodes) * d), d)
        is_tied = np.bincount(ties.indices // d, minlength=rows.shape[0]) > 0
        kept = np.flatnonzero((is_tied[nodes] | (np.bincount(nodes)[nodes] > 1))[members])
        members, axes = members[kept], axes[kept]
        columns = self._owners[members, None] * modes + np.arange(modes)
        lines = np.repeat(np.arange(len(members)), modes)
        entries = self._displacements(members, axes).ravel(), (lines, columns.ravel())
        moved = coo_array(entries, shape=(len(members), self._count * modes)).tocsr()
        # A node moves with its first piece, and all its pieces move alike there.
        places, first, same = np.unique(nodes[members] * d + axes, True, True)
        start = rows.first_reference * d
        on_pieces = block_diag([moved[first], eye_array(rows.size - start)], format="csr")
        joints = (moved - moved[first[same]])[first[same] != np.arange(len(same))]
        joints.resize(joints.shape[0], on_pieces.shape[1])
        tied = ties[:, np.append(places, np.arange(start, rows.size))] @ on_pieces
        constraints = vstack([tied, joints], format="csr")
        # Columns are not scaled up: one that holds only round-off would pass for a support.
        scale = np.sqrt(np.maximum(constraints.power(2).sum(axis=0), 1.0))
        beyond_mesh = rows.points[rows.first_reference :].repeat(d, axis=0)
        points = np.vstack([self._centres.repeat(modes, axis=0), beyond_mesh])
        if (motion := _least_resisted(constraints, scale, points)) is None:
            return None
        motions = motion[: self._count * modes].reshape(-1, modes)
        sizes = np.linalg.norm(motions, axis=1)
        if sizes.max() < 1e-4 * np.abs(motion).max():
            return -(
                rows.first_reference + int(np.abs(motion[motions.size :]).argmax()) // d
            ), motions
        return int(sizes.argmax()), motions[[sizes.argmax()]] / sizes.max()

    def displacement_of_piece(self, piece: int, motion: HostArray) -> HostArray:
        """What a piece's `motion` would do to each point of the mesh, as (nodes, d)."""
        fields = rigid_motions((self._points - self._centres[piece]) / self._radii[piece])
        return np.asarray((fields[..., 1:2] if self._axisymmetric else fields) @ motion)

    def _alone(
        self, pieces: HostArray, members: HostArray, held: HostArray
    ) -> tuple[HostArray, HostArray]:
        """For each piece by itself: which motions are free, and all, from the least resisted."""
        modes, (rows, axes) = self._modes, np.nonzero(held)
        grams = np.zeros((len(pieces), modes, modes))
        for chunk in chunks(len(rows), _CHUNK):
            held_members = members[rows[chunk]]
            values = self._displacements(held_members, axes[chunk])
            places = pieces.searchsorted(self._owners[held_members])[
                :, None
            ] * modes**2 + np.arange(modes**2)
            np.add.at(
                grams.reshape(-1), places.ravel(), (values[:, :, None] * values[:, None]).ravel()
            )
        resistances, motions = np.linalg.eigh(grams)
        return resistances <= _FREE * resistances[:, -1:], motions

    def _together(
        self, pieces: HostArray, members: HostArray, held: HostArray
    ) -> tuple[int, HostArray] | None:
        """The motion of `pieces` that breaks their constraints least."""
        from scipy.sparse import coo_array

        modes, d, (rows, axes) = self._modes, held.shape[1], np.nonzero(held)
        joints = np.repeat(np.flatnonzero(np.diff(self._nodes[members]) == 0), d)
        involved = members[np.concatenate([rows, joints, joints + 1])]
        values = self._displacements(involved, np.append(axes, np.arange(2 * len(joints)) % d))
        count = len(rows) + len(joints)
        values[count:] *= -1  # at a joint, the two move alike
        numbers = np.append(np.arange(count), np.arange(len(rows), count))
        columns = pieces.searchsorted(self._owners[involved])[:, None] * modes + np.arange(modes)
        entries = values.ravel(), (np.repeat(numbers, modes), columns.ravel())
        constraints = coo_array(entries, shape=(count, len(pieces) * modes)).tocsr()
        scale = np.sqrt(constraints.power(2).sum(axis=0))
        motion = _least_resisted(constraints, scale, self._centres[pieces].repeat(modes, axis=0))
        if motion is None:
            return None
        motions = motion.reshape(-1, modes)
        most = np.linalg.norm(motions, axis=1).argmax()
        return int(pieces[most]), motions[[most]] / np.linalg.norm(motions[most])

    def _displacements(self, members: HostArray, axes: HostArray) -> HostArray:
        """The members' displacements along `axes`, under each rigid motion of their pieces."""
        pieces = self._owners[members]
        arms = self._points[self._nodes[members]] - self._centres[pieces]
        values = rigid_motions(arms / self._radii[pieces, None])[np.arange(len(members)), axes]
        return values[:, 1:2] if self._axisymmetric else values


def _least_resisted(constraints: Any, scale: HostArray, points: HostArray) -> HostArray | None:
    """A motion that breaks no constraint, by inverse iteration. Columns are divided by `scale`."""
    from scipy.sparse import eye_array

    constraints, count = constraints.multiply(1 / scale).tocsr(), len(scale)
    gram = constraints.T @ constraints + _FREE / 10 * eye_array(count)
    gram = ((gram + gram.T) / 2).tocsr().sorted_indices()  # the same zeros go on both sides
    pattern = graphs.symmetric(Pattern.stored(gram.indptr, gram.indices, count), tile=1)
    factors = Cholesky(pattern, np.ones((count, 1), dtype=bool), points)
    factors.factorise(BlockMatrix(pattern, gram.data[:, None, None]))
    motion = np.random.default_rng(0).normal(size=len(scale))
    for _ in range(4):
        motion = factors.solve(motion)
        motion /= np.linalg.norm(motion)
    return None if np.linalg.norm(constraints @ motion) ** 2 > _FREE else motion / scale
