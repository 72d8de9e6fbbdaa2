"""The whole GPU branch on the stand-in: its traffic, and its failures."""

import ctypes.util
import gc
import inspect
import json
import re
from functools import reduce
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pytest

import gpuplast as gp
from benchmarks.gpu import device
from gpuplast.backend import BlockMatrix, Pattern, select_backend
from gpuplast.cli import main
from gpuplast.linalg.choice import linear_solver
from gpuplast.linalg.multigrid import COARSEST_SIZE
from tests.backend.gpu.standin import array, modules, streams, traffic
from tests.linalg.test_linalg import system_of
from tests.reference_cases import model_of
from tests.support import SOLVERS, command, run_process, small_case


def stepped(level, **solver):
    """A simulation whose traffic is counted from after its set-up."""
    changes = {f"solver.{key}": value for key, value in solver.items()}
    model = model_of(
        f"cyclic-3d-q1-level{level}", {"steps.path": [0, 1], "steps.count": 2, **changes}
    )
    simulation = gp.Simulation(model, "gpu")
    traffic.reset()
    return simulation, [step.row for step in simulation]


@pytest.mark.parametrize("assembly", ["fused", pytest.param("sparse", marks=pytest.mark.slow)])
@pytest.mark.parametrize("linear", ["jacobi-cg", "multigrid-cg"])
def test_nothing_that_grows_with_the_mesh_crosses_between_outputs(stand_in, assembly, linear):
    simulation, rows = stepped(1, assembly=assembly, linear=linear)
    assert rows[-1]["plastic_points"] > 1000
    assert max(traffic.downloads + traffic.uploads) <= (
        32 if linear == "jacobi-cg" else COARSEST_SIZE**2
    )
    assert sum(size > 64 for size in traffic.downloads) <= 2  # refreshes of multigrid
    for points in simulation._engine.body.solid.points:
        assert all(isinstance(v, stand_in.ndarray) for v in [points.stress, *points.state.values()])


def test_a_direct_solve_moves_the_values_and_one_vector(stand_in):
    simulation, rows = stepped(0, linear="direct")
    size, solves = (
        simulation._engine.body.layout.size,
        sum(row["newton_iterations"] for row in rows),
    )
    values = simulation._engine.tangent_system.stiffness.elastic.values.size
    assert max(traffic.downloads) <= values
    assert {count for count in traffic.downloads if count > 32} == {values, size}
    assert traffic.downloads.count(size) == traffic.uploads.count(size) == solves
    assert traffic.downloads.count(values) <= solves
    assert max(traffic.uploads) == size


@pytest.mark.parametrize("linear", ["jacobi-cg", "multigrid-cg"])
def test_a_cg_iteration_is_one_launch_and_one_wait(stand_in, linear):
    body, system = system_of(model_of("elastic-3d-q1-level1"), "gpu")
    solver = linear_solver(system, linear)
    solver.prepare(system.stiffest)
    solver.solve(body.free, 1e-2)  # the first also uploads the kernels' constants
    traffic.reset()
    solution = solver.solve(body.free, 1e-8)
    assert solution.converged
    assert traffic.synchronisations == solution.iterations + 1
    assert traffic.launches <= solution.iterations + 5


@pytest.mark.parametrize(
    "material", ["von-mises", "mohr-coulomb", pytest.param("finite-strain", marks=pytest.mark.slow)]
)
def test_a_newton_iteration_needs_few_launches_and_waits(stand_in, material):
    counts = device.counts(device.case_of(material, "tiny").model(), lambda: traffic)
    assert counts["plastic points"] > 50
    assert 1 <= counts["launches_per_cg"] <= 5
    assert 1 <= counts["launches_per_newton"] <= 100
    assert 1 <= counts["waits_per_newton"] <= 8


