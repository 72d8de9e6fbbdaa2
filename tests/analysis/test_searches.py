"""A search gives the right factor, whatever the scale, and says how it ended."""

import json
import shutil

import numpy as np
import pytest

import gpuplast as gp
from benchmarks.features.nails import nails, slope
from examples.user_material import Voce
from gpuplast.cli import main
from tests.analysis.test_collapse import LIMIT, REDUCTION, block
from tests.reference_cases import FOLDER
from tests.support import ROOT, STEEL

# The sources are in docs/verification.md.
RANGES = {
    "crest-surcharge": (11.9, 12.1), "gl3-weak-layer": (0.5124, 0.5176), "kc-gl2": (0.154, 0.156),
    "limit-load-gentle-hardening": (4.4999, 4.5001), "limit-load-yield-plateau": (5.0999, 5.1001),
    "sand-slope-search": (1.40, 1.43), "acads1a": (0.985, 1.0), "acads1c": (1.36, 1.39),
    "acads1d-seismic": (0.97, 1.0), "acads3a": (1.24, 1.305), "gl1": (1.38, 1.41),
    "gl2": (1.37, 1.4), "gl4-undrained": (1.455, 1.475), "gl5-by-hand": (1.26, 1.34),
    "gl6-dry": (2.38, 2.5), "surcharge-on-sand": (17.4, 18.35), "vertical-cut": (0.944, 0.968),
}  # fmt: skip


def case(name, changes=None):
    return gp.read_case(FOLDER / f"ground/{name}.toml", changes or {})


def factor(model):
    summary = gp.solve(model, backend="cpu").summary
    assert summary["outcome"] == "collapse"
    return summary.get("safety_factor") or summary["limit_load_factor"]


@pytest.mark.parametrize("linear", ["auto", "multigrid-cg"])
@pytest.mark.parametrize("name", RANGES)
@pytest.mark.slow
def test_published_and_awkward_cases(name, linear):
    result = gp.solve(case(name, {"solver.linear": linear}), backend="cpu")
    summary, (low, high) = result.summary, RANGES[name]
    assert low <= summary["passes"][0]["factor"] <= high
    assert summary["last_change"] <= 1e-3
    assert result.history["newton_iterations"].sum() <= 500
    assert [each for each in summary["warnings"] if "Davis" not in each] == []


@pytest.mark.slow
def test_nails_that_yield_and_slip_keep_a_search_within_its_usual_iterations():
    """A slice of the benchmark's slope, which takes 200 to 225 iterations without nails."""
    solver = gp.Solver(linear="multigrid-cg")
    model = slope(1.25, width=3).replace(bars=nails(2, 10, width=3), solver=solver)
    result = gp.solve(model, backend="cpu")
    assert result.summary["outcome"] == "collapse"
    assert result.history["newton_iterations"].sum() <= 320
    assert result.history["linear_iterations"].sum() <= 3600


@pytest.mark.slow
def test_a_weak_layer_gives_one_factor_three_ways():
    stronger = case("gl3-weak-layer", {"material.0.cohesion": 150, "material.1.cohesion": 30})
    limit = case("gl3-weak-layer", {"analysis.type": "limit-load"})
    assert [factor(stronger) / 3, factor(limit)] == pytest.approx([0.515] * 2, rel=5e-3)


@pytest.mark.slow
def test_the_surcharge_that_is_found_has_a_safety_factor_of_one():
    found = factor(case("crest-surcharge"))
    changes = {"analysis.type": "strength-reduction", "load.1.value": 10 * found}
    assert factor(case("crest-surcharge", changes)) == pytest.approx(1, rel=5e-3)


def bank(seed, analysis, length=1.0, stress=1.0, stiffness=1.0, strength=1.0, friction=True):
    """A cut in two random soils, under its weight and a strip load."""
    random = np.random.default_rng(seed)
    level, soils = length * random.choice([1, 2, 3]), []
    for side in "<>":
        slope = strength * friction * random.uniform(0.1, 0.7)
        soils.append(
            gp.MohrCoulomb(
                young=stress * stiffness * 10 ** random.uniform(4, 5.5),
                poisson=random.uniform(0.2, 0.45),
                cohesion=stress * strength * random.uniform(5, 50),
                friction_angle=np.degrees(np.arctan(slope)),
                region=f"y {side} {level}",
            )
        )
    strip = gp.Pressure(f"y == {4 * length} and x >= {3 * length}", stress * random.uniform(0, 40))
    return gp.Model(
        gp.box_mesh([6 * length, 4 * length], [12, 8], "P2"),
        soils,
        [gp.Support("y == 0", ux=0, uy=0), gp.Support("x == 0", ux=0)],
        [gp.BodyForce([0, -20 * stress / length]), strip],
        analysis=analysis,
    )


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_the_factor_obeys_the_laws_of_scale(seed):
    safety = pytest.approx(factor(bank(seed, REDUCTION)), rel=5e-3)
    limit = pytest.approx(factor(bank(seed, LIMIT, friction=False)), rel=5e-3)
    for change in (
        {"length": 1000, "stress": 1e-3},
        {"stress": 1e6},
        {"stiffness": 1e4},
        {"stiffness": 1e-2},
    ):
        assert factor(bank(seed, REDUCTION, **change)) == safety, change
        assert factor(bank(seed, LIMIT, friction=False, **change)) == limit, change
    for strength in (0.02, 0.3, 4, 300):
        assert factor(bank(seed, REDUCTION, strength=strength)) / strength == safety, strength
        assert factor(bank(seed, LIMIT, strength=strength, friction=False)) / strength == limit
    assert factor(bank(seed, REDUCTION, friction=False)) == limit


