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
REFUSED = {
    "ccx_achtel2": "EQUATION", "ccx_beam8t": "TEMPERATURE", "ccx_beamprb": "RIGIDBODY",
    "ccx_beamptied1": "TIE", "ccx_coupling2": "COUPLING", "ccx_coupling6": "COUPLING",
    "ccx_beampfix": "FIXED", "ccx_beampo2": "TYPE=ORTHO", "ccx_beam8p_c3d8i": "C3D8I",
    "ccx_beam8p_c3d8r": "C3D8R", "freecad_torque": "TRANSFORM",
    "freecad_cantilever_cycle": "supports that start or end",
}  # fmt: skip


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
def test_a_deck_meets_its_tolerance_or_is_refused_by_name(deck, tmp_path):
    name = deck["name"]
    for file in (f"{name}.inp", *deck["includes"]):
        shutil.copyfile(FOLDER / file, tmp_path / file)
    if name in REFUSED:
        with pytest.raises(gp.InputError, match=rf"line \d+: .*{REFUSED[name]}"):
            gp.read_case(tmp_path / f"{name}.inp")
        return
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
