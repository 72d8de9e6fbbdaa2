"""An earth dam with a clay core: steady seepage, and then its safety factor. Units: m, kN, s."""

from dataclasses import replace

import numpy as np

import gpuplast as gp

box = gp.box_mesh([1, 12], [60, 16], "P2")
across, y = box.points.T
mesh = replace(box, points=np.column_stack([(2 * across - 1) * (34 - 2.5 * y), y]))

CORE = "abs(x) < 0.2 * (34 - 2.5 * y)"
soil = {"young": 4e4, "poisson": 0.3, "unit_weight": 20}
model = gp.Model(
    mesh,
    materials=[
        gp.MohrCoulomb(
            **soil, cohesion=4, friction_angle=34, permeability=1e-5, region=f"not {CORE}"
        ),
        gp.MohrCoulomb(**soil, cohesion=15, friction_angle=22, permeability=1e-6, region=CORE),
    ],
    supports=gp.Support("y == 0", ux=0, uy=0),
    water=gp.Water(
        unit_weight=9.81,
        head=gp.Head("x == 2.5 * y - 34", 10, name="reservoir"),
        seepage_face="x == 34 - 2.5 * y",
    ),
    analysis=gp.Analysis("strength-reduction"),
    output=gp.Output(fields="last"),
    title="A dam with a clay core",
)
summary = gp.solve(model, "dam").summary
print(f"{86400 * summary['discharge']['reservoir']:.2f} m³ a day seep through each metre.")
print(f"The safety factor is {summary['safety_factor']:.2f}. The plots are in dam/.")
