"""A run among other processes, and with a cache or a home that it cannot use."""

import sys
from importlib.util import find_spec

import pytest

from tests.support import FAULTS, command, run_process

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and prlimit")
CASE = FAULTS / "process-pool-after-solve/case.toml"
SWEEP = """
import multiprocessing, sys
import gpuplast as gp

def stretch(stress):
    changes = {"load.0.value": [stress, 0, 0], "solver.linear": sys.argv[2]}
    changes["mesh.cells"] = [16, 4, 4]
    return float(gp.solve(gp.read_case(sys.argv[1], changes), backend="cpu").history["end.ux"][-1])

stretch(300)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(*pool.map_async(stretch, [260, 280]).get(300))
"""


@pytest.mark.parametrize("linear", ["direct", "multigrid-cg"])
@pytest.mark.slow
def test_a_process_pool_after_a_solve(linear):
    printed = run_process([sys.executable, "-c", SWEEP, CASE, linear]).stdout
    assert list(map(float, printed.split())) == pytest.approx([0.0252, 0.0656])


@pytest.mark.slow
def test_a_full_cache_and_no_home_cost_only_time(tmp_path):
    (tmp_path / "home").touch()
    changes = ["--set=output.fields=none", "--set=output.plots=false", "--set=mesh.cells=[1,1,1]"]
    run = command("run", CASE, *changes, "--set=solver.linear=jacobi-cg")
    done = run_process(
        [sys.executable, "-B", "-c", FULL_CACHE, *run[3:]], tmp_path, HOME=str(tmp_path / "home"),
        XDG_CACHE_HOME="", CUPY_CACHE_DIR="", NUMBA_CACHE_DIR=str(tmp_path / "cache"),
    )  # fmt: skip
    assert "Solved" in done.stdout
    assert "set GPUPLAST_CACHE_DIR" in done.stderr
    assert ("set CUPY_CACHE_DIR" in done.stderr) == bool(find_spec("cupy"))
    assert "does not load" not in done.stderr


FULL_CACHE = """
import errno, pathlib, sys
from gpuplast.cli import main

def write_bytes(path, data, write=pathlib.Path.write_bytes):
    if "cache" in path.parts:
        write(path, data[:100])
        raise OSError(errno.ENOSPC, "No space left on device")
    return write(path, data)

pathlib.Path.write_bytes = write_bytes
sys.exit(main(sys.argv[1:]))
"""
