"""Reading large ASCII meshes."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TextIO

import numpy as np

import gpuplast as gp
from benchmarks.report import Table
from benchmarks.setting import Setting, best_time


def measure(setting: Setting) -> Iterator[Table]:
    rows = []
    for side in [15] if setting.quick else [28, 56]:
        mesh = gp.box_mesh([1, 1, 1], [side] * 3, "P1")
        for name, write in (("2.2.msh", _gmsh2), ("4.1.msh", _gmsh4), ("deck.inp", _abaqus)):
            with TemporaryDirectory() as folder:
                path = Path(folder, name)
                with path.open("w") as file:
                    write(file, mesh.points, 1 + mesh.blocks[0].nodes)
                seconds = best_time(setting.backends[0], lambda path=path: gp.read_mesh(path), 0)
                size = path.stat().st_size / 1e6
            rows.append({"file": name, "cells": mesh.cell_count, "MB": size, "seconds": seconds})
    yield Table("Reading ASCII meshes", "Tetrahedra in one group, with `read_mesh`.", rows)


def _numbered(file: TextIO, table: np.ndarray, formats: str) -> None:
    np.savetxt(file, np.column_stack([1 + np.arange(len(table)), table]), f"%d{formats}")


def _gmsh2(file: TextIO, points: np.ndarray, cells: np.ndarray) -> None:
    file.write(f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{len(points)}\n")
    _numbered(file, points, " %.16g" * 3)
    file.write(f"$EndNodes\n$Elements\n{len(cells)}\n")
    _numbered(file, cells, " 4 2 1 1" + " %d" * 4)
    file.write("$EndElements\n")


def _gmsh4(file: TextIO, points: np.ndarray, cells: np.ndarray) -> None:
    n, m = len(points), len(cells)
    file.write("$MeshFormat\n4.1 0 8\n$EndMeshFormat\n")
    file.write("$Entities\n0 0 0 1\n1 0 0 0 1 1 1 1 1 0\n$EndEntities\n")
    file.write(f"$Nodes\n1 {n} 1 {n}\n3 1 0 {n}\n")
    np.savetxt(file, 1 + np.arange(n), "%d")
    np.savetxt(file, points, "%.16g")
    file.write(f"$EndNodes\n$Elements\n1 {m} 1 {m}\n3 1 4 {m}\n")
    _numbered(file, cells, " %d" * 4)
    file.write("$EndElements\n")


def _abaqus(file: TextIO, points: np.ndarray, cells: np.ndarray) -> None:
    file.write("*NODE\n")
    _numbered(file, points, ", %.16g" * 3)
    file.write("*ELEMENT, TYPE=C3D4, ELSET=all\n")
    _numbered(file, cells, ", %d" * 4)
