"""Formulas in x, y and z. They are parsed and walked, never passed to `eval`."""

import ast
import warnings
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray, chunks
from gpuplast.errors import InputError, suggest

Field: TypeAlias = float | str | Callable[..., Any]
"""A value that may vary in space: a number, a formula, or a function of arrays (x, y, z)."""

MAX_LENGTH = 4000
MAX_DEPTH = 200
_CHUNK = 32768  # bounds the temporaries of a deep formula

_NAMES = ("x", "y", "z", "pi")
_FUNCTIONS: dict[str, np.ufunc] = {
    "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos,
    "tan": np.tan, "atan2": np.arctan2, "hypot": np.hypot, "min": np.minimum, "max": np.maximum,
}  # fmt: skip
_VARIADIC = ("hypot", "min", "max")
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.Pow: np.power, ast.Mod: np.mod, ast.FloorDiv: np.floor_divide, ast.USub: np.negative,
    ast.UAdd: np.positive, ast.Not: np.logical_not, ast.And: np.logical_and, ast.Or: np.logical_or,
}  # fmt: skip
# Each strict comparison is the complement of a lenient one, so "x < 5" and "x >= 5" partition.
_COMPARISONS: dict[type, Callable[[Any, float], Any]] = {
    ast.Eq: lambda gap, slack: abs(gap) <= slack,
    ast.NotEq: lambda gap, slack: abs(gap) > slack,
    ast.LtE: lambda gap, slack: gap <= slack,
    ast.Gt: lambda gap, slack: gap > slack,
    ast.GtE: lambda gap, slack: gap >= -slack,
    ast.Lt: lambda gap, slack: gap < -slack,
}
_CLOSED = (ast.Eq, ast.LtE, ast.GtE)


