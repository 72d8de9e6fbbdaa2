"""The tangent that the linear solver gets is the derivative of the residual, for every force.

A wrong tangent changes no answer. It only slows Newton's method, so few other tests notice it.
"""

import numpy as np
import pytest

import gpuplast as gp
from tests.analysis.tangent_check import solve_and_check_tangents

ELASTIC = {"young": 30_000, "poisson": 0.3}
HARDENING = {**ELASTIC, "yield_stress": 60, "isotropic_modulus": 1000, "kinematic_modulus": 500}
METAL = gp.VonMises(**HARDENING)
SOIL = {**ELASTIC, "cohesion": 20, "friction_angle": 25}
NON_ASSOCIATED = {"dilation_angle": 15, "flow": "non-associated"}
ROCK = {**ELASTIC, "intact_strength": 800, "gsi": 60, "mi": 10}
NOTCH = "x < 1.5 and y > 0.5"
# The wall's sides bulge into it, and its top is pressed away from it, and so lifts off.
FOUNDATION = gp.Foundation(
    "x == 1 or x == 3 or y == 1", "9000 * x", shear_stiffness=2000, tension=False
)

# What each kind of force changes in the model of `squeezed_wall`.
FORCES = {
    "plane strain": {},
    "plane stress": {"kind": "plane-stress", "thickness": 0.2, "element": "P2"},
    "axisymmetric": {"kind": "axisymmetric", "element": "Q2"},
    "solid": {"dimension": 3, "element": "P1"},
    "b-bar": {"dimension": 3, "formulation": "b-bar"},
    "axisymmetric b-bar": {"kind": "axisymmetric", "formulation": "b-bar"},
    "reduced": {"formulation": "reduced"},
    "reduced solid": {"dimension": 3, "formulation": "reduced"},
    "incompatible": {"formulation": "incompatible"},
    "incompatible solid": {"dimension": 3, "formulation": "incompatible"},
    "sparse assembly": {"assembly": "sparse"},
    "varying and orthotropic layers": {
        "materials": [
            gp.VonMises(**HARDENING | {"young": "2e4 + 5e3 * x"}, region="y > 0.5"),
            gp.Orthotropic(
                young=[6e4, 2e4, 3e4], poisson=[0.3, 0.2, 0.1], shear_moduli=[9e3, 8e3, 7e3],
                axes=[[2, 1]], region="y < 0.5",
            ),
        ],
    },
    "non-associated cone": {
        "materials": gp.DruckerPrager(**SOIL, **NON_ASSOCIATED, match="plane-strain"),
    },
    "non-associated pyramid": {
        "dimension": 3, "materials": gp.MohrCoulomb(**SOIL, **NON_ASSOCIATED),
    },
    "rock": {"materials": gp.HoekBrown(**ROCK)},
    "springs": {
        "constraints": [
            gp.Spring("x == 1", 4000, direction=[2, 1]),
            gp.Spring("x == 1.5 and y == 0.5", 9000, to="x == 3 and y == 1"),
        ],
    },
    "foundation": {"constraints": [FOUNDATION]},
    "quadratic foundation": {"kind": "axisymmetric", "element": "Q2", "constraints": [FOUNDATION]},
    "foundation of a solid": {"dimension": 3, "element": "P1", "constraints": [FOUNDATION]},
    "thermal strain": {
        "materials": gp.VonMises(**HARDENING, expansion=1e-5),
        "loads": gp.Temperature("60 * x * y"),
    },
    "stages": {
        "stages": [gp.Stage(remove=NOTCH, count=1), gp.Stage(add=NOTCH, count=1)],
        "steps": gp.Steps([0, 1, 2]),
    },
    "water and initial stress": {
        "materials": gp.MohrCoulomb(**SOIL, unit_weight=20),
        "water": gp.Water(unit_weight=9.81, table=0.8),
        "initial": gp.Initial(k0=0.6),
    },
}  # fmt: skip
QUICK = {
    "plane strain", "plane stress", "axisymmetric", "b-bar", "reduced", "incompatible",
    "non-associated cone", "springs", "thermal strain", "stages", "water and initial stress",
}  # fmt: skip


