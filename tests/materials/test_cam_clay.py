"""Modified Cam-Clay against its closed forms (Wood, Soil Behaviour and Critical State, 1990)."""

import numpy as np
import pytest
from scipy.integrate import quad

import gpuplast as gp
from gpuplast.materials import voigt
from tests.materials.test_derived_tangents import bare
from tests.support import rollers

slow = pytest.mark.slow
LAMBDA, KAPPA, VOLUME, M, SHEAR = 0.16, 0.03, 2.1, 1.1, 6000.0
CLAY = {
    "compression_slope": LAMBDA, "swelling_slope": KAPPA, "void_ratio": VOLUME - 1,
    "critical_slope": M, "shear_modulus": SHEAR,
}  # fmt: skip
CONFINED = {"xx": -100, "yy": -100, "zz": -100}
SIZES = np.array([100.0, 150.0, 200.0, 500.0])  # from normally to heavily overconsolidated


def invariants(stress):
    columns = np.moveaxis(stress, -1, 0)
    return -voigt.trace(columns) / 3, voigt.mises(columns)


def drained_volume_loss(p, q, size):
    """From 100, once the stress is on the yield surface."""
    grown = (p + q**2 / (M**2 * p)) / size
    return (KAPPA * np.log(p / 100) + (LAMBDA - KAPPA) * np.log(grown)) / VOLUME


def undrained_q(p, size):
    now = size * (100 / p) ** (KAPPA / (LAMBDA - KAPPA))
    return M * np.sqrt(p * (now - p))


def test_a_drained_triaxial_test():
    path = {"xx": -1.5 * np.linspace(0, 1, 1500)[1:] ** 2}
    point = gp.drive_point(
        gp.CamClay(**CLAY, preconsolidation=SIZES), path, initial_stress=CONFINED
    )
    (p, q), loss = invariants(point.stress), -point.strain[..., :3].sum(axis=-1)
    has_yielded = point.state["equivalent_plastic_strain"] > 0
    elastic_loss = KAPPA / VOLUME * np.log(p / 100)
    wanted = np.where(has_yielded, drained_volume_loss(p, q, SIZES[:, None]), elastic_loss)
    assert loss == pytest.approx(wanted, abs=1e-10)
    assert q[:, -1] == pytest.approx(300 * M / (3 - M), rel=1e-4)
    assert q[3].max() > 1.3 * q[3, -1]  # the dense clay has a peak

    def plastic_shear_rate(q):
        p = 100 + q / 3
        eta, size = q / p, p + q**2 / (M**2 * p)
        growth = (1 - eta**2 / M**2) / 3 + 2 * eta / M**2
        return (LAMBDA - KAPPA) / VOLUME * growth / size * 2 * eta / (M**2 - eta**2)

    shear = 2 / 3 * (point.strain[0, 400, 1] - point.strain[0, 400, 0])
    wanted = q[0, 400] / (3 * SHEAR) + quad(plastic_shear_rate, 0, q[0, 400])[0]
    assert shear == pytest.approx(wanted, rel=0.005)


def test_a_triaxial_test_at_constant_volume():
    axial = -np.linspace(0, 0.3, 41)[1:]
    path = {"xx": axial, "yy": -axial / 2, "zz": -axial / 2, "xy": 0, "yz": 0, "zx": 0}
    point = gp.drive_point(
        gp.CamClay(**CLAY, preconsolidation=SIZES), path, initial_stress=CONFINED
    )
    p, q = invariants(point.stress)
    has_yielded = point.state["equivalent_plastic_strain"] > 0
    wanted = np.where(has_yielded, undrained_q(p, SIZES[:, None]), -3 * SHEAR * axial)
    assert q == pytest.approx(wanted, rel=1e-9)
    assert q[:, -1] == pytest.approx(M * 100 * (SIZES / 200) ** (1 - KAPPA / LAMBDA), rel=1e-5)


