"""Running a trace on NumPy's arrays, an operation at a time.

This gives array code its derivatives where too few points are wanted to pay for a compilation.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuplast.arrays import chunks
from gpuplast.backend.tracing.graph import Node
from gpuplast.backend.tracing.trace import Trace, signature_of

_VALUES = 2**23  # held at once: each node keeps its value at each point of a chunk


def interpret(trace: Trace, arguments: Sequence[Any]) -> None:
    """Do to the arguments what the traced function would. It must return no totals."""
    _, leaves, count = signature_of(arguments)
    for chunk in chunks(count, _VALUES // len(trace.nodes)):
        at_points = [leaf[..., chunk] if np.ndim(leaf) else np.asarray(leaf) for leaf in leaves]
        values: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            _run_scope(trace, 0, at_points, values)
        for slot, row, node in trace.stores:
            at_points[slot][row] = values[node]


def _run_scope(trace: Trace, loop: int, leaves: list[Any], values: dict[int, Any]) -> None:
    for number, node in trace.scope(loop):
        operation, operands, detail, is_flag = node
        match operation:
            case "input":
                values[number] = leaves[detail[0]][detail[1]].astype(bool if is_flag else float)
            case "constant":
                values[number] = np.bool_(detail) if is_flag else np.float64(detail)
            case "tabled":
                values[number] = trace.constants[detail]
            case "lookup":
                values[number] = trace.constants[detail + values[operands[0]].astype(int)]
            case "number":
                values[number] = 1.0 * values[operands[0]]
            case "loop":
                _run_loop(trace, node, leaves, values)
            case "result":
                values[number] = values[trace.nodes[operands[0]].operands[detail]]
            case "carried":
                pass
            case _:
                values[number] = getattr(np, operation)(*[values[each] for each in operands])


def _run_loop(trace: Trace, node: Node, leaves: list[Any], values: dict[int, Any]) -> None:
    (loop, limit), (carried, starts, nexts, goes_on) = node.detail, trace.loop_parts(node)
    values |= {k: values[start] for k, start in zip(carried, starts, strict=True)}
    is_active = np.True_
    for _ in range(limit):
        _run_scope(trace, loop, leaves, values)
        if not (is_active := is_active & values[goes_on]).any():
            return
        values |= {
            k: np.where(is_active, values[following], values[k])
            for k, following in zip(carried, nexts, strict=True)
        }
