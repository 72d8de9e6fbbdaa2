from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize, nnls
from scipy.spatial.transform import Rotation

import gpuplast as gp
from gpuplast.backend import select_backend
from gpuplast.materials import voigt
from gpuplast.materials.plane_stress import PlaneStress
from gpuplast.materials.point.tangent_check import tangent_errors
from gpuplast.materials.principal import principal
from tests.support import STEEL, relative_error

CURVE = [[0, 200], [0.001, 300], [0.004, 310], [0.005, 400]]
SOIL = {**STEEL, "cohesion": 100.0}
ROCK = {**STEEL, "intact_strength": 900.0, "mb": 2.5, "s": 0.1, "a": 0.55}
TRUE = {"flow": "non-associated"}
MATERIALS = {
    "perfect": gp.VonMises(**STEEL, yield_stress=200.0),
    "linear": gp.VonMises(
        **STEEL, yield_stress=200.0, kinematic_modulus=1e4, isotropic_modulus=3e3
    ),
    "curve": gp.VonMises(**STEEL, hardening_curve=CURVE),
    "chaboche": gp.VonMises(**STEEL, yield_stress=200.0, backstresses=[[5e4, 500], [4e3, 30]]),
    "all": gp.VonMises(
        **STEEL, hardening_curve=CURVE, kinematic_modulus=900.0, backstresses=[[5e4, 500], [3e3, 0]]
    ),
    "shifted": gp.VonMises(
        **STEEL, hardening_curve=CURVE, kinematic_curve=[[0, 0], [0.002, 60], [0.02, 90]]
    ),
    "cone": gp.DruckerPrager(**SOIL, friction_angle=20.0, match="inner"),
    "cylinder": gp.DruckerPrager(**SOIL, friction_angle=0.0, match="outer"),
    "pyramid": gp.MohrCoulomb(**SOIL, friction_angle=25.0),
    "tresca": gp.MohrCoulomb(**SOIL, friction_angle=0.0),
    "davis": gp.MohrCoulomb(**SOIL, friction_angle=35.0, dilation_angle=5.0),
    "sand": gp.MohrCoulomb(**STEEL, cohesion=0.0, friction_angle=30.0),
    "cut off": gp.MohrCoulomb(**SOIL, friction_angle=25.0, tensile_strength=40.0),
    "cut tresca": gp.MohrCoulomb(**SOIL, friction_angle=0.0, tensile_strength=0.0),
    "true pyramid": gp.MohrCoulomb(**SOIL, friction_angle=35.0, dilation_angle=5.0, **TRUE),
    "true cut off": gp.MohrCoulomb(
        **SOIL, friction_angle=30.0, dilation_angle=0.0, tensile_strength=20.0, **TRUE
    ),
    "true cone": gp.DruckerPrager(
        **SOIL, friction_angle=30.0, dilation_angle=10.0, match="inner", **TRUE
    ),
    "rock": gp.HoekBrown(**ROCK),
    "true rock": gp.HoekBrown(**ROCK, dilation_angle=20.0, **TRUE),
    "weakened rock": gp.HoekBrown(**ROCK).weakened(1.7),
    "davis rock": gp.HoekBrown(**ROCK, dilation_angle=5.0),
}
each_material = pytest.mark.parametrize("material", MATERIALS.values(), ids=MATERIALS)
ROWS, COLUMNS = np.array(voigt.AXES).T
SHEARS = np.array([1, 1, 1, 2, 2, 2])[:, None]


def tensors(stress):
    result = np.zeros((stress.shape[1], 3, 3))
    count = len(stress)
    result[:, ROWS[:count], COLUMNS[:count]] = result[:, COLUMNS[:count], ROWS[:count]] = stress.T
    return result


def rotated(stress, rotation):
    return (rotation @ tensors(stress) @ rotation.T)[:, ROWS, COLUMNS].T


def walk(material, path):
    state = material.initial_state(np, *path.shape[1:])
    for strain in path:
        response = material.update(np, strain, state)
        yield state, response
        state = response.state


