"""What many tests share."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.elements import CELL_TYPES
from gpuplast.mesh import Group

ROOT = Path(__file__).parents[1]
FAULTS = ROOT / "tests/faults"
STEEL = {"young": 200_000.0, "poisson": 0.3}
SOLID_TYPES = [name for name, cell_type in CELL_TYPES.items() if cell_type.dimension > 1]
SOLVERS = ("direct", "jacobi-cg", "multigrid-cg")
PAIRINGS = [(assembly, linear) for assembly in ("fused", "sparse") for linear in SOLVERS]
# All of them too, but the default run takes only two.
SOME_PAIRINGS = [
    pytest.param(*pairing, marks=[pytest.mark.slow] * (place not in (0, 4)))
    for place, pairing in enumerate(PAIRINGS)
]

SMALL_CASE = """
[mesh]
shape = "box"
element = "Q2"
size = [4, 1]
cells = [8, 2]

[[material]]
type = "von-mises"
young = 200000
poisson = 0.3
yield_stress = 250
kinematic_modulus = 5000

[[support]]
name = "wall"
on = "x == 0"
ux = 0
uy = 0

[[load]]
type = "traction"
on = "x == 4"
value = [0, -22]

[steps]
path = [0, 1, -1]
count = 4

[[probe]]
name = "tip"
at = [4, 0.5]

[output]
plots = false
"""


def others_mesh(name):
    """A mesh that other people made. Those are kept beside the checkout, not in it."""
    path = ROOT.parent / "shared" / "meshes" / name
    if not path.exists():
        pytest.skip("needs the third-party meshes in ../shared/meshes")
    return path


def small_case(folder, text=SMALL_CASE):
    path = folder / "case.toml"
    path.write_text(text, encoding="utf-8")
    return path


def environment(**more):
    return {**os.environ, "PYTHONPATH": str(ROOT), **more}


def command(*arguments):
    return [sys.executable, "-m", "gpuplast", *map(str, arguments)]


def run_process(arguments, cwd=None, check=True, **variables):
    done = subprocess.run(
        arguments, cwd=cwd, env=environment(**variables), capture_output=True, text=True
    )
    assert not check or done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done


def rollers(dimension):
    """Symmetry planes through the origin."""
    return [gp.Support(f"{x} == 0", name=x, **{f"u{x}": 0}) for x in "xyz"[:dimension]]


def bar(material, element="Q2", dimension=3, strain=0.004, **options):
    """A unit cube or square, stretched along x."""
    mesh = gp.box_mesh([1] * dimension, [2] * dimension, element)
    pull = gp.Support("x == 1", ux=strain, name="pull")
    probe = gp.Probe("p", [0.3, 0.4, 0.6][:dimension])
    return gp.Model(mesh, material, [*rollers(dimension), pull], probes=[probe], **options)


def moved(mesh, points):
    return replace(mesh, points=np.ascontiguousarray(points))


def relative_error(values, wanted):
    return np.abs(np.asarray(values) - wanted).max() / np.abs(wanted).max()


def import_gmsh():
    try:
        import gmsh
    except (ImportError, OSError) as reason:
        pytest.skip(f"needs Gmsh and its system libraries: {reason}")
    return gmsh


def joined(*meshes):
    """One mesh of parts that share no nodes."""
    starts = np.cumsum([0, *(mesh.node_count for mesh in meshes)])
    cells = {}
    for mesh, start in zip(meshes, starts, strict=False):
        cells.setdefault(mesh.blocks[0].type.name, []).append(mesh.blocks[0].nodes + start)
    points = np.vstack([mesh.points for mesh in meshes])
    whole = gp.mesh_from_arrays(points, {name: np.vstack(own) for name, own in cells.items()})
    groups = {f"part{k}": Group(np.arange(*starts[k : k + 2])) for k in range(len(meshes))}
    return replace(whole, groups=groups)


def last_row(model, backend="cpu", **solver):
    history = gp.solve(model.replace(solver=gp.Solver(**solver)), backend=backend).history
    return {name: values[-1] for name, values in history.items()}


def history_resumed_after(last, model, folder, monkeypatch):
    """The history of a run that is interrupted after step `last`, and resumed from there."""
    monkeypatch.setattr("gpuplast.io.results.recorder._WORK_PER_CHECKPOINT", 0)

    def stop(step):
        if step.number == last:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gp.solve(model, folder, backend="cpu", on_step=stop)
    seen = []
    resumed = gp.solve(model, folder, backend="cpu", resume=True, on_step=seen.append).history
    assert seen[0].number == last + 1
    return resumed
