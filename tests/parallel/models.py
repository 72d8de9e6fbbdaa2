"""What is solved on ranks: `python -m tests.parallel.models FOLDER NAME...`."""

import sys
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import gpuplast as gp
from tests.analysis import test_ground as ground
from tests.backend.gpu import standin
from tests.io.meshes.test_corpus import FOLDER as DECKS
from tests.materials.test_temperature import STEEL as HOT_STEEL
from tests.materials.test_temperature import bar as held_bar
from tests.model import test_bolts as bolts
from tests.model import test_constraints as linked
from tests.problem import test_staged_constraints as staged
from tests.reference_cases import PAPER, model_of
from tests.support import ROOT, STEEL, bar, rollers
from tests.terms import test_foundation as founded
from tests.terms.following.models import turned_tip
from tests.terms.test_bars import pulled_out

DECK = """\
*NODE, NSET=ALL
{nodes}
*ELEMENT, TYPE=C3D8, ELSET=BODY
{cells}
*NSET, NSET=WALL
{wall}
*NSET, NSET=SEAM
{seam}
*NSET, NSET=TIP
{tip}
*ELSET, ELSET=LAST
{last}
*SURFACE, NAME=FOLLOWER, TYPE=NODE
SEAM
*SURFACE, NAME=LEADER
LAST, S4
*TIE, NAME=JOINT
FOLLOWER, LEADER
*MATERIAL, NAME=STEEL
*ELASTIC
200000, 0.3
*PLASTIC
250, 0
1250, 0.1
*SOLID SECTION, ELSET=BODY, MATERIAL=STEEL
*BOUNDARY
WALL, 1, 3
*STEP
*STATIC
0.5, 1
*BOUNDARY
TIP, 2, 2, 0.02
*END STEP
*STEP
*STATIC
0.5, 1
*BOUNDARY, OP=NEW
WALL, 1, 3
*END STEP
"""


def tied_deck():
    mesh = linked.two_blocks("Q1", [3, 3, 3], [4, 4, 4])
    x, centres = mesh.points[:, 0], mesh.centroids[:, 0]
    chosen = {
        "wall": (x == 0).nonzero()[0], "tip": (x == 2).nonzero()[0],
        "seam": mesh.groups["seam"].nodes, "last": ((centres > 0.7) & (centres < 1)).nonzero()[0],
    }  # fmt: skip
    lists = {name: "\n".join(map(str, own + 1)) for name, own in chosen.items()}
    for name, rows in (("nodes", mesh.points), ("cells", mesh.blocks[0].nodes + 1)):
        lists[name] = "\n".join(", ".join(map(str, [k + 1, *row])) for k, row in enumerate(rows))
    with TemporaryDirectory() as folder:
        (path := Path(folder) / "tied.inp").write_text(DECK.format(**lists))
        return gp.read_case(path)


def two_materials():
    model = model_of("bracket", {"steps.count": 2})
    middle = model.mesh.bounds.mean(axis=0)[0]
    materials = [
        gp.VonMises(**STEEL, yield_stress=200, isotropic_modulus=5000, region=f"x < {middle}"),
        gp.Elastic(young="7e4 + abs(y)", poisson=0.33, expansion=1e-5, region=f"x >= {middle}"),
    ]
    solver = gp.Solver(tolerance=1e-11)  # its probe has a thirtieth of the largest stress
    return model.replace(
        materials=materials, loads=[*model.loads, gp.Temperature(20)], solver=solver
    )


def coupled(**more):
    constraints = [
        gp.DistributingCoupling("x == 4", "end"),
        gp.Spring("end", 2500, direction="uy"),
        gp.Spring("x == 1 and y == 0 and z == 0", 4000, to="x == 3 and y == 1 and z == 1"),
        gp.RigidBody("x == 2", "middle"),
    ]
    return linked.beam(
        *constraints, loads=[gp.Force("end", [0, 25, 0]), gp.Moment("middle", [9, 0, 0])],
        material=linked.YIELDING, cells=(8, 2, 2), steps=gp.Steps(count=2), watch_rotation=True,
        references=[linked.END, gp.Reference("middle", [2, 0.5, 0.5])], **more,
    )  # fmt: skip


def fill():
    """In its first stages, a rank has no cell that is there."""
    stages = [gp.Stage(add=f"y > {2 * k} and y < {2 * k + 2}") for k in range(5)]
    soil = gp.Elastic(young=2e4, poisson=0.3, unit_weight=20)
    return ground.box([1, 10], [2, 10], soil, stages=stages, probes=gp.Probe("p", [0.5, 6]))


def welded():
    """A tie, a spring, a coupling and an inclined roller each act in only some stages."""
    model = staged.welded("auto", "Q2", materials=linked.YIELDING)
    return model.replace(
        constraints=[
            *model.constraints,
            gp.Spring("x == 0.5 and y == 1", 9e4, to="x == 1.5 and y == 0.5", stages=[2, 3]),
            gp.DistributingCoupling("y == 1", "lid", stages=[3]),
        ],
        supports=[
            *model.supports,
            gp.Support("x == 1.5 and y == 1", ux=0, axes=[[1, 1]], stages=[2]),
        ],
        loads=[replace(model.loads[0], value=400), gp.Force("lid", [0, -90], stages=[3])],
        references=gp.Reference("lid", [1, 1]),
    )


