"""Which nodes a tie catches, what it warns of, and where it gives way."""

from dataclasses import replace

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.mesh import Group
from gpuplast.mesh.facets import boundary_facets
from gpuplast.mesh.search import projection
from gpuplast.model.formulation import formulations_of
from gpuplast.model.nodes import Nodes
from gpuplast.model.refinement import refined
from gpuplast.model.rules import FormerRule
from gpuplast.problem.problem import Problem
from tests.support import FAULTS, joined, last_row, moved, rollers

PLAIN = gp.Elastic(young=1000, poisson=0)
slow = pytest.mark.slow


def block(corner, size, cells, element="Q1"):
    box = gp.box_mesh(size, cells, element)
    return moved(box, box.points + corner)


def with_faces(mesh, **conditions):
    """The mesh with a group for each (part, function of the points), of that part's nodes."""
    groups = dict(mesh.groups)
    for name, (part, holds) in conditions.items():
        nodes = mesh.groups[f"part{part}"].nodes
        groups[name] = Group(nodes[holds(mesh.points[nodes])])
    return replace(mesh, groups=groups)


def level(height):
    return lambda points: np.isclose(points[:, -1], height)


def everywhere(points):
    return np.ones(len(points), dtype=bool)


def tied_points(mesh, **keys):
    """The points of the group "first" that a tie to "second" catches."""
    nodes = Nodes(formulations_of(gp.Model(mesh, PLAIN)), [])
    return mesh.points[gp.Tie("first", "second", **keys)._relation(nodes).rows]


def post_on_plate(d, element, gap=0.0, second=None):
    plate = block([0] * d, [6] * (d - 1) + [1], [12] * (d - 1) + [1], element)
    post = block([2] * (d - 1) + [1 + gap], [2] * d, [2] * d, element)
    second = second or level(1 + gap)
    return with_faces(joined(plate, post), first=(0, level(1)), second=(1, second))


def solved(name, dialect="calculix"):
    result = gp.solve(gp.read_case(FAULTS / name, dialect=dialect), backend="cpu")
    return result.mesh, result.fields()


def count_of_warnings(caplog):
    return sum(record.name == "gpuplast" for record in caplog.records)


def tip_settlement(mesh, fields):
    return fields["displacement"][mesh.groups["TIP"].nodes[0], 2]


# The tolerance


@pytest.mark.parametrize("deck", [pytest.param("job", marks=slow), "adjust"])
def test_a_wide_tolerance_does_not_stiffen_a_post_on_a_plate(deck):
    mesh, fields = solved(f"tie-beyond-edge/{deck}.inp")
    assert tip_settlement(mesh, fields) == pytest.approx(-0.0281413, rel=1e-4)  # ccx 2.20
    assert fields["stress"][:, 0].max() == pytest.approx(323.5, rel=1e-3)


@pytest.mark.parametrize("gap", [0, 0.8])
@pytest.mark.parametrize(("d", "element"), [(2, "Q1"), (2, "P2"), (3, "P1"), (3, "Q2")])
def test_nodes_beyond_the_edge_are_left_out(caplog, d, element, gap):
    mesh = post_on_plate(d, element, gap)
    first = mesh.points[mesh.groups["first"].nodes]
    under = first[(np.abs(first[:, :-1] - 3) <= 1).all(axis=1)]
    assert np.array_equal(tied_points(mesh, tolerance=1.5), under)
    assert "beyond the edge" in caplog.text


@pytest.mark.parametrize("d", [2, 3])
def test_the_flanks_of_a_post_catch_no_nodes_of_the_plate(d):
    caught = tied_points(post_on_plate(d, "Q1", second=everywhere), tolerance=1.5)
    assert len(caught) == 5 ** (d - 1)


def test_a_stored_run_keeps_the_nearest_point():
    tie = gp.Tie("first", "second", tolerance=1.1)
    model = gp.Model(post_on_plate(2, "Q1"), PLAIN, rollers(2), constraints=tie)
    former = model.replace(_former_rules=frozenset([FormerRule.TIES_BY_NEAREST_POINT]))
    caught = [Problem(each).caught["constraint[0]"] for each in (model, former)]
    assert caught == ["5 nodes", "9 nodes"]


