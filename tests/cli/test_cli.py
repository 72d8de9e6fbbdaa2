"""The commands, and the mistakes that they explain."""

import json
import os
import sys
from contextlib import suppress

import pytest

import gpuplast as gp
from gpuplast.cli import main
from tests.support import SMALL_CASE, command, environment, run_process, small_case

MISTAKES = {
    "material.yung=1": "material[0].yung: this key is not known. Did you mean 'young'?",
    "solvers.linear=direct": "Did you mean 'solver'?",
    "solver.linear=drect": "solver.linear: 'drect' is not known. Did you mean 'direct'?",
    "material.type=mises": "Did you mean 'von-mises'?",
    "material.poisson=0.5": "material[0].poisson: 0.5 is out of range",
    "material.young=-1": "above 0",
    "material.young=nan": "not finite",
    "material.young=true": "not a number",
    "material.young=1/x**2 - 1": "out of range",
    "material.young=log(x - 1)": "is not finite at (",
    "material.young=2^3": "Write ** for a power",
    "material.young=__import__('os')": "unknown function",
    "material.young=9**9**9**9": "not finite",
    "material.young=" + "1+" * 3000 + "1": "over 4000 characters",
    "material.young=" + "-" * 300 + "1": "nests more than 200",
    "material.hardening_curve=[[0,1],[1,2]]": "replaces yield_stress",
    "material.backstresses=[[1,2,3]]": "Give a list of 2 values",
    "material.region=x < 2": "there is no material in 8 cells",
    "material.3.young=1": "say which material",
    "load.value=[1,2,3]": "load[0].value: the list has length 3",
    "load.path=[0,1]": "load[0].path: the list has length 2",
    "load._scales=[1]": "load[0]._scales: this key is not known",
    "load.on=x == 5": "load[0].on: 'x == 5' selects no node",
    "load.on=x == 2 and y == 0": "selects no whole boundary facet",
    "load.on=boundry": "Did you mean 'boundary'?",
    "support.wall.uz=0": "support[0].uz",
    "support.on=x == 0 and y == 0": "free to rotate about z",
    "probe.at=[5,0]": "probe[0].at: (5, 0) is outside the body",
    "steps.count=[1]": "steps.count",
    "steps.count=0.5": "not a count",
    "mesh.cells=[8,2,1]": "mesh.cells",
    "mesh.file=a.msh": "give either",
    "model.quadrature=5": "Choose from 4, 9",
    "model.kind=plane": "model.kind",
    "analysis.type=limit-load": "steps.path: a limit-load analysis finds its own path",
    "solver": "not KEY=VALUE",
}
ADDITIONS = {
    '[[material]]\ntype = "elastic"\nyoung = 1\npoisson = 0\nregion = "x > 3"': "two materials",
    '[[support]]\non = "y == 0"\nuy = 1': "support[1].uy: it contradicts support[0]",
    '[[support]]\non = "y == 0"': "holds nothing",
    '[[probe]]\nname = "tip"\nat = [0, 0]': "is taken",
    '[[load]]\ntype = "pressure"\non = "y == 0"': "load[1].value: this key is missing",
    "[steps]": "line 36",
    "a" + ".a" * 100_000 + " = 1": "too many parts",
    "a = " + "[" * 5000: "too deeply",
}


def refusal(capsys, folder, *options, status=2):
    arguments = ["run", str(folder / "case.toml"), "--out", str(folder / "out"), "--backend=cpu"]
    assert main([*arguments, *options]) == status
    printed = capsys.readouterr()
    assert printed.out == ""
    assert not (folder / "out").exists()
    return printed.err


@pytest.mark.parametrize(
    ("change", "message"), MISTAKES.items(), ids=[key[:40] for key in MISTAKES]
)
def test_a_wrong_value_is_explained(tmp_path, capsys, change, message):
    small_case(tmp_path)
    assert message in refusal(capsys, tmp_path, "--set", change)


@pytest.mark.parametrize(("text", "message"), ADDITIONS.items(), ids=ADDITIONS.values())
def test_a_wrong_table_is_explained(tmp_path, capsys, text, message):
    small_case(tmp_path, SMALL_CASE + text)
    assert message in refusal(capsys, tmp_path)


