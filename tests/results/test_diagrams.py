"""The forces along beams, walls and piles, held to statics."""

import numpy as np
import pytest

import gpuplast as gp
from tests.results.test_sections import EXACT, SOFT, by_statics, cantilever, ground
from tests.support import history_resumed_after, moved

BEAM = gp.Diagram("beam", [0, 0.5], [4, 0.5])


def diagram_of(model, name="beam", backend="cpu"):
    return gp.solve(model, backend=backend).diagram(name)


def columns(table):
    return np.array([table["axial"], table["shear"], table["moment"]])


def test_a_diagram_of_a_cantilever_is_that_of_statics(backend):
    result = gp.solve(cantilever(diagrams=BEAM), backend=backend)
    table = result.diagram("beam")
    assert table["distance"] == pytest.approx(np.linspace(0, 4, 9))
    assert columns(table) == pytest.approx(by_statics(table["distance"]), **EXACT)
    assert result.history["beam.moment"][-1] == pytest.approx(by_statics(0)[2], **EXACT)
    at_tip = (result.mesh.points == [4, 0.5]).all(axis=1)
    assert table["uy"][-1] == pytest.approx(result.fields()["displacement"][at_tip, 1].item())


def test_a_diagram_needs_no_cells_to_end_at_its_stations():
    mesh = gp.box_mesh([4, 1], [16, 4], "Q2")
    x, y = mesh.points.T
    slanted = moved(mesh, np.column_stack([x + 0.1 * x * (4 - x) * (y - 0.3), y]))
    table = diagram_of(cantilever(diagrams=BEAM, sections=[]).replace(mesh=slanted))
    wanted = by_statics(table["distance"])
    assert len(table["distance"]) > 60
    assert (abs(columns(table) - wanted).max(axis=1) < 2e-3 * abs(wanted).max(axis=1)).all()


def test_the_shear_jumps_at_a_support_and_the_sign_follows_the_axis():
    supports = [gp.Support("x == 0 and y == 0", ux=0, uy=0), gp.Support("x == 3 and y == 0", uy=0)]
    diagrams = [BEAM, gp.Diagram("back", [4, 0.5], [0, 0.5])]
    model = gp.Model(cantilever().mesh, SOFT, supports, gp.Pressure("y == 1", 3), diagrams=diagrams)
    result = gp.solve(model, backend="cpu")
    table, back = result.diagram("beam"), result.diagram("back")
    x = table["distance"]
    assert table["shear"][x == 3] == pytest.approx([5, -3], **EXACT)
    assert table["moment"] == pytest.approx(4 * x - 1.5 * x**2 + 8 * (x - 3).clip(0), **EXACT)
    assert back["moment"][::-1] == pytest.approx(-table["moment"], **EXACT)


def test_a_column_of_ground_carries_its_weight_down_to_its_toe():
    column = gp.Diagram("pile", [1.5, 3], [1.5, 1], region="1 < x < 2 and y > 1")
    table = diagram_of(ground(diagrams=column), "pile")
    assert table["axial"][:2] == pytest.approx([-10, -30], **EXACT)
    assert table["axial"][2] == pytest.approx(-50, rel=0.04)  # its corners take a cell's stress
    assert columns(table)[1:] == pytest.approx(0, abs=1e-6)


def test_a_wall_has_each_stage_and_keeps_them_through_a_resume(tmp_path, monkeypatch):
    """It is soil at first. Then it is concrete, and a strut helps it to hold back a pressure."""
    soil = {"young": 1e4, "poisson": 0.3, "unit_weight": 20}
    materials = [
        gp.Elastic(**soil, region="x < 1 or x > 2"),
        gp.Elastic(**soil, region="1 < x < 2", stages=["rest"]),
        gp.Elastic(young=1e6, poisson=0.2, unit_weight=25, region="1 < x < 2", stages=["dig"]),
    ]
    model = ground(
        stages=[gp.Stage("rest"), gp.Stage("dig", remove="y > 1 and (x < 1 or x > 2)")],
        bars=gp.Bar([1.5, 2.5], [3.5, 0.5], 1e4, name="strut", free_length=8**0.5, stages=["dig"]),
        diagrams=gp.Diagram("wall", [1.5, 3], [1.5, 1], region="1 < x < 2"),
        output=gp.Output(plots=False),
    )  # fmt: skip
    load = gp.Pressure("x == 1 and y >= 1", "10 * (3 - y)", side="x > 1", stages=["dig"])
    model = model.replace(materials=materials, water=None, loads=load)
    history = history_resumed_after(1, model, tmp_path, monkeypatch)
    table, push = gp.load_result(tmp_path).diagram("wall"), -history["strut.force"][-1] / 2**0.5
    at_rest, dug = (columns(table)[:, table["stage"] == number] for number in (1, 2))
    assert at_rest[0] == pytest.approx([0, -10, -20, -40], **EXACT)
    assert push > 1
    assert table["distance"][table["stage"] == 2] == pytest.approx([0, 0.5, 0.5, 1, 2])
    assert dug[:, 3] == pytest.approx([push - 25, push - 5, 10 / 6 - push / 2], **EXACT)
    assert dug[1, 2] - dug[1, 1] == pytest.approx(push, **EXACT)
    again = gp.solve(model, tmp_path, backend="cpu", resume=True)
    assert again.diagram("wall")["moment"].tolist() == table["moment"].tolist()
    assert again.bars()["force"] == pytest.approx([history["strut.force"][-1]] * 2)