def overstress(material, stress, state):
    """The yield function, written apart from the product's."""
    values = np.linalg.eigvalsh(tensors(stress - state.get("back_stress", 0)))
    mises = np.sqrt(((values - np.roll(values, 1, axis=1)) ** 2).sum(axis=1) / 2)
    if isinstance(material, gp.VonMises):
        p = state["equivalent_plastic_strain"]
        if material.hardening_curve:
            return mises - np.interp(p, *np.transpose(CURVE))
        return mises - material.yield_stress - material.isotropic_modulus * p
    if isinstance(material, gp.DruckerPrager):
        slope, strength = material.cone(np)
        return mises / np.sqrt(3) + slope * values.mean(axis=1) - strength
    if isinstance(material, gp.HoekBrown):
        return rock_planes(material, values)[0]
    cohesion, sine, cosine = material.strength(np)
    shear = (1 + sine) * values[:, 2] - (1 - sine) * values[:, 0] - 2 * cohesion * cosine
    if material.tensile_strength is None:
        return shear
    return np.maximum(shear, values[:, 2] - material.tensile_strength)


def rock_planes(material, values):
    """How far Mohr's circle passes the worst tangent of the shear envelope, and its sin φ."""

    def beyond(place):
        w = np.exp(place)
        ratio, diameter = 1 + 0.55 * 2.5 * w**-0.45, 900 * w**0.55
        normal, shear = (
            (0.1 - w) * 360 - diameter / (ratio + 1),
            diameter * ratio**0.5 / (ratio + 1),
        )
        friction = (ratio - 1) / (2 * ratio**0.5)  # Balmer's
        angle = np.arctan(friction / material._reduction)
        if material.dilation_angle is not None and material.flow == "davis":
            flow = np.minimum(np.radians(material.dilation_angle), angle)
            angle = np.arctan(np.cos(flow) * np.sin(angle) / (1 - np.sin(flow) * np.sin(angle)))
        centre = (values[:, 2] + values[:, 0]) / 2 - normal - shear / friction
        return (values[:, 2] - values[:, 0]) / 2 + np.sin(angle) * centre, np.sin(angle)

    best = np.zeros(len(values))
    for reach in 30 * 0.05 ** np.arange(7):
        places = best + reach * np.linspace(-1, 1, 61)[:, None]
        best = places[beyond(places)[0].argmax(axis=0), np.arange(len(values))]
    return beyond(best)


def random_path(seed, size, components=6):
    return np.random.default_rng(seed).normal(size=(3, components, 40)) * size


properties = settings(derandomize=True, max_examples=12, deadline=None, database=None)
paths = given(seed=st.integers(0, 2**32), size=st.sampled_from([3e-4, 2e-3, 0.1]))


def tangent_error_by_the_best_step(material, paths):
    """No one step suits all points: round-off spoils a short one, and a kink a long one."""
    steps = (3e-7, 1e-6, 3e-6, 1.5e-5, 5e-5)
    return np.min([tangent_errors(material, paths, step) for step in steps], axis=0).max()


@pytest.mark.parametrize(
    ("name", "components"),
    [
        pytest.param(name, count, marks=[pytest.mark.slow] * (count == 6 and "rock" in name))
        for name in MATERIALS
        for count in (4, 6)
    ],
)
def test_tangent_against_finite_differences(name, components):
    path = np.random.default_rng(1).normal(size=(4, components, 200)) * 2e-3
    assert tangent_error_by_the_best_step(MATERIALS[name], path) < 1e-7


def test_the_tangent_of_rock_whose_flow_has_the_mean_direction():
    path = np.random.default_rng(1).normal(size=(4, 6, 200)) * 2e-3
    assert tangent_error_by_the_best_step(MATERIALS["rock"]._on_path(), path) < 1e-7


@pytest.mark.parametrize("name", ["perfect", "linear", "all"])
def test_plane_stress_tangent(name):
    assert gp.tangent_error(PlaneStress.of(MATERIALS[name]), random_path(2, 2e-3, 4)) < 1e-6


