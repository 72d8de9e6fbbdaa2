"""Small models that between them use most of the solver, through its public interface only.

`python -m tests.analysis.recorded_cases NAME...` writes their answers to `recorded_answers.json`.
Do that only for a new case, or for a change that is meant to alter an answer or a count.
Give a case 20 Newton iterations or more, so that one which round-off decides is within 5%.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import gpuplast as gp
from gpuplast.model.rules import FormerRule
from tests.support import STEEL, moved

RECORD = Path(__file__).with_name("recorded_answers.json")
HARDENING = gp.VonMises(**STEEL, yield_stress=250, isotropic_modulus=10_000)
WALL = gp.Support("x == 0", ux=0, uy=0, uz=0, name="wall")
SOIL = {"young": 30_000, "poisson": 0.3, "unit_weight": 19}


def ground_supports(width):
    return [
        gp.Support("y == 0", ux=0, uy=0, name="base"),
        gp.Support(f"x == 0 or x == {width}", ux=0),
    ]


def cyclic_l_shape():
    """Plane strain, quadratic quadrilaterals, kinematic hardening and a load that turns."""
    return gp.Model(
        gp.l_shape_mesh([10, 10], [8, 8], "Q2"),
        gp.VonMises(**STEEL, yield_stress=450, kinematic_modulus=15_000),
        [gp.Support("x == 0", ux=0), gp.Support("y == 0", uy=0, name="base")],
        gp.Traction("y == 10", [0, 200]),
        steps=gp.Steps([0, 1, -1], count=3),
        probes=gp.Probe("p", [5.6, 5.3]),
        solver=gp.Solver(linear="multigrid-cg"),
    )


def heated_pipe():
    """Axisymmetry, quadratic triangles, a hardening curve, and heat that comes and goes."""
    box = gp.box_mesh([1, 2], [4, 4], "P2")
    return gp.Model(
        moved(box, box.points + np.array([2, 0])),
        gp.VonMises(**STEEL, hardening_curve=[[0, 200], [0.002, 260], [0.1, 700]], expansion=1e-5),
        [gp.Support("y == 0", ux=0, uy=0, name="flange"), gp.Support("y == 2", uy=0)],
        [
            gp.Pressure("x == 2", 50, path=[0, 1, 1]),
            gp.Temperature("200 * (3 - x)", path=[0, 1, 0]),
            gp.Centrifugal(20, 0.01, path=[0, 0, 1]),
        ],
        kind="axisymmetric",
        quadrature=7,
        steps=gp.Steps([0, 1, 1], count=4),
        probes=gp.Probe("p", [2.1, 0.7]),
        solver=gp.Solver(linear="direct"),
    )


def plate_on_inclined_rollers():
    """Plane stress, linear triangles, Chaboche hardening, nodal axes and sparse assembly."""
    return gp.Model(
        gp.box_mesh([4, 1], [12, 4], "P1"),
        gp.VonMises(**STEEL, yield_stress=200, backstresses=[[40_000, 200], [5000, 0]]),
        [
            gp.Support("x == 0", ux=0, uy=0, name="wall"),
            gp.Support("x == 4", axes=[[2, 1]], ux=0.008, name="pull"),
        ],
        gp.Pressure("y == 1", 8),
        kind="plane-stress",
        thickness=0.1,
        steps=gp.Steps([0, 1, -0.5], count=3),
        probes=gp.Probe("p", [0.6, 0.8]),
        solver=gp.Solver(linear="direct", assembly="sparse"),
    )


def twisted_beam():
    """Quadratic bricks with a rigid body, a distributing coupling and springs."""
    return gp.Model(
        gp.box_mesh([4, 1, 1], [6, 2, 2], "Q2"),
        HARDENING,
        WALL,
        [gp.Force("end", [0, 25, 0]), gp.Moment("middle", [40, 0, 0])],
        references=[gp.Reference("end", [4, 0.5, 0.5]), gp.Reference("middle", [2, 0.5, 0.5])],
        constraints=[
            gp.DistributingCoupling("x == 4", "end"),
            gp.RigidBody("x == 2", "middle"),
            gp.Spring("end", 250, direction="uy"),
            gp.Spring("x == 0 and y == 0 and z == 0", 4000, to="x == 3 and y == 1 and z == 1"),
        ],
        steps=gp.Steps(count=6),
        probes=gp.Probe("p", [0.3, 0.9, 0.2]),
        solver=gp.Solver(linear="multigrid-cg"),
    )


def tied_blocks():
    """Linear B-bar bricks tied to finer ones, with an equation that keeps the far end plane."""
    left, right = gp.box_mesh([1, 1, 1], [3, 3, 3], "Q1"), gp.box_mesh([1, 1, 1], [4, 4, 4], "Q1")
    gap = 1e-3  # so that conditions can tell the two faces apart
    points = np.vstack([left.points, right.points + np.array([1 + gap, 0, 0])])
    cells = np.vstack([left.blocks[0].nodes, right.blocks[0].nodes + left.node_count])
    return gp.Model(
        gp.mesh_from_arrays(points, {"hex8": cells}),
        HARDENING,
        WALL,
        gp.Traction("x > 2", [200, 30, 10]),
        constraints=[
            gp.Tie(f"x == {1 + gap}", "x == 1"),
            gp.Equation([["x > 2 and y + z > 0", "ux", 1], ["x > 2 and y + z == 0", "ux", -1]]),
        ],
        formulation="b-bar",
        steps=gp.Steps([0, 1, 0], count=[5, 1]),
        probes=gp.Probe("p", [0.9, 0.2, 0.4]),
        solver=gp.Solver(linear="jacobi-cg"),
    )


def propped_laminate():
    """Incompatible modes, an orthotropic layer, and supports that start and end with stages."""
    layer = gp.Orthotropic(
        young=[140_000, 10_000, 9000], poisson=[0.3, 0.25, 0.4], shear_moduli=[5000, 4000, 3000],
        axes=[[2, 0, 1], [0, 1, 0]], region="y > 0.5",
    )  # fmt: skip
    steel = gp.VonMises(**STEEL, yield_stress=250, isotropic_modulus=10_000, region="y < 0.5")
    return gp.Model(
        gp.box_mesh([4, 1, 1], [6, 2, 2], "Q1"),
        [steel, layer],
        [WALL, gp.Support("x == 4", uy=0.01, name="prop", stages=["prop", "unload"])],
        gp.Pressure("y == 1", 9, stages=["load", "prop"]),
        stages=[gp.Stage(name, count=3) for name in ("load", "prop", "unload", "release")],
        formulation="incompatible",
        probes=gp.Probe("p", [0.4, 0.1, 0.3]),
        solver=gp.Solver(linear="direct"),
    )


def pit_and_backfill():
    """Mohr-Coulomb ground at rest under a water table. Cells are removed, and added again."""
    pit = "x > 8 and y > 5"
    return gp.Model(
        gp.box_mesh([12, 8], [6, 8], "Q2"),
        gp.MohrCoulomb(**SOIL, cohesion=9, friction_angle=25),
        ground_supports(12),
        gp.Pressure("y == 8 and x >= 6", 40, stages=["fill"]),
        water=gp.Water(unit_weight=9.81, table=6),
        initial=gp.Initial(k0=0.6),
        stages=[
            gp.Stage("dig", remove=pit, count=4),
            gp.Stage("fill", add=pit, count=4, reset_displacement=True),
        ],
        probes=[gp.Probe("p", [7.7, 5.4]), gp.Probe("fill", [8.5, 6.5])],
        solver=gp.Solver(linear="direct"),
    )


def non_associated_footing():
    """Drucker-Prager soil that dilates less than its friction says: an unsymmetric tangent."""
    soil = gp.DruckerPrager(
        **SOIL, cohesion=20, friction_angle=25, match="inner", dilation_angle=12,
        flow="non-associated",
    )  # fmt: skip
    return gp.Model(
        gp.box_mesh([4, 4, 3], [4, 4, 3], "P2"),
        soil,
        [
            gp.Support("z == 0", ux=0, uy=0, uz=0, name="base"),
            gp.Support("x == 0 or x == 4", ux=0),
            gp.Support("y == 0 or y == 4", uy=0),
        ],
        gp.Pressure("z == 3 and x <= 1 and y <= 2", 220),
        steps=gp.Steps(count=6),
        probes=gp.Probe("p", [0.7, 0.6, 2.4]),
        solver=gp.Solver(linear="multigrid-cg"),
    )


def rock_with_seepage():
    """Hoek-Brown rock with steady flow from one side to the other, under a strip load."""
    rock = gp.HoekBrown(
        young=1e6, poisson=0.25, unit_weight=25, intact_strength=5000, gsi=40, mi=10,
        disturbance=0.3, permeability=[2e-6, 1e-6],
    )  # fmt: skip
    heads = [gp.Head("x == 0", 12, name="upstream"), gp.Head("x == 10", 7)]
    return gp.Model(
        gp.box_mesh([10, 5], [10, 5], "Q2"),
        rock,
        ground_supports(10),
        gp.Pressure("y == 5 and x <= 2", 900),
        water=gp.Water(unit_weight=9.81, head=heads),
        steps=gp.Steps(count=4),
        probes=gp.Probe("p", [1.7, 4.2]),
        solver=gp.Solver(linear="direct"),
        _former_rules=frozenset([FormerRule.WATER_ON_SEALED_FACES]),  # water stands on its top
    )


def cut_back():
    """Adaptive steps in reduced cells. Newton's method has too few iterations for the first."""
    return gp.Model(
        gp.box_mesh([4, 1], [12, 4], "Q1"),
        gp.VonMises(**STEEL, yield_stress=250, isotropic_modulus=2000),
        gp.Support("x == 0", ux=0, uy=0, name="wall"),
        gp.Traction("x == 4", [0, -26]),
        formulation="reduced",
        steps=gp.Steps(count=1, adaptive=True),
        probes=gp.Probe("p", [0.5, 0.9]),
        solver=gp.Solver(linear="direct", max_iterations=5),
    )


