"""Nodes and elements of Gmsh's format 2.2."""

from collections.abc import Iterator

import numpy as np

from gpuplast.arrays import HostArray, rows_by_value
from gpuplast.io.meshes.gmsh.cells import Elements, node_count
from gpuplast.io.meshes.gmsh.stream import BinaryStream, Stream, TextStream
from gpuplast.io.text import Source, tokens_by_line


def read_nodes(stream: Stream) -> tuple[HostArray, HostArray]:
    if isinstance(stream, BinaryStream):
        layout = [("label", f"{stream.order}i4"), ("point", f"{stream.order}f8", 3)]
        records = stream.records(layout, stream.text_count())
        return records["point"].astype(float), records["label"].astype(np.int64)
    table = stream.reals(4 * int(stream.sizes(1)[0])).reshape(-1, 4)
    if (table[:, 0] % 1).any():
        raise stream.error("a node up to here has too few or too many coordinates")
    return table[:, 1:], table[:, 0].astype(np.int64)


def read_parametric_nodes(
    source: Source, start: int, end: int, binary: bool
) -> tuple[HostArray, HostArray]:
    """Each line is a label and three coordinates, and then the node's place on its entity."""
    if binary:
        raise source.error(
            start,
            "Mesh.SaveParametric is not supported in binary format 2.2",
            "Save it in format 4.1, or without that option.",
        )
    values, (lengths, _) = source.numbers(start, end, float), tokens_by_line(source.data[start:end])
    if (
        not len(values)
        or values[0] != len(lengths) - 1
        or (lengths[1:] < 6).any()
        or lengths.sum() != len(values)
    ):
        raise source.error(start, "the count does not fit the nodes after it")
    table = values[np.cumsum(lengths)[:-1, None] + np.arange(4)]
    return table[:, 1:], table[:, 0].astype(np.int64)


def read_text_elements(source: Source, start: int, end: int) -> Iterator[Elements]:
    """Each line is: label, type, tag count, tags, nodes. The first tag is the physical group."""
    stream = TextStream(source, start, end, whole=True)
    lengths, offsets = tokens_by_line(source.data[start:end])
    count = int(stream.sizes(1)[0])
    if count != len(lengths) - 1 or lengths[0] != 1:
        raise stream.error(f"the count is {count:,}, but {len(lengths) - 1:,} elements follow")
    lengths, offsets = lengths[1:], start + offsets[1:]
    if count and lengths.min() < 4:
        raise source.error(offsets[lengths.argmin()], "the element is cut short")
    values, firsts = stream.integers(int(lengths.sum())), np.cumsum(lengths) - lengths
    codes, tag_counts = values[firsts + 1], values[firsts + 2]
    for code in np.unique(codes).tolist():
        rows = np.flatnonzero(codes == code)
        size = node_count(code, TextStream(source, offsets[rows[0]], offsets[rows[0]], whole=True))
        wrong = (lengths[rows] != 3 + tag_counts[rows] + size) | (tag_counts[rows] < 0)
        if wrong.any():
            raise source.error(offsets[rows[wrong.argmax()]], f"the element needs {size} nodes")
        starts = firsts[rows]
        nodes = values[(starts + 3 + tag_counts[rows])[:, None] + np.arange(size)]
        yield _elements(code, values[starts], nodes, values[starts + 3] * (tag_counts[rows] > 0))


def read_binary_elements(stream: BinaryStream) -> Iterator[Elements]:
    """Read blocks with a head of type, count and tag count. Gmsh often writes one per element."""
    remaining, values, at = stream.text_count(), stream.rest(), 0
    tables: dict[tuple[int, int], list[HostArray]] = {}
    while remaining > 0:
        head = values[at : at + 3]
        if len(head) < 3 or head[1] < 1 or head[2] < 0:
            raise stream.error(f"{remaining:,} elements are missing")
        code, count, tag_count = head.tolist()
        width = 1 + tag_count + node_count(code, stream)
        blocks = _run_of_blocks(values[at:], 3 + count * width)
        if not len(blocks):
            raise stream.error(f"the section cannot hold a block of {count:,} elements")
        tables.setdefault((code, tag_count), []).append(blocks[:, 3:].reshape(-1, width))
        at, remaining = at + blocks.size, remaining - len(blocks) * count
    if at < len(values) or remaining:
        raise stream.error("the section holds more than its counts say")
    for (code, tag_count), pieces in tables.items():
        table = np.vstack(pieces)
        yield _elements(code, table[:, 0], table[:, 1 + tag_count :], table[:, 1] * (tag_count > 0))


def _run_of_blocks(values: HostArray, size: int) -> HostArray:
    """The leading blocks of `size` values whose heads are all the same."""
    if size > len(values):
        return values[:0]
    blocks = values[: len(values) // size * size].reshape(-1, size)
    reach = 16
    while (alike := (blocks[:reach, :3] == values[:3]).all(axis=1)).all() and reach < len(blocks):
        reach *= 8
    return blocks if alike.all() else blocks[: alike.argmin()]


def _elements(code: int, labels: HostArray, nodes: HostArray, tags: HostArray) -> Elements:
    groups = rows_by_value(np.abs(tags))
    return Elements(code, labels, nodes, {tag: rows for tag, rows in groups if tag})