@pytest.mark.parametrize(
    "name", ["cone", "pyramid", "true cone", "true pyramid", "cut off", "rock", "true rock"]
)
def test_tangent_at_the_apex(name):
    strain = np.array([[0.01, 0.011, 0.0105, 1e-4, 0, 2e-4]])
    ((_, response),) = walk(MATERIALS[name], strain[..., None])
    assert voigt.mises(response.stress) < 1e-9
    assert np.abs(response.tangent()).max() < 1e-9
    assert gp.tangent_error(MATERIALS[name], strain) < 1e-7


@pytest.mark.parametrize(
    "name", ["pyramid", "tresca", "true pyramid", "true cut off", "rock", "true rock"]
)
@pytest.mark.parametrize("values", [(2, 2, -5), (3, -2, -2), (-1, -1, -1), (0.1, 0.1, 0)])
def test_tangent_where_principal_values_coincide(name, values):
    strain = np.array([*values, 0, 0, 0.0])[:, None] * 2e-3
    turned = rotated(strain, Rotation.from_rotvec([0.3, -0.8, 0.5]).as_matrix()) * SHEARS
    for each in (strain, strain[:4], turned):
        assert gp.tangent_error(MATERIALS[name], each.T) < 1e-6


def test_a_wrong_tangent_is_found():
    class Lazy(gp.VonMises):
        def update(self, xp, strain, state):
            right = super().update(xp, strain, state)
            return gp.Response(
                right.stress, right.state, right.plastic, lambda: 0.9 * right.tangent()
            )

    assert gp.tangent_error(Lazy(**STEEL, yield_stress=200), random_path(0, 2e-3)) > 0.01


@each_material
@properties
@paths
def test_stress_is_admissible_and_dissipation_not_negative(material, seed, size):
    round_off = 1e-11 * size * material.young
    for old, response in walk(material, random_path(seed, size)):
        excess = overstress(material, response.stress, response.state)
        assert excess.max() < round_off
        assert np.abs(excess * response.plastic).max() < round_off
        flow = response.state["plastic_strain"] - old["plastic_strain"]
        relative = response.stress - response.state.get("back_stress", 0)
        assert (relative * flow).sum(axis=0).min() > -round_off * size


@pytest.mark.parametrize(
    "name",
    [name for name, each in MATERIALS.items() if isinstance(each, gp.MohrCoulomb | gp.HoekBrown)],
)
@pytest.mark.parametrize("size", [5e-4, 3e-3])
def test_flow_is_a_positive_mix_of_the_active_planes(name, size):
    material, units, seen = MATERIALS[name], np.eye(3), set()
    strain = np.pad(np.random.default_rng(5).normal(size=(3, 400)) * size, ((0, 3), (0, 0)))
    ((_, response),) = walk(material, strain[None])
    stresses, flows = response.stress[:3].T, response.state["plastic_strain"][:3].T
    if isinstance(material, gp.HoekBrown):
        slack, sines = rock_planes(material, np.sort(stresses))
    else:
        cohesion, sine, cosine = material.strength(np)
        sines, slack = np.full(400, sine), np.ptp(stresses, axis=1) - 2 * cohesion * cosine
        slack += sine * (stresses.max(axis=1) + stresses.min(axis=1))
    if material.flow != "davis":
        sines = np.minimum(sines, np.sin(np.radians(material.dilation_angle)))
    for stress, flow, sine, excess in zip(stresses, flows, sines, slack, strict=True):
        tops, bottoms = (
            np.flatnonzero(abs(stress - end) < 1e-7) for end in (stress.max(), stress.min())
        )
        planes = [
            (1 + sine) * units[i] - (1 - sine) * units[j] for i in tops for j in bottoms if i != j
        ]
        planes *= bool(excess > -1e-6)
        is_cut = abs(stress.max() - (getattr(material, "tensile_strength", None) or 0)) < 1e-7
        if (is_cut and getattr(material, "tensile_strength", None) is not None) or len(tops) == 3:
            planes += list(units[tops])  # an apex opens as it must
        if flow.any():
            assert nnls(np.transpose(planes), flow)[1] < 1e-5 * np.abs(flow).max()
            seen.add((len(tops), len(bottoms)))
    assert seen >= {(1, 1), (2, 1), (1, 2)} or size < 1e-3


