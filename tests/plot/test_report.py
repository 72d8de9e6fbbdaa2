"""What the pictures of a run show, and which files it writes."""

import runpy

import numpy as np
import pytest
from matplotlib import pyplot

import gpuplast as gp
from gpuplast.mesh.seams import split_by_material
from gpuplast.plot import preview, report
from gpuplast.plot.contact import contact_figure
from gpuplast.plot.frame import Frame
from gpuplast.plot.picture import Picture
from gpuplast.plot.surface import Surface
from tests.results.test_maxima import STEEL
from tests.results.test_sections import SOFT, cantilever, ground
from tests.support import FAULTS, history_resumed_after, joined, moved


@pytest.fixture
def figures(monkeypatch):
    """The figures that a run draws. Their files stay empty, which saves most of the time."""
    drawn = []
    monkeypatch.setattr(report, "png_of", lambda figure: drawn.append(figure) or b"")
    return drawn


def panels_of(figure):
    """The label of each colour bar, with its limits."""
    bars = [axes._colorbar for axes in figure.axes if hasattr(axes, "_colorbar")]
    return {bar.ax.get_ylabel(): (bar.norm.vmin, bar.norm.vmax) for bar in bars}


@pytest.mark.slow
def test_a_notebook_gets_the_pictures_that_are_asked_for_and_no_others(capsys, tmp_path):
    pyplot.close("all")
    gp.solve(cantilever(), tmp_path, backend="cpu")
    runpy.run_path(str(FAULTS / "notebook-shows-nothing/show.py"))
    assert capsys.readouterr().out.endswith(": 3\n")
    pyplot.close("all")


def test_no_picture_shows_more_stress_than_the_steel_carries(tmp_path, figures):
    """The elastic material beside it keeps its extrapolated peak."""
    steel = gp.VonMises(young=1000, poisson=0.3, yield_stress=10, region="y < 0.5")
    materials = [steel, gp.Elastic(young=1000, poisson=0.3, region="y > 0.5")]
    steps = gp.Steps([0, 0.35], count=2)
    model = cantilever(material=STEEL, steps=steps, lines=gp.Line("top", [0, 1], [4, 1]))
    solved = gp.solve(model, tmp_path, backend="cpu")
    assert min(solved.fields()["mises"].max(), solved.line("top")["mises"].max()) > 11
    assert panels_of(figures[-2])["mises"][1] == pytest.approx(10)
    assert figures[-1].axes[1].lines[0].get_ydata().max() == pytest.approx(10)
    for axes in (solved.plot_field(), gp.load_result(tmp_path).plot_field(step=2)):
        assert panels_of(axes.figure)["mises"][1] == pytest.approx(10)
        assert [text.get_text() for text in axes.texts] == ["max 10"]
    across = gp.Line("root", [0, 0], [0, 1])
    both = gp.solve(model.replace(materials=materials, lines=across), tmp_path, backend="cpu")
    drawn = figures[-1].axes[1].lines[0].get_ydata()
    assert [drawn[0], drawn[-1]] == pytest.approx([10, both.line("root")["mises"][-1]])
    in_steel, in_other = (np.nanmax(both.fields(material=k)["mises"]) for k in (0, 1))
    assert min(in_steel, in_other) > 10.1
    assert panels_of(both.plot_field(cut="y < 0.4").figure)["mises"][1] == pytest.approx(10)
    assert panels_of(both.plot_field().figure)["mises"][1] == pytest.approx(in_other)


def test_the_user_chooses_the_fields_and_the_extreme_is_marked(tmp_path, figures):
    model = cantilever(output=gp.Output(plots=["uy", "sxx", "stress"]))
    motions = gp.solve(model, tmp_path, backend="cpu").fields()["displacement"]
    assert list(panels_of(figures[-1])) == ["uy", "sxx", "|stress|"]
    axes, node = figures[-1].axes[0], motions[:, 1].argmin()
    assert axes.texts[0].get_text() == f"min {motions[node, 1]:.4g}"
    magnification = float(axes.get_title().split()[-1])
    place = model.mesh.points[node] + magnification * motions[node]
    assert axes.lines[-1].get_xydata()[0] == pytest.approx(place)
    with pytest.raises(gp.InputError, match=r"output\.plots: 'uz' is not known"):
        gp.check(model.replace(output=gp.Output(plots=["uz"])), backend="cpu")


def test_each_stage_of_ground_shows_its_settlement(tmp_path, figures, monkeypatch):
    model = ground(
        stages=[gp.Stage("dig / 1", remove="y > 2"), gp.Stage()],
        loads=gp.Pressure("y == 2", 100, stages=[2]),
    )
    history_resumed_after(1, model, tmp_path, monkeypatch)
    assert {"stage-1-dig-1.png", "stage-2.png"} < {path.name for path in tmp_path.iterdir()}
    first, second = [each for each in figures if each.get_suptitle().startswith("stage")][:2]
    assert first.get_suptitle() == "stage 'dig / 1'"
    per_pressure = 2 * 1.3 * 0.4 / 0.7 / 1e4
    assert panels_of(first)["settlement"] == pytest.approx((-10 * per_pressure, 0))
    assert panels_of(second)["settlement"] == pytest.approx((0, 90 * per_pressure))


