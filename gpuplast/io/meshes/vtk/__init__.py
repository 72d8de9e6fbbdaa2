"""VTK's grids, in its XML and its legacy format."""

from pathlib import Path

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray, rows_by_value, runs
from gpuplast.elements import CELL_TYPES
from gpuplast.errors import InputError, located, log
from gpuplast.io.meshes.tags import Block, add_blocks
from gpuplast.io.meshes.vtk.grid import Grid
from gpuplast.io.meshes.vtk.legacy import read_legacy
from gpuplast.io.meshes.vtk.xml import read_xml
from gpuplast.io.text import read_bytes
from gpuplast.mesh.builders.builder import MeshBuilder

_EMPTY, _VERTEX, _VERTICES, _POLYLINE, _POLYGON = 0, 1, 2, 4, 7
_TYPES = {kind.vtk_id: (kind, list(range(kind.node_count))) for kind in CELL_TYPES.values()} | {
    8: (CELL_TYPES["quad4"], [0, 1, 3, 2]),  # a pixel
    11: (CELL_TYPES["hex8"], [0, 1, 3, 2, 4, 5, 7, 6]),  # a voxel
}
_REFUSED = {
    6: "triangle strip", _POLYGON: "polygon", 14: "pyramid", 27: "pyramid", 32: "18-node wedge",
    42: "polyhedron", **dict.fromkeys(range(68, 75), "Lagrange"),
    **dict.fromkeys(range(75, 82), "Bézier"),
}  # fmt: skip
_GHOSTS, _HIDDEN = "vtkGhostType", 32


def read(path: Path) -> MeshBuilder:
    grid = (read_xml if path.suffix.lower() == ".vtu" else read_legacy)(path, read_bytes(path))
    with located(path):
        grid.check()
        types, sizes = grid.types.copy(), np.diff(grid.offsets)
        for size, name in ((3, "tri3"), (4, "quad4")):
            types[(types == _POLYGON) & (sizes == size)] = CELL_TYPES[name].vtk_id
        grid.node_tags.pop(_GHOSTS, None)
        ghosts = grid.cell_tags.pop(_GHOSTS, np.zeros_like(types))  # copies of another piece's
        types[ghosts != 0] = _EMPTY
        if hidden := int(np.count_nonzero(ghosts & _HIDDEN)):
            log.warning("%s hides %s, left out here.", path.name, checks.counted(hidden, "cell"))
        by_type = sorted(rows_by_value(types), key=lambda pair: pair[1][0])
        builder = MeshBuilder(grid.points, np.arange(len(grid.points)))
        blocks = [_block(grid, code, rows, sizes[rows]) for code, rows in by_type if code != _EMPTY]
        add_blocks(builder, blocks, grid.node_tags)
    return builder


def _block(grid: Grid, code: int, rows: HostArray, sizes: HostArray) -> Block:
    starts = grid.offsets[rows]
    if code in (_VERTEX, _VERTICES, _POLYLINE):
        cell_type, order = (CELL_TYPES["line2"], [0, 1]) if code == _POLYLINE else (None, [0])
        counts = np.maximum(sizes - len(order) + 1, 0)
        starts, rows = runs(starts, counts), np.repeat(rows, counts)
    elif code in _TYPES:
        cell_type, order = _TYPES[code]
        if (wrong := sizes != len(order)).any():
            raise InputError(
                f"cell {rows[wrong][0]} is a {cell_type} with {sizes[wrong][0]} nodes. "
                "Export the mesh again."
            )
    else:
        raise InputError(
            f"{_REFUSED.get(code, 'such')} cells are not supported, and cell {rows[0]} is one, of "
            f"type {code}. Mesh the body with triangles, quadrilaterals, tetrahedra, wedges or "
            "bricks of order 1 or 2."
        )
    tags = {name: values[rows] for name, values in grid.cell_tags.items()}
    return Block(cell_type, grid.connectivity[np.add.outer(starts, order)], rows, tags)
