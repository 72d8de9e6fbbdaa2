"""gpuplast benchmark"""

import json
import sys

import pytest

import gpuplast as gp
from gpuplast.backend.stopwatch import PHASES
from gpuplast.cli import benchmark, main, timing
from gpuplast.errors import waiting
from tests.support import ROOT, run_process, small_case

BEYOND_COLLAPSE = ["--set=material.kinematic_modulus=0", "--set=load.value=[0, -60]"]
SEARCH = [*BEYOND_COLLAPSE, "--set=steps.path=[0, 1]", "--set=analysis.type=limit-load"]


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return str(small_case(tmp_path))


@pytest.fixture
def no_gpu(monkeypatch):
    def refuse(*_):
        raise gp.ResourceError("no NVIDIA driver was found.")

    monkeypatch.setattr(benchmark, "select_backend", refuse)


@pytest.fixture
def pretended_gpu(monkeypatch):
    """The CPU plays the GPU. Functions added to the list run at the start of each such solve."""
    hooks, run = [], timing.run

    def run_on_the_cpu(model, out, backend, device, **options):
        for hook in hooks if backend == "gpu" else ():
            model = hook(model) or model
        return run(model, out, "cpu", None, **options)

    monkeypatch.setattr(benchmark, "select_backend", lambda *_: None)
    monkeypatch.setattr(benchmark, "verified_backend", lambda *_: None)
    monkeypatch.setattr(timing, "run", run_on_the_cpu)
    return hooks


def report_of(capsys, *arguments, status=0):
    assert main(["benchmark", *arguments, "--json"]) == status
    printed = capsys.readouterr()
    return json.loads(printed.out), printed.err


def test_the_cpu_alone_says_why_and_writes_nothing(case, no_gpu, capsys, tmp_path):
    report, _ = report_of(capsys, case, "--set=solver.linear=jacobi-cg", "--set=output.fields=none")
    (cpu,) = report["backends"].values()
    assert list(report["backends"]["cpu"]["seconds"]) == [*PHASES, "total"]
    assert (cpu["status"], cpu["linear"], cpu["steps"]) == ("completed", "jacobi-cg", 8)
    assert cpu["solve_seconds"][-1] == cpu["seconds"]["total"]
    assert not cpu["includes_compilation"]
    assert report["errors"] == {"gpu": "no NVIDIA driver was found."}
    assert report["speedup"] is report["difference"] is None
    assert main(["benchmark", case]) == 0
    assert "GPU: not measured: no NVIDIA driver was found." in capsys.readouterr().out
    assert [path.name for path in tmp_path.iterdir()] == ["case.toml"]


def test_a_card_that_was_named_must_start(case, no_gpu, capsys):
    assert main(["benchmark", case, "--device=0", "--json"]) == 4
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("mistake", ["material.yung=1", "load.on=x == 5"])
def test_bad_input_gives_no_report(case, no_gpu, capsys, mistake):
    assert main(["benchmark", case, "--json", "--set", mistake]) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert f"error: {mistake.partition('.')[0]}[0]" in printed.err


def test_a_deck_takes_its_flags_and_each_notice_comes_once(no_gpu, capsys, tmp_path):
    text = (ROOT / "examples/hook.inp").read_text(encoding="utf-8")
    (deck := tmp_path / "hook.inp").write_text(text.replace("*STEP\n", "*STEP, NLGEOM\n"))
    report, messages = report_of(capsys, str(deck), "--small-strain")
    assert report["backends"]["cpu"]["steps"] == 4
    assert messages.count("Reading the deck as") == 1


def test_the_speedup_and_the_difference_are_those_of_the_two_solves(case, pretended_gpu, capsys):
    elastic = ["--set=load.value=[0, -1]"]
    pretended_gpu.append(lambda model: gp.read_case(case, {"load.value": [0, -1.01]}))
    report, _ = report_of(capsys, case, *elastic)
    cpu, gpu = (report["backends"][name]["seconds"] for name in ("cpu", "gpu"))
    assert report["speedup"] == {phase: cpu[phase] / gpu[phase] for phase in cpu}
    wanted = {"displacement": 0.01, "stress": 0.01, "force": 0.01, "energy": 0.0201}
    assert report["difference"] == pytest.approx(wanted)
    assert report["same_steps"]
    assert main(["benchmark", case, *elastic]) == 0
    assert "displacement 1e-02, stress 1e-02, force 1e-02, energy 2e-02" in capsys.readouterr().out


