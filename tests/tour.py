"""A tour of small runs with known answers, to try an installed gpuplast on another platform.

`python tests/tour.py [NAME ...]` needs nothing but gpuplast, and takes nothing from the checkout.
"""

import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

import gpuplast as gp
from gpuplast.backend import select_backend
from gpuplast.backend.tracing.graph import EXACT, LIBRARY

BAR = """
mesh = { shape = "box", element = "P2", size = [4, 1, 1], cells = [8, 2, 2] }
support = [
    { on = "x == 0", ux = 0 }, { on = "y == 0", uy = 0 }, { on = "z == 0", uz = 0 },
    { on = "x == 4", ux = 0.04, name = "end" },
]
steps = { count = 2 }

[material]
type = "von-mises"
young = 200000
poisson = 0.3
yield_stress = 250
isotropic_modulus = 2000
"""
BAR_FORCE = (250 + 2000 * 0.01) / (1 + 2000 / 200_000)  # at a strain of 0.01

STACK = """*NODE, NSET=ALL
{nodes}
*ELEMENT, TYPE=C3D8, ELSET=BOTH
1, 1, 2, 3, 4, 5, 6, 7, 8
2, 9, 10, 11, 12, 13, 14, 15, 16
*NSET, NSET=BASE
1, 2, 3, 4
*NSET, NSET=TOP
13, 14, 15, 16
*SURFACE, NAME=LOWER
1, S2
*SURFACE, NAME=UPPER
2, S1
*MATERIAL, NAME=SOFT
*ELASTIC
1000, 0
*SOLID SECTION, ELSET=BOTH, MATERIAL=SOFT
*SURFACE INTERACTION, NAME=TOUCH
*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE=LINEAR
1e4
*CONTACT PAIR, INTERACTION=TOUCH, TYPE=SURFACE TO SURFACE
UPPER, LOWER
*BOUNDARY
ALL, 1, 2
BASE, 3, 3
*STEP, NLGEOM
*STATIC
0.25, 1
*DLOAD
2, P2, 85.5
*NODE PRINT, NSET=TOP
U
*END STEP
"""
# St Venant-Kirchhoff's law gives the pressure E λ (1 − λ²) / 2, which is 85.5 at a stretch of 0.9.
STACK_SHORTENING = 2 * 0.1 + 85.5 / 1e4


def installed(command):
    path = shutil.which(command, path=sysconfig.get_path("scripts"))
    assert path, f"{command} is not installed"
    return path


def run(folder, command, *arguments):
    done = subprocess.run(
        [installed(command), *arguments], cwd=folder, input="", capture_output=True,
        encoding="utf-8", errors="replace",
    )  # fmt: skip
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def require_close(found, wanted, tolerance):
    assert np.allclose(found, wanted, rtol=tolerance, atol=0), f"{found}, not {wanted}"


def case_file(folder):
    """A plastic bar, by the direct solver and by multigrid, with its pictures."""
    (folder / "bar.toml").write_text(BAR)
    for linear in ("direct", "multigrid-cg"):
        run(folder, "gpuplast", "run", "bar.toml", f"--set=solver.linear={linear}", "--out", linear)
        require_close(gp.load_result(folder / linear).history["end.fx"][-1], BAR_FORCE, 1e-7)
        assert list((folder / linear).glob("*.png"))


def in_python(folder):
    """The same bar, with no further process."""
    (folder / "bar.toml").write_text(BAR)
    for linear in ("direct", "multigrid-cg"):
        result = gp.solve(
            gp.read_case(folder / "bar.toml", {"solver.linear": linear}), backend="cpu"
        )
        require_close(result.history["end.fx"][-1], BAR_FORCE, 1e-7)


def deck(folder):
    """Two bricks in contact at finite strain, through the stand-in for ccx."""
    corners = [(x, y, z) for z in (0, 1, 1, 2) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    nodes = "\n".join(f"{n}, {x}, {y}, {z}" for n, (x, y, z) in enumerate(corners, 1))
    (folder / "stack.inp").write_text(STACK.format(nodes=nodes))
    run(folder, "gpuplast-ccx", "-i", "stack")
    last_row = (folder / "stack.dat").read_text().split()[-4:]
    require_close(float(last_row[-1]), -STACK_SHORTENING, 1e-5)
    assert (folder / "stack.frd").read_text().split()[-1] == "9999"


def kill_and_resume(folder):
    """A run is killed after its first checkpoint, and goes on from there."""
    (folder / "bar.toml").write_text(BAR)
    steps = 200
    arguments = "run", "bar.toml", f"--set=steps.count={steps}", "--set=output.fields=last"
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-m", "gpuplast", *arguments, "--quiet"]
    with subprocess.Popen(command, cwd=folder, **pipes) as process:
        while process.poll() is None and not (folder / "bar/checkpoint.npz").exists():
            time.sleep(0.002)
        process.kill()
    said = run(folder, "gpuplast", *arguments, "--resume")
    resumed = re.search(r"Resuming after step (\d+)", said)
    assert resumed, said
    assert int(resumed[1]) < steps, "the run had ended before it was killed"
    forces = gp.load_result(folder / "bar").history["end.fx"]
    assert len(forces) == steps
    require_close(forces[-1], BAR_FORCE, 1e-7)


def open_results(folder):
    """A viewer keeps opening a result file, which Windows then refuses to replace."""
    (folder / "bar.toml").write_text(BAR)
    command = [sys.executable, "-m", "gpuplast", "run", "bar.toml", "--set=steps.count=30"]
    with (folder / "log").open("w") as log:
        viewings, streams = 0, {"stdin": subprocess.PIPE, "stdout": log, "stderr": log}
        with subprocess.Popen(command, cwd=folder, **streams) as process:
            while process.poll() is None:
                with suppress(OSError), (folder / "bar/fields.pvd").open():
                    viewings += 1
                    time.sleep(0.2)
                time.sleep(0.1)
    assert process.returncode == 0, (folder / "log").read_text()
    assert viewings
    assert (folder / "bar/fields.pvd").read_text().count("<DataSet") == 30


def maths_library(folder):
    """A compiled kernel finds each function of the system's C library that a law may call."""

    def every_function(xp, x, out):
        for row, name in enumerate(sorted({*LIBRARY, *EXACT})):
            takes_two = name in ("arctan2", "hypot", "power", "copysign")
            given = (x, x + 1) if takes_two else (x + 1,) if name == "arccosh" else (x,)
            out[row] = getattr(xp, name)(*given)

    x = np.linspace(0.1, 0.9, 20)
    found, wanted = np.empty((2, len({*LIBRARY, *EXACT}), len(x)))
    select_backend("cpu").fused(every_function, x, found)
    every_function(np, x, wanted)
    require_close(found, wanted, 1e-13)


STOPS = {
    stop.__name__: stop
    for stop in (case_file, in_python, deck, kill_and_resume, open_results, maths_library)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or STOPS:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            STOPS[name](Path(scratch))
        print(f"{name}: right, on {sys.platform} with NumPy {np.__version__}", flush=True)
