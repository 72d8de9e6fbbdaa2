"""Vectors as long as the processor's registers.

A compiler vectorises only long, simple loops, and finite elements are all short ones. With these, a
kernel is written as if for one cell, and runs on a cell in each lane.
"""

from typing import Any

from gpuplast.backend.cpu.compiler import Array, Value
from gpuplast.backend.cpu.compiler.values import Kind
from gpuplast.backend.cpu.machine import has_feature

_REGISTER_BYTES = 64 if has_feature("avx512f") else 32


def zeros(like: Array, lanes: int) -> Any:
    """A vector in the precision of that array."""
    return Value(Kind(like.kind.item, lanes), "zeroinitializer")


def lanes_like(array: Array) -> Any:
    """A register full of zeros."""
    return zeros(array, _REGISTER_BYTES // (4 if array.kind.item == "float" else 8))


def numbers_of(vectors: Array) -> Array:
    """An array of vectors as one of numbers, whose last axis runs over the lanes."""
    return Array(Kind(vectors.kind.item), vectors.data, (*vectors.shape, vectors.kind.lanes))
