"""What the tests of the solid at finite strain share."""

from dataclasses import dataclass

import numpy as np

import gpuplast as gp
from gpuplast.materials import voigt
from tests.support import rollers

YOUNG, POISSON, STRENGTH, SLOPE = 1000.0, 0.3, 10.0, 50.0
HOOKE = {"young": YOUNG, "poisson": POISSON}
HENCKY = gp.Elastic(**HOOKE)
METAL = gp.VonMises(**HOOKE, yield_stress=STRENGTH, isotropic_modulus=SLOPE)
KINEMATIC = gp.VonMises(**HOOKE, yield_stress=STRENGTH, kinematic_modulus=SLOPE)
NO_PLOTS = gp.Output(plots=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class OwnMetal(gp.Material):
    """Perfect plasticity with no tangent, whose state has no entry by the usual name."""

    def initial_state(self, xp, components, points):
        return {"slip": xp.zeros((components, points))}

    def update(self, xp, strain, state):
        trial = self.elastic_stress(strain - state["slip"])
        excess = xp.maximum(1 - STRENGTH / xp.maximum(voigt.mises(trial), 1e-9), 0.0)
        drop = excess * voigt.deviator(trial)
        slip = state["slip"] + self.elastic_strain(drop)
        return gp.Response(trial - drop, {"slip": slip}, excess > 0)


def stretched(material, stretch, dimension=2, element="Q1", count=4, **more):
    """A unit square or cube on rollers, whose length along y becomes `stretch`."""
    pull = gp.Support("y == 1", uy=stretch - 1, name="pull")
    more = {"steps": gp.Steps(count=count), "supports": [*rollers(dimension), pull]} | more
    return gp.Model(
        gp.box_mesh([1] * dimension, [2] * dimension, element), material, strain="finite",
        probes=gp.Probe("p", [1] * dimension), output=NO_PLOTS, **more,
    )  # fmt: skip


def bent(material, dimension=2, element="Q1", sway=0.3, **more):
    """A block whose base is fixed, and whose top is pushed aside and pulled up."""
    fixed = dict.fromkeys(["ux", "uy", "uz"][:dimension], 0)
    top = gp.Support("y == 1", ux=sway, uy=f"{sway} * x / 2", name="top")
    more = {"steps": gp.Steps(count=3), "strain": "finite"} | more
    return gp.Model(
        gp.box_mesh([1] * dimension, [4, 4, 1][:dimension], element), material,
        [gp.Support("y == 0", **fixed), top], probes=gp.Probe("p", [0.4] * dimension),
        output=NO_PLOTS, **more,
    )  # fmt: skip


def solved(model, backend="cpu"):
    """The simulation at its end, and the last row of its history."""
    simulation = gp.Simulation(model, backend=backend)
    return simulation, [step.row for step in simulation][-1]


def as_matrices(rows):
    """Stresses (points, components) as (points, 3, 3)."""
    return np.pad(rows, ((0, 0), (0, 6 - rows.shape[1])))[:, voigt.PLACES]