@pytest.mark.parametrize(("d", "element"), [(2, "Q2"), (3, "Q1"), (3, "P2")])
def test_only_the_near_side_of_a_thin_sheet_is_tied(caplog, d, element):
    base = block([0] * d, [1] * d, [1] * d, element)
    sheet = block([0] * (d - 1) + [1], [1] * (d - 1) + [0.02], [2] * d, element)
    mesh = with_faces(joined(base, sheet), first=(1, everywhere), second=(0, level(1)))
    nodes = mesh.points[mesh.groups["first"].nodes]
    assert np.array_equal(tied_points(mesh), nodes[level(1)(nodes)])
    assert "look away" in caplog.text


def test_a_node_that_has_sunk_into_a_thin_sheet_follows_its_near_side():
    parts = block([0, 0], [1, 0.02], [1, 1]), block([0.2, 0.005], [0.6, 1], [2, 1])
    mesh = with_faces(joined(*parts), first=(1, level(0.005)), second=(0, everywhere))
    nodes = Nodes(formulations_of(gp.Model(mesh, PLAIN)), [])
    matrix = gp.Tie("first", "second", tolerance=0.05)._relation(nodes).matrix
    assert (matrix @ mesh.points.ravel())[1::2] == pytest.approx(0.02)


def test_faces_that_all_look_away_are_tied_with_a_warning(caplog):
    parts = block([0, 0], [1, 0.2], [1, 1]), block([0, 0.2], [1, 1], [2, 1])
    mesh = with_faces(joined(*parts), first=(1, level(0.2)), second=(0, level(0)))
    assert len(tied_points(mesh, tolerance=0.3)) == 3
    assert "do not face each other" in caplog.text


def tube(inner, outer, count, d, element):
    """A quarter of it, with `count` cells around."""
    box = gp.box_mesh([outer - inner, np.pi / 2, 1][:d], [1, count, 2][:d], element)
    radius, around = inner + box.points[:, 0], box.points[:, 1]
    across = [radius * np.cos(around), radius * np.sin(around), *box.points.T[2:]]
    return moved(box, np.column_stack(across))


@pytest.mark.parametrize("gap", [0, 0.3])
@pytest.mark.parametrize(("d", "element"), [(2, "Q1"), (3, "P1"), (3, "Q2")])
def test_a_faceted_shaft_catches_all_of_its_sleeve(caplog, d, element, gap):
    """Off each convex edge lies a wedge that is over no facet."""

    def at(radius):
        return lambda points: np.isclose(np.hypot(*points.T[:2]), radius)

    def within_the_ends(points):
        return at(1 + gap)(points) & (points[:, :2].min(axis=1) > 0.3 * gap - 1e-9)

    parts = tube(0.5, 1, 4, d, element), tube(1 + gap, 2, 24, d, element)
    mesh = with_faces(joined(*parts), first=(1, within_the_ends), second=(0, at(1)))
    for by_nodes in (False, True):
        caught = tied_points(mesh, tolerance=gap + 0.03, _by_nodes=by_nodes)
        assert len(caught) == len(mesh.groups["first"].nodes)
    assert count_of_warnings(caplog) == caplog.text.count("spans a gap") == bool(gap)


def test_a_refined_tie_keeps_its_tolerance():
    """The facets shrink, but the gap between the two meshes does not."""
    parts = block([0, 0], [1, 1], [1, 1], "P2"), block([0, 1.04], [1, 1], [1, 1], "P2")
    tie, base = gp.Tie("y == 1.04", "y == 1"), gp.Support("y == 0", ux=0, uy=0)
    model = gp.Model(joined(*parts), PLAIN, base, constraints=tie)
    for _ in range(2):
        model = refined(model, np.arange(model.mesh.cell_count))
    on_joint = np.isclose(model.mesh.points[:, 1], 1.04).sum()
    assert on_joint > 3
    assert Problem(model).caught["constraint[0]"] == f"{on_joint} nodes"


