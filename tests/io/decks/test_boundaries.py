"""*BOUNDARY, *SPRING and *AMPLITUDE where the dialects or the dimensions differ, and limits."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.io.decks import read_job
from gpuplast.model.rules import FormerRule
from tests.io.decks.test_jobs import PLASTIC, deck, saved
from tests.support import FAULTS

RING = (FAULTS / "axisymmetric-spring/job.inp").read_text()
BEAM = (FAULTS / "plane-transform-out-of-plane/job.inp").read_text()
GRIP = (FAULTS / "prescribed-turn-dropped/job.inp").read_text()


def read(path, *former_rules, dialect=None):
    return read_job(path, dialect=dialect, former_rules=frozenset(former_rules)).model


def solved(path, *former_rules, dialect=None):
    return gp.solve(read(path, *former_rules, dialect=dialect), backend="cpu")


def displacement_of(result, label):
    return result.fields()["displacement"][np.flatnonzero(result.mesh.node_labels == label)[0]]


def warnings_of(caplog):
    return [record.getMessage() for record in caplog.records if record.name == "gpuplast"]


def test_abaqus_holds_nodes_only_at_zero_before_the_first_step(caplog):
    path = FAULTS / "abaqus-boundary-rules/model-data.inp"
    assert not solved(path).fields()["displacement"].any()
    (warning,) = warnings_of(caplog)
    assert "line 38: *BOUNDARY 'X1, 1, 1, 0.01' is dropped" in warning
    former = solved(path, FormerRule.DECK_SUPPORTS)
    assert displacement_of(former, 9)[0] == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("dialect", "wanted"), [("abaqus", [0.002, 0.004]), ("calculix", [0.004, 0.004])]
)
def test_only_abaqus_ramps_a_displacement_in_a_sudden_step(tmp_path, dialect, wanted):
    text = (FAULTS / "abaqus-boundary-rules/sudden-step.inp").read_text()
    model = gp.read_case(saved(tmp_path, text), dialect=dialect)
    model = model.replace(probes=[gp.Probe("end", model.mesh.bounds[1])])
    assert gp.solve(model, backend="cpu").history["end.ux"] == pytest.approx(wanted)


def test_a_sudden_step_of_abaqus_ramps_new_supports_and_frees_old_ones_at_once(tmp_path):
    steps = (
        "*CLOAD\nTIP, 1, 0.1",
        "*BOUNDARY\nTIP, 1, 1, 0.0016\n*CLOAD, OP=NEW",
        "*BOUNDARY, OP=NEW\nX0, 1\nALL, 2, 3",
    )
    timing = {"opening": "*STEP, AMPLITUDE=STEP\n", "static": "*STATIC, DIRECT\n0.5, 1\n"}
    text = deck(*steps, more=PLASTIC.format(""), **timing)
    pulls = -solved(saved(tmp_path, text), dialect="abaqus").history["X0.fx"]
    assert pulls == pytest.approx([0.4, 0.4, 0.6, 0.8, 0, 0], abs=1e-9)


def test_a_spring_on_a_ring_is_that_of_calculixs_wedge(tmp_path, caplog):
    path = saved(tmp_path, RING)
    assert displacement_of(solved(path), 19)[1] == pytest.approx(-8.297e-6, rel=0.01)  # ccx 2.20
    assert "for 2 degrees of the ring" in caplog.text
    for whole_ring in solved(path, dialect="abaqus"), solved(path, FormerRule.DECK_SPRINGS):
        assert displacement_of(whole_ring, 19)[1] == pytest.approx(-4.64e-5, rel=0.01)


def test_a_spring_on_a_plane_model_has_its_own_stiffness(tmp_path):
    text = RING.replace("CAX", "CPE").replace("MATERIAL=M\n", "MATERIAL=M\n2.\n")
    text = text.replace("Y0, 2, 2", "Y0, 1, 2").replace("1.e4", "1.e5")
    moved = displacement_of(solved(saved(tmp_path, text)), 19)
    assert moved == pytest.approx([-1.108549e-5, -1.656218e-5], rel=1e-4)  # ccx 2.20


@pytest.mark.parametrize("held", ["ROLL, 2, 3", "ROLL, 3, 3"])
def test_a_plane_model_drops_the_local_direction_that_is_normal_to_it(tmp_path, held):
    path = saved(tmp_path, BEAM.replace("ROLL, 2, 3", held))
    result = solved(path)
    (roller,) = result.mesh.groups["ROLL"].nodes
    assert result.fields()["displacement"][roller] == pytest.approx(
        [2.182963e-4] * 2, rel=1e-5
    )  # ccx 2.20


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("ROLL, 2, 3", "ROLL, 2, 3, 0.1", "cannot move in direction 2"),
        ("1, 1, 0, 0, 0, 1", "1, 1, 0, 0, 1, 1", "'ROLL, 2, 3' holds a direction that is neither"),
    ],
)
def test_a_plane_model_cannot_leave_its_plane(tmp_path, old, new, complaint):
    with pytest.raises(gp.InputError, match=rf"line \d+: .*{complaint}"):
        gp.read_case(saved(tmp_path, BEAM.replace(old, new)))


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        ("100, 4, 4, 0.001", "node 100 has no direction 4. In CalculiX, directions 1 to 3 of the"),
        ("100, 2, 6", "holds no rotation"),
        ("ROOT, 5, 5, 0.1", "has no direction 5. To turn a face"),
        ("101, 1, 1, 0.1", "node 101 is in no element or constraint"),
        ("*BOUNDARY, FIXED\n100, 2, 2, 0.1", "FIXED holds the nodes where they are"),
        ("ROOT, 1, 6\n101, 1, 6", None),
    ],
)
def test_a_value_that_is_dropped_is_reported(tmp_path, caplog, lines, complaint):
    text = GRIP.replace("100, 4, 4, 0.001", lines).replace("*MATERIAL", "101, 9, 9, 9\n*MATERIAL")
    gp.read_case(saved(tmp_path, text))
    found = [complaint in each and "job.inp, line" in each for each in warnings_of(caplog)]
    assert found == ([True] if complaint else [])


def test_a_rigid_body_that_its_rot_node_holds_draws_no_warning(tmp_path, caplog):
    text = GRIP.replace("100, 4, 4, 0.001", "100, 2, 6\n101, 1, 3")
    text = text.replace("*MATERIAL", "101, 9, 9, 9\n*MATERIAL")
    gp.read_case(saved(tmp_path, text.replace("NODE=100", "NODE=100, ROT NODE=101")))
    assert not warnings_of(caplog)


def test_many_steps_list_their_supports_leanly_with_the_same_answer(tmp_path):
    """Supports come, move, stay in place and go. A stored run keeps the former list."""
    cycle = [
        "*BOUNDARY\n12, 1, 1, {0}\n13, 1, 1, -{0}",
        "*BOUNDARY, AMPLITUDE=PEAK\n16, 1, 1, {0}",
        "*CLOAD\n17, 1, {0}e3",
        "*BOUNDARY, FIXED\n17, 1\n*BOUNDARY, AMPLITUDE=LONG\n12, 1, 1, {0}",
        "*BOUNDARY\n13, 1, 1, 0",
        "*BOUNDARY, OP=NEW\nX0, 1\nALL, 2, 3\n16, 1, 1, {0}",
    ]
    steps = [cycle[k % 6].format(f"0.0000{k + 11}") for k in range(18)]
    text = deck(*steps, more=PLASTIC.format(""), static="*STATIC, DIRECT\n0.5, 1\n")
    lean, former = (
        read(saved(tmp_path, text), *rules) for rules in ([], [FormerRule.DECK_SUPPORTS])
    )
    assert any(each._scales is not None for each in lean.supports)
    assert len(lean.supports) < len(former.supports)
    lean, former = (gp.solve(model, backend="cpu") for model in (lean, former))
    for column in ("X0.fx", "max_displacement", "external_work"):
        assert lean.history[column] == pytest.approx(former.history[column], rel=1e-9, abs=1e-15)


def _zigzag(rows):
    return "*AMPLITUDE, NAME=Z\n" + "".join(f"{k / rows}, {k % 2}\n" for k in range(rows))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ((FAULTS / "increments-past-limit/job.inp").read_text(), "1,000,000 increments"),
        (
            deck("", more="*TIME POINTS, NAME=T, GENERATE\n" + "0, 1, 1.1e-5\n" * 5000),
            "1,000,000 time points",
        ),
        (deck("", more="*TIME POINTS, NAME=T, GENERATE\n0, 1, 1e-9\n"), "100,000 time points"),
        (
            deck(*["*CLOAD, AMPLITUDE=Z\nTIP, 1, 1"] * 510, more=_zigzag(2000)),
            "1,000,000 rows of amplitudes",
        ),
        (deck("", more="*NSET, NSET=TIP, UNSORTED\nTIP\n" * 60), "limit of 2,000,160 nodes"),
        (
            deck("*CLOAD\n" + "TIP, 1, 1\n" * 999, more="*NSET, NSET=TIP\n" + "12,\n" * 2500),
            "limit of 2,000,160 nodes",
        ),
    ],
    ids=["increments", "ranges", "range", "amplitude", "doubled set", "repeated set"],
)
def test_a_deck_past_a_limit_is_refused_in_little_memory(tmp_path, text, limit):
    tracemalloc.start()
    try:
        with pytest.raises(gp.InputError, match=rf"line \d+: .*{limit}"):
            gp.read_case(saved(tmp_path, text))
        assert tracemalloc.get_traced_memory()[1] < 150e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("last", ["", "*BOUNDARY\n13, 1, 1, 0.0001"], ids=["plain", "staged"])
def test_a_deck_keeps_its_increments_when_a_script_replaces_its_paths_and_steps(tmp_path, last):
    steps = "*CLOAD\nTIP, 1, 0.1", last
    model = read(
        saved(tmp_path, deck(*steps, more=PLASTIC.format(""), static="*STATIC, DIRECT\n0.25\n"))
    )
    scripted = model.replace(
        supports=[replace(each, path=None) for each in model.supports],
        loads=[replace(each, path=None) for each in model.loads],
        steps=gp.Steps(count=1) if last else gp.Steps(model.steps.path, 1),
    )
    assert len(gp.solve(scripted, backend="cpu").history["time"]) == 8


def test_an_amplitude_is_shifted_in_time_and_in_value(tmp_path):
    shifted = "*AMPLITUDE, NAME=A, SHIFTX=0.5, SHIFTY=0.25\n0, 0, 1, 1\n"
    text = deck("*CLOAD, AMPLITUDE=A\nTIP, 1, 1", more=shifted)
    assert solved(saved(tmp_path, text)).history["X0.fx"] == pytest.approx([-4 * 0.75])


@pytest.mark.parametrize("held", ["X0, 1\n", ""], ids=["three motions", "all six"])
def test_a_motion_that_no_load_drives_is_stopped_with_no_force(tmp_path, caplog, held):
    text = deck("*CLOAD\nTIP, 1, 1\nX0, 1, -1").replace("X0, 1\nALL, 2, 6\n", held)
    fields = gp.solve(gp.read_case(saved(tmp_path, text)), backend="cpu").fields()
    assert fields["stress"] - [4, 0, 0, 0, 0, 0] == pytest.approx(0, abs=1e-9)
    assert caplog.text.count("no load drives that motion") == (3 if held else 6)
    twisted = text.replace("X0, 1, -1", "X0, 1, -1\n12, 3, 1e-3\n13, 3, -1e-3")
    with pytest.raises(gp.InputError, match="the body is free to"):
        gp.solve(gp.read_case(saved(tmp_path, twisted)), backend="cpu")