def test_a_cone_dilates_by_its_own_angle():
    point = gp.drive_point(MATERIALS["true cone"], {"xy": [0.01]})
    sine, flow = np.sin(np.radians(10)), point.state["plastic_strain"][0]
    assert flow[:3].sum() / flow[3] == pytest.approx(6 * sine / (3**0.5 * (3 + sine)))


def test_hoek_brown_from_the_strength_index():
    """Hammah and others (2005) give mb = 0.067, s = 2.5e-5 and a = 0.619 for this rock."""
    rock = gp.HoekBrown(young=5e6, poisson=0.3, intact_strength=3e4, gsi=5, mi=2)
    mb, s, a = rock.constants(np)
    assert [mb, s, a] == pytest.approx([0.067, 2.5e-5, 0.619], rel=0.05)
    triaxial = gp.drive_point(rock, {"xx": np.linspace(-1e-5, -1e-3, 20)}, {"yy": -50, "zz": -50})
    assert -triaxial.stress[-1, 0] == pytest.approx(50 + 3e4 * (mb * 50 / 3e4 + s) ** a)


@each_material
@properties
@paths
def test_invariance_under_rotation(material, seed, size):
    path, rotation = random_path(seed, size), Rotation.random(random_state=seed % 2**31).as_matrix()
    turned = np.array([rotated(strain / SHEARS, rotation) * SHEARS for strain in path])
    for (_, plain), (_, other) in zip(walk(material, path), walk(material, turned), strict=True):
        gap = other.stress - rotated(plain.stress, rotation)
        assert np.abs(gap).max() < 1e-11 * size * material.young


@each_material
def test_update_is_the_same_on_each_back_end_and_keeps_its_input(material, backend):
    chosen, path = select_backend(backend), random_path(3, 2e-3)
    state = material.initial_state(chosen.xp, 6, path.shape[2])
    for strain, (old, wanted) in zip(path, walk(material, path), strict=True):
        response = material.update(chosen.xp, chosen.to_device(strain), state)
        assert relative_error(chosen.to_host(response.stress), wanted.stress) < 1e-11
        assert relative_error(chosen.to_host(response.tangent()), wanted.tangent()) < 1e-9
        for name, values in state.items():
            assert np.allclose(chosen.to_host(values), old[name], rtol=1e-9, atol=1e-12)
        state = response.state


def test_mohr_coulomb_returns_to_the_nearest_admissible_stress():
    material, sine = MATERIALS["pyramid"], np.sin(np.radians(25))
    compliance = np.linalg.inv(material.elastic_tangent(np, 6)[:3, :3, 0]) * material.young
    pairs = [(i, j) for i in range(3) for j in range(3) if i != j]
    planes = np.array([(1 + sine) * np.eye(3)[i] - (1 - sine) * np.eye(3)[j] for i, j in pairs])
    inside = {"type": "ineq", "fun": lambda s: 2 * np.sqrt(1 - sine**2) - planes @ s}
    strain = np.pad(np.random.default_rng(4).normal(size=(3, 60)) * 2e-3, ((0, 3), (0, 0)))
    ((_, response),) = walk(material, strain[None])
    distinct = set()
    for trial, found in zip(
        material.elastic_stress(strain)[:3].T / 100, response.stress[:3].T / 100, strict=True
    ):
        nearest = minimize(
            lambda s, t=trial: (s - t) @ compliance @ (s - t),
            0 * trial,
            constraints=inside,
            tol=1e-12,
        )
        assert found == pytest.approx(nearest.x, abs=1e-4)
        distinct.add(tuple(np.diff(np.sort(found)) > 1e-9))
    assert len(distinct) == 4  # the face, both edges and the apex


