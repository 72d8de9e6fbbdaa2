"""Exodus II, through netCDF4. meshlane's reader drops side sets and the names of blocks."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from gpuplast.elements import CELL_TYPES, CellType
from gpuplast.errors import InputError
from gpuplast.mesh.builder import MeshBuilder

_SHAPES = {"TRI": "tri", "QUA": "quad", "TET": "tet", "WED": "wedge", "HEX": "hex"}
_REFUSED = {"PYR": "pyramid", "SHE": "shell", "BEA": "beam", "BAR": "beam", "TRU": "beam"}
_HEX20 = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15]
_ORDERS = {
    "wedge15": [*range(9), 12, 13, 14, 9, 10, 11],
    "hex20": _HEX20,
    "hex27": [*_HEX20, 23, 24, 25, 26, 21, 22, 20],
}
_SIDES = {
    "tri": ["01", "12", "20"],
    "quad": ["01", "12", "23", "30"],
    "tet": ["013", "123", "032", "021"],
    "wedge": ["0143", "1254", "0352", "021", "345"],
    "hex": ["0154", "1265", "2376", "0473", "0321", "4567"],
}


def read_exodus(path: Path) -> MeshBuilder:
    import netCDF4

    # From memory, as the C library cannot open every path that Python can.
    with netCDF4.Dataset("mesh", memory=path.read_bytes()) as file:
        file.set_auto_mask(False)
        return _read(file.variables)


def _read(variables: Any) -> MeshBuilder:
    axes = [variables[name][:] for name in ("coordx", "coordy", "coordz") if name in variables]
    points = np.array(axes or variables["coord"][:], dtype=float).T
    has_labels = "node_num_map" in variables
    labels = variables["node_num_map"][:] if has_labels else 1 + np.arange(len(points))
    builder = MeshBuilder(points, labels, by_row=True)
    blocks, first = [], 0
    for name, connect in _sets(variables, "eb", "connect"):
        cell_type = _cell_type(connect.elem_type.upper(), connect.shape[1])
        nodes = connect[:][:, _ORDERS.get(cell_type.name, slice(None))] - 1
        numbers = first + np.arange(len(nodes))
        own = variables["elem_num_map"][:][numbers] if "elem_num_map" in variables else numbers + 1
        handle = builder.add_elements(cell_type, nodes, own)
        builder.group_elements(name, handle)
        blocks.append((handle, cell_type, first, len(nodes)))
        first += len(nodes)
    for name, nodes in _sets(variables, "ns", "node_ns"):
        builder.group_nodes(name, nodes[:] - 1)
    for name, elements in _sets(variables, "ss", "elem_ss"):
        cells, sides = elements[:] - 1, variables[elements.name.replace("elem", "side")][:]
        for handle, cell_type, first, count in blocks:
            # A triangle in space counts its two faces before its edges.
            start = 3 if cell_type.shape == "tri" and points.shape[1] == 3 else 1
            for side, corners in enumerate(_SIDES[cell_type.shape], start):
                rows = cells[(sides == side) & (cells >= first) & (cells < first + count)] - first
                builder.group_sides(name, handle, rows, [int(corner) for corner in corners])
    return builder


def _sets(variables: Any, kind: str, prefix: str) -> list[tuple[str, Any]]:
    """Each block or set, by its name or else its number."""
    found = []
    for index, number in enumerate(_numbers(variables, kind, prefix)):
        names = variables.get(f"{kind}_names")
        name = b"" if names is None else names[index].tobytes().partition(b"\0")[0].strip()
        is_taken = kind == "ns" and number in _numbers(variables, "ss", "elem_ss")
        fallback = f"nodeset {number}" if is_taken else str(number)
        if f"{prefix}{index + 1}" in variables:
            found.append(
                (name.decode(errors="replace") or fallback, variables[f"{prefix}{index + 1}"])
            )
    return found


def _numbers(variables: Any, kind: str, prefix: str) -> list[int]:
    if f"{kind}_prop1" in variables:
        return list(variables[f"{kind}_prop1"][:].tolist())
    return list(range(1, 1 + sum(bool(re.fullmatch(prefix + r"\d+", name)) for name in variables)))


def _cell_type(name: str, node_count: int) -> CellType:
    own = f"{_SHAPES.get(name[:3])}{node_count}"
    if own not in CELL_TYPES or "SHELL" in name:
        kind = "shell" if "SHELL" in name else _REFUSED.get(name[:3], "such")
        raise InputError(
            f"it has {name} elements, and {kind} cells are not supported. "
            "Mesh the body with solid or plane cells of order 1 or 2."
        )
    return CELL_TYPES[own]