def limit_load():
    """The collapse pressure of a clamped circular plate."""
    return gp.Model(
        gp.box_mesh([4, 1], [8, 3], "Q2"),
        gp.VonMises(**STEEL, yield_stress=250),
        [gp.Support("x == 0", ux=0), gp.Support("x == 4", ux=0, uy=0, name="rim")],
        gp.Pressure("y == 1", 10),
        kind="axisymmetric",
        formulation="b-bar",
        analysis=gp.Analysis("limit-load", tolerance=2e-4),
        probes=gp.Probe("p", [1.3, 0.2]),
        solver=gp.Solver(linear="direct"),
    )


def strength_reduction():
    """The safety factor of a slope."""
    box = gp.box_mesh([20, 1], [10, 4], "P2")
    x, share = box.points.T
    return gp.Model(
        moved(box, np.column_stack([x, share * np.interp(x, [6, 14], [8, 3])])),
        gp.MohrCoulomb(**SOIL, cohesion=12, friction_angle=22),
        ground_supports(20),
        analysis=gp.Analysis("strength-reduction", tolerance=1e-2),
        solver=gp.Solver(linear="direct"),
    )


def read_deck(mesh, element, sets, cards):
    """A deck of that mesh, with `sets` of nodes and of elements, each given as a mask."""
    lines = ["*NODE, NSET=ALL"]
    lines += [", ".join(map(str, [k + 1, *row])) for k, row in enumerate(mesh.points)]
    lines += [f"*ELEMENT, TYPE={element}, ELSET=BODY"]
    lines += [", ".join(map(str, [k + 1, *row])) for k, row in enumerate(mesh.blocks[0].nodes + 1)]
    for (kind, name), mask in sets.items():
        lines += [f"*{kind}, {kind}={name}", *map(str, np.flatnonzero(mask) + 1)]
    with TemporaryDirectory() as folder:
        path = Path(folder) / "job.inp"
        path.write_text("\n".join([*lines, cards]), encoding="utf-8")
        return gp.read_case(path)


