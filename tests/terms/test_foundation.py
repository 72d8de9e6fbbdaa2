"""The elastic foundation, against closed forms."""

import numpy as np
import pytest

import gpuplast as gp
from tests.io.checkpoints.test_resume import interrupted
from tests.support import last_row, small_case

SOFT = gp.Elastic(young=1000, poisson=0)
WIDTH, MODULUS, WEIGHT = 6, 400, 90
slow = pytest.mark.slow


def block(foundation, dimension=2, element="Q1", **more):
    """It is 2 wide and 1 high, under a pressure of 10."""
    mesh = gp.box_mesh([2, 1, 1][:dimension], [2, 2, 1][:dimension], element)
    sideways = [gp.Support("x == 0", ux=0), gp.Support("z == 0", uz=0)][: dimension - 1]
    given = {"supports": sideways, "loads": gp.Pressure("y == 1", 10)} | more
    probe = gp.Probe("top", [1.5, 1, 0.5][:dimension])
    return gp.Model(mesh, SOFT, constraints=foundation, probes=probe, **given)


def footing(eccentricity, dimension=2, element="Q2", **more):
    """A rigid footing on a foundation that takes no tension."""
    middle, is_solid = [WIDTH / 2, 0, 0.5][:dimension], dimension == 3
    moment = -WEIGHT * eccentricity
    return gp.Model(
        gp.box_mesh([WIDTH, 1, 1][:dimension], [6, 1, 1][:dimension], element),
        SOFT,
        gp.Support("base", ux=0, **({"uz": 0, "ry": 0} if is_solid else {})),
        [
            gp.Force("base", [0, -WEIGHT, 0][:dimension]),
            gp.Moment("base", [0, 0, moment] if is_solid else moment),
        ],
        references=gp.Reference("base", middle),
        constraints=[
            gp.RigidBody("y >= 0", "base"),
            gp.Foundation("y == 0", MODULUS, tension=False, name="soil"),
        ],
        **more,
    )


@pytest.mark.parametrize(
    ("dimension", "element", "options", "area"),
    [
        (2, "Q1", {"kind": "plane-stress", "thickness": 0.3}, 0.6),
        *(
            pytest.param(*each, marks=slow)
            for element in ("P1", "P2", "Q1", "Q2")
            for each in [
                (2, element, {}, 2),
                (2, element, {"kind": "axisymmetric"}, 4 * np.pi),
                (3, element, {}, 2),
            ]
        ),
    ],
)
def test_a_block_settles_by_its_pressure_over_the_stiffness(dimension, element, options, area):
    row = last_row(block(gp.Foundation("y == 0", 500, name="soil"), dimension, element, **options))
    assert row["top.uy"] == pytest.approx(-(10 / 500 + 10 / 1000))
    assert row["top.syy"] == pytest.approx(-10)
    assert row["soil.fy"] == pytest.approx(10 * area)
    assert row["elastic_energy"] == pytest.approx(row["external_work"])


@slow
@pytest.mark.parametrize("dimension", [2, 3])
def test_shear_and_normal_stiffness_follow_an_inclined_face(dimension):
    """All nodes of a turned block are moved alike, so the force is area times stiffness times u."""
    model = block(gp.Foundation("base", 500, shear_stiffness=70, name="soil"), dimension, "Q2")
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(dimension, dimension)))[0]
    turn[0] *= np.linalg.det(turn)
    cells = {model.mesh.blocks[0].type.name: model.mesh.blocks[0].nodes}
    mesh, normal = gp.mesh_from_arrays(model.mesh.points @ turn, cells), turn[1]
    shift = np.array([0.01, 0.02, -0.03])[:dimension]
    foundation = gp.Foundation(
        lambda *at: abs(np.column_stack(at)[:, :dimension] @ normal) < 1e-9,
        500, shear_stiffness=70, name="soil",
    )  # fmt: skip
    moved = gp.Support("x > -9", **dict(zip(["ux", "uy", "uz"], shift.tolist(), strict=False)))
    row = last_row(gp.Model(mesh, SOFT, moved, constraints=foundation))
    wanted = -2 * (70 * shift + (500 - 70) * (shift @ normal) * normal)
    assert [row[f"soil.f{axis}"] for axis in "xyz"[:dimension]] == pytest.approx(wanted)


