"""Inclined supports, ties, couplings, equations and springs, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.mesh import Group
from tests.support import SOME_PAIRINGS, STEEL, joined, last_row, moved, relative_error, rollers

PLAIN = gp.Elastic(young=1000, poisson=0)
YIELDING = gp.VonMises(**STEEL, yield_stress=250, isotropic_modulus=10_000)
WALL = gp.Support("x == 0", ux=0, uy=0, uz=0, name="wall")
END = gp.Reference("end", [4, 0.5, 0.5])


def beam(*constraints, supports=(), loads=(), material=PLAIN, cells=(4, 1, 1), **more):
    mesh, more = gp.box_mesh([4, 1, 1], cells, "Q2"), {"references": [END], **more}
    return gp.Model(mesh, material, [WALL, *supports], loads, constraints=constraints, **more)


def two_blocks(element, first, second):
    """They meet at x = 1. The group "seam" has the nodes of the second there."""
    left, right = (
        gp.box_mesh([1] * len(first), first, element),
        gp.box_mesh([1] * len(first), second, element),
    )
    mesh = joined(left, moved(right, right.points + np.eye(len(first))[0]))
    nodes = mesh.groups["part1"].nodes
    return replace(mesh, groups={"seam": Group(nodes[mesh.points[nodes, 0] == 1])})


TIE = gp.Tie("seam", "x == 1", side="x < 1")


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_turned_bar_on_inclined_rollers(backend, dimension):
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(dimension,) * 2))[0]
    turn[-1] *= np.linalg.det(turn)
    box = gp.box_mesh([1] * dimension, [2] * dimension, "P2")
    axes = turn[: dimension - 1].tolist()

    def face(axis, level):
        return lambda *x: np.isclose(np.column_stack(x[:dimension]) @ turn[axis], level)

    supports = [gp.Support(face(k, 0), axes=axes, **{f"u{'xyz'[k]}": 0}) for k in range(dimension)]
    supports.append(gp.Support(face(0, 1), axes=axes, ux=0.004, name="pull"))
    kind = {"kind": "plane-stress"} if dimension == 2 else {}
    model = gp.Model(
        moved(box, box.points @ turn), YIELDING, supports, steps=gp.Steps(count=2), **kind
    )
    result = gp.solve(model.replace(solver=gp.Solver(linear="multigrid-cg")), backend=backend)
    stress = 250 + (0.004 - 250 / 2e5) / (1 / 2e5 + 1 / 1e4)
    assert result.fields()["mises"] == pytest.approx(stress, rel=1e-6)
    pull = [result.history[f"pull.f{axis}"][-1] for axis in "xyz"[:dimension]]
    assert pull == pytest.approx(stress * turn[0], rel=1e-6)
    assert np.abs(result.fields()["reaction"].sum(axis=0)).max() < 1e-6 * stress


def ring_sector(angle):
    box = gp.box_mesh([1, angle], [6, 6], "Q2")
    radius, around = 1 + box.points[:, 0], box.points[:, 1]
    return moved(box, np.column_stack([radius * np.cos(around), radius * np.sin(around)]))


def test_cylindrical_supports_widen_a_sector_of_a_ring():
    about = {"cylinder": [[0, 0]]}
    supports = [
        gp.Support("y == 0", uy=0),
        gp.Support("atan2(y, x) == 0.5 or y == 0", uy=0, **about),
        gp.Support("hypot(x, y) == 1", ux=0.01, **about),
    ]
    result = gp.solve(gp.Model(ring_sector(0.5), PLAIN, supports), backend="cpu")
    points = result.mesh.points
    radius = np.linalg.norm(points, axis=1, keepdims=True)
    wanted = 0.01 * (radius + 4 / radius) / 5 * points / radius  # Lamé's, free at r = 2
    assert relative_error(result.fields()["displacement"], wanted) < 1e-4
    with pytest.raises(gp.InputError, match="free to rotate about z"):
        gp.check(gp.Model(ring_sector(0.5), PLAIN, supports[2:]), backend="cpu")


@pytest.mark.parametrize(("assembly", "linear"), SOME_PAIRINGS)
def test_a_tie_passes_the_patch_test_while_yielding(backend, assembly, linear):
    supports = [*rollers(3), gp.Support("x == 2", ux=0.008, name="pull")]
    mesh = two_blocks("Q2", [1, 1, 2], [2, 3, 4])
    model = gp.Model(mesh, YIELDING, supports, constraints=[TIE], steps=gp.Steps(count=2))
    row = last_row(model, backend, assembly=assembly, linear=linear)
    assert row["pull.fx"] == pytest.approx(
        250 + (0.004 - 250 / 2e5) / (1 / 2e5 + 1 / 1e4), rel=1e-6
    )
    assert row["x.fx"] == pytest.approx(-row["pull.fx"], rel=1e-6)


def test_a_tie_joins_parts_for_every_check(caplog):
    mesh, load = two_blocks("P2", [2, 2], [3, 5]), gp.Pressure("x == 2", 1)
    model = gp.Model(mesh, PLAIN, rollers(2), load, constraints=TIE)
    assert last_row(model)["max_displacement"] == pytest.approx(2e-3, rel=2e-2)
    with pytest.raises(gp.InputError, match="add a tie"):
        gp.check(model.replace(constraints=()), backend="cpu")
    with pytest.raises(gp.InputError, match="free to move along y"):
        gp.check(model.replace(supports=rollers(2)[:1]), backend="cpu")
    gp.check(model.replace(constraints=gp.Tie("x >= 1", "x == 1", side="x < 1")), backend="cpu")
    assert "A tie leaves out" in caplog.text


# Forces at nodes in proportion to their area and arm are not quite a linear stress.
@pytest.mark.parametrize(
    ("kind", "error"),
    [(gp.RigidBody, 1e-6), (gp.KinematicCoupling, 1e-6), (gp.DistributingCoupling, 2e-2)],
)
def test_a_moment_on_a_reference_bends_a_beam_purely(backend, kind, error):
    loads = [gp.Moment("end", [0, 0, 0.5]), gp.Force("end", [2, 0, 0])]
    row = last_row(
        beam(kind("x == 4", "end"), loads=loads, cells=(4, 2, 2)), backend, linear="multigrid-cg"
    )
    curvature = 0.5 / (1000 / 12)
    found = [row[f"end.{key}"] for key in ("ux", "uy", "rz")]
    assert found == pytest.approx([2 * 4 / 1000, curvature * 8, curvature * 4], rel=error)
    assert row["wall.fx"] == pytest.approx(-2)


@pytest.mark.parametrize(("kind", "error"), [(gp.RigidBody, 1e-6), (gp.DistributingCoupling, 2e-2)])
@pytest.mark.parametrize("linear", ["direct", "multigrid-cg"])
def test_a_turned_reference_reports_its_moment(kind, error, linear):
    turn = gp.Support("end", rz=0.01, ux=0, name="grip")
    row = last_row(beam(kind("x == 4", "end"), supports=[turn], cells=(4, 2, 2)), linear=linear)
    assert row["grip.mz"] == pytest.approx(1000 / 12 * 0.01 / 4, rel=error)
    assert row["end.uy"] == pytest.approx(0.02, rel=error)


def test_only_a_rigid_body_stops_a_face_from_shrinking():
    pull, material = (
        gp.Support("end", ux=0.004, uy=0, uz=0, rx=0, ry=0, rz=0, name="pull"),
        gp.Elastic(**STEEL),
    )

    def force(coupling):
        held = [
            gp.Support("x == 0", ux=0),
            pull,
            gp.Support("y == 0.5", uy=0),
            gp.Support("z == 0.5", uz=0),
        ]
        return last_row(beam(coupling, material=material, cells=(4, 2, 2)).replace(supports=held))[
            "pull.fx"
        ]

    assert force(gp.DistributingCoupling("x == 4", "end")) == pytest.approx(200)
    assert force(gp.KinematicCoupling("x == 4", "end", directions=["ux"])) == pytest.approx(200)
    assert force(gp.RigidBody("x == 4", "end")) > 201


def test_equations_make_a_cell_periodic():
    """Layers side by side are sheared in series."""
    materials = [
        gp.Elastic(young=e, poisson=0, region=r) for e, r in ((2, "x < 0.5"), (6, "x > 0.5"))
    ]
    equations = [
        gp.Equation([["x == 1", key, 1], ["x == 0", key, -1], ["jump", key, -1]])
        for key in ("ux", "uy")
    ]
    equations += [
        gp.Equation([["y == 1 and x < 1", key, 1], ["y == 0 and x < 1", key, -1]])
        for key in ("ux", "uy")
    ]
    supports = [
        gp.Support("x == 0 and y == 0", ux=0, uy=0),
        gp.Support("jump", ux=0, uy=0.01, name="shear"),
    ]
    model = gp.Model(
        gp.box_mesh([1, 1], [4, 3]), materials, supports, constraints=equations,
        references=gp.Reference("jump", [0, 0]),
    )  # fmt: skip
    assert last_row(model)["shear.fy"] == pytest.approx(0.01 * 1.5)


@pytest.mark.parametrize("linear", ["direct", "multigrid-cg"])
def test_springs_in_series_and_in_parallel(backend, linear):
    constraints = [
        gp.RigidBody("x == 4", "end"),
        gp.Spring("end", 250, direction="ux"),
        gp.Spring("far", 100, to="end"),
        gp.Spring("end", 30, direction="rz"),
    ]
    loads = [gp.Force("far", [5, 0, 0]), gp.Moment("end", [0, 0, 1])]
    model = beam(*constraints, loads=loads, references=[END, gp.Reference("far", [6, 0.5, 0.5])])
    row = last_row(model, backend, linear=linear)
    assert [row["end.ux"], row["far.ux"]] == pytest.approx([0.01, 0.06])
    assert row["end.rz"] == pytest.approx(1 / (30 + 1000 / 12 / 4))
    assert row["elastic_energy"] == pytest.approx(row["external_work"])


def test_springs_alone_hold_a_body():
    springs = [gp.Spring("y == 0", 10, direction=each) for each in ("ux", [0, 1])]
    model = gp.Model(
        gp.box_mesh([1, 1], [1, 1], "Q1"), PLAIN, [], gp.Pressure("y == 1", 2), constraints=springs
    )
    assert last_row(model)["max_displacement"] == pytest.approx(0.102)
    with pytest.raises(gp.InputError, match="free to move along x"):
        gp.check(model.replace(constraints=springs[1]), backend="cpu")


def test_a_limit_load_through_a_coupling():
    steel = gp.VonMises(**STEEL, yield_stress=250)
    model = beam(
        gp.DistributingCoupling("x == 4", "end"), loads=gp.Force("end", [100, 0, 0]), material=steel
    )
    model = model.replace(supports=rollers(3), analysis=gp.Analysis("limit-load"))
    assert gp.solve(model, backend="cpu").summary["limit_load_factor"] == pytest.approx(
        2.5, rel=1e-3
    )


A, B, C = (f"x == 4 and y == {y} and z == {z}" for y, z in ((0, 0), (1, 0), (1, 1)))


def equal(first, second):
    return gp.Equation([[first, "uy", 1], [second, "uy", -1]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"constraints": [equal(A, B), equal(B, C), equal(C, A)]},
            r"circular with constraint\[1\] .*: node \d+ at \(4, 0, 0\), node",
        ),
        ({"constraints": [equal(A, A)]}, "circular"),
        (
            {"constraints": [equal(A, B), equal(A, C)]},
            r"\[1\]: it conflicts .* node \d+ at \(4, 0, 0\)",
        ),
        ({"constraints": [gp.RigidBody("x <= 0.5", "end")]}, r"conflicts .* at \(0, 0, 0\)"),
        ({"constraints": [gp.RigidBody("x == 4", "ed")]}, "Did you mean 'end'"),
        ({"constraints": [gp.Tie("x == 4", "x == 0")]}, "none of its nodes is within"),
        ({"constraints": [gp.Spring(A, 1)]}, "no length"),
        ({"constraints": [equal("x == 4", "y == 0")]}, "no shifted copy"),
        (
            {"loads": [gp.Force("end", [1, 0, 0])]},
            "nothing carries the load on the reference 'end'",
        ),
        ({"constraints": [gp.Spring("end", 1, to=A)]}, "the reference 'end' is free"),
        ({"supports": [WALL, gp.Support(A, rz=0)]}, "only a reference point turns"),
        ({"supports": [WALL, gp.Support("x == 0", ux=1, axes=[[1, 1, 0], [0, 1, 0]])]}, "already"),
        ({"supports": [WALL, gp.Support(A, ux=0, axes=[[1, 1, 0], [2, 2, 0]])]}, "not parallel"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(gp.InputError, match=message):
        gp.check(beam().replace(**changes), backend="cpu")


def test_chains_and_repeats_are_no_conflict():
    model = beam(equal(A, B), equal(B, C), equal(A, B), loads=gp.Force(A, [0, 1, 0]))
    result = gp.solve(model, backend="cpu")
    tips = (
        (result.mesh.points[:, None] == [[4, 0, 0], [4, 1, 0], [4, 1, 1]]).all(axis=2).any(axis=1)
    )
    assert np.ptp(moves := result.fields()["displacement"][tips, 1]) < 1e-14 < moves[0]


@pytest.mark.parametrize("element", ["P2", "Q1"])
@pytest.mark.parametrize("kind", [gp.RigidBody, gp.DistributingCoupling])
def test_multigrid_hardly_minds_a_tie_and_a_coupling(element, kind):
    n, steel = (6 if element == "P2" else 14), gp.Elastic(**STEEL)
    plain = gp.Model(
        gp.box_mesh([2, 1, 1], [2 * n, n, n], element),
        steel,
        WALL,
        gp.TotalForce("x == 2", [0, 1, 0]),
    )
    linked = plain.replace(
        mesh=two_blocks(element, [n] * 3, [n + 1] * 3), loads=gp.Force("end", [0, 1, 0]),
        references=gp.Reference("end", [2, 0.5, 0.5]), constraints=[TIE, kind("x == 2", "end")],
    )  # fmt: skip
    first, second = (last_row(each, linear="multigrid-cg") for each in (plain, linked))
    assert second["load_work"] == pytest.approx(first["load_work"], rel=0.02)
    assert second["linear_iterations"] <= 1.5 * first["linear_iterations"]
