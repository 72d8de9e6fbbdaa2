"""The small dense blocks of a sparse matrix, each held in one vector, row by row."""

import operator
from functools import reduce
from typing import Any, TypeAlias

from gpuplast.backend.cpu.compiler import Array, Value, call
from gpuplast.backend.cpu.compiler.text import text
from gpuplast.backend.cpu.compiler.values import Kind, converted, vector_of
from gpuplast.backend.cpu.kernels.simd import zeros

Rows: TypeAlias = tuple[Any, ...]


def load(array: Array, index: Any, size: int) -> Any:
    """Block `index` of an array that is seen as (blocks, size)."""
    return _vector_at(array, index * size, size)


def store(array: Array, index: Any, block: Any) -> None:
    rounded = converted(block, Kind(array.kind.item, len(block)))
    place = array.checked(array.place(index * len(block)), len(block))
    text.do(f"store {rounded}, {place}, align 4")


def prefetch(array: Array, item: Any) -> None:
    """Ask for the cache line of an item. It may lie past the end."""
    to_read, to_keep, as_data = (Value(Kind("i32"), digit) for digit in "031")
    call("prefetch.p0", None, array.place(item), to_read, to_keep, as_data)


def transposed(block: Any, height: int) -> Any:
    """The transpose of a block of that height."""
    width = len(block) // height
    return block[[i * width + j for j in range(width) for i in range(height)]]


def add_block_product(total: Any, a: Any, b: Any, inner: int) -> Any:
    """total + a b, for blocks whose common size is `inner`."""
    width = len(b) // inner
    entries = [divmod(entry, width) for entry in range(len(total))]
    left, right = (converted(block, Kind(total.kind.item, len(block))) for block in (a, b))
    for k in range(inner):
        total += (
            left[[i * inner + k for i, _ in entries]] * right[[k * width + j for _, j in entries]]
        )
    return total


# Products with vectors take a block row by row. A row is loaded in one piece, whose length is a
# power of two, as LLVM would take any other apart at each turn of a loop. Spare lanes are junk.


def zero_row(like: Array, width: int) -> Any:
    return zeros(like, 1 << (width - 1).bit_length())


def zero_rows(like: Array, height: int, width: int) -> Rows:
    """The start of a sum of products of blocks and vectors."""
    return (zero_row(like, width),) * height


def load_rows(array: Array, index: Any, like: Array, height: int, width: int) -> Rows:
    """Block `index`, in the precision of `like`. It reads nothing outside the block."""
    size, kind, rows = height * width, zero_row(like, width).kind, []
    for start in range(0, size, width):
        offset = min(start, size - kind.lanes)
        row = _vector_at(array, index * size + offset, kind.lanes)
        rows.append(
            converted(row[[(k + start - offset) % len(row) for k in range(len(row))]], kind)
        )
    return tuple(rows)


def add_row_products(totals: Rows, rows: Rows, vector: Any) -> Rows:
    """`totals` plus each of `rows` times `vector`, item by item."""
    factor = vector[[lane % len(vector) for lane in range(len(rows[0]))]]
    return tuple(total + row * factor for total, row in zip(totals, rows, strict=True))


def row_totals(rows: Rows, width: int) -> Any:
    """Finish a sum from `add_row_products`: one vector, with an item for each row."""
    return vector_of([reduce(operator.add, (row[k] for k in range(width))) for row in rows])


def combined_rows(rows: Rows, vector: Any) -> Any:
    """Σ vector[i] rows[i]: the product with the block's transpose, as a row."""
    return reduce(operator.add, (row * vector[[i] * len(row)] for i, row in enumerate(rows)))


def trimmed(row: Any, width: int) -> Any:
    """A row without its spare lanes."""
    return row[list(range(width))]


def _vector_at(array: Array, item: Any, lanes: int) -> Value:
    kind, place = Kind(array.kind.item, lanes), array.checked(array.place(item), lanes)
    return Value(kind, text.put(f"load {kind}, {place}, align 4"))
