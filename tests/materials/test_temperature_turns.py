"""Peaks and dips of tables in temperature, which no increment may pass over in silence."""

import numpy as np
import pytest

import gpuplast as gp
from tests.materials.test_temperature import DIP, bar, last_step, table


@pytest.mark.slow
def test_a_stretched_bar_yields_at_a_dip_of_its_strength_inside_a_step(backend):
    steel = gp.VonMises(young=2e5, poisson=0.3, yield_stress=DIP)
    model = bar(
        steel, gp.Temperature(300, path=[0, 0, 1, 0]), False, steps=gp.Steps([0, 1, 1, 1], 1)
    )
    model = model.replace(supports=[*model.supports, gp.Support("x == 2", ux=2e-3)])
    simulation, rows = last_step(model, backend)
    assert [row["time"] for row in rows] == pytest.approx([1, 1.4, 2, 2.6, 3])
    assert simulation.points().stress[:, 0] == pytest.approx(100)


def test_a_held_bar_yields_at_the_peak_of_its_thermal_strain_between_two_rows():
    """The strain T (4e-5 − 2e-7 T) is 0.002 at 100, and zero again at 200."""
    expansion = table(4e-5, 0, temperature=(0, 200), zero=0)
    steel = gp.VonMises(young=2e5, poisson=0.3, yield_stress=300, expansion=expansion)
    simulation, _ = last_step(bar(steel, gp.Temperature(200), start=0, steps=gp.Steps(count=1)))
    assert simulation.points().stress[:, 0] == pytest.approx(2e5 * 0.002 - 300)


@pytest.mark.slow
def test_a_deck_warns_of_a_dip_inside_its_increment(tmp_path, caplog):
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    nodes = "\n".join(f"{k}, {x}, {y}" for k, (x, y) in enumerate(corners, 1))
    (deck := tmp_path / "dip.inp").write_text(
        f"*NODE, NSET=N\n{nodes}\n*ELEMENT, TYPE=CPE4, ELSET=E\n1, 1, 2, 3, 4\n"
        "*MATERIAL, NAME=M\n*ELASTIC\n2e5, 0.3\n*PLASTIC\n300, 0, 0\n100, 0, 50\n300, 0, 100\n"
        "*SOLID SECTION, ELSET=E, MATERIAL=M\n*INITIAL CONDITIONS, TYPE=TEMPERATURE\nN, 0\n"
        "*STEP\n*STATIC\n*BOUNDARY\n1, 1, 2\n4, 1\n2, 1, 1, 1e-3\n*TEMPERATURE\nN, 100\n*END STEP\n"
    )
    assert len(last_step(gp.read_case(deck))[1]) == 1
    assert "passes over a peak or a dip of a table" in caplog.text
