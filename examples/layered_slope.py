"""The safety factor of a 3D slope with a weak layer, in quadratic tetrahedra (m, kN, kPa)."""

import sys

import numpy as np

import gpuplast as gp

# A box, whose top is then bent down to the toe. Layers of cells stay level below y = 4.
box = gp.box_mesh(size=[40, 14, 16], cells=[20, 7, 4], element="P1")
x, y, z = box.points.T
ground = np.interp(x, [14, 26], [14, 6])
x = x + 4 * np.cos(np.pi * z / 16) * np.interp(x, [0, 14, 26, 40], [0, 1, 1, 0])  # a spur at z = 0
y = np.where(y > 4, 4 + (y - 4) * (ground - 4) / 10, y)
mesh = gp.mesh_from_arrays(np.column_stack([x, y, z]), {"tet4": box.blocks[0].nodes}, element="P2")

soil = {"young": 50_000, "poisson": 0.3}
model = gp.Model(
    mesh,
    materials=[
        gp.MohrCoulomb(**soil, cohesion=18, friction_angle=28, region="y > 4"),
        gp.MohrCoulomb(**soil, cohesion=12, friction_angle=12, region="2 < y <= 4"),
        gp.MohrCoulomb(**soil, cohesion=60, friction_angle=35, region="y <= 2"),
    ],
    supports=[
        gp.Support("y == 0", ux=0, uy=0, uz=0),
        gp.Support("x == 0 or x == 40", ux=0),
        gp.Support("z == 0", uz=0),  # a plane of symmetry
        gp.Support("z == 16", ux=0, uy=0, uz=0),
    ],
    loads=[gp.BodyForce([0, -19, 0])],
    analysis=gp.Analysis("strength-reduction", tolerance=5e-3),
    title="Layered slope",
)
summary = gp.solve(model, out=sys.argv[1] if len(sys.argv) > 1 else "layered-slope").summary
print(f"Safety factor {summary['safety_factor']:.3f}, last change {summary['last_change']:.1%}")
