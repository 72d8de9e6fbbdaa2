"""Terrain from gridded surfaces: volumes by hand, layers that thin out, and the grids' formats."""

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.io.geometry.tables import read_points
from gpuplast.mesh.facets import boundary_facets, facet_blocks
from gpuplast.mesh.geometry import area_vectors, point_volumes

EXTENT = [[0, 0], [40, 20]]
RASTER = (
    "ncols 3\nnrows 2\nxllcorner 95\nyllcorner 45\ncellsize 10\nNODATA_value -1\n4 5 6\n1 2 3\n"
)
TABLE = "x,y,z\n110,50,2\n100,50,1\n120,50,3\n100,60,4\n110,60,5\n120,60,6\n"


def volume(mesh, group):
    ((_, block),) = mesh.split(mesh.groups[group].cells)
    return point_volumes(mesh.points, block.type, block.nodes, block.type.finest_rule).sum()


def test_layers_have_their_volumes_though_one_thins_out():
    surfaces = {"fill": "14 - 0.2 * x", "clay": 10, "seam": "3.3 + 0.1 * y", "rock": "3 + 0.1 * y"}
    mesh = gp.terrain_mesh(surfaces, bottom=0, size=2.5, extent=EXTENT)
    assert list(mesh.cell_counts) == ["tet10"]
    wanted = {"fill": 20 * 4 * 20 / 2, "seam": 0.3 * 800, "rock": 4 * 800}
    wanted["clay"] = 10 * 800 - sum(wanted.values())
    assert {name: volume(mesh, name) for name in surfaces} == pytest.approx(wanted)
    # Were two tetrahedra not joined, their faces would add to the surface.
    skin = sum(
        np.linalg.norm(area_vectors(mesh.points, b.type, b.nodes, b.type.rule()), axis=2).sum()
        for _, b in facet_blocks(mesh, boundary_facets(mesh))
    )
    assert skin == pytest.approx(800 + 800 * 1.04**0.5 + 2 * 400 + 20 * (14 + 6))
    top = mesh.points[mesh.groups["top"].nodes]
    assert top[:, 2] == pytest.approx(14 - 0.2 * top[:, 0])
    assert len(top) == len(mesh.groups["bottom"].nodes) == 33 * 17


def test_rough_layers_carry_their_weight():
    x, y, random = np.linspace(0, 40, 6), np.linspace(0, 20, 4), np.random.default_rng(1)
    surfaces = {name: (x, y, 8 + 4 * random.normal(size=(4, 6))) for name in ("a", "b", "c")}
    mesh = gp.terrain_mesh(surfaces, -9, 5, element="P1")
    sides = gp.Support("x == 0 or x == 40 or y == 0 or y == 20", ux=0, uy=0)
    supports = [gp.Support("bottom", ux=0, uy=0, uz=0, name="base"), sides]
    model = gp.Model(mesh, gp.Elastic(young=1e5, poisson=0.3, unit_weight=2), supports)
    assert gp.solve(model).history["base.fz"][-1] == pytest.approx(2 * mesh.measure)
    on_sides = np.isin(mesh.points[:, 0], [0, 40]) | np.isin(mesh.points[:, 1], [0, 20])
    on_sides[np.hstack([mesh.groups[name].nodes for name in ("top", "bottom")])] = True
    assert all(on_sides[b.nodes].all() for _, b in facet_blocks(mesh, boundary_facets(mesh)))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("ground.asc", RASTER),
        ("ground.asc", "\ufeff" + RASTER.upper().replace("\n", "\r\n")),
        ("ground.csv", TABLE),
        ("ground.xyz", TABLE[6:].replace(",", "\t")),
    ],
)
def test_grid_files(name, text, tmp_path):
    (tmp_path / name).write_bytes(text.encode())
    (tmp_path / "case.toml").write_text(
        f'[mesh]\nsurfaces = {{ soil = "{name}" }}\nbottom = -2\nsize = 5\nrefine = 1\n'
    )
    mesh = gp.read_case(tmp_path / "case.toml").mesh
    x, y, z = mesh.points[mesh.groups["top"].nodes].T
    assert mesh.bounds.tolist() == [[100, 50, -2], [120, 60, 6]]
    assert z == pytest.approx(1 + (x - 100) / 10 + 3 * (y - 50) / 10)


@pytest.mark.parametrize(
    ("above", "row"),
    [
        ("Northing (m),Easting (m),Elevation (m)\n", "{y},{x},{z}"),
        ("Survey of 2024\nPoint no\tPOINT_Y\tPOINT_X\tz\n\tm\tm\tm\n", "7\t{y}\t{x}\t{z}"),
        ("sep=;\nRechtswert;Hochwert;Höhe;\n", "{x},0;{y};{z},00;"),
        ("# z x y\n", "  {z}\t\t{x}  {y}"),
        ('"N","x","y","z","note"\n', '1,"{x}",{y},{z},"kerb, top"'),
    ],
)
def test_tables_as_people_write_them(above, row):
    points = np.loadtxt(TABLE.splitlines()[1:], delimiter=",", dtype=int)
    text = above + "\n".join(row.format(x=x, y=y, z=z) for x, y, z in points)
    assert np.array_equal(read_points(text), points)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (RASTER.replace("5 6", "-1 6"), {}, r"no value at \(10[15]"),
        (RASTER.replace("4 5 6\n", ""), {}, "3 values do not fill"),
        (RASTER.replace("cellsize 10\n", ""), {}, "lacks a cellsize"),
        (RASTER.replace("5 6", "5,5 6"), {}, "a point for decimals"),
        (TABLE + "110,60,7\n", {}, "one is repeated"),
        (TABLE.replace(",5\n", "\n"), {}, "line 6 has 2 values, but line 2 has 3"),
        (TABLE.replace(",5\n", ",\n"), {}, "no value at"),
        (TABLE.replace("110,50", "#N/A,50"), {}, "line 2 has '#N/A' for x"),
        ("1,000;5;1\n2,000;5;1\n", {}, "line 1 has '1,000' for x"),
        (TABLE[6:].replace("\n", ",9\n"), {}, "head three columns"),
        ("x,y,z\n", {}, "no line of numbers"),
        (RASTER, {"extent": EXTENT}, r"misses \(0, 0\)"),
        (RASTER, {"bottom": 7}, "'soil' has no thickness anywhere"),
    ],
)
def test_bad_grids(text, keys, message, tmp_path):
    (tmp_path / "grid.txt").write_text(text)
    with pytest.raises(gp.InputError, match=message):
        gp.terrain_mesh({"soil": tmp_path / "grid.txt"}, **{"bottom": 0, **keys})


def test_layers_in_the_wrong_order_are_refused():
    with pytest.raises(gp.InputError, match=r"'rock' has no thickness.*from the top down"):
        gp.terrain_mesh({"rock": 3, "clay": 9}, 0, extent=EXTENT)
