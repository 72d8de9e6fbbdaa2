"""`python -m benchmarks --only card`: its processes, its verdicts and its report."""

import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import psutil
import pytest

import gpuplast as gp
from benchmarks.card import catalogue, kernels, pictures, tables, visit
from benchmarks.card.findings import Findings
from benchmarks.card.gpu_tests import Ledger
from benchmarks.card.parts import DONE, FAILED, LEFT_OUT, Outcome, Part, Runner
from gpuplast.backend import select_backend
from gpuplast.backend.vectors import combine, inner_product
from gpuplast.cli.timing import timed_solve
from tests.support import ROOT, environment, run_process

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
needs_stand_in = pytest.mark.ptx
CARD = [sys.executable, "-m", "benchmarks", "--only", "card"]
HARDWARE = {"gpu": "a card", "cores": 2, "processor": "a processor", "gpu_memory_gib": 8}

# A part's program for the tests of the runner: it executes its argument.
PART = """
import os, pickle, subprocess, sys, time
def save(**found):
    with open(sys.argv[1] + "/found.pickle", "wb") as file:
        pickle.dump(found, file)
def start_child():
    return subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(600)"]).pid
exec(sys.argv[2])
"""


def has_ended(pid):
    """Whether a process is gone. A signal takes a moment to arrive."""
    for _ in range(600):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    return False


def results_in(folder):
    return json.loads((folder / "results.json").read_text(encoding="utf-8"))


@pytest.fixture
def runner(tmp_path):
    return Runner(tmp_path, tmp_path, ["-S", "-c", PART])


@pytest.fixture(scope="module")
def solved():
    return timed_solve(catalogue.COMPARISONS["million"].sizes.rehearsed.model(), "cpu")


def test_each_part_ends_in_its_own_way_and_keeps_what_it_found(runner, tmp_path):
    parts = [
        Part("crashes", ["save(rows=2); print('last words', flush=True); os._exit(9)"]),
        Part("hangs", ["time.sleep(600)"], patience=0.1),
        Part("too large", ["save(reason='no room'); sys.exit(5)"]),
        Part("works", ["save(child=start_child())"]),
    ]
    outcomes = runner.run_side_by_side(parts, time.monotonic() + 300, at_once=2)
    assert [each.status for each in outcomes.values()] == [FAILED, FAILED, LEFT_OUT, DONE]
    assert outcomes["crashes"].found == {"rows": 2}
    assert "status 9" in outcomes["crashes"].reason
    assert "raise --limit" in outcomes["hangs"].reason
    assert outcomes["too large"].reason == "no room"
    assert has_ended(outcomes["works"].found["child"])
    assert "===== crashes =====\nlast words" in (tmp_path / "parts.log").read_text()
    assert [path.name for path in tmp_path.iterdir()] == ["parts.log"]


def test_the_deadline_stops_a_part_and_starts_no_other(runner, tmp_path):
    parts = [Part("slow", ["time.sleep(600)"]), Part("later", ["print('started')"])]
    outcomes = runner.run_side_by_side(parts, time.monotonic() + 0.2, at_once=1)
    assert [each.status for each in outcomes.values()] == [LEFT_OUT, LEFT_OUT]
    assert outcomes["later"].reason == "no time was left"
    assert not [each for each in psutil.Process().children() if PART in each.cmdline()]


def test_tests_are_taken_once_and_unfinished_ones_again(tmp_path):
    first, second = Ledger(tmp_path), Ledger(tmp_path)
    first.announce(["a", "b", "c"])
    assert [first.claim("a"), second.claim("a"), second.claim("b")] == [True, False, True]
    first.record("a", "passed")
    second.record("b", "started")
    second.announce(["a", "b", "c"])
    assert first.outcomes() == {"a": "passed", "b": "started", "c": "collected"}
    first.release_unfinished()
    assert [first.claim(test) for test in "abc"] == [False, True, True]


