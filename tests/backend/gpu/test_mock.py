"""The real CuPy on a mock device. Run as a program, it prints what it counted."""

import json
import shutil
import sys
from importlib.util import find_spec

import pytest

import gpuplast as gp
from benchmarks.gpu import device
from tests.backend.gpu import mock
from tests.backend.gpu.standin import traffic
from tests.reference_cases import compare
from tests.support import ROOT, run_process

LIMITS = {"launches_per_cg": 5, "launches_per_newton": 100, "waits_per_newton": 8}


@pytest.mark.slow
def test_real_cupy_on_a_mock_device(tmp_path):
    if not (find_spec("cupy") and shutil.which("g++")):
        pytest.skip("needs the extra test-cuda, and g++")
    command = [sys.executable, "-m", "tests.backend.gpu.test_mock"]
    done = run_process(command, ROOT, XDG_CACHE_HOME=str(tmp_path))
    found = json.loads(done.stdout)
    print(found)
    assert "Using the CPU" not in done.stderr
    assert "one by one" not in done.stderr
    assert found["faults"] == 0
    assert found["pinned_bytes"] < 2**22
    assert found["error"] < 1e-6
    assert found["safety_factor"][0] == pytest.approx(found["safety_factor"][1], rel=1e-4)
    for real, standing_in in found["counts"]:
        for name, limit in LIMITS.items():
            assert real[name] <= limit
            assert real[name] == pytest.approx(standing_in[name], rel=0.2), name


def counted_on_the_mock():
    meter = mock.install()
    models = [device.case_of(name, "tiny").model() for name in ("von-mises", "mohr-coulomb")]
    counts = [[device.counts(model, own) for own in (meter, lambda: traffic)] for model in models]
    errors = [
        compare("cyclic-2d-p1-level1", "gpu", linear=name)[0] for name in ("direct", "jacobi-cg")
    ]
    cut = gp.read_case(ROOT / "tests/backend/gpu/cut.toml")
    return {
        "counts": counts,
        "error": max(errors),
        "safety_factor": [
            gp.solve(cut, backend=b).summary["safety_factor"] for b in ("gpu", "cpu")
        ],
        **vars(meter()),
    }


if __name__ == "__main__":
    print(json.dumps(counted_on_the_mock()))
