"""Bars against closed forms: a reinforced strip, yield, pull-out, prestress and a nailed cut."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import gpuplast as gp
from tests.analysis.tangent_check import solve_and_check_tangents
from tests.support import history_resumed_after, last_row, rollers

slow = pytest.mark.slow
MATRIX = gp.Elastic(young=1000, poisson=0.25)
STIFF = gp.Elastic(young=1e9, poisson=0.25)


def stretched(bar, element="Q2", dimension=2, strain=0.01, **options):
    """A strip of 4 by 1, all of whose nodes move along x as in a uniform strain."""
    mesh = gp.box_mesh([4, 1, 1][:dimension], [5, 2, 2][:dimension], element)
    still = dict.fromkeys(["uy", "uz"][: dimension - 1], 0)
    supports = [
        gp.Support("x == 0", ux=0),
        gp.Support("x == 4", ux=4 * strain, name="pull"),
        gp.Support("x < 1e-9 and y < 1e-9", **still),
    ]
    return gp.Model(mesh, replace(MATRIX, poisson=0), supports, bars=bar, **options)


def along(place, stiffness=500, **keys):
    return gp.Bar([0, *place], [4, *place], stiffness, name="bar", **keys)


@pytest.mark.parametrize(
    ("element", "place"),
    [
        ("Q2", [0.37]),
        ("Q2", [0.5]),  # on the edges of cells
        ("P2", [1.0]),  # on the surface
        pytest.param("Q1", [0.81], marks=slow),
        pytest.param("P2", [0.37, 0.22], marks=slow),
        pytest.param("Q2", [0.5, 0.5], marks=slow),
    ],
)
def test_a_reinforced_strip_is_two_springs_side_by_side(element, place):
    model = stretched(along(place), element, 1 + len(place))
    if len(place) == 2:
        model = model.replace(supports=[*model.supports[:2], *rollers(3)[1:]])
    row = last_row(model)
    assert row["bar.force"] == pytest.approx(5, rel=1e-7)
    assert row["pull.fx"] == pytest.approx(10 + 5, rel=1e-7)
    assert row["elastic_energy"] == pytest.approx(15 * 0.04 / 2, rel=1e-7)


def test_spacing_and_thickness_count_the_bars():
    row = last_row(stretched(along([0.37], spacing=2.5), thickness=2))
    assert row["bar.force"] == pytest.approx(5)
    assert row["pull.fx"] == pytest.approx(2 * (10 + 5 / 2.5))


@slow
@pytest.mark.parametrize(("radius", "spacing", "count"), [(0, None, 1), (0.6, 0.2, 6 * np.pi)])
def test_bars_round_an_axis(radius, spacing, count):
    bar = gp.Bar([radius, 0], [radius, 4], 500, spacing=spacing)
    supports = [*rollers(2), gp.Support("y == 4", uy=0.04, name="pull")]
    mesh = gp.box_mesh([1, 4], [2, 5], "Q2")
    row = last_row(gp.Model(mesh, MATRIX, supports, bars=bar, kind="axisymmetric"))
    assert row["pull.fy"] == pytest.approx(10 * np.pi + 5 * count)


def test_an_inclined_bar_takes_the_strain_along_it():
    model = stretched(gp.Bar([0.3, 0.1], [1.5, 1], 1e-4, name="bar"))
    assert last_row(model)["bar.force"] == pytest.approx(1e-4 * 0.01 * 0.8**2, rel=1e-5)


@pytest.mark.parametrize("linear", ["direct", pytest.param("multigrid-cg", marks=slow)])
def test_a_bar_yields_and_unloads(linear, backend):
    steps, solver = gp.Steps([0, 1, 0.7], 2), gp.Solver(linear=linear)
    model = stretched(along([0.37], strength=3), steps=steps, solver=solver)
    history = gp.solve(model, backend=backend).history
    assert history["bar.force"] == pytest.approx([2.5, 3, 2.25, 1.5], rel=1e-6)
    assert history["pull.fx"] == pytest.approx([7.5, 13, 10.75, 8.5], rel=1e-6)
    assert history["dissipation"][-1] == pytest.approx(3 * 4 * (0.01 - 3 / 500), rel=1e-6)


def test_a_geotextile_goes_slack_and_keeps_its_length():
    model = stretched(along([0.37], compression=False), steps=gp.Steps([0, -1, 1], 1))
    assert gp.solve(model).history["bar.force"] == pytest.approx([0, 5], abs=1e-7)


def pulled_out(dimension=2, end=(0.83, 0.4), **keys):
    """An anchor whose head is on a plate, which is pulled away from a stiff block of ground."""
    end = np.array([8, *end[: dimension - 1]])
    start = np.array([0.5, *end[1:]])
    mesh = gp.box_mesh([9, 1, 1][:dimension], [9, 1, 1][:dimension], "P2")
    still = dict.fromkeys(["uy", "uz"][: dimension - 1], 0)
    supports = [
        gp.Support("x == 0", ux=-0.02, **still, name="plate"),
        gp.Support("x == 9", ux=0, **still),
    ]
    void = gp.Elastic(young=1e-3, poisson=0, region="1 < x < 2")
    materials = [void, replace(STIFF, region="x < 1 or x > 2")]
    bar = gp.Bar(start, end, 1e5, name="bar", **{"bond": 40, "free_length": 2.5, **keys})
    return gp.Model(mesh, materials, supports, bars=bar, steps=gp.Steps(count=5))


@pytest.mark.parametrize("dimension", [2, pytest.param(3, marks=slow)])
def test_pull_out(dimension):
    """The head moves by F L / EA over the free length, and F² / (2 bond EA) over the slipping."""
    history = gp.solve(pulled_out(dimension)).history
    slipping = [
        brentq(lambda force, u=u: force * 2.5 / 1e5 + force**2 / (2 * 40 * 1e5) - u, 0, 1e3)
        for u in 0.004 * np.arange(1, 6)
    ]
    assert history["bar.force"] == pytest.approx(np.minimum(slipping, 40 * 5), rel=5e-3)
    assert history["plate.fx"][-1] == pytest.approx(-200, rel=1e-6)


@pytest.mark.parametrize("strain", ["small", pytest.param("finite", marks=slow)])
@pytest.mark.parametrize(("pull", "warnings"), [(0.4, 0), (0.9, 1)])
def test_a_slip_of_more_than_a_link_warns_once(strain, pull, warnings, caplog):
    model = pulled_out()
    plate, wall = model.supports
    gp.solve(model.replace(supports=[replace(plate, ux=-pull), wall], strain=strain))
    assert caplog.text.count("bar[0] 'bar' has slipped by more than one") == warnings


def test_the_weaker_of_steel_and_bond_decides():
    assert last_row(pulled_out(strength=150))["bar.force"] == pytest.approx(150)


def test_a_nail_with_no_head_slips_out_of_the_shorter_side():
    model = pulled_out(free_length=None)
    assert last_row(model)["bar.force"] < 0.3 * 200
    assert last_row(pulled_out(free_length=0))["bar.force"] > 200


@slow
def test_the_limit_load_of_an_anchor_is_its_bond():
    model = pulled_out(end=[0.5])
    model = model.replace(
        supports=[gp.Support("x <= 1", uy=0), model.supports[1]],
        loads=gp.Traction("x == 0", [-100, 0]), analysis=gp.Analysis("limit-load"),
    )  # fmt: skip
    assert gp.solve(model).summary["limit_load_factor"] == pytest.approx(2, rel=2e-3)


def prestressed(**keys):
    """A block with EA = 1000, on its axis a tendon with 500, and a pull in the last stage."""
    bar = along([0.5], prestress=6, free_length=4, stages=["stress", "pull"])
    plate = gp.KinematicCoupling("x == 4", "end", directions=["ux"])
    return gp.Model(
        gp.box_mesh([4, 1], [4, 2], "Q2"), replace(MATRIX, poisson=0),
        [*rollers(2), gp.Support("end", rz=0)],
        [gp.Force("end", [-1, 0]), gp.Force("end", [3, 0], stages=["pull"])],
        bars=replace(bar, **keys), constraints=plate, references=gp.Reference("end", [4, 0.5]),
        stages=[gp.Stage(name) for name in ("load", "stress", "pull")], steps=gp.Steps(count=2),
    )  # fmt: skip


def test_a_jack_reaches_the_prestress_and_is_then_locked_off():
    history = gp.solve(prestressed()).history
    assert history["bar.force"] == pytest.approx([0, 0, 3, 6, 6.5, 7], abs=1e-6)
    assert history["end.ux"] * 250 == pytest.approx([-0.5, -1, -4, -7, -6, -5], rel=1e-6)


def test_a_prestress_is_a_load_by_itself():
    model = prestressed(stages=None).replace(stages=(), loads=())
    assert gp.solve(model).history["end.ux"] * 250 == pytest.approx([-3, -6], rel=1e-6)


@pytest.mark.parametrize("keys", [{}, {"free_length": 2, "prestress": 3}])
def test_a_fill_does_not_bring_back_a_bar_that_was_dug_away(keys):
    pull = gp.Stage("pull", reset_displacement=True)
    model = gp.Model(
        gp.box_mesh([4, 1], [5, 2], "Q2"), replace(MATRIX, poisson=0), rollers(2),
        gp.Traction("x == 4", [10, 0], stages="pull"),
        bars=gp.Bar([4, 0.5], [0.9, 0.5], 500, name="bar", **keys),
        stages=[gp.Stage("build"), gp.Stage(remove="x > 0.8"), gp.Stage(add="x > 0.8"), pull],
    )  # fmt: skip
    row = last_row(model)
    assert [row["bar.force"], row["max_displacement"]] == pytest.approx([0, 0.04], abs=1e-8)


def test_only_a_bar_with_no_prestress_may_begin_twice():
    with pytest.raises(gp.InputError, match=r"begins again in stage 'pull'.* second bar"):
        gp.check(prestressed(stages=["load", "pull"]), backend="cpu")
    row = last_row(prestressed(stages=["load", "pull"], prestress=0))
    assert row["bar.force"] == pytest.approx(3 * 500 / 1500)


def test_a_later_bar_starts_free_of_stress():
    history = gp.solve(prestressed(prestress=0, free_length=None, stages=["pull"]).replace(
        stages=[gp.Stage("load"), gp.Stage("pull")]
    )).history  # fmt: skip
    assert history["bar.force"] == pytest.approx([0, 0, 0.5, 1], abs=1e-6)


@slow
@pytest.mark.parametrize(("model", "last"), [(prestressed, 3), (prestressed, 4), (pulled_out, 2)])
def test_resuming(model, last, tmp_path, monkeypatch):
    model = model().replace(output=gp.Output(plots=False))
    resumed = history_resumed_after(last, model, tmp_path, monkeypatch)
    assert resumed["bar.force"] == pytest.approx(gp.solve(model).history["bar.force"], abs=1e-8)
    changed = model.replace(bars=replace(model.bars[0], stiffness=7))
    with pytest.raises(gp.InputError, match=r"has changed .* in bar"):
        gp.solve(changed, tmp_path, resume=True)


def pit(bar):
    supports = [gp.Support("y == 0", ux=0, uy=0), gp.Support("x == 0 or x == 6", ux=0)]
    return gp.Model(
        gp.box_mesh([6, 3], [6, 3], "Q2"), replace(MATRIX, unit_weight=1), supports, bars=bar,
        stages=[gp.Stage("dig", remove="2 < x < 4 and y > 2"),
                gp.Stage("deeper", remove="2 < x < 4 and y > 1")],
        initial=gp.Initial(k0=1),
    )  # fmt: skip


def test_a_strut_spans_a_pit_only_by_its_free_length():
    strut = gp.Bar([2, 2.6], [4, 2.6], 300, name="strut", stages=["deeper"])
    with pytest.raises(gp.InputError, match=r"bar\[0\] 'strut'.*absent then.*free_length"):
        gp.check(pit(strut))
    model = pit(replace(strut, free_length=2)).replace(probes=gp.Probe("wall", [2, 2.6]))
    history = gp.solve(model).history
    closing = 2 * np.diff(history["wall.ux"])[-1]
    assert history["strut.force"] == pytest.approx([0, -300 * closing / 2], abs=1e-9)
    assert abs(closing) > 1e-4


@slow
@pytest.mark.parametrize("linear", ["direct", "multigrid-cg"])
def test_the_tangent(linear):
    bars = [
        gp.Bar([0.2, 0.2], [3.7, 0.9], 800, bond=5, free_length=0),
        gp.Bar([0.4, 0.8], [3.9, 0.3], 900, strength=3, free_length=1),
    ]
    model = stretched(bars, solver=gp.Solver(linear=linear), steps=gp.Steps(count=2))
    rows, checks = solve_and_check_tangents(model)
    assert min(check.plastic_points for check in checks) >= 4
    assert max(check.error for check in checks) < 1e-3
    assert max(row["newton_iterations"] for row in rows) <= 12
    assert max(check.linear_iterations for check in checks) <= 80


@slow
def test_a_nailed_cut_against_a_wedge():
    """A plane wedge slides along its base, at the angle a. The nails that cross it carry T.

    With c and tan φ divided by F: W sin(a − φ) = c L cos φ + T cos(a − φ), for level nails. Each
    has a head, and carries the least of its strength and of the bond behind the plane.
    """
    height, weight, cohesion, friction, length, strength, bond = 6, 20, 10, 30, 7, 14, 30
    levels = np.arange(0.25, height, 0.5)

    def surplus(factor):
        angles, phi = (
            np.radians(np.arange(42, 89, 0.1)),
            np.arctan(np.tan(np.radians(friction)) / factor),
        )
        behind = length - levels[:, None] / np.tan(angles)
        pull = np.minimum(strength, bond * behind.clip(min=0)).sum(axis=0) / 2
        held = cohesion / factor * height / np.sin(angles) * np.cos(phi) + pull * np.cos(
            angles - phi
        )
        return (held - weight * height**2 / 2 / np.tan(angles) * np.sin(angles - phi)).min()

    soil = gp.MohrCoulomb(
        young=5e4, poisson=0.3, cohesion=cohesion, friction_angle=friction, unit_weight=weight
    )
    keys = {"strength": strength, "bond": bond, "free_length": 0, "spacing": 2}
    model = gp.Model(
        gp.box_mesh([9, height], [18, 12], "P2"), soil,
        [gp.Support("y == 0", ux=0, uy=0), gp.Support("x == 9", ux=0)],
        bars=[gp.Bar([0, level], [length, level], 1e5, **keys) for level in levels],
        analysis=gp.Analysis("strength-reduction", refine=2),
    )  # fmt: skip
    found = gp.solve(model).summary["safety_factor"]
    assert found == pytest.approx(brentq(surplus, 0.5, 3), rel=0.05)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"to": [4.1, 0.5]}, r"outside the body at \(4.1, 0.5\)"),
        ({"to": [0, 0.5]}, "ends where it starts"),
        ({"to": [1, 0.5, 0]}, "to: .*2 values"),
        ({"stiffness": 0}, "stiffness: 0 is out of range"),
        ({"free_length": 5}, "free_length: 5 is out of range"),
        ({"free_length": 4, "bond": 1}, "bond: the whole bar is free"),
        ({"prestress": 1}, "Give it a free_length"),
        ({"prestress": 4, "free_length": 1, "strength": 3}, "above the strength"),
        ({"prestress": 4, "free_length": 1, "bond": 1}, "would pull the bar out"),
        ({"name": "pull"}, "already names a force"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(gp.InputError, match=rf"bar\[0\].*{message}"):
        gp.check(stretched(replace(along([0.5]), **keys)))


def test_a_case_file_says_from(tmp_path):
    (tmp_path / "case.toml").write_text(
        'mesh = { shape = "box", size = [4, 1], cells = [2, 1] }\n'
        'material = [{ type = "elastic", young = 1, poisson = 0 }]\n'
        "bar = [{ from = [0, 0.5], to = [4, 0.5], stiffness = 2 }]\n"
    )
    (bar,) = gp.read_case(tmp_path / "case.toml", {"bar.from": [1, 0.5]}).bars
    assert bar.from_ == [1, 0.5]
