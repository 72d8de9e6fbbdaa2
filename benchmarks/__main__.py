"""python -m benchmarks --out DIR [--quick] [--only SUITE ...]

python -m benchmarks --only card --out DIR [--limit SECONDS] [--rehearse] [--parts PART ...]
"""

import argparse
import logging
import math
import os
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.card import visit
from benchmarks.report import Report
from benchmarks.setting import Setting

# A suite's module is imported only when the suite runs, since some need more than gpuplast does.
SUITES = {
    "kernels": ("kernels", "measure"),
    "assembly": ("assembly", "measure"),
    "start": ("start", "measure"),
    "runs": ("runs", "measure"),
    "parts": ("parts", "measure"),
    "solvers": ("solvers", "measure"),
    "materials": ("features.materials", "measure"),
    "mkl": ("solvers", "measure_mkl"),
    "footings": ("solvers", "measure_footings"),
    "reading": ("reading", "measure"),
    "threads": ("runs", "measure_threads"),
    "device": ("gpu.device", "measure"),
    "host": ("gpu.host", "measure"),
    "model": ("model", "measure"),
    "release": ("release", "measure"),
    "collapse": ("collapse", "measure"),
    "decks": ("decks", "measure"),
    "ground": ("features.ground", "measure"),
    "nails": ("features.nails", "measure"),
    "contact": ("features.contact", "measure"),
    "rubber": ("features.rubber", "measure"),
    "finite": ("features.finite", "measure"),
    "ranks": ("ranks", "measure"),
    "tuned": ("peers.tuned", "measure"),
    "peers": ("peers.compare", "measure"),
    "paper": ("peers.compare", "measure_paper_method"),
}


def main() -> int:
    parser = _parser()
    options = vars(parser.parse_args())
    out, suites = options.pop("out"), options.pop("only")
    limit, is_rehearsal, parts = (options.pop(name) for name in ("limit", "rehearse", "parts"))
    if "card" not in suites and (limit is not None or is_rehearsal or parts):
        parser.error("--limit, --rehearse and --parts belong to one suite. Add --only card.")
    if "card" in suites and set(suites) != {"card"}:
        parser.error("card keeps to a time limit, so it runs alone. Run the others separately.")
    if "card" in suites and options["quick"]:
        parser.error("card has no --quick. Give a --limit, some --parts, or --rehearse.")
    if limit is not None and not 0 < limit < math.inf:
        parser.error(f"--limit {limit:g} is not a time. Give the seconds, as in --limit 540.")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"the folder {out} cannot be made: {error.strerror}. Give another --out.")
    logging.getLogger("gpuplast").setLevel(logging.ERROR)
    os.environ.setdefault("GPUPLAST_MKL", "0")  # as in the default install
    if "card" in suites:
        return visit.visit(out, limit or visit.DEFAULT_LIMIT, is_rehearsal, parts or visit.PARTS)
    setting = Setting.detect(**options)
    if visit.holds_a_visit(out):
        visit.set_aside(out)
    report = Report(out, setting)
    for name in suites:
        module, function = SUITES[name]
        for table in getattr(import_module(f"benchmarks.{module}"), function)(setting):
            report.add(table)
    print(f"Wrote results.json, results.md and the plots to {out}.")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Measure gpuplast.")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"), metavar="DIR")
    parser.add_argument("--quick", action="store_true", help="small sizes: a few minutes")
    parser.add_argument(
        "--only", nargs="+", choices=[*SUITES, "card"], default=list(SUITES), metavar="SUITE"
    )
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
    card = parser.add_argument_group("--only card", "One visit to a GPU. It runs only if named.")
    card.add_argument(
        "--limit", type=float, metavar="SECONDS", help=f"default {visit.DEFAULT_LIMIT:g}"
    )
    card.add_argument(
        "--rehearse", action="store_true", help="with no GPU: tiny sizes, and meaningless times"
    )
    card.add_argument(
        "--parts",
        nargs="+",
        choices=visit.PARTS,
        metavar="PART",
        help=f"only some of: {', '.join(visit.PARTS)}",
    )
    parser.epilog = f"Suites: {', '.join(SUITES)}, card."
    return parser


if __name__ == "__main__":
    sys.exit(main())
