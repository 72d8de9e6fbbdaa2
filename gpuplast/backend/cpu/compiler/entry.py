"""The C function around a kernel. It unpacks the words as `launch.py` packs them."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

import numpy as np

from gpuplast.backend.cpu.compiler.text import text
from gpuplast.backend.cpu.compiler.values import DOUBLE, INTEGER, POINTER, Array, Kind, Value
from gpuplast.backend.cpu.machine import ENTRY

_ITEMS = {
    "bool": "i8", "uint16": "i16", "int32": "i32", "int64": "i64",
    "float32": "float", "float64": "double",
}  # fmt: skip


def source_of(function: Callable[..., None], kinds: tuple[Any, ...]) -> str:
    text.begin()
    words = Array(INTEGER, Value(POINTER, "%words"), (None,))
    function(Value(INTEGER, "%task"), *_argument(kinds, map(words.place, count())))
    return text.function(f"void @{ENTRY}(ptr noalias %words, i64 %task)")


def _argument(kind: Any, places: Iterator[Value]) -> Any:
    def word(word_kind: Kind) -> Value:
        return Value(word_kind, text.put(f"load {word_kind}, {next(places)}"))

    if isinstance(kind, tuple):
        return tuple(_argument(item_kind, places) for item_kind in kind)
    if isinstance(kind, int):
        return kind
    if kind in ("int", "float"):
        return word(INTEGER if kind == "int" else DOUBLE)
    item, data = Kind(_ITEMS[np.dtype(kind[0]).name]), word(POINTER)
    return Array(item, data, tuple(word(INTEGER) for _ in range(int(kind[1]))))
