"""Added cells, changes of material, initial stress and resuming, at finite strain."""

from dataclasses import replace
from math import exp, log

import numpy as np
import pytest
from scipy.optimize import brentq

import gpuplast as gp
from tests.support import history_resumed_after, relative_error, rollers
from tests.terms.finite.models import (
    HENCKY,
    KINEMATIC,
    METAL,
    POISSON,
    YOUNG,
    bent,
    solved,
    stretched,
)
from tests.terms.finite.test_properties import BODIES

slow = pytest.mark.slow


def history_of(model):
    return gp.solve(model, backend="cpu").history


def in_turn(*materials):
    return [replace(each, stages=k + 1) for k, each in enumerate(materials)]


def in_stages(*path, count=2):
    return {"stages": [gp.Stage(count=count) for _ in path], "steps": gp.Steps([0, *path])}


@pytest.mark.parametrize("kind", ["plane-strain", pytest.param("plane-stress", marks=slow)])
def test_added_cells_are_as_stiff_as_their_present_shape_makes_them(kind):
    """All nodes are held. The right half joins when the body is half as long again."""
    stages = [gp.Stage(remove="x > 0.5"), gp.Stage(), gp.Stage(add="x > 0.5"), gp.Stage()]
    supports = [gp.Support("x >= 0", ux=0, uy="y"), gp.Support("y == 1", uy=1, name="pull")]
    model = stretched(
        replace(HENCKY, poisson=0.0), 1, kind=kind, supports=supports, stages=stages,
        steps=gp.Steps([0, 0.25, 0.5, 0.5, 1], count=1),
    )  # fmt: skip
    forces = history_of(model)["pull.fy"]
    old, new = (YOUNG * log(stretch) / stretch / 2 for stretch in (2, 2 / 1.5))
    assert forces[2] == pytest.approx(forces[1])
    assert forces[3] == pytest.approx(old + new)


@pytest.mark.parametrize("formulation", ["b-bar", pytest.param("reduced", marks=slow)])
def test_added_cells_start_free_of_stress_in_a_bent_body(formulation):
    options = BODIES["added cells"] | {"steps": gp.Steps([0, 1, 1]), "formulation": formulation}
    history = history_of(bent(**options))
    for name in ("top.fx", "top.fy", "p.ux", "elastic_energy"):
        assert history[name][-1] == pytest.approx(history[name][1], rel=1e-6)


def filled(element, settlement, **more):
    """A column that is squeezed, and then gets a thin layer on its top, which is pressed too."""
    settling = gp.Support("y == 0.9", uy=-settlement, path=[0, 1, 1])
    supports = [*rollers(2), gp.Support("x == 1", ux=0), settling]
    return gp.Model(
        gp.box_mesh([1, 1], [1, 10], element), replace(HENCKY, poisson=0.0), supports,
        gp.Pressure("y == 1", 100, stages=2), stages=[gp.Stage(), gp.Stage(add="y > 0.9")],
        steps=gp.Steps(count=2), probes=gp.Probe("top", [0.5, 1]), strain="finite", **more,
    )  # fmt: skip


@pytest.mark.parametrize(
    ("element", "options"),
    [
        ("Q2", {}),
        pytest.param("P2", {}, marks=slow),
        pytest.param("Q1", {"formulation": "incompatible"}, marks=slow),
        pytest.param(
            "Q2", {"constraints": gp.Equation([["x == 0.5 and y == 1", "ux", 1]])}, marks=slow
        ),
    ],
    ids=str,
)
def test_a_layer_fills_the_gap_up_to_its_level_in_the_mesh(element, options):
    """It begins three times as thick as it is meshed, and is then strained evenly."""
    stretch = brentq(lambda each: YOUNG * log(each) / each + 100, 0.5, 1)
    assert solved(filled(element, 0.2, **options))[1]["top.uy"] == pytest.approx(
        0.3 * (stretch - 1)
    )


def test_a_layer_that_the_body_has_overtaken_is_named(backend):
    with pytest.raises(gp.InputError, match=r"past the new nodes of cell \d+ at \(0.5, 0.95\)"):
        solved(filled("Q2", -0.2), backend)


@slow
@pytest.mark.parametrize(
    ("material", "options"),
    [
        (KINEMATIC, {"formulation": "b-bar"}),
        (METAL, {"kind": "plane-stress"}),
        (METAL, {"formulation": "reduced"}),
        (HENCKY, {}),
        (replace(METAL, expansion=1e-3), {"loads": gp.Temperature("50 * x")}),
    ],
    ids=["kinematic", "thin", "reduced", "elastic", "heated"],
)
def test_a_change_to_the_same_material_changes_nothing(material, options):
    plain, changed = (
        solved(bent(each, **options, **in_stages(0.6, 1)))[0].fields()
        for each in (material, in_turn(material, material))
    )
    for name in ("displacement", "stress"):
        assert relative_error(changed[name], plain[name]) < 1e-5


