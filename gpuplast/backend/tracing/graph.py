"""The operations at one point, each noted once. A value is a double or a flag.

Operations carry NumPy's names. Beyond those there are `input`, `constant`, `number` (a flag as 0 or
1), `lookup` (in a table of constants), and a `loop` with its `carried` values and `result`s. A
`variable` has the value of its operand, and stands for it in `derivatives.py`. No trace keeps one.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

LIBRARY = {
    "arccos": "acos", "arccosh": "acosh", "arcsin": "asin", "arcsinh": "asinh", "arctan": "atan",
    "arctan2": "atan2", "arctanh": "atanh", "cbrt": "cbrt", "cos": "cos", "cosh": "cosh",
    "exp": "exp", "expm1": "expm1", "hypot": "hypot", "log": "log", "log1p": "log1p",
    "log10": "log10", "power": "pow", "sin": "sin", "sinh": "sinh", "tan": "tan", "tanh": "tanh",
}  # fmt: skip
"""Functions of C's library, by their names in NumPy."""
EXACT = {
    "absolute": "fabs", "ceil": "ceil", "copysign": "copysign", "floor": "floor", "rint": "rint",
    "sqrt": "sqrt", "trunc": "trunc",
}  # fmt: skip
"""The functions that processors have instructions for."""
ARITHMETIC = ("add", "subtract", "multiply", "divide", "negative", "maximum", "minimum")
COMPARISONS = ("less", "less_equal", "equal", "not_equal")
LOGIC = ("logical_and", "logical_or", "logical_xor", "logical_not")


class UntraceableError(Exception):
    """The code does something that a kernel for one point cannot. The message says what."""


class Node(NamedTuple):
    """One operation. Its operands are the numbers of earlier nodes."""

    operation: str
    operands: tuple[int, ...]
    detail: Any
    is_flag: bool


class Graph:
    """The expression graph of a trace. It folds constants, and reuses equal subexpressions."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.loops: list[frozenset[int]] = []  # for each node, those in which it changes
        self.refusal = ""
        self.is_differentiated = False  # until it is, roots and eigenvalues need no rules
        self.rules: dict[int, Any] = {}  # by `variable`, for those that have one
        self._numbers: dict[Node, int] = {}
        self._loop_count = 0

    def refuse(self, reason: str) -> NoReturn:
        """Refuse the trace. The reason is kept, as the code may catch the error and go on."""
        self.refusal = self.refusal or reason
        raise UntraceableError(reason)

    def note(self, operation: str, operands: Sequence[int], detail: Any, is_flag: bool) -> int:
        node = Node(operation, tuple(operands), detail, is_flag)
        if (number := self._numbers.get(node)) is None:
            number = self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
            self.loops.append(frozenset().union(*(self.loops[each] for each in operands)))
        return number

    def constant(self, value: float | bool) -> int:
        # As text, NaN equals itself and the two zeros differ.
        return self.note("constant", (), float(value).hex(), isinstance(value, bool | np.bool_))

    def value(self, number: int) -> float | None:
        """The value of a node that is a constant, or else None."""
        node = self.nodes[number]
        return float.fromhex(node.detail) if node.operation == "constant" else None

    def as_number(self, node: int) -> int:
        if not self.nodes[node].is_flag:
            return node
        known = self.value(node)
        return self.note("number", [node], None, False) if known is None else self.constant(known)

    def as_flag(self, node: int) -> int:
        is_flag = self.nodes[node].is_flag
        return node if is_flag else self.apply("not_equal", node, self.constant(0.0))

    def apply(self, operation: str, *operands: int) -> int:
        converted = list(map(self.as_flag if operation in LOGIC else self.as_number, operands))
        known = [self.value(each) for each in converted]
        if None not in known:
            with np.errstate(all="ignore"):
                return self.constant(getattr(np, operation)(*known))
        if (simpler := self._simplified(operation, converted, known)) is not None:
            return simpler
        if operation in ("add", "multiply"):
            converted.sort()
        return self.note(operation, converted, None, operation in COMPARISONS or operation in LOGIC)

    def where(self, condition: int, yes: int, no: int) -> int:
        condition, is_flag = self.as_flag(condition), self.nodes[yes].is_flag
        if is_flag != self.nodes[no].is_flag:
            yes, no, is_flag = self.as_number(yes), self.as_number(no), False
        if yes == no or (known := self.value(condition)):
            return yes
        return no if known == 0 else self.note("where", (condition, yes, no), None, is_flag)

    def lookup(self, table: tuple[float, ...], index: int) -> int:
        """table[index]. An index out of range takes the nearest end."""
        last = self.constant(len(table) - 1.0)
        index = self.where(self.apply("less", index, last), index, last)  # NaN too
        return self.note("lookup", [self.apply("maximum", index, self.constant(0.0))], table, False)

    def open_loop(self, count: int) -> list[int]:
        """Nodes for the values that a new loop carries from turn to turn."""
        self._loop_count += 1
        carried = [self.note("carried", (), (self._loop_count, k), False) for k in range(count)]
        for node in carried:
            self.loops[node] = frozenset([self._loop_count])
        return carried

    def close_loop(
        self, carried: list[int], starts: list[int], goes_on: int, nexts: list[int], limit: int
    ) -> list[int]:
        """The nodes of a loop's results: once `goes_on` fails, or after `limit` turns."""
        loop_number, _ = self.nodes[carried[0]].detail
        operands = [*carried, *map(self.as_number, [*starts, *nexts]), self.as_flag(goes_on)]
        loop = self.note("loop", operands, (loop_number, limit), False)
        self.loops[loop] -= {loop_number}
        return [self.note("result", [loop], k, False) for k in range(len(carried))]

    def _simplified(
        self, operation: str, operands: list[int], known: list[float | None]
    ) -> int | None:
        first, last = operands[0], operands[-1]
        if operation in ("add", "subtract") and known[1] == 0:
            return first
        if operation == "add" and known[0] == 0:
            return last
        if operation in ("multiply", "divide", "power") and known[1] == 1:
            return first
        if operation == "multiply" and known[0] == 1:
            return last
        if operation == "multiply" and 0 in known:
            return self.constant(0.0)
        if operation == "power" and known[1] is not None:
            return self._power(first, known[1])
        return None

    def _power(self, base: int, exponent: float) -> int | None:
        """Small whole and half powers, by products and a root."""
        if not (abs(exponent) <= 8 and (2 * exponent).is_integer()):
            return None
        result = self.constant(1.0) if exponent.is_integer() else self.apply("sqrt", base)
        for _ in range(math.floor(abs(exponent))):
            result = self.apply("multiply", result, base)
        return self.apply("divide", self.constant(1.0), result) if exponent < 0 else result
