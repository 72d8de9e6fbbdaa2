"""Graphs and cuDSS: used where they work, and left with a notice where they do not."""

import inspect
from types import SimpleNamespace

import pytest

import gpuplast as gp
from gpuplast.analysis import plan
from tests.backend.gpu import standin
from tests.backend.gpu.standin import nvmath, streams, traffic
from tests.backend.gpu.test_branch import raising
from tests.reference_cases import model_of
from tests.support import small_case

CUDSS = {"solver.linear": "cudss"}


@pytest.fixture
def solved(stand_in, tmp_path, monkeypatch):
    """Solves a small case on a card that has not been checked, and compares it with the CPU."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def solve(changes, **options):
        model = gp.read_case(small_case(tmp_path), changes)
        result = gp.solve(model, backend="gpu", **options)
        wanted = gp.solve(model.replace(solver=gp.Solver()), backend="cpu").history["tip.uy"]
        assert result.history["tip.uy"] == pytest.approx(wanted, rel=1e-6)
        return result.summary["linear"]

    with standin.installed(with_cudss=True):
        yield solve


def test_cudss_keeps_the_matrix_on_the_device(solved, caplog):
    def look(step):
        assert step.number == 1 or max(traffic.downloads + traffic.uploads) < 64
        traffic.reset()

    assert solved({**CUDSS, "output.fields": "none"}, on_step=look) == "cudss"
    assert "host" not in caplog.text


def test_auto_chooses_cudss_near_collapse_where_it_fits(solved, monkeypatch):
    model = model_of("footing-2d-q2-level2", {"mesh.cells": [100, 100]})
    chosen = gp.check(model, backend="gpu")
    assert chosen["linear"] == "cudss"
    monkeypatch.setattr(streams.Device, "mem_info", [chosen["estimated_device_memory_bytes"]] * 2)
    assert gp.check(model, backend="gpu")["linear"] != "cudss"


@pytest.mark.parametrize(
    ("method", "fault", "notice", "linear"),
    [
        ("solve", lambda self: 1.5 * nvmath.wrap(self._rhs.copy()), "could not solve", "cudss"),
        ("factorize", lambda _: SimpleNamespace(info=7), "could not solve", "cudss"),
        ("factorize", raising(RuntimeError("ALLOC_FAILED")), "ALLOC_FAILED", "direct"),
    ],
)
def test_the_host_takes_over_from_cudss(solved, monkeypatch, caplog, method, fault, notice, linear):
    def spoil(step):
        monkeypatch.setattr(nvmath.DirectSolver, method, fault)

    assert solved(CUDSS, on_step=spoil) == linear
    assert caplog.text.count(notice) == 1


def test_a_cudss_that_fails_its_first_check_is_not_used(solved, monkeypatch, caplog):
    monkeypatch.setattr(nvmath.DirectSolver, "plan", raising(OSError("libcudss.so.1 is missing")))
    assert solved(CUDSS) == "direct"
    assert "libcudss" in caplog.text


def test_the_same_case_runs_where_there_is_no_cudss(tmp_path, caplog):
    model = gp.read_case(small_case(tmp_path), CUDSS)
    assert gp.solve(model, backend="cpu").summary["linear"] == "direct"
    assert "cudss12" in caplog.text


@pytest.mark.parametrize(
    "fault", [lambda _: None, raising(standin.modules.CUDARuntimeError("cudaErrorNotSupported"))]
)
def test_graphs_that_fail_are_not_used(solved, monkeypatch, caplog, fault):
    monkeypatch.setattr(streams.Graph, "launch", fault)
    assert solved({"solver.linear": "multigrid-cg"}) == "multigrid-cg"
    assert "launched one by one" in caplog.text


def test_the_plan_heeds_the_pools_limit_and_double_precision(stand_in, monkeypatch, caplog):
    model = model_of("cyclic-3d-q1-level2", {"solver.linear": "multigrid-cg"})
    needed = gp.check(model, backend="gpu")["estimated_device_memory_bytes"] + traffic.held
    monkeypatch.setattr(standin.modules.MemoryPool, "limit", needed + 10**6)
    gp.check(model, backend="gpu")
    assert "would need double precision" in caplog.text
    monkeypatch.setattr(standin.modules.MemoryPool, "limit", plan._GPU_PROGRAM)
    with pytest.raises(gp.ResourceError, match="of GPU memory"):
        gp.check(model, backend="gpu")


def test_the_stand_in_offers_only_what_nvmath_has():
    real = pytest.importorskip("nvmath.sparse.advanced", reason="checking the stand-in needs it")
    from nvmath.sparse._internal.cudss_data_ifc import FactorizationInfo

    real.DirectSolverOptions(
        sparse_system_type=real.DirectSolverMatrixType.SPD,
        sparse_system_view=real.DirectSolverMatrixViewType.UPPER,
    )
    inspect.signature(real.DirectSolver).bind("a", "b", options=None)
    for name in ("plan", "factorize", "solve", "free"):
        inspect.signature(getattr(real.DirectSolver, name)).bind("self")
    assert isinstance(FactorizationInfo.info, property)
