"""The calls that a visit makes to CuPy, checked by the real CuPy on a mock device.

Run as a program, it prints what the tasks found. No time on the mock means anything.
"""

import json
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from benchmarks.card.worker import Tasks
from tests.backend.gpu import mock
from tests.support import ROOT, run_process


@pytest.mark.slow
def test_a_visits_calls_on_a_mock_device(tmp_path):
    if not (find_spec("cupy") and shutil.which("g++")):
        pytest.skip("needs the extra test-cuda, and g++")
    command = [sys.executable, "-m", "tests.benchmarks.test_card_on_mock", tmp_path]
    found = json.loads(run_process(command, ROOT, XDG_CACHE_HOME=str(tmp_path)).stdout)
    assert found["faults"] == 0
    assert found["card"]["cuda_driver"] == "12.9"
    assert found["kernels"][-1] == "vector update"


def found_on_the_mock(folder):
    meter, tasks = mock.install(), Tasks(folder, is_rehearsal=True)
    (card,), (*_, timed) = tasks.describe(), tasks.kernels("kernels-hex8")
    return {"card": card, "kernels": [row["kernel"] for row in timed["kernels"]], **vars(meter())}


if __name__ == "__main__":
    print(json.dumps(found_on_the_mock(Path(sys.argv[1]))))
