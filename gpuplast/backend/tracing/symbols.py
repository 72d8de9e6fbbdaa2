"""Arrays that note what is done to them, in place of doing it.

They stand for two points. An entry is the code 4 · node + point, where point is 1 or 2, or 0 for a
value that all points share. So NumPy itself indexes, broadcasts and stacks them, with its own rules
for views, and any code that lets one point see another is caught.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial, reduce
from typing import Any, NoReturn

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend.tracing.graph import Graph
from gpuplast.backend.tracing.ufuncs import rule_for

POINTS = np.array([1, 2])
_VIEWS = (
    "copy", "diagonal", "flatten", "ravel", "repeat", "reshape", "squeeze", "swapaxes", "transpose",
)  # fmt: skip
_REDUCTIONS = {
    "all": np.logical_and, "any": np.logical_or, "max": np.maximum, "min": np.minimum,
    "prod": np.multiply, "sum": np.add,
}  # fmt: skip
_BRANCH = "it branches on the values of an array, or takes a number out of one"


class Symbols(np.lib.mixins.NDArrayOperatorsMixin):
    """A symbolic array. Each of its `codes` names a node of the graph, and a point."""

    def __init__(self, xp: Any, codes: HostArray, dtype: Any) -> None:
        self.xp, self.codes, self.dtype = xp, np.asarray(codes, dtype=np.int64), np.dtype(dtype)
        self.graph: Graph = xp.graph
        if self.dtype.kind not in "biu" and self.dtype != np.float64:
            self.graph.refuse(f"it computes in {self.dtype}")

    @classmethod
    def of(cls, xp: Any, value: Any) -> "Symbols":
        """A value as symbols. Numbers and NumPy arrays become constants."""
        if isinstance(value, Symbols):
            if value.xp is not xp:
                xp.graph.refuse("it keeps arrays from one call to the next")
            return value
        if isinstance(value, list | tuple) and value:
            return xp.stack([cls.of(xp, entry) for entry in value])  # type: ignore[no-any-return]
        known = np.asarray(value)
        codes = [4 * xp.graph.constant(entry) for entry in known.ravel().tolist()]
        return cls(xp, np.reshape(codes, known.shape), known.dtype)

    def with_codes(self, codes: HostArray) -> "Symbols":
        return Symbols(self.xp, codes, self.dtype)

    def known(self) -> HostArray | None:
        """The values, if all are constants."""
        values = [self.graph.value(code >> 2) for code in self.codes.ravel().tolist()]
        return None if None in values else np.array(values).astype(self.dtype).reshape(self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.codes.shape

    def astype(self, dtype: Any, copy: bool = True) -> "Symbols":
        graph, kind = self.graph, np.dtype(dtype).kind
        if self.dtype == dtype:
            return self.with_codes(self.codes.copy()) if copy else self
        if kind in "iu" and self.dtype.kind == "f":
            return pointwise(partial(graph.apply, "trunc"), [self], dtype)
        return pointwise(graph.as_flag if kind == "b" else graph.as_number, [self], dtype)

    def fill(self, value: Any) -> None:
        self[...] = value

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in ("ndim", "size"):
            return getattr(self.codes, name)
        if name == "T":
            return self.transpose()
        if name in _VIEWS:
            return lambda *args, **more: self.with_codes(getattr(self.codes, name)(*args, **more))
        if name in _REDUCTIONS:
            return partial(self._reduced, _REDUCTIONS[name])
        if name in ("clip", "cumsum", "dot", "mean", "take", "trace"):
            return partial(getattr(self.xp, name), self)
        return self.graph.refuse(f"it uses an array's {name}")

    def __len__(self) -> int:
        return len(self.codes)

    def __iter__(self) -> Iterator["Symbols"]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, key: Any) -> "Symbols":
        if isinstance(key, Symbols) and key.dtype.kind in "iu" and key.known() is None:
            return self._looked_up(key)
        return self.with_codes(self.codes[self._fixed(key)])

    def __setitem__(self, key: Any, value: Any) -> None:
        self.codes[self._fixed(key)] = Symbols.of(self.xp, value).astype(self.dtype, False).codes

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        (out,) = options.pop("out", [None])
        if method != "__call__" or options or not isinstance(out, Symbols | None):
            self.graph.refuse(f"it calls {ufunc.__name__} in an unusual way")
        if ufunc is np.matmul:
            result = self.xp.matmul(*inputs)
        else:
            operands = [Symbols.of(self.xp, each) for each in inputs]
            dtype = _result_type(ufunc, *(each.dtype for each in operands))
            result = pointwise(rule_for(self.graph, ufunc.__name__, dtype), operands, dtype)
        if out is None or not out.shape:  # a single number is never changed in place
            return result
        out[...] = result
        return out

    def __array_function__(self, function: Any, _: Any, args: Any, options: Any) -> Any:
        owner = self.xp.linalg if function.__module__ == "numpy.linalg" else self.xp
        return getattr(owner, function.__name__)(*args, **options)

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        self.graph.refuse("it hands an array to NumPy or another library, in place of xp")

    def __bool__(self) -> bool:
        return bool(self._required())

    def __float__(self) -> float:
        return float(self._required())

    def __int__(self) -> int:
        return int(self._required())

    def _required(self, reason: str = _BRANCH) -> HostArray:
        known = self.known()
        return self.graph.refuse(reason) if known is None else known

    def _fixed(self, key: Any) -> Any:
        if isinstance(key, tuple):
            return tuple(map(self._fixed, key))
        reason = "it indexes with a mask or with computed places"
        return key._required(reason) if isinstance(key, Symbols) else key

    def _looked_up(self, index: "Symbols") -> "Symbols":
        table = self._required("it indexes computed values with computed places")
        if table.ndim > 1:
            return self.xp.stack([self[:, k][index] for k in range(table.shape[1])], index.ndim)  # type: ignore[no-any-return]
        wrapped = self.xp.where(index < 0, index + len(table), index)
        lookup = partial(self.graph.lookup, tuple(table.astype(float).tolist()))
        return pointwise(lookup, [wrapped], float).astype(self.dtype, False)

    def _reduced(self, ufunc: Any, axis: Any = None, keepdims: bool = False) -> "Symbols":
        dtype = ufunc.reduce(np.ones(1, self.dtype)).dtype
        axes = np.lib.array_utils.normalize_axis_tuple(
            range(self.ndim) if axis is None else axis, self.ndim
        )
        moved = np.moveaxis(self.astype(dtype).codes, axes, range(len(axes)))
        rows = [Symbols(self.xp, moved[at], dtype) for at in np.ndindex(moved.shape[: len(axes)])]
        result = reduce(ufunc, rows or [self.xp.full(moved.shape[len(axes) :], ufunc.identity)])
        return result.with_codes(np.expand_dims(result.codes, axes)) if keepdims else result


def pointwise(rule: Callable[..., int], operands: list[Symbols], dtype: Any) -> Symbols:
    """Apply a rule on nodes to each entry, with broadcasting."""
    first, done = operands[0], {}
    codes = np.array(np.broadcast_arrays(*(each.codes for each in operands)))
    points = np.bitwise_or.reduce(codes & 3, axis=0)
    if (points == 3).any():
        first.graph.refuse("it mixes the values of different points, as any(), max() or sum() do")
    entries = list(zip(*(codes >> 2).reshape(len(operands), -1).tolist(), strict=True))
    for nodes in entries:
        if nodes not in done:
            done[nodes] = rule(*nodes)
    results = np.array([done[nodes] for nodes in entries], dtype=np.int64)
    return Symbols(first.xp, 4 * results.reshape(points.shape) + points, dtype)


@cache
def _result_type(ufunc: Any, *dtypes: Any) -> Any:
    return ufunc.resolve_dtypes((*dtypes, None))[-1]
