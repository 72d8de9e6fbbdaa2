"""Salome's MED, from version 3 on, through h5py."""

from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray, rows_by_value
from gpuplast.elements import CELL_TYPES
from gpuplast.errors import InputError, log
from gpuplast.io.meshes.libraries import library_errors
from gpuplast.io.text import decoded, read_raw
from gpuplast.memory import require_host_memory
from gpuplast.mesh.builders.builder import MeshBuilder

_POINT = "PO1"
_CELLS = {
    "SE2": "line2", "SE3": "line3", "TR3": "tri3", "TR6": "tri6", "QU4": "quad4", "QU8": "quad8",
    "QU9": "quad9", "TE4": "tet4", "T10": "tet10", "PE6": "wedge6", "P15": "wedge15", "HE8": "hex8",
    "H20": "hex20", "H27": "hex27",
}  # fmt: skip
# MED's solids are the mirror images of VTK's.
_HEX = [4, 5, 6, 7, 0, 1, 2, 3, *range(12, 16), *range(8, 12), *range(16, 20)]
_HEX += [24, 22, 21, 23, 25, 20, 26]
_ORDERS = {
    "tet": [0, 1, 3, 2, 4, 8, 7, 6, 5, 9],
    "wedge": [3, 4, 5, 0, 1, 2, 9, 10, 11, 6, 7, 8, 12, 13, 14],
    "hex": _HEX,
}
_REFUSED = {"PY5": "pyramid", "P13": "pyramid", "POG": "polygon", "POE": "polyhedron"}


def read(path: Path) -> MeshBuilder:
    content = read_raw(path)
    with library_errors(path, "MED"):
        import h5py

        with h5py.File(BytesIO(content)) as file:
            name = _only(file["ENS_MAA"], "meshes")
            mesh = file["ENS_MAA"][name]
            if mesh.attrs.get("TYP", 0) or mesh.attrs.get("REP", 0):
                raise InputError(
                    "only unstructured meshes in Cartesian axes are supported. Convert it."
                )
            state = mesh if "NOE" in mesh else mesh[_only(mesh, "time steps")]
            families = state["FAS"] if "FAS" in state else file.get(f"FAS/{name}", {})
            dimension = int(mesh.attrs.get("ESP", mesh.attrs["DIM"]))
            return _mesh(path, state, dimension, _group_names(path, families))


def _only(group: Any, noun: str) -> str:
    if len(group) != 1:
        raise InputError(f"it holds {len(group)} {noun} ({', '.join(group)}). Export just one.")
    return str(next(iter(group)))


def _values(dataset: Any) -> HostArray:
    require_host_memory(4 * dataset.nbytes, "An array of the mesh")
    return np.asarray(dataset[()])


def _group_names(path: Path, families: Any) -> dict[int, list[str]]:
    """The names of the groups of each family, by its number. A node or a cell has one family."""
    return {
        int(family.attrs["NUM"]): [
            decoded(row.tobytes().partition(b"\0")[0].strip(), path)
            for row in _values(family["GRO/NOM"]).reshape(-1).view(np.uint8).reshape(-1, 80)
        ]
        for kind in ("NOEUD", "ELEME")
        for family in families.get(kind, {}).values()
        if "GRO" in family
    }


def _mesh(path: Path, state: Any, dimension: int, names: dict[int, list[str]]) -> MeshBuilder:
    def labels(group: Any, first: int, count: int) -> HostArray:
        numbers = _values(group["NUM"]) if "NUM" in group else first + np.arange(count)
        return numbers.astype(np.int64).reshape(count)

    def groups(group: Any) -> list[tuple[str, HostArray]]:
        by_family = rows_by_value(_values(group["FAM"])) if "FAM" in group else ()
        return [(name, rows) for family, rows in by_family for name in names.get(family, [])]

    points = _values(state["NOE/COO"]).reshape(dimension, -1).T.astype(float)
    builder, first = MeshBuilder(points, labels(state["NOE"], 1, len(points)), by_row=True), 1
    for kind, block in state["MAI"].items():
        if kind not in (_POINT, *_CELLS) or "NOD" not in block:
            raise InputError(
                f"it has cells of type {kind}, and {_REFUSED.get(kind, 'such')} cells are not "
                "supported. Mesh the body with solid or plane cells of order 1 or 2."
            )
        nodes = _values(block["NOD"]).astype(np.int64) - 1
        if kind == _POINT:
            for name, rows in groups(block):
                builder.group_points(name, nodes[rows])
        else:
            cell_type = CELL_TYPES[_CELLS[kind]]
            order = _ORDERS.get(cell_type.shape, range(9))[: cell_type.node_count]
            nodes = nodes.reshape(cell_type.node_count, -1)[list(order)].T
            handle = builder.add_elements(cell_type, nodes, labels(block, first, len(nodes)))
            for name, rows in groups(block):
                builder.group_elements(name, handle, rows)
        first += len(nodes)
    for name, rows in groups(state["NOE"]):
        builder.group_nodes(name, rows)
    if others := sorted(state.keys() & {"FAC", "ARE", "ELS"}):
        log.warning(
            "%s: its entities %s are not read, only its cells.", path.name, ", ".join(others)
        )
    return builder
