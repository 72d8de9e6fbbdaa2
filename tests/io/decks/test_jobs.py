"""Whole decks against closed forms. The brick is 2 by 1 by 1, with E = 1000 and ν = 0."""

from dataclasses import replace

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.cli import main
from gpuplast.terms.solid import Solid
from tests.io.meshes.test_fuzz import fuzz

MESH = """\
*HEADING
Hash: abc, Date: 1/1/2020, Unit system: MM_TON_S_C
*NODE, NSET=ALL
11, 0, 0, 0
12, 2, 0, 0
13, 2, 1, 0
14, 0, 1, 0
15, 0, 0, 1
16, 2, 0, 1
17, 2, 1, 1
18, 0, 1, 1
*ELEMENT, TYPE=C3D8, ELSET=E
5, 11, 12, 13, 14, 15, 16, 17, 18
*NSET, NSET=X0
11, 14, 15, 18
*NSET, NSET=TIP
12, 13, 16, 17
*SURFACE, NAME=END
E, S4
*SOLID SECTION, ELSET=E, MATERIAL=M
*AMPLITUDE, NAME=PEAK
0, 0, 0.3, 2, 1, 0.5
*AMPLITUDE, NAME=LONG, TIME=TOTAL TIME
0, 0, 4, 4
*BOUNDARY
X0, 1
ALL, 2, 6
*MATERIAL, NAME=M
*ELASTIC
1000, 0
*DENSITY
3
"""
FREE_SIDES = "ALL, 2, 6", "11, 2, 3\n12, 2, 3\n14, 3\n13, 3\n15, 2\n16, 2"
PLASTIC = "*PLASTIC{}\n1, 0\n2, 0.01\n"


def deck(*steps, more="", static="*STATIC\n", opening="*STEP\n"):
    return MESH + more + "".join(f"{opening}{static}{each}\n*END STEP\n" for each in steps)


def saved(folder, text):
    (folder / "job.inp").write_text(text)
    return folder / "job.inp"


def pulls(folder, text, **options):
    """The force on the wall in each increment."""
    model = gp.read_case(saved(folder, text), **options)
    return -gp.solve(model, backend="cpu").history["X0.fx"]


@pytest.mark.parametrize(
    ("steps", "wanted"),
    [
        (["*CLOAD\nTIP, 1, 1\n*CLOAD\nTIP, 1, 2", "", "*CLOAD\nTIP, 1, 1"], [12, 12, 4]),
        (["*CLOAD\nTIP, 1, 1", "*CLOAD, OP=NEW\n*DLOAD\nE, P4, -3", "*DSLOAD, OP=NEW"], [4, 3, 0]),
        (["*CLOAD\n12, 1, 1", "*CLOAD\n13, 1, 2\n*CLOAD, OP=NEW"], [1, 3]),
        (["*DLOAD\n5, P4, -3\n*DSLOAD\nEND, P, -1", "*DSLOAD\nEND, P, -2"], [4, 2]),
        (["*DLOAD\nE, GRAV, 2, 5, 0, 0", "*DLOAD\nE, GRAV, 1, -1, 0, 0\nE, BX, 2"], [12, 10]),
        (["*DLOAD\nE, CENTRIF, 4, 0, 0, 0, 0, 0, 1"], [3 * 4 * 2]),
        (["*DSLOAD\nEND, TRVEC, 5, 3, 4, 0"], [3]),
        (["*CLOAD, AMPLITUDE=PEAK\nTIP, 1, 1", "", "*CLOAD, OP=NEW"], [2, 2, 0]),
        (["*CLOAD, AMPLITUDE=LONG\nTIP, 1, 1", "", ""], [4, 8, 12]),
        (
            ["*BOUNDARY\nTIP, 1, 1, 9\nTIP, 1, 1, 0.002", "*BOUNDARY\nTIP, 1, 1, -0.004", ""],
            [1, -2, -2],
        ),
        (["*Boundary, op=New\nX0, 1\nALL, 2, 3\nTIP, 1,, 2.D-3"] * 2, [1, 1]),
    ],
)
def test_steps_set_change_and_remove(tmp_path, steps, wanted):
    assert pulls(tmp_path, deck(*steps)) == pytest.approx(wanted, abs=1e-7)


def test_increments_ramp_grow_and_meet_an_amplitudes_peak(tmp_path):
    steps = "*CLOAD\nTIP, 1, 0.1", "*CLOAD, AMPLITUDE=PEAK\nTIP, 1, 0.1"
    found = pulls(tmp_path, deck(*steps, more=PLASTIC.format(""), static="*STATIC\n0.2, 1\n"))
    peak = np.interp([0.2, 0.3, 0.4, 0.7, 1], [0, 0.3, 1], [0, 2, 0.5])
    assert found == pytest.approx(0.4 * np.array([0.2, 0.4, 0.7, 1, *peak]))
    sudden = deck(
        steps[0],
        more=PLASTIC.format(""),
        static="*STATIC, DIRECT\n0.4, 1\n",
        opening="*STEP, AMPLITUDE=STEP\n",
    )
    assert pulls(tmp_path, sudden) == pytest.approx([0.4] * 3)


