"""Springs at points: gather their stretches from u, apply a law, and scatter the forces.

Each point has d springs, which are independent. The springs of a model are points with only one.
A subclass of `Springs` that overrides `law` makes them nonlinear.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace, entries_of
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.mapping import block_matrix, transposed
from gpuplast.assembly.region import Region
from gpuplast.assembly.scatter import GaugeAssembly
from gpuplast.backend import BlockMatrix
from gpuplast.backend.tracing import Sum
from gpuplast.linalg.small import by_entry
from gpuplast.model.nodes import Nodes
from gpuplast.model.relations import Relation
from gpuplast.terms.base import ElementState, ResolvedTerm, Term

if TYPE_CHECKING:
    from gpuplast.terms.following.lines import TurningLines


class SpringLines(NamedTuple):
    """The lines that springs follow at finite strain. All is zero for one that keeps its own."""

    ends: Any  # sparse (points, rows): gives the motion of one end from the other
    vectors: HostArray  # (points, d): from that other end, on the undeformed body
    scales: HostArray  # of the first stretch at each point, per change of length


class SpringResponse(NamedTuple):
    """What a spring law gives. Each array is (d, points)."""

    force: Array
    tangent: Array  # the derivative of the force; from 0 to the elastic stiffness
    energy: Array


class Springs(Term):
    """The springs of one rank. Their stretch is G u, less what that was when they began to act."""

    is_tangent_recordable = False

    @staticmethod
    def law(xp: Namespace, stretch: Array, stiffness: Array) -> SpringResponse:
        """The response to a stretch, in array code. Springs that do not act have no stiffness."""
        force = stiffness * stretch
        return SpringResponse(force, stiffness, force * stretch / 2)

    def __init__(self, layout: Layout, resolved: "ResolvedSprings") -> None:
        self._layout, self._resolved = layout, resolved
        self._backend = layout.backend.alone()  # the body adds up the totals of the ranks
        xp, to_device, d = self._backend.xp, self._backend.to_device, layout.dimension
        self._numbers = resolved.elements_of(layout)
        self._is_acting = self._is_new = np.zeros(len(self._numbers), dtype=bool)
        shape = len(self._numbers), d
        # At the points: the values of the work in hand, and the stretch at which there is no force.
        self._values, self._rest, self._stiffness = (xp.zeros(shape) for _ in range(3))
        if resolved.name is not None:
            self.history_columns = [f"{resolved.name}.f{axis}" for axis in "xyz"[:d]]
            self.history_values = xp.zeros(d)
        self.follows_lines = bool(layout.kinematics.is_finite and resolved.lines)
        self.can_yield = self.can_yield or self.follows_lines
        self._lines: TurningLines | None = None
        if not len(self._numbers):  # other ranks have them all
            return
        if self.follows_lines and resolved.lines:
            from gpuplast.terms.following import lines

            self._lines = lines.TurningLines(layout, resolved.gauges, resolved.lines, self._numbers)
        gauges = resolved.gauges[entries_of(self._numbers, d)][:, entries_of(layout.user_nodes, d)]
        self._gather = block_matrix(layout, gauges)
        self._scatter = transposed(self._backend, self._gather)
        # The direction of each spring, as the stretch that a unit translation of all nodes gives.
        shifts = np.tile(np.eye(d), (layout.row_count, 1))
        self._directions = by_entry(to_device((gauges @ shifts).reshape(-1, d, d)))

    # Forces

    def add_force(self, nodal: Array, force: Array, totals: Array) -> None:
        if self._gathered(nodal):
            self._backend.fused(self._force_at_points, *self._at_points, totals=totals[0])
            self._add_scattered(force)

    def commit(self, nodal: Array, totals: Array) -> None:
        if self._gathered(nodal):
            self._backend.fused(self._energy_at_points, *self._at_points, totals=totals[0, :1])
            if self.history_columns:
                given = self._values.T, self._directions
                self._backend.fused(_force_on_body, *given, totals=self.history_values)

    def add_elastic_force(self, nodal: Array, force: Array) -> None:
        if len(self._numbers):
            values = self._backend.multiply(self._gather, nodal, self._values.reshape(-1))
            self._backend.fused(_elastic_force, self._values.T, self._stiffness.T)
            self._backend.multiply(self._scatter, values, force, 1.0, force)

    def add_accepted_force(self, nodal: Array, force: Array) -> None:
        self.add_force(nodal, force, self._backend.xp.empty((1, 2)))

    # Stiffness

    def add_elastic_stiffness(self, matrix: BlockMatrix, free: Array) -> None:
        self._free = free
        if len(self._numbers):
            self._backend.fused(_as_diagonal, self._stiffness.T, self._assembly.moduli)
            self._assembly.add_to(matrix, free)

    def add_tangent_change(self, nodal: Array, share: Array, matrix: BlockMatrix) -> None:
        if self._gathered(nodal):
            given = *self._at_points, share, self._assembly.moduli
            self._backend.fused(self._tangent_change_at_points, *given)
            self._add_moduli(share, matrix)

    def _add_moduli(self, share: Array, matrix: BlockMatrix) -> None:
        """Add the tangent's change that `_assembly` has, after `_gathered`."""
        self._assembly.add_to(matrix, self._free)
        if self._lines:
            given = self._assembly.moduli[0, 0], self._stiffness[:, 0], share
            self._lines.add_stiffness(*given, self._free, matrix)

    def mark_grounded(self, floating: HostArray, is_moved: HostArray) -> None:
        if len(self._numbers):
            floating[self._gather.pattern.host.columns] = 0

    # Stages and state

    def set_acting(self, is_acting: HostArray) -> None:
        is_acting = is_acting[self._numbers]
        self._is_new, self._is_acting = is_acting & ~self._is_acting, is_acting
        stiffness = self._resolved.stiffness[self._numbers] * is_acting[:, None]
        self._stiffness[...] = self._backend.to_device(stiffness)

    def activate(self, added: Sequence[Region], nodal: Array) -> None:
        if self._is_new.any() and self._gathered(nodal):
            new = self._backend.to_device(np.flatnonzero(self._is_new))
            self._backend.put_rows(self._backend.take_rows(self._values, new), new, self._rest)

    def resisted_motion(self, before: Array, after: Array) -> float:
        if not len(self._numbers):
            return 0.0
        to_host, forces = self._backend.to_host, []
        stiffness = to_host(self._stiffness)
        for nodal in (before, after):
            self._gathered(nodal)
            forces.append(self.law(np, to_host(self._values - self._rest).T, stiffness.T).force.T)
        gauges = self._resolved.gauges[entries_of(self._numbers, self._layout.dimension)]
        per_motion = stiffness * abs(gauges).sum(axis=1).reshape(stiffness.shape)
        acts = per_motion > 0
        return float((np.abs(forces[1] - forces[0])[acts] / per_motion[acts]).max(initial=0.0))

    def element_state(self) -> dict[str, ElementState]:
        return {"rest": ElementState(self._rest, self._numbers, len(self._resolved.stiffness))}

    # Gathering, the kernels at the points, and scattering

    def _gathered(self, nodal: Array) -> bool:
        """Put the stretches into `_values`. Returns False on a rank that has no springs."""
        if len(self._numbers):
            self._backend.multiply(self._gather, nodal, self._values.reshape(-1))
        if self._lines:
            self._lines.add_lengthening(nodal, self._values)
        return bool(len(self._numbers))

    def _add_scattered(self, force: Array) -> None:
        self._backend.multiply(self._scatter, self._values.reshape(-1), force, 1.0, force)
        if self._lines:
            self._lines.add_turning(self._values, force)

    @property
    def _at_points(self) -> tuple[Array, Array, Array]:
        return self._values.T, self._rest.T, self._stiffness.T

    @cached_property
    def _assembly(self) -> GaugeAssembly:
        return GaugeAssembly(self._layout, self._gather, self._scatter)

    @classmethod
    def _force_at_points(
        cls, xp: Namespace, values: Array, rest: Array, stiffness: Array
    ) -> list[Sum]:
        stretch = values - rest
        values[...], tangent, _ = cls.law(xp, stretch, stiffness)
        is_nonlinear = abs(tangent - stiffness).sum(axis=0) > 0
        return [Sum(xp.where(is_nonlinear, 1.0, 0.0)), Sum((stiffness * stretch**2).sum(axis=0))]

    @classmethod
    def _energy_at_points(
        cls, xp: Namespace, values: Array, rest: Array, stiffness: Array
    ) -> list[Sum]:
        values[...], _, energy = cls.law(xp, values - rest, stiffness)
        return [Sum(energy.sum(axis=0))]

    @classmethod
    def _tangent_change_at_points(
        cls, xp: Namespace, values: Array, rest: Array, stiffness: Array, share: Array, out: Array
    ) -> None:
        tangent = cls.law(xp, values - rest, stiffness).tangent
        _as_diagonal(xp, share * (tangent - stiffness), out)


