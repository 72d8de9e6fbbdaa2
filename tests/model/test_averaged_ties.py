"""Ties that are averaged over their faces pass a uniform stress, and resist no rigid rotation."""

from itertools import product

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gpuplast as gp
from gpuplast.assembly.coarse import rigid_motions
from gpuplast.model.formulation import formulations_of
from gpuplast.model.nodes import Nodes
from tests.mesh.test_mortar import block as rough_block
from tests.model.test_ties import block, butt_joint, count_of_warnings, level, tube, with_faces
from tests.support import joined, rollers

STEEL = gp.Elastic(young=1000, poisson=0.3)
GRADIENT = 1e-3 * np.array([[1, 2, -1], [0.5, -2, 3], [2, 1, 1.5]])
slow = pytest.mark.slow


def on_the_box(d, *sizes):
    faces = " or ".join(
        f"{x} == {at}" for x, ends in zip("xyz", sizes, strict=False) for at in ends
    )
    keys = {
        f"u{x}": " + ".join(f"{GRADIENT[k, j]} * {'xyz'[j]}" for j in range(d))
        for k, x in enumerate("xyz"[:d])
    }
    return gp.Support(faces, **keys)


def miss_of_linear_field(model, **solver):
    result = gp.solve(model.replace(solver=gp.Solver(**solver)), backend="cpu")
    d = model.mesh.dimension
    return (
        np.abs(result.fields()["displacement"] - model.mesh.points @ GRADIENT[:d, :d].T).max()
        / 1e-3
    )


def stacked(d, first, second):
    parts = (
        rough_block([3, 4][: d - 1], first, -1, jitter=0.2),
        rough_block([5, 3][: d - 1], second, 0, jitter=0.2),
    )
    mesh = with_faces(joined(*parts), first=(0, level(0)), second=(1, level(0)))
    return gp.Model(mesh, STEEL, on_the_box(d, *[(0, 1)] * (d - 1), (-1, 1)))


@pytest.mark.parametrize(
    ("d", "first", "second"),
    [
        *((2, *pair) for pair in product(["Q1", "Q2"], repeat=2)),
        *(
            pytest.param(3, *pair, marks=slow)
            for pair in [("P2", "P2"), ("Q2", "P1"), ("Q1", "P2"), ("Q1", "Q2")]
        ),
    ],
)
def test_the_patch_test_holds_from_either_side_within_supports(caplog, d, first, second):
    """The rim of the joint is held, and the stress has shear."""
    for faces in (("first", "second"), ("second", "first")):
        model = stacked(d, first, second).replace(constraints=gp.Tie(*faces))
        assert miss_of_linear_field(model) < 1e-7
    assert not count_of_warnings(caplog)


@slow
def test_multigrid_solves_a_tie_in_few_iterations():
    model = butt_joint(3, ("P2", 5), ("Q2", 7))
    result = gp.solve(model.replace(solver=gp.Solver(linear="multigrid-cg")), backend="cpu")
    assert result.fields()["stress"][:, 0] == pytest.approx(1, abs=1e-4)
    assert result.history["linear_iterations"][-1] < 100


@pytest.mark.parametrize("d", [2, pytest.param(3, marks=slow)])
@pytest.mark.parametrize("is_ring", [False, True])
def test_the_patch_test_holds_where_four_ties_meet(d, is_ring):
    corners = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
    parts = [block(at[:d], [1] * d, [3 + k, 6 - k, 2 + k][:d]) for k, at in enumerate(corners)]
    faces, ties = {}, []
    for k in range(4):
        seam = lambda points, axis=k % 2: np.isclose(points[:, axis], 1)  # noqa: E731
        faces |= {f"a{k}": (k, seam), f"b{k}": ((k + 1) % 4, seam)}
        ties.append(gp.Tie(*[f"a{k}", f"b{k}"][:: 1 if is_ring or k % 2 else -1]))
    held = on_the_box(d, (0, 2), (0, 2), (0, 1)) if d == 3 else on_the_box(d, (0, 2), (0, 2))
    model = gp.Model(with_faces(joined(*parts), **faces), STEEL, held, constraints=ties)
    assert miss_of_linear_field(model) < 1e-7


