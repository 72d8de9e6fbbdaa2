"""python -m benchmarks --out DIR [--quick] [--only SUITE ...]"""

import argparse
import logging
import sys
from pathlib import Path

from benchmarks import assembly, kernels, reading, runs, solvers
from benchmarks.peers import compare
from benchmarks.report import Report
from benchmarks.setting import Setting

SUITES = {
    "kernels": kernels.measure,
    "assembly": assembly.measure,
    "runs": runs.measure,
    "solvers": solvers.measure,
    "footings": solvers.measure_footings,
    "reading": reading.measure,
    "peers": compare.measure,
    "paper": compare.measure_paper_method,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Measure gpuplast.")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"), metavar="DIR")
    parser.add_argument("--quick", action="store_true", help="small sizes: about a minute")
    parser.add_argument("--only", nargs="+", choices=SUITES, default=list(SUITES), metavar="SUITE")
    parser.add_argument(
        "--peer-python",
        default=sys.executable,
        metavar="PYTHON",
        help="the interpreter that has torch-fem",
    )
    parser.epilog = f"Suites: {', '.join(SUITES)}."
    options = parser.parse_args()
    logging.getLogger("gpuplast").setLevel(logging.ERROR)
    setting = Setting.detect(options.quick, options.peer_python)
    report = Report(options.out, setting)
    for name in options.only:
        for table in SUITES[name](setting):
            report.add(table)
    print(f"Wrote results.json, results.md and the plots to {options.out}.")


if __name__ == "__main__":
    main()
