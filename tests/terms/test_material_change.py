"""Materials that change from stage to stage, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.model.refinement import refined
from gpuplast.problem.problem import Problem
from tests.flow.test_conditions import MODULUS, SOIL, SUPPORTS, column, heads_at, history_of
from tests.support import history_resumed_after, relative_error, rollers

slow = pytest.mark.slow
SOFT, STIFF = gp.Elastic(young=1000, poisson=0.3), gp.Elastic(young=4000, poisson=0.1)
STEEL = gp.VonMises(young=1000, poisson=0.3, yield_stress=10, isotropic_modulus=100)


def in_turn(*materials, **keys):
    return [replace(each, stages=k + 1, **keys) for k, each in enumerate(materials)]


def bar(materials, stresses, dimension=2, element="Q1", count=1, **more):
    """A unit bar, whose stress along x is each of `stresses` at the end of a stage."""
    more = {
        "kind": "plane-stress" if dimension == 2 else None,
        "supports": rollers(dimension),
    } | more
    loads = [gp.Pressure("x == 1", -1, path=[0, *stresses]), *more.pop("loads", ())]
    return gp.Model(
        gp.box_mesh([1] * dimension, [2] * dimension, element), materials, loads=loads,
        stages=[gp.Stage(count=count) for _ in stresses], probes=gp.Probe("p", [1] * dimension),
        output=gp.Output(plots=False), **more,
    )  # fmt: skip


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"formulation": "incompatible"}, marks=slow),
        pytest.param({"dimension": 3, "formulation": "b-bar"}, marks=slow),
        pytest.param({"element": "P2", "solver": gp.Solver(assembly="sparse")}, marks=slow),
    ],
    ids=str,
)
def test_a_new_stiffness_acts_only_on_later_changes(options):
    materials = [replace(SOFT, stages=[1, 4]), replace(STIFF, stages=[2, 3])]
    history = history_of(bar(materials, [10, 10, 30, 0], **options))
    assert history["p.sxx"] == pytest.approx([10, 10, 30, 0], abs=1e-7)
    assert history["p.ux"] == pytest.approx([0.01, 0.01, 0.015, -0.015])
    assert history["p.uy"] == pytest.approx([-0.003, -0.003, -0.0035, 0.0055])


@slow
def test_an_orthotropic_material_takes_over():
    wood = gp.Orthotropic(young=[4000, 500, 500], poisson=[0.2] * 3, shear_moduli=[300] * 3)
    history = history_of(bar(in_turn(SOFT, wood, SOFT), [10, 30, 30]))
    assert history["p.ux"] == pytest.approx([0.01, 0.015, 0.015])


@slow
@pytest.mark.parametrize(
    ("later", "gain"),
    [
        (replace(STEEL, young=2000), 2 / 2000 + 2 / 100),  # it has hardened to 12
        (replace(STEEL, yield_stress=11), 2 / 1000 + 1 / 100),
        (replace(STEEL, kinematic_modulus=100), 2 / 1000 + 2 / 200),
        (SOFT, 2 / 1000),
    ],
)
def test_hardening_carries_over_within_a_type(backend, later, gain):
    history = history_of(bar(in_turn(STEEL, later), [12, 14]), backend)
    assert history["p.ux"] == pytest.approx([0.032, 0.032 + gain])


@slow
def test_another_type_starts_with_no_history():
    history = history_of(bar(in_turn(STEEL, SOFT, STEEL), [12, 12, 12]))
    assert history["p.ux"] == pytest.approx([0.032, 0.032, 0.052])


@slow
def test_the_return_to_a_weaker_surface_is_spread_over_the_stage(backend):
    history = history_of(bar(in_turn(SOFT, STEEL), [14, 14], 3, count=4), backend)
    # At a fixed strain, the deviator returns by 4 · 3G / (3G + H). That force then comes back.
    returned = 4 * (1 - 100 / (3 * 1000 / 2.6 + 100))
    assert history["p.mises"][4:] == pytest.approx(14 - returned * np.array([3, 2, 1, 0]) / 4)
    assert history["p.ux"][-1] == pytest.approx(0.014 + 4 / 100)
    assert history["dissipation"][-1] == pytest.approx(12 * 0.04)


@slow
@pytest.mark.parametrize("formulation", ["displacement", "incompatible"])
def test_changing_to_the_same_material_changes_nothing(formulation):
    steel = replace(STEEL, young="1000 + 300 * y", backstresses=[[400, 20]], expansion=1e-4)
    loads = [gp.Temperature("30 * x * y", path=[0, 1, 2, 0])]
    model = bar(steel, [14, -13, 5], count=2, loads=loads, formulation=formulation)
    wanted = history_of(model)
    found = history_of(model.replace(materials=in_turn(steel, steel, steel)))
    assert wanted["dissipation"][-1] > 0.1
    for name in ("p.ux", "p.uy", "p.sxx", "dissipation", "elastic_energy", "external_work"):
        assert relative_error(found[name], wanted[name]) < 1e-7, name


def test_a_new_expansion_acts_only_on_later_heating():
    materials = in_turn(replace(SOFT, expansion=1e-5), STIFF, replace(SOFT, expansion=3e-5))
    model = bar(materials, [0, 0, 0], loads=[gp.Temperature(100, path=[0, 1, 2, 3])])
    assert history_of(model)["p.ux"] == pytest.approx([1e-3, 1e-3, 4e-3])


def test_a_new_weight_grows_over_the_stage():
    model = gp.Model(
        gp.box_mesh([2, 10], [1, 2]), in_turn(SOIL, replace(SOIL, young=2e4, unit_weight=24)),
        SUPPORTS, initial=gp.Initial(k0=0.5), stages=[gp.Stage(), gp.Stage(count=2)],
        probes=gp.Probe("top", [1, 10]),
    )  # fmt: skip
    history = history_of(model)
    assert history["top.uy"] == pytest.approx(np.array([0, -50, -100]) / MODULUS, abs=1e-12)
    assert history["base.fy"][[0, 2]] == pytest.approx([400, 480])


def test_a_new_permeability_gives_a_new_flow():
    grouted = in_turn(SOIL, replace(SOIL, permeability=1e-5 / 3), region="y > 5")
    model = column([gp.Head("y == 0", 14), gp.Head("y == 10", 10)], [gp.Stage(), gp.Stage()])
    model = model.replace(materials=[replace(SOIL, region="y < 5"), *grouted])
    assert heads_at(model, [1, 5])[1:] == pytest.approx([12, 13], rel=1e-5)


def backfilled():
    """Soil is dug out and replaced, and the soil below is then stiffened."""
    materials = [
        replace(SOIL, stages=[1, 2, 3], region="y < 5"),
        replace(SOIL, young=2e4, stages=4, region="y < 5"),
        replace(SOIL, stages=1, region="y > 5"),
        replace(SOIL, unit_weight=10, stages=[3, 4], region="y > 5"),
    ]
    stages = [gp.Stage("rest"), gp.Stage(remove="y > 5"), gp.Stage(add="y > 5"), gp.Stage(count=2)]
    return gp.Model(
        gp.box_mesh([2, 10], [1, 4], "P2"), materials, SUPPORTS,
        gp.Pressure("y == 10", 40, stages=4), initial=gp.Initial(k0=0.5), stages=stages,
        probes=gp.Probe("p", [1, 5]), output=gp.Output(plots=False),
    )  # fmt: skip


@slow
@pytest.mark.parametrize("is_refined", [False, True])
def test_removed_cells_come_back_as_another_material(is_refined):
    model = refined(backfilled(), np.arange(3)) if is_refined else backfilled()
    history = history_of(model)
    assert history["p.uy"] * MODULUS == pytest.approx([0, 500, 250, 200, 150], abs=1e-6)
    assert history["p.syy"] == pytest.approx([-100, 0, -50, -70, -90], abs=1e-6)


@slow
def test_files_pictures_and_operators_show_the_materials_of_each_stage(tmp_path):
    model = backfilled().replace(output=gp.Output())
    gp.check(model, backend="cpu", plot=tmp_path / "model.png")
    gp.solve(model, tmp_path / "out", backend="cpu")
    stored = gp.load_result(tmp_path / "out")
    materials = [set(stored._state(step)[0].materials.tolist()) for step in range(1, 6)]
    assert materials == [{0, 2}, {0}, {0, 3}, {1, 3}, {1, 3}]
    assert np.nanmin(stored.fields(material=1)["stress"][:, 1]) == pytest.approx(-190)
    simulation = gp.Simulation(bar(in_turn(SOFT, STIFF), [1, 2]), backend="cpu")
    list(simulation)
    alone = gp.Simulation(bar(STIFF, [1]), backend="cpu").operators()
    assert abs(simulation.operators().D_elast - alone.D_elast).max() < 1e-9


@slow
@pytest.mark.parametrize("last", [1, 2, 3, 4, 5])
def test_a_run_resumes_in_any_stage(tmp_path, monkeypatch, last):
    materials = [
        *in_turn(STEEL, SOFT, replace(STEEL, kinematic_modulus=50), region="y < 0.5"),
        *in_turn(STEEL, replace(STEEL, yield_stress=8), STEEL, region="y > 0.5"),
    ]
    model = bar(materials, [12, 13, 16], count=2)
    resumed = history_resumed_after(last, model, tmp_path, monkeypatch)
    assert relative_error(resumed["p.ux"], history_of(model)["p.ux"]) < 1e-8


@slow
def test_a_finished_run_is_extended_by_a_new_material_and_head(tmp_path):
    first = column(gp.Head("y == 0", 10), gp.Stage("full"))
    first = first.replace(initial=gp.Initial(k0=0.5), output=gp.Output(plots=False))
    gp.solve(first, tmp_path, backend="cpu")
    heads = [gp.Head("y == 0", 10, stages=1), gp.Head("y == 0", 6, stages=2)]
    base = in_turn(SOIL, replace(SOIL, young=2e4), region="y < 1")
    longer = first.replace(
        stages=[*first.stages, gp.Stage()], water=replace(first.water, head=heads),
        materials=[replace(SOIL, region="y > 1"), *base],
    )  # fmt: skip
    seen = []
    history = gp.solve(longer, tmp_path, backend="cpu", resume=True, on_step=seen.append).history
    assert len(seen) == 1
    assert history["p.uy"] * MODULUS == pytest.approx([0, -60], abs=1e-3)


@slow
def test_a_stage_that_fails_at_once_leaves_the_old_material(monkeypatch):
    monkeypatch.setattr("gpuplast.analysis.increments.MAX_CUTS", 0)
    weak = gp.VonMises(young=1000, poisson=0.3, yield_stress=5)
    with pytest.raises(gp.ConvergenceError, match="in stage '2'") as caught:
        gp.solve(bar(in_turn(SOFT, weak), [10, 10]), backend="cpu")
    assert caught.value.result.fields()["stress"][:, 0] == pytest.approx(10)


def clay(cohesion):
    return gp.MohrCoulomb(young=1000, poisson=0.3, cohesion=cohesion, friction_angle=0)


@slow
def test_a_search_takes_the_materials_of_the_last_stage():
    model = bar(in_turn(clay(30), SOFT, clay(10)), [-8] * 3, element="Q2", kind=None)
    summary = gp.solve(
        model.replace(analysis=gp.Analysis("strength-reduction")), backend="cpu"
    ).summary
    assert summary["safety_factor"] == pytest.approx(2 * 10 / 8, rel=3e-3)
    model = model.replace(loads=gp.Pressure("x == 1", 4), analysis=gp.Analysis("limit-load"))
    assert gp.solve(model, backend="cpu").summary["limit_load_factor"] == pytest.approx(5, rel=3e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"materials": [SOFT, replace(STIFF, stages=2)]}, r"material\[0\], in .* in stage '2'"),
        ({"materials": replace(SOFT, stages=1)}, "no material in .* in stage '2'"),
        ({"materials": replace(SOFT, stages=3)}, r"material\[0\].stages: .*Choose from '1', '2'"),
        ({"stages": (), "loads": ()}, r"material\[0\].stages: the model has none"),
        (
            {
                "materials": [
                    *in_turn(SOFT, STIFF, region="y > 0.5"),
                    replace(SOFT, region="y < 0.5"),
                ],
                "stages": [gp.Stage(), gp.Stage(remove="y > 0.5")],
            },
            r"material\[1\]: it never acts",
        ),
        (
            {
                "materials": in_turn(clay(10), SOFT),
                "analysis": gp.Analysis("strength-reduction"),
                "kind": None,
            },
            "every material of the last stage is elastic",
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(gp.InputError, match=message):
        Problem(bar(in_turn(SOFT, STIFF), [1, 2]).replace(**changes))