@slow
def test_a_cylinder_is_held_by_the_foundation_around_it():
    """An axisymmetric disc of radius 2 is heated. The pressure is p = k u at its rim."""
    disc = block(gp.Foundation("x == 2", 300), element="Q2", kind="axisymmetric").replace(
        materials=gp.Elastic(young=1000, poisson=0, expansion=1e-3),
        supports=gp.Support("y == 0", uy=0),
        loads=gp.Temperature(5),
    )
    assert last_row(disc)["top.sxx"] == pytest.approx(-300 * 0.01 / (1 + 300 * 2 / 1000))


@slow
def test_a_stiffness_that_varies_carries_a_pressure_that_varies_alike():
    model = block(
        gp.Foundation("y == 0", "100 + 50 * x", name="soil"),
        supports=gp.Support("y >= 0", ux=0, uy="-0.01 * x"),
    )
    assert last_row(model)["soil.fy"] == pytest.approx(0.01 * (100 * 2 + 50 * 8 / 3))


@pytest.mark.parametrize(
    ("dimension", "element", "linear"),
    [
        (2, "Q2", "direct"),
        pytest.param(2, "P1", "multigrid-cg", marks=slow),
        pytest.param(3, "Q2", "multigrid-cg", marks=slow),
        pytest.param(3, "P2", "direct", marks=slow),
    ],
)
def test_a_rigid_footing_lifts_off(backend, dimension, element, linear):
    """Outside the middle third, the pressure is a triangle of length 3 (B / 2 − e)."""
    row = last_row(footing(2, dimension, element), backend, linear=linear)
    length = 3 * (WIDTH / 2 - 2)
    turn = 2 * WEIGHT / (MODULUS * length**2)
    assert row["base.rz"] == pytest.approx(-turn, rel=1e-6)
    assert row["base.uy"] == pytest.approx(turn * (WIDTH / 2 - length), abs=1e-6 * turn)
    assert row["soil.fy"] == pytest.approx(WEIGHT)
    assert row["plastic_points"] == 0
    assert 3 <= row["newton_iterations"] <= 8


@slow
def test_a_footing_that_is_loaded_within_its_middle_third_stays_down():
    row = last_row(footing(0.9))
    assert row["base.rz"] == pytest.approx(-WEIGHT * 0.9 / (MODULUS * WIDTH**3 / 12))
    assert row["newton_iterations"] <= 2  # the elastic start, and one that confirms it


@slow
def test_a_footing_that_overturns_finds_no_equilibrium():
    with pytest.raises(gp.ConvergenceError, match=r"beyond collapse.* lift off"):
        gp.solve(footing(3.5), backend="cpu")


@slow
def test_a_search_names_the_foundation_that_holds_a_mechanism_back():
    base = [gp.Support("x == 0", ux=0), gp.Support("y == 0", uy=0)]
    model = block(gp.Foundation("x == 2", 100), element="P2", supports=base).replace(
        materials=gp.VonMises(young=1000, poisson=0.3, yield_stress=25),
        analysis=gp.Analysis("limit-load"),
    )
    summary = gp.solve(model, backend="cpu").summary
    assert summary["outcome"] == "no-collapse"
    assert "a foundation, which never yield" in summary["reason"]


@slow
@pytest.mark.parametrize("linear", ["direct", "multigrid-cg"])
@pytest.mark.parametrize(("tension", "share"), [(True, 1), (False, 1 / np.tanh(np.pi / 2))])
def test_a_long_beam_under_a_point_load(linear, tension, share):
    """Hetényi's w = P β / 2k. With no tension it touches over π / β, and w grows by coth(π / 2)."""
    modulus, load, depth = 0.001, 1e-4, 0.25
    beta = (modulus / (4 * 1000 * depth**3 / 12)) ** 0.25
    model = gp.Model(
        gp.box_mesh([48, depth], [192, 2], "Q2"),
        SOFT,
        gp.Support("x == 0", ux=0),
        gp.TotalForce("x == 0", [0, -load / 2]),
        constraints=gp.Foundation("y == 0", modulus, tension=tension),
        probes=gp.Probe("middle", [0, 0]),
    )
    row = last_row(model, linear=linear)
    assert row["middle.uy"] == pytest.approx(-share * load * beta / (2 * modulus), rel=1e-3)
    assert row["newton_iterations"] <= 20


