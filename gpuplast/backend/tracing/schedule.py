"""An order for the statements of a trace in which few values are alive at once.

Array code makes all entries of a matrix together, and a trace stores them last. In that order the
36 entries of a tangent, their old values and their addresses overflow a GPU thread's registers.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby

from gpuplast.backend.tracing.trace import Store, Trace


def stages_of(trace: Trace) -> Iterator[tuple[list[int], list[Store]]]:
    """Split a trace into stages: the nodes to compute outside all loops, and then the stores.

    Each row of a matrix is a stage, which computes only what that row needs. Other stores share
    one. Two arguments may be the same array, so all others are read before one is written.
    """
    inputs = {k: node.detail for k, node in enumerate(trace.nodes) if node.operation == "input"}
    computed: set[int] = set()
    yield _missing(trace, (node for _, node in trace.totals), computed), []
    for _, group in groupby(trace.stores, _matrix_row):
        stores = list(group)
        slots, rows = {store.slot for store in stores}, {store.row for store in stores}
        at_risk = [k for k, (slot, row) in inputs.items() if slots != {slot} or row in rows]
        yield _missing(trace, [*at_risk, *(store.node for store in stores)], computed), stores


def _matrix_row(store: Store) -> tuple[int, ...] | None:
    return (store.slot, *store.row[:-1]) if len(store.row) > 1 else None


def _missing(trace: Trace, wanted: Iterable[int], computed: set[int]) -> list[int]:
    """The nodes still to compute for the `wanted` ones, in order. They are added to `computed`."""
    pending, found = list(wanted), []
    while pending:
        if (number := pending.pop()) not in computed:
            computed.add(number)
            found.append(number)
            pending += trace.nodes[number].operands
    return sorted(number for number in found if not trace.scopes[number])
