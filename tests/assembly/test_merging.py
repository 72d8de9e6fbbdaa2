"""Materials of one kind share their kernels, and give the answers that they give apart."""

import math
from collections import Counter
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np
import pytest

import gpuplast as gp
from examples.user_material import Voce
from gpuplast.backend import base
from gpuplast.problem import cell_materials
from gpuplast.problem.problem import Problem
from tests.support import rollers


def elastic(s):
    return {"young": 2e5 * (1 + s), "poisson": 0.3 - s / 10}


def soil(s):
    return elastic(s) | {"cohesion": 80 + 30 * s, "friction_angle": 30 * s}


def curve(s):
    """A hardening curve of two to five rows."""
    return [[k * k * 4e-4, 200 + 50 * s + 30 * k] for k in range(2 + round(9 * s) % 4)]


def wood(s):
    return {"young": [2e5 * (1 + s), 5e4, 4e4], "poisson": [0.3, 0.2, 0.1], "axes": [[1, 2 * s]]}


@dataclass(frozen=True, kw_only=True)
class NeedsNumbers(Voce):
    def update(self, xp, strain, state):
        return super().update(xp, strain * math.cos(self.rate / 200), state)


@dataclass(frozen=True, kw_only=True)
class HasSetting(Voce):
    gain: float = 1.0

    def update(self, xp, strain, state):
        return super().update(xp, strain * self.gain, state)


@dataclass(frozen=True, kw_only=True)
class Stiffened(gp.Elastic):
    """A user's elastic material whose moduli depend on an extra parameter."""

    gain: float = gp.parameter()

    def elastic_stress(self, strain):
        return self.gain * super().elastic_stress(strain)

    def elastic_tangent(self, xp, components):
        return self.gain * super().elastic_tangent(xp, components)


def voce(s):
    return elastic(s) | {"initial": 200 + 40 * s, "final": 400.0, "rate": 40 + 30 * s}


# For s from 0 to 1: the class, its keys, and how many regions six such materials make.
FAMILIES = {
    "von Mises": (gp.VonMises, lambda s: elastic(s) | {"yield_stress": 200 + 90 * s}, 1),
    "some harden": (
        gp.VonMises, lambda s: elastic(s) | {"yield_stress": 200, "isotropic_modulus": 9e3 * s}, 2,
    ),
    "curves": (gp.VonMises, lambda s: elastic(s) | {"hardening_curve": curve(s)}, 1),
    "all tables": (
        gp.VonMises,
        lambda s: elastic(0) | {
            "hardening_curve": curve(s), "kinematic_curve": [[0, 0], [0.002 + s / 99, 60]],
            "backstresses": [[5e4, 500 + 99 * s], [3e3 * (1 + s), 0]],
        },
        1,
    ),
    "formulas": (gp.VonMises, lambda s: elastic(s) | {"yield_stress": f"200 + {s} * 50 * y"}, 1),
    "heated": (
        gp.Elastic, lambda s: elastic(s) | {"expansion": [1e-5 * s, 2e-5, 0] if s else None}, 2,
    ),
    "wood": (gp.Orthotropic, lambda s: wood(s) | {"shear_moduli": [2e4, 1e4 + s, 9e3]}, 1),
    "Mohr-Coulomb": (gp.MohrCoulomb, soil, 1),
    "true flow": (
        gp.MohrCoulomb, lambda s: soil(s) | {"dilation_angle": 20 * s, "flow": "non-associated"}, 1,
    ),
    "two cones": (gp.DruckerPrager, lambda s: soil(s) | {"match": ["inner", "outer"][s > 0.5]}, 2),
    "rock": (
        gp.HoekBrown, lambda s: elastic(s) | {"intact_strength": 900, "gsi": 70 + s, "mi": 5}, 1,
    ),
    "a user's": (Voce, voce, 1),
    "own moduli": (Stiffened, lambda s: elastic(0) | {"gain": 1 + 4 * s}, 1),
    "needs numbers": (NeedsNumbers, voce, 6),
    "has a setting": (HasSetting, lambda s: voce(s) | {"gain": 1 - 0.1 * (s > 0.5)}, 2),
}  # fmt: skip


