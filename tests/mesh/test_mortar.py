"""The mortar integrals, against areas and gaps that are known."""

from itertools import product

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gpuplast as gp
from gpuplast.mesh.facets import boundary_facets, facet_blocks
from gpuplast.mesh.geometry import area_vectors
from gpuplast.mesh.mortar import integrals, pairing
from gpuplast.mesh.mortar.search import touching_balls
from gpuplast.mesh.selection import select_facets
from tests.support import joined, moved

ELEMENTS = "P1", "P2", "Q1", "Q2"


def block(counts, element, bottom, height=1.0, shift=0.0, jitter=0.0):
    """A block of unit width whose inner corners are moved sideways. Its edges stay straight."""
    mesh = gp.box_mesh([*[1] * len(counts), height], [*counts, 1], element)
    points, (cells,) = mesh.points.copy(), mesh.blocks
    sideways = points[:, :-1]
    noise = np.sin(
        1e3 * (sideways @ np.arange(1.0, 1 + len(counts)))[:, None] + [0, 2][: len(counts)]
    )
    sideways += jitter * noise / counts * ((sideways > 1e-9) & (sideways < 1 - 1e-9))
    points[cells.nodes] = cells.type.corner_weights @ points[cells.corners]
    points[:, 0] += shift
    points[:, -1] += bottom
    return moved(mesh, points)


def faces(mesh, lower_cells, level=0.0, gap=0.0):
    """The top of the first cells at `level`, and the bottom of the others."""
    axis = "xyz"[mesh.dimension - 1]
    top, bottom = (select_facets(mesh, f"{axis} == {at}") for at in (level, level + gap))
    return top[top[:, 0] < lower_cells], bottom[bottom[:, 0] >= lower_cells]


def nodal_areas(mesh, facets):
    areas = np.zeros(mesh.node_count)
    for _, each in facet_blocks(mesh, facets):
        rule = each.type.finest_rule
        sizes = np.linalg.norm(area_vectors(mesh.points, each.type, each.nodes, rule), axis=2)
        np.add.at(areas, each.nodes, sizes @ each.type.values(rule.points))
    return areas


@pytest.mark.parametrize("jitter", [0, 0.03, 0.25])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_uniform_pressure_gives_each_side_its_consistent_forces(dimension, jitter):
    turn = Rotation.from_rotvec([0.3, -1, 0.5] if dimension == 3 else [0, 0, 2]).as_matrix()
    for first, second in product(ELEMENTS, repeat=2):
        lower = block([3, 4][: dimension - 1], first, -1, jitter=jitter)
        mesh = joined(lower, block([5, 2][: dimension - 1], second, 0.01, jitter=jitter))
        on, to = faces(mesh, lower.cell_count, gap=0.01)
        found = integrals(mesh, mesh.points @ turn[:dimension, :dimension].T + 100, on, to, 0.1)
        assert found.first.sum(axis=0) == pytest.approx(nodal_areas(mesh, on), abs=2e-9)
        assert found.second.sum(axis=0) == pytest.approx(nodal_areas(mesh, to), abs=2e-9)
        assert found.areas.min() > 0
        assert found.areas == pytest.approx(found.whole_areas)
        assert found.gaps == pytest.approx(0.01 * found.areas)
        jump = (found.second - found.first) @ mesh.points / found.areas[:, None]
        assert np.abs(jump - 0.01 * np.eye(dimension)[-1]).max() < 1e-10


@pytest.mark.parametrize(("counts", "element"), [([3], "Q2"), ([3, 2], "P2"), ([3, 2], "Q1")])
def test_only_the_covered_part_counts(counts, element):
    lower = block(counts, element, -1)
    for shift, covered in (0.55, 0.45), (1, 0), (7, 0):
        mesh = joined(lower, block(counts, element, 0, shift=shift))
        found = integrals(mesh, mesh.points, *faces(mesh, lower.cell_count), 0.1)
        assert found.areas.sum() == pytest.approx(covered, abs=1e-12)
        assert found.whole_areas.sum() == pytest.approx(1)


