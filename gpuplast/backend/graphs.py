"""Patterns, colours and aggregates. They are found on the host for either back end."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend.cpu.threads import run_kernel, run_on_rows, shares, team
from gpuplast.backend.structures import MIRRORED, Pattern
from gpuplast.errors import InputError


def transposed(pattern: Pattern) -> Pattern:
    """The pattern of the transpose, which mirrors all the stored blocks of `pattern`."""
    mirrored = _mirrored(pattern, tile=0)
    none = np.zeros(pattern.column_count + 1, dtype=np.int64), pattern.columns[:0]
    return Pattern(*none, *mirrored, pattern.row_count)


def product(left: Pattern, right: Pattern, tile: int = 0) -> Pattern:
    """The pattern of a product. One that is known to be symmetric may be given a `tile`."""
    rows, tasks, words = left.row_count, shares(left.row_count), right.column_count // 64 + 2
    factor = _room_for_packed_rows(right.row_count, right.row_starts[-1] + right.mirror_starts[-1])
    run_on_rows("patterns.pack", right.row_count, right.arrays, factor)
    marks = np.zeros((tasks, words), dtype=np.int64), np.empty((tasks, words), dtype=np.int64)
    starts, bounds = np.zeros(rows + 1, dtype=np.int64), np.arange(tasks + 1) * rows // tasks
    # A guess that suits meshes. Where it falls short, a second turn has just the room it needs.
    rooms = (left.row_starts[bounds] + left.mirror_starts[bounds]) // 2 + 12 * bounds
    while rows:
        packed = _room_for_packed_rows(rows, rooms[-1])
        given = left.arrays, factor, tile, *marks, rooms, packed, starts[1:]
        run_kernel("patterns.product", tasks, *given)
        needed = packed[0][bounds[1:] - 1, 1] - rooms[:-1]
        if (needed <= np.diff(rooms)).all():
            break
        rooms = np.append(0, np.cumsum(needed))
    np.cumsum(starts, out=starts)
    columns = np.empty(starts[-1], dtype=np.int32)
    if rows:
        run_on_rows("patterns.unpack", rows, packed, starts, columns)
    pattern = Pattern.stored(starts, columns, right.column_count)
    return symmetric(pattern, tile) if tile else pattern


def symmetric(stored: Pattern, tile: int) -> Pattern:
    """The whole pattern, from the blocks that a symmetric matrix with that `tile` stores."""
    diagonal = np.empty(stored.row_count, dtype=np.int32)
    run_kernel("patterns.find_diagonal", 1, stored.row_starts, stored.columns, diagonal)
    starts, columns, places = _mirrored(stored, tile)
    mirrored: Any = {"mirror_starts": starts, "mirror_columns": columns, "mirror_places": places}
    return replace(stored, **mirrored, tile=tile, diagonal=diagonal)


def incidence(node_count: int, blocks: Sequence[HostArray]) -> Pattern:
    """A pattern with a row for each cell, whose nodes are not sorted. A block is (cells, nodes)."""
    starts, first = [], 0
    for nodes in blocks:
        starts.append(np.arange(first, first + nodes.size, nodes.shape[1]))
        first += nodes.size
    joined = blocks[0].ravel() if len(blocks) == 1 else np.concatenate(blocks, axis=None)
    return Pattern.stored(np.concatenate([*starts, [first]]), joined, node_count)


def stiffness_pattern(
    node_count: int, blocks: Sequence[HostArray], tile: int
) -> tuple[Pattern, list[HostArray]]:
    """The pattern of the nodes that share a cell, and each block's `CellSet.slots` in it."""
    cells = incidence(node_count, blocks)
    around = transposed(cells)
    pattern = product(around, cells, tile)
    if np.diff(pattern.row_starts).max() >= MIRRORED:
        raise InputError(f"a node has over {MIRRORED - 1:,} neighbours. Mesh it again.", "mesh")
    places = np.empty((shares(node_count), node_count), dtype=np.int32)
    first, slots = 0, []
    for nodes in blocks:
        block_slots = np.empty((nodes.size, nodes.shape[1]), dtype=np.uint16)
        run_kernel(
            "patterns.find_slots",
            len(places),
            pattern.arrays,
            around.arrays,
            first,
            nodes,
            places,
            block_slots,
        )
        slots.append(block_slots.reshape(*nodes.shape, -1))
        first += nodes.size
    return pattern, slots


def cells_touching(nodes: HostArray, is_chosen: HostArray) -> HostArray:
    """For each cell, whether any of its `nodes` is in the mask `is_chosen`."""
    touches, nodes = np.empty(len(nodes), dtype=bool), np.ascontiguousarray(nodes, dtype=np.int32)
    run_on_rows("graph.touch", len(nodes), nodes, np.ascontiguousarray(is_chosen), touches)
    return touches


