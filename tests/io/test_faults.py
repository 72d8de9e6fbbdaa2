"""Files in forms that are easy to misread, from tests/faults."""

import errno
import sys
from pathlib import Path

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.cli import main
from tests.support import FAULTS, command, run_process

QUADS, BRICKS = {"quad4": 2}, {"hex8": 2}
READ = {
    "abaqus-abbreviations/elem.inp": ({"quad4": 4}, 4),
    "abaqus-abbreviations/sys.inp": ({"quad4": 1}, 0.75),
    "abaqus-omitted-fields/nodes.inp": ({"quad4": 4}, 4),
    "abaqus-refused-forms/gmsh-hex27.inp": ({"hex27": 8}, 2),
    "gmsh-rare-options/parametric-2.2.msh": ({"tri3": 22}, 2),
    "med-medit/hex27.med": ({"hex27": 8}, 2),
    "med-medit/tri6.mesh": ({"tri6": 22}, 2),
    "med-medit/count-on-keyword-line.mesh": ({"tri3": 1}, 0.5),
    "nastran-cells-dropped/large-field-chexa.bdf": (BRICKS, 2),
    "nastran-cells-dropped/cquad.bdf": (QUADS, 2),
    "nastran-cells-dropped/all-large-field.bdf": (QUADS, 2),
    "nastran-cells-dropped/cplstn4.bdf": (QUADS, 2),
    "nastran-grdset/grdset.bdf": (QUADS, 1.5 * 2**0.5),
    **{f"nastran-valid-refused/{p.name}": (QUADS, 2) for p in FAULTS.glob("nastran-valid*/*")},
    "vtk-valid-refused/binary-5.1.vtk": (QUADS, None),
    "vtk-valid-refused/gmsh-binary.vtk": ({"quad4": 4}, None),
    "vtk-valid-refused/int64-4.2.vtk": (QUADS, None),
    "vtk-valid-refused/unsigned-char.vtk": ({"hex8": 4}, None),
    "vtk-valid-refused/string-array.vtu": ({"hex8": 4}, None),
    "vtk-voxels-dropped/hex-and-voxel.vtu": (BRICKS, 2),
    "vtk-voxels-dropped/voxels.vtu": (BRICKS, 2),
    "vtu-pieces/pieces.vtu": ({"hex8": 4}, 4),
    "vtu-raw-arrays-swapped/refused.vtu": ({"tri3": 4}, 2),
    "wedge-sign-in-older-vtk/wedge6.vtu": (None, 2),
}


@pytest.mark.parametrize("name", sorted(READ))
def test_all_cells_are_read(name):
    mesh, (counts, measure) = gp.read_mesh(FAULTS / name), READ[name]
    assert mesh.cell_counts == (counts or mesh.cell_counts)
    assert mesh.measure == pytest.approx(measure or np.ptp(mesh.points, axis=0).prod())


@pytest.mark.parametrize(
    ("name", "bounds"),
    [
        ("abaqus-omitted-fields/translation.inp", [[0, 5], [4, 6]]),
        ("abaqus-refused-forms/system.inp", [[10, 0], [14, 1]]),
    ],
)
def test_a_mesh_is_placed(name, bounds):
    assert gp.read_mesh(FAULTS / name).bounds.tolist() == bounds


@pytest.mark.parametrize(
    ("name", "group", "kind", "count"),
    [
        ("abaqus-abbreviations/gen.inp", "BOT", "nodes", 5),
        ("abaqus-abbreviations/gen.inp", "S", "cells", 4),
        ("abaqus-refused-forms/combine.inp", "C", "facets", 2),
        ("abaqus-refused-forms/gmsh-hex27.inp", "bot", "facets", 4),
        ("gmsh-rare-options/negative-tag.msh", "a", "facets", 6),
    ],
)
def test_a_group_is_whole(name, group, kind, count):
    assert len(getattr(gp.read_mesh(FAULTS / name).groups[group], kind)) == count


@pytest.mark.parametrize("changes", [{}, {"mesh.element": "Q2"}], ids=["linear", "raised"])
@pytest.mark.parametrize(
    ("name", "column", "value"),
    [
        ("abaqus-abbreviations", "max_displacement", 1e-3),
        ("abaqus-set-and-surface-share-a-name", "max_displacement", 1e-3),
        ("vtu-raw-arrays-swapped", "mid.ux", 1e-4),
    ],
)
def test_a_case_gets_the_groups_it_means(name, column, value, changes):
    model = gp.read_case(FAULTS / name / "case.toml", changes)
    assert gp.solve(model, backend="cpu").history[column] == pytest.approx(value)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("gmsh-rare-options/saveall-2.2.msh", ["SaveAll", "4.1"]),
        ("nastran-shells-and-bars-silent/shell.bdf", ["CQUAD4 (line 18)", "no stiffness"]),
        ("nastran-shells-and-bars-silent/bar-and-rbe2.bdf", ["CBAR (line 10)", "RBE2 (line 11)"]),
        ("nastran-valid-refused/celas1.bdf", ["CELAS1"]),
    ],
)
def test_what_is_left_out_is_named(name, words, caplog):
    gp.read_mesh(FAULTS / name)
    assert all(word in caplog.text for word in words), caplog.text


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("nastran-cells-dropped/replication.bdf", "line 9: replication"),
        ("vtk-valid-refused/lz4.vtu", "LZ4.*not supported"),
    ],
)
def test_a_refusal_names_the_form(name, message):
    with pytest.raises(gp.InputError, match=message):
        gp.read_mesh(FAULTS / name)


def test_med_keeps_the_files_numbers():
    mesh = gp.read_mesh(FAULTS / "med-medit/numbers.med")
    assert (mesh.node_labels.tolist(), mesh.cell_labels.tolist()) == ([101, 102, 103, 104], [501])


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and prlimit")
def test_a_full_disk_is_not_the_files_fault():
    info = command("info", FAULTS / "output-errors/plate.msh", "--json")
    done = run_process(["sh", "-c", '"$@" > /dev/full', "sh", *info], check=False)
    assert (done.returncode, "No space left" in done.stderr) == (4, True)
    done = run_process(
        ["prlimit", "--fsize=512", *command("info", FAULTS / "output-errors/hex8.vtu")],
        PYTHONDONTWRITEBYTECODE="1",
    )
    assert "hex8" in done.stdout


@pytest.mark.parametrize("name", ["output-errors/hex8.vtu", "med-medit/hex27.med"])
def test_a_failing_disk_is_not_the_files_fault(name, monkeypatch, capsys):
    def fail(_):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(Path, "read_bytes", fail)
    assert main(["info", str(FAULTS / name)]) == 4
    assert "Check the disk" in capsys.readouterr().err
