"""Fields for ParaView: a VTU file for each step, and a PVD file that lists them."""

import base64
from collections.abc import Iterator, Mapping
from functools import cache
from html import escape
from pathlib import Path
from string import ascii_lowercase, ascii_uppercase, digits
from typing import cast
from xml.etree import ElementTree

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend.cpu.threads import run_kernel
from gpuplast.elements import CELL_TYPES
from gpuplast.mesh import CellBlock, Mesh
from gpuplast.mesh.seams import SplitMesh

_TYPES = {"Float64": "<f8", "Int64": "<i8", "Int32": "<i4", "UInt8": "u1"}
_TYPE_NAMES = {np.dtype(code): name for name, code in _TYPES.items()}
_PIECE = 12 * 2**15  # bytes that are encoded at once: they and their letters stay in cache
DEFAULTS = ' Scalars="mises" Vectors="displacement"'
_LIMITS = "mises_limits:"

Sections = dict[str, dict[str, HostArray]]


def sections_of(
    split: SplitMesh, fields: Mapping[str, HostArray], nodes: HostArray | None = None,
    cells: HostArray | None = None,
) -> Sections:  # fmt: skip
    """The arrays of a VTU file by section, for the whole mesh or for some `nodes` and `cells`.

    Those are in rising order, and the `fields` are given at those nodes. Tensors have six
    components, in ParaView's order: xx, yy, zz, xy, yz, xz.
    """
    mesh, none = split.mesh, np.empty(0, dtype=np.int32)
    at_nodes = slice(None) if nodes is None else nodes
    at_cells = slice(None) if cells is None else cells
    node_ids = split.sources if mesh.node_labels is None else mesh.node_labels
    seams = {"node_index": split.sources[at_nodes]} if len(split.originals) else {}
    cell_ids = np.arange(mesh.cell_count) if mesh.cell_labels is None else mesh.cell_labels
    blocks = mesh.blocks if cells is None else tuple(block for _, block in mesh.split(cells))
    counts = [len(block) for block in blocks]
    joined = np.concatenate([none, *(block.nodes.ravel() for block in blocks)])
    sizes = np.array([block.type.node_count for block in blocks], dtype=np.int64)
    return {
        "Points": {"points": mesh.points[at_nodes]},
        "Cells": {
            "connectivity": joined if nodes is None else nodes.searchsorted(joined),
            "offsets": np.cumsum(np.repeat(sizes, counts)),
            "types": np.repeat([b.type.vtk_id for b in blocks], counts).astype(np.uint8),
        },
        "PointData": {**fields, "node_id": node_ids[at_nodes].astype(np.int64), **seams},
        "CellData": {
            "material": split.materials[at_cells],
            "cell_id": cell_ids[at_cells].astype(np.int64),
        },
    }


def head(kind: str) -> str:
    return (
        f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="1.0" '
        'byte_order="LittleEndian" header_type="UInt64">'
    )


def vtu_content(sections: Sections, remark: str = "") -> Iterator[bytes]:
    points, cells = len(sections["Points"]["points"]), len(sections["Cells"]["types"])
    yield (
        f"{head('UnstructuredGrid')}\n{remark}<UnstructuredGrid>\n"
        f'<Piece NumberOfPoints="{points}" NumberOfCells="{cells}">\n'
    ).encode()
    for section, arrays in sections.items():
        defaults = DEFAULTS if "mises" in arrays else ""
        yield f"<{section}{defaults}>\n".encode()
        for name, values in arrays.items():
            yield from _data_array(name, values)
        yield f"</{section}>\n".encode()
    yield b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"


def limits_remark(mises_limits: HostArray) -> str:
    """A comment with the most that pictures show in each material. Other readers pass over it."""
    return f"<!-- {_LIMITS} {' '.join(map(repr, mises_limits.tolist()))} -->\n"


def read_limits(path: Path) -> HostArray | None:
    """What `limits_remark` put into a VTU or PVTU file. Earlier releases wrote none."""
    with path.open("rb") as file:
        remark = [file.readline() for _ in range(3)][-1].decode().split()
    return np.array(remark[2:-1], dtype=float) if remark[:2] == ["<!--", _LIMITS] else None