def test_check_draws_a_bar_as_a_line_in_the_stages_that_have_it(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(preview, "png_of", lambda figure: drawn.append(figure) or b"")
    model = ground(
        stages=[gp.Stage(), gp.Stage()], bars=gp.Bar([0.5, 2.5], [3, 1], 100, stages=[2])
    )
    gp.check(model, backend="cpu", plot=tmp_path / "model.png")
    labels = [text.get_text() for text in drawn[0].legends[0].texts]
    assert labels == ["material 0", "support", "bar", "water table"]
    before, after = (axes.collections for axes in drawn[0].axes[-2:])
    assert len(after) == len(before) + 1
    ends = np.vstack(after[-1].get_segments())[[0, -1]]
    assert ends == pytest.approx(np.array([[0.5, 2.5], [3, 1]]))


def test_a_users_own_file_stays_unless_the_run_needs_its_name(tmp_path):
    (tmp_path / "line-a.csv").write_text("mine")
    model = cantilever(output=gp.Output(plots=False))
    gp.solve(model, tmp_path, backend="cpu")
    with pytest.raises(gp.InputError, match=r"holds line-a\.csv, which gpuplast did not write"):
        gp.solve(model.replace(lines=gp.Line("a", [1, 0], [1, 1])), tmp_path, backend="cpu")
    assert (tmp_path / "line-a.csv").read_text() == "mine"


@pytest.mark.slow
def test_finite_strain_is_drawn_to_scale_with_no_word_of_small_strain(tmp_path, figures):
    model = cantilever(strain="finite", steps=gp.Steps([0, 0.02], count=1))
    result = gp.solve(model, tmp_path, backend="cpu")
    assert figures[-1].axes[0].get_title() == result.plot_field().get_title() == "displacements × 1"
    pulled = [*model.supports, gp.Support("x == 4", ux=1)]
    summary = gp.solve(model.replace(supports=pulled, steps=gp.Steps()), backend="cpu").summary
    assert summary["largest_strain"] > 0.2
    assert not summary["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize("d", [2, 3])
def test_contact_and_bars_have_their_fields_and_pictures(d, tmp_path):
    low, high = (gp.box_mesh([1] * d, [count] * d, "Q1") for count in (2, 3))
    up, plane = np.eye(d)[1], {"uz": 0} if d == 3 else {}
    model = gp.Model(
        joined(low, moved(high, high.points + up)), SOFT,
        [gp.Support("y == 0", uy=0), gp.Support("x >= 0", ux=0, **plane)], gp.Pressure("y == 2", 3),
        contacts=gp.Contact("y == 1", "y == 1", side="y < 1"),
        bars=gp.Bar([0.3] * d, 0.3 + 0.5 * up, 1e-3),
        sections=gp.Section("seat", "y == 1", "y > 1"),
    )  # fmt: skip
    gp.solve(model, tmp_path, backend="cpu")
    result = gp.load_result(tmp_path)
    pressures = result.fields()["contact_pressure"]
    assert pressures == pytest.approx(3.0 * (result.mesh.points[:, 1] == 1), rel=1e-4)
    assert result.history["seat.fy"][-1] == pytest.approx(3)
    assert result.bars()["force"] == pytest.approx(-3e-6 * 1.3 * 0.4 / 0.7, rel=1e-4)
    assert {"contact.png", "bars.png", "bars.vtu"} < {path.name for path in tmp_path.iterdir()}


def test_the_curve_along_a_contact_goes_round_its_corner():
    mesh = gp.box_mesh([3, 2], [3, 2], "Q1")
    x, y = mesh.points.T
    fields = {"contact_pressure": 1 + x + 2 - y, "contact_shear": 0 * mesh.points}
    split = split_by_material(mesh, np.zeros(6, dtype=int), np.ones(6, dtype=bool))
    frame = Frame(split, fields, contacts={"seat": np.flatnonzero((x == 0) | (y == 0))})
    figure = contact_figure("", frame, Picture(Surface(mesh)), 1)
    places, pressures = figure.axes[-1].lines[0].get_data()
    assert places == pytest.approx(np.arange(6))
    assert pressures == pytest.approx(1 + np.arange(6))


def test_the_caption_tells_map_coordinates_apart():
    mesh = gp.box_mesh([60, 30, 8], [1, 1, 1], "Q1")
    axes = gp.plot_mesh(moved(mesh, mesh.points + np.array([5e5, 5e6, 0])))
    assert axes.collections[0]._caption == "x 500000 to 500060, y 5000000 to 5000030, z 0 to 8"
    pyplot.close(axes.figure)
