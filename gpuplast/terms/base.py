"""The protocol of a term: one kind of force in the body's residual.

A term that the user asks for passes the three stages of a model. A `TermConstraint` is what the
user wrote. It resolves to a `ResolvedTerm` on the host, which builds the `Term` on a back end.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.assembly.layout import ElementBlock, Layout
from gpuplast.assembly.region import Region
from gpuplast.backend import BlockMatrix
from gpuplast.model.constraints import Constraint
from gpuplast.model.nodes import Nodes
from gpuplast.ranks import Ranks


class ElementState(NamedTuple):
    """An array of a term's state, with a row for each of the elements that this rank has."""

    values: Array
    numbers: HostArray  # of those elements, among those of all ranks
    whole_count: int


class Term(ABC):
    """A force that depends on the displacement, with its stiffness and its state.

    A term sees nodal displacements u and adds to nodal forces, in the layout's numbering. The body
    applies constraints and joins the ranks, so a term knows of neither.

    A linear term needs only the abstract methods. `add_force`, `commit`, `add_tangent_change` and
    the two for the unsymmetric part are recorded once and replayed. So they may only launch
    kernels on arrays that last, unless the term says that it is not recordable.
    """

    can_yield = False
    """Whether its tangent can differ from its elastic stiffness."""
    can_give_way = False
    """Whether it may fail to carry a load, even where the materials can carry any."""
    is_contact = False
    """Whether it is a `ContactTerm`, whose stiffness is no part of K_elast."""
    has_own_load = False
    """Whether time alone loads the body through it, as a jack does. It is alike on all ranks."""
    is_symmetric = True
    has_weak_remainder = False
    """Whether its unsymmetric part is, as a rule, too small for a linear solve to notice."""
    is_tangent_recordable = True
    """If not, only `add_tangent_change` is called anew each time, and only if it `can_yield`."""
    history_columns: Sequence[str] = ()
    history_values: Array = None
    """This rank's share of each of its `history_columns`, which `commit` keeps up to date."""
    total_rows = 1
    """How many rows of `totals` it fills. The body adds up the rows of all terms and ranks."""

    @property
    def is_recordable(self) -> bool:
        return True

    # Forces

    @abstractmethod
    def add_force(self, nodal: Array, force: Array, totals: Array) -> None:
        """Add the force after one implicit step from the accepted state, which stays as it is.

        A row of `totals` takes the count of points that yield, and u · K_elast u.
        """

    @abstractmethod
    def commit(self, nodal: Array, totals: Array) -> None:
        """Accept the step to `nodal`.

        A row of `totals` takes the elastic energy, the step's plastic work, the part of that work
        which hardening has yet to add, and the largest strain.
        """

    @abstractmethod
    def add_elastic_force(self, nodal: Array, force: Array) -> None:
        """Add K_elast u."""

    def add_accepted_force(self, nodal: Array, force: Array) -> None:
        """Add the force of the accepted state, whose displacement is `nodal`."""
        self.add_elastic_force(nodal, force)

    def cell_forces(self, block: ElementBlock, rows: HostArray, nodal: Array) -> HostArray | None:
        """For sections: the accepted force (cells, nodes, d) in some `rows` of an element block.

        Each cell has its own, on the host. It is None for a term that is no part of the cells.
        """
        return None

    def add_force_of_strains(self, strains: dict[ElementBlock, Array], force: Array) -> None:  # noqa: B027
        """Add the force that is equivalent to those eigenstrains, for a first guess."""

    # Stiffness

    @abstractmethod
    def add_elastic_stiffness(self, matrix: BlockMatrix, free: Array) -> None:
        """Add K_elast, in the rows and columns where `free` is 1."""

    @abstractmethod
    def mark_grounded(self, floating: HostArray, is_moved: HostArray) -> None:
        """Put zeros in `floating` (rows, d) where the term resists a translation along an axis.

        `is_moved` (rows, d) marks the entries that such a translation of the unknowns moves.
        """

    def add_tangent_change(self, nodal: Array, share: Array, matrix: BlockMatrix) -> None:  # noqa: B027
        """Add `share` times the tangent less K_elast, at the last `add_force`. It is symmetric."""

    def update_unsymmetric_part(self, nodal: Array, share: Array, memory: Array) -> None:  # noqa: B027
        """Keep `share` of what `add_tangent_change` leaves out, plus `memory` times the last."""

    def add_unsymmetric_product(self, nodal: Array, force: Array) -> None:  # noqa: B027
        """Add the product of that unsymmetric part with `nodal`."""

    def unsymmetric_memory(self) -> dict[str, Array]:
        """The arrays of the unsymmetric part, by names that stay fixed."""
        return {}

    # Stages and strength

    def expect_later(self, block: ElementBlock) -> None:  # noqa: B027
        """Before the first step, make the state of an element block that a stage will begin."""

    def enter(self, regions: Sequence[Region]) -> bool:
        """From now on, only the cells of `regions` are active. Returns whether that changes it."""
        return False

    def set_acting(self, is_acting: HostArray) -> None:  # noqa: B027
        """From now on, only those of the elements of its `ResolvedTerm` act."""

    def activate(self, added: Sequence[Region], nodal: Array) -> None:  # noqa: B027
        """Let the `added` regions, or the elements that have begun to act, start free of stress."""

    def adopt_eigenstrains(self, blocks: Sequence[ElementBlock], nodal: Array) -> None:  # noqa: B027
        """Called when blocks have begun with eigenstrains that stand for a stress at `nodal`."""

    def set_time(self, time: float) -> None:  # noqa: B027
        """Called with the time at the end of an increment, before each attempt at it."""

    def add_own_load(self, earlier: float, later: float, force: Array) -> None:  # noqa: B027
        """Add the load that is equivalent to its change between two times, for a first guess."""

    def weaken(self, factor: float) -> None:  # noqa: B027
        """Divide the full strength by `factor`, in a search for the safety factor."""

    def resisted_motion(self, before: Array, after: Array) -> float:
        """How much of the motion between two displacements it resists with a force of no limit.

        That is the largest at any of its elements, as a length. A search asks once, at its end.
        """
        return 0.0

    def review(self) -> None:  # noqa: B027
        """Called before each attempt at a step, outside any recording."""

    def allowed_share(self, time_increment: float) -> float:
        """The share of a converged increment that the term allows, judged at the last `add_force`.

        Below 1, the increment is thrown away and repeated that much smaller. `time_increment` is 0
        where no time passes: in the geostatic step, and in a search for collapse.
        """
        return 1.0

    def history_row(self, values: HostArray, ranks: Ranks) -> HostArray:
        """The numbers in its `history_columns`, from this rank's `history_values`."""
        return np.asarray(ranks.reduce(values))

    # State

    def trial_state(self) -> list[Array]:
        """The arrays that `add_force` writes for the tangent's use."""
        return []

    def nodal_state(self) -> dict[str, Array]:
        """The vectors that a checkpoint must hold, by names that stay fixed."""
        return {}

    def point_state(self, block: ElementBlock) -> dict[str, Array]:
        """The arrays at the integration points of an element block that a checkpoint must hold."""
        return {}

    def element_state(self) -> dict[str, ElementState]:
        """The arrays at its own elements that a checkpoint must hold. They start as zeros."""
        return {}


