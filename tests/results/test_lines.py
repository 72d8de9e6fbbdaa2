"""Values along lines, and linearised stresses."""

import numpy as np
import pytest

import gpuplast as gp
from tests.results.test_sections import SOFT, cantilever, ground
from tests.support import last_row, moved

INNER, OUTER, PRESSURE = 100, 150, 60


def tube(element="Q2", cells=(8, 24), **keys):
    """A quarter of a thick tube in plane strain, with a line through its wall at 20°."""
    box = gp.box_mesh([1, 1], cells, element)
    radii, angles = INNER + 50 * box.points[:, 0], np.pi / 2 * box.points[:, 1]
    mesh = moved(box, radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))
    way = np.array([np.cos(np.pi / 9), np.sin(np.pi / 9)])
    return gp.Model(
        mesh, SOFT, [gp.Support("x == 0", ux=0), gp.Support("y == 0", uy=0)],
        gp.Pressure(f"hypot(x, y) == {INNER}", PRESSURE),
        lines=gp.Line("wall", INNER * way, OUTER * way, **keys),
    )  # fmt: skip


def mises(radial, hoop):
    axial = 0.3 * 2 * PRESSURE * INNER**2 / (OUTER**2 - INNER**2)
    return (((radial - hoop) ** 2 + (hoop - axial) ** 2 + (axial - radial) ** 2) / 2) ** 0.5


def lame():
    """The stresses are A ∓ B / r². These are A, B, and the membrane and bending parts of B / r²."""
    a = PRESSURE * INNER**2 / (OUTER**2 - INNER**2)
    b, thickness = a * OUTER**2, OUTER - INNER
    mean = b / (INNER * OUTER)
    return a, b, mean, 6 / thickness**2 * (125 * thickness * mean - b * np.log(OUTER / INNER))


def test_a_line_matches_lames_tube(backend):
    result, (a, b, mean, bending) = gp.solve(tube(), backend=backend), lame()
    assert result.history["wall.membrane"] == pytest.approx(mises(a - mean, a + mean), rel=5e-3)
    inside = mises(a - mean - bending, a + mean + bending)
    assert result.history["wall.membrane_bending"] == pytest.approx(inside, rel=5e-3)
    table = result.line("wall")
    radii = INNER + table["distance"]
    assert table["mises"] == pytest.approx(mises(a - b / radii**2, a + b / radii**2), rel=5e-3)
    motion = 1.3 / 1000 * (0.4 * a * radii + b / radii)
    assert np.hypot(table["ux"], table["uy"]) == pytest.approx(motion, rel=1e-4)
    assert table["membrane_bending"][0] == pytest.approx(result.history["wall.membrane_bending"][0])


def test_asme_gives_the_radial_stress_no_bending_part():
    a, _, mean, bending = lame()
    found = last_row(tube(bending="normal"))["wall.membrane_bending"]
    assert found == pytest.approx(mises(a - mean, a + mean + bending), rel=5e-3)


@pytest.mark.slow
def test_a_line_may_end_on_a_curved_face_that_flat_facets_cut_off():
    a, _, mean, _ = lame()
    found = last_row(tube("Q1", (24, 24)))["wall.membrane"]
    assert found == pytest.approx(mises(a - mean, a + mean), rel=0.01)


def test_a_line_has_no_values_where_a_stage_has_removed_the_cells(tmp_path):
    model = ground(
        stages=gp.Stage("dig", remove="y > 2"), lines=gp.Line("bore hole", [2, 0], [2, 3]),
        output=gp.Output(plots=False, fields="none"),
    )  # fmt: skip
    gp.solve(model, tmp_path, backend="cpu")
    table = gp.load_result(tmp_path).line("bore hole")
    is_there = table["y"] <= 2
    assert np.isnan(table["syy"][~is_there]).all()
    assert table["syy"][is_there] == pytest.approx(-10 * (2 - table["y"][is_there]), abs=1e-5)
    assert table["pore_pressure"][is_there] == pytest.approx(10 * (4 - table["y"][is_there]))
    assert table["membrane_syy"][0] == pytest.approx(-10, rel=5e-3)
    gp.solve(model.replace(lines=[]), tmp_path, backend="cpu")
    assert not (tmp_path / "line-bore hole.csv").exists()


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        (gp.Line("a", [1, 0], [1, 2]), r"line\[0\].to: the line is outside the body at \(1, 2\)"),
        (gp.Line("a", [1, 0, 0], [1, 1]), r"line\[0\].from: the list has length 3"),
        (gp.Line("a", [1, 0], [1, 1], bending="asme"), r"line\[0\].bending"),
        ([gp.Line(name, [1, 0], [1, 1]) for name in "aA"], r"line\[1\].name: 'A' is taken"),
    ],
)
def test_a_bad_line_is_named_before_any_solve(lines, complaint):
    with pytest.raises(gp.InputError, match=complaint):
        gp.check(cantilever(lines=lines), backend="cpu")
