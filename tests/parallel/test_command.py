"""`mpiexec gpuplast run`: what it prints and refuses, how it fails, and resuming."""

import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest

import gpuplast as gp
from gpuplast import cli
from gpuplast.backend import select_backend
from gpuplast.cli import ccx
from gpuplast.parallel.launch import join_launched
from gpuplast.ranks import ALONE
from tests.io.checkpoints import test_former_rules as former
from tests.io.checkpoints.test_resume import STORED, assert_same_history
from tests.parallel.launching import VARIABLES, launch, needs_mpi, on_ranks
from tests.support import SMALL_CASE, command, environment, run_process, small_case

# The command, after a line that may plant a fault.
PATCHED = """
import os, sys
from gpuplast.cli import main
from gpuplast.io.results import recorder
recorder._WORK_PER_CHECKPOINT = 0
add_step = recorder.Recorder.add_step
def faulty(self, row, *rest):
    if row["step"] == 6 and os.environ["PMI_RANK"] in "{ranks}":
        {fault}
    add_step(self, row, *rest)
recorder.Recorder.add_step = faulty
sys.exit(main())
"""


def with_mpi(test):
    return pytest.mark.slow(needs_mpi(test))


def arguments(folder, *more):
    return ["run", folder / "case.toml", "--out", folder / "out", "--backend", "cpu", *more]


def run(count, folder, *more, check=True):
    if count == 1:
        return run_process(command(*arguments(folder, *more)))
    return on_ranks(count, "-m", "gpuplast", *arguments(folder, *more), check=check)


def assert_is_whole(folder):
    found = gp.load_result(folder / "out")
    wanted = gp.solve(gp.read_case(folder / "case.toml"), folder / "alone", backend="cpu")
    assert_same_history(found.history, wanted.history, 1e-6)
    for step in (2, 8):
        assert found.fields(step)["mises"] == pytest.approx(wanted.fields(step)["mises"], abs=1e-3)


@with_mpi
def test_one_rank_prints_and_a_new_run_replaces_all_pieces(tmp_path):
    small_case(tmp_path)
    done = run(3, tmp_path, "--set", "output.plots=true")
    said = [line for line in done.stderr.splitlines() if not line.startswith("Compiling kernels")]
    assert (done.stdout.count("step 8:"), done.stdout.count("Solved"), said) == (1, 1, [])
    assert (tmp_path / "out/fields.png").exists()
    assert_is_whole(tmp_path)
    run(1, tmp_path)
    assert len(list((tmp_path / "out").glob("*vtu"))) == 8


@with_mpi
@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ("material.young=-1", 2, "young"),
        ("solver.petsc_options='-pc_type nonsense'", 2, "nonsense"),
        ("material.kinematic_modulus=0", 3, "no equilibrium"),
    ],
)
def test_an_error_of_all_ranks_is_said_once(tmp_path, change, status, words):
    small_case(tmp_path, SMALL_CASE.replace("-22", "-40"))
    linear = "direct" if status == 3 else "petsc"
    done = run(2, tmp_path, "--set", change, "--set", f"solver.linear={linear}", check=False)
    assert (done.returncode, done.stderr.count("error:")) == (status, 1)
    assert words in done.stderr
    assert "Traceback" not in done.stderr
    if status == 3:
        assert gp.load_result(tmp_path / "out").summary["status"] == "not-converged"


@with_mpi
@pytest.mark.parametrize(
    ("ranks", "fault", "status", "message"),
    [
        ("1", "raise MemoryError", 4, "ran out of memory"),
        ("0", "raise MemoryError", 4, "ran out of memory"),
        ("12", "raise KeyboardInterrupt", 130, "Interrupted"),
        ("2", "1 / 0", 1, "ZeroDivisionError"),
    ],
)
def test_an_error_of_some_ends_all(tmp_path, ranks, fault, status, message):
    small_case(tmp_path)
    script = PATCHED.format(ranks=ranks, fault=fault)
    done = on_ranks(3, "-c", script, *arguments(tmp_path, "--quiet"), check=False)
    assert (done.returncode, done.stderr.count(message)) == (status, 1)
    assert status == 1 or len((done.stdout + done.stderr).splitlines()) == 1
    assert "unfinished run" in run(2, tmp_path, check=False).stderr


