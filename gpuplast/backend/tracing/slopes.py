"""The derivative of each elementary operation of a graph."""

import math
from collections.abc import Callable
from functools import partial

from gpuplast.backend.tracing.graph import Graph

STEPWISE = ("ceil", "floor", "lookup", "number", "rint", "trunc")
"""The operations whose derivative is zero wherever they have one."""

Chain = Callable[..., int]
"""From the rates of an operation's operands to its own."""


def chain_rule(graph: Graph, number: int) -> Chain:
    """The chain rule for one node.

    A choice selects among rates, and never multiplies one by zero. So a NaN in a branch that is
    not taken spoils the derivative no more than it spoils the value.
    """
    node, apply, zero = graph.nodes[number], graph.apply, graph.constant(0.0)
    a, b = node.operands[0], node.operands[-1]
    match node.operation:
        case "add" | "negative":
            return partial(apply, node.operation)
        case "subtract":
            return lambda da, db: apply("negative", db) if da == zero else apply("subtract", da, db)
        case "variable":
            return lambda da: da
        case "where":
            return lambda _, yes, no: graph.where(a, yes, no)
        case "maximum":
            return partial(graph.where, apply("less", b, a))
        case "minimum":
            return partial(graph.where, apply("less", a, b))
        case "multiply" if a == b:
            twice = apply("add", a, a)
            return lambda da, _: apply("multiply", twice, da)
        case "divide":
            inverse, opposite = apply("divide", graph.constant(1.0), b), apply("negative", number)
            return lambda da, db: apply(
                "multiply", apply("add", da, apply("multiply", opposite, db)), inverse
            )
    slopes = _slopes(graph, number)
    if len(slopes) == 1:
        return partial(apply, "multiply", slopes[0])
    return lambda da, db: apply(
        "add", apply("multiply", slopes[0], da), apply("multiply", slopes[1], db)
    )


def finite(graph: Graph, node: int) -> int:
    """A node's value, or zero where that is infinite or NaN."""
    is_finite = graph.apply("less", graph.apply("absolute", node), graph.constant(math.inf))
    return graph.where(is_finite, node, graph.constant(0.0))


def _slopes(graph: Graph, y: int) -> list[int]:
    """The partial derivatives of node y by its operands.

    An infinite slope, such as a root's at zero, counts as zero. That is right for the square of a
    norm, and where a maximum or a choice follows, any finite slope will do.
    """
    node, apply, constant = graph.nodes[y], graph.apply, graph.constant
    a, b, zero, one = node.operands[0], node.operands[-1], constant(0.0), constant(1.0)
    plus, minus = partial(apply, "add"), partial(apply, "subtract")
    times, negative = partial(apply, "multiply"), partial(apply, "negative")

    def over(numerator: int, denominator: int) -> int:
        return finite(graph, apply("divide", numerator, denominator))

    def over_root(square: int) -> int:
        return over(one, apply("sqrt", square))

    rules: dict[str, Callable[[], list[int]]] = {
        "absolute": lambda: [graph.where(apply("less", a, zero), constant(-1.0), one)],
        "arccos": lambda: [negative(over_root(minus(one, times(a, a))))],
        "arccosh": lambda: [over_root(minus(times(a, a), one))],
        "arcsin": lambda: [over_root(minus(one, times(a, a)))],
        "arcsinh": lambda: [over_root(plus(times(a, a), one))],
        "arctan": lambda: [over(one, plus(one, times(a, a)))],
        "arctan2": lambda: [over(c, plus(times(a, a), times(b, b))) for c in (b, negative(a))],
        "arctanh": lambda: [over(one, minus(one, times(a, a)))],
        "cbrt": lambda: [over(constant(1 / 3), times(y, y))],
        "copysign": lambda: [times(apply("copysign", one, a), apply("copysign", one, b)), zero],
        "cos": lambda: [negative(apply("sin", a))],
        "cosh": lambda: [apply("sinh", a)],
        "exp": lambda: [y],
        "expm1": lambda: [plus(y, one)],
        "hypot": lambda: [over(a, y), over(b, y)],
        "log": lambda: [over(one, a)],
        "log10": lambda: [over(constant(1 / math.log(10)), a)],
        "log1p": lambda: [over(one, plus(one, a))],
        "multiply": lambda: [b, a],
        "power": lambda: [
            finite(graph, times(b, apply("power", a, minus(b, one)))),
            finite(graph, times(y, apply("log", a))),
        ],
        "sin": lambda: [apply("cos", a)],
        "sinh": lambda: [apply("cosh", a)],
        "sqrt": lambda: [over(constant(0.5), y)],
        "tan": lambda: [plus(one, times(y, y))],
        "tanh": lambda: [minus(one, times(y, y))],
    }
    return rules[node.operation]()