def slab():
    """A slab whose right end is built later and whose left lifts off. One rank has no prop."""
    return gp.Model(
        gp.box_mesh([6, 1], [12, 2], "Q2"), gp.Elastic(young=2e4, poisson=0.3, unit_weight=2),
        loads=gp.Pressure("y == 1 and x >= 5", 20, stages=[3]),
        constraints=[
            gp.Foundation("y == 0", 900, shear_stiffness=200, tension=False, name="soil"),
            gp.Foundation("x == 6", 50, stages=[3], name="prop"),
        ],
        stages=[gp.Stage(), gp.Stage(add="x > 4"), gp.Stage(count=3)], probes=gp.Probe("p", [0, 0]),
    )  # fmt: skip


def layers():
    """Some ranks have no cell of the thin layer, and all that is given varies in space."""
    soil = {"poisson": 0.3, "unit_weight": "22 - y / 3 + x", "cohesion": "9 + x * y"}
    materials = [
        gp.MohrCoulomb(**soil, young="2e4 + 900 * y", friction_angle="25 + x", region="y > 1"),
        gp.Elastic(young=9e4, poisson=0.2, unit_weight=25, expansion="1e-5 * x", region="y < 1"),
    ]
    return ground.box([4, 10], [4, 10], materials).replace(
        mesh=gp.box_mesh([4, 10], [4, 10], "Q1"), formulation="incompatible",
        loads=gp.Temperature("9 * y"),
        water=gp.Water(unit_weight=9.81, ratio="0.02 * y"), initial=gp.Initial(k0="0.6 + x / 20"),
        stages=[gp.Stage(remove="y > 9 and x > 2", count=2)], probes=gp.Probe("p", [1.5, 8.5]),
    )  # fmt: skip


def pit():
    changes = {"mesh.cells": [5, 10, 5], "steps.count": 1}
    return gp.read_case(ROOT / "examples/excavation.toml", changes)


def slope(**changes):
    return gp.read_case(ROOT / "tests/reference/ground/gl1.toml", changes)


def cycle(**solver):
    return model_of("cyclic-3d-q2-level0", {f"solver.{key}": v for key, v in solver.items()})


def pulled(formulation):
    return bar(linked.YIELDING, "Q1", formulation=formulation, steps=gp.Steps(count=2))


def limit_load():
    model = linked.beam(
        gp.DistributingCoupling("x == 4", "end"), loads=gp.Force("end", [100, 0, 0]),
        material=gp.VonMises(**STEEL, yield_stress=250),
    )  # fmt: skip
    return model.replace(supports=rollers(3), analysis=gp.Analysis("limit-load"))


def heated():
    """Some ranks have no cell of the material with tables, or none of the other."""
    materials = [replace(HOT_STEEL, region="x < 1"), gp.Elastic(**STEEL, region="x > 1")]
    loads, steps = [gp.Temperature("300 - 50 * y"), gp.Pressure("y == 1", 30)], gp.Steps(count=3)
    model = held_bar(materials, loads, start="100 + 40 * x", steps=steps, formulation="b-bar")
    return model.replace(mesh=gp.box_mesh([2, 1, 1], [6, 2, 2], "Q1"))


def bolted():
    pull = gp.Pressure("x == 4", -2, stages="service")
    model = bolts.clamped_bar(gp.Bolt("x == 2", force=3, name="bolt"), loads=pull)
    return model.replace(materials=gp.Elastic(young=1000, poisson=0.3))


PATHS = {
    "elastic": lambda: model_of("elastic-3d-p2-level1"),
    "cycle": cycle,
    "cycle in 2D": lambda: model_of("cyclic-2d-p1-level1"),
    "footing": lambda: model_of("footing-3d-q1-level0"),
    "two materials": two_materials,
    "heated": heated,
    "tied deck": tied_deck,
    "coupled": coupled,
    "footing that lifts off": lambda: founded.footing(2, dimension=3),
    "slab on a foundation": slab,
    "welded": welded,
    "bolted": bolted,
    "turned tip": turned_tip,
    "anchor": pulled_out,
    "pit": pit,
    "fill": fill,
    "layers": layers,
    "seepage": lambda: ground.dam(cells=12, probes=gp.Probe("p", [5, 2])),
    "reduced": lambda: pulled("reduced"),
    "incompatible": lambda: pulled("incompatible"),
    "mumps": lambda: coupled(solver=gp.Solver(linear="direct")),
    "jacobi, sparse": lambda: coupled(solver=gp.Solver(assembly="sparse", linear="jacobi-cg")),
    "stand-in": lambda: coupled().replace(formulation="b-bar"),
    "one cell": lambda: bar(linked.YIELDING).replace(mesh=gp.box_mesh([1] * 3, [1] * 3)),
    "two cells": lambda: bar(linked.YIELDING).replace(mesh=gp.box_mesh([1] * 3, [2, 1, 1])),
}
SEARCHES = {
    "safety factor": slope,
    "pond": ground.pond,
    "limit load": limit_load,
    "refined": lambda: slope(**{"analysis.refine": 1, "solver.linear": "direct"}),
}


def named(name):
    if name in PAPER or name.endswith(".inp"):
        model = model_of(name) if name in PAPER else gp.read_case(DECKS / name)
        return model.replace(output=gp.Output(fields="last", plots=False))
    return (PATHS | SEARCHES)[name]().replace(output=gp.Output(fields="last", plots=name == "pit"))


if __name__ == "__main__":
    from mpi4py import MPI

    for name in sys.argv[2:]:
        is_gpu = name == "stand-in"
        with standin.installed() if is_gpu else nullcontext():
            own = {"backend": "gpu" if is_gpu else "cpu", "communicator": MPI.COMM_WORLD}
            gp.solve(named(name), Path(sys.argv[1]) / name, **own)
