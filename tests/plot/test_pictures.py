"""What 3D pictures show, judged by their geometry and by their pixels."""

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imread

import gpuplast as gp
from gpuplast.cli import main
from gpuplast.mesh.seams import split_by_material
from gpuplast.plot.picture import Picture
from gpuplast.plot.surface import Surface, normals_of
from gpuplast.plot.view import frame_of, on_screen
from tests.support import ROOT

ELEMENTS = ["P1", "P2", "Q1", "Q2"]


def pixels_of(axes):
    """(rows from the bottom, columns, RGB)."""
    (canvas := FigureCanvasAgg(axes.figure)).draw()
    return np.asarray(canvas.buffer_rgba())[::-1, :, :3].astype(int)


def colour_at(axes, pixels, point, reach=0):
    """The darkest within that `reach`."""
    column, row, _ = on_screen(axes, np.array([point], dtype=float))[0].astype(int)
    near = pixels[row - reach : row + reach + 1, column - reach : column + reach + 1].reshape(-1, 3)
    return near[near.sum(axis=1).argmin()]


def length_of(surface, segments):
    ends = surface.at_vertices(surface.mesh.points)[segments].round(9)
    ends = np.unique(np.hstack([ends.min(axis=1), ends.max(axis=1)]), axis=0)
    return np.linalg.norm(ends[:, 3:] - ends[:, :3], axis=1).sum()


@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize(
    ("cut", "area"),
    [("x < 0.4", 1), ("x >= 1 / 3", 1), ("x + y + z < 1.5", 3 * 3**0.5 / 4), ("x < 2", 0)],
)
def test_a_section_has_its_area_and_the_values_there(element, cut, area):
    mesh = gp.box_mesh([1, 1, 1], [3, 3, 3], element)
    surface = Surface(mesh, cut)
    points = surface.at_vertices(mesh.points)
    normals = normals_of(points, surface.triangles[surface.section])
    assert np.linalg.norm(normals, axis=1).sum() / 2 == pytest.approx(area)
    assert surface.at_vertices(mesh.points @ [1, 2, 3]) == pytest.approx(points @ [1, 2, 3])
    rest = normals_of(points, surface.triangles[: surface.section.start]).sum(axis=0)
    assert np.linalg.norm(rest) / 2 == pytest.approx(area, abs=1e-12)  # together they are closed


@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize(("cut", "length"), [(None, 12 + 4), ("x < 0.4", 4 * 0.4 + 8 + 2.8)])
def test_edges_are_the_creases_and_the_borders_of_materials(element, cut, length):
    mesh = gp.box_mesh([1, 1, 1], [2, 2, 2], element)
    layers = (mesh.centroids[:, 1] > 0.5).astype(int)
    surface = Surface(split_by_material(mesh, layers, layers >= 0).mesh, cut)
    assert length_of(surface, surface.edges) == pytest.approx(length)


def test_hidden_edges_are_left_out_and_faces_are_lit_apart():
    mesh = gp.box_mesh([1, 1, 1], [2, 2, 2], "Q1")
    axes = gp.plot_field(mesh, 0 * mesh.points[:, 0], limits=(0, 1), view=[1, 0.8, 1.5])
    pixels = pixels_of(axes)
    assert colour_at(axes, pixels, [1, 0.5, 1], reach=2).sum() < 250
    assert colour_at(axes, pixels, [0, 0.3, 0], reach=2).sum() > 400
    faces = [colour_at(axes, pixels, 0.5 + 0.5 * way).sum() for way in np.eye(3)]
    assert np.diff(np.sort(faces)).min() > 30


def test_a_colour_is_that_of_the_bar_at_the_nearest_face():
    mesh = gp.box_mesh([1, 1, 1], [1, 1, 1], "Q1")
    axes = gp.plot_field(mesh, mesh.points @ [1, 0, 2], view=[0, 0, 1])
    for eye, value in ((0, 2.3), (180, 0.3)):  # it follows the axes when they are turned
        axes.view_init(0, eye, vertical_axis="y")
        found = colour_at(axes, pixels_of(axes), [0.3, 0.5, 0.5])
        wanted = np.array(axes.collections[0].to_rgba(value)[:3])
        assert found / found.max() == pytest.approx(wanted / wanted.max(), abs=0.03)


