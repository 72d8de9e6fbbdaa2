"""Ties, couplings, equations and springs. Their fields are the keys of a case file."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.coarse import rigid_motions
from gpuplast.assembly.loads import traction_forces
from gpuplast.errors import InputError, log, under_key
from gpuplast.mesh import Mesh
from gpuplast.mesh.facets import facet_corners, facet_nodes, facets_with_corners
from gpuplast.mesh.search.projection import facet_size, feet_on
from gpuplast.mesh.selection import Selection, has_side, select_facets, select_nodes
from gpuplast.model.nodes import AXES, TURNS, Nodes

TIE_REACH = 0.05
"""Of a facet's size. A curved face lies about that far from the chords of a coarse mesh."""


class Relation(NamedTuple):
    """directions · u[rows] = matrix u. With no directions, each row has d of the matrix's.

    Its `kind` is one of these:
    - "follows": that entry is eliminated, so nothing else may set it.
    - "tie": likewise, but it gives way where a support or an earlier constraint sets it.
    - "mean": if that entry is set, another is eliminated in its place.
    - "spring": there are no rows, and the energy is ½ |matrix u|².
    """

    kind: str
    rows: HostArray
    directions: HostArray | None
    matrix: Any
    facets: HostArray | None = None  # those that it was made from, if any


@dataclass(frozen=True, kw_only=True, eq=False)
class Constraint:
    """An entry of `Model.constraints`: a `RelationConstraint`, or a `terms.base.TermConstraint`.

    It acts in its `stages`, by default all, on the cells that are active. Where it begins later, it
    starts from the displacement at that time, free of stress.
    """

    name: str | None = None
    stages: Sequence[str | int] | None = None

    _is_on_facets: ClassVar[bool] = False
    """Whether its `on` and `side` select facets, which a refined mesh then keeps."""


