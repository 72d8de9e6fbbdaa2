"""Each example of docs/gallery.md gives the figures that the page prints, and their references.

A check takes an example's result, or a script's variables. For each row of the example's table,
it yields our value, the reference, and how far the two may differ as a share of the reference.
"""

import re
import runpy

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.cli import main
from tests.support import ROOT, import_gmsh

EXAMPLES = ROOT / "examples"
PAGE = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
SECTIONS = {
    re.search(r"^\[examples/(.*?)\].*:$", text, re.M)[1]: text for text in PAGE.split("\n### ")[1:]
}
CHECKS = {}


def checks(example):
    return lambda check: CHECKS.setdefault(example, check)


def papers_table(name):
    path = ROOT / f"tests/reference/paper/{name}.csv"
    return np.genfromtxt(path, delimiter=",", names=True, deletechars="")


@checks("link.toml")
def link(result):
    yield result.history["hole.sxx"][-1], 432, 0.01


@checks("lug.toml")
def lug(result):
    """The pressure p sin θ on half a bore of radius r and length t adds up to p r t π / 2."""
    history, pin = result.history, 400 * 12 * 10 * np.pi / 2
    assert -history["weld.fy"] == pytest.approx(pin * history["load_factor"], abs=1e-3 * pin)
    yield -history["weld.fy"].min(), pin, 1e-3


@checks("hook.inp")
def hook(result):
    """From CalculiX 2.20, which `tests/analysis/test_examples.py` runs where it is installed."""
    yield result.history["max_displacement"][-1], 1.47536, 1e-3


@checks("nozzle.toml")
def nozzle(result):
    """Lamé's von Mises stresses, as their means over the wall."""
    radii = np.linspace(500, 520, 2001)
    in_sphere = 1.5 * 10 * (500 * 520 / radii) ** 3 / (520**3 - 500**3)
    yield result.history["head.membrane"][-1], in_sphere.mean(), 5e-3
    yield result.history["pipe.membrane"][-1], 3**0.5 * 10 * 50 * 65 / (65**2 - 50**2), 5e-3


@checks("cycle-2d.toml")
def cycle(result):
    wanted = papers_table("cyclic-2d-q2-level2")["corner.uy"].max()
    yield result.history["corner.uy"].max(), wanted, 1e-6


@checks("calibration.py")
def calibration(script):
    """The scatter of the data moves the best fit away from the steel that made them."""
    found = script["fit"](script["measured"], [300, 30_000, 300, 3000, 10])
    yield found[0], 220, 0.02
    yield found[1], 60_000, 0.02


@checks("necking.toml")
def necking(result):
    """Until it necks, the force is the true stress on an area that shrinks as the bar stretches."""
    (steel,) = gp.read_case(EXAMPLES / "necking.toml").materials
    plastic = np.linspace(0, 0.5, 5001)
    stress = np.interp(plastic, *np.transpose(steel.hardening_curve))
    greatest = np.pi * 6.413**2 * (stress * np.exp(-plastic - stress / steel.young)).max()
    yield result.history["grip.fy"].max(), greatest, 1e-3
    # From CalculiX 2.20 on the same mesh of CAX8R, in increments of at most 0.015.
    yield -result.history["neck.ux"][-1], 3.491, 0.01
    assert result.history["grip.fy"][-1] == pytest.approx(33_640, rel=0.01)
    assert result.history["newton_iterations"].mean() < 6


@checks("rubber_bearing.toml")
def rubber_bearing(result):
    """Under weight, the pressure p in a layer obeys p″ = 12 G (p / K − strain) / thickness²."""
    area, shear, bulk = 150 * 200, 0.9, 2000
    beta = 75 / 8 * np.sqrt(12 * shear / bulk)
    stiffness = bulk * (1 - np.tanh(beta) / beta) * area / 24
    yield -result.history["weight.fy"][0], 0.3 * stiffness, 0.05
    yield result.history["slide.fx"][-1], shear * area * 18 / 24, 0.06


@checks("pin.toml")
def pin(result):
    """From CalculiX 2.20, with its penalty from surface to surface and the same four increments.

    It cannot start from a gap under a force, so a first step moved the pin's end by 0.06.
    """
    yield result.history["pin.uy"][-1], 0.28059, 0.02


