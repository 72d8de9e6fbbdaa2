"""Hill's plasticity against its closed forms."""

import numpy as np
import pytest

import gpuplast as gp
from tests.materials.test_derived_tangents import bent
from tests.support import STEEL, bar, small_case

slow = pytest.mark.slow
R_VALUES = [1.9, 1.2, 2.4]
SHEET = {**STEEL, "yield_stress": 200.0, "r_values": R_VALUES}


def turned(degrees, dimension=3):
    """Axes in which x lies at that angle from the first."""
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return [[c, -s]] if dimension == 2 else [[c, -s, 0], [s, c, 0]]


def yield_stress_and_r_value(degrees):
    """Hill (1950), for a tensile test in the plane of a sheet."""
    r0, r45, r90 = R_VALUES
    f, g, h = r0 / (r90 * (1 + r0)), 1 / (1 + r0), r0 / (1 + r0)
    n = (r0 + r90) * (1 + 2 * r45) / (2 * r90 * (1 + r0))
    c, s = np.cos(np.radians(degrees)) ** 2, np.sin(np.radians(degrees)) ** 2
    square = f * s**2 + g * c**2 + h * (c - s) ** 2 + 2 * n * s * c
    return 200 / square**0.5, (h + (2 * n - f - g - 4 * h) * s * c) / (f * s + g * c)


def test_yield_stresses_and_r_values_by_direction():
    angles = [0, 45, 90, 20, 70]
    point = gp.drive_point([gp.Hill48(**SHEET, axes=turned(a)) for a in angles], {"xx": [0.01]})
    stresses, r_values = yield_stress_and_r_value(np.array(angles))
    flow = point.state["plastic_strain"][:, -1]
    assert r_values[:3] == pytest.approx(R_VALUES)
    assert point.stress[:, -1, 0] == pytest.approx(stresses, rel=1e-10)
    assert flow[:, 1] / flow[:, 2] == pytest.approx(r_values, rel=1e-9)


@pytest.mark.parametrize(("name", "place"), [("xx", 0), ("zz", 2), ("xy", 3), ("zx", 4), ("yz", 5)])
def test_each_yield_ratio_is_that_of_its_own_component(name, place):
    ratios = [1.1, 0.9, 1.2, 0.8, 1.3, 1.05]
    point = gp.drive_point(gp.Hill48(**STEEL, yield_stress=200, yield_ratios=ratios), {name: 0.01})
    assert point.stress.max() == pytest.approx(200 * ratios[place] / (3**0.5 if place > 2 else 1))


def test_with_no_anisotropy_it_is_von_mises_in_steps_of_any_size():
    curve = {**STEEL, "hardening_curve": [[0, 200], [1e-5, 260], [0.004, 260], [0.005, 400]]}
    strain = np.random.default_rng(0).normal(size=(6, 400)) * np.logspace(-4, 0, 400)
    found, wanted = (
        law.update(np, strain, law.initial_state(np, *strain.shape))
        for law in (gp.Hill48(**curve, r_values=[1, 1, 1]), gp.VonMises(**curve))
    )
    assert found.stress == pytest.approx(wanted.stress, abs=1e-7)
    for name, values in wanted.state.items():
        assert found.state[name] == pytest.approx(values, abs=1e-12)


def test_its_tangent():
    path = np.random.default_rng(0).normal(scale=0.003, size=(3, 6, 20))
    sheet = gp.Hill48(**SHEET, isotropic_modulus=900, axes=[[1, 2, 3], [0, 1, -1]])
    assert gp.tangent_error(sheet, path) < 1e-7


@slow
@pytest.mark.parametrize(
    ("dimension", "linear"), [(2, "direct"), (3, "direct"), (3, "multigrid-cg")]
)
def test_a_strip_that_is_cut_at_an_angle(dimension, linear, backend, caplog):
    """It is free to shear. Hardening in Hill's stress scales the whole curve."""
    sheet = gp.Hill48(**SHEET, isotropic_modulus=2e3, axes=turned(30, dimension))
    model = bar(sheet, "Q1", dimension, solver=gp.Solver(linear=linear), steps=gp.Steps(count=3))
    held, _, *rest = model.supports
    model = model.replace(
        supports=[held, gp.Support("x == 0 and y == 0", uy=0), *rest],
        **({"kind": "plane-stress"} if dimension == 2 else {}),
    )
    history = gp.solve(model, backend=backend).history
    ratio = yield_stress_and_r_value(30)[0] / 200
    modulus = 2e3 * ratio**2
    wanted = (200 * ratio + modulus * 0.004) / (1 + modulus / STEEL["young"])
    assert history["pull.fx"][-1] == pytest.approx(wanted, rel=1e-7)
    assert history["newton_iterations"].max() <= 6
    assert not caplog.text.count("array code")


@slow
def test_a_bent_block_is_alike_with_both_solvers():
    sheet = gp.Hill48(**SHEET, isotropic_modulus=2e3, cylinder=[[-1, 0, 0], [-1, 0, 1]])
    direct, multigrid = (
        bent(sheet, cells=(4, 2, 2), solver=gp.Solver(linear=linear))
        for linear in ("direct", "multigrid-cg")
    )
    assert multigrid["tip.fy"] == pytest.approx(direct["tip.fy"], rel=1e-6)
    assert direct["plastic_points"][-1] > 100
    assert direct["newton_iterations"].max() <= 8


@slow
def test_grains_with_their_own_axes_and_numbers_share_one_kernel(monkeypatch):
    grains = [
        gp.Hill48(
            **STEEL,
            hardening_curve=[[0, 200 + 20 * k], [0.01, 300]],
            r_values=[1 + k, 1, 2],
            axes=turned(35 * k, 2),
            region=region,
        )
        for k, region in enumerate(["x < 0.5", "x > 0.5 and y < 0.5", "x > 0.5 and y > 0.5"])
    ]

    def run():
        simulation = gp.Simulation(bar(grains, "Q2", 2, steps=gp.Steps(count=2)), "cpu")
        forces = [step.row["pull.fx"] for step in simulation]
        return forces, len(simulation._engine.body.solid.material_kernels)

    merged = run()
    monkeypatch.setattr("gpuplast.assembly.merging.LARGE_POINT_COUNT", 0)
    apart = run()
    assert (merged[1], apart[1]) == (1, 3)
    assert merged[0] == pytest.approx(apart[0], rel=1e-8)


def test_a_case_file_has_it(tmp_path):
    case = small_case(tmp_path)
    text = case.read_text().replace("von-mises", "hill48")
    case.write_text(text.replace("kinematic_modulus = 5000", "r_values = [1, 2, 3]"))
    assert gp.read_case(case).materials[0].r_values == [1, 2, 3]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "either r_values or yield_ratios"),
        ({"r_values": [1, -1, 1]}, "r_values"),
        ({"r_values": [1, 1]}, "r_values"),
        ({"yield_ratios": [1, 1, 0.4, 1, 1, 1]}, "never yield"),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(gp.InputError, match=message):
        gp.Hill48(**STEEL, yield_stress=200, **keys)
