import numpy as np
import pytest

import gpuplast as gp
from tests.reference_cases import bearing_capacity, model_of
from tests.support import PAIRINGS, STEEL, others_mesh, rollers

LIMIT = gp.Analysis("limit-load")
REDUCTION = gp.Analysis("strength-reduction")
PRANDTL = {20: 14.8347, 0: 2 + np.pi}


def summary(model, backend="cpu"):
    return gp.solve(model, backend=backend).summary


def block(material, *loads, **options):
    return gp.Model(gp.box_mesh([1, 1], [2, 2]), material, rollers(2), loads, **options)


@pytest.mark.parametrize(
    ("name", "pressure"),
    [("hill-cylinder", 2 / np.sqrt(3) * 240 * np.log(2)), ("hill-sphere", 480 * np.log(2))],
)
@pytest.mark.parametrize("given", [1e-3, 180, 1e5])
def test_hills_collapse_pressures(name, pressure, given):
    found = summary(model_of(name, {"analysis.type": "limit-load", "load.value": given}))
    assert given * found["limit_load_factor"] == pytest.approx(pressure, rel=5e-3)
    assert found["last_change"] < 1e-3


def test_the_slopes_safety_factor(tmp_path):
    result = gp.solve(model_of("slope"), tmp_path, backend="cpu")
    assert 1.37 < result.summary["safety_factor"] < 1.41
    assert result.history["strength_factor"][-1] == result.summary["safety_factor"]
    assert (tmp_path / "mechanism.png").stat().st_size > 10_000


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.3, 4])
def test_a_slope_that_is_far_from_a_factor_of_one(factor):
    angle = np.degrees(np.arctan(factor * np.tan(np.radians(20))))
    model = model_of("slope", {"material.cohesion": 10 * factor, "material.friction_angle": angle})
    assert 1.37 < summary(model)["safety_factor"] / factor < 1.41


@pytest.mark.parametrize("angle", PRANDTL)
def test_mohr_coulomb_gives_prandtls_bearing_capacity(angle):
    assert bearing_capacity(angle) == pytest.approx(PRANDTL[angle], rel=0.015)


def test_b_bar_reaches_a_plateau_where_plain_q1_keeps_rising():
    def last_rise(formulation):
        clay = gp.VonMises(young=1e7, poisson=0.48, yield_stress=450 * np.sqrt(3))
        model = model_of(
            "footing-2d-q1-level1", {"steps.path": [0, 0.002, 0.05, 0.1], "steps.count": 2}
        )
        result = gp.solve(model.replace(materials=clay, formulation=formulation), backend="cpu")
        return result.history["footing.fy"][-1] / result.history["footing.fy"][-3] - 1

    assert abs(last_rise("b-bar")) < 1e-3
    assert last_rise("displacement") > 0.1


@pytest.mark.parametrize(("assembly", "linear"), PAIRINGS)
@pytest.mark.slow
def test_both_searches_with_every_pairing(assembly, linear, backend):
    soil = gp.MohrCoulomb(**STEEL, cohesion=10, friction_angle=30)
    loads = gp.Pressure("x == 1", 20, held=True), gp.Pressure("y == 1", 20, held=True)
    # By default a search solves only to the precision of its factor, which is 1e-3.
    solver = gp.Solver(assembly=assembly, linear=linear, tolerance=1e-9)
    model = block(soil, *loads, gp.Pressure("y == 1", 5), solver=solver)
    found = summary(model.replace(analysis=LIMIT), backend)["limit_load_factor"]
    assert 20 + 5 * found == pytest.approx(3 * 20 + 2 * 10 * np.sqrt(3), rel=1e-6)

    clay = gp.MohrCoulomb(**STEEL, cohesion=10, friction_angle=0)
    footing = gp.Pressure("y == 1 and x <= 0.5", 10)
    model = model.replace(materials=clay, loads=footing, formulation="b-bar")
    limit = summary(model.replace(analysis=LIMIT), backend)["limit_load_factor"]
    factor = summary(model.replace(analysis=REDUCTION), backend)["safety_factor"]
    assert factor == pytest.approx(limit, rel=3e-3)  # with no friction, the two are the same


def test_strength_reduction_where_all_yields_at_once():
    clay = gp.MohrCoulomb(**STEEL, cohesion=10, friction_angle=0)
    model = block(clay, gp.Pressure("y == 1", 7), analysis=REDUCTION)
    assert summary(model)["safety_factor"] == pytest.approx(20 / 7, rel=1e-3)


@pytest.mark.parametrize(
    "model",
    [
        block(
            gp.VonMises(**STEEL, yield_stress=200, isotropic_modulus=20),
            gp.Pressure("y == 1", 5),
            analysis=LIMIT,
        ),
        *(
            block(
                gp.MohrCoulomb(**STEEL, cohesion=1, friction_angle=20),
                gp.Pressure("boundary", 5),
                analysis=each,
            )
            for each in (LIMIT, REDUCTION)
        ),
    ],
    ids=["hardening", "confined", "confined and weakened"],
)
def test_it_says_so_where_nothing_collapses(model):
    found = summary(model)
    assert found["collapsed"] is False
    assert found.get("limit_load_factor", found.get("safety_factor")) is None
    assert "No collapse" in " ".join(found["warnings"])


def test_a_failure_of_newton_is_not_taken_for_collapse():
    changes = {"analysis.type": "limit-load", "solver.max_iterations": 1}
    with pytest.raises(gp.ConvergenceError, match="only a lower bound") as caught:
        summary(model_of("hill-cylinder", changes))
    assert caught.value.result.summary["limit_load_factor"] is None
    assert 0 < caught.value.result.summary["largest_factor"] < 1


def layered_slope():
    """The mesh's y is upwards; its bounds and its base are rollers."""
    mesh = gp.read_mesh(others_mesh("slopestability_SSR_hetero_ada_L1.msh"), "P2")
    layers = [
        (15, 30, 1e4, 0.33, 19), (15, 38, 5e4, 0.3, 22),
        (10, 35, 5e4, 0.3, 21), (18, 32, 2e4, 0.33, 20),
    ]  # fmt: skip
    keys = ("cohesion", "friction_angle", "young", "poisson")
    soils = [
        gp.MohrCoulomb(
            **dict(zip(keys, own, strict=True)), dilation_angle=0, region=f"material_{k}"
        )
        for k, (*own, _) in enumerate(layers)
    ]
    weights = [gp.BodyForce([0, -w, 0], f"material_{k}") for k, (*_, w) in enumerate(layers)]
    held = enumerate(("ux", "ux", "uz", "uz", "uy"), start=1)
    supports = [gp.Support(f"boundary_{k}", **{axis: 0}) for k, axis in held]
    return gp.Model(mesh, soils, supports, weights, analysis=REDUCTION)


@pytest.mark.slow
def test_a_real_layered_slope_runs_to_a_safety_factor():
    result = gp.solve(layered_slope(), backend="cpu")
    counts = [result.history[name].sum() for name in ("newton_iterations", "linear_iterations")]
    print(result.summary, counts)
    assert result.summary["collapsed"]
    assert 1.64 < result.summary["safety_factor"] < 1.67
    assert counts[1] <= 12 * counts[0]
