"""The measure by which two solutions of one model are compared."""

from dataclasses import replace

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.cli.answers import differences, took_same_steps
from gpuplast.cli.timing import timed_solve
from tests.support import STEEL, bar, rollers

HARDENING = {**STEEL, "yield_stress": 250, "isotropic_modulus": 5000}


def answer_of(model, linear="direct"):
    return timed_solve(model.replace(solver=gp.Solver(linear=linear)), "cpu").answer


def stretched(**steps):
    return bar(gp.VonMises(**HARDENING), dimension=2, steps=gp.Steps(**steps))


@pytest.fixture(scope="module")
def reference():
    return answer_of(stretched(count=4))


@pytest.mark.parametrize(
    ("column", "quantity"),
    [("max_displacement", "displacement"), ("pull.fx", "force"), ("dissipation", "energy")],
)
def test_an_error_in_an_early_step_shows_in_its_own_quantity(reference, column, quantity):
    values = reference.history[column].copy()
    values[0] += 1e-3 * values.max()
    found = differences(reference, replace(reference, history=reference.history | {column: values}))
    assert found.keys() == {"displacement", "stress", "force", "energy"}
    assert 2e-4 < found.pop(quantity) < 1.001e-3
    assert not any(found.values())


def test_other_steps_are_compared_at_the_times_that_both_reached(reference):
    history = {name: values[[1, 2, 3]].copy() for name, values in reference.history.items()}
    history["time"][1], history["pull.fx"][1] = 0.7, 1e9
    other = replace(reference, history=history)
    assert not took_same_steps(reference, other)
    assert not any(differences(reference, other).values())
    history["pull.fx"][0] *= 1.1
    assert differences(reference, other)["force"] > 0.01


def test_fields_are_not_compared_where_one_solve_stopped_early(reference):
    shorter = answer_of(stretched(path=[0, 0.5], count=2))
    shorter.history["time"] /= 2
    found = differences(reference, shorter)
    assert found.keys() == {"displacement", "force", "energy"}
    assert max(found.values()) < 1e-8


@pytest.mark.parametrize("case", ["unloaded", "moved rigidly", "balanced loads"])
def test_a_quantity_that_is_all_round_off_is_no_difference(case):
    mesh, steel = gp.box_mesh([1, 1], [3, 3], "Q2"), gp.Elastic(**STEEL)
    pulls = [gp.Traction("y == 1 and x > 0.5", [9, 0]), gp.Traction("y == 1 and x < 0.5", [-9, 0])]
    model = {
        "unloaded": bar(steel, dimension=2, steps=gp.Steps(path=[0, 1, 0], count=1)),
        "moved rigidly": gp.Model(mesh, steel, gp.Support("x == 0", name="held", ux=0.1, uy=0.2)),
        "balanced loads": gp.Model(mesh, steel, rollers(2), pulls),
    }[case]
    found = differences(answer_of(model), answer_of(model, "jacobi-cg"))
    assert "displacement" in found
    assert max(found.values()) < 1e-6


def test_a_search_is_judged_by_its_factor(reference):
    def search(**findings):
        return replace(reference, summary={"analysis": "strength-reduction", **findings})

    collapsed, bounded = search(safety_factor=2.0), search(safety_factor=None, largest_factor=1.5)
    assert differences(collapsed, search(safety_factor=2.02)) == {"factor": pytest.approx(0.01)}
    assert differences(collapsed, bounded) == {"factor": 0.25}
    assert differences(collapsed, search(safety_factor=None, largest_factor=None)) == {}


def test_a_solve_with_no_converged_step_gives_nothing_to_compare(reference):
    empty = replace(reference, history={"time": np.empty(0)}, fields={})
    assert differences(reference, empty) == differences(empty, reference) == {}
