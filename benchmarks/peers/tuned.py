"""gpuplast against FEniCSx and Kratos, each tuned for one problem: the L-shape in hex8."""

import os
import shutil
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks import cases
from benchmarks.peers.compare import compared_row, note_row
from benchmarks.plots import Plot, Row
from benchmarks.process import Finished, solved_warm, timed, warm_up
from benchmarks.report import Table
from benchmarks.setting import Setting

AGREEMENT = 1e-6
STEPS = 10
ON_THIS_MACHINE = ("-launcher", "fork", "-hosts", "127.0.0.1", "-iface", "lo")  # for MPICH

_Peer = Callable[[int], Finished]


def measure(setting: Setting) -> Iterator[Table]:
    peers = {"FEniCSx": fenicsx(setting.fenicsx_python), "Kratos": _kratos(setting.peer_python)}
    warm_up(cases.l_shape("Q1", 2, steps=1))
    rows: list[Row] = []
    for level in [1] if setting.quick else [3, 4]:
        case = cases.l_shape("Q1", level, STEPS)
        ours, result = solved_warm(case, patience=0 if setting.quick else 60)
        rows.append(compared_row(case, "gpuplast, cpu", ours, ours, 0.0))
        for name, peer in peers.items():
            if peer is None:
                rows.append(note_row(case, name, "skipped: it is not installed"))
            elif name == "FEniCSx" or level < 4:
                peer(0)  # it may compile
                runs = [peer(level) for _ in range(2 if name == "FEniCSx" else 1)]
                theirs = min(runs, key=lambda run: run.seconds)
                error = abs(float(theirs.output.split()[-1]) / result.history["corner.uy"][-1] - 1)
                rows.append(compared_row(case, name, theirs, ours, error, AGREEMENT))
    yield Table(
        "Tuned peers",
        "Whole processes on all cores, in ten steps with no field output. gpuplast has its default "
        "settings. FEniCSx has a rank a core, and its memory is that of its largest rank. The "
        "difference is in the corner's uy.",
        rows,
        (Plot("tuned-peers.png", "solver", ("seconds",), "seconds", "case"),),
    )


def fenicsx(python: str) -> _Peer | None:
    path = f"{Path(python).parent}{os.pathsep}{os.environ['PATH']}"
    if not (has(python, "dolfinx") and (launcher := shutil.which("mpiexec", path=path))):
        return None
    start = [launcher, *ON_THIS_MACHINE, "-n", str(os.cpu_count()), python]
    variables = {"PATH": path, "UCX_TLS": "self,sm", "OMP_NUM_THREADS": "1"}
    return lambda level: timed([*start, *_arguments("fenicsx", level)], **variables)


def _kratos(python: str) -> _Peer | None:
    if not has(python, "KratosMultiphysics"):
        return None
    return lambda level: timed([python, *_arguments("kratos", level)])


def _arguments(script: str, level: int) -> list[str]:
    return [str(Path(__file__).with_name(f"{script}.py")), str(level), str(STEPS)]


def has(python: str, package: str) -> bool:
    probe = f"import importlib.util as u; raise SystemExit(not u.find_spec({package!r}))"
    return not subprocess.run([python, "-c", probe]).returncode
