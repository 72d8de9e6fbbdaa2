"""A deep tunnel in Hoek-Brown rock, and its ground reaction curve. Units: m, MN."""

from dataclasses import replace

import numpy as np

import gpuplast as gp

box = gp.box_mesh([np.log(10), np.pi / 2], [30, 16], "Q2")
radius, angle = 4 * np.exp(box.points[:, 0]), box.points[:, 1]
mesh = replace(box, points=np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]))

rock = gp.HoekBrown(
    young=4000, poisson=0.25, intact_strength=40, gsi=45, mi=12,
    dilation_angle=10, flow="non-associated",
)  # fmt: skip
model = gp.Model(
    mesh,
    rock,
    supports=[gp.Support("x == 0", ux=0), gp.Support("y == 0", uy=0)],
    loads=[
        gp.Pressure("hypot(x, y) == 40", 15, path=[1, 1]),
        gp.Pressure("hypot(x, y) == 4", 15),
    ],
    initial=gp.Initial(stress=[-15, -15, -15, 0]),
    steps=gp.Steps(path=[1, 0.02], count=20),  # the share of its pressure that the wall keeps
    probes=gp.Probe("crown", [0, 4]),
    title="A quarter of a tunnel",
)
result = gp.solve(model, "tunnel")
print(
    f"The crown sinks by {-1000 * result.history['crown.uy'][-1]:.1f} mm. The plots are in tunnel/."
)
