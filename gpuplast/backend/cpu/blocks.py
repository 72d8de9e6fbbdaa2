"""The small dense blocks of a sparse matrix, each held in one of the vectors of `simd`."""

from functools import reduce
from typing import Any

from numba import types

from gpuplast.backend.cpu.simd import INDEX, Definition, Vector, intrinsic, shuffle


def _address(context: Any, builder: Any, array_type: Any, array: Any, row: Any, count: int) -> Any:
    """A pointer to a vector of `count` items: row `row` of the array, seen as (rows, count)."""
    data = context.make_array(array_type)(context, builder, array).data
    first = builder.gep(data, [builder.mul(row, row.type(count))], inbounds=True)
    vector = context.get_value_type(Vector(array_type.dtype, count))
    return builder.bitcast(first, vector.as_pointer())


@intrinsic
def load(_: Any, array: Any, row: Any, height: Any, width: Any) -> Definition:
    """Block `row` of a contiguous array seen as (blocks, height, width), flattened."""
    count = len(height) * len(width)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args[0], args[1], count), align=4)

    return Vector(array.dtype, count)(array, types.intp, height, width), emit


@intrinsic
def store(_: Any, array: Any, row: Any, block: Any) -> Definition:
    """The inverse of `load`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        address = _address(context, builder, array, args[0], args[1], block.count)
        builder.store(args[2], address, align=4)

    return types.void(array, types.intp, Vector(array.dtype, block.count)), emit


@intrinsic
def zero_block(_: Any, array: Any, height: Any, width: Any) -> Definition:
    """A block of zeros, in the precision of `array`."""
    block = Vector(array.dtype, len(height) * len(width))
    return block(array, height, width), lambda context, *_: context.get_value_type(block)(None)


@intrinsic
def tile(_: Any, vector: Any, height: Any) -> Definition:
    """The block with `vector` in each of its rows."""
    picks = list(range(vector.count)) * len(height)
    signature = Vector(vector.dtype, len(picks))(vector, height)
    return signature, lambda _, builder, __, args: shuffle(builder, args[0], picks)


@intrinsic
def row_sums(_: Any, block: Any, height: Any) -> Definition:
    """The sum of each row of a block."""
    width = block.count // len(height)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        columns = [
            shuffle(builder, args[0], list(range(j, block.count, width))) for j in range(width)
        ]
        total = columns[0]
        for column in columns[1:]:
            total = builder.fadd(total, column)
        return total

    return Vector(block.dtype, len(height))(block, height), emit


@intrinsic
def add_block_product(_: Any, total: Any, a: Any, b: Any, inner: Any) -> Definition:
    """total + a b, for blocks whose common size is `inner`."""
    depth = len(inner)
    width = b.count // depth
    entries = [divmod(entry, width) for entry in range(total.count)]

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        result = args[0]
        for k in range(depth):
            left = shuffle(builder, args[1], [i * depth + k for i, _ in entries])
            right = shuffle(builder, args[2], [k * width + j for _, j in entries])
            product = builder.fmul(left, right, flags=["contract"])
            result = builder.fadd(result, product, flags=["contract"])
        return result

    return total(total, a, b, inner), emit


def _row_lanes(dtype: Any, width: Any) -> Vector:
    # LLVM takes a vector apart at each turn of a loop, unless its length is a power of two.
    return Vector(dtype, 1 << (len(width) - 1).bit_length())


def _row_windows(height: int, width: int, lanes: int) -> list[tuple[int, int]]:
    """For each row of a block: where to load `lanes` items within the block, and its first lane."""
    offsets = [min(row * width, height * width - lanes) for row in range(height)]
    return [(offset, row * width - offset) for row, offset in enumerate(offsets)]


@intrinsic
def zero_rows(_: Any, array: Any, height: Any, width: Any) -> Definition:
    """The start of a sum of products of blocks and vectors: a vector for each row."""
    rows = types.UniTuple(_row_lanes(array.dtype, width), len(height))
    return rows(array, height, width), lambda context, *_: context.get_value_type(rows)(None)


@intrinsic
def add_row_products(_: Any, rows: Any, array: Any, index: Any, vector: Any) -> Definition:
    """`rows` plus each row of block `index` times `vector`, item by item.

    A row is loaded in one piece, with items of its neighbours in the lanes that it does not need.
    """
    width, lanes = vector.count, rows.dtype.count

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        totals, kind = args[0], context.get_value_type(rows.dtype)
        block = _address(context, builder, array, args[1], args[2], len(rows) * width)
        items = builder.bitcast(block, kind.element.as_pointer())
        for row, (offset, first) in enumerate(_row_windows(len(rows), width, lanes)):
            address = builder.bitcast(builder.gep(items, [INDEX(offset)]), kind.as_pointer())
            factor = shuffle(builder, args[3], [(lane - first) % width for lane in range(lanes)])
            product = builder.fmul(builder.load(address, align=4), factor, flags=["contract"])
            total = builder.fadd(builder.extract_value(totals, row), product, flags=["contract"])
            totals = builder.insert_value(totals, total, row)
        return totals

    return rows(rows, array, types.intp, vector), emit


@intrinsic
def row_totals(_: Any, rows: Any, width: Any) -> Definition:
    """The end of such a sum: one vector, with an item for each row."""
    totals = Vector(rows.dtype.dtype, len(rows))

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        result = context.get_value_type(totals)(None)
        for row, (_, first) in enumerate(_row_windows(len(rows), len(width), rows.dtype.count)):
            lanes = builder.extract_value(args[0], row)
            own = [builder.extract_element(lanes, INDEX(first + k)) for k in range(len(width))]
            result = builder.insert_element(result, reduce(builder.fadd, own), INDEX(row))
        return result

    return totals(rows, width), emit
