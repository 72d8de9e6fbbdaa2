"""Exodus II, through netCDF4."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray, rows_by_value
from gpuplast.elements import CELL_TYPES, CellType
from gpuplast.errors import InputError
from gpuplast.io.meshes.libraries import library_errors
from gpuplast.io.orders import UPRIGHTS_FIRST
from gpuplast.io.text import read_raw
from gpuplast.memory import require_host_memory
from gpuplast.mesh.builders.builder import MeshBuilder

_SHAPES = {"TRI": "tri", "QUA": "quad", "TET": "tet", "WED": "wedge", "HEX": "hex"}
_REFUSED = {"PYR": "pyramid", "SHE": "shell", "BEA": "beam", "BAR": "beam", "TRU": "beam"}
_ORDERS = UPRIGHTS_FIRST | {"hex27": [*UPRIGHTS_FIRST["hex20"], 23, 24, 25, 26, 21, 22, 20]}
_SIDES = {
    "tri": ["01", "12", "20"],
    "quad": ["01", "12", "23", "30"],
    "tet": ["013", "123", "032", "021"],
    "wedge": ["0143", "1254", "0352", "021", "345"],
    "hex": ["0154", "1265", "2376", "0473", "0321", "4567"],
}


def read(path: Path) -> MeshBuilder:
    content = read_raw(path)  # the C library cannot open every path that Python can
    with library_errors(path, "Exodus"):
        import netCDF4

        with netCDF4.Dataset("mesh", memory=content) as file:
            file.set_auto_mask(False)
            meshed = [v for name, v in file.variables.items() if not name.startswith("vals_")]
            require_host_memory(40 * sum(int(v.size) for v in meshed), f"Reading {path}")
            return _read(file.variables)


def _read(variables: Any) -> MeshBuilder:
    axes = [variables[name][:] for name in ("coordx", "coordy", "coordz") if name in variables]
    points = np.array(axes or variables["coord"][:], dtype=float).T
    has_labels = "node_num_map" in variables
    labels = variables["node_num_map"][:] if has_labels else 1 + np.arange(len(points))
    builder = MeshBuilder(points, labels, by_row=True)
    builder.repeats_cells = False
    if any(name.startswith(("facconn", "fbconn")) for name in variables):
        raise InputError("polyhedra are not supported. Mesh the body with other cells.")
    blocks, firsts = [], [0]
    cell_labels = variables["elem_num_map"][:] if "elem_num_map" in variables else None
    for name, connect in _sets(variables, "eb", "connect"):
        cell_type = _cell_type(connect.elem_type.upper(), connect.shape[1])
        nodes = connect[:][:, _ORDERS.get(cell_type.name, slice(None))] - 1
        numbers = firsts[-1] + np.arange(len(nodes))
        block_labels = numbers + 1 if cell_labels is None else cell_labels[numbers]
        builder.group_elements(name, handle := builder.add_elements(cell_type, nodes, block_labels))
        blocks.append((handle, cell_type))
        firsts.append(firsts[-1] + len(nodes))
    starts = np.array(firsts)

    def by_block(
        name: str, cells: HostArray
    ) -> Iterator[tuple[int, CellType, HostArray, HostArray]]:
        """A handle, its type, the places in `cells` that lie in it, and their rows there."""
        for block, places in rows_by_value(starts.searchsorted(cells, side="right") - 1):
            if not 0 <= block < len(blocks):
                raise InputError(
                    f"the set {name!r} has an element that no block has. Export it again."
                )
            yield *blocks[block], places, cells[places] - starts[block]

    for name, nodes in _sets(variables, "ns", "node_ns"):
        builder.group_nodes(name, nodes[:] - 1)
    for name, elements in _sets(variables, "els", "elem_els"):
        for handle, _, _, rows in by_block(name, elements[:] - 1):
            builder.group_elements(name, handle, rows)
    for name, elements in _sets(variables, "ss", "elem_ss"):
        sides = variables[elements.name.replace("elem", "side")][:]
        for handle, cell_type, places, rows in by_block(name, elements[:] - 1):
            listed = _SIDES[cell_type.shape]
            # A triangle in space counts its two faces before its edges.
            start = 3 if cell_type.shape == "tri" and points.shape[1] == 3 else 1
            for side, on_side in rows_by_value(sides[places]):
                if not 0 <= side - start < len(listed):
                    raise InputError(
                        f"the side set {name!r} has side {side} of a {cell_type}, which is no edge "
                        "or face of a solid. Remove it."
                    )
                builder.group_sides(
                    name, handle, rows[on_side], list(map(int, listed[side - start]))
                )
    return builder


def _sets(variables: Any, kind: str, prefix: str) -> Iterator[tuple[str, Any]]:
    """Each block or set, by its name or else its number."""
    names = variables[f"{kind}_names"][:] if f"{kind}_names" in variables else None
    taken = set(_numbers(variables, "ss", "elem_ss")) if kind == "ns" else set()
    for index, number in enumerate(_numbers(variables, kind, prefix)):
        name = b"" if names is None else names[index].tobytes().partition(b"\0")[0].strip()
        fallback = f"nodeset {number}" if number in taken else str(number)
        fallback = f"elementset {number}" if kind == "els" else fallback
        if f"{prefix}{index + 1}" in variables:  # else it is empty
            yield name.decode(errors="replace") or fallback, variables[f"{prefix}{index + 1}"]


def _numbers(variables: Any, kind: str, prefix: str) -> list[int]:
    if f"{kind}_prop1" in variables:
        return list(variables[f"{kind}_prop1"][:].tolist())
    return list(range(1, 1 + sum(bool(re.fullmatch(prefix + r"\d+", name)) for name in variables)))


def _cell_type(name: str, node_count: int) -> CellType:
    type_name = f"{_SHAPES.get(name[:3])}{node_count}"
    if type_name not in CELL_TYPES or "SHELL" in name:
        kind = "shell" if "SHELL" in name else _REFUSED.get(name[:3], "such")
        raise InputError(
            f"it has {name} elements, and {kind} cells are not supported. "
            "Mesh the body with solid or plane cells of order 1 or 2."
        )
    return CELL_TYPES[type_name]
