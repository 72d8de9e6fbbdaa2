"""The protocol of a term: one kind of force in the body's residual."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from gpuplast.arrays import Array, HostArray
from gpuplast.assembly.layout import ElementBlock
from gpuplast.assembly.region import Region
from gpuplast.backend import BlockMatrix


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
    is_symmetric = True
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

    def enter(self, regions: Sequence[Region]) -> bool:
        """From now on, only the cells of `regions` are active. Returns whether that changes it."""
        return False

    def activate(self, added: Sequence[Region], nodal: Array) -> None:  # noqa: B027
        """Let the cells of the `added` regions start free of stress, at that displacement."""

    def weaken(self, factor: float) -> None:  # noqa: B027
        """Divide the full strength by `factor`, in a search for the safety factor."""

    def review(self) -> None:  # noqa: B027
        """Called before each attempt at a step, outside any recording."""

    def allowed_share(self, time_increment: float) -> float:
        """The share of a converged increment that the term allows, judged at the last `add_force`.

        Below 1, the increment is thrown away and repeated that much smaller. `time_increment` is 0
        where no time passes: in the geostatic step, and in a search for collapse.
        """
        return 1.0

    # State

    def trial_state(self) -> list[Array]:
        """The arrays that `add_force` writes for the tangent's use."""
        return []

    def nodal_state(self) -> dict[str, Array]:
        """The vectors that a checkpoint must hold, by names that stay fixed."""
        return {}

    def point_state(self, block: ElementBlock) -> dict[str, Array]:
        """Likewise, the arrays whose last axis runs over the integration points of a part."""
        return {}
