"""Contact through stages, searches and resuming, and what it refuses."""

import numpy as np
import pytest

import gpuplast as gp
from tests.support import history_resumed_after
from tests.terms.contact.models import ELASTIC, POISSON, YOUNG, blocks, dragged, pressed, run
from tests.terms.contact.test_friction import on_table
from tests.terms.contact.test_normal import PLANE, seat


def test_a_contact_acts_only_in_its_stages():
    """The blocks pass into each other, are pushed apart over the second stage, and let go."""
    stages = [gp.Stage(name=name, count=2) for name in ("in", "on", "off")]
    model = pressed(blocks(), seat(stages=["on"]), top=-0.01, stages=stages, steps=gp.Steps())
    history, _ = run(model)
    assert history["seat.fy"] == pytest.approx(np.array([0, 0, 1, 2, 0, 0]) * PLANE / 400, abs=1e-5)
    assert history["base.fy"][-2:] == pytest.approx([PLANE / 400, 0], abs=1e-5)


def test_facets_go_with_their_cells():
    stages = [gp.Stage(count=1), gp.Stage(remove="x > 0.5 and y > 1", count=1)]
    mesh = blocks(cells=(3, 4))
    soft = seat(law="linear", stiffness=0.01)
    history, state = run(pressed(mesh, soft, top=-0.01, stages=stages, steps=gp.Steps()))
    assert history["seat.fy"] == pytest.approx([1e-4, 5e-5], rel=1e-3)
    assert mesh.points[state.nodes, 0].tolist() == [0, 0.25, 0.5]


@pytest.mark.parametrize("keys", [{"law": "tied"}, {"adjust": 0.01}])
def test_nodes_find_a_partner_that_a_stage_adds(keys):
    """Half the lower block comes in the second stage. The third presses on all."""
    stages = [gp.Stage(remove="x > 0.5 and y < 1"), gp.Stage(add="x > 0.5 and y < 1"), gp.Stage()]
    steps = gp.Steps([0, 0, 0, 1], count=1)
    mesh = blocks(gap=0.002)
    history, state = run(pressed(mesh, seat(**keys), top=-0.01, stages=stages, steps=steps))
    assert history["seat.fy"][-1] == pytest.approx(0.005 * PLANE, rel=1e-5)
    assert state.pressure == pytest.approx(0.005 * PLANE, rel=1e-5)


def test_adjust_leaves_the_overlap_that_displacements_make():
    """The contact is off while the top comes down by the same again, and is then back."""
    stages, steps = [gp.Stage()] * 3, gp.Steps([0, 1, 2, 2], count=1)
    contact = seat(adjust=0.01, stages=[1, 3])
    history, _ = run(pressed(blocks(gap=0.002), contact, top=-0.01, stages=stages, steps=steps))
    assert history["seat.fy"] == pytest.approx(np.array([1, 0, 2]) * 0.005 * PLANE, rel=1e-4)


def test_a_tied_contact_joins_added_cells_free_of_stress():
    """The upper block is placed where the lower has heaved into it, and is then pressed."""
    stages = [gp.Stage(remove="upper"), gp.Stage(add="upper"), gp.Stage()]
    heave = gp.Traction("table", [0, 1], path=[0, 1, 1, 1])
    steps = gp.Steps([0, 0, 0, 1], count=1)
    model = pressed(blocks(), seat(law="tied"), -0.01, [heave], stages=stages, steps=steps)
    assert run(model)[0]["seat.fy"] == pytest.approx([0, 0, 0.005 * PLANE], abs=1e-4)


def test_a_tied_contact_that_begins_too_far_apart_is_warned_of(caplog):
    stages, steps = [gp.Stage()] * 2, gp.Steps(count=1)
    run(pressed(blocks(), seat(law="tied", stages=2), top=0.1, stages=stages, steps=steps))
    assert caplog.text.count("leaves 4 nodes untied") == 1


