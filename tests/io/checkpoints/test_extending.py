"""What a checkpoint lets change: all that has not begun to act, and nothing else."""

from dataclasses import replace

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.io.checkpoints.fingerprint import is_as_read
from gpuplast.io.results import recorder
from gpuplast.mesh import Group
from gpuplast.model.conditions import distributed
from tests.io.checkpoints.test_resume import interrupted

QUIET = gp.Output(plots=False, fields="none")
STEEL = gp.VonMises(young=2e5, poisson=0.3, yield_stress=250, kinematic_modulus=1e4, expansion=1e-5)
SOIL = gp.MohrCoulomb(young=3e4, poisson=0.3, unit_weight=20, cohesion=12, friction_angle=30)
WALL = gp.Support("x == 0", ux=0, uy=0, name="wall")
TIP_LOAD = gp.Traction("x == 4", [0, -60])
TWO_STAGES = [gp.Stage(), gp.Stage()]
# These count all loads, those that come later too, or depend on the guess that a step starts from.
NOT_COMPARED = {"load_work", "newton_iterations", "linear_iterations"}


def beam(**changes):
    mesh, steps = gp.box_mesh([4, 2], [4, 2], "Q2"), gp.Steps(count=2)
    model = gp.Model(mesh, STEEL, WALL, TIP_LOAD, steps=steps, output=QUIET)
    return model.replace(probes=gp.Probe("tip", [4, 0]), **changes)


def pit(*stages, mesh=None):
    return gp.Model(
        mesh or gp.box_mesh([20, 10], [10, 5]),
        SOIL,
        [gp.Support("y == 0", ux=0, uy=0, name="base"), gp.Support("x == 0 or x == 20", ux=0)],
        stages=[gp.Stage(remove=each, count=2) for each in stages],
        initial=gp.Initial(k0=0.5),
        probes=gp.Probe("crest", [14, 10]),
        output=QUIET,
    )


def assert_goes_on_as_an_unbroken_run(first, second, folder, backend="cpu", unknown=()):
    done, seen = len(gp.solve(first, folder, backend=backend).history["step"]), []
    gp.solve(second, folder, backend=backend, resume=True, on_step=seen.append)
    found, wanted = gp.load_result(folder).history, gp.solve(second, backend="cpu").history
    assert seen[0].number == done + 1
    assert wanted["dissipation"][-1] > 0
    assert list(found) == list(wanted)
    for name in wanted.keys() - NOT_COMPARED:
        start = done if name in unknown else 0
        size = max(np.abs(wanted[each]).max() for each in wanted if each[:-1] == name[:-1])
        assert found[name][start:] == pytest.approx(wanted[name][start:], abs=1e-6 * size), name
        assert np.isnan(found[name][:start]).all()


def assert_refused(first, second, folder, complaint):
    gp.solve(first, folder, backend="cpu")
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(gp.InputError, match=complaint):
        gp.solve(second, folder, backend="cpu", resume=True)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


def test_a_finished_excavation_takes_one_more_stage(tmp_path, backend):
    """The new stage divides the regions by which the checkpoint holds its points."""
    upper, lower = "x > 14 and y > 8", "x > 14 and y > 6"
    assert_goes_on_as_an_unbroken_run(pit(upper), pit(upper, lower), tmp_path, backend)


@pytest.mark.parametrize(
    "more",
    [
        {"loads": [TIP_LOAD, gp.Pressure("y == 2", 20, stages=[2])]},
        {"loads": [TIP_LOAD, gp.Temperature(80, region="y < 1", stages=[2])]},
        {"loads": [replace(TIP_LOAD, stages=[1])]},
        {"supports": [WALL, gp.Support("x == 4", uy=0.05, name="jack", stages=[2])]},
        {"stages": [gp.Stage(), gp.Stage(reset_displacement=True)]},
        {"supports": [WALL, gp.Support("x == 4", ux=0.02, axes=[[1, 1]], stages=[2])]},
        {"constraints": gp.Spring("x == 4", 5e3, direction="uy", stages=[2])},
    ],
    ids=["load", "temperature", "ended load", "named support", "reset", "turned axes", "spring"],
)
def test_a_run_without_stages_takes_a_second(tmp_path, more):
    assert_goes_on_as_an_unbroken_run(beam(), beam(**{"stages": TWO_STAGES} | more), tmp_path)


