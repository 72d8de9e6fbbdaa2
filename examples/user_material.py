"""A material of your own: von Mises plasticity with Voce's saturating hardening."""

from dataclasses import dataclass

import numpy as np

import gpuplast as gp
from gpuplast import voigt


@dataclass(frozen=True, kw_only=True)
class Voce(gp.Material):
    """Yields where the von Mises stress is final − (final − initial) exp(−rate · p)."""

    initial: float = gp.parameter(above=0)
    final: float = gp.parameter(above=0)
    rate: float = gp.parameter(above=0)

    def update(self, xp, strain, state):
        shear, p = self.shear, state["equivalent_plastic_strain"]
        trial_stress = self.elastic_stress(strain - state["plastic_strain"])
        trial = xp.maximum(voigt.mises(trial_stress), 1e-9 * self.initial)
        direction = 1.5 * voigt.deviator(trial_stress) / trial
        change = xp.zeros_like(p)
        for _ in range(8):  # Newton's method, at all points at once
            room = (self.final - self.initial) * xp.exp(-self.rate * (p + change))
            resistance = 3 * shear + self.rate * room
            excess = trial - 3 * shear * change - (self.final - room)
            change = xp.maximum(change + excess / resistance, 0)
        plastic, shrinkage = change > 0, 3 * shear * change / trial

        def tangent():
            along = plastic * (4 / 3 * shear * shrinkage - 4 * shear**2 / resistance)
            rank_one = voigt.outer(along * direction, direction)
            return voigt.add_isotropic(rank_one, self.bulk, shear * (1 - shrinkage))

        new_state = {
            "plastic_strain": state["plastic_strain"] + voigt.as_strain(change * direction),
            "equivalent_plastic_strain": p + change,
        }
        stress = trial_stress - 2 * shear * change * direction
        return gp.Response(stress, new_state, plastic, tangent)


steel = Voce(young=200_000, poisson=0.3, initial=250, final=400, rate=60)
model = gp.Model(
    gp.box_mesh([4, 1, 1], [8, 2, 2]),
    steel,
    [gp.Support("x == 0", ux=0, uy=0, uz=0), gp.Support("x == 4", uy=-0.1, name="tip")],
)

if __name__ == "__main__":
    path = np.random.default_rng(0).normal(scale=0.003, size=(20, 6))
    print("Error of the tangent:", gp.tangent_error(steel, path))
    print("Stress at 2% strain:", gp.drive_point(steel, strain={"xx": 0.02}).stress[-1, 0])
    print("Force on the tip:", gp.solve(model).history["tip.fy"][-1])
