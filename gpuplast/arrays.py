"""Names for arrays in annotations, and small tools for arrays of indices."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

HostArray: TypeAlias = NDArray[Any]
"""A NumPy array."""

Array: TypeAlias = Any
"""An array of a back end: NumPy's on the CPU, CuPy's on the GPU."""

Namespace: TypeAlias = Any
"""The module that makes such arrays: `numpy` or `cupy`."""


def chunks(count: int, size: int) -> Iterator[slice]:
    """Slices of at most `size` items that cover `range(count)`."""
    size = max(size, 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def bounds_of(points: HostArray) -> HostArray:
    """The lowest and the highest of `points` (n, d). NumPy takes ten times as long along axis 0."""
    return np.array([[column.min() for column in points.T], [column.max() for column in points.T]])


def distinct(pieces: Sequence[HostArray]) -> HostArray:
    """The sorted integers in any of the pieces. `np.unique` is several times slower."""
    if not pieces:
        return np.empty(0, dtype=np.int64)
    values: HostArray = np.concatenate(pieces, axis=None, dtype=np.int64)
    if len(values) < 2:
        return values
    values.sort()
    is_new = np.empty(len(values), dtype=bool)
    is_new[0] = True
    np.not_equal(values[1:], values[:-1], out=is_new[1:])
    return values.compress(is_new)


def rows_by_value(values: HostArray) -> Iterator[tuple[int, HostArray]]:
    """Each distinct integer, rising, with the places where it stands."""
    order = np.argsort(values, kind="stable")
    ordered = values[order]
    starts = [0, *(1 + np.flatnonzero(ordered[1:] != ordered[:-1])).tolist()] if len(values) else []
    for start, end in zip(starts, [*starts[1:], len(values)], strict=False):
        yield int(ordered[start]), order[start:end]


def runs(starts: HostArray, lengths: HostArray) -> HostArray:
    """The ranges from each of `starts`, one after the other."""
    return np.asarray(
        np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
    )


def entries_of(rows: HostArray, width: int) -> HostArray:
    """The places of those rows in a flat array of that `width`."""
    return np.asarray((rows[:, None] * np.int64(width) + np.arange(width)).ravel())
