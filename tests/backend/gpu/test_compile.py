"""Every instantiation of the CUDA kernels compiles under NVRTC, with no GPU."""

import re
from itertools import product

import numpy as np
import pytest

from gpuplast.backend.cpu.backend import CpuBackend
from gpuplast.backend.gpu.programs import (
    cell_program,
    matrix_program,
    product_program,
    recovery_program,
)
from gpuplast.backend.gpu.traced import traced_program
from gpuplast.backend.tracing import trace
from gpuplast.elements import CELL_TYPES
from gpuplast.terms.material_kernels import MaterialKernels
from tests.backend.test_tracing import UFUNCS, ufuncs
from tests.materials.test_materials import MATERIALS
from tests.support import SOLID_TYPES

SHAPES = [(2, 2), (2, 3), (3, 2), (3, 3), (3, 6), (6, 3), (6, 6)]
MATRIX_PROGRAMS = [
    matrix_program(*shape, *types) for shape in SHAPES for types in ("ff", "fd", "dd")
]
PRODUCT_PROGRAMS = [
    product_program(*sizes, real)
    for pair in ((2, 3), (3, 6))
    for sizes in product(pair, repeat=3)
    for real in "fd"
]
ARCHITECTURES = [
    pytest.param(75, marks=pytest.mark.slow),
    80,
    pytest.param(90, marks=pytest.mark.slow),
]


def cell_programs(cell_type):
    d = cell_type.dimension
    projected = [1 + d * bool(cell_type.linear_type)] * (cell_type.shape in ("quad", "hex"))
    for points, modes, turned in product(
        cell_type.rule_sizes, [0, *projected], [False, True][: 4 - d]
    ):
        yield cell_program(d, cell_type.node_count, points, modes, turned)
    if cell_type.name == "tri6":  # it has B-bar in axisymmetry
        yield cell_program(2, 6, 7, 3, True)
    if cell_type.name in ("quad4", "hex8"):
        for (nodes, points), turned in product(
            [(2**d, 1), (2**d + d, 2**d)], [False, True][: 4 - d]
        ):
            yield cell_program(d, nodes, points, 0, turned, shapes_by_cell=True)


@pytest.fixture(scope="module")
def compile_log():
    nvrtc = pytest.importorskip("cupy", reason="compiling under NVRTC needs CuPy").cuda.nvrtc
    try:
        nvrtc.getVersion()
    except RuntimeError:
        pytest.skip("compiling under NVRTC needs the wheel nvidia-cuda-nvrtc")

    def compiled(program, architecture):
        handle = nvrtc.createProgram(program.source, "kernel.cu", [], [])
        options = [*program.options, f"-arch=sm_{architecture}", "--ptxas-options=-v", "--no-cache"]
        try:
            nvrtc.compileProgram(handle, options)
        except nvrtc.NVRTCError:
            pytest.fail(f"{program}: {nvrtc.getProgramLog(handle)}")
        log = nvrtc.getProgramLog(handle)
        nvrtc.destroyProgram(handle)
        return log

    return compiled


def assert_no_spills(compile_log, programs, architecture):
    for program in programs:
        spills = re.findall(r"(\d+) bytes spill", compile_log(program, architecture))
        assert set(spills) == {"0"}, program


def test_the_finest_levels_matrix_kernels_compile_with_no_spills(compile_log):
    programs = [matrix_program(3, 3, "f", "d"), product_program(6, 3, 3, "f"), recovery_program()]
    assert_no_spills(compile_log, programs, 90)


@pytest.mark.slow
@pytest.mark.parametrize("architecture", [75, 80, 90])
def test_matrix_kernels_compile_with_no_spills(compile_log, architecture):
    programs = [*MATRIX_PROGRAMS, *PRODUCT_PROGRAMS, recovery_program()]
    assert_no_spills(compile_log, programs, architecture)


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * (n not in ("hex8", "tri6"))) for n in SOLID_TYPES],
)
def test_cell_kernels_compile_within_shared_memory(compile_log, name, architecture):
    for program in cell_programs(CELL_TYPES[name]):
        log = compile_log(program, architecture)
        assert log.count("Compiling entry function") == 3
        assert max(map(int, re.findall(r"(\d+) bytes smem", log))) <= 48 * 1024, program


@pytest.mark.slow
@pytest.mark.parametrize(
    "cell", [(2, 8, 9, 3, True), (3, 10, 4, 0, False), (3, 8, 8, 1, False), (3, 27, 27, 4, False)]
)
def test_kernels_of_deformed_cells_compile_within_shared_memory(compile_log, cell):
    log = compile_log(cell_program(*cell, is_deformed=True), 90)
    assert log.count("Compiling entry function") == 4
    assert max(map(int, re.findall(r"(\d+) bytes smem", log))) <= 48 * 1024


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_traced_kernels_compile_and_materials_do_not_spill(compile_log, architecture):
    traces = []

    class Noting(CpuBackend):
        def _compiled(self, traced, is_masked):
            traces.append(traced)
            return super()._compiled(traced, is_masked)

    for name in ("linear", "curve", "cone", "pyramid"):
        MaterialKernels(Noting(), MATERIALS[name], 6, reduces=False)
    assert len(traces) == 16
    for traced in traces:
        assert set(
            re.findall(r"(\d+) bytes spill", compile_log(traced_program(traced), architecture))
        ) == {"0"}
    every_ufunc = trace(ufuncs, [np.ones((2, 5)), np.ones((len(UFUNCS), 5))])
    assert "Compiling entry function" in compile_log(traced_program(every_ufunc), architecture)