STEPS_WITH_AMPLITUDES = """\
*MATERIAL, NAME=STEEL
*ELASTIC
200000, 0.3
*PLASTIC
250, 0
1250, 0.1
*DENSITY
0.01
*SOLID SECTION, ELSET=BODY, MATERIAL=STEEL
*AMPLITUDE, NAME=PEAK
0, 0, 0.6, 1.2, 2, 0.5
*AMPLITUDE, NAME=SLOW, TIME=TOTAL TIME
0, 0, 4, 1
*BOUNDARY
WALL, 1, 3
*STEP
*STATIC
0.5, 2
*DLOAD, AMPLITUDE=PEAK
TOP, P2, 12
*CLOAD, AMPLITUDE=SLOW
TIP, 2, 0.4
*END STEP
*STEP
*STATIC, DIRECT
0.2, 1
*DLOAD
BODY, GRAV, 300, 0, 0, -1
*BOUNDARY
TIP, 3, 3, 0.08
*END STEP
*STEP
*STATIC
0.5, 1
*DLOAD, OP=NEW
*BOUNDARY, OP=NEW
WALL, 1, 3
*END STEP
"""


def deck_with_amplitudes():
    """CalculiX's dialect: three steps, with a pressure, gravity and a support that ends."""
    mesh = gp.box_mesh([4, 1, 1], [8, 2, 2], "Q1")
    x, height = mesh.points[:, 0], mesh.centroids[:, 2]
    sets = {("NSET", "WALL"): x == 0, ("NSET", "TIP"): x == 4, ("ELSET", "TOP"): height > 0.5}
    model = read_deck(mesh, "C3D8", sets, STEPS_WITH_AMPLITUDES)
    return model.replace(solver=gp.Solver(linear="direct"))


