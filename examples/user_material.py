"""A material of your own: von Mises plasticity with Voce's saturating hardening."""

from dataclasses import dataclass

import gpuplast as gp
from gpuplast import voigt


@dataclass(frozen=True, kw_only=True)
class Voce(gp.Material):
    """Yields where the von Mises stress is final − (final − initial) exp(−rate · p)."""

    initial: float = gp.parameter(above=0)
    final: float = gp.parameter(above=0)
    rate: float = gp.parameter(above=0)

    def update(self, xp, strain, state):
        trial_stress = self.elastic_stress(strain - state["plastic_strain"])
        trial = xp.maximum(voigt.mises(trial_stress), 1e-9 * self.initial)
        direction = 1.5 * voigt.deviator(trial_stress) / trial

        def overstress(unknowns):
            """What is left of it, as a share of the trial stress, after p has grown by Δp."""
            p = state["equivalent_plastic_strain"] + unknowns[0]
            strength = self.final - (self.final - self.initial) * xp.exp(-self.rate * p)
            return [1 - (3 * self.shear * unknowns[0] + strength) / trial]

        plastic = overstress([0.0])[0] > 1e-11
        (change,) = gp.solve_equations(xp, overstress, guess=[0.0], where=plastic)
        new_state = {
            "plastic_strain": state["plastic_strain"] + voigt.as_strain(change * direction),
            "equivalent_plastic_strain": state["equivalent_plastic_strain"] + change,
        }
        stress = trial_stress - 2 * self.shear * change * direction
        return gp.Response(stress, new_state, plastic)  # its tangent is derived from this code


steel = Voce(young=200_000, poisson=0.3, initial=250, final=400, rate=60)
model = gp.Model(
    gp.box_mesh([4, 1, 1], [8, 2, 2]),
    steel,
    [gp.Support("x == 0", ux=0, uy=0, uz=0), gp.Support("x == 4", uy=-0.1, name="tip")],
)

if __name__ == "__main__":
    print("Stress at 2% strain:", gp.drive_point(steel, strain={"xx": 0.02}).stress[-1, 0])
    print("Force on the tip:", gp.solve(model).history["tip.fy"][-1])
