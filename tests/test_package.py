"""The layers of the architecture, the public API, and installing."""

import ast
import re
import sys
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import find_spec

import pytest

import gpuplast as gp
from tests.support import ROOT, run_process

BASICS = {
    "control_groups",
    "arrays",
    "axes",
    "checks",
    "errors",
    "formula",
    "memory",
    "ranks",
    "version",
}
LAYERS = {
    "backend": set(),
    "elements": set(),
    "materials": {"backend"},
    "mesh": {"backend", "elements"},
    "linalg": {"backend"},
}
LAYERS["parallel"] = {"backend", "linalg", "mesh"}
LAYERS["assembly"] = {"backend", "elements", "linalg", "materials", "mesh", "parallel"}
LAYERS["model"] = LAYERS["assembly"] | {"assembly"}
LAYERS["terms"] = LAYERS["flow"] = LAYERS["model"] | {"model"}
LAYERS["problem"] = LAYERS["flow"] | {"flow", "terms"}
for name in ("results", "analysis", "health", "io", "plot", "result", "simulation", "run", "cli"):
    LAYERS[name] = set(LAYERS)
LAYERS["__main__"] = LAYERS["__init__"] = set(LAYERS)
LAYERS |= {name: set() for name in BASICS}
DEVICE_PACKAGES = ("cupy", "cupyx", "llvmlite", "nvmath")
TOPS = ("gpuplast", "benchmarks", "tests")
SOURCES = sorted((ROOT / "gpuplast").rglob("*.py"))


@cache
def imports_of(path):
    found = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found += (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            found += ([*node.module.split("."), alias.name] for alias in node.names)
    return found


def test_imports_follow_the_layers():
    for path in SOURCES:
        layer = path.relative_to(ROOT / "gpuplast").parts[0].removesuffix(".py")
        for package, *inner in imports_of(path):
            if package == "gpuplast":
                assert inner[0] in {layer, *BASICS, *LAYERS[layer]}, f"{path} imports {inner}"
            assert package not in DEVICE_PACKAGES or layer == "backend", path
            assert package not in ("mpi4py", "petsc4py") or layer == "parallel", path
            assert package != "matplotlib" or layer == "plot", path


def test_no_folder_has_more_modules_than_one_can_survey():
    folders = Counter(path.parent for top in TOPS for path in (ROOT / top).rglob("*.py"))
    assert {folder: count for folder, count in folders.items() if count > 18} == {}


def test_no_modules_import_each_other_in_a_circle():
    names = {
        path.relative_to(ROOT)
        .with_suffix("")
        .parts[: -1 if path.stem == "__init__" else None]: path
        for path in SOURCES
    }
    uses = {
        name: {
            own
            for parts in map(tuple, imports_of(path))
            if (own := parts if parts in names else parts[:-1]) in names and own != name
        }
        for name, path in names.items()
    }
    assert sum(map(len, uses.values())) > 1000
    TopologicalSorter(uses).prepare()  # it raises, and names the circle


def test_the_architecture_names_every_folder_and_only_files_that_exist():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    for folder in {path.parent for path in SOURCES} - {ROOT / "gpuplast"}:
        top, *inner = folder.relative_to(ROOT / "gpuplast").parts
        assert f"`{top}/" in page, folder
        assert top == "io" or not inner or f"{inner[-1]}/`" in page, folder
    for name in re.findall(r"`([\w./]+(?:/|\.py))`", page):
        assert (ROOT / name).exists() or any((ROOT / "gpuplast").glob(f"**/{name}")), name


def test_the_public_api_is_whole_and_documented():
    manual = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    for name in set(gp.__all__) - {"__version__"}:
        assert getattr(gp, name).__doc__, name
        assert f"`{name}" in manual, name
    assert {name for names in gp._MODULES.values() for name in names} | {"__version__"} == set(
        gp.__all__
    )


@pytest.mark.slow
def test_a_plain_run_imports_no_feature_that_it_does_not_use(tmp_path):
    program = (
        "import sys; from gpuplast.cli import main; main(['init']);"
        "main(['run', 'case.toml', '--backend=cpu', '--set=output.plots=false']);"
        "print(*sys.modules)"
    )
    loaded = set(run_process([sys.executable, "-c", program], tmp_path).stdout.split())
    assert "gpuplast.materials.von_mises" in loaded
    for name in (
        "analysis.finite", "analysis.mixed", "flow.seepage", "io.checkpoints.migration", "io.decks",
        "materials.hyperelastic.forms", "materials.mohr_coulomb", "materials.point.control",
        "terms.bars", "terms.contact.contact",
    ):  # fmt: skip
        assert find_spec(f"gpuplast.{name}")
        assert f"gpuplast.{name}" not in loaded


@pytest.mark.slow
def test_a_wheel_holds_all_that_a_run_needs(tmp_path):
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--target",
        tmp_path / "site",
        ROOT,
    ]
    run_process(install)
    assert len(list((tmp_path / "site/gpuplast/backend/gpu").glob("*.cu"))) == 5
    for arguments in (["init"], ["run", "case.toml"]):
        run_process(
            [sys.executable, "-m", "gpuplast", *arguments],
            tmp_path,
            PYTHONPATH=str(tmp_path / "site"),
        )
    assert gp.load_result(tmp_path / "case").summary["status"] == "completed"