class ResolvedTerm(ABC):
    """A term of the model on the host, in the user's numbering, the same on all ranks.

    It is made of elements, such as springs. One acts in the stages of its constraint, while its
    cell is active, or if it has no cell, while all its nodes are.
    """

    cells: HostArray | None = None
    """The cell that each element lies on."""
    caught: str = ""
    """What its selection caught, in words."""
    is_contact: ClassVar[bool] = False
    """Whether it is a `ResolvedContact`."""
    can_give_way: bool = False
    """Whether it may fail to carry a load, even where the materials can carry any."""

    @property
    @abstractmethod
    def incidence(self) -> Any:
        """A sparse matrix (elements, rows), with entries for the rows that each element joins.

        From it come the pattern of the body's matrix, and the rows that each rank needs.
        """

    @abstractmethod
    def restraints(self, is_acting: HostArray) -> Any:
        """For the check of rigidity: sparse rows R, such that it resists any u with R u ≠ 0."""

    @abstractmethod
    def build(self, layout: Layout) -> Term:
        """The term on a back end, with the elements that `elements_of` gives that rank."""

    def acting_in(
        self, stage: int, is_chosen: HostArray, present: HostArray, is_absent: HostArray
    ) -> HostArray:
        """The mask of its elements that act in a stage, of those that `is_chosen` for it.

        `present` marks the cells of that stage, and `is_absent` the rows that none of them has.
        """
        if self.cells is None:
            return np.asarray(is_chosen & (self.incidence @ (1.0 * is_absent) == 0))
        return np.asarray(is_chosen & present[self.cells])

    def elements_of(self, layout: Layout) -> HostArray:
        """The numbers of a rank's elements: those whose first row it owns."""
        starts, rows = self.incidence.indptr, self.incidence.indices
        numbers = np.flatnonzero(np.diff(starts))
        return numbers[layout.owns(layout.rows_of_user[rows[starts[numbers]]])]


@dataclass(frozen=True, kw_only=True, eq=False)
class TermConstraint(Constraint, ABC):
    """A `[[constraint]]` that brings a term into the body. Its fields are its keys."""

    @abstractmethod
    def _resolve(self, nodes: Nodes) -> ResolvedTerm:
        """Check its keys, and find its elements on the whole mesh."""