def test_plane_stress_is_refused_for_soil(tmp_path, capsys):
    small_case(tmp_path)
    soil = 'material.0={type="mohr-coulomb", young=1, poisson=0, cohesion=1, friction_angle=0}'
    assert "plane stress is offered" in refusal(
        capsys, tmp_path, "--set", soil, "--set=model.kind=plane-stress"
    )


def test_a_missing_file_suggests_the_nearest(tmp_path, capsys):
    (tmp_path / "cases.toml").touch()
    assert "Did you mean 'cases.toml'?" in refusal(capsys, tmp_path)


def test_a_case_that_cannot_fit_is_refused(tmp_path, capsys, monkeypatch):
    small_case(tmp_path)
    assert "of memory" in refusal(capsys, tmp_path, "--set=mesh.cells=[1000000,1000000]", status=4)
    monkeypatch.setattr("gpuplast.analysis.plan.free_host_memory", lambda: 10**8)
    assert "cells would fit" in refusal(capsys, tmp_path, "--set=mesh.cells=[300,300]", status=4)


def test_a_load_beyond_collapse_exits_with_3(tmp_path, capsys):
    changes = [
        "--set=material.kinematic_modulus=0",
        "--set=model.formulation=b-bar",
        "--set=load.value=[0,-40]",
    ]
    assert main(["run", str(small_case(tmp_path)), "--out", str(tmp_path / "out"), *changes]) == 3
    result = gp.load_result(tmp_path / "out")
    assert f"load factor {result.history['load_factor'][-1]:.6g}" in capsys.readouterr().err
    assert result.summary["status"] == "not-converged"
    assert result.fields()["equivalent_plastic_strain"].max() > 0


def test_init_check_and_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert [main(["init"]), main(["init"])] == [0, 2]
    assert main(["check", "case.toml"]) == 0
    assert "20 facets, total force (0, 2000)" in capsys.readouterr().out
    assert main(["run", "case.toml"]) == 0
    assert capsys.readouterr().out.count("step ") == 10
    summary = json.loads((tmp_path / "case/summary.json").read_text())
    assert summary["status"] == "completed"
    assert list(summary["seconds"]) == [
        "setup",
        "material",
        "assembly",
        "linear",
        "output",
        "total",
    ]
    assert sum(summary["seconds"].values()) <= 2 * summary["seconds"]["total"]
    assert {"curve.png", "fields.png", "fields.pvd"} <= set(os.listdir("case"))
    assert main(["run", "case.toml", "--quiet", "--set", "output.plots=false"]) == 0
    assert capsys.readouterr() == ("", "")


def test_doctor_passes_with_or_without_a_gpu(capsys):
    assert main(["doctor"]) == 0
    printed = capsys.readouterr().out
    assert "gpu back end" in printed
    assert printed.count(" ok ") >= 10


def test_help_loads_no_heavy_library():
    loaded = run_process([sys.executable, "-X", "importtime", "-m", "gpuplast", "--help"])
    assert "doctor" in loaded.stdout
    assert "numpy" not in loaded.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_bar(tmp_path):
    import pty
    import subprocess

    ours, theirs = pty.openpty()
    run = command("run", small_case(tmp_path), "--backend=cpu", "--out", "[bold]out")
    variables = environment(TERM="xterm", COLUMNS="100")
    with subprocess.Popen(run, cwd=tmp_path, env=variables, stdout=theirs, stderr=theirs) as child:
        os.close(theirs)
        received = b""
        with suppress(OSError):  # how Linux ends a terminal's output
            while more := os.read(ours, 4096):
                received += more
    os.close(ours)
    shown = received.decode(errors="replace")
    assert child.returncode == 0
    assert "━" in shown
    assert "Results are in [bold]out" in shown


@pytest.mark.slow
def test_the_first_run_says_that_it_compiles(tmp_path):
    run = command("run", small_case(tmp_path), "--backend=cpu")
    said = [run_process(run, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)).stderr for _ in range(2)]
    assert ["Compiling" in each for each in said] == [True, False]
