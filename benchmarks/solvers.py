"""Iteration counts, and `auto` against the choices that can be made by hand."""

from collections.abc import Iterator

import gpuplast as gp
from benchmarks import cases
from benchmarks.plots import Row
from benchmarks.process import best_of, solved, solved_warm, warm_up
from benchmarks.report import Table
from benchmarks.setting import Setting
from gpuplast.linalg import pardiso
from gpuplast.linalg.choice import linear_solver

_SOLVERS = ("direct", "multigrid-cg", "jacobi-cg")


def measure(setting: Setting) -> Iterator[Table]:
    levels = [1] if setting.quick else [1, 2, 3]
    yield Table(
        "CG iterations on the plastic tangent",
        "To a residual of 1e-8, on the tangent of the L-shape at full load. Multigrid's coarse "
        "levels are those of the elastic matrix, or refreshed from the tangent.",
        [iteration_counts(element, level) for element in ("Q1", "Q2") for level in levels],
    )
    listed = [
        cases.l_shape("Q2", 2, steps=10).changed({"model.quadrature": 8}),
        cases.bracket(),
        cases.cycle("Q2", 1),
        cases.footing("Q2", 1).changed(cases.PAPER_STEPS),
        cases.l_shape("Q1", 3, steps=4),
        cases.l_shape("Q1", 4, steps=4),
    ]
    warm_up(cases.cycle("Q2", 0))
    yield Table(
        "auto against choices by hand",
        "Seconds of whole processes. A choice is stopped once it is slower than auto, and the one "
        "that auto makes is not run twice.",
        [
            _choices(case, _SOLVERS, 1.0)
            for case in ([cases.cycle("Q2", 0)] if setting.quick else listed)
        ],
    )


def measure_mkl(setting: Setting) -> Iterator[Table]:
    title, direct = "The direct solver, built in and from MKL", {"solver.linear": "direct"}
    try:
        pardiso.library_path()
    except OSError as reason:
        yield Table(title, "", [{"note": f"skipped: {reason}"}])
        return
    early = cases.PAPER_STEPS | {"steps.path": cases.FOOTING_PATH[:4]}
    listed = [
        cases.Case("the 2D slope", cases.BRACKET.with_name("slope.toml")),
        cases.bracket(),
        cases.footing("Q2", 2, dimension=2).changed(cases.PAPER_STEPS),
        cases.footing("Q2", 1).changed(cases.PAPER_STEPS),
        cases.cut(6),
        cases.footing("Q2", 4, dimension=2).changed(early),
        cases.footing("Q2", 2).changed(early | {"steps.path": cases.FOOTING_PATH[:2]}),
    ]
    yield Table(
        title,
        'Whole processes with solver.linear = "direct", in turns, the better of two. The two '
        "largest take only their first steps. Runs with another solver never call either.",
        [_beside_mkl(case.changed(direct)) for case in listed[: 1 if setting.quick else None]],
    )


def _beside_mkl(case: cases.Case) -> Row:
    turns = [[solved(case, GPUPLAST_MKL=switch) for switch in "01"] for _ in range(2)]
    (ours, result), (theirs, other) = best_of(turns)
    factors = [each.summary.get("safety_factor") for each in (result, other)]
    energies = [each.history["elastic_energy"][-1] for each in (result, other)]
    answers = factors if all(factors) else energies
    return {
        "case": case.name, "unknowns": result.summary["unknowns"],
        "seconds": ours.seconds, "with MKL": theirs.seconds,
        "ratio": ours.seconds / theirs.seconds,
        "MB": ours.peak_bytes / 1e6, "MB with MKL": theirs.peak_bytes / 1e6,
        "estimate / peak": result.summary["estimated_memory_bytes"] / ours.peak_bytes,
        "difference": float(abs(answers[0] / answers[1] - 1)),
    }  # fmt: skip


def measure_footings(setting: Setting) -> Iterator[Table]:
    for dimension, level in [] if setting.quick else [(2, 4), (3, 2)]:
        warm_up(
            cases.footing("Q2", 1, dimension).changed({"steps.path": [0, 1e-3], "steps.count": 1})
        )
        yield Table(
            f"The large footing in {dimension}D",
            "Seconds of a whole process, in adaptive steps to a settlement of 1. A choice by hand "
            "is stopped once it cannot be 1.3 times faster than auto. Jacobi is not tried.",
            [_choices(cases.footing("Q2", level, dimension), _SOLVERS[:2], 1 / 1.3)],
        )


def iteration_counts(element: str, level: int) -> Row:
    case = cases.l_shape(element, level, steps=2).changed({"solver.tolerance": 1e-4})
    simulation = gp.Simulation(case.model(), "cpu")
    engine, steps = simulation._engine, iter(simulation)
    body, tangent_system = engine.body, engine.tangent_system
    next(steps)
    states = [values.copy() for values in body.solid.points[0].state.values()]
    last = next(steps)
    for values, earlier in zip(body.solid.points[0].state.values(), states, strict=True):
        values[...] = earlier
    body.evaluate(body.accepted.displacement)
    tangent, rhs = tangent_system.stiffness.tangent(0.0), body.free * engine.stepper.force
    row = {"case": case.name, "rows": len(rhs), "plastic points": last.row["plastic_points"]}
    with body.backend.running():
        for label in ("elastic coarse levels", "refreshed", "Jacobi")[: 3 if level < 3 else 2]:
            solver = linear_solver(
                tangent_system.system(), "jacobi-cg" if label == "Jacobi" else "multigrid-cg"
            )
            solver.prepare(tangent)
            if label == "refreshed":
                solver.multigrid.refresh()
            solution = solver.solve(rhs, 1e-8)
            row[label] = solution.iterations if solution.converged else "failed"
    return row


def _choices(case: cases.Case, solvers: tuple[str, ...], share: float) -> Row:
    """Each of the other `solvers` gets that `share` of auto's time."""
    finished, result = solved_warm(case)
    history, limit = result.history, share * finished.seconds
    changed_over = result.summary["linear"] == "direct" and history["linear_iterations"].any()
    row = {
        "case": case.name,
        "unknowns": result.summary["unknowns"],
        "steps": len(history["step"]),
        "last factor": float(history["load_factor"][-1]),
        "Newton": int(history["newton_iterations"].sum()),
        "CG": int(history["linear_iterations"].sum()),
        "auto takes": "multigrid-cg, then " * bool(changed_over) + result.summary["linear"],
        "auto": finished.seconds,
    }
    for linear in solvers:
        try:
            if linear == row["auto takes"]:
                row[linear] = "same"
            elif run := solved(case.changed({"solver.linear": linear}), limit=limit):
                row[linear] = run[0].seconds
            else:
                row[linear] = f"over {limit:.3g}"
        except RuntimeError as error:
            row[linear] = "does not fit" if "memory" in str(error) else "failed"
    return row
