"""Iteration counts, and `auto` against the choices that can be made by hand."""

from collections.abc import Iterator

import gpuplast as gp
from benchmarks import cases
from benchmarks.process import solved, solved_warm, warm_up
from benchmarks.report import Row, Table
from benchmarks.setting import Setting
from gpuplast.linalg.choice import linear_solver

_GIVE_UP = 1.15  # times auto's time: a slower choice is stopped there


def measure(setting: Setting) -> Iterator[Table]:
    levels = [1] if setting.quick else [1, 2, 3]
    yield Table(
        "CG iterations on the plastic tangent",
        "To a residual of 1e-8, on the tangent of the L-shape at full load. Multigrid's coarse "
        "levels are those of the elastic matrix, or refreshed from the tangent.",
        [iteration_counts(element, level) for element in ("Q1", "Q2") for level in levels],
    )
    warm_up(
        cases.footing("Q2", 1, dimension=2).changed({"steps.path": [0, 0.002], "steps.count": 1})
    )
    listed = [cases.footing("Q2", 1, dimension=2)] if setting.quick else _full_list()
    yield Table(
        "auto against choices by hand",
        f"Seconds of whole processes. A choice is stopped once it takes {_GIVE_UP} times auto's "
        "time; the one that auto makes is not run twice, nor Jacobi on the longest cases. "
        "The footings go to a settlement of 1 or more.",
        [_choices(case, 0.0 if setting.quick else 5.0) for case in listed],
    )


def _full_list() -> list[cases.Case]:
    paper_steps = {"steps.path": cases.FOOTING_PATH, "steps.count": 1, "steps.adaptive": False}
    return [
        cases.l_shape("Q2", 2, steps=10).changed({"model.quadrature": 8}),
        cases.bracket(),
        cases.cycle("Q2", 1),
        cases.footing("Q2", 1).changed(paper_steps),
        cases.l_shape("Q1", 3, steps=4),
        cases.l_shape("Q1", 4, steps=4),
        cases.footing("Q2", 4, dimension=2),
        cases.footing("Q2", 2),
    ]


def iteration_counts(element: str, level: int) -> Row:
    case = cases.l_shape(element, level, steps=2).changed({"solver.tolerance": 1e-4})
    simulation = gp.Simulation(case.model(), "cpu")
    *_, last = simulation
    body = simulation._body
    body.accept()  # back to the step before, whose trial is the last step
    body.evaluate(body.trial.displacement)
    tangent, rhs = body.tangent_matrix(0.0), body.free * simulation._stepper.force
    system = body.system(body.free.reshape(-1, 3) > 0)
    row = {"case": case.name, "rows": len(rhs), "plastic points": last.row["plastic_points"]}
    with body.backend.running():
        for label in ("elastic coarse levels", "refreshed", "Jacobi")[: 3 if level < 3 else 2]:
            solver = linear_solver(system, "jacobi-cg" if label == "Jacobi" else "multigrid-cg")
            if label == "refreshed":
                solver.multigrid.refresh(tangent)
            solver.prepare(tangent)
            solution = solver.solve(rhs, 1e-8)
            row[label] = solution.iterations if solution.converged else "failed"
    return row


def _choices(case: cases.Case, patience: float) -> Row:
    finished, result = solved_warm(case, patience=patience)
    history, times = result.history, [finished.seconds]
    row = {
        "case": case.name,
        "unknowns": result.summary["unknowns"],
        "steps": len(history["step"]),
        "Newton": int(history["newton_iterations"].sum()),
        "auto takes": result.summary["linear"],
        "auto": finished.seconds,
    }
    changed_over = result.summary["linear"] == "direct" and history["linear_iterations"].any()
    for linear in ("direct", "multigrid-cg", "jacobi-cg")[: 3 if finished.seconds < 100 else 2]:
        if linear == result.summary["linear"] and not changed_over:
            row[linear] = "same"
            continue
        try:
            run = solved(case.changed({"solver.linear": linear}), limit=_GIVE_UP * finished.seconds)
        except RuntimeError as error:
            row[linear] = "does not fit" if "memory" in str(error) else "failed"
            continue
        row[linear] = run[0].seconds if run else "slower"
        times += [run[0].seconds] if run else []
    return {**row, "auto / best": finished.seconds / min(times)}