@slow
@pytest.mark.parametrize("options", [{"formulation": "b-bar"}, {"kind": "plane-stress"}], ids=str)
@pytest.mark.parametrize("later", [HENCKY, replace(METAL, young=3 * YOUNG)], ids=["other", "same"])
def test_a_change_of_material_keeps_the_stress_of_a_bent_body(later, options):
    history = history_of(bent(in_turn(METAL, later), **options, **in_stages(1, 1)))
    for name in ("top.fx", "p.sxx", "p.sxy", "p.ux"):
        assert history[name][-1] == pytest.approx(history[name][1], rel=1e-6)


@slow
def test_another_law_starts_from_the_present_shape():
    model = stretched(in_turn(METAL, HENCKY), 2, kind="plane-stress", **in_stages(0.3, 0.31))
    history = history_of(model)
    gain = log(1.31 / 1.3)
    wanted = (history["p.syy"][1] + YOUNG * gain) / exp((1 - 2 * POISSON) * gain)
    assert history["p.syy"][-1] == pytest.approx(wanted)
    area = history["pull.fy"][1] / history["p.syy"][1] * exp(-2 * POISSON * gain)
    assert history["pull.fy"][-1] == pytest.approx(wanted * area)


@slow
def test_an_initial_stress_is_cauchys_and_adds_to_henckys():
    pull = gp.Support("y == 1", uy=0.5, name="pull")
    model = stretched(
        HENCKY, 1, kind="plane-stress", supports=[*rollers(2), pull],
        initial=gp.Initial(stress=[0, 100, 0, 0]),
    )  # fmt: skip
    _, row = solved(model)
    kirchhoff = 100 + YOUNG * log(1.5)
    assert row["pull.fy"] == pytest.approx(kirchhoff / 1.5)
    assert row["p.syy"] == pytest.approx(kirchhoff / 1.5 ** (1 - 2 * POISSON))


@pytest.mark.parametrize(
    ("name", "last"),
    [
        ("b-bar", 2),
        *(
            pytest.param(*each, marks=slow)
            for each in [("plane stress", 1), ("added reduced cells", 3), ("added cells", 2)]
        ),
    ],
)
def test_a_resumed_run_ends_alike(name, last, tmp_path, monkeypatch):
    model = bent(**BODIES[name])
    resumed, whole = history_resumed_after(last, model, tmp_path, monkeypatch), history_of(model)
    for column in ("top.fx", "p.sxy", "p.ux", "dissipation"):
        assert resumed[column] == pytest.approx(whole[column], rel=1e-7)
    assert np.max(whole["newton_iterations"]) <= 15


def test_removed_cells_may_turn_inside_out():
    supports = [*rollers(2), gp.Support("y == 0.5", uy=0.75)]
    stages = [gp.Stage(remove="y > 0.5")]
    model = stretched(HENCKY, 1, kind="plane-stress", supports=supports, stages=stages)
    body = solved(model.replace(probes=[]))[0]._engine.body
    along_y = [
        body.solid.deformation_gradient(block, body.accepted.displacement)[1, 1].mean()
        for block in body.layout.blocks
    ]
    assert sorted(along_y) == pytest.approx([1, 2.5])


@slow
def test_a_rubber_sheet_keeps_its_stress_from_the_start_and_through_a_change():
    rubbers = in_turn(gp.NeoHooke(shear_modulus=3.0), gp.NeoHooke(shear_modulus=6.0))
    initial = gp.Initial(stress=[0, 2, 0, 0])
    model = stretched(rubbers, 1, kind="plane-stress", initial=initial, **in_stages(1, 1, count=1))
    history = history_of(model)
    assert history["p.syy"] == pytest.approx(2.0)
    assert history["pull.fy"] == pytest.approx(2.0)


def test_a_tie_that_begins_across_a_wide_gap_warns(caplog):
    box = gp.box_mesh([1, 1], [1, 1], "Q1")
    cells = box.blocks[0].nodes
    mesh = gp.mesh_from_arrays(
        np.r_[box.points, box.points + np.array([1.01, 0])], {"quad4": np.r_[cells, cells + 4]}
    )
    for lift, warns in ((1e-3, False), (0.2, True)):
        supports = [gp.Support("x == 0", ux=0, uy=0), gp.Support("x == 2.01", ux=0, uy=lift)]
        model = gp.Model(
            mesh, HENCKY, supports, constraints=[gp.Tie("x == 1.01", "x == 1", stages=2)],
            strain="finite", **in_stages(1, 1, count=1),
        )  # fmt: skip
        history_of(model)
        assert ("have moved apart by up to 0.2," in caplog.text) == warns
        assert ("have moved apart" in caplog.text) == warns