@pytest.mark.parametrize(
    "name",
    ["cyclic-3d-q1-level0", "footing-3d-q1-level0", pytest.param("slope", marks=pytest.mark.slow)],
)
def test_all_return_maps_of_a_body_are_one_launch(stand_in, name):
    body, _ = system_of(model_of(name), "gpu")
    body.evaluate(body.trial.displacement)
    traffic.reset()
    body.evaluate(body.trial.displacement)
    assert (traffic.launches, traffic.synchronisations) == (1, 0)


def test_a_sparse_product_that_returns_zeros_is_caught(stand_in, monkeypatch):
    product = modules.csr_matrix.__matmul__

    def failing(self, other):
        result = product(self, other)
        if isinstance(result, modules.csr_matrix):
            result._matrix.data[:] = 0
        return result

    monkeypatch.setattr(modules.csr_matrix, "__matmul__", failing)
    with pytest.raises(gp.ResourceError, match="came out wrong"):
        stepped(0, assembly="sparse")


def test_running_out_of_device_memory_keeps_the_steps(stand_in, tmp_path):
    def shrink(step):
        traffic.allocations_left = 0 if step.number == 3 else None

    model = gp.read_case(small_case(tmp_path))
    with pytest.raises(gp.ResourceError, match="of the cells would fit") as caught:
        gp.solve(model, tmp_path / "out", backend="gpu", on_step=shrink)
    assert caught.value.exit_status == 4
    assert gp.load_result(tmp_path / "out").history["step"].tolist() == [1, 2, 3]
    assert gp.solve(model, tmp_path / "out", backend="cpu", resume=True).summary["steps"] == 8


