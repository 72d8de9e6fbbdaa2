"""What contact costs: a pin in a lug against the same tied and against CalculiX, and the search."""

import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

import gpuplast as gp
from benchmarks.cases import EXAMPLES, Case
from benchmarks.plots import Row
from benchmarks.process import Run, solved, timed
from benchmarks.report import Table
from benchmarks.setting import Setting
from gpuplast.arrays import HostArray
from gpuplast.mesh.mortar import integrals
from gpuplast.mesh.selection import select_cells, select_facets, select_nodes

_PULL = 0.3  # of the pin's end. The gap takes 0.05, and the rest yields the lug through
_CCX_LIMIT = 240.0
_TET_FACES = ((0, 1, 2), (0, 1, 3), (1, 2, 3), (0, 2, 3))  # the corners of a deck's S1 to S4
_SUPPORTS = [
    {"name": "weld", "on": "weld", "ux": 0, "uy": 0, "uz": 0},
    {"on": "x == 0", "ux": 0},
    {"on": "z == 0", "uz": 0},
]


def pin_in_lug(refinements: int, pull: float = _PULL, steps: int = 4) -> Case:
    """The example on multigrid, with the end of its pin moved. Two refinements give 300,000."""
    changes = {
        "mesh.refine": refinements,
        "load": [],
        "support": [*_SUPPORTS, {"name": "end", "on": "end", "uy": pull}],
        "steps.count": steps,
        "solver.linear": "multigrid-cg",
    }
    return Case("pin in a lug", EXAMPLES / "pin.toml", changes)


def measure(setting: Setting) -> Iterator[Table]:
    steps, large, middle = (1, 0, 0) if setting.quick else (4, 2, 1)
    if not setting.quick:  # to compile the kernels
        for case in (pin_in_lug(0), _tied(pin_in_lug(0))):
            solved(case)
    case = pin_in_lug(large, steps=steps)
    runs = {"tied": solved(_tied(case)), "contact": solved(case)}
    yield Table(
        "A pin in a lug",
        "`examples/pin.toml` in tet10 on multigrid, with the pin's end moved until the lug yields. "
        "The tied pin is moved less by its gap. Each is one whole process, with no fields.",
        [_row(name, run, runs["tied"]) for name, run in runs.items()],
    )
    if not setting.quick:
        yield _against_calculix(pin_in_lug(middle), steps)
    yield _searches((8, 25) if setting.quick else (25, 79))


def _tied(case: Case) -> Case:
    tie = {"type": "tie", "on": "bore", "to": "shank", "tolerance": 0.1}
    supports = [*_SUPPORTS, {"name": "end", "on": "end", "uy": _PULL - 0.05}]
    return case.changed({"contact": [], "constraint": [tie], "support": supports})


def _per_solve(result: gp.Result) -> float:
    return result.history["linear_iterations"].sum() / result.history["newton_iterations"].sum()


def _row(name: str, run: Run, tied: Run) -> Row:
    finished, result = run
    return {
        "joint": name,
        "unknowns": result.summary["unknowns"],
        "force": result.history["end.fy"][-1],
        "solver": result.summary["linear"],
        "Newton": int(result.history["newton_iterations"].sum()),
        "linear iterations a solve": _per_solve(result),
        "over the tie's": _per_solve(result) / _per_solve(tied[1]),
        "bytes an unknown": finished.peak_bytes / result.summary["unknowns"],
        "seconds": finished.seconds,
    }


def _against_calculix(case: Case, steps: int) -> Table:
    finished, result = solved(case)
    force, unknowns = result.history["end.fy"][-1], result.summary["unknowns"]
    ours = {"program": "gpuplast", "unknowns": unknowns, "force": force}
    theirs: Row = {"program": "ccx", "note": "not installed"}
    if shutil.which("ccx"):
        with TemporaryDirectory() as folder:
            Path(folder, "job.inp").write_text(deck(case.model(), steps))
            threads = {"OMP_NUM_THREADS": str(os.cpu_count())}
            done = timed(["ccx", "job"], Path(folder), _CCX_LIMIT, **threads)
            totals = re.findall(r"and time(.*)\n\n(.*)", Path(folder, "job.dat").read_text())
        seconds = done.seconds if done else _CCX_LIMIT
        theirs = {"program": "ccx", "seconds": seconds, "ratio": seconds / finished.seconds}
        if done:
            theirs["force"] = float(totals[-1][1].split()[1])
        else:
            theirs["note"] = f"stopped at time {float(totals[-1][0]) if totals else 0:g} of 1"
    return Table(
        "The pin in its lug, against CalculiX",
        "The same mesh and increments, as whole processes on all cores. CalculiX has its "
        "surface-to-surface penalty, with its default stiffnesses and solver.",
        [ours | {"seconds": finished.seconds}, theirs],
    )