def test_a_finished_run_takes_a_stage_with_a_new_material(tmp_path):
    """For that, the old material is split, and one part gets the stages that it had anyway."""
    stiffer = replace(STEEL, young=3e5, region="x < 2", stages=[2])
    materials = [
        replace(STEEL, region="x < 2", stages=[1]),
        replace(STEEL, region="x > 2"),
        stiffer,
    ]
    loads = [TIP_LOAD, gp.Pressure("y == 2", 20, stages=[2])]
    longer = beam(stages=TWO_STAGES, materials=materials, loads=loads)
    assert_goes_on_as_an_unbroken_run(beam(), longer, tmp_path)


def dewatered(stage_count, *heads, drain=()):
    water = gp.Water(unit_weight=10, head=heads, seepage_face="x >= 14 and y >= 8", drain=drain)
    model = pit("x > 14 and y > 8")
    stages = [*model.stages, gp.Stage()][:stage_count]
    soil = replace(SOIL, cohesion=4, permeability=1e-6)
    return model.replace(materials=soil, water=water, stages=stages)


def test_a_finished_run_takes_a_stage_with_a_new_head_and_a_drain(tmp_path):
    heads = gp.Head("x == 0", 7, stages=[1]), gp.Head("x == 0", 6, stages=[2])
    longer = dewatered(2, *heads, drain=gp.Drain("x == 12 and y >= 2", stages=[2]))
    assert_goes_on_as_an_unbroken_run(dewatered(1, gp.Head("x == 0", 7)), longer, tmp_path)


@pytest.mark.parametrize("key", ["materials", "water's heads"])
def test_a_material_or_head_that_has_acted_may_not_change(tmp_path, key):
    def model(later_level, later_young):
        heads = gp.Head("x == 0", 7, stages=[1]), gp.Head("x == 0", later_level, stages=[2])
        plain = dewatered(2, *heads)
        (soil,) = plain.materials
        later = replace(soil, young=later_young, stages=[2])
        return plain.replace(materials=[replace(soil, stages=[1]), later])

    changed = model(6, 5e4) if key == "materials" else model(5, 4e4)
    assert_refused(model(6, 4e4), changed, tmp_path, f"checkpoint, in {key}")


def test_a_constraint_that_has_acted_may_not_change(tmp_path):
    first, second = (
        beam(stages=TWO_STAGES, constraints=gp.Spring("x == 4", 5e3, direction="uy", stages=each))
        for each in ([1], [1, 2])
    )
    second = second.replace(loads=[TIP_LOAD, gp.Pressure("y == 2", 20, stages=[2])])
    assert_refused(first.replace(loads=second.loads), second, tmp_path, "checkpoint, in constraint")


def test_columns_that_earlier_rows_never_held_are_nan(tmp_path):
    """Only a model whose cells come and go reports principal stresses."""
    notched = beam(stages=[gp.Stage(), gp.Stage(remove="x > 2 and x < 3 and y > 1")])
    unknown = ("tip.s1", "tip.s2", "tip.s3")
    assert_goes_on_as_an_unbroken_run(beam(), notched, tmp_path, unknown=unknown)


def test_a_model_with_constraints_takes_one_more_stage(tmp_path):
    rigid_end = {
        "references": gp.Reference("end", [4, 1]),
        "constraints": [gp.RigidBody("x == 4", "end"), gp.Spring("end", 50, direction="uy")],
    }
    push = gp.Force("end", [300, 0], stages=[2])
    longer = beam(**rigid_end, stages=TWO_STAGES, loads=[TIP_LOAD, push])
    assert_goes_on_as_an_unbroken_run(beam(**rigid_end), longer, tmp_path)


