"""What water costs in a search for collapse, and a large staged excavation."""

from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter

import numpy as np

import gpuplast as gp
from benchmarks import cases
from benchmarks.plots import Row
from benchmarks.process import solved
from benchmarks.report import Table
from benchmarks.setting import Setting
from gpuplast.analysis.engine import prepare
from gpuplast.backend import select_backend
from gpuplast.mesh import Group
from gpuplast.mesh.selection import select_nodes

PIT = cases.ROOT / "examples/excavation.toml"


def measure(setting: Setting) -> Iterator[Table]:
    file = setting.slope or cases.ROOT / "benchmarks/cut.toml"
    changes = {} if setting.slope else {"mesh.cells": [3 if setting.quick else 10] * 3}
    model = gp.read_case(file, changes).replace(output=gp.Output(fields="none", plots=False))
    yield Table(
        "Water in a safety factor",
        f"{model.title or file.name}: dry, under a table that falls with the ground, and with "
        "seepage between its two ends. Each is the faster of two runs in one process.",
        list(_with_water(model)),
    )
    _pit([5, 10, 5])  # compiles its kernels
    yield Table(
        "A staged excavation",
        "examples/excavation.toml on finer meshes: five stages, with non-associated flow and "
        "multigrid. Whole processes, with no field output.",
        [_pit([10 if setting.quick else 30] * 3)],
    )


def _with_water(model: gp.Model) -> Iterator[Row]:
    """The slope's y is up, and it falls along x."""
    (x, y, _), (left, _, _), (right, _, _) = model.mesh.points.T, *model.mesh.bounds
    ends, base = (left, right), y.min()
    tops = [y[np.abs(x - end) <= model.mesh.slack].max() for end in ends]
    levels = [
        base + 0.8 * (top - base) if top == max(tops) else top - 0.05 * (top - base) for top in tops
    ]
    levels[0] *= 1 if tops[0] != tops[1] else 0.5
    low = int(np.argmin(levels))
    toe = x[y > tops[low] + model.mesh.slack]
    toe = ends[low] if not len(toe) else toe.max() if low else toe.min()
    table = sorted([[ends[1 - low], levels[1 - low]], [toe, levels[low]]])
    heads = [gp.Head(f"x == {end}", level) for end, level in zip(ends, levels, strict=True)]
    inside = f"x > {left} and x < {right} and y > {base}"
    sides = " and ".join(f"z != {z}" for z in model.mesh.bounds[:, 2])
    ground = select_nodes(model.mesh, "boundary")
    ground = np.intersect1d(ground, select_nodes(model.mesh, f"{inside} and {sides}"))
    mesh = replace(model.mesh, groups={**model.mesh.groups, "open": Group(ground)})
    materials = [replace(each, permeability=10.0**-k) for k, each in enumerate(model.materials)]
    model, dry = model.replace(mesh=mesh, materials=materials, down=[0, -1, 0]), 0.0
    for name, water in (
        ("dry", None),
        ("table", gp.Water(unit_weight=9.81, table=table)),
        ("seepage", gp.Water(unit_weight=9.81, head=heads, seepage_face="open")),
    ):
        own = model.replace(water=water)
        runs = [gp.solve(own, backend="cpu").summary for _ in range(2)]
        summary = min(runs, key=lambda each: each["seconds"]["total"])
        start = perf_counter()
        prepare(own, select_backend("cpu"))
        setup, seconds = perf_counter() - start, summary["seconds"]["total"]
        dry = dry or seconds
        yield {
            "water": name, "unknowns": summary["unknowns"], "factor": summary["safety_factor"],
            "seconds": seconds, "over dry": seconds / dry,
            "share of checks and flow": setup / seconds,
        }  # fmt: skip


def _pit(cells: list[int]) -> Row:
    case = cases.Case("pit", PIT).changed({"mesh.cells": cells, "solver.linear": "multigrid-cg"})
    finished, result = solved(case)
    unknowns, history = result.summary["unknowns"], result.history
    return {
        "unknowns": unknowns, "steps": len(history["step"]),
        "Newton": int(history["newton_iterations"].sum()),
        "GMRES": int(history["linear_iterations"].sum()),
        "plastic points": int(history["plastic_points"].max()),
        "seconds": finished.seconds, "bytes an unknown": finished.peak_bytes / unknowns,
    }  # fmt: skip
