from dataclasses import dataclass

import gpuplast as gp
from gpuplast import voigt


@dataclass(frozen=True, kw_only=True)
class Clay(gp.Material):
    """The elasticity of Cam-Clay: p = reference * exp(-volume strain / kappa). It never yields."""

    kappa: float = gp.parameter(above=0)
    reference: float = gp.parameter(above=0)

    def update(self, xp, strain, state):
        p = self.reference * xp.exp(-voigt.trace(strain) / self.kappa)
        unit = xp.stack([xp.ones_like(p) * (k < 3) for k in range(len(strain))])
        stress = voigt.deviator(self.elastic_stress(strain)) - p * unit

        def tangent():
            return voigt.add_isotropic(voigt.outer(p / self.kappa * unit, unit), 0 * p, self.shear)

        return gp.Response(stress, dict(state), p > 0, tangent)


model = gp.Model(
    gp.box_mesh([1, 1], [1, 1]),
    Clay(young=15000, poisson=0.3, kappa=0.01, reference=80),
    [gp.Support("y == 0", uy=0), gp.Support("x == 0 or x == 1", ux=0)],
    [gp.Pressure("y == 1", 100, path=[1, 1])],
    probes=[gp.Probe("centre", [0.5, 0.5])],
    steps=gp.Steps(count=1),
    initial=gp.Initial(stress=[-60, -100, -60, 0]),
)
history = gp.solve(model).history
print("stress", history["centre.sxx"][-1], history["centre.syy"][-1])
