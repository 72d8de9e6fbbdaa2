"""Rigid bodies and couplings, which join nodes to a reference point."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.coarse import rigid_motions
from gpuplast.assembly.loads import nodal_areas
from gpuplast.errors import InputError, under_key
from gpuplast.mesh.facets import facet_nodes
from gpuplast.mesh.selection import Selection, has_side, select_facets
from gpuplast.model.nodes import AXES, TURNS, Nodes
from gpuplast.model.relations import Relation, RelationConstraint, facets_left


@dataclass(frozen=True, eq=False)
class RigidBody(RelationConstraint):
    """The nodes of `on` move and turn as one with the `reference` point."""

    on: Selection
    reference: str

    def _relation(self, nodes: Nodes) -> Relation:
        with under_key("on"):
            rows = nodes.select(self.on)
        centre = nodes.reference(self.reference, "reference")
        motions = _motions(nodes, rows, centre).reshape(rows.size * nodes.shape[1], -1)
        return Relation("follows", rows, None, _on_reference(nodes, motions, centre), centre=centre)


@dataclass(frozen=True, eq=False)
class KinematicCoupling(RigidBody):
    """A rigid body in some `directions` only, which may be in `axes` or about a `cylinder`.

    At finite strain those directions turn with the reference.
    """

    _: KW_ONLY
    directions: Sequence[str] | None = None
    axes: Any = None
    cylinder: Any = None
    _keeps_directions: bool = field(default=False, repr=False)
    """Whether they stay fixed in space instead, as in CalculiX."""

    def _relation(self, nodes: Nodes) -> Relation:
        whole, d = super()._relation(nodes), nodes.shape[1]
        keys = _keys(self.directions, AXES[:d])
        if len(keys) == d:
            return whole
        centre, rows = nodes.references[self.reference], np.tile(whole.rows, len(keys))
        directions = np.vstack(
            [nodes.along(whole.rows, key, self.axes, self.cylinder)[1] for key in keys]
        )
        motions = np.einsum("ni,nim->nm", directions, _motions(nodes, rows, centre))
        return whole._replace(
            rows=rows, directions=directions, matrix=_on_reference(nodes, motions, centre),
            keeps_directions=self._keeps_directions,
        )  # fmt: skip


@dataclass(frozen=True, eq=False)
class DistributingCoupling(RelationConstraint):
    """The `reference` has the mean motion of facets, by area. Its loads spread over them.

    It adds no stiffness. Of its rotations, only those in `directions` are coupled: by default all.
    """

    on: Selection
    reference: str
    _: KW_ONLY
    side: Selection | None = None
    directions: Sequence[str] | None = None
    axes: Any = None

    _is_on_facets = True

    def _relation(self, nodes: Nodes) -> Relation:
        nodes.reference(self.reference, "reference")
        return self._mean_motion(nodes, select_facets(nodes.mesh, self.on, self.side))

    def _relation_left(
        self, nodes: Nodes, whole: Relation, present: HostArray, is_absent: HostArray
    ) -> Relation | None:
        """The reference has the mean motion of the facets that are left."""
        assert whole.facets is not None
        is_sided = has_side(nodes.mesh, self.on, self.side)
        facets = facets_left(nodes.mesh, whole.facets, is_sided, present)
        if len(facets) == len(whole.facets):
            return whole
        return self._mean_motion(nodes, facets) if len(facets) else None

    def _mean_motion(self, nodes: Nodes, facets: HostArray) -> Relation:
        from scipy.sparse import csr_array

        d, centre = nodes.shape[1], nodes.references[self.reference]
        coupled, weights = area_shares(nodes, facets)
        if not weights.sum() > 0:
            raise InputError("it lies on the axis, and so has no area. Select a face.", "on")
        # The rigid motion that fits theirs best, in the least squares.
        motions = _motions(nodes, coupled, centre)
        weighted = (weights[:, None, None] * motions).reshape(coupled.size * d, -1).T
        fit = np.linalg.solve(weighted @ motions.reshape(coupled.size * d, -1), weighted)
        known = TURNS if d == 3 else TURNS[2:]
        turns = [key for key in _keys(self.directions, (*AXES[:d], *known)) if key in known]
        about = [nodes.along(np.array([centre]), key, self.axes)[1][0] for key in turns]
        directions = np.array([*np.eye(d), *about])
        values = np.vstack([fit[:d], directions[d:, : len(known)] @ fit[d:]])
        values[np.abs(values) < 1e-13 * np.abs(values).max(axis=1, keepdims=True)] = 0.0
        lines, places = np.nonzero(values)
        entries = values[lines, places], (lines, coupled[places // d] * d + places % d)
        rows = centre + (np.arange(len(directions)) >= d)
        matrix = csr_array(entries, (len(rows), nodes.size))
        return Relation("mean", rows, directions, matrix, facets, centre=centre)


def area_shares(nodes: Nodes, facets: HostArray) -> tuple[HostArray, HostArray]:
    """The nodes of some facets, and each one's share of their area."""
    rows = facet_nodes(nodes.mesh, facets)
    return rows, nodal_areas(nodes.mesh, nodes.kinematics, facets)[rows]


def _keys(given: object, known: Sequence[str]) -> list[str]:
    if given is None:
        return list(known)
    chosen = {checks.choice(key, "directions", known) for key in checks.items(given, "directions")}
    if not chosen:
        raise InputError(f"it is empty. List some of {', '.join(known)}.", "directions")
    return [key for key in known if key in chosen]


def _motions(nodes: Nodes, rows: HostArray, centre: int) -> HostArray:
    """The displacements (rows, d, motions) of `rows`, for each unit entry of a reference point."""
    arms = (nodes.points[rows] - nodes.points[centre]) / nodes.arm
    return rigid_motions(np.where(np.abs(arms) < 1e-12, 0.0, arms))


def _on_reference(nodes: Nodes, motions: HostArray, centre: int) -> Any:
    from scipy.sparse import csr_array

    lines, places = np.nonzero(motions)
    entries = motions[lines, places], (lines, centre * nodes.shape[1] + places)
    return csr_array(entries, shape=(len(motions), nodes.size))