@pytest.mark.parametrize(
    ("outcomes", "worker", "status"),
    [
        ({"a": "passed"}, DONE, DONE),
        ({"a": "passed", "b": "started"}, LEFT_OUT, LEFT_OUT),
        ({}, LEFT_OUT, LEFT_OUT),
        ({"a": "passed", "b": "skipped"}, DONE, FAILED),
        ({"a": "failed", "b": "collected"}, LEFT_OUT, FAILED),
        ({"a": "passed"}, FAILED, FAILED),
    ],
)
def test_the_verdict_on_the_gpu_tests(outcomes, worker, status):
    findings = Findings(None, HARDWARE, {})
    findings.add_tests(outcomes, [Outcome(worker)])
    assert findings.parts["tests"]["status"] == status
    assert findings.has_faults() == (status == FAILED)


@pytest.mark.parametrize(("error", "agrees"), [(1e-8, True), (1e-4, False), (np.nan, False)])
def test_a_wrong_stress_at_one_node_is_a_fault(solved, error, agrees):
    stress = solved.answer.fields["stress"].copy()
    stress[7, 0] += error * np.abs(stress).max()
    findings = Findings(None, HARDWARE, {})
    for backend in ("gpu", "cpu"):
        findings.add_solve("million", catalogue.SIZE_SERIES, backend, solved.figures())
    other = replace(solved.answer, fields=solved.answer.fields | {"stress": stress})
    findings.compare("million", solved.answer, other)
    assert findings.has_faults() != agrees
    assert ("FAILED: the answers differ in million" in tables.page(findings)) != agrees


def test_the_report_pairs_the_times_and_orders_the_sizes(solved):
    findings = Findings(None, HARDWARE, {})
    for name, unknowns, times in (("million", 900, (40, 5)), ("hundred-thousand", 100, (6, 3))):
        answers = []
        for backend, total in zip(("cpu", "gpu"), times, strict=True):
            seconds = dict.fromkeys(solved.answer.summary["seconds"], float(total))
            changes = {"unknowns": unknowns, "seconds": seconds}
            findings.add_solve(name, catalogue.SIZE_SERIES, backend, solved.figures() | changes)
            answers.append(replace(solved.answer, summary=solved.answer.summary | changes))
        findings.compare(name, *answers)
    rows = tables.comparison_table(findings).rows
    assert [(row["unknowns"], row["speed-up"]) for row in rows] == [(100, 2), (900, 8)]
    by_size, by_case = pictures.solves_figure(findings).axes
    assert [line.get_ydata().tolist() for line in by_size.lines] == [[6, 40], [3, 5]]
    assert [bar.get_width() for bar in by_case.patches] == [2, 8]


def test_a_visit_goes_on_after_a_failure_and_names_what_it_left_out(
    solved, tmp_path, monkeypatch, capsys
):
    def run_side_by_side(runner, parts, deadline, at_once):
        ends = {
            "card": Outcome(DONE, found=HARDWARE),
            "million on the gpu": Outcome(FAILED, "CUDA failed"),
            "cube on the cpu": Outcome(LEFT_OUT, "the time ran out"),
        }
        found = {"figures": solved.figures(), "answer": solved.answer}
        return {part.name: ends.get(part.name, Outcome(DONE, found=found)) for part in parts}

    monkeypatch.setattr(Runner, "run_side_by_side", run_side_by_side)
    monkeypatch.setattr(visit, "find_spec", lambda name: name != "pytest")
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    assert visit.visit(tmp_path, 540, False, ["tests", "million", "hook", "cube"]) == 1
    printed, results = capsys.readouterr().out, results_in(tmp_path)
    assert "FAILED: million: on the GPU, CUDA failed." in printed
    assert "Left out: tests: they need pytest." in printed
    assert "Left out: cube: on the CPU, the time ran out." in printed
    assert results["comparisons"]["hook"]["agrees"]
    assert list(results["comparisons"]["cube"]["backends"]) == ["gpu"]
    assert "REHEARSAL" not in printed + (tmp_path / "results.md").read_text(encoding="utf-8")
    assert visit.visit(tmp_path, 540, False, ["hook"]) == 0
    assert list(results_in(tmp_path)["comparisons"]) == ["hook"]
    assert results_in(tmp_path / "earlier-1") == results


def test_a_fused_kernel_moves_the_rows_that_it_reads_and_writes():
    def double_first_row(xp, values, out):
        out[...] = 2 * values[0]

    x, single = np.ones(100), np.ones(100, dtype=np.float32)
    assert kernels.fused_bytes(inner_product, x, single) == 800 + 400
    assert kernels.fused_bytes(combine, x, 0.5, x, x) == 3 * 800
    assert kernels.fused_bytes(double_first_row, np.ones((6, 100)), single) == 800 + 400


