"""The block matrix–vector product, the smoother, and the vector updates of CG."""

from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend.cpu.blocks import (
    add_row_products,
    load,
    row_sums,
    row_totals,
    store,
    tile,
    zero_block,
    zero_rows,
)
from gpuplast.backend.cpu.jit import Size, helper, inlined, parallel_range, signed, threaded

_ONE = (0,)
_EIGHT = (0,) * 8
_ROWS = 128  # block rows in a task
_ITEMS = 2048  # vector entries in a task; it fixes the order of sums


@inlined
def _row_product(
    height: Size,
    width: Size,
    starts: HostArray,
    columns: HostArray,
    values: HostArray,
    row: int,
    x: HostArray,
) -> Any:
    totals = zero_rows(values, height, width)
    for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
        totals = add_row_products(totals, values, k, load(x, columns[k], _ONE, width))
    return row_totals(totals, width)


@helper
def _multiply_rows(
    height: Size,
    width: Size,
    starts: HostArray,
    columns: HostArray,
    values: HostArray,
    x: HostArray,
    scale: float,
    base: HostArray,
    out: HostArray,
    task: int,
) -> None:
    for row in range(task * _ROWS, min((task + 1) * _ROWS, len(starts) - 1)):
        product = _row_product(height, width, starts, columns, values, row, x) * scale
        if len(base):
            product += load(base, row, height, _ONE)
        store(out, row, product)


@threaded
def multiply(
    height: Size,
    width: Size,
    starts: HostArray,
    columns: HostArray,
    values: HostArray,
    x: HostArray,
    scale: float,
    base: HostArray,
    out: HostArray,
) -> None:
    for task in parallel_range((len(starts) - 2) // _ROWS + 1):
        _multiply_rows(height, width, starts, columns, values, x, scale, base, out, signed(task))


@helper
def _smooth_rows(
    height: Size,
    starts: HostArray,
    columns: HostArray,
    values: HostArray,
    inverse_diagonal: HostArray,
    rhs: HostArray,
    x: HostArray,
    previous: HostArray,
    momentum: float,
    damping: float,
    task: int,
) -> None:
    for row in range(task * _ROWS, min((task + 1) * _ROWS, len(starts) - 1)):
        product = _row_product(height, height, starts, columns, values, row, x)
        residual = tile(load(rhs, row, height, _ONE) - product, height)
        correction = row_sums(load(inverse_diagonal, row, height, height) * residual, height)
        current = load(x, row, height, _ONE)
        change = current - load(previous, row, height, _ONE)
        store(previous, row, current + change * momentum + correction * damping)


@threaded
def smooth(
    height: Size,
    starts: HostArray,
    columns: HostArray,
    values: HostArray,
    inverse_diagonal: HostArray,
    rhs: HostArray,
    x: HostArray,
    previous: HostArray,
    momentum: float,
    damping: float,
) -> None:
    for task in parallel_range((len(starts) - 2) // _ROWS + 1):
        _smooth_rows(
            height, starts, columns, values, inverse_diagonal,
            rhs, x, previous, momentum, damping, signed(task),
        )  # fmt: skip


@helper
def _partial_dots(rows: HostArray, x: HostArray, out: HostArray, task: int) -> None:
    first, end = task * _ITEMS, min((task + 1) * _ITEMS, len(x))
    for k in range(len(rows)):
        row = rows[k]
        lanes = zero_block(x, _ONE, _EIGHT)
        for eight in range(first // 8, end // 8):
            lanes += load(row, eight, _ONE, _EIGHT) * load(x, eight, _ONE, _EIGHT)
        store(out[task], k, row_sums(lanes, _ONE))
        for i in range(end - end % 8, end):
            out[task, k] += row[i] * x[i]


@threaded
def dots(rows: HostArray, x: HostArray, out: HostArray) -> None:
    partial = np.empty(((len(x) - 1) // _ITEMS + 1, len(rows)))
    for task in parallel_range(len(partial)):
        _partial_dots(rows, x, partial, signed(task))
    for k in range(len(rows)):
        out[k] = 0.0
        for task in range(len(partial)):
            out[k] += partial[task, k]


@helper
def _add_rows(rows: HostArray, coefficients: HostArray, out: HostArray, task: int) -> None:
    for k in range(len(rows)):
        row, coefficient = rows[k], coefficients[k]
        for i in range(np.uint64(task * _ITEMS), np.uint64(min((task + 1) * _ITEMS, len(out)))):
            out[i] += coefficient * row[i]


@threaded
def add_rows(rows: HostArray, coefficients: HostArray, out: HostArray) -> None:
    for task in parallel_range((len(out) - 1) // _ITEMS + 1):
        _add_rows(rows, coefficients, out, signed(task))


@threaded
def advance(step: float, p: HostArray, q: HostArray, x: HostArray, r: HostArray) -> None:
    for i in parallel_range(len(x)):
        x[i] += step * p[i]
        r[i] -= step * q[i]


@threaded
def redirect(ratio: float, z: HostArray, p: HostArray) -> None:
    for i in parallel_range(len(p)):
        p[i] = z[i] + ratio * p[i]


@threaded
def copy(values: HostArray, scale: float, out: HostArray) -> None:
    for i in parallel_range(len(out)):
        out[i] = scale * values[i]