@with_mpi
@pytest.mark.parametrize("runner", [[], ["-m", "mpi4py"]])
def test_an_error_on_one_rank_of_a_script_ends_all(tmp_path, runner):
    script = (
        "import sys, gpuplast as gp; from mpi4py.MPI import COMM_WORLD as world\n"
        "gp.solve(gp.read_case(sys.argv[1]), on_step=lambda _: 1 / world.rank, communicator=world)"
    )
    small_case(tmp_path)
    done = on_ranks(2, *runner, "-c", script, tmp_path / "case.toml", check=False)
    assert (done.returncode, done.stderr.count("ZeroDivisionError")) == (1, 1)
    assert "TIMED OUT" not in done.stdout + done.stderr


@with_mpi
@pytest.mark.parametrize("count", [3, 1])
def test_a_run_killed_on_two_ranks_resumes(tmp_path, count):
    small_case(tmp_path)
    script = PATCHED.format(ranks="1", fault="os.kill(os.getpid(), 9)")
    assert on_ranks(2, "-c", script, *arguments(tmp_path), check=False).returncode
    assert "Resuming after step 5" in run(count, tmp_path, "--resume").stderr
    assert_is_whole(tmp_path)


# Its foundation and its coupling begin in the second stage, which is that of step 5.
STAGED_CONSTRAINTS = """
mesh = { shape = "box", size = [4, 1], cells = [8, 2] }
support = { on = "x == 0", ux = 0, uy = 0 }
load = { type = "traction", on = "x == 4", value = [0, -22] }
reference = { name = "end", at = [4, 0.5] }
stage = [{ count = 3 }, { count = 3 }, { count = 2 }]
steps = { path = [0, 1, 2, -1] }
output = { plots = false }
constraint = [
  { type = "foundation", on = "y == 0", stiffness = 3000, tension = false, stages = [2, 3] },
  { type = "rigid-body", on = "x >= 3", reference = "end", stages = [2] },
]

[material]
type = "von-mises"
young = 200000
poisson = 0.3
yield_stress = 250
kinematic_modulus = 5000
"""


@with_mpi
@pytest.mark.parametrize("count", [1, 3])
def test_constraints_that_began_later_resume_on_other_ranks(tmp_path, count):
    small_case(tmp_path, STAGED_CONSTRAINTS)
    script = PATCHED.format(ranks="1", fault="os.kill(os.getpid(), 9)")
    assert on_ranks(2, "-c", script, *arguments(tmp_path), check=False).returncode
    assert "Resuming after step 5" in run(count, tmp_path, "--resume").stderr
    assert_is_whole(tmp_path)


@with_mpi
def test_a_batch_systems_signal_ends_all(tmp_path):
    small_case(tmp_path)
    given = launch(2, "-m", "gpuplast", *arguments(tmp_path, "--set", "steps.count=100000"))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(given, env=environment(**VARIABLES), **pipes) as process:
        assert "step 1" in process.stdout.readline()
        for rank in psutil.Process(process.pid).children(recursive=True):
            if not rank.children():
                rank.send_signal(signal.SIGTERM)
        said = process.communicate()[1]
    assert (process.returncode, said) == (130, "Interrupted. Go on with --resume.\n")


@with_mpi
@pytest.mark.parametrize("name", ["format-1", "format-1-ranks"])
def test_stored_runs_resume_on_ranks(tmp_path, name):
    shutil.copytree(STORED / name, tmp_path / "out")
    case = shutil.copy(STORED / name / "case.toml", tmp_path)
    done = run(3, tmp_path, "--resume", "--set", "steps.path=[0, 1, -1]")
    assert "Resuming after step 4" in done.stderr
    wanted = gp.solve(gp.read_case(case, {"steps.path": [0, 1, -1]}), backend="cpu")
    assert_same_history(gp.load_result(tmp_path / "out").history, wanted.history, 1e-6)


@with_mpi
@pytest.mark.parametrize("rule", ["buried-drains", "deck-lenience"])
def test_a_releases_run_keeps_its_rules_on_ranks(tmp_path, rule):
    folder, case = former.stored_run(rule, tmp_path)
    settings = "--backend=cpu", "--set=output.plots=false"
    done = on_ranks(2, "-m", "gpuplast", "run", case, "--out", folder, "--resume", *settings)
    assert done.stderr.count(former.WARNING) == 1
    former.assert_ends_as_the_release(folder)


