"""A = L S Lᵀ by panels, with signs S. Each panel gathers what earlier ones subtract from it.

A panel is (rows, columns) in C's order, which BLAS sees transposed. Rows and columns are counted
in nodes of d unknowns. A task is a run of pieces, and a piece some rows of a panel.
"""

from typing import Any, TypeAlias

from gpuplast.backend.cpu.compiler import Array, Value, call, kernel, scratch
from gpuplast.backend.cpu.compiler.text import text
from gpuplast.backend.cpu.compiler.values import DOUBLE, POINTER, Kind, value_of, variable
from gpuplast.backend.cpu.kernels.blocks import load, store
from gpuplast.backend.cpu.kernels.matrices import Matrix
from gpuplast.backend.cpu.kernels.products import block_of, row_length

Factor: TypeAlias = tuple[Array, Array, Array, Array, Array, Array, Array, Array, Array]
"""The arrays of a factor, as `Cholesky._factor` holds them."""

_GEMM, _TRSM, _POTRF, _GEMV, _TRSV = range(5)
_NOISE = 1e-13  # the least pivot, as a share of its diagonal entry in A


def _fortran(routine: Any, letters: str, *arguments: Any) -> Any:
    """Call a Fortran routine, with all arguments by reference.

    Returns the last argument, as the routine has left it.
    """
    places = []
    for argument in (*letters, *arguments):
        if isinstance(argument, str):
            argument = Value(Kind("i8"), str(ord(argument)))
        if (value := value_of(argument)).kind == POINTER:
            places.append(value)
            continue
        if value.kind.item == "i64":
            value = Value(Kind("i32"), text.put(f"trunc {value} to i32"))
        places.append(Value(POINTER, text.slot(str(value.kind))))
        text.do(f"store {value}, {places[-1]}")
    call(routine, None, *places)
    return Array(Kind("i32"), places[-1], (1,))


def _panel(factor: Factor, d: int, panel: Any) -> tuple[Any, Array, Array]:
    """A panel's first column, its rows, and its values (unknowns, unknowns)."""
    firsts, row_starts, rows, offsets, values = factor[:5]
    height, width = row_starts[panel + 1] - row_starts[panel], firsts[panel + 1] - firsts[panel]
    panel_rows = Array(rows.kind, rows.place(row_starts[panel]), (height,))
    return (
        firsts[panel],
        panel_rows,
        Array(DOUBLE, values.place(offsets[panel]), (d * height, d * width)),
    )


@kernel
def _find(rows: Array, low: int, high: int, row: int) -> int:
    """The first place from `low` on with that row or a later one."""
    while low < high:
        middle = (low + high) // 2
        low, high = (
            middle + 1 if rows[middle] < row else low,
            high if rows[middle] < row else middle,
        )
    return low