def test_in_axisymmetry_a_node_on_the_axis_has_an_area():
    lower = block([3], "Q2", -1)
    mesh = joined(lower, block([4], "Q1", 0))
    found = integrals(mesh, mesh.points, *faces(mesh, 3), 0.1, None, 2 * np.pi, True)
    assert found.areas.min() > 0
    assert found.areas.sum() == pytest.approx(np.pi)


@pytest.mark.parametrize("counts", [[3], [3, 2]])
@pytest.mark.parametrize("gap", [0.01, 0, -0.004])
def test_far_sides_of_thin_sheets_do_not_meet(counts, gap):
    """All faces of one sheet, against all of two more above it, within a reach of them all."""
    lower = block(counts, "Q1", -0.02, 0.02)
    finer = [count + 2 for count in counts]
    mesh = joined(lower, block(finer, "Q1", gap, 0.02), block(counts, "Q1", 0.05, 0.02))
    facets = boundary_facets(mesh)
    is_lower = facets[:, 0] < lower.cell_count
    found = integrals(mesh, mesh.points, facets[is_lower], facets[~is_lower], 0.5)
    top = np.abs(mesh.points[found.nodes, -1]) < 1e-9
    assert found.normals[:, -1].sum() == pytest.approx(1)
    assert found.areas[top].sum() == pytest.approx(1)
    assert not found.areas[~top].any()
    assert found.gaps.sum() == pytest.approx(gap, abs=1e-12)


@pytest.mark.parametrize(("counts", "element"), [([5], "Q2"), ([5, 2], "P2"), ([5, 2], "Q2")])
def test_a_press_fit_is_measured_between_the_curved_faces(counts, element):
    """Chords of these arcs, even between all nodes, would miss by three times the fit."""
    lower = block(counts, element, -0.5, 0.5)
    mesh = joined(lower, block([7, 3][: len(counts)], element, -0.001))
    on, to = faces(mesh, lower.cell_count, gap=-0.001)
    points, angles, radii = (
        mesh.points.copy(),
        np.pi / 2 * mesh.points[:, 0],
        1 + mesh.points[:, -1],
    )
    points[:, 0], points[:, -1] = radii * np.sin(angles), radii * np.cos(angles)
    found = integrals(mesh, points, on, to, 0.01)
    assert found.gaps / found.areas == pytest.approx(-0.001, rel=0.02)
    assert found.areas.sum() == pytest.approx(np.pi / 2, rel=1e-3)


def test_the_search_finds_all_balls_that_touch_whatever_their_sizes():
    random = np.random.default_rng(1)
    centres, radii = random.random((2, 300, 3)), 0.3 * random.random((2, 300)) ** 6
    apart = np.linalg.norm(centres[0][:, None] - centres[1], axis=2)
    found = touching_balls(centres[0], radii[0], centres[1], radii[1])
    assert np.array_equal(found, np.nonzero(apart <= radii[0][:, None] + radii[1]))


@pytest.mark.slow
def test_ten_times_the_facets_give_ten_times_the_candidates(monkeypatch):
    """The meshes are graded, with facets at one corner a hundredth of those at the other."""
    counts = []

    def counted(*balls):
        found = touching_balls(*balls)
        counts[-1] += len(found[0])
        return found

    monkeypatch.setattr(pairing, "touching_balls", counted)
    for across in (20, 63):
        lower = block([across] * 2, "Q1", -1)
        mesh = joined(lower, block([across * 6 // 5] * 2, "Q1", 0))
        on, to = faces(mesh, lower.cell_count)
        points = mesh.points.copy()
        points[:, :2] *= 100 ** points[:, :2].mean(axis=1, keepdims=True)
        counts.append(0)
        integrals(mesh, points, on, to, 1 / across)
    assert 8 < counts[1] / counts[0] < 12