def test_isotropic_compression_and_swelling_from_no_stress():
    pressures = np.array([100.0, 200, 800, 50])
    path = dict.fromkeys(CONFINED, -pressures)
    point = gp.drive_point(gp.CamClay(**CLAY, preconsolidation=200), stress=path)
    slopes = np.diff(-point.strain[:, :3].sum(axis=1)) * VOLUME / np.diff(np.log(pressures))
    assert slopes == pytest.approx([KAPPA, LAMBDA, KAPPA])
    assert point.state["preconsolidation"] == pytest.approx([200, 200, 800, 800])


def test_the_return_is_found_for_steps_of_several_percent_and_has_its_tangent():
    random, clay = np.random.default_rng(0), gp.CamClay(**CLAY, preconsolidation=200.0)
    start = clay._strain_at(-np.eye(6)[:, :3].sum(axis=1)[:, None] * random.uniform(1, 200, 2000))
    strain = start + random.normal(size=start.shape) * np.logspace(-4, -1.7, 2000)
    response = clay.update(np, strain, clay.initial_state(np, *strain.shape))
    (p, q), size = invariants(response.stress.T), response.state["preconsolidation"]
    excess = (q**2 / M**2 + p * (p - size)) / size**2
    assert response.plastic.sum() > 400
    assert np.abs(excess[response.plastic]).max() < 1e-12
    assert gp.tangent_error(clay, strain[None, :, ::40]) < 1e-6


def specimen(size, supports, loads, dimension=3, **options):
    initial = gp.Initial(stress=[-100, -100, -100, 0, 0, 0])
    return gp.Model(
        gp.box_mesh([1] * dimension, [2] * dimension),
        gp.CamClay(**CLAY, preconsolidation=size),
        [*rollers(dimension), *supports],
        loads,
        initial=initial,
        probes=[gp.Probe("p", [1] * dimension)],
        formulation="b-bar",
        **options,
    )


def last_invariants(history):
    return invariants(np.array([history[f"p.s{name}"][-1] for name in ("xx", "yy", "zz")] + [0]))


@slow
@pytest.mark.parametrize("linear", ["direct", "multigrid-cg"])
def test_a_drained_specimen(linear, backend, caplog):
    loads = [gp.Pressure(f"{x} == 1", 100, path=[1, 1]) for x in "xy"] + [
        gp.Pressure("y == 1", 110)
    ]
    options = {"solver": gp.Solver(linear=linear), "steps": gp.Steps(count=5)}
    model = specimen(150, [], loads, 2, kind="axisymmetric", **options)
    history = gp.solve(model, backend=backend).history
    loss = -(2 * history["p.ux"][-1] + history["p.uy"][-1])
    assert last_invariants(history) == pytest.approx([100 + 110 / 3, 110], rel=1e-7)
    assert loss == pytest.approx(drained_volume_loss(100 + 110 / 3, 110, 150), rel=1e-6)
    assert history["plastic_points"].tolist() == [0, 0, 36, 36, 36]
    assert history["newton_iterations"].max() <= 8
    assert not [each for each in caplog.records if each.name == "gpuplast"]


@slow
@pytest.mark.parametrize("size", [120, 500])
def test_a_specimen_at_constant_volume(size):
    moves = [gp.Support(f"{x} == 1", **{f"u{x}": u}) for x, u in zip("xyz", [-0.04, 0.02, 0.02])]  # noqa: B905
    p, q = last_invariants(gp.solve(specimen(size, moves, []), backend="cpu").history)
    assert abs(p - 100) > 30
    assert q == pytest.approx(undrained_q(p, size), rel=1e-7)