def test_principal_directions_rebuild_the_tensor():
    values = np.array(
        [[1, 1, 1], [0, 0, 0], [2, 1, 1], [2, 2, 1], [1 + 1e-9, 1, 1 - 1e-9], [3, 1, -2]]
    )
    rotation = Rotation.from_rotvec([1.0, 0.2, -0.4]).as_matrix()
    stress = rotated(np.pad(values.T, ((0, 3), (0, 0))), rotation)
    found, directions = principal(np, stress)
    assert pytest.approx(values, abs=1e-14) == found.T
    rebuilt = np.einsum("kp,kip,kjp->pij", found, directions, directions)
    assert rebuilt == pytest.approx(tensors(stress), abs=1e-14)


def test_chaboche_matches_its_closed_form_in_uniaxial_cycling():
    strains = np.interp(np.linspace(0, 4, 41), range(5), [0, 0.01, -0.008, 0.006, -0.01])
    point = gp.drive_point(MATERIALS["chaboche"], {"xx": strains})
    stiffness, rate = np.array([[5e4, 4e3], [500, 30]])
    back, changes = np.zeros(2), np.diff(point.state["plastic_strain"][:, 0], prepend=0)
    assert (np.abs(changes) > 1e-6).sum() > 25
    for change, stress in zip(changes, point.stress[:, 0], strict=True):
        if abs(change) > 1e-12:
            limit = np.sign(change) * stiffness / rate
            back = limit + (back - limit) * np.exp(-rate * abs(change))
            assert stress == pytest.approx(np.sign(change) * 200 + back.sum(), rel=1e-9)


def test_a_hardening_curve_is_followed_and_then_constant():
    point = gp.drive_point(MATERIALS["curve"], {"xx": np.linspace(0.0012, 0.02, 30)})
    wanted = np.interp(point.state["equivalent_plastic_strain"], *np.transpose(CURVE))
    assert point.stress[:, 0] == pytest.approx(wanted, rel=1e-11)
    assert point.stress[-1, 0] == pytest.approx(400)


def test_triaxial_strength_and_davis_reduction(caplog):
    def strength(material):
        path = {"xx": np.linspace(-1e-4, -0.02, 20)}
        return -gp.drive_point(material, path, stress={"yy": -50, "zz": -50}).stress[-1, 0]

    def wanted(cohesion, angle):
        ratio = np.tan(np.pi / 4 + angle / 2)
        return 50 * ratio**2 + 2 * cohesion * ratio

    assert strength(MATERIALS["pyramid"]) == pytest.approx(wanted(100, np.radians(25)))
    assert strength(MATERIALS["tresca"]) == pytest.approx(250)
    outer = gp.DruckerPrager(**SOIL, friction_angle=25, match="outer")
    assert strength(outer) == pytest.approx(wanted(100, np.radians(25)))
    friction, dilation = np.radians([35, 5])
    davis = np.cos(dilation) * np.cos(friction) / (1 - np.sin(dilation) * np.sin(friction))
    reduced = wanted(100 * davis, np.arctan(davis * np.tan(friction)))
    assert strength(MATERIALS["davis"]) == pytest.approx(reduced)
    assert "Davis" in caplog.text


def test_a_point_cannot_be_driven_past_its_strength():
    with pytest.raises(gp.ConvergenceError, match="strength"):
        gp.drive_point(MATERIALS["perfect"], stress={"xx": [100, 201]})


def test_a_parameter_of_the_users_own_keeps_its_bounds():
    @dataclass(frozen=True, kw_only=True)
    class Porous(gp.Elastic):
        porosity: float = gp.parameter(default=0.0, at_least=0, below=1)

    strain = {"xx": 0.001}
    assert gp.drive_point(Porous(**STEEL), strain).stress[-1, 0] > 0
    for wrong in (-0.1, 1):
        with pytest.raises(gp.InputError, match=r"porosity.*at least 0 and below 1"):
            gp.drive_point(Porous(**STEEL, porosity=wrong), strain)
