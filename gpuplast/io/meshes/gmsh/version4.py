"""Entities, nodes and elements of Gmsh's format 4.1."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.io.meshes.gmsh.cells import Elements, node_count
from gpuplast.io.meshes.gmsh.stream import Stream

Physicals = dict[tuple[int, int], list[int]]
"""The physical groups of each entity (dimension, tag)."""


def read_entities(stream: Stream, partitioned: bool) -> Physicals:
    def listed() -> HostArray:
        return stream.integers(int(stream.sizes(1)[0]))

    if partitioned:
        _, ghosts = stream.sizes(2).tolist()
        stream.integers(2 * ghosts)
    physicals = {}
    for dimension, count in enumerate(stream.sizes(4).tolist()):
        for _ in range(count):
            tag, parent_dimension = int(stream.integers(1)[0]), dimension
            if partitioned:
                parent_dimension = int(stream.integers(2)[0])
                listed()
            stream.reals(6 if dimension else 3)
            # The seams between partitions inherit the groups of what they cut.
            groups = np.abs(listed()).tolist()
            physicals[dimension, tag] = groups if parent_dimension == dimension else []
            if dimension:
                listed()
    return physicals


def read_nodes(stream: Stream) -> tuple[HostArray, HostArray]:
    blocks, total, _, _ = stream.sizes(4).tolist()
    points, labels = [np.empty((0, 3))], [np.empty(0, dtype=np.int64)]
    for _ in range(blocks):
        dimension, _, parametric = stream.integers(3).tolist()
        if not 0 <= dimension <= 3:
            raise stream.error(f"a block of nodes has the dimension {dimension}")
        count, width = int(stream.sizes(1)[0]), 3 + dimension if parametric else 3
        labels.append(stream.sizes(count))
        points.append(stream.reals(count * width).reshape(count, width)[:, :3])
    _check_total(stream, total, sum(map(len, labels)), "nodes")
    return np.vstack(points), np.concatenate(labels)


def read_elements(stream: Stream, physicals: Physicals) -> Iterator[Elements]:
    blocks, total, _, _ = stream.sizes(4).tolist()
    tables: dict[int, list[HostArray]] = defaultdict(list)
    counts: dict[int, int] = defaultdict(int)
    groups: dict[int, dict[int, list[HostArray]]] = defaultdict(lambda: defaultdict(list))
    for _ in range(blocks):
        dimension, entity, code = stream.integers(3).tolist()
        width = 1 + node_count(code, stream)
        tables[code].append(
            table := stream.sizes(int(stream.sizes(1)[0]) * width).reshape(-1, width)
        )
        for tag in physicals.get((dimension, entity), []):
            groups[code][tag].append(np.arange(counts[code], counts[code] + len(table)))
        counts[code] += len(table)
    _check_total(stream, total, sum(counts.values()), "elements")
    stream.finish()
    for code, code_tables in tables.items():
        table = np.concatenate(code_tables) if len(code_tables) > 1 else code_tables[0]
        rows = {tag: np.concatenate(pieces) for tag, pieces in groups[code].items()}
        yield Elements(code, table[:, 0], table[:, 1:], rows)


def _check_total(stream: Stream, total: int, found: int, noun: str) -> None:
    if total != found:
        raise stream.error(f"the section's count is {total:,} {noun}, but it holds {found:,}")