def layered(family, count, cells=None, **options):
    """A plate of upright layers, squeezed along them."""
    kind, keys, _ = FAMILIES[family]
    materials = [
        kind(**keys(k / max(count - 1, 1)), region=f"x > {k / count} and x < {(k + 1) / count}")
        for k in range(count)
    ]
    loads = [gp.Temperature(50)] if family == "heated" else []
    options = {"steps": gp.Steps(count=2), "output": gp.Output(plots=False)} | options
    return gp.Model(
        gp.box_mesh([1, 1], [cells or count, 2], "Q1"), materials,
        [*rollers(2), gp.Support("y == 1", uy="-0.004 - 0.001 * x", name="top")], loads, **options,
    )  # fmt: skip


def kept_apart():
    return patch.object(cell_materials, "merged_regions", lambda regions, *_: regions)


def assert_as_if_apart(model, backend="cpu", tolerance=1e-8):
    found = gp.solve(model, backend=backend)
    with kept_apart():
        wanted = gp.solve(model, backend="cpu")
    for column in ("load_factor", "elastic_energy", "dissipation", "max_displacement"):
        assert found.history[column] == pytest.approx(wanted.history[column], rel=tolerance)
    iterations = [each.history["newton_iterations"].sum() for each in (found, wanted)]
    assert iterations[0] <= iterations[1] + 1
    for material in range(len(model.materials)):
        stresses = [each.fields(material=material)["stress"] for each in (found, wanted)]
        size = np.nanmax(np.abs(stresses[1]))
        assert stresses[0] == pytest.approx(stresses[1], abs=tolerance * size, nan_ok=True)
    return found


@pytest.mark.parametrize("family", FAMILIES)
def test_materials_merge_where_one_kernel_can_serve_them(family):
    assert len(Problem(layered(family, 6)).regions) == FAMILIES[family][2]


def test_two_merged_materials_keep_their_own_numbers():
    assert_as_if_apart(layered("heated", 3))


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_merged_materials_give_the_same_answers(family, backend, caplog):
    model = layered(family, 6, solver=gp.Solver(tolerance=1e-11))
    history = assert_as_if_apart(model, backend).history
    assert history["plastic_points"][-1] or not model.materials[0].can_yield
    assert "runs as array code" not in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("family", ["curves", "wood"])
def test_in_plane_stress_with_hourglass_control_and_sparse_products(family):
    solver = gp.Solver(assembly="sparse", tolerance=1e-11)
    model = layered(family, 6, kind="plane-stress", formulation="reduced", solver=solver)
    assert len(Problem(model).regions) == 1
    assert_as_if_apart(model)


def ground(**options):
    """Layers that differ in all that the host reads of a material, too."""
    materials = [
        gp.MohrCoulomb(
            young=2e4 + 5e3 * k, poisson=0.3, cohesion=14 - k, friction_angle=20 + 3 * k,
            unit_weight=[21, "19 + x / 9", 18, 17][k], k0=[None, 0.7, 0.6, None][k],
            permeability=[1, [2, 1], 3, 5][k], region=f"y > {k} and y < {k + 1}",
        )
        for k in range(4)
    ]  # fmt: skip
    supports = [gp.Support("y == 0", ux=0, uy=0), gp.Support("x == 0 or x == 6", ux=0)]
    heads = [gp.Head("x == 0", 1.5), gp.Head("x == 6", 1.2)]
    return gp.Model(
        gp.box_mesh([6, 4], [6, 4], "Q2"), materials, supports, initial=gp.Initial(k0=0.8),
        water=gp.Water(unit_weight=9.81, head=heads), output=gp.Output(plots=False),
        stages=[gp.Stage(remove="x > 4 and y > 2", count=2)],
    ).replace(**options)  # fmt: skip