@pytest.mark.parametrize("faces", [("first", "second"), ("second", "first")])
@pytest.mark.parametrize("element", ["Q1", "Q2"])
def test_the_patch_test_holds_where_two_parts_share_a_face(faces, element):
    """The wide part's facets are only partly covered by each of the others."""
    parts = (
        block([0, 0], [2, 1], [7, 1], element),
        block([0, 1], [0.9, 1], [4, 1], element),
        block([0.9, 1], [1.1, 1], [5, 1], element),
    )
    mesh = with_faces(
        joined(*parts), first=(0, level(1)), second=(1, level(1)), third=(2, level(1))
    )
    ties = [gp.Tie(*faces), gp.Tie(*(each.replace("second", "third") for each in faces))]
    soft = gp.Elastic(young=1000, poisson=0)
    held = [gp.Support("y == 0", ux=0, uy=0)]
    model = gp.Model(mesh, soft, held, gp.Pressure("y == 2", 1), constraints=ties)
    assert gp.solve(model, backend="cpu").fields()["stress"][:, 1] == pytest.approx(-1, abs=1e-7)


def test_the_patch_test_holds_in_axisymmetry():
    model = stacked(2, "Q2", "Q1").replace(
        kind="axisymmetric",
        supports=[gp.Support("x == 0", ux=0), gp.Support("y == -1", uy=0)],
        loads=gp.Pressure("y == 1", 1),
        constraints=gp.Tie("first", "second"),
    )
    assert gp.solve(model, backend="cpu").fields()["stress"][:, 1] == pytest.approx(-1, abs=1e-7)


@pytest.mark.parametrize("removed", ["y > 1", "y > 1 and x > 1", "y > 1 and x < 1"])
def test_what_a_stage_leaves_of_a_tie_passes_the_patch_test(removed):
    parts = block([0, 0], [1, 2], [1, 6], "Q2"), block([1, 0], [1, 2], [1, 4], "Q2")
    is_whole = removed == "y > 1"
    model = gp.Model(
        joined(*parts),
        gp.Elastic(young=1000, poisson=0),
        [*rollers(2), gp.Support("x == 2", ux=0.002, name="pull")],
        constraints=gp.Tie("x == 1", "x == 1", side="x < 1"),
        stages=[gp.Stage(), gp.Stage(remove=removed)],
    )
    before, after = gp.solve(model, backend="cpu").history["pull.fx"]
    assert before == pytest.approx(2)
    assert after == pytest.approx(1) if is_whole else 1 < after < 1.3


@pytest.mark.parametrize("gap", [0, 0.05])
@pytest.mark.parametrize(
    ("d", "first", "second"), [(2, "Q1", "Q2"), (3, "P2", "Q1"), (3, "Q1", "P1")]
)
def test_a_tie_of_curved_faces_follows_any_rigid_motion(d, first, second, gap):
    def at(radius):
        return lambda points: np.isclose(np.hypot(*points.T[:2]), radius)

    parts = tube(0.5, 1, 5, d, second), tube(1 + gap, 2, 7, d, first)
    mesh = with_faces(joined(*parts), first=(1, at(1 + gap)), second=(0, at(1)))
    turn = Rotation.from_rotvec([0.3, -1, 0.5] if d == 3 else [0, 0, 2]).as_matrix()[:d, :d]
    motions = {
        "small": rigid_motions(mesh.points),
        "finite": (mesh.points @ turn - mesh.points)[..., None],
    }
    for strain, motion in motions.items():
        nodes = Nodes(formulations_of(gp.Model(mesh, STEEL, strain=strain)), [])
        relation = gp.Tie("first", "second", tolerance=0.1)._relation(nodes)
        followed = relation.matrix @ motion.reshape(nodes.size, -1)
        assert np.abs(followed - motion[relation.rows].reshape(followed.shape)).max() < 1e-12


@pytest.mark.parametrize(("d", "element"), [(2, "Q2"), (3, "P2"), (3, "Q2")])
def test_meshes_that_match_are_tied_node_to_node(d, element):
    model = butt_joint(d, (element, 3), (element, 3))
    relation = model.constraints[0]._relation(Nodes(formulations_of(model), []))
    assert relation.matrix.nnz == d * len(relation.rows)


def test_a_line_of_nodes_follows_the_points_across_from_it():
    parts = block([0, 0, 0], [1, 1, 1], [3, 3, 1]), block([0, 0, 1], [1, 1, 1], [2, 2, 1])
    line = lambda points: (points[:, 2] == 1) & (points[:, 1] == 0.5)  # noqa: E731
    mesh = with_faces(joined(*parts), first=(1, line), second=(0, level(1)))
    nodes = Nodes(formulations_of(gp.Model(mesh, STEEL)), [])
    averaged, by_nodes = (
        gp.Tie("first", "second", _by_nodes=k)._relation(nodes) for k in (False, True)
    )
    assert len(averaged.rows) == 3
    assert abs(averaged.matrix - by_nodes.matrix).max() < 1e-15
