"""Published benchmarks with water, stages and rock. docs/verification.md has their sources."""

import numpy as np
import pytest

import gpuplast as gp
from tests.support import ROOT, last_row

SEARCH = gp.Analysis("strength-reduction")
FLOW = {"dilation_angle": 0, "flow": "non-associated"}
QUARTER = [gp.Support("x_axis", uy=0), gp.Support("y_axis", ux=0)]


def mesh(name):
    return gp.read_mesh(ROOT / f"tests/reference/ground/{name}.msh")


def soil(cohesion, friction, weight, **more):
    given = {"young": 1e5, "poisson": 0.3, "cohesion": cohesion, "friction_angle": friction}
    return gp.MohrCoulomb(**given | more, unit_weight=weight)


def water(**keys):
    return gp.Water(unit_weight=9.81, **keys)


def slope(name, materials, **more):
    own = mesh(name)
    supports = [gp.Support("base", ux=0, uy=0, name="base")]
    supports += [gp.Support(side, ux=0) for side in ("left", "right") if side in own.groups]
    return gp.Model(own, materials, supports, **{"analysis": SEARCH, **more})


def box(size, cells, materials, **more):
    supports = [
        gp.Support("y == 0", ux=0, uy=0, name="base"),
        gp.Support(f"x == 0 or x == {size[0]}", ux=0),
    ]
    return gp.Model(gp.box_mesh(size, cells), materials, supports, **more)


def factor(model):
    summary = gp.solve(model, backend="cpu").summary
    assert summary["outcome"] == "collapse"
    return summary.get("safety_factor") or summary["limit_load_factor"]


def pond():
    heads = [gp.Head("pond", 26, name="pond"), gp.Head("right", 32, name="hill")]
    return slope(
        "acads5", soil(11, 28, 20, permeability=1e-6), water=water(head=heads, seepage_face="face")
    )


DAM = [[0, 24.4], [86.751, 24.4], [157.9, 7.3], [191.4, 7.3]]
SEAM = [
    [20, 27.75],
    [43, 27.75],
    [49, 29.8],
    [60, 34],
    [66, 35.8],
    [74, 37.6],
    [80, 38.4],
    [84, 38.4],
]
SLANT = np.radians(20)
SLOPES = {
    "1 full": (1.80, 1.89, lambda: slope("gl1", soil(10, 20, 20), water=water(table=10))),
    "1 lowest": (1.26, 1.34, lambda: slope("gl1", soil(10, 20, 20), water=water(table=3))),
    "1 empty": (1.34, 1.42, lambda: slope("gl1", soil(10, 20, 20), water=water(table=0))),
    "2 full": (1.84, 1.95, lambda: slope("gl6-dry", soil(13.8, 37, 18.2), water=water(table=DAM))),
    "2 dry": (2.38, 2.50, lambda: slope("gl6-dry", soil(13.8, 37, 18.2))),
    "3": (1.08, 1.14, lambda: slope(
        "arai3", soil(41.65, 15, 18.82),
        water=water(table=[[0, 15], [18, 15], [30, 23], [48, 29], [66, 32]]),
    )),
    "4": (0.69, 0.84, lambda: slope(
        "acads4", [soil(28.5, 20, 18.84, region="soil"), soil(0, 10, 18.84, region="weak")],
        loads=[gp.Pressure("bench_load", 20), gp.Pressure("crest_load", "20 + 2 * (x - 70)")],
        water=water(table=SEAM),
    )),
    "5": (0.97, 1.04, lambda: slope("spencer-ru", soil(10.8, 40, 18), water=water(ratio=0.5))),
    "6": (1.345, 1.38, lambda: box(
        [400, 2], [80, 6], soil(5, 35, 20), analysis=SEARCH, down=[np.sin(SLANT), -np.cos(SLANT)],
        water=water(pressure=f"9.81 * (2 - y) * {np.cos(SLANT)}"),
    )),
    "8": (1.45, 1.54, pond),
    "13": (1.12, 1.19, lambda: slope("hammah", gp.HoekBrown(
        young=5e6, poisson=0.3, intact_strength=3e4, mb=0.067, s=2.5e-5, a=0.619, unit_weight=25,
    ))),
    "14": (1.59, 1.67, lambda: slope("acads1a", [
        soil(32, 10, 20, region="y < 31.19"),
        soil(32, 10, 20, region="y >= 31.19", tensile_strength=0),
    ])),
}  # fmt: skip