def pushed(mesh, distance, **keys):
    """The upper block, whose top stays level, is moved along x in the second leg."""
    supports = [gp.Support("base", ux=0, uy=0), gp.Support("top", ux=distance, uy=0)]
    steps = gp.Steps([0, 0, 1], count=1)
    return run(gp.Model(mesh, ELASTIC, supports, contacts=seat(**keys), steps=steps))[0]


def test_a_clearance_holds_for_what_slides_in_later():
    """Half the block starts beyond the table. It ends as one that began there."""
    partly, wholly = (blocks(lengths=(3, 1), cells=(6, 4), start=start) for start in (2.5, 1.5))
    force = pushed(partly, -1, clearance=-0.001)["seat.fy"][-1]
    assert force == pytest.approx(pushed(wholly, 0, clearance=-0.001)["seat.fy"][-1], rel=2e-3)


def test_friction_works_until_a_block_has_slid_off_within_one_step():
    """It slides by 2 before it reaches the edge, and has left after 3."""
    history = pushed(blocks(lengths=(3, 1), cells=(6, 4)), 4, clearance=-0.001, friction=0.1)
    assert history["seat.fy"][-1] == 0
    assert 2 < history["dissipation"][-1] / (0.1 * history["seat.fy"].max()) < 3


def test_a_corner_of_the_second_surface_may_barely_cover_a_node():
    """The block's corner is a tenth of a facet past a node of the table, which comes first."""
    mesh = blocks(gap=-0.005, lengths=(3, 1), cells=(12, 7), start=1.275)
    supports = [gp.Support(face, ux=0, uy=0) for face in ("base", "top")]
    model = gp.Model(mesh, ELASTIC, supports, contacts=seat(), steps=gp.Steps(count=1))
    swapped, _ = run(model.replace(contacts=gp.Contact("table", "sole", name="seat")))
    assert swapped["seat.fy"] == pytest.approx(-run(model)[0]["seat.fy"], rel=0.01)
    assert swapped["newton_iterations"].sum() < 10


@pytest.mark.slow
def test_a_thickness_that_changes_is_warned_of(caplog):
    run(pressed(blocks(), seat(), top=-0.2, kind="plane-stress", strain="finite"))
    assert caplog.text.count("per the initial thickness") == 1


@pytest.mark.slow
def test_a_search_with_friction_resumes_to_the_same_history(tmp_path, monkeypatch):
    loads = [gp.Pressure("top", 1, held=True), gp.Traction("top", [0.1, 0])]
    model = gp.Model(
        on_table(), ELASTIC, gp.Support("base", ux=0, uy=0), loads, contacts=seat(friction=0.3),
        analysis=gp.Analysis("limit-load"), output=gp.Output(plots=False),
    )  # fmt: skip
    whole = gp.solve(model, backend="cpu").history["load_factor"]
    resumed = history_resumed_after(len(whole) - 1, model, tmp_path, monkeypatch)
    assert resumed["load_factor"].tolist() == whole.tolist()


def test_supports_that_force_an_overlap_are_warned_of(caplog):
    model = pressed(blocks(), seat(), top=-0.01)
    held = [gp.Support("sole", ux=0, uy=-0.01), gp.Support("table", ux=0, uy=0)]
    run(model.replace(supports=[*model.supports, *held]))
    assert caplog.text.count("supports hold inside each other") == 1


@pytest.mark.slow
def test_friction_and_law_may_change_from_a_stage_on():
    changes = {2: {"friction": 0.1}, 3: {"law": "tied", "friction": 0.0}}
    keys = {"_changes": changes, "sliding": "small"}
    model = dragged(on_table(), [0, 0, 0.05, 0.1, 0.2], 1, keys=keys)
    history, _ = run(model.replace(stages=[gp.Stage()] * 4))
    assert history["top.fx"][1:3] == pytest.approx([0.6, 0.2], rel=1e-5)
    assert history["top.fx"][3] > 5