def test_a_decks_loads_and_steps_stay_what_they_are(tmp_path):
    first = "*DLOAD\nE, P4, -3\nE, GRAV, 2, 0, 0, -1\nE, CENTRIF, 4, 0, 0, 0, 0, 0, 1"
    second = "*DSLOAD, AMPLITUDE=PEAK\nEND, TRVEC, 5, 1, 0, 0"
    text = deck(first, second, more=PLASTIC.format(""), static="*STATIC\n0.1, 2, 0.01, 0.5\n")
    model = gp.read_case(saved(tmp_path, text))
    pressure, gravity, spin, traction = model.loads
    assert list(map(type, model.loads)) == [gp.Pressure, gp.BodyForce, gp.Centrifugal, gp.Traction]
    assert pressure.value == -3
    assert (list(gravity.value / 2), list(2 * traction.value)) == ([0, 0, -3], [10, 0, 0])
    assert len(model.mesh.groups[pressure.on].facets) == 1
    assert spin.cylinder == [[0, 0, 0], [0, 0, 1]]
    assert traction.path.segments[0][:3] == (1, (0, 0.3, 1), (0, 2, 0.5))
    assert model.steps.path == (0, 2, 4)
    with pytest.raises(gp.InputError, match=r"3 legs, and the deck .* has 2 steps"):
        gp.check(model.replace(steps=gp.Steps([0, 1, 2, 3])), backend="cpu")


def peaked_model(folder, opening="*STEP\n"):
    """Step 1 has increments to 0.3, 0.5 and 1, and yields only at its peak. Step 2 has two."""
    steps = "*CLOAD, AMPLITUDE=PEAK\nTIP, 1, 0.2", "*DLOAD\nE, P4, -0.2"
    static = "*STATIC, DIRECT\n0.5, 1\n"
    text = deck(*steps, more=PLASTIC.format(""), static=static, opening=opening)
    return gp.read_case(saved(folder, text))


PEAKED_PULLS = np.array([1.6, 0.4 + 1.2 * 5 / 7, 0.4, 0.5, 0.6])


def test_other_steps_keep_a_decks_increments_and_inc_counts_those(tmp_path, caplog):
    model = peaked_model(tmp_path, "*STEP, INC=2\n")
    for steps in (gp.Steps(model.steps.path, 2), replace(model.steps, count=2)):
        history = gp.solve(model.replace(steps=steps), backend="cpu").history
        assert -history["X0.fx"][1::2] == pytest.approx(PEAKED_PULLS)
        assert history["time"][1::2] == pytest.approx([1, 2, 3, 4, 5])
    assert "INC" not in caplog.text


def test_a_decks_paths_read_as_lists_that_may_be_given_back(tmp_path):
    model = peaked_model(tmp_path)
    assert [len(load.path) for load in model.loads] == [6, 6, 3]
    assert list(model.loads[-1].path) == [0, 0, 1]
    halved = [replace(load, path=0.5 * np.array(load.path)) for load in model.loads]
    late = gp.Pressure("x == 2", -1, path=[0, 0, 0, 0, 0.25, 0])
    history = gp.solve(model.replace(loads=[*halved, late]), backend="cpu").history
    assert -history["X0.fx"] == pytest.approx(PEAKED_PULLS / 2 + [0, 0, 0, 0.25, 0])
    with pytest.raises(gp.InputError, match=r"load\[0\].path: .* length 2. Give a list of 3 or 6"):
        gp.check(model.replace(loads=replace(late, path=[0, 1])), backend="cpu")


def test_a_decks_loads_may_follow_a_path_of_other_legs(tmp_path):
    text = deck("*CLOAD\nTIP, 1, 0.1", more=PLASTIC.format(""), static="*STATIC\n0.25, 1\n")
    model = gp.read_case(saved(tmp_path, text))
    cycled = model.replace(
        steps=replace(model.steps, path=[0, 1, -1]), loads=replace(model.loads[0], path=None)
    )
    assert -gp.solve(cycled, backend="cpu").history["X0.fx"] == pytest.approx([0.4, -0.4])


