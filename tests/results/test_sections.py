"""Section forces, held to statics."""

import numpy as np
import pytest

import gpuplast as gp
from tests.support import history_resumed_after, joined, last_row, moved

SOFT = gp.Elastic(young=1000, poisson=0.3)
EXACT = {"rel": 1e-6, "abs": 1e-6}


def forces(row, name="cut"):
    keys = ("fx", "fy", "fz", "mx", "my", "mz")
    return [row[f"{name}.{key}"] for key in keys if f"{name}.{key}" in row]


def cantilever(element="Q2", material=SOFT, **options):
    """It weighs 0.2 a length, and carries 0.3 x on its top and a force at its tip."""
    loads = [
        gp.BodyForce([0, -0.2]), gp.Pressure("y == 1", "0.3 * x"),
        gp.TotalForce("x == 4", [2, -0.5]),
    ]  # fmt: skip
    sections = [
        gp.Section("cut", "x == 1", "x < 1"), gp.Section("back", "x == 1", "x > 1"),
        gp.Section("root", "x == 0"), gp.Section("tip", "x == 4"),
    ]  # fmt: skip
    return gp.Model(
        gp.box_mesh([4, 1], [8, 2], element), material, gp.Support("x == 0", ux=0, uy=0), loads,
        **{"sections": sections} | options,
    )  # fmt: skip


def by_statics(x):
    """What the part of the cantilever beyond x exerts on the rest."""
    shear = 0.5 + 0.2 * (4 - x) + 0.15 * (16 - x**2)
    moment = 0.5 * (4 - x) + 0.1 * (4 - x) ** 2 + 0.1 * (64 - x**3) - 0.15 * x * (16 - x**2)
    return np.array([2 + 0 * x, -shear, -moment])


def assert_statics(row, factor=1.0):
    assert forces(row) == pytest.approx(factor * by_statics(1), **EXACT)
    assert forces(row, "back") == pytest.approx(-factor * by_statics(1), **EXACT)
    assert forces(row, "root") == pytest.approx(-factor * by_statics(0), **EXACT)
    assert forces(row, "tip") == pytest.approx(factor * by_statics(4), **EXACT)


def test_a_section_carries_the_loads_beyond_it(backend):
    assert_statics(last_row(cantilever(), backend))


@pytest.mark.parametrize(
    "load",
    [
        gp.TotalForce("y == 1", [0, -8]), gp.Traction("y == 0.5", [0, -1]),
        gp.Pressure("y == 0.5", 1, side="y < 0.5"), gp.BodyForce([0, -2], region="y > 0.5"),
    ],
    ids=lambda load: type(load).__name__,
)  # fmt: skip
def test_a_load_that_spans_the_section_counts_only_beyond_it(load):
    model = cantilever(thickness=2).replace(loads=load)
    row = last_row(model)
    assert forces(row) == pytest.approx([0, -6, -9], **EXACT)
    assert forces(row, "tip") == pytest.approx([0, 0, 0], **EXACT)
    assert gp.check(model, backend="cpu")["selections"]["section[0]"].endswith("an area of 2")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("element", "formulation", "assembly"),
    [
        ("P2", "displacement", "sparse"), ("Q1", "b-bar", "fused"), ("Q1", "reduced", "fused"),
        ("Q1", "incompatible", "fused"),
    ],
)  # fmt: skip
def test_every_formulation_obeys_statics(element, formulation, assembly):
    assert_statics(last_row(cantilever(element, formulation=formulation), assembly=assembly))


def test_a_section_is_exact_at_collapse():
    steel = gp.VonMises(young=1000, poisson=0.3, yield_stress=10)
    row = last_row(cantilever(material=steel, analysis=gp.Analysis("limit-load")))
    assert row["max_plastic_strain"] > 0.01
    assert forces(row) == pytest.approx(row["load_factor"] * by_statics(1), rel=1e-3)
    row = last_row(cantilever(material=steel, steps=gp.Steps([0, 0.3], count=2)))
    assert row["plastic_points"]
    assert_statics(row, 0.3)


