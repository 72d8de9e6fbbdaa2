"""VTK's legacy format, in ASCII and binary, up to version 5.1."""

import math
import re
from pathlib import Path

import numpy as np

from gpuplast.arrays import HostArray, runs
from gpuplast.io.meshes.vtk.grid import Grid
from gpuplast.io.meshes.vtk.words import Words
from gpuplast.io.text import Source, with_plain_line_ends
from gpuplast.memory import require_host_memory

_HEADER = re.compile(
    rb"\s*# vtk DataFile[^\r\n]*(?:\r*\n|\r)[^\r\n]*\s+(ASCII|BINARY)\s", re.IGNORECASE
)
_LATTICES = ("STRUCTURED_POINTS", "STRUCTURED_GRID", "RECTILINEAR_GRID")
_WIDTHS = {
    "VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1,
    "EDGE_FLAGS": 1,
}  # fmt: skip
_CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])


def read_legacy(path: Path, data: bytes) -> Grid:
    header = _HEADER.match(data)
    if is_text := header and header[1].upper() == b"ASCII":
        header = _HEADER.match(data := with_plain_line_ends(data))
    if not header:
        raise Source(path, data).error(0, "this is not a VTK file")
    return _File(Words(Source(path, data), header.end(), not is_text)).grid()


class _File:
    def __init__(self, words: Words) -> None:
        self._words = words
        self._found: dict[str, HostArray] = {}
        self._tags: dict[str, dict[str, HostArray]] = {"": {}, "POINT_DATA": {}, "CELL_DATA": {}}
        self._section, self._count = "", 0
        kind = words.word().upper() if words.takes("DATASET") else "set with no DATASET"
        if kind not in ("UNSTRUCTURED_GRID", *_LATTICES):
            raise words.error(
                f"a {kind} is not supported",
                "Save it as an unstructured grid, with the filter Append Datasets.",
            )
        self._is_lattice = kind in _LATTICES
        while keyword := words.word().upper():
            if keyword in self._found:
                raise words.error(f"there is a second {keyword}")
            if not (self._read_geometry(keyword) or self._read_data(keyword)):
                raise words.error(f"{keyword[:30]!r} stands where a keyword belongs")

    def grid(self) -> Grid:
        tags = self._tags["POINT_DATA"], self._tags["CELL_DATA"]
        if self._is_lattice:
            return Grid(*self._lattice(), *tags)
        if "OFFSETS" not in self._found:
            self._split_cells()
        names = ("POINTS", "CONNECTIVITY", "OFFSETS", "CELL_TYPES")
        points, connectivity, offsets, types = map(self._part, names)
        return Grid(points, connectivity, offsets, types, *tags)

    def _part(self, name: str) -> HostArray:
        if name not in self._found:
            raise self._words.error(f"the file ends without {name}")
        return self._found[name]

    def _read_geometry(self, keyword: str) -> bool:
        words, found = self._words, self._found
        if keyword == "POINTS":
            found[keyword] = (
                words.array(words.count(), 3, words.word()).astype(float).reshape(-1, 3)
            )
        elif keyword in ("X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"):
            found[keyword] = words.array(words.count(), 1, words.word()).astype(float)
        elif keyword == "CELLS":
            count, size = words.count(), words.count()
            if words.takes("OFFSETS"):
                found["OFFSETS"] = found[keyword] = words.integers(count, words.word())
                if not words.takes("CONNECTIVITY"):
                    raise words.error("CONNECTIVITY belongs here")
                found["CONNECTIVITY"] = words.integers(size, words.word())
            else:
                found[keyword] = words.integers(size, "int")
        elif keyword == "CELL_TYPES":
            found[keyword] = words.integers(words.count(), "int")
        elif keyword == "DIMENSIONS":
            found[keyword] = np.array([words.count() for _ in range(3)])
        elif keyword in ("ORIGIN", "SPACING", "ASPECT_RATIO"):
            found["ORIGIN" if keyword == "ORIGIN" else "SPACING"] = words.reals_in_text(3)
        else:
            return False
        return True

    def _read_data(self, keyword: str) -> bool:
        words = self._words
        if keyword in ("POINT_DATA", "CELL_DATA"):
            self._section, self._count = keyword, words.count()
        elif keyword == "FIELD":
            words.word()
            for _ in range(words.count()):
                if (name := words.word()) != "NULL_ARRAY":
                    self._read_array(name, words.count(), words.count(), words.word())
        elif keyword == "SCALARS":
            name, kind, width = words.word(), words.word(), 1
            if not words.takes("LOOKUP_TABLE"):
                width = words.count()
                words.takes("LOOKUP_TABLE")
            words.word()
            self._read_array(name, width, self._count, kind)
        elif keyword in _WIDTHS:
            self._read_array(words.word(), _WIDTHS[keyword], self._count, words.word())
        elif keyword == "TEXTURE_COORDINATES":
            self._read_array(words.word(), words.count(), self._count, words.word())
        elif keyword in ("COLOR_SCALARS", "LOOKUP_TABLE"):
            name, count = words.word(), words.count()
            if keyword == "COLOR_SCALARS" and count == 1:  # how VTK writes scalars of one byte
                self._tags[self._section][name] = words.colours(self._count)
            else:
                words.colours(count * (4 if keyword == "LOOKUP_TABLE" else self._count))
        else:
            return False
        return True

    def _read_array(self, name: str, width: int, count: int, kind: str) -> None:
        if width == 1 and self._words.is_integer(kind):
            self._tags[self._section][name] = self._words.integers(count, kind)
        else:
            self._words.skip(count, width, kind)

    def _split_cells(self) -> None:
        """Find the offsets before version 5, where a cell is a count and then its nodes.

        Most types have one count, which is read from their first cell.
        """
        values, types = self._part("CELLS"), self._part("CELL_TYPES")
        usual = np.zeros(256, dtype=np.int64)
        codes = types.clip(0, 255)
        is_odd = np.isin(codes, (2, 4, 6, 7)) | (codes > 35)  # those of any size
        is_odd[np.unique(codes, return_index=True)[1]] = True
        sizes, start, done = np.empty_like(types), 0, 0
        for cell in [*np.flatnonzero(is_odd).tolist(), len(types)]:
            sizes[done:cell] = usual[codes[done:cell]]
            start += int(sizes[done:cell].sum()) + cell - done
            if cell < len(types) and 0 <= start < len(values):
                usual[codes[cell]] = np.clip(values[start], 0, len(values))
            done = cell
        heads = np.cumsum(sizes + 1) - sizes - 1
        if start != len(values) or (values[heads] != sizes).any():
            raise self._words.error("CELLS does not agree with CELL_TYPES")
        self._found["OFFSETS"] = np.append(0, np.cumsum(sizes))
        self._found["CONNECTIVITY"] = values[runs(heads + 1, sizes)]

    def _lattice(self) -> tuple[HostArray, HostArray, HostArray, HostArray]:
        counts, found = self._part("DIMENSIONS"), self._found
        node_count, spanned = math.prod(counts.tolist()), np.flatnonzero(counts > 1)
        if not node_count or len(spanned) < 2:
            raise self._words.error("its DIMENSIONS span no area or volume")
        require_host_memory(600 * node_count, f"The grid of {self._words.source.path}")
        if "POINTS" in found:
            points = found["POINTS"]
        else:
            origin, spacing = found.get("ORIGIN", np.zeros(3)), found.get("SPACING", np.ones(3))
            axes = [
                found.get(f"{name}_COORDINATES", origin[k] + spacing[k] * np.arange(counts[k]))
                for k, name in enumerate("XYZ")
            ]
            if list(map(len, axes)) != counts.tolist():
                raise self._words.error("its coordinates do not agree with its DIMENSIONS")
            points = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3)
        if len(points) != node_count:
            raise self._words.error("its POINTS do not agree with its DIMENSIONS")
        d, strides = len(spanned), np.cumprod([1, *counts[:2]])[spanned]
        corners = np.vstack([_CORNERS, _CORNERS + np.array([0, 0, 1])])[: 2**d, :d] @ strides
        firsts = np.arange(node_count).reshape(counts[spanned][::-1])[(slice(-1),) * d].ravel()
        offsets, types = (
            2**d * np.arange(len(firsts) + 1),
            np.full(len(firsts), 9 if d == 2 else 12),
        )
        return points, (firsts[:, None] + corners).ravel(), offsets, types
