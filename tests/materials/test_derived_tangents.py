"""A law that returns no tangent gets the one that could have been written by hand."""

from dataclasses import dataclass, fields, replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gpuplast as gp
from examples.user_material import Voce
from gpuplast.backend import select_backend
from gpuplast.materials import prepared, voigt
from gpuplast.materials.wrappers.derived import is_derived
from tests.materials.test_materials import MATERIALS, SHEARS, rotated
from tests.support import STEEL, bar, relative_error

slow = pytest.mark.slow
VOCE = {**STEEL, "initial": 250.0, "final": 400.0, "rate": 60.0}
TURN = Rotation.from_rotvec([0.3, -0.8, 0.5]).as_matrix()


@cache
def bare_class(kind):
    @dataclass(frozen=True, kw_only=True, eq=False)
    class Bare(kind):
        symmetric, _has_guide = True, False  # these are to be found out

        def update(self, xp, strain, state):
            response = super().update(xp, strain, state)
            return gp.Response(response.stress, response.state, response.plastic)

    return Bare


def bare(material):
    """A built-in material with its tangent taken away."""
    given = {each.name: getattr(material, each.name) for each in fields(material) if each.init}
    return bare_class(type(material))(**given).weakened(getattr(material, "_reduction", 1.0))


def ready(material, components=6, **options):
    return prepared(material, lambda value: np.array([float(value)]), components // 2, **options)


def special_strains(components):
    """Zero, hydrostatic, uniaxial, triaxial and general strains, also in turned axes."""
    kinds = [
        (0, 0, 0), (1, 1, 1), (-1, -1, -1), (1, 0, 0), (-1, 0, 0), (1, -0.3, -0.3), (2, 2, -5),
        (-0.3, 1, -0.3), (3, -2, -2), (-3, -1, -1), (-1, -1, 0), (1, 1.2, 1), (1, -1, 0),
    ]  # fmt: skip
    normal = np.hstack([size * np.transpose(kinds) for size in (1.1e-4, 2.3e-3, 0.021)])
    aligned = np.pad(normal, ((0, 3), (0, 0)))
    turn = TURN if components == 6 else Rotation.from_rotvec([0, 0, 0.4]).as_matrix()
    general = np.random.default_rng(0).normal(size=(6, 60)) * 2e-3
    return np.hstack([aligned, rotated(aligned, turn) * SHEARS, general])[:components]


def worst_gap(by_hand, derived, components):
    strain, gaps = special_strains(components), []
    state = by_hand.initial_state(np, *strain.shape)
    for factor in (1.0, 1.37):
        wanted, found = (each.update(np, factor * strain, state) for each in (by_hand, derived))
        used = np.where(wanted.plastic, wanted.tangent(), by_hand.elastic_tangent(np, components))
        gaps.append(np.abs(found.tangent() - used).max() / np.abs(used).max())
        state = wanted.state
    return np.max(gaps)


QUICK = {"all": 6, "true cut off": 6, "pyramid": 4, "cone": 6, "rock": 4}


@pytest.mark.parametrize(
    ("name", "components"),
    [
        pytest.param(name, count, marks=[slow] * (QUICK.get(name) != count))
        for name in MATERIALS
        for count in (4, 6)
    ],
)
def test_each_law_gives_its_handwritten_tangent(name, components):
    material = MATERIALS[name]
    if name == "cut tresca":  # with no tensile strength, a uniaxial strain ends on a kink
        material = replace(material, tensile_strength=7.0)
    derived = ready(bare(material), components)
    assert is_derived(derived)
    assert not derived._has_nonlinear_elasticity
    assert worst_gap(ready(material, components), derived, components) < 1e-8


@pytest.mark.parametrize("name", ["linear", pytest.param("all", marks=slow)])
def test_in_plane_stress_too(name):
    laws = (ready(each, 4, is_thin=True) for each in (MATERIALS[name], bare(MATERIALS[name])))
    assert worst_gap(*laws, 4) < 1e-8


@slow
@pytest.mark.parametrize("name", ["all", "true cut off"])
def test_a_kernel_has_that_tangent_too(name, backend):
    chosen, derived, strain = (
        select_backend(backend),
        ready(bare(MATERIALS[name])),
        special_strains(6),
    )
    state = derived.initial_state(chosen.xp, *strain.shape)

    def tangent(xp, strain, state, out):
        out[...] = derived.update(xp, strain, state).tangent()

    out = chosen.xp.zeros((6, *strain.shape))
    chosen.fused(tangent, chosen.to_device(strain), state, out)
    wanted = derived.update(chosen.xp, chosen.to_device(strain), state).tangent()
    assert relative_error(chosen.to_host(out), chosen.to_host(wanted)) < 1e-9


@pytest.mark.parametrize(
    ("name", "is_symmetric", "needs_gmres"),
    [
        ("curve", True, False),
        ("cut off", True, False),
        ("chaboche", False, False),
        ("true pyramid", False, True),
        ("true cone", False, True),
    ],
)
def test_symmetry_is_found_out(name, is_symmetric, needs_gmres):
    derived = ready(bare(MATERIALS[name]))
    assert (derived.symmetric, derived._has_guide) == (is_symmetric, needs_gmres)


@pytest.mark.parametrize("name", ["true pyramid", "true cone"])
def test_the_preconditioners_moduli_are_not_indefinite_as_the_symmetric_part_is(name):
    derived, strain = ready(bare(MATERIALS[name])), special_strains(6)
    response = derived.update(np, strain, derived.initial_state(np, *strain.shape))
    tangent, guide = (each().T / STEEL["young"] for each in (response.tangent, response._guide))
    assert np.linalg.eigvalsh(tangent + tangent.swapaxes(1, 2)).min() < -1e-3
    assert guide == pytest.approx(guide.swapaxes(1, 2), abs=1e-12)
    assert np.linalg.eigvalsh(guide).min() > -1e-9
    assert np.abs(guide).max() < 2


@dataclass(frozen=True, kw_only=True)
class Stiffening(gp.Material):
    """Elasticity that is cubic in each principal stress, assembled without our helpers."""

    def update(self, xp, strain, state):
        values, directions = gp.principal(xp, self.elastic_stress(strain))
        values = values + values**3 / 1e6 + xp.tanh(values.sum(axis=0) / 500) * values
        matrix = xp.einsum("kp,kip,kjp->ijp", values, directions, directions)
        stress = xp.stack([matrix[i, j] for i, j in voigt.AXES[: len(strain)]])
        return gp.Response(stress, state, xp.zeros(strain.shape[1], dtype=bool))


@pytest.mark.parametrize("components", [4, 6])
def test_a_users_function_of_principal_values_is_right_where_they_coincide(components):
    strain = special_strains(components)[None] / 10
    assert gp.tangent_error(Stiffening(**STEEL), strain) < 1e-7


def bent(material, backend="cpu", cells=(6, 2), **options):
    """A short cantilever, pushed past yield."""
    held = dict.fromkeys(["ux", "uy", "uz"][: len(cells)], 0)
    supports = [gp.Support("x == 0", **held), gp.Support("x == 2", uy=-0.02, name="tip")]
    mesh = gp.box_mesh([2, 1, 1][: len(cells)], cells, "Q2")
    model = gp.Model(mesh, material, supports, steps=gp.Steps(count=4), **options)
    return gp.solve(model, backend=backend).history


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("curve", {}),
        pytest.param("curve", {"solver": gp.Solver(assembly="sparse")}, marks=slow),
        pytest.param("linear", {"kind": "plane-stress"}, marks=slow),
        pytest.param("chaboche", {}, marks=slow),
        pytest.param("pyramid", {"solver": gp.Solver(linear="multigrid-cg")}, marks=slow),
    ],
)
def test_a_run_takes_the_same_iterations(name, options, backend, caplog):
    wanted = bent(MATERIALS[name], **options)
    found = bent(bare(MATERIALS[name]), backend, **options)
    assert "array code" not in caplog.text
    assert found["tip.fy"] == pytest.approx(wanted["tip.fy"], rel=1e-7)
    assert (found["plastic_points"] == wanted["plastic_points"]).all()
    assert found["newton_iterations"].sum() <= wanted["newton_iterations"].sum() + 1