@pytest.mark.slow
@pytest.mark.parametrize("element", ["P2", "Q1"])
def test_a_section_in_3d_has_torsion_and_both_moments(element):
    loads = [gp.Force("x == 3 and y == 1 and z == 1", [1, 2, 3]), gp.BodyForce([0, 0, -0.5])]
    model = gp.Model(
        gp.box_mesh([3, 1, 1], [3, 2, 2], element), SOFT, gp.Support("x == 0", ux=0, uy=0, uz=0),
        loads, sections=gp.Section("cut", "x == 1", "x < 1"),
    )  # fmt: skip
    moment = np.cross([2, 0.5, 0.5], [1, 2, 3]) + np.cross([1, 0, 0], [0, 0, -1])
    assert forces(last_row(model)) == pytest.approx([1, 2, 2, *moment], **EXACT)


@pytest.mark.slow
def test_an_axisymmetric_section_is_the_whole_ring():
    mesh = gp.box_mesh([1, 4], [2, 4])
    model = gp.Model(
        moved(mesh, mesh.points + np.array([2, 0])), SOFT, gp.Support("y == 0", uy=0),
        [gp.Pressure("x == 2", 5), gp.Traction("y == 4", [0, 3])], kind="axisymmetric",
        sections=gp.Section("cut", "y == 2", "y < 2"),
    )  # fmt: skip
    row = last_row(model)
    assert row["cut.fy"] == pytest.approx(15 * np.pi, **EXACT)
    # Statics alone does not give these. About the middle of the wall, the moment would be 1.6.
    assert [row["cut.fx"], row["cut.mz"]] == pytest.approx([0, 0], abs=0.01)


def ground(**options):
    """A layer 4 wide and 3 deep, under water that stands 1 above it."""
    soil = gp.Elastic(young=1e4, poisson=0.3, unit_weight=20)
    held = [gp.Support("y == 0", ux=0, uy=0), gp.Support("x == 0 or x == 4", ux=0)]
    return gp.Model(
        gp.box_mesh([4, 3], [4, 3]), soil, held, water=gp.Water(table=4, unit_weight=10),
        initial=gp.Initial(k0=0.5), **options,
    )  # fmt: skip


def test_a_section_in_ground_has_the_total_stress_and_none_of_the_reaction():
    sections = [
        gp.Section("level", "y == 1", "y < 1"), gp.Section("upright", "x == 1", "x < 1"),
        gp.Section("part", "y == 1 and 1 <= x <= 2", "y < 1"), gp.Section("top", "y == 3"),
    ]  # fmt: skip
    row = last_row(ground(sections=sections))
    assert forces(row, "level") == pytest.approx([0, -4 * 50, 0], **EXACT)
    # The horizontal stress rises from 10 at the top to 55 at the base.
    assert forces(row, "upright") == pytest.approx([-97.5, 0, -15 * 27 / 12], **EXACT)
    assert forces(row, "top") == pytest.approx([0, -40, 0], **EXACT)
    assert row["part.fy"] == pytest.approx(-50, rel=0.07)  # its rim takes the stress of a cell


def test_a_section_follows_its_cells_through_stages_and_a_resume(tmp_path, monkeypatch):
    model = ground(
        stages=[gp.Stage("dig", remove="y > 2"), gp.Stage("deeper", remove="y > 1")],
        sections=[gp.Section("low", "y == 1", "y < 1"), gp.Section("high", "y == 1", "y > 1")],
        output=gp.Output(plots=False),
    )
    history = history_resumed_after(1, model, tmp_path, monkeypatch)
    assert history["stage"].tolist() == [1, 2]
    assert history["low.fy"] == pytest.approx([-4 * 40, -4 * 30], **EXACT)
    assert history["high.fy"] == pytest.approx([4 * 40, 0], **EXACT)


