"""The columns of the history and of tables, by name."""

from collections.abc import Iterable
from typing import TypeVar

from gpuplast.arrays import HostArray

Table = dict[str, HostArray]

_Value = TypeVar("_Value")


def named(prefix: str, suffixes: Iterable[str], values: Iterable[_Value]) -> dict[str, _Value]:
    """The `values` under names such as ux and uy. Suffixes that are left over are unused."""
    return {prefix + suffix: value for suffix, value in zip(suffixes, values, strict=False)}