@slow
def test_a_footing_on_clay_with_both_solvers(caplog):
    """The stress starts from nothing at the surface, and the clay there is on the dry side."""
    clay = gp.CamClay(
        **CLAY | {"shear_modulus": "1500 + 200 * (6 - y)"},
        preconsolidation="40 + 20 * (6 - y)",
        unit_weight=18,
    )
    supports = [gp.Support("y == 0", ux=0, uy=0), gp.Support("x == 0 or x == 10", ux=0)]
    model = gp.Model(
        gp.box_mesh([10, 6], [10, 6], "Q2"),
        clay,
        supports,
        [gp.Pressure("y == 6", 10, path=[1, 1]), gp.Pressure("y == 6 and x <= 2", 50)],
        initial=gp.Initial(stress=[f"-{k} * (10 + 18 * (6 - y))" for k in (0.7, 1, 0.7, 0)]),
        probes=[gp.Probe("p", [0, 6])],
        formulation="b-bar",
    )
    direct, multigrid = (
        gp.solve(model.replace(solver=gp.Solver(linear=linear)), backend="cpu").history
        for linear in ("direct", "multigrid-cg")
    )
    assert multigrid["p.uy"] == pytest.approx(direct["p.uy"], rel=1e-5)
    assert 0 == direct["plastic_points"][0] < 30 < direct["plastic_points"][-1] < 400
    assert max(each["newton_iterations"].max() for each in (direct, multigrid)) <= 10
    assert not [each for each in caplog.records if each.name == "gpuplast"]


@slow
@pytest.mark.parametrize("wrap", [lambda clay: clay, bare], ids=["built-in", "a user's"])
def test_a_hardened_clay_hands_its_stress_to_a_stiffer_one(wrap):
    loads = [gp.Pressure(f"{x} == 1", 100, path=[1, 3, 3]) for x in "xy"]
    clays = [
        wrap(gp.CamClay(**CLAY | keys, preconsolidation=150, stages=[stage]))
        for stage, keys in (("load", {}), ("rest", {"swelling_slope": 0.02, "void_ratio": 1.4}))
    ]
    stages = [gp.Stage("load"), gp.Stage("rest")]
    model = specimen(150, [], loads, 2, kind="axisymmetric", steps=gp.Steps(count=2))
    history = gp.solve(model.replace(materials=clays, stages=stages), backend="cpu").history
    loss = (KAPPA * np.log(3) + (LAMBDA - KAPPA) * np.log(2)) / VOLUME
    assert history["p.uy"][1:] == pytest.approx(-loss / 3, rel=1e-6)


def test_mistakes():
    for keys, message in (
        ({"swelling_slope": 0.2}, "swelling_slope: it is not below"),
        ({"least_pressure": 150}, "least_pressure: it is not below"),
        ({"preconsolidation": 50}, "initial_stress: it is outside the yield surface"),
    ):
        clay = gp.CamClay(**CLAY | {"preconsolidation": 200} | keys)
        with pytest.raises(gp.InputError, match=message):
            gp.drive_point(clay, {"xx": -0.01}, initial_stress=CONFINED)


def test_strength_reduction_says_that_it_leaves_the_clay_alone(caplog):
    elastic = {"young": 1e4, "poisson": 0.3}
    sand = gp.MohrCoulomb(**elastic, cohesion=10, friction_angle=30, region="y > 1")
    clay = gp.CamClay(**CLAY, preconsolidation=100, region="y < 1")
    for lower in (gp.VonMises(**elastic, yield_stress=100, region="y < 1"), clay):
        model = gp.Model(
            gp.box_mesh([1, 2], [1, 2]), [sand, lower], rollers(2), gp.Pressure("y == 2", 10),
            analysis=gp.Analysis("strength-reduction"),
        )  # fmt: skip
        gp.check(model, backend="cpu")
        assert ("leaves material[1] at full strength" in caplog.text) == (lower is clay)


@slow
def test_a_limit_load_past_a_peak_says_so(caplog):
    """In a drained triaxial test, heavily overconsolidated clay softens to its critical state."""
    loads = [gp.Pressure("x == 1 or y == 1", 100, held=True), gp.Pressure("y == 1", 1)]
    model = gp.Model(
        gp.box_mesh([1, 1], [1, 1], "Q1"), gp.CamClay(**CLAY, preconsolidation=500), rollers(2),
        loads, kind="axisymmetric", analysis=gp.Analysis("limit-load"),
    )  # fmt: skip
    summary = gp.solve(model, backend="cpu").summary
    assert summary["limit_load_factor"] == pytest.approx(100 * M / (1 - M / 3), rel=0.002)
    assert f"rose to {summary['largest_factor']:.4g}, and fell" in caplog.text
