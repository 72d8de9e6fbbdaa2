"""The kernels of the built-in materials keep all their values in registers, by NVRTC's report."""

import re
from unittest.mock import patch

import numpy as np
import pytest

from gpuplast.backend import select_backend
from gpuplast.backend.cpu.backend import CpuBackend
from gpuplast.backend.gpu.traced import traced_program
from gpuplast.backend.tracing import trace
from gpuplast.terms import material_kernels
from gpuplast.terms.material_kernels import MaterialKernels
from tests.backend.gpu.test_compile import compile_log  # noqa: F401
from tests.materials.test_materials import MATERIALS

# On a load path, even associated Hoek-Brown rock has a tangent that is not symmetric.
UNSYMMETRIC = {name: m._on_path() for name, m in MATERIALS.items() if m._on_path()._has_guide}


def spills(compile_log, material, architecture, varies):  # noqa: F811
    """The bytes spilled by each kernel of a material in 3D, by the name of its function."""
    traces = {}

    class Tracing(CpuBackend):
        def fused(self, function, *arguments, **_):
            traces.setdefault(function.__name__, trace(function, arguments))

    if varies:
        material = material.with_parameters(lambda _, value: np.full(2, value))
    with patch.object(material_kernels, "require_agreement"):
        MaterialKernels(Tracing(), material, 6, reduces=varies)
    logs = {name: compile_log(traced_program(each), architecture) for name, each in traces.items()}
    return {
        name: max(map(int, re.findall(r"(\d+) bytes spill", log))) for name, log in logs.items()
    }


def test_non_associated_mohr_coulomb_does_not_spill(compile_log):  # noqa: F811
    found = spills(compile_log, UNSYMMETRIC["true pyramid"], 90, varies=False)
    assert found == dict.fromkeys(
        ["update_stress", "plastic_tangent", "unsymmetric_part", "commit", "apply_elastic_moduli"],
        0,
    )


@pytest.mark.slow
@pytest.mark.parametrize(("architecture", "varies"), [(75, False), (80, True), (90, True)])
@pytest.mark.parametrize("name", UNSYMMETRIC)
def test_no_unsymmetric_material_spills(compile_log, name, architecture, varies):  # noqa: F811
    """With `varies`, every parameter is an array, and the strength is being reduced."""
    found = spills(compile_log, UNSYMMETRIC[name], architecture, varies)
    assert "unsymmetric_part" in found
    assert not any(found.values()), found


def transpose_and_add(xp, matrix, same_matrix):
    matrix[...] = matrix.transpose(1, 0, 2) + 2 * same_matrix[::-1]


def test_storing_a_matrix_row_by_row_never_overwrites_what_is_still_to_be_read(backend):
    chosen, start = select_backend(backend), np.random.default_rng(0).normal(size=(3, 3, 200))
    matrix = chosen.to_device(start.copy())
    chosen.fused(transpose_and_add, matrix, matrix)
    assert chosen.to_host(matrix) == pytest.approx(start.transpose(1, 0, 2) + 2 * start[::-1])