def test_a_decks_loads_may_differ_from_facet_to_facet_and_cell_to_cell(tmp_path):
    second = "*NODE\n21, 3, 0, 0\n22, 3, 1, 0\n23, 3, 0, 1\n24, 3, 1, 1\n"
    second += "*ELEMENT, TYPE=C3D8, ELSET=E\n6, 12, 21, 22, 13, 16, 23, 24, 17\n*NSET, NSET=X0"
    text = deck("*DLOAD\n5, P2, 2\n6, P2, 5\n5, BX, 1\n6, BX, 3").replace("*NSET, NSET=X0", second)
    model = gp.read_case(saved(tmp_path, text.replace("X0, 1\nALL, 2, 6", "X0, 1, 3")))
    pressure, _ = model.loads
    history = gp.solve(model, backend="cpu").history
    assert (history["X0.fx"][0], history["X0.fz"][0]) == pytest.approx((-5, 9))
    with pytest.raises(gp.InputError, match=r"load\[0\]: its deck gives it 2 values"):
        gp.check(model.replace(loads=replace(pressure, on="x == 3")), backend="cpu")


def allow_increments_up_to(monkeypatch, largest):
    monkeypatch.setattr(Solid, "allowed_share", lambda _, size: 1 if size < 1.01 * largest else 0.5)


@pytest.mark.parametrize(
    ("table", "wanted"),
    [
        ("0, 0, 1, 0.1, 4, 1", [0.1, 0.4, 0.7, 1]),  # it bends within an increment
        ("0, 1, 4, 1", [0.5, 1, 1, 1]),  # it jumps at the start
        ("0, 0, 4, 0, 4, 1", [0, 0, 0.5, 1]),  # and at the end
    ],
)
def test_a_cut_back_follows_an_amplitude_in_real_time(tmp_path, monkeypatch, table, wanted):
    allow_increments_up_to(monkeypatch, 1)
    more = PLASTIC.format("") + f"*AMPLITUDE, NAME=A\n{table}\n"
    text = deck("*DLOAD, AMPLITUDE=A\nE, P4, -1", more=more, static="*STATIC, DIRECT\n2, 4\n")
    history = gp.solve(gp.read_case(saved(tmp_path, text)), backend="cpu").history
    assert -history["X0.fx"] == pytest.approx(wanted)
    assert history["load_factor"] == pytest.approx([1, 2, 3, 4])
    assert history["time"] == pytest.approx([0.5, 1, 1.5, 2])


def test_the_minimum_increment_and_inc_only_draw_warnings(tmp_path, monkeypatch, caplog):
    def run(opening, static):
        steps = "*CLOAD\nTIP, 1, 0.1", "*CLOAD, AMPLITUDE=PEAK\nTIP, 1, 0.1"
        return pulls(
            tmp_path, deck(*steps, more=PLASTIC.format(""), static=static, opening=opening)
        )

    assert len(run("*STEP, INC=2\n", "*STATIC\n0.5, 1\n")) == 5  # the peak does not count
    assert "INC" not in caplog.text
    assert run("*STEP, INC=2\n", "*STATIC\n0.4, 1\n") == pytest.approx(
        run("*STEP, INC=0\n", "*STATIC\n0.4, 1\n")
    )
    assert "Step 1 takes more increments than its INC=2" in caplog.text
    allow_increments_up_to(monkeypatch, 0.5)
    assert len(run("*STEP\n", "*STATIC\n1, 1, 0.3\n")) == 5
    assert "minimum" not in caplog.text
    assert len(run("*STEP\n", "*STATIC\n1, 1, 0.6\n")) == 5
    assert "cut back below the minimum increment of its *STATIC, 0.6" in caplog.text


@pytest.mark.parametrize(
    ("hardening", "dialect", "wanted"),
    [
        (PLASTIC.format(""), "calculix", [1.5, -2]),
        (PLASTIC.format(", HARDENING=KINEMATIC"), "calculix", [1.5, -1]),
        (PLASTIC.format(", HARDENING=KINEMATIC"), "abaqus", [1.5, -30 / 11]),
        (
            PLASTIC.format(", HARDENING=COMBINED") + "*CYCLIC HARDENING\n1, 0\n2, 0.01\n",
            "calculix",
            [23 / 12, -25 / 12],
        ),
    ],
)
def test_each_hardening_there_and_back(tmp_path, hardening, dialect, wanted):
    """The sides are free, so the stress is uniaxial."""
    steps = "*BOUNDARY\nTIP, 1, 1, 0.013", "*BOUNDARY\nTIP, 1, 1, -0.04"
    text = deck(*steps, more=hardening, static="*STATIC, DIRECT\n0.25, 1\n").replace(*FREE_SIDES)
    assert pulls(tmp_path, text, dialect=dialect)[[3, 7]] == pytest.approx(wanted)