@pytest.mark.parametrize(
    "name", ["kernels-hex8", pytest.param("kernels-tet10", marks=pytest.mark.slow)]
)
def test_every_kind_of_kernel_is_timed(name):
    """On the CPU, where it is quick: the methods of the two back ends are the same."""
    model, cpu = catalogue.KERNEL_MODELS[name].sizes.rehearsed.model(), select_backend("cpu")
    rows = kernels.time_kernels(model, cpu, kernels.KernelTimer(cpu, 64, repeats=1))
    moved = {row["kernel"]: row["bytes"] for row in rows}
    assert {"finest smoother", "Galerkin product", "stiffness", "stress update"} < moved.keys()
    assert ("unsymmetric part" in moved) == (name == "kernels-tet10")
    mesh, points = model.mesh, gp.check(model, backend="cpu")["points"]
    assert moved["strain"] == 2 * mesh.points.nbytes + 4 * mesh.blocks[0].nodes.size + 48 * points


@pytest.mark.slow
def test_the_timed_sizes_span_a_hundred_thousand_to_ten_million_unknowns():
    rows = {
        name: comparison.sizes.timed.model().mesh.points.size
        for name, comparison in catalogue.COMPARISONS.items()
    }
    assert 1.0e5 < rows["hundred-thousand"] < 1.5e5
    assert 1.0e7 < rows["ten-million"] < 1.2e7
    assert rows["cube"] == 1_536_000
    assert set(visit.PARTS) == {"doctor", "tests", *rows, *catalogue.KERNEL_MODELS}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["--rehearse"], "Add --only card"),
        (["--only", "card", "runs"], "it runs alone"),
        (["--only", "card", "--limit", "0"], "Give the seconds"),
        (["--only", "card", "--out", "README.md/out"], "Give another --out"),
    ],
)
def test_a_mistake_in_the_command_names_its_remedy(arguments, remedy):
    done = run_process([sys.executable, "-m", "benchmarks", *arguments], ROOT, check=False)
    assert done.returncode == 2
    assert remedy in done.stderr


@pytest.mark.slow
def test_with_no_card_it_says_so(tmp_path):
    done = run_process([*CARD, "--out", tmp_path], ROOT, check=False, CUDA_VISIBLE_DEVICES="")
    assert done.returncode == 4
    assert "there is no usable GPU" in done.stderr
    assert "add --rehearse" in done.stderr
    assert not results_in(tmp_path)["comparisons"]


@pytest.mark.slow
@needs_stand_in
def test_a_rehearsal_says_in_every_output_that_it_is_one(tmp_path):
    parts = ["tests", "million", "kernels-hex8"]
    done = run_process([*CARD, "--rehearse", "--out", tmp_path, "--parts", *parts], ROOT)
    results = results_in(tmp_path)
    assert {name: part["status"] for name, part in results["parts"].items()} == dict.fromkeys(
        parts, DONE
    )
    assert results["tests"]["passed"] > 0
    assert results["comparisons"]["million"]["backends"]["gpu"]["device"].startswith("stand-in")
    files = sorted(tmp_path.iterdir())
    assert [file.suffix for file in files].count(".png") == 2
    assert len(files) <= 8
    assert "REHEARSAL" in done.stdout
    assert [file.name for file in files if b"REHEARSAL" not in file.read_bytes()] == []


@pytest.mark.slow
@needs_stand_in
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_no_part_outlives_a_visit_that_is_killed(how, tmp_path):
    command = [*CARD, "--rehearse", "--out", tmp_path / "out", "--parts", "doctor"]
    variables = environment(TMPDIR=str(tmp_path))
    with subprocess.Popen(command, cwd=ROOT, env=variables, stdout=subprocess.PIPE) as parent:
        next(line for line in parent.stdout if line.startswith(b"Visiting"))
        while not (children := psutil.Process(parent.pid).children()):
            time.sleep(0.05)
        os.kill(parent.pid, how)
    assert parent.returncode == (130 if how == signal.SIGTERM else -how)
    assert all(has_ended(child.pid) for child in children)
    assert results_in(tmp_path / "out")["parts"]["doctor"]["status"] == LEFT_OUT
