"""All loads that follow the body, as one term.

The external force keeps the loads on the undeformed body. This term resists with what they gain as
the body moves, so that the solver meets only forces that are given and forces of terms.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.assembly.following.loads import LoadAtPoints, Spin
from gpuplast.assembly.layout import Layout
from gpuplast.backend import BlockMatrix
from gpuplast.terms.base import Term
from gpuplast.terms.following.at_points import PointLoads
from gpuplast.terms.following.spin import SpinningCells
from gpuplast.terms.following.thickness import Thickness
from gpuplast.terms.solid import Solid

if TYPE_CHECKING:
    from gpuplast.terms.finite.solid import FiniteSolid


class Part(NamedTuple):
    """This rank's elements of one set."""

    source: int  # the number of the set
    elements: HostArray  # their numbers in the set
    loads: PointLoads | SpinningCells


class FollowingLoads(Term):
    """`Loading` writes the magnitudes of its `parts`. It stores no energy, and has no K_elast."""

    can_yield, is_tangent_recordable, has_weak_remainder, total_rows = True, False, True, 0

    def __init__(
        self, layout: Layout, sets: Sequence[tuple[LoadAtPoints | Spin, HostArray, HostArray]],
        is_symmetric: bool,
    ) -> None:  # fmt: skip
        """Each of the `sets` has a kind, and the rows and the cell of each element."""
        self.is_symmetric, self.parts = is_symmetric, list[Part]()
        self.nodal_loads = layout.backend.xp.zeros(layout.size) if len(layout.references) else None
        """All loads on the undeformed nodes. Their levers change where constraints turn."""
        self._thinning: list[tuple[PointLoads, HostArray]] = []
        self._thicknesses: list[Thickness] = []
        for source, (kind, user_rows, cells) in enumerate(sets):
            rows = layout.rows_of_user[user_rows]
            is_own = layout.owns(rows[:, 0])
            if layout.has_cell is not None:
                is_own = np.where(cells < 0, is_own, layout.has_cell[cells])
            if not len(elements := np.flatnonzero(is_own)):
                continue
            loads: PointLoads | SpinningCells
            if isinstance(kind, Spin):
                loads = SpinningCells(layout, kind, rows[elements])
            else:
                loads = PointLoads(layout, kind, rows[elements], 3 if kind.is_on_rotation else 1)
                self._thinning += [(loads, cells[elements])] if kind.thins else []
            self.parts.append(Part(source, elements, loads))

    def watch(self, solid: Solid) -> None:
        """Take the thickness of plates from that solid, whose force must be found first."""
        finite = cast("FiniteSolid", solid)
        self._thicknesses = [Thickness(finite, *each) for each in self._thinning]

    def note_rows_in_matrix(self, in_matrix: HostArray) -> None:
        """The body's matrix leaves out the other rows, so all their stiffness is remainder."""
        for part in self.parts:
            if isinstance(part.loads, PointLoads):
                part.loads.leave_out(~in_matrix)

    def add_force(self, nodal: Array, force: Array, totals: Array) -> None:
        self._add_gain(nodal, force, is_trial=True)

    def add_accepted_gain(self, nodal: Array, force: Array) -> None:
        """Its `add_accepted_force` is none, since a load is no part of the body."""
        self._add_gain(nodal, force, is_trial=False)

    def _add_gain(self, nodal: Array, force: Array, is_trial: bool) -> None:
        for thickness in self._thicknesses:
            thickness.update(is_trial)
        for part in self.parts:
            part.loads.add_force(nodal, force)

    def commit(self, nodal: Array, totals: Array) -> None:
        pass

    def add_elastic_force(self, nodal: Array, force: Array) -> None:
        pass

    def add_elastic_stiffness(self, matrix: BlockMatrix, free: Array) -> None:
        self._free = free

    def mark_grounded(self, floating: HostArray, is_moved: HostArray) -> None:
        for part in self.parts:
            floating[part.loads.grounded_rows] = 0

    def add_tangent_change(self, nodal: Array, share: Array, matrix: BlockMatrix) -> None:
        for part in self.parts:
            part.loads.add_stiffness(nodal, share, self._free, matrix)

    def update_unsymmetric_part(self, nodal: Array, share: Array, memory: Array) -> None:
        for part in () if self.is_symmetric else self.parts:
            part.loads.update_skew_part(nodal, share, memory)

    def add_unsymmetric_product(self, nodal: Array, force: Array) -> None:
        for part in () if self.is_symmetric else self.parts:
            part.loads.add_skew_product(nodal, force)
