"""Plain Q1 cells lock under a footing on clay; with B-bar they level off near Prandtl's load."""

import sys

import numpy as np
from matplotlib.figure import Figure

import gpuplast as gp

strength = 450
model = gp.Model(
    gp.box_mesh([10, 10], [80, 80], "Q1"),
    gp.VonMises(young=1e7, poisson=0.48, yield_stress=strength * np.sqrt(3)),
    supports=[
        gp.Support("x == 0 or x == 10", ux=0),
        gp.Support("y == 0", uy=0),
        gp.Support("y == 10 and x <= 1", uy=-1, name="footing"),
    ],
    steps=gp.Steps(path=[0, 0.002, 0.03], count=[5, 10]),
)
axes = Figure(figsize=(6, 3.8), layout="constrained").add_subplot()
for formulation in ("displacement", "b-bar"):
    history = gp.solve(model.replace(formulation=formulation)).history
    pressure = -history["footing.fy"] / strength
    axes.plot([0, *history["load_factor"]], [0, *pressure], ".-", label=f"Q1, {formulation}")
axes.axhline(2 + np.pi, color="grey", linestyle="--", label="Prandtl, 2 + π")
axes.set(xlabel="settlement", ylabel="pressure / shear strength")
axes.legend()
axes.figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "locking.png", dpi=100)
