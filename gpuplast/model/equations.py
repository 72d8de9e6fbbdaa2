"""Equations and springs: sums over the displacements of single nodes."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, under_key
from gpuplast.mesh.selection import Selection
from gpuplast.model.nodes import AXES, TURNS, Nodes
from gpuplast.model.relations import Relation, RelationConstraint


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
                selected = _selected(nodes, on) if first is None else _partners(nodes, first, on)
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

    Its `direction` is a key of a support, or a vector. By default it is along the spring, and
    only then does it turn with the spring at finite strain.
    """

    on: Selection
    stiffness: float
    _: KW_ONLY
    to: Selection | None = None
    direction: Any = None

    def _relation(self, nodes: Nodes) -> Relation:
        with under_key("on"):
            ends = [_selected(nodes, self.on)]
        with under_key("to"):
            ends += [] if self.to is None else [_partners(nodes, ends[0], self.to)]
        with under_key("direction"):
            line = None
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
        return Terms(numbers, rows, np.vstack(vectors), stiffness, lines=line)._relation(nodes)


@dataclass(frozen=True, eq=False)
class Terms(RelationConstraint):
    """Many sums of `vectors` · u[`rows`], told apart by `numbers`, in the terms of `Nodes`.

    With a `stiffness` for each, they are the stretches of springs. Else they are zero. Springs
    between two nodes may follow their `lines`, which lead from the second node to the first.
    """

    numbers: HostArray
    rows: HostArray
    vectors: HostArray
    stiffness: HostArray | None = None
    is_mean: bool = False
    lines: HostArray | None = None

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
            return Relation("spring", self.rows[firsts], self.lines, matrix)
        directions = self.vectors[firsts] / leading[:, None]
        return Relation(
            "mean" if self.is_mean else "follows", self.rows[firsts], directions, matrix
        )


def _gauge(nodes: Nodes, rows: HostArray, direction: object) -> tuple[HostArray, HostArray]:
    """Rows and vectors that read a displacement, or a rotation in radians."""
    if isinstance(direction, str):
        rows, along = nodes.along(rows, checks.choice(direction, "", (*AXES, *TURNS)))
        return rows, along / (nodes.arm if direction in TURNS else 1)
    vector = np.array(checks.number_list(direction, "", [nodes.shape[1]]))
    if not vector.any():
        raise InputError("the direction is zero. Give another.")
    return rows, np.tile(vector / np.linalg.norm(vector), (len(rows), 1))


def _selected(nodes: Nodes, on: Selection) -> HostArray:
    """Two copies of a node on an interface would double a spring, or share a partner."""
    rows, copies = nodes.select(on), nodes.mesh._copies
    if copies and not nodes.is_reference(on):
        sources, counts = np.unique(copies.sources[rows], return_counts=True)
        if counts.max() > 1:
            raise InputError(
                f"{on!r} has {nodes.describe(sources[counts.argmax()])} on both sides of an "
                "interface. Select the faces on each side in an entry of their own, or leave "
                "that node out."
            )
    return rows


def _partners(nodes: Nodes, rows: HostArray, on: Selection) -> HostArray:
    """A partner for each of `rows`: the only node of `on`, or that in the same place among them."""
    from scipy.spatial import KDTree

    others = _selected(nodes, on)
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
