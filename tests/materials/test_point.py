"""Driving points: compiled, for many sets of parameters, and from a given stress."""

import math
import runpy
from dataclasses import dataclass, replace

import numpy as np
import pytest

import gpuplast as gp
from examples.user_material import Voce
from tests.materials.test_derived_tangents import VOCE, Branching
from tests.materials.test_materials import CURVE, MATERIALS
from tests.support import ROOT, STEEL

CYCLE = {"xx": np.interp(np.linspace(0, 2, 9), range(3), [0, 0.01, -0.008])[1:]}
LONG = {"xx": np.linspace(0, 0.01, 121)[1:]}


def voce_stress(point, final=400.0):
    return final - (final - 250) * np.exp(-60 * point.state["equivalent_plastic_strain"][..., -1])


def test_a_list_of_materials_gives_each_its_own_history():
    other_curve = gp.VonMises(**STEEL, hardening_curve=CURVE[:2])
    other_terms = replace(MATERIALS["chaboche"], backstresses=[[1e4, 100], [2e3, 5]])
    materials = [MATERIALS[name] for name in ("curve", "chaboche", "cone")]
    materials += [other_curve, other_terms]
    together = gp.drive_point(materials, CYCLE)
    assert together.stress.shape == (5, 8, 6)
    for k, material in enumerate(materials):
        alone = gp.drive_point(material, CYCLE)
        assert together.stress[k] == pytest.approx(alone.stress, abs=1e-8)
        for name, values in together.state.items():
            assert values[k] == pytest.approx(alone.state.get(name, 0), abs=1e-8)


def test_arrays_as_parameters():
    strengths = np.array([100.0, 200, 300])
    steel = gp.VonMises(**STEEL, yield_stress=strengths, isotropic_modulus=np.full(3, 2e5))
    point = gp.drive_point(steel, {"xx": 0.01})
    assert point.stress[:, 0, 0] == pytest.approx((strengths + 2000) / 2)
    with pytest.raises(gp.InputError, match="as many for each parameter"):
        gp.drive_point(replace(steel, isotropic_modulus=np.ones(2)), {"xx": 0.01})


def test_a_test_starts_from_its_cell_pressure():
    confined = {"xx": -100, "yy": -100, "zz": -100}
    point = gp.drive_point(MATERIALS["sand"], {"xx": [0, -1e-4, -0.01]}, initial_stress=confined)
    assert point.strain[0] == pytest.approx(0, abs=1e-15)
    assert pytest.approx(np.array([[-100, -120, -300], [-100] * 3])) == point.stress[:, :2].T


def test_a_long_path_is_one_kernel_that_later_calls_reuse():
    calls = []

    @dataclass(frozen=True, kw_only=True)
    class Counted(Voce):
        def update(self, xp, strain, state):
            calls.append(xp is np)
            return super().update(xp, strain, state)

    for final in (400.0, 500.0):
        calls.clear()
        point = gp.drive_point(Counted(**VOCE | {"final": final}), LONG)
        assert point.stress[-1, 0] == pytest.approx(voce_stress(point, final), rel=1e-12)
        assert np.abs(point.stress[:, 1:]).max() < 1e-9
        assert len(calls) <= 8  # the checks of a new law, and its trace: none for a step
    assert all(calls)  # nothing was traced again


@pytest.mark.slow
def test_a_kept_kernel_is_dropped_when_the_law_reads_a_changed_value():
    gain = [1.0]

    @dataclass(frozen=True, kw_only=True)
    class Scaled(gp.Elastic):
        def update(self, xp, strain, state):
            return super().update(xp, gain[0] * strain, state)

    for gain[0] in (1.0, 0.5, 0.25):
        assert gp.drive_point(Scaled(**STEEL), LONG).stress[-1, 0] == pytest.approx(2000 * gain[0])


def test_a_law_that_needs_plain_numbers_takes_a_list_too():
    @dataclass(frozen=True, kw_only=True)
    class Plain(gp.Elastic):
        def update(self, xp, strain, state):
            return super().update(xp, math.sqrt(self.poisson) * strain, state)

    point = gp.drive_point([Plain(young=1, poisson=each) for each in (0.04, 0.16)], {"xx": 1})
    assert point.stress[:, 0, 0] == pytest.approx([0.2, 0.4])


@pytest.mark.slow
def test_a_law_that_cannot_be_traced_is_driven_as_array_code(caplog):
    point = gp.drive_point(Branching(**VOCE), LONG)
    assert point.stress[-1, 0] == pytest.approx(voce_stress(point), rel=1e-11)
    assert "Branching runs as array code" in caplog.text


def test_a_failure_names_its_step_and_its_set():
    steels = [gp.VonMises(**STEEL, yield_stress=each) for each in (300, 200)]
    with pytest.raises(gp.ConvergenceError, match="at step 1 of set 1"):
        gp.drive_point(steels, stress={"xx": [100, 250, 0]})


def test_stress_control_crosses_a_yield_plateau():
    steel = gp.VonMises(**STEEL, hardening_curve=[[0, 200], [0.02, 200], [0.1, 400]])
    point = gp.drive_point(steel, stress={"xx": [199, 300, -100]})
    assert point.state["equivalent_plastic_strain"] == pytest.approx([0, 0.06, 0.06])


@pytest.mark.slow
def test_the_example_finds_its_five_constants():
    example = runpy.run_path(str(ROOT / "examples/calibration.py"))
    wanted = [220, 60_000, 600, 6000, 40]
    found = example["fit"](example["curves"]([wanted])[0], [300, 30_000, 300, 3000, 10])
    assert found == pytest.approx(wanted, rel=1e-5)
