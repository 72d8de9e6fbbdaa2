"""The CUDA source on the host: free of races and of bad accesses."""

import os
import subprocess
import sys

import numpy as np
import pytest

from gpuplast.assembly.assembler import FusedAssembler
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.backend import BlockMatrix, Pattern, select_backend
from gpuplast.elements import CELL_TYPES
from gpuplast.health import trust
from gpuplast.health.comparisons import cell_comparisons, matrix_comparisons, vector_comparisons
from tests.backend.gpu.standin import emulator
from tests.support import ROOT, SOLID_TYPES, run_process


def test_the_order_of_threads_does_not_change_one_bit(stand_in, monkeypatch):
    backend = select_backend("gpu")

    def outputs():
        comparisons = [
            *vector_comparisons(backend),
            *matrix_comparisons(backend, (3, 3), np.float32),
        ]
        for name in ("tet10", "hex8", "quad8"):
            kinematics = Kinematics(b_bar=True)
            comparisons += cell_comparisons(backend, FusedAssembler, CELL_TYPES[name], kinematics)
        return [getattr(given, "_values", given).tobytes() for _, given, _ in comparisons]

    forwards = outputs()
    monkeypatch.setitem(emulator.settings, "backwards", True)
    assert outputs() == forwards


def sanitized(code):
    libraries = [
        subprocess.run(
            ["g++", f"-print-file-name={name}"], capture_output=True, text=True
        ).stdout.strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    if not all(map(os.path.isabs, libraries)):
        pytest.skip("needs AddressSanitizer")
    variables = {
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0",
        emulator.SANITIZE: "1",
    }
    start = "from tests.backend.gpu import standin, test_emulation as t\nwith standin.installed(): "
    return run_process([sys.executable, "-c", start + code], ROOT, check=False, **variables)


def check_all_kernels():
    types = [CELL_TYPES[name] for name in SOLID_TYPES]
    assert max(trust.kernel_errors(select_backend("gpu"), types, thorough=True).values()) < 1e-9


def overrun():
    backend = select_backend("gpu")
    matrix = BlockMatrix(
        Pattern.identity(250).moved(backend.to_device), backend.xp.ones((250, 2, 2))
    )
    backend.multiply(matrix, backend.xp.ones(500), backend.xp.ones(499))


@pytest.mark.slow
def test_all_kernels_are_clean_under_address_sanitizer(stand_in):
    done = sanitized("t.check_all_kernels()")
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.mark.slow
def test_the_sanitizer_would_notice_an_overrun(stand_in):
    assert "heap-buffer-overflow" in sanitized("t.overrun()").stderr
