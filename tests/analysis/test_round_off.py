"""Slender bodies and great contrasts solve, whatever their units, place and numbering."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gpuplast as gp
from tests.support import FAULTS


def solved(name, changes=None, backend="cpu"):
    return gp.solve(gp.read_case(FAULTS / name / "case.toml", changes), backend=backend)


@pytest.mark.parametrize("linear", ["auto", "direct"])
@pytest.mark.parametrize(
    ("name", "axis", "deflection", "error"),
    [("thin-strip-elastic", "z", 0.1728, 5e-3), ("stiff-arm-soft-root", "y", 0.45664, 1e-3)],
)
@pytest.mark.slow
def test_a_thin_strip_and_a_stiff_arm(name, axis, deflection, error, linear, backend, request):
    if "stand-in-thin-strip" in request.node.name and linear == "auto":
        pytest.skip("its thousands of CG iterations take minutes in the PTX interpreter")
    result = solved(name, {"solver.linear": linear}, backend)
    assert result.history[f"tip.u{axis}"] == pytest.approx(deflection, rel=error)
    assert result.history[f"wall.f{axis}"] == pytest.approx(-1e-4, rel=1e-4)
    assert result.summary["warnings"] == []


def test_reactions_that_round_off_spoils_are_named():
    for young, is_spoilt in ((1e6, False), (1e10, True)):
        result = solved("stiff-arm-prescribed", {"material.1.young": young})
        assert result.history["wall.fy"][-1] == pytest.approx(-1.383e-4, rel=1e-3)
        assert any("spoils the balance" in each for each in result.summary["warnings"]) == is_spoilt
        assert is_spoilt or result.history["tip.fy"][-1] == pytest.approx(1.383e-4, rel=1e-3)


def test_a_body_that_is_only_moved_draws_no_warning():
    held = gp.Support("x == 0", ux=0.3, uy="0.1")
    result = gp.solve(gp.Model(gp.box_mesh([9, 1], [9, 2]), gp.Elastic(young=7, poisson=0.3), held))
    assert result.fields()["displacement"] == pytest.approx(np.tile([0.3, 0.1], (77, 1)))
    assert result.summary["warnings"] == []


def test_the_limit_load_of_a_thin_strip():
    steel = {"type": "von-mises", "young": 2e5, "poisson": 0, "yield_stress": 250}
    changes = {"material.0": steel, "analysis.type": "limit-load", "mesh.cells": [60, 1, 2]}
    hinge = 250 * 20 * 0.5**2 / 4 / 600 / 1e-4
    assert 1 < solved("thin-strip-elastic", changes).summary["limit_load_factor"] / hinge < 1.25


def cantilever(
    seed, slenderness, contrast, length=1.0, stress=1.0, is_moved=False, is_shuffled=False
):
    """The tip's deflection, and the reaction over the load, both along the load."""
    random, d = np.random.default_rng(seed), 2 + seed % 2
    box = gp.box_mesh([slenderness, 1, 2][:d], [20, 2, 1][:d], ["Q2", "P2"][seed // 2 % 2])
    turn, shift = np.eye(d), np.zeros(d)
    if is_moved:
        axis = random.normal(size=3) * [d == 3, d == 3, 1]
        turn, shift = Rotation.from_rotvec(axis).as_matrix()[:d, :d], random.normal(size=d) * 1e4
    (block,) = box.blocks
    nodes, cells = (
        random.permutation(n) if is_shuffled else np.arange(n) for n in (box.node_count, len(block))
    )
    points = length * (box.points[nodes] @ turn.T + shift)
    mesh = gp.mesh_from_arrays(points, {block.type.name: np.argsort(nodes)[block.nodes[cells]]})

    def along(low, high):
        def holds(*place):
            share = (np.column_stack(place[:d]) / length - shift) @ turn[:, 0] / slenderness
            return (low - 1e-6 < share) & (share < high + 1e-6)

        return holds

    materials = [
        gp.Elastic(young=stress * young, poisson=0.3, region=region)
        for young, region in ((1, along(0, 0.2)), (contrast, along(0.2, 1)))
    ]
    force = 1e-3 * stress * length ** (d - 1) / slenderness**3
    wall = gp.Support(along(0, 0), name="wall", **dict.fromkeys(["ux", "uy", "uz"][:d], 0))
    tip = gp.Probe("tip", length * (turn @ [slenderness, 0.5, 1][:d] + shift))
    model = gp.Model(
        mesh, materials, wall, gp.TotalForce(along(1, 1), force * turn[:, 1]), probes=[tip]
    )
    history = gp.solve(model, backend="cpu").history
    u, f = (np.array([history[name + x][0] for x in "xyz"[:d]]) for name in ("tip.u", "wall.f"))
    assert f / force == pytest.approx(-turn[:, 1], abs=1e-4)
    return u @ turn[:, 1] / length


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    ("slenderness", "contrast"), [(10, 1), (10, 1e8), (10, 1e-8), (100, 1e4), (2000, 1)]
)
@pytest.mark.slow
def test_units_place_and_numbering_change_nothing(seed, slenderness, contrast):
    wanted = pytest.approx(cantilever(seed, slenderness, contrast), rel=1e-5)
    length, stress = 10 ** np.random.default_rng(seed).uniform(-6, 6, 2)
    for change in ({"length": length, "stress": stress}, {"is_moved": True}, {"is_shuffled": True}):
        assert cantilever(seed, slenderness, contrast, **change) == wanted, change
