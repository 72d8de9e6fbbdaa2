"""What must hold of any body at finite strain: objectivity, volume, limits and tangents."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import gpuplast as gp
from gpuplast.materials import voigt
from gpuplast.materials.finite.st_venant import StVenantElastic
from gpuplast.materials.finite.tensors import volume_change
from gpuplast.terms.finite.kinematics import INVERSE
from tests.analysis.tangent_check import derivative_of_force
from tests.support import relative_error
from tests.terms.finite.models import (
    HENCKY,
    HOOKE,
    KINEMATIC,
    METAL,
    OwnMetal,
    as_matrices,
    bent,
    solved,
    stretched,
)

UPPER = "y > 0.25 and y < 0.75 and x > 0.5"
SOIL = {**HOOKE, "cohesion": 30, "friction_angle": 20}
BODIES = {
    "b-bar": {"material": METAL, "formulation": "b-bar"},
    "plane stress": {"material": METAL, "kind": "plane-stress"},
    "reduced": {"material": METAL, "formulation": "reduced"},
    "incompatible": {"material": KINEMATIC, "formulation": "incompatible"},
    "tet10": {"material": KINEMATIC, "dimension": 3, "element": "P2"},
    "b-bar bricks": {"material": METAL, "dimension": 3, "formulation": "b-bar"},
    "reduced bricks": {"material": METAL, "dimension": 3, "formulation": "reduced"},
    "incompatible bricks": {"material": METAL, "dimension": 3, "formulation": "incompatible"},
    "quadratic b-bar": {"material": METAL, "element": "Q2", "formulation": "b-bar"},
    "sparse": {"material": METAL, "formulation": "b-bar", "solver": gp.Solver(assembly="sparse")},
    "st venant": {"material": StVenantElastic(**HOOKE), "formulation": "b-bar"},
    "orthotropic": {
        "material": gp.Orthotropic(
            young=[3000, 1000, 500], poisson=[0.3, 0.2, 0.1], shear_moduli=[400] * 3, axes=[[2, 1]]
        )
    },
    "creep in own axes": {
        "material": gp.Norton(**HOOKE, creep_coefficient=1e-4, creep_exponent=1, axes=[[2, 1]])
    },
    "non-associated": {
        "material": gp.MohrCoulomb(**SOIL, dilation_angle=15, flow="non-associated"),
        "formulation": "b-bar", "sway": 0.1,
    },
    "user's": {"material": OwnMetal(**HOOKE), "sway": 0.1},
    "thermal": {"material": replace(METAL, expansion=1e-3), "loads": gp.Temperature("50 * x")},
    "added cells": {
        "material": METAL, "formulation": "b-bar", "steps": gp.Steps([0, 0.5, 1]), "sway": 0.15,
        "stages": [gp.Stage(remove=UPPER, count=2), gp.Stage(add=UPPER, count=2)],
    },
}  # fmt: skip
BODIES["added reduced cells"] = BODIES["added cells"] | {"formulation": "reduced"}
QUICK = ("b-bar", "plane stress", "reduced")


def each_body(*without):
    names = [name for name in BODIES if name not in without]
    marked = [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in names]
    return pytest.mark.parametrize("name", marked)


def at_the_end(name):
    """The simulation, its body, and a displacement some way further on."""
    simulation, _ = solved(bent(**BODIES[name]))
    body = simulation._engine.body
    return simulation, body, 1.1 * body.accepted.displacement


@each_body()
def test_a_rigid_rotation_turns_forces_stresses_and_plastic_strains(name):
    (plain, body, further), (turned, turned_body, _) = at_the_end(name), at_the_end(name)
    d, points = body.layout.dimension, body.layout.points
    spin = np.array([[0, -2, 0.7 * (d - 2)], [0, 0, -1.1 * (d - 2)], [0, 0, 0]])
    rotation = expm(spin - spin.T)
    moved = (points + further.reshape(-1, d)) @ rotation[:d, :d].T - points
    force = body.evaluate(further).reshape(-1, d) @ rotation[:d, :d].T
    assert relative_error(turned_body.evaluate(moved.ravel()), force.ravel()) < 1e-10
    body.accept()
    turned_body.accept()
    before, after = plain.points(), turned.points()
    pairs = [(before.stress, after.stress)]
    for key, shears in (("back_stress", 1), ("plastic_strain", 2)):
        if key in before.state and before.state[key].any():
            scale = np.array([1, 1, 1, shears, shears, shears])[: 2 * d]
            pairs.append((before.state[key] / scale, after.state[key] / scale))
    for first, second in pairs:
        assert (
            relative_error(as_matrices(second), rotation @ as_matrices(first) @ rotation.T) < 1e-10
        )
    assert relative_error(turned_body.stored_force(), turned_body.accepted.internal_force) < 1e-10


@each_body("added reduced cells")
def test_the_tangent_is_the_derivative_of_the_force(name):
    simulation, body, further = at_the_end(name)
    system, direction = (
        simulation._engine.tangent_system,
        np.random.default_rng(0).normal(size=len(further)),
    )
    body.evaluate(further)
    change = body.free * derivative_of_force(body, body.free * direction)
    system.use_tangent(0.0, 1)
    assert relative_error(system.solve(change, 1e-10).x, body.free * direction) < 1e-5


@pytest.mark.parametrize("kind", ["plane-strain", "axisymmetric"])
@pytest.mark.parametrize("stretch", [1.0, 1.2])
def test_the_tangent_is_right_where_principal_stretches_coincide(kind, stretch):
    simulation = gp.Simulation(stretched(METAL, 2, kind=kind, formulation="b-bar"), backend="cpu")
    body, system = simulation._engine.body, simulation._engine.tangent_system
    start = (body.layout.points * [stretch**-0.5 - 1, stretch - 1]).ravel()
    direction = body.free * np.random.default_rng(0).normal(size=len(start))
    ahead, behind, _ = (body.evaluate(start + k * direction).copy() for k in (1e-7, -1e-7, 0))
    product = system.stiffness.tangent(0.0).dense(np.asarray) @ direction
    assert relative_error(body.free * product, body.free * (ahead - behind) / 2e-7) < 1e-7


@pytest.mark.parametrize("name", ["b-bar", pytest.param("tet10", marks=pytest.mark.slow)])
def test_plastic_flow_keeps_the_volume(name):
    simulation, body, _ = at_the_end(name)
    (history,), points = body.solid.histories.values(), simulation.points()
    assert points.state["equivalent_plastic_strain"].max() > 0.2
    assert np.abs(volume_change(np, history[INVERSE])).max() < 1e-13
    ratios = body.layout.blocks[0].to_region(history["volume_ratio"]).ravel()
    elastic = ratios * voigt.trace(points.stress.T) / 3 / METAL.bulk
    assert np.log(ratios) == pytest.approx(elastic, abs=1e-12)


@pytest.mark.slow
def test_the_next_step_starts_from_the_stress_that_the_last_ended_with():
    """Kinematic hardening in a body that turns makes the flow not coaxial with the strain."""
    _, body, _ = at_the_end("tet10")
    body.evaluate(body.accepted.displacement)
    assert not any(values.plastic.any() for values in body.solid.points)


@pytest.mark.parametrize("options", [{"formulation": "b-bar"}, {"kind": "plane-stress"}], ids=str)
def test_answers_tend_to_those_of_small_strain(options):
    """The moduli grow as the load shrinks, so that the body yields as much."""
    errors = []
    for scale in (1e-2, 1e-4):
        material = replace(METAL, young=METAL.young / scale, isotropic_modulus=50 / scale)
        model = bent(material, sway=0.1 * scale, **options)
        finite, small = (
            solved(model.replace(strain=each))[0].fields() for each in ("finite", "small")
        )
        errors.append(
            max(relative_error(finite[k], small[k]) for k in ("stress", "plastic_strain"))
        )
    assert errors[0] < 0.01
    assert errors[1] == pytest.approx(errors[0] / 100, rel=0.1)


@pytest.mark.parametrize("formulation", ["displacement", "b-bar"])
def test_an_inverted_cell_has_no_force(formulation):
    body = gp.Simulation(bent(METAL, formulation=formulation), backend="cpu")._engine.body
    mirrored = (body.layout.points * [-2, 0]).ravel()
    assert np.isnan(body.evaluate(mirrored)).any()
    assert np.isfinite(body.evaluate(0.49 * mirrored)).all()


def test_a_failure_names_the_cell_that_turns_inside_out():
    supports = [
        gp.Support("x < 1 or y < 1", ux=0, uy=0),
        gp.Support("x == 1 and y == 1", ux=-1, uy=-1),
    ]
    with pytest.raises(gp.ConvergenceError, match=r"inside out in cell \d+ at \(0.75, 0.75\)"):
        solved(stretched(HENCKY, 1, supports=supports))


def test_the_operators_are_refused():
    with pytest.raises(gp.InputError, match="those of small strain"):
        solved(stretched(HENCKY, 1.1, count=1))[0].operators()


def test_water_is_refused():
    model = bent(replace(HENCKY, unit_weight=20), water=gp.Water(table=0.5, unit_weight=10))
    with pytest.raises(gp.InputError, match="pore water does not follow"):
        solved(model)
