import numpy as np
import pytest

import gpuplast as gp

BULK = """\
sol 101
begin bulk
grid,1,,0.,0.,0.
grid\t2\t\t10.-1
grid,3,,0.,.1+1,0. $ a comment
grid*   4                               0.              0.              *a
*a      1.d0
ctetra,7,3,1,2,3,4
enddata
"""


def read(folder, old="", new=""):
    (folder / "a.bdf").write_text(BULK.replace(old, new))
    return gp.read_mesh(folder / "a.bdf")


def test_fields_of_each_kind(tmp_path, caplog):
    mesh = read(tmp_path)
    assert mesh.points.tolist() == [[0, 0, 0], *np.eye(3).tolist()]
    assert (mesh.groups["3"].cells.tolist(), mesh.cell_labels.tolist()) == ([0], [7])
    assert not caplog.messages


def test_a_spherical_system_within_a_turned_one(tmp_path):
    systems = "cord2r,5,,1.,0.,0.,1.,0.,1.\n,1.,1.,0.\ncord2s,6,5,0.,0.,0.,0.,0.,1.\n,1.\n"
    mesh = read(tmp_path, "grid,3,,0.,.1+1,0.", f"{systems}grid,3,6,2.,60.,0.\n")
    assert mesh.points[2] == pytest.approx([1, 3**0.5, 1])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("grid,3,,", "grid,3,9,", "line 5: .*local system 9"),
        ("enddata", "", "truncated"),
        ("ctet", "include 'b'\nctet", "line 8: an INCLUDE"),
        ("ctet", "begin super=2\nctet", "line 8: superelements"),
        ("ctet", "cpyram,1,1,1,2,3,4,5\nctet", "line 8: pyramid"),
        ("3,4\n", "3,4,5\n", "line 8: this CTETRA has 5 nodes"),
        (".1+1", "1.x", "line 5: '1.X' is not a number"),
        ("*a      ", "*b      ", "line 7: this continuation belongs to another card"),
    ],
)
def test_a_refusal_gives_the_line(tmp_path, old, new, message):
    with pytest.raises(gp.InputError, match=message):
        read(tmp_path, old, new)


def test_an_element_that_is_given_twice_is_named(tmp_path, caplog):
    assert read(tmp_path, "ctet", "ctetra,8,3,1,2,3,4\nctet").cell_count == 1
    assert "counts as one cell" in caplog.text