def test_a_model_too_large_for_the_card_is_refused(stand_in, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(streams.Device, "mem_info", (10**8, 10**8))
    assert main(["check", str(small_case(tmp_path)), "--backend", "gpu"]) == 4
    assert "of GPU memory" in capsys.readouterr().err


def test_a_card_is_picked_and_checked_once(stand_in, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    arguments = ["run", str(small_case(tmp_path)), "--out", str(tmp_path / "out"), "--device"]
    for first in (True, False):
        assert main([*arguments, "1"]) == 0
        assert ("First run of its kind on stand-in 1" in capsys.readouterr().err) == first
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["backend"], summary["device"]) == ("gpu", "stand-in 1, CuPy 0")
    assert main([*arguments, "2"]) == 4
    assert "no GPU 2" in capsys.readouterr().err


def test_a_card_that_computes_wrongly_is_not_used(stand_in, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(type(select_backend("gpu")), "add_internal_force", lambda *_: None)
    case = str(small_case(tmp_path))
    assert main(["check", case, "--backend", "gpu"]) == 4
    assert "wrong results in internal force" in capsys.readouterr().err
    assert main(["check", case]) == 0
    assert "solver: cpu" in capsys.readouterr().out


@pytest.mark.slow
def test_doctor_checks_each_kernel(stand_in, monkeypatch, capsys):
    assert main(["doctor"]) == 0
    assert capsys.readouterr().out.count(" ok ") == 34
    monkeypatch.setattr(type(select_backend("gpu")), "strain", lambda *_: None)
    assert main(["doctor"]) == 4
    assert "FAILED" in capsys.readouterr().out


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize(
    ("driver", "complaint", "remedy"),
    [
        (0, "cudaErrorInsufficientDriver", "no NVIDIA driver"),
        (11040, "cudaErrorInsufficientDriver", "CUDA 11.4, too old"),
        (12090, "cudaErrorNoDevice", "CUDA_VISIBLE_DEVICES"),
    ],
)
def test_a_broken_driver_is_named(stand_in, driver, complaint, remedy):
    stand_in.cuda.runtime.driverGetVersion = lambda: driver
    stand_in.cuda.runtime.getDeviceCount = raising(modules.CUDARuntimeError(complaint))
    with pytest.raises(gp.ResourceError, match=remedy):
        select_backend("gpu")


def test_a_missing_library_is_named(stand_in):
    stand_in.RawModule = raising(RuntimeError("CuPy failed to load libnvrtc.so.12: OSError"))
    with pytest.raises(gp.ResourceError, match=r"library is missing.*libnvrtc.*cuda12"):
        select_backend("gpu")


def test_kernel_arguments_are_checked(stand_in):
    backend, ones = select_backend("gpu"), stand_in.ones(8)
    matrix = BlockMatrix(Pattern.identity(2).moved(backend.to_device), ones.reshape(2, 2, 2))
    for wrong in (ones[::2], ones[:4].astype(np.float32), np.ones(4)):
        with pytest.raises(TypeError, match="contiguous CuPy array"):
            backend.multiply(matrix, ones[:4], ones[4:], 1.0, wrong)


def test_the_stand_in_is_strict(stand_in):
    ones = stand_in.ones(2)
    for mistake in (
        lambda: ones + np.ones(2),
        lambda: np.ones(2) * ones,
        lambda: np.asarray(ones),
        lambda: ones[ones > 0],
    ):
        with pytest.raises(TypeError):
            mistake()


def test_the_stand_in_offers_only_what_cupy_has():
    cupy = pytest.importorskip("cupy", reason="checking the stand-in needs CuPy")
    sparse = pytest.importorskip("cupyx.scipy.sparse")
    offered = modules.build()["cupy"]

    def check_names(own, real):
        for name, value in vars(own).items():
            if not name.startswith("__"):
                assert hasattr(real, name), name
                if isinstance(value, SimpleNamespace):
                    check_names(value, getattr(real, name))

    check_names(offered, cupy)
    for owner, names in ((cupy, array.FUNCTIONS), (cupy.ndarray, array.METHODS)):
        for name, keywords in names.items():
            real = getattr(owner, name)
            compiled = not inspect.isfunction(real)
            signature = real.__doc__.splitlines()[0] if compiled else str(inspect.signature(real))
            assert all(re.search(rf"\b{keyword}\b", signature) for keyword in keywords), name
    assert all(isinstance(getattr(cupy, name), cupy.ufunc) for name in array.UFUNCS)
    paths = [f"ndarray.{name}" for name in array.ATTRIBUTES]
    paths += [f"cuda.Device.{name}" for name in ("id", "mem_info", "synchronize", "__enter__")]
    paths += [
        "RawModule.get_function",
        "ndarray.set",
        "cuda.Graph.launch",
        "cuda.Event.done",
        "cuda.Stream.begin_capture",
    ]
    paths += [
        f"cuda.MemoryPool.{name}" for name in vars(modules.MemoryPool) if "_" in name.strip("_")
    ]
    assert all(reduce(getattr, path.split("."), cupy) for path in paths)
    assert all(hasattr(sparse.csr_matrix, name) for name in ("tocoo", "get", "__matmul__"))
    assert "allocating 1,000 bytes" in str(cupy.cuda.memory.OutOfMemoryError(1000, 0, 0))


@pytest.mark.skipif(
    not find_spec("cupy") or ctypes.util.find_library("cuda"), reason="needs CuPy and no driver"
)
def test_real_cupy_with_no_driver(tmp_path):
    run = command("run", small_case(tmp_path))
    assert "Using the CPU: no NVIDIA driver" in run_process(run, tmp_path).stderr
    refused = run_process([*run, "--backend", "gpu"], tmp_path, check=False)
    assert refused.returncode == 4
    assert refused.stderr.startswith("error: no NVIDIA driver")


@pytest.mark.parametrize("linear", SOLVERS)
def test_a_finished_run_frees_its_arrays_at_once(stand_in, tmp_path, linear):
    model = gp.read_case(
        small_case(tmp_path),
        {"solver.linear": linear, "mesh.cells": [32, 8], "steps.count": 1, "steps.path": [0, 1]},
    )
    gp.check(model, backend="gpu")
    gc.collect()
    gc.disable()
    try:
        held = traffic.held
        gp.solve(model, tmp_path / "out", backend="gpu")
        assert traffic.held - held < 0.05 * traffic.most_held  # the constants of kernels
    finally:
        gc.enable()
