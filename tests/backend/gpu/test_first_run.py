"""The first run on a card: whether CuPy can compile for it, and what it compiles when."""

import re
import threading

import pytest

import gpuplast as gp
from benchmarks.gpu import first_run
from gpuplast.backend import select_backend
from gpuplast.backend.vectors import combine
from gpuplast.health import ahead
from tests.backend.gpu.standin import modules
from tests.backend.gpu.test_branch import raising
from tests.support import small_case

STALE = "the list is stale: run python -m tests.backend.gpu.usual_kernels"
# What nvrtcGetSupportedArchs gives.
SUPPORTED = {
    (12, 4): (50, 52, 53, 60, 61, 62, 70, 72, 75, 80, 86, 87, 89, 90),
    (12, 9): (50, 52, 53, 60, 61, 62, 70, 72, 75, 80, 86, 87, 89, 90, 100, 101, 103, 120, 121),
    (13, 0): (75, 80, 86, 87, 88, 89, 90, 100, 103, 110, 120, 121),
}


class CompileException(Exception):
    __module__ = "cupy.cuda.compiler"


def extras_named(caught):
    return set(re.findall(r'"(cuda\d+)"', str(caught.value)))


def give_card(cupy, capability, nvrtc):
    cupy.cuda.Device = type("Device", (cupy.cuda.Device,), {"compute_capability": str(capability)})
    cupy.cuda.nvrtc.getVersion = lambda: nvrtc
    cupy.cuda.nvrtc.getSupportedArchs = lambda: SUPPORTED[nvrtc]


@pytest.mark.parametrize(
    ("capability", "nvrtc", "complaint", "extras"),
    [
        (70, (13, 0), "7.0, is too old for CUDA 13.*uninstall cupy-cuda13x", {"cuda12"}),
        (60, (13, 0), "6.0, is too old for CUDA 13", {"cuda12"}),
        (37, (13, 0), "too old for any CUDA.*--backend cpu", set()),
        (37, (12, 9), "too old for any CUDA", set()),
        (120, (12, 4), "12.0, is too new for CUDA 12.4.*uninstall cupy-cuda12x", {"cuda13"}),
        (110, (12, 9), "too new for CUDA 12.9", {"cuda13"}),
        (140, (13, 0), "too new for CUDA 13.0.*--upgrade", set()),
    ],
)
def test_a_card_that_nvrtc_lacks_is_sent_to_the_extra_that_works(
    stand_in, capability, nvrtc, complaint, extras
):
    give_card(stand_in, capability, nvrtc)
    with pytest.raises(gp.ResourceError, match=complaint) as caught:
        select_backend("gpu")
    assert extras_named(caught) == extras
    assert select_backend("auto").name == "cpu"


@pytest.mark.parametrize(
    ("capability", "nvrtc", "as_ptx"),
    [(70, (12, 9), "0"), (75, (13, 0), "0"), (122, (13, 0), "0"), (120, (12, 4), "1")],
)
def test_a_card_that_can_run_nvrtcs_code_is_used(stand_in, monkeypatch, capability, nvrtc, as_ptx):
    monkeypatch.setenv("CUPY_COMPILE_WITH_PTX", as_ptx)
    give_card(stand_in, capability, nvrtc)
    assert select_backend("gpu").name == "gpu"


@pytest.mark.parametrize(("driver", "extras"), [(11040, set()), (12040, {"cuda12"})])
def test_an_old_driver_is_offered_only_an_extra_that_it_runs(stand_in, driver, extras):
    stand_in.cuda.runtime.driverGetVersion = lambda: driver
    stand_in.cuda.runtime.getDeviceCount = raising(modules.CUDARuntimeError("InsufficientDriver"))
    with pytest.raises(gp.ResourceError, match="Update the driver") as caught:
        select_backend("gpu")
    assert extras_named(caught) == extras


def test_a_recording_compiles_its_kernels_at_once_on_the_chosen_card(stand_in, monkeypatch):
    backend, x = select_backend("gpu", 1), stand_in.ones(4)
    together, cards, module = threading.Barrier(2, timeout=60), [], stand_in.RawModule

    def meeting(**source):
        together.wait()  # it breaks unless both are being compiled
        return module(**source)

    def work():
        backend.fill(x, 2.0)
        backend.fused(combine, x, 3.0, x, x)

    monkeypatch.setattr("os.cpu_count", lambda: 2)
    monkeypatch.setattr(stand_in.cuda.Device, "use", lambda device: cards.append(device.id))
    stand_in.RawModule = meeting
    backend.recorded(work)()
    assert backend.to_host(x).tolist() == [8.0] * 4
    assert cards == [1, 1]


@pytest.mark.parametrize("broken", ["add_internal_force", "multiply_matrices"])
def test_a_kernel_that_fails_to_compile_ahead_is_reported(stand_in, tmp_path, monkeypatch, broken):
    module = stand_in.RawModule

    def failing(*, code, options):
        if f" {broken}(" in code:
            raise CompileException(f"{broken} has an error")
        return module(code=code, options=options)

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    stand_in.RawModule = failing
    with pytest.raises(gp.ResourceError, match=rf"CUDA failed \({broken} has an error\)"):
        gp.check(gp.read_case(small_case(tmp_path)), backend="gpu")


def test_a_failure_among_kernels_compiled_together_is_reported(stand_in):
    backend, x = select_backend("gpu"), stand_in.ones(4)
    stand_in.RawModule = raising(CompileException("no such instruction"))
    with pytest.raises(gp.ResourceError, match=r"CUDA failed.*no such instr"), backend.running():
        backend.recorded(lambda: [backend.fill(x, 2.0), backend.copy(x, x)])


@pytest.mark.parametrize("dimension", [2, 3])
def test_every_listed_kernel_still_exists(dimension):
    for entry in ahead.listed_kernels(dimension):
        try:
            ahead.program_of(*entry)
        except Exception as error:
            pytest.fail(f"{entry[:2]}: {error!r}; {STALE}")


@pytest.mark.slow
@pytest.mark.skipif(not first_run.can_count(), reason="needs the extra test-cuda, and gcc")
@pytest.mark.parametrize("material", ["von-mises", "non-associated"])
def test_a_first_run_on_a_mock_device_compiles_few_modules_one_by_one(material):
    counts = first_run.compilations(material)
    assert 1 <= counts["modules_one_by_one"] <= 15, STALE
    assert counts["batches"] <= 8
    assert counts["modules_side_by_side"] > 50
