"""A run does not resume once its constraints, its water or its initial stress have changed."""

import pytest

import gpuplast as gp

CORNER = "x == 2 and y == 2"
PLATE = gp.RigidBody("y == 2 and x <= 1", "plate")
SPRING = gp.Spring(CORNER, 500, direction="ux")
MODEL = gp.Model(
    gp.box_mesh([2, 2], [2, 2], "Q1"),
    gp.Elastic(young=1000, poisson=0.3, unit_weight=20),
    [gp.Support("y == 0", ux=0, uy=0)],
    gp.Force("plate", [1, -3]),
    references=gp.Reference("plate", [0.5, 2]),
    constraints=[PLATE, SPRING],
    water=gp.Water(unit_weight=9.81, table=1),
    initial=gp.Initial(k0=0.5),
    output=gp.Output(plots=False),
)
CHANGES = {
    "a stiffer spring": {"constraints": [PLATE, gp.Spring(CORNER, 600, direction="ux")]},
    "a turned spring": {"constraints": [PLATE, gp.Spring(CORNER, 500, direction="uy")]},
    "no spring": {"constraints": [PLATE]},
    "a wider plate": {"constraints": [gp.RigidBody("y == 2", "plate"), SPRING]},
    "a moved reference": {"references": gp.Reference("plate", [0.7, 2])},
    "a higher table": {"water": gp.Water(unit_weight=9.81, table=1.5)},
    "salt water": {"water": gp.Water(unit_weight=10.05, table=1)},
    "no water": {"water": None},
    "another k0": {"initial": gp.Initial(k0=0.6)},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """That of a finished run of the model."""
    out = tmp_path_factory.mktemp("run") / "out"
    gp.solve(MODEL, out, backend="cpu")
    return out


def test_the_same_model_resumes(folder):
    assert gp.solve(MODEL, folder, backend="cpu", resume=True).summary["status"] == "completed"


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_model_is_refused(folder, change):
    with pytest.raises(gp.InputError, match="model has changed"):
        gp.solve(MODEL.replace(**CHANGES[change]), folder, backend="cpu", resume=True)
