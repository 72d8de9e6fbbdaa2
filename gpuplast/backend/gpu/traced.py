"""A trace in CUDA, with a point in each thread. This needs no CuPy.

After the parameters of `fused.cu`, each argument has a number, or an array and the strides of its
rows in items.
"""

from collections.abc import Iterable, Iterator
from string import Template

from gpuplast.backend.gpu.programs import C_TYPES, Program, source_text
from gpuplast.backend.tracing import Trace
from gpuplast.backend.tracing.graph import EXACT, LIBRARY, Node
from gpuplast.backend.tracing.schedule import stages_of

_OPERATORS = {
    "add": "{} + {}", "subtract": "{} - {}", "multiply": "{} * {}", "divide": "{} / {}",
    "negative": "-{}", "less": "{} < {}", "less_equal": "{} <= {}", "equal": "{} == {}",
    "not_equal": "{} != {}", "logical_and": "{} && {}", "logical_or": "{} || {}",
    "logical_xor": "{} != {}", "logical_not": "!{}", "number": "{}", "where": "{} ? {} : {}",
}  # fmt: skip
_FUNCTIONS = {**LIBRARY, **EXACT, "maximum": "maximum", "minimum": "minimum"}


def traced_program(trace: Trace) -> Program:
    lines: list[str] = []
    for numbers, stores in stages_of(trace):
        lines += _statements(trace, numbers)
        lines += [f"{_item(trace, slot, row)} = v{node};" for slot, row, node in stores]
    for k, (_, node) in enumerate(trace.totals):
        lines.append(f"totals[{k}] = joined({k}, totals[{k}], v{node});")
    source = Template(source_text("fused.cu")).substitute(
        parameters="".join(f", {each}" for each in _parameters(trace)), point="\n".join(lines)
    )
    maxima = sum((kind == "maximum") << k for k, (kind, _) in enumerate(trace.totals))
    return Program(source, THREADS=128, TOTALS=len(trace.totals), MAXIMA=maxima)


def _parameters(trace: Trace) -> Iterator[str]:
    for place, slot in enumerate(trace.slots):
        yield f"{C_TYPES[slot.dtype]}* a{place}" if slot.dtype else f"double a{place}"
        yield from (f"long long a{place}_{axis}" for axis in range(len(slot.rows)))


def _statements(trace: Trace, numbers: Iterable[int]) -> Iterator[str]:
    for number in numbers:
        node = trace.nodes[number]
        if node.operation == "loop":
            yield from _loop(trace, node)
        else:
            kind = "bool" if node.is_flag else "double"
            yield f"const {kind} v{number} = {_value(trace, number, node)};"


def _loop(trace: Trace, node: Node) -> Iterator[str]:
    (loop, limit), (carried, starts, nexts, goes_on) = node.detail, trace.loop_parts(node)
    yield from (f"double c{k} = v{start};" for k, start in zip(carried, starts, strict=True))
    yield f"for (int turn = 0; turn < {limit}; ++turn) {{"
    yield from _statements(trace, (number for number, _ in trace.scope(loop)))
    yield f"if (!v{goes_on}) break;"
    yield from (f"c{k} = v{following};" for k, following in zip(carried, nexts, strict=True))
    yield "}"


def _value(trace: Trace, number: int, node: Node) -> str:
    operation, operands, detail = node.operation, [f"v{k}" for k in node.operands], node.detail
    if operation in _OPERATORS:
        return _OPERATORS[operation].format(*operands)
    if operation in _FUNCTIONS:
        return f"{_FUNCTIONS[operation]}({', '.join(operands)})"
    if operation == "input":
        return _item(trace, *detail)
    if operation == "constant":
        return repr(detail)
    if operation == "tabled":
        return f"constants[{detail}]"
    if operation == "lookup":
        return f"constants[{detail} + (int){operands[0]}]"
    if operation == "result":
        return f"c{trace.nodes[node.operands[0]].operands[detail]}"
    assert operation == "carried"
    return f"c{number}"


def _item(trace: Trace, place: int, row: tuple[int, ...]) -> str:
    slot = trace.slots[place]
    offsets = "".join(f" + {index} * a{place}_{axis}" for axis, index in enumerate(row))
    return f"a{place}[at * {slot.step}{offsets}]" if slot.dtype else f"a{place}"
