"""Weight, water, initial stress and stages in each kind of model, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.cli import main
from tests.analysis.test_ground import FLOW, box, cut, dam, factor, pond, soil, water
from tests.support import (
    SOLVERS,
    SOME_PAIRINGS,
    history_resumed_after,
    last_row,
    moved,
    relative_error,
    rollers,
    small_case,
)

GROUND = {"young": 1e4, "poisson": 0.3}
KINDS = [("P2", 2, None), ("Q1", 2, "axisymmetric"), ("P2", 3, None), ("Q2", 3, None)]


def column(element, dimension, kind, materials=None, **more):
    """Two layers, 4 high along the last axis."""
    size, up = [*[2] * (dimension - 1), 4], "xyz"[dimension - 1]
    materials = materials or [
        gp.Elastic(**GROUND, unit_weight=20, permeability=1e-6, region=f"{up} < 2", k0=0.5),
        gp.Elastic(**GROUND, unit_weight=16, permeability=1, region=f"{up} > 2"),
    ]
    supports = [
        *rollers(dimension),
        *(gp.Support(f"{x} == 2", **{f"u{x}": 0}) for x in "xy"[: dimension - 1]),
    ]
    probe = gp.Probe("p", [*[0.7] * (dimension - 1), 1])
    return gp.Model(
        gp.box_mesh(size, size, element), materials, supports, kind=kind, probes=probe, **more
    )


@pytest.mark.parametrize(("element", "dimension", "kind"), KINDS)
@pytest.mark.parametrize(
    ("keys", "pressure", "pond"),
    [({"table": 3}, 2, 0), ({"table": "5 + 0 * x"}, 4, 1), ({"ratio": 0.25}, 13 / 9.81, 0)],
)
def test_layered_ground_is_at_rest(element, dimension, kind, keys, pressure, pond, caplog):
    row = last_row(
        column(element, dimension, kind, water=water(**keys), initial=gp.Initial(k0=0.9))
    )
    up = "xyz"[dimension - 1]
    effective = 9.81 * (pressure - pond) - 52
    found = [row["p.pore_pressure"], row[f"p.s{up}{up}"], row["p.sxx"]]
    assert found == pytest.approx([9.81 * pressure, effective, effective / 2], rel=1e-7)
    area = 4 * np.pi if kind else 2 ** (dimension - 1)
    assert row[f"{up}.f{up}"] == pytest.approx((72 + 9.81 * pond) * area)
    assert "out of balance" not in caplog.text


@pytest.mark.parametrize(("element", "dimension", "kind"), KINDS[1:3])
@pytest.mark.parametrize("linear", SOLVERS)
def test_water_rises_through_clay_and_gravel(backend, element, dimension, kind, linear):
    up = "xyz"[dimension - 1]
    heads = [gp.Head(f"{up} == 0", 5, name="in"), gp.Head(f"{up} == 4", 4, name="out")]
    model = column(
        element, dimension, kind, water=water(head=heads), solver=gp.Solver(linear=linear)
    )
    result = gp.solve(model, backend=backend)
    flow = (4 * np.pi if kind else 2 ** (dimension - 1)) / (2e6 + 2)
    assert result.summary["discharge"] == pytest.approx({"in": flow, "out": -flow}, rel=1e-4)
    assert result.history["p.pore_pressure"] == pytest.approx([9.81 * 3.5], rel=1e-5)
    assert result.fields()["head"].max() == pytest.approx(5)


@pytest.mark.parametrize("core", [1e-1, 1e-3, 1e-6])
def test_a_dam_with_a_core_keeps_charnys_discharge(core, caplog):
    zones = [
        gp.Elastic(**GROUND, permeability=[k, k / 3], region=r)
        for k, r in ((core, "8 < x < 12"), (1, "x < 8 or x > 12"))
    ]
    discharge = gp.solve(dam(20, 2, 20).replace(materials=zones), backend="cpu").summary[
        "discharge"
    ]
    assert discharge["in"] == pytest.approx(48 / (16 + 4 / core), rel=0.01)
    assert "sure only" not in caplog.text


def test_seepage_follows_the_stages():
    """Digging the last third away shortens the dam."""
    heads = [gp.Head("x == 0", 10, name="in"), gp.Head("x == 10 and y <= 2", 2)]
    model = dam(15, cells=20).replace(
        water=water(head=heads, seepage_face="x == 10"), stages=gp.Stage(remove="x > 10")
    )
    assert gp.solve(model, backend="cpu").summary["discharge"]["in"] == pytest.approx(4.8, rel=0.01)


def test_k0_under_a_slope_is_reported_and_corrected():
    model = box(
        [20, 5], [10, 4], soil(20, 30, 20), initial=gp.Initial(k0=0.6), steps=gp.Steps(count=1)
    )
    x, y = model.mesh.points.T
    result = gp.solve(
        model.replace(mesh=moved(model.mesh, np.column_stack([x, y * (1 + x / 20)]))), backend="cpu"
    )
    assert "out of balance by up to" in result.summary["warnings"][0]
    assert result.history["max_displacement"][0] < 1e-9
    assert result.history["base.fy"][0] == pytest.approx(20 * 150)


def test_an_initial_stress_that_cannot_stand_is_refused():
    model = box([4, 4], [4, 4], soil(1, 20, 20), initial=gp.Initial(k0=0.6))
    with pytest.raises(gp.InputError, match="initial: it cannot be brought to equilibrium"):
        gp.solve(model.replace(supports=model.supports[0]), backend="cpu")


def test_a_backfill_starts_free_of_stress_and_loads_follow_the_surface(tmp_path):
    stages = [
        gp.Stage("dig", remove="y > 2"),
        gp.Stage("fill", add="y > 2", reset_displacement=True),
    ]
    loads = [
        gp.Pressure("y == 2", 7, stages="dig"),
        gp.Pressure("y == 4", 5, path=[1, 1, 1]),
        gp.BodyForce([0, -1], path=[1, 1, 1]),
    ]
    model = column(
        "Q2",
        2,
        None,
        stages=stages,
        loads=loads,
        initial=gp.Initial(k0=1),
        output=gp.Output(plots=False),
    )
    result = gp.solve(model, tmp_path, backend="cpu")
    assert result.history["y.fy"] / 2 == pytest.approx([40 + 7 + 2, 72 + 5 + 4])
    assert result.history["p.uy"][-1] == pytest.approx(-(81 - 49) / (1e4 * 0.7 / 1.3 / 0.4))
    stored = gp.load_result(tmp_path)
    top, seam = (stored.mesh.points[:, 1] == y for y in (4, 2))
    assert [len(stored._state(step)[0].materials) for step in (1, 2)] == [4, 8]
    assert not stored.fields(1)["displacement"][top].any()
    assert stored.fields(1)["stress"][seam, 1] == pytest.approx(-7)
    assert stored.fields(material=1)["principal_stress_3"][top] == pytest.approx(-5)


def dug(**more):
    stages = [gp.Stage(remove=f"x > 4 and y > {y}", count=2) for y in (5, 4, 3)]
    ground = soil(9, 30, 20, **FLOW | {"dilation_angle": 10})
    given = {
        "stages": stages,
        "water": water(table=2),
        "initial": gp.Initial(k0=0.7),
        "probes": gp.Probe("p", [4, 5]),
    }
    return box([8, 6], [8, 6], ground, output=gp.Output(plots=False), **given | more)


@pytest.mark.parametrize(("assembly", "linear"), SOME_PAIRINGS)
def test_true_flow_on_each_back_end_and_solver(backend, assembly, linear):
    wanted, found = last_row(dug()), last_row(dug(), backend, assembly=assembly, linear=linear)
    assert wanted["plastic_points"] > 5
    assert found["p.ux"] == pytest.approx(wanted["p.ux"], rel=1e-6)


@pytest.mark.parametrize("last", [1, 4, 8])
@pytest.mark.slow
def test_stages_and_their_search_resume(tmp_path, monkeypatch, last):
    model = dug(analysis=gp.Analysis("strength-reduction"))
    model = model.replace(
        materials=soil(14, 30, 20),
        stages=[*model.stages[:2], replace(model.stages[2], reset_displacement=True)],
    )
    resumed = history_resumed_after(last, model, tmp_path, monkeypatch)
    wanted = gp.solve(model, backend="cpu").history
    for name in ("p.ux", "strength_factor", "base.fy"):
        assert relative_error(resumed[name], wanted[name]) < 1e-6


def test_a_stage_that_fails_at_once_leaves_the_one_before(monkeypatch):
    monkeypatch.setattr("gpuplast.analysis.increments.MAX_CUTS", 0)
    stages = [
        gp.Stage(remove="x > 4 and y > 5", count=1),
        gp.Stage("deep", remove="x > 4 and y > 1", count=1),
    ]
    model = dug(stages=stages).replace(materials=soil(8, 0, 20))
    with pytest.raises(gp.ConvergenceError, match="in stage 'deep'") as caught:
        gp.solve(model.replace(initial=gp.Initial(k0=1)), backend="cpu")
    wanted = gp.solve(model.replace(stages=stages[:1], initial=gp.Initial(k0=1)), backend="cpu")
    for name, values in wanted.fields().items():
        assert np.allclose(caught.value.result.fields()[name], values, atol=1e-6), name


def test_a_limit_load_after_the_stages_holds_the_weight():
    """Undrained clay is as strong under any weight."""
    load, search = gp.Pressure("y == 4 and x <= 2", 10), gp.Analysis("limit-load")
    plain = box([10, 4], [20, 8], soil(20, 0, None), loads=load, analysis=search, quadrature=4)
    staged = box(
        [10, 5],
        [20, 10],
        soil(20, 0, 18),
        loads=load,
        analysis=search,
        quadrature=4,
        stages=gp.Stage(remove="y > 4"),
        initial=gp.Initial(k0=1),
    )
    assert factor(staged) == pytest.approx(factor(plain), rel=3e-3)


@pytest.mark.parametrize(
    ("make", "low"), [(pond, 1.45), (lambda: cut(soil(60, 0, 20, poisson=0.49)), 1.10)]
)
@pytest.mark.slow
def test_refinement_keeps_water_and_stages(make, low):
    summary = gp.solve(
        make().replace(analysis=gp.Analysis("strength-reduction", refine=1)), backend="cpu"
    ).summary
    first, second = (each["factor"] for each in summary["passes"])
    assert low < second < first


CASE = """
mesh = { shape = "box", size = [8, 6], cells = [4, 3] }
model = { down = [0, -1] }
support = [{ on = "y == 0", ux = 0, uy = 0 }, { on = "x == 0 or x == 8", ux = 0 }]
initial = { k0 = 0.8 }
stage = [{ name = "dig", remove = ["x > 4 and y > 4"], count = 2 }]
load = { type = "pressure", on = "y == 6", value = 5 }