def test_a_socket_with_a_clearance_is_tied_around_the_corner_of_its_peg(caplog):
    box = gp.box_mesh([2.2, 2.2], [4, 4], "Q1")
    socket = box.blocks[0].nodes[(box.centroids > 1.1).any(axis=1)]
    parts = block([0, 0], [1, 1], [1, 1]), gp.mesh_from_arrays(box.points, {"quad4": socket})

    def around(size):
        return lambda points: np.isclose(points.max(axis=1), size)

    mesh = with_faces(joined(*parts), first=(1, around(1.1)), second=(0, around(1)))
    assert len(tied_points(mesh, tolerance=0.15)) == 5
    assert "leaves out" not in caplog.text


def test_a_foot_beside_a_skewed_facet_is_the_nearest_point():
    points = [[0, 0, 0], [1, 0, 0], [3, 1, 0], [1, 0.3, -1]]
    mesh = gp.mesh_from_arrays(points, {"tet4": [[0, 1, 2, 3]]})
    feet = projection.feet_on(mesh, boundary_facets(mesh), np.array([[0.5, -0.3, 0.4]]), 1.0)
    assert (feet.weights @ mesh.points)[0] == pytest.approx([0.5, 0, 0])


def test_a_wide_tolerance_tries_few_facets_for_each_node():
    mesh = gp.box_mesh([1, 1, 1], [20, 20, 1], "Q1")
    pairs = projection.near_pairs(mesh, boundary_facets(mesh), mesh.points, 25.0)
    assert len(pairs.points) < 20 * mesh.node_count  # of 880 facets


SUNK = """*NODE
1, 0, 0
2, 1, 0
3, 1, 1
4, 0, 1
5, 0, 0.7
6, 1, 0.7
7, 1, {top}
8, 0, {top}
*ELEMENT, TYPE=CPE4, ELSET=ALL
1, 1, 2, 3, 4
2, 5, 6, 7, 8
*SURFACE, NAME=FIRST
2, S1
*SURFACE, NAME=SECOND
1, S3
*TIE, NAME=T, POSITION TOLERANCE=0.5
FIRST, SECOND
*MATERIAL, NAME=M
*ELASTIC
1, 0
*SOLID SECTION, ELSET=ALL, MATERIAL=M
*STEP
*STATIC
*END STEP
"""


@pytest.mark.parametrize("top", [0.9, 2])
def test_adjusting_says_if_it_tangles_cells(tmp_path, caplog, top):
    (tmp_path / "job.inp").write_text(SUNK.format(top=top))
    mesh = gp.read_case(tmp_path / "job.inp", dialect="calculix").mesh
    assert mesh.points[4:6] == pytest.approx(np.array([[0, 1], [1, 1]]))
    assert ("Give ADJUST=NO" in caplog.text) == (top < 1)


# Unlike meshes


def butt_joint(d, first, second, **keys):
    """Two cubes in tension. `first` and `second` are an element, and its count across."""
    parts = [
        block(k * np.eye(d)[0], [1] * d, [1] + [count] * (d - 1), element)
        for k, (element, count) in enumerate([second, first])
    ]
    tie = gp.Tie("x == 1", "x == 1", side="x < 1", **keys)
    return gp.Model(joined(*parts), PLAIN, rollers(d), gp.Pressure("x == 2", -1), constraints=tie)


