"""gpuplast against FEniCSx and Kratos, each tuned for the L-shape."""

import math
import os
import shutil
import subprocess
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

from benchmarks import cases
from benchmarks.peers.compare import compared_row, note_row
from benchmarks.plots import Plot, Row
from benchmarks.process import Finished, solved, timed, warm_up
from benchmarks.report import Table
from benchmarks.setting import Setting

AGREEMENT = 1e-6
STEPS = 10
_LONG_RACE = 150.0  # seconds, after which no further turn begins
ON_THIS_MACHINE = ("-launcher", "fork", "-hosts", "127.0.0.1", "-iface", "lo")  # for MPICH

# Options of fenicsx.py that are tried for the yielding L-shape, on a coarser mesh.
_YIELDING_SETTINGS = [
    f"-peer_rtol 1e-6 -peer_corners {corners} -peer_rebuild {rebuild}"
    for corners in (1, 0)
    for rebuild in (1.2, 1.5, 2.5)
]

_Peer = Callable[..., Finished]
"""Runs a peer's script on a mesh, which is a level or a file, with any further options."""


def measure(setting: Setting) -> Iterator[Table]:
    peers = {"FEniCSx": fenicsx(setting.fenicsx_python), "Kratos": _kratos(setting.peer_python)}
    warm_up(cases.l_shape("Q1", 2, steps=1))
    for peer in filter(None, peers.values()):
        peer(0)  # it may compile
    turn_count, rows = 1 if setting.quick else 3, []
    for level in [1] if setting.quick else [3, 4]:
        rivals = {name: peer and partial(peer, level) for name, peer in peers.items()}
        if level == 4:
            del rivals["Kratos"]
        rows += _race(cases.l_shape("Q1", level, STEPS), rivals, turn_count)
    if peers["FEniCSx"]:
        rows += _yielding_rows(peers["FEniCSx"], setting.quick, turn_count)
    yield Table(
        "Tuned peers",
        "Whole processes on all cores, in ten steps with no field output. The sides take turns, "
        "and each has its best. gpuplast has its default settings. FEniCSx has a rank a core, and "
        "its memory is that of its largest rank. For the yielding L-shape it has the best of "
        "several settings, found on a coarser mesh. The difference is in the corner's uy.",
        rows,
        (Plot("tuned-peers.png", "solver", ("seconds",), "seconds", "case"),),
    )


def _race(
    case: cases.Case, rivals: dict[str, Callable[[], Finished] | None], turn_count: int
) -> list[Row]:
    """Give gpuplast and each rival that is installed the same number of turns."""
    own_runs, their_runs = [], {name: [] for name, rival in rivals.items() if rival}
    deadline = perf_counter() + _LONG_RACE
    while len(own_runs) < turn_count and perf_counter() < deadline:
        own_runs.append(solved(case))
        for name, runs in their_runs.items():
            runs.append(rivals[name]())
    ours, result = min(own_runs, key=lambda run: run[0].seconds)
    rows = [compared_row(case, "gpuplast, cpu", ours, ours, 0.0) | {"turns": len(own_runs)}]
    for name in rivals:
        if name not in their_runs:
            rows.append(note_row(case, name, "skipped: it is not installed"))
            continue
        theirs = min(their_runs[name], key=lambda run: run.seconds)
        error = abs(float(theirs.output.split()[-1]) / result.history["corner.uy"][-1] - 1)
        rows.append(compared_row(case, name, theirs, ours, error, AGREEMENT))
    return rows


def _yielding_rows(peer: _Peer, quick: bool, turn_count: int) -> list[Row]:
    level = 0 if quick else 3
    with TemporaryDirectory() as folder:

        def on_level(level: int, options: str) -> Callable[[], Finished]:
            mesh = cases.yielding_l_shape(level, STEPS).model().mesh
            corners, cells = np.unique(mesh.blocks[0].nodes[:, :4], return_inverse=True)
            file = Path(folder, f"level-{level}.npz")
            np.savez(file, points=mesh.points[corners], cells=cells.reshape(-1, 4))
            return partial(peer, file, "-peer_traction", cases.HEAVY_TRACTION, *options.split())

        best = _YIELDING_SETTINGS[0]
        on_level(0, best)()  # it may compile
        if not quick:
            warm_up(cases.yielding_l_shape(1, STEPS))
            best = min(_YIELDING_SETTINGS, key=lambda each: _seconds(on_level(level - 1, each)))
        rivals = {f"FEniCSx, {best.replace('-peer_', '')}": on_level(level, best)}
        return _race(cases.yielding_l_shape(level, STEPS), rivals, turn_count)


def _seconds(run: Callable[[], Finished]) -> float:
    """The time of a run, or infinity if its settings make it fail."""
    try:
        return run().seconds
    except RuntimeError:
        return math.inf


def fenicsx(python: str) -> _Peer | None:
    path = f"{Path(python).parent}{os.pathsep}{os.environ['PATH']}"
    if not (has(python, "dolfinx") and (launcher := shutil.which("mpiexec", path=path))):
        return None
    start = [launcher, *ON_THIS_MACHINE, "-n", str(os.cpu_count()), python]
    variables = {"PATH": path, "UCX_TLS": "self,sm", "OMP_NUM_THREADS": "1"}
    return lambda *given: timed([*start, *_arguments("fenicsx", *given)], **variables)


def _kratos(python: str) -> _Peer | None:
    if not has(python, "KratosMultiphysics"):
        return None
    return lambda level: timed([python, *_arguments("kratos", level)])


def _arguments(script: str, mesh: int | Path, *options: object) -> list[str]:
    return [*map(str, (Path(__file__).with_name(f"{script}.py"), mesh, STEPS, *options))]


def has(python: str, package: str) -> bool:
    probe = f"import importlib.util as u; raise SystemExit(not u.find_spec({package!r}))"
    return not subprocess.run([python, "-c", probe]).returncode
