"""What every back end offers. The kernels know no physics."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter
from typing import Any, Protocol, Self, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend.structures import BlockMatrix, CellSet, Pattern
from gpuplast.backend.tracing import Function, Trace, signature_of, trace
from gpuplast.backend.vectors import assign, inner_product
from gpuplast.errors import ResourceError
from gpuplast.ranks import ALONE, Ranks

_T = TypeVar("_T")

Work = Callable[[], None]
FusedKernel = Callable[[list[Any], int, Array, Array], list[Any]]
"""A compiled function of array code, which gives the launches for a call.

It takes the arguments, the count of points, `totals` and `only`.
"""


class Factors(Protocol):
    """A direct solver for symmetric matrices with one pattern, of their upper triangle in CSR."""

    def factorise(self, values: Array) -> bool:
        """Factorise the matrix with these values, and return whether that succeeded."""

    def solve(self, rhs: Array) -> Array: ...


class Backend(ABC):
    """Arrays, sparse matrices, transfers and kernels on one device.

    Vectors are flat, node by node. Strains and stresses are (components, points), in the order
    11, 22, 33, 12, 23, 31, with engineering shear strains; two dimensions keep the first four.
    Their rows may be longer than the points need. Kernels take contiguous arrays, and sum in an
    order that does not depend on the threads.
    """

    name: str
    description: str
    xp: Namespace
    chunk_points: int
    """How many integration points array code should treat at once."""
    busy_rows: int = 1
    """The fewest rows of a product of matrices that keep all its processors busy."""

    def __init__(self) -> None:
        self.extras: set[str] = set()  # which of "graphs" and "cudss" it can use
        self._tape: list[Any] | None = None
        self._kernels: dict[tuple[Any, ...], tuple[FusedKernel, list[bool]]] = {}
        self.ranks: Ranks = ALONE
        self._blas = ThreadpoolController().select(internal_api="openblas")

    def __repr__(self) -> str:
        return f"<{self.name} back end: {self.description}>"

    def among(self, ranks: Ranks) -> Self:
        """The same device, but with the totals of `fused`, and so all norms, over the `ranks`."""
        other = copy.copy(self)
        other.ranks = ranks
        return other

    def alone(self) -> Self:
        return self if self.ranks.size == 1 else self.among(ALONE)

    # Arrays and memory

    @property
    @abstractmethod
    def sparse(self) -> Namespace:
        """`scipy.sparse` or `cupyx.scipy.sparse`."""

    @abstractmethod
    def to_device(self, array: HostArray) -> Array:
        """A contiguous array of this back end. On the CPU it may be `array` itself."""

    @abstractmethod
    def to_host(self, array: Array) -> HostArray:
        """A NumPy array. On the CPU it is `array` itself."""

    def host_copy(self, array: Array) -> HostArray:
        """A NumPy array that shares no memory with `array`, on any back end."""
        on_host = self.to_host(array)
        return on_host.copy() if on_host is array else on_host

    def read(self, *arrays: Array) -> list[HostArray]:
        """Copies of small arrays of doubles on the host, after a single wait."""
        joined = self.to_host(self.xp.concatenate([array.ravel() for array in arrays]))
        pieces = np.split(joined, np.cumsum([array.size for array in arrays[:-1]], dtype=int))
        return [piece.reshape(array.shape) for piece, array in zip(pieces, arrays, strict=True)]

    @abstractmethod
    def free_memory(self) -> int:
        """Bytes left for this back end's arrays."""

    def tidy(self) -> None:  # noqa: B027
        """Give back the memory that a phase of the work has freed."""

    @contextmanager
    def running(self) -> Iterator[None]:
        """The context for all work on this back end. It turns lack of memory into our error."""
        try:
            # Idle OpenBLAS threads spin, and take the cores from the host's own kernels.
            with self._blas.limit(limits=1):
                yield
        except MemoryError as error:
            raise ResourceError(
                "the host ran out of memory. Use a coarser mesh or an iterative solver "
                '(solver.linear = "multigrid-cg"), or close other programs.'
            ) from error

    # Time

    def synchronize(self) -> None:  # noqa: B027
        """Wait for the work that was started."""

    def mark(self) -> Any:
        """A mark for the moment at which the work launched so far ends. Nothing waits for that."""
        return perf_counter()

    def seconds_between(self, earlier: Any, later: Any) -> float:
        return float(later - earlier)

    # The sizes in which work suits this back end

    @abstractmethod
    def task_cells(self, cell_count: int, points_per_cell: int) -> int:
        """How many neighbouring cells, of a set of that size, one thread treats in a row."""

    @abstractmethod
    def batch_points(self, point_count: int) -> int:
        """How many of that many points should have their strains in memory at once."""

    @abstractmethod
    def tile(self, row_count: int) -> int:
        """`Pattern.tile` for a symmetric matrix."""

    def is_verified(self, subject: str) -> bool:
        """Whether the kernels that `subject` names are known to be right on this device."""
        return True

    def set_verified(self, subject: str) -> None:  # noqa: B027
        """Remember that the kernels that `subject` names are right on this device."""

    def compile_ahead(self, operations: Iterable[Work], kernels: Iterable[Any]) -> None:  # noqa: B027
        """On a GPU, compile the `kernels`, and those that the `operations` need, side by side."""

    # Launching

    def recorded(self, work: Work) -> Work:
        """Record what `work` launches, and return a function that replays it as one launch.

        `work` runs once, now, and to no effect. It may only call the kernels of this class, and the
        replay uses the very arrays and numbers that they were given.
        """
        if self.ranks.size > 1:  # ranks communicate between the kernels
            return work
        launches = self._tape = []
        try:
            work()
        finally:
            self._tape = None
        return self._replay(launches)

    def _launch(self, launches: list[Any]) -> None:
        if self._tape is None:
            self._run(launches)
        else:
            self._tape += launches

    @abstractmethod
    def _run(self, launches: Sequence[Any]) -> None: ...

    @abstractmethod
    def _replay(self, launches: Sequence[Any]) -> Work: ...

    # Array code

    def fused(
        self, function: Function, *arguments: Any, totals: Array = None, only: Array = None
    ) -> None:
        """`function(xp, *arguments)` as one kernel, at all points or `only` at the flagged ones.

        The totals that it returns go to `totals`. See `tracing` for what it may do.
        """
        signature, leaves, count = signature_of(arguments)
        key = function, signature, only is None
        if key not in self._kernels:
            traced = trace(function, arguments)
            is_sum = [kind == "add" for kind, _ in traced.totals]
            self._kernels[key] = self._compiled(traced, only is not None), is_sum
        kernel, is_sum = self._kernels[key]
        self._launch(kernel(leaves, count, totals, only))
        if is_sum and self.ranks.size > 1:
            local = self.to_host(totals)
            largest = local if all(is_sum) else self.ranks.reduce(local, "max")
            totals[...] = self.to_device(np.where(is_sum, self.ranks.reduce(local), largest))

    @abstractmethod
    def _compiled(self, traced: Trace, is_masked: bool) -> FusedKernel: ...

    def each(self, work: Callable[[slice], _T], pieces: Iterable[slice]) -> list[_T]:
        """Apply `work` to independent pieces, maybe side by side, and list the results in order."""
        return list(map(work, pieces))

    def copy(self, values: Array, out: Array) -> None:
        """Copy between contiguous arrays, converting to the precision of `out`."""
        self.fused(assign, values.reshape(-1), out.reshape(-1))

    def fill(self, out: Array, value: float) -> None:
        self.fused(assign, value, out.reshape(-1))

    def take_rows(self, values: Array, rows: Array) -> Array:
        """A new array of `values[rows]`, for contiguous floats. It cannot be recorded."""
        return values.take(rows, axis=0)

    def put_rows(self, values: Array, rows: Array, out: Array) -> None:
        """out[rows] = values, for contiguous floats and distinct rows. It cannot be recorded."""
        out[rows] = values

    def dot(self, a: Array, b: Array) -> float:
        """a · b, on the host."""
        total = self.xp.empty(1)
        self.fused(inner_product, a, b, totals=total)
        return float(self.to_host(total)[0])

    def norm(self, a: Array) -> float:
        return float(self.dot(a, a) ** 0.5)

    # Cells

    @abstractmethod
    def strain(self, cells: CellSet, displacement: Array, out: Array, only: Array = None) -> None:
        """out = B u, in all cells or `only` in those with a flagged point."""

    @abstractmethod
    def gradient(self, cells: CellSet, displacement: Array, out: Array) -> None:
        """out = ∂u/∂X, by `GRADIENT_AXES` and with no B-bar. In axisymmetry, its 33 is u_r / r.

        In deformed cells it is the gradient by their present coordinates.
        """

    @abstractmethod
    def add_internal_force(self, cells: CellSet, stress: Array, out: Array) -> None:
        """out += Bᵀ w σ, where w is the volume of each point."""

    @abstractmethod
    def add_stiffness(
        self, cells: CellSet, tangent: Array, free: Array, out: BlockMatrix, only: Array = None
    ) -> None:
        """out += Bᵀ w D B, over all points or `only` the flagged ones.

        `tangent` holds D's lower triangle, row by row: (entries, points), or (entries, 1) for all
        alike. Rows and columns are multiplied by `free`, a vector of 0 and 1.

        In deformed cells the components of a stress τ follow, and add the geometric stiffness
        ∇δu : ∇Δu τ. Where B-bar adds g I to a strain ε, to give ε̄, they also add
        2 δg τ : Δε + 2 Δg τ : δε̄. They take no `only`.
        """

    @abstractmethod
    def add_to_nodes(
        self,
        around: Pattern,
        extrapolation: Array,
        by_cell: bool,
        volumes: Array,
        values: Array,
        out: Array,
    ) -> None:
        """Add to each cell's nodes `extrapolation` (nodes, points) times volumes times values.

        `around` has a row for each of `out` (nodes, components), with the node's places among the
        nodes of all cells. With `by_cell`, each point weighs as much as its whole cell.
        """

    # Matrices

    def direct_solver(self, row_starts: HostArray, columns: HostArray) -> Factors:
        """A direct solver on the device for this pattern. It needs "cudss" among the `extras`."""
        raise NotImplementedError

    @abstractmethod
    def multiply(
        self, matrix: BlockMatrix, x: Array, out: Array, scale: float = 1.0, base: Array = None
    ) -> Array:
        """out = base + scale · A x, which is returned. `base` may be `out`, but `x` may not."""

    @abstractmethod
    def smooth(
        self, matrix: BlockMatrix, scaling: Array, rhs: Array, x: Array, other: Array,
        weights: tuple[float, float, float],
    ) -> None:  # fmt: skip
        """other = w0 x + w1 other + w2 S (rhs − A x), for symmetric blocks S: a Chebyshev step."""

    @abstractmethod
    def multiply_matrices(self, left: BlockMatrix, right: BlockMatrix, out: BlockMatrix) -> None:
        """out = left · right, in the blocks that `out` stores. The others are not computed."""