@pytest.mark.parametrize("d", [2, pytest.param(3, marks=slow)])
@pytest.mark.parametrize(
    ("first", "second", "warning"),
    [
        (("Q1", 3), ("Q1", 5), "Swap the two"),
        (("P2", 4), ("P2", 5), "Swap the two"),
        (("Q1", 2), ("Q2", 2), "Swap the two"),
        (("P1", 4), ("P2", 2), "of lower order"),
        (("P2", 2), ("P1", 4), "though of higher order"),
        (("Q1", 3), ("Q1", 3), ""),
        (("Q1", 5), ("Q1", 3), ""),
        (("P2", 2), ("Q2", 2), ""),
        (("Q2", 2), ("Q1", 2), ""),
        (("Q1", 6), ("Q2", 2), ""),
    ],
)
def test_only_a_tie_by_nodes_warns_of_the_coarser_side(caplog, d, first, second, warning):
    Problem(butt_joint(d, first, second))
    assert not count_of_warnings(caplog)
    Problem(butt_joint(d, first, second, _by_nodes=True))
    assert warning in caplog.text
    assert count_of_warnings(caplog) == bool(warning)


def test_a_tie_that_is_coarser_in_places_warns(caplog):
    first, second = block([0, 1], [1, 1], [20, 1]), block([0, 0], [1, 1], [10, 1])
    x, y = first.points.T
    graded = moved(first, np.column_stack([np.interp(x, [0, 0.05, 1], [0, 0.3, 1]), y]))
    mesh = with_faces(joined(graded, second), first=(0, level(1)), second=(1, level(1)))
    tied_points(mesh, _by_nodes=True)
    assert "the coarser in places" in caplog.text


def test_a_deck_with_the_coarser_side_first_warns(caplog):
    Problem(gp.read_case(FAULTS / "tie-coarse-side-first/job.inp", dialect="calculix"))
    assert "the coarser" in caplog.text
    assert "Swap the two surfaces" in caplog.text


@pytest.mark.parametrize(
    ("dialect", "written", "is_averaged"),
    [
        ("abaqus", ", type=SURFACE TO SURFACE", True),
        ("abaqus", "", True),
        ("abaqus", ", type=NODE TO SURFACE", False),
        ("calculix", "", False),
    ],
)
def test_the_dialect_says_whether_a_tie_is_averaged(tmp_path, dialect, written, is_averaged):
    deck = (FAULTS / "abaqus-tie-type/job.inp").read_text()
    (tmp_path / "job.inp").write_text(deck.replace(", type=SURFACE TO SURFACE", written))
    result = gp.solve(gp.read_case(tmp_path / "job.inp", dialect=dialect), backend="cpu")
    mises = result.fields()["mises"]
    assert (np.ptp(mises) < 1e-6 * mises.max()) == is_averaged


@slow
@pytest.mark.parametrize("deck", ["orders", "bricks", "rules"])
def test_tied_parts_may_have_different_cells(caplog, deck):
    mesh, fields = solved(f"tied-parts-of-different-cells/{deck}.inp")
    assert fields["stress"][:, 2] == pytest.approx(100, rel=1e-6)
    assert tip_settlement(mesh, fields) == pytest.approx(100 * 20 / 210_000)
    assert "tie" not in caplog.text


# Giving way


@slow
def test_three_tied_parts_may_meet_at_an_edge(caplog):
    found = tip_settlement(*solved("ties-meet-at-an-edge/job.inp"))
    assert found == pytest.approx(-0.005537, rel=1e-3)  # ccx 2.20, on two decks without the ring
    assert "gives way" in caplog.text


@pytest.mark.parametrize("d", [2, pytest.param(3, marks=slow)])
def test_a_ring_of_four_ties_acts_as_one_mesh(caplog, d):
    """Each quarter follows the next, so the four nodes in the middle would chase each other."""
    corners = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
    quarters = joined(*(block(corner[:d], [1] * d, [2] * d) for corner in corners))
    faces = {}
    for k in range(4):
        seam = lambda points, axis=k % 2: points[:, axis] == 1  # noqa: E731
        faces |= {f"first{k}": (k, seam), f"second{k}": ((k + 1) % 4, seam)}
    ties = [gp.Tie(f"first{k}", f"second{k}") for k in range(4)]
    given = PLAIN, rollers(d), gp.Pressure("x == 2", "1 + y")
    tied = last_row(gp.Model(with_faces(quarters, **faces), *given, constraints=ties))
    whole = last_row(gp.Model(gp.box_mesh([2, 2, 1][:d], [4, 4, 2][:d], "Q1"), *given))
    assert tied["elastic_energy"] == pytest.approx(whole["elastic_energy"])
    assert "in a ring" in caplog.text


