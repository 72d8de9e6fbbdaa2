"""What a derived tangent costs in a whole run, and how long a calibration takes."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from time import perf_counter

import gpuplast as gp
from benchmarks import cases, release
from benchmarks.plots import Row
from benchmarks.process import timed
from benchmarks.report import Table
from benchmarks.setting import Setting

# The example's fit, for a `drive_point` that takes one material at a time.
_FIT_ONE_BY_ONE = """
import runpy, sys
import gpuplast as gp, numpy as np, types
drive = gp.drive_point
gp.drive_point = lambda laws, path: types.SimpleNamespace(
    stress=np.array([drive(law, path).stress for law in laws])
)
runpy.run_path(sys.argv[1], run_name="__main__")
"""
_FIT = "import runpy, sys; runpy.run_path(sys.argv[1], run_name='__main__')"


def measure(setting: Setting) -> Iterator[Table]:
    turn_count = 1 if setting.quick else 3
    models = _models(setting.quick)
    yield Table(
        "Derived tangents",
        "Set-up and solve in one process, with each law's own tangent and with that taken away. "
        f"After a run that compiles, the two take turns, and each has the best of {turn_count}.",
        [_derived_row(name, model, turn_count) for name, model in models.items()],
    )
    if not setting.quick:
        yield Table(
            "Calibration",
            f"examples/calibration.py as a whole process, beside commit {release.LATEST}. In "
            "turns, the better of two.",
            [_calibration_row()],
        )


def _models(quick: bool) -> dict[str, gp.Model]:
    steel = cases.l_shape("Q1", 1 if quick else 3, steps=4).model()
    if quick:
        return {"von Mises": steel}
    elasticity = {"young": 206_900, "poisson": 0.29}
    chaboche = gp.VonMises(**elasticity, yield_stress=450, backstresses=[[60_000, 600], [6000, 40]])
    footing = cases.footing("Q2", 1).changed({"steps.path": cases.FOOTING_PATH[:12]})
    footing = footing.changed({"steps.count": 1, "steps.adaptive": False}).model()
    soil = {"young": 1e7, "poisson": 0.48}
    pyramid = gp.MohrCoulomb(**soil, cohesion=450, friction_angle=20)
    return {
        "von Mises": steel,
        "Chaboche": replace(steel, materials=[chaboche]),
        "Drucker-Prager": footing,
        "Mohr-Coulomb": replace(footing, materials=[pyramid]),
    }


def _without_tangent(material: gp.Material) -> gp.Material:
    @dataclass(frozen=True, kw_only=True, eq=False)
    class WithoutTangent(type(material)):
        def update(self, xp, strain, state):
            response = super().update(xp, strain, state)
            return gp.Response(response.stress, response.state, response.plastic)

    given = {each.name: getattr(material, each.name) for each in fields(material) if each.init}
    return WithoutTangent(**given)


def _derived_row(name: str, model: gp.Model, turn_count: int) -> Row:
    derived = replace(model, materials=list(map(_without_tangent, model.materials)))
    turns = [[_solved(each) for each in (model, derived)] for _ in range(turn_count + 1)]
    (by_hand, wanted), (seconds, found) = (
        min(runs, key=lambda run: run[0]) for runs in zip(*turns[1:], strict=True)
    )
    energies = [each.history["elastic_energy"][-1] for each in (found, wanted)]
    return {
        "law": name,
        "unknowns": wanted.summary["unknowns"],
        "Newton, by hand": int(wanted.history["newton_iterations"].sum()),
        "Newton, derived": int(found.history["newton_iterations"].sum()),
        "seconds, by hand": by_hand,
        "seconds, derived": seconds,
        "ratio": seconds / by_hand,
        "difference": float(abs(energies[0] / energies[1] - 1)),
    }


def _solved(model: gp.Model) -> tuple[float, gp.Result]:
    start = perf_counter()
    result = gp.solve(model, backend="cpu")
    return perf_counter() - start, result


def _calibration_row() -> Row:
    example = str(cases.EXAMPLES / "calibration.py")
    with release.both_trees(release.LATEST) as trees:
        if isinstance(trees, str):
            return {"note": trees}
        sides = list(zip((_FIT, _FIT_ONE_BY_ONE), trees, strict=True))
        turns = [
            [timed([sys.executable, "-c", script, example], tree) for script, tree in sides]
            for _ in range(2)
        ]
    ours, earlier = (min(runs, key=lambda run: run.seconds) for runs in zip(*turns, strict=True))
    if ours.output != earlier.output:
        return {"note": "the fitted constants differ, so the time does not count"}
    return {
        "seconds": ours.seconds,
        "earlier seconds": earlier.seconds,
        "speed-up": earlier.seconds / ours.seconds,
    }
