"""Numbers, short vectors and arrays, whose operators write instructions."""

import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from gpuplast.backend.cpu.compiler.text import text
from gpuplast.backend.cpu.machine import CHECKS_INDICES

_WIDENING = ("i1", "i64", "float", "double")
_CHANGES = {
    ("i1", "i64"): "zext", ("i1", "float"): "uitofp", ("i1", "double"): "uitofp",
    ("i64", "float"): "sitofp", ("i64", "double"): "sitofp",
    ("float", "double"): "fpext", ("double", "float"): "fptrunc",
}  # fmt: skip
_NARROW = {"i8": "zext", "i16": "zext", "i32": "sext"}  # flags, slots and indices in arrays


@dataclass(frozen=True)
class Kind:
    item: str
    lanes: int = 0  # none for a plain number

    def __str__(self) -> str:
        return f"<{self.lanes} x {self.item}>" if self.lanes else self.item


FLAG, INTEGER, DOUBLE, POINTER = Kind("i1"), Kind("i64"), Kind("double"), Kind("ptr")


def _operator(whole: str, real: str = "", is_reflected: bool = False) -> Callable[..., Any]:
    """An operator's method, from LLVM's instructions for integers and for floats."""

    def apply(*given: Any) -> "Value":
        kind = common_kind(*given)
        is_real = kind.item in ("float", "double")
        if not (instruction := real if is_real else whole):
            raise TypeError(f"{whole or real} does not take {kind}")
        if kind == FLAG and instruction not in ("and", "or", "xor"):
            kind = INTEGER
        operands = given[::-1] if is_reflected else given
        first, second = (converted(operand, kind).name for operand in operands)
        name = text.put(f"{instruction} {kind} {first}, {second}")
        return Value(Kind("i1", kind.lanes) if "cmp" in instruction else kind, name)

    return apply


def _both_ways(whole: str, real: str = "") -> tuple[Callable[..., Any], Callable[..., Any]]:
    return _operator(whole, real), _operator(whole, real, is_reflected=True)


@dataclass(frozen=True, eq=False)
class Value:
    """A number or a vector. "contract" allows fused multiply-add, but keeps the order of sums."""

    kind: Kind
    name: str

    __add__, __radd__ = _both_ways("add nsw", "fadd contract")
    __sub__, __rsub__ = _both_ways("sub nsw", "fsub contract")
    __mul__, __rmul__ = _both_ways("mul nsw", "fmul contract")
    __truediv__, __rtruediv__ = _both_ways("", "fdiv")
    __floordiv__, __rfloordiv__ = _both_ways("udiv")
    __mod__, __rmod__ = _both_ways("urem")
    __lshift__, __rlshift__ = _both_ways("shl")
    __rshift__, __rrshift__ = _both_ways("ashr")
    __and__, __rand__ = _both_ways("and")
    __or__, __ror__ = _both_ways("or")
    __xor__ = _operator("xor")
    __lt__, __gt__ = _both_ways("icmp slt", "fcmp olt")
    __le__, __ge__ = _both_ways("icmp sle", "fcmp ole")
    __eq__, __ne__ = _operator("icmp eq", "fcmp oeq"), _operator("icmp ne", "fcmp une")

    def __neg__(self) -> Any:
        return 0 - self

    def __invert__(self) -> Any:
        return self ^ -1

    def __bool__(self) -> bool:
        raise TypeError("only a function marked @kernel may branch on data")

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"

    def __len__(self) -> int:
        return self.kind.lanes

    def __getitem__(self, lanes: Any) -> "Value":
        """One lane, or a vector of those in a list."""
        if not isinstance(lanes, list):
            name = text.put(f"extractelement {self}, {value_of(lanes)}")
            return Value(Kind(self.kind.item), name)
        picks = f"<{len(lanes)} x i32> <{', '.join(f'i32 {lane}' for lane in lanes)}>"
        name = text.put(f"shufflevector {self}, {self.kind} poison, {picks}")
        return Value(Kind(self.kind.item, len(lanes)), name)


def value_of(number: Any) -> Value:
    if isinstance(number, Value):
        return number
    if isinstance(number, float):
        return Value(DOUBLE, f"0x{struct.pack('>d', number).hex()}")
    return Value(FLAG if isinstance(number, bool) else INTEGER, str(int(number)))


def variable(number: int) -> Any:
    """A constant that counts as data, so that a loop over it is not unrolled."""
    return value_of(number)


def common_kind(*numbers: Any) -> Kind:
    """The kind of the first vector among the `numbers`, or else the widest of their kinds."""
    kinds = [value_of(number).kind for number in numbers]
    vectors = [kind for kind in kinds if kind.lanes]
    return (vectors or kinds)[0] if vectors or len(kinds) == 1 else max(kinds, key=_width)


def _width(kind: Kind) -> int:
    return _WIDENING.index(kind.item)