def test_a_joint_that_is_tied_both_ways_acts_as_one_tie():
    model = butt_joint(2, ("Q1", 2), ("Q1", 2))
    back = gp.Tie("x == 1", "x == 1", side="x > 1")
    row = last_row(model.replace(constraints=[*model.constraints, back]))
    assert row["max_displacement"] == pytest.approx(2e-3)


@slow
def test_a_support_of_one_stage_leaves_the_tie_whole_in_the_next():
    tied, merged = (
        last_row(gp.read_case(FAULTS / f"tie-cut-by-staged-support/{name}.toml"))["tip.uy"]
        for name in ("case", "merged")
    )
    assert tied == pytest.approx(merged, rel=1e-6)


@slow
def test_a_tie_passes_to_a_part_that_replaces_its_own():
    """Two parts of unlike meshes fill one place in turn. The second comes in free of stress."""
    parts = (
        block([0, 0], [1, 1], [1, 1]),
        block([0, 0], [1, 1], [1, 2]),
        block([1, 0], [1, 1], [1, 2]),
    )
    mesh = with_faces(joined(*parts), first=(2, lambda points: points[:, 0] == 1))
    regions = {"old": np.array([0]), "new": np.array([1, 2])}
    groups = {name: Group(mesh.nodes_of(cells), cells) for name, cells in regions.items()}
    model = gp.Model(
        replace(mesh, groups=mesh.groups | groups), PLAIN,
        [*rollers(2), gp.Support("x == 2", ux=0.002, name="pull")],
        constraints=gp.Tie("first", "x == 1", side="x < 1"),
        stages=[gp.Stage(), gp.Stage(remove="old", add="new"), gp.Stage()],
        steps=gp.Steps([0, 1, 1, 2], 1),
    )  # fmt: skip
    # The old part's force is given up, and the part that stays shares its strain with the new one.
    assert gp.solve(model, backend="cpu").history["pull.fx"][-3:] == pytest.approx([1, 0.5, 1.5])


# Couplings in a deck

SHARED = (FAULTS / "distributing-reference-joins/job.inp").read_text()
APART = SHARED.replace("NAME=CB, REF NODE=37", "NAME=CB, REF NODE=38").replace(
    "*COUPLING", "*NODE\n38, 0, 0, 0\n*COUPLING", 1
)
EQUATED = APART.replace("*STEP", "*EQUATION\n2\n38, 3, 1, 37, 3, -1\n*STEP", 1)


@pytest.mark.parametrize(
    ("deck", "dialect", "warns"),
    [
        (SHARED, "calculix", True), (EQUATED, "calculix", True), (APART, "calculix", False),
        (SHARED, "abaqus", False),
    ],
    ids=["shared", "equated", "apart", "abaqus"],
)  # fmt: skip
def test_a_reference_node_that_ccx_would_not_join_warns(tmp_path, caplog, deck, dialect, warns):
    (tmp_path / "job.inp").write_text(deck)
    gp.read_case(tmp_path / "job.inp", dialect=dialect)
    assert ("joins nothing" in caplog.text) == warns


@slow
def test_a_shared_reference_node_joins_two_cantilevers():
    found = tip_settlement(*solved("distributing-reference-joins/job.inp"))
    assert found == pytest.approx(-0.003547, rel=1e-3)


def test_a_kinematic_coupling_of_rotations_alone_warns(tmp_path, caplog):
    (tmp_path / "job.inp").write_text(APART.replace("*DISTRIBUTING\n1, 6", "*KINEMATIC\n4, 6", 1))
    gp.read_case(tmp_path / "job.inp", dialect="calculix")
    assert "couples nothing" in caplog.text