@checks("bolted_joint.toml")
def bolted_joint(result):
    """The shank counts half a diameter longer at each end, and the plates as cones of 30°."""
    hole, head, spread = 12.4, 18, np.tan(np.radians(30))
    middle = head + 24 * spread
    cones = 2 * np.log((middle - hole) / (middle + hole) * (head + hole) / (head - hole))
    compliance = ((24 + 12) / 6**2 + cones / (hole * spread)) / (np.pi * 210000)
    history = result.history
    assert history["screw.shortening"] == pytest.approx(30000 * compliance, rel=0.02)
    assert history["screw.force"] - history["joint.fy"] == pytest.approx([0, 1e4, 2e4], abs=0.1)
    yield history["screw.shortening"][-1], 30000 * compliance, 0.02


@checks("footing-2d.toml")
def footing(result):
    """The example's steps are not the paper's, which matters little at collapse."""
    wanted = papers_table("footing-2d-q2-level2")["footing.fy"][-1]
    yield -result.history["footing.fy"][-1], -wanted, 1e-3


@checks("slope.toml")
def slope(result):
    assert result.summary["passes"][0]["factor"] == pytest.approx(1.44, abs=0.01)
    yield result.summary["safety_factor"], 1.38, 0.01


@checks("seepage.toml")
def seepage(result):
    yield result.summary["discharge"]["reservoir"], (10**2 - 2**2) / (2 * 10), 0.01


@checks("excavation.toml")
def excavation(result):
    yield result.summary["total_reaction"][1], 19 * (20 * 10 * 20 - 8 * 5 * 8), 1e-6


@checks("anchored_pit.toml")
def anchored_pit(result):
    """`tests/test_worked_examples.py` derives the range."""
    yield result.history["wall.moment"][-1], (153, 208), None


@checks("tunnel.py")
def tunnel(script):
    history = script["result"].history
    support, inner, outer, young, poisson = 15 * history["load_factor"], 4, 40, 4000, 0.25
    compliance = (1 + poisson) / young * inner * ((1 - 2 * poisson) * inner**2 + outer**2)
    closure = (15 - support) * compliance / (outer**2 - inner**2)
    is_elastic = history["plastic_points"] == 0
    assert is_elastic.sum() > 5
    assert -history["crown.uy"][is_elastic] == pytest.approx(closure[is_elastic], rel=1e-3)
    yield -1000 * history["crown.uy"][0], 1000 * closure[0], 1e-3

    mb, s = 12 * np.exp(-55 / 28), np.exp(-55 / 9)  # for a GSI of 45
    a = 1 / 2 + (np.exp(-45 / 15) - np.exp(-20 / 3)) / 6
    yield -history["crown.sxx"][-1], support[-1] + 40 * (mb * support[-1] / 40 + s) ** a, 0.01


def assert_is_printed(value, text):
    """To its last digit, or to 0.2%, which another version of Gmsh or of NumPy may change."""
    digit = 10.0 ** -len(text.partition(".")[2])
    assert value == pytest.approx(float(text.replace(",", "")), abs=digit / 2, rel=2e-3)


def outcome_of(example, folder):
    if example.endswith(".py"):
        return runpy.run_path(str(EXAMPLES / example), run_name="__main__")
    if re.search(r"polygons|\.geo|\.step", SECTIONS[example].split("```")[1]):
        import_gmsh()
    arguments = [str(EXAMPLES / example), "--out", str(folder), "--backend", "cpu", "--quiet"]
    assert main(["run", *arguments]) == 0
    return gp.load_result(folder)


@pytest.mark.parametrize(
    "example",
    [pytest.param(name, marks=[pytest.mark.slow] * (name != "lug.toml")) for name in SECTIONS],
)
def test_the_figures_of_an_example(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = re.findall(r"^\| .*? \| (\d.*?) \| (\d.*?) \|", SECTIONS[example], re.M)
    figures = CHECKS[example](outcome_of(example, tmp_path))
    for (ours, reference, tolerance), printed in zip(figures, rows, strict=True):
        assert_is_printed(ours, printed[0])
        for value, text in zip(np.atleast_1d(reference), printed[1].split(" to "), strict=True):
            assert_is_printed(value, text)
        if tolerance is None:
            assert reference[0] < ours < reference[1]
        else:
            assert ours == pytest.approx(reference, rel=tolerance)


def test_each_example_has_a_check_a_small_picture_and_its_own_input():
    assert set(SECTIONS) == set(CHECKS)
    for example, text in SECTIONS.items():
        picture = ROOT / "docs" / re.search(r"\]\((images/gallery/.*?)\)", text)[1]
        assert picture.stat().st_size < 60_000
        shown = [line for line in text.split("```")[1].splitlines()[1:] if line]
        lines = (EXAMPLES / example).read_text(encoding="utf-8").splitlines()
        if example.endswith(".toml"):
            assert shown == [line for line in lines if re.match(r"(?!#|title).", line)], example
        else:
            rest = iter(lines)
            assert all(line in rest for line in shown), example
