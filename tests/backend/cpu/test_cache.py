"""Compiled kernels on disk are reused, but never stale."""

import shutil
import sys

import pytest

from tests.support import ROOT, run_process

PRODUCT = """
import sys, numpy as np
from gpuplast.backend import BlockMatrix, Pattern, select_backend
matrix = BlockMatrix(Pattern.identity(1), np.ones((1, 2, 2)))
product = select_backend("cpu").multiply(matrix, np.ones(2), np.empty(2))
print(product[0], "gpuplast.backend.cpu.compiler" in sys.modules)
"""


@pytest.fixture
def product(tmp_path):
    """Its result in a copy of the package, and whether that had to compile."""
    unwanted = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "gpuplast", tmp_path / "gpuplast", ignore=unwanted)
    variables = {"GPUPLAST_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    variables["XDG_CACHE_HOME"] = str(tmp_path / "home")
    return lambda: run_process(
        [sys.executable, "-c", PRODUCT], tmp_path, **variables
    ).stdout.split()


def test_a_change_in_an_imported_file_or_damage_is_noticed(product, tmp_path):
    assert product() == ["2.0", "True"]
    assert product() == ["2.0", "False"]
    helper = tmp_path / "gpuplast/backend/cpu/kernels/blocks.py"
    helper.write_text(
        helper.read_text("utf-8").replace("total + row * factor", "total - row * factor"), "utf-8"
    )
    assert product() == ["-2.0", "True"]
    for file in (tmp_path / "cache").rglob("*.kernel"):
        file.write_bytes(file.read_bytes()[:-99])
    assert product() == ["-2.0", "True"]
