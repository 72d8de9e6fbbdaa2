"""The linear iterations of a bonded rubber pad, at two sizes that lie eight times apart."""

from collections.abc import Iterator
from itertools import product

import gpuplast as gp
from benchmarks.plots import Row
from benchmarks.report import Table
from benchmarks.setting import Setting
from gpuplast.analysis.engine import Engine
from gpuplast.backend import Backend

POISSON, TOLERANCE = 0.4999, 1e-6
_SQUEEZE, _SHEAR = 0.1, 0.2  # of the pad's height
_NUDGE = 1e-6


def measure(setting: Setting) -> Iterator[Table]:
    """The counts are of cells through the height of the smaller pad."""
    counts = {"P2": 2} if setting.quick else {"P2": 4, "Q2": 5, "P1": 7, "Q1": 5}
    yield Table(
        "A rubber pad",
        f"Neo-Hooke's rubber at a Poisson's ratio of {POISSON}, between bonded plates, in the "
        f"mixed form with multigrid. The iterations of one linear solve to {TOLERANCE:g}: at rest, "
        f"and once the pad is squeezed by {_SQUEEZE:.0%} and sheared by {_SHEAR:.0%}. Then those "
        "of that whole run.",
        [
            _row(pad(element, factor * counts[element]), backend)
            for backend, element, factor in product(setting.backends, counts, (1, 2))
        ],
    )


def pad(element: str, count: int) -> gp.Model:
    """A square pad, twice as wide as it is high, with `count` cells through its height."""
    bulk_modulus = 2 * (1 + POISSON) / (3 * (1 - 2 * POISSON))
    return gp.Model(
        gp.box_mesh([2, 2, 1], [2 * count, 2 * count, count], element),
        gp.NeoHooke(shear_modulus=1, bulk_modulus=bulk_modulus),
        [
            gp.Support("z == 0", ux=0, uy=0, uz=0),
            gp.Support("z == 1", ux=_SHEAR, uy=0, uz=-_SQUEEZE, name="plate"),
        ],
        strain="finite",
        steps=gp.Steps(count=2),
        solver=gp.Solver(linear="multigrid-cg"),
    )


def iterations_of_one_solve(engine: Engine, is_at_rest: bool) -> int:
    """For the forces with which the pad resists a further motion of its plates, by the tangent."""
    body, system, loading = engine.body, engine.tangent_system, engine.loading
    with engine.backend.running():
        base, further = body.accepted.displacement, loading.prescribed(loading.factors(1.0))
        moved = body.evaluate(base + _NUDGE * (1 - body.free) * further).copy()
        force = body.free * (body.evaluate(base) - moved) / _NUDGE
        if is_at_rest:
            system.use_elastic()
        else:
            system.use_tangent(0.0, body.totals().plastic_count)
        solution = system.solve(force, TOLERANCE)
    if not solution.converged:
        raise gp.ConvergenceError(f"The pad's solve stalled at {solution.iterations} iterations.")
    return solution.iterations


def _row(model: gp.Model, backend: Backend) -> Row:
    engine = Engine(model, backend)
    at_rest = iterations_of_one_solve(engine, is_at_rest=True)
    rows = [step.row for step in engine.steps()]
    summary = engine.summary()
    return {
        "back end": backend.name,
        "cell": model.mesh.blocks[0].type.name,
        "unknowns": summary["unknowns"],
        "at rest": at_rest,
        "deformed": iterations_of_one_solve(engine, is_at_rest=False),
        "Newton": sum(row["newton_iterations"] for row in rows),
        "linear": sum(row["linear_iterations"] for row in rows),
        "force": rows[-1]["plate.fz"],
    }
