"""Python's expressions, on symbols and on constants alike."""

import ast
import builtins
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from gpuplast.backend.cpu.compiler.text import text
from gpuplast.backend.cpu.compiler.values import (
    FLAG,
    Array,
    Value,
    common_kind,
    converted,
    select,
)

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul,
    ast.Div: operator.truediv, ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod,
    ast.LShift: operator.lshift, ast.RShift: operator.rshift, ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_, ast.USub: operator.neg, ast.Invert: operator.invert,
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
    ast.Eq: operator.eq, ast.NotEq: operator.ne,
}  # fmt: skip


class Variable:
    """What a name stands for while a loop or branch on data may change it."""

    def __init__(self, value: Any) -> None:
        self._kind = common_kind(value)
        self._slot = text.slot(str(self._kind))
        self.set(value)

    def set(self, value: Any) -> None:
        text.do(f"store {converted(value, self._kind)}, ptr {self._slot}")

    def get(self) -> Value:
        return Value(self._kind, text.put(f"load {self._kind}, ptr {self._slot}"))


def current(held: Any) -> Any:
    if isinstance(held, tuple):
        return tuple(map(current, held))
    return held.get() if isinstance(held, Variable) else held


def truth(value: Any) -> Any:
    if not isinstance(value, Value):
        return bool(value)
    return value if value.kind == FLAG else value != 0


def evaluate(node: ast.expr, names: dict[str, Any]) -> Any:
    of = partial(evaluate, names=names)
    match node:
        case ast.Constant(value):
            return value
        case ast.Name(name):
            return current(names[name]) if name in names else _BUILT_IN[name]
        case ast.Attribute(owner, name):
            return getattr(of(owner), name)
        case ast.Subscript(owner, index):
            return of(owner)[of(index)]
        case ast.Slice(ast.expr() as start, None, None):
            return slice(of(start), None)
        case ast.Tuple(items):
            return _listed(items, names)
        case ast.ListComp(item, [ast.comprehension(ast.Name(name), over, [])]):
            return [evaluate(item, {**names, name: element}) for element in of(over)]
        case ast.Call(function, arguments, []):
            return of(function)(*_listed(arguments, names))
        case ast.BinOp(left, sign, right):
            return OPERATORS[type(sign)](of(left), of(right))
        case ast.UnaryOp(ast.Not(), operand):
            return truth(of(operand)) ^ True
        case ast.UnaryOp(sign, operand):
            return OPERATORS[type(sign)](of(operand))
        case ast.Compare(left, signs, others):
            values = [of(left), *map(of, others)]
            flags = [OPERATORS[type(sign)](*values[k : k + 2]) for k, sign in enumerate(signs)]
            return reduce(operator.and_, flags)
        case ast.IfExp(test, yes, no):
            return _either(truth(of(test)), partial(of, yes), partial(of, no))
        case ast.BoolOp(sign, [first, *others]):
            is_or, rest = isinstance(sign, ast.Or), ast.BoolOp(sign, others)
            ways = [lambda: truth(of(rest if others[1:] else others[0])), lambda: is_or]
            return _either(truth(of(first)), *ways[:: -1 if is_or else 1])
    raise TypeError(f"a kernel cannot have {ast.unparse(node)}")


def _listed(items: list[ast.expr], names: dict[str, Any]) -> tuple[Any, ...]:
    values: list[Any] = []
    for item in items:
        is_starred = isinstance(item, ast.Starred)
        values += evaluate(item.value, names) if is_starred else [evaluate(item, names)]  # type: ignore[attr-defined]
    return tuple(values)


def _either(flag: Any, yes: Callable[[], Any], no: Callable[[], Any]) -> Any:
    """Compile `yes() if flag else no()`, in which only the chosen branch runs.

    Each result is converted once the kinds of both are known.
    """
    if not isinstance(flag, Value):
        return yes() if flag else no()
    first, second, *exits, end = text.labels(5)
    text.branch(flag.name, first, second)
    values = [yes()]
    text.jump(exits[0], second)
    values.append(no())
    text.jump(exits[1], exits[0])
    kind, sources = common_kind(*values), []
    for value, label, following in zip(values, exits, (exits[1], end), strict=True):
        sources.append(f"[{converted(value, kind).name}, %{label}]")
        text.jump(end, following)
    return Value(kind, text.put(f"phi {kind} {', '.join(sources)}"))


def _extreme(wins: Callable[[Any, Any], Any], first: Any, second: Any) -> Any:
    flag = wins(first, second)
    return select(flag, first, second) if isinstance(flag, Value) else first if flag else second


_BUILT_IN = vars(builtins) | {
    "len": lambda items: items.shape[0] if isinstance(items, Array) else len(items),
    "min": partial(_extreme, operator.lt),
    "max": partial(_extreme, operator.gt),
}
