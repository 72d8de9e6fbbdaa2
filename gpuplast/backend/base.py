"""What every back end offers. The kernels know no physics."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend.structures import BlockMatrix, CellSet
from gpuplast.errors import ResourceError

_T = TypeVar("_T")


class Backend(ABC):
    """Arrays, sparse matrices, transfers and kernels on one device.

    Vectors are flat, node by node. Strains and stresses are (components, points), in the order
    11, 22, 33, 12, 23, 31, with engineering shear strains; two dimensions keep the first four.
    Kernels take contiguous arrays, and sum in an order that does not depend on the threads.
    """

    name: str
    description: str
    xp: Namespace
    chunk_points: int
    """How many integration points array code should treat at once."""

    def __repr__(self) -> str:
        return f"<{self.name} back end: {self.description}>"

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

    @abstractmethod
    def synchronize(self) -> None:
        """Wait for the work that was started."""

    @abstractmethod
    def free_memory(self) -> int:
        """Bytes left for this back end's arrays."""

    def task_cells(self, cell_count: int) -> int:
        """How many neighbouring cells, of a set of that size, one thread treats in a row."""
        return 1

    def is_verified(self) -> bool:
        """Whether its kernels are known to be right on this device."""
        return True

    def set_verified(self) -> None:  # noqa: B027
        """Remember that they are."""

    @contextmanager
    def running(self) -> Iterator[None]:
        """The context for all work on this back end. It turns lack of memory into our error."""
        try:
            yield
        except MemoryError as error:
            raise ResourceError(
                "the host ran out of memory. Use a coarser mesh or an iterative solver "
                '(solver.linear = "multigrid-cg"), or close other programs.'
            ) from error

    @abstractmethod
    def strain(self, cells: CellSet, displacement: Array, out: Array) -> None:
        """out = B u."""

    @abstractmethod
    def add_internal_force(self, cells: CellSet, stress: Array, out: Array) -> None:
        """out += Bᵀ w σ, where w is the volume of each point."""

    @abstractmethod
    def add_stiffness(
        self, cells: CellSet, chosen: Array, tangent: Array, free: Array, out: BlockMatrix
    ) -> None:
        """out += Bᵀ w D B over the `chosen` cells (ascending, int64).

        The symmetric `tangent` D is (components, components, n), for the points of those cells or
        with n = 1 for all alike. Rows and columns are multiplied by `free`, a vector of 0 and 1.
        """

    @abstractmethod
    def multiply(
        self, matrix: BlockMatrix, x: Array, out: Array, scale: float = 1.0, base: Array = None
    ) -> Array:
        """out = base + scale · A x, which is returned. `base` may be `out`, but `x` may not."""

    @abstractmethod
    def smooth(
        self,
        matrix: BlockMatrix,
        inverse_diagonal: Array,
        rhs: Array,
        x: Array,
        previous: Array,
        momentum: float,
        damping: float,
    ) -> None:
        """previous = x + momentum (x − previous) + damping D⁻¹ (rhs − A x): a Chebyshev step."""

    @abstractmethod
    def dots(self, rows: Array, x: Array, out: Array) -> None:
        """out[k] = rows[k] · x, left on the device. `rows` may be a single vector."""

    @abstractmethod
    def add_rows(self, rows: Array, coefficients: Array, out: Array) -> None:
        """out += Σ coefficients[k] rows[k]."""

    @abstractmethod
    def advance(self, rho: Array, curvature: Array, p: Array, q: Array, x: Array, r: Array) -> None:
        """x += α p and r −= α q, with α = rho[0] / curvature[0], or 0 unless that is positive."""

    @abstractmethod
    def redirect(self, rho: Array, old_rho: Array, z: Array, p: Array) -> None:
        """p = z + (rho[0] / old_rho[0]) p."""

    def each(self, work: Callable[[slice], _T], pieces: Iterable[slice]) -> Iterator[_T]:
        """The results of array code on independent pieces, in order. They may run side by side."""
        return map(work, pieces)

    def copy(self, values: Array, out: Array, scale: float = 1.0) -> None:
        """out = scale · values, in the precision of `out`."""
        self.xp.multiply(values, scale, out=out)

    def dot(self, a: Array, b: Array) -> float:
        """a · b, on the host."""
        out = self.xp.empty(1)
        self.dots(a, b, out)
        return float(self.to_host(out)[0])

    def norm(self, a: Array) -> float:
        return float(self.dot(a, a) ** 0.5)
