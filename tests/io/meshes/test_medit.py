import struct

import pytest

import gpuplast as gp
from tests.io.meshes.test_fuzz import fuzz


def binary_square(version, order):
    offset, integer = ("q" if version > least else "i" for least in (2, 3))
    vertex = ("ff" if version == 1 else "dd") + integer
    sections = {
        3: ("i", [2]),
        4: (integer + 4 * vertex, [4, 0, 0, 0, 2, 0, 0, 2, 1, 0, 0, 1, 0]),
        13: (2 * integer, [1, 1]),
        5: (4 * integer, [1, 1, 2, 8]),
        6: (9 * integer, [2, 1, 2, 3, 5, 1, 3, 4, 6]),
    }
    data = struct.pack(f"{order}ii", 1, version)
    for code, (layout, values) in sections.items():
        layout = f"{order}i{offset}{layout}"
        data += struct.pack(layout, code, len(data) + struct.calcsize(layout), *values)
    return data + struct.pack(f"{order}i{offset}", 54, 0)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_each_binary_version(tmp_path, version, order, caplog):
    (tmp_path / "a.meshb").write_bytes(binary_square(version, order))
    mesh = gp.read_mesh(tmp_path / "a.meshb")
    assert (mesh.measure, mesh.groups["6"].cells.tolist()) == (pytest.approx(2), [1])
    assert mesh.groups["8"].nodes.tolist() == [0, 1]
    assert not caplog.messages


def test_a_damaged_binary_file(tmp_path, rounds):
    (tmp_path / "a.meshb").write_bytes(binary_square(2, "<"))
    fuzz(tmp_path / "a.meshb", gp.read_mesh, rounds)


def test_no_keyword_vanishes(tmp_path, caplog):
    text = "Dimension 2 Vertices 3 0 0 0 1 0 0 0 1 0 # corners\nTriangles 1 1 2 3 1 {} 0 End"
    (tmp_path / "a.mesh").write_text(text.format("Cracks"))
    assert gp.read_mesh(tmp_path / "a.mesh").cell_count == 1
    assert "not read: Cracks" in caplog.text
    (tmp_path / "a.mesh").write_text(text.format("TrianglesP3"))
    with pytest.raises(gp.InputError, match="line 2: TrianglesP3 are not supported"):
        gp.read_mesh(tmp_path / "a.mesh")