[material]
type = "hoek-brown"
young = 1e6
poisson = 0.3
unit_weight = 25
permeability = 1e-6
intact_strength = 3e4
gsi = 30
mi = 8

[water]
unit_weight = 9.81
head = [{ name = "hill", on = "x == 0", value = 5 }, { on = "x == 8", value = 3 }]
seepage_face = "x == 8"
"""


@pytest.mark.slow
def test_a_case_is_drawn_and_run(tmp_path, capsys):
    case = str(small_case(tmp_path, CASE))
    assert main(["check", case, f"--plot={tmp_path / 'model.png'}"]) == 0
    assert (tmp_path / "model.png").read_bytes().startswith(b"\x89PNG")
    for _ in range(2):
        assert main(["run", case, f"--out={tmp_path / 'out'}", "--backend=cpu"]) == 0
    assert "Inflow through 'hill'" in capsys.readouterr().out
    assert (tmp_path / "out/water.png").exists()
    assert len(gp.load_result(tmp_path / "out").plot_field("head").collections) == 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"water.table": 3}, "water: it has both table and head"),
        ({"water": {"table": 3}}, "water.unit_weight: this key is missing"),
        ({"water.head": []}, "seepage needs a head"),
        ({"water.head": {"on": "y == 6", "value": 2}}, "all its nodes lie above it"),
        (
            {"water": {"unit_weight": 10, "table": [[0, 1], [5, 2], [3, 3], [8, 3]]}},
            r"turns back on itself at \(5, 2\)",
        ),
        ({"water": {"unit_weight": 10, "table": "y / 2"}}, "depends on the height"),
        ({"water": {"unit_weight": 10, "ratio": 1.5}}, "from 0 to 1"),
        ({"material.permeability": 0}, r"material\[0\].permeability: 0 is out of range"),
        ({"material.unit_weight": 0}, "needs the weight of the ground"),
        ({"material.mb": 1}, "either mb, s and a"),
        ({"material.flow": "non-associated"}, "dilation_angle: non-associated flow needs one"),
        (
            {
                "material": {
                    "type": "drucker-prager",
                    "match": "inner",
                    "cohesion": 1,
                    "friction_angle": 5,
                    "dilation_angle": 6,
                    **GROUND,
                }
            },
            "above the friction",
        ),
        ({"initial.stress": [0, 0, 0, 0]}, "both k0 and stress"),
        ({"initial": {}}, r"material\[0\].k0: it is missing"),
        ({"stage": [{"remove": "y > 4 and x > 4"}, {"name": "wait"}]}, r"stage\[1\]: it is empty"),
        ({"stage": [{"remove": "y > 4"}] * 2}, "gone already"),
        ({"stage.remove": "y > 9"}, r"stage\[0\].remove: .* selects no cell"),
        ({"stage.remove": "y == 3"}, "in stage 'dig', the part around .* is free to move along y"),
        ({"load.on": "y == 7"}, "selects no node"),
        ({"model.down": [0, 0]}, "model.down"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_mistakes_are_named(tmp_path, changes, message):
    with pytest.raises(gp.InputError, match=message):
        gp.check(gp.read_case(small_case(tmp_path, CASE), changes), backend="cpu")