@dataclass(frozen=True, kw_only=True, eq=False)
class RelationConstraint(Constraint, ABC):
    """A constraint that is a linear relation between displacements."""

    @abstractmethod
    def _relation(self, nodes: Nodes) -> Relation:
        """Check its keys, and give its relation on the whole mesh."""

    def _relation_left(
        self, nodes: Nodes, whole: Relation, present: HostArray, is_absent: HostArray
    ) -> Relation | None:
        """What is left of the `whole` relation, with only the cells `present`.

        `is_absent` marks the rows that none of those has. An equation with such a row is left out.
        """
        d, count = nodes.shape[1], len(whole.rows)
        uses_absent = abs(whole.matrix) @ np.repeat(1.0 * is_absent, d)
        is_kept = ~(is_absent[whole.rows] | uses_absent.reshape(count, -1).any(axis=1))
        if is_kept.all() or not is_kept.any():
            return whole if is_kept.all() else None
        directions = None if whole.directions is None else whole.directions[is_kept]
        matrix = whole.matrix[is_kept.repeat(len(uses_absent) // count)]
        return Relation(whole.kind, whole.rows[is_kept], directions, matrix)


@dataclass(frozen=True, eq=False)
class Tie(RelationConstraint):
    """Each node of `on` follows the nearest point on the facets of `to`, if within `tolerance`.

    That is a length, by default a twentieth of a facet. `side` names the cells of those facets.
    """

    on: Selection
    to: Selection
    _: KW_ONLY
    side: Selection | None = None
    tolerance: float | None = None

    def _relation(self, nodes: Nodes) -> Relation:
        mesh = nodes.mesh
        with under_key("on"):
            tied = select_nodes(mesh, self.on)
        with under_key("to"):
            facets = select_facets(mesh, self.to, self.side)
        tied = np.setdiff1d(tied, facet_nodes(mesh, facets))
        if not len(tied):
            raise InputError(
                "all its nodes are on the facets that they would follow. Where one condition "
                "catches both faces, name the cells of one with side.",
                "on",
            )
        reach = self._reach(mesh, facets)
        weights, distances = feet_on(mesh, facets, mesh.points[tied], reach)
        if (is_far := np.isinf(distances)).all():
            raise InputError(
                f"none of its nodes is within {reach:.3g} of the facets that it is tied to. Check "
                "both surfaces, or raise the tolerance."
            )
        if is_far.any():
            log.warning(
                "A tie leaves out %s of %d, which are over %.3g from its facets: %s.",
                checks.counted(int(is_far.sum()), "node"), len(tied), reach,
                nodes.listing(tied[is_far], 3),
            )  # fmt: skip
        return _tied(nodes, tied[~is_far], weights[~is_far], facets)

    def _relation_left(
        self, nodes: Nodes, whole: Relation, present: HostArray, is_absent: HostArray
    ) -> Relation | None:
        """A node stays tied while the point that it follows is on a facet that is left."""
        assert whole.facets is not None
        mesh, rows = nodes.mesh, whole.rows[~is_absent[whole.rows]]
        facets = _facets_left(mesh, whole.facets, has_side(mesh, self.to, self.side), present)
        if len(facets) == len(whole.facets):
            return super()._relation_left(nodes, whole, present, is_absent)
        if not (len(facets) and len(rows)):
            return None
        points, reach = mesh.points[rows], self._reach(mesh, whole.facets)
        weights, distances = feet_on(mesh, facets, points, reach)
        is_kept = distances <= feet_on(mesh, whole.facets, points, reach).distances + mesh.slack
        return _tied(nodes, rows[is_kept], weights[is_kept], facets) if is_kept.any() else None

    def _reach(self, mesh: Mesh, facets: HostArray) -> float:
        if self.tolerance is None:
            return TIE_REACH * facet_size(mesh, facets)
        return checks.positive(self.tolerance, "tolerance")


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
        return Relation("follows", rows, None, _on_reference(nodes, motions, centre))


@dataclass(frozen=True, eq=False)
class KinematicCoupling(RigidBody):
    """A rigid body in some `directions` only, which may be in `axes` or about a `cylinder`."""

    _: KW_ONLY
    directions: Sequence[str] | None = None
    axes: Any = None
    cylinder: Any = None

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
        return Relation("follows", rows, directions, _on_reference(nodes, motions, centre))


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
        facets = _facets_left(nodes.mesh, whole.facets, is_sided, present)
        if len(facets) == len(whole.facets):
            return whole
        return self._mean_motion(nodes, facets) if len(facets) else None

    def _mean_motion(self, nodes: Nodes, facets: HostArray) -> Relation:
        from scipy.sparse import csr_array

        mesh, d, centre = nodes.mesh, nodes.shape[1], nodes.references[self.reference]
        coupled = facet_nodes(mesh, facets)
        weights = traction_forces(mesh, nodes.kinematics, facets, [1.0])[coupled, 0]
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
        return Relation("mean", rows, directions, matrix, facets)


@dataclass(frozen=True, eq=False)
class Equation(RelationConstraint):
    """The sum of its `terms`, each [on, direction, factor], is zero. The first is eliminated.

    A direction is a key of a support, or a vector. If the first term selects several nodes, each
    has an equation. Another term then selects one node, or a shifted copy of the first's.
    """

    terms: Sequence[Sequence[Any]]

    def _relation(self, nodes: Nodes) -> Relation:
        first, rows, vectors = None, [], []
        with under_key("terms"):
            for term in checks.items(self.terms, ""):
                on, direction, factor = checks.items(term, "", [3])
                selected = nodes.select(on) if first is None else _partners(nodes, first, on)
                first = selected if first is None else first
                selected, along = _gauge(nodes, selected, direction)
                rows.append(selected)
                vectors.append(checks.number(factor, "") * along)
            if first is None:
                raise InputError('it is empty. Give rows such as ["top", "uy", 1].')
        numbers = np.tile(np.arange(len(first)), len(rows))
        return Terms(numbers, np.concatenate(rows), np.vstack(vectors))._relation(nodes)


@dataclass(frozen=True, eq=False)
class Spring(RelationConstraint):
    """A spring at each node of `on`: to the ground, or `to` one node or a shifted copy of those.

    Its `direction` is a key of a support, or a vector. By default it is along the spring.
    """

    on: Selection
    stiffness: float
    _: KW_ONLY
    to: Selection | None = None
    direction: Any = None

    def _relation(self, nodes: Nodes) -> Relation:
        with under_key("on"):
            ends = [nodes.select(self.on)]
        with under_key("to"):
            ends += [] if self.to is None else [_partners(nodes, ends[0], self.to)]
        with under_key("direction"):
            if self.direction is not None:
                gauges = [_gauge(nodes, end, self.direction) for end in ends]
            else:
                line = nodes.points[ends[0]] - nodes.points[ends[-1]]
                if not (lengths := np.linalg.norm(line, axis=1, keepdims=True)).all():
                    raise InputError('the spring has no length. Give one, such as "uy".')
                gauges = [(end, line / lengths) for end in ends]
        vectors = [sign * along for sign, (_, along) in zip((1, -1), gauges, strict=False)]
        numbers = np.tile(np.arange(len(ends[0])), len(ends))
        stiffness = np.full(len(ends[0]), checks.positive(self.stiffness, "stiffness"))
        rows = np.concatenate([end_rows for end_rows, _ in gauges])
        return Terms(numbers, rows, np.vstack(vectors), stiffness)._relation(nodes)


@dataclass(frozen=True, eq=False)
class Terms(RelationConstraint):
    """Many sums of `vectors` · u[`rows`], told apart by `numbers`, in the terms of `Nodes`.

    With a `stiffness` for each, they are the stretches of springs. Else they are zero.
    """

    numbers: HostArray
    rows: HostArray
    vectors: HostArray
    stiffness: HostArray | None = None
    is_mean: bool = False

    def _relation(self, nodes: Nodes) -> Relation:
        from scipy.sparse import csr_array

        d, firsts = nodes.shape[1], np.unique(self.numbers, return_index=True)[1]
        leading = np.linalg.norm(self.vectors[firsts], axis=1)
        if self.stiffness is not None:
            vectors = self.vectors * np.sqrt(self.stiffness)[self.numbers, None]
        elif leading.all():
            vectors = -self.vectors / leading[self.numbers, None]
            vectors[firsts] = 0.0
        else:
            raise InputError(
                f"its first term, on {nodes.listing(self.rows[firsts[leading == 0]])}, has the "
                "factor 0. Put another first."
            )
        terms, axes = np.nonzero(vectors)
        entries = vectors[terms, axes], (self.numbers[terms], self.rows[terms] * d + axes)
        matrix = csr_array(entries, shape=(len(firsts), nodes.size))
        if self.stiffness is not None:
            return Relation("spring", self.rows[firsts], None, matrix)
        directions = self.vectors[firsts] / leading[:, None]
        return Relation(
            "mean" if self.is_mean else "follows", self.rows[firsts], directions, matrix
        )


RELATION_TYPES: dict[str, type[Constraint]] = {
    "tie": Tie,
    "rigid-body": RigidBody,
    "kinematic": KinematicCoupling,
    "distributing": DistributingCoupling,
    "equation": Equation,
    "spring": Spring,
}
"""By their `type` in a case file."""


def _tied(nodes: Nodes, rows: HostArray, weights: Any, facets: HostArray) -> Relation:
    """The relation in which `rows` follow the nodes of `facets`, with `weights` (rows, nodes)."""
    from scipy.sparse import eye_array, kron

    weights.resize(weights.shape[0], nodes.shape[0])
    return Relation("tie", rows, None, kron(weights, eye_array(nodes.shape[1]), "csr"), facets)


def _facets_left(mesh: Mesh, facets: HostArray, is_sided: bool, present: HostArray) -> HostArray:
    """The facets whose cell is present. With no side, that across an inner facet does too."""
    is_left = present[facets[:, 0]]
    if not (is_sided or is_left.all()):
        first, last = facets_with_corners(mesh, facet_corners(mesh, facets))[..., 0].T
        is_left = present[first] | present[last]
    return np.asarray(facets[is_left])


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


def _gauge(nodes: Nodes, rows: HostArray, direction: object) -> tuple[HostArray, HostArray]:
    """Rows and vectors that read a displacement, or a rotation in radians."""
    if isinstance(direction, str):
        rows, along = nodes.along(rows, checks.choice(direction, "", (*AXES, *TURNS)))
        return rows, along / (nodes.arm if direction in TURNS else 1)
    vector = np.array(checks.number_list(direction, "", [nodes.shape[1]]))
    if not vector.any():
        raise InputError("the direction is zero. Give another.")
    return rows, np.tile(vector / np.linalg.norm(vector), (len(rows), 1))


def _partners(nodes: Nodes, rows: HostArray, on: Selection) -> HostArray:
    """A partner for each of `rows`: the only node of `on`, or that in the same place among them."""
    from scipy.spatial import KDTree

    others = nodes.select(on)
    if len(others) == 1:
        return np.repeat(others, len(rows))
    offsets, other_offsets = (
        nodes.points[each] - nodes.points[each].mean(axis=0) for each in (rows, others)
    )
    gaps, nearest = KDTree(other_offsets).query(offsets)
    if len(others) != len(rows) or gaps.max() > 10 * nodes.mesh.slack:
        raise InputError(
            f"the {len(others)} nodes of {on!r} are no shifted copy of the first {len(rows)}. "
            "Select one node, or mesh both alike, or use a tie."
        )
    return np.asarray(others[nearest])
