"""Input that does not act as it reads gets a warning, and its right form gets none."""

import pytest

import gpuplast as gp
from gpuplast.problem.problem import Problem
from tests.support import rollers

STRIP = gp.box_mesh([4, 2], [2, 1])
ELASTIC = {"young": 1000, "poisson": 0.3}
AT_REST = gp.Elastic(**ELASTIC, unit_weight=2, k0=0.5)
WALLS = [*rollers(2), gp.Support("x == 4", ux=0)]
TWO_STAGES = [gp.Stage(), gp.Stage()]


def pull(**keys):
    return gp.Traction("x == 4", [1, 0], **keys)


def elastic_cells(element, poisson, **more):
    mesh = gp.box_mesh([4, 2], [2, 1], element=element)
    return {"mesh": mesh, "materials": gp.Elastic(young=1000, poisson=poisson), **more}


def layers(second_weight):
    first = gp.Elastic(**ELASTIC, unit_weight=2, region="x < 2")
    return {"materials": [first, gp.Elastic(**ELASTIC, unit_weight=second_weight, region="x > 2")]}


WARNED = [
    (layers(None), "material[1] has no unit_weight, so it weighs nothing, although material[0]"),
    ({"steps": gp.Steps([1, -1, 1])}, "factor 1 at the start of steps.path is never applied"),
    ({"loads": pull(path=[-2, -1])}, "factor -2 at the start of load[0].path"),
    ({"supports": [*WALLS[:2], gp.Support("y == 2", uy=0.01, path=[1, 0])]}, "support[2].path"),
    ({"materials": AT_REST}, "k0 of material[0] is not used, since the model has no initial"),
    ({"materials": AT_REST, "initial": gp.Initial(stress=[0, "2 * y - 4", 0, 0])}, "components"),
    ({"analysis": gp.Analysis(tolerance=1e-6)}, "does not heed analysis.tolerance"),
    ({"down": [0, -9.81]}, "not its size 9.81"),
    ({"materials": gp.Elastic(young="1000 - 10 * z", poisson=0)}, "'1000 - 10 * z' uses z"),
    ({"supports": [WALLS[0], gp.Support("z == 0", uy=0)]}, "'z == 0' uses z"),
    ({"water": gp.Water(unit_weight=1, pressure="1 - z")}, "'1 - z' uses z"),
    (elastic_cells("Q1", 0.499), "incompressible material, so they are too stiff. Set model.form"),
    (elastic_cells("P1", 0.499), 'so they are too stiff. Set mesh.element = "P2"'),
]
QUIET = [
    layers(0),
    {"steps": gp.Steps([0, 1, -1])},
    {"steps": gp.Steps([1, 1, 0])},
    {"stages": TWO_STAGES, "loads": pull(path=[1, 0, 1], stages=2)},
    {"steps": gp.Steps([1, 0]), "initial": gp.Initial(stress=[1, 0, 0, 0])},
    {"materials": AT_REST, "supports": WALLS, "initial": gp.Initial(k0=1)},
    {"down": [0.1, -1]},
    {"loads": pull(name="z"), "probes": gp.Probe("z", [0, 0])},
    elastic_cells("Q1", 0.45),
    elastic_cells("Q1", 0.499, formulation="b-bar"),
    elastic_cells("Q1", 0.499, kind="plane-stress"),
]


def warnings_of(changes, caplog):
    Problem(gp.Model(STRIP, gp.Elastic(**ELASTIC), rollers(2), pull()).replace(**changes))
    return [record.getMessage() for record in caplog.records if record.name == "gpuplast"]


@pytest.mark.parametrize(("changes", "words"), WARNED, ids=range(len(WARNED)))
def test_an_oversight_is_named(changes, words, caplog):
    (warning,) = warnings_of(changes, caplog)
    assert words in warning


@pytest.mark.parametrize("changes", QUIET, ids=range(len(QUIET)))
def test_the_right_form_gets_no_warning(changes, caplog):
    assert warnings_of(changes, caplog) == []


@pytest.mark.parametrize(
    ("force", "slide", "degrees"), [(10, 0, 69), (0.5, 0, None), (0.5, 400, None)]
)
def test_a_slender_body_that_turns_far_at_small_strain_is_named(backend, force, slide, degrees):
    """The cantilever's tip turns by F L² / 2 EI, which is 0.12 F. Its strain stays below 1%."""
    model = gp.Model(
        gp.box_mesh([400, 2], [20, 1]), gp.Elastic(young=1e6, poisson=0),
        gp.Support("x == 0", ux=slide, uy=0), gp.TotalForce("x == 400", [0, force]),
        solver=gp.Solver(linear="direct"),
    )  # fmt: skip
    warnings = gp.solve(model, backend=backend).summary["warnings"]
    expected = [f"The body turns by up to {degrees}°"] if degrees else []
    assert [each.partition(",")[0] for each in warnings] == expected
