"""Decks that other people wrote, beside CalculiX's answers. They are kept beside the checkout."""

import json
import shutil

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.cli import ccx
from tests.support import ROOT

FOLDER = ROOT.parent / "shared/decks"
INDEX = json.loads((FOLDER / "index.json").read_text()) if FOLDER.exists() else []


def last_block(path, name):
    """Of a .frd file, by node."""
    rows = path.read_text().rpartition(f" -4  {name}")[2].partition("\n -3")[0].splitlines()
    return {
        int(row[3:13]): [float(row[k : k + 12]) for k in range(13, len(row), 12)]
        for row in rows
        if row.startswith(" -1")
    }


@pytest.mark.slow
@pytest.mark.parametrize("deck", INDEX, ids=lambda deck: deck["name"])
def test_a_deck_meets_its_tolerance(deck, tmp_path):
    name = deck["name"]
    for file in (f"{name}.inp", *deck["includes"]):
        shutil.copyfile(FOLDER / file, tmp_path / file)
    result = gp.solve(gp.read_case(tmp_path / f"{name}.inp"), backend="cpu")
    assert ccx.main(["-i", str(tmp_path / name)]) == 0
    wanted = np.loadtxt(FOLDER / f"{name}.csv", delimiter=",", skiprows=1)
    solved = dict(
        zip(result.mesh.node_labels.tolist(), result.fields()["displacement"], strict=True)
    )
    for by_node in (solved, last_block(tmp_path / f"{name}.frd", "DISP")):
        found = np.array([by_node[node] for node in wanted[:, 0]])
        error = np.linalg.norm(found - wanted[:, 1 : 1 + found.shape[1]], axis=1).max()
        assert error <= deck["tolerance"] * deck["largest_displacement"]
