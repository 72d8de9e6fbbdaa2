"""The decks with finite strain and contact in `reference/nonlinear/`, held to its `index.json`.

`python -m tests.test_nonlinear_decks LINEAR NAME...` prints what misses, and the iterations.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.analysis.engine import Engine
from gpuplast.backend import select_backend
from gpuplast.io.decks import read_job
from gpuplast.io.decks.calculix import JobFiles, start_afresh
from tests.generators.decks.tables import read_tables
from tests.reference_cases import FOLDER

CHECKS = json.loads((FOLDER / "nonlinear/index.json").read_text())
QUICK = ("finite-elastic-brick", "contact-patch")
BLOCKS = {"U": "DISP", "RF": "FORC", "S": "STRESS", "PEEQ": "PE", "CPRESS": "CONTACT"}
PRESSURE = 3  # its place in the block CONTACT
NECKED_FORCE = 0.03  # the index admits the additive logarithmic form too, which ends 10% lower


def solve(name, linear, stem):
    """Write the files that gpuplast-ccx would. Returns the rows of the history."""
    job = read_job(FOLDER / f"nonlinear/{name}.inp", dialect="calculix")
    start_afresh(stem)
    files = JobFiles(stem, job)
    engine = Engine(job.model.replace(solver=gp.Solver(linear=linear)), select_backend("cpu"))
    files.add_mesh(engine)
    return [step.row for step in engine.steps() if files.add(engine, step)]


def misses(name, stem):
    tables = read_tables(stem)
    for check in CHECKS[name]:
        what, tolerance = check["what"], check["tolerance"]
        table = tables[f"frd {BLOCKS[what]}", check["time"]]
        component = PRESSURE if what == "CPRESS" else check["component"]
        found = getattr(np, check["reduce"])([table[node,][component] for node in check["nodes"]])
        if "necking" in name and what == "RF":
            tolerance = min(tolerance, NECKED_FORCE)
        if not abs(found - check["value"]) <= tolerance * (abs(check["value"]) or check["scale"]):
            yield f"{what}[{component}] at time {check['time']}: {found:.6g}, not {check['value']}"


@pytest.mark.parametrize(
    ("name", "linear"),
    [
        pytest.param(name, linear, marks=[pytest.mark.slow] * (not is_quick))
        for name in CHECKS
        for linear, is_quick in (("direct", name in QUICK), ("multigrid-cg", False))
    ],
)
def test_reference_deck(tmp_path, name, linear):
    solve(name, linear, tmp_path / "job")
    assert list(misses(name, tmp_path / "job")) == []


if __name__ == "__main__":
    for each in sys.argv[2:]:
        with tempfile.TemporaryDirectory() as folder:
            start = time.process_time()
            try:
                rows = solve(each, sys.argv[1], Path(folder, "job"))
            except gp.GpuplastError as error:
                print(f"{each}: {error}", flush=True)
                continue
            newton, linear = (
                sum(row[f"{k}_iterations"] for row in rows) for k in ("newton", "linear")
            )
            print(
                f"{each}: {len(rows)} increments, {newton} Newton, {linear} linear, "
                f"{time.process_time() - start:.1f} CPU s", *misses(each, Path(folder, "job")),
                sep="\n  ", flush=True,
            )  # fmt: skip
