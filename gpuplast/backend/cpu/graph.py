"""The pattern of the stiffness matrix, and colours for cells. Set-up runs them on the host."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend.cpu.jit import serial
from gpuplast.errors import InputError


@dataclass(frozen=True, eq=False)
class Pattern:
    """Which nodes share a cell, as in `BlockMatrix`."""

    row_starts: HostArray
    columns: HostArray
    diagonal: HostArray  # the place of each row's diagonal block
    slots: list[HostArray]  # for each list of cells, as in `CellSet`


def block_pattern(node_count: int, cell_lists: Sequence[HostArray]) -> Pattern:
    """The pattern of cells given as arrays (cells, nodes per cell)."""
    nodes = np.concatenate([cells.ravel() for cells in cell_lists])
    sizes = np.concatenate([np.full(len(cells), cells.shape[1]) for cells in cell_lists])
    cell_starts, slot_starts = (np.concatenate([[0], np.cumsum(n)]) for n in (sizes, sizes**2))
    slots = np.empty(slot_starts[-1], dtype=np.uint16)
    row_starts, columns, diagonal = _pattern(node_count, cell_starts, nodes, slot_starts, slots)
    if np.diff(row_starts).max() > 2**16:
        raise InputError("a node has over 65,536 neighbours. Mesh the body again.", "mesh")
    ends = np.cumsum([cells.size * cells.shape[1] for cells in cell_lists])
    by_list = [
        own.reshape(*cells.shape, cells.shape[1])
        for own, cells in zip(np.split(slots, ends[:-1]), cell_lists, strict=True)
    ]
    return Pattern(row_starts, columns, diagonal, by_list)


@serial
def _pattern(
    node_count: int,
    cell_starts: HostArray,
    nodes: HostArray,
    slot_starts: HostArray,
    slots: HostArray,
) -> tuple[HostArray, HostArray, HostArray]:
    # The cells around each node, and its place in each.
    around = np.zeros(node_count + 2, np.int64)
    for node in nodes:
        around[node + 2] += 1
    for node in range(node_count):
        around[node + 2] += around[node + 1]
    cells, places = np.empty(len(nodes), np.int32), np.empty(len(nodes), np.uint8)
    for cell in range(len(cell_starts) - 1):
        for k in range(cell_starts[cell], cell_starts[cell + 1]):
            entry = around[nodes[k] + 1]
            cells[entry], places[entry] = cell, k - cell_starts[cell]
            around[nodes[k] + 1] += 1

    # The pattern is symmetric. So visiting the columns in turn, and appending each to the rows of
    # its neighbours, leaves every row sorted. The first pass only counts.
    row_starts, diagonal = np.zeros(node_count + 1, np.int64), np.empty(node_count, np.int64)
    columns = np.empty(0, np.int32)
    for filling in range(2):
        lengths, latest = np.zeros(node_count, np.int32), np.zeros(node_count, np.int32)
        for column in range(node_count):
            for entry in range(around[column], around[column + 1]):
                first, end = cell_starts[cells[entry]], cell_starts[cells[entry] + 1]
                slot = slot_starts[cells[entry]] + places[entry]
                for k in range(np.uint64(first), np.uint64(end)):
                    row = np.uint32(nodes[k])
                    lengths[row] += latest[row] != column + 1
                    latest[row] = column + 1
                    if filling:
                        columns[np.uint64(row_starts[row] + lengths[row] - 1)] = column
                        slots[np.uint64(slot)] = lengths[row] - 1
                        slot += end - first
            diagonal[column] = row_starts[column] + lengths[column] - 1
        if not filling:
            for node in range(node_count):
                row_starts[node + 1] = row_starts[node] + lengths[node]
            columns = np.empty(row_starts[node_count], np.int32)
    return row_starts, columns, diagonal


def colour_order(node_count: int, nodes: HostArray, task_cells: int) -> tuple[HostArray, HostArray]:
    """An order of cells, and the start of each colour in it, as `CellSet` requires them."""
    colours = _colours(node_count, nodes, task_cells)
    # The last task may be short. With its colour last, all others start at multiples of the size.
    colours = np.where(colours == colours[-1], colours.max() + 1, colours)
    of_cells = np.repeat(colours, task_cells)[: len(nodes)]
    starts = np.unique(np.concatenate([[0], np.cumsum(np.bincount(of_cells))]))
    return np.argsort(of_cells, kind="stable"), starts


@serial
def _colours(node_count: int, nodes: HostArray, task_cells: int) -> HostArray:
    """The lowest colour for each task that no earlier task at its nodes has."""
    task_count = (len(nodes) - 1) // task_cells + 1
    colours = np.zeros(task_count, np.int64) - 1
    waiting, lowest = task_count, 0
    while waiting:  # each pass gives out 62 colours, as the bits of an integer
        at_node = np.zeros(node_count, np.int64)
        for task in range(task_count):
            if colours[task] >= 0:
                continue
            own = nodes[task * task_cells : (task + 1) * task_cells].ravel()
            taken, bit = 0, 0
            for node in own:
                taken |= at_node[node]
            while taken >> bit & 1:
                bit += 1
            if bit < 62:
                colours[task] = lowest + bit
                waiting -= 1
                for node in own:
                    at_node[node] |= 1 << bit
        lowest += 62
    return colours