def test_a_tie_passes_its_force_through_the_section():
    left, right = gp.box_mesh([1, 1], [2, 2]), gp.box_mesh([3, 1], [5, 3])
    model = cantilever(
        constraints=gp.Tie("x == 1", "x == 1", side="x < 1"),
        sections=gp.Section("cut", "x == 1", "x < 1"),
    )
    row = last_row(model.replace(mesh=joined(left, moved(right, right.points + np.array([1, 0])))))
    assert forces(row) == pytest.approx(by_statics(1), **EXACT)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"interfaces": gp.Interface("y == 0.5", cohesion=2, tension=True)},  # it slides
        {"interfaces": gp.Interface("x == 1", cohesion=100, tension=True)},
        {"constraints": gp.Bolt("x == 1", shortening=0.01)},
        {"formulation": "mixed"},
    ],
    ids=["interface-along", "interface-across", "bolt", "mixed"],
)
def test_cuts_and_pressures_of_their_own_leave_statics_exact(changes):
    assert_statics(last_row(cantilever(**changes)))


@pytest.mark.slow
@pytest.mark.parametrize("strain", ["small", "finite"])
def test_a_section_on_a_contact_has_its_force_and_none_of_a_support_beside_it(strain):
    low, high = gp.box_mesh([3, 1], [6, 2], "Q1"), gp.box_mesh([2, 1], [5, 2], "Q1")
    supports = [gp.Support("y == 0", ux=0, uy=0), gp.Support("x == 0", ux=0, name="wall")]
    sections = [
        gp.Section("seat", "y == 1", "y > 1"), gp.Section("cut", "y == 1.5", "y < 1.5"),
        gp.Section("back", "x == 0 and y >= 1", "y > 1"),
    ]  # fmt: skip
    model = gp.Model(
        joined(low, moved(high, high.points + np.array([0, 1]))), SOFT, supports,
        gp.TotalForce("y == 2", [10, -30]), strain=strain, sections=sections,
        contacts=gp.Contact("y == 1", "y == 1", side="y < 1", friction=0.2, name="joint"),
        steps=gp.Steps(count=2),
    )  # fmt: skip
    row = last_row(model)
    assert [row["seat.fy"], row["cut.fy"]] == pytest.approx([30, -30], **EXACT)
    assert row["seat.fx"] == pytest.approx(row["joint.fx"], **EXACT)
    assert row["seat.fx"] + row["back.fx"] == pytest.approx(-10, **EXACT)
    assert min(abs(row["seat.fx"]), abs(row["back.fx"])) > 0.5


@pytest.mark.parametrize("free_length", [None, 2.2])
def test_a_bar_that_crosses_is_part_of_the_section(free_length):
    bar = gp.Bar([3.7, 0.9], [0.2, 0.7], 2000, free_length=free_length)
    model = cantilever(bars=[bar, gp.Bar([0, 0.1], [4, 0.1], 500)])
    sections = [*model.sections, gp.Section("free", "x == 2.5", "x < 2.5")]
    row = last_row(model.replace(sections=sections))
    assert_statics(row)
    assert forces(row, "free") == pytest.approx(by_statics(2.5), **EXACT)


@pytest.mark.parametrize(("free_length", "sudden"), [(None, False), (2.2, False), (None, True)])
def test_the_fading_force_of_a_bar_that_has_ended_is_part_of_the_section(
    free_length, sudden, tmp_path, monkeypatch
):
    model = cantilever(
        bars=gp.Bar([3.7, 0.9], [0.6, 0.7], 2000, free_length=free_length, stages="braced"),
        stages=[gp.Stage("braced", count=1), gp.Stage("cut", count=3, sudden=sudden)],
        sections=[gp.Section("cut", "x == 1", "x < 1"), gp.Section("free", "x == 2.5", "x < 2.5")],
        output=gp.Output(plots=False),
    )
    history = history_resumed_after(2, model, tmp_path, monkeypatch)
    for name, x in (("cut", 1), ("free", 2.5)):
        assert np.transpose(forces(history, name)) == pytest.approx(
            np.tile(by_statics(x), (4, 1)), **EXACT
        )


@pytest.mark.parametrize(("rows", "warns"), [(1, True), (8, False)])
def test_a_section_warns_if_its_rim_leaves_much_in_doubt(rows, warns, caplog):
    """Half of a clamped base shares its last node with the other half."""
    model = gp.Model(
        gp.box_mesh([2, 1], [2 * rows, rows], "Q1"), SOFT, gp.Support("y == 0", ux=0, uy=0),
        gp.Traction("y == 1", [1, -1]), sections=gp.Section("half", "y == 0 and x <= 1"),
    )  # fmt: skip
    last_row(model)
    assert ("The section 'half' is approximate" in caplog.text) == warns


