"""Small models of rubber."""

import gpuplast as gp

RUBBER = {"shear_modulus": 1.0, "bulk_modulus": 5000.0}


def pad(element, count, materials=None, squeeze=0.1, linear="multigrid-cg", **options):
    """A plane pad between bonded plates, with `count` cells through its height."""
    supports = [
        gp.Support("y == 0", ux=0, uy=0),
        gp.Support("y == 1", ux=0, uy=-squeeze, name="top"),
    ]
    options = {"strain": "finite", "steps": gp.Steps(count=1), "supports": supports} | options
    mesh, solver = gp.box_mesh([2, 1], [2 * count, count], element), gp.Solver(linear=linear)
    return gp.Model(mesh, materials or gp.NeoHooke(**RUBBER), solver=solver, **options)