def attributes(name: str, values: HostArray) -> str:
    components = f' NumberOfComponents="{max(values.shape[-1], 3)}"' if values.ndim == 2 else ""
    return f'type="{_TYPE_NAMES[values.dtype]}" Name="{escape(name)}"{components}'


def _data_array(name: str, values: HostArray) -> Iterator[bytes]:
    if values.shape[1:] == (2,):
        values = np.pad(values, ((0, 0), (0, 1)))
    yield f'<DataArray {attributes(name, values)} format="binary">'.encode()
    yield from _base64_with_length(values.reshape(-1).view(np.uint8))
    yield b"</DataArray>\n"


def _base64_with_length(content: HostArray) -> Iterator[bytes]:
    """Encode the count of bytes and then the bytes as one Base64 text, piece by piece.

    A piece is valid only until the next is asked for.
    """
    head, rest = content[:4], content[4:]  # with the count's eight, that is a row of twelve bytes
    yield base64.b64encode(len(content).to_bytes(8, "little") + head.tobytes())
    whole_pieces = len(rest) // _PIECE
    letters = np.empty((_PIECE // 12 if whole_pieces else 0, 2), dtype=np.int64)
    for piece in rest[: whole_pieces * _PIECE].reshape(-1, _PIECE):
        words = piece.view(np.int32).reshape(-1, 3)
        run_kernel("encoding.base64", 1, words, _letter_pairs(), letters)
        yield cast(bytes, letters.reshape(-1).view(np.uint8).data)
    yield base64.b64encode(rest[whole_pieces * _PIECE :].data)


@cache
def _letter_pairs() -> HostArray:
    """The two letters for each value of twelve bits."""
    alphabet = f"{ascii_uppercase}{ascii_lowercase}{digits}+/"
    codes = np.frombuffer(alphabet.encode(), dtype=np.uint8).astype(np.uint16)
    return np.asarray(codes[:, None] | codes << 8).ravel()


def pvd_content(files: Mapping[str, float]) -> bytes:
    """The text of a PVD file. `files` maps each file's name to its time."""
    rows = [f'<DataSet timestep="{time!r}" file="{escape(name)}"/>' for name, time in files.items()]
    head = ['<?xml version="1.0"?>', '<VTKFile type="Collection" version="1.0">', "<Collection>"]
    return "\n".join([*head, *rows, "</Collection>", "</VTKFile>", ""]).encode()


def read_pvd(path: Path) -> dict[str, float]:
    entries = ElementTree.parse(path).iter("DataSet")
    return {entry.attrib["file"]: float(entry.attrib["timestep"]) for entry in entries}


def read_arrays(path: Path) -> dict[str, HostArray]:
    """Read the arrays, by name, of a file that `vtu_content` made."""
    arrays, tree = {}, ElementTree.parse(path)
    for entry in tree.iter("DataArray"):
        values = np.frombuffer(
            base64.b64decode(entry.text or ""), _TYPES[entry.attrib["type"]], offset=8
        )
        components = entry.get("NumberOfComponents")
        arrays[entry.attrib["Name"]] = values.reshape(-1, int(components)) if components else values
    return arrays


def mesh_and_fields(arrays: dict[str, HostArray]) -> tuple[SplitMesh, dict[str, HostArray]]:
    types, ends, nodes = (arrays.pop(name) for name in ("types", "offsets", "connectivity"))
    blocks = []
    for first in np.sort(np.unique(types, return_index=True)[1]):
        cell_type = next(known for known in CELL_TYPES.values() if known.vtk_id == types[first])
        block_nodes = nodes[ends[first] - cell_type.node_count : ends[types == types[first]][-1]]
        blocks.append(CellBlock(cell_type, block_nodes.reshape(-1, cell_type.node_count)))
    d = blocks[0].type.dimension
    labels = arrays.pop("node_id"), arrays.pop("cell_id")
    mesh = Mesh(arrays.pop("points")[:, :d], tuple(blocks), {}, *labels)
    sources = arrays.pop("node_index", np.arange(mesh.node_count))
    split = SplitMesh(mesh, sources[sources.max() + 1 :], arrays.pop("material"))
    return split, {name: v[:, :d] if v.shape[1:] == (3,) else v for name, v in arrays.items()}
