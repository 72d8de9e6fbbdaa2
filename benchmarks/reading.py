"""Reading large ASCII meshes, in one group and in many."""

from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TextIO

import numpy as np

import gpuplast as gp
from benchmarks.report import Table
from benchmarks.setting import Setting, best_time


def measure(setting: Setting) -> Iterator[Table]:
    def seconds(name: str, mesh: gp.Mesh, groups: int) -> float:
        with TemporaryDirectory() as folder:
            path = Path(folder, name)
            with path.open("w") as file:
                _WRITERS[name](file, mesh.points, np.array_split(1 + mesh.blocks[0].nodes, groups))
            assert len(gp.read_mesh(path).groups) == groups
            return best_time(
                setting.backends[0], lambda: gp.read_mesh(path), 2.0 * (not setting.quick)
            )

    mesh = gp.box_mesh([1, 1, 1], [10 if setting.quick else 56] * 3, "P1")
    names = [name for name in _WRITERS if name != "surfaces.inp"]
    rows = [
        {"file": name, "cells": mesh.cell_count, "seconds": seconds(name, mesh, 1)}
        for name in names
    ]
    yield Table("Reading ASCII meshes", "Tetrahedra in one group, with `read_mesh`.", rows)

    mesh = gp.box_mesh([1, 1, 1], [20, 20, 10 if setting.quick else 500], "Q1")
    rows, count = [], mesh.cell_count // 100
    for name in _WRITERS:
        one, many = seconds(name, mesh, 1), seconds(name, mesh, count)
        rows.append({"file": name, "one group": one, "many groups": many, "ratio": many / one})
    method = f"Seconds for {mesh.cell_count:,} hexahedra in one group, and in {count:,}."
    yield Table("Reading many groups", method, rows)


def _numbered(
    file: TextIO, table: np.ndarray, formats: str, first: int = 1, head: str = ""
) -> None:
    np.savetxt(file, np.column_stack([first + np.arange(len(table)), table]), f"{head}%d{formats}")


def _each(groups: list[np.ndarray]) -> Iterator[tuple[int, int, np.ndarray]]:
    """A group's number, that of its first cell, and its cells."""
    firsts = np.cumsum([1, *map(len, groups)]).tolist()
    return zip(range(1, len(groups) + 1), firsts, groups, strict=False)


def _by_shape(groups: list[np.ndarray], tet: object, hex: object) -> tuple[int, object]:
    return groups[0].shape[1], tet if groups[0].shape[1] == 4 else hex


def _gmsh2(file: TextIO, points: np.ndarray, groups: list[np.ndarray]) -> None:
    width, code = _by_shape(groups, 4, 5)
    file.write(f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{len(points)}\n")
    _numbered(file, points, " %.16g" * 3)
    file.write(f"$EndNodes\n$Elements\n{sum(map(len, groups))}\n")
    for tag, first, cells in _each(groups):
        _numbered(file, cells, f" {code} 2 {tag} {tag}" + " %d" * width, first)
    file.write("$EndElements\n")


def _gmsh4(file: TextIO, points: np.ndarray, groups: list[np.ndarray]) -> None:
    n, m, (width, code) = len(points), sum(map(len, groups)), _by_shape(groups, 4, 5)
    file.write(f"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Entities\n0 0 0 {len(groups)}\n")
    file.writelines(f"{tag} 0 0 0 1 1 1 1 {tag} 0\n" for tag, _, _ in _each(groups))
    file.write(f"$EndEntities\n$Nodes\n1 {n} 1 {n}\n3 1 0 {n}\n")
    np.savetxt(file, 1 + np.arange(n), "%d")
    np.savetxt(file, points, "%.16g")
    file.write(f"$EndNodes\n$Elements\n{len(groups)} {m} 1 {m}\n")
    for tag, first, cells in _each(groups):
        file.write(f"3 {tag} {code} {len(cells)}\n")
        _numbered(file, cells, " %d" * width, first)
    file.write("$EndElements\n")


def _abaqus(file: TextIO, points: np.ndarray, groups: list[np.ndarray], sets: bool = True) -> None:
    file.write("*NODE\n")
    _numbered(file, points, ", %.16g" * 3)
    for tag, first, cells in _each(groups):
        file.write(f"*ELEMENT, TYPE=C3D{cells.shape[1]}" + f", ELSET=G{tag}" * sets + "\n")
        _numbered(file, cells, ", %d" * cells.shape[1], first)


def _abaqus_surfaces(file: TextIO, points: np.ndarray, groups: list[np.ndarray]) -> None:
    _abaqus(file, points, [np.vstack(groups)], sets=False)
    file.writelines(f"*SURFACE, NAME=S{tag}\n{first}, S3\n" for tag, first, _ in _each(groups))


def _nastran(file: TextIO, points: np.ndarray, groups: list[np.ndarray]) -> None:
    _numbered(file, points, "," + ",%.16g" * 3, head="GRID,")
    _, (card, formats) = _by_shape(
        groups, ("CTETRA,", ",%d" * 4), ("CHEXA,", ",%d" * 6 + "\n,%d,%d")
    )
    for tag, first, cells in _each(groups):
        _numbered(file, cells, f",{tag}{formats}", first, card)
    file.write("ENDDATA\n")


def _vtk(file: TextIO, points: np.ndarray, groups: list[np.ndarray]) -> None:
    cells, (width, code) = np.vstack(groups) - 1, _by_shape(groups, 10, 12)
    file.write("# vtk DataFile Version 4.2\n\nASCII\nDATASET UNSTRUCTURED_GRID\n")
    np.savetxt(file, points, "%.16g", header=f"POINTS {len(points)} double", comments="")
    file.write(f"CELLS {len(cells)} {cells.size + len(cells)}\n")
    np.savetxt(file, cells, f"{width}" + " %d" * width)
    file.write(f"CELL_TYPES {len(cells)}\n" + f"{code}\n" * len(cells))
    file.write(f"CELL_DATA {len(cells)}\nSCALARS part int\nLOOKUP_TABLE default\n")
    file.writelines(f"{tag}\n" * len(own) for tag, _, own in _each(groups))


_WRITERS: dict[str, Callable[[TextIO, np.ndarray, list[np.ndarray]], None]] = {
    "2.2.msh": _gmsh2,
    "4.1.msh": _gmsh4,
    "deck.inp": _abaqus,
    "surfaces.inp": _abaqus_surfaces,
    "bulk.bdf": _nastran,
    "grid.vtk": _vtk,
}