@kernel
def _assemble(
    d: int, factor: Factor, matrix: Matrix, order: Array, places: Array, piece: Array
) -> None:
    first, rows, out = _panel(factor, d, piece[0])
    low, high, width = piece[1], piece[2], out.shape[1]
    for k in range(d * low * width, d * high * width):
        out.flat[k] = 0.0
    for column in range(width // d):
        node = order[first + column]
        for k in range(row_length(matrix, node)):
            other, block = block_of(matrix, node, k, d, d)
            if rows[low] <= places[other] <= rows[high - 1]:
                at = _find(rows, low, high, places[other])
                for i in range(d):
                    for j in range(d):
                        out[d * at + i, d * column + j] = block[d * j + i]


@kernel
def _subtract(d: int, blas: Array, factor: Factor, piece: Array, update: Array) -> None:
    """Subtract an earlier panel's share from a piece.

    An `update` is that panel, and the run of its rows that are columns of the piece.
    """
    first, rows, out = _panel(factor, d, piece[0])
    source_first, source_rows, source = _panel(factor, d, update[0])
    start, end, signs = update[1], update[2], factor[8]
    low = _find(source_rows, start, len(source_rows), rows[piece[1]])
    high = _find(source_rows, low, len(source_rows), rows[piece[2] - 1] + 1)
    if low == high:
        return
    height, width, depth = d * (high - low), d * (end - start), source.shape[1]
    right, signed = source[d * start :].data, scratch(0.0, width if len(signs) else 0, depth)
    if len(signs):
        for j in range(width):
            for k in range(depth):
                signed[j, k] = source[d * start + j, k] * signs[d * source_first + k]
        right = signed.data
    sizes = width, height, depth, -1.0, right, depth, source[d * low :].data, depth
    at, column = _find(rows, piece[1], piece[2], source_rows[low]), source_rows[start] - first
    has_gaps = rows[at + high - low - 1] != source_rows[high - 1]
    if not has_gaps and source_rows[end - 1] - source_rows[start] == end - start - 1:
        _fortran(blas[_GEMM], "TN", *sizes, 1.0, out[d * at].place(d * column), out.shape[1])
        return
    product = scratch(0.0, height, width)
    _fortran(blas[_GEMM], "TN", *sizes, 0.0, product.data, width)
    for row in range(low, high):
        while rows[at] != source_rows[row]:
            at += 1
        for k in range(start, end):
            for i in range(d):
                target, place = out[d * at + i], source_rows[k] - first
                change = load(product[d * (row - low) + i], k - start, d)
                store(target, place, load(target, place, d) + change)


@kernel
def _factorise_signed(block: Array, signs: Array, sizes: Array) -> None:
    for i in range(block.shape[1]):
        for j in range(i + 1):
            rest = block[i, j]
            for k in range(j):
                rest -= block[i, k] * signs[k] * block[j, k]
            if j < i:
                block[i, j] = rest * signs[j] / block[j, j]
            else:
                signs[i] = -1.0 if rest < -_NOISE * sizes[i] else 1.0
                block[i, i] = call("sqrt.f64", DOUBLE, max(rest * signs[i], _NOISE * sizes[i]))


@kernel
def factorise(
    task: int, d: int, blas: Array, factor: Factor, tasks: Array, gathers: bool, divides: bool,
    matrix: Matrix, order: Array, places: Array, sizes: Array, failed: Array,
) -> None:  # fmt: skip
    """Factorise a run of pieces: if it `gathers`, up to the diagonal block; if it `divides`, below.

    If the array of signs is empty, a pivot that is not positive sets `failed`.
    """
    update_starts, updates, pieces, signs = factor[5], factor[6], factor[7], factor[8]
    for number in range(tasks[task, 0], tasks[task, 1]):
        piece = pieces[number]
        first, _, values = _panel(factor, d, piece[0])
        width = values.shape[1]
        if gathers and not failed[0]:
            _assemble(d, factor, matrix, order, places, piece)
            for k in range(update_starts[piece[0]], update_starts[piece[0] + 1]):
                _subtract(d, blas, factor, piece, updates[k])
            if not piece[1] and len(signs):
                _factorise_signed(values, signs[d * first :], sizes[d * first :])
            elif not piece[1] and _fortran(blas[_POTRF], "U", width, values.data, width, 0)[0]:
                failed[0] = True
        low, high = max(d * piece[1], width), d * piece[2]
        if divides and low < high and not failed[0]:
            below = values[low:].data
            _fortran(blas[_TRSM], "LUTN", width, high - low, 1.0, values.data, width, below, width)
            for row in range(low, high if len(signs) else 0):
                for k in range(width):
                    values[row, k] *= signs[d * first + k]


@kernel
def forwards(task: int, d: int, blas: Array, factor: Factor, tasks: Array, x: Array) -> None:
    """x ← L⁻¹ x. Here a task is a run of panels."""
    update_starts, updates = factor[5], factor[6]
    for panel in range(tasks[task, 0], tasks[task, 1]):
        first, _, values = _panel(factor, d, panel)
        _gather_forwards(d, blas, factor, updates, update_starts[panel:], values.shape[1], x)
        _fortran(
            blas[_TRSV], "UTN", values.shape[1], values.data, values.shape[1], x.place(d * first), 1
        )


@kernel
def _gather_forwards(
    d: int, blas: Array, factor: Factor, updates: Array, bounds: Array, most: int, x: Array
) -> None:
    product = scratch(0.0, most)
    for k in range(bounds[0], bounds[1]):
        first, rows, source = _panel(factor, d, updates[k, 0])
        start, end, width = updates[k, 1], updates[k, 2], source.shape[1]
        given = source[d * start :].data, width, x.place(d * first), 1, 0.0, product.data, 1
        _fortran(blas[_GEMV], "T", width, d * (end - start), 1.0, *given)
        for m in range(start, end):
            store(x, rows[m], load(x, rows[m], d) - load(product, m - start, d))


@kernel
def backwards(task: int, d: int, blas: Array, factor: Factor, tasks: Array, x: Array) -> None:
    """x ← L⁻ᵀ x."""
    count = variable(256)  # nodes at a time
    known = scratch(0.0, d * count)
    for panel in range(tasks[task, 1] - 1, tasks[task, 0] - 1, -1):
        first, rows, values = _panel(factor, d, panel)
        width, unknown = values.shape[1], x.place(d * first)
        for low in range(width // d, len(rows), count):
            high = min(low + count, len(rows))
            for k in range(low, high):
                store(known, k - low, load(x, rows[k], d))
            given = values[d * low :].data, width, known.data, 1, 1.0, unknown, 1
            _fortran(blas[_GEMV], "N", width, d * (high - low), -1.0, *given)
        _fortran(blas[_TRSV], "UNN", width, values.data, width, unknown, 1)
