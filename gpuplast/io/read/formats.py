"""Mesh formats that libraries read for us. They come with the extra `formats`."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.elements import CELL_TYPES
from gpuplast.errors import GpuplastError, InputError, located
from gpuplast.io.read.exodus import read_exodus
from gpuplast.io.read.text import read_bytes, with_plain_line_ends
from gpuplast.mesh.builder import MeshBuilder

_FORMATS = {
    **dict.fromkeys([".e", ".exo", ".ex2", ".exii", ".g", ".gen"], "exodus"),
    **dict.fromkeys([".bdf", ".nas", ".fem", ".dat"], "nastran"),
    ".vtu": "vtu",
    ".vtk": "vtk",
    ".mesh": "medit",
    ".meshb": "medit",
    ".med": "med",
}
_CELLS = {
    "line": "line2", "line3": "line3", "triangle": "tri3", "triangle6": "tri6", "quad": "quad4",
    "quad8": "quad8", "quad9": "quad9", "tetra": "tet4", "tetra10": "tet10", "wedge": "wedge6",
    "wedge15": "wedge15", "hexahedron": "hex8", "hexahedron20": "hex20", "hexahedron27": "hex27",
}  # fmt: skip
_MAX_TAGS = 1000  # an array with more values is a numbering, not a grouping
_NOT_TAGS = ("cell_tags", "point_tags", "node_id", "cell_id", "gmsh:geometrical")


def read_other(path: Path) -> MeshBuilder:
    if (kind := _FORMATS.get(path.suffix.lower())) is None:
        raise InputError(
            f"{path} is in no known mesh format. Give a file that ends in .msh, .inp, "
            f"{', '.join(_FORMATS)}."
        )
    with located(path), _library_errors(kind):
        return read_exodus(path) if kind == "exodus" else _from_meshlane(_read(path, kind), kind)


@contextmanager
def _library_errors(kind: str) -> Iterator[None]:
    """On a bad file the libraries print, exit, or raise whatever they trip over."""
    said = StringIO()
    try:
        with redirect_stdout(said), redirect_stderr(said), warnings.catch_warnings(action="ignore"):
            yield
    except ImportError as error:
        raise InputError(
            f"reading {kind} files needs the package {error.name}. "
            'Install the extra: pip install "gpuplast[formats]", or ".[formats]" in its folder.'
        ) from None
    except GpuplastError:
        raise
    except (Exception, SystemExit) as error:
        reason = " ".join(
            (said.getvalue() if isinstance(error, SystemExit) else str(error)).split()
        )
        raise InputError(
            f"it is truncated, malformed or not a {kind} mesh ({reason[:200]}). Export it again."
        ) from None


def _read(path: Path, kind: str) -> Any:
    import meshlane

    if kind == "med" or path.suffix.lower() == ".meshb":
        return meshlane.read(path, file_format=kind)
    data = read_bytes(path)
    if b"BINARY" not in data[:1000].upper().splitlines()[2:3] and b"<AppendedData" not in data:
        data = with_plain_line_ends(data).decode(errors="replace").encode()
    if kind == "nastran":
        data = _plain_nastran(data)
    with TemporaryDirectory() as folder:
        plain = Path(folder, "mesh" + path.suffix.lower())
        plain.write_bytes(data)
        return meshlane.read(plain, file_format=kind)


def _plain_nastran(data: bytes) -> bytes:
    """Bulk data in the one spelling that meshlane reads whole."""
    bulk = data.upper().expandtabs(8).rpartition(b"BEGIN BULK")[2]
    if re.search(rb"^INCLUDE\b", bulk, re.MULTILINE):
        raise InputError("it has an INCLUDE, which is not followed. Export the mesh as one file.")
    if not re.search(rb"^ENDDATA", bulk, re.MULTILINE):
        raise InputError("it has no ENDDATA, so it is truncated. Export it again.")
    bulk = re.sub(rb"\$.*", b"", bulk)
    return b"BEGIN BULK\n" + re.sub(rb"(?m)^(?: (?= {7} *\S)|(?=,))", b"+", bulk)


def _from_meshlane(mesh: Any, kind: str) -> MeshBuilder:
    if np.any(mesh.point_data.pop("nastran:ref", 0)):
        raise InputError("some nodes are in local coordinates. Export them in the basic system.")
    points = np.asarray(mesh.points, dtype=float)
    labels = getattr(mesh, "points_id", np.arange(len(points)) + (kind not in ("vtu", "vtk")))
    builder = MeshBuilder(points, labels, by_row=True)
    handles, first = {}, int(kind not in ("vtu", "vtk"))
    for index, block in enumerate(mesh.cells):
        own = mesh.cells_id[index] if hasattr(mesh, "cells_id") else first + np.arange(len(block))
        first += len(block)
        if block.type in _CELLS:
            handles[index] = builder.add_elements(CELL_TYPES[_CELLS[block.type]], block.data, own)
        elif block.type != "vertex":
            raise InputError(
                f"{block.type} cells are not supported. Mesh the body with triangles, "
                "quadrilaterals, tetrahedra, wedges or bricks of order 1 or 2."
            )

    def add(name: str, index: int, rows: HostArray) -> None:
        if index in handles:
            builder.group_elements(name, handles[index], rows)
        else:
            builder.group_points(name, mesh.cells[index].data[rows])

    for name, by_block in mesh.cell_sets.items():
        for index, rows in enumerate(by_block):
            if rows is not None and len(rows):
                add(name, index, np.asarray(rows, dtype=int))
    for name, nodes in mesh.point_sets.items():
        builder.group_nodes(name, np.asarray(nodes, dtype=int))
    for name, place, rows in _tagged(mesh):
        if place is None:
            builder.group_nodes(name, rows)
        else:
            add(name, place, rows)
    return builder


def _tagged(mesh: Any) -> Iterator[tuple[str, int | None, HostArray]]:
    """Groups from arrays of integers: a name, a block of cells or None for nodes, and the rows.

    A tag goes by its number, for the first array of regions and for the first of boundaries that
    has it. With more than one array, it also goes by a name such as "mat_id 3".
    """
    top = max((block.dim for block in mesh.cells), default=0)
    by_dimension = sorted(range(len(mesh.cells)), key=lambda index: -mesh.cells[index].dim)
    arrays: list[tuple[str, int, int | None, HostArray]] = [
        (name, mesh.cells[index].dim, index, by_block[index])
        for name, by_block in mesh.cell_data.items()
        if _is_grouping(name, np.concatenate([np.ravel(own) for own in by_block]))
        for index in by_dimension
    ]
    arrays += [(n, -1, None, tags) for n, tags in mesh.point_data.items() if _is_grouping(n, tags)]
    owners: dict[tuple[bool, int], tuple[str, int]] = {}
    several = len({(name, dimension) for name, dimension, _, _ in arrays}) > 1
    for name, dimension, index, tags in arrays:
        for tag in np.unique(tags).tolist() if np.size(tags) == len(tags) else []:
            rows = np.flatnonzero(tags == tag)
            is_first = owners.setdefault((dimension == top, tag), (name, dimension)) == (
                name,
                dimension,
            )
            if is_first and (tag or dimension == top):
                yield str(tag), index, rows
            if several:
                of = {top: "", -1: " nodes"}.get(dimension, f" {dimension}D")
                yield f"{name}{of} {tag}", index, rows


def _is_grouping(name: str, values: HostArray) -> bool:
    return (
        name not in _NOT_TAGS and values.dtype.kind in "iu" and len(np.unique(values)) <= _MAX_TAGS
    )
