"""NumPy's ufuncs, in the operations of a graph."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from gpuplast.backend.tracing.graph import ARITHMETIC, COMPARISONS, EXACT, LIBRARY, LOGIC, Graph

_ALIASES = {"fabs": "absolute", "float_power": "power"}
_ON_FLAGS = {
    "add": "logical_or", "bitwise_and": "logical_and", "bitwise_or": "logical_or",
    "bitwise_xor": "logical_xor", "invert": "logical_not", "maximum": "logical_or",
    "minimum": "logical_and", "multiply": "logical_and",
}  # fmt: skip
_FACTORS = {
    "deg2rad": math.pi / 180, "degrees": 180 / math.pi, "positive": 1.0, "rad2deg": 180 / math.pi,
    "radians": math.pi / 180,
}  # fmt: skip


def rule_for(graph: Graph, name: str, result_type: Any) -> Callable[..., int]:
    """The function from the nodes of a ufunc's arguments to that of its result."""
    apply, constant, where = graph.apply, graph.constant, graph.where
    name = _ALIASES.get(name, name)
    if result_type.kind == "b":
        if name == "absolute":
            return graph.as_flag
        name = _ON_FLAGS.get(name, name)
    if name in LIBRARY or name in EXACT or name in (*ARITHMETIC, *COMPARISONS, *LOGIC):
        return partial(apply, name)
    if name in _FACTORS:
        return partial(apply, "multiply", constant(_FACTORS[name]))
    zero, one, infinity = constant(0.0), constant(1.0), constant(math.inf)
    derived: dict[str, Callable[..., int]] = {
        "greater": lambda a, b: apply("less", b, a),
        "greater_equal": lambda a, b: apply("less_equal", b, a),
        "square": lambda a: apply("multiply", a, a),
        "isnan": lambda a: apply("not_equal", a, a),
        "isinf": lambda a: apply("equal", apply("absolute", a), infinity),
        "isfinite": lambda a: apply("less", apply("absolute", a), infinity),
        "sign": lambda a: where(
            apply("less", zero, a), one, where(apply("less", a, zero), constant(-1.0), a)
        ),
        "heaviside": lambda a, b: where(
            apply("equal", a, zero), b, apply("maximum", derived["sign"](a), zero)
        ),
    }
    if result_type.kind == "f":
        derived["reciprocal"] = partial(apply, "divide", one)
    return derived.get(name) or graph.refuse(f"it calls {name}")