@pytest.mark.slow
def test_a_diagram_in_3d_has_torque():
    model = gp.Model(
        gp.box_mesh([3, 1, 1], [3, 2, 2], "P2"), SOFT, gp.Support("x == 0", ux=0, uy=0, uz=0),
        gp.Force("x == 3 and y == 1 and z == 1", [0, 4, 3]),
        diagrams=gp.Diagram("beam", [0, 0.5, 0.5], [3, 0.5, 0.5]),
    )  # fmt: skip
    table = diagram_of(model)
    assert table["torque"] == pytest.approx(-0.5, **EXACT)
    assert table["shear"] == pytest.approx(5, **EXACT)
    assert table["moment"] == pytest.approx([15, 10, 5, 0], **EXACT)


@pytest.mark.slow
def test_a_ring_has_the_forces_of_its_sections():
    """The hoop stress takes the pressure, so the shear is not its sum."""
    mesh = gp.box_mesh([1, 4], [2, 4])
    model = gp.Model(
        moved(mesh, mesh.points + np.array([2, 0])), SOFT, gp.Support("y == 0", ux=0, uy=0),
        gp.Pressure("x == 2", 5), kind="axisymmetric",
        sections=gp.Section("cut", "y == 1", "y < 1"),
        diagrams=gp.Diagram("beam", [2.5, 0], [2.5, 4]),
    )  # fmt: skip
    result = gp.solve(model, backend="cpu")
    cut = [result.history[f"cut.{key}"][-1] for key in ("fy", "fx", "mz")]
    assert columns(result.diagram("beam"))[:, 1] == pytest.approx(
        cut * np.array([1, -1, 1]), **EXACT
    )


@pytest.mark.parametrize(
    ("diagram", "complaint"),
    [
        (gp.Diagram("a", [0, 0.5], [5, 0.5]), r"diagram\[0\].to: it lies 1 beyond"),
        (gp.Diagram("a", [1, 0.5], [1, 0.5]), r"diagram\[0\].to: it ends where it starts"),
        (gp.Diagram("a/b", [0, 0.5], [4, 0.5]), r"diagram\[0\].name: .*part of a file's name"),
        (gp.Diagram("a", [0, 0.5], [4, 0.5], region="x > 9"), r"diagram\[0\].region"),
    ],
)
def test_a_bad_diagram_is_named_before_any_solve(diagram, complaint):
    with pytest.raises(gp.InputError, match=complaint):
        gp.check(cantilever(diagrams=diagram), backend="cpu")


def test_a_peak_of_the_moment_between_two_stations_is_found():
    """A beam of three cells on two supports has w L² / 8 in the middle of a cell."""
    supports = [gp.Support("x == 0 and y == 0.5", ux=0), gp.Support("x == 0 or x == 4", uy=0)]
    model = gp.Model(
        gp.box_mesh([4, 1], [3, 1], "Q2"), SOFT, supports, gp.Pressure("y == 1", 0.5), diagrams=BEAM
    )
    result = gp.solve(model)
    assert result.history["beam.moment"][-1] == pytest.approx(1, rel=1e-4)
    assert result.diagram("beam")["distance"] == pytest.approx([0, 4 / 3, 2, 8 / 3, 4], abs=0.02)


def test_a_clamped_block_adds_no_shear_of_its_own():
    table = diagram_of(cantilever(diagrams=BEAM).replace(supports=gp.Support("x <= 1", ux=0, uy=0)))
    assert abs(table["shear"]).max() == pytest.approx(-by_statics(1)[1], **EXACT)
    assert abs(table["moment"]).max() == pytest.approx(-by_statics(1)[2], **EXACT)


def test_a_pile_on_the_axis_of_symmetry_has_no_shear_or_moment():
    model = gp.Model(
        gp.box_mesh([1, 4], [2, 4], "Q2"), SOFT, gp.Support("y == 0", ux=0, uy=0),
        gp.Pressure("y == 4", 2), kind="axisymmetric", diagrams=gp.Diagram("beam", [0, 4], [0, 0]),
    )  # fmt: skip
    assert columns(diagram_of(model)) == pytest.approx(np.outer([-2 * np.pi, 0, 0], np.ones(5)))
