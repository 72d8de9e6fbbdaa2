"""Medit's meshes, as text (.mesh) or binary (.meshb)."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.elements import CELL_TYPES
from gpuplast.errors import InputError, located, log
from gpuplast.io.meshes.gmsh.cells import ORDERS
from gpuplast.io.meshes.tags import Block, add_blocks
from gpuplast.io.text import Source, read_bytes, read_raw, with_plain_line_ends, word_starts
from gpuplast.mesh.builders.builder import MeshBuilder

_CELLS = {
    "Edges": "line2", "Triangles": "tri3", "Quadrilaterals": "quad4", "Tetrahedra": "tet4",
    "Prisms": "wedge6", "Hexahedra": "hex8", "Hexaedra": "hex8", "EdgesP2": "line3",
    "TrianglesP2": "tri6", "QuadrilateralsQ2": "quad9", "TetrahedraP2": "tet10",
}  # fmt: skip
_REFUSED = re.compile(r"Pyramids|Polygons|Polyhedra|(?!HOSol).*[PQ]\d(Ordering)?", re.IGNORECASE)
_HARMLESS = re.compile(
    r"Corners|Ridges|Required.*|Normal.*|Tangent.*|.*OnGeometric.*|.*SolAt.*", re.IGNORECASE
)
_CODES = {
    3: "Dimension", 4: "Vertices", 5: "Edges", 6: "Triangles", 7: "Quadrilaterals", 8: "Tetrahedra",
    9: "Prisms", 10: "Hexahedra", 24: "TrianglesP2", 25: "EdgesP2", 27: "QuadrilateralsQ2",
    30: "TetrahedraP2", 33: "HexahedraQ2", 46: "Polyhedra", 47: "Polygons", 49: "Pyramids",
    54: "End", 86: "PrismsP2", 87: "PyramidsP2", 13: "Corners", 14: "Ridges",
    **dict.fromkeys(range(15, 19), "Required"), **dict.fromkeys((20, 21, 22, 60), "Normals"),
    **dict.fromkeys((19, 59, 61), "Tangents"), **dict.fromkeys(range(88, 94), "CellsP3"),
    **dict.fromkeys(range(96, 104), "CellsP3"), **dict.fromkeys(range(127, 141, 2), "P2Ordering"),
}  # fmt: skip
_SPELLINGS = {
    name.lower(): name for name in (*_CELLS, "Dimension", "Vertices", "End", "MeshVersionFormatted")
}
_MISNAMED = ("quad8", "quad9", "hex20", "hex27")
_TAG = "medit:ref"


def read(path: Path) -> MeshBuilder:
    file = _Binary(path) if path.suffix.lower() == ".meshb" else _Text(path)
    dimension, vertices, blocks, first, unread = 0, None, [], 1, dict[str, None]()
    for name, start, end in file.sections():
        if name == "Dimension":
            dimension = file.number(start, end)
        elif name == "Vertices":
            if dimension not in (2, 3) or vertices:
                raise file.error(start, "the Vertices come once, after a Dimension of 2 or 3")
            vertices = file.table(start, end, dimension, 1)
        elif name in _CELLS:
            cell_type, order = CELL_TYPES[_CELLS[name]], None
            # Gmsh lists quadrilaterals and bricks of second order under the plain names.
            if (listed := f"{cell_type.shape}{file.width(start, end) - 1}") in _MISNAMED:
                cell_type, order = CELL_TYPES[listed], ORDERS.get(listed)
            _, table = file.table(start, end, 0, cell_type.node_count + 1)
            if len(table):
                nodes, labels = table[:, order or slice(-1)] - 1, first + np.arange(len(table))
                blocks.append(Block(cell_type, nodes, labels, {_TAG: table[:, -1]}))
            first += len(table)
        elif _REFUSED.fullmatch(name):
            raise file.error(
                start,
                f"{name} are not supported",
                "Save the mesh in another format, or with other cells.",
            )
        elif name != "MeshVersionFormatted" and not _HARMLESS.fullmatch(name):
            unread[name[:30]] = None
    if not vertices:
        raise InputError(f"{path} has no Vertices, so it is no Medit mesh. Export it again.")
    if unread:
        log.warning("%s: these keywords are not read: %s.", path.name, ", ".join(list(unread)[:20]))
    points, tags = vertices
    with located(path):
        builder = MeshBuilder(points, 1 + np.arange(len(points)), by_row=True)
        add_blocks(builder, blocks, {_TAG: tags[:, 0]})
    return builder


class _Text(Source):
    def __init__(self, path: Path) -> None:
        super().__init__(path, re.sub(rb"#.*", b"", with_plain_line_ends(read_bytes(path))))

    def sections(self) -> Iterator[tuple[str, int, int]]:
        """Each keyword, and the bounds of what follows it."""
        letters = np.frombuffer(b" " + self.data, np.uint8)
        is_first = (letters[:-1] <= 32) & ((letters[1:] | 32) - np.uint8(97) < 26)
        starts = np.flatnonzero(is_first).tolist()
        for start, end in zip(starts, [*starts[1:], len(self.data)], strict=False):
            word = self.data[start : start + 80].split()[0].decode(errors="replace")
            if word.lower() == "end":
                return
            yield _SPELLINGS.get(word.lower(), word), start + len(word), end

    def number(self, start: int, end: int) -> int:
        return int(self.numbers(start, end, np.int64).sum())

    def width(self, start: int, end: int) -> int:
        """The count of numbers in each row of a table."""
        words = start + word_starts(self.data[start:end])
        count = self.number(start, int(words[1])) if len(words) > 1 else 0
        return (len(words) - 1) // count if count > 0 else 0

    def table(self, start: int, end: int, reals: int, integers: int) -> tuple[HostArray, HostArray]:
        values, width = self.numbers(start, end, float if reals else np.int64), reals + integers
        if not len(values) or values[0] * width != len(values) - 1:
            raise self.error(start, f"the count does not fit the rows of {width} numbers after it")
        table = values[1:].reshape(-1, width)
        if reals and (table[:, reals:] % 1).any():
            raise self.error(start, "a vertex has too few or too many coordinates")
        return table[:, :reals], table[:, reals:].astype(np.int64)


class _Binary:
    """A section is its code, the offset of the next, a count, and then its rows."""

    def __init__(self, path: Path) -> None:
        self._path, self._data = path, read_raw(path)
        self._order: Literal["<", ">"] = "<" if self._data.startswith(b"\1") else ">"
        one, version = self._items("i4", 0, 2).tolist()
        if one != 1 or version not in (1, 2, 3, 4):
            raise self.error(0, "this is not a binary Medit mesh")
        self._real = "f4" if version == 1 else "f8"
        self._offset, self._integer = (f"i{8 if version > least else 4}" for least in (2, 3))

    def sections(self) -> Iterator[tuple[str, int, int]]:
        at = 8
        while (code := self.number(at, 0)) != 54:
            start, end = at + 4 + int(self._offset[1]), int(self._items(self._offset, at + 4, 1)[0])
            if end < start:
                raise self.error(at, "a section ends before it starts")
            yield _CODES.get(code, f"number {code}"), start, end
            at = end

    def number(self, start: int, _: int) -> int:
        return int(self._items("i4", start, 1)[0])

    def width(self, *_: int) -> int:
        """The width is unknown in a binary file, where only the keyword tells the type of cell."""
        return 0

    def table(self, start: int, _: int, reals: int, integers: int) -> tuple[HostArray, HostArray]:
        row = [("reals", self._real, (reals,)), ("integers", self._integer, (integers,))]
        count = int(self._items(self._integer, start, 1)[0])
        rows = self._items(np.dtype(row), start + int(self._integer[1]), count)
        return rows["reals"].astype(float), rows["integers"].astype(np.int64)

    def error(
        self, offset: int, complaint: str, remedy: str = "Export the mesh again."
    ) -> InputError:
        return InputError(f"{self._path}, byte {offset:,}: {complaint}. {remedy}")

    def _items(self, kind: str | np.dtype[np.void], start: int, count: int) -> HostArray:
        dtype = np.dtype(kind).newbyteorder(self._order)
        if count < 0 or start + count * dtype.itemsize > len(self._data):
            raise self.error(start, "the file ends early, so it is truncated or malformed")
        return np.frombuffer(self._data, dtype, count, start)