def colour_order(node_count: int, nodes: HostArray, task_cells: int) -> tuple[HostArray, HostArray]:
    """The order of the cells by colour, and where each colour starts. See `CellSet`."""
    colours = np.full(-(-len(nodes) // task_cells), -1, dtype=np.int32)
    run_kernel("graph.colour", 1, nodes, task_cells, np.empty(node_count, dtype=np.int64), colours)
    by_cell = np.repeat(colours.astype(np.min_scalar_type(colours.max())), task_cells)[: len(nodes)]
    starts = np.unique(np.append(0, np.cumsum(np.bincount(by_cell))))
    return np.argsort(by_cell, kind="stable"), starts


def aggregates(pattern: Pattern, sizes: HostArray, weak: float) -> HostArray:
    """Each row's aggregate, or −1. Links under the share `weak` of the diagonal do not count."""
    near = np.empty(pattern.row_count + 1, dtype=np.int32)
    found = np.full(pattern.row_count, -1, dtype=np.int32)
    thresholds = np.sqrt(weak * sizes[pattern.diagonal].astype(float))
    run_kernel("graph.aggregate", 1, pattern.arrays, sizes, thresholds, near, found)
    return found


def to_strengths(pattern: Pattern, sizes: HostArray) -> None:
    """Turn the sizes of a symmetric matrix's blocks into the strengths of its links, in place.

    A link's strength is its size over the geometric mean of those on the diagonal at its ends. Only
    blocks above the diagonal get one.
    """
    roots = np.sqrt(sizes[pattern.diagonal].astype(float))
    roots[~(roots > 0)] = np.inf
    run_on_rows("graph.relate", len(roots), pattern.row_starts, pattern.columns, roots, sizes)


def small_components(count: int, first: HostArray, second: HostArray, most: int) -> HostArray:
    """Connected components of at most `most` items each. Earlier links take precedence."""
    classes = np.arange(count)
    links = (np.ascontiguousarray(ends, dtype=np.int64) for ends in (first, second))
    run_kernel("graph.join_up_to", 1, *links, most, np.ones(count, dtype=np.int64), classes)
    return classes


def components(count: int, first: HostArray, second: HostArray) -> HostArray:
    """A class for each of `count` items, equal for those that the links join, counted from 0."""
    classes = np.arange(count)
    links = (np.ascontiguousarray(ends, dtype=np.int64) for ends in (first, second))
    run_kernel("graph.join", 1, *links, classes)
    return classes


def joined_cells(node_count: int, blocks: Sequence[HostArray], least: int) -> HostArray:
    """The connected component of each cell, where cells that share `least` nodes are linked."""
    cells = incidence(node_count, blocks)
    around, classes = transposed(cells), np.arange(cells.row_count)
    lists = cells.row_starts, cells.columns, around.mirror_starts, around.mirror_columns
    run_kernel(
        "graph.join_cells", 1, *lists, least, np.zeros(len(classes), dtype=np.int64), classes
    )
    return classes


def _mirrored(pattern: Pattern, tile: int) -> tuple[HostArray, HostArray, HostArray]:
    """A counting sort of the stored blocks by column, as the three arrays of mirrored ones."""
    # Each task has a counter for every column, so more tasks than blocks to a column do not pay.
    most_tasks = len(pattern.columns) // max(2 * pattern.column_count, 1)
    tasks = max(min(team().size, shares(pattern.row_count), most_tasks), 1)
    counters = np.zeros((tasks, pattern.column_count), dtype=np.int32)
    given, none = (pattern.row_starts, pattern.columns, tile, counters), pattern.columns[:0]
    run_kernel("patterns.transpose", tasks, *given, none, none)
    starts = np.zeros(pattern.column_count + 1, dtype=np.int64)
    run_kernel("patterns.counts_to_places", 1, counters, starts)
    columns, places = np.empty(starts[-1], dtype=np.int32), np.empty(starts[-1], dtype=np.int32)
    run_kernel("patterns.transpose", tasks, *given, columns, places)
    return starts, columns, places


def _room_for_packed_rows(rows: int, entries: int) -> tuple[HostArray, HostArray, HostArray]:
    """See `PackedRows` in `kernels/patterns.py`. Room that is never written takes no memory."""
    spans = np.empty((rows, 2), dtype=np.int64)
    return spans, np.empty(entries, dtype=np.int32), np.empty(entries, dtype=np.int64)
