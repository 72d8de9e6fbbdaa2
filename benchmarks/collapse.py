"""Runs that end in collapse, beside an earlier commit."""

from collections.abc import Iterator
from pathlib import Path

import gpuplast as gp
from benchmarks import cases
from benchmarks.plots import Row
from benchmarks.process import solved
from benchmarks.release import beside_release
from benchmarks.report import Table
from benchmarks.setting import Setting

AGREEMENT = 3e-3


def measure(setting: Setting) -> Iterator[Table]:
    listed = [cases.Case(str(file), file.resolve()) for file in setting.searches]
    listed.append(cases.cut(3 if setting.quick else 13))
    yield Table(
        f"Collapse, against commit {setting.release}",
        "Whole processes with default settings and no field output, one run each, after smaller "
        "ones that compile. The answer is the factor.",
        beside_release(_row, listed, setting),
    )


def _row(case: cases.Case, tree: Path, setting: Setting) -> Row:
    small, runs = cases.cut(3), []
    for own in (cases.ROOT, tree):
        solved(small.changed({"solver.linear": "multigrid-cg"}), tree=own)
        runs.append(solved(case, tree=own))
    (ours, result), (theirs, earlier) = runs
    difference = abs(_answer(result) / _answer(earlier) - 1)
    row = {"case": case.name, "unknowns": result.summary["unknowns"], "answer": _answer(result)}
    row["difference"] = difference
    for label, each in (("", result), ("earlier ", earlier)):
        row[f"{label}Newton"] = int(each.history["newton_iterations"].sum())
        row[f"{label}CG"] = int(each.history["linear_iterations"].sum())
        row[f"{label}last solver"] = each.summary["linear"]
    row |= {"seconds": ours.seconds, "earlier seconds": theirs.seconds}
    if not difference <= AGREEMENT:
        return {**row, "note": "the answers differ, so the time does not count"}
    return {**row, "speed-up": theirs.seconds / ours.seconds}


def _answer(result: gp.Result) -> float:
    return result.summary.get("safety_factor") or result.summary["limit_load_factor"]
