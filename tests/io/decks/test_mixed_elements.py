"""A deck that mixes element types gets each cell as it is written."""

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.model.formulation import formulations_of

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


def cantilevers(beams=BEAMS):
    nodes, elements, tips, walls, count = [], [], [], [], 0
    for k, (cell, names) in enumerate(beams):
        mesh, first = gp.box_mesh([6, 1, 1], [6, 2, 2], cell), len(nodes) + 1
        x, y, z = mesh.points.T
        nodes += [f"{first + n}, {a}, {b + 2 * k}, {c}" for n, (a, b, c) in enumerate(mesh.points)]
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
        "*STEP", "*STATIC", "*DLOAD", "ALL, GRAV, 1, 0, 0, 1", "*CLOAD", "TIPS, 3, 1",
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


@pytest.mark.parametrize(("dialect", "plain"), [("calculix", "displacement"), ("abaqus", "b-bar")])
def test_each_element_type_has_its_formulation_and_its_points(tmp_path, dialect, plain):
    model = read(tmp_path, cantilevers([BEAMS[3], BEAMS[5]]), dialect)
    counts = formulations_of(model).cell_counts
    assert {(f.cell_type.name, f.name, f.point_count): n for f, n in counts.items()} == {
        ("hex8", plain, 8): 8, ("hex8", "incompatible", 8): 8, ("hex8", "reduced", 1): 8,
        ("hex20", "displacement", 27): 12, ("hex20", "displacement", 8): 12,
    }  # fmt: skip