STEPS_WITH_HEAT = """\
*PREPRINT
*MATERIAL, NAME=STEEL
*ELASTIC
200000, 0.3
*PLASTIC, HARDENING=KINEMATIC
250, 0
1250, 0.1
*EXPANSION
1.2e-5
*SOLID SECTION, ELSET=BODY, MATERIAL=STEEL
0.5
*TRANSFORM, NSET=TIP
3, 1, 0, -1, 3, 0
*INITIAL CONDITIONS, TYPE=TEMPERATURE
ALL, 20
*AMPLITUDE, NAME=WAVE
0, 0, 0.5, 1, 1, -0.5
*BOUNDARY
WALL, ENCASTRE
TIP, 1
*STEP
*STATIC
0.5, 1
*TEMPERATURE
ALL, 170
*END STEP
*STEP
*STATIC
0.5, 1
*DLOAD, AMPLITUDE=WAVE
TOP, P3, 15
*END STEP
*STEP
*STATIC
0.5, 1
*TEMPERATURE, OP=NEW
*BOUNDARY, OP=NEW
WALL, ENCASTRE
*END STEP
"""


def deck_with_heat():
    """Abaqus's dialect: plane strain with B-bar, temperatures, and nodal axes."""
    mesh = gp.box_mesh([4, 1], [12, 4], "Q1")
    x, height = mesh.points[:, 0], mesh.centroids[:, 1]
    sets = {("NSET", "WALL"): x == 0, ("NSET", "TIP"): x == 4, ("ELSET", "TOP"): height > 0.75}
    model = read_deck(mesh, "CPE4", sets, STEPS_WITH_HEAT)
    return model.replace(solver=gp.Solver(linear="multigrid-cg"))


CASES = {
    case.__name__: case
    for case in (
        cyclic_l_shape, heated_pipe, plate_on_inclined_rollers, twisted_beam, tied_blocks,
        propped_laminate, pit_and_backfill, non_associated_footing, rock_with_seepage, cut_back,
        limit_load, strength_reduction, deck_with_amplitudes, deck_with_heat,
    )
}  # fmt: skip
COUNTS = ("newton_iterations", "linear_iterations")
HISTORY = ("load_factor", "max_displacement", "elastic_energy", "dissipation", "external_work")
FIELDS = ("displacement", "stress", "plastic_strain", "reaction", "pore_pressure")


def counts_of(model):
    """At the default tolerance. At a far tighter one, round-off would decide some iterations."""
    history = gp.solve(model, backend="cpu").history
    return {key: int(history[key].sum()) for key in COUNTS}


def answers_of(model):
    """By quantity, whose values share a unit. The solver's error is far below 1e-9 of them."""
    tight = replace(model.solver, tolerance=1e-12)
    result = gp.solve(model.replace(solver=tight), backend="cpu")
    if model.analysis.type == "strength-reduction":
        # How far the mechanism has moved depends on a finite difference, so it has fewer digits.
        return {"safety_factor": np.array([result.summary["safety_factor"]])}
    history, fields = result.history, result.fields()
    answers = {key: history[key] for key in HISTORY}
    # Vectors and tensors of probes, reference points and supports, such as "p.u" for p.ux and p.uy.
    for column in history:
        owner, _, component = column.rpartition(".")
        if owner and set(component[1:]) <= set("xyz") and component != "sxz":
            key = f"{owner}.{component[0]}"
            answers[key] = np.append(answers.get(key, []), history[column])
    for key in FIELDS:
        if key in fields:
            by_node = fields[key].reshape(len(fields[key]), -1)
            answers[f"norms of the last {key}"] = np.linalg.norm(by_node, axis=0)
    return answers


def record(names):
    """One line for each quantity, so that a change reads well as a difference."""
    cases = json.loads(RECORD.read_text(encoding="utf-8")) if RECORD.exists() else {}
    for name in names:
        model = CASES[name]()
        cases[name] = counts_of(model) | {k: rounded(v) for k, v in answers_of(model).items()}
    blocks = []
    for name in filter(cases.get, CASES):
        lines = [f'  "{key}": {json.dumps(values)}' for key, values in cases[name].items()]
        blocks.append(f'"{name}": {{\n' + ",\n".join(lines) + "\n}")
    RECORD.write_text("{\n" + ",\n".join(blocks) + "\n}\n", encoding="utf-8")


def rounded(values):
    """To twelve digits of the largest."""
    digits = 11 - int(np.floor(np.log10(np.abs(values).max() or 1.0)))
    return [round(value, digits) + 0.0 for value in values.tolist()]


if __name__ == "__main__":
    record(sys.argv[1:])