@dataclass(frozen=True, eq=False)
class ResolvedSprings(ResolvedTerm):
    """Springs at points, in the user's numbering. Each point is one element of the term."""

    gauges: Any
    """The sparse matrix G, whose d rows for each point give its stretches from u."""
    stiffness: HostArray  # (points, d)
    cells: HostArray | None = None
    name: str | None = None
    """The name, if any, under which the history reports the springs' total force on the body."""
    caught: str = ""
    term: type[Springs] = Springs
    lines: SpringLines | None = None

    @classmethod
    def with_energy(cls, stretches: Any, dimension: int) -> "ResolvedSprings":
        """The linear springs whose energy is ½ |`stretches` u|²."""
        from scipy.sparse import kron

        first = np.eye(dimension)[0]
        gauges = kron(stretches, first[:, None], format="csr")
        return cls(gauges, np.tile(first, (stretches.shape[0], 1)))

    @classmethod
    def of_relations(cls, springs: Sequence[Relation], nodes: Nodes) -> "ResolvedSprings":
        """All springs of a model."""
        from scipy.sparse import csr_array, vstack

        d, stretches = nodes.shape[1], vstack([each.matrix for each in springs], "csr")
        resolved = cls.with_energy(stretches, d)
        if not nodes.kinematics.is_finite or all(each.directions is None for each in springs):
            return resolved
        vectors = np.vstack(
            [
                np.zeros((len(each.rows), d)) if each.directions is None else each.directions
                for each in springs
            ]
        )
        # A spring's gauge is the root of its stiffness, along its line at one end and back again.
        entries = stretches.tocoo()
        along = entries.data * vectors[entries.row, entries.col % d]
        ends = csr_array((along, (entries.row, entries.col // d)), (len(vectors), nodes.shape[0]))
        lengths = np.linalg.norm(vectors, axis=1)
        scales = abs(ends).sum(axis=1) / 2 / np.where(lengths > 0, lengths, 1.0)
        return replace(resolved, lines=SpringLines(ends.sign(), vectors, scales))

    @cached_property
    def incidence(self) -> Any:
        from scipy.sparse import csr_array

        count, d = self.stiffness.shape
        points, rows = (each // d for each in self.gauges.nonzero())
        return csr_array((np.ones(len(rows)), (points, rows)), (count, self.gauges.shape[1] // d))

    def restraints(self, is_acting: HostArray) -> Any:
        return self.gauges[np.flatnonzero((self.stiffness > 0) & is_acting[:, None])]

    def build(self, layout: Layout) -> Term:
        return self.term(layout, self)


def _elastic_force(xp: Namespace, values: Array, stiffness: Array) -> None:
    values *= stiffness


def _force_on_body(xp: Namespace, forces: Array, directions: Array) -> list[Sum]:
    return [Sum(-(forces[:, None] * directions).sum(axis=0))]


def _as_diagonal(xp: Namespace, diagonal: Array, blocks: Array) -> None:
    blocks[...] = 0.0
    for k in range(len(blocks)):
        blocks[k, k] = diagonal[k]