@pytest.mark.slow
@pytest.mark.parametrize("linear", ["direct", "multigrid-cg"])
def test_a_run_that_slides_far_resumes_to_the_same_history(linear, tmp_path, monkeypatch):
    model = dragged(on_table(), [0, 0, 1.5, 1.499], [1, 3, 2], keys={"clearance": -0.001})
    model = model.replace(solver=gp.Solver(linear=linear), output=gp.Output(plots=False))
    whole = gp.solve(model, backend="cpu").history
    resumed = history_resumed_after(4, model, tmp_path, monkeypatch)
    for column in ("seat.fx", "seat.fy", "dissipation", "elastic_energy"):
        assert resumed[column] == pytest.approx(
            whole[column], rel=1e-9 if linear == "direct" else 1e-3
        )


def test_the_limit_load_of_a_block_is_its_friction():
    mesh = on_table()
    loads = [gp.Pressure("top", 1, held=True), gp.Traction("sole", [0.1, 0])]
    model = gp.Model(
        mesh, gp.Elastic(young=YOUNG, poisson=POISSON), gp.Support("base", ux=0, uy=0), loads,
        contacts=seat(friction=0.3), analysis=gp.Analysis("limit-load"),
    )  # fmt: skip
    assert gp.solve(model, backend="cpu").summary["limit_load_factor"] == pytest.approx(3, rel=2e-3)


@pytest.mark.slow
def test_a_search_first_seats_a_part_that_starts_with_a_gap():
    search = gp.Analysis("limit-load")
    steel = gp.VonMises(young=YOUNG, poisson=POISSON, yield_stress=10)
    model = pressed(
        blocks(gap=0.1), seat(), loads=gp.Pressure("top", 1), materials=steel,
        kind="plane-stress", analysis=search, steps=gp.Steps(),
    )  # fmt: skip
    assert gp.solve(model, backend="cpu").summary["limit_load_factor"] == pytest.approx(10, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("traction", [[0, 1], [0.5, -1]], ids=["lifts off", "slides away"])
def test_a_part_that_flies_off_is_named(traction):
    model = gp.Model(
        on_table(), gp.Elastic(young=YOUNG, poisson=POISSON), gp.Support("base", ux=0, uy=0),
        gp.Traction("top", traction), contacts=seat(friction=0.3),
    )  # fmt: skip
    with pytest.raises(gp.ConvergenceError, match="Only contact holds the part in 'upper'"):
        gp.solve(model, backend="cpu")


def test_a_part_that_can_slide_freely_is_refused():
    model = dragged(on_table(), [0, 0], 1, friction=0)
    with pytest.raises(gp.InputError, match=r"'upper'.*move along x.*give its contact a friction"):
        gp.check(model.replace(supports=model.supports[:1]))


@pytest.mark.parametrize(
    ("contact", "words"),
    [
        (gp.Contact("y == 7", "table"), r"contact\[0\]\.on.*select"),
        (gp.Contact("top", "base"), "face away"),
        (gp.Contact("sole", "base"), "face away"),
        (gp.Contact("y == 1", "y == 1"), "name the cells of the second with side"),
        (gp.Contact("sole", "y == 0.5"), "inside the body"),
        (seat(friction=-0.1), r"friction.*negative"),
        (seat(law="linear"), r"stiffness.*missing"),
        (seat(stiffness=5), 'law = "linear"'),
        (seat(law="tabular", table=[[0, 1], [1, 2]]), "start at the pressure 0"),
        (seat(law="tied", friction=0.1), "never slip"),
        (seat(law="tied", clearance=0.2), "nothing is tied"),
        (seat(stick_stiffness=5), "nothing sticks"),
        (seat(sliding="far"), "sliding"),
        (seat(adjust=-1), "adjust"),
        (seat(adjust=1, clearance=0), "Remove one"),
    ],
)
def test_bad_input_is_refused_before_any_solve(contact, words):
    with pytest.raises(gp.InputError, match=words):
        gp.check(pressed(blocks(), contact, top=-0.01))


def test_a_much_coarser_first_surface_is_warned_of(caplog):
    gp.check(pressed(blocks(cells=(12, 2)), seat(), top=-0.01))
    assert "Swap the two surfaces" in caplog.text