def test_steps_that_differ_are_announced(case, pretended_gpu, capsys):
    pretended_gpu.append(lambda model: model.replace(steps=gp.Steps([0, 1, -1], 3)))
    assert main(["benchmark", case]) == 0
    assert "The steps differ" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("failure", "status", "reason"),
    [
        (gp.ResourceError("the GPU ran out of memory"), 4, "the GPU ran out of memory"),
        (MemoryError(), 4, "the host ran out of memory"),
        (TypeError("a bug"), 1, "TypeError('a bug')"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_gpu_that_fails_leaves_the_cpus_figures(
    case, pretended_gpu, capsys, failure, status, reason
):
    def fail(model):
        raise failure

    pretended_gpu.append(fail)
    report, _ = report_of(capsys, case, status=status)
    assert list(report["backends"]) == ["cpu"]
    assert reason in report["errors"]["gpu"]


@pytest.mark.slow
@pytest.mark.parametrize("load", [-60, -1e7])
def test_no_equilibrium_is_reported_with_its_status(case, pretended_gpu, capsys, load):
    arguments = case, *BEYOND_COLLAPSE, f"--set=load.value=[0, {load}]"
    report, messages = report_of(capsys, *arguments, status=3)
    assert [each["status"] for each in report["backends"].values()] == ["not-converged"] * 2
    assert bool(report["difference"]) == bool(report["backends"]["cpu"]["steps"]) == (load == -60)
    assert "on the CPU, no equilibrium was found" in messages
    assert main(["benchmark", *arguments]) == 3
    assert "The CPU did not converge" in capsys.readouterr().out


@pytest.mark.parametrize(("limit", "solves"), [(1e9, 2), (0, 1)])
def test_compiling_is_left_out_or_announced(
    case, pretended_gpu, capsys, monkeypatch, limit, solves
):
    def compile_once(model):
        waiting.info("compiling GPU kernel 1: strain")
        pretended_gpu.clear()

    monkeypatch.setattr(benchmark, "_REPEAT_BELOW", 0)
    monkeypatch.setattr(benchmark, "_REPEAT_COMPILED_BELOW", limit)
    pretended_gpu.append(compile_once)
    gpu = report_of(capsys, case)[0]["backends"]["gpu"]
    assert (len(gpu["solve_seconds"]), gpu["includes_compilation"]) == (solves, solves == 1)
    pretended_gpu.append(compile_once)
    assert main(["benchmark", case]) == 0
    assert ("GPU's times include compiling" in capsys.readouterr().out) == (solves == 1)


@pytest.mark.slow
def test_real_compiling_is_noticed(case, tmp_path):
    script = """
import sys, gpuplast as gp
from gpuplast.cli.timing import timed_solve
for _ in range(2):
    print(timed_solve(gp.read_case(sys.argv[1]), "cpu").includes_compilation)
"""
    program = [sys.executable, "-c", script, case]
    caches = dict.fromkeys(("GPUPLAST_CACHE_DIR", "XDG_CACHE_HOME"), str(tmp_path))
    assert run_process(program, **caches).stdout.split() == ["True", "False"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "bound"),
    [
        (["--set=steps.count=2"], 1e-6),
        (["--set=steps.count=2", "--set=steps.adaptive=true"], 1e-6),
        (SEARCH, 1e-4),
    ],
    ids=["path", "adaptive", "search"],
)
def test_both_back_ends_agree(case, stand_in, capsys, arguments, bound):
    report, _ = report_of(capsys, case, "--device=1", *arguments)
    assert report["backends"]["gpu"]["device"].startswith("stand-in 1")
    assert report["backends"]["cpu"]["device"].startswith("NumPy")
    assert ("factor" in report["difference"]) == (arguments is SEARCH)
    assert max(report["difference"].values()) < bound
    assert not report["errors"]