class Formula:
    """A checked formula. Call it on points of shape (n, d); z is 0 in two dimensions."""

    def __init__(self, text: str) -> None:
        self.text = " ".join(text.split())
        if len(text) > MAX_LENGTH:
            raise self._error(f"is over {MAX_LENGTH} characters long. Shorten it.")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self._tree = ast.parse(self.text, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._error(
                "cannot be read. Check its brackets, and write * for products and == for equality."
            ) from None
        self._check(self._tree, depth=0)

    @property
    def is_condition(self) -> bool:
        return _is_condition(self._tree)

    def __call__(self, points: HostArray, slack: float = 0.0) -> HostArray:
        """Values at `points`. Comparisons give 1 or 0, and allow an error of `slack`."""
        values = np.empty(len(points))
        with np.errstate(all="ignore"):
            for chunk in chunks(len(points), _CHUNK):
                names = dict(zip(_NAMES, (*coordinates(points[chunk]), np.pi), strict=True))
                values[chunk] = _evaluate(self._tree, names, slack)
        return values

    def holds_between(self, starts: HostArray, ends: HostArray, slack: float) -> HostArray:
        """Whether a condition holds on each short segment. Two sides that cross there are equal."""
        pairs = zip(coordinates(starts), coordinates(ends), strict=True)
        names = dict(zip(_NAMES, (*map(np.stack, pairs), np.pi), strict=True))
        with np.errstate(all="ignore"):
            values = _evaluate(self._tree, names, slack)
        return np.asarray(np.broadcast_to(values, (2, len(starts))).any(axis=0))

    def _error(self, complaint: str) -> InputError:
        text = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return InputError(f"the formula {text!r} {complaint}")

    def _check(self, node: ast.expr, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self._error(f"nests more than {MAX_DEPTH} operations. Simplify it.")
        for operand in self._operands(node):
            self._check(operand, depth + 1)

    def _operands(self, node: ast.expr) -> list[ast.expr]:
        match node:
            case ast.Constant(value=int() | float() as value):
                if not abs(value) < 1e300:
                    raise self._error("holds a number that is too large. Use smaller units.")
                return []
            case ast.Name(id=name):
                if name not in _NAMES:
                    raise self._error(f"uses the unknown name {name!r}. {suggest(name, _NAMES)}")
                return []
            case ast.BinOp(op=ast.BitXor()):
                raise self._error("uses ^. Write ** for a power.")
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return [node.left, node.right]
            case ast.UnaryOp() if type(node.op) in _OPERATORS:
                return [node.operand]
            case ast.BoolOp():
                if not _is_condition(node):
                    raise self._error(
                        "joins a plain value with 'and' or 'or'. "
                        "Write each comparison in full, as in 'x == 0 or x == 1'."
                    )
                return node.values
            case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
                return [node.left, *node.comparators]
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                self._check_call(name, len(node.args))
                return node.args
        raise self._error(
            "holds something that formulas do not have. Use numbers, x, y, z, pi, + - * / **, "
            f"comparisons, and, or, not, and the functions {', '.join(_FUNCTIONS)}."
        )

    def _check_call(self, name: str, given: int) -> None:
        if name not in _FUNCTIONS:
            raise self._error(f"calls the unknown function {name!r}. {suggest(name, _FUNCTIONS)}")
        needed = _FUNCTIONS[name].nin
        if given < needed or (given > needed and name not in _VARIADIC):
            raise self._error(f"gives {name} {given} argument(s). Give it {needed}.")


def _is_condition(node: ast.expr) -> bool:
    match node:
        case ast.BoolOp():
            return all(map(_is_condition, node.values))
        case ast.UnaryOp(op=ast.Not()):
            return _is_condition(node.operand)
    return isinstance(node, ast.Compare)


def _evaluate(node: ast.expr, names: dict[str, Any], slack: float) -> Any:
    def value(operand: ast.expr) -> Any:
        return np.asarray(_evaluate(operand, names, slack), dtype=float)

    match node:
        case ast.Constant():
            return node.value
        case ast.Name():
            return names[node.id]
        case ast.BinOp():
            return _OPERATORS[type(node.op)](value(node.left), value(node.right))
        case ast.UnaryOp():
            return _OPERATORS[type(node.op)](value(node.operand))
        case ast.BoolOp():
            return reduce(_OPERATORS[type(node.op)], map(value, node.values))
        case ast.Compare():
            holds, left = np.True_, value(node.left)
            for op, right in zip(node.ops, map(value, node.comparators), strict=True):
                gap, left = left - right, right
                if gap.ndim == 2:  # at both ends of segments
                    gap = np.where(gap[0] * gap[1] < 0, 0.0, gap) if type(op) in _CLOSED else gap
                holds = holds & _COMPARISONS[type(op)](gap, slack)
            return holds
        case ast.Call(func=ast.Name(id=name), args=[argument]):
            return _FUNCTIONS[name](value(argument))
        case ast.Call(func=ast.Name(id=name)):
            return reduce(_FUNCTIONS[name], map(value, node.args))
    raise AssertionError(f"unchecked syntax: {node}")


def coordinates(points: HostArray) -> tuple[HostArray, HostArray, HostArray]:
    """The arrays x, y and z of points of shape (n, d)."""
    z = points[:, 2] if points.shape[1] == 3 else np.zeros(len(points))
    return points[:, 0], points[:, 1], z


def position(point: HostArray, slack: float = 0.0) -> str:
    """A point as messages show it: to six digits, or more where `slack` is finer than that."""
    largest, digits = float(np.abs(point).max()), 6
    if 0 < slack < largest < np.inf:
        digits = int(np.clip(np.floor(np.log10(largest)) + 1 - np.floor(np.log10(slack)), 6, 16))
    return "(" + ", ".join(f"{coordinate + 0.0:.{digits}g}" for coordinate in point) + ")"


def evaluate(field: Field, points: HostArray, slack: float = 0.0) -> HostArray:
    """The finite values (n,) of a number, formula or function at `points` (n, d)."""
    if isinstance(field, str):
        values = Formula(field)(points, slack)
    elif callable(field):
        values = np.asarray(field(*coordinates(points)), dtype=float)
        if values.shape not in ((), (len(points),)):
            raise InputError(
                f"the function returned shape {values.shape}. Return one value for each point."
            )
    else:
        values = np.asarray(checks.number(field, key=""))
    values = np.broadcast_to(values, len(points))
    finite = np.isfinite(values)
    if not finite.all():
        raise InputError(
            f"{checks.shown(field)} is not finite at {position(points[finite.argmin()], slack)}. "
            "Look for a division by zero, a root or logarithm of a negative number, or an overflow."
        )
    return values