def staged(**more):
    """The right half is built on the foundation later, beside the left half, which is loaded."""
    return gp.Model(
        gp.box_mesh([2, 1], [2, 1], "Q1"),
        SOFT,
        gp.Support("y >= 0", ux=0, uy=-0.01, path=[0, 1, 1, 3, 3]),
        constraints=gp.Foundation("y == 0", 500, tension=False, name="soil"),
        stages=[gp.Stage(), gp.Stage(add="x > 1"), gp.Stage(count=2), gp.Stage(remove="x < 1")],
        output=gp.Output(plots=False),
        **more,
    )


@slow
def test_facets_carry_only_while_their_cells_are_there_and_start_free_of_stress(backend):
    forces = gp.solve(staged(), backend=backend).history["soil.fy"]
    assert forces == pytest.approx([5, 5, 10 + 5, 15 + 10, 10])


@slow
def test_a_resumed_run_remembers_where_facets_started(tmp_path, monkeypatch, backend):
    monkeypatch.setattr("gpuplast.io.results.recorder._WORK_PER_CHECKPOINT", 0)
    interrupted(staged(), tmp_path, after=3)
    seen = []
    result = gp.solve(staged(), tmp_path, backend=backend, resume=True, on_step=seen.append)
    assert seen[0].number == 4
    assert result.history["soil.fy"] == pytest.approx([5, 5, 15, 25, 10])


@slow
def test_a_foundation_takes_over_from_a_support_and_gives_way_to_another():
    model = block(
        [
            gp.Foundation("y == 0", 500, stages=[2], name="first"),
            gp.Foundation("y == 0", 250, stages=[3], name="second"),
        ],
        supports=[gp.Support("x == 0", ux=0), gp.Support("y == 0", uy=-0.5, stages=[1])],
        stages=[gp.Stage(count=1), gp.Stage(count=2), gp.Stage(count=2)],
    )
    history = gp.solve(model, backend="cpu").history
    assert history["first.fy"] == pytest.approx([0, 10, 20, 0, 0])
    assert history["second.fy"] == pytest.approx([0, 0, 0, 10, 20])
    assert history["top.uy"] == pytest.approx(-0.51 - np.array([0, 0.01, 0.02, 0.04, 0.06]))


@slow
def test_a_refined_search_keeps_the_foundation():
    """A column is crushed at its yield stress, whatever it stands on."""
    model = block(gp.Foundation("y == 0", 5000, name="soil"), element="P2", kind="plane-stress")
    result = gp.solve(
        model.replace(
            materials=gp.VonMises(young=1000, poisson=0.3, yield_stress=25),
            analysis=gp.Analysis("limit-load", refine=1),
        ),
        backend="cpu",
    )
    assert [each["factor"] for each in result.summary["passes"]] == pytest.approx([2.5] * 2, 2e-3)
    assert result.history["soil.fy"][-1] == pytest.approx(50, rel=2e-3)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (block(gp.Foundation("y == 0", "1 - x")), r"constraint\[0\].stiffness: it is -0.\d+ at"),
        (block(gp.Foundation("y == 0", 0)), "nothing is held"),
        (block(gp.Foundation("y == 0", 1, tension="no")), "tension: 'no' is not a switch"),
        (block(gp.Foundation("y == 0.5", 1)), "inside the body"),
        (block(gp.Foundation("x == 0", 1), kind="axisymmetric"), "lies on the axis"),
        (block(gp.Foundation("y == 0", 1), supports=()), "free to move along x"),
        (block([gp.Foundation("y == 0", 1, name="a")] * 2), "already names a force"),
    ],
    ids=range(7),
)
def test_mistakes_are_named(model, message):
    with pytest.raises(gp.InputError, match=message):
        gp.check(model, backend="cpu")


def test_a_case_file_has_all_its_keys(tmp_path):
    text = """
    mesh = { shape = "box", size = [2, 1], cells = [2, 2], element = "Q1" }
    material = { type = "elastic", young = 1000, poisson = 0 }
    stage = [{ name = "dig", remove = "y < 0.5" }]
    [[constraint]]
    type = "foundation"
    name = "soil"
    on = "y == 0.5"
    side = "y > 0.5"
    stiffness = "500 + x"
    shear_stiffness = 100
    tension = false
    stages = ["dig"]
    """
    report = gp.check(gp.read_case(small_case(tmp_path, text)), backend="cpu")
    assert report["selections"]["constraint[0]"] == "2 facets"