def wall_mesh(dimension, element, is_split):
    """From x = 1 to 3. If it is split, its halves do not match, and lie 0.001 apart."""
    depth = [1] * (dimension - 2)
    if not is_split:
        blocks = [(1, gp.box_mesh([2, 1, *depth], [8, 4, *depth], element))]
    else:
        blocks = [
            (1, gp.box_mesh([1, 1, *depth], [4, 4, *depth], element)),
            (2.001, gp.box_mesh([0.999, 1, *depth], [3, 6, *depth], element)),
        ]
    points, cells = np.empty((0, dimension)), []
    for start, block in blocks:
        cells.append(block.blocks[0].nodes + len(points))
        points = np.vstack([points, block.points + start * np.eye(dimension)[0]])
    return gp.mesh_from_arrays(points, {block.blocks[0].type.name: np.vstack(cells)})


def squeezed_wall(
    linear, is_constrained, dimension=2, element="Q1", assembly="fused", constraints=(), **more
):
    """Its base is fixed, and its top is pressed down unevenly until most of it yields.

    The constraints are a tie, a rigid body, an equation, and rollers in axes of their own.
    """
    fixed = dict.fromkeys(["ux", "uy", "uz"][:dimension], 0)
    supports = [gp.Support("y == 0", **fixed), gp.Support("y == 1", uy="-0.003 - 0.001 * x")]
    if is_constrained:
        axes = [[3, 1]] if dimension == 2 else [[3, 1, 0], [0, 1, 0]]
        supports.append(gp.Support("x == 1 and y == 0.25", axes=axes, ux=0))
        pair = [["x == 1.75 and y == 0.5", "ux", 2], ["x == 1.75 and y == 0.75", "ux", -1]]
        constraints = [
            *constraints,
            gp.Tie("x == 2.001", "x == 2"),
            gp.RigidBody("x == 3 and 0.3 < y < 0.6", "plate"),
            gp.Equation(pair),
        ]
        more["references"] = gp.Reference("plate", [3, 0.4, 0.5][:dimension])
    return gp.Model(
        wall_mesh(dimension, element, is_constrained),
        supports=supports,
        constraints=constraints,
        solver=gp.Solver(linear=linear, assembly=assembly),
        **{"materials": METAL, "steps": gp.Steps(count=2)} | more,
    )


def variants():
    """Every force, with and without constraints, with both solvers. The quick run takes some."""
    for force in FORCES:
        for is_constrained in (False, True):
            for linear in ("direct", "multigrid-cg"):
                is_quick = force in QUICK and is_constrained == (linear == "multigrid-cg")
                yield pytest.param(
                    force, is_constrained, linear,
                    id=f"{force}, {'constrained' if is_constrained else 'plain'}, {linear}",
                    marks=[] if is_quick else [pytest.mark.slow],
                )  # fmt: skip


@pytest.mark.parametrize(("force", "is_constrained", "linear"), list(variants()))
def test_the_tangent_is_the_derivative_of_the_residual(force, is_constrained, linear):
    rows, checks = solve_and_check_tangents(squeezed_wall(linear, is_constrained, **FORCES[force]))
    assert {check.step for check in checks if check.plastic_points >= 10} == {1, 2}
    # Multigrid's matrices are in single precision.
    assert max(check.error for check in checks) < (1e-5 if linear == "direct" else 1e-3)
    assert max(row["newton_iterations"] for row in rows) <= 12
    assert max(check.linear_iterations for check in checks) <= 80


@pytest.mark.parametrize("is_constrained", [pytest.param(False, marks=pytest.mark.slow), True])
@pytest.mark.parametrize("linear", [pytest.param("direct", marks=pytest.mark.slow), "multigrid-cg"])
def test_the_tangent_follows_free_nodes_that_lift_off_a_foundation(is_constrained, linear):
    """The wall is elastic and leans over, so all that is nonlinear is the foundation."""
    model = squeezed_wall(
        linear, is_constrained, constraints=[FOUNDATION], materials=gp.Elastic(**ELASTIC),
        loads=gp.BodyForce(["300 * (y - 0.4)", 0]),
    )  # fmt: skip
    base, _, *rollers = model.supports
    rows, checks = solve_and_check_tangents(model.replace(supports=[base, *rollers]))
    assert min(check.plastic_points for check in checks) >= 10
    assert max(check.error for check in checks) < (1e-5 if linear == "direct" else 1e-3)
    assert max(row["newton_iterations"] for row in rows) <= 7
    assert max(check.linear_iterations for check in checks) <= 80
