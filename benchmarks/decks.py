"""A plastic deck as FreeCAD writes it, through gpuplast-ccx and through ccx."""

import os
import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import gpuplast as gp
from benchmarks.plots import Row
from benchmarks.process import Finished, timed
from benchmarks.report import Table
from benchmarks.setting import Setting
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.assembly.loads import traction_forces
from gpuplast.io.meshes.abaqus.cells import FACES
from gpuplast.mesh.selection import select_facets

PATIENCE = 30  # times our seconds, after which ccx is stopped
_SIDE, _FORCE = 100.0, 2.2e5
_REST = """*MATERIAL, NAME=Steel
*ELASTIC
210000, 0.3
*PLASTIC
240, 0
360, 0.01
400, 0.05
*SOLID SECTION, ELSET=Eall, MATERIAL=Steel
*STEP, INC=2000
*STATIC
0.25, 1.0, 1e-05, 1.0
*BOUNDARY
Fixed, 1, 3
*NODE FILE
U
*EL FILE
S, E, PEEQ
*NODE PRINT, NSET=Corner
U
*CLOAD
"""


def measure(setting: Setting) -> Iterator[Table]:
    sizes = (3,) if setting.quick else (8, 17)
    compile_kernels(cantilever(sizes[0]))
    yield Table(
        "A deck, beside ccx",
        "A cantilever of tet10 that yields at its root, in four increments. Whole processes, from "
        f"the deck to the .frd. ccx has its default solver, and {PATIENCE} times our time.",
        [beside_ccx(n, cantilever(n)) for n in sizes],
    )
    yield Table(
        "A deck with a tie and a coupling",
        "The same cantilever, and then as two unlike meshes, loaded through a reference node.",
        [_iterations(sizes[-1], coupling) for coupling in ("", "KINEMATIC", "DISTRIBUTING")],
    )


def compile_kernels(deck: str) -> None:
    _run(deck, _ours())


def beside_ccx(n: int, deck: str) -> Row:
    """Time both programs on a `deck` made from the `cantilever` of n cells a side."""
    ours, answer = _run(deck, _ours())
    row: Row = {"unknowns": 3 * 6 * n * (2 * n + 1) ** 2, "seconds": ours.seconds}
    row["peak MB"] = ours.peak_bytes / 1e6
    if not shutil.which("ccx"):
        return row | {"note": "skipped: ccx is not installed"}
    if not (found := _run(deck, ["ccx"], PATIENCE * ours.seconds)):
        return row | {"note": f"ccx had not finished in {PATIENCE} times as long"}
    theirs, wanted = found
    row |= {"ccx seconds": theirs.seconds, "ccx peak MB": theirs.peak_bytes / 1e6}
    return row | {
        "ccx / ours": theirs.seconds / ours.seconds,
        "difference": abs(answer / wanted - 1),
    }


def _iterations(n: int, coupling: str) -> Row:
    changes = {"solver.linear": "multigrid-cg", "output.fields": "none"}
    with TemporaryDirectory() as folder:
        (file := Path(folder, "job.inp")).write_text(cantilever(n, coupling))
        result = gp.solve(gp.read_case(file, changes, dialect="calculix"), backend="cpu")
    return {
        "deck": f"tie, {coupling.lower()} coupling" if coupling else "plain",
        "unknowns": result.summary["unknowns"],
        "Newton": int(result.history["newton_iterations"].sum()),
        "CG": int(result.history["linear_iterations"].sum()),
        "largest displacement": float(result.history["max_displacement"][-1]),
    }


def _ours() -> list[str]:
    return [sys.executable, "-m", "gpuplast.cli.ccx"]


def _run(deck: str, command: list[str], limit: float = 1e6) -> tuple[Finished, float] | None:
    """With the deflection of a corner."""
    with TemporaryDirectory() as folder:
        Path(folder, "job.inp").write_text(deck)
        finished = timed(
            [*command, "job"], Path(folder), limit, OMP_NUM_THREADS=str(os.cpu_count())
        )
        rows = re.findall(r"and time.*\n\n(.*)", Path(folder, "job.dat").read_text())
    return finished and (finished, float(rows[-1].split()[-1]))


def cantilever(n: int, coupling: str = "", force: float = _FORCE) -> str:
    """Three cubes in a row, of n cells a side. With a `coupling`, the last is meshed apart."""
    is_linked = bool(coupling)
    parts = [
        gp.box_mesh([(3 - is_linked) * _SIDE, _SIDE, _SIDE], [(3 - is_linked) * n, n, n], "P2")
    ]
    parts += [gp.box_mesh([_SIDE] * 3, [n - 1] * 3, "P2")] * is_linked
    points = np.vstack(
        [each.points + np.array([2 * _SIDE * k, 0, 0]) for k, each in enumerate(parts)]
    )
    nodes = np.vstack(
        [each.blocks[0].nodes + parts[0].node_count * k for k, each in enumerate(parts)]
    )
    x, is_last = points[:, 0], np.arange(len(points)) >= parts[0].node_count
    lines = [
        "*NODE",
        *(f"{k}, {a:.13g}, {b:.13g}, {c:.13g}" for k, (a, b, c) in enumerate(points, 1)),
    ]
    lines += ["*ELEMENT, TYPE=C3D10, ELSET=Eall"]
    lines += [", ".join(map(str, [k, *own])) for k, own in enumerate((nodes + 1).tolist(), 1)]
    lines += ["*NSET, NSET=Fixed", *(f"{k + 1}," for k in np.flatnonzero(x == 0))]
    lines += ["*NSET, NSET=Corner", f"{points.sum(axis=1).argmax() + 1},"]
    if not is_linked:
        end = select_facets(parts[0], f"x == {3 * _SIDE}")
        forces = traction_forces(parts[0], Kinematics(), end, [force / _SIDE**2])[:, 0]
        loads = [f"{k + 1}, 3, {forces[k]:.13g}" for k in np.flatnonzero(forces > 1e-9)]
        return "\n".join(lines) + "\n" + _REST + "\n".join(loads) + "\n*END STEP\n"
    at_seam, centre = np.isclose(x, 2 * _SIDE), len(points) + 1
    surfaces = {
        "Slave": at_seam & ~is_last,
        "Master": at_seam & is_last,
        "End": np.isclose(x, 3 * _SIDE),
    }
    for name, chosen in surfaces.items():
        lines.append(f"*SURFACE, NAME={name}")
        for face, corners in enumerate(FACES["tet"], 1):
            cells = np.flatnonzero(chosen[nodes[:, list(map(int, corners))]].all(axis=1))
            lines += [f"{cell + 1}, S{face}" for cell in cells]
    lines += ["*NODE", f"{centre}, {3 * _SIDE}, {_SIDE / 2}, {_SIDE / 2}"]
    lines += ["*TIE, NAME=Seam", "Slave, Master"]
    lines += [
        f"*COUPLING, REF NODE={centre}, SURFACE=End, CONSTRAINT NAME=Grip",
        f"*{coupling}",
        "1, 3",
    ]
    return "\n".join(lines) + f"\n{_REST}{centre}, 3, {force}\n*END STEP\n"
