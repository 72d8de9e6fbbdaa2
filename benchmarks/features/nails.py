"""What 200 nails cost in the safety factor of a 3D slope."""

from collections.abc import Iterator
from itertools import product

import numpy as np

import gpuplast as gp
from benchmarks.plots import Row
from benchmarks.report import Table
from benchmarks.setting import Setting

_WIDTH, _TOE, _CREST, _HEIGHT = 30, 10, 15, 10


def measure(setting: Setting) -> Iterator[Table]:
    model = slope(5.0 if setting.quick else 1.25)
    models = {"none": model, "200": model.replace(bars=nails(20, 10))}
    turn_count = 1 if setting.quick else 2
    turns = [[gp.solve(each, backend="cpu") for each in models.values()] for _ in range(turn_count)]
    best = [min(runs, key=_seconds) for runs in zip(*turns, strict=True)]
    yield Table(
        "A nailed slope",
        "The safety factor of a slope in tet10, with nails that yield and slip. Set-up and search "
        f"in one process, in turns, the best of {turn_count}.",
        [_row(name, result, best[0]) for name, result in zip(models, best, strict=True)],
    )


def slope(size: float, width: float = _WIDTH) -> gp.Model:
    ground = f"min(max((x - {_TOE}) * {_HEIGHT / (_CREST - _TOE)}, 0), {_HEIGHT})"
    mesh = gp.terrain_mesh({"soil": ground}, -5, size, extent=[[0, 0], [30, width]])
    soil = gp.MohrCoulomb(young=5e4, poisson=0.3, cohesion=20, friction_angle=28, unit_weight=19)
    supports = [
        gp.Support("bottom", ux=0, uy=0, uz=0),
        gp.Support("x == 0 or x == 30", ux=0),
        gp.Support(f"y == 0 or y == {width}", uy=0),
    ]
    return gp.Model(mesh, soil, supports, analysis=gp.Analysis("strength-reduction"))


def nails(columns: int, rows: int, width: float = _WIDTH) -> list[gp.Bar]:
    """Nails of 8 m with heads, which fall at 15 degrees."""
    way = 8 * np.array([np.cos(np.radians(15)), 0, -np.sin(np.radians(15))])
    across, up = ((np.arange(count) + 0.5) / count for count in (columns, rows))
    heads = [
        np.array([_TOE + share * (_CREST - _TOE), y * width, share * _HEIGHT])
        for y, share in product(across, up)
    ]
    return [gp.Bar(head, head + way, 1e5, strength=120, bond=25, free_length=0) for head in heads]


def _seconds(result: gp.Result) -> float:
    return result.summary["seconds"]["total"]


def _row(name: str, result: gp.Result, plain: gp.Result) -> Row:
    return {
        "nails": name,
        "unknowns": result.summary["unknowns"],
        "factor": result.summary["safety_factor"],
        "solver": result.summary["linear"],
        "Newton": int(result.history["newton_iterations"].sum()),
        "CG": int(result.history["linear_iterations"].sum()),
        "seconds": _seconds(result),
        "ratio": _seconds(result) / _seconds(plain),
    }
