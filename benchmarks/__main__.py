"""python -m benchmarks --out DIR [--quick] [--only SUITE ...]"""

import argparse
import logging
import os
from pathlib import Path

from benchmarks import (
    assembly,
    collapse,
    decks,
    device,
    ground,
    kernels,
    ranks,
    reading,
    release,
    runs,
    solvers,
    start,
)
from benchmarks.peers import compare, tuned
from benchmarks.report import Report
from benchmarks.setting import Setting

SUITES = {
    "kernels": kernels.measure,
    "assembly": assembly.measure,
    "start": start.measure,
    "runs": runs.measure,
    "solvers": solvers.measure,
    "mkl": solvers.measure_mkl,
    "footings": solvers.measure_footings,
    "reading": reading.measure,
    "threads": runs.measure_threads,
    "device": device.measure,
    "release": release.measure,
    "collapse": collapse.measure,
    "decks": decks.measure,
    "ground": ground.measure,
    "ranks": ranks.measure,
    "tuned": tuned.measure,
    "peers": compare.measure,
    "paper": compare.measure_paper_method,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Measure gpuplast.")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"), metavar="DIR")
    parser.add_argument("--quick", action="store_true", help="small sizes: a few minutes")
    parser.add_argument("--only", nargs="+", choices=SUITES, default=list(SUITES), metavar="SUITE")
    parser.add_argument(
        "--peer-python",
        default=Setting.peer_python,
        metavar="PYTHON",
        help="the interpreter that has torch-fem and Kratos",
    )
    parser.add_argument(
        "--fenicsx-python",
        default=Setting.fenicsx_python,
        metavar="PYTHON",
        help="the interpreter that has FEniCSx, with MPICH's mpiexec beside it",
    )
    parser.add_argument(
        "--mpi-python",
        default=Setting.mpi_python,
        metavar="PYTHON",
        help="the interpreter that has petsc4py and our dependencies, with MPICH's mpiexec",
    )
    parser.add_argument(
        "--release", default=Setting.release, metavar="COMMIT", help="to time beside this one"
    )
    parser.add_argument(
        "--searches", nargs="+", type=Path, default=(), metavar="CASE", help="more for `collapse`"
    )
    parser.add_argument("--slope", type=Path, metavar="CASE", help="a dry 3D one for `ground`")
    parser.epilog = f"Suites: {', '.join(SUITES)}."
    options = vars(parser.parse_args())
    out, suites = options.pop("out"), options.pop("only")
    logging.getLogger("gpuplast").setLevel(logging.ERROR)
    os.environ.setdefault("GPUPLAST_MKL", "0")  # as in the default install
    setting = Setting.detect(**options)
    report = Report(out, setting)
    for name in suites:
        for table in SUITES[name](setting):
            report.add(table)
    print(f"Wrote results.json, results.md and the plots to {out}.")


if __name__ == "__main__":
    main()
