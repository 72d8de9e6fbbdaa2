"""Ties, by which the nodes of one surface follow the facets of another."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, log, under_key
from gpuplast.mesh import Mesh
from gpuplast.mesh.facets import facet_nodes
from gpuplast.mesh.search.joints import Joint, fineness_of_second, join, shapes_differ
from gpuplast.mesh.search.projection import facet_size, feet_on
from gpuplast.mesh.selection import Selection, has_side, select_facets, select_nodes
from gpuplast.model.nodes import Nodes
from gpuplast.model.relations import Relation, RelationConstraint, facets_left

_REACH = 0.05
"""Of a facet's size. A curved face lies about that far from the chords of a coarse mesh."""


@dataclass(frozen=True, eq=False)
class Tie(RelationConstraint):
    """Each node of `on` follows the point across from it on the facets of `to`.

    `tolerance` is the widest gap, along the normal: by default a twentieth of a facet. Nodes beyond
    the edge of the facets, or on a face that looks away from them, are left out. `side` names the
    cells of those facets.
    """

    on: Selection
    to: Selection
    _: KW_ONLY
    side: Selection | None = None
    tolerance: float | None = None
    # How far a node may lie beyond the edge, in facets, where a deck's dialect says so.
    _overhang: float | None = field(default=None, repr=False, compare=False)
    _asks_for_averaging: bool = field(default=False, repr=False, compare=False)
    _by_nodes: bool = field(default=False, repr=False, compare=False)
    _by_nearest_point: bool = field(default=False, repr=False, compare=False)  # a former rule

    def _relation(self, nodes: Nodes) -> Relation:
        mesh = nodes.mesh
        with under_key("on"):
            tied = select_nodes(mesh, self.on)
        with under_key("to"):
            facets = select_facets(mesh, self.to, self.side)
        joint = self._joint(mesh, tied, facets)
        if not len(joint.nodes):
            raise InputError(
                "all its nodes are on the facets that they would follow. Where one condition "
                "catches both faces, name the cells of one with side.",
                "on",
            )
        if not joint.is_tied.any():
            raise InputError(
                f"none of its nodes is within {joint.reach:.3g} of the facets that it is tied to, "
                "along their normal. Check both surfaces, or raise the tolerance."
            )
        self._warn_of_nodes_left_out(nodes, joint)
        self._warn_of_gap(mesh, joint)
        self._warn_of_uneven_stress(mesh, joint)
        return _tied(nodes, joint.nodes[joint.is_tied], joint.weights[joint.is_tied], facets)

    def _joint(self, mesh: Mesh, tied: HostArray, facets: HostArray) -> Joint:
        """Where the nodes `tied` meet the `facets`, under this tie's tolerance."""
        size = facet_size(mesh, facets)
        reach = self._reach(size)
        overhang = min(reach, _REACH * size) if self._overhang is None else self._overhang * size
        tied = np.setdiff1d(tied, facet_nodes(mesh, facets))
        return join(mesh, tied, facets, reach, None if self._by_nearest_point else overhang)

    def _reach(self, size: float) -> float:
        """The tolerance, on facets of that size."""
        if self.tolerance is None:
            return _REACH * size
        return checks.positive(self.tolerance, "tolerance")

    def _relation_left(
        self, nodes: Nodes, whole: Relation, present: HostArray, is_absent: HostArray
    ) -> Relation | None:
        """A node stays tied while the point that it follows is on a facet that is left."""
        assert whole.facets is not None
        mesh, d, is_there = nodes.mesh, nodes.shape[1], ~is_absent[whole.rows]
        facets = facets_left(mesh, whole.facets, has_side(mesh, self.to, self.side), present)
        if len(facets) == len(whole.facets):
            return super()._relation_left(nodes, whole, present, is_absent)
        if not (len(facets) and is_there.any()):
            return None
        followed = (whole.matrix @ nodes.points.ravel()).reshape(-1, d)[is_there]
        weights, distances = feet_on(mesh, facets, followed, mesh.slack)
        if not (is_kept := np.isfinite(distances)).any():
            return None
        return _tied(nodes, whole.rows[is_there][is_kept], weights[is_kept], facets)

    def _warn_of_nodes_left_out(self, nodes: Nodes, joint: Joint) -> None:
        is_far = ~(joint.is_tied | joint.is_beyond_edge | joint.looks_away)
        reasons = {
            f"over {joint.reach:.3g} from the second surface": is_far,
            "beyond the edge of the second surface": joint.is_beyond_edge,
            "on faces that look away from the second surface": joint.looks_away,
        }
        if not joint.is_tied.all():
            log.warning(
                "%s leaves out %s of %d, which are %s: %s.",
                self._subject, checks.counted(int((~joint.is_tied).sum()), "node"),
                len(joint.nodes), ", or ".join(why for why, has in reasons.items() if has.any()),
                nodes.listing(joint.nodes[~joint.is_tied], 3),
            )  # fmt: skip

    def _warn_of_gap(self, mesh: Mesh, joint: Joint) -> None:
        gaps = (joint.weights @ mesh.points - mesh.points[joint.nodes])[joint.is_tied]
        widest = np.linalg.norm(gaps, axis=1).max()
        if joint.is_back_to_front:
            log.warning(
                "%s joins surfaces that do not face each other, across a gap of up to %.3g. Check "
                "that both are the sides that meet.",
                self._subject, widest,
            )  # fmt: skip
        elif widest > 2 * _REACH * facet_size(mesh, joint.facets):  # more than chords account for
            log.warning(
                "%s spans a gap of up to %.3g. Shear crosses it without the moment of that arm, so "
                "the joint resists a rigid rotation. Close the gap, unless it is small beside the "
                "parts.",
                self._subject, widest,
            )  # fmt: skip

    def _warn_of_uneven_stress(self, mesh: Mesh, joint: Joint) -> None:
        """Nodes that follow facets pass a uniform stress only if their mesh refines the other."""
        second, how, remedy = fineness_of_second(mesh, joint), "", "Refine the first"
        if second.has_more_nodes and second.has_larger_facets:
            how, remedy = "of lower order", "Make the first quadratic"
        elif second.has_more_nodes:
            how, remedy = "the coarser", "Swap the two surfaces"
        elif second.has_smaller_facets:
            how = "the coarser, though of higher order"
        elif second.is_finer_in_places:
            how = "the coarser in places"
        if how:
            log.warning(
                "%s has a first surface whose mesh is %s. Its nodes cannot hold all of the second, "
                "so stresses near the joint can be off by half. %s, or mesh both alike.",
                self._subject, how, remedy,
            )  # fmt: skip
        if self._asks_for_averaging and shapes_differ(mesh, joint):
            log.warning(
                "%s has TYPE=SURFACE TO SURFACE, by default or as written, but is solved as NODE "
                "TO SURFACE. Its meshes do not match, so stresses near the joint are uneven. Mesh "
                "both alike, or accept that with TYPE=NODE TO SURFACE.",
                self._subject,
            )

    @property
    def _subject(self) -> str:
        return "A tie" if self.name is None else f"The tie {self.name!r}"


def _tied(nodes: Nodes, rows: HostArray, weights: Any, facets: HostArray) -> Relation:
    """The relation in which `rows` follow the nodes of `facets`, with `weights` (rows, nodes)."""
    from scipy.sparse import eye_array, kron

    weights.resize(weights.shape[0], nodes.shape[0])
    return Relation("tie", rows, None, kron(weights, eye_array(nodes.shape[1]), "csr"), facets)