@pytest.mark.parametrize("name", SLOPES)
@pytest.mark.slow
def test_safety_factors(name):
    low, high, make = SLOPES[name]
    assert low <= factor(make()) <= high


@pytest.mark.slow
def test_still_water_acts_as_buoyancy_however_deep():
    levels = [
        factor(slope("gl1", soil(10, 20, 20), water=water(table=level))) for level in (10, 12)
    ]
    assert levels[1] == pytest.approx(levels[0], rel=1e-3)
    assert levels[1] == pytest.approx(factor(slope("gl1", soil(10, 20, 20 - 9.81))), rel=3e-3)


def dam(width=10, tail=2, cells=40, permeability=1.0, **more):
    heads = [gp.Head("x == 0", 10, name="in"), gp.Head(f"x == {width}", tail, name="out")]
    ground = gp.Elastic(young=1e5, poisson=0.3, unit_weight=20, permeability=permeability)
    return box(
        [width, 10],
        [cells * width // 10, cells],
        ground,
        water=water(head=heads, seepage_face=f"x == {width}"),
        **more,
    )


def wet_top(result, x):
    """Where the head of a column of nodes falls to their height."""
    points, heads = result.mesh.points, result.fields()["head"]
    column = np.flatnonzero(np.isclose(points[:, 0], x))
    heights, heads = points[column, 1], heads[column]
    order = np.argsort(heights)
    above = np.flatnonzero((heads - heights)[order] < -1e-9)[0]
    pair = order[[above, above - 1]]
    return np.interp(0, (heads - heights)[pair], heights[pair])


def test_7_a_rectangular_dam():
    probes = [gp.Probe(str(x), [x, 2]) for x in (2.5, 5, 7.5)]
    result = gp.solve(dam(probes=probes), backend="cpu")
    assert result.summary["discharge"]["in"] == pytest.approx(4.8, rel=0.01)
    assert wet_top(result, 10) == pytest.approx(3.94, abs=0.25)
    assert [wet_top(result, x) for x in (2.5, 5, 7.5)] == pytest.approx([9.19, 8.01, 6.45], abs=0.1)
    heads = [result.history[f"{probe.name}.head"][0] for probe in probes]
    assert heads == pytest.approx([8.51, 6.88, 4.94], abs=0.03)
    narrow = gp.solve(dam(5, 5), backend="cpu")
    assert narrow.summary["discharge"]["in"] == pytest.approx(7.5, rel=0.01)
    assert wet_top(narrow, 5) == pytest.approx(6.6238, abs=0.25)


def test_8_seepage_into_a_pond():
    probes = [gp.Probe(str(x), [x, 22]) for x in (30, 40, 50)]
    model = pond().replace(analysis=gp.Analysis(), probes=probes, steps=gp.Steps(count=1))
    result = gp.solve(model, backend="cpu")
    assert result.summary["discharge"]["hill"] == pytest.approx(1.556e-6, rel=0.02)
    heads = [result.history[f"{probe.name}.head"][0] for probe in probes]
    assert heads == pytest.approx([26.32, 28.10, 29.83], abs=0.05)


def at_rest(k0):
    return box(
        [10, 10],
        [5, 7],
        soil(0, 30, 20),
        water=water(table=8),
        initial=gp.Initial(k0=k0),
        probes=gp.Probe("p", [3, 4]),
        steps=gp.Steps(count=1),
    )


def test_9_ground_at_rest(backend):
    result = gp.solve(at_rest(0.8), backend=backend)
    found = [result.history[f"p.{key}"][0] for key in ("pore_pressure", "syy", "sxx", "szz", "s3")]
    assert found == pytest.approx([39.24, -80.76, -64.608, -64.608, -80.76], rel=1e-8)
    assert result.history["max_displacement"][0] < 1e-12
    assert result.history["plastic_points"][0] == 0
    assert result.history["base.fy"][0] == pytest.approx(20 * 100)
    assert result.summary["warnings"] == []


def test_9_too_low_a_k0_is_corrected_to_the_active_state():
    result = gp.solve(at_rest(0.2), backend="cpu")
    assert "outside the yield surface" in result.summary["warnings"][0]
    assert result.history["p.sxx"][0] == pytest.approx(-80.76 / 3, rel=1e-6)
    assert result.history["max_displacement"][0] < 1e-9


def test_9_a_fill_in_lifts(backend):
    stages = [gp.Stage(add=f"y > {2 * k} and y < {2 * k + 2}") for k in range(5)]
    probes = [gp.Probe(str(y), [0.5, y]) for y in (2, 4, 6, 8)]
    fill = gp.Elastic(young=2e4, poisson=0.3, unit_weight=20)
    history = gp.solve(
        box([1, 10], [1, 5], fill, stages=stages, probes=probes), backend=backend
    ).history
    settled = [
        history[f"{p.name}.uy"][k] - history[f"{p.name}.uy"][-1] for k, p in enumerate(probes)
    ]
    assert settled == pytest.approx([11.886e-3, 17.829e-3, 17.829e-3, 11.886e-3], rel=1e-4)


def cut(material, lifts=((1,), (2,), (3,), (4,)), **more):
    stages = [gp.Stage(f"dig {own[0]}", remove=[f"lift{k}" for k in own], count=2) for own in lifts]
    probes = [
        gp.Probe(name, at)
        for name, at in (("top", [25, 20]), ("face", [25, 15]), ("floor", [40, 10]))
    ]
    return slope(
        "staged-cut", material, stages=stages, probes=probes, initial=gp.Initial(k0=0.8), **more
    )


def test_10_an_elastic_cut():
    ground = gp.Elastic(young=1e5, poisson=0.3, unit_weight=20)
    rows = [
        last_row(cut(ground, *lifts, analysis=gp.Analysis())) for lifts in ((), [[(1, 2, 3, 4)]])
    ]
    four, one = ([row[key] for key in ("top.ux", "face.ux", "floor.uy")] for row in rows)
    assert four == pytest.approx(one, rel=1e-8)
    assert four == pytest.approx([6.16e-3, 9.76e-3, 15.60e-3], rel=0.01)


@pytest.mark.slow
def test_10_a_cut_in_clay_stands_or_fails_in_its_last_lift():
    assert 1.12 <= factor(cut(soil(60, 0, 20, poisson=0.49))) <= 1.17
    with pytest.raises(gp.ConvergenceError, match="in stage 'dig 4'") as caught:
        gp.solve(cut(soil(50, 0, 20, poisson=0.49)), backend="cpu")
    assert 3 <= caught.value.result.history["time"][-1] < 4


def tunnel(rock, final=0, **more):
    loads = [gp.Pressure("outer", 30, path=[1, 1]), gp.Pressure("wall", 30, path=[1, final / 30])]
    model = gp.Model(
        mesh("tunnel"), rock, QUARTER, loads, initial=gp.Initial(stress=[-30, -30, -30, 0]),
        steps=gp.Steps(count=30), probes=gp.Probe("wall", [1, 0]), **more,
    )  # fmt: skip
    result = gp.solve(model, backend="cpu")
    assert not any("initial" in each for each in result.summary["warnings"])
    return result


@pytest.mark.parametrize(("dilation", "closure"), [(0, 12.268), (15, 16.463), (30, 28.568)])
@pytest.mark.parametrize("linear", ["auto", "multigrid-cg"])
@pytest.mark.slow
def test_11_a_tunnel_with_true_dilation(dilation, closure, linear):
    rock = soil(3.45, 30, None, young=6780, poisson=0.21, **FLOW | {"dilation_angle": dilation})
    history = tunnel(rock, solver=gp.Solver(linear=linear)).history
    assert -1000 * history["wall.ux"][-1] == pytest.approx(closure, rel=0.01)
    assert history["wall.syy"][-1] == pytest.approx(-11.951, rel=0.01)


@pytest.mark.parametrize(
    ("final", "flow", "closure", "error"),
    [(1, FLOW, 8.472, 0.01), (0, FLOW, 10.607, 0.01), (1, {}, 14.105, 0.01), (0, {}, 31.78, 0.05)],
)
@pytest.mark.slow
def test_12_a_tunnel_in_hoek_brown_rock(final, flow, closure, error):
    rock = gp.HoekBrown(
        young=5500, poisson=0.25, intact_strength=100, mb=2.5, s=0.004, a=0.5, **flow
    )
    assert -1000 * tunnel(rock, final).history["wall.ux"][-1] == pytest.approx(closure, rel=error)


@pytest.mark.parametrize(("strength", "wanted"), [(10, 10), (None, 101.74)])
def test_14_a_ring_bursts_at_its_tensile_strength(strength, wanted):
    rock = soil(100, 30, None, tensile_strength=strength)
    model = gp.Model(
        mesh("ring"), rock, QUARTER, gp.Pressure("wall", 1), analysis=gp.Analysis("limit-load")
    )
    assert factor(model) == pytest.approx(wanted, rel=5e-3)
