"""The controller of increments, and the terms that ask it for smaller ones."""

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.analysis.engine import Engine
from gpuplast.backend import select_backend
from gpuplast.terms.solid import Solid
from tests.parallel.launching import needs_mpi, on_ranks

HELD = [gp.Support("x == 0", ux=0, name="wall"), gp.Support("y == 0", uy=0)]


def bar(material=None, **more):
    material = material or gp.Elastic(young=1000, poisson=0)
    return gp.Model(gp.box_mesh([1, 1], [1, 1]), material, HELD, gp.Pressure("x == 1", 1), **more)


def refusing(monkeypatch, share_of):
    """Let the solid allow that share of each increment. Returns the time increments it sees."""
    seen = []

    def allowed_share(self, time_increment):
        seen.append(time_increment)
        return share_of(time_increment)

    monkeypatch.setattr(Solid, "allowed_share", allowed_share)
    return seen


def test_a_term_gets_the_smaller_increments_that_it_asks_for(monkeypatch):
    seen = refusing(monkeypatch, lambda size: 0.25 / size)
    history = gp.solve(bar(), backend="cpu").history
    assert seen[:2] == [1, 0.25]
    assert history["time"] == pytest.approx([0.25, 0.5, 0.75, 1])
    assert history["wall.fx"] == pytest.approx(history["time"])


def test_a_refused_increment_leaves_no_trace(monkeypatch):
    """The share is so near 1 that stretching to the leg's end would undo the cut."""
    refusing(monkeypatch, lambda size: 0.99 if size == 1 else 1)
    model = bar(gp.VonMises(young=1000, poisson=0, yield_stress=0.8, kinematic_modulus=100))
    engine = Engine(model.replace(steps=gp.Steps(count=1)), select_backend("cpu"))
    step = next(engine.steps())
    assert (step.time, step.row["plastic_points"], step.row["dissipation"]) == (0.75, 0, 0)
    force = np.linalg.norm(engine.body.accepted.internal_force)
    assert engine.newton.scales.force == pytest.approx(force)


def test_a_term_that_allows_no_increment_ends_the_run(monkeypatch):
    refusing(monkeypatch, lambda size: 0.1)
    with pytest.raises(gp.ConvergenceError, match="needs still smaller"):
        gp.solve(bar(), backend="cpu")


@pytest.mark.slow
@pytest.mark.parametrize("search", ["limit-load", "strength-reduction"])
def test_a_search_heeds_a_term_and_takes_no_time(monkeypatch, search):
    soil = gp.MohrCoulomb(young=1000, poisson=0.3, cohesion=1, friction_angle=0)
    model = bar(soil, analysis=gp.Analysis(search))
    column = "load_factor" if search == "limit-load" else "strength_factor"
    plain = gp.solve(model, backend="cpu").history[column]
    seen = refusing(monkeypatch, lambda size: 0.5 if len(seen) == 1 else 1)
    heeding = gp.solve(model, backend="cpu").history[column]
    assert set(seen) == {0}
    first = int(search == "strength-reduction")  # that applies its loads in a step of their own
    assert heeding[first] - first == pytest.approx((plain[first] - first) / 2)
    assert heeding[-1] == pytest.approx(2, rel=1e-3)


REFUSED_ON_ONE_RANK = """
from mpi4py import MPI
import gpuplast as gp
from gpuplast.terms.solid import Solid
from tests.analysis.test_increments import bar
if MPI.COMM_WORLD.rank == 1:
    Solid.allowed_share = lambda self, size: 0.5 / size
model = bar().replace(mesh=gp.box_mesh([1, 1], [2, 2]))
times = gp.solve(model, backend="cpu", communicator=MPI.COMM_WORLD).history["time"]
assert times.tolist() == [0.5, 1], times
"""


@pytest.mark.slow
@needs_mpi
def test_all_ranks_heed_a_term_on_one():
    on_ranks(2, "-c", REFUSED_ON_ONE_RANK)