def deck(model: gp.Model, steps: int) -> str:
    """The model of `pin_in_lug` for CalculiX."""
    mesh, (contact,) = model.mesh, model.contacts
    cells = mesh.blocks[0].nodes
    lines = ["*NODE"]
    lines += [f"{n}, {x:.12g}, {y:.12g}, {z:.12g}" for n, (x, y, z) in enumerate(mesh.points, 1)]
    for material in model.materials:
        name = material.region
        lines += [f"*ELEMENT, TYPE=C3D10, ELSET={name}"]
        lines += [", ".join(map(str, [n + 1, *cells[n] + 1])) for n in select_cells(mesh, name)]
        lines += [f"*MATERIAL, NAME={name}", "*ELASTIC", f"{material.young}, {material.poisson}"]
        lines += ["*PLASTIC", *(f"{s}, {strain}" for strain, s in material.hardening_curve)]
        lines += [f"*SOLID SECTION, ELSET={name}, MATERIAL={name}"]
    for name, on in {"WELD": "weld", "END": "end", "X0": "x == 0", "Z0": "z == 0"}.items():
        lines += [f"*NSET, NSET={name}", *(f"{node + 1}," for node in select_nodes(mesh, on))]
    for name in (contact.on, contact.to):
        is_on = np.isin(cells, select_nodes(mesh, name))
        faces = np.argwhere(is_on[:, _TET_FACES].all(axis=2)) + 1
        lines += [f"*SURFACE, NAME={name}", *(f"{cell}, S{face}" for cell, face in faces)]
    lines += [
        "*SURFACE INTERACTION, NAME=SEAT", "*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE=HARD",
        "*FRICTION", f"{contact.friction}",
        "*CONTACT PAIR, INTERACTION=SEAT, TYPE=SURFACE TO SURFACE", f"{contact.on}, {contact.to}",
        "*STEP, INC=1000", "*STATIC", f"{1 / steps}, 1, 1e-5, {1 / steps}",
        "*BOUNDARY", "WELD, 1, 3", "X0, 1, 1", "Z0, 3, 3", f"END, 2, 2, {_PULL}",
        "*NODE PRINT, NSET=END, TOTALS=ONLY", "RF", "*END STEP",
    ]  # fmt: skip
    return "\n".join(lines) + "\n"


def _searches(counts: tuple[int, int]) -> Table:
    rows: list[Row] = []
    for count in counts:
        mesh, on, to = _shells(count)
        times = []
        for _ in range(2):
            start = perf_counter()
            found = integrals(mesh, mesh.points, on, to, reach=2 / count)
            times.append(perf_counter() - start)
        rows.append({
            "faces": len(on) + len(to),
            "covered": found.areas.sum() / found.whole_areas.sum(),
            "seconds": min(times),
            "microseconds a face": 1e6 * min(times) / (len(on) + len(to)),
        })  # fmt: skip
    return Table(
        "The search for pairs",
        "The search and the mortar integrals between two curved, unlike faces of tet10. "
        "The best of two.",
        rows,
    )


def _shells(count: int) -> tuple[gp.Mesh, HostArray, HostArray]:
    """Two sectors of tubes, one in the other, and the facets at which they meet."""
    points, cells = [], []
    for layer, across in enumerate((count, round(0.8 * count))):
        box = gp.box_mesh([1 / count, 1, 1], [1, across, across], "P2")
        radii, angles, heights = (box.points + np.array([1 + (layer - 1) / count, 0, 0])).T
        cells.append(box.blocks[0].nodes + sum(map(len, points)))
        points.append(np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights]))
    mesh = gp.mesh_from_arrays(np.vstack(points), {"tet10": np.vstack(cells)})
    facets = select_facets(mesh, "abs(x**2 + y**2 - 1) < 1e-9")
    is_inner = facets[:, 0] < len(cells[0])
    return mesh, facets[is_inner], facets[~is_inner]