@pytest.mark.parametrize("size", [[1, 1, 1], [30, 1, 1], [1, 30, 1], [1e-6, 2e-6, 1e-7]])
@pytest.mark.parametrize("view", [None, [0, 1, 0], [-1, -2, 3]])
def test_a_body_fills_its_frame(size, view):
    mesh = gp.box_mesh(size, [1, 1, 1], "Q1")
    axes = gp.plot_mesh(mesh, view=view, axes=Figure().add_subplot(projection="3d"))
    frame = axes.get_position(original=True).transformed(axes.figure.transFigure)
    places = on_screen(axes, mesh.points)[:, :2]
    assert ((places >= frame.min) & (places <= frame.max)).all()
    assert (np.ptp(places, axis=0) / frame.size).max() > 0.85
    if view:
        assert frame_of(axes)[2] == pytest.approx(view / np.linalg.norm(view), abs=1e-9)


def test_the_default_view_faces_the_cut_or_else_the_motion():
    mesh = gp.box_mesh([1, 1, 1], [4, 4, 4], "Q1")
    for sign, cut in ((1, "z < 0.6"), (-1, "z > 0.6")):
        assert sign * Picture(Surface(mesh, cut)).eye[2] > 0.5
        motion = np.exp(9 * sign * mesh.points[:, :1])
        assert sign * Picture(Surface(mesh), interest=motion).eye[0] > 0.5


def test_a_finished_run_is_drawn_again_with_a_cut(tmp_path):
    run = ["run", str(ROOT / "examples/elastic-3d.toml"), "--out", str(tmp_path), "--quiet"]
    run.append("--set=mesh.cells=[4, 4, 1]")
    assert main(run) == 0
    whole, history = imread(tmp_path / "fields.png"), (tmp_path / "history.csv").read_text()
    assert main([*run, "--resume", "--set=output.cut=x < 7", "--set=output.view=[1, 1, 1]"]) == 0
    assert not np.array_equal(imread(tmp_path / "fields.png"), whole)
    assert (tmp_path / "history.csv").read_text() == history


@pytest.mark.parametrize(
    ("case", "key", "value", "complaint"),
    [
        ("3d", "cut", "x == 5", "not one inequality"),
        ("3d", "cut", "x < 5 and y", "not one inequality"),
        ("3d", "cut", "x > 50", "holds nowhere"),
        ("3d", "cut", "q > 5", "'q'"),
        ("3d", "cut", 5, "text"),
        ("3d", "view", [0, 0, 0], "it is zero"),
        ("3d", "view", "top", "list"),
        ("2d", "view", [0, 0, 1], "from the front"),
    ],
)
def test_a_bad_cut_or_view_is_named_before_any_solve(case, key, value, complaint):
    with pytest.raises(gp.InputError, match=f"output.{key}: .*{complaint}"):
        gp.check(gp.read_case(ROOT / f"examples/elastic-{case}.toml", {f"output.{key}": value}))


@pytest.mark.slow
def test_a_cut_that_leaves_only_absent_cells_costs_no_result(tmp_path):
    changes = {"mesh.cells": [5, 10, 5], "steps.count": 1, "model.formulation": "b-bar"}
    changes |= {"mesh.element": "Q1", "output.cut": "min(x - 14, y - 8, z - 14) > 0"}
    gp.solve(gp.read_case(ROOT / "examples/excavation.toml", changes), tmp_path, backend="cpu")
    assert (tmp_path / "fields.png").exists()


@pytest.mark.slow
def test_the_picture_of_a_model_shows_a_foundation_in_its_stages(tmp_path):
    model = gp.Model(
        gp.box_mesh([4, 1], [8, 2], "Q1"), gp.Elastic(young=1e3, poisson=0.3),
        gp.Support("x == 0", ux=0, uy=0), gp.Pressure("y == 1", 1),
        constraints=gp.Foundation("y == 0", 5, stages=[2]), stages=[gp.Stage(), gp.Stage()],
    )  # fmt: skip
    gp.check(model, backend="cpu", plot=tmp_path / "model.png")
    colours = np.round(255 * imread(tmp_path / "model.png")[..., :3])
    is_green = (colours == (0x1B, 0x5E, 0x20)).all(axis=2)[: 3 * len(colours) // 4]  # no legend
    first_stage, second_stage = np.array_split(is_green, 2, axis=1)
    assert not first_stage.any()
    assert second_stage.any()