@slow
@pytest.mark.parametrize("linear", ["direct", "multigrid-cg"])
def test_non_associated_flow_converges_as_with_the_handwritten_tangent(linear):
    soil, solver = replace(MATERIALS["true cone"], dilation_angle=20.0), gp.Solver(linear=linear)
    wanted, found = (bent(each, solver=solver) for each in (soil, bare(soil)))
    assert found["tip.fy"] == pytest.approx(wanted["tip.fy"], rel=1e-6)
    for count in ("newton_iterations", "linear_iterations"):
        assert found[count].sum() <= 1.3 * wanted[count].sum()


@slow
@pytest.mark.parametrize("flow", [{}, {"flow": "non-associated", "dilation_angle": 5}])
def test_strength_reduction(flow):
    def safety(soil):
        supports = [gp.Support("y == 0", ux=0, uy=0), gp.Support("x == 0", ux=0)]
        search = gp.Analysis(type="strength-reduction")
        model = gp.Model(gp.box_mesh([2, 1], [6, 3], "Q2"), soil, supports, analysis=search)
        return gp.solve(model).summary["safety_factor"]

    soil = gp.MohrCoulomb(young=1e4, poisson=0.3, cohesion=6, friction_angle=20, unit_weight=20)
    soil = replace(soil, **flow)
    assert safety(bare(soil)) == pytest.approx(safety(soil), rel=1e-3 if flow else 1e-4)


@slow
def test_merged_materials_share_one_derived_kernel():
    strengths = {"x < 0.5": 200.0, "x > 0.5": 210.0}
    steels = [gp.VonMises(**STEEL, yield_stress=y, region=on) for on, y in strengths.items()]
    steels = [replace(steel, isotropic_modulus=5e3) for steel in steels]
    runs = [
        gp.Simulation(bar(given, dimension=2), "cpu") for given in (steels, [*map(bare, steels)])
    ]
    wanted, found = ([step.row["pull.fx"] for step in run] for run in runs)
    assert found == pytest.approx(wanted, rel=1e-8)
    assert len(runs[1]._engine.body.solid.material_kernels) == 1
    assert relative_error(*(run.operators().D.toarray() for run in runs)) < 1e-7


@dataclass(frozen=True, kw_only=True)
class Branching(Voce):
    def update(self, xp, strain, state):
        return super().update(xp, strain * bool((abs(strain) > 0).any()), state)


def test_code_that_cannot_be_traced_gets_differences_and_a_notice(backend, caplog):
    wanted, found = bent(Voce(**VOCE)), bent(Branching(**VOCE), backend)
    assert caplog.text.count("Its tangent comes from finite differences") == 1
    assert found["tip.fy"] == pytest.approx(wanted["tip.fy"], rel=1e-7)
    assert found["newton_iterations"].sum() <= wanted["newton_iterations"].sum() + 2
