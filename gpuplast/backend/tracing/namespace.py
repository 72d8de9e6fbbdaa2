"""What traced code gets as `xp`."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend.tracing.elimination import determinant, solved
from gpuplast.backend.tracing.graph import Graph
from gpuplast.backend.tracing.symbols import Symbols, pointwise

_LARGEST_MATRIX = 16  # the code of an elimination grows with the cube of its rows
_CREATE = ("arange", "eye", "identity", "linspace", "ones", "zeros")
_JOIN = ("concatenate", "hstack", "stack", "vstack")
_REARRANGE = (
    "broadcast_to", "copy", "diagonal", "expand_dims", "flip", "moveaxis", "ravel", "repeat",
    "reshape", "roll", "squeeze", "swapaxes", "tile", "transpose",
)  # fmt: skip
_REDUCE = ("all", "any", "max", "min", "prod", "sum")
_POLYNOMIAL = (
    "cross", "cumsum", "diff", "dot", "einsum", "matmul", "outer", "tensordot", "trace",
)  # fmt: skip


class SymbolicNamespace:
    """NumPy's functions for `Symbols`. One that has no rule here refuses the trace."""

    def __init__(self) -> None:
        self.graph = Graph()
        self.linalg = _Linalg(self)

    def __getattr__(self, name: str) -> Any:
        found = getattr(np, name)
        if name in _CREATE:
            return lambda *args, **options: self._of(found(*args, **options))
        if name in _REDUCE:
            return lambda array, *args, **more: getattr(self._of(array), name)(*args, **more)
        for names, way in ((_JOIN, self._join), (_REARRANGE, self._rearrange)):
            if name in names:
                return partial(way, found)
        if name in _POLYNOMIAL:
            return partial(self._polynomial, found)
        if isinstance(found, np.ufunc | type | float | None):
            return found
        return self.graph.refuse(f"it calls {name}")

    def asarray(self, values: Any, dtype: Any = None) -> Symbols:
        return self._of(values).astype(dtype, False) if dtype else self._of(values)

    ascontiguousarray = asarray

    def array(self, values: Any, dtype: Any = None) -> Any:
        return self.asarray(values, dtype).copy()

    def full(self, shape: Any, value: Any, dtype: Any = None) -> Any:
        return self.broadcast_to(self.asarray(value, dtype), shape).copy()

    def empty(self, shape: Any, dtype: Any = float) -> Any:
        return self.full(shape, np.nan if np.dtype(dtype).kind == "f" else 0, dtype)

    def full_like(self, array: Any, value: Any, dtype: Any = None) -> Any:
        return self.full(self._of(array).shape, value, dtype or self._of(array).dtype)

    def zeros_like(self, array: Any, dtype: Any = None) -> Any:
        return self.full_like(array, 0, dtype)

    def ones_like(self, array: Any, dtype: Any = None) -> Any:
        return self.full_like(array, 1, dtype)

    def empty_like(self, array: Any, dtype: Any = None) -> Any:
        return self.empty(self._of(array).shape, dtype or self._of(array).dtype)

    def where(self, condition: Any, yes: Any, no: Any) -> Symbols:
        dtype = np.result_type(self._of(yes).dtype, self._of(no).dtype)
        choices = [self.asarray(each, dtype) for each in (yes, no)]
        return pointwise(self.graph.where, [self._of(condition), *choices], dtype)

    def clip(self, values: Any, low: Any, high: Any) -> Any:
        values = values if low is None else np.maximum(values, low)
        return values if high is None else np.minimum(values, high)

    def mean(self, values: Any, axis: Any = None, keepdims: bool = False) -> Any:
        total = self.sum(values, axis, keepdims)
        return total / (self._of(values).size // total.size)

    def take(self, values: Any, places: Any, axis: int | None = None) -> Any:
        if axis is None:
            return self.ravel(values)[places] if self._of(values).ndim > 1 else values[places]
        return self._of(values)[(slice(None),) * (axis % values.ndim) + (places,)]

    def look_up(self, table: HostArray, rows: Any) -> Symbols:
        """table[rows]. Unlike indexing, it makes no symbol of each entry of a long table."""
        lookup = partial(self.graph.lookup, tuple(table.tolist()))
        return pointwise(lookup, [self._of(rows)], float)

    def searchsorted(self, table: Any, values: Any, side: str = "left") -> Any:
        """NumPy's `searchsorted`, by bisection with a fixed number of steps."""
        table, count = self._of(table), self.zeros_like(values, int)
        for power in reversed(range(len(table).bit_length())):
            more = np.minimum(count + 2**power, len(table))
            edge = table[more - 1]
            count = self.where(edge > values if side == "right" else edge >= values, count, more)
        return count

    def interp(self, x: Any, knots: Any, values: Any) -> Any:
        knots, values = self._of(knots), self._of(values)
        row = self.clip(self.searchsorted(knots, x, "right") - 1, 0, len(knots) - 2)
        slopes = self.diff(values) / self.diff(knots)
        return values[row] + slopes[row] * (self.clip(x, knots[0], knots[-1]) - knots[row])

    def loop_while(
        self, step: Callable[..., tuple[Any, Sequence[Any]]], values: Sequence[Any], limit: int
    ) -> list[Symbols]:
        """Replace `values` by those that `step` gives, wherever its first result holds."""
        graph, count = self.graph, len(values)
        starts = [self.asarray(each, float) for each in values]
        shape = np.broadcast_shapes(*(each.shape for each in starts))
        if shape != (2,):
            graph.refuse("it iterates on more than one number for each point")
        carried = graph.open_loop(count)
        inside = [Symbols(self, 4 * node + np.array([1, 2]), float) for node in carried]
        goes_on, nexts = step(*(each.copy() for each in inside))

        def result(k: int, *nodes: int) -> int:
            parts = list(nodes[:count]), nodes[count], list(nodes[count + 1 : -1])
            return graph.close_loop(carried, *parts, limit)[k]

        operands = [*starts, *map(self._of, [goes_on, *nexts]), inside[0]]
        return [pointwise(partial(result, k), operands, float) for k in range(count)]

    def _of(self, value: Any) -> Symbols:
        return Symbols.of(self, value)

    def _join(self, function: Any, arrays: Any, *args: Any, **options: Any) -> Symbols:
        dtype = np.result_type(*(self._of(each).dtype for each in arrays))
        codes = [self.asarray(each, dtype).codes for each in arrays]
        return Symbols(self, function(codes, *args, **options), dtype)

    def _rearrange(self, function: Any, array: Any, *args: Any, **options: Any) -> Symbols:
        array = self._of(array)
        return array.with_codes(function(array.codes, *args, **options))  # type: ignore[no-any-return]

    def _polynomial(self, function: Any, *args: Any, **options: Any) -> Symbols:
        """A function made of sums and products. NumPy applies it to arrays of objects."""
        arrays = {k: self._of(each) for k, each in enumerate(args) if hasattr(each, "shape")}
        if np.result_type(*(each.dtype for each in arrays.values())) != np.float64:
            self.graph.refuse(f"it calls {function.__name__} on flags or whole numbers")
        boxed = np.vectorize(lambda code: _Entry(self.graph, int(code)), otypes=[object])
        given = [boxed(arrays[k].codes) if k in arrays else each for k, each in enumerate(args)]
        result = np.asarray(function(*given, **options), dtype=object)
        codes = [_Entry.of(self.graph, term).code for term in result.ravel()]
        return Symbols(self, np.reshape(codes, result.shape), float)


def is_tracing(xp: Any) -> bool:
    """Whether array code has been given symbols, and not NumPy or CuPy."""
    return isinstance(xp, SymbolicNamespace)


class _Linalg:
    """`xp.linalg`, of which the norm and the functions of small matrices can be traced."""

    def __init__(self, xp: SymbolicNamespace) -> None:
        self._xp = xp

    def __getattr__(self, name: str) -> Any:
        return self._xp.graph.refuse(f"it calls linalg.{name}")

    def norm(self, values: Any, *, axis: Any = None, keepdims: bool = False) -> Any:
        return np.sqrt(self._xp.sum(values * values, axis, keepdims))

    def solve(self, a: Any, b: Any) -> Any:
        xp, is_vector = self._xp, self._xp.asarray(b).ndim == 1
        sides = xp.asarray(b, float)[:, None] if is_vector else xp.asarray(b, float)
        systems = np.broadcast_shapes(self._square(a).shape[:-2], sides.shape[:-2])
        matrix, sides = (
            xp.moveaxis(xp.broadcast_to(each, (*systems, *each.shape[-2:])), (-2, -1), (0, 1))
            for each in (self._square(a), sides)
        )
        solutions = xp.moveaxis(solved(xp, matrix, sides), (0, 1), (-2, -1))
        return solutions[..., 0] if is_vector else solutions

    def inv(self, a: Any) -> Any:
        return self.solve(a, np.eye(self._square(a).shape[-1]))

    def det(self, a: Any) -> Any:
        return determinant(self._xp, self._xp.moveaxis(self._square(a), (-2, -1), (0, 1)))

    def _square(self, values: Any) -> Symbols:
        matrices = self._xp.asarray(values, float)
        if not matrices.shape[-2] == matrices.shape[-1] <= _LARGEST_MATRIX:
            self._xp.graph.refuse(f"it gives linalg matrices of shape {matrices.shape[-2:]}")
        return matrices


class _Entry:
    """One entry of `Symbols`, as an object that NumPy can add and multiply."""

    def __init__(self, graph: Graph, code: int) -> None:
        self._graph, self.code = graph, code

    @classmethod
    def of(cls, graph: Graph, value: Any) -> "_Entry":
        return value if isinstance(value, _Entry) else cls(graph, 4 * graph.constant(float(value)))

    def _with(self, operation: str, other: Any) -> "_Entry":
        code = _Entry.of(self._graph, other).code
        if (point := (self.code | code) & 3) == 3:
            self._graph.refuse("it mixes the values of different points")
        node = self._graph.apply(operation, self.code >> 2, code >> 2)
        return _Entry(self._graph, 4 * node + point)

    def __add__(self, other: Any) -> "_Entry":
        return self._with("add", other)

    def __sub__(self, other: Any) -> "_Entry":
        return self._with("subtract", other)

    def __mul__(self, other: Any) -> "_Entry":
        return self._with("multiply", other)

    __radd__, __rmul__ = __add__, __mul__
