"""Fields for ParaView: a VTU file for each step, and a PVD file that lists them."""

import base64
from collections.abc import Iterator, Mapping
from html import escape
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.elements import CELL_TYPES
from gpuplast.mesh import CellBlock, Mesh
from gpuplast.mesh.seams import SplitMesh

_TYPES = {"Float64": "<f8", "Int64": "<i8", "Int32": "<i4", "UInt8": "u1"}
_TYPE_NAMES = {np.dtype(code): name for name, code in _TYPES.items()}
# Bytes, in threes as Base64 takes them. Encoding holds Python's lock, which the solve needs.
_PIECE = 3 * 2**15


def vtu_content(split: SplitMesh, fields: Mapping[str, HostArray]) -> Iterator[bytes]:
    """Tensors have six components, in ParaView's own order: xx, yy, zz, xy, yz, xz."""
    mesh, materials = split.mesh, split.materials
    node_ids = split.sources if mesh.node_labels is None else mesh.node_labels
    seams = {"node_index": split.sources} if len(split.originals) else {}
    cell_ids = np.arange(mesh.cell_count) if mesh.cell_labels is None else mesh.cell_labels
    counts = [len(block) for block in mesh.blocks]
    sections = {
        "Points": {"points": mesh.points},
        "Cells": {
            "connectivity": np.concatenate([block.nodes.ravel() for block in mesh.blocks]),
            "offsets": np.cumsum(np.repeat([b.type.node_count for b in mesh.blocks], counts)),
            "types": np.repeat([b.type.vtk_id for b in mesh.blocks], counts).astype(np.uint8),
        },
        "PointData": {**fields, "node_id": node_ids.astype(np.int64), **seams},
        "CellData": {"material": materials, "cell_id": cell_ids.astype(np.int64)},
    }
    yield (
        '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
        'byte_order="LittleEndian" header_type="UInt64">\n<UnstructuredGrid>\n'
        f'<Piece NumberOfPoints="{mesh.node_count}" NumberOfCells="{mesh.cell_count}">\n'
    ).encode()
    for section, arrays in sections.items():
        defaults = ' Scalars="mises" Vectors="displacement"' * (section == "PointData")
        yield f"<{section}{defaults}>\n".encode()
        for name, values in arrays.items():
            yield from _data_array(name, values)
        yield f"</{section}>\n".encode()
    yield b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"


def _data_array(name: str, values: HostArray) -> Iterator[bytes]:
    if values.shape[1:] == (2,):
        values = np.pad(values, ((0, 0), (0, 1)))
    components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim == 2 else ""
    kind = _TYPE_NAMES[values.dtype]
    yield f'<DataArray type="{kind}" Name="{escape(name)}"{components} format="binary">'.encode()
    content = values.reshape(-1).view(np.uint8).data
    yield base64.b64encode(values.nbytes.to_bytes(8, "little") + content[:1])
    for start in range(1, len(content), _PIECE):
        yield base64.b64encode(content[start : start + _PIECE])
    yield b"</DataArray>\n"


def pvd_content(files: Mapping[str, float]) -> bytes:
    """`files` holds the time of each."""
    rows = [f'<DataSet timestep="{time!r}" file="{escape(name)}"/>' for name, time in files.items()]
    head = ['<?xml version="1.0"?>', '<VTKFile type="Collection" version="1.0">', "<Collection>"]
    return "\n".join([*head, *rows, "</Collection>", "</VTKFile>", ""]).encode()


def read_pvd(path: Path) -> dict[str, float]:
    entries = ElementTree.parse(path).iter("DataSet")
    return {entry.attrib["file"]: float(entry.attrib["timestep"]) for entry in entries}


def read_vtu(path: Path) -> tuple[SplitMesh, dict[str, HostArray]]:
    """The mesh and the fields of a file that `vtu_content` made."""
    arrays, tree = {}, ElementTree.parse(path)
    for entry in tree.iter("DataArray"):
        values = np.frombuffer(
            base64.b64decode(entry.text or ""), _TYPES[entry.attrib["type"]], offset=8
        )
        components = entry.get("NumberOfComponents")
        arrays[entry.attrib["Name"]] = values.reshape(-1, int(components)) if components else values
    types, ends, nodes = (arrays.pop(name) for name in ("types", "offsets", "connectivity"))
    blocks = []
    for first in np.sort(np.unique(types, return_index=True)[1]):
        cell_type = next(each for each in CELL_TYPES.values() if each.vtk_id == types[first])
        own = nodes[ends[first] - cell_type.node_count : ends[types == types[first]][-1]]
        blocks.append(CellBlock(cell_type, own.reshape(-1, cell_type.node_count)))
    d = blocks[0].type.dimension
    labels = arrays.pop("node_id"), arrays.pop("cell_id")
    mesh = Mesh(arrays.pop("points")[:, :d], tuple(blocks), {}, *labels)
    sources = arrays.pop("node_index", np.arange(mesh.node_count))
    split = SplitMesh(mesh, sources[sources.max() + 1 :], arrays.pop("material"))
    return split, {name: v[:, :d] if v.shape[1:] == (3,) else v for name, v in arrays.items()}
