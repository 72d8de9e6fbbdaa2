"""Names for arrays in annotations, and the slices in which large ones are worked through."""

from collections.abc import Iterator
from typing import Any, TypeAlias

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