@pytest.mark.parametrize("is_rigid", [False, True])
def test_a_block_that_is_held_in_its_volume_has_a_face_but_no_inside(is_rigid, caplog):
    held = {"supports": gp.Support("x <= 1", ux=0, uy=0)}
    if is_rigid:
        held = {
            "supports": gp.Support("grip", ux=0, uy=0, rz=0),
            "references": gp.Reference("grip", [0, 0]),
            "constraints": gp.RigidBody("x <= 1", "grip"),
        }
    model = cantilever().replace(**held)
    row = last_row(model)
    assert forces(row) == pytest.approx(by_statics(1), **EXACT)
    assert forces(row, "back") == pytest.approx(-by_statics(1), **EXACT)
    assert "runs through" not in caplog.text
    beam = gp.Diagram("beam", [0, 0.5], [4, 0.5])
    gp.solve(model.replace(sections=gp.Section("in", "x == 0.5", "x < 0.5"), diagrams=beam))
    assert "The section 'in' runs through cells" in caplog.text
    assert ("The diagram 'beam' runs through cells" in caplog.text) == is_rigid


@pytest.mark.parametrize(
    ("section", "complaint"),
    [
        (gp.Section("cut", "x == 1.2", "x < 1"), r"section\[0\].on: 'x == 1.2' selects no"),
        (gp.Section("cut", "x == 1"), r"section\[0\].side: .*needs a side"),
        (gp.Section("cut", "x == 1", "x > 9"), r"section\[0\].side: .*selects no cell"),
        ([gp.Section("cut", "x == 0")] * 2, r"section\[1\].name: 'cut' already names"),
    ],
)
def test_a_bad_section_is_named_before_any_solve(section, complaint):
    with pytest.raises(gp.InputError, match=complaint):
        gp.check(cantilever(sections=section), backend="cpu")


@pytest.mark.slow
@pytest.mark.parametrize(("element", "formulation"), [("Q2", "displacement"), ("Q1", "b-bar")])
def test_at_finite_strain_statics_holds_on_the_deformed_body(element, formulation):
    """A pressure on any curve acts as it would on the chord. A bar turns with the body."""
    places = {"low": [1, 0], "middle": [1, 0.5], "high": [1, 1], "tip": [4, 1]}
    model = cantilever(
        element, strain="finite", formulation=formulation, steps=gp.Steps(count=4),
        probes=[gp.Probe(name, at) for name, at in places.items()],
        diagrams=gp.Diagram("beam", [0, 0.5], [4, 0.5]), bars=gp.Bar([0.1, 0.9], [3.8, 0.6], 50),
    ).replace(loads=[gp.Pressure("y == 1", 4), gp.Force("x == 4 and y == 1", [1, -2])])  # fmt: skip
    simulation = gp.Simulation(model, backend="cpu")
    *_, step = simulation
    now = {n: np.add(at, [step.row[f"{n}.ux"], step.row[f"{n}.uy"]]) for n, at in places.items()}
    chord, middle = now["tip"] - now["high"], (now["tip"] + now["high"]) / 2
    pushed = 4 * np.array([chord[1], -chord[0]])
    force = pushed + np.array([1, -2])
    assert abs(chord[1]) > 1

    def moment_about(point):
        (a, b), (c, d) = middle - point, now["tip"] - point
        return a * pushed[1] - b * pushed[0] - 2 * c - d

    centroid = simulation._engine.monitor.resultants["cut"].centroid
    ends = np.array([now["low"], now["high"]])
    lengths = np.linalg.norm(ends - now["middle"], axis=1)  # the compressed half is the thicker
    assert centroid == pytest.approx(lengths @ (ends + now["middle"]) / 2 / lengths.sum(), abs=3e-3)
    assert forces(step.row) == pytest.approx([*force, moment_about(centroid)], **EXACT)
    table = simulation.diagram("beam")
    assert table["moment"][2] == pytest.approx(moment_about(now["middle"]), **EXACT)
    size = np.hypot(table["axial"][2], table["shear"][2])
    assert size == pytest.approx(np.hypot(*force), **EXACT)
