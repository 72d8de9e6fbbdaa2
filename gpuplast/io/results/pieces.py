"""Fields that ranks write side by side: a VTU file per rank, and a PVTU file that joins them."""

from collections.abc import Iterator, Mapping
from html import escape
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.io.results import vtu
from gpuplast.mesh.seams import SplitMesh

_GHOST = "vtkGhostType"  # 1 at a point that another piece has too, so that ParaView counts it once


def piece_sections(
    split: SplitMesh, fields: Mapping[str, HostArray], nodes: HostArray, is_owned: HostArray,
    cells: HostArray,
) -> vtu.Sections:  # fmt: skip
    """The VTU sections of one rank's `nodes` and `cells`.

    Their indices in the whole mesh are stored too, so that a reader can join the pieces.
    """
    sections = vtu.sections_of(split, fields, nodes, cells)
    sections["PointData"]["point_index"] = nodes.astype(np.int64)
    sections["PointData"][_GHOST] = (~is_owned).astype(np.uint8)
    sections["CellData"]["cell_index"] = cells.astype(np.int64)
    return sections


def pvtu_content(sections: vtu.Sections, pieces: list[str], remark: str) -> Iterator[bytes]:
    lines = [vtu.head("PUnstructuredGrid"), f'{remark}<PUnstructuredGrid GhostLevel="0">']
    for section in ("Points", "PointData", "CellData"):
        defaults = vtu.DEFAULTS if section == "PointData" else ""
        lines.append(f"<P{section}{defaults}>")
        for name, values in sections[section].items():
            lines.append(f"<PDataArray {vtu.attributes(name, values)}/>")
        lines.append(f"</P{section}>")
    lines += [f'<Piece Source="{escape(name)}"/>' for name in pieces]
    yield "\n".join([*lines, "</PUnstructuredGrid>", "</VTKFile>", ""]).encode()


def read_fields(path: Path) -> tuple[SplitMesh, dict[str, HostArray]]:
    """Read the mesh and the fields from a VTU file, or from the pieces that a PVTU file lists."""
    if path.suffix != ".pvtu":
        return vtu.mesh_and_fields(vtu.read_arrays(path))
    names = [entry.attrib["Source"] for entry in ElementTree.parse(path).iter("Piece")]
    pieces = [vtu.read_arrays(path.with_name(name)) for name in names]
    for piece in pieces:
        piece["connectivity"] = piece["point_index"][piece["connectivity"]]
        piece["offsets"] = np.diff(piece["offsets"], prepend=0)
    joined = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    points = np.unique(joined.pop("point_index"), return_index=True)[1]
    cells, sizes = np.argsort(joined.pop("cell_index")), joined.pop("offsets")
    ends, nodes = np.cumsum(sizes[cells]), joined.pop("connectivity")
    shifts = np.repeat(np.cumsum(sizes)[cells] - ends, sizes[cells])
    del joined[_GHOST]
    arrays = {
        name: values[cells if name in ("types", "material", "cell_id") else points]
        for name, values in joined.items()
    }
    arrays |= {"offsets": ends, "connectivity": nodes[np.arange(len(nodes)) + shifts]}
    return vtu.mesh_and_fields(arrays)
