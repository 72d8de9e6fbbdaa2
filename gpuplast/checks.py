"""Checks of plain values, shared by the Python API and the case reader."""

import numbers
import reprlib
from collections.abc import Iterable, Sequence
from typing import Any, cast

import numpy as np

from gpuplast.errors import InputError, suggest

shown = reprlib.repr


def number(value: object, key: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{shown(value)} is not a number. Give a number, without quotes.", key)
    if not abs(cast(float, value)) < 1e300:
        raise InputError(f"{shown(value)} is not finite. Give an ordinary number.", key)
    return float(value)


def positive(value: object, key: str) -> float:
    checked = number(value, key)
    if checked <= 0:
        raise InputError(f"{checked:g} is out of range. Give a number above 0.", key)
    return checked


def count(value: object, key: str) -> int:
    checked = number(value, key)
    if checked < 1 or not checked.is_integer():
        raise InputError(f"{checked:g} is not a count. Give a whole number, 1 or more.", key)
    return int(checked)


def is_list(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def listed(value: Any) -> tuple[Any, ...]:
    """The entries of a list, or a single one, or none for None."""
    return tuple(value) if is_list(value) else () if value is None else (value,)


def items(value: Any, key: str, lengths: Sequence[int] = ()) -> tuple[Any, ...]:
    """The entries of a list, whose length must be one of `lengths` if any are given."""
    wanted = f"a list of {' or '.join(map(str, lengths))} values" if lengths else "a list"
    if not is_list(value):
        raise InputError(f"{shown(value)} is not a list. Give {wanted}, in square brackets.", key)
    if lengths and len(value) not in lengths:
        raise InputError(f"the list has length {len(value)}. Give {wanted}.", key)
    return tuple(value)


def number_list(value: object, key: str, lengths: Sequence[int] = ()) -> tuple[float, ...]:
    return tuple(number(entry, key) for entry in items(value, key, lengths))


def choice(value: object, key: str, known: Iterable[str]) -> str:
    names = list(known)
    if not isinstance(value, str) or value not in names:
        raise InputError(f"{shown(value)} is not known. {suggest(value, names)}", key)
    return value


def flag(value: object, key: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{shown(value)} is not a switch. Give true or false, unquoted.", key)
    return bool(value)


def text(value: object, key: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{shown(value)} is not a text. Give one or more words, in quotes.", key)
    return value


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
