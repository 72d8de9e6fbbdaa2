"""Patterns, colours and aggregates. They are found on the host for either back end."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend.cpu.threads import run_kernel, shares
from gpuplast.backend.structures import MIRRORED, Pattern
from gpuplast.errors import InputError


def transposed(pattern: Pattern) -> Pattern:
    """That of the transpose, which mirrors all blocks of one that stores them."""
    mirrored = _mirrored(pattern, len(pattern.columns), tile=0)
    none = np.zeros(pattern.column_count + 1, dtype=np.int64), pattern.columns[:0]
    return Pattern(*none, *mirrored, pattern.row_count)


def product(left: Pattern, right: Pattern, tile: int = 0) -> Pattern:
    """That of a product. One that is known to be symmetric may be given a `tile`."""
    tasks, words = shares(left.row_count), right.column_count // 64 + 2
    marks = np.zeros((tasks, words), dtype=np.int64), np.empty((tasks, words), dtype=np.int64)
    starts = np.zeros(left.row_count + 1, dtype=np.int64)
    given = left.arrays, right.arrays, tile, *marks, starts
    run_kernel("graph.product", tasks, *given, np.empty(0, dtype=np.int32))
    np.cumsum(starts, out=starts)
    columns = np.empty(starts[-1], dtype=np.int32)
    run_kernel("graph.product", tasks, *given, columns)
    pattern = Pattern.stored(starts, columns, right.column_count)
    return symmetric(pattern, tile) if tile else pattern


def symmetric(stored: Pattern, tile: int) -> Pattern:
    """The whole pattern, from the blocks that a symmetric matrix with that `tile` stores."""
    diagonal = np.empty(stored.row_count, dtype=np.int32)
    run_kernel("graph.find_diagonal", 1, stored.row_starts, stored.columns, diagonal)
    starts, columns, places = _mirrored(stored, len(stored.columns), tile)
    used = slice(starts[-1])  # the memory beyond is never touched
    mirrored: Any = {"mirror_columns": columns[used], "mirror_places": places[used]}
    return replace(stored, mirror_starts=starts, **mirrored, tile=tile, diagonal=diagonal)


def incidence(node_count: int, blocks: Sequence[HostArray]) -> Pattern:
    """A row for each cell, with its nodes in their own order. A block is (cells, nodes)."""
    lengths = np.repeat([nodes.shape[1] for nodes in blocks], [len(nodes) for nodes in blocks])
    nodes = np.concatenate([nodes.ravel() for nodes in blocks])
    return Pattern.stored(np.append(0, np.cumsum(lengths)), nodes, node_count)


def stiffness_pattern(
    node_count: int, blocks: Sequence[HostArray], tile: int
) -> tuple[Pattern, list[HostArray]]:
    """That of the nodes which share a cell, and each block's `CellSet.slots` in it."""
    cells = incidence(node_count, blocks)
    around = transposed(cells)
    pattern = product(around, cells, tile)
    if np.diff(pattern.row_starts).max() >= MIRRORED:
        raise InputError(f"a node has over {MIRRORED - 1:,} neighbours. Mesh it again.", "mesh")
    places = np.empty((shares(node_count), node_count), dtype=np.int32)
    first, slots = 0, []
    for nodes in blocks:
        own = np.empty((nodes.size, nodes.shape[1]), dtype=np.uint16)
        run_kernel(
            "graph.find_slots",
            len(places),
            pattern.arrays,
            around.arrays,
            first,
            nodes,
            places,
            own,
        )
        slots.append(own.reshape(*nodes.shape, -1))
        first += nodes.size
    return pattern, slots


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
    own = np.sqrt(weak * sizes[pattern.diagonal].astype(float))
    run_kernel("graph.aggregate", 1, pattern.arrays, sizes, own, near, found)
    return found


def components(count: int, first: HostArray, second: HostArray) -> HostArray:
    """A class for each of `count` items, equal for those that the links join, counted from 0."""
    classes = np.arange(count)
    links = (np.ascontiguousarray(ends, dtype=np.int64) for ends in (first, second))
    run_kernel("graph.join", 1, *links, classes)
    return classes


def joined_cells(node_count: int, blocks: Sequence[HostArray], least: int) -> HostArray:
    """As `components`, of cells that are linked where they share `least` nodes."""
    cells = incidence(node_count, blocks)
    around, classes = transposed(cells), np.arange(cells.row_count)
    lists = cells.row_starts, cells.columns, around.mirror_starts, around.mirror_columns
    run_kernel(
        "graph.join_cells", 1, *lists, least, np.zeros(len(classes), dtype=np.int32), classes
    )
    return classes


def _mirrored(pattern: Pattern, most: int, tile: int) -> tuple[HostArray, HostArray, HostArray]:
    starts = np.zeros(pattern.column_count + 2, dtype=np.int64)
    columns, places = np.empty(most, dtype=np.int32), np.empty(most, dtype=np.int32)
    run_kernel(
        "graph.transpose", 1, pattern.row_starts, pattern.columns, tile, starts, columns, places
    )
    return starts[:-1], columns, places
