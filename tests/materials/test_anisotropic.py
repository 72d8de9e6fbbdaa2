"""Anisotropy, thermal strain and spin, against closed forms."""

import numpy as np
import pytest

import gpuplast as gp
from tests.model.test_constraints import ring_sector
from tests.support import SOME_PAIRINGS, STEEL, last_row, relative_error, rollers

WOOD = {"young": [1000, 200, 100], "poisson": [0.3, 0.25, 0.4], "shear_moduli": [80, 60, 40]}


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_pull_off_the_axes(backend, dimension, caplog):
    c, s = np.cos(0.5), np.sin(0.5)
    wood = gp.Orthotropic(**WOOD, axes=[[c, s]] if dimension == 2 else [[c, s, 0], [-s, c, 0]])
    supports = [
        gp.Support("x == 0", ux=0),
        gp.Support("x == 0 and y == 0", uy=0),
        *rollers(dimension)[2:],
    ]
    model = gp.Model(
        gp.box_mesh([1] * dimension, [2] * dimension),
        wood,
        supports,
        gp.Pressure("x == 1", -1),
        probes=gp.Probe("p", [1, 0, 0][:dimension]),
        kind="plane-stress" if dimension == 2 else None,
    )
    row = last_row(model, backend, linear="multigrid-cg")
    compliance = c**4 / 1000 + s**4 / 200 + (1 / 80 - 2 * 0.3 / 1000) * (c * s) ** 2
    assert [row["p.ux"], row["elastic_energy"]] == pytest.approx([compliance, compliance / 2])
    assert "array code" not in caplog.text


def test_each_constant_has_its_place():
    for name, other, wanted in (
        ("xx", "zz", -0.25e-3),
        ("yy", "zz", -0.4 / 200),
        ("yz", "yz", 1 / 40),
        ("zx", "zx", 1 / 60),
    ):
        strain = gp.drive_point(gp.Orthotropic(**WOOD), stress={name: [1.0]}).strain[0]
        assert strain[gp.voigt.COMPONENTS.index(other)] == pytest.approx(wanted)
    moduli = gp.Elastic(**STEEL).elastic_tangent(np, 6)[..., 0]
    turned = gp.Anisotropic(stiffness=moduli, axes=[[1, 2, 3], [0, 1, -1]])
    path = {name: [k + 1.0] for k, name in enumerate(gp.voigt.COMPONENTS)}
    assert gp.drive_point(turned, strain=path).stress[0] == pytest.approx(moduli @ np.arange(1, 7))


def test_a_wound_ring_under_pressure(backend, caplog):
    wound = gp.Orthotropic(
        young=[100, 400, 100], poisson=[0] * 3, shear_moduli=[50] * 3, cylinder=[[0, 0]]
    )
    sides = gp.Support("atan2(y, x) == 0.5 or y == 0", uy=0, cylinder=[[0, 0]])
    model = gp.Model(
        ring_sector(0.5),
        wound,
        sides,
        gp.Pressure("hypot(x, y) == 1", 1),
        probes=gp.Probe("p", [1, 0]),
    )
    # u = a r² + b / r², free at r = 2.
    assert last_row(model, backend)["p.ux"] == pytest.approx(17 / 3000, rel=1e-3)
    assert "array code" not in caplog.text


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gp.Orthotropic(**WOOD | {"poisson": [3, 0, 0]}), "would take no energy"),
        (lambda: gp.Orthotropic(**WOOD | {"young": 5}), "young: 5 is not a list"),
        (lambda: gp.Anisotropic(stiffness=np.tri(6)), "not symmetric"),
        (lambda: gp.Orthotropic(**WOOD, axes=[[1, 0, 1], [0, 1, 0]]), "couples the plane with z"),
        (lambda: gp.Elastic(**STEEL), "no material there has an expansion"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(gp.InputError, match=message):
        gp.check(
            gp.Model(gp.box_mesh([1, 1], [1, 1]), make(), rollers(2), gp.Temperature(1)),
            backend="cpu",
        )


@pytest.mark.parametrize("linear", ["direct", "jacobi-cg", "multigrid-cg"])
def test_a_free_body_expands_and_bends_with_no_stress(linear):
    mesh, steel = (
        gp.box_mesh([2, 1, 1], [4, 2, 2], "P2"),
        gp.VonMises(**STEEL, yield_stress=50, expansion=1e-5),
    )
    supports = [gp.Support("x == 0", ux=0), rollers(3)[2], gp.Support("x + y + z == 0", uy=0)]
    model = gp.Model(
        mesh,
        steel,
        supports,
        gp.Temperature("100 + 200 * y"),
        solver=gp.Solver(linear=linear),
        steps=gp.Steps(count=2),
    )
    fields, (x, y, z) = gp.solve(model, backend="cpu").fields(), mesh.points.T
    wanted = [x * (1 + 2 * y), y + y**2 - x**2 - z**2, z * (1 + 2 * y)]
    assert relative_error(fields["displacement"], 1e-3 * np.transpose(wanted)) < 1e-6
    assert fields["mises"].max() < 1e-3


@pytest.mark.parametrize(("assembly", "linear"), SOME_PAIRINGS)
def test_a_clamped_bar_yields_when_heated_and_is_left_in_tension(backend, assembly, linear):
    steel = gp.VonMises(**STEEL, yield_stress=250, expansion=1e-5)
    model = gp.Model(
        gp.box_mesh([1, 1, 1], [2, 1, 1]),
        steel,
        [*rollers(3), gp.Support("x == 1", ux=0)],
        gp.Temperature(200),
        steps=gp.Steps([0, 1, 0], 2),
        solver=gp.Solver(assembly=assembly, linear=linear),
    )
    assert gp.solve(model, backend=backend).history["x.fx"] == pytest.approx([200, 250, 50, -150])


def test_expansion_follows_the_axes():
    wood = gp.Orthotropic(**WOOD, axes=[[0, 0, 1], [1, 0, 0]], expansion=[1e-5, 2e-5, 3e-5])
    model = gp.Model(gp.box_mesh([1] * 3, [1] * 3), wood, rollers(3), gp.Temperature(10))
    moves = gp.solve(model, backend="cpu").fields()["displacement"]
    assert moves.max(axis=0) == pytest.approx([2e-4, 3e-4, 1e-4])


def test_a_spinning_disc():
    model = gp.Model(
        gp.box_mesh([1, 0.01], [20, 1]),
        gp.Elastic(**STEEL),
        rollers(2),
        gp.Centrifugal(100, 0.008),
        kind="axisymmetric",
        probes=gp.Probe("rim", [1, 0]),
    )
    assert last_row(model)["rim.ux"] == pytest.approx(80 * 0.7 / 4 / 2e5, rel=1e-3)
