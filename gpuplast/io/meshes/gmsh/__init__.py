"""Gmsh meshes in the formats 2.2 and 4.1, ASCII and binary."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from gpuplast.errors import located, log
from gpuplast.io.meshes.gmsh import version2, version4
from gpuplast.io.meshes.gmsh.cells import POINT, Elements
from gpuplast.io.meshes.gmsh.stream import BinaryStream, Stream, TextStream
from gpuplast.io.text import Source, decoded, read_bytes, with_plain_line_ends
from gpuplast.mesh.builders.builder import MeshBuilder

_HEADER = re.compile(rb"\$MeshFormat\s+(\d)[.\d]*?(?:\.(\d))?\s+([01])\s+([48])[ \t]*\r?[\r\n]")
_OPENING = re.compile(rb"\$(\w+)[ \t\r]*\n")
_NAME = re.compile(rb'\s*(\d)\s+(-?\d{1,15})\s+"?(.*?)"?\s*')
_READ = ("Nodes", "ParametricNodes", "Elements", "Entities", "PartitionedEntities", "PhysicalNames")
_KINDS = ("point", "curve", "surface", "volume")


def read(path: Path) -> MeshBuilder:
    file = _File(path)
    if file.version == 2:
        if "ParametricNodes" in file.sections:
            points, labels = version2.read_parametric_nodes(
                file.source, *file.section("ParametricNodes"), file.binary
            )
        else:
            points, labels = version2.read_nodes(stream := file.stream("Nodes"))
            stream.finish()
        if file.binary:
            elements = list(version2.read_binary_elements(file.binary_stream("Elements")))
        else:
            elements = list(version2.read_text_elements(file.source, *file.section("Elements")))
    else:
        physicals: version4.Physicals = {}
        for name in ("Entities", "PartitionedEntities"):
            if name in file.sections:
                physicals |= version4.read_entities(file.stream(name), name != "Entities")
        points, labels = version4.read_nodes(stream := file.stream("Nodes"))
        stream.finish()
        elements = list(version4.read_elements(file.stream("Elements", whole=True), physicals))
    names = _group_names(given := file.physical_names(), elements)
    if given and not names and file.version == 2:
        log.warning(
            "%s names groups, but no element is in one: Mesh.SaveAll zeroes the tags in format "
            "2.2. Save it in format 4.1, or without that option.",
            path.name,
        )
    with located(path):
        builder = MeshBuilder(points, labels)
        for block in elements:
            if block.code != POINT:
                handle = builder.add_elements(
                    block.cell_type, block.nodes_in_vtk_order(), block.labels
                )
            for tag, rows in block.groups.items():
                name = names[block.dimension, tag]
                if block.code == POINT:
                    builder.group_points(name, block.nodes[rows])
                else:
                    builder.group_elements(name, handle, rows)
    return builder


def _group_names(
    given: dict[tuple[int, int], str], elements: Iterable[Elements]
) -> dict[tuple[int, int], str]:
    """The name of each physical group that has elements, by its dimension and tag.

    A group with no name goes by its number, or as "curve 1" where that would be ambiguous. A number
    that is both a region and one boundary is not: `region` and `on` tell them apart.
    """
    used = {(block.dimension, tag) for block in elements for tag in block.groups}
    top = max((block.dimension for block in elements), default=0)
    lower = Counter(tag for dimension, tag in used - given.keys() if dimension < top)
    return {
        (dimension, tag): given.get((dimension, tag))
        or (f"{_KINDS[dimension]} {tag}" if dimension < top and lower[tag] > 1 else str(tag))
        for dimension, tag in used
    }


class _File:
    def __init__(self, path: Path) -> None:
        data = read_bytes(path)
        header = _HEADER.search(data, 0, 65536)
        if not header or (header[1], header[2]) not in ((b"4", b"1"), (b"2", header[2])):
            raise Source(path, data).error(
                header.start() if header else 0,
                "this is not a Gmsh mesh of version 2.2 or 4.1",
                "Save it from Gmsh in one of those.",
            )
        self.version, self.binary = int(header[1]), header[3] == b"1"
        self._size_bytes = int(header[4])
        self._order = ">" if data[header.end() : header.end() + 4] == b"\0\0\0\1" else "<"
        self.source = Source(path, data if self.binary else with_plain_line_ends(data))
        self.sections = self._find_sections()

    def _find_sections(self) -> dict[str, tuple[int, int]]:
        data, at = self.source.data, 0
        sections: dict[str, tuple[int, int]] = {}
        while opening := _OPENING.search(data, at):
            name, end = opening[1].decode(), data.find(b"$End" + opening[1], opening.end())
            if end < 0:
                raise self.source.error(
                    len(data), f"the file ends inside ${name}, so it is truncated or malformed"
                )
            if name in sections and name in _READ:
                raise self.source.error(opening.start(), f"there is a second ${name}")
            sections[name], at = (opening.end(), end), end + 4
        return sections

    def section(self, name: str) -> tuple[int, int]:
        if name not in self.sections:
            raise self.source.error(len(self.source.data), f"the file ends without ${name}")
        return self.sections[name]

    def stream(self, name: str, whole: bool = False) -> Stream:
        if self.binary:
            return self.binary_stream(name)
        # An empty entity has the largest number there is for its bounds.
        limit = math.inf if name.endswith("Entities") else 2**53
        return TextStream(self.source, *self.section(name), whole, limit)

    def binary_stream(self, name: str) -> BinaryStream:
        return BinaryStream(self.source, *self.section(name), self._order, self._size_bytes)

    def physical_names(self) -> dict[tuple[int, int], str]:
        start, end = self.sections.get("PhysicalNames", (0, 0))
        names: dict[tuple[int, int], str] = {}
        for line in list(re.compile(rb"\S[^\n]*").finditer(self.source.data, start, end))[1:]:
            if not (entry := _NAME.fullmatch(line[0])):
                raise self.source.error(line.start(), 'a line of the form 2 1 "name" belongs here')
            key, name = (int(entry[1]), abs(int(entry[2]))), decoded(entry[3], self.source.path)
            if names.setdefault(key, name) != name:  # a sign only turns the elements over
                raise self.source.error(
                    line.start(), f"two groups have the number {key[1]}", "Give each its own."
                )
        return names
