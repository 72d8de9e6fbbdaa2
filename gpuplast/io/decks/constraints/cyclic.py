"""*CYCLIC SYMMETRY MODEL: one cut face of a sector moves as the other does, turned by a sector."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import log, notices
from gpuplast.io.decks.audit import number
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.mesh import Mesh
from gpuplast.mesh.search.projection import facet_size, feet_on
from gpuplast.model.constraints import Constraint, Relation, RelationConstraint, Terms
from gpuplast.model.nodes import Nodes

_REACH = 0.05  # of a face's size, as for a tie
_ON_AXIS = 1e-3  # likewise: far nearer than any other node, and farther than a deck rounds


class Sector(NamedTuple):
    """One of `copies` equal sectors round an axis. Vectors have three components."""

    copies: int
    origin: HostArray
    axis: HostArray

    def rotation(self, sense: int, dimension: int) -> HostArray:
        """The matrix that turns by one sector, forwards or backwards, by Rodrigues's formula."""
        angle, cross = sense * 2 * np.pi / self.copies, np.cross(np.eye(3), self.axis)
        matrix = np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross
        return np.asarray(matrix[:dimension, :dimension])


@dataclass(frozen=True, eq=False)
class _TurnedTie(RelationConstraint):
    """u[`rows`] is the `rotation` of the mean of u[`followed`], which are (rows, some) each."""

    rows: HostArray
    followed: HostArray
    weights: HostArray
    rotation: HostArray

    def _relation(self, nodes: Nodes) -> Relation:
        from scipy.sparse import csr_array, kron

        lines, places = np.nonzero(self.weights)
        entries = self.weights[lines, places], (lines, self.followed[lines, places])
        means = csr_array(entries, shape=(len(self.rows), nodes.shape[0]))
        return Relation("tie", self.rows, None, kron(means, self.rotation, "csr"))


def sector_of(tie: Keyword, keywords: Sequence[Keyword], mesh: Mesh, is_ring: bool) -> Sector:
    """The *CYCLIC SYMMETRY MODEL of a tie: that which names it, or else that which names none."""
    models = [each for each in keywords if each.name == "CYCLICSYMMETRYMODEL"]
    name = tie.options.get("NAME", "").upper()
    by_name = [each for each in models if name and each.options.get("TIE", "").upper() == name]
    if len(found := by_name or [each for each in models if not each.options.get("TIE")]) != 1:
        raise tie.error(
            "a *TIE with CYCLIC SYMMETRY needs one *CYCLIC SYMMETRY MODEL",
            "Give one, with this NAME as its TIE.",
        )
    card = found[0]
    count = number(card, [card.option("N")], 0)
    if count < 2 or count % 1:
        raise card.error(f"N={count:g} is no number of sectors", "Give 2 or more.")
    row = next(card.placed_rows(), [])
    first, second = np.reshape([number(card, row, k) for k in range(6)], (2, 3))
    if not (length := np.linalg.norm(second - first)):
        raise card.error("it needs two points on the axis", "Give them.")
    axis = (second - first) / length
    if mesh.dimension == 2 and (is_ring or np.abs(axis[:2]).max() > 1e-9):
        raise card.error("in 2D, only a plane model's symmetry about z is supported", "")
    if number(card, [card.options.get("NGRAPH", "")], 0) > 1:
        notices.warning("%s has NGRAPH, but only the sector itself is written.", card.place)
    return Sector(int(count), first, axis)


def cyclic_constraints(
    tie: Keyword, sector: Sector, mesh: Mesh, nodes: HostArray, facets: HostArray, tolerance: float
) -> list[Constraint]:
    """The constraints by which the `nodes` follow the `facets`, which lie one sector away.

    Nodes on the axis belong to every sector, so they can only move along it.
    """
    d = mesh.dimension
    offsets = np.pad(mesh.points[nodes], ((0, 0), (0, 3 - d))) - sector.origin
    size = facet_size(mesh, facets)
    is_on_axis = np.linalg.norm(np.cross(offsets, sector.axis), axis=1) <= _ON_AXIS * size
    reach = max(tolerance, _REACH * size)
    nodes, on_axis, offsets = nodes[~is_on_axis], nodes[is_on_axis], offsets[~is_on_axis, :d]
    rotations = [sector.rotation(sense, d) for sense in (1, -1)]
    feet = [feet_on(mesh, facets, sector.origin[:d] + offsets @ each, reach) for each in rotations]
    best = int(np.argmin([np.minimum(each.distances, 2 * reach).sum() for each in feet]))
    is_tied = np.isfinite(feet[best].distances)
    if 2 * is_tied.sum() <= len(nodes):
        raise tie.error(
            f"turned by 1/{sector.copies} of a circle, {(~is_tied).sum()} of the {len(nodes)} "
            f"nodes of the first surface are over {reach:.3g} from the second",
            "Check both surfaces, and N and the axis of the *CYCLIC SYMMETRY MODEL.",
        )
    if not is_tied.all() and (labels := mesh.node_labels) is not None:
        log.warning(
            "%s leaves out %s, such as node %d. Turned by one sector, they are over %.3g from the "
            "second surface.",
            tie.place, checks.counted(int((~is_tied).sum()), "node"),
            labels[nodes[~is_tied][0]], reach,
        )  # fmt: skip
    followed, weights = _padded(feet[best].weights[is_tied])
    listed: list[Constraint] = [
        _TurnedTie(nodes[is_tied], followed, weights, rotations[best], name=tie.place)
    ]
    return [*listed, _held_on_axis(on_axis, sector, d, tie.place)] if len(on_axis) else listed


def _held_on_axis(nodes: HostArray, sector: Sector, dimension: int, name: str) -> Terms:
    """Equations that leave the nodes no motion across the axis."""
    nearest_axes = np.eye(3)[np.argsort(np.abs(sector.axis), kind="stable")[:2]]
    across = nearest_axes - np.outer(nearest_axes @ sector.axis, sector.axis)
    across = np.linalg.qr(across.T)[0].T[:, :dimension]
    rows, vectors = nodes.repeat(2), np.tile(across, (len(nodes), 1))
    return Terms(np.arange(len(rows)), rows, vectors, name=f"{name}, on its axis")


def _padded(matrix: Any) -> tuple[HostArray, HostArray]:
    """The columns and the values in each row of a sparse matrix, filled up with zeros."""
    counts = np.diff(matrix.indptr)
    is_filled = np.arange(counts.max()) < counts[:, None]
    columns, values = np.zeros(is_filled.shape, dtype=int), np.zeros(is_filled.shape)
    columns[is_filled], values[is_filled] = matrix.indices, matrix.data
    return columns, values
