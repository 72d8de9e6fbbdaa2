"""A term that the solver has never heard of works through the protocol alone."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.terms.base import TermConstraint
from gpuplast.terms.springs import ResolvedSprings, SpringResponse, Springs
from tests.io.checkpoints.test_resume import interrupted

CAPACITY = 0.01  # the stretch at which a linear anchor would have the force that this never passes


class SofteningSprings(Springs):
    can_yield = can_give_way = True

    @staticmethod
    def law(xp, stretch, stiffness):
        root = xp.sqrt(1 + (stretch / CAPACITY) ** 2)
        energy = stiffness * CAPACITY**2 * (root - 1)
        return SpringResponse(stiffness * stretch / root, stiffness / root**3, energy)


@dataclass(frozen=True, eq=False)
class Anchor(TermConstraint):
    """A softening spring along x, at each node of `on`."""

    on: str
    stiffness: float

    def _resolve(self, nodes):
        linear = gp.Spring(self.on, self.stiffness, direction="ux")._relation(nodes).matrix
        gauges = ResolvedSprings.with_energy(linear / self.stiffness**0.5, nodes.shape[1])
        stiffness = self.stiffness * gauges.stiffness
        return replace(gauges, stiffness=stiffness, name=self.name, term=SofteningSprings)


def anchored(*anchors, pull=6, **more):
    """A bar with E A / L = 500. Each anchor is two springs, which together carry 10 at most."""
    return gp.Model(
        gp.box_mesh([2, 1], [2, 1], "Q1"),
        gp.Elastic(young=1000, poisson=0),
        gp.Support("y == 0", uy=0),
        gp.Traction("x == 2", [pull, 0]),
        constraints=anchors,
        probes=gp.Probe("tip", [2, 0]),
        output=gp.Output(plots=False),
        **more,
    )


def test_it_holds_the_body_and_reports_its_force():
    history = gp.solve(anchored(Anchor("x == 0", 500, name="anchor")), backend="cpu").history
    assert history["tip.ux"] == pytest.approx([0.0075 + 0.012])
    assert history["anchor.fx"] == pytest.approx([-6])
    assert history["elastic_energy"] == pytest.approx([0.025 + 0.036])
    assert history["newton_iterations"] <= 6
    assert history["plastic_points"] == 0


def test_the_check_of_rigidity_knows_when_it_acts():
    model = anchored(Anchor("x == 0", 500, stages=[1]), stages=[gp.Stage(), gp.Stage()])
    with pytest.raises(gp.InputError, match="in stage '2', the body is free to move along x"):
        gp.check(model, backend="cpu")


@pytest.mark.slow
def test_it_starts_free_of_stress_and_resumes(tmp_path, monkeypatch):
    """The second anchor takes over from the first, and so stretches just as far again."""
    monkeypatch.setattr("gpuplast.io.results.recorder._WORK_PER_CHECKPOINT", 0)
    anchors = Anchor("x == 0", 500, stages=[1]), Anchor("x == 0", 500, stages=[2], name="second")
    model = anchored(*anchors, stages=[gp.Stage(), gp.Stage(count=3)])
    interrupted(model, tmp_path, after=2)
    history = gp.solve(model, tmp_path, backend="cpu", resume=True).history
    assert history["second.fx"] == pytest.approx(np.linspace(0, -6, 4))
    assert history["tip.ux"][-1] == pytest.approx(2 * 0.0075 + 0.012)