def converted(number: Any, kind: Kind) -> Value:
    """A number or a vector converted to `kind`. A plain number goes into every lane."""
    value = value_of(number)
    if (items := (value.kind.item, kind.item))[0] != kind.item:
        if items not in _CHANGES:
            raise TypeError(f"{value.kind} does not fit into {kind}")
        target = Kind(kind.item, len(value))
        value = Value(target, text.put(f"{_CHANGES[items]} {value} to {target}"))
    if value.kind != kind and len(value):
        raise TypeError(f"{value.kind} does not fit into {kind}")
    return value if value.kind == kind else vector_of([value])[[0] * kind.lanes]


def vector_of(numbers: Sequence[Any]) -> Any:
    kind, name = Kind(numbers[0].kind.item, len(numbers)), "poison"
    for lane, number in enumerate(numbers):
        name = text.put(f"insertelement {kind} {name}, {number}, i32 {lane}")
    return Value(kind, name)


def select(flag: Value, yes: Any, no: Any) -> Value:
    kind = common_kind(yes, no)
    return Value(kind, text.put(f"select {flag}, {converted(yes, kind)}, {converted(no, kind)}"))


def call(function: Any, result: Kind | None, *arguments: Any) -> Any:
    """Call an LLVM intrinsic by its name, or a C function by its address."""
    given = [value_of(value) for value in arguments]
    if isinstance(function, str):
        kinds, target = ", ".join(str(value.kind) for value in given), f"@llvm.{function}"
        text.declarations.add(f"declare {result or 'void'} {target}({kinds})")
    else:
        target = pointer_at(function).name
    instruction = f"call {result or 'void'} {target}({', '.join(map(str, given))})"
    return Value(result, text.put(instruction)) if result else text.do(instruction)


def pointer_at(address: Any) -> Value:
    return Value(POINTER, text.put(f"inttoptr {address} to ptr"))


@dataclass(frozen=True, eq=False)
class Array:
    """A contiguous array. Fewer indices than axes give a view, and so does `[start:]`."""

    kind: Kind
    data: Value
    shape: tuple[Any, ...]
    whole: "Array | None" = None  # the array of which this one is a view

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> Any:
        return math.prod(self.shape)

    @property
    def flat(self) -> "Array":
        return self._view(self.data, (self.size,))

    def __len__(self) -> int:
        """For type checkers. In a kernel, `len` gives the first of `shape`."""
        return int(self.shape[0])

    def place(self, item: Any) -> Value:
        """The pointer to an item, counted through all axes."""
        offset = converted(item, INTEGER)
        return Value(POINTER, text.put(f"getelementptr {self.kind}, {self.data}, {offset}"))

    def checked(self, place: Value, count: int = 1) -> Value:
        """The pointer to `count` items that are about to be read or written.

        Where indices are checked, the process stops here if they lie outside the whole array.
        """
        whole = self if self.whole is None else self.whole
        if CHECKS_INDICES and whole.shape[0] is not None:
            end = Array(self.kind, place, (count,)).place(count)
            is_early = text.put(f"icmp ult {place}, {whole.data.name}")
            is_late = text.put(f"icmp ugt {end}, {whole.place(whole.size).name}")
            outside, inside = text.labels(2)
            text.branch(text.put(f"or i1 {is_early}, {is_late}"), outside, inside)
            call("trap", None)
            text.jump(inside, inside)
        return place

    def _view(self, data: Value, shape: tuple[Any, ...]) -> "Array":
        return Array(self.kind, data, shape, self if self.whole is None else self.whole)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            rest = self.shape[0] - index.start, *self.shape[1:]
            return self._view(self._located(index.start)[0], rest)
        place, rest = self._located(index)
        if rest:
            return self._view(place, rest)
        value = Value(self.kind, text.put(f"load {self.kind}, {self.checked(place)}"))
        if self.kind.item in _NARROW:
            value = Value(INTEGER, text.put(f"{_NARROW[self.kind.item]} {value} to i64"))
        return value != 0 if self.kind.item == "i8" else value

    def __setitem__(self, index: Any, number: Any) -> None:
        place, rest = self._located(index)
        if rest:
            raise TypeError("an array is set item by item")
        self.checked(place)
        if self.kind.item in _NARROW:
            narrow = text.put(f"trunc {converted(number, INTEGER)} to {self.kind}")
            text.do(f"store {self.kind} {narrow}, {place}")
        else:
            text.do(f"store {converted(number, self.kind)}, {place}")

    def _located(self, index: Any) -> tuple[Value, tuple[Any, ...]]:
        first, *others = index if isinstance(index, tuple) else (index,)
        if len(others) >= self.ndim:
            raise TypeError(f"too many indices for {self.ndim} axes")
        rest = self.shape[1 + len(others) :]
        pairs = zip(self.shape[1:], [*others, *[0] * len(rest)], strict=True)
        return self.place(reduce(lambda item, pair: item * pair[0] + pair[1], pairs, first)), rest


def scratch(like: Any, *shape: Any) -> Any:
    """An uninitialised array with the kind of `like`. It lasts until its `@kernel` returns."""
    kind, size = value_of(like).kind, math.prod(shape)
    name = text.put(f"alloca {kind}, {size}") if isinstance(size, Value) else None
    return Array(kind, Value(POINTER, name or text.slot(str(kind), size)), shape)
