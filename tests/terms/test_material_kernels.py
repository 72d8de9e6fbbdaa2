"""Materials run as kernels where they can, and never as wrong ones."""

from dataclasses import dataclass

import numpy as np
import pytest

import gpuplast as gp
from examples.user_material import Voce
from gpuplast.backend import select_backend
from gpuplast.materials.plane_stress import PlaneStress
from gpuplast.terms.material_kernels import MaterialKernels
from tests.materials.test_derived_tangents import ready
from tests.materials.test_materials import MATERIALS
from tests.support import STEEL, bar

VOCE = {**STEEL, "initial": 250.0, "final": 400.0, "rate": 60.0}
ALL = {**MATERIALS, "voce": ready(Voce(**VOCE)), "elastic": gp.Elastic(**STEEL)}
SLOW_NOTICE = "runs as array code"


def solved(material, backend="cpu", **options):
    simulation = gp.Simulation(bar(material, steps=gp.Steps(count=3), **options), backend)
    forces = [step.row["pull.fx"] for step in simulation]
    return forces, all(
        kernels.is_fused for kernels in simulation._engine.body.solid.material_kernels.values()
    )


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(n, marks=[pytest.mark.slow] * (n not in ("all", "davis", "true rock", "voce")))
        for n in ALL
    ],
)
def test_each_material_is_traced_and_agrees_with_its_array_code(name, backend):
    """`MaterialKernels` compares the two, and gives up where they differ."""
    chosen, material = select_backend(backend), ALL[name]
    varying = material.with_parameters(lambda _, value: value * np.linspace(0.9, 1, 9))
    assert MaterialKernels(chosen, material, 6, reduces=False).is_fused
    assert MaterialKernels(chosen, varying, 4, reduces=True).is_fused
    if material.isochoric:
        assert MaterialKernels(chosen, PlaneStress.of(material), 4, reduces=False).is_fused


@dataclass(frozen=True, kw_only=True)
class Branching(Voce):
    def update(self, xp, strain, state):
        is_loaded = bool((abs(strain) > 0).any())
        return super().update(xp, strain * is_loaded, state)


@dataclass(frozen=True, kw_only=True)
class TwoFaced(Voce):
    def update(self, xp, strain, state):
        return super().update(xp, strain * (1 if hasattr(xp, "__version__") else 1.001), state)


@pytest.mark.parametrize("kind", [Branching, TwoFaced])
def test_what_cannot_be_traced_runs_as_array_code_and_says_so_once(kind, backend, caplog):
    wanted, is_fused = solved(Voce(**VOCE), backend)
    assert is_fused
    assert SLOW_NOTICE not in caplog.text
    forces, is_fused = solved(kind(**VOCE), backend)
    assert not is_fused
    assert forces == pytest.approx(wanted, rel=1e-9)
    assert caplog.text.count(f"{kind.__name__} {SLOW_NOTICE}") == 1


def test_it_is_said_once_for_many_regions(caplog):
    solved([Branching(**VOCE, region=f"x {side} 0.5") for side in "<>"])
    assert caplog.text.count(SLOW_NOTICE) == 1


def test_a_material_that_reads_a_changing_value_is_not_frozen():
    softness = [1.0]

    @dataclass(frozen=True, kw_only=True)
    class Heated(Voce):
        def update(self, xp, strain, state):
            weaker = self.with_parameters(
                lambda name, value: value * softness[0] if name == "initial" else value
            )
            return Voce.update(weaker, xp, strain, state)

    def last_force(later):
        softness[0] = 1.0
        for step in gp.Simulation(bar(Heated(**VOCE), steps=gp.Steps(count=2)), "cpu"):
            force, softness[0] = step.row["pull.fx"], later
        return force

    assert last_force(0.8) < 0.9 * last_force(1.0)
