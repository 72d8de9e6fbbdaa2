"""Formulas in x, y and z. They are parsed and walked, never passed to `eval`."""

import ast
import warnings
from collections.abc import Callable, Iterator
from copy import copy
from functools import partial, reduce
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray, chunks
from gpuplast.errors import InputError, say_once, suggest
from gpuplast.formula.comparisons import (
    COMPARISONS,
    Inexact,
    PlainSlack,
    applied,
    tolerance_of,
    with_own_tolerances,
)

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

    def uses(self, name: str) -> bool:
        """Whether it has a coordinate of that name."""
        return any(isinstance(each, ast.Name) and each.id == name for each in ast.walk(self._tree))

    def alternatives(self) -> list[tuple[str, "Formula"]]:
        """Each operand of an `or`, as text, with the condition under which that one selects."""
        found = []
        for operand, condition in _alternatives(self._tree):
            narrowed = copy(self)
            narrowed._tree = condition
            found.append((ast.get_source_segment(self.text, operand) or "", narrowed))
        return found

    def __call__(self, points: HostArray, slack: float = 0.0) -> HostArray:
        """Values at `points`. Comparisons give 1 or 0, and allow the points an error of `slack`."""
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
            case ast.BinOp(op=ast.BitOr() | ast.BitAnd()):
                raise self._error("uses | or &. Write 'or' or 'and'.")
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
            case ast.Compare() if all(type(op) in COMPARISONS for op in node.ops):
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


def _alternatives(node: ast.expr) -> Iterator[tuple[ast.expr, ast.expr]]:
    """The operands of each `or`, with `node` as it would be if that `or` had no others."""
    match node:
        case ast.BoolOp(op=ast.Or()):
            for operand in node.values:
                yield from list(_alternatives(operand)) or [(operand, operand)]
        case ast.BoolOp():
            for place, part in enumerate(node.values):
                others = node.values[:place] + node.values[place + 1 :]
                for operand, condition in _alternatives(part):
                    yield operand, ast.BoolOp(ast.And(), [condition, *others])


def _operation(node: ast.expr) -> tuple[np.ufunc, list[ast.expr]]:
    """The function that a node applies, and its operands. More than two are taken in turn."""
    match node:
        case ast.BinOp():
            return _OPERATORS[type(node.op)], [node.left, node.right]
        case ast.UnaryOp():
            return _OPERATORS[type(node.op)], [node.operand]
        case ast.BoolOp():
            return _OPERATORS[type(node.op)], node.values
        case ast.Call(func=ast.Name(id=name)):
            return _FUNCTIONS[name], node.args
    raise AssertionError(f"unchecked syntax: {node}")


def _evaluate(node: ast.expr, names: dict[str, Any], slack: float) -> Any:
    return _inexact(node, names, slack, error=0.0).value


def _inexact(node: ast.expr, names: dict[str, Any], slack: float, error: float) -> Inexact:
    """The values of a node, if each coordinate has that `error`."""
    match node:
        case ast.Constant(value=int() | float() as value):
            return Inexact(np.float64(value))
        case ast.Name():
            return Inexact(names[node.id], 0.0 if node.id == "pi" else error)
        case ast.Compare():
            return Inexact(1.0 * _compare(node, names, slack))
    function, operands = _operation(node)
    values = map(partial(_inexact, names=names, slack=slack, error=error), operands)
    if len(operands) == 1:
        found = applied(function, next(values))
    else:
        found = reduce(partial(applied, function), values)
    return Inexact(np.asarray(found.value, dtype=float), found.error)


def _compare(node: ast.Compare, names: dict[str, Any], slack: float) -> Any:
    is_plain, holds = isinstance(slack, PlainSlack) or not slack, np.True_
    nodes = [node.left, *node.comparators]
    sides = (_inexact(side, names, slack, 0.0 if is_plain else slack) for side in nodes)
    for op, (left, right), pair in zip(node.ops, pairwise(sides), pairwise(nodes), strict=True):
        gap = np.asarray(left.value - right.value, dtype=float)
        tolerance = slack if is_plain else tolerance_of(left, right, slack)
        if not (is_plain or isinstance(op, ast.Eq | ast.NotEq)):
            constants = [*_constant_terms(pair[0], 1.0), *_constant_terms(pair[1], -1.0)]
            gap = with_own_tolerances(gap, tolerance, constants)
        if gap.ndim == 2 and isinstance(op, _CLOSED):  # at both ends of segments
            gap = np.where(gap[0] * gap[1] < 0, 0.0, gap)
        holds = holds & COMPARISONS[type(op)](gap, tolerance)
    return holds


def _constant_terms(node: ast.expr, sign: float) -> Iterator[float]:
    """The terms of a sum that are the same everywhere, times `sign`."""
    match node:
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            yield from _constant_terms(node.left, sign)
            yield from _constant_terms(node.right, -sign if isinstance(node.op, ast.Sub) else sign)
        case _ if not _varies(node):
            yield sign * float(_evaluate(node, {"pi": np.pi}, 0.0))


def _varies(node: ast.expr) -> bool:
    return any(isinstance(each, ast.Name) and each.id in ("x", "y", "z") for each in ast.walk(node))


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


def at_origin(field: Field) -> HostArray:
    """The value (1,) for a point that has no place. It warns if the place may matter."""
    values = evaluate(field, np.zeros((1, 3)))
    if callable(field) or (isinstance(field, str) and _varies(Formula(field)._tree)):
        name = f"The formula {field!r}" if isinstance(field, str) else "A function or a cylinder"
        say_once(f"{name} is read at the origin, since the point has no place. Give plain values.")
    return values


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
