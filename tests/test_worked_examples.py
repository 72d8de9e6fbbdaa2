"""The examples that go from a drawing to a number give the number of their source."""

import numpy as np
import pytest

import gpuplast as gp
from tests.support import ROOT, import_gmsh

pytestmark = pytest.mark.slow


def solved(name, overrides=None):
    import_gmsh()
    return gp.solve(gp.read_case(ROOT / "examples" / name, overrides), backend="cpu")


def test_the_link_converges_on_howlands_stress():
    runs = [solved("link.toml", {"mesh.refine": level}).history for level in (0, 1)]
    assert [run["hole.sxx"][-1] for run in runs] == pytest.approx([432, 432], rel=0.01)
    assert runs[1]["net_section.fx"][-1] == pytest.approx(-100 * 20 * 2)


def test_the_nozzles_limit_load_is_near_that_of_the_pressure_area_method():
    """That method balances the pressure on an area with the steel within √(D t) of the corner."""
    changes = {"material.yield_stress": 240, "analysis.type": "limit-load"}
    limit = 10 * solved("nozzle.toml", changes).summary["limit_load_factor"]
    along_head, along_pipe = (1020 * 20) ** 0.5, (115 * 15) ** 0.5
    steel = 20 * (along_head + 15) + 15 * along_pipe
    wetted = 500**2 / 2 * (along_head + 65) / 510 + 50 * (along_pipe + 20)
    assert limit == pytest.approx(240 * steel / (wetted + steel / 2), rel=0.1)
    assert limit < 2 * 240 * np.log(520 / 500)  # Hill's sphere, with no hole


def test_the_pits_wall_lies_between_free_and_fixed_earth_support():
    """Both are beams under Rankine's pressures, from the anchor at a depth of 1.5 downwards.

    With free support the wall is just long enough to balance about its anchor. With fixed support
    it has a hinge where the net pressure is zero, as in Blum's equivalent beam.
    """
    depths, step = np.linspace(0, 12, 12001, retstep=True)
    active = np.tan(np.radians(45 - 33 / 2)) ** 2
    pressures = np.maximum(19 * depths * active - 2 * 3 * active**0.5, 0)
    pressures -= (depths > 8) * (19 * (depths - 8) / active + 2 * 3 / active**0.5)
    pushed, about_anchor = step * pressures.cumsum(), step * (pressures * (depths - 1.5)).cumsum()

    def largest_moment(end):
        pull = pushed[end] - about_anchor[end] / (depths[end] - 1.5)
        return step * (pull * (depths > 1.5) - pushed)[:end].cumsum().max()

    fixed, free = (
        largest_moment(np.flatnonzero((depths > 8) & (each < 0))[0])
        for each in (pressures, about_anchor)
    )
    assert [fixed, free] == pytest.approx([153, 208], abs=0.5)  # as the gallery has them
    result = solved("anchored_pit.toml")
    history, wall = result.history, result.diagram("wall")
    assert fixed < history["wall.moment"][-1] < free

    assert history["anchor.force"][history["stage"] == 4][-1] == pytest.approx(300)
    before, after = wall["shear"][(wall["stage"] == 5) & np.isclose(wall["distance"], 1.5)]
    across = history["anchor.force"][-1] / 2.5 * 16 / np.hypot(16, 8)
    assert before - after == pytest.approx(across, rel=1e-6)
    weight = 19 * (45 * 20 - 10 * 8) + (25 - 19) * 0.8 * 12
    assert result.summary["total_reaction"] == pytest.approx([0, weight], abs=1e-6 * weight)