def test_a_stage_that_has_not_begun_may_change(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_WORK_PER_CHECKPOINT", 0)
    upper = "x > 14 and y > 8"
    interrupted(pit(upper, "x > 16 and y > 4"), tmp_path, after=1)
    model = pit(upper, "x > 14 and y > 6")
    found, wanted = gp.solve(model, tmp_path, backend="cpu", resume=True), gp.solve(model)
    assert found.history["crest.ux"] == pytest.approx(wanted.history["crest.ux"], rel=1e-6)


@pytest.mark.parametrize(
    ("more", "complaint"),
    [
        ({"loads": [TIP_LOAD, gp.Pressure("y == 2", 20)]}, "in load"),
        ({"supports": [WALL, gp.Support("x == 2", ux=0)]}, "in support"),
        ({"stages": [gp.Stage(), gp.Stage(add="x > 2 and x < 3 and y > 1")]}, "in stage"),
        ({"stages": [gp.Stage(count=3), gp.Stage(reset_displacement=True)]}, "up to time 1"),
    ],
    ids=["load", "support", "cells that come later", "steps"],
)
def test_what_would_have_acted_earlier_is_refused(tmp_path, more, complaint):
    longer = beam(**{"stages": [gp.Stage(), gp.Stage(reset_displacement=True)]} | more)
    assert_refused(beam(), longer, tmp_path, complaint)


def test_a_search_that_has_begun_takes_no_stage(tmp_path):
    search = {
        "materials": replace(STEEL, kinematic_modulus=0),
        "analysis": gp.Analysis("limit-load", 0.05),
    }
    longer = beam(**search, stages=[gp.Stage(), gp.Stage(reset_displacement=True)])
    assert_refused(beam(**search, stages=[gp.Stage()]), longer, tmp_path, "model has changed")


def with_groups(model, **conditions):
    """Each group has the nodes, or the cells of the nodes, that a function of x and y picks."""
    points, cells = model.mesh.points, model.mesh.blocks[0].nodes
    groups = {}
    for name, condition in conditions.items():
        is_in = condition(*points.T)
        groups[name] = Group(np.flatnonzero(is_in), np.flatnonzero(is_in[cells].all(axis=1)))
    return model.replace(mesh=replace(model.mesh, groups=groups))


@pytest.mark.parametrize(
    ("model", "before", "after", "key"),
    [
        (
            pit("zone"),
            lambda x, y: (x >= 14) & (y >= 8),
            lambda x, y: (x >= 12) & (y >= 8),
            "stage",
        ),
        (
            beam(constraints=gp.Equation([["zone", "uy", 1], ["x == 4 and y == 0", "uy", -1]])),
            lambda x, y: (x == 4) & (y == 2),
            lambda x, y: (x == 3) & (y == 2),
            "constraint",
        ),
        (
            pit().replace(
                initial=None,
                materials=gp.Elastic(young=3e4, poisson=0.3, unit_weight=20, permeability=1),
                water=gp.Water(unit_weight=10, head=gp.Head("x == 0", 9), seepage_face="zone"),
            ),
            lambda x, y: x == 20,
            lambda x, y: (x == 20) & (y >= 4),
            "water",
        ),
    ],
    ids=["remove", "terms", "seepage_face"],
)
def test_an_edited_group_is_noticed(tmp_path, model, before, after, key):
    first, second = (with_groups(model, zone=each) for each in (before, after))
    assert_refused(first, second, tmp_path, f"checkpoint, in {key}")


DECK = """\
*NODE, NSET=ALL
1, 0, 0
2, 1, 0
3, 2, 0
4, 0, 1
5, 1, 1
6, 2, 1
*ELEMENT, TYPE=CPS4, ELSET=BAR
1, 1, 2, 5, 4
2, 2, 3, 6, 5
*NSET, NSET=BOTTOM
1
*NSET, NSET=LEFT
BOTTOM, 4
*ELSET, ELSET=END
2
*MATERIAL, NAME=STEEL
*ELASTIC
200000, 0.3
*PLASTIC
250, 0
450, 0.1
*SOLID SECTION, ELSET=BAR, MATERIAL=STEEL
1
*AMPLITUDE, NAME=RISE
0, 0, 1, 1
*BOUNDARY
LEFT, 1, 2
*STEP
*STATIC
0.5, 1
*DLOAD, AMPLITUDE=RISE
END, P2, -290
*END STEP
"""
NEW_SET = "*NSET, NSET=TIP\n3, 6\n*MATERIAL"


def deck(folder, text):
    (folder / "job.inp").write_text(text)
    return gp.read_case(folder / "job.inp", {"output.plots": False, "output.fields": "none"})


@pytest.mark.parametrize(
    "data",
    ["*DLOAD\nEND, P2, -320", "*DLOAD, OP=NEW\n*CLOAD\nTIP, 2, 5", "*BOUNDARY\nTIP, 2, 2, 0.01"],
)
def test_a_finished_deck_takes_one_more_step(tmp_path, data):
    longer = DECK.replace("*MATERIAL", NEW_SET) + f"*STEP\n*STATIC\n0.5, 1\n{data}\n*END STEP\n"
    first, second = deck(tmp_path, DECK), deck(tmp_path, longer)
    assert_goes_on_as_an_unbroken_run(first, second, tmp_path / "out")


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("-290", "-291", "the deck's steps"),
        ("NSET=BOTTOM\n1", "NSET=BOTTOM\n1, 2", "the deck's steps"),
        ("*MATERIAL", "*NSET, NSET=LEFT\n2\n*MATERIAL", "the deck's steps"),
        ("0, 0, 1, 1", "0, 0, 1, 0.9", "the deck's steps"),
        ("450, 0.1", "451, 0.1", "the deck's model data"),
        ("6, 2, 1", "6, 2, 1.1", "the deck's model data"),
        ("*MATERIAL", "*EQUATION\n2\n3, 1, 1, 6, 1, -1\n*MATERIAL", "the deck's model data"),
    ],
)
def test_an_edited_deck_is_refused(tmp_path, old, new, complaint):
    first, second = deck(tmp_path, DECK), deck(tmp_path, DECK.replace(old, new))
    assert_refused(first, second, tmp_path / "out", complaint)