@with_mpi
@pytest.mark.parametrize("counts", [(2, 3), (3, 1)])
def test_a_run_on_ranks_takes_one_more_stage(tmp_path, counts):
    """With a constraint, and a stage that divides the stored regions."""
    case = (STORED / "format-2/case.toml").read_text().replace("[4, 1]\n\n", "[8, 2]\n\n")
    case += '[[reference]]\nname = "end"\nat = [4, 0.5]\n'
    case += '[[constraint]]\ntype = "rigid-body"\non = "x == 4"\nreference = "end"\n'
    (tmp_path / "case.toml").write_text(case)
    run(counts[0], tmp_path)
    notch = '[[stage]]\n[[stage]]\nremove = "x > 2 and x < 2.5 and y > 0.5"\n'
    (tmp_path / "case.toml").write_text(case + notch)
    assert "Resuming after step 4" in run(counts[1], tmp_path, "--resume").stderr
    wanted = gp.solve(gp.read_case(tmp_path / "case.toml"), backend="cpu")
    assert_same_history(gp.load_result(tmp_path / "out").history, wanted.history, 1e-6)


@with_mpi
def test_ranks_share_out_the_cores(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    small_case(tmp_path)
    run(2, tmp_path)
    threads = max(len(psutil.Process().cpu_affinity()) // 2, 1)
    assert f", {threads} threads" in gp.load_result(tmp_path / "out").summary["device"]


@with_mpi
def test_another_mpis_launcher_is_refused(tmp_path):
    small_case(tmp_path)
    variables = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0", **VARIABLES}
    done = run_process(command(*arguments(tmp_path)), check=False, **variables)
    assert (done.returncode, "another MPI" in done.stderr) == (2, True)
    assert not (tmp_path / "out").exists()


@with_mpi
def test_ranks_with_different_cases_are_refused(tmp_path):
    small_case(tmp_path)
    first, second = (
        launch(1, "-m", "gpuplast", *arguments(tmp_path, "--set", f"material.young={young}"))
        for young in (1e5, 2e5)
    )
    done = run_process([*first, ":", *second[second.index("-n") :]], check=False, **VARIABLES)
    assert (done.returncode, done.stderr.count("different cases")) == (2, 1)


@pytest.mark.parametrize("name", ["SLURM_STEP_NUM_TASKS", "PMI_SIZE", "OMPI_COMM_WORLD_SIZE"])
def test_one_task_does_not_start_mpi(name, monkeypatch):
    monkeypatch.setenv(name, "1")
    monkeypatch.setattr("gpuplast.parallel.launch.find_spec", lambda package: True)
    monkeypatch.setitem(sys.modules, "mpi4py", None)  # importing it would fail
    assert join_launched() is ALONE


@with_mpi
def test_one_task_takes_the_solver_of_one_process(tmp_path):
    small_case(tmp_path)
    assert "(cpu, fused, direct)" in run(1, tmp_path).stdout
    assert "(cpu, fused, petsc)" in run(1, tmp_path, "--set", "solver.linear=petsc").stdout


def test_the_stand_in_for_ccx_refuses_a_launcher(monkeypatch, capsys):
    monkeypatch.setenv("PMI_SIZE", "2")
    assert ccx.main(["job"]) != 0
    assert "*ERROR an MPI launcher" in capsys.readouterr().out


@pytest.mark.parametrize("index", [0, 1])
def test_a_launcher_without_mpi4py_is_refused(tmp_path, monkeypatch, capsys, index):
    small_case(tmp_path)
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    monkeypatch.setattr(time, "sleep", lambda _: None)
    monkeypatch.setenv("PMI_SIZE", "2")
    monkeypatch.setenv("PMI_RANK", str(index))
    given = list(map(str, arguments(tmp_path)))
    assert cli.main(given) == 2
    assert ("mpi4py is not installed" in capsys.readouterr().err) == (index == 0)
    assert not (tmp_path / "out").exists()
    assert cli.main([*given, "--no-mpi"]) == 0
    assert gp.load_result(tmp_path / "out").summary["ranks"] == 1


def test_without_petsc_its_solver_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "petsc4py", None)
    with pytest.raises(gp.InputError, match=r"solver.linear: .*conda-forge"):
        gp.solve(gp.read_case(small_case(tmp_path), {"solver.linear": "petsc"}), backend="cpu")


@pytest.mark.parametrize("options", ["pc_type hypre", "-pc_type a b", 3])
def test_malformed_options_are_refused(options):
    with pytest.raises(gp.InputError, match="petsc_options"):
        gp.Solver(petsc_options=options)


def test_ranks_take_the_cards_of_their_host_in_turn(stand_in, monkeypatch):
    from gpuplast.backend.gpu import backend

    taken, start = [], backend.GpuBackend
    monkeypatch.setattr(stand_in.cuda.runtime, "getDeviceCount", lambda: 2)
    monkeypatch.setattr(backend, "GpuBackend", lambda card: taken.append(card) or start(0))
    for device, place in ((None, 0), (None, 1), (None, 2), (1, 2)):
        select_backend("gpu", device, place)
    assert taken == [0, 1, 0, 1]
