"""A deck that mixes element types gets each cell as it is written."""

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.cli import ccx
from gpuplast.model.formulation import formulations_of
from gpuplast.problem.problem import Problem

# Cantilevers side by side, 6 by 1 by 1. Along each, its element types share the length equally.
BEAMS = [
    ("Q1", ["C3D8"]), ("Q1", ["C3D8I"]), ("Q1", ["C3D8R"]), ("Q1", ["C3D8I", "C3D8R", "C3D8"]),
    ("Q2", ["C3D20R"]), ("Q2", ["C3D20", "C3D20R"]), ("P2", ["C3D10"]),
]  # fmt: skip
# The deflections of their tips in CalculiX 2.20, from the .dat that it writes for `cantilevers()`.
CALCULIX = [
    9.828365e-03,
    1.378518e-02,
    1.825579e-02,
    1.454409e-02,
    1.410540e-02,
    1.399863e-02,
    1.392795e-02,
]


def cantilevers(beams=BEAMS, waviness=0.0):
    """Wavy ones have curved cells, and a pressure on one face of each."""
    nodes, elements, tips, walls, count = [], [], [], [], 0
    for k, (cell, names) in enumerate(beams):
        mesh, first = gp.box_mesh([6, 1, 1], [6, 2, 2], cell), len(nodes) + 1
        x, y, z = mesh.points.T
        points = np.column_stack([x, y + 2 * k, z + waviness * np.sin(3 * x + 4 * y + z)]).round(9)
        nodes += [f"{first + n}, {a}, {b}, {c}" for n, (a, b, c) in enumerate(points)]
        walls += map(str, first + np.flatnonzero(x == 0))
        tips += map(str, first + np.flatnonzero((x == 6) & (y == 0.5) & (z == 0.5)))
        for part, name in enumerate(names):
            elements.append(f"*ELEMENT, TYPE={name}, ELSET=ALL")
            for row in mesh.blocks[0].nodes[mesh.centroids[:, 0] * len(names) // 6 == part]:
                words = list(map(str, [count := count + 1, *(first + row)]))
                elements.append(",\n".join(filter(None, map(", ".join, (words[:16], words[16:])))))
    lines = [
        "*NODE", *nodes, *elements, "*NSET, NSET=WALL", *walls, "*NSET, NSET=TIPS", *tips,
        "*MATERIAL, NAME=M", "*ELASTIC", "200000, 0.3", "*DENSITY", "1",
        "*SOLID SECTION, ELSET=ALL, MATERIAL=M", "*BOUNDARY", "WALL, 1, 3",
        "*STEP", "*STATIC", "*DLOAD", "ALL, GRAV, 1, 0, 0, 1", *["ALL, P2, 1"] * bool(waviness),
        "*CLOAD", "TIPS, 3, 1",
        "*NODE PRINT, NSET=TIPS", "U", "*END STEP", "",
    ]  # fmt: skip
    return "\n".join(lines)


def read(folder, text, dialect="calculix"):
    (folder / "job.inp").write_text(text)
    return gp.read_case(folder / "job.inp", dialect=dialect)


@pytest.mark.slow
def test_each_cantilever_bends_as_in_calculix(tmp_path, backend):
    model = read(tmp_path, cantilevers())
    displacement = gp.solve(model, backend=backend).fields()["displacement"]
    tips = model.mesh.groups["TIPS"].nodes
    assert displacement[tips, 2] == pytest.approx(CALCULIX, rel=2e-6)


@pytest.mark.slow
def test_loads_on_curved_cells_are_integrated_by_each_cells_own_rule(tmp_path):
    model = read(tmp_path, cantilevers(BEAMS[4:6], waviness=0.1))
    displacement = gp.solve(model, backend="cpu").fields()["displacement"]
    wanted = [
        [0.0001221928, 0.0003496187, -0.0055278],
        [0.0001193338, 0.0003460715, -0.005388838],
    ]  # CalculiX 2.20
    assert displacement[model.mesh.groups["TIPS"].nodes] == pytest.approx(
        np.array(wanted), abs=1e-8
    )


@pytest.mark.parametrize(("dialect", "plain"), [("calculix", "displacement"), ("abaqus", "b-bar")])
def test_each_element_type_has_its_formulation_and_its_points(tmp_path, dialect, plain):
    model = read(tmp_path, cantilevers([BEAMS[3], BEAMS[5]]), dialect)
    counts = formulations_of(model).cell_counts
    assert {(f.cell_type.name, f.name, f.point_count): n for f, n in counts.items()} == {
        ("hex8", plain, 8): 8, ("hex8", "incompatible", 8): 8, ("hex8", "reduced", 1): 8,
        ("hex20", "displacement", 27): 12, ("hex20", "displacement", 8): 12,
    }  # fmt: skip


def test_merged_sections_print_their_stress_in_their_own_axes(tmp_path):
    """Two bricks of one material are stretched along x. The second's first axis is y."""
    mesh = gp.box_mesh([2, 1, 1], [2, 1, 1], "Q1")
    nodes, cells = (
        [", ".join(map(str, [k, *row])) for k, row in enumerate(rows, start=1)]
        for rows in (mesh.points, mesh.blocks[0].nodes + 1)
    )
    lines = [
        "*NODE, NSET=ALL", *nodes, "*ELEMENT, TYPE=C3D8, ELSET=BOTH", *cells,
        "*ELSET, ELSET=A", "1", "*ELSET, ELSET=B", "2", "*MATERIAL, NAME=M", "*ELASTIC", "1000, 0",
        "*ORIENTATION, NAME=O", "0, 1, 0, -1, 0, 0", "*SOLID SECTION, ELSET=A, MATERIAL=M",
        "*SOLID SECTION, ELSET=B, MATERIAL=M, ORIENTATION=O", "*STEP", "*STATIC", "*BOUNDARY",
        "ALL, 2, 3", *(f"{k}, 1, 1, {x / 200}" for k, x in enumerate(mesh.points[:, 0], start=1)),
        "*EL PRINT, ELSET=BOTH", "S", "*END STEP", "",
    ]  # fmt: skip
    assert len(Problem(read(tmp_path, "\n".join(lines))).regions) == 1
    assert ccx.main([str(tmp_path / "job")]) == 0
    rows = [line.split() for line in (tmp_path / "job.dat").read_text().splitlines()]
    printed = np.array([row[:4] for row in rows if row and row[0].isdigit()], dtype=float)
    assert printed[:, [0, 2, 3]] == pytest.approx(np.repeat([[1, 5, 0], [2, 0, 5]], 8, axis=0))
