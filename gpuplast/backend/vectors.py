"""Common operations on vectors, as array code for `Backend.fused`."""

from gpuplast.arrays import Array, Namespace
from gpuplast.backend.tracing import Sum


def assign(xp: Namespace, values: Array, out: Array) -> None:
    out[...] = values


def combine(xp: Namespace, base: Array, factor: Array, vector: Array, out: Array) -> None:
    out[...] = base + factor * vector


def inner_product(xp: Namespace, common: Array, *others: Array) -> list[Sum]:
    """The inner product of `common` with each of the `others` that is not None."""
    return [Sum(common * other) for other in others if other is not None]


def scalars_of(array: Array) -> list[Array]:
    """The entries of an array as views, which a kernel reads when it runs."""
    return [array[k, ...] for k in range(len(array))]