@pytest.mark.slow
def test_weight_water_and_stages_go_by_each_cells_material():
    assert len(Problem(ground()).regions) == 2
    assert_as_if_apart(ground(solver=gp.Solver(tolerance=1e-11)))


@pytest.mark.slow
def test_strength_reduction_weakens_every_merged_material():
    model = ground(analysis=gp.Analysis("strength-reduction"))
    found = gp.solve(model, backend="cpu").summary["safety_factor"]
    with kept_apart():
        assert found == pytest.approx(gp.solve(model, backend="cpu").summary["safety_factor"], 1e-3)


@pytest.mark.slow
def test_a_run_that_had_its_materials_apart_resumes_with_them_merged(tmp_path):
    with kept_apart():
        gp.solve(layered("all tables", 6), tmp_path, backend="cpu")
    longer = layered("all tables", 6, steps=gp.Steps([0, 1, -1], 2))
    resumed = gp.solve(longer, tmp_path, backend="cpu", resume=True).history["top.fy"]
    assert resumed == pytest.approx(gp.solve(longer, backend="cpu").history["top.fy"], rel=1e-7)


def test_a_mistake_names_its_own_material():
    model = ground()
    materials = [*model.materials[:2], gp.MohrCoulomb(**soil(1), region="y > 2", unit_weight=-1)]
    with pytest.raises(gp.InputError, match=r"material\[2\].unit_weight: -1 is out of range"):
        Problem(model.replace(materials=materials))


def test_a_large_material_keeps_its_constants():
    model = layered("von Mises", 4).replace(mesh=gp.box_mesh([1, 1], [40, 20], "Q1"))
    keys = FAMILIES["von Mises"][1]
    regions = ["x < 0.9", "x > 0.9 and x < 0.95", "x > 0.95"]
    materials = [gp.VonMises(**keys(k / 2), region=each) for k, each in enumerate(regions)]
    large, merged = Problem(model.replace(materials=materials)).regions
    assert isinstance(large.material.young, float)
    assert set(merged.material.young) == {3e5, 4e5}


def work_of(model, backend):
    """The traces of a material's functions in a run, and the launches for a force and a tangent."""
    traces, trace = Counter(), base.trace

    def counted_trace(function, arguments):
        traces.update([function.__name__] * function.__qualname__.startswith("MaterialKernels"))
        return trace(function, arguments)

    with patch.object(base, "trace", counted_trace):
        simulation = gp.Simulation(model, backend)
        list(simulation)
    body = simulation._engine.body
    xp, matrix = body.backend.xp, body.layout.zero_matrix()
    nodal, force, share = body.trial.displacement, xp.zeros(body.layout.size), xp.ones(1)[0, ...]

    def iteration():
        body.solid.add_force(nodal, force, body.trial_totals)
        body.solid.add_tangent_change(nodal, share, matrix)

    with body.backend.running(), patch.object(type(body.backend), "_replay", lambda _, tape: tape):
        return traces, len(body.backend.recorded(iteration))


@pytest.mark.slow
@pytest.mark.parametrize("family", ["von Mises", "curves", "Mohr-Coulomb", "wood"])
def test_200_materials_take_the_traces_and_launches_of_one(family, backend):
    one, launches = work_of(layered(family, 1, cells=200), backend)
    many, more_launches = work_of(layered(family, 200), backend)
    assert more_launches == launches > 0
    assert one["update_stress"] == 1
    assert many - one == {"apply_elastic_moduli": 1}  # its moduli differ by point


def test_the_blocks_of_stages_share_one_trace():
    stages = [gp.Stage(remove=f"x > {1 - k / 6}", count=1) for k in (1, 2, 3)]
    model = layered("heated", 6, stages=stages, steps=gp.Steps())
    solid = gp.Simulation(model, "cpu")._engine.body.solid
    assert (len(solid.material_kernels), len(set(solid.material_kernels.values()))) == (5, 2)