def test_the_dialect_is_told_and_said(tmp_path, caplog):
    text = deck("*CLOAD\nTWICE, 1, 1", more="*NSET, NSET=TWICE\nTIP, 12\n")
    assert pulls(tmp_path, text) == pytest.approx([5])
    assert "as CalculiX would" in caplog.text
    assert pulls(tmp_path, text + "*PREPRINT\n") == pytest.approx([4])
    assert "as Abaqus would, since it has *PREPRINT" in caplog.text
    assert gp.read_case(tmp_path / "job.inp").formulation == "b-bar"
    assert gp.read_case(tmp_path / "job.inp", dialect="calculix").formulation == "displacement"


def test_all_that_cannot_run_is_listed_at_once(tmp_path):
    text = deck(
        "*CLOAD, USER\n*FILM",
        more="*GAP\n*ELEMENT, TYPE=S4\n",
        opening="*STEP, NLGEOM=2\n",
    )
    with pytest.raises(gp.InputError) as caught:
        gp.read_case(saved(tmp_path, text))
    wanted = ["33: *GAP", "34: shell", "35: NLGEOM", "37: *CLOAD with USER", "38: *FILM"]
    assert all(f"job.inp, line {each}" in str(caught.value) for each in wanted), caught.value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (deck(), r"no \*STEP"),
        (deck("", static=""), r"line 33: this step has no \*STATIC"),
        (deck("*CLOAD\n99, 1, 1", more="*NODE\n99, 5, 5, 5\n"), "line 38: .*would be lost"),
        (deck("*CLOAD\n12, 1, 1\n*CLOAD, AMPLITUDE=PEAK\n12, 1, 1"), "two amplitudes"),
        (deck("*CLOAD, AMPLITUDE=NONE\n12, 1, 1"), r"no \*AMPLITUDE named 'NONE'"),
        (deck("*DLOAD\nE, P4NU, 1"), "the load 'P4NU' is not supported"),
        (deck("*DLOAD\nE, GRAV, 1, 1, 0, 0").replace("*DENSITY\n3\n", ""), r"no \*DENSITY"),
        (deck("").replace("1000, 0\n", "1000, 0, 200\n900, 0, 20\n"), "do not rise"),
        (deck("").replace("*SOLID SECTION, ELSET=E, MATERIAL=M\n", ""), "to element 5"),
        (deck("*INCLUDE, INPUT=loads.inp"), "'loads.inp' is missing"),
    ],
    ids=lambda value: value[:25] if len(value) < 99 else "",
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(gp.InputError, match=message):
        gp.read_case(saved(tmp_path, text))


def test_a_run_without_nlgeom_reports_the_motion(tmp_path, capsys):
    turned = "".join(f"{n}, 1, 1, -0.1\n" for n in (13, 14, 17, 18)) + "TIP, 2, 2, 0.2"
    path = saved(tmp_path, deck(f"*BOUNDARY\nTIP, 1\n{turned}", opening="*STEP, NLGEOM=YES\n"))
    run = [
        "run",
        str(path),
        f"--out={tmp_path / 'out'}",
        "--backend=cpu",
        "--set=output.plots=false",
    ]
    assert main([*run, "--small-strain"]) == 0
    assert "largest rotation 5.7°" in capsys.readouterr().out
    assert gp.load_result(tmp_path / "out").mesh.node_labels.tolist() == list(range(11, 19))


def test_a_deck_resumes_and_runs_on_each_back_end(tmp_path, backend):
    steps = "*DLOAD\nE, P4, -1.5", "*DLOAD, AMPLITUDE=PEAK\nE, P4, 0.9"
    path = saved(
        tmp_path,
        deck(*steps, more=PLASTIC.format(", HARDENING=KINEMATIC"), static="*STATIC\n0.5\n"),
    )
    changes = {"output.plots": False}

    def stop(step):
        if step.number == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gp.solve(gp.read_case(path, changes), tmp_path / "out", backend=backend, on_step=stop)
    resumed = gp.solve(gp.read_case(path, changes), tmp_path / "out", backend=backend, resume=True)
    assert resumed.history["X0.fx"][[1, 2, -1]] == pytest.approx([-1.5, 1.8, 0.45])


def test_damaged_decks(tmp_path, rounds):
    loads = "*CLOAD, AMPLITUDE=PEAK\nTIP, 1, 1\n*DLOAD\nE, P4, 1\nE, GRAV, 1, 0, 0, 1\n"
    loads += "*DSLOAD\nEND, P, 1"
    text = deck(
        loads, "*BOUNDARY\nX0, 1, 1, 0.1", more=PLASTIC.format(""), static="*STATIC\n0.5, 1\n"
    )
    fuzz(saved(tmp_path, text), lambda path: gp.check(gp.read_case(path), backend="cpu"), rounds)
