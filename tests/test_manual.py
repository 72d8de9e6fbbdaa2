"""The code in the README and the docs, every example, and the benchmarks all run."""

import json
import os
import re
import runpy
import shutil
import sys

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.cli import main
from tests.manual.test_gallery import CHECKS as GALLERY
from tests.support import ROOT, import_gmsh, run_process

slow = pytest.mark.slow
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = ROOT / "examples"
NOT_RUN_HERE = ("tutorial.md", "gallery.md")  # each has a test of its own
QUICK_PAGES = ("README.md", "case-file.md", "materials.md", "python.md", "results.md")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    """Each block, with the file that the sentence before it says to save it as."""
    pattern = rf"(?:`([\w.]+)`:\n\n)?```{language}\n(.*?)```"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[slow] * (page.name not in QUICK_PAGES))
        for page in PAGES
        if page.name not in NOT_RUN_HERE and blocks(page, "(?:python|toml)")
    ],
    ids=lambda page: page.name,
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(EXAMPLES, "examples")
    for _, case in blocks(page, "toml"):
        (tmp_path / "case.toml").write_text(case, encoding="utf-8")
        assert main(["run", "case.toml", "--quiet"]) == 0
    names = {"__name__": "__main__"}
    for _, code in blocks(page, "python"):
        exec(code, names)


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.slow
def test_the_tutorial_works_as_written(tmp_path):
    import_gmsh()
    page = ROOT / "docs/tutorial.md"
    for name, text in blocks(page, "(?:toml|text|python)"):
        if name:
            (tmp_path / name).write_text(text, encoding="utf-8")
    script = "".join(code for _, code in blocks(page, "sh"))
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    printed = run_process(["bash", "-ec", script], tmp_path, PATH=path).stdout
    assert "Limit load factor" in printed
    assert (tmp_path / "plate/fields.pvd").exists()


def commands_of(page):
    """Its lines for a shell, but those that .ci/run takes from it."""
    script = (ROOT / ".ci/run").read_text(encoding="utf-8")
    taken = re.findall(rf"\bas_written {page.name} '(.*)'", script)
    lines = [line for _, code in blocks(page, "sh") for line in code.splitlines()]
    return [line for line in lines if not any(re.search(pattern, line) for pattern in taken)]


@each_page
def test_every_block_is_of_a_kind_that_runs(page):
    fences = re.findall(r"^ *```(.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    assert set(fences[::2]) <= {"python", "sh", "toml", *["text"] * (page.name in NOT_RUN_HERE)}


@slow
@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.name != "tutorial.md" and commands_of(page)],
    ids=lambda page: page.name,
)
def test_the_commands_of_a_page_run(page, tmp_path):
    unwanted = shutil.ignore_patterns(".*", "__pycache__")
    shutil.copytree(ROOT, clone := tmp_path / "clone", ignore=unwanted)
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    variables = {"PATH": path, "GIT_DIR": str(ROOT / ".git"), "PYTHONPATH": ""}
    run_process(["bash", "-ec", "\n".join(commands_of(page))], clone, **variables)
    if page.name == "README.md":
        files = [each for each in (clone / ".venv").rglob("*") if not each.is_symlink()]
        assert 1e8 < sum(each.stat().st_size for each in files) < 700e6
        assert gp.load_result(clone / "lug").summary["status"] == "completed"
    if page.name == "CONTRIBUTING.md":
        results = clone / "benchmark-results"
        report = json.loads((results / "results.json").read_text(encoding="utf-8"))
        assert all(table["rows"] for table in report["tables"])
        assert "the answers differ" not in (results / "results.md").read_text(encoding="utf-8")
        assert (results / "bandwidth.png").exists()


@each_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_api_reference_lists_each_public_name_once():
    listed = re.findall(r"^::: gpuplast\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert sorted([*listed, "__version__"]) == sorted(gp.__all__)


@slow
@pytest.mark.parametrize(
    "name", [path.name for path in sorted(EXAMPLES.glob("*.toml")) if path.name not in GALLERY]
)
def test_example_case(name, tmp_path):
    assert main(["run", str(EXAMPLES / name), "--out", str(tmp_path), "--quiet"]) == 0
    assert gp.load_result(tmp_path).history["max_displacement"].max() > 0


@pytest.mark.parametrize(
    ("arguments", "outcome"),
    [
        pytest.param(["cycle.py"], "hysteresis.png", marks=slow),
        pytest.param(["user_material.py"], "Force on the tip: -", marks=slow),
        pytest.param(["locking.py"], "locking.png", marks=slow),
        pytest.param(["dam.py"], "dam/water.png", marks=slow),
        pytest.param(["layered_slope.py"], "Safety factor 2.0", marks=slow),
        pytest.param(
            ["paper_figures.py", "--quick", "--out=."], "footing-slip-surface.png", marks=slow
        ),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_example_script(arguments, outcome, tmp_path):
    printed = run_process(
        [sys.executable, EXAMPLES / arguments[0], *arguments[1:]], tmp_path
    ).stdout
    assert (tmp_path / outcome).exists() if outcome.endswith(".png") else outcome in printed


def test_the_users_material_is_right_on_each_back_end(backend):
    example = runpy.run_path(str(EXAMPLES / "user_material.py"))
    assert len((EXAMPLES / "user_material.py").read_text(encoding="utf-8").splitlines()) < 60
    path = np.random.default_rng(0).normal(scale=0.003, size=(5, 6, 20))
    assert gp.tangent_error(example["steel"], path) < 1e-7
    strains = np.linspace(0, 0.1, 2000)
    curve = np.column_stack([strains, 400 - 150 * np.exp(-60 * strains)])
    tabulated = gp.VonMises(young=200_000, poisson=0.3, hardening_curve=curve)
    wanted = gp.solve(example["model"].replace(materials=tabulated), backend="cpu").history[
        "tip.fy"
    ]
    assert gp.solve(example["model"], backend=backend).history["tip.fy"] == pytest.approx(
        wanted, rel=1e-5
    )


def test_the_speed_ups_pair_each_gpu_run_with_its_cpu_run():
    from benchmarks.plots import draw
    from benchmarks.runs import PHASES, speed_ups

    times = {("cpu", 10): 6.0, ("cpu", 80): 40.0, ("gpu", 10): 3.0, ("gpu", 80): 5.0}
    table = speed_ups(
        [
            {"series": name, "rows": size, **dict.fromkeys(("seconds", *PHASES), seconds)}
            for (name, size), seconds in times.items()
        ]
    )
    assert [(row["rows"], row["linear"]) for row in table.rows] == [(10, 2), (80, 8)]
    (axes,) = draw(table.title, table.rows, *table.plots).axes
    assert axes.lines[0].get_xydata().tolist() == [[10, 2], [80, 8]]


@slow
def test_the_gpu_half_of_the_kernel_benchmarks_runs(stand_in):
    """For its code alone: times on the stand-in mean nothing."""
    from benchmarks import kernels
    from benchmarks.setting import Setting

    tables = list(kernels.measure(Setting.detect(quick=True, peer_python=sys.executable)))
    assert all({row["back end"] for row in table.rows} == {"cpu", "gpu"} for table in tables)
