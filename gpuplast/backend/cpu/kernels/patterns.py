"""The patterns of sparse matrices: transposes, products, and where each cell adds.

`backend/graphs.py` says what each kernel gives. All divide their rows evenly among their tasks.
"""

from typing import Any, TypeAlias

from gpuplast.backend.cpu.compiler import Array, call, kernel
from gpuplast.backend.cpu.compiler.values import INTEGER

Graph: TypeAlias = tuple[Array, Array, Array, Array, Array]
"""The arrays of a pattern, as `Pattern.arrays` gives them."""

PackedRows: TypeAlias = tuple[Array, Array, Array]
"""Rows as bits, 64 columns to a word: each row's first entry and end, and of each entry the number
of its word and its bits. Neighbours have nearby numbers, so a row has few entries."""


def lowest_bit(word: Any) -> Any:
    return call("cttz.i64", INTEGER, word, False)


def _bit_count(word: Any) -> Any:
    return call("ctpop.i64", INTEGER, word)


@kernel
def transpose(
    task: int, starts: Array, columns: Array, tile: int,
    counters_by_task: Array, out_columns: Array, out_places: Array,
) -> None:  # fmt: skip
    """One pass of a transposition by counting sort.

    With a `tile`, only the blocks above the diagonal and within a tile are transposed. If
    `out_columns` is empty, the pass counts the task's blocks in each column. Otherwise each counter
    is the place of the task's next block in that column.
    """
    counters, tasks, rows = counters_by_task[task], len(counters_by_task), len(starts) - 1
    for row in range(rows * task // tasks, rows * (task + 1) // tasks):
        low, high = row if tile else -1, row - row % tile + tile if tile else len(counters)
        for k in range(starts[row], starts[row + 1]):
            if low < columns[k] < high:
                entry = counters[columns[k]]
                counters[columns[k]] = entry + 1
                if len(out_columns):
                    out_columns[entry], out_places[entry] = row, k


@kernel
def counts_to_places(_: int, counters_by_task: Array, starts: Array) -> None:
    """The step between the two passes of `transpose`. It also fills the `starts` of its rows."""
    total = 0
    for column in range(counters_by_task.shape[1]):
        for task in range(len(counters_by_task)):
            count = counters_by_task[task, column]
            counters_by_task[task, column] = total
            total += count
        starts[column + 1] = total


@kernel
def pack(task: int, tasks: int, graph: Graph, out: PackedRows) -> None:
    """Pack the rows of a pattern as bits.

    A task fills only the start of the room that its columns would take one by one.
    """
    spans, words, bits = out
    first_row = len(spans) * task // tasks
    end = graph[0][first_row] + graph[2][first_row]
    for row in range(first_row, len(spans) * (task + 1) // tasks):
        spans[row, 0], word, gathered = end, -1, 0
        for starts, columns in ((graph[2], graph[3]), (graph[0], graph[1])):
            for k in range(starts[row], starts[row + 1]):
                is_new = columns[k] >> 6 != word
                end, word = end + is_new, columns[k] >> 6
                gathered = gathered & (is_new - 1) | 1 << (columns[k] & 63)
                words[end - 1], bits[end - 1] = word, gathered
        spans[row, 1] = end


@kernel
def _unite(left: Graph, right: PackedRows, row: int, marks: Array, marked: Array) -> int:
    """Mark the rows of `right` that a row of `left` names. Returns the count of `marked` words."""
    spans, words, bits = right
    count = 0
    for starts, columns in ((left[0], left[1]), (left[2], left[3])):
        for k in range(starts[row], starts[row + 1]):
            for entry in range(spans[columns[k], 0], spans[columns[k], 1]):
                word = words[entry]
                earlier = marks[word]
                marked[count], marks[word] = word, earlier | bits[entry]
                count += earlier == 0
    return count


@kernel
def _unmark_mirrored(row: int, tile: int, marks: Array, marked: Array, count: int) -> int:
    """Clear the columns from the tile's start up to the diagonal. Returns the words left."""
    kept, first = 0, row - row % tile
    for k in range(count):
        word = marked[k]
        low, high = min(max(first - 64 * word, 0), 64), min(max(row - 64 * word, 0), 64)
        marks[word] &= ~_lowest_bits(high) | _lowest_bits(low)
        marked[kept] = word
        kept += marks[word] != 0
    return kept


def _lowest_bits(count: Any) -> Any:
    """A word with its lowest `count` bits set. One shift by 64 would be undefined."""
    return ~(-1 << (count >> 1) << (count - (count >> 1)))


@kernel
def product(
    task: int, left: Graph, right: PackedRows, tile: int, marks_by_task: Array,
    marked_by_task: Array, rooms: Array, out: PackedRows, lengths: Array,
) -> None:  # fmt: skip
    """Gustavson's (1978) product row by row, on words of bits, with the `lengths` of its rows.

    A task writes its entries from `rooms[task]` on. It only counts those beyond its room.
    """
    spans, words, bits = out
    marks, marked, tasks = marks_by_task[task], marked_by_task[task], len(marks_by_task)
    end = rooms[task]
    for row in range(len(spans) * task // tasks, len(spans) * (task + 1) // tasks):
        count = _unite(left, right, row, marks, marked)
        if tile:
            count = _unmark_mirrored(row, tile, marks, marked, count)
        for k in range(1, count):  # an insertion sort, as the words are few and nearly in order
            word, place = marked[k], k
            while place and marked[place - 1] > word:
                marked[place] = marked[place - 1]
                place -= 1
            marked[place] = word
        length, fits = 0, end + count <= rooms[task + 1]
        for k in range(count):
            if fits:
                words[end + k], bits[end + k] = marked[k], marks[marked[k]]
            length += _bit_count(marks[marked[k]])
            marks[marked[k]] = 0
        spans[row, 0], spans[row, 1], lengths[row] = end, end + count, length
        end += count


@kernel
def unpack(task: int, tasks: int, packed: PackedRows, starts: Array, columns: Array) -> None:
    spans, words, bits = packed
    for row in range(len(spans) * task // tasks, len(spans) * (task + 1) // tasks):
        place = starts[row]
        for entry in range(spans[row, 0], spans[row, 1]):
            first_column, pending = 64 * words[entry], bits[entry]
            while pending:
                columns[place] = first_column + lowest_bit(pending)
                pending &= pending - 1
                place += 1


@kernel
def find_diagonal(_: int, starts: Array, columns: Array, out: Array) -> None:
    for row in range(len(out)):
        place = starts[row]
        while place + 1 < starts[row + 1] and columns[place] < row:
            place += 1
        out[row] = place


@kernel
def find_slots(
    task: int, matrix: Graph, around: Graph, first_entry: int, nodes: Array,
    places_by_task: Array, out: Array,
) -> None:  # fmt: skip
    """Find `CellSet.slots` for one element block.

    `around` lists the places of each node among the nodes of all cells, in which this block's
    `nodes` start at `first_entry`.
    """
    starts, columns, _, mirrored, _ = matrix
    places, tasks, rows = places_by_task[task], len(places_by_task), len(starts) - 1
    for row in range(rows * task // tasks, rows * (task + 1) // tasks):
        for k in range(starts[row], starts[row + 1]):
            places[columns[k]] = k - starts[row]
        for k in range(matrix[2][row], matrix[2][row + 1]):
            places[mirrored[k]] = -1
        for k in range(around[2][row], around[2][row + 1]):
            entry = around[4][k] - first_entry
            if 0 <= entry < nodes.size:
                cell = entry // nodes.shape[1]
                for b in range(nodes.shape[1]):
                    out[entry, b] = places[nodes[cell, b]]
