"""The GPU tests need none of the optional packages, which a machine with no network cannot add.

Run as a program, this is pytest with those packages hidden.
"""

import os
import sys

import pytest

from tests.support import ROOT, run_process

OPTIONAL = (
    "gmsh", "h5py", "mpi4py", "netCDF4", "numba", "nvmath", "petsc4py", "pyamg", "pyvista_frd",
    "skfem", "vtk", "vtkmodules", "xdist",
)  # fmt: skip
OPTIONS = ["-q", "-p", "no:cacheprovider", "-p", "no:xdist", "-p", "no:xdist.looponfail"]
BARE_PYTEST = [sys.executable, "-m", "tests.test_bare_machine", *OPTIONS]


def collected_gpu_tests(program):
    printed = run_process([*program, "--collect-only", "-m", "gpu"], ROOT).stdout
    return [line for line in printed.splitlines() if "::" in line]


@pytest.mark.slow
def test_every_gpu_test_is_collected():
    wanted = collected_gpu_tests([sys.executable, "-m", "pytest", *OPTIONS])
    assert len(wanted) > 200
    assert collected_gpu_tests(BARE_PYTEST) == wanted


@pytest.mark.slow
def test_every_gpu_test_runs_to_its_end():
    """With the CPU in place of the card, each test function still imports all that it would."""
    printed = run_process([*BARE_PYTEST, "-m", "", "--on-the-cpu"], ROOT).stdout
    assert "PASSED" in printed
    assert "SKIPPED (" not in printed


class OnTheCpu:
    """A plug-in that keeps the first CPU variant of each test function that has a GPU variant."""

    def pytest_collection_modifyitems(self, items):
        on_gpu = {item.function for item in items if item.get_closest_marker("gpu")}
        twins = {}
        for item in items:
            if item.function in on_gpu and item.callspec.params["backend"] == "cpu":
                twins.setdefault(item.function, item)
        assert twins.keys() == on_gpu
        items[:] = twins.values()


if __name__ == "__main__":
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"  # pytest would look into the hidden ones
    sys.modules.update(dict.fromkeys(OPTIONAL))
    if "--on-the-cpu" in sys.argv:
        sys.argv.remove("--on-the-cpu")
        sys.exit(pytest.main([*sys.argv[1:], "-vv"], [OnTheCpu()]))
    sys.exit(pytest.main(sys.argv[1:]))
