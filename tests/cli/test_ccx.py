"""gpuplast-ccx, as FreeCAD and PrePoMax call it, and beside the real ccx."""

import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.cli import ccx
from gpuplast.elements import CELL_TYPES
from gpuplast.mesh.builders.structured import distorted_box
from tests.io.decks.test_jobs import FREE_SIDES, PLASTIC, deck, saved
from tests.io.meshes.test_corpus import last_block
from tests.support import run_process

REQUESTS = """\
*NODE FILE
U, RF
*EL FILE
S, E, PEEQ
*NODE PRINT, NSET=X0, TOTALS=YES
RF
*EL PRINT, ELSET=E
S, E
"""
TYPES = {
    "C3D4": "tet4", "C3D10": "tet10", "C3D15": "wedge15", "C3D8": "hex8", "C3D20": "hex20",
    "C3D20R": "hex20", "C3D6": "wedge6", "CPE3": "tri3", "CPE6": "tri6", "CPE4": "quad4",
    "CPE8R": "quad8",
}  # fmt: skip


def test_the_probes_are_answered_without_the_solver():
    program = "import sys; from gpuplast.cli import ccx; ccx.main(); print('numpy' in sys.modules)"
    bare, version = (run_process([sys.executable, "-c", program, *own]) for own in ([], ["-v"]))
    assert "CalculiX" in bare.stdout
    assert re.search(r"(\d+).(\d+)", version.stdout).groups() == ("2", "20")
    assert all("gpuplast" in d.stdout and d.stdout.endswith("False\n") for d in (bare, version))


@pytest.mark.parametrize("flag", [[], ["-i"], ["-i "]])
def test_each_call_writes_the_files(tmp_path, capsys, flag):
    saved(tmp_path, deck(f"*DLOAD\nE, P4, -3\n{REQUESTS}"))
    assert ccx.main([*flag, str(tmp_path / "job")]) == 0
    said = capsys.readouterr()
    assert ("Job finished" in said.out, "*ERROR" in said.out, said.err) == (True, False, "")
    frd, dat = tmp_path / "job.frd", (tmp_path / "job.dat").read_text()
    assert "\n    1UHash: abc, Date: 1/1/2020, Unit system: MM_TON_S_C\n" in frd.read_text()
    assert frd.read_text().endswith("\n -3\n 9999\n")
    assert last_block(frd, "DISP")[17] == pytest.approx([0.006, 0, 0])
    assert last_block(frd, "FORC")[17] == pytest.approx([0.75, 0, 0])
    assert last_block(frd, "TOSTRAIN")[11] == pytest.approx([0.003, 0, 0, 0, 0, 0])
    assert (
        " total force (fx,fy,fz) for set X0 and time  0.1000000E+01\n\n       -3.000000E+00" in dat
    )
    assert (tmp_path / "job.sta").read_text().splitlines()[2].split()[:2] == ["1", "1"]


def test_a_failure_says_error_and_keeps_what_converged(tmp_path, capsys):
    def fails(text):
        if text:
            saved(tmp_path, text)
        assert ccx.main([str(tmp_path / "job")]) == 201
        said = capsys.readouterr().out
        assert "*ERROR" in said
        return said

    assert "no file" in fails(None)
    free = deck("*DLOAD\nE, P4, -8", more=PLASTIC.format(""), static="*STATIC, DIRECT\n0.1, 1\n")
    assert "no equilibrium" in fails(free.replace(*FREE_SIDES))
    assert (tmp_path / "job.frd").read_text().endswith("\n -3\n 9999\n")
    assert last_block(tmp_path / "job.frd", "PE")[12][0] > 0
    assert "MPC" in fails(deck("", more="*MPC\n"))
    assert not (tmp_path / "job.frd").exists()


def test_frequency_time_points_and_a_mere_check(tmp_path, capsys):
    def times(request):
        more = PLASTIC.format("") + "*TIME POINTS, NAME=T\n0.33\n"
        saved(
            tmp_path, deck(f"*NODE FILE, {request}\nU", more=more, static="*STATIC, DIRECT\n0.2\n")
        )
        assert ccx.main([str(tmp_path / "job")]) == 0
        rows = (tmp_path / "job.frd").read_text().splitlines()
        return [float(row[12:24]) for row in rows if row.startswith("  100CL")]

    assert (times("FREQUENCY=2"), times("TIME POINTS=T")) == ([0.4, 0.8, 1], [0.33, 1])
    saved(tmp_path, deck("", static="*NO ANALYSIS\n"))
    assert ccx.main([str(tmp_path / "job")]) == 0
    assert "*WARNING: no analysis option was chosen" in capsys.readouterr().out