@pytest.mark.parametrize(
    "steel",
    [
        gp.VonMises(**STEEL, yield_stress=200, backstresses=[[300, 3], [1e5, 1000]]),
        gp.VonMises(**STEEL, hardening_curve=[[0, 200], [3, 200], [3.5, 400]]),
        Voce(**STEEL, initial=250, final=400, rate=60),
    ],
)
def test_hardening_that_ends_collapses_at_its_end(steel):
    model = block(steel, gp.Pressure("y == 1", 100), analysis=LIMIT)
    assert factor(model) == pytest.approx(4 * 2 / np.sqrt(3), rel=2e-3)


def test_endless_hardening_is_named_and_spares_a_weaker_part():
    def model(weak_stress):
        materials = [
            gp.VonMises(**STEEL, yield_stress=200, isotropic_modulus=50, region="y < 0.5"),
            gp.VonMises(**STEEL, yield_stress=weak_stress, region="y > 0.5"),
        ]
        return block(materials, gp.Pressure("y == 1", 100), analysis=LIMIT, formulation="b-bar")

    on_rock = [gp.Elastic(**STEEL, region="y < 0.5"), model(150).materials[1]]
    assert factor(model(150)) == pytest.approx(
        factor(model(150).replace(materials=on_rock)), rel=5e-3
    )
    on_the_hardening_part = gp.Pressure("x == 1 and y <= 0.5", 100)
    summary = gp.solve(model(150).replace(loads=on_the_hardening_part), backend="cpu").summary
    assert summary["outcome"] == "no-collapse"
    assert "hardens with no end" in summary["reason"]


def test_the_screen_and_the_summary_say_how_it_ended(tmp_path, capsys):
    def ending(*changes):
        arguments = [str(FOLDER / "ground/limit-load-yield-plateau.toml"), f"--out={tmp_path}"]
        status = main(["run", *arguments, "--backend=cpu", *(f"--set={c}" for c in changes)])
        summary = json.loads((tmp_path / "summary.json").read_text())
        return status, summary["outcome"], "".join(capsys.readouterr())

    linear = (
        'material.0={type="von-mises", young=2e5, poisson=0.3, yield_stress=9, kinematic_modulus=9}'
    )
    for changes, wanted, words in (
        ([], (0, "collapse"), "Limit load factor: 5.1. This is collapse"),
        ([linear], (0, "no-collapse"), "hardens with no end"),
        (["solver.max_iterations=1"], (3, "lower-bound"), "only a lower bound"),
    ):
        *found, said = ending(*changes)
        assert tuple(found) == wanted
        assert words in said
        assert "lock" not in said


def test_an_elastic_body_is_never_said_to_collapse():
    summary = gp.solve(block(gp.Elastic(young=1, poisson=0.3), gp.Pressure("y == 1", 1))).summary
    assert "small-strain" in summary["warnings"][0]
    assert "collapse" not in summary["warnings"][0]


@pytest.mark.parametrize("state", ["unfinished", "finished"])
def test_a_search_of_format_1_resumes(state, tmp_path):
    folder = shutil.copytree(ROOT / f"tests/stored/format-1-{state}-search", tmp_path / "run")
    stored = gp.load_result(folder).history["strength_factor"]
    result = gp.solve(gp.read_case(folder / "case.toml"), folder, backend="cpu", resume=True)
    assert result.history["strength_factor"][: len(stored)].tolist() == stored.tolist()
    assert result.summary["safety_factor"] == pytest.approx(1.534, rel=2e-3)


def test_the_load_paths_among_the_ground_cases():
    cut = gp.solve(case("cut-elastic"), backend="cpu").history
    moved = [cut[name][-1] for name in ("crest.ux", "wall.ux", "floor.uy")]
    assert moved == pytest.approx([6.157e-3, 9.757e-3, 15.604e-3], rel=1e-2)
    wall = gp.solve(case("tunnel-associated"), backend="cpu").history["wall.ux"]
    assert wall[0] - wall[-1] == pytest.approx(28.568e-3, rel=1e-2)
