"""Which cells count as inside out."""

import pytest

import gpuplast as gp
from tests.support import FAULTS

CELL = FAULTS / "sound-cell-mirrored/cell.inp"


def test_a_curved_cell_with_a_negative_jacobian_at_its_centre_is_used(caplog):
    result = gp.solve(gp.read_case(CELL, dialect="calculix"), backend="cpu")
    assert result.fields()["stress"][:, 0] == pytest.approx(200, rel=1e-6)
    assert "tangled near the nodes" in caplog.text


def test_its_mirror_image_is_turned_back():
    mesh = gp.read_mesh(CELL)
    (block,) = mesh.blocks
    mirrored = gp.mesh_from_arrays(mesh.points, {"tet10": block.nodes[:, block.type.mirror]})
    assert (mirrored.blocks[0].nodes == block.nodes).all()