def bent_block(folder, element):
    mesh = distorted_box(CELL_TYPES[TYPES[element]])

    def rows(table):
        return "".join(
            ", ".join(map(str, row[:16]))
            + (",\n" + ", ".join(map(str, row[16:]))) * (len(row) > 16)
            + "\n"
            for row in table
        )

    nodes = [[k, *np.round(point, 9).tolist()] for k, point in enumerate(mesh.points, start=1)]
    cells = [[k, *(1 + own).tolist()] for k, own in enumerate(mesh.blocks[0].nodes, start=1)]
    held = 1 + np.argsort(mesh.points[:, 0])[: mesh.node_count // 3, None]
    text = f"*NODE\n{rows(nodes)}*ELEMENT, TYPE={element}, ELSET=E\n{rows(cells)}"
    text += f"*NSET, NSET=X0\n{rows(np.sort(held, axis=0).tolist())}"
    text += f"*BOUNDARY\nX0, 1, {mesh.dimension}\n*SOLID SECTION, ELSET=E, MATERIAL=M\n"
    text += "*MATERIAL, NAME=M\n*ELASTIC\n1000, 0.3\n*DENSITY\n1\n*STEP\n*STATIC\n"
    text += f"*DLOAD\nE, GRAV, 1, 1, 2, 0\n{len(cells)}, P2, 3\n{REQUESTS}*END STEP\n"
    saved(folder, text.replace("S, E, PEEQ", "S, E"))
    return mesh


@pytest.mark.parametrize("element", TYPES)
def test_an_independent_reader_opens_each_cell(tmp_path, element):
    pyvista_frd = pytest.importorskip("pyvista_frd")
    mesh = bent_block(tmp_path, element)
    assert ccx.main([str(tmp_path / "job")]) == 0
    grid = pyvista_frd.read(tmp_path / "job.frd")
    wanted = gp.solve(gp.read_case(tmp_path / "job.inp"), backend="cpu").fields()
    assert set(grid.celltypes) == {mesh.blocks[0].type.vtk_id}
    assert np.array(grid["DISP"])[:, : mesh.dimension] == pytest.approx(
        wanted["displacement"], rel=1e-5
    )
    assert np.array(grid["STRESS"]) == pytest.approx(wanted["stress"], rel=1e-5, abs=1e-12)
    sizes = grid.compute_cell_sizes()["Volume" if mesh.dimension == 3 else "Area"]
    assert np.abs(sizes).sum() == pytest.approx(mesh.measure, rel=0.02)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX's ccx")
@pytest.mark.parametrize("element", [name for name in TYPES if name[1] == "3" and name != "C3D6"])
def test_it_writes_what_ccx_does(tmp_path, element):
    bent_block(tmp_path, element)
    found = []
    for solve in (
        lambda: run_process(["ccx", "job"], tmp_path),
        lambda: ccx.main([str(tmp_path / "job")]),
    ):
        solve()
        frd, dat = tmp_path / "job.frd", (tmp_path / "job.dat").read_text().splitlines()
        cells = frd.read_text().partition("    3C")[2].partition("\n -3")[0]
        numbers = [
            float(word)
            for row in dat
            if not re.search("[a-z]|S T|INC", row)
            for word in row.split()
        ]
        nodal = np.array([list(last_block(frd, name).values()) for name in ("DISP", "FORC")])
        found.append((cells, [row for row in dat if " for set " in row], numbers, nodal))
    (cells, headings, numbers, nodal), ours = found
    assert ours[:2] == (cells, headings)
    assert ours[2] == pytest.approx(numbers, rel=1e-4, abs=1e-5)
    assert ours[3] == pytest.approx(nodal, rel=1e-4, abs=1e-6)


@pytest.mark.slow
@pytest.mark.skipif(
    not (shutil.which("ccx") and shutil.which("freecadcmd")), reason="needs FreeCAD and ccx"
)
def test_it_serves_freecad_as_ccx_does(tmp_path):
    found = []
    for solver in (
        shutil.which("gpuplast-ccx", path=Path(sys.executable).parent),
        shutil.which("ccx"),
    ):
        (folder := tmp_path / Path(solver).name).mkdir()
        job = [shutil.which("freecadcmd"), Path(__file__).with_name("freecad_job.py")]
        own = {"HOME": str(folder), "TMPDIR": str(folder), "QT_QPA_PLATFORM": "offscreen"}
        done = run_process(job, folder, SOLVER=solver, **own)
        assert (folder / "found.json").exists(), done.stdout[-2000:] + done.stderr[-2000:]
        found.append(json.loads((folder / "found.json").read_text()))
    assert all("gpuplast" in f.read_text() for f in (tmp_path / "gpuplast-ccx").rglob("*.frd"))
    assert found[0] == pytest.approx(found[1], rel=1e-3)  # its mesher varies from run to run
