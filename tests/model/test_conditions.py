"""Loads, probes and selections catch what their user means."""

import numpy as np
import pytest

import gpuplast as gp
from tests.support import FAULTS, STEEL, moved, rollers


def case(name, changes=None):
    return gp.read_case(FAULTS / name / "case.toml", changes)


def test_a_total_force_is_spread_by_area_and_equal_shares_warn():
    shared = gp.solve(case("total-force-on-face"), backend="cpu").summary
    assert 'type = "total-force"' in shared["warnings"][0]
    spread = gp.solve(
        case("total-force-on-face", {"load.type": "total-force"}), backend="cpu"
    ).summary
    assert (spread["limit_load_factor"], spread["warnings"]) == (pytest.approx(1.25, rel=1e-3), [])


@pytest.mark.parametrize(
    ("options", "area"), [({"thickness": 3}, 6), ({"kind": "axisymmetric"}, 4 * np.pi)]
)
def test_a_total_force_in_two_dimensions(options, area):
    load, probe = gp.TotalForce("y == 1", [0, 5]), gp.Probe("p", [0.3, 0.9])
    mesh = gp.box_mesh([2, 1], [3, 2])
    model = gp.Model(mesh, gp.Elastic(**STEEL), rollers(2), load, probes=[probe], **options)
    assert gp.solve(model, backend="cpu").history["p.syy"] == pytest.approx(5 / area)


@pytest.mark.parametrize("on", ["x == 2 and y == 1", "x == 2"])
def test_equal_shares_that_are_right_draw_no_warning(on, caplog):
    mesh = gp.box_mesh([2, 1], [2, 1], "Q1")
    gp.check(gp.Model(mesh, gp.Elastic(**STEEL), rollers(2), gp.Force(on, [1, 0])), backend="cpu")
    assert not caplog.messages


def bar(d, load, **options):
    mesh = gp.box_mesh([4, 1, 1][:d], [4, 2, 2][:d], "P2")
    probes = [gp.Probe(name, [x, 0.4, 0.4][:d]) for name, x in (("near", 0.5), ("far", 3.5))]
    return gp.Model(
        mesh, gp.Elastic(young=1, poisson=0), rollers(d), load, probes=probes, **options
    )


@pytest.mark.parametrize("d", [2, 3])
def test_loads_on_an_inner_face(d, backend):
    for load, stress in (
        (gp.Pressure("x == 2", 0.01, side="x < 2"), -0.01),
        (gp.Pressure("x == 2", 0.01, side="x > 2"), 0.01),
        (gp.Traction("x == 2", [0.01, 0, 0][:d]), 0.01),
        (gp.TotalForce("x == 2", [0.01, 0, 0][:d], side="x > 2"), 0.01),
    ):
        history = gp.solve(bar(d, load), backend=backend).history
        assert [history["near.sxx"][0], history["far.sxx"][0]] == pytest.approx(
            [stress, 0], abs=1e-8
        )


@pytest.mark.parametrize(
    ("load", "message"),
    [
        (gp.Pressure("x == 2", 1), r"load\[0\].on: 2 of its facets are inside.*side = "),
        (gp.Pressure("x == 2", 1, side="x < 3"), "selects no whole facet of 'x < 3'"),
        (gp.Pressure("x == 2", 1, side="rock"), r"load\[0\].side: the mesh has no group 'rock'"),
    ],
)
def test_an_inner_pressure_needs_its_side(load, message):
    with pytest.raises(gp.InputError, match=message):
        gp.check(bar(2, load), backend="cpu")


def test_an_inner_pressure_carries_over_to_a_refined_mesh():
    model = bar(
        2, gp.Pressure("x == 2", 1, side="x > 2"), analysis=gp.Analysis("limit-load", refine=1)
    )
    steel = gp.VonMises(**STEEL, yield_stress=1)
    result = gp.solve(model.replace(materials=steel), backend="cpu")
    assert result.history["x.fx"][-1] == pytest.approx(-result.history["load_factor"][-1], rel=2e-3)


def test_a_probe_and_a_selection_find_a_curved_face():
    wanted = gp.solve(case("probe-on-curved-face"), backend="cpu").history["rim.ux"]
    assert wanted == pytest.approx(0.005, rel=0.02)
    model = case("probe-on-curved-face")
    for on in (
        "hypot(x, y) == 10",
        "x**2 + y**2 == 100",
        lambda x, y, z: abs(np.hypot(x, y) - 10) < 1e-3,
    ):
        history = gp.solve(model.replace(loads=gp.Pressure(on, 100)), backend="cpu").history
        assert history["rim.ux"] == pytest.approx(wanted, rel=1e-9)
    for at in ([17.8, 10.3], [-0.05, 15], [8, 4]):
        with pytest.raises(gp.InputError, match="outside the body"):
            gp.check(model.replace(probes=[gp.Probe("p", at)]), backend="cpu")


@pytest.mark.parametrize("element", ["P2", "Q2"])
def test_selections_on_a_tube_of_straight_cells(element):
    box = gp.box_mesh([1, 1, 0.2], [2, 6, 1], element.replace("2", "1"))
    radius, angle = 1 + box.points[:, 0], np.pi / 2 * box.points[:, 1]
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), box.points[:, 2]])
    tube = gp.mesh_from_arrays(points, {box.blocks[0].type.name: box.blocks[0].nodes}, element)
    flat = gp.mesh_from_arrays(box.points, {box.blocks[0].type.name: box.blocks[0].nodes}, element)

    def caught(mesh, on):
        model = gp.Model(mesh, gp.Elastic(**STEEL), [gp.Support(on, uz=0), *rollers(3)])
        return gp.check(model, backend="cpu")["selections"]["support[0]"]

    for curved, straight in {
        "hypot(x, y) == 2": "x == 1", "hypot(x, y) > 1.999": "x == 1", "hypot(x, y) == 1": "x == 0",
        "hypot(x, y) == 2 and z == 0": "x == 1 and z == 0",
        "z == 0 or z == 0.2": "z == 0 or z == 0.2",
    }.items():  # fmt: skip
        assert caught(tube, curved) == caught(flat, straight), curved
    gp.check(
        gp.Model(tube, gp.Elastic(**STEEL), rollers(3), probes=[gp.Probe("p", [1.6, 1.2, 0.1])]),
        backend="cpu",
    )


def test_messages_give_map_coordinates_in_full():
    with pytest.raises(gp.InputError, match=r"spans \(512345.678, 5412345.678\) to"):
        gp.check(case("utm-message"), backend="cpu")
    changes = {"support.on": "y == 5412345.678", "probe": {"name": "p", "at": [512345, 5412345]}}
    with pytest.raises(gp.InputError, match=r"nearest node is at \(512345.678, 5412345.678\)"):
        gp.check(case("utm-message", changes), backend="cpu")


def test_a_selection_that_swallows_thin_cells_warns(caplog):
    box = gp.box_mesh([1, 1], [2, 10], "Q1")
    graded = moved(box, box.points ** [1, 7])
    gp.check(gp.Model(graded, gp.Elastic(**STEEL), rollers(2)), backend="cpu")
    assert "'y == 0' catches whole cells" in caplog.text
