"""Ties, by which the nodes of one surface follow the facets of another."""

from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, log, under_key
from gpuplast.mesh import Mesh
from gpuplast.mesh.facets import facet_nodes
from gpuplast.mesh.search.joints import Joint, fineness_of_second, join
from gpuplast.mesh.search.projection import facet_size, feet_on
from gpuplast.mesh.selection import Selection, has_side, select_facets, select_nodes
from gpuplast.model.nodes import Nodes
from gpuplast.model.relations import Relation, RelationConstraint, facets_left

_REACH = 0.05
"""Of a facet's size. A curved face lies about that far from the chords of a coarse mesh."""


@dataclass(frozen=True, eq=False)
class Tie(RelationConstraint):
    """The face `on` follows the facets of `to`, on average over each of its own facets.

    A node of `on` that is in no such facet follows the point across from it.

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
    # Whether all nodes follow the points across from them, as in CalculiX and in a former rule.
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
        faces = _TiedFaces(self, nodes, tied, joint)
        if not len(faces.first):
            self._warn_of_uneven_stress(mesh, joint)
        whole = faces.within(np.ones(mesh.cell_count, bool), np.zeros(nodes.shape[0], bool))
        assert whole
        return whole._replace(within=faces.within)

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
        elif self._by_nodes and widest > 2 * _REACH * facet_size(mesh, joint.facets):
            log.warning(  # that is more than chords account for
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

    @property
    def _subject(self) -> str:
        return "A tie" if self.name is None else f"The tie {self.name!r}"


class _TiedFaces:
    """A tie on its mesh. It gives the relation of the whole, and what is left of it in a stage."""

    def __init__(self, tie: Tie, nodes: Nodes, on: HostArray, joint: Joint) -> None:
        self._nodes, self._second = nodes, joint.facets
        self._is_sided = has_side(nodes.mesh, tie.to, tie.side)
        self._rows, self._weights = joint.nodes[joint.is_tied], joint.weights[joint.is_tied]
        self._averaging, self.first = None, joint.facets[:0]
        if not tie._by_nodes:
            from gpuplast.model.joints.averaging import Averaging

            self._averaging = Averaging(nodes, on, joint)
            self.first = self._averaging.first
        self._made: dict[tuple[bytes, ...], Relation | None] = {}

    def within(self, present: HostArray, is_absent: HostArray) -> Relation | None:
        """A node stays tied while the point that it follows is on a facet that is left."""
        mesh = self._nodes.mesh
        first = facets_left(mesh, self.first, False, present)
        second = facets_left(mesh, self._second, self._is_sided, present)
        is_there = ~is_absent[self._rows]
        key = tuple(each.tobytes() for each in (first, second, is_there, present[second[:, 0]]))
        if key not in self._made:
            self._made[key] = self._relation(first, second, is_there, present)
        return self._made[key]

    def _relation(
        self, first: HostArray, second: HostArray, is_there: HostArray, present: HostArray
    ) -> Relation | None:
        from scipy.sparse import eye_array, kron

        nodes, mesh = self._nodes, self._nodes.mesh
        if not (len(second) and is_there.any()):
            return None
        rows, weights = self._rows[is_there], self._weights[is_there]
        if len(second) < len(self._second):
            weights, distances = feet_on(mesh, second, weights @ mesh.points, mesh.slack)
            if not (is_kept := np.isfinite(distances)).any():
                return None
            rows, weights = rows[is_kept], weights[is_kept]
        if self._averaging:
            return self._averaging.relation(rows, weights, first, second, present)
        weights.resize(len(rows), nodes.shape[0])
        return Relation("tie", rows, None, kron(weights, eye_array(nodes.shape[1]), "csr"), second)