@pytest.mark.slow
def test_a_script_that_changes_a_decks_model_is_noticed(tmp_path):
    model = deck(tmp_path, DECK)
    softer = model.replace(materials=replace(model.materials[0], young=1e5))
    assert_refused(model, softer, tmp_path / "first", "model has changed")
    sprung = model.replace(constraints=gp.Spring("x == 2", 5e3, direction="uy", stages=[1]))
    assert not is_as_read(sprung)
    other = model.replace(loads=replace(model.loads[0], value=-291))
    assert_refused(model, other, tmp_path / "second", "checkpoint, in what the deck gave\\.")
    assert_refused(other, model, tmp_path / "third", "checkpoint, in load\\.")
    more = model.replace(loads=[*model.loads, gp.BodyForce([0, 1])])
    assert_refused(model, more, tmp_path / "fourth", "checkpoint, in load\\.")
    assert_refused(more, model, tmp_path / "fifth", "checkpoint, in load\\.")


def test_a_script_may_add_a_load_to_a_decks_next_step(tmp_path):
    first, longer = (deck(tmp_path, DECK + more) for more in ("", "*STEP\n*STATIC\n*END STEP\n"))
    second = longer.replace(loads=[gp.BodyForce([0, 3], path=[0, 0, 1]), *longer.loads])
    assert_goes_on_as_an_unbroken_run(first, second, tmp_path / "out")


def test_a_deck_resumes_with_other_limits_on_its_increments(tmp_path, monkeypatch):
    monkeypatch.setattr("gpuplast.io.results.recorder._WORK_PER_CHECKPOINT", 0)
    strict = DECK.replace("*STEP\n*STATIC\n0.5, 1", "*STEP, INC=1\n*STATIC\n0.5, 1, 0.4")
    interrupted(deck(tmp_path, strict), tmp_path / "out", after=1)
    seen = []
    gp.solve(
        deck(tmp_path, DECK), tmp_path / "out", backend="cpu", resume=True, on_step=seen.append
    )
    assert [step.number for step in seen] == [2]


def test_a_deck_is_known_by_its_keywords_alone(tmp_path, monkeypatch):
    """Not by its comments and requests, nor by how the processor rounds its nodal forces."""
    monkeypatch.setattr(recorder, "_WORK_PER_CHECKPOINT", 0)
    model, seen, exact = deck(tmp_path, DECK), [], distributed.pressure_forces
    interrupted(model, tmp_path / "out", after=1)
    monkeypatch.setattr(distributed, "pressure_forces", lambda *given: (1 + 1e-15) * exact(*given))
    text = DECK.replace("*END STEP", "** a remark\n*NODE PRINT, NSET=ALL\nU\n*END STEP")
    retyped = deck(tmp_path, text.replace("END, P2, -290", "end,p2,  -290"))
    gp.solve(retyped, tmp_path / "out", backend="cpu", resume=True, on_step=seen.append)
    assert [step.number for step in seen] == [2]


def test_a_deck_that_a_script_has_changed_is_known_by_its_amplitudes(tmp_path):
    """The two tables agree at the step's end."""
    bent = DECK.replace("0, 0, 1, 1", "0, 0, 0.2, 0.4, 1, 1")
    first, second = (deck(tmp_path, text).replace(thickness=2) for text in (DECK, bent))
    assert_refused(first, second, tmp_path / "out", "checkpoint, in load")
